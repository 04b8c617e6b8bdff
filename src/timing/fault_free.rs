//! Runs a schedule job by job on the kernel's scheduler, with fixed execution times, no faults and
//! no memory accesses. That is quick, and shows when each job really starts and ends.

use num_integer::Integer;

use super::demand::TaskDemand;
use crate::models::scheduler::Scheduler;
use crate::spec::workload::Slot;
use crate::units::{Duration, Time};

/// The most jobs, times the tasks that the scheduler looks at for each.
const MAX_WORK: f64 = 4e5;

pub(super) struct FaultFreeSchedule {
    /// Whether it went through a whole cycle of the periods, with no deadline missed.
    pub(super) whole: bool,
    pub(super) length: Duration,
    /// In the order in which they ended.
    pub(super) jobs: Vec<ScheduledJob>,
    /// A slot, a start and an end.
    pub(super) turns: Vec<(usize, Time, Time)>,
}

/// One job.
#[derive(Clone, Copy, Default)]
pub(super) struct ScheduledJob {
    pub(super) slot: usize,
    /// The start of its period.
    pub(super) release: Time,
    pub(super) start: Time,
    pub(super) end: Time,
}

/// The time after which the schedule repeats, if that can be run in a moment.
pub(super) fn cycle(slots: &[Slot]) -> Option<Duration> {
    let mut periods = slots.iter().map(|slot| slot.period.as_ps());
    let cycle = periods.try_fold(1u64, |all, one| (all / all.gcd(&one)).checked_mul(one))?;
    Some(Duration::from_ps(cycle)).filter(|&cycle| cycle <= affordable(slots))
}

/// The longest time that can be run in a moment.
pub(super) fn affordable(slots: &[Slot]) -> Duration {
    let rate: f64 = slots.iter().map(|slot| 1.0 / slot.period.as_seconds()).sum();
    Duration::from_seconds(MAX_WORK / slots.len().max(50) as f64 / rate).min(Duration::LIMIT)
}

/// Up to the end of `span`, or to the first deadline that is missed.
pub(super) fn run_jobs(slots: &[Slot], tasks: &[TaskDemand], span: Duration) -> FaultFreeSchedule {
    let processors = slots.iter().map(|slot| slot.processor + 1).max().unwrap_or(0);
    let mut scheduler = Scheduler::new(slots, processors);
    scheduler.take_history(Time::ZERO);
    let (mut now, mut next_release, end) = (Time::ZERO, Time::ZERO, Time::ZERO + span);
    // By processor, a position in its queue and that slot; by slot, its job and the work left.
    let mut active: Vec<Option<(usize, usize)>> = vec![None; processors];
    let (mut open, mut jobs) =
        (vec![(ScheduledJob::default(), Duration::ZERO); slots.len()], Vec::new());
    let whole = loop {
        if now == next_release {
            next_release = scheduler.release(now);
        }
        for (processor, active) in active.iter_mut().enumerate() {
            if active.is_some_and(|(_, slot)| !tasks[slot].preemptible) {
                continue;
            }
            let Some(turn) = scheduler.choose(processor, active.map(|one| one.0), now) else {
                continue;
            };
            let slot = scheduler.queue(processor)[turn.position];
            *active = Some((turn.position, slot));
            if open[slot].1 == Duration::ZERO {
                let release = Time::ZERO + slots[slot].period * turn.job;
                let job = ScheduledJob { slot, release, start: now, end: now };
                open[slot] = (job, Duration::from_ps(tasks[slot].cost));
            }
        }
        let left = active.iter().flatten().map(|&(_, slot)| open[slot].1);
        let step = left.fold(next_release.min(end) - now, Duration::min);
        now = now + step;
        for (processor, active) in active.iter_mut().enumerate() {
            let Some((position, slot)) = *active else { continue };
            open[slot].1 = open[slot].1 - step;
            if open[slot].1 == Duration::ZERO {
                scheduler.complete(processor, position, Duration::ZERO, now);
                jobs.push(ScheduledJob { end: now, ..open[slot].0 });
                *active = None;
            }
        }
        if now == next_release && scheduler.overrun(now).is_some() {
            break false;
        } else if now >= end {
            break true;
        }
    };
    let turns = scheduler.take_history(now).turns;
    FaultFreeSchedule { whole, length: now - Time::ZERO, jobs, turns }
}
