//! A campaign: predicted against measured, and its runs by address and time.

use indexmap::IndexMap;

use super::{LABELS, PLOT, Table, Tick, ticks};
use crate::campaign::result::{FaultPoint, InjectionResult, Predicted, PredictedAndMeasured};
use crate::report::figures::{clip, percent};
use crate::report::inject as text;
use crate::units::{Duration, Fit, significant};

/// Objects that the chart of rates has room for.
const OBJECTS: usize = 12;
const ROW_HEIGHT: f64 = 18.0;
/// Rates further below the highest than this many powers of ten lie at the axis's left end.
const DECADES: f64 = 6.0;
/// Each object has the first height, and shares the second with the others by its runs.
const BAND_HEIGHT: f64 = 14.0;
const SHARED_HEIGHT: f64 = 240.0;

pub(super) struct Injected {
    pub(super) answer: String,
    pub(super) confidence: String,
    pub(super) rates: RateChart,
    pub(super) tables: Vec<Table>,
    /// Those that occur.
    pub(super) outcomes: Vec<&'static str>,
    /// How many runs are drawn, and how many there are.
    pub(super) runs: (usize, u64),
    pub(super) spaces: Vec<FaultSpace>,
}

pub(super) struct RateChart {
    pub(super) height: f64,
    pub(super) rows: Vec<RateRow>,
    pub(super) ticks: Vec<Tick>,
}

pub(super) struct RateRow {
    pub(super) y: f64,
    pub(super) label: String,
    /// The x of the low end, the value and the high end.
    pub(super) measured: [f64; 3],
    pub(super) predicted: Option<f64>,
}

pub(super) struct FaultSpace {
    pub(super) mode: String,
    pub(super) height: f64,
    pub(super) bands: Vec<FaultBand>,
    pub(super) ticks: Vec<Tick>,
}

/// The runs in one object.
pub(super) struct FaultBand {
    pub(super) y: f64,
    pub(super) height: f64,
    pub(super) label: String,
    pub(super) marks: Vec<FaultMark>,
}

pub(super) struct FaultMark {
    pub(super) x: f64,
    pub(super) y: f64,
    pub(super) outcome: &'static str,
    pub(super) title: String,
}

impl Injected {
    pub(super) fn new(injection: &InjectionResult) -> Self {
        let table = |rows| Table { rows, names: 1 };
        let measured = &injection.whole.measured;
        let seen = measured.outcomes.iter().filter(|(_, counts)| counts.runs > 0);
        let modes = injection.modes.iter().zip(&injection.windows).enumerate();
        let spaces = modes.map(|(index, (mode, &window))| {
            let points = injection.points.iter().filter(|point| point.mode == index);
            FaultSpace::new(&mode.name, window, points.collect())
        });
        Self {
            answer: text::answer(injection),
            confidence: percent(injection.confidence.get()),
            rates: RateChart::new(injection),
            tables: text::tables(injection, usize::MAX).into_iter().map(table).collect(),
            outcomes: seen.map(|(name, _)| *name).collect(),
            runs: (injection.points.len(), measured.total.runs),
            spaces: spaces.filter(|space| !space.bands.is_empty()).collect(),
        }
    }
}

/// Each row of the chart: its label, its measured rate between its ends, and its prediction.
fn rates(injection: &InjectionResult) -> Vec<(String, [Fit; 3], Option<Predicted>)> {
    let row = |label: String,
               PredictedAndMeasured { predicted, measured }: &PredictedAndMeasured| {
        (label, [measured.total.low, measured.total.fit, measured.total.high], *predicted)
    };
    let whole = injection.only_mode.is_none().then(|| row("mission".into(), &injection.whole));
    let modes =
        injection.modes.iter().map(|one| row(format!("mode {}", one.name), &one.comparison));
    let beam = injection.beam.iter().map(|one| {
        (format!("beam test of {}", one.mode), [one.low, one.fit, one.high], Some(one.predicted))
    });
    let objects = injection.objects.iter().map(|one| row(one.name.clone(), &one.comparison));
    whole.into_iter().chain(modes).chain(beam).chain(objects.take(OBJECTS)).collect()
}

impl RateChart {
    fn new(injection: &InjectionResult) -> Self {
        let rates = rates(injection);
        let all = rates.iter().flat_map(|(_, measured, predicted)| {
            measured.iter().copied().chain(predicted.map(|one| one.fit))
        });
        let powers = all.filter(|fit| fit.0 > 0.0).map(|fit| fit.0.log10());
        let top = powers.clone().reduce(f64::max).unwrap_or(0.0).ceil();
        let bottom = powers.fold(top - 1.0, f64::min).floor().max(top - DECADES);
        let x = |Fit(fit)| LABELS + PLOT * (fit.log10().max(bottom) - bottom) / (top - bottom);
        let rows = rates.iter().enumerate().map(|(index, (label, measured, predicted))| RateRow {
            y: ROW_HEIGHT * (index as f64 + 0.5),
            label: clip(label, 24),
            measured: measured.map(x),
            predicted: predicted.map(|one| x(one.fit)),
        });
        let ticks = (bottom as i32..=top as i32).map(|power| Fit(10f64.powi(power)));
        let ticks =
            ticks.map(|fit| Tick { x: x(fit), label: format!("{} FIT", significant(fit.0)) });
        Self {
            height: ROW_HEIGHT * rates.len() as f64,
            rows: rows.collect(),
            ticks: ticks.collect(),
        }
    }
}

impl FaultSpace {
    fn new(mode: &str, window: Duration, mut points: Vec<&FaultPoint>) -> Self {
        points.sort_by_key(|point| point.address);
        let all = points.len() as f64;
        let mut objects: IndexMap<&str, Vec<&FaultPoint>> = IndexMap::new();
        points.into_iter().for_each(|point| objects.entry(&point.object).or_default().push(point));
        let (mut y, mut bands) = (0.0, Vec::new());
        for (object, points) in objects {
            let height = BAND_HEIGHT + (SHARED_HEIGHT * points.len() as f64 / all).round();
            bands.push(FaultBand {
                y,
                height,
                label: clip(object, 24),
                marks: marks(points, height),
            });
            y += height;
        }
        Self { mode: mode.to_owned(), height: y, bands, ticks: ticks(window) }
    }
}

/// From `points` in order of address. The worst outcomes come last, so that they lie on top.
fn marks(mut points: Vec<&FaultPoint>, height: f64) -> Vec<FaultMark> {
    let [first, last] = [0, points.len() - 1].map(|index| points[index].address.0);
    points.sort_by_key(|point| point.outcome);
    let marks =
        points.into_iter().map(|FaultPoint { run, address, phase, outcome, .. }| FaultMark {
            x: LABELS + PLOT * phase,
            y: 3.0
                + (height - 6.0) * ((address.0 - first) as f64 + 0.5)
                    / ((last - first) as f64 + 1.0),
            outcome: outcome.name(),
            title: format!("Run {run} at {address}: {}", outcome.name()),
        });
    marks.collect()
}
