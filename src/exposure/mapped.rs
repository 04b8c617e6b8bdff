//! A growing array in a mapping of its own.
//!
//! A mapping, unlike a `Vec`, aligns its items to cache lines, comes zeroed, and can ask for huge
//! pages. Scattered accesses are several times slower without those.

use std::alloc::{Layout, handle_alloc_error};
use std::marker::PhantomData;

use bytemuck::Pod;
use memmap2::MmapMut;

/// Smaller than a huge page, so that a small run does not pay for one.
const FIRST_BYTES: usize = 1 << 20;
/// Address space is cheap until it is touched, and copying is not.
const GROWTH: usize = 16;

/// The size of `T` is a power of two.
pub(super) struct MappedArray<T> {
    mapping: MmapMut,
    used: usize,
    item: PhantomData<T>,
}

impl<T: Pod> Default for MappedArray<T> {
    fn default() -> Self {
        Self { mapping: Self::map(FIRST_BYTES, FIRST_BYTES), used: 0, item: PhantomData }
    }
}

impl<T: Pod> MappedArray<T> {
    /// Maps `bytes` or, failing that, the `least` that will do.
    fn map(bytes: usize, least: usize) -> MmapMut {
        let mapping = MmapMut::map_anon(bytes).or_else(|_| MmapMut::map_anon(least));
        let mapping = mapping.unwrap_or_else(|_| handle_alloc_error(Layout::new::<T>()));
        #[cfg(target_os = "linux")]
        let _ = mapping.advise(memmap2::Advice::HugePage);
        mapping
    }

    /// The number of items that have been handed out.
    #[inline(always)]
    pub(super) fn used(&self) -> usize {
        self.used
    }

    /// Those items, and zeroed ones after them.
    #[inline(always)]
    pub(super) fn items(&self) -> &[T] {
        bytemuck::cast_slice(&self.mapping)
    }

    #[inline(always)]
    pub(super) fn items_mut(&mut self) -> &mut [T] {
        bytemuck::cast_slice_mut(&mut self.mapping)
    }

    /// Hands out `count` zeroed items, which take at most 1 MiB, and returns the first one's index.
    #[inline]
    pub(super) fn extend(&mut self, count: usize) -> usize {
        if self.used + count > self.items().len() {
            self.grow();
        }
        self.used += count;
        self.used - count
    }

    #[cold]
    fn grow(&mut self) {
        let bytes = self.mapping.len();
        let old = std::mem::replace(&mut self.mapping, Self::map(GROWTH * bytes, 2 * bytes));
        self.mapping[..bytes].copy_from_slice(&old);
    }
}
