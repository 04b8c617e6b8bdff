//! A sparse map from page numbers to pages, for memories that are far larger than what a run
//! touches.
//!
//! Pages lie in one vector, in the order in which they were first used. A table finds those with
//! low numbers, which is nearly all of them, and a hash map finds the rest.

use std::ops::Range;

use rustc_hash::FxHashMap;

/// Log₂ of the bytes in a page.
pub(crate) const PAGE_SHIFT: u32 = 12;
/// Bytes in a page.
pub(crate) const PAGE_BYTES: usize = 1 << PAGE_SHIFT;

/// Page numbers below this are found by indexing, the rest by hashing.
const NEAR: u64 = 1 << 16;
const ABSENT: u32 = u32::MAX;

#[derive(Clone, Default)]
pub(crate) struct PageMap<T> {
    near: Vec<u32>,
    far: FxHashMap<u64, u32>,
    pages: Vec<T>,
}

impl<T: Default> PageMap<T> {
    #[inline(always)]
    fn slot(&self, number: u64) -> usize {
        match self.near.get(number as usize) {
            Some(&slot) if number < NEAR => slot as usize,
            _ => self.far_slot(number),
        }
    }

    #[inline(never)]
    fn far_slot(&self, number: u64) -> usize {
        self.far.get(&number).copied().unwrap_or(ABSENT) as usize
    }

    #[inline(always)]
    pub(crate) fn get(&self, number: u64) -> Option<&T> {
        self.pages.get(self.slot(number))
    }

    #[inline(always)]
    pub(crate) fn get_mut(&mut self, number: u64) -> Option<&mut T> {
        let slot = self.slot(number);
        self.pages.get_mut(slot)
    }

    /// The same as [`get_mut`](Self::get_mut) for a low number, and otherwise `None`.
    #[inline(always)]
    pub(crate) fn near_mut(&mut self, number: u64) -> Option<&mut T> {
        self.pages.get_mut(*self.near.get(usize::try_from(number).ok()?)? as usize)
    }

    /// The page with this number, made blank if it is new.
    #[inline]
    pub(crate) fn entry(&mut self, number: u64) -> &mut T {
        let mut slot = self.slot(number);
        if slot == ABSENT as usize {
            slot = self.insert(number);
        }
        &mut self.pages[slot]
    }

    #[cold]
    fn insert(&mut self, number: u64) -> usize {
        let slot = self.pages.len();
        self.pages.push(T::default());
        if number < NEAR {
            self.near.resize(self.near.len().max(number as usize + 1), ABSENT);
            self.near[number as usize] = slot as u32;
        } else {
            self.far.insert(number, slot as u32);
        }
        slot
    }

    pub(crate) fn pages_mut(&mut self) -> &mut [T] {
        &mut self.pages
    }

    /// The same as [`into_sorted`](Self::into_sorted), by reference.
    pub(crate) fn sorted(&self) -> impl Iterator<Item = (u64, &T)> {
        self.slots().into_iter().map(|(number, slot)| (number, &self.pages[slot as usize]))
    }

    fn slots(&self) -> Vec<(u64, u32)> {
        let near = (0..).zip(self.near.iter().copied()).filter(|&(_, slot)| slot != ABSENT);
        let mut slots: Vec<_> =
            near.chain(self.far.iter().map(|(&number, &slot)| (number, slot))).collect();
        slots.sort_unstable();
        slots
    }

    /// Every page with its number, in order of address.
    pub(crate) fn into_sorted(mut self) -> impl Iterator<Item = (u64, T)> {
        let slots = self.slots().into_iter();
        slots.map(move |(number, slot)| (number, std::mem::take(&mut self.pages[slot as usize])))
    }
}

/// Cuts `size` bytes from `offset` at page edges, as (page number, range within that page).
#[inline]
pub(crate) fn pages_of(offset: u64, size: usize) -> impl Iterator<Item = (u64, Range<usize>)> {
    let mut done = 0;
    std::iter::from_fn(move || {
        (done < size).then(|| {
            let at = offset + done as u64;
            let start = at as usize % PAGE_BYTES;
            let length = (PAGE_BYTES - start).min(size - done);
            done += length;
            (at >> PAGE_SHIFT, start..start + length)
        })
    })
}
