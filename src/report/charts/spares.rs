//! The charts of a comparison of spares: curves over the mission, the front of area against
//! performability, and each design's states.

use super::COLOURS;
use super::plot::{Axis, Plot, PlotPoint};
use crate::report::document::Chart;
use crate::report::figures::{clip, join};
use crate::spares::result::{SparesDesign, SparesResult, TimePoint};
use crate::units::significant;

/// A diagram of states has room for this many columns, and for as many states in each.
const MAX_BOXES: usize = 8;
const BOX_WIDTH: f64 = 96.0;
const ROW_HEIGHT: f64 = 52.0;

/// An axis for values from 0 to 1, which are often all but equal.
fn share_axis(title: &str, values: impl Iterator<Item = f64> + Clone) -> Axis {
    let most = values.clone().fold(0.0, f64::max).min(1.0);
    Axis::linear(title, values.fold(most - 1e-5, f64::min).max(0.0)..most)
}

/// A curve for each design that works, in as many charts as it takes to give each its own colour.
pub(crate) fn over_time(
    result: &SparesResult,
    title: &str,
    value: fn(&TimePoint) -> f64,
) -> Vec<Chart> {
    let mut working = Vec::from_iter(result.designs.iter().filter(|it| !it.states.is_empty()));
    if working.len() > COLOURS.len() {
        working.sort_by(|one, other| other.merit.total_cmp(&one.merit));
    }
    let charts = working.chunks(COLOURS.len()).map(|designs| {
        let hours = Axis::linear("Mission time in hours", 0.0..result.time_hours.0);
        let values = share_axis(title, designs.iter().flat_map(|one| &one.curve).map(value));
        let chart = Chart::new("chart", &format!("{title} over the mission"), "");
        let mut plot = Plot::new(chart, hours, values);
        for design in designs {
            let points = design.curve.iter().map(|at| PlotPoint { x: at.hours.0, y: value(at) });
            plot.curve(&clip(&design.name, 24), false, &Vec::from_iter(points));
        }
        plot.chart
    });
    charts.collect()
}

pub(crate) fn front(result: &SparesResult) -> Option<Chart> {
    let named = |name: &String| result.designs.iter().find(|design| design.name == *name);
    let designs = Vec::from_iter(result.front.iter().filter_map(named));
    let point = |one: &&SparesDesign| PlotPoint { x: one.area_um2, y: one.mean_performability };
    let areas = Axis::linear("Area in µm²", designs.first()?.area_um2..designs.last()?.area_um2);
    let means = share_axis("Mean performability", designs.iter().map(|design| point(design).y));
    let caption = "Each point gives more than every cheaper design. Point at it for its name.";
    let mut plot = Plot::new(Chart::new("chart", "What area buys", caption), areas, means);
    plot.curve("", true, &Vec::from_iter(designs.iter().map(point)));
    for (design, point) in designs.iter().map(|design| (design, point(design))) {
        let tooltip = format!("{}: {:.5} for {} µm²", design.name, point.y, significant(point.x));
        plot.dot("blue", point, 3.5).tooltip(tooltip);
    }
    Some(plot.chart)
}

/// A box for each state, in a column for each number of faults. `None` if they do not fit.
pub(crate) fn states(result: &SparesResult, design: &SparesDesign) -> Option<Chart> {
    let states = Some(&design.states).filter(|all| all.len() <= MAX_BOXES * MAX_BOXES)?;
    let total = |units: &[usize]| units.iter().sum::<usize>();
    let faults = Vec::from_iter(states.iter().map(|it| total(&states[0].units) - total(&it.units)));
    let among = |first: usize, column| faults[..first].iter().filter(|&&it| it == column).count();
    let height = |column: usize| among(faults.len(), column);
    let (last, rows) = (*faults.iter().max()?, faults.iter().map(|&it| height(it)).max()?);
    if last >= MAX_BOXES || rows > MAX_BOXES || join(&states[0].units, " ").len() > 13 {
        return None;
    }
    let pitch = ((996.0 - BOX_WIDTH) / last.max(1) as f64).min(220.0);
    let place = |state: usize| {
        let row =
            among(state, faults[state]) as f64 + (rows - height(faults[state]) + 1) as f64 / 2.0;
        PlotPoint { x: 2.0 + faults[state] as f64 * pitch, y: ROW_HEIGHT * row }
    };
    let caption = "A box gives the working units of each kind, and P is the state's probability \
                   when the mission ends. A fault leads along a line to the right. A fault that \
                   has no line, or that is not covered, ends in failure.";
    let mut chart = Chart::new("states", "States and the faults between them", caption);
    chart.height = ROW_HEIGHT * rows as f64;
    for (from, state) in states.iter().enumerate() {
        let (PlotPoint { x, y }, reward) = (place(from), result.states[state.state].reward);
        for (to, next) in states.iter().enumerate() {
            let gains_none = next.units.iter().zip(&state.units).all(|(new, old)| new <= old);
            if faults[to] == faults[from] + 1 && gains_none {
                let (start, end) = (x + BOX_WIDTH, place(to));
                chart.path("tick line", format!("M{start:.1} {y:.1}L{:.1} {:.1}", end.x, end.y));
            }
        }
        let frame = chart.rect("sky", x..x + BOX_WIDTH, y - 22.0..y + 22.0).set("rx", 5);
        frame.set("stroke", "#0072b2").set("fill-opacity", format!("{:.2}", 0.5 * reward));
        let x = x + BOX_WIDTH / 2.0;
        chart.text("mark", x, y - 12.0, join(&state.units, " "));
        chart.text("centre", x, y + 1.0, format!("P {}", significant(state.probability)));
        chart.text("centre", x, y + 14.0, format!("reward {}", significant(reward)));
    }
    Some(chart)
}
