//! A chart as a list of SVG elements, with its title, caption and legend.
//!
//! Coordinates are pixels from the top left. Colours are classes in `page.css`.

use std::ops::Range;

#[derive(Default)]
pub(crate) struct Chart {
    /// What kind of chart it is, as a class.
    pub(super) class: &'static str,
    pub(super) title: String,
    pub(crate) caption: String,
    pub(super) legend: Vec<(Marker, String)>,
    pub(crate) width: f64,
    pub(crate) height: f64,
    pub(super) elements: Vec<SvgElement>,
}

pub(crate) struct SvgElement {
    pub(super) tag: &'static str,
    pub(super) attributes: Vec<(&'static str, String)>,
    pub(super) text: String,
    /// Shown while the pointer is over it.
    pub(super) tooltip: String,
}

/// A small shape that stands for something, in a chart and in its legend.
#[derive(Clone, Copy)]
pub(crate) struct Marker {
    pub(crate) class: &'static str,
    /// A relative SVG path from its centre.
    pub(crate) shape: &'static str,
}

/// A labelled position on an axis.
pub(crate) struct Tick {
    pub(crate) at: f64,
    pub(crate) label: String,
}

/// The controls under a Pareto front, which show the design of the point that the reader picks.
/// Each point of the chart before it is an element of the class `dot`.
pub(crate) struct DesignPicker {
    pub(crate) points: usize,
    /// The point that is picked at first, and its description.
    pub(crate) picked: usize,
    pub(crate) caption: String,
    pub(crate) schemes: Vec<PickerScheme>,
    /// Each memory's label, with its candidates in order of address.
    pub(crate) memories: Vec<(String, Vec<PickerCell>)>,
}

pub(crate) struct PickerScheme {
    pub(crate) name: String,
    pub(crate) class: &'static str,
}

/// A candidate, with the position of its scheme at the point that is picked at first.
pub(crate) struct PickerCell {
    pub(crate) bytes: crate::explore::result::NamedBytes,
    /// Its share of its memory.
    pub(crate) share: f64,
    pub(crate) scheme: usize,
}

impl SvgElement {
    pub(crate) fn set(&mut self, name: &'static str, value: impl ToString) -> &mut Self {
        self.attributes.push((name, value.to_string()));
        self
    }

    /// Sets a length or a coordinate.
    pub(crate) fn px(&mut self, name: &'static str, pixels: f64) -> &mut Self {
        self.set(name, format!("{pixels:.1}"))
    }

    pub(crate) fn tooltip(&mut self, text: impl Into<String>) -> &mut Self {
        self.tooltip = text.into();
        self
    }
}

impl Chart {
    pub(crate) fn new(class: &'static str, title: &str, caption: &str) -> Self {
        let (title, caption) = (title.into(), caption.into());
        Self { class, title, caption, width: 1000.0, ..Self::default() }
    }

    pub(crate) fn explain(&mut self, marker: Marker, label: &str) {
        self.legend.push((marker, label.to_owned()));
    }

    /// Adds a colour to the legend.
    pub(crate) fn key(&mut self, class: &'static str, label: &str) {
        self.explain(Marker { class, shape: "m-5-5h10v10h-10z" }, label);
    }

    pub(crate) fn add(&mut self, tag: &'static str, class: &str) -> &mut SvgElement {
        let (attributes, (text, tooltip)) = (vec![("class", class.to_owned())], Default::default());
        self.elements.push_mut(SvgElement { tag, attributes, text, tooltip })
    }

    /// It is a pixel wide at least, so that a short time is still seen.
    pub(crate) fn rect(&mut self, class: &str, x: Range<f64>, y: Range<f64>) -> &mut SvgElement {
        let rect = self.add("rect", class).px("x", x.start).px("y", y.start);
        rect.px("width", (x.end - x.start).max(1.0)).px("height", y.end - y.start)
    }

    pub(crate) fn text(&mut self, class: &str, x: f64, y: f64, text: impl Into<String>) {
        self.add("text", class).px("x", x).px("y", y).text = text.into();
    }

    pub(crate) fn path(&mut self, class: &str, path: String) -> &mut SvgElement {
        self.add("path", class).set("d", path)
    }

    pub(crate) fn mark(&mut self, marker: Marker, x: f64, y: f64) -> &mut SvgElement {
        self.path(marker.class, format!("M{x:.1} {y:.1}{}", marker.shape))
    }

    /// Draws a horizontal axis along the chart's present bottom, and makes room for it.
    pub(crate) fn x_axis(&mut self, ticks: impl IntoIterator<Item = Tick>) {
        for Tick { at, label } in ticks {
            self.path("tick line", format!("M{at:.1} {}v4", self.height));
            self.text("tick", at, self.height + 13.0, label);
        }
        self.height += 22.0;
    }
}
