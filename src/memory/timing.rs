//! The time that an access spends in the caches.
//!
//! Each lookup takes its cache's latency, and each word that a code checks takes that code's. What
//! goes on to the memory is left to the caller, which knows the buses. Nothing overlaps: there is
//! no write buffer, and a miss waits for its whole line.

use std::ops::Range;

use super::{Cache, CacheObserver, Lookup, Slot};
use crate::spec::Platform;
use crate::spec::platform::Protection;
use crate::units::Duration;

/// The time that a code adds to accesses.
#[derive(Clone, Copy)]
pub(crate) struct CodeTime {
    word_bytes: u64,
    read: Duration,
    /// For a write to only a part of a word.
    merge: Duration,
}

impl CodeTime {
    pub(crate) fn new(protection: &Protection) -> Self {
        let Protection { word_bytes, latency, rmw_latency, .. } = *protection;
        Self { word_bytes: word_bytes.into(), read: latency, merge: latency + rmw_latency }
    }

    /// For some `bytes`, counted from the start of any word.
    #[inline]
    pub(crate) fn of(self, bytes: Range<u64>, writes: bool) -> Duration {
        if self.merge == Duration::ZERO || bytes.is_empty() {
            return Duration::ZERO;
        }
        let (Range { start, end }, word) = (bytes, self.word_bytes);
        let touched = end.div_ceil(word) - start / word;
        let whole = (end / word).saturating_sub(start.div_ceil(word));
        if writes { self.merge * (touched - whole) } else { self.read * touched }
    }
}

/// The times of one cache.
struct LevelTime {
    /// With that of the tags' code.
    lookup: Duration,
    code: CodeTime,
}

/// The times of all a platform's caches.
pub(crate) struct CacheTimes {
    levels: Vec<LevelTime>,
}

impl CacheTimes {
    pub(crate) fn new(platform: &Platform) -> Self {
        let protection = |array: usize| &platform.memories[array].protection;
        let levels = platform.caches.values().map(|cache| LevelTime {
            lookup: cache.latency + protection(cache.tags).latency,
            code: CodeTime::new(protection(cache.data)),
        });
        Self { levels: levels.collect() }
    }

    /// An observer that hands the steps of an access to `take`, in their order.
    pub(crate) fn timer(&self, take: impl FnMut(CacheStep)) -> impl CacheObserver {
        CacheTimer { times: self, take }
    }
}

/// A part of an access that takes time.
#[derive(Clone)]
pub(crate) enum CacheStep {
    Wait(Duration),
    /// A transaction with the memory: the initiator's own, or else a fill or a write-back.
    Memory {
        bytes: Range<u64>,
        writes: bool,
        is_own: bool,
    },
}

struct CacheTimer<'a, F> {
    times: &'a CacheTimes,
    take: F,
}

impl<F: FnMut(CacheStep)> CacheTimer<'_, F> {
    #[inline(always)]
    fn reach(&mut self, at: Option<Slot>, bytes: Range<u64>, writes: bool, is_own: bool) {
        (self.take)(match at {
            Some(slot) => CacheStep::Wait(self.times.levels[slot.cache].code.of(bytes, writes)),
            None => CacheStep::Memory { bytes, writes, is_own },
        });
    }
}

impl<F: FnMut(CacheStep)> CacheObserver for CacheTimer<'_, F> {
    #[inline(always)]
    fn look_up(&mut self, number: usize, _: &Cache, _: Lookup) {
        (self.take)(CacheStep::Wait(self.times.levels[number].lookup));
    }

    #[inline(always)]
    fn read(&mut self, at: Option<Slot>, bytes: Range<u64>) {
        self.reach(at, bytes, false, true);
    }

    #[inline(always)]
    fn write(&mut self, at: Option<Slot>, bytes: Range<u64>) {
        self.reach(at, bytes, true, true);
    }

    fn fill(&mut self, from: Option<Slot>, _: Slot, bytes: Range<u64>) {
        self.reach(from, bytes, false, false);
    }

    fn write_back(&mut self, from: Slot, to: Option<Slot>, bytes: Range<u64>) {
        self.reach(Some(from), bytes.clone(), false, false);
        self.reach(to, bytes, true, false);
    }
}
