//! Gathers everything that the ledger holds about one run.
//!
//! A [`Recorder`] is the sink that a source feeds. It passes each access on to the lifetime
//! tracker, to the tracker of code words, to the sequences and to the map, and counts accesses and
//! jobs.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::condensed::{CondensedAccesses, JobTally};
use super::map::ExposureMapRecorder;
use super::task_times::TaskTimes;
use super::words::WordTracker;
use super::{
    AccessSequence, Attachment, CacheRun, CacheStage, ExposureMap, HalfOccupancies, HistoryReader,
    LifetimeTracker, Lifetimes, WordHistories,
};
use crate::spec::Facts;
use crate::spec::workload::RtosLayout;
use crate::trace::{
    Access, AccessCounts, AccessKind, IntakeSummary, Sink, TaskId, TaskNames, Window, WindowSink,
};
use crate::units::{Duration, Time};

/// One run of one mode.
pub(crate) struct Recording {
    pub(crate) summary: RunSummary,
    pub(crate) lifetimes: Lifetimes,
    pub(crate) words: Vec<WordHistories>,
    /// For the memories in which a strike can flip several cells, unless the run is too long.
    pub(crate) sequences: Vec<AccessSequence>,
    /// The same for the objects that are checked, by memory.
    pub(crate) checked: Vec<AccessSequence>,
    /// The picture for the report's map, if one was asked for.
    pub(crate) map: Option<ExposureMap>,
}

impl Recording {
    pub(crate) fn runs(&self, memory: usize) -> HistoryReader<'_> {
        self.lifetimes.runs(memory, self.summary.window.length)
    }

    /// The same for the copies that a cached memory, or an array of a cache, has held.
    pub(crate) fn copy_runs(&self, memory: usize) -> HistoryReader<'_> {
        self.lifetimes.copy_runs(memory, self.summary.window.length)
    }

    /// A memory's code words of this size, if they were followed.
    pub(crate) fn words(&self, memory: usize, word_bytes: u32) -> Option<&WordHistories> {
        self.words.iter().find(|words| (words.memory, words.word_bytes) == (memory, word_bytes))
    }
}

#[derive(Serialize, Deserialize)]
pub(crate) struct RunSummary {
    pub(crate) mode: String,
    /// Absent for the mode's own schedule.
    pub(crate) schedule: Option<String>,
    pub(crate) window: Window,
    /// Each task's name and number of jobs, by [`TaskId`].
    pub(crate) tasks: Vec<(String, u64)>,
    pub(crate) accesses: AccessCounts,
    pub(crate) halves: HalfOccupancies,
    pub(crate) origin: RecordingOrigin,
    /// Present if its trace came live from another simulator.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) attached: Option<Attachment>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) firmware: Option<FirmwareRun>,
    /// The threads of its program's kernel, and their objects.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) rtos: Option<RtosLayout>,
    /// Whether a loader's writes were told from a task's. If not, a write may have happened once
    /// only, although the window repeats.
    #[serde(default)]
    pub(crate) tells_loads: bool,
    /// By task, the time between consecutive accesses that were both of one of its jobs. It is kept
    /// only for a workload with safety mechanisms.
    #[serde(rename = "task_times_ps", default, skip_serializing_if = "Vec::is_empty")]
    pub(crate) task_times: Vec<Duration>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) caches: Option<CacheRun>,
    /// The memories that the mode's own tasks access. Absent in a ledger that does not tell.
    #[serde(default)]
    pub(crate) accessed_memories: Option<Vec<usize>>,
}

impl RunSummary {
    /// The times of its jobs, if our own kernel or core made it.
    pub(crate) fn timing(&self) -> Option<&SimulatedTiming> {
        let RecordingOrigin::Simulation { timing, .. } = &self.origin else { return None };
        Some(timing)
    }

    /// What was found in reading its stream, unless our own kernel or core made that.
    pub(crate) fn intake(&self) -> Option<&IntakeSummary> {
        match &self.origin {
            RecordingOrigin::Trace(intake) => Some(intake),
            RecordingOrigin::Simulation { .. } => None,
        }
    }
}

/// What firmware did in a run.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct FirmwareRun {
    pub(crate) instructions: u64,
    pub(crate) cycles: u64,
    pub(crate) clock_hz: u64,
    /// Absent if its `duration` ended it.
    pub(crate) exit_code: Option<u32>,
    /// The start of what it printed.
    pub(crate) printed: String,
    pub(crate) printed_bytes: u64,
    /// The first bad address or instruction that its own handler took.
    pub(crate) handled_fault: Option<String>,
    /// Absent in a ledger from before those counted as outputs. Its run has not been checked.
    pub(crate) peripheral_stores: Option<u64>,
    /// The lowest and the highest address of those.
    pub(crate) peripheral_extent: Option<[u32; 2]>,
    /// Whether it has stored to a peripheral, or a stray store could reach one.
    #[serde(default)]
    pub(crate) has_peripherals: bool,
    /// Whether an `ecall` has reached its own handler.
    #[serde(default)]
    pub(crate) handles_calls: bool,
    /// The variables that it keeps writing for no reader, and whose values may be outputs.
    #[serde(default)]
    pub(crate) unread_variables: Vec<String>,
    /// The inputs that have given the same value at each of its loads.
    #[serde(default)]
    pub(crate) constant_inputs: Vec<String>,
    /// Why the run cannot stand for the product.
    pub(crate) flaw: Option<super::flaw::RunFlaw>,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum RecordingOrigin {
    Trace(IntakeSummary),
    Simulation {
        /// The values that shaped it, to tell when it is out of date.
        facts: Facts,
        timing: SimulatedTiming,
    },
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct SimulatedTiming {
    /// Each processor, and how long it was busy.
    #[serde(rename = "busy_ps")]
    pub(crate) busy: Vec<(String, Duration)>,
    /// Each task, and the longest time from the start of a period to the end of its job.
    #[serde(rename = "response_ps")]
    pub(crate) responses: Vec<(String, Duration)>,
    /// The first stretches in which a task ran on a processor. Each is an index into `responses`,
    /// one into `busy`, a start and an end.
    #[serde(rename = "turns_ps", default)]
    pub(crate) turns: Vec<(usize, usize, Duration, Duration)>,
    /// In the order of `responses`.
    #[serde(rename = "jobs_ps", default)]
    pub(crate) jobs: Vec<JobTimes>,
}

/// What the finished jobs of one task took.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub(crate) struct JobTimes {
    pub(crate) count: u64,
    /// The time on the processor of all the jobs, and of the longest.
    pub(crate) total: Duration,
    pub(crate) longest: Duration,
    /// The longest time from the start of a period until its job first ran.
    pub(crate) start: Duration,
    /// The longest stretch in which a job could not be preempted.
    pub(crate) hold: Duration,
    /// Summed over the jobs: the time from a job's first run to its end, and the time from the
    /// start of its period to its end.
    #[serde(default)]
    pub(crate) spans: Duration,
    #[serde(default)]
    pub(crate) responses: Duration,
}

/// What to follow in one memory, beyond its bytes' lifetimes.
pub(crate) struct FollowedDetail {
    /// The sizes of code word.
    pub(crate) word_bytes: Vec<u32>,
    /// Whether to keep its [`AccessSequence`].
    pub(crate) sequence: bool,
    /// The offsets of its checked objects, ascending and disjoint.
    pub(crate) checked: Vec<Range<u64>>,
}

pub(crate) struct Recorder {
    tracker: LifetimeTracker,
    /// If there are caches, they take it over.
    words: Option<WordTracker>,
    caches: Option<CacheStage>,
    sequences: Vec<AccessSequence>,
    checked: Vec<AccessSequence>,
    task_times: Option<TaskTimes>,
    map: Option<ExposureMapRecorder>,
    drops_loads: bool,
    accesses: AccessCounts,
    /// By memory, whether a task has accessed it.
    is_accessed: Vec<bool>,
    jobs: JobTally,
    /// By memory, whether nothing but the lifetimes of its bytes is followed.
    is_plain: Vec<bool>,
}

impl Recorder {
    /// `memories` tells what to follow in each. `length` is the run's, if it is known, and
    /// `pictured` asks for an [`ExposureMap`].
    pub(crate) fn new(
        memories: Vec<FollowedDetail>,
        length: Option<Duration>,
        pictured: bool,
    ) -> Self {
        let is_plain =
            |it: &FollowedDetail| it.word_bytes.is_empty() && !it.sequence && it.checked.is_empty();
        let sequenced = memories.iter().enumerate().filter(|(_, memory)| memory.sequence);
        let checked = memories.iter().enumerate().filter(|(_, memory)| !memory.checked.is_empty());
        let checked = checked.map(|(at, it)| AccessSequence::new(at, Some(it.checked.clone())));
        Self {
            checked: checked.collect(),
            caches: None,
            is_plain: memories.iter().map(is_plain).collect(),
            is_accessed: vec![false; memories.len()],
            task_times: None,
            tracker: LifetimeTracker::new(memories.len(), length),
            sequences: sequenced.map(|(memory, _)| AccessSequence::new(memory, None)).collect(),
            words: WordTracker::new(&Vec::from_iter(memories.into_iter().map(|it| it.word_bytes))),
            map: pictured.then(|| ExposureMapRecorder::new(length)),
            drops_loads: false,
            accesses: AccessCounts::default(),
            jobs: JobTally::default(),
        }
    }

    /// Says whether the stream is claimed to repeat for ever. A loader writes only once, so its
    /// writes are no part of such a stream.
    pub(crate) fn repeating(self, repeats: bool) -> Self {
        Self { drops_loads: repeats, ..self }
    }

    /// Says whether to keep the time that each task takes.
    pub(crate) fn timing_tasks(self, keeps: bool) -> Self {
        Self { task_times: keeps.then(TaskTimes::default), ..self }
    }

    /// Puts the platform's caches, which may be warm already, before its memories.
    pub(crate) fn with_caches(self, caches: Option<CacheStage>) -> Self {
        Self { caches, ..self }
    }

    /// Notes that the stream begins again, so that each task's next access starts a job.
    pub(crate) fn restart_jobs(&mut self) {
        self.caches.iter_mut().for_each(|caches| caches.routes.restart());
    }

    /// Notes that time passes which the run's clock does not show.
    pub(crate) fn pause(&mut self) {
        self.checked.iter_mut().for_each(AccessSequence::pause);
    }

    /// Takes accesses that end lifetimes, but are not counted among the run's own.
    pub(crate) fn accept_uncounted(&mut self, accesses: &[Access]) {
        self.follow(accesses, false);
    }

    /// Whether it can take the accesses to a memory in condensed form.
    pub(crate) fn takes_condensed(&self, memory: usize) -> bool {
        self.is_plain[memory]
            && self.caches.is_none()
            && self.map.is_none()
            && self.task_times.is_none()
    }

    /// The last time that may be condensed together with this one.
    pub(crate) fn mark_from(&self, time: Time) -> Time {
        self.tracker.mark_from(time)
    }

    /// Takes those, and leaves them empty. Their jobs are counted by the caller.
    pub(crate) fn accept_condensed(&mut self, all: &mut CondensedAccesses) {
        self.tracker.accept(&all.accesses);
        all.accesses.drain(..).for_each(|it| self.is_accessed[usize::from(it.memory.0)] = true);
        all.sums.drain(..).for_each(|sum| self.tracker.add_sum(&sum));
        let AccessCounts { reads, writes, fetches, .. } = std::mem::take(&mut all.counts);
        self.accesses.reads += reads;
        self.accesses.writes += writes;
        self.accesses.fetches += fetches;
    }

    /// Takes the caller's count of all jobs, in place of its own.
    pub(crate) fn set_jobs(&mut self, jobs: JobTally) {
        self.jobs = jobs;
    }

    fn follow(&mut self, accesses: &[Access], counted: bool) {
        if !self.drops_loads {
            return self.follow_all(accesses, counted);
        }
        for part in accesses.split(|access| access.kind == AccessKind::Load) {
            self.follow_all(part, counted);
        }
    }

    fn follow_all(&mut self, accesses: &[Access], counted: bool) {
        (&mut self.tracker, &mut self.map).accept(accesses);
        match &mut self.caches {
            Some(caches) => caches.follow(accesses, counted, &mut self.words),
            None => self.words.iter_mut().for_each(|words| words.touch(accesses, counted)),
        }
        self.sequences.retain_mut(|sequence| sequence.extend(accesses, counted));
        self.checked.retain_mut(|sequence| sequence.extend(accesses, counted));
    }

    pub(crate) fn finish(
        self,
        mode: &str,
        window: Window,
        names: TaskNames,
        origin: RecordingOrigin,
    ) -> Recording {
        let (mut lifetimes, halves) = self.tracker.finish(window);
        let (caches, words) = match self.caches {
            Some(caches) => {
                let (run, words) = caches.finish(window, self.words, &mut lifetimes);
                (Some(run), words)
            }
            None => (None, self.words.map(WordTracker::finish).unwrap_or_default()),
        };
        let summary = RunSummary {
            mode: mode.to_owned(),
            schedule: None,
            window,
            tasks: names.into_vec().into_iter().zip(self.jobs.counts()).collect(),
            accesses: self.accesses,
            halves,
            origin,
            attached: None,
            firmware: None,
            rtos: None,
            tells_loads: true,
            task_times: self.task_times.map(TaskTimes::finish).unwrap_or_default(),
            caches,
            accessed_memories: Some(
                self.is_accessed.iter().enumerate().filter(|it| *it.1).map(|it| it.0).collect(),
            ),
        };
        let map = self.map.map(|map| map.finish(window.length));
        Recording {
            summary,
            lifetimes,
            words,
            sequences: self.sequences,
            checked: self.checked,
            map,
        }
    }
}

impl WindowSink for Recorder {
    fn name_tasks(&mut self, names: &TaskNames) {
        self.caches.iter_mut().for_each(|caches| caches.routes.name_tasks(names));
    }

    fn needs_warm_up(&self) -> bool {
        self.caches.is_some()
    }

    fn warm_up(&mut self, accesses: &[Access]) {
        self.caches.accept(accesses);
    }
}

impl Sink for Recorder {
    fn accept(&mut self, accesses: &[Access]) {
        self.follow(accesses, true);
        self.task_times.accept(accesses);
        self.accesses.count_all(accesses);
        let (is_accessed, mut rest) = (&mut self.is_accessed[..], accesses);
        while let [Access { task, job, .. }, ..] = *rest {
            self.jobs.note(task, job);
            while let [access, later @ ..] = rest
                && (access.task == task) & (access.job == job)
            {
                if access.kind != AccessKind::Load && task != TaskId::OUTSIDE {
                    is_accessed[usize::from(access.memory.0)] = true;
                }
                rest = later;
            }
        }
    }
}
