//! Runs a schedule without faults until it repeats, and keeps its state at the start of each job.
//!
//! Usually each cycle ends with all its work done, and so the first shows everything. If a late job
//! carries work over, the schedule may take some cycles to settle, and may then repeat only after
//! several. An overloaded one never does. Times are picoseconds.

use super::dispatch::{Dispatcher, ScheduleState};
use super::fault_free::{self, FaultFreeSchedule};
use crate::units::Duration;

/// The most cycles that are run.
const MAX_CYCLES: u64 = 12;

pub(super) struct SteadyRun {
    pub(super) schedule: FaultFreeSchedule,
    /// The time after which the releases repeat.
    pub(super) cycle: u64,
    /// So many cycles hold every kind of job. The later ones repeat those of `repeat` before.
    pub(super) cycles: u64,
    repeat: u64,
    /// By task: its period, and the state at the start of each of its jobs.
    periods: Vec<u64>,
    starts: Vec<Vec<ScheduleState>>,
}

impl SteadyRun {
    /// `None` if the schedule does not repeat soon. It adds its work to `steps`.
    pub(super) fn new(
        dispatcher: &Dispatcher<'_>,
        cycle: Duration,
        steps: &mut u64,
    ) -> Option<Self> {
        let first = Self::of_cycles(dispatcher, cycle, 1, steps);
        if first.schedule.is_complete {
            return Some(first);
        }
        let affordable = fault_free::affordable(dispatcher.tasks.iter().copied());
        let cycles = MAX_CYCLES.min(affordable.as_ps() / cycle.as_ps());
        Self::of_cycles(dispatcher, cycle, cycles, steps).settled()
    }

    fn of_cycles(
        dispatcher: &Dispatcher<'_>,
        cycle: Duration,
        cycles: u64,
        steps: &mut u64,
    ) -> Self {
        let periods = Vec::from_iter(dispatcher.tasks.iter().map(|task| task.period));
        let mut starts = vec![Vec::new(); periods.len()];
        let keep = |state: &ScheduleState, task: usize| starts[task].push(state.clone());
        let schedule = fault_free::run(dispatcher, cycle * cycles, keep);
        *steps += fault_free::steps(&schedule, periods.len());
        let cycle = cycle.as_ps();
        Self { schedule, cycle, cycles, repeat: cycle, periods, starts }
    }

    /// Finds two cycles whose first jobs of task 0 start in the same state.
    fn settled(self) -> Option<Self> {
        let marks = Vec::from_iter(self.starts[0].iter().step_by(self.jobs_in_a_cycle(0)));
        let (mark, repeat) = marks.iter().enumerate().find_map(|(later, mark)| {
            let times = (1..=later).map(|apart| (apart, apart as u64 * self.cycle));
            let mut times = times.filter(|&(apart, time)| mark.repeats(marks[later - apart], time));
            Some((mark.now, times.next()?.1))
        })?;
        let tasks = || self.starts.iter().enumerate();
        let begun = tasks().map(|(task, starts)| {
            starts.partition_point(|state| state.now <= mark).div_ceil(self.jobs_in_a_cycle(task))
        });
        let cycles = begun.max()?;
        let have_ended = tasks().all(|(task, it)| it.len() > cycles * self.jobs_in_a_cycle(task));
        have_ended.then_some(Self { cycles: cycles as u64, repeat, ..self })
    }

    fn jobs_in_a_cycle(&self, task: usize) -> usize {
        (self.cycle / self.periods[task]) as usize
    }

    /// The states in which a task's jobs of one of the `cycles` start.
    pub(super) fn starts(&self, task: usize, cycle: u64) -> &[ScheduleState] {
        let jobs = self.jobs_in_a_cycle(task);
        &self.starts[task][cycle as usize * jobs..][..jobs]
    }

    /// Whether a job of `task`, which has just started, does so as it would without faults.
    pub(super) fn has(&self, state: &ScheduleState, task: usize) -> bool {
        let start = state.period_start(task);
        let beyond = (start + 1).saturating_sub(self.cycles * self.cycle);
        let shift = beyond.next_multiple_of(self.repeat);
        state.repeats(&self.starts[task][((start - shift) / self.periods[task]) as usize], shift)
    }
}
