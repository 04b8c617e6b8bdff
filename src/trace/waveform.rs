//! Waveforms of an RTL simulation, in which the signals of an SRAM's ports show its accesses.
//!
//! A format's reader gives its variables to a [`Catalogue`](catalogue::Catalogue), and then their
//! changes to a [`Sampler`](sampler::Sampler).

mod catalogue;
pub(super) mod fst;
mod sampler;
pub(super) mod vcd;

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::units::{Address, Duration};

/// The signals of one port of a synchronous SRAM.
#[derive(Clone)]
pub(crate) struct SramPort {
    pub(crate) clock: String,
    pub(crate) on_falling_edge: bool,
    pub(crate) enable: Option<ControlSignal>,
    /// Without it, a port that is enabled reads unless it writes.
    pub(crate) read: Option<ControlSignal>,
    pub(crate) write: Option<ControlSignal>,
    pub(crate) mask: Option<ControlSignal>,
    pub(crate) address: String,
    /// The address counts bytes, and not words.
    pub(crate) counts_bytes: bool,
    pub(crate) word_bytes: u32,
    /// Where address 0 lies.
    pub(crate) base: Address,
    /// The size of the memory, if the address must lie in it.
    pub(crate) size: Option<u64>,
    pub(crate) task: Option<String>,
    pub(crate) skips_unknown: bool,
}

#[derive(Clone)]
pub(crate) struct ControlSignal {
    /// `1` is always high.
    pub(crate) name: String,
    pub(crate) active_low: bool,
}

/// How a waveform was read.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Sampling {
    /// Each port in words.
    pub(crate) ports: Vec<String>,
    /// Clock edges that X or Z left in doubt, before a port's first access.
    pub(crate) unknown_at_start: u64,
    /// Those after it, which were skipped on request.
    pub(crate) unknown_later: u64,
    /// From the end of the warm-up to the start of the dump.
    #[serde(rename = "undumped_ps")]
    pub(crate) undumped: Duration,
}

impl fmt::Display for SramPort {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let edge = if self.on_falling_edge { "falling" } else { "rising" };
        write!(f, "before each {edge} edge of `{}`", self.clock)?;
        let Self { enable, read, write, mask, address, base, .. } = self;
        for (role, control) in
            [("enable", enable), ("read", read), ("write", write), ("mask", mask)]
        {
            if let Some(ControlSignal { name, active_low }) = control {
                write!(f, ", {role} if `{name}` is {}", if *active_low { "low" } else { "high" })?;
            }
        }
        let unit = if self.counts_bytes { "bytes of " } else { "" };
        write!(f, "; `{address}` counts {unit}{}-bit words from {base}", 8 * self.word_bytes)?;
        self.task.iter().try_for_each(|task| write!(f, ", for task `{task}`"))
    }
}
