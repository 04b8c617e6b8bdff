//! The lifetimes of data that has copies in caches.
//!
//! A fill or a write-back is no use of the data. It copies a line, upsets included, and overwrites
//! what was there. An upset counts at the *place* where it struck, which is the memory or one of
//! the caches, and meets everyone who reads any copy of it.
//!
//! Addresses are followed in [`block`]s, each of which knows the upsets that are still under way
//! in it. The reads and writes of one copy are only summed up, in its [`CopyAccesses`]. The block
//! takes those sums when the copy is next copied, overwritten or dropped, or another task reads it.
//! So a hit seldom needs its block, and memory follows the bytes touched.
//!
//! The result has the form of any other [`Lifetimes`](super::Lifetimes), with each cache's data
//! array laid out by address. But its pieces need not fill the window: the rest is the time for
//! which the place had no copy.

mod accesses;
mod block;
mod tags;

use std::ops::Range;

use rustc_hash::FxHashMap;

use self::accesses::{CopyAccesses, MEMORY, Place};
use self::block::{Block, MAX_BLOCK_BYTES, Places, RunEnd};
pub(super) use self::tags::TagTracker;
use super::lifetimes::{HistoryRun, HistoryWriter, LivePiece, Phase};
use super::readers::{ReaderSets, Readers};
use crate::memory::{CacheHierarchy, Slot, cut_at};
use crate::spec::Platform;
use crate::trace::{TaskId, Window};
use crate::units::Duration;

/// Where a cache's copies lie in [`CopyTracker::copies`].
#[derive(Clone, Copy)]
struct CacheCopies {
    first: usize,
    line_bytes: u64,
}

pub(super) struct CopyTracker {
    /// Log₂ of the bytes in a block.
    shift: u32,
    /// By address, the number of each block that has been touched.
    numbers: FxHashMap<u64, u32>,
    blocks: Vec<Block>,
    caches: Vec<CacheCopies>,
    /// For each block of each cache's slots; and then from `in_memory` on, by block.
    copies: Vec<CopyAccesses>,
    in_memory: usize,
    sets: ReaderSets,
}

fn place_of(slot: Option<Slot>) -> Place {
    slot.map_or(MEMORY, |slot| slot.cache as Place + 1)
}

impl CopyTracker {
    /// For a window at whose start the caches are as in `start`.
    pub(super) fn new(start: &CacheHierarchy) -> Self {
        let lines = start.caches.iter().map(|cache| cache.line_bytes);
        let shift = lines.fold(MAX_BLOCK_BYTES, u64::min).trailing_zeros();
        let (mut caches, mut count) = (Vec::new(), 0);
        for cache in &start.caches {
            caches.push(CacheCopies { first: count, line_bytes: cache.line_bytes });
            count += cache.lines.len() * (cache.line_bytes >> shift) as usize;
        }
        let (numbers, blocks, sets) = Default::default();
        let copies = vec![CopyAccesses::default(); count];
        let mut tracker = Self { shift, numbers, blocks, caches, copies, in_memory: count, sets };
        for (slot, bytes) in held_lines(start) {
            for part in tracker.parts(bytes) {
                let (number, place) = (tracker.number(part.start), place_of(Some(slot)));
                let copy = tracker.copy(Some(slot), part.start);
                tracker.copies[copy].begin(number, place, 0);
                tracker.blocks[number as usize].note_initial_copy(place);
            }
        }
        tracker
    }

    #[inline(always)]
    fn parts(&self, bytes: Range<u64>) -> impl Iterator<Item = Range<u64>> + use<> {
        cut_at(bytes, 1 << self.shift)
    }

    /// Whether any of these addresses has been accessed, or has been in a cache.
    pub(super) fn is_touched(&self, bytes: Range<u64>) -> bool {
        self.parts(bytes)
            .any(|it| self.numbers.contains_key(&(it.start >> self.shift << self.shift)))
    }

    /// The number of the block that has an address.
    fn number(&mut self, address: u64) -> u32 {
        *self.numbers.entry(address >> self.shift << self.shift).or_insert_with(|| {
            let (number, mut copy) = (self.blocks.len() as u32, CopyAccesses::default());
            copy.begin(number, MEMORY, 0);
            self.copies.push(copy);
            self.blocks.push(Block::new(self.shift));
            number
        })
    }

    /// The position of a block's copy in a slot, or in memory.
    #[inline(always)]
    fn copy(&mut self, at: Option<Slot>, address: u64) -> usize {
        let Some(slot) = at else { return self.in_memory + self.number(address) as usize };
        let CacheCopies { first, line_bytes } = self.caches[slot.cache];
        first
            + ((slot.index as u64 * line_bytes + (address & (line_bytes - 1))) >> self.shift)
                as usize
    }

    /// Hands what has happened to a copy to its block, and returns the block's number.
    #[inline]
    fn catch_up(&mut self, copy: usize, now: u64) -> usize {
        let copy = &mut self.copies[copy];
        self.blocks[copy.block as usize].take(copy, now, &mut self.sets);
        copy.block as usize
    }

    /// A read by a task, or with none a write.
    #[inline(always)]
    pub(super) fn touch(
        &mut self,
        at: Option<Slot>,
        bytes: Range<u64>,
        by: Option<TaskId>,
        now: u64,
    ) {
        for part in self.parts(bytes) {
            let (copy, size) = (self.copy(at, part.start), (part.end - part.start) as u32);
            let offset = part.start as u32 & ((1 << self.shift) - 1);
            if !self.copies[copy].try_touch(offset, size, by, now) {
                self.touch_slowly(copy, offset..offset + size, by, now);
            }
        }
    }

    /// For a copy's first access, one by another reader, or one that is narrower than its cells.
    #[inline(never)]
    fn touch_slowly(&mut self, copy: usize, bytes: Range<u32>, by: Option<TaskId>, now: u64) {
        if self.copies[copy].is_touched() {
            self.catch_up(copy, now);
        }
        let copy = &mut self.copies[copy];
        let block = &mut self.blocks[copy.block as usize];
        block.narrow_cells((bytes.start | bytes.end).trailing_zeros());
        copy.make_cells(self.shift, block.cell_shift());
        let is_taken = copy.try_touch(bytes.start, bytes.end - bytes.start, by, now);
        debug_assert!(is_taken, "fresh cells of the right size take any access");
    }

    pub(super) fn fill(&mut self, from: Option<Slot>, to: Slot, bytes: Range<u64>, now: u64) {
        for part in self.parts(bytes) {
            let [source, target] = [from, Some(to)].map(|place| self.copy(place, part.start));
            let block = self.catch_up(source, now);
            self.copies[target].begin(block as u32, place_of(Some(to)), now);
            self.blocks[block].copy(place_of(from), place_of(Some(to)));
        }
    }

    pub(super) fn write_back(&mut self, from: Slot, to: Option<Slot>, bytes: Range<u64>, now: u64) {
        for part in self.parts(bytes) {
            let source = self.copy(Some(from), part.start);
            let block = self.catch_up(source, now);
            let target =
                if to.is_some() { self.copy(to, part.start) } else { self.in_memory + block };
            self.catch_up(target, now);
            self.blocks[block].copy(place_of(Some(from)), place_of(to));
        }
    }

    pub(super) fn evict(&mut self, at: Slot, bytes: Range<u64>, now: u64) {
        for part in self.parts(bytes) {
            let copy = self.copy(Some(at), part.start);
            let block = self.catch_up(copy, now);
            self.blocks[block].drop_copy(place_of(Some(at)));
        }
    }

    /// Ends the run, with the caches as in `end`, and adds each place's runs to its memory's writer.
    /// With `is_steady`, the window wraps onto caches that are as they were at its start.
    pub(super) fn finish(
        mut self,
        platform: &Platform,
        end: &CacheHierarchy,
        (window, is_steady): (Window, bool),
        sets: &mut ReaderSets,
        writers: &mut [HistoryWriter],
    ) {
        let now = window.length.as_ps();
        let stale = self.catch_up_all(platform, end, now);
        let renumbered = Vec::from_iter(self.sets.iter().map(|set| sets.of(set.iter().copied())));
        let mut blocks = Vec::from_iter(self.numbers);
        blocks.sort_unstable();
        let (mut held, mut run) = (vec![0; platform.caches.len()], HistoryRun::default());
        for (address, number) in blocks {
            let block = &self.blocks[number as usize];
            let mut memories = platform.addressed().values().enumerate();
            let found = memories.find(|(at, it)| {
                platform.is_cached(*at) && (it.span.base().0..it.span.end().0).contains(&address)
            });
            // The last line of a memory may reach beyond it.
            let Some((memory, spec)) = found.filter(|_| block.was_cached()) else { continue };
            let end = RunEnd { stale: stale[number as usize], is_steady, readers: &renumbered };
            let bytes = (spec.span.end().0 - address).min(1 << self.shift) as u32;
            for (place, time) in block.stays() {
                let (array, start) = match usize::from(place).checked_sub(1) {
                    Some(cache) => {
                        held[cache] += u128::from(time) * u128::from(bytes);
                        (platform.caches[cache].data, platform.caches[cache].offset_of(address))
                    }
                    None => (memory, address - spec.span.base().0),
                };
                for byte in (0..bytes).step_by(1 << block.cell_shift()) {
                    let size = (bytes - byte).min(1 << block.cell_shift());
                    (run.offset, run.size) = (start + u64::from(byte), size.into());
                    block.pieces(place, byte, &end, sets, &mut run.pieces);
                    writers[array].push(&run);
                }
            }
        }
        for (spec, held) in platform.caches.values().zip(held) {
            let empty = u128::from(spec.bytes()) * u128::from(now) - held;
            let offsets = spec.empty_start()..spec.empty_start() + spec.bytes();
            spread(empty, offsets).for_each(|run| writers[spec.data].push(&run));
        }
    }

    /// Returns, by block, the places whose copy a write-back is going to overwrite.
    fn catch_up_all(&mut self, platform: &Platform, end: &CacheHierarchy, now: u64) -> Vec<Places> {
        let mut stale = vec![0; self.blocks.len()];
        let may_discard = end.caches.iter().any(|cache| cache.counts.discarded > 0);
        for (slot, bytes) in held_lines(end) {
            let below = platform.levels_from(slot.cache).skip(1).map(|cache| 2 << cache);
            let below = below.fold(1 << MEMORY, |all, place| all | place);
            for part in self.parts(bytes) {
                let copy = self.copy(Some(slot), part.start);
                let block = self.catch_up(copy, now);
                stale[block] |= if slot.is_dirty && !may_discard { below } else { 0 };
            }
        }
        (self.in_memory..self.copies.len()).for_each(|copy| _ = self.catch_up(copy, now));
        stale
    }
}

/// Each slot that holds a line, with the line's addresses.
fn held_lines(caches: &CacheHierarchy) -> impl Iterator<Item = (Slot, Range<u64>)> {
    caches.caches.iter().enumerate().flat_map(move |(number, cache)| {
        let held = cache.lines.iter().enumerate().filter(|(_, line)| line.is_valid);
        held.map(move |(index, line)| (caches.slot(number, index), cache.line_of(line.address)))
    })
}

/// Runs that share some unread byte-time out among these bytes, with none lost to rounding.
fn spread(time: u128, offsets: Range<u64>) -> impl Iterator<Item = HistoryRun> {
    let bytes = u128::from(offsets.end - offsets.start);
    let (each, middle) = ((time / bytes) as u64, offsets.start + (time % bytes) as u64);
    let parts = [(offsets.start..middle, each + 1), (middle..offsets.end, each)].into_iter();
    parts.filter(|(offsets, each)| !offsets.is_empty() && *each > 0).map(|(offsets, each)| {
        let length = Duration::from_ps(each);
        let pieces = vec![LivePiece { phase: Phase::Middle, readers: Readers::NONE, length }];
        let (offset, size) = (offsets.start, offsets.end - offsets.start);
        HistoryRun { offset, size, pieces, ..HistoryRun::default() }
    })
}
