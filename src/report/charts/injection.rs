//! The charts of a fault-injection campaign: predicted against measured rates, the latencies of
//! safety mechanisms, and the outcome of each run by address and time.

use indexmap::IndexMap;

use super::latency::{self, LatencyCurve};
use super::plot::Axis;
use super::{LEFT, RIGHT, lane, time_ticks};
use crate::campaign::result::{FaultPoint, InjectionResult, LatencySpread, PredictedAndMeasured};
use crate::report::document::{Chart, Marker};
use crate::report::figures::{measured, percent};
use crate::units::estimate::Estimate;

/// How many objects the chart of rates has room for.
const OBJECTS: usize = 12;
/// A rate that is lower than the highest by more than this factor lies at the axis's left end.
const RANGE: f64 = 1e6;
/// Each object's lane has the first height, and a share of the second by its number of runs.
const LANE_HEIGHT: f64 = 14.0;
const SHARED_HEIGHT: f64 = 240.0;

const CIRCLE: &str = "m-2.3 0a2.3 2.3 0 1 0 4.6 0a2.3 2.3 0 1 0-4.6 0";
const SQUARE: &str = "m-2.2-2.2h4.4v4.4h-4.4z";
const PREDICTED: Marker = Marker { class: "predicted", shape: "m-1.2-7h2.4v14h-2.4z" };
const MEASURED: Marker = Marker { class: "measured", shape: "m-3 0a3 3 0 1 0 6 0a3 3 0 1 0-6 0" };

/// Outcomes differ in shape too, for readers who cannot tell the colours apart.
fn marker(outcome: &str) -> Marker {
    let (class, shape) = match outcome {
        "corrected" => ("green line", CIRCLE),
        "unread" => ("sky line", SQUARE),
        "sdc" => ("sdc", CIRCLE),
        "detected" => ("detected", SQUARE),
        "late" => ("pink", "m0-3.4l3.4 3.4-3.4 3.4-3.4-3.4z"),
        "hang" => ("slate", "m0-3.4l3.2 6h-6.4z"),
        "crash" => ("crash line thick", "m-2.6-2.6l5.2 5.2m0-5.2l-5.2 5.2"),
        _ => ("masked", "m-1.4-1.4h2.8v2.8h-2.8z"),
    };
    Marker { class, shape }
}

pub(crate) fn rates(injection: &InjectionResult) -> Chart {
    let row = |label: String, of: &PredictedAndMeasured| {
        (label, measured(of.measured.total), of.predicted)
    };
    let whole = injection.only_mode.is_none().then(|| row("mission".into(), &injection.whole));
    let modes = injection.modes.iter().map(|it| row(format!("mode {}", it.name), &it.comparison));
    let beam = injection.beam.iter().map(|test| {
        let measured = Estimate { value: test.fit.0, low: test.low.0, high: test.high.0 };
        (format!("beam test of {}", test.mode), measured, Some(test.predicted))
    });
    let objects = injection.objects.iter().map(|one| row(one.name.clone(), &one.comparison));
    let rows =
        Vec::from_iter(whole.into_iter().chain(modes).chain(beam).chain(objects.take(OBJECTS)));

    let all = rows.iter().flat_map(|(_, measured, predicted)| {
        [measured.low, measured.value, measured.high, predicted.map_or(0.0, |one| one.fit.0)]
    });
    let all = all.filter(|&fit| fit > 0.0);
    let most = all.clone().reduce(f64::max).unwrap_or(1.0);
    let axis = Axis::logarithmic("", all.fold(most, f64::min).max(most / RANGE)..most);
    let x = |fit: f64| axis.place(fit, LEFT..RIGHT);
    let caption = "Failures, SDC and detected errors together, in FIT. The scale is logarithmic, \
                   and its left end stands for everything below it.";
    let mut chart = Chart::new("rates", "Predicted against measured", caption);
    let confidence = percent(injection.confidence.get());
    chart.explain(PREDICTED, "predicted");
    chart.explain(MEASURED, &format!("measured, with its {confidence} interval"));
    for (index, (label, Estimate { value, low, high }, predicted)) in rows.into_iter().enumerate() {
        let y = lane(&mut chart, &label, index, 18.0).start + 8.5;
        if let Some(predicted) = predicted {
            chart.mark(PREDICTED, x(predicted.fit.0), y);
        }
        chart.path("measured line thick", format!("M{:.1} {y}H{:.1}", x(low), x(high)));
        chart.mark(MEASURED, x(value), y);
    }
    chart.x_axis(axis.ticks(LEFT..RIGHT));
    chart
}

/// The distribution of each mechanism's latency. `None` if no latency is known.
pub(crate) fn latencies(injection: &InjectionResult) -> Option<Chart> {
    let curves = injection.mechanisms.iter().filter_map(|mechanism| {
        let LatencySpread { quantile_seconds: times, unknown_runs, .. } =
            mechanism.latency.as_ref()?;
        let known = 1.0 - *unknown_runs as f64 / mechanism.detected.runs as f64;
        let step = known / (times.len() - 1) as f64;
        let shares = times.iter().skip(1).map(|&seconds| (seconds, step));
        Some(LatencyCurve { name: &mechanism.name, shares: shares.collect() })
    });
    latency::chart("How soon an injected upset is detected", &Vec::from_iter(curves))
}

/// The runs in one mode, with a lane for each object. `None` if the mode has no runs.
pub(crate) fn fault_space(injection: &InjectionResult, mode: usize) -> Option<Chart> {
    let mut points = Vec::from_iter(injection.points.iter().filter(|point| point.mode == mode));
    let count = Some(points.len()).filter(|&count| count > 0)?;
    let own = &injection.modes[mode];
    let caption = format!(
        "{count} of the {} runs, by time and by address within each object. Faults that nothing \
         reads need no run, and have no mark. Point at a mark for its number, to `--replay` it.",
        own.comparison.measured.total.runs
    );
    let mut chart = Chart::new("space", &format!("Fault space of mode {}", own.name), &caption);
    let seen = own.comparison.measured.outcomes.iter().filter(|(_, counts)| counts.runs > 0);
    seen.for_each(|(outcome, _)| chart.explain(marker(outcome), outcome));
    points.sort_by_key(|point| point.address);
    let mut objects: IndexMap<&str, Vec<&FaultPoint>> = IndexMap::new();
    points.into_iter().for_each(|point| objects.entry(&point.object).or_default().push(point));
    for (index, (object, mut points)) in objects.into_iter().enumerate() {
        let height = LANE_HEIGHT + (SHARED_HEIGHT * points.len() as f64 / count as f64).round();
        let top = lane(&mut chart, object, index, height).start + 3.0;
        let [first, last] = [0, points.len() - 1].map(|index| points[index].address.0);
        // The worst outcomes are drawn last, so that they lie on top.
        points.sort_by_key(|point| point.outcome);
        for FaultPoint { run, address, phase, outcome, .. } in points {
            let depth = ((address.0 - first) as f64 + 0.5) / ((last - first) as f64 + 1.0);
            let (x, y) = (LEFT + (RIGHT - LEFT) * phase, top + (height - 7.0) * depth);
            let tooltip = format!("Run {run} at {address}: {}", outcome.name());
            chart.mark(marker(outcome.name()), x, y).tooltip(tooltip);
        }
    }
    chart.x_axis(time_ticks(*injection.windows.get(mode)?));
    Some(chart)
}
