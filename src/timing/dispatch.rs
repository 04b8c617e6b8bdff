//! Runs a schedule event by event, with given execution times and no memory accesses.
//!
//! The rules are those of the kernel's scheduler, and three more for a schedule with faults in it:
//!
//! - A late job is not aborted. The next jobs of its task wait for it.
//! - Once a job has taken longer than its cost, the less critical jobs of its processor are dropped
//!   until that processor is idle.
//! - A dropped job takes no time. It ends as soon as all that it waits for has ended.
//!
//! Releases are strictly periodic, and there are no ticks and no locks. The whole state is one
//! small value, so a caller can copy it, change the time of one job, and compare what follows.

use std::cell::Cell;
use std::cmp::Reverse;

use super::demand::TaskDemand;

/// A point on which operating systems differ, and which a workload does not state.
#[derive(Clone, Copy)]
enum Convention {
    /// A job preempts an equally urgent one that it would have gone before.
    TiePreempts = 1,
    /// A processor that runs out of work at the instant of a release has been idle.
    IdleBeforeRelease = 2,
    /// A job is not dropped while it waits for another task.
    DropsOnlyReadyJobs = 4,
}

/// The rules of a schedule. It numbers its tasks from 0, in the order of its `slots`.
pub(super) struct Dispatcher<'a> {
    pub(super) slots: Vec<usize>,
    pub(super) tasks: Vec<&'a TaskDemand>,
    pub(super) waits: Vec<Vec<usize>>,
    /// By processor: its tasks, the highest priority first.
    queues: Vec<Vec<usize>>,
    by_deadline: bool,
    has_criticalities: bool,
    /// Sets of [`Convention`]s: those in force, and those that have made a difference so far.
    conventions: Cell<u8>,
    relevant: Cell<u8>,
}

/// Times are picoseconds.
#[derive(Clone)]
pub(super) struct ScheduleState {
    pub(super) now: u64,
    jobs: Vec<DueJob>,
    processors: Vec<ProcessorState>,
    /// How many processors have chosen their job at this instant.
    dispatched: usize,
}

/// The oldest job of a task that has not ended.
#[derive(Clone, Copy, Default, PartialEq)]
struct DueJob {
    period_start: u64,
    /// The work that is left, or 0 before it starts.
    left: u64,
    /// The work beyond its cost, until it begins that.
    overrun: u64,
    /// How many jobs are dropped, from this one on.
    dropped: u64,
}

#[derive(Clone, Copy, Default, PartialEq)]
struct ProcessorState {
    running: Option<usize>,
    /// The highest criticality that has overrun since it was last idle.
    drops_below: Option<i64>,
}

pub(super) enum ScheduleEvent {
    /// A job of this task runs for the first time.
    Started(usize),
    Ended {
        task: usize,
        period_start: u64,
        is_dropped: bool,
    },
    /// Time has passed since this instant, in which [`ScheduleState::running`] ran.
    Advanced(u64),
}

impl ScheduleState {
    pub(super) fn running(&self) -> impl Iterator<Item = usize> {
        self.processors.iter().filter_map(|processor| processor.running)
    }

    /// Of the oldest job of a task that has not ended.
    pub(super) fn period_start(&self, task: usize) -> u64 {
        self.jobs[task].period_start
    }

    /// Has a job that has just started take so much longer than its cost, or shorter.
    pub(super) fn lengthen(&mut self, task: usize, extra: i64) {
        let job = &mut self.jobs[task];
        match u64::try_from(extra) {
            Ok(overrun) => job.overrun = overrun,
            Err(_) => job.left = job.left.saturating_add_signed(extra).max(1),
        }
    }

    /// Whether it is the `earlier` state, moved on by `time`.
    pub(super) fn repeats(&self, earlier: &Self, time: u64) -> bool {
        let moved = |job: &DueJob| DueJob { period_start: job.period_start + time, ..*job };
        self.now == earlier.now + time
            && self.processors == earlier.processors
            && self.jobs.iter().copied().eq(earlier.jobs.iter().map(moved))
    }
}

impl<'a> Dispatcher<'a> {
    /// `tasks` and `waits` are by slot. The `slots` to run must wait for no others.
    pub(super) fn new(
        tasks: &'a [TaskDemand],
        waits: &[Vec<usize>],
        slots: impl IntoIterator<Item = usize>,
        by_deadline: bool,
    ) -> Self {
        let mut slots = Vec::from_iter(slots);
        slots.sort_unstable();
        let number = |slot: &usize| slots.partition_point(|other| other < slot);
        let waits = slots.iter().map(|&slot| waits[slot].iter().map(number).collect()).collect();
        let tasks = Vec::from_iter(slots.iter().map(|&slot| &tasks[slot]));
        let mut ranked = Vec::from_iter(0..tasks.len());
        ranked.sort_by_key(|&task| (tasks[task].processor, Reverse(tasks[task].priority)));
        let queues = ranked.chunk_by(|&one, &other| tasks[one].processor == tasks[other].processor);
        Self {
            queues: queues.map(<[usize]>::to_vec).collect(),
            has_criticalities: tasks.iter().any(|task| task.criticality != tasks[0].criticality),
            slots,
            tasks,
            waits,
            by_deadline,
            conventions: Cell::new(0),
            relevant: Cell::new(0),
        }
    }

    /// Whether the tasks are independent and preemptive, with one criticality and distinct fixed
    /// priorities. Then a job that ends early never delays another.
    pub(super) fn is_free_of_anomalies(&self) -> bool {
        let differ = |two: &[usize]| self.tasks[two[0]].priority != self.tasks[two[1]].priority;
        !self.by_deadline
            && !self.has_criticalities
            && self.tasks.iter().all(|task| task.preemptible)
            && self.waits.iter().all(Vec::is_empty)
            && self.queues.iter().all(|queue| queue.windows(2).all(differ))
    }

    /// Calls `run` under each set of conventions that makes a difference, unless one call fails.
    pub(super) fn under_each_convention<T>(
        &self,
        mut run: impl FnMut() -> Option<T>,
    ) -> Option<Vec<T>> {
        let (mut tried, mut results) = ([false; 8], Vec::new());
        let is_relevant = |set: u8| set & !self.relevant.get() == 0;
        while let Some(set) = (0..8).find(|&set| !tried[usize::from(set)] && is_relevant(set)) {
            tried[usize::from(set)] = true;
            self.conventions.set(set);
            results.push(run()?);
        }
        Some(results)
    }

    fn follows(&self, convention: Convention) -> bool {
        self.relevant.set(self.relevant.get() | convention as u8);
        self.conventions.get() & convention as u8 != 0
    }

    /// The state at time 0.
    pub(super) fn start(&self) -> ScheduleState {
        let jobs = vec![DueJob::default(); self.tasks.len()];
        let processors = vec![ProcessorState::default(); self.queues.len()];
        ScheduleState { now: 0, jobs, processors, dispatched: 0 }
    }

    /// Goes on to the next event. At each instant jobs end, then are dropped, and then start.
    pub(super) fn next(&self, state: &mut ScheduleState) -> ScheduleEvent {
        if state.dispatched == 0
            && let Some(event) = self.finish_job(state).or_else(|| self.drop_job(state))
        {
            return event;
        }
        while state.dispatched < self.queues.len() {
            let chosen = self.choose(state, state.dispatched);
            state.processors[state.dispatched].running = chosen;
            state.dispatched += 1;
            if let Some(task) = chosen.filter(|&task| state.jobs[task].left == 0) {
                state.jobs[task].left = self.tasks[task].cost;
                return ScheduleEvent::Started(task);
            }
        }
        self.advance(state)
    }

    fn release(&self, state: &ScheduleState, task: usize) -> u64 {
        state.jobs[task].period_start + self.tasks[task].offset
    }

    fn is_ready(&self, state: &ScheduleState, task: usize) -> bool {
        let start = state.jobs[task].period_start;
        self.release(state, task) <= state.now
            && self.waits[task].iter().all(|&other| state.jobs[other].period_start > start)
    }

    fn choose(&self, state: &ScheduleState, processor: usize) -> Option<usize> {
        let running = state.processors[processor].running;
        if running.is_some_and(|task| !self.tasks[task].preemptible) {
            return running;
        }
        let deadline = |task: usize| state.jobs[task].period_start + self.tasks[task].deadline;
        let mut ready = self.queues[processor].iter().filter(|&&task| self.is_ready(state, task));
        let &first =
            if self.by_deadline { ready.min_by_key(|&&it| deadline(it)) } else { ready.next() }?;
        let ties = |task: usize| match self.by_deadline {
            true => deadline(task) == deadline(first),
            false => self.tasks[task].priority == self.tasks[first].priority,
        };
        let stays = |&it: &usize| it != first && ties(it) && !self.follows(Convention::TiePreempts);
        running.filter(stays).or(Some(first))
    }

    fn advance(&self, state: &mut ScheduleState) -> ScheduleEvent {
        let from = state.now;
        let releases = (0..self.tasks.len()).map(|task| self.release(state, task));
        let ends = state.running().map(|task| from + state.jobs[task].left);
        let next = releases.filter(|&release| release > from).chain(ends).min();
        state.now = next.expect("without a deadlock, some job runs or is yet to be released");
        for task in state.processors.iter().filter_map(|processor| processor.running) {
            state.jobs[task].left -= state.now - from;
        }
        state.dispatched = 0;
        ScheduleEvent::Advanced(from)
    }

    /// Ends a job that has done its work, and starts the overruns that are due.
    fn finish_job(&self, state: &mut ScheduleState) -> Option<ScheduleEvent> {
        for index in 0..state.processors.len() {
            let processor = &mut state.processors[index];
            let Some(task) = processor.running.filter(|&it| state.jobs[it].left == 0) else {
                continue;
            };
            let job = &mut state.jobs[task];
            if job.overrun == 0 {
                return Some(self.end(state, task));
            }
            job.left = std::mem::take(&mut job.overrun);
            let criticality = self.has_criticalities.then_some(self.tasks[task].criticality);
            processor.drops_below = processor.drops_below.max(criticality);
        }
        None
    }

    fn end(&self, state: &mut ScheduleState, task: usize) -> ScheduleEvent {
        let DueJob { period_start, dropped, .. } = state.jobs[task];
        state.jobs[task] = DueJob {
            period_start: period_start + self.tasks[task].period,
            dropped: dropped.saturating_sub(1),
            ..DueJob::default()
        };
        state.processors.iter_mut().for_each(|it| _ = it.running.take_if(|it| *it == task));
        ScheduleEvent::Ended { task, period_start, is_dropped: dropped > 0 }
    }

    /// Ends a job that is dropped, and stops the dropping on each processor that is idle. It looks
    /// first at the jobs that were released before this instant, and then at all.
    fn drop_job(&self, state: &mut ScheduleState) -> Option<ScheduleEvent> {
        if !self.has_criticalities {
            return None;
        }
        for before in [state.now, state.now + 1] {
            (0..self.queues.len()).for_each(|processor| self.mark_drops(state, processor, before));
            let ends = |&task: &usize| state.jobs[task].dropped > 0 && self.is_ready(state, task);
            if let Some(task) = (0..self.tasks.len()).find(ends) {
                return Some(self.end(state, task));
            }
            for processor in 0..self.queues.len() {
                if state.processors[processor].drops_below.is_some()
                    && self.is_idle(state, processor, before)
                {
                    state.processors[processor].drops_below = None;
                }
            }
        }
        None
    }

    /// Marks the jobs that a processor drops, of those released `before` some time.
    fn mark_drops(&self, state: &mut ScheduleState, processor: usize, before: u64) {
        let Some(level) = state.processors[processor].drops_below else { return };
        for &task in self.queues[processor].iter().filter(|&&it| self.tasks[it].criticality < level)
        {
            let waited = before.saturating_sub(self.release(state, task));
            let mut count = waited.div_ceil(self.tasks[task].period);
            let ready = u64::from(self.is_ready(state, task));
            if count > ready && self.follows(Convention::DropsOnlyReadyJobs) {
                count = ready;
            }
            state.jobs[task].dropped = state.jobs[task].dropped.max(count);
        }
    }

    /// Whether a processor has no ready job among those released `before` some time.
    fn is_idle(&self, state: &ScheduleState, processor: usize, before: u64) -> bool {
        let queue = || self.queues[processor].iter().copied();
        let has_work = |task| self.release(state, task) < before && self.is_ready(state, task);
        let is_left_out = |task| (before..=state.now).contains(&self.release(state, task));
        !queue().any(has_work)
            && (!queue().any(is_left_out) || self.follows(Convention::IdleBeforeRelease))
    }
}
