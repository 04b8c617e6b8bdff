//! Response-time analysis: the longest that each job can take, from the start of its period.
//!
//! A *busy window* is a time in which the processor never runs out of work that goes before a task.
//! The response time is the shortest window that holds all the work released within it, which is
//! found by iteration. That is exact for independent tasks, in any phasing: `fixed_priority` and
//! `edf` do it. `graph` is for tasks that wait for each other, and `faults` adds recoveries.
//!
//! Every result also holds if jobs take less than their cost, and whether or not the other tasks
//! meet their deadlines. Times are picoseconds.

mod edf;
mod faults;
mod fixed_priority;
mod graph;

use std::cell::Cell;

use self::faults::ExtraWork;
pub(super) use self::faults::FaultLoad;
use super::demand::{ResponseTime, TaskDemand, Unbounded};
use super::dispatch::Dispatcher;
use super::precedence::Precedence;
use crate::spec::platform::timing::FaultHypothesis;

/// The most terms that are summed for one response time, and for all those of one schedule.
const STEPS_EACH: u64 = 30_000_000;
const STEPS: u64 = 1_000_000_000;
/// Loads closer than this count as equal.
const ROUNDING: f64 = 1e-12;
/// Tasks that wait for each other are analysed up to so many of the longest period.
const HORIZON_PERIODS: u64 = 8;

pub(super) struct ResponseAnalysis<'a> {
    pub(super) tasks: &'a [TaskDemand],
    pub(super) precedence: &'a Precedence,
    pub(super) by_deadline: bool,
    pub(super) faults: FaultHypothesis,
    /// No window or response of tasks that wait for each other is followed beyond this.
    pub(super) horizon: u64,
    steps: Cell<u64>,
    /// Where `steps` ends the bound that is being sought.
    limit: Cell<u64>,
}

/// How far a response time is worked out.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Extent {
    Whole,
    /// A late task gets no response time, and nor may the tasks that it delays.
    UpToDeadline,
}

/// A task as it delays another.
struct Interferer {
    period: u64,
    cost: u64,
    /// How much later than its offset a job may become ready.
    jitter: u64,
    /// Its jobs beyond this number are dropped.
    most_jobs: u64,
}

fn work(interferers: &[Interferer], window: u64) -> u64 {
    let jobs = |one: &Interferer| (window + one.jitter).div_ceil(one.period).min(one.most_jobs);
    interferers.iter().map(|one| jobs(one).saturating_mul(one.cost)).fold(0, u64::saturating_add)
}

impl<'a> ResponseAnalysis<'a> {
    pub(super) fn new(
        tasks: &'a [TaskDemand],
        precedence: &'a Precedence,
        by_deadline: bool,
        faults: FaultHypothesis,
    ) -> Self {
        let longest = tasks.iter().map(|task| task.period).max().unwrap_or(0);
        let horizon = longest.saturating_mul(HORIZON_PERIODS).min(u64::MAX / 4);
        let (steps, limit) = Default::default();
        Self { tasks, precedence, by_deadline, faults, horizon, steps, limit }
    }

    pub(super) fn steps(&self) -> u64 {
        self.steps.get()
    }

    /// Runs the schedule of one group of slots.
    pub(super) fn dispatcher(&self, group: &[usize]) -> Dispatcher<'a> {
        Dispatcher::new(self.tasks, &self.precedence.waits, group.iter().copied(), self.by_deadline)
    }

    /// By slot, when no fault strikes.
    pub(super) fn normal(&self, extent: Extent) -> Vec<ResponseTime> {
        self.responses(&self.precedence.order, &FaultLoad::none(self.tasks), extent)
    }

    /// By slot, with only `slots` worked out. Those are whole groups, or independent tasks.
    pub(super) fn responses(
        &self,
        slots: &[usize],
        load: &FaultLoad,
        extent: Extent,
    ) -> Vec<ResponseTime> {
        let mut responses = Vec::from_iter(self.tasks.iter().map(|it| Ok(it.offset + it.cost)));
        let (linked, independent): (Vec<usize>, Vec<usize>) =
            slots.iter().partition(|&&slot| self.precedence.is_linked(self.tasks[slot].processor));
        for task in independent {
            responses[task] = self.independent(task, load, extent);
        }
        self.settle_graph(&linked, load, extent, &mut responses);
        responses
    }

    /// The longest that locks keep a task's job from starting, when its busy window opens with it.
    pub(super) fn locked_out(&self, task: usize) -> u64 {
        let own = &self.tasks[task];
        let level = |it: &TaskDemand| match self.by_deadline {
            true => -((it.deadline - it.offset) as i64),
            false => it.priority,
        };
        let others = self.tasks.iter().enumerate();
        let others = others.filter(|&(slot, it)| slot != task && it.processor == own.processor);
        if self.by_deadline && self.precedence.is_linked(own.processor) {
            return others.map(|(_, it)| it.locks_out(i64::MIN)).fold(0, u64::saturating_add);
        }
        let lower = others.filter(|(_, it)| level(it) < level(own));
        lower.map(|(_, it)| it.locks_out(level(own))).max().unwrap_or(0)
    }

    /// The response of a task on a processor where every job is ready at its offset.
    fn independent(&self, task: usize, load: &FaultLoad, extent: Extent) -> ResponseTime {
        let own = &self.tasks[task];
        let latest = if extent == Extent::Whole { u64::MAX } else { own.deadline - own.offset };
        let extra = self.extra_with_drops(task, load);
        self.begin();
        self.spend(self.tasks.len())?;
        let response = match self.by_deadline {
            true => self.earliest_deadline(task, extra, latest),
            false => {
                let all = self.interferers(task, extra, |_| 0);
                self.fixed_priority(task, &all, extra, latest)
            }
        };
        Ok(response?.saturating_add(own.offset))
    }

    fn begin(&self) {
        self.limit.set((self.steps.get() + STEPS_EACH).min(STEPS));
    }

    fn spend(&self, steps: usize) -> Result<(), Unbounded> {
        self.steps.set(self.steps.get() + steps as u64 + 1);
        if self.steps.get() > self.limit.get() { Err(Unbounded::OutOfSteps) } else { Ok(()) }
    }

    /// Whether a job of `other` may be chosen while one of `own` is ready.
    fn goes_first(&self, other: &TaskDemand, own: &TaskDemand) -> bool {
        other.processor == own.processor && (self.by_deadline || other.priority >= own.priority)
    }

    /// The other tasks that may go first, followed by the task itself. `jitter` is by slot.
    fn interferers(
        &self,
        task: usize,
        extra: ExtraWork,
        jitter: impl Fn(usize) -> u64,
    ) -> Vec<Interferer> {
        let own = &self.tasks[task];
        let goes_first = |&slot: &usize| slot != task && self.goes_first(&self.tasks[slot], own);
        let all = (0..self.tasks.len()).filter(goes_first).chain([task]).map(|slot| {
            let one @ &TaskDemand { period, cost, .. } = &self.tasks[slot];
            Interferer { period, cost, jitter: jitter(slot), most_jobs: extra.most_jobs(own, one) }
        });
        all.collect()
    }

    /// The longest that a task of lower priority keeps this one from starting.
    fn blocking(&self, own: &TaskDemand) -> u64 {
        let is_lower =
            |it: &&TaskDemand| it.processor == own.processor && !self.goes_first(it, own);
        self.tasks.iter().filter(is_lower).map(|it| it.blocks(own.priority)).max().unwrap_or(0)
    }

    /// The work of ticks and recoveries within a window.
    fn overhead(&self, own: &TaskDemand, extra: ExtraWork, window: u64) -> u64 {
        let faults = self.faults.most_within(window.saturating_add(self.faults.burst.as_ps()));
        let ticks =
            own.tick.map_or(0, |(period, cost)| window.div_ceil(period).saturating_mul(cost));
        faults.saturating_mul(extra.each).saturating_add(ticks).saturating_add(extra.once)
    }

    /// Refuses an overload. Otherwise it tells whether the processor is full, and so never catches
    /// up with the extra work.
    fn check_load(
        &self,
        own: &TaskDemand,
        interferers: &[Interferer],
        extra: ExtraWork,
    ) -> Result<bool, Unbounded> {
        let lasting = interferers.iter().filter(|one| one.most_jobs == u64::MAX);
        let lasting = lasting.map(|one| (one.period, one.cost));
        let faults = self.faults.gap.map(|gap| (gap.as_ps(), extra.each));
        let all = lasting.chain(own.tick).chain(faults);
        let has_backlog = extra.once > 0 || (extra.each > 0 && self.faults.gap.is_none());
        match all.map(|(period, cost)| cost as f64 / period as f64).sum() {
            load if load > 1.0 + ROUNDING => Err(Unbounded::Overloaded(load)),
            load => Ok(has_backlog && load > 1.0 - ROUNDING),
        }
    }

    /// Refuses a busy window that never ends.
    fn check_window(
        &self,
        own: &TaskDemand,
        interferers: &[Interferer],
        extra: ExtraWork,
    ) -> Result<(), Unbounded> {
        if self.check_load(own, interferers, extra)? { Err(Unbounded::OutOfSteps) } else { Ok(()) }
    }

    /// The shortest window from `start` up that holds its own `demand` of so many `terms`.
    fn settle(
        &self,
        start: u64,
        terms: usize,
        latest: u64,
        demand: impl Fn(u64) -> u64,
    ) -> ResponseTime {
        let mut window = start.max(1);
        loop {
            self.spend(terms)?;
            match demand(window) {
                needed if needed <= window => return Ok(window),
                needed if needed > latest.min(u64::MAX / 4) => return Err(Unbounded::TooLate),
                needed => window = needed,
            }
        }
    }

    fn busy_window(
        &self,
        own: &TaskDemand,
        interferers: &[Interferer],
        extra: ExtraWork,
        longest: u64,
    ) -> ResponseTime {
        self.check_window(own, interferers, extra)?;
        self.settle(1, interferers.len(), longest, |window| {
            work(interferers, window).saturating_add(self.overhead(own, extra, window))
        })
    }
}
