//! The result of an analysis, as plain data. Its fields are those of the JSON output, so none may
//! be renamed or removed. docs/json.md describes them for users.

use indexmap::IndexMap;
use ndarray::Array2;
use serde::{Deserialize, Serialize};

use super::bound::{BoundMargins, WithheldCredit};
pub(crate) use super::tally::LifetimeClass;
use crate::exposure::{FirmwareRun, UntrackedSocket};
use crate::finding::{Finding, Warnings};
use crate::memory::CacheCounts;
use crate::trace::AccessCounts;
use crate::trace::audit::Checked;
use crate::units::estimate::Estimate;
use crate::units::{Address, Duration, Fit, Hours, Probability};
use crate::verdict::BudgetVerdict;

#[derive(Serialize)]
pub(crate) struct DeratingResult {
    pub(crate) mission: MissionResult,
    pub(crate) modes: Vec<ModeResult>,
    pub(crate) protection: Vec<ProtectedRange>,
    pub(crate) goals: Vec<GoalResult>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub(crate) mechanisms: Vec<MechanismResult>,
    /// What the parts outside the analysis add to every budget.
    pub(crate) charged_fit: Fit,
    /// Whether some protected memory gives no shares of multi-cell strikes.
    #[serde(skip)]
    pub(crate) single_cells_assumed: bool,
    pub(crate) propagation: PropagationSummary,
    pub(crate) assumptions: Vec<Finding>,
    pub(crate) warnings: Warnings,
}

/// Consecutive bytes under one scheme.
#[derive(Serialize)]
pub(crate) struct ProtectedRange {
    pub(crate) memory: String,
    pub(crate) base: u64,
    pub(crate) bytes: u64,
    pub(crate) scheme: String,
    pub(crate) word_bits: u32,
    pub(crate) extra_bits: f64,
}

/// A safety goal over the mission.
#[derive(Serialize)]
pub(crate) struct GoalResult {
    pub(crate) name: String,
    /// Of the goal's memories.
    pub(crate) raw: Fit,
    pub(crate) residual: Fit,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) residual_interval: Option<ConfidenceInterval<Fit>>,
    pub(crate) latent: Fit,
    /// Whether detected errors are handled in time, and so are no part of `residual`.
    pub(crate) reacts: bool,
    /// With all that is in doubt, and the charged FIT.
    pub(crate) bound: Fit,
    pub(crate) withheld: Vec<WithheldCredit>,
    pub(crate) budget: Option<Fit>,
    pub(crate) met: Option<bool>,
    pub(crate) verdict: Option<BudgetVerdict>,
}

impl GoalResult {
    /// The residual rate with its interval.
    pub(crate) fn estimate(&self) -> Estimate {
        with_interval(self.residual, self.residual_interval)
    }
}

#[derive(Serialize)]
pub(crate) struct MissionResult {
    /// Set if the figures are those of one mode alone.
    pub(crate) only_mode: Option<String>,
    #[serde(flatten)]
    pub(crate) figures: DeratingFigures,
    pub(crate) time_hours: Hours,
    /// Of a failure, sdc or detected error within `time_hours`.
    pub(crate) probability: Probability,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) probability_interval: Option<ConfidenceInterval<Probability>>,
}

#[derive(Serialize)]
pub(crate) struct ModeResult {
    pub(crate) name: String,
    pub(crate) share: Probability,
    #[serde(flatten)]
    pub(crate) figures: DeratingFigures,
    pub(crate) run: RunResult,
    pub(crate) activations: Vec<Activation>,
    /// Other schedules of the same tasks.
    pub(crate) schedules: Vec<ModeResult>,
    #[serde(skip)]
    pub(crate) picture: Option<RunPicture>,
}

#[derive(Serialize)]
pub(crate) struct DeratingFigures {
    #[serde(flatten)]
    pub(crate) whole: PartFigures,
    pub(crate) bound: Fit,
    pub(crate) bound_widened_by: BoundMargins,
    /// The same in detail, the largest first.
    pub(crate) withheld: Vec<WithheldCredit>,
    /// Over the memory in use; for failures alone; and both.
    pub(crate) derating_used: f64,
    pub(crate) derating_failure: f64,
    pub(crate) derating_failure_used: f64,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) derating_used_interval: Option<ConfidenceInterval<f64>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) derating_failure_interval: Option<ConfidenceInterval<f64>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) derating_failure_used_interval: Option<ConfidenceInterval<f64>>,
    /// To a failure, sdc or detected error; absent if there never is one.
    pub(crate) mttf_hours: Option<Hours>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) mttf_hours_interval: Option<ConfidenceInterval<Option<Hours>>>,
    /// Each worst first.
    pub(crate) memories: Vec<PartRow>,
    pub(crate) ranges: Vec<PartRow>,
    pub(crate) objects: Vec<PartRow>,
    pub(crate) tasks: Vec<TaskRow>,
}

/// The figures of some bytes.
#[derive(Serialize)]
pub(crate) struct PartFigures {
    pub(crate) bytes: u64,
    pub(crate) lifetime: LifetimeShares,
    #[serde(flatten)]
    pub(crate) outcome: OutcomeRates,
    /// Upsets that a decoder meets and corrects.
    pub(crate) corrected_fit: Fit,
    pub(crate) derating: f64,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) derating_interval: Option<ConfidenceInterval<f64>>,
}

/// Shares of all byte-time.
#[derive(Serialize)]
pub(crate) struct LifetimeShares {
    pub(crate) live: f64,
    pub(crate) dead: f64,
    pub(crate) open: f64,
    pub(crate) unused: f64,
}

#[derive(Serialize)]
pub(crate) struct OutcomeRates {
    pub(crate) fit: Fits,
    /// The part of `fit.failure` that rests on the default `fail = 1`.
    pub(crate) assumed_fit: Fit,
    /// Present where Monte Carlo played a part.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) interval: Option<FitIntervals>,
}

impl OutcomeRates {
    /// Failure + sdc + detected.
    pub(crate) fn total(&self) -> Estimate {
        with_interval(self.fit.total(), self.interval.map(|all| all.total))
    }

    pub(crate) fn failure(&self) -> Estimate {
        with_interval(self.fit.failure, self.interval.map(|all| all.failure))
    }

    pub(crate) fn detected(&self) -> Estimate {
        with_interval(self.fit.detected, self.interval.and_then(|all| all.detected))
    }

    pub(crate) fn sdc(&self) -> Estimate {
        with_interval(self.fit.sdc, self.interval.map(|all| all.sdc))
    }
}

#[derive(Clone, Copy, Deserialize, Serialize)]
pub(crate) struct Fits<T = Fit> {
    pub(crate) raw: T,
    pub(crate) failure: T,
    pub(crate) sdc: T,
    pub(crate) detected: T,
}

impl Fits {
    pub(crate) fn total(&self) -> Fit {
        Fit(self.failure.0 + self.sdc.0 + self.detected.0)
    }
}

#[derive(Clone, Copy, Deserialize, Serialize)]
pub(crate) struct FitIntervals<T = Fit> {
    pub(crate) failure: ConfidenceInterval<T>,
    pub(crate) sdc: ConfidenceInterval<T>,
    pub(crate) total: ConfidenceInterval<T>,
    pub(crate) assumed: ConfidenceInterval<T>,
    /// Present where what a safety mechanism detects is not exact.
    #[serde(default = "Option::default", skip_serializing_if = "Option::is_none")]
    pub(crate) detected: Option<ConfidenceInterval<T>>,
}

/// A 95 % interval.
#[derive(Clone, Copy, Deserialize, Serialize)]
pub(crate) struct ConfidenceInterval<T> {
    pub(crate) low: T,
    pub(crate) high: T,
}

impl<T> ConfidenceInterval<T> {
    pub(crate) fn map<U>(self, convert: impl Fn(T) -> U) -> ConfidenceInterval<U> {
        ConfidenceInterval { low: convert(self.low), high: convert(self.high) }
    }
}

/// A number together with its interval, if it has one.
pub(crate) fn estimate(value: f64, interval: Option<ConfidenceInterval<f64>>) -> Estimate {
    interval.map_or(Estimate::exact(value), |it| Estimate { value, low: it.low, high: it.high })
}

/// The same for a rate.
pub(crate) fn with_interval(fit: Fit, interval: Option<ConfidenceInterval<Fit>>) -> Estimate {
    estimate(fit.0, interval.map(|ends| ends.map(|end| end.0)))
}

#[derive(Serialize)]
pub(crate) struct PartRow {
    pub(crate) name: String,
    /// `file:line`, for a variable or a function.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) source: Option<String>,
    #[serde(flatten)]
    pub(crate) part: PartFigures,
    pub(crate) bound: Fit,
    /// For an object that is written.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) corruption: Option<Corruption>,
}

/// How often an object holds wrong data that will be read.
#[derive(Serialize)]
pub(crate) struct Corruption {
    pub(crate) struck: Fit,
    pub(crate) inherited: Fit,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) inherited_interval: Option<ConfidenceInterval<Fit>>,
}

impl Corruption {
    pub(crate) fn total(&self) -> Fit {
        Fit(self.struck.0 + self.inherited.0)
    }
}

/// A task's share of the upsets that it reads.
#[derive(Serialize)]
pub(crate) struct TaskRow {
    pub(crate) name: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) source: Option<String>,
    #[serde(flatten)]
    pub(crate) outcome: OutcomeRates,
}

/// What the upsets that a task itself reads do to one of its jobs.
#[derive(Serialize)]
pub(crate) struct Activation {
    pub(crate) task: String,
    /// Its jobs in the window.
    pub(crate) jobs: u64,
    pub(crate) fail: Probability,
    pub(crate) corrupt: IndexMap<String, Probability>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) response_seconds: Option<f64>,
}

#[derive(Serialize)]
pub(crate) struct RunResult {
    pub(crate) simulated: bool,
    pub(crate) seconds: f64,
    pub(crate) warmup_seconds: f64,
    pub(crate) repeats: bool,
    /// Within the memories, and outside them all.
    pub(crate) accesses: AccessCounts,
    pub(crate) outside: AccessCounts,
    /// Accesses whose time was moved to keep the order.
    pub(crate) clamped: u64,
    /// By processor, the share of the time that it is busy.
    pub(crate) load: IndexMap<String, f64>,
    #[serde(skip_serializing_if = "IndexMap::is_empty")]
    pub(crate) caches: IndexMap<String, CacheCounts>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) attached: Option<AttachedResult>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) firmware: Option<FirmwareRun>,
    /// Present for a trace and for another simulator.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) audit: Option<AuditFigures>,
}

/// What was checked of a stream, and with what outcome.
#[derive(Serialize)]
pub(crate) struct AuditFigures {
    pub(crate) checked: Checked,
    pub(crate) switched_off: bool,
    /// Whether there is no sign of a missing access.
    pub(crate) whole: bool,
    pub(crate) compared_reads: u64,
    pub(crate) sweeps: u64,
    /// After a scrambled run, the bytes whose first contents stayed plain.
    pub(crate) unverified_bytes: Option<u64>,
    pub(crate) first_wrong: Option<FirstWrongValue>,
}

/// Where and when a value first differed from what the stream had left there.
#[derive(Serialize)]
pub(crate) struct FirstWrongValue {
    pub(crate) address: u64,
    pub(crate) seconds: f64,
}

/// A run in another simulator.
#[derive(Serialize)]
pub(crate) struct AttachedResult {
    pub(crate) ending: String,
    /// Memories that saw no traffic, or whose traffic may have bypassed us.
    pub(crate) unseen: Vec<String>,
    pub(crate) untracked: Vec<UntrackedSocket>,
    pub(crate) dmi_refused: Vec<String>,
    /// Transactions that ended in an error.
    pub(crate) failed: u64,
    pub(crate) quantum_seconds: f64,
    /// A share of the live time.
    pub(crate) shorter_than_quantum: f64,
}

#[derive(Serialize)]
pub(crate) struct PropagationSummary {
    /// How many graphs were solved exactly, and how many by Monte Carlo.
    pub(crate) exact: usize,
    pub(crate) sampled: usize,
    pub(crate) work_limit: u64,
    pub(crate) seed: u64,
}

/// What a report draws for a run. It is no part of the JSON.
pub(crate) struct RunPicture {
    pub(crate) length: Duration,
    pub(crate) map: LifetimeMap,
    pub(crate) turns: Vec<JobSpan>,
    pub(crate) links: Vec<DataLink>,
}

pub(crate) struct LifetimeMap {
    /// It shows one byte in this many.
    pub(crate) spacing: u64,
    /// The time that a column covers. The last may be cut short by the run's end.
    pub(crate) step: Duration,
    pub(crate) rows: Vec<MapRow>,
    /// By row and step of time: the share that is live, from 0 to 255, and the class of the rest.
    pub(crate) cells: Array2<(u8, LifetimeClass)>,
}

pub(crate) struct MapRow {
    pub(crate) address: Address,
    /// Its object, or else its memory.
    pub(crate) name: String,
}

/// A job's time on its processor, from the window's start.
pub(crate) struct JobSpan {
    pub(crate) task: String,
    pub(crate) processor: String,
    pub(crate) start: Duration,
    pub(crate) end: Duration,
}

/// An object that one task writes and another reads.
pub(crate) struct DataLink {
    pub(crate) from: String,
    pub(crate) to: String,
    pub(crate) object: String,
    /// How often it holds wrong data that will be read.
    pub(crate) wrong: Fit,
}

/// What a safety mechanism detects, and what it costs.
#[derive(Serialize)]
pub(crate) struct MechanismResult {
    pub(crate) name: String,
    pub(crate) tasks: Vec<String>,
    /// The upsets that it is the first to notice, however late.
    pub(crate) detected: Fit,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) detected_interval: Option<ConfidenceInterval<Fit>>,
    /// The part of those that would have been masked. Absent if none was run without it.
    pub(crate) false_stops: Option<Fit>,
    /// Those with a known latency, by the longest that it can be, ascending.
    pub(crate) latencies: Vec<LatencyPart>,
    /// The share of one processor's time that its tasks take, if the runs tell.
    pub(crate) time_share: Option<f64>,
    pub(crate) coverage: Vec<MechanismCoverage>,
}

#[derive(Clone, Copy, Serialize)]
pub(crate) struct LatencyPart {
    pub(crate) seconds: f64,
    pub(crate) fit: Fit,
}

#[derive(Serialize)]
pub(crate) struct MechanismCoverage {
    /// Absent if the workload has no goals. The residual is then failure + sdc.
    pub(crate) goal: Option<String>,
    pub(crate) residual_with: Fit,
    /// Absent if none of its measured detections was run without it.
    pub(crate) residual_without: Option<Fit>,
    /// Absent if there is no known residual without it. False stops can make it negative.
    pub(crate) value: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) interval: Option<ConfidenceInterval<f64>>,
}

impl MechanismResult {
    /// The latency within which this share of its detections lies, if that is known.
    pub(crate) fn latency(&self, share: f64) -> Option<Duration> {
        let mut left = share * self.detected.0 * (1.0 - 1e-9);
        let reached = self.latencies.iter().find(|part| {
            left -= part.fit.0;
            left <= 0.0
        });
        reached.map(|part| Duration::from_seconds(part.seconds))
    }
}
