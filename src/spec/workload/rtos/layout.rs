//! What a run has shown of a kernel: its threads, and the bytes that belong to each.
//!
//! A ledger stores this, so the names of the fields are those of its format.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct RtosLayout {
    /// Absent for the kernel that the workload describes.
    pub(crate) kernel: Option<String>,
    /// In the order in which they first ran.
    pub(crate) threads: Vec<RtosThread>,
    /// Each handler's first instruction, and its task.
    pub(crate) handlers: Vec<(u64, String)>,
    /// Stacks, control blocks and the heap's blocks. Of two that overlap, the first counts.
    pub(crate) objects: Vec<NamedBytes>,
    pub(crate) gaps: Vec<RtosGap>,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct RtosThread {
    pub(crate) control_block: u64,
    pub(crate) task: String,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct NamedBytes {
    pub(crate) name: String,
    pub(crate) base: u64,
    pub(crate) size: u64,
}

/// Something about a kernel that could not be established, and so has no name.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum RtosGap {
    /// It schedules several cores.
    SeveralCores,
    BigEndian,
    /// Nothing tells where its current-thread pointer is, or when the scheduler starts.
    NoPointer,
    /// That pointer was never seen to point to a thread.
    NoThreads,
    /// Nothing tells where a control block has its name.
    NoNames,
    /// Nothing tells where some thread's stack starts or ends.
    NoStacks,
    /// A control block does not have the layout that was assumed for it.
    OtherLayout,
    /// The headers of a heap's blocks do not add up to its size.
    NoBlocks,
    /// No fetch was seen, so no handler was either.
    NoFetches,
}

/// Where a workload's threads come from.
#[derive(Clone, Default)]
pub(crate) enum RtosNames {
    /// A run has yet to show them, if the program has a kernel.
    #[default]
    Unknown,
    /// Functions are the tasks in any case, as in a ledger that was recorded so.
    Unwanted,
    Known(Arc<RtosLayout>),
}

/// Adds the items that are not there yet.
fn extend<T: Clone + PartialEq>(all: &mut Vec<T>, others: &[T]) {
    for other in others {
        all.extend((!all.contains(other)).then(|| other.clone()));
    }
}

impl RtosLayout {
    /// Adds what another run of the same program has shown.
    pub(crate) fn merge(mut self, other: Self) -> Self {
        extend(&mut self.threads, &other.threads);
        extend(&mut self.handlers, &other.handlers);
        extend(&mut self.objects, &other.objects);
        extend(&mut self.gaps, &other.gaps);
        self
    }

    pub(crate) fn tasks(&self) -> impl Iterator<Item = &String> {
        let threads = self.threads.iter().map(|thread| &thread.task);
        threads.chain(self.handlers.iter().map(|(_, task)| task))
    }
}
