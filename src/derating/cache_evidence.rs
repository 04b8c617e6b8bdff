//! Decides whether the runs show what each cache really holds. This is a part of `evidence`.
//!
//! A slot that a run leaves empty is harmless only if nothing else can be in it. Each mode is
//! recorded from empty caches, but a real mode finds the lines that an earlier one has left.

use super::bound::Doubt;
use super::task_index::IndexedRecording;
use super::zones::Zone;
use crate::exposure::Recording;
use crate::memory::CodeTime;
use crate::spec::platform::CacheSpec;
use crate::spec::{Platform, Workload};
use crate::units::Duration;

/// What one run does not show of one cache.
#[derive(Clone, Copy)]
pub(super) enum CacheDoubt {
    /// What any of its slots holds, for this reason.
    Whole(Doubt),
    /// What the slots hold that the run leaves empty.
    EmptySlots,
    /// Whether its jobs are still on time when a flipped tag loses a line.
    NeedlessMiss,
}

impl CacheDoubt {
    /// The doubt about a zone of one of the cache's arrays. The tags are recorded only as a whole.
    pub(super) fn at(self, cache: &CacheSpec, zone: &Zone) -> Option<Doubt> {
        match self {
            Self::Whole(doubt) => Some(doubt),
            Self::EmptySlots => (zone.memory == cache.tags || zone.end > cache.empty_start())
                .then_some(Doubt::EmptySlots),
            Self::NeedlessMiss => (zone.memory == cache.tags).then_some(Doubt::NeedlessMiss),
        }
    }
}

/// A run, and what is known of the mission around it.
pub(super) struct RunInMission<'a> {
    pub(super) platform: &'a Platform,
    pub(super) workload: &'a Workload,
    pub(super) view: &'a IndexedRecording<'a>,
    /// All the runs.
    pub(super) views: &'a [IndexedRecording<'a>],
    /// By object, why the run may lack some accesses to it.
    pub(super) unseen: Vec<Option<Doubt>>,
    pub(super) is_cut_short: bool,
    pub(super) has_every_mode: bool,
    /// The mission is nothing but this run.
    pub(super) is_one_program: bool,
}

impl RunInMission<'_> {
    /// By cache.
    pub(super) fn cache_doubts(&self) -> Vec<Option<CacheDoubt>> {
        let doubts = self.platform.caches.values().enumerate().map(|(number, cache)| {
            let has_empty_slots =
                || self.view.recording.copy_runs(cache.data).seek(cache.empty_start()).is_some();
            let is_open = || has_empty_slots() && (self.is_cut_short || self.inherits(cache));
            let whole = self.of_whole(number, cache).map(CacheDoubt::Whole);
            let is_tight = || self.least_slack().is_some_and(|it| it < self.longest_delay(number));
            whole
                .or_else(|| is_open().then_some(CacheDoubt::EmptySlots))
                .or_else(|| is_tight().then_some(CacheDoubt::NeedlessMiss))
        });
        doubts.collect()
    }

    /// In a task graph, the least time by which any job has met its deadline.
    fn least_slack(&self) -> Option<Duration> {
        let (summary, mode) = (&self.view.recording.summary, &self.workload.modes[self.view.mode]);
        let schedule = mode.schedules.iter().find(|it| it.name == summary.schedule)?;
        let slacks = schedule.slots.iter().zip(&summary.timing()?.responses);
        slacks.map(|(slot, (_, response))| slot.deadline - slot.deadline.min(*response)).min()
    }

    /// What one lost line may cost: a miss for each way of its set, each with a write-back, through
    /// every level and on the slowest bus and memory.
    fn longest_delay(&self, cache: usize) -> Duration {
        let Platform { caches, memories, buses, .. } = self.platform;
        let line = self.platform.longest_line();
        let in_memory = |memory: usize| {
            let memory = &memories[memory];
            let codes =
                memory.regions().into_iter().map(|it| CodeTime::new(it.1).of(0..line, false));
            memory.latency * line.div_ceil(memory.word_bytes.into())
                + codes.max().unwrap_or_default()
        };
        let on_bus = buses.values().map(|bus| {
            let beats = bus.beat.map(|(bytes, time)| time * line.div_ceil(bytes.into()));
            bus.latency + beats.unwrap_or_default()
        });
        let behind = caches[cache].memories.iter().map(|it| in_memory(it.memory));
        let mut transfer = on_bus.max().unwrap_or_default() + behind.max().unwrap_or_default();
        for level in self.platform.levels_from(cache).map(|level| &caches[level]) {
            transfer +=
                level.latency + memories[level.tags].protection.latency + in_memory(level.data);
        }
        transfer * (2 * caches[cache].ways)
    }

    fn of_whole(&self, number: usize, cache: &CacheSpec) -> Option<Doubt> {
        let summary = &self.view.recording.summary;
        let runs = self.views.iter().flat_map(|view| &view.recording.summary.caches);
        let is_idle = runs.flat_map(|run| run.counts.get(number)).all(|it| it.lookups() == 0);
        let is_cold = summary.caches.as_ref().is_some_and(|run| run.starts_empty && !run.is_steady);
        // An access that is missing may bring its line into any slot.
        let objects = self.workload.objects.values().zip(&self.unseen);
        let mut cacheable = objects.filter(|(object, _)| {
            let (base, end) = (object.span.base().0, object.span.end().0);
            cache.cacheable.iter().any(|range| range.start < end && base < range.end)
        });
        let cold = (is_cold && summary.window.wraps).then_some(Doubt::ColdCache);
        let unseen = cacheable.find_map(|(_, &doubt)| doubt);
        is_idle.then_some(Doubt::IdleCache).or(cold).or(unseen)
    }

    /// Whether the mode may start with lines in the cache that its run does not have there.
    fn inherits(&self, cache: &CacheSpec) -> bool {
        let (own, mode) = (self.view.recording, &self.workload.modes[self.view.mode]);
        let is_one_run =
            self.has_every_mode && self.views.iter().all(|it| it.shares_run_with(self.view));
        // Firmware starts each mode from reset.
        if self.is_one_program || is_one_run || mode.source.firmware().is_some() {
            return false;
        }
        let mut others = self
            .views
            .iter()
            .filter(|it| it.is_main() && it.mode != self.view.mode && !it.is_copy_of(self.view));
        !(own.summary.window.wraps && self.has_every_mode)
            || others.any(|other| holds_more(other.recording, own, cache))
    }
}

/// Whether one run has had any byte in a cache that another run has never had there.
fn holds_more(one: &Recording, other: &Recording, cache: &CacheSpec) -> bool {
    let (mut held, mut known) = (one.copy_runs(cache.data), other.copy_runs(cache.data));
    let mut offset = 0;
    while let Some(run) = held.seek(offset).filter(|run| run.offset < cache.empty_start()) {
        let (start, end) = (run.offset.max(offset), run.offset + run.size);
        match known.seek(start).filter(|run| run.offset <= start) {
            Some(run) => offset = end.min(run.offset + run.size),
            None => return true,
        }
    }
    false
}
