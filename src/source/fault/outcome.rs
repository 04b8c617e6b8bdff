//! What came of a fault: the outcome of its run, and how the error spread.

use std::collections::BTreeSet;

use indexmap::{IndexMap, IndexSet};
use rustc_hash::FxBuildHasher;
use serde::Serialize;

use crate::trace::TaskId;
use crate::units::Time;

/// Wrong bits in what one task reads, ascending: the number of an access in the golden run, a byte
/// of that access, and the bits to invert.
pub(crate) type Misreads = Vec<(u32, u32, u8)>;

/// The outcome of a faulty run, in order of precedence: a run has the last of those that apply to
/// it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Outcome {
    /// The run did what the golden run did.
    #[default]
    Masked,
    /// The same, because a decoder corrected the error.
    Corrected,
    /// Wrong data was still there when the run ended, and had done no harm.
    Unread,
    /// Silent data corruption: an output was wrong.
    Sdc,
    /// A decoder raised its alarm.
    Detected,
    /// A job missed its deadline.
    Late,
    /// A job or a program did not end.
    Hang,
    /// A model or a program stopped with an error.
    Crash,
}

impl Outcome {
    pub(crate) const ALL: [Self; 8] = [
        Self::Masked,
        Self::Corrected,
        Self::Unread,
        Self::Sdc,
        Self::Detected,
        Self::Late,
        Self::Hang,
        Self::Crash,
    ];

    pub(crate) fn name(self) -> &'static str {
        ["masked", "corrected", "unread", "sdc", "detected", "late", "hang", "crash"][self as usize]
    }

    pub(crate) fn named(name: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|outcome| outcome.name() == name)
    }

    pub(crate) fn is_harm(self) -> bool {
        self >= Self::Sdc
    }

    pub(crate) fn is_failure(self) -> bool {
        self >= Self::Late
    }
}

/// A task's reading or writing of an object, or of the bytes that are in none.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct ObjectUse {
    pub(crate) task: TaskId,
    pub(crate) object: Option<usize>,
    pub(crate) writes: bool,
}

/// A task's first read or write of wrong data in an object, as a replay shows it.
#[derive(Serialize)]
pub(crate) struct ReplayStep {
    pub(crate) mode: String,
    pub(crate) seconds: f64,
    pub(crate) task: String,
    /// The source line, in firmware.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) source: Option<String>,
    pub(crate) writes: bool,
    pub(crate) object: String,
}

/// What a target tells the campaign of a faulty run.
#[derive(Default)]
pub(crate) struct RunReport {
    pub(crate) outcome: Outcome,
    /// What stopped the run, if anything did.
    pub(crate) cause: Option<String>,
    /// Empty unless the run was to be explained.
    pub(crate) steps: Vec<ReplayStep>,
}

/// How an error has spread through one mode's run.
#[derive(Clone, Default)]
pub(crate) struct FaultTrace {
    pub(crate) outcome: Outcome,
    /// The first time at which each task read or wrote wrong data in each object, in order of time.
    pub(crate) uses: IndexMap<ObjectUse, Time, FxBuildHasher>,
    /// Why the run stopped, if a model or a deadline stopped it.
    pub(crate) cause: Option<String>,
    /// The objects that still held wrong data when the run stopped, or whose wrong data a job held.
    pub(crate) left: BTreeSet<usize>,
    /// For a task that runs alone: the objects that it left wrong for a reader.
    pub(crate) corrupted: IndexSet<usize, FxBuildHasher>,
    /// And what each other task would have misread of each of them.
    pub(crate) passed_on: IndexMap<(TaskId, usize), Misreads, FxBuildHasher>,
}
