//! An estimate, as plain data. Its fields are those of the JSON output, so none may be renamed or
//! removed. docs/json.md describes them for users.

use serde::Serialize;

use crate::derating::result::ConfidenceInterval;
use crate::exposure::FirmwareRun;
use crate::finding::{Finding, Warnings};
use crate::units::{Fit, Hours, Probability};

#[derive(Serialize)]
pub(crate) struct EstimateResult {
    /// `transient`, `permanent` or `intermittent`.
    pub(crate) faults: &'static str,
    #[serde(flatten)]
    pub(crate) whole: EstimatedRates,
    #[serde(flatten)]
    pub(crate) chances: RunProbabilities,
    /// The two parts of the whole.
    pub(crate) register_file: EstimatedRates,
    pub(crate) memory: EstimatedRates,
    /// The injections that have corrected the figures above and those of the inputs.
    pub(crate) runs: u64,
    pub(crate) seed: u64,
    /// The same figures with no correction. The tables from `registers` on are parts of these.
    pub(crate) network: NetworkRates,
    /// Each mode of each ELF file.
    pub(crate) inputs: Vec<EstimatedInput>,
    /// Each worst first. Variables take in code, the stack and the heap; functions and lines are
    /// those that read a fault first.
    pub(crate) registers: Vec<EstimatedRow>,
    pub(crate) variables: Vec<EstimatedRow>,
    pub(crate) functions: Vec<EstimatedRow>,
    pub(crate) lines: Vec<EstimatedRow>,
    /// What was seen, and where that most likely began.
    pub(crate) seen: &'static str,
    pub(crate) origins: Vec<FailureOrigin>,
    pub(crate) assumptions: Vec<Finding>,
    pub(crate) warnings: Warnings,
    /// By function and object.
    #[serde(skip)]
    pub(crate) effects: Vec<EstimatedEffect>,
}

#[derive(Serialize)]
pub(crate) struct NetworkRates {
    #[serde(flatten)]
    pub(crate) whole: EstimatedRates,
    pub(crate) register_file: EstimatedRates,
    pub(crate) memory: EstimatedRates,
}

#[derive(Clone, Copy, Serialize)]
pub(crate) struct EstimatedRates {
    /// The sum of the next three.
    pub(crate) fit: Fit,
    /// A wild address, an illegal instruction or a hang.
    pub(crate) failure: Fit,
    /// Wrong data, or a wrong path.
    pub(crate) sdc: Fit,
    /// By a decoder, or by a safety mechanism.
    pub(crate) detected: Fit,
    /// With every upset that is read doing harm. Absent for faults that last.
    pub(crate) lifetime_bound: Option<Fit>,
    /// Absent for the network alone.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) interval: Option<EstimatedIntervals>,
}

#[derive(Clone, Copy, Serialize)]
pub(crate) struct EstimatedIntervals {
    pub(crate) total: ConfidenceInterval<Fit>,
    pub(crate) failure: ConfidenceInterval<Fit>,
    pub(crate) sdc: ConfidenceInterval<Fit>,
    pub(crate) detected: ConfidenceInterval<Fit>,
}

/// For one run. Each has its own digits, since the first rounds to 1.
#[derive(Clone, Copy, Serialize)]
pub(crate) struct RunProbabilities {
    pub(crate) probability_correct: f64,
    pub(crate) probability_wrong: f64,
}

impl RunProbabilities {
    pub(super) fn new(probability_wrong: f64) -> Self {
        Self { probability_correct: 1.0 - probability_wrong, probability_wrong }
    }

    /// For a run of this length.
    pub(super) fn of(fit: Fit, length: Hours) -> Self {
        Self::new(fit.probability_within(length).get())
    }
}

#[derive(Serialize)]
pub(crate) struct EstimatedInput {
    pub(crate) name: String,
    pub(crate) weight: f64,
    #[serde(flatten)]
    pub(crate) rates: EstimatedRates,
    #[serde(flatten)]
    pub(crate) chances: RunProbabilities,
    pub(crate) runs: u64,
    pub(crate) network: EstimatedRates,
    pub(crate) seconds: f64,
    pub(crate) run: FirmwareRun,
    /// What the record of the run took.
    pub(crate) bytes_per_instruction: f64,
}

#[derive(Serialize)]
pub(crate) struct EstimatedRow {
    pub(crate) name: String,
    /// `file:line`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) source: Option<String>,
    #[serde(flatten)]
    pub(crate) rates: EstimatedRates,
}

#[derive(Serialize)]
pub(crate) struct FailureOrigin {
    /// What was struck, and who read it first.
    pub(crate) object: String,
    pub(crate) function: String,
    pub(crate) source: Option<String>,
    /// Given what was seen.
    pub(crate) probability: Probability,
}

/// What becomes of an upset in an object that a function is the next to read.
pub(crate) struct EstimatedEffect {
    pub(crate) task: String,
    pub(crate) object: String,
    pub(crate) fail: f64,
    /// An output, if the workload names any.
    pub(crate) corrupt: Option<(String, f64)>,
}
