//! A chart with two numeric axes, on which curves and dots are drawn.

use std::ops::Range;

use super::{COLOURS, RIGHT};
use crate::report::document::{Chart, SvgElement, Tick};
use crate::units::significant;

/// The pixels of the lowest and the highest value on each axis.
const ACROSS: Range<f64> = 70.0..RIGHT;
const UP: Range<f64> = 250.0..24.0;
/// The most steps along an axis.
const STEPS: f64 = 6.0;

/// An axis that starts and ends on a round figure. A value beyond an end is drawn at that end.
pub(super) struct Axis {
    /// What it shows, with the unit.
    title: String,
    /// Whether it counts in powers of ten.
    is_logarithmic: bool,
    step: f64,
    /// Its ends, in steps from 0.
    ends: Range<i64>,
}

/// A value on each axis.
#[derive(Clone, Copy)]
pub(super) struct PlotPoint {
    pub(super) x: f64,
    pub(super) y: f64,
}

impl Axis {
    pub(super) fn linear(title: &str, Range { start, end }: Range<f64>) -> Self {
        let end = if end > start { end } else { start + start.abs().max(1.0) };
        let power = 10f64.powf(((end - start) / STEPS).log10().floor());
        let steps = [1.0, 2.0, 5.0].map(|digit| digit * power);
        let step = steps.into_iter().find(|step| (end - start) / step <= STEPS);
        Self::in_steps(title, step.unwrap_or(10.0 * power), start..end)
    }

    pub(super) fn logarithmic(title: &str, values: Range<f64>) -> Self {
        let [start, end] = [values.start, values.end].map(|it| it.max(f64::MIN_POSITIVE).log10());
        let step = ((end - start) / STEPS).ceil().max(1.0);
        Self { is_logarithmic: true, ..Self::in_steps(title, step, start..end) }
    }

    fn in_steps(title: &str, step: f64, values: Range<f64>) -> Self {
        let first = (values.start / step).floor() as i64;
        let ends = first..((values.end / step).ceil() as i64).max(first + 1);
        Self { title: title.to_owned(), is_logarithmic: false, step, ends }
    }

    /// Where a value lies if the axis is drawn over these pixels.
    pub(super) fn place(&self, value: f64, pixels: Range<f64>) -> f64 {
        self.after(if self.is_logarithmic { value.log10() } else { value } / self.step, pixels)
    }

    fn after(&self, steps: f64, pixels: Range<f64>) -> f64 {
        let share = (steps - self.ends.start as f64) / (self.ends.end - self.ends.start) as f64;
        pixels.start + (pixels.end - pixels.start) * share.clamp(0.0, 1.0)
    }

    pub(super) fn ticks(&self, pixels: Range<f64>) -> impl Iterator<Item = Tick> {
        let label = |value: f64| match self.step {
            _ if self.is_logarithmic && value.abs() <= 3.0 => 10f64.powi(value as i32).to_string(),
            _ if self.is_logarithmic => format!("1e{value}"),
            1e-6..1e6 => format!("{value:.*}", (-self.step.log10().floor()).max(0.0) as usize),
            _ => significant(value),
        };
        let all = (self.ends.start..=self.ends.end).map(|steps| steps as f64);
        all.map(move |at| Tick { at: self.after(at, pixels.clone()), label: label(at * self.step) })
    }
}

pub(super) struct Plot {
    pub(super) chart: Chart,
    x: Axis,
    y: Axis,
    curves: usize,
}

impl Plot {
    /// Draws the axes and the grid on an empty chart.
    pub(super) fn new(mut chart: Chart, x: Axis, y: Axis) -> Self {
        for Tick { at, label } in y.ticks(UP) {
            chart.path("grid line", format!("M{} {at:.1}H{RIGHT}", ACROSS.start));
            chart.text("label", ACROSS.start - 10.0, at, label);
        }
        chart.height = UP.start;
        chart.x_axis(x.ticks(ACROSS));
        chart.text("", 4.0, 4.0, &y.title);
        chart.text("label", RIGHT, chart.height + 9.0, &x.title);
        chart.height += 18.0;
        Self { chart, x, y, curves: 0 }
    }

    /// The pixel at which a point lies.
    pub(super) fn place(&self, point: PlotPoint) -> PlotPoint {
        PlotPoint { x: self.x.place(point.x, ACROSS), y: self.y.place(point.y, UP) }
    }

    /// Adds a curve in the next colour, and its `name` to the legend unless that is empty. If it
    /// `is_stepped`, each value holds until the next point.
    pub(super) fn curve(&mut self, name: &str, is_stepped: bool, points: &[PlotPoint]) {
        let pixels = points.iter().map(|&point| self.place(point)).enumerate();
        let path = pixels.map(|(index, PlotPoint { x, y })| match index {
            0 => format!("M{x:.1} {y:.1}"),
            _ if is_stepped => format!("H{x:.1}V{y:.1}"),
            _ => format!("L{x:.1} {y:.1}"),
        });
        let (path, colour) = (path.collect(), COLOURS[self.curves % COLOURS.len()]);
        self.chart.path(&format!("curve {colour}"), path).tooltip(name);
        self.curves += 1;
        if !name.is_empty() {
            self.chart.key(colour, name);
        }
    }

    pub(super) fn dot(&mut self, class: &str, point: PlotPoint, radius: f64) -> &mut SvgElement {
        let PlotPoint { x, y } = self.place(point);
        self.chart.add("circle", class).px("cx", x).px("cy", y).px("r", radius)
    }

    /// Adds a dashed, upright line at a value of x.
    pub(super) fn limit_x(&mut self, value: f64, label: &str) {
        let x = self.x.place(value, ACROSS);
        self.chart.path("target line", format!("M{x:.1} {}V{}", UP.end, UP.start));
        self.chart.text("mark", x, 15.0, label);
    }

    /// Adds a dashed, level line at a value of y, unless that lies above the plot.
    pub(super) fn limit_y(&mut self, value: f64, caption: &str) {
        let height = if self.y.is_logarithmic { value.log10() } else { value };
        if height <= self.y.ends.end as f64 * self.y.step {
            let y = self.y.place(value, UP);
            self.chart.path("target line", format!("M{} {y:.1}H{RIGHT}", ACROSS.start));
            self.chart.caption += caption;
        }
    }
}
