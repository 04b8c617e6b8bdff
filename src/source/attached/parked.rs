//! Notices a processor that stops when it is refused a DMI pointer.
//!
//! Some models cannot execute through a socket. They wait for ever or return, and the simulation
//! ends as if all were well. So after a refusal, the process that asked must be seen to go on.

use rustc_hash::FxHashMap;

use super::context::ContextTracker;
use super::ports::AccessPorts;
use crate::trace::audit::{GapCause, StreamGap};
use crate::units::Time;

/// Some processes ask after every access, and so after their last too. One that has gone on after
/// this many refusals is taken to be of that kind.
const MAX_REFUSALS: u32 = 8;

struct Refusal {
    source: u32,
    /// 0 if no thread has asked, but a method or a module's callback.
    process: u32,
    time: Time,
    /// Whether earlier accesses were made in that process.
    has_accessed: bool,
}

#[derive(Default)]
pub(super) struct ParkedProcesses {
    /// The refusals after which the process has not been seen to go on.
    awaited: Vec<Refusal>,
    /// How many refusals have been awaited, by process and source.
    counts: FxHashMap<(u32, u32), u32>,
    /// The last process whose access was held to `awaited` as it now is.
    compared: Option<u32>,
}

impl ParkedProcesses {
    pub(super) fn on_refusal(&mut self, source: u32, process: u32, time: Time, has_accessed: bool) {
        let count = self.counts.entry((process, source)).or_default();
        let is_same = |other: &Refusal| (other.process, other.source) == (process, source);
        if *count < MAX_REFUSALS && !self.awaited.iter().any(is_same) {
            // A method does not park, so only its first refusal counts.
            *count = if process == 0 { MAX_REFUSALS } else { *count + 1 };
            self.awaited.push(Refusal { source, process, time, has_accessed });
            self.compared = None;
        }
    }

    #[inline(always)]
    pub(super) fn awaits_any(&self) -> bool {
        !self.awaited.is_empty()
    }

    /// Behind a bus with a thread of its own, a processor's accesses are all made in that thread.
    #[inline(never)]
    pub(super) fn on_access(
        &mut self,
        process: u32,
        context: &ContextTracker<'_>,
        ports: &AccessPorts<'_>,
    ) {
        if self.compared.replace(process) != Some(process) {
            let is_bus = ports.is_in_interconnect(context.process_name(process));
            self.awaited.retain(|refusal| {
                ![0, process].contains(&refusal.process) && (refusal.has_accessed || !is_bus)
            });
        }
    }

    /// The program did not run as it would have, so every memory is in doubt.
    pub(super) fn gap(
        &self,
        context: &ContextTracker<'_>,
        ports: &AccessPorts<'_>,
    ) -> Option<StreamGap> {
        let refusal = self.awaited.first()?;
        Some(StreamGap::everywhere(GapCause::Parked {
            process: context.process_name(refusal.process).to_owned(),
            socket: ports.socket(refusal.source)?.to_owned(),
            time: refusal.time - Time::ZERO,
        }))
    }
}
