//! What holds for a ledger whatever protects its memories: who reads which bytes, and for how long.

use super::flow::ErrorFlow;
use super::picture;
use super::protection::ResponseCache;
use super::readers::{IndexedRecording, TaskIndex};
use super::tally::{ByteRun, LifetimeTally, TallyBuilder};
use super::zones::Zones;
use crate::exposure::Recording;
use crate::spec::workload::Object;
use crate::spec::{Platform, Workload};

pub(super) struct AnalysisBasis<'a> {
    pub(super) platform: &'a Platform,
    pub(super) workload: &'a Workload,
    pub(super) zones: Zones,
    cast: TaskIndex<'a>,
    /// These two by run.
    pub(super) views: Vec<IndexedRecording<'a>>,
    pub(super) tallies: Vec<LifetimeTally>,
    pub(super) responses: ResponseCache,
}

impl<'a> AnalysisBasis<'a> {
    /// Each zone is one stretch, unless its memory has a code or is to be kept `detailed`.
    pub(super) fn new(
        platform: &'a Platform,
        workload: &'a Workload,
        recordings: &'a [Recording],
        detailed: bool,
    ) -> Self {
        let zones = Zones::new(platform, workload, recordings);
        let (mut cast, views) = TaskIndex::new(workload, recordings);
        let detailed = platform.memories.values().map(|memory| {
            detailed || memory.regions().iter().any(|(_, protection)| protection.code.is_some())
        });
        let detailed = &detailed.collect::<Vec<_>>();
        let tallies = views.iter().map(|view| {
            let others =
                views.iter().filter(|other| other.is_main() && other.mode != view.mode).collect();
            let probes = &picture::probes(view.recording, &zones.zones);
            let (cast, touched_only) = (&mut cast, platform.assumed);
            TallyBuilder { workload, cast, view, others, touched_only, detailed, probes }
                .tally(&zones.zones)
        });
        let tallies = tallies.collect();
        let responses = ResponseCache::default();
        let mut ground = Self { platform, workload, zones, cast, views, tallies, responses };
        ground.suspect_untouched_objects();
        ground.suspect_unseen_memories();
        ground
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

    /// The flow of wrong data with each mode on its own schedule, towards a goal's outputs or all.
    pub(super) fn flow(&self, goal: Option<usize>) -> ErrorFlow<'_> {
        let main = self.views.iter().zip(&self.tallies).filter(|(view, _)| view.is_main());
        ErrorFlow {
            workload: self.workload,
            cast: &self.cast,
            usage: main.map(|(view, tally)| (view.mode, &tally.usage[..])).collect(),
            outputs: goal.map(|goal| &self.workload.goals[goal].outputs[..]),
        }
    }

    pub(super) fn owner(&self, stretch: &ByteRun) -> Option<usize> {
        self.zones.zones[stretch.zone].object
    }

    pub(super) fn object(&self, stretch: &ByteRun) -> Option<&'a Object> {
        self.owner(stretch).map(|object| &self.workload.objects[object])
    }
}
