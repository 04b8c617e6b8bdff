//! When the software's checks read wrong data, against the data's other readers.
//!
//! A check that reads an upset first keeps it from all other readers. One that reads it later can
//! still lead to the safe state, if that is soon enough after the first use. `order` finds which of
//! these holds at each moment of a run. `delays` bounds how long wrong data takes to reach a check
//! through other tasks. `outcomes` turns both into probabilities of harm.

mod delays;
mod order;
mod time;

use rustc_hash::FxHashMap;

pub(super) use self::delays::Delays;
pub(super) use self::order::{Latencies, ReadOrder, TimedCheck};
pub(super) use self::time::time_share;
use super::tally::RecordedReads;
use super::task_index::{IndexedRecording, TaskIndex};
use crate::exposure::SequencedAccess;
use crate::spec::{Platform, Workload};
use crate::trace::TaskId;
use crate::units::Duration;

/// What one run shows of the order of the accesses to checked objects.
#[derive(Default)]
pub(super) struct RunOrder {
    /// Each order in which upsets meet their readers, with its share of their time.
    pub(super) orders: FxHashMap<RecordedReads, Vec<ReadOrder>>,
    pub(super) delays: Delays,
    /// The checked objects whose accesses the recording lacks.
    pub(super) unrecorded: Vec<usize>,
}

/// The accesses to one object, with offsets from its start and the tasks of a [`TaskIndex`].
struct ObjectAccesses {
    object: usize,
    accesses: Vec<SequencedAccess>,
}

impl RunOrder {
    /// `checked` is by object.
    pub(super) fn new(
        platform: &Platform,
        workload: &Workload,
        checked: &[bool],
        view: &IndexedRecording<'_>,
        task_ids: &mut TaskIndex<'_>,
    ) -> Self {
        let mut all = Self::default();
        if !checked.contains(&true) {
            return all;
        }
        let (window, jobs) = (view.recording.summary.window, job_lengths(view));
        let recorded = by_object(platform, workload, checked, view);
        let lacks = |object: &usize| !recorded.iter().any(|it| it.object == *object);
        all.unrecorded = (0..checked.len()).filter(|&it| checked[it]).filter(lacks).collect();
        for own in &recorded {
            all.orders.extend(order::find(workload, own, window, &jobs, task_ids));
        }
        Self { delays: Delays::new(workload, &recorded, window, jobs), ..all }
    }
}

/// By task, the longest that a simulated job takes. A check may need all that for its verdict.
fn job_lengths(view: &IndexedRecording<'_>) -> FxHashMap<TaskId, Duration> {
    let summary = &view.recording.summary;
    let jobs = summary.timing().into_iter().flat_map(|it| it.responses.iter().zip(&it.jobs));
    // All the time for which its jobs were preempted may have fallen on the longest.
    let lengths = jobs
        .map(|((name, response), it)| (name, (it.longest + (it.spans - it.total)).min(*response)));
    let by_name = FxHashMap::from_iter(lengths);
    let tasks = (0..).map(TaskId).zip(&summary.tasks);
    tasks.filter_map(|(task, (name, _))| Some((view.task(task), *by_name.get(name)?))).collect()
}

/// The accesses to each checked object that the recording has them for.
fn by_object(
    platform: &Platform,
    workload: &Workload,
    checked: &[bool],
    view: &IndexedRecording<'_>,
) -> Vec<ObjectAccesses> {
    let mut all = Vec::new();
    for sequence in &view.recording.checked {
        let objects = workload.objects.values().enumerate().filter(|&(at, _)| checked[at]);
        let objects = objects.filter_map(|(object, spec)| {
            let offsets = platform.memories[sequence.memory].offsets(spec.span)?;
            let own = ObjectAccesses { object, accesses: Vec::new() };
            sequence.covers(&offsets).then_some((offsets, own))
        });
        let mut objects = Vec::from_iter(objects);
        objects.sort_by_key(|(offsets, _)| offsets.start);
        for access in sequence.accesses() {
            let (task, whole) = (view.task(access.task), access.offsets.clone());
            let reader = access.reader.and(Some(task));
            let first = objects.partition_point(|(offsets, _)| offsets.end <= whole.start);
            for (of, own) in objects[first..].iter_mut().take_while(|it| it.0.start < whole.end) {
                let offsets =
                    whole.start.max(of.start) - of.start..whole.end.min(of.end) - of.start;
                own.accesses.push(SequencedAccess { offsets, reader, task, ..access });
            }
        }
        all.extend(objects.into_iter().map(|(_, own)| own));
    }
    all
}

/// Cuts an object wherever an access starts or ends, into cells whose bytes are all alike.
struct Cells(Vec<u64>);

impl Cells {
    fn of(accesses: &[SequencedAccess]) -> Self {
        let edges = accesses.iter().flat_map(|it| [it.offsets.start, it.offsets.end]);
        let mut edges = Vec::from_iter(rustc_hash::FxHashSet::from_iter(edges));
        edges.sort_unstable();
        Self(edges)
    }

    fn len(&self) -> usize {
        self.0.len().saturating_sub(1)
    }

    fn bytes(&self, cell: usize) -> u64 {
        self.0[cell + 1] - self.0[cell]
    }

    fn within(&self, access: &SequencedAccess) -> std::ops::Range<usize> {
        let at = |offset: u64| self.0.partition_point(|&edge| edge < offset);
        at(access.offsets.start)..at(access.offsets.end)
    }
}
