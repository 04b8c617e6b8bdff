//! Response-time analysis: the longest that each job can take, from the start of its period.
//!
//! A *busy window* is a time in which the processor never runs out of work that goes before a task.
//! The response time is the shortest window that holds all the work released within it, which is
//! found by iteration. That is exact for independent tasks, in any phasing. `edf` does the same for
//! EDF, and `graph` for tasks that wait for each other. Times are picoseconds.

mod edf;
mod graph;

use std::cell::Cell;

use rustc_hash::FxHashMap;

use super::backlog::BacklogDrain;
use super::demand::{ResponseTime, TaskDemand, Unbounded};
use super::precedence::Precedence;
use crate::spec::platform::timing::FaultHypothesis;

/// The most terms that are summed for one response time, and for all those of one schedule.
const STEPS_EACH: u64 = 30_000_000;
const STEPS: u64 = 1_000_000_000;
/// Halvings in the search for a task's slack.
const BISECTIONS: usize = 10;

/// Work beyond the tasks' own, in one busy window.
#[derive(Clone, Copy, Default)]
struct ExtraWork {
    once: u64,
    /// For each fault.
    each: u64,
    /// Less critical tasks than the one in question release no jobs after this.
    dropped_after: Option<u64>,
}

pub(super) struct ResponseAnalysis<'a> {
    pub(super) tasks: &'a [TaskDemand],
    precedence: &'a Precedence,
    by_deadline: bool,
    faults: FaultHypothesis,
    /// Whether to stop at a deadline.
    verdict_only: bool,
    steps: Cell<u64>,
    /// Where `steps` ends the bound that is being sought.
    limit: Cell<u64>,
}

/// A task as it delays another.
struct Interferer {
    period: u64,
    cost: u64,
    /// Its jobs beyond this number are dropped.
    most_jobs: u64,
}

impl Interferer {
    fn of(task: &TaskDemand, most_jobs: u64) -> Self {
        Self { period: task.period, cost: task.cost, most_jobs }
    }
}

fn work(interferers: &[Interferer], window: u64) -> u64 {
    let jobs = |one: &Interferer| window.div_ceil(one.period).min(one.most_jobs);
    interferers.iter().map(|one| jobs(one).saturating_mul(one.cost)).fold(0, u64::saturating_add)
}

impl<'a> ResponseAnalysis<'a> {
    pub(super) fn new(
        tasks: &'a [TaskDemand],
        precedence: &'a Precedence,
        by_deadline: bool,
        faults: FaultHypothesis,
        verdict_only: bool,
    ) -> Self {
        let (steps, limit) = Default::default();
        Self { tasks, precedence, by_deadline, faults, verdict_only, steps, limit }
    }

    pub(super) fn steps(&self) -> u64 {
        self.steps.get()
    }

    /// By slot, when no fault strikes.
    pub(super) fn normal(&self) -> Vec<ResponseTime> {
        self.in_order(&self.precedence.order, self.verdict_only, |_| ExtraWork::default())
    }

    /// By slot, under the platform's faults.
    pub(super) fn faulted(&self) -> Vec<ResponseTime> {
        self.in_order(&self.precedence.order, self.verdict_only, |task| {
            let own = &self.tasks[task];
            let (mut lesser, mut each) = (ExtraWork::default(), self.with_recovery(0, own));
            let others = self.disturbers(task).map(|other| &self.tasks[other]);
            for other in others.filter(|other| other.processor == own.processor) {
                each = self.with_recovery(each, other);
                if other.criticality < own.criticality {
                    lesser.each = self.with_recovery(lesser.each, other);
                }
            }
            ExtraWork { once: 0, each, dropped_after: self.drop_time(task, lesser) }
        })
    }

    /// What one fault costs, if it may strike this task too. An instant spoils one job, and a burst
    /// all that run within it.
    fn with_recovery(&self, cost: u64, task: &TaskDemand) -> u64 {
        match self.faults.burst.as_ps() {
            0 => cost.max(task.recovery),
            burst => cost.saturating_add(task.recovery.saturating_mul(1 + burst / task.period)),
        }
    }

    /// The other tasks that may run before this one, or before one that it waits for.
    fn ahead(&self, task: usize) -> impl Iterator<Item = usize> {
        let mut lowest = FxHashMap::default();
        for one in self.precedence.up_to(task).into_iter().map(|one| &self.tasks[one]) {
            let priority = lowest.entry(one.processor).or_insert(one.priority);
            *priority = one.priority.min(*priority);
        }
        (0..self.tasks.len()).filter(move |&index| {
            let other = &self.tasks[index];
            let goes_first =
                |&lowest: &i64| self.by_deadline || !other.preemptible || other.priority >= lowest;
            index != task && lowest.get(&other.processor).is_some_and(goes_first)
        })
    }

    /// Those of them whose recoveries can delay it. The recovery of a more critical task does not
    /// delay an independent task, but drops it.
    pub(super) fn disturbers(&self, task: usize) -> impl Iterator<Item = usize> {
        let own = &self.tasks[task];
        let is_linked = self.precedence.is_linked(own.processor);
        self.ahead(task).filter(move |&index| match is_linked {
            true => !self.precedence.precedes(task, index),
            false => self.tasks[index].criticality <= own.criticality,
        })
    }

    /// Those of them that wait for it. One that overruns its period delays the next job.
    pub(super) fn followers(&self, task: usize) -> Vec<usize> {
        match self.precedence.is_linked(self.tasks[task].processor) {
            true => {
                self.ahead(task).filter(|&other| self.precedence.precedes(task, other)).collect()
            }
            false => Vec::new(),
        }
    }

    pub(super) fn drain(&self, task: usize) -> BacklogDrain {
        BacklogDrain::new(&self.tasks[task], self.ahead(task).map(|other| &self.tasks[other]))
    }

    /// Further work that the task's deadline is sure to survive, given its `normal` response.
    pub(super) fn slack(&self, task: usize, normal: u64) -> u64 {
        let (own, upstream) = (&self.tasks[task], self.precedence.up_to(task));
        let others = self.disturbers(task).map(|other| &self.tasks[other]);
        let recovering = Vec::from_iter(others.chain([own]).filter(|one| one.recovery > 0));
        let recoveries = || recovering.iter();
        // A less critical task's recovery drops nobody.
        let drops = !recoveries().any(|one| one.criticality < own.criticality);
        let dropped_after = self.drop_time(task, ExtraWork::default()).filter(|_| drops);
        let fits = |once: u64| {
            let dropped_after = |one| dropped_after.filter(|_| one == task);
            let extra = |one| ExtraWork { once, each: 0, dropped_after: dropped_after(one) };
            own.is_met(self.in_order(&upstream, true, extra)[task])
        };
        // Work comes in multiples of this, so these are the values that matter.
        let unit = recoveries().fold(0, |unit, one| num_integer::gcd(unit, one.recovery)).max(1);
        let (mut low, mut high) = (0u64, own.deadline - normal);
        if fits(high) {
            return high;
        }
        let likely = recoveries().map(|one| one.recovery).max().unwrap_or(0);
        for probe in [own.recovery, likely].map(Some).into_iter().chain([None; BISECTIONS]) {
            let probe = probe.unwrap_or(low.midpoint(high).div_ceil(unit) * unit);
            if low < probe && probe < high {
                *(if fits(probe) { &mut low } else { &mut high }) = probe;
            }
        }
        low
    }

    /// Where an overrun can drop a task, how long that lasts.
    pub(super) fn dropped_for(&self, task: usize) -> Option<u64> {
        let droppable = self.tasks.iter().any(|other| other.drops(&self.tasks[task]));
        droppable.then(|| self.time_dropped(task).unwrap_or(u64::MAX))
    }

    /// By slot, the longest that drops keep it from running: its own, or those of what it waits
    /// for.
    pub(super) fn lost_for(&self, dropped_for: &[Option<u64>]) -> Vec<u64> {
        let mut lost = vec![0; self.tasks.len()];
        for &slot in &self.precedence.order {
            let upstream = self.precedence.waits[slot].iter().map(|&other| lost[other]);
            let longest: u64 = upstream.chain(dropped_for[slot]).max().unwrap_or(0);
            let period = self.tasks[slot].period;
            lost[slot] = longest.div_ceil(period).saturating_mul(period);
        }
        lost
    }

    /// The longest that a task's processor stays busy from before an overrun that drops the task.
    fn time_dropped(&self, task: usize) -> Option<u64> {
        self.begin();
        let own = &self.tasks[task];
        let all = || self.tasks.iter().filter(|other| other.processor == own.processor);
        // A job that waits for others may start as late as the next is released.
        let linked = self.precedence.is_linked(own.processor);
        let once = if linked { all().map(|one| one.cost).fold(0, u64::saturating_add) } else { 0 };
        let window = |extra: ExtraWork| {
            let most = |one: &TaskDemand| match extra.dropped_after {
                Some(time) if one.criticality <= own.criticality => time.div_ceil(one.period),
                _ => u64::MAX,
            };
            let interferers = Vec::from_iter(all().map(|one| Interferer::of(one, most(one))));
            self.busy_window(own, &interferers, extra).ok()
        };
        let calm = ExtraWork { once, ..ExtraWork::default() };
        let each = all().fold(0, |cost, one| self.with_recovery(cost, one));
        let beyond = all().map(|one| one.exhaustion.saturating_sub(one.recovery)).max()?;
        let dropped_after = Some(window(calm)?);
        window(ExtraWork { once: once.saturating_add(beyond), each, dropped_after })
    }

    /// The latest that an overrun can begin within a job's busy window, if that drops any task.
    fn drop_time(&self, task: usize, extra: ExtraWork) -> Option<u64> {
        let own = &self.tasks[task];
        let is_lesser = |other: &TaskDemand| {
            other.processor == own.processor && other.criticality < own.criticality
        };
        if self.precedence.is_linked(own.processor) || !self.tasks.iter().any(is_lesser) {
            return None;
        }
        self.begin();
        let (interferers, blocking) = self.interferers(task, extra);

        self.busy_window(own, &interferers, ExtraWork { once: blocking, ..extra }).ok()
    }

    /// By slot, with only those in `order` worked out. Each comes after all that it waits for.
    fn in_order(
        &self,
        order: &[usize],
        verdict_only: bool,
        extra: impl Fn(usize) -> ExtraWork,
    ) -> Vec<ResponseTime> {
        let mut responses = vec![Err(Unbounded::TooLate); self.tasks.len()];
        for &task in order {
            let own = &self.tasks[task];
            let latest = if verdict_only { own.deadline - own.offset } else { u64::MAX };
            let extra = extra(task);
            self.begin();
            responses[task] = self.spend(self.tasks.len()).and_then(|()| {
                match (self.precedence.is_linked(own.processor), self.by_deadline) {
                    (true, _) => return self.linked(task, extra, &responses),
                    (false, true) => self.earliest_deadline(task, extra, latest),
                    (false, false) => self.fixed_priority(task, extra, latest),
                }
                .map(|response| response.saturating_add(own.offset))
            });
        }
        responses
    }

    fn begin(&self) {
        self.limit.set((self.steps.get() + STEPS_EACH).min(STEPS));
    }

    fn spend(&self, steps: usize) -> Result<(), Unbounded> {
        self.steps.set(self.steps.get() + steps as u64 + 1);
        if self.steps.get() > self.limit.get() { Err(Unbounded::OutOfSteps) } else { Ok(()) }
    }

    /// The other tasks that may go first, followed by the task itself; and the longest that one of
    /// the rest can block it.
    fn interferers(&self, task: usize, extra: ExtraWork) -> (Vec<Interferer>, u64) {
        let (own, mut interferers, mut blocking) = (&self.tasks[task], Vec::new(), 0);
        for (index, other) in self.tasks.iter().enumerate() {
            if index == task || other.processor != own.processor {
            } else if self.by_deadline || other.priority >= own.priority {
                interferers.push(Interferer::of(other, most_jobs(own, other, extra)));
            } else {
                blocking = blocking.max(other.hold.saturating_sub(1));
            }
        }
        interferers.push(Interferer::of(own, u64::MAX));
        (interferers, blocking)
    }

    /// The work of ticks and recoveries within a window.
    fn overhead(&self, own: &TaskDemand, extra: ExtraWork, window: u64) -> u64 {
        let FaultHypothesis { gap, burst } = self.faults;
        let faults =
            gap.map_or(1, |gap| window.saturating_add(burst.as_ps()).div_ceil(gap.as_ps()));
        let ticks =
            own.tick.map_or(0, |(period, cost)| window.div_ceil(period).saturating_mul(cost));
        faults.saturating_mul(extra.each).saturating_add(ticks).saturating_add(extra.once)
    }

    fn check_load(
        &self,
        own: &TaskDemand,
        interferers: &[Interferer],
        extra: ExtraWork,
    ) -> Result<(), Unbounded> {
        let lasting = interferers.iter().filter(|one| one.most_jobs == u64::MAX);
        let lasting = lasting.map(|one| (one.period, one.cost));
        let faults = self.faults.gap.map(|gap| (gap.as_ps(), extra.each));
        let all = lasting.chain(own.tick).chain(faults);
        match all.map(|(period, cost)| cost as f64 / period as f64).sum() {
            load if load > 1.0 + 1e-12 => Err(Unbounded::Overloaded(load)),
            _ => Ok(()),
        }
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
    ) -> ResponseTime {
        self.check_load(own, interferers, extra)?;
        self.settle(1, interferers.len(), u64::MAX, |window| {
            work(interferers, window).saturating_add(self.overhead(own, extra, window))
        })
    }

    /// The worst of the jobs in one busy window. It stops at a response beyond `latest`.
    fn fixed_priority(&self, task: usize, extra: ExtraWork, latest: u64) -> ResponseTime {
        let (own, (all, blocking)) = (&self.tasks[task], self.interferers(task, extra));
        let extra = ExtraWork { once: extra.once.saturating_add(blocking), ..extra };

        self.check_load(own, &all, extra)?;
        let (interferers, tail) = (&all[..all.len() - 1], own.tail());
        let (mut worst, mut reached, mut busy) = (0, 1, None);
        for job in 0u64.. {
            let (release, mine) = (job * own.period, own.cost.saturating_mul(job + 1) - tail);
            let limit = release.saturating_add(latest);
            reached = self.settle(reached, interferers.len(), limit, |window| {
                let overhead = self.overhead(own, extra, window.saturating_add(tail));
                work(interferers, window).saturating_add(mine).saturating_add(overhead)
            })?;
            worst = worst.max((reached + tail).saturating_sub(release));
            if !own.preemptible && busy.is_none() && worst <= latest {
                busy = Some(self.busy_window(own, &all, extra)?);
            }
            if busy.unwrap_or(reached) <= release + own.period || worst > latest {
                break;
            }
        }
        Ok(worst)
    }
}

fn most_jobs(own: &TaskDemand, other: &TaskDemand, extra: ExtraWork) -> u64 {
    let cut = extra.dropped_after.filter(|_| other.criticality < own.criticality);
    cut.map_or(u64::MAX, |time| time.div_ceil(other.period))
}
