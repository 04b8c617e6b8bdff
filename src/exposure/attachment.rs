//! What is known of a run in another simulator, beyond its accesses.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::spec::workload::Mode;
use crate::spec::{Facts, Platform};
use crate::trace::audit::{GapCause, StreamGap};
use crate::units::Duration;

/// The field names are those of the ledger's stored format.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Attachment {
    pub(crate) ending: ProgramExit,
    /// Memories that saw no traffic, or whose traffic may have bypassed us; each with the reason.
    pub(crate) unseen: Vec<(String, String)>,
    pub(crate) untracked: Vec<UntrackedSocket>,
    /// The memories for which the program asked for a DMI pointer, and was refused.
    pub(crate) dmi_refused: Vec<String>,
    /// Transactions that a tracked target answered with an error.
    pub(crate) failed: u64,
    /// How many other processes tried to report, and were ignored.
    pub(crate) rivals: u32,
    /// Markers of modes that the workload does not declare.
    pub(crate) ignored_modes: Vec<String>,
    /// Tasks whose `when` never held.
    pub(crate) unmet: Vec<String>,
    /// Tasks that a fetch started while a written value named another task, as happens to interrupt
    /// handlers.
    pub(crate) handlers: Vec<String>,
    /// How much of the run belongs to no mode.
    #[serde(rename = "modeless_ps")]
    pub(crate) modeless: Duration,
    #[serde(rename = "quantum_ps")]
    pub(crate) quantum: Duration,
    /// The share of all live time that lies in intervals shorter than the quantum.
    pub(crate) brief_share: f64,
    /// How much of the mode's window was left when the program ended.
    #[serde(rename = "missed_ps")]
    pub(crate) missed: Duration,
    /// The values that shaped it, to tell when it is out of date.
    pub(crate) facts: Facts,
    /// A hash of every access with its time and value, to tell whether two runs are the same. It is
    /// absent if the audit was off, since the values are then not known.
    #[serde(default)]
    pub(crate) traffic: Option<u64>,
    /// In a saved ledger, the words of the program's command, with a hash in place of each file.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) command: Option<Vec<String>>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) qemu: Option<QemuRun>,
}

/// How QEMU has run a program.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct QemuRun {
    pub(crate) version: String,
    /// The time of each instruction.
    #[serde(rename = "instruction_ps")]
    pub(crate) instruction: Duration,
    /// Whether any memory stands for a processor's registers.
    pub(crate) has_registers: bool,
    /// Whether we have ended the run, once every mode's window was over.
    pub(crate) was_stopped: bool,
}

impl Attachment {
    /// Whether the program failed or was stopped before the window's end. One that exits with
    /// status 0 counts as idle for the rest of the window, as a trace would.
    pub(crate) fn is_cut_short(&self) -> bool {
        self.missed > Duration::ZERO && self.ending != ProgramExit::Exited(0)
    }

    /// The gaps that the program's sockets and its end show, in its run of `mode`. A run that was
    /// interrupted counts only if the mode has a window, and that was over by then.
    pub(crate) fn gaps(&self, platform: &Platform, mode: &Mode) -> Vec<StreamGap> {
        let unseen = self.unseen.iter().filter_map(|(memory, reason)| {
            let span = platform.memories.get(memory)?.span;
            Some(StreamGap::new([span], GapCause::Sockets(reason.clone())))
        });
        let is_whole = mode.duration.or(mode.period).is_some() && self.missed == Duration::ZERO;
        let of_program = [
            self.ending.is_failure().then_some(GapCause::ProgramFailed),
            (self.ending == ProgramExit::Interrupted && !is_whole).then_some(GapCause::Interrupted),
            (self.rivals > 0).then_some(GapCause::FurtherPrograms(self.rivals)),
        ];
        unseen.chain(of_program.into_iter().flatten().map(StreamGap::everywhere)).collect()
    }
}

/// A target socket that belongs to no memory.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct UntrackedSocket {
    pub(crate) socket: String,
    pub(crate) interconnect: bool,
    /// Whether it had traffic, if that is known.
    pub(crate) busy: Option<bool>,
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum ProgramExit {
    /// With this status.
    Exited(i32),
    /// By this signal.
    Killed(i32),
    Interrupted,
}

impl ProgramExit {
    pub(crate) fn is_failure(self) -> bool {
        !matches!(self, Self::Exited(0) | Self::Interrupted)
    }
}

impl fmt::Display for ProgramExit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Exited(status) => write!(f, "exited with status {status}"),
            Self::Killed(signal) => write!(f, "was killed by signal {signal}"),
            Self::Interrupted => f.write_str("was interrupted"),
        }
    }
}
