//! The cells that an access reaches: in the caches' arrays, and in the memory behind them.
//!
//! All strikes on a cell between two such accesses give the same run, so they cut time into the
//! intervals of a campaign. An entry of a tag array counts as read whenever a strike on it could
//! make a difference.

use std::ops::Range;

use super::{Cache, CacheObserver, Lookup, Slot};
use crate::spec::Platform;

/// An access to a cached memory, or to an array of a cache.
#[derive(Clone, Copy)]
pub(crate) struct CellAccess {
    pub(crate) memory: u16,
    pub(crate) offset: u64,
    pub(crate) size: u32,
    pub(crate) writes: bool,
}

/// Hands each [`CellAccess`] to the function `report`.
pub(crate) struct CellReporter<'a, F> {
    pub(crate) platform: &'a Platform,
    pub(crate) report: F,
}

impl<F: FnMut(CellAccess)> CellReporter<'_, F> {
    fn reach(&mut self, at: Option<Slot>, bytes: Range<u64>, writes: bool) {
        let Some((memory, offset)) = self.platform.memory_at(bytes.start) else { return };
        // The last line of a memory may reach beyond it.
        let size =
            (bytes.end - bytes.start).min(self.platform.memories[memory].span.size() - offset);
        let (memory, offset) = match at.map(|slot| &self.platform.caches[slot.cache]) {
            Some(cache) => (cache.data, cache.offset_of(bytes.start)),
            None => (memory, offset),
        };
        (self.report)(CellAccess { memory: memory as u16, offset, size: size as u32, writes });
    }

    /// Reads the entries that are compared with an address, or all of them. Unless it `replaces` a
    /// line, one flip in an entry with no code matters only if it makes or breaks a match.
    fn compare(&mut self, number: usize, cache: &Cache, address: Option<u64>, replaces: bool) {
        let memory = self.platform.caches[number].tags;
        let tags = &self.platform.memories[memory];
        let reads_all = replaces || tags.protection.code.is_some() || !tags.strikes.are_single();
        for slot in address.map_or(0..cache.lines.len(), |address| cache.set_of(address)) {
            let difference = |address| cache.line_of(address).start ^ cache.lines[slot].address;
            if reads_all || address.is_none_or(|address| difference(address).count_ones() <= 1) {
                let (offset, size) = (slot as u64 * u64::from(tags.word_bytes), tags.word_bytes);
                (self.report)(CellAccess { memory: memory as u16, offset, size, writes: false });
            }
        }
    }
}

impl<F: FnMut(CellAccess)> CacheObserver for CellReporter<'_, F> {
    fn look_up(&mut self, number: usize, cache: &Cache, lookup: Lookup) {
        self.compare(number, cache, Some(lookup.address), lookup.hit.is_none());
    }

    fn search(&mut self, number: usize, cache: &Cache, address: Option<u64>) {
        self.compare(number, cache, address, false);
    }

    fn read(&mut self, at: Option<Slot>, bytes: Range<u64>) {
        self.reach(at, bytes, false);
    }

    fn write(&mut self, at: Option<Slot>, bytes: Range<u64>) {
        self.reach(at, bytes, true);
    }

    fn fill(&mut self, from: Option<Slot>, to: Slot, bytes: Range<u64>) {
        self.reach(from, bytes.clone(), false);
        self.reach(Some(to), bytes, true);
    }

    fn write_back(&mut self, from: Slot, to: Option<Slot>, bytes: Range<u64>) {
        self.reach(Some(from), bytes.clone(), false);
        self.reach(to, bytes, true);
    }
}
