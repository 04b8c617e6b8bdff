//! The part of an analysis that no protection changes: who reads which bytes, and for how long.
//!
//! It is worked out once from the recordings. Any number of schemes can then be tried on it.

use super::flow::ErrorFlow;
use super::protection::ResponseCache;
use super::tally::{ByteRun, LifetimeTally, TallyBuilder, UpsetClass};
use super::task_index::{IndexedRecording, TaskIndex};
use super::zones::{Zone, Zones};
use crate::exposure::Recording;
use crate::spec::{Platform, Workload};
use crate::trace::Window;

/// Untouched objects add rows to a run's map until it has this many.
const MAP_ROWS: usize = 2048;

pub(super) struct AnalysisBasis<'a> {
    pub(super) platform: &'a Platform,
    pub(super) workload: &'a Workload,
    pub(super) zones: Zones,
    task_ids: TaskIndex<'a>,
    /// These two have an entry for each run.
    pub(super) views: Vec<IndexedRecording<'a>>,
    pub(super) tallies: Vec<LifetimeTally>,
    pub(super) responses: ResponseCache,
}

/// One run of an [`AnalysisBasis`].
#[derive(Clone, Copy)]
pub(super) struct RecordedRun<'a> {
    pub(super) basis: &'a AnalysisBasis<'a>,
    pub(super) view: &'a IndexedRecording<'a>,
    pub(super) tally: &'a LifetimeTally,
}

impl RecordedRun<'_> {
    pub(super) fn window(self) -> Window {
        self.view.recording.summary.window
    }

    /// In picoseconds.
    pub(super) fn length(self) -> f64 {
        self.window().length.as_ps() as f64
    }

    /// For each kind of upset in a stretch, the mean number of its bytes that are live for it.
    pub(super) fn upsets(self, stretch: &ByteRun) -> impl Iterator<Item = (UpsetClass, f64)> {
        let upsets = stretch.upsets(self.basis.owner(stretch));
        upsets.map(move |(upset, time)| (upset, time as f64 / self.length()))
    }
}

impl<'a> AnalysisBasis<'a> {
    /// A zone is tallied as a whole, unless its memory has a code or all are to be `detailed`. Then
    /// each stretch of bytes with one history is tallied by itself.
    pub(super) fn new(
        platform: &'a Platform,
        workload: &'a Workload,
        recordings: &'a [Recording],
        detailed: bool,
    ) -> Self {
        let zones = Zones::new(platform, workload, recordings);
        let (mut task_ids, views) = TaskIndex::new(workload, recordings);
        let detailed = platform.memories.values().map(|memory| {
            detailed || memory.regions().iter().any(|(_, protection)| protection.code.is_some())
        });
        let detailed = &detailed.collect::<Vec<_>>();
        let tallies = views.iter().map(|view| {
            let others = views.iter().filter(|it| it.is_main() && it.mode != view.mode).collect();
            let map_bytes = &map_bytes(view.recording, &zones.zones);
            let (task_ids, touched_only) = (&mut task_ids, platform.assumed);
            TallyBuilder { workload, task_ids, view, others, touched_only, detailed, map_bytes }
                .tally(&zones.zones)
        });
        let tallies = tallies.collect();
        let responses = ResponseCache::default();
        let mut basis = Self { platform, workload, zones, task_ids, views, tallies, responses };
        basis.suspect_untouched_objects();
        basis.suspect_unseen_memories();
        basis
    }

    /// An object that no mode touches, or that a simulation did not get round, may well be live.
    fn suspect_untouched_objects(&mut self) {
        let flow = self.flow(None);
        let untouched: Vec<bool> =
            (0..self.workload.objects.len()).map(|object| flow.is_untouched(object)).collect();
        for LifetimeTally { stretches, usage, .. } in &mut self.tallies {
            for stretch in stretches.iter_mut().flatten() {
                let object = self.zones.zones[stretch.zone].object;
                stretch.suspect = object.is_some_and(|one| untouched[one] || usage[one].unfinished);
            }
        }
    }

    fn suspect_unseen_memories(&mut self) {
        for (view, tally) in self.views.iter().zip(&mut self.tallies) {
            let unseen = view.recording.summary.attached.iter().flat_map(|run| &run.unseen);
            for memory in unseen.filter_map(|(name, _)| self.platform.memories.get_index_of(name)) {
                tally.stretches[memory].iter_mut().for_each(|stretch| stretch.unseen = true);
            }
        }
    }

    pub(super) fn runs(&self) -> impl Iterator<Item = RecordedRun<'_>> {
        (0..self.views.len()).map(|index| self.run(index))
    }

    pub(super) fn run(&self, index: usize) -> RecordedRun<'_> {
        RecordedRun { basis: self, view: &self.views[index], tally: &self.tallies[index] }
    }

    /// The flow of wrong data with each mode on its own schedule, towards a goal's outputs or all.
    pub(super) fn flow(&self, goal: Option<usize>) -> ErrorFlow<'_> {
        let main = self.views.iter().zip(&self.tallies).filter(|(view, _)| view.is_main());
        ErrorFlow {
            workload: self.workload,
            task_ids: &self.task_ids,
            usage: main.map(|(view, tally)| (view.mode, &tally.usage[..])).collect(),
            outputs: goal.map(|goal| &self.workload.goals[goal].outputs[..]),
        }
    }

    /// The object that a stretch lies in.
    pub(super) fn owner(&self, stretch: &ByteRun) -> Option<usize> {
        self.zones.zones[stretch.zone].object
    }
}

/// The bytes that a run's map shows, as memory and offset, ascending: those that the recording has
/// sampled, and some of each object that the run leaves untouched.
fn map_bytes(recording: &Recording, zones: &[Zone]) -> Vec<(usize, u64)> {
    let Some(sampled) = &recording.map else { return Vec::new() };
    let mut map_bytes = Vec::from_iter(sampled.strips.iter().map(|it| (it.memory, it.offset)));
    for zones in zones.chunk_by(|one, next| one.memory == next.memory) {
        let mut runs = recording.runs(zones[0].memory);
        for zone in zones.iter().filter(|zone| zone.object.is_some()) {
            if runs.seek(zone.start).is_none_or(|run| run.offset >= zone.end) {
                // As many as it would have if it were touched, within reason.
                let offsets = (zone.start..zone.end).step_by(sampled.spacing.max(1) as usize);
                let room = MAP_ROWS.saturating_sub(map_bytes.len()).min(MAP_ROWS / 16);
                map_bytes.extend(offsets.take(room).map(|offset| (zone.memory, offset)));
            }
        }
    }
    map_bytes.sort_unstable();
    map_bytes.dedup();
    map_bytes
}
