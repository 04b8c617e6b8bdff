//! Response-time analysis: the longest that each job can take, from the start of its period.
//!
//! Independent tasks get the exact busy-window analysis, in which any phasing is possible. Times
//! are picoseconds.

mod edf;
mod graph;

use std::cell::Cell;

use rustc_hash::FxHashMap;

use super::backlog::BacklogDrain;
use super::dependencies::Precedence;
use crate::spec::platform::timing::FaultHypothesis;

/// Terms of a demand that one bound may add up, and all the bounds of one schedule.
const STEPS_EACH: u64 = 30_000_000;
const STEPS: u64 = 1_000_000_000;
/// Halvings in the search for a task's slack.
const BISECTIONS: usize = 10;

#[derive(Clone, PartialEq)]
pub(super) struct TaskDemand {
    pub(super) processor: usize,
    pub(super) period: u64,
    pub(super) offset: u64,
    pub(super) jitter: u64,
    pub(super) deadline: u64,
    pub(super) sporadic: bool,
    pub(super) priority: i64,
    pub(super) criticality: i64,
    /// Without a fault; at least 1.
    pub(super) cost: u64,
    pub(super) preemptible: bool,
    /// The longest that it keeps its processor from a more urgent job.
    pub(super) hold: u64,
    /// What one fault adds to its cost.
    pub(super) recovery: u64,
    /// The same for an upset in its input, which every attempt meets again.
    pub(super) exhaustion: u64,
    /// The period and the cost of its processor's timer interrupt.
    pub(super) tick: Option<(u64, u64)>,
}

/// Why a response has no bound.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Unbounded {
    /// The load of this task, those that go before it, and any recoveries.
    Overloaded(f64),
    /// The analysis does not reach beyond the period, or beyond the deadline in a search.
    TooLate,
    /// This slot, which it waits for, has no bound.
    Awaits(usize),
    OutOfSteps,
}

pub(super) type ResponseTime = Result<u64, Unbounded>;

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
    kinship: &'a Precedence,
    by_deadline: bool,
    faults: FaultHypothesis,
    /// Whether to stop at a deadline.
    verdict_only: bool,
    steps: Cell<u64>,
    /// Where `steps` ends the bound that is being sought.
    limit: Cell<u64>,
}

impl TaskDemand {
    pub(super) fn load(&self) -> f64 {
        self.cost as f64 / self.period as f64
    }

    pub(super) fn is_met(&self, response: ResponseTime) -> bool {
        response.is_ok_and(|response| response <= self.deadline)
    }

    /// Whether their periods are counted from the same instant.
    fn is_in_step(&self, other: &Self) -> bool {
        !self.sporadic && !other.sporadic
    }

    pub(super) fn shares_frames(&self, other: &Self) -> bool {
        self.is_in_step(other) && self.period == other.period
    }

    /// The most jobs of `other` that are under way at some time before one's deadline.
    pub(super) fn meets_jobs_of(&self, other: &Self) -> u64 {
        if self.shares_frames(other) {
            1
        } else {
            (self.deadline + other.deadline).div_ceil(other.period)
        }
    }

    /// Whether its overrun drops the jobs of `other`.
    pub(super) fn drops(&self, other: &Self) -> bool {
        self.processor == other.processor
            && self.criticality > other.criticality
            && self.recovery > 0
    }

    pub(super) fn slowed(&self, factor: f64) -> Self {
        let slow = |time: u64| ((time as f64 * factor).round() as u64).min(u64::MAX / 4);
        let tick = self.tick.map(|(period, cost)| (period, slow(cost)));
        let [cost, hold, recovery, exhaustion] =
            [self.cost, self.hold, self.recovery, self.exhaustion].map(slow);
        Self { cost, hold, recovery, exhaustion, tick, ..self.clone() }
    }

    /// The work that is left once a job can no longer be preempted.
    fn tail(&self) -> u64 {
        if self.preemptible { 0 } else { self.cost - 1 }
    }
}

/// A task as it delays another: its period, its cost, and the most jobs that count.
type Interferer = (u64, u64, u64);

fn work(rivals: &[Interferer], window: u64) -> u64 {
    let each =
        |&(period, cost, most): &Interferer| window.div_ceil(period).min(most).saturating_mul(cost);
    rivals.iter().map(each).fold(0, u64::saturating_add)
}

impl<'a> ResponseAnalysis<'a> {
    pub(super) fn new(
        tasks: &'a [TaskDemand],
        kinship: &'a Precedence,
        (by_deadline, faults): (bool, FaultHypothesis),
        verdict_only: bool,
    ) -> Self {
        let (steps, limit) = Default::default();
        Self { tasks, kinship, by_deadline, faults, verdict_only, steps, limit }
    }

    pub(super) fn steps(&self) -> u64 {
        self.steps.get()
    }

    /// By slot, when no fault strikes.
    pub(super) fn normal(&self) -> Vec<ResponseTime> {
        self.in_order(&self.kinship.order, self.verdict_only, |_| ExtraWork::default())
    }

    /// By slot, under the platform's faults.
    pub(super) fn faulted(&self) -> Vec<ResponseTime> {
        self.in_order(&self.kinship.order, self.verdict_only, |task| {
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
        for one in self.kinship.up_to(task).into_iter().map(|one| &self.tasks[one]) {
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

    /// Those of them whose recoveries can delay it. A more critical task's drop an independent one.
    pub(super) fn disturbers(&self, task: usize) -> impl Iterator<Item = usize> {
        let own = &self.tasks[task];
        let is_linked = self.kinship.is_linked(own.processor);
        self.ahead(task).filter(move |&index| match is_linked {
            true => !self.kinship.precedes(task, index),
            false => self.tasks[index].criticality <= own.criticality,
        })
    }

    /// Those of them that wait for it. One that overruns its period delays the next job.
    pub(super) fn followers(&self, task: usize) -> Vec<usize> {
        match self.kinship.is_linked(self.tasks[task].processor) {
            true => self.ahead(task).filter(|&other| self.kinship.precedes(task, other)).collect(),
            false => Vec::new(),
        }
    }

    pub(super) fn drain(&self, task: usize) -> BacklogDrain {
        BacklogDrain::new(&self.tasks[task], self.ahead(task).map(|other| &self.tasks[other]))
    }

    /// Further work that the task's deadline is sure to survive, given its `normal` response.
    pub(super) fn slack(&self, task: usize, normal: u64) -> u64 {
        let (own, upstream) = (&self.tasks[task], self.kinship.up_to(task));
        let others = self.disturbers(task).map(|other| &self.tasks[other]);
        let recovering = Vec::from_iter(others.chain([own]).filter(|one| one.recovery > 0));
        let recoveries = || recovering.iter();
        // A less critical task's recovery drops nobody.
        let drops = !recoveries().any(|one| one.criticality < own.criticality);
        let dropped_after = self.drop_time(task, ExtraWork::default()).filter(|_| drops);
        let fits = |once: u64| {
            let upheaval = |one| ExtraWork {
                once,
                each: 0,
                dropped_after: dropped_after.filter(|_| one == task),
            };
            own.is_met(self.in_order(&upstream, true, upheaval)[task])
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

    /// By slot, the longest that drops keep it from running: its own, or those of what it waits for.
    pub(super) fn lost_for(&self, dropped_for: &[Option<u64>]) -> Vec<u64> {
        let mut lost = vec![0; self.tasks.len()];
        for &slot in &self.kinship.order {
            let upstream = self.kinship.waits[slot].iter().map(|&other| lost[other]);
            let (longest, period) =
                (upstream.chain(dropped_for[slot]).max(), self.tasks[slot].period);
            lost[slot] =
                longest.map_or(0, |time: u64| time.div_ceil(period).saturating_mul(period));
        }
        lost
    }

    /// The longest that a task's processor stays busy from before an overrun that drops the task.
    fn time_dropped(&self, task: usize) -> Option<u64> {
        self.begin();
        let own = &self.tasks[task];
        let all = || self.tasks.iter().filter(|other| other.processor == own.processor);
        // A job that waits for others may start as late as the next is released.
        let linked = self.kinship.is_linked(own.processor);
        let once = if linked { all().map(|one| one.cost).fold(0, u64::saturating_add) } else { 0 };
        let window = |upheaval: ExtraWork| {
            let most = |one: &TaskDemand| match upheaval.dropped_after {
                Some(time) if one.criticality <= own.criticality => time.div_ceil(one.period),
                _ => u64::MAX,
            };
            let rivals = Vec::from_iter(all().map(|one| (one.period, one.cost, most(one))));
            self.busy_window(own, &rivals, upheaval).ok()
        };
        let calm = ExtraWork { once, ..ExtraWork::default() };
        let each = all().fold(0, |cost, one| self.with_recovery(cost, one));
        let beyond = all().map(|one| one.exhaustion.saturating_sub(one.recovery)).max()?;
        window(ExtraWork {
            once: once.saturating_add(beyond),
            each,
            dropped_after: Some(window(calm)?),
        })
    }

    /// The latest that an overrun can begin within a job's busy window, if that drops any task.
    fn drop_time(&self, task: usize, upheaval: ExtraWork) -> Option<u64> {
        let own = &self.tasks[task];
        let is_lesser = |other: &TaskDemand| {
            other.processor == own.processor && other.criticality < own.criticality
        };
        if self.kinship.is_linked(own.processor) || !self.tasks.iter().any(is_lesser) {
            return None;
        }
        self.begin();
        let (mut rivals, blocking) = self.rivals(task, upheaval);
        rivals.push((own.period, own.cost, u64::MAX));
        self.busy_window(own, &rivals, ExtraWork { once: blocking, ..upheaval }).ok()
    }

    /// By slot, with only those in `order` worked out. Each comes after all that it waits for.
    fn in_order(
        &self,
        order: &[usize],
        verdict_only: bool,
        upheaval: impl Fn(usize) -> ExtraWork,
    ) -> Vec<ResponseTime> {
        let mut responses = vec![Err(Unbounded::TooLate); self.tasks.len()];
        for &task in order {
            let own = &self.tasks[task];
            let latest = if verdict_only { own.deadline - own.offset } else { u64::MAX };
            let upheaval = upheaval(task);
            self.begin();
            responses[task] = self.spend(self.tasks.len()).and_then(|()| {
                match (self.kinship.is_linked(own.processor), self.by_deadline) {
                    (true, _) => return self.linked(task, upheaval, &responses),
                    (false, true) => self.earliest_deadline(task, upheaval, latest),
                    (false, false) => self.fixed_priority(task, upheaval, latest),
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

    /// The other tasks that may go first, and the longest that one of the rest can block.
    fn rivals(&self, task: usize, upheaval: ExtraWork) -> (Vec<Interferer>, u64) {
        let (own, mut rivals, mut blocking) = (&self.tasks[task], Vec::new(), 0);
        for (index, other) in self.tasks.iter().enumerate() {
            if index == task || other.processor != own.processor {
            } else if self.by_deadline || other.priority >= own.priority {
                rivals.push((other.period, other.cost, most_jobs(own, other, upheaval)));
            } else {
                blocking = blocking.max(other.hold.saturating_sub(1));
            }
        }
        (rivals, blocking)
    }

    /// The work of ticks and recoveries within a window.
    fn overhead(&self, own: &TaskDemand, upheaval: ExtraWork, window: u64) -> u64 {
        let FaultHypothesis { gap, burst } = self.faults;
        let faults =
            gap.map_or(1, |gap| window.saturating_add(burst.as_ps()).div_ceil(gap.as_ps()));
        let ticks =
            own.tick.map_or(0, |(period, cost)| window.div_ceil(period).saturating_mul(cost));
        faults.saturating_mul(upheaval.each).saturating_add(ticks).saturating_add(upheaval.once)
    }

    fn check_load(
        &self,
        own: &TaskDemand,
        rivals: &[Interferer],
        upheaval: ExtraWork,
    ) -> Result<(), Unbounded> {
        let lasting =
            rivals.iter().filter(|rival| rival.2 == u64::MAX).map(|rival| (rival.0, rival.1));
        let faults = self.faults.gap.map(|gap| (gap.as_ps(), upheaval.each));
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
        (terms, latest): (usize, u64),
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
        rivals: &[Interferer],
        upheaval: ExtraWork,
    ) -> ResponseTime {
        self.check_load(own, rivals, upheaval)?;
        self.settle(1, (rivals.len(), u64::MAX), |window| {
            work(rivals, window).saturating_add(self.overhead(own, upheaval, window))
        })
    }

    /// The worst of the jobs in one busy window. It stops at a response beyond `latest`.
    fn fixed_priority(&self, task: usize, upheaval: ExtraWork, latest: u64) -> ResponseTime {
        let (own, (mut all, blocking)) = (&self.tasks[task], self.rivals(task, upheaval));
        let upheaval = ExtraWork { once: upheaval.once.saturating_add(blocking), ..upheaval };
        all.push((own.period, own.cost, u64::MAX));
        self.check_load(own, &all, upheaval)?;
        let (rivals, tail) = (&all[..all.len() - 1], own.tail());
        let (mut worst, mut reached, mut busy) = (0, 1, None);
        for job in 0u64.. {
            let (release, mine) = (job * own.period, own.cost.saturating_mul(job + 1) - tail);
            reached =
                self.settle(reached, (rivals.len(), release.saturating_add(latest)), |window| {
                    let overhead = self.overhead(own, upheaval, window.saturating_add(tail));
                    work(rivals, window).saturating_add(mine).saturating_add(overhead)
                })?;
            worst = worst.max((reached + tail).saturating_sub(release));
            if !own.preemptible && busy.is_none() && worst <= latest {
                busy = Some(self.busy_window(own, &all, upheaval)?);
            }
            if busy.unwrap_or(reached) <= release + own.period || worst > latest {
                break;
            }
        }
        Ok(worst)
    }
}

fn most_jobs(own: &TaskDemand, other: &TaskDemand, upheaval: ExtraWork) -> u64 {
    let cut = upheaval.dropped_after.filter(|_| other.criticality < own.criticality);
    cut.map_or(u64::MAX, |time| time.div_ceil(other.period))
}
