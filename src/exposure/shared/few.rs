//! The reads of a cell that up to four tasks have read.
//!
//! Each task has a slot, so a set of readers is a mask of four bits, and indexes a table of sums.
//! Nothing here branches on which task reads, or on the order of the reads. Both are as good as
//! random, and one misprediction costs as much as the whole access.

use bytemuck::{Pod, Zeroable};

use crate::exposure::readers::{ReaderSets, Readers};
use crate::trace::TaskId;

const SLOTS: usize = 4;
const SLOT_BITS: u32 = SLOTS.ilog2();

/// By mask of slots, the picoseconds during which an upset would have met exactly those readers.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(super) struct MaskSums(pub(super) [u64; 1 << SLOTS]);

/// The tasks that have ever read a cell.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(super) struct FewReaders {
    /// Each slot's last read, which may lie before the last write.
    last: [u64; SLOTS],
    /// Each slot's task plus 1. Free slots have 0, and come last.
    tasks: [u32; SLOTS],
    /// The slot of the cell's latest reader. The cell has that one's last read.
    latest: u64,
}

impl FewReaders {
    /// The slot of a task, which it takes if it has none yet. `None` if all are taken by others.
    #[inline(always)]
    pub(super) fn slot(&mut self, task: TaskId) -> Option<usize> {
        let fits = |slot: usize| (self.tasks[slot] == task.0 + 1) | (self.tasks[slot] == 0);
        let mask = (0..SLOTS).fold(0, |mask, slot| mask | u32::from(fits(slot)) << slot);
        let slot = mask.trailing_zeros() as usize;
        *self.tasks.get_mut(slot)? = task.0 + 1;
        Some(slot)
    }

    /// Stores the time of the latest reader's last read.
    #[inline(always)]
    pub(super) fn note_latest(&mut self, time: u64) {
        self.last[self.latest as usize % SLOTS] = time;
    }

    #[inline(always)]
    pub(super) fn set_latest(&mut self, slot: usize) {
        self.latest = slot as u64;
    }

    /// The pieces of the lifetime since `written`, latest first, as masks with their lengths. A task
    /// that has not read in it adds a piece of no length. Times are below 2⁶².
    #[inline(always)]
    pub(super) fn cut(&self, written: u64) -> [(usize, u64); SLOTS] {
        let mut reads: [u64; SLOTS] = std::array::from_fn(|slot| {
            self.last[slot].saturating_sub(written) << SLOT_BITS | slot as u64
        });
        // A sorting network.
        for (one, other) in [(0, 1), (2, 3), (0, 2), (1, 3), (1, 2)] {
            (reads[one], reads[other]) =
                (reads[one].max(reads[other]), reads[one].min(reads[other]));
        }
        let mut mask = 0;
        std::array::from_fn(|rank| {
            mask |= 1 << (reads[rank] as usize % SLOTS);
            let start = reads.get(rank + 1).map_or(0, |read| read >> SLOT_BITS);
            (mask % (1 << SLOTS), (reads[rank] >> SLOT_BITS) - start)
        })
    }

    /// Each task with its last read.
    pub(super) fn reads(&self) -> impl Iterator<Item = (TaskId, u64)> {
        let slots = self.tasks.into_iter().zip(self.last);
        slots.map_while(|(task, last)| Some((TaskId(task.checked_sub(1)?), last)))
    }

    /// The tasks in a mask of slots.
    pub(super) fn set(&self, mask: usize, sets: &mut ReaderSets) -> Readers {
        let tasks = self.reads().enumerate().filter(|(slot, _)| mask >> slot & 1 != 0);
        tasks.fold(Readers::NONE, |set, (_, (task, _))| sets.with(set, task))
    }
}
