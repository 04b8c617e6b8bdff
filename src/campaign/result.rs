//! What a campaign found, as plain data. Its fields are those of the JSON output.

use indexmap::IndexMap;
use serde::Serialize;

pub(crate) use super::characterize::result::MeasuredShare;
use crate::derating::result::{ConfidenceInterval, OutcomeRates};
use crate::finding::{Finding, Warnings};
use crate::source::fault::Outcome;
pub(crate) use crate::source::fault::ReplayStep;
use crate::source::fault::aim::NamedAim;
use crate::units::{Address, Duration, Fit, Probability};
use crate::verdict::{MeasuredBudget, OutcomeRate};

#[derive(Serialize)]
pub(crate) struct InjectionResult {
    pub(crate) faults: &'static str,
    pub(crate) seed: u64,
    pub(crate) exhaustive: bool,
    pub(crate) confidence: Probability,
    pub(crate) only_mode: Option<String>,
    /// With an aim, every figure is for those faults alone.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) aim: Option<NamedAim>,
    #[serde(flatten)]
    pub(crate) whole: PredictedAndMeasured,
    /// Strikes on data that was still unread when a mode's run ended.
    pub(crate) open_fit: Fit,
    pub(crate) modes: Vec<NamedComparison>,
    /// Worst first.
    pub(crate) objects: Vec<NamedComparison>,
    /// With the arrays of the caches. Empty unless the platform has any.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub(crate) memories: Vec<NamedComparison>,
    /// The analysis's bound for the mission. Absent for faults that last.
    pub(crate) bound: Option<Fit>,
    pub(crate) refutations: Vec<Refutation>,
    pub(crate) budgets: Vec<MeasuredBudget>,
    /// For each goal, or else for the mission. Both lists are empty unless there are mechanisms.
    pub(crate) residuals: Vec<MeasuredResidual>,
    pub(crate) mechanisms: Vec<MeasuredMechanism>,
    /// The modes that have a beam test.
    pub(crate) beam: Vec<BeamResult>,
    /// The first run with each outcome, to replay.
    pub(crate) examples: IndexMap<&'static str, u64>,
    pub(crate) assumptions: Vec<Finding>,
    pub(crate) warnings: Warnings,
    /// The runs that a plot of the fault space shows.
    #[serde(skip)]
    pub(crate) points: Vec<FaultPoint>,
    /// The length of each mode's window.
    #[serde(skip)]
    pub(crate) windows: Vec<Duration>,
}

#[derive(Serialize)]
pub(crate) struct PredictedAndMeasured {
    /// Absent for faults that last, which the analysis does not cover.
    pub(crate) predicted: Option<Predicted>,
    pub(crate) measured: Measured,
}

#[derive(Serialize)]
pub(crate) struct NamedComparison {
    pub(crate) name: String,
    #[serde(flatten)]
    pub(crate) comparison: PredictedAndMeasured,
}

/// The analysis's best estimate of failure + sdc + detected.
#[derive(Clone, Copy, Default, Serialize)]
pub(crate) struct Predicted {
    pub(crate) fit: Fit,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) interval: Option<ConfidenceInterval<Fit>>,
}

impl From<&OutcomeRates> for Predicted {
    fn from(rates: &OutcomeRates) -> Self {
        Self { fit: rates.fit.total(), interval: rates.interval.as_ref().map(|all| all.total) }
    }
}

/// The rate that violates a goal, or may. With no goal, that of the harm which comes before any
/// detection.
#[derive(Serialize)]
pub(crate) struct MeasuredResidual {
    pub(crate) goal: Option<String>,
    pub(crate) measured: OutcomeRate,
    pub(crate) predicted: Option<Fit>,
}

/// What one safety mechanism has done in a campaign.
#[derive(Serialize)]
pub(crate) struct MeasuredMechanism {
    pub(crate) name: String,
    pub(crate) detected: OutcomeRate,
    /// Three parts of that: wrong output had left before; the upset is masked without the
    /// mechanism; no run without it is possible.
    pub(crate) after_wrong_output: OutcomeRate,
    pub(crate) false_stops: OutcomeRate,
    pub(crate) unknown_without: OutcomeRate,
    /// The upsets that are masked with the mechanism, and do harm without it.
    pub(crate) repaired: OutcomeRate,
    pub(crate) latency: Option<LatencySpread>,
    /// What the analysis gives for `detected`. Absent for faults that last.
    pub(crate) predicted: Option<Predicted>,
    /// The first run in which it fired.
    pub(crate) example: Option<u64>,
    /// In the order of the result's `residuals`.
    pub(crate) goals: Vec<MeasuredCoverage>,
}

#[derive(Serialize)]
pub(crate) struct MeasuredCoverage {
    pub(crate) goal: Option<String>,
    pub(crate) residual: OutcomeRate,
    pub(crate) residual_without: OutcomeRate,
    /// Absent if no run without the mechanism was possible, or none did harm.
    pub(crate) coverage: Option<MeasuredShare>,
    /// What the analysis gives for that.
    pub(crate) predicted: Option<f64>,
}

/// The times from the first use of wrong data to its detection.
#[derive(Serialize)]
pub(crate) struct LatencySpread {
    /// The detections whose time is not known, and which the other fields leave out.
    pub(crate) unknown_runs: u64,
    pub(crate) median_seconds: f64,
    pub(crate) p90_seconds: f64,
    pub(crate) p99_seconds: f64,
    pub(crate) max_seconds: f64,
    /// From the shortest to the longest, in steps of 5 % of the detections.
    pub(crate) quantile_seconds: Vec<f64>,
}

/// What a bound of the analysis is for.
#[derive(Clone, Copy, Serialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum BoundScope {
    Mission,
    Goal,
    Mode,
    Memory,
    Object,
}

/// A bound of the analysis that the measurement has shown to be too low.
#[derive(Serialize)]
pub(crate) struct Refutation {
    pub(crate) scope: BoundScope,
    /// Absent for the mission.
    pub(crate) name: Option<String>,
    pub(crate) measured: OutcomeRate,
    pub(crate) bound: Fit,
}

/// A mode's rate from a beam test. Only neutrons above 10 MeV count.
#[derive(Serialize)]
pub(crate) struct BeamResult {
    pub(crate) mode: String,
    pub(crate) events: u64,
    pub(crate) fluence_per_cm2: f64,
    /// In the platform's environment.
    pub(crate) flux_per_cm2_hour: f64,
    pub(crate) fit: Fit,
    pub(crate) low: Fit,
    pub(crate) high: Fit,
    pub(crate) predicted: Predicted,
}

#[derive(Serialize)]
pub(crate) struct Measured {
    /// All the runs, and the rate of those that did harm.
    #[serde(flatten)]
    pub(crate) total: OutcomeRate,
    /// The rate of the faults that need a run. All others are masked.
    pub(crate) at_stake: Fit,
    pub(crate) outcomes: IndexMap<&'static str, OutcomeRate>,
}

/// A run's fault and outcome, for the plot of the fault space.
pub(crate) struct FaultPoint {
    pub(crate) run: u64,
    /// A position in `modes`.
    pub(crate) mode: usize,
    pub(crate) object: String,
    pub(crate) address: Address,
    /// Its time, as a share of the window.
    pub(crate) phase: f64,
    pub(crate) outcome: Outcome,
}

/// One run. Times count from the start of a mode's window.
#[derive(Serialize)]
pub(crate) struct ReplayResult {
    pub(crate) run: u64,
    pub(crate) mode: String,
    pub(crate) seconds: f64,
    pub(crate) object: String,
    /// Present on a platform with caches.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) memory: Option<String>,
    pub(crate) cells: Vec<StruckCell>,
    pub(crate) stuck_at: Option<u8>,
    pub(crate) steps: Vec<ReplayStep>,
    pub(crate) outcome: Outcome,
    pub(crate) cause: Option<String>,
    /// Absent unless a safety mechanism has ended it.
    pub(crate) detection: Option<ReplayDetection>,
}

#[derive(Serialize)]
pub(crate) struct ReplayDetection {
    pub(crate) mechanism: String,
    pub(crate) latency_seconds: Option<f64>,
    pub(crate) after_wrong_output: bool,
    /// The outcome without that mechanism, if it is known.
    pub(crate) without: Option<Outcome>,
}

/// A bit of the byte, or of the code word, at an address. Check bits follow the data's.
#[derive(Serialize)]
pub(crate) struct StruckCell {
    /// For a copy in a cache, that of the original.
    pub(crate) address: u64,
    pub(crate) bit: u32,
    /// In a cache's tags, the number of the entry.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) slot: Option<u64>,
}
