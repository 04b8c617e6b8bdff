//! The cells of every dense page, in one mapping.
//!
//! A mapping, unlike a `Vec`, aligns the cells to cache lines, comes zeroed, and can ask for huge
//! pages. Scattered accesses are several times slower without those.

use std::alloc::{Layout, handle_alloc_error};

use memmap2::MmapMut;

use super::cell::TrackedCell;
use crate::page_map::{PAGE_BYTES, PAGE_SHIFT};

/// Smaller than a huge page, so that a small run does not pay for one.
const FIRST_BYTES: usize = 1 << 20;
/// Address space is cheap until it is touched, and copying is not.
const GROWTH: usize = 16;

pub(super) struct Arena {
    mapping: MmapMut,
    /// The cells that have been handed out.
    pub(super) used: usize,
    /// By cell size, the blocks that a split has left over.
    spare: [Vec<usize>; PAGE_SHIFT as usize + 1],
    /// Counts the blocks that were given back. When it changes, an index that was looked up earlier
    /// may be stale.
    pub(super) releases: u64,
}

/// Maps `bytes` or, failing that, the `least` that will do.
fn map(bytes: usize, least: usize) -> MmapMut {
    let mapping = MmapMut::map_anon(bytes).or_else(|_| MmapMut::map_anon(least));
    let mapping = mapping.unwrap_or_else(|_| handle_alloc_error(Layout::new::<TrackedCell>()));
    #[cfg(target_os = "linux")]
    let _ = mapping.advise(memmap2::Advice::HugePage);
    mapping
}

impl Default for Arena {
    fn default() -> Self {
        let mapping = map(FIRST_BYTES, FIRST_BYTES);
        Self { mapping, used: 0, spare: Default::default(), releases: 0 }
    }
}

impl Arena {
    #[inline(always)]
    pub(super) fn cells(&self) -> &[TrackedCell] {
        bytemuck::cast_slice(&self.mapping)
    }

    #[inline(always)]
    pub(super) fn cells_mut(&mut self) -> &mut [TrackedCell] {
        bytemuck::cast_slice_mut(&mut self.mapping)
    }

    /// The index of the first of a page's worth of blank cells, each of `2^shift` bytes.
    pub(super) fn block(&mut self, shift: u32) -> usize {
        let count = PAGE_BYTES >> shift;
        if let Some(first) = self.spare[shift as usize].pop() {
            self.cells_mut()[first..][..count].fill(TrackedCell::default());
            return first;
        }
        if self.used + count > self.cells().len() {
            let bytes = self.mapping.len();
            let old = std::mem::replace(&mut self.mapping, map(GROWTH * bytes, 2 * bytes));
            self.mapping[..bytes].copy_from_slice(&old);
        }
        self.used += count;
        self.used - count
    }

    pub(super) fn release(&mut self, first: usize, shift: u32) {
        self.spare[shift as usize].push(first);
        self.releases += 1;
    }
}
