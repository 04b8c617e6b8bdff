//! The distribution of each safety mechanism's latency.

use super::plot::{Axis, Plot, PlotPoint};
use crate::derating::result::MechanismResult;
use crate::report::document::Chart;
use crate::report::figures::{clip, si_prefix};

/// The detections of one mechanism.
pub(super) struct LatencyCurve<'a> {
    pub(super) name: &'a str,
    /// Ascending: a latency in seconds, and the share of the detections that have it.
    pub(super) shares: Vec<(f64, f64)>,
}

/// A curve for each mechanism whose latency is known, unless none ever comes after the first use.
pub(crate) fn distribution(mechanisms: &[MechanismResult]) -> Option<Chart> {
    let curves = mechanisms.iter().filter(|it| !it.latencies.is_empty()).map(|it| LatencyCurve {
        name: &it.name,
        shares: it
            .latencies
            .iter()
            .map(|part| (part.seconds, part.fit.0 / it.detected.0))
            .collect(),
    });
    chart("How soon an upset is detected", &Vec::from_iter(curves))
}

pub(super) fn chart(title: &str, curves: &[LatencyCurve<'_>]) -> Option<Chart> {
    let times = curves.iter().flat_map(|it| &it.shares).map(|&(seconds, _)| seconds);
    let longest = times.reduce(f64::max).filter(|&longest| longest > 0.0)?;
    let (unit, prefix) = si_prefix(longest);
    let times =
        Axis::linear(&format!("Time since the first use, in {prefix}s"), 0.0..longest / unit);
    let caption = "The share of a mechanism's detections that come within each time. At 0 it has \
                   come before any use. A curve that ends below 100 % has detections whose time \
                   is not known.";
    let chart = Chart::new("chart", title, caption);
    let mut plot = Plot::new(chart, times, Axis::linear("Detected by then, in %", 0.0..100.0));
    for LatencyCurve { name, shares } in curves {
        let (mut points, mut y) = (vec![PlotPoint { x: 0.0, y: 0.0 }], 0.0);
        for (seconds, share) in shares {
            y += 100.0 * share;
            points.push(PlotPoint { x: seconds / unit, y });
        }
        points.push(PlotPoint { x: longest / unit, y });
        plot.curve(&clip(name, 24), true, &points);
    }
    Some(plot.chart)
}
