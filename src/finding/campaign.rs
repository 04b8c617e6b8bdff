//! The findings of fault injection.

use std::time::Duration as WallTime;

use crate::bridge::ForkObstacle;
use crate::source::fault::{Comparand, Outcome, Persistence, RunEnd};
use crate::units::{Duration, Fit};

findings! {
    /// An assumption of a campaign, or a warning about its result.
    enum CampaignFinding {
        /// Each strike flips one cell, whatever the platform says of strikes.
        SingleFlips = "faults",
        /// The faults outlive writes, and have no rate of their own.
        LastingFaults(Persistence) = "faults",
        /// When one target's runs end, with the horizon of each of its modes by name.
        RunEnds { end: RunEnd, horizons: Vec<(String, Duration)>, seed: u64 } = "horizon",
        /// These tasks compute nothing, so their outcomes are drawn.
        Annotations { tasks: Vec<String> } = "annotations",
        /// Small errors pass in these objects, and in no others.
        Criterion { tolerant: Vec<String> } = "criterion",
        /// What an attached program's runs are judged by, and the user's limit on their time.
        Comparands { comparands: Vec<Comparand>, timeout: Option<WallTime> } = "judge",
        /// An attached program's runs are not forked.
        FromReset(ForkObstacle) = "from_reset",
        /// A safety mechanism ends a run. These watchdogs have no kick.
        Mechanisms { unkicked: Vec<String> } = "detection",
        /// The runs were made in worker processes, with the user's limit on their time.
        Workers { timeout: Option<WallTime> } = "run_timeout",
        /// How a beam test becomes a rate: the reference flux, and the platform's multiple of it.
        Beam { flux: f64, environment: f64 } = "beam",
        /// An attached program has no output that its runs compare.
        NoOutput = "no_output",
        /// The campaign stopped before its interval was within the margin.
        MarginMissed { runs: u64 } = "margin",
        /// This rate of faults had done no harm yet when their runs ended.
        Unread(Fit) = "unread",
        /// These modes were struck before they had reached their steady state.
        Unsteady { modes: Vec<String> } = "unsteady",
        /// The prediction has effects of several faults, which no run has.
        OneFaultPerRun = "one_fault",
        /// The result comes from a log, whose runs this release would not repeat.
        OutdatedLog { version: String, mismatch: LogMismatch } = "outdated_log",
        /// An included file has the outcomes of so many origins, and the bound relies on them.
        MeasuredOrigins { file: String, origins: usize, runs: u64, confidence: f64 } = "measured",
        /// An included file was measured on another system.
        StaleMeasurement { file: String, has_same_graph: bool } = "stale_measurement",
        /// The workload states these `task.reads.object` entries, which override measured ones.
        StatedProbabilities { entries: Vec<String> } = "stated",
    }
}

/// Why the runs in a log no longer mean what they did.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum LogMismatch {
    /// They were drawn or judged by other rules.
    Rules,
    /// The golden runs now give other faults, or other rates for them.
    Faults,
    /// A run that was made again has another outcome.
    Outcome { run: u64, logged: Outcome, now: Outcome },
}

impl std::fmt::Display for LogMismatch {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match *self {
            Self::Rules => f.write_str("runs are now drawn or judged by other rules"),
            Self::Faults => f.write_str("the golden runs now give other faults or rates"),
            Self::Outcome { run, logged, now } => {
                write!(f, "run {run} was logged as {}, and is now {}", logged.name(), now.name())
            }
        }
    }
}
