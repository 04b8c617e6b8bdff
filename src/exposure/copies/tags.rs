//! The exposure of a cache's tags, with their valid and dirty bits.
//!
//! This follows Biswas and others, "Computing architectural vulnerability factors for
//! address-based structures" (ISCA 2005):
//!
//! | The line is | An upset is live | In the bound, it may also harm |
//! |---|---|---|
//! | dirty | while the line is needed, in the tag and the valid bit: its data is lost | in any bit |
//! | | in the tag, if the line then leaves for an address that is used, or has no memory | |
//! | | in the dirty bit, from the last write to a write-back | |
//! | clean | in a bit of the tag, if a lookup differs in just that bit while the line lasts | in each bit in which two cacheable addresses differ |
//! | invalid | in the valid bit, if a lookup has the stale tag | in the valid bit |
//!
//! [`dirty`] tells when a line is needed. It does not follow the data beyond a write-back, which
//! counts as a read of all of it. A dirty line's upsets count for the task that has made it dirty.
//!
//! Only the sums over the whole array are kept, and each of its bytes gets their mean.

mod dirty;

use std::ops::Range;

use indexmap::IndexMap;
use rustc_hash::FxBuildHasher;
use smallvec::SmallVec;

use self::dirty::DirtyLine;
use crate::exposure::lifetimes::{HistoryRun, LivePiece, Phase};
use crate::exposure::readers::{ReaderSets, Readers};
use crate::exposure::words::WordHistories;
use crate::memory::{Cache, Lookup, Slot};
use crate::spec::platform::{CacheSpec, WritePolicy};
use crate::trace::{TaskId, Window};
use crate::units::Duration;

/// One slot's entry. Times are in picoseconds.
#[derive(Clone, Default)]
struct TagEntry {
    /// When its line came or left, or became dirty or clean.
    changed: u64,
    /// Its last dirty line, and who made that dirty.
    address: u64,
    writer: TaskId,
    dirty: DirtyLine,
    /// The time for which the slot was dirty but not needed, since it was last filled; and when the
    /// first of those stretches began.
    spare: u64,
    spare_since: u64,
    /// For each bit that a lookup has shown to be live since then, up to when. The valid bit is 0,
    /// and a bit of the tag is its value in an address.
    live_until: SmallVec<[(u64, u64); 2]>,
}

pub(in crate::exposure) struct TagTracker {
    entries: Vec<TagEntry>,
    /// By slot, when it was last used.
    used: Vec<u64>,
    bits: u32,
    line_bytes: u64,
    writes_back: bool,
    /// By task, the bits times the picoseconds for which they are live.
    live: IndexMap<TaskId, u128, FxBuildHasher>,
    /// By line and writer, the time in which a wrong tag loses nothing that is needed, but has the
    /// line written to another address.
    astray: IndexMap<(u64, TaskId), u64, FxBuildHasher>,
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
            line_bytes: spec.line_bytes,
            writes_back: spec.write == WritePolicy::Back,
            live: IndexMap::default(),
            astray: IndexMap::default(),
            clean: 0,
            dirty: 0,
            initial: Vec::new(),
        }
    }

    /// Ends a warm-up, whose writes it has been told of with the time 0.
    pub(in crate::exposure) fn start_window(&mut self) {
        self.entries.iter_mut().for_each(|entry| entry.dirty.start_window());
    }

    /// The positions of some addresses in their line.
    #[inline(always)]
    fn within_line(&self, bytes: &Range<u64>) -> Range<usize> {
        let first = (bytes.start & (self.line_bytes - 1)) as usize;
        first..first + (bytes.end - bytes.start) as usize
    }

    /// A read of a slot: by a task, for a fill of the level above, or for a write-back.
    #[inline(always)]
    pub(in crate::exposure) fn read(&mut self, at: Slot, bytes: &Range<u64>, now: u64) {
        self.used[at.index] = now;
        if at.is_dirty {
            let bytes = self.within_line(bytes);
            self.entries[at.index].dirty.read(bytes, now);
        }
    }

    /// A write to a slot: by a task, or by a write-back of the level above.
    #[inline(always)]
    pub(in crate::exposure) fn write(
        &mut self,
        at: Slot,
        bytes: &Range<u64>,
        by: TaskId,
        now: u64,
    ) {
        self.used[at.index] = now;
        if !self.writes_back {
            return;
        }
        let address = bytes.start & !(self.line_bytes - 1);
        let (bytes, entry) = (self.within_line(bytes), &mut self.entries[at.index]);
        if !at.is_dirty {
            entry.dirty.begin(self.line_bytes as usize, now);
            (entry.address, entry.writer) = (address, by);
        }
        entry.dirty.write(bytes, now);
    }

    /// The slot gets a line. If its last one had a wrong tag, that has left by now.
    pub(in crate::exposure) fn fill(&mut self, slot: usize, now: u64) {
        self.change(slot, None, now);
        self.used[slot] = now;
        let spare = std::mem::take(&mut self.entries[slot].spare);
        self.add_astray(slot, spare);
    }

    pub(in crate::exposure) fn write_back(&mut self, from: Slot, bytes: &Range<u64>, now: u64) {
        self.read(from, bytes, now);
        // One write-back may reach several levels, and counts once.
        let since = std::mem::replace(&mut self.entries[from.index].dirty.last_write, now);
        self.add_dirty(from.index, now - since, 1);
    }

    /// The task that has made a slot's line dirty.
    pub(in crate::exposure) fn writer(&self, slot: usize) -> TaskId {
        self.entries[slot].writer
    }

    /// Counts so many `bits` of a dirty entry as live for some time.
    fn add_dirty(&mut self, slot: usize, time: u64, bits: u32) {
        if time > 0 {
            let writer = self.entries[slot].writer;
            *self.live.entry(writer).or_default() += u128::from(time) * u128::from(bits);
        }
    }

    fn add_astray(&mut self, slot: usize, time: u64) {
        if time > 0 {
            let TagEntry { address, writer, .. } = self.entries[slot];
            *self.astray.entry((address, writer)).or_default() += time;
        }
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
        // As in the lookup itself, all ways are compared with no branch.
        let mut near = cache.lines[set.clone()].iter().rev().fold(0u64, |near, line| {
            let bit = line.address ^ address;
            let is_near = (bit & bit.wrapping_sub(1) == 0) & (line.is_valid == (bit != 0));
            near << 1 | u64::from(is_near & !line.is_dirty)
        });
        near &= lookup.hit.map_or(u64::MAX, |slot| (1 << (slot - set.start)) - 1);
        while near != 0 {
            let slot = set.start + near.trailing_zeros() as usize;
            near &= near - 1;
            let bit = cache.lines[slot].address ^ address;
            let (from, until) = self.live_until(cache, slot, bit);
            *until = now;
            *self.live.entry(by).or_default() += u128::from(now - from);
            self.initial.extend((from == 0 && now > 0).then_some((slot, bit, by)));
        }
    }

    /// Up to when a line that got a wrong tag in this slot has been replaced by now. Such a line is
    /// used no more, so it has left once every way of its set has been used.
    fn replaced_until(&self, cache: &Cache, slot: usize) -> u64 {
        let set = cache.set_of(cache.lines[slot].address);
        let used = set.map(|slot| if cache.lines[slot].is_valid { self.used[slot] } else { 0 });
        used.min().unwrap_or(0)
    }

    /// From when on an upset in a bit still lasts, and has not been counted yet; and the time up to
    /// which it is counted.
    fn live_until(&mut self, cache: &Cache, slot: usize, bit: u64) -> (u64, &mut u64) {
        let (oldest, entry) = (self.replaced_until(cache, slot), &mut self.entries[slot]);
        let known = entry.live_until.iter().position(|&(known, _)| known == bit);
        let index = known.unwrap_or_else(|| {
            entry.live_until.push((bit, entry.changed));
            entry.live_until.len() - 1
        });
        let until = &mut entry.live_until[index].1;
        (oldest.max(*until), until)
    }

    /// Ends a stretch of time in which a slot's line was invalid, or else was dirty or not.
    pub(in crate::exposure) fn change(&mut self, slot: usize, was_dirty: Option<bool>, now: u64) {
        let entry = &mut self.entries[slot];
        let since = std::mem::replace(&mut entry.changed, now);
        entry.live_until.clear();
        match was_dirty {
            Some(true) => {
                let spare = entry.dirty.spare(now);
                entry.spare_since = if entry.spare == 0 { since } else { entry.spare_since };
                entry.spare += spare;
                self.dirty += u128::from(now - since);
                self.add_dirty(slot, now - since - spare, self.bits - 1);
            }
            Some(false) => self.clean += u128::from(now - since),
            None => {}
        }
    }

    /// Ends the last stretch of a slot. In a window that wraps, the `start` follows.
    fn close(&mut self, slot: usize, start: &Cache, cache: &Cache, window: Window) {
        let (line, end) = (cache.lines[slot], window.length.as_ps());
        let next = start.find(line.address).filter(|_| window.wraps && line.is_dirty);
        if let Some(bytes) = next.and_then(|it| self.entries[it].dirty.inherited_reads.clone()) {
            self.entries[slot].dirty.read(bytes, end);
        }
        self.change(slot, line.is_valid.then_some(line.is_dirty), end);
        let replaced = match self.replaced_until(cache, slot) {
            1.. if window.wraps => end,
            until => until,
        };
        // The spare time is taken to be spread evenly.
        let TagEntry { spare, spare_since, .. } = self.entries[slot];
        let [part, whole] = [replaced, end].map(|it| u128::from(it.saturating_sub(spare_since)));
        self.add_astray(slot, (u128::from(spare) * part).checked_div(whole).unwrap_or(0) as u64);
    }

    /// Counts the bits in which a flip sends a line to an address where it does harm.
    fn count_astray(&mut self, spec: &CacheSpec, is_used: impl Fn(Range<u64>) -> bool) {
        let is_harmless = |start: u64| {
            spec.cacheable.iter().any(|range| range.contains(&start))
                && !is_used(start..start.saturating_add(spec.line_bytes))
        };
        for ((address, writer), time) in std::mem::take(&mut self.astray) {
            let targets = (0..spec.tag_bits).map(|bit| address ^ 1 << (spec.tag_shift() + bit));
            let bits = targets.filter(|&target| !is_harmless(target)).count();
            *self.live.entry(writer).or_default() += u128::from(time) * bits as u128;
        }
    }

    /// The history of the whole array, and that of its code words. The window has taken the cache
    /// from its `start` to its present state, and `is_used` tells the addresses that it has accessed.
    pub(in crate::exposure) fn finish(
        mut self,
        spec: &CacheSpec,
        start: &Cache,
        cache: &Cache,
        window: Window,
        is_used: impl Fn(Range<u64>) -> bool,
        sets: &mut ReaderSets,
    ) -> (HistoryRun, WordHistories) {
        let end = window.length.as_ps();
        for (slot, bit, task) in std::mem::take(&mut self.initial) {
            if window.wraps && !cache.lines[slot].is_dirty {
                let (from, _) = self.live_until(cache, slot, bit);
                *self.live.entry(task).or_default() += u128::from(end - from);
            }
        }
        (0..cache.lines.len()).for_each(|slot| self.close(slot, start, cache, window));
        self.count_astray(spec, is_used);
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
