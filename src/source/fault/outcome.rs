//! What came of a fault: the outcome of its run, and how the error spread.

use std::fmt;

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

/// What a run's wrong outputs mean for the safety goals. Its text is such as `0x5` or `0x5+unread`.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct GoalHarm {
    /// A bit for each goal of which an output was wrong.
    pub(crate) violated: u64,
    /// Whether the error was still in memory at the end, and so may yet reach other outputs.
    pub(crate) is_unread: bool,
}

impl GoalHarm {
    const UNREAD: &str = "+unread";

    pub(crate) fn parse(text: &str) -> Option<Self> {
        let shortened = text.strip_suffix(Self::UNREAD);
        let violated =
            u64::from_str_radix(shortened.unwrap_or(text).strip_prefix("0x")?, 16).ok()?;
        Some(Self { violated, is_unread: shortened.is_some() })
    }
}

impl fmt::Display for GoalHarm {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:#x}{}", self.violated, if self.is_unread { Self::UNREAD } else { "" })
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
    /// Absent unless the workload has goals, and the target has seen which outputs were wrong.
    pub(crate) goals: Option<GoalHarm>,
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
    /// For a task that runs alone: the objects that it left wrong for a reader.
    pub(crate) corrupted: IndexSet<usize, FxBuildHasher>,
    /// And what each other task would have misread of each of them.
    pub(crate) passed_on: IndexMap<(TaskId, usize), Misreads, FxBuildHasher>,
}
