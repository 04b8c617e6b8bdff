//! Builds and runs a mode from a platform and a workload, replays its trace, or records it from
//! another simulator.

mod attached;
mod build;
pub(crate) mod fault;
pub(crate) mod firmware;
mod platform;
pub(crate) mod task_graph;
#[cfg(test)]
mod tests;
mod trace;

use std::path::Path;

pub(crate) use attached::{AttachedRunner, Comparand, ListedTarget, attach, list_targets};
pub use build::Socket;
pub(crate) use build::{Initiator, System};
pub(crate) use task_graph::capture;
pub(crate) use task_graph::simulate;
pub(crate) use trace::{check_window, replay};

pub(crate) use self::platform::check_platform;
use crate::exposure::Recorder;
use crate::spec::Platform;
use crate::units::Duration;

/// What to keep of a run, beyond its lifetimes.
#[derive(Clone, Copy, Default)]
pub(crate) struct RecordOptions<'a> {
    /// Where to write its accesses.
    pub(crate) trace_out: Option<&'a Path>,
    /// Whether to record an atlas, for a report's map.
    pub(crate) pictured: bool,
    /// Whether to follow the code words of every scheme, and not only of those in use.
    pub(crate) every_scheme: bool,
    /// Further sizes of code word to follow, in every memory.
    pub(crate) word_bytes: &'a [u32],
}

impl RecordOptions<'_> {
    /// For a run of this `length`, if that is known.
    pub(crate) fn recorder(self, platform: &Platform, length: Option<Duration>) -> Recorder {
        let sizes = platform.memories.values().map(|memory| {
            let coded = memory.regions().into_iter().filter(|(_, one)| !one.is_none());
            let schemes = platform.schemes.values().filter(|_| self.every_scheme);
            let mut sizes: Vec<u32> = (coded.map(|(_, protection)| protection.word_bytes))
                .chain(schemes.map(|scheme| scheme.word_bytes.unwrap_or(memory.word_bytes)))
                .chain(self.word_bytes.iter().copied())
                .collect();
            sizes.sort_unstable();
            sizes.dedup();
            sizes
        });
        Recorder::new(&sizes.collect::<Vec<_>>(), length, self.pictured)
    }
}
