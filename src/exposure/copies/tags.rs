//! The exposure of a cache's tags, with their valid and dirty bits.
//!
//! This follows Biswas and others, "Computing architectural vulnerability factors for
//! address-based structures" (ISCA 2005):
//!
//! | The line is | An upset is live | In the bound, it may also harm |
//! |---|---|---|
//! | dirty | in any bit: the data is lost, or overwrites another address | after its last use |
//! | clean | in a bit of the tag, if a lookup differs in just that bit while the line lasts | in each bit in which two cacheable addresses differ |
//! | invalid | in the valid bit, if a lookup has the stale tag | in the valid bit |
//!
//! Only the sums over the whole array are kept, and each of its bytes gets their mean.

use indexmap::IndexMap;
use smallvec::SmallVec;

use crate::exposure::lifetimes::{HistoryRun, LivePiece, Phase};
use crate::exposure::readers::{ReaderSets, Readers};
use crate::exposure::words::WordHistories;
use crate::memory::{Cache, Lookup};
use crate::spec::platform::{CacheSpec, WritePolicy};
use crate::trace::{TaskId, Window};
use crate::units::Duration;

/// One slot's entry. Times are in picoseconds.
#[derive(Clone, Default)]
struct TagEntry {
    /// When its line came or left, or became dirty or clean.
    changed: u64,
    /// Who made it dirty.
    writer: TaskId,
    /// For each bit that a lookup has shown to be live since then, up to when. The valid bit is 0,
    /// and a bit of the tag is its value in an address.
    live_until: SmallVec<[(u64, u64); 2]>,
}

pub(in crate::exposure) struct TagTracker {
    entries: Vec<TagEntry>,
    /// By slot, when it was last used.
    used: Vec<u64>,
    bits: u32,
    writes_back: bool,
    /// By task, the bits times the picoseconds for which they are live.
    live: IndexMap<TaskId, u128>,
    /// Entries times picoseconds.
    clean: u128,
    dirty: u128,
    /// The slots, bits and tasks of the upsets that are live from the window's start on.
    initial: Vec<(usize, u64, TaskId)>,
}

impl TagTracker {
    pub(in crate::exposure) fn new(spec: &CacheSpec) -> Self {
        Self {
            entries: vec![TagEntry::default(); spec.slots() as usize],
            used: vec![0; spec.slots() as usize],
            bits: spec.entry_bits(),
            writes_back: spec.write == WritePolicy::Back,
            live: IndexMap::new(),
            clean: 0,
            dirty: 0,
            initial: Vec::new(),
        }
    }

    #[inline(always)]
    pub(in crate::exposure) fn note_use(&mut self, slot: usize, now: u64) {
        self.used[slot] = now;
    }

    /// Finds the entries in which one flip would have made this lookup hit.
    #[inline(always)]
    pub(in crate::exposure) fn look_up(
        &mut self,
        cache: &Cache,
        lookup: Lookup,
        by: TaskId,
        now: u64,
    ) {
        // A write through a false hit reaches the memory all the same.
        if lookup.writes && !self.writes_back {
            return;
        }
        let (set, address) = (cache.set_of(lookup.address), cache.line_of(lookup.address).start);
        for slot in set.start..lookup.hit.unwrap_or(set.end) {
            let (line, bit) = (cache.lines[slot], cache.lines[slot].address ^ address);
            let is_near = if line.is_valid { bit.is_power_of_two() } else { bit == 0 };
            if is_near && !line.is_dirty {
                let (from, until) = self.live_until(cache, slot, bit);
                *until = now;
                *self.live.entry(by).or_default() += u128::from(now - from);
                self.initial.extend((from == 0 && now > 0).then_some((slot, bit, by)));
            }
        }
    }

    /// From when on an upset in a bit still lasts, and has not been counted yet; and the time up to
    /// which it is counted. A line with a wrong tag is used no more, so it has been replaced once
    /// every way of its set has been used.
    fn live_until(&mut self, cache: &Cache, slot: usize, bit: u64) -> (u64, &mut u64) {
        let set = cache.set_of(cache.lines[slot].address);
        let used = set.map(|slot| if cache.lines[slot].is_valid { self.used[slot] } else { 0 });
        let (oldest, entry) = (used.min().unwrap_or(0), &mut self.entries[slot]);
        let known = entry.live_until.iter().position(|&(known, _)| known == bit);
        let index = known.unwrap_or_else(|| {
            entry.live_until.push((bit, entry.changed));
            entry.live_until.len() - 1
        });
        let until = &mut entry.live_until[index].1;
        (oldest.max(*until), until)
    }

    /// Ends a stretch of time in which a slot's line was invalid, or else was dirty or not.
    pub(in crate::exposure) fn change(
        &mut self,
        slot: usize,
        was_dirty: Option<bool>,
        by: TaskId,
        now: u64,
    ) {
        let entry = &mut self.entries[slot];
        let time = u128::from(now - std::mem::replace(&mut entry.changed, now));
        entry.live_until.clear();
        match was_dirty {
            Some(true) => {
                self.dirty += time;
                *self.live.entry(entry.writer).or_default() += time * u128::from(self.bits);
            }
            Some(false) => self.clean += time,
            None => {}
        }
        entry.writer = by;
    }

    /// The history of the whole array, and that of its code words.
    pub(in crate::exposure) fn finish(
        mut self,
        spec: &CacheSpec,
        cache: &Cache,
        window: Window,
        sets: &mut ReaderSets,
    ) -> (HistoryRun, WordHistories) {
        let end = window.length.as_ps();
        for (slot, bit, task) in std::mem::take(&mut self.initial) {
            if window.wraps && !cache.lines[slot].is_dirty {
                let (from, _) = self.live_until(cache, slot, bit);
                *self.live.entry(task).or_default() += u128::from(end - from);
            }
        }
        for (slot, line) in cache.lines.iter().enumerate() {
            let state = line.is_valid.then_some(line.is_dirty);
            let last =
                if window.wraps { end } else { self.used[slot].max(self.entries[slot].changed) };
            self.change(slot, state, TaskId::UNNAMED, last);
            let unused = u128::from(end - last);
            state.inspect(|&it| *(if it { &mut self.dirty } else { &mut self.clean }) += unused);
        }
        let (slots, entry_bytes) = (u128::from(spec.slots()), self.bits.div_ceil(8));
        let (all, bits) = (slots * u128::from(end), u128::from(self.bits));
        let at_worst = self.dirty * bits
            + self.clean * u128::from(spec.varying_tag_bits())
            + (all - self.dirty - self.clean);
        let cells = 8 * slots * u128::from(entry_bytes);
        let (mut pieces, mut sum) = (Vec::new(), 0u128);
        // Each piece is rounded so that the sums are right.
        let mut add = |phase, readers, up_to: &dyn Fn(u128) -> u128| {
            let next = up_to(sum).clamp(sum, all * bits);
            let length = Duration::from_ps((next.div_ceil(cells) - sum.div_ceil(cells)) as u64);
            pieces.extend((length > Duration::ZERO).then_some(LivePiece {
                phase,
                readers,
                length,
            }));
            sum = next;
        };
        for (&task, &time) in &self.live {
            add(Phase::Middle, sets.with(Readers::NONE, task), &|sum| sum + time);
        }
        add(Phase::Closing, Readers::NONE, &|_| at_worst);
        add(Phase::Middle, Readers::NONE, &|_| all * bits);
        let size = spec.slots() * u64::from(entry_bytes);
        let (dirty, lookups) = (self.dirty.div_ceil(slots) as u64, cache.counts.lookups());
        let words = WordHistories::of_tags(spec, lookups, dirty, end);
        (HistoryRun { size, pieces, ..HistoryRun::default() }, words)
    }
}
