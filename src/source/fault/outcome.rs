//! What came of a fault: the outcome of its run, and how the error spread.

use std::fmt;

use indexmap::{IndexMap, IndexSet};
use rustc_hash::FxBuildHasher;
use serde::Serialize;

use crate::spec::Workload;
use crate::trace::TaskId;
use crate::units::{Duration, Time};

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
    /// A decoder raised its alarm, or a safety mechanism fired.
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

/// How a safety mechanism has noticed an error.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum DetectionKind {
    /// The program has checked its data.
    Check,
    /// The program had hung, so its outputs were missing until then.
    Watchdog,
    /// A trap handler has taken a bad address or instruction.
    Trap,
}

/// A safety mechanism has ended a run.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Detection {
    /// A position in the workload's mechanisms.
    pub(crate) mechanism: usize,
    pub(crate) kind: DetectionKind,
    /// At most this time had passed since the first use of the wrong data. Absent if unknown.
    pub(crate) latency: Option<Duration>,
    /// Whether wrong output had left by then. The run's [`GoalHarm`] tells whose.
    pub(crate) follows_wrong_output: bool,
}

/// Which tasks get the wrong bits when they read an upset. All others get the right data.
#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) enum Visibility<'a> {
    #[default]
    All,
    /// All but the tasks of the mechanism with this position, whose watchdog is off too.
    Without(usize),
    /// This task alone, and not the outside world.
    Only(&'a str),
    /// No task. The run only tells who reads the upset, and who overwrites it.
    Nobody,
}

impl Visibility<'_> {
    pub(crate) fn shows(self, workload: &Workload, task: &str) -> bool {
        match self {
            Self::All => true,
            Self::Without(hidden) => workload.mechanisms_of(task).all(|it| it != hidden),
            Self::Only(reader) => task == reader,
            Self::Nobody => false,
        }
    }

    pub(crate) fn shows_outside(self) -> bool {
        matches!(self, Self::All | Self::Without(_))
    }

    /// Whether a task's read of the upset is a use, from which a latency counts.
    pub(crate) fn is_use(self, workload: &Workload, task: &str) -> bool {
        matches!(self, Self::Only(_)) || workload.mechanisms_of(task).next().is_none()
    }
}

/// How a fault is to be run.
#[derive(Clone, Copy, Default)]
pub(crate) struct RunRequest<'a> {
    /// The run goes on to its very end, and tells how the error spread.
    pub(crate) explain: bool,
    pub(crate) visibility: Visibility<'a>,
}

/// The store that has ended an upset.
#[derive(Clone)]
pub(crate) struct Overwrite {
    pub(crate) task: String,
    /// If it has put back the value from before the upset, the time since that was first read.
    pub(crate) restores_after: Option<Duration>,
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
    pub(crate) detection: Option<Detection>,
    /// The tasks that have read the upset. It may be empty if all of them see it, and no mechanism
    /// has tasks.
    pub(crate) readers: Vec<String>,
    /// Known only in a run for one reader or for nobody.
    pub(crate) overwrite: Option<Overwrite>,
    /// What stopped the run, if anything did.
    pub(crate) cause: Option<String>,
    /// Empty unless the run was to be explained.
    pub(crate) steps: Vec<ReplayStep>,
}

/// How an error has spread through one mode's run.
#[derive(Clone, Default)]
pub(crate) struct FaultTrace {
    pub(crate) outcome: Outcome,
    /// Present if a safety mechanism has ended the run.
    pub(crate) detection: Option<Detection>,
    /// The first time at which each task read or wrote wrong data in each object, in order of time.
    pub(crate) uses: IndexMap<ObjectUse, Time, FxBuildHasher>,
    /// Why the run stopped, if a model or a deadline stopped it.
    pub(crate) cause: Option<String>,
    /// For a task that runs alone: the objects that it left wrong for a reader.
    pub(crate) corrupted: IndexSet<usize, FxBuildHasher>,
    /// And what each other task would have misread of each of them.
    pub(crate) passed_on: IndexMap<(TaskId, usize), Misreads, FxBuildHasher>,
}
