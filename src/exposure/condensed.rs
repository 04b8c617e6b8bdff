//! What a source hands over in place of accesses that are too many to pass one by one.
//!
//! The tracker keeps only sums for the lifetimes between a cell's first write and its last, and
//! only each task's last read within a lifetime. So a source may leave out every other read, and
//! add up whole lifetimes that have a single reader. The lifetimes come out exactly the same.

use crate::trace::{Access, AccessCounts, TaskId};
use crate::units::Duration;

/// Whole lifetimes of some bytes, which at most one task has read. They lie after a write that the
/// tracker has been given, and before one that it will be given.
#[derive(Clone, Copy)]
pub(crate) struct LifetimeSum {
    /// The bytes and the reader. Its time is that of the last of those lifetimes, or later.
    pub(crate) access: Access,
    pub(crate) live: Duration,
    /// Whether any of them has a read, and whether any has none.
    pub(crate) has_read: bool,
    pub(crate) has_unread: bool,
}

/// All of it lies between the same two marks of the tracker's occupancy. Accesses to the same bytes
/// are in order of time.
#[derive(Default)]
pub(crate) struct CondensedAccesses {
    pub(crate) accesses: Vec<Access>,
    pub(crate) sums: Vec<LifetimeSum>,
    /// The accesses for which both stand.
    pub(crate) counts: AccessCounts,
}

/// By task: its last job, and how many it has had.
#[derive(Default)]
pub(crate) struct JobTally(Vec<(Option<u32>, u64)>);

impl JobTally {
    /// Notes that a job makes an access.
    #[inline(always)]
    pub(crate) fn note(&mut self, TaskId(task): TaskId, job: u32) {
        if task as usize >= self.0.len() {
            self.0.resize(task as usize + 1, (None, 0));
        }
        let (last, count) = &mut self.0[task as usize];
        if *last != Some(job) {
            (*last, *count) = (Some(job), *count + 1);
        }
    }

    /// By task, with no end.
    pub(super) fn counts(&self) -> impl Iterator<Item = u64> {
        self.0.iter().map(|jobs| jobs.1).chain(std::iter::repeat(0))
    }
}
