//! All the caches of a platform, and the lines that move between them and the memory.
//!
//! An access enters at one cache, and its *path* is that cache and the levels below it. A level
//! does not have to include the one above. A miss writes its victim back first, and then fills.
//!
//! The caches are coherent. Before a write, every cache off its path writes the line back if it is
//! dirty, and drops it. Before a read that may go beyond its first cache, they only write it back.
//! That holds for other cores, for a cache of instructions, and for DMA that goes round the caches,
//! whether hardware does it or a driver. Its grain is the longest line.

use std::cmp::Reverse;
use std::ops::Range;

use super::cache::Cache;
use crate::spec::Platform;
use crate::spec::workload::{Maintenance, MaintenanceKind, MaintenanceTarget};

/// A slot of a cache, as it was before the event that names it.
#[derive(Clone, Copy)]
pub(crate) struct Slot {
    pub(crate) cache: usize,
    pub(crate) index: usize,
    pub(crate) is_dirty: bool,
}

/// Is told what happens in the caches. Where a slot is optional, `None` stands for the memory.
/// `bytes` are addresses.
#[allow(unused_variables, reason = "the names document the defaults' parameters")]
pub(crate) trait CacheObserver {
    /// A cache compares its tags with an address, and finds it in the slot `hit`.
    #[inline(always)]
    fn look_up(&mut self, number: usize, cache: &Cache, lookup: Lookup) {}

    /// A cache reads its tags with no lookup: for coherence, for maintenance or for the outside
    /// world. With no address, it reads them all.
    #[inline(always)]
    fn search(&mut self, number: usize, cache: &Cache, address: Option<u64>) {}

    /// The initiator reads some bytes.
    #[inline(always)]
    fn read(&mut self, at: Option<Slot>, bytes: Range<u64>) {}

    /// The initiator writes some bytes. One write may reach several levels.
    #[inline(always)]
    fn write(&mut self, at: Option<Slot>, bytes: Range<u64>) {}

    /// An empty slot gets a line.
    fn fill(&mut self, from: Option<Slot>, to: Slot, bytes: Range<u64>) {}

    /// A line is copied to a lower level. One write-back may reach several levels.
    fn write_back(&mut self, from: Slot, to: Option<Slot>, bytes: Range<u64>) {}

    /// A line becomes dirty, or stops being so.
    fn mark(&mut self, at: Slot, is_dirty: bool) {}

    /// A line that is not dirty leaves its slot.
    fn evict(&mut self, at: Slot, bytes: Range<u64>) {}
}

impl CacheObserver for () {}

/// Implements each method by `$body`, in which `$call!(OBSERVER)` passes the event on.
macro_rules! pass_events_on {
    ($this:ident, $call:ident, $body:block) => {
        pass_events_on!(@each $this, $call, $body,
            look_up(number: usize, cache: &Cache, lookup: Lookup)
            search(number: usize, cache: &Cache, address: Option<u64>)
            read(at: Option<Slot>, bytes: Range<u64>)
            write(at: Option<Slot>, bytes: Range<u64>)
            fill(from: Option<Slot>, to: Slot, bytes: Range<u64>)
            write_back(from: Slot, to: Option<Slot>, bytes: Range<u64>)
            mark(at: Slot, is_dirty: bool)
            evict(at: Slot, bytes: Range<u64>)
        );
    };
    (@each $this:ident, $call:ident, $body:block, $($event:ident($($name:ident: $type:ty),*))*) => {
        $(#[inline(always)]
        fn $event(&mut $this, $($name: $type),*) {
            macro_rules! $call {
                ($to:expr) => { $to.$event($(ToOwned::to_owned(&$name)),*) };
            }
            $body
        })*
    };
}

impl<A: CacheObserver, B: CacheObserver> CacheObserver for (A, B) {
    pass_events_on!(self, tell, {
        tell!(self.0);
        tell!(self.1);
    });
}

impl<O: CacheObserver> CacheObserver for Option<O> {
    pass_events_on!(self, tell, {
        if let Some(observer) = self {
            tell!(observer);
        }
    });
}

#[derive(Clone, Copy)]
pub(crate) struct Lookup {
    pub(crate) address: u64,
    pub(crate) writes: bool,
    pub(crate) hit: Option<usize>,
}

/// The caches that an access must keep coherent with those on its path.
#[derive(Clone)]
struct OffPath {
    /// Upper levels first.
    caches: Vec<usize>,
    /// Whether no cache lies above the first on the path, so that a hit there has the newest data.
    starts_at_top: bool,
}

#[derive(Clone)]
pub(crate) struct CacheHierarchy {
    /// As in the platform.
    pub(crate) caches: Vec<Cache>,
    /// Their numbers, upper levels first.
    top_down: Vec<usize>,
    /// By the cache at which an access enters, and last for one that goes round them all.
    off_path: Vec<OffPath>,
    shortest_line: u64,
    longest_line: u64,
}

/// Cuts addresses at each multiple of a power of two.
#[inline(always)]
pub(crate) fn cut_at(bytes: Range<u64>, size: u64) -> impl Iterator<Item = Range<u64>> {
    let Range { mut start, end } = bytes;
    std::iter::from_fn(move || {
        let part = start..end.min((start | (size - 1)).saturating_add(1));
        start = part.end;
        (!part.is_empty()).then_some(part)
    })
}

impl CacheHierarchy {
    /// With every cache empty.
    pub(crate) fn new(platform: &Platform) -> Self {
        let specs = &platform.caches;
        let mut top_down = Vec::from_iter(0..specs.len());
        top_down.sort_by_key(|&cache| Reverse(platform.levels_from(cache).count()));
        let off_path = (0..specs.len()).map(|first| {
            let is_off = |&cache: &usize| platform.levels_from(first).all(|level| level != cache);
            let starts_at_top = specs.values().all(|spec| spec.next != Some(first));
            OffPath { caches: top_down.iter().copied().filter(is_off).collect(), starts_at_top }
        });
        let round_all = OffPath { caches: top_down.clone(), starts_at_top: false };
        Self {
            caches: specs.values().map(Cache::new).collect(),
            off_path: off_path.chain([round_all]).collect(),
            top_down,
            shortest_line: specs.values().map(|spec| spec.line_bytes).min().unwrap_or(1),
            longest_line: platform.longest_line(),
        }
    }

    /// Reads or writes some addresses in a cached memory, through the cache `first` if it is given.
    #[inline(always)]
    pub(crate) fn access(
        &mut self,
        first: Option<usize>,
        bytes: Range<u64>,
        writes: bool,
        observer: &mut impl CacheObserver,
    ) {
        let line = first.map_or(self.longest_line, |cache| self.caches[cache].line_bytes);
        for part in cut_at(bytes, line) {
            self.keep_coherent(first, part.start, writes, observer);
            if writes {
                self.store(first, part, None, observer);
            } else {
                let at = self.load(first, part.start, false, observer);
                observer.read(at, part);
            }
        }
    }

    /// Reads the newest copy of some addresses from outside the chip, which changes no cache.
    pub(crate) fn peek(&self, bytes: Range<u64>, observer: &mut impl CacheObserver) {
        for part in cut_at(bytes, self.shortest_line) {
            self.search_all(part.start, observer);
            let newest = self.holders(part.start).find(|slot| slot.is_dirty);
            observer.read(newest, part);
        }
    }

    /// Writes every copy of some addresses, as a loader does.
    pub(crate) fn poke(&self, bytes: Range<u64>, observer: &mut impl CacheObserver) {
        for part in cut_at(bytes, self.shortest_line) {
            self.search_all(part.start, observer);
            let places = self.holders(part.start).map(Some).chain([None]);
            places.for_each(|place| observer.write(place, part.clone()));
        }
    }

    fn search_all(&self, address: u64, observer: &mut impl CacheObserver) {
        let caches = self.caches.iter().enumerate();
        caches.for_each(|(number, cache)| observer.search(number, cache, Some(address)));
    }

    /// The slots that hold an address, upper levels first.
    pub(crate) fn holders(&self, address: u64) -> impl Iterator<Item = Slot> {
        let caches = self.top_down.iter();
        caches.filter_map(move |&cache| Some(self.slot(cache, self.caches[cache].find(address)?)))
    }

    /// Cleans, flushes or invalidates lines: upper levels first, and in order of address.
    pub(crate) fn maintain(&mut self, order: Maintenance, observer: &mut impl CacheObserver) {
        for cache in self.top_down.clone() {
            let bytes = match order.target {
                MaintenanceTarget::Cache(only) if only != cache => continue,
                MaintenanceTarget::Cache(_) => 0..u64::MAX,
                MaintenanceTarget::Bytes(span) => span.base().0..span.end().0,
            };
            self.maintain_in(cache, bytes, order.kind, observer);
        }
    }

    /// Whether the same accesses would have the same effects in both.
    pub(crate) fn behaves_like(&self, other: &Self) -> bool {
        self.caches.iter().zip(&other.caches).all(|(one, other)| one.behaves_like(other))
    }

    #[inline(always)]
    pub(crate) fn slot(&self, cache: usize, index: usize) -> Slot {
        Slot { cache, index, is_dirty: self.caches[cache].lines[index].is_dirty }
    }

    #[inline(always)]
    fn keep_coherent(
        &mut self,
        first: Option<usize>,
        address: u64,
        writes: bool,
        observer: &mut impl CacheObserver,
    ) {
        let entry = first.unwrap_or(self.caches.len());
        let OffPath { ref caches, starts_at_top } = self.off_path[entry];
        if caches.is_empty() {
            return;
        }
        // No other cache has a line that is dirty here.
        let own = first.filter(|_| starts_at_top).map(|cache| &self.caches[cache]);
        let is_enough =
            |own: &Cache| own.find(address).is_some_and(|slot| !writes || own.lines[slot].is_dirty);
        if !own.is_some_and(is_enough) {
            self.snoop(entry, address, writes, observer);
        }
    }

    #[inline(never)]
    fn snoop(&mut self, entry: usize, address: u64, writes: bool, to: &mut impl CacheObserver) {
        let start = address & !(self.longest_line - 1);
        let kind = if writes { MaintenanceKind::Flush } else { MaintenanceKind::Clean };
        for position in 0..self.off_path[entry].caches.len() {
            let cache = self.off_path[entry].caches[position];
            let bytes = start..start.saturating_add(self.longest_line);
            self.maintain_each(cache, bytes, kind, to);
        }
    }

    fn maintain_in(
        &mut self,
        cache: usize,
        bytes: Range<u64>,
        kind: MaintenanceKind,
        observer: &mut impl CacheObserver,
    ) {
        let own = &self.caches[cache];
        if (bytes.end - bytes.start) / own.line_bytes <= own.lines.len() as u64 {
            return self.maintain_each(cache, bytes, kind, observer);
        }
        observer.search(cache, own, None);
        let within = own.line_of(bytes.start).start..bytes.end;
        let lines = own.lines.iter().zip(0..);
        let mut held = Vec::from_iter(
            lines.filter(|(line, _)| line.is_valid && within.contains(&line.address)),
        );
        held.sort();
        for index in Vec::from_iter(held.into_iter().map(|(_, index)| index)) {
            self.maintain_slot(self.slot(cache, index), kind, observer);
        }
    }

    /// The same by looking each line up.
    fn maintain_each(
        &mut self,
        cache: usize,
        bytes: Range<u64>,
        kind: MaintenanceKind,
        observer: &mut impl CacheObserver,
    ) {
        for part in cut_at(bytes, self.caches[cache].line_bytes) {
            observer.search(cache, &self.caches[cache], Some(part.start));
            // A fault may have given two ways the same tag.
            let start = self.caches[cache].line_of(part.start).start;
            for index in self.caches[cache].set_of(start) {
                let line = self.caches[cache].lines[index];
                if line.address == start && line.is_valid {
                    self.maintain_slot(self.slot(cache, index), kind, observer);
                }
            }
        }
    }

    fn maintain_slot(&mut self, slot: Slot, kind: MaintenanceKind, to: &mut impl CacheObserver) {
        let cache = &mut self.caches[slot.cache];
        let (bytes, next) = (cache.line_of(cache.lines[slot.index].address), cache.next);
        cache.lines[slot.index].is_dirty = false;
        cache.lines[slot.index].is_valid = kind == MaintenanceKind::Clean;
        if slot.is_dirty {
            if kind == MaintenanceKind::Invalidate {
                cache.counts.discarded += 1;
            } else {
                cache.counts.write_backs += 1;
                self.write_back(next, bytes.clone(), slot, to);
            }
            to.mark(slot, false);
        }
        if kind != MaintenanceKind::Clean {
            to.evict(Slot { is_dirty: false, ..slot }, bytes);
        }
    }

    #[inline(never)]
    fn write_back(
        &mut self,
        level: Option<usize>,
        bytes: Range<u64>,
        from: Slot,
        observer: &mut impl CacheObserver,
    ) {
        self.store(level, bytes, Some(from), observer);
    }

    /// The first cache from `level` down that may hold an address.
    #[inline(always)]
    pub(crate) fn level_for(&self, mut level: Option<usize>, address: u64) -> Option<usize> {
        while let Some(cache) = level.map(|it| &self.caches[it]).filter(|it| !it.may_hold(address))
        {
            level = cache.next;
        }
        level
    }

    #[inline(always)]
    fn look_up(
        &mut self,
        number: usize,
        address: u64,
        writes: bool,
        observer: &mut impl CacheObserver,
    ) -> Option<Slot> {
        let cache = &mut self.caches[number];
        let hit = cache.find(address);
        observer.look_up(number, cache, Lookup { address, writes, hit });
        let counts = &mut cache.counts;
        *match (writes, hit) {
            (false, Some(_)) => &mut counts.read_hits,
            (false, None) => &mut counts.read_misses,
            (true, Some(_)) => &mut counts.write_hits,
            (true, None) => &mut counts.write_misses,
        } += 1;
        cache.refresh(hit?);
        Some(self.slot(number, hit?))
    }

    /// The place that has an address for `level`, once any miss has been served.
    #[inline(always)]
    fn load(
        &mut self,
        level: Option<usize>,
        address: u64,
        writes: bool,
        observer: &mut impl CacheObserver,
    ) -> Option<Slot> {
        let cache = self.level_for(level, address)?;
        let hit = self.look_up(cache, address, writes, observer);
        Some(hit.unwrap_or_else(|| self.fill(cache, address, observer)))
    }

    #[inline(never)]
    fn fill(&mut self, cache: usize, address: u64, observer: &mut impl CacheObserver) -> Slot {
        let index = self.caches[cache].victim(address);
        if self.caches[cache].lines[index].is_valid {
            self.maintain_slot(self.slot(cache, index), MaintenanceKind::Flush, observer);
        }
        let bytes = self.caches[cache].line_of(address);
        let from = self.load(self.caches[cache].next, bytes.start, false, observer);
        self.caches[cache].fill(index, address);
        let to = self.slot(cache, index);
        observer.fill(from, to, bytes);
        to
    }

    /// Takes a write, or a write-back `from` a slot, down to the first level that keeps it.
    #[inline(always)]
    fn store<O: CacheObserver>(
        &mut self,
        mut level: Option<usize>,
        bytes: Range<u64>,
        from: Option<Slot>,
        observer: &mut O,
    ) {
        let put = |to: Option<Slot>, observer: &mut O| match from {
            Some(from) => observer.write_back(from, to, bytes.clone()),
            None => observer.write(to, bytes.clone()),
        };
        while let Some(cache) = self.level_for(level, bytes.start) {
            let hit = self.look_up(cache, bytes.start, true, observer);
            if self.caches[cache].writes_back {
                let slot = hit.unwrap_or_else(|| self.fill(cache, bytes.start, observer));
                put(Some(slot), observer);
                if !slot.is_dirty {
                    self.caches[cache].lines[slot.index].is_dirty = true;
                    observer.mark(slot, true);
                }
                return;
            }
            if hit.is_some() {
                put(hit, observer);
            }
            level = self.caches[cache].next;
        }
        put(None, observer);
    }
}
