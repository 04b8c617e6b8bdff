//! The findings of fault injection.

use std::time::Duration as WallTime;

use crate::source::fault::{Comparand, LogMismatch, Persistence, RunEnd};
use crate::units::{Duration, Fit};

/// An assumption of a campaign, or a warning about its result.
#[derive(Clone, PartialEq)]
pub(crate) enum CampaignFinding {
    /// Each strike flips one cell, whatever the platform says of strikes.
    SingleFlips,
    /// The faults outlive writes, and have no rate of their own.
    LastingFaults(Persistence),
    /// When one target's runs end, with the horizon of each of its modes by name.
    RunEnd { end: RunEnd, horizons: Vec<(String, Duration)>, seed: u64 },
    /// These tasks compute nothing, so their outcomes are drawn.
    Annotations { tasks: Vec<String> },
    /// Small errors pass in these objects, and in no others.
    Criterion { tolerant: Vec<String> },
    /// What an attached program's runs are judged by, and the user's limit on their time.
    Comparands { comparands: Vec<Comparand>, timeout: Option<WallTime> },
    /// The runs were made in worker processes, with the user's limit on their time.
    Workers { timeout: Option<WallTime> },
    /// How a beam test becomes a rate: the reference flux, and the platform's multiple of it.
    Beam { flux: f64, environment: f64 },
    /// The campaign stopped before its interval was within the margin.
    MarginMissed { runs: u64 },
    /// This rate of faults had done no harm yet when their runs ended.
    Unread(Fit),
    /// The prediction has effects of several faults, which no run has.
    OneFaultPerRun,
    /// The result comes from a log, whose runs this release would not repeat.
    OutdatedLog { version: String, mismatch: LogMismatch },
    /// The workload states these `task.reads.object` entries, which override measured ones.
    StatedProbabilities { entries: Vec<String> },
}

impl CampaignFinding {
    /// The `kind` field in JSON.
    pub(super) fn kind(&self) -> &'static str {
        match self {
            Self::SingleFlips | Self::LastingFaults(_) => "faults",
            Self::RunEnd { .. } => "horizon",
            Self::Annotations { .. } => "annotations",
            Self::Criterion { .. } => "criterion",
            Self::Comparands { .. } => "judge",
            Self::Workers { .. } => "run_timeout",
            Self::Beam { .. } => "beam",
            Self::MarginMissed { .. } => "margin",
            Self::Unread(_) => "unread",
            Self::OneFaultPerRun => "one_fault",
            Self::OutdatedLog { .. } => "outdated_log",
            Self::StatedProbabilities { .. } => "stated",
        }
    }
}
