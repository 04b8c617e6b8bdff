//! The distribution of each safety mechanism's latency.

use super::plot::{Axis, Plot, PlotPoint};
use crate::derating::result::MechanismResult;
use crate::report::document::Chart;
use crate::report::figures::{clip, si_prefix};

/// A curve for each mechanism whose latency is known, unless none ever comes after the first use.
pub(crate) fn distribution(mechanisms: &[MechanismResult]) -> Option<Chart> {
    let times = mechanisms.iter().flat_map(|it| &it.latencies).map(|part| part.seconds);
    let longest = times.reduce(f64::max).filter(|&longest| longest > 0.0)?;
    let (unit, prefix) = si_prefix(longest);
    let times =
        Axis::linear(&format!("Time since the first use, in {prefix}s"), 0.0..longest / unit);
    let caption = "The share of a mechanism's detections that come within each time. At 0 it has \
                   come before any use. A curve that ends below 100 % has detections whose time \
                   is not known.";
    let chart = Chart::new("chart", "How soon an upset is detected", caption);
    let mut plot = Plot::new(chart, times, Axis::linear("Detected by then, in %", 0.0..100.0));
    for mechanism in mechanisms.iter().filter(|it| !it.latencies.is_empty()) {
        let (mut points, mut y) = (vec![PlotPoint { x: 0.0, y: 0.0 }], 0.0);
        for part in &mechanism.latencies {
            y += 100.0 * part.fit.0 / mechanism.detected.0;
            points.push(PlotPoint { x: part.seconds / unit, y });
        }
        points.push(PlotPoint { x: longest / unit, y });
        plot.curve(&clip(&mechanism.name, 24), true, &points);
    }
    Some(plot.chart)
}
