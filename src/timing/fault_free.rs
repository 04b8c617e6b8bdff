//! Runs a schedule with no faults, in which every job takes its whole cost. That shows when each
//! job starts and ends.

use num_integer::Integer;

use super::demand::TaskDemand;
use super::dispatch::{Dispatcher, ScheduleEvent, ScheduleState};
use crate::spec::workload::Slot;
use crate::units::Duration;

/// The most jobs, times the tasks that the dispatcher looks at for each.
const MAX_WORK: f64 = 4e5;

/// Times count from the start of the run.
pub(super) struct FaultFreeSchedule {
    /// In the order in which they ended.
    pub(super) jobs: Vec<ScheduledJob>,
    /// In the order in which they began.
    pub(super) turns: Vec<Turn>,
    /// The slots that missed a deadline.
    pub(super) late: Vec<usize>,
    /// Whether every job of a period that began within the run also ended within it.
    pub(super) is_complete: bool,
}

#[derive(Clone, Copy)]
pub(super) struct ScheduledJob {
    pub(super) slot: usize,
    /// The start of its period.
    pub(super) release: Duration,
    pub(super) start: Duration,
    pub(super) end: Duration,
}

/// A stretch in which one job has its processor.
pub(super) struct Turn {
    pub(super) slot: usize,
    pub(super) start: Duration,
    pub(super) end: Duration,
}

/// What a run of so many tasks has cost, in steps of the response-time analysis.
pub(super) fn steps(schedule: &FaultFreeSchedule, tasks: usize) -> u64 {
    (4 * schedule.jobs.len() * tasks) as u64
}

/// The time after which the releases repeat, if that can be run in a moment.
pub(super) fn cycle<'a>(tasks: impl Iterator<Item = &'a TaskDemand> + Clone) -> Option<Duration> {
    let mut periods = tasks.clone().map(|task| task.period);
    let cycle = periods.try_fold(1u64, |all, one| (all / all.gcd(&one)).checked_mul(one))?;
    Some(Duration::from_ps(cycle)).filter(|&cycle| cycle <= affordable(tasks))
}

/// The longest time that can be run in a moment.
pub(super) fn affordable<'a>(tasks: impl Iterator<Item = &'a TaskDemand> + Clone) -> Duration {
    let rate: f64 = tasks.clone().map(|task| 1.0 / task.period as f64).sum();
    let time = MAX_WORK / tasks.count().max(50) as f64 / rate;
    Duration::from_ps(time as u64).min(Duration::LIMIT)
}

/// A whole cycle of a mode, or as much of one as can be run in a moment.
pub(super) fn usual_span(tasks: &[TaskDemand]) -> Duration {
    cycle(tasks.iter()).unwrap_or_else(|| affordable(tasks.iter()))
}

/// Runs all the slots of a mode for `span`.
pub(super) fn run_jobs(slots: &[Slot], tasks: &[TaskDemand], span: Duration) -> FaultFreeSchedule {
    let waits = Vec::from_iter(slots.iter().map(|slot| slot.waits_for.clone()));
    let dispatcher = Dispatcher::new(tasks, &waits, 0..slots.len(), slots[0].goes_by_deadline());
    run(&dispatcher, span, |_, _| {})
}

/// `on_start` is given the state at the start of each job, and the job's task.
pub(super) fn run(
    dispatcher: &Dispatcher<'_>,
    span: Duration,
    mut on_start: impl FnMut(&ScheduleState, usize),
) -> FaultFreeSchedule {
    let Dispatcher { tasks, slots, .. } = dispatcher;
    let (mut state, mut jobs, mut turns) = (dispatcher.start(), Vec::new(), Vec::<Turn>::new());
    // By task: the start of its job, the latest turn of that job, and whether any job was late.
    let mut starts = vec![Duration::ZERO; tasks.len()];
    let (mut last_turns, mut is_late) = (vec![None; tasks.len()], vec![false; tasks.len()]);
    while state.now <= span.as_ps() {
        let event = dispatcher.next(&mut state);
        let now = Duration::from_ps(state.now);
        match event {
            ScheduleEvent::Started(task) if now < span => {
                (starts[task], last_turns[task]) = (now, None);
                on_start(&state, task);
            }
            ScheduleEvent::Ended { task, period_start, .. } => {
                is_late[task] |= state.now > period_start + tasks[task].deadline;
                let (slot, release) = (slots[task], Duration::from_ps(period_start));
                jobs.push(ScheduledJob { slot, release, start: starts[task], end: now });
            }
            ScheduleEvent::Advanced(from) if from < span.as_ps() => {
                let (start, end) = (Duration::from_ps(from), now.min(span));
                for task in state.running() {
                    match last_turns[task].filter(|&last: &usize| turns[last].end == start) {
                        Some(last) => turns[last].end = end,
                        None => {
                            last_turns[task] = Some(turns.len());
                            turns.push(Turn { slot: slots[task], start, end });
                        }
                    }
                }
            }
            _ => {}
        }
    }
    let is_overdue = |task: usize| state.period_start(task) + tasks[task].deadline <= span.as_ps();
    let late = (0..tasks.len()).filter(|&task| is_late[task] || is_overdue(task));
    FaultFreeSchedule {
        jobs,
        turns,
        late: late.map(|task| slots[task]).collect(),
        is_complete: (0..tasks.len()).all(|task| state.period_start(task) >= span.as_ps()),
    }
}

/// The cycle of tasks whose run shows the latest end of each job, with faults or without.
///
/// A job that is released at another time, or ends early, can delay another job. So nothing may be
/// left open about releases and preemptions, nor about execution times where such anomalies exist.
pub(super) fn predictable_cycle(dispatcher: &Dispatcher<'_>) -> Option<Duration> {
    let tasks = || dispatcher.tasks.iter().copied();
    let is_regular = |task: &TaskDemand| {
        let preempts_at_once = task.hold <= 1 && task.sections.is_empty();
        let is_periodic = !task.sporadic && task.jitter == 0 && task.tick.is_none();
        is_periodic && (preempts_at_once || !task.preemptible)
    };
    let is_predictable = tasks().all(is_regular)
        && (tasks().all(|task| !task.varies) || dispatcher.is_free_of_anomalies());
    cycle(tasks()).filter(|_| is_predictable)
}
