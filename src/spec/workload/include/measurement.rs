//! The `measurement` table of a probabilities file: what became of upsets, by their origin.
//!
//! An *origin* is a mode, the object that is struck in it, and the tasks that read the upset. Each
//! run flips one bit there, and follows the error through all the *covered* tasks together. So an
//! outcome holds for errors of just that size and lifetime. What the error does in a task that is
//! not covered is left to that task's own probabilities.
//!
//! Everything here goes by name, since the file may have been measured on another workload.

use serde::{Deserialize, Serialize};

use crate::error::Result;
use crate::spec::{Platform, TomlKey};
use crate::units::Duration;

/// More runs than any campaign makes.
const MAX_RUNS: u64 = 1 << 32;

#[derive(Clone, Deserialize, Serialize)]
#[serde(deny_unknown_fields, expecting = "the table that `derate characterize` writes")]
pub(crate) struct OriginMeasurement {
    pub(crate) fingerprint: SystemFingerprint,
    /// For firmware, what decided which of its stores were outputs: see
    /// [`peripheral_keys`](Self::peripheral_keys). It is absent in a file from before any were.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) peripherals: Option<String>,
    /// The covered tasks. Absent if all are.
    pub(crate) tasks: Option<Vec<String>>,
    pub(crate) origins: Vec<MeasuredOrigin>,
}

/// Two hashes of what a measurement depends on.
#[derive(Clone, PartialEq, Deserialize, Serialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct SystemFingerprint {
    /// The objects, and the tasks that connect them.
    pub(crate) graph: String,
    /// The data, the code and the schedule that those ran with.
    pub(crate) conditions: String,
}

#[derive(Clone, Deserialize, Serialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct MeasuredOrigin {
    pub(crate) mode: String,
    pub(crate) object: String,
    /// Absent if the runs stand for all the object's live upsets, whoever reads them.
    pub(crate) readers: Option<Vec<String>>,
    /// The mean number of bytes that hold data for those readers.
    pub(crate) live_bytes: f64,
    /// The further modes in which some run went on.
    #[serde(default)]
    pub(crate) later_modes: Vec<String>,
    pub(crate) outcomes: Vec<JointOutcome>,
}

/// All that some runs have led to. With nothing but `runs`, they were masked.
#[derive(Clone, Default, PartialEq, Eq, PartialOrd, Ord, Deserialize, Serialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct JointOutcome {
    pub(crate) runs: u64,
    /// A covered task crashed, hung or was late.
    pub(crate) fail: bool,
    /// The outputs that were wrong.
    pub(crate) outputs: Vec<String>,
    /// The tasks that are not covered and read the upset itself.
    pub(crate) readers: Vec<String>,
    /// Each such task that read wrong data from another task, with the object that held it.
    pub(crate) inherited: Vec<(String, String)>,
    /// The objects that may have held the error at the end. It is empty where the origin has no
    /// `readers`, since those runs do not show it.
    pub(crate) left: Vec<String>,
    /// The error could still have done more.
    pub(crate) unread: bool,
    /// The safety mechanism that ended the runs. All else is then what had happened before.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) detected: Option<String>,
    /// At most this time had then passed since the first use of the wrong data. Absent if unknown.
    #[serde(rename = "latency_ps", skip_serializing_if = "Option::is_none")]
    pub(crate) latency: Option<Duration>,
    /// What the same faults led to without that mechanism, if that was tried. It has no `runs`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) without: Option<Box<JointOutcome>>,
}

impl MeasuredOrigin {
    pub(crate) fn runs(&self) -> u64 {
        self.outcomes.iter().map(|outcome| outcome.runs).sum()
    }
}

impl OriginMeasurement {
    /// The keys of a platform that decide which of its memories are peripherals.
    pub(crate) fn peripheral_keys(platform: &Platform) -> String {
        let keys = platform.memories.iter().filter_map(|(name, memory)| {
            match (memory.is_peripheral, memory.is_immune) {
                (Some(true), _) => Some(format!("{name} is a peripheral")),
                (Some(false), _) => Some(format!("{name} is plain")),
                (None, is_immune) => is_immune.then(|| format!("{name} is immune")),
            }
        });
        Vec::from_iter(keys).join("; ")
    }

    /// Checks the numbers of the table `at`.
    pub(super) fn check(&self, at: &TomlKey) -> Result<()> {
        let fix = "measure again; this table is not meant to be edited";
        for (index, origin) in self.origins.iter().enumerate() {
            let at = at.key("origins").key(index);
            if !(origin.live_bytes > 0.0 && origin.live_bytes.is_finite()) {
                return at.key("live_bytes").refuse("`live_bytes` must be above zero", fix);
            } else if origin.outcomes.is_empty() {
                return at.key("outcomes").refuse("this origin has no runs", fix);
            }
            for (index, outcome) in origin.outcomes.iter().enumerate() {
                at.key("outcomes").key(index).key("runs").within(outcome.runs, 1..=MAX_RUNS)?;
            }
        }
        Ok(())
    }
}
