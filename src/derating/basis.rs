//! The part of an analysis that no protection changes: who reads which bytes, and for how long.
//!
//! It is worked out once from the recordings. Any number of schemes can then be tried on it.

use std::sync::Arc;

use super::Settings;
use super::checks::{self, RunOrder};
use super::evidence::{Evidence, RunEvidence};
use super::flow::{ErrorFlow, Omitted, SharedFlows};
use super::measured::MeasuredOrigins;
use super::power::RunPower;
use super::protection::ResponseCache;
use super::tally::{ByteRun, ByteTime, LifetimeTally, TallyBuilder, UpsetClass};
use super::task_index::{IndexedRecording, TaskIndex};
use super::usage::ObjectUsage;
use super::zones::{Zone, Zones};
use crate::error::Result;
use crate::exposure::{Recording, RowHistories, RowShape};
use crate::memo::Memo;
use crate::progress::Monitor;
use crate::spec::platform::WritePolicy;
use crate::spec::{Platform, Workload};
use crate::trace::Window;
use crate::units::Ser;

/// Untouched objects add rows to a run's map until it has this many.
const MAP_ROWS: usize = 2048;

/// A run, a goal, and the mechanisms that are omitted.
type FlowKey = (usize, Option<usize>, Option<Vec<usize>>);

pub(super) struct AnalysisBasis<'a> {
    pub(super) platform: &'a Platform,
    pub(super) workload: &'a Workload,
    pub(super) monitor: Monitor,
    pub(super) zones: Zones,
    pub(super) task_ids: TaskIndex<'a>,
    /// These four have an entry for each run.
    pub(super) views: Vec<IndexedRecording<'a>>,
    pub(super) tallies: Vec<LifetimeTally>,
    orders: Vec<RunOrder>,
    powers: Vec<RunPower>,
    pub(super) evidence: Evidence<'a>,
    pub(super) measured: MeasuredOrigins,
    pub(super) responses: ResponseCache,
    /// For strikes that make several classes wrong.
    pub(super) joint_flows: Memo<FlowKey, SharedFlows>,
    /// By run, memory and shape of row.
    rows: Memo<(usize, usize, RowShape), Option<RowHistories>>,
}

/// One run of an [`AnalysisBasis`].
#[derive(Clone, Copy)]
pub(super) struct RecordedRun<'a> {
    pub(super) basis: &'a AnalysisBasis<'a>,
    pub(super) view: &'a IndexedRecording<'a>,
    pub(super) tally: &'a LifetimeTally,
    pub(super) evidence: &'a RunEvidence,
    pub(super) order: &'a RunOrder,
    pub(super) power: &'a RunPower,
}

impl RecordedRun<'_> {
    pub(super) fn window(self) -> Window {
        self.view.recording.summary.window
    }

    /// The rate of upsets in a stretch, in its memory's power state.
    pub(super) fn ser(self, stretch: &ByteRun) -> Ser {
        self.basis.zones.zones[stretch.zone].ser * self.power.factor(stretch.zone)
    }

    /// In picoseconds.
    pub(super) fn length(self) -> f64 {
        self.window().length.as_ps() as f64
    }

    /// For each kind of upset in a stretch, the mean number of its bytes that are live for it.
    pub(super) fn upsets(self, stretch: &ByteRun) -> impl Iterator<Item = (UpsetClass, f64)> {
        stretch.fates.iter().filter_map(move |&(fate, time)| {
            Some((self.tally.fates[fate as usize].estimate?, time as f64 / self.length()))
        })
    }

    /// The time for which the bound counts an upset in a stretch as read.
    pub(super) fn doubtful_time(self, stretch: &ByteRun) -> ByteTime {
        let is_read = |fate| self.tally.fates[fate as usize].at_worst != Ok(None);
        stretch.fates.iter().filter(|&&(fate, _)| is_read(fate)).map(|(_, time)| time).sum()
    }

    /// The share of the time in which an upset in a stretch may make the caches of a pair in
    /// lockstep differ, even if no task reads it: by a miss in only one of them, or by a write-back.
    pub(super) fn divergent_share(self, stretch: &ByteRun) -> f64 {
        let (platform, zone) = (self.basis.platform, &self.basis.zones.zones[stretch.zone]);
        let is_compared = platform.memories[zone.memory].is_in_lockstep;
        let diverges = platform.cache_of(zone.memory).is_some_and(|cache| {
            let is_line = zone.memory == cache.data && zone.end <= cache.empty_start();
            zone.memory == cache.tags || (is_line && cache.write == WritePolicy::Back)
        });
        if is_compared && diverges {
            1.0 - stretch.share(stretch.absent, self.length())
        } else {
            0.0
        }
    }

    /// The joint lifetimes of a memory's rows, if the recording tells them.
    pub(super) fn rows(self, memory: usize, shape: RowShape) -> Arc<Option<RowHistories>> {
        let recording = self.view.recording;
        self.basis.rows.get((self.view.run, memory, shape), || {
            let sequence = recording.sequences.iter().find(|it| it.memory == memory)?;
            RowHistories::new(sequence, shape, &recording.lifetimes.sets, self.window().length)
        })
    }
}

impl<'a> AnalysisBasis<'a> {
    /// A zone is tallied as a whole, unless its memory has a code or multi-cell strikes, or all are
    /// to be `detailed`. Then each stretch of bytes with one history is tallied by itself.
    pub(super) fn new(
        platform: &'a Platform,
        workload: &'a Workload,
        recordings: &'a [Recording],
        detailed: bool,
        monitor: &Monitor,
    ) -> Result<Self> {
        let zones = Zones::new(platform, workload, recordings);
        let (mut task_ids, views) = TaskIndex::new(workload, recordings);
        let detailed = platform.memories.values().map(|memory| {
            let has_code = memory.regions().iter().any(|(_, protection)| protection.code.is_some());
            detailed || has_code || !memory.strikes.are_single()
        });
        let detailed = &detailed.collect::<Vec<_>>();
        let runs = views.iter().map(|view| {
            let objects = workload.objects.len();
            let usage = ObjectUsage::of_run(view, &zones.zones, objects, &mut task_ids.sets);
            RunEvidence::new(platform, workload, &zones, view, usage)
        });
        let evidence = Evidence::new(platform, workload, &views, runs.collect());
        let checked = &workload.checked_objects();
        let tallies = views.iter().map(|view| {
            let others = views.iter().filter(|it| it.is_main() && it.mode != view.mode).collect();
            let map_bytes = &map_bytes(view.recording, &zones.zones);
            let (task_ids, evidence) = (&mut task_ids, &evidence);
            let builder = TallyBuilder {
                platform,
                workload,
                evidence,
                task_ids,
                view,
                others,
                detailed,
                checked,
                map_bytes,
            };
            monitor.check().map(|()| builder.tally(&zones.zones))
        });
        let tallies = tallies.collect::<Result<_>>()?;
        let orders =
            views.iter().map(|it| RunOrder::new(platform, workload, checked, it, &mut task_ids));
        let orders = orders.collect();
        let powers = views.iter().map(|it| RunPower::new((platform, workload), &zones, it, &views));
        let powers = powers.collect();
        let (responses, rows) = (ResponseCache::default(), Memo::default());
        let measured = MeasuredOrigins::new(platform, workload, &task_ids, recordings);
        Ok(Self {
            platform,
            workload,
            monitor: monitor.clone(),
            zones,
            task_ids,
            views,
            tallies,
            orders,
            powers,
            evidence,
            measured,
            responses,
            joint_flows: Memo::default(),
            rows,
        })
    }

    pub(super) fn runs(&self) -> impl Iterator<Item = RecordedRun<'_>> {
        (0..self.views.len()).map(|index| self.run(index))
    }

    pub(super) fn run(&self, index: usize) -> RecordedRun<'_> {
        let (view, tally) = (&self.views[index], &self.tallies[index]);
        let (evidence, order) = (&self.evidence.runs[index], &self.orders[index]);
        RecordedRun { basis: self, view, tally, evidence, order, power: &self.powers[index] }
    }

    /// The flow of wrong data with each mode on its own schedule, towards a goal's outputs or all.
    pub(super) fn flow(&self, goal: Option<usize>) -> ErrorFlow<'_> {
        let main = self.views.iter().zip(&self.evidence.runs).filter(|(view, _)| view.is_main());
        ErrorFlow {
            workload: self.workload,
            task_ids: &self.task_ids,
            evidence: &self.evidence,
            runs: main.map(|(view, run)| (view.mode, run)).collect(),
            goal,
            omitted: Omitted::NONE,
        }
    }

    /// The share of one processor's time that a safety mechanism takes, if the runs tell.
    pub(super) fn time_share(&self, settings: Settings, mechanism: usize) -> Option<f64> {
        let views = self.views.iter().filter(|view| view.is_main() && settings.shows(view.mode));
        let shares = views.map(|view| {
            let share = checks::time_share(view, &self.workload.mechanisms[mechanism])?;
            Some(share * settings.weight(&self.workload.modes[view.mode]).get())
        });
        shares.sum()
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
        for zone in zones.iter().filter(|it| it.object.is_some() && it.home.0 == it.memory) {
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
