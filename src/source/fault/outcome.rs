//! What came of a fault.

use indexmap::{IndexMap, IndexSet};
use rustc_hash::FxBuildHasher;
use serde::Serialize;

use super::Misreads;
use crate::trace::TaskId;
use crate::units::Time;

/// In order of precedence: a run has the last of those that apply to it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Outcome {
    #[default]
    Masked,
    Corrected,
    /// Wrong data was still there at the horizon, and had done no harm.
    Unread,
    Sdc,
    Detected,
    Late,
    Hang,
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

    pub(crate) fn is_harm(self) -> bool {
        self >= Self::Sdc
    }

    pub(crate) fn is_failure(self) -> bool {
        self >= Self::Late
    }
}

/// A task's first read or write of wrong data in an object.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct ObjectUse {
    pub(crate) task: TaskId,
    pub(crate) object: Option<usize>,
    pub(crate) writes: bool,
}

#[derive(Clone, Default)]
pub(crate) struct FaultTrace {
    pub(crate) outcome: Outcome,
    /// In order of time.
    pub(crate) deeds: IndexMap<ObjectUse, Time, FxBuildHasher>,
    /// Why the run stopped, if a model or a deadline stopped it.
    pub(crate) cause: Option<String>,
    /// For a task that runs alone: the objects that it left wrong for a reader.
    pub(crate) corrupted: IndexSet<usize, FxBuildHasher>,
    /// And what each other task would have misread of each of them.
    pub(crate) passed_on: IndexMap<(TaskId, usize), Misreads, FxBuildHasher>,
}
