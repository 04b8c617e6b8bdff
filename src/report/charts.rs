//! The charts of the HTML pages, one file for each subject. Each turns a part of a result into a
//! [`Chart`].
//!
//! This file has the layout that charts over time share: labels at the left, and to their right a
//! stack of lanes with a time axis under it.

pub(super) mod flow;
pub(super) mod front;
pub(super) mod injection;
pub(super) mod latency;
pub(super) mod lifetimes;
mod plot;
pub(super) mod policies;
pub(super) mod schedule;
pub(super) mod spares;
pub(super) mod timing;

use std::ops::Range;

use super::document::{Chart, Tick};
use super::figures::clip;
use crate::units::Duration;

/// Where the lanes start and end, in pixels.
const LEFT: f64 = 170.0;
const RIGHT: f64 = 970.0;
/// The classes in `page.css` for things that only have to differ in colour.
const COLOURS: [&str; 8] = ["blue", "red", "green", "pink", "orange", "sky", "slate", "brown"];

/// Where a time lies on an axis that ends at `length`.
fn position(time: Duration, length: Duration) -> f64 {
    LEFT + (RIGHT - LEFT) * time.as_ps() as f64 / length.as_ps().max(1) as f64
}

/// At most nine round times up to `length`.
fn time_ticks(length: Duration) -> impl Iterator<Item = Tick> {
    let mut steps = (0..19).flat_map(|power| [1, 2, 5].map(|digit| digit * 10u64.pow(power)));
    let step = steps.find(|step| length.as_ps() / step <= 8).unwrap_or(u64::MAX);
    let times = (0..=length.as_ps() / step).map(move |index| Duration::from_ps(index * step));
    let label = |time: Duration| if time == Duration::ZERO { "0".into() } else { time.to_string() };
    times.map(move |time| Tick { at: position(time, length), label: label(time) })
}

/// Adds a labelled lane at the bottom of a chart, in one of two shades. Returns its top and bottom.
fn lane(chart: &mut Chart, label: &str, shade: usize, height: f64) -> Range<f64> {
    let top = chart.height;
    chart.height += height;
    chart.rect(["lane0", "lane1"][shade % 2], LEFT..RIGHT, top..top + height - 1.0);
    chart.text("label", LEFT - 6.0, top + height / 2.0, clip(label, 24));
    top..top + height - 1.0
}
