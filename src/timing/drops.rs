//! The most jobs that one overrun costs a less critical task, and the tasks that wait for that one.
//!
//! Dropping goes on until the processor has done the overrun and all the more critical work. A task
//! loses the jobs that were under way when it began, and those released until then. A job that
//! waits for a lost job is *starved*: it runs, but has no input. Times are picoseconds.

use rustc_hash::FxHashMap;

use super::backlog::LinearTime;
use super::demand::{ResponseTime, TaskDemand};
use super::response::ResponseAnalysis;

/// When the periods of a task's lost jobs start, from the start of the overrun.
#[derive(Clone, Copy)]
struct LostPeriods {
    before: f64,
    after: LinearTime,
}

/// What the overruns of one task cost another.
#[derive(Clone, Copy, Default)]
pub(super) struct DroppedJobs {
    period: f64,
    /// The jobs that are dropped, and those that are dropped or starved.
    dropped: Option<LostPeriods>,
    lost: Option<LostPeriods>,
}

pub(super) struct Drops<'a> {
    analysis: &'a ResponseAnalysis<'a>,
    /// By slot, if anything can drop it.
    dropped: Vec<Option<LostPeriods>>,
}

impl LostPeriods {
    fn union(self, other: Self) -> Self {
        Self { before: self.before.max(other.before), after: self.after.max(other.after) }
    }
}

impl DroppedJobs {
    pub(super) fn is_possible(self) -> bool {
        self.lost.is_some()
    }

    pub(super) fn dropped(self, overrun: u64) -> f64 {
        self.count(self.dropped, overrun)
    }

    /// Dropped or starved.
    pub(super) fn lost(self, overrun: u64) -> f64 {
        self.count(self.lost, overrun)
    }

    fn count(self, periods: Option<LostPeriods>, overrun: u64) -> f64 {
        periods.map_or(0.0, |it| ((it.before + it.after.at(overrun as f64)) / self.period).ceil())
    }
}

impl<'a> Drops<'a> {
    /// `responses` hold until the overrun begins.
    pub(super) fn new(analysis: &'a ResponseAnalysis<'a>, responses: &[ResponseTime]) -> Self {
        let tasks = analysis.tasks;
        let response = |slot: usize| responses[slot].map_or(f64::INFINITY, |time| time as f64);
        let dropped = tasks.iter().enumerate().map(|(slot, own)| {
            tasks.iter().any(|other| other.drops(own)).then(|| {
                let offset = LinearTime::constant(-(own.offset as f64));
                let after = dropping_time(tasks, own, response).plus(offset);
                LostPeriods { before: response(slot), after }
            })
        });
        Self { analysis, dropped: dropped.collect() }
    }

    /// By the slot that overruns, what that costs a task.
    pub(super) fn of(&self, task: usize) -> Vec<DroppedJobs> {
        let tasks = self.analysis.tasks;
        if self.dropped.iter().all(Option::is_none) {
            return vec![DroppedJobs::default(); tasks.len()];
        }
        let (upstream, mut known) = (self.analysis.precedence.up_to(task), FxHashMap::default());
        let each = tasks.iter().map(|source| {
            let kind = (source.processor, source.criticality, source.recovery > 0);
            *known.entry(kind).or_insert_with(|| DroppedJobs {
                period: tasks[task].period as f64,
                dropped: self.dropped[task].filter(|_| source.drops(&tasks[task])),
                lost: self.passed_on(source, &upstream)[task],
            })
        });
        each.collect()
    }

    /// By slot, for the `upstream` ones. At another period, a lost job starves all jobs up to the
    /// next period of its own task, and one at least.
    fn passed_on(&self, source: &TaskDemand, upstream: &[usize]) -> Vec<Option<LostPeriods>> {
        let tasks = self.analysis.tasks;
        let mut lost: Vec<Option<LostPeriods>> = vec![None; tasks.len()];
        for &slot in upstream {
            let own = &tasks[slot];
            let starved = self.analysis.precedence.waits[slot].iter().filter_map(|&other| {
                let longer = own.period.max(tasks[other].period) as f64;
                let later = if own.shares_frames(&tasks[other]) { 0.0 } else { longer };
                let after = lost[other]?.after.plus(LinearTime::constant(later));
                Some(LostPeriods { after, ..lost[other]? })
            });
            let dropped = self.dropped[slot].filter(|_| source.drops(own));
            lost[slot] = starved.chain(dropped).reduce(LostPeriods::union);
        }
        lost
    }
}

/// The longest that the tasks which are more critical than `own` keep its processor busy.
fn dropping_time(
    tasks: &[TaskDemand],
    own: &TaskDemand,
    response: impl Fn(usize) -> f64,
) -> LinearTime {
    let (mut load, mut work) =
        own.tick.map_or((0.0, 0.0), |(period, cost)| (cost as f64 / period as f64, cost as f64));
    for (slot, task) in tasks.iter().enumerate().filter(|(_, it)| it.processor == own.processor) {
        if task.criticality > own.criticality {
            load += task.load();
            work += task.cost as f64 + task.load() * (response(slot) - task.offset as f64);
        } else {
            // A job that is dropped first leaves its critical section.
            work += task.locks_out(i64::MIN) as f64;
        }
    }
    match load < 1.0 {
        true => LinearTime { fixed: work, slope: 1.0 }.times(1.0 / (1.0 - load)),
        false => LinearTime::constant(f64::INFINITY),
    }
}
