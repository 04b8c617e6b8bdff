//! The part of an analysis that no protection changes: who reads which bytes, and for how long.
//!
//! It is worked out once from the recordings. Any number of schemes can then be tried on it.

use super::flow::ErrorFlow;
use super::picture;
use super::protection::ResponseCache;
use super::tally::{ByteRun, LifetimeTally, TallyBuilder, UpsetClass};
use super::task_index::{IndexedRecording, TaskIndex};
use super::zones::Zones;
use crate::exposure::Recording;
use crate::spec::{Platform, Workload};
use crate::trace::Window;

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
            let others =
                views.iter().filter(|other| other.is_main() && other.mode != view.mode).collect();
            let map_bytes = &picture::map_bytes(view.recording, &zones.zones);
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
