//! One numbering of the tasks, for the workload and all its recordings.
//!
//! Each recording numbers its tasks and its sets of readers as it meets them. An analysis compares
//! readers across modes, so it translates them all into this numbering first.

use indexmap::IndexMap;
use rustc_hash::FxHashMap;

use crate::exposure::{ReaderSets, Readers, Recording};
use crate::spec::Workload;
use crate::spec::workload::ReadEffect;
use crate::trace::{TaskId, TaskNames};

/// The workload's tasks follow the two that are built in.
const FIRST_DECLARED: usize = 2;

pub(super) struct TaskIndex<'a> {
    workload: &'a Workload,
    names: Vec<String>,
    pub(super) sets: ReaderSets,
}

/// A recording, with its tasks and sets in the numbering of a [`TaskIndex`].
pub(super) struct IndexedRecording<'a> {
    pub(super) recording: &'a Recording,
    /// Its position among the recordings, and its mode's in the workload.
    pub(super) run: usize,
    pub(super) mode: usize,
    tasks: Vec<TaskId>,
    sets: Vec<Readers>,
    pub(super) jobs: FxHashMap<TaskId, u64>,
}

impl IndexedRecording<'_> {
    pub(super) fn task(&self, recorded: TaskId) -> TaskId {
        self.tasks[recorded.0 as usize]
    }

    pub(super) fn readers(&self, recorded: Readers) -> Readers {
        self.sets[recorded.0 as usize]
    }

    /// Whether the same tasks read the same bytes for the same times in both.
    pub(super) fn is_copy_of(&self, other: &Self) -> bool {
        self.sets == other.sets
            && self.recording.lifetimes.has_same_histories(&other.recording.lifetimes)
    }

    /// Whether both are modes of one run of an attached program, which then shows what passes from
    /// one to the other.
    pub(super) fn shares_run_with(&self, other: &Self) -> bool {
        let traffic = |view: &Self| view.recording.summary.attached.as_ref()?.traffic;
        traffic(self).is_some() && traffic(self) == traffic(other)
    }

    /// Whether it is its mode's own schedule, and not one to compare with it.
    pub(super) fn is_main(&self) -> bool {
        self.recording.summary.schedule.is_none()
    }
}

impl<'a> TaskIndex<'a> {
    /// A trace's task is the declared one of that name, or else of that name in another case.
    pub(super) fn new(
        workload: &'a Workload,
        recordings: &'a [Recording],
    ) -> (Self, Vec<IndexedRecording<'a>>) {
        let built_in = [TaskNames::UNNAMED, TaskNames::OUTSIDE].map(str::to_owned);
        let names = Vec::from_iter(built_in.into_iter().chain(workload.tasks.keys().cloned()));
        let mut folded: IndexMap<String, TaskId> = IndexMap::new();
        for (number, name) in (0..).zip(&names) {
            folded.entry(name.to_lowercase()).or_insert(TaskId(number));
        }
        let mut task_ids = Self { workload, names, sets: ReaderSets::default() };
        let known = recordings.iter().filter_map(|recording| {
            Some((recording, workload.modes.get_index_of(&recording.summary.mode)?))
        });
        let views = known.enumerate().map(|(run, (recording, mode))| {
            let (mut tasks, mut jobs) = (Vec::new(), FxHashMap::default());
            for (name, count) in &recording.summary.tasks {
                let task = task_ids.number(name, &mut folded);
                let most: &mut u64 = jobs.entry(task).or_default();
                *most = (*most).max(*count);
                tasks.push(task);
            }
            let sets = task_ids.sets.add_all(&recording.lifetimes.sets, &tasks);
            IndexedRecording { recording, run, mode, tasks, sets, jobs }
        });
        let views = views.collect();
        (task_ids, views)
    }

    fn number(&mut self, name: &str, folded: &mut IndexMap<String, TaskId>) -> TaskId {
        match self.workload.tasks.get_index_of(self.workload.task_named(name)) {
            Some(task) => Self::declared(task),
            None => *folded.entry(name.to_lowercase()).or_insert_with(|| {
                self.names.push(name.to_owned());
                TaskId(self.names.len() as u32 - 1)
            }),
        }
    }

    pub(super) fn declared(task: usize) -> TaskId {
        TaskId((FIRST_DECLARED + task) as u32)
    }

    pub(super) fn len(&self) -> usize {
        self.names.len()
    }

    pub(super) fn name(&self, task: TaskId) -> &str {
        &self.names[task.0 as usize]
    }

    /// What the workload says an upset in `object` does to `task`, if it says.
    pub(super) fn effect(&self, task: TaskId, object: Option<usize>) -> Option<&'a ReadEffect> {
        let index = (task.0 as usize).checked_sub(FIRST_DECLARED)?;
        self.workload.tasks.get_index(index)?.1.effects.get(&object?)
    }

    /// Whether a reader is a task for which the workload has no entry.
    pub(super) fn is_undescribed(&self, reader: TaskId, object: Option<usize>) -> bool {
        reader != TaskId::OUTSIDE && self.effect(reader, object).is_none()
    }

    /// The tasks of a set, without the outside world.
    pub(super) fn members(&self, set: Readers) -> impl Iterator<Item = TaskId> {
        self.sets.tasks(set).iter().copied().filter(|&task| task != TaskId::OUTSIDE)
    }

    pub(super) fn escapes(&self, set: Readers) -> bool {
        self.sets.tasks(set).contains(&TaskId::OUTSIDE)
    }
}
