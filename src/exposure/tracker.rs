//! The lifetime tracker, which follows every byte in memory that grows with the bytes touched and
//! not with time.
//!
//! Bytes that are always accessed together share one cell, and cells are kept by page. This is the
//! hottest loop of the program, and it is bound by cache misses. So a table like a TLB finds an
//! access's cell without a search, and each cell is prefetched some accesses before it is needed.
//! An access that is not to exactly one known cell takes a slower path through its page. While the
//! cells are few enough to stay in the cache, a shorter loop does without prefetching, and so does
//! a third for accesses to one cell after another.

#[cfg(test)]
mod tests;

use std::ops::Range;

use super::arena::Arena;
use super::cell::{CellAccess, CellStore, TrackedCell};
use super::condensed::LifetimeSum;
use super::lifetimes::{HistoryRun, HistoryWriter, Lifetimes};
use super::occupancy::HalfOccupancies;
use super::page::CellPage;
use super::prefetch::prefetch;
use crate::page_map::{PAGE_BYTES, PAGE_SHIFT, PageMap, pages_of};
use crate::trace::{Access, AccessKind, MemoryId, Sink, Window};
use crate::units::{Duration, Time};

/// Enough for 64 MiB of consecutive pages.
const TLB_ENTRIES: usize = 1 << 14;
/// A cell is looked up and fetched this many accesses before it is needed.
const AHEAD: usize = 32;
/// Up to this many cells need no prefetching.
const CACHED_CELLS: usize = 1 << 15;
/// A stream of fewer accesses saves nothing.
const SHORT_STREAM: usize = 16;
/// Fewer shared cells than this stay in the cache by themselves.
const CACHED_SHARED_CELLS: usize = 1 << 12;

/// In place of a cell's index: the access is not to exactly one cell of a dense page.
const ELSEWHERE: usize = usize::MAX;

/// Where a dense page's cells are, as in a translation look-aside buffer.
#[derive(Clone, Copy, Default)]
#[repr(align(32))]
struct TlbEntry {
    /// The page's offset, and the bits of a cell's offset that must equal it.
    page: u64,
    mask: u64,
    /// Added to an offset in cells, gives an index in the arena.
    bias: usize,
    /// The bytes in a cell, and their log₂. No access has 0 bytes, so a blank entry fits none.
    bytes: u32,
    shift: u16,
    memory: u16,
}

impl TlbEntry {
    fn new(memory: MemoryId, number: u64, first_cell: usize, shift: u32) -> Self {
        let page = number << PAGE_SHIFT;
        Self {
            page,
            mask: !0 << PAGE_SHIFT | ((1 << shift) - 1),
            bias: first_cell.wrapping_sub((page >> shift) as usize),
            bytes: 1 << shift,
            shift: shift as u16,
            memory: memory.0,
        }
    }

    #[inline(always)]
    fn slot(memory: MemoryId, page: u64) -> usize {
        (page as usize ^ usize::from(memory.0) << 8) % TLB_ENTRIES
    }

    #[inline(always)]
    fn of<'a>(tlb: &'a Tlb, access: &Access) -> &'a Self {
        &tlb[Self::slot(access.memory, access.offset >> PAGE_SHIFT)]
    }

    /// The cell at which an access starts, if that is on this page.
    #[inline(always)]
    fn first_cell(&self, access: &Access) -> Option<usize> {
        let starts_here = access.offset & self.mask == self.page && access.memory.0 == self.memory;
        starts_here.then(|| self.bias.wrapping_add((access.offset >> self.shift) as usize))
    }

    /// The cells that are exactly the bytes of an access, if this page has them.
    #[inline(always)]
    fn cells(&self, access: &Access) -> Option<Range<usize>> {
        let room = (PAGE_BYTES as u64 - access.offset % PAGE_BYTES as u64) as u32;
        let fits = access.size & self.bytes.wrapping_sub(1) == 0 && access.size <= room;
        let first = self.first_cell(access).filter(|_| fits)?;
        Some(first..first + (access.size >> self.shift) as usize)
    }
}

type Tlb = [TlbEntry; TLB_ENTRIES];

/// Finds an access's one cell, and starts fetching it.
#[inline(always)]
fn locate(tlb: &Tlb, cells: &[TrackedCell], access: &Access) -> usize {
    let entry = TlbEntry::of(tlb, access);
    let Some(first) = entry.first_cell(access) else { return ELSEWHERE };
    prefetch(cells.as_ptr().wrapping_add(first));
    if access.size == entry.bytes { first } else { ELSEWHERE }
}

/// Applies the first access, which is `touch`, to the first cell. Goes on while the next access is
/// the same for the next cell, and returns how many it has applied.
#[inline(always)]
fn touch_stream(
    accesses: &[Access],
    cells: &mut [TrackedCell],
    store: &mut CellStore,
    touch: CellAccess,
) -> usize {
    let Access { mut offset, size, task, memory, kind, .. } = accesses[0];
    let (mark, mut live, mut count) = (store.occupancy.mark, 0, 0);
    for (access, cell) in accesses.iter().zip(cells) {
        if (access.offset, access.size, access.task, access.memory, access.kind)
            != (offset, size, task, memory, kind)
        {
            break;
        }
        match cell.try_touch(touch.at(access.time), mark) {
            Some(time) => live += u128::from(time),
            None => cell.touch_slowly(access, size.into(), store),
        }
        (offset, count) = (offset.wrapping_add(size.into()), count + 1);
    }
    store.occupancy.live += live * u128::from(size);
    count
}

pub(crate) struct LifetimeTracker {
    memories: Vec<PageMap<CellPage>>,
    tlb: Box<Tlb>,
    arena: Arena,
    store: CellStore,
}

impl LifetimeTracker {
    /// For a run of this `length`, if that is known.
    pub(crate) fn new(memories: usize, length: Option<Duration>) -> Self {
        let tlb = vec![TlbEntry::default(); TLB_ENTRIES].try_into();
        Self {
            memories: std::iter::repeat_with(PageMap::default).take(memories).collect(),
            tlb: tlb.unwrap_or_else(|_| unreachable!("it has that length")),
            arena: Arena::default(),
            store: CellStore::new(length.map(Duration::as_ps)),
        }
    }

    /// Applies accesses that lie between two of the occupancy's marks.
    fn touch_all(&mut self, mut accesses: &[Access]) {
        accesses = self.touch_streams(accesses);
        while self.arena.used() <= CACHED_CELLS {
            let [access, rest @ ..] = self.touch_cached(accesses) else { return };
            self.touch_elsewhere(access);
            accesses = rest;
        }
        let mut places = [ELSEWHERE; AHEAD];
        let (mut done, mut located_at) = (0, None);
        while done < accesses.len() {
            // A split moves cells, so what was located before it is stale.
            if located_at.replace(self.arena.releases) != Some(self.arena.releases) {
                for (index, access) in accesses.iter().enumerate().skip(done).take(AHEAD) {
                    places[index % AHEAD] = locate(&self.tlb, self.arena.cells(), access);
                }
            }
            done = match self.store.shared.len() > CACHED_SHARED_CELLS {
                true => self.touch_located_shared(accesses, done, &mut places),
                false => self.touch_located(accesses, done, &mut places),
            };
            if let Some(access) = accesses.get(done) {
                self.touch_elsewhere(access);
                done += 1;
            }
        }
    }

    /// Applies accesses while most of them continue a stream, and returns the rest. In a stream,
    /// one task reads or writes one cell after another. That needs no look-up and no prefetching.
    #[inline(never)]
    fn touch_streams<'a>(&mut self, mut accesses: &'a [Access]) -> &'a [Access] {
        let (tlb, cells, store) = (&*self.tlb, self.arena.cells_mut(), &mut self.store);
        let mut short_streams = 0;
        while let [first, ..] = accesses
            && short_streams < 2
            && let entry = TlbEntry::of(tlb, first)
            && let Some(start) = entry.first_cell(first).filter(|_| first.size == entry.bytes)
        {
            let in_page = (PAGE_BYTES - first.offset as usize % PAGE_BYTES) >> entry.shift;
            let cells = &mut cells[start..][..in_page];
            let count = match first.kind {
                AccessKind::Load => break,
                AccessKind::Write => touch_stream(accesses, cells, store, CellAccess::write(first)),
                _ => touch_stream(accesses, cells, store, CellAccess::read(first)),
            };
            short_streams = if count < SHORT_STREAM { short_streams + 1 } else { 0 };
            accesses = &accesses[count..];
        }
        accesses
    }

    /// Applies accesses, and returns the rest from the first that is not to whole cells of a known
    /// page.
    #[inline(never)]
    fn touch_cached<'a>(&mut self, mut accesses: &'a [Access]) -> &'a [Access] {
        let (tlb, cells, store) = (&*self.tlb, self.arena.cells_mut(), &mut self.store);
        let (mark, mut live) = (store.occupancy.mark, 0);
        while let [access, rest @ ..] = accesses {
            let entry = TlbEntry::of(tlb, access);
            let Some(first) = entry.first_cell(access) else { break };
            let mut touch = |cell: &mut TrackedCell, touch| match cell.try_touch(touch, mark) {
                Some(time) => live += u128::from(time) * u128::from(entry.bytes),
                None => cell.touch_slowly(access, entry.bytes.into(), store),
            };
            if access.size == entry.bytes && !access.kind.writes() {
                touch(&mut cells[first], CellAccess::read(access));
            } else if access.size == entry.bytes {
                touch(&mut cells[first], CellAccess::new(access));
            } else {
                let Some(own) = entry.cells(access) else { break };
                match access.kind.writes() {
                    true => cells[own].iter_mut().for_each(|it| touch(it, CellAccess::new(access))),
                    false => {
                        cells[own].iter_mut().for_each(|it| touch(it, CellAccess::read(access)))
                    }
                }
            }
            accesses = rest;
        }
        store.occupancy.live += live;
        accesses
    }

    /// Applies accesses from `done` on, and returns the index of the first that is not to one
    /// located cell. `places` is a ring, which holds the cells of the next accesses.
    #[inline(never)]
    fn touch_located(
        &mut self,
        accesses: &[Access],
        mut done: usize,
        places: &mut [usize; AHEAD],
    ) -> usize {
        let (tlb, cells, store) = (&*self.tlb, self.arena.cells_mut(), &mut self.store);
        let (mark, mut live) = (store.occupancy.mark, 0);
        while let Some(access) = accesses.get(done) {
            let place = places[done % AHEAD];
            if let Some(later) = accesses.get(done + AHEAD) {
                places[done % AHEAD] = locate(tlb, cells, later);
            }
            let Some(cell) = cells.get_mut(place) else { break };
            match cell.try_touch(CellAccess::new(access), mark) {
                Some(time) => live += u128::from(time) * u128::from(access.size),
                None => cell.touch_slowly(access, access.size.into(), store),
            }
            done += 1;
        }
        store.occupancy.live += live;
        done
    }

    /// The same where many cells are shared. A cell's shared part is fetched once the cell is here.
    #[inline(never)]
    fn touch_located_shared(
        &mut self,
        accesses: &[Access],
        mut done: usize,
        places: &mut [usize; AHEAD],
    ) -> usize {
        let (tlb, cells, store) = (&*self.tlb, self.arena.cells_mut(), &mut self.store);
        let (mark, mut live, mut shared) = (store.occupancy.mark, 0, store.shared.of_few());
        while let Some(access) = accesses.get(done) {
            let place = places[done % AHEAD];
            if let Some(later) = accesses.get(done + AHEAD) {
                places[done % AHEAD] = locate(tlb, cells, later);
            }
            let soon = done + AHEAD / 2;
            if let Some((later, cell)) = accesses.get(soon).zip(cells.get(places[soon % AHEAD])) {
                shared.prefetch(cell.shared_part(), later.kind.writes());
            }
            if shared.has_many(CACHED_SHARED_CELLS) {
                for (depth, ahead) in [(0, AHEAD / 4), (1, AHEAD / 8)] {
                    let cell = cells.get(places[(done + ahead) % AHEAD]);
                    cell.inspect(|cell| shared.prefetch_many(cell.shared_part(), depth));
                }
            }
            let Some(cell) = cells.get_mut(place) else { break };
            let time = cell.try_touch_shared(access, mark, &mut shared);
            match time.or_else(|| cell.try_touch(CellAccess::new(access), mark)) {
                Some(time) => live += u128::from(time) * u128::from(access.size),
                None => {
                    cell.touch_slowly(access, access.size.into(), store);
                    shared = store.shared.of_few();
                }
            }
            done += 1;
        }
        store.occupancy.live += live;
        done
    }

    fn touch_elsewhere(&mut self, access: &Access) {
        let entry = *TlbEntry::of(&self.tlb, access);
        if let Some(cells) = entry.cells(access) {
            let cells = self.arena.cells_mut()[cells].iter_mut();
            return cells.for_each(|cell| cell.touch(access, entry.bytes.into(), &mut self.store));
        }
        self.touch_pages(access, |cell, bytes, store| cell.touch(access, bytes, store));
    }

    /// Adds lifetimes that lie before the next mark.
    pub(super) fn add_sum(&mut self, sum: &LifetimeSum) {
        while self.store.occupancy.next_mark() < sum.access.time.as_ps() {
            self.store.occupancy.pass_mark();
        }
        self.touch_pages(&sum.access, |cell, bytes, store| cell.add_sum(sum, bytes, store));
    }

    /// The first of the occupancy's marks from some time on.
    pub(super) fn mark_from(&self, time: Time) -> Time {
        Time::from_ps(self.store.occupancy.mark_from(time.as_ps()))
    }

    #[inline(always)]
    fn touch_pages(
        &mut self,
        access: &Access,
        change: impl Fn(&mut TrackedCell, u64, &mut CellStore),
    ) {
        let (memory, pages) = (access.memory, &mut self.memories[usize::from(access.memory.0)]);
        for (number, bytes) in pages_of(access.offset, access.size as usize) {
            let page = pages.entry(number);
            page.touch(bytes, &mut self.arena, &mut self.store, &change);
            let entry =
                page.first_cell().map(|first| TlbEntry::new(memory, number, first, page.shift));
            self.tlb[TlbEntry::slot(memory, number)] = entry.unwrap_or_default();
        }
    }

    /// Ends the run. No access may be later than the window's end.
    pub(crate) fn finish(mut self, window: Window) -> (Lifetimes, HalfOccupancies) {
        let end = window.length.as_ps();
        while self.store.occupancy.next_mark() < end {
            self.store.occupancy.pass_mark();
        }
        let mut run = HistoryRun::default();
        let mut memories = Vec::new();
        for pages in self.memories {
            let mut writer = HistoryWriter::default();
            for (number, page) in pages.into_sorted() {
                for depth in [0, 1] {
                    page.touched(&self.arena)
                        .for_each(|(_, cell)| cell.prefetch_opening(&self.store, depth));
                }
                for (offset, cell) in page.touched(&self.arena) {
                    (run.offset, run.size) =
                        ((number << PAGE_SHIFT) + offset as u64, 1 << page.shift);
                    cell.close(&mut run, window.wraps.then_some(end), &mut self.store);
                    writer.push(&run);
                }
            }
            memories.push(writer.finish());
        }
        let lifetimes = Lifetimes { sets: self.store.sets, memories, copies: Vec::new() };
        (lifetimes, self.store.occupancy.halves(end))
    }
}

impl Sink for LifetimeTracker {
    fn accept(&mut self, mut accesses: &[Access]) {
        while let [first, ..] = accesses {
            let mark = self.store.occupancy.next_mark();
            if first.time.as_ps() > mark {
                self.store.occupancy.pass_mark();
                continue;
            }
            let (before, after) =
                accesses.split_at(accesses.partition_point(|one| one.time.as_ps() <= mark));
            self.touch_all(before);
            accesses = after;
        }
    }
}
