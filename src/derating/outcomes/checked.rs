//! Applies the software's checks to the harm of each fate.
//!
//! An upset meets its checks one after another, in an order that `checks` has found. If one repairs
//! it, only the earlier readers get it. If one detects it, a failure among those readers is still a
//! failure, since nothing runs the reaction after that. All else counts as detected, which is
//! harmless to a goal that handles it in time. A later detection earns that goal no credit.
//!
//! The estimate is the mean over the orders, and so is the bound for one flipped bit. Every other
//! bound goes by the worst order, and takes no credit for a repair.

mod inherited;

use std::iter::zip;

use rayon::prelude::*;
use rustc_hash::FxHashMap;

use super::{ClassHarm, ClassSolver, DetectionRates, Detections, HarmRates, LEVELS, position};
use crate::derating::basis::RecordedRun;
use crate::derating::bound::Doubt;
use crate::derating::checks::{Latencies, ReadOrder, TimedCheck};
use crate::derating::flow::Caution;
use crate::derating::measured::Origin;
use crate::derating::tally::{Fate, RecordedReads, UpsetClass};
use crate::exposure::Readers;
use crate::spec::workload::{Chance, ReadEffect};
use crate::trace::TaskId;
use crate::units::estimate::Estimate;

/// The upsets in an object that these of the run's own tasks read.
fn class(run: RecordedRun<'_>, object: usize, readers: Readers) -> UpsetClass {
    UpsetClass { object: Some(object), readers, modes: 1 << run.view.mode, pooled: 1 }
}

/// The classes whose harm the checks need: those of the readers before each check.
pub(super) fn classes(run: RecordedRun<'_>) -> impl Iterator<Item = UpsetClass> {
    run.order.orders.iter().flat_map(move |(reads, orders)| {
        let checks = orders.iter().flat_map(|order| &order.checks);
        checks.map(move |(check, _)| class(run, reads.object, check.earlier))
    })
}

/// The probability of a check's success: its estimate, and its least and most at each level.
#[derive(Clone, Copy)]
struct Success {
    estimate: Estimate,
    ends: [[f64; 2]; LEVELS.len()],
}

impl Success {
    fn of(chance: Chance, is_measured: bool) -> Self {
        let (low, high) = (chance.low.get(), chance.high.get());
        let ends = LEVELS.map(|level| {
            let is_unproven = is_measured && level >= Caution::Proven;
            [if is_unproven { 0.0 } else { low }, level.chance(chance, is_measured)]
        });
        Self { estimate: Estimate { value: chance.get(), low, high }, ends }
    }

    /// The same for a check that only the bound has among the readers.
    fn only_at_worst(mut self) -> Self {
        self.ends[..position(Caution::Carried)].fill([0.0; 2]);
        Self { estimate: Estimate::default(), ..self }
    }

    /// The harm of an upset that leads to `then` on success, and else to `otherwise`.
    fn mix(self, then: &ClassHarm, otherwise: &ClassHarm) -> ClassHarm {
        let Self { estimate: chance, ends } = self;
        let blend = |share: f64, one: f64, other: f64| share * one + (1.0 - share) * other;
        let most = |[low, high]: [f64; 2], a, b| blend(low, a, b).max(blend(high, a, b));
        let (mut mixed, mut first) = (otherwise.clone(), then.estimate);
        for (own, first) in zip(mixed.estimate.parts(), first.parts()) {
            *own = Estimate {
                value: blend(chance.value, first.value, own.value),
                low: -most([chance.low, chance.high], -first.low, -own.low),
                high: most([chance.low, chance.high], first.high, own.high),
            };
        }
        for (index, &ends) in ends.iter().enumerate() {
            mixed.at_most[index] = most(ends, then.at_most[index], otherwise.at_most[index]);
            mixed.failure_at_most[index] =
                most(ends, then.failure_at_most[index], otherwise.failure_at_most[index]);
        }
        mixed.settled = most(ends[position(Caution::Proven)], then.settled, otherwise.settled);
        mixed.detections = Detections::default();
        mixed.detections.add(&otherwise.detections, 1.0 - chance.value);
        mixed.detections.add(&then.detections, chance.value);
        for (mechanism, rates) in &mut mixed.detections.0 {
            let of = |harm: &ClassHarm| harm.detections.0.get(mechanism).map(|it| it.chance);
            let [one, other] = [then, otherwise].map(|harm| of(harm).unwrap_or_default());
            let ends = [chance.low, chance.high];
            rates.chance.widen(-most(ends, -one.low, -other.low), most(ends, one.high, other.high));
        }
        mixed
    }
}

impl ClassHarm {
    /// The harm if a mechanism detects the upset once it has done this much. `masked` is the
    /// probability that it would have done no harm, and `latencies` are shares.
    pub(super) fn detected_by(
        &self,
        mechanism: usize,
        masked: f64,
        latencies: &Latencies,
        alarms_count: bool,
    ) -> Self {
        let (HarmRates { failure, .. }, certain) = (self.estimate, Estimate::exact(1.0));
        let chance = certain.less(failure);
        let latencies = latencies.iter().map(|(&time, share)| (time, share * chance.value));
        let rates = DetectionRates {
            chance,
            false_stops: masked.min(chance.value),
            latencies: latencies.collect(),
        };
        let at_most = if alarms_count { [1.0; LEVELS.len()] } else { self.failure_at_most };
        let (sdc, counted) = (Estimate::default(), if alarms_count { certain } else { failure });
        Self {
            estimate: HarmRates { sdc, total: failure, detected: chance, counted, ..self.estimate },
            at_most,
            settled: at_most[position(Caution::Proven)],
            detections: Detections::by(mechanism, rates),
            ..*self
        }
    }

    fn add(&mut self, other: &Self, weight: f64) {
        self.estimate.add(&other.estimate, weight);
        let own = self.at_most.iter_mut().chain(&mut self.failure_at_most);
        zip(own, other.at_most.iter().chain(&other.failure_at_most))
            .for_each(|(sum, part)| *sum += part * weight);
        self.settled += other.settled * weight;
        self.detections.add(&other.detections, weight);
    }

    /// Lowers its bounds to those of an upset that has all its readers, and more.
    fn within(mut self, all: &Self) -> Self {
        let own = self.at_most.iter_mut().chain(&mut self.failure_at_most);
        zip(own, all.at_most.iter().chain(&all.failure_at_most))
            .for_each(|(own, &most)| *own = own.min(most));
        Self { settled: self.settled.min(all.settled), ..self }
    }
}

/// `by_class` has the harm of [`classes`]. `origins` and `harms` have an entry for each fate.
pub(super) fn apply(
    run: RecordedRun<'_>,
    solver: ClassSolver<'_>,
    by_class: &FxHashMap<UpsetClass, ClassHarm>,
    origins: &[Option<&Origin>],
    harms: &mut [ClassHarm],
) {
    let mut fates_of = FxHashMap::<RecordedReads, usize>::default();
    run.tally
        .fates
        .iter()
        .flat_map(|it| it.reads)
        .for_each(|it| *fates_of.entry(it).or_default() += 1);
    harms.par_iter_mut().enumerate().for_each(|(index, harm)| {
        let (fate, origin) = (&run.tally.fates[index], origins[index]);
        let Some(reads) = fate.reads else { return };
        let checked = CheckedFate { run, solver, by_class, fate, reads, origin, plain: harm };
        // A mean over the orders holds only for all the time that it was taken over.
        *harm = checked.harm(fates_of[&reads] == 1 && origin.is_none());
        // Readers that a run is too short to show come after its checks. Unseen ones may not.
        let come_later = [Doubt::CutShort, Doubt::UnknownMode, Doubt::OldLedger];
        if fate.at_worst.is_err_and(|doubt| !come_later.contains(&doubt)) {
            harm.fail_from(Caution::Carried);
        }
    });
}

struct CheckedFate<'a> {
    run: RecordedRun<'a>,
    solver: ClassSolver<'a>,
    by_class: &'a FxHashMap<UpsetClass, ClassHarm>,
    fate: &'a Fate,
    reads: RecordedReads,
    /// The measurement that `plain` is from. It includes the checks of the tasks that it covers.
    origin: Option<&'a Origin>,
    /// The harm with no check of the upset itself.
    plain: &'a ClassHarm,
}

impl CheckedFate<'_> {
    fn harm(&self, takes_mean: bool) -> ClassHarm {
        let orders = |is_closing| {
            let all = self.run.order.orders.get(&RecordedReads { is_closing, ..self.reads });
            all.filter(|_| self.origin.is_none_or(|it| it.readers.is_some())).into_iter().flatten()
        };
        let (mut mean, mut worst) = (ClassHarm::default(), ClassHarm::default());
        if orders(self.reads.is_closing).next().is_none() {
            return self.with_all_readers(self.plain.clone(), &[]);
        }
        for order in orders(self.reads.is_closing) {
            let harm = self.in_order(order);
            mean.add(&harm, order.share);
            worst = worst.worse(&harm);
        }
        // A measurement is a mean over the time before and after the last write.
        for order in orders(!self.reads.is_closing).filter(|_| self.origin.is_some()) {
            worst = worst.worse(&self.in_order(order));
        }
        mean.take_levels(if takes_mean { Caution::AnyError } else { Caution::High }, &worst);
        mean.estimate.live = self.plain.estimate.live;
        ClassHarm { settled: if takes_mean { mean.settled } else { worst.settled }, ..mean }
    }

    /// The mechanism and the entry by which a task checks the upset, unless `plain` has that.
    fn check(&self, task: TaskId) -> Option<(usize, &ReadEffect)> {
        let is_measured = self.origin.is_some_and(|origin| origin.covers(task));
        self.solver.flow.check(task, Some(self.reads.object)).filter(|_| !is_measured)
    }

    fn in_order(&self, order: &ReadOrder) -> ClassHarm {
        let (flow, object) = (self.solver.flow, self.reads.object);
        let with_inherited = |harm: ClassHarm, readers: Readers| match self.origin {
            Some(_) => harm,
            None => inherited::credit(
                self.run,
                self.solver,
                class(self.run, object, readers),
                order.lag,
                harm,
            ),
        };
        let all = with_inherited(self.plain.clone(), self.reads.readers);
        let mut harm = self.with_all_readers(all, &order.checks);
        for (index, timed) in order.checks.iter().enumerate().rev() {
            let Some((_, entry)) = self.check(timed.0.task) else { continue };
            let (readers, unrepaired) = (timed.0.earlier, harm.clone());
            let earlier =
                self.by_class[&class(self.run, object, readers)].clone().within(self.plain);
            if entry.repair.high.get() > 0.0 {
                let mut repair = Success::of(entry.repair, entry.is_measured);
                repair.ends[position(Caution::AnyError)][0] = 0.0;
                // A check that has read the upset already still gives its verdict.
                let has_read = |task| flow.task_ids.sets.tasks(readers).contains(task);
                let pending = order.checks[index + 1..].iter().filter(|it| has_read(&it.0.task));
                let repaired =
                    pending.rev().fold(with_inherited(earlier.clone(), readers), |harm, it| {
                        self.detecting(it, &earlier, &harm, &harm)
                    });
                harm = repair.mix(&repaired, &harm);
            }
            harm = self.detecting(timed, &earlier, &unrepaired, &harm);
        }
        harm
    }

    /// The harm with a check's chance to detect. That is the harm of the `earlier` readers if it
    /// does, or `late` if that is too late for the goal; and `otherwise` if it does not.
    fn detecting(
        &self,
        (check, latencies): &(TimedCheck, Latencies),
        earlier: &ClassHarm,
        late: &ClassHarm,
        otherwise: &ClassHarm,
    ) -> ClassHarm {
        let (flow, masked) = (self.solver.flow, 1.0 - self.plain.unchecked);
        let Some((mechanism, entry)) = self.check(check.task) else { return otherwise.clone() };
        let is_in_time = flow.goal.is_some_and(|goal| check.in_time >> goal & 1 == 1);
        let stopped = (flow.alarms_count() || is_in_time)
            .then(|| earlier.detected_by(mechanism, masked, latencies, flow.alarms_count()));
        Success::of(entry.detect, entry.is_measured)
            .mix(stopped.as_ref().unwrap_or(late), otherwise)
    }

    /// The tasks among some readers that are none of these checks.
    fn unlisted(
        &self,
        readers: Readers,
        listed: &[(TimedCheck, Latencies)],
    ) -> impl Iterator<Item = TaskId> {
        let tasks = self.solver.flow.task_ids.members(readers);
        tasks.filter(|&task| listed.iter().all(|(check, _)| check.task != task))
    }

    /// Adds the alarms of the checks whose place among the readers is unknown.
    fn with_all_readers(&self, harm: ClassHarm, listed: &[(TimedCheck, Latencies)]) -> ClassHarm {
        let readers = |class: Option<UpsetClass>| class.map_or(Readers::NONE, |it| it.readers);
        let estimated = Vec::from_iter(self.unlisted(readers(self.fate.estimate), listed));
        let at_worst = self.unlisted(readers(self.fate.at_worst.ok().flatten()), listed);
        let harm = estimated.iter().fold(harm, |harm, &task| self.alarm(harm, task, true));
        let further = at_worst.filter(|task| !estimated.contains(task));
        further.fold(harm, |harm, task| self.alarm(harm, task, false))
    }

    /// Adds what a task detects after all the `harm` is done, where a detection is harm.
    fn alarm(&self, harm: ClassHarm, task: TaskId, is_estimated: bool) -> ClassHarm {
        let Some((mechanism, entry)) = self.check(task).filter(|_| self.solver.flow.alarms_count())
        else {
            return harm;
        };
        let stopped =
            harm.detected_by(mechanism, 1.0 - self.plain.unchecked, &Latencies::new(), true);
        let detect = Success::of(entry.detect, entry.is_measured);
        if is_estimated { detect } else { detect.only_at_worst() }.mix(&stopped, &harm)
    }
}
