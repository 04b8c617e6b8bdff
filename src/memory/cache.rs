//! One cache: which line each slot holds, and which one a miss replaces.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use crate::spec::platform::{CacheSpec, Replacement, WritePolicy};

/// What a slot's entry in the tag array says.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Line {
    /// Of its first byte.
    pub(crate) address: u64,
    pub(crate) is_valid: bool,
    pub(crate) is_dirty: bool,
}

/// The lookups of one cache, each of which is for one line.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub(crate) struct CacheCounts {
    /// Reads, fetches and fills of the level above.
    pub(crate) read_hits: u64,
    pub(crate) read_misses: u64,
    /// Writes, and write-backs of the level above.
    pub(crate) write_hits: u64,
    pub(crate) write_misses: u64,
    pub(crate) write_backs: u64,
    /// Dirty lines that were invalidated, so that their data was lost.
    pub(crate) discarded: u64,
}

impl CacheCounts {
    pub(crate) fn lookups(self) -> u64 {
        let Self { read_hits, read_misses, write_hits, write_misses, .. } = self;
        [read_misses, write_hits, write_misses].into_iter().fold(read_hits, u64::saturating_add)
    }
}

#[derive(Clone)]
pub(crate) struct Cache {
    pub(crate) line_bytes: u64,
    pub(super) writes_back: bool,
    pub(super) next: Option<usize>,
    cacheable: Vec<Range<u64>>,
    ways: usize,
    set_mask: u64,
    replacement: Replacement,
    /// By slot. The ways of a set lie together.
    pub(crate) lines: Vec<Line>,
    /// By slot, when it was last used, or for FIFO filled. For pseudo-LRU, the first slot of each
    /// set has its tree: node 1 is the root, and a set bit points to the upper half of the ways.
    ranks: Vec<u64>,
    /// The last rank given, or the state of the generator for random replacement.
    clock: u64,
    pub(crate) counts: CacheCounts,
}

impl Cache {
    /// An empty cache, whose tags are all 0.
    pub(super) fn new(spec: &CacheSpec) -> Self {
        let empty = |slot| Line {
            address: slot / spec.ways * spec.line_bytes,
            is_valid: false,
            is_dirty: false,
        };
        Self {
            line_bytes: spec.line_bytes,
            writes_back: spec.write == WritePolicy::Back,
            next: spec.next,
            cacheable: spec.cacheable.clone(),
            ways: spec.ways as usize,
            set_mask: spec.sets - 1,
            replacement: spec.replacement,
            lines: (0..spec.slots()).map(empty).collect(),
            ranks: vec![0; spec.slots() as usize],
            clock: 1,
            counts: CacheCounts::default(),
        }
    }

    #[inline(always)]
    pub(crate) fn may_hold(&self, address: u64) -> bool {
        self.cacheable.iter().any(|range| range.contains(&address))
    }

    /// The addresses of the line that has this one.
    #[inline(always)]
    pub(crate) fn line_of(&self, address: u64) -> Range<u64> {
        let start = address & !(self.line_bytes - 1);
        start..start.saturating_add(self.line_bytes)
    }

    /// The slots in which an address may lie.
    #[inline(always)]
    pub(crate) fn set_of(&self, address: u64) -> Range<usize> {
        let set = address >> self.line_bytes.trailing_zeros() & self.set_mask;
        let first = set as usize * self.ways;
        first..first + self.ways
    }

    /// The slot that holds an address. If a fault makes two match, the lower way wins.
    #[inline(always)]
    pub(crate) fn find(&self, address: u64) -> Option<usize> {
        let (set, start) = (self.set_of(address), self.line_of(address).start);
        // Which way hits is hard to predict, so all are compared with no branch.
        let ways = self.lines[set.clone()].iter().rev();
        let hits =
            ways.fold(0u64, |hits, it| hits << 1 | u64::from((it.address == start) & it.is_valid));
        (hits != 0).then(|| set.start + hits.trailing_zeros() as usize)
    }

    /// Notes a hit.
    #[inline(always)]
    pub(super) fn refresh(&mut self, slot: usize) {
        match self.replacement {
            Replacement::Lru => self.rank_highest(slot),
            Replacement::Plru => self.point_away(slot),
            Replacement::Fifo | Replacement::Random => {}
        }
    }

    #[inline(always)]
    fn rank_highest(&mut self, slot: usize) {
        self.clock += 1;
        self.ranks[slot] = self.clock;
    }

    fn point_away(&mut self, slot: usize) {
        let way = slot & (self.ways - 1);
        let (tree, mut node) = (&mut self.ranks[slot - way], self.ways + way);
        while node > 1 {
            let parent = node / 2;
            *tree = *tree & !(1 << parent) | u64::from(node % 2 == 0) << parent;
            node = parent;
        }
    }

    /// The slot that a miss fills: the first that is empty, or else the policy's choice.
    pub(super) fn victim(&mut self, address: u64) -> usize {
        let set = self.set_of(address);
        if let Some(empty) = set.clone().find(|&slot| !self.lines[slot].is_valid) {
            return empty;
        }
        match self.replacement {
            Replacement::Lru | Replacement::Fifo => {
                set.min_by_key(|&slot| self.ranks[slot]).expect("a set has a way")
            }
            Replacement::Plru => {
                let mut node = 1;
                while node < self.ways {
                    node = 2 * node + (self.ranks[set.start] >> node & 1) as usize;
                }
                set.start + node - self.ways
            }
            Replacement::Random => {
                // Marsaglia's xorshift64.
                self.clock ^= self.clock << 13;
                self.clock ^= self.clock >> 7;
                self.clock ^= self.clock << 17;
                set.start + (self.clock >> 32) as usize % self.ways
            }
        }
    }

    pub(super) fn fill(&mut self, slot: usize, address: u64) {
        let address = self.line_of(address).start;
        self.lines[slot] = Line { address, is_valid: true, is_dirty: false };
        match self.replacement {
            Replacement::Fifo => self.rank_highest(slot),
            _ => self.refresh(slot),
        }
    }

    /// Whether the same accesses would make both hit, miss and write back alike.
    pub(super) fn behaves_like(&self, other: &Self) -> bool {
        if !matches!(self.replacement, Replacement::Lru | Replacement::Fifo) {
            return self.lines == other.lines
                && self.ranks == other.ranks
                && self.clock == other.clock;
        }
        let by_rank = |cache: &Self, first: usize| {
            let slots = (first..first + self.ways).filter(|&slot| cache.lines[slot].is_valid);
            let mut slots = Vec::from_iter(slots);
            slots.sort_by_key(|&slot| cache.ranks[slot]);
            Vec::from_iter(slots.into_iter().map(|slot| cache.lines[slot]))
        };
        let mut sets = (0..self.lines.len()).step_by(self.ways);
        sets.all(|first| by_rank(self, first) == by_rank(other, first))
    }
}
