//! The cells of every dense page, in one array.

use super::cell::TrackedCell;
use super::mapped::MappedArray;
use crate::page_map::{PAGE_BYTES, PAGE_SHIFT};

#[derive(Default)]
pub(super) struct Arena {
    cells: MappedArray<TrackedCell>,
    /// By cell size, the blocks that a split has left over.
    spare: [Vec<usize>; PAGE_SHIFT as usize + 1],
    /// Counts the blocks that were given back. When it changes, an index that was looked up earlier
    /// may be stale.
    pub(super) releases: u64,
}

impl Arena {
    /// The number of cells that have been handed out.
    #[inline(always)]
    pub(super) fn used(&self) -> usize {
        self.cells.used()
    }

    #[inline(always)]
    pub(super) fn cells(&self) -> &[TrackedCell] {
        self.cells.items()
    }

    #[inline(always)]
    pub(super) fn cells_mut(&mut self) -> &mut [TrackedCell] {
        self.cells.items_mut()
    }

    /// The index of the first of a page's worth of blank cells, each of `2^shift` bytes.
    pub(super) fn block(&mut self, shift: u32) -> usize {
        let count = PAGE_BYTES >> shift;
        let Some(first) = self.spare[shift as usize].pop() else { return self.cells.extend(count) };
        self.cells_mut()[first..][..count].fill(TrackedCell::default());
        first
    }

    pub(super) fn release(&mut self, first: usize, shift: u32) {
        self.spare[shift as usize].push(first);
        self.releases += 1;
    }
}
