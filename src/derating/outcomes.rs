//! Solves the propagation graph of every kind of upset in a run, in parallel.
//!
//! Each graph is solved for the estimate, and then at each level of [`Caution`] that changes it.
//! What a level adds to the probability of harm is a credit that the bound withholds. Where upsets
//! were measured by their origin, [`origins`] then puts that measurement in the graph's place.
//! Last, [`checked`] applies what the software's checks notice or repair.
//!
//! The work limit is shared out among the graphs. Each has its own random stream, and results are
//! summed in a fixed order, so they do not depend on the number of threads.

mod checked;
mod detections;
mod origins;

use rayon::prelude::*;
use rustc_hash::FxHashMap;

pub(super) use self::detections::{DetectionRates, Detections};
use super::Settings;
use super::basis::RecordedRun;
use super::bound::{Doubt, RisingBound, Withheld};
use super::flow::{Caution, ErrorFlow, ErrorStart, FlowHead, SharedFlows};
use super::propagation::{UpsetOutcomes, WorkShare};
use super::tally::{Fate, UpsetClass};
use crate::error::Result;
use crate::units::estimate::Estimate;

/// The levels beyond the estimate, ascending.
const LEVELS: [Caution; 6] = [
    Caution::High,
    Caution::Proven,
    Caution::AnyOrder,
    Caution::Carried,
    Caution::Complete,
    Caution::AnyError,
];

/// What some upsets lead to by the best estimate: in FIT, or for one upset as probabilities.
#[derive(Clone, Copy, Default)]
pub(super) struct HarmRates {
    /// Upsets that readers get as wrong data.
    pub(super) live: f64,
    pub(super) failure: Estimate,
    pub(super) sdc: Estimate,
    /// Both, which is never more than `live`.
    pub(super) total: Estimate,
    pub(super) assumed: Estimate,
    /// Those that a safety mechanism notices, and that are neither of the two.
    pub(super) detected: Estimate,
    /// What violates the goal: `total`, and `detected` too where a detection is harm.
    pub(super) counted: Estimate,
}

impl HarmRates {
    #[inline]
    pub(super) fn add(&mut self, other: &Self, weight: f64) {
        self.live += other.live * weight;
        self.failure += other.failure * weight;
        self.sdc += other.sdc * weight;
        self.total += other.total * weight;
        self.assumed += other.assumed * weight;
        self.detected += other.detected * weight;
        self.counted += other.counted * weight;
    }

    fn parts(&mut self) -> [&mut Estimate; 6] {
        let Self { failure, sdc, total, assumed, detected, counted, .. } = self;
        [failure, sdc, total, assumed, detected, counted]
    }
}

/// The probabilities of harm for an upset with one [`Fate`].
pub(super) struct FateHarm {
    pub(super) estimate: HarmRates,
    /// The bound for one flipped bit, in an object all of whose bits are struck alike.
    pub(super) one_bit: f64,
    /// What that has beyond the estimate. Most fates have nothing.
    pub(super) withheld: Option<Box<Withheld>>,
    /// The bound for any other error.
    pub(super) any_error: f64,
    pub(super) detections: Detections,
}

/// A probability for each of [`LEVELS`].
type ByLevel = [f64; LEVELS.len()];

/// The same for one class, whose bound is given by level of caution.
#[derive(Clone, Default)]
struct ClassHarm {
    estimate: HarmRates,
    /// The bounds of what counts, and of a failure alone.
    at_most: ByLevel,
    failure_at_most: ByLevel,
    /// At [`Caution::Proven`]: the harm without the measured errors that were unread.
    settled: f64,
    /// The estimate of a failure or sdc, were nothing detected.
    unchecked: f64,
    is_sampled: bool,
    detections: Detections,
}

fn position(level: Caution) -> usize {
    LEVELS.partition_point(|&earlier| earlier < level)
}

impl ClassHarm {
    /// The harm of a fate, from that of each class.
    fn of_fate(fate: &Fate, harms: &FxHashMap<UpsetClass, Self>) -> Self {
        let of = |class: Option<UpsetClass>| class.map(|it| harms[&it].clone()).unwrap_or_default();
        let mut harm = of(fate.estimate);
        match fate.at_worst {
            Ok(at_worst) => harm.take_levels(Caution::Carried, &of(at_worst)),
            Err(_) => harm.fail_from(Caution::Carried),
        }
        harm
    }

    /// Takes another's bounds, from a level on.
    fn take_levels(&mut self, level: Caution, other: &Self) {
        let first = position(level);
        self.at_most[first..].copy_from_slice(&other.at_most[first..]);
        self.failure_at_most[first..].copy_from_slice(&other.failure_at_most[first..]);
    }

    /// Makes a failure certain, from a level on.
    fn fail_from(&mut self, level: Caution) {
        self.at_most[position(level)..].fill(1.0);
        self.failure_at_most[position(level)..].fill(1.0);
    }

    fn at(&self, level: Caution) -> f64 {
        self.at_most[position(level)]
    }

    fn failure_at(&self, level: Caution) -> f64 {
        self.failure_at_most[position(level)]
    }

    /// The higher of two bounds at each level.
    fn worse(mut self, other: &Self) -> Self {
        let failures = (&mut self.failure_at_most, other.failure_at_most);
        for (own, other) in [(&mut self.at_most, other.at_most), failures] {
            let mut highest = 0.0_f64;
            for (own, other) in own.iter_mut().zip(other) {
                highest = highest.max(*own).max(other);
                *own = highest;
            }
        }
        Self { settled: self.settled.max(other.settled), ..self }
    }
}

/// What becomes of the upsets of a run. It depends on no rate and no protection, so every design
/// gets the same.
pub(super) struct FollowedRun {
    /// By fate.
    pub(super) harms: Vec<FateHarm>,
    /// The classes of the estimate, and how many of them were sampled.
    pub(super) classes: Vec<UpsetClass>,
    pub(super) sampled: usize,
    pub(super) shared: SharedFlows,
}

pub(super) fn follow(
    run: RecordedRun<'_>,
    flow: &ErrorFlow<'_>,
    settings: Settings,
) -> Result<FollowedRun> {
    let mut is_estimated = FxHashMap::<UpsetClass, bool>::default();
    for fate in &run.tally.fates {
        is_estimated.extend(fate.estimate.map(|class| (class, true)));
        fate.at_worst.into_iter().flatten().for_each(|it| _ = is_estimated.entry(it).or_default());
    }
    checked::classes(run).for_each(|class| _ = is_estimated.entry(class).or_default());
    let mut classes = Vec::from_iter(is_estimated);
    // This order, and not that of the accesses, settles the sums and the random streams.
    classes.sort_by_key(|&(it, is_estimated)| {
        (!is_estimated, it.object, flow.task_ids.sets.tasks(it.readers), it.modes, it.pooled)
    });
    let estimated = classes.partition_point(|&(_, is_estimated)| is_estimated);
    let mut classes = Vec::from_iter(classes.into_iter().map(|(class, _)| class));
    let work = settings.work_share(estimated, run.view.mode);
    let shared = SharedFlows::new(work);
    let solver = ClassSolver { flow, shared: &shared, work };
    let meter = run.basis.monitor.meter("kinds of upset");
    meter.expect(classes.len() as u64);
    let solved = classes.par_iter().enumerate().map(|(index, &class)| {
        meter.add(1)?;
        Ok((class, solver.with_stream(index as u64).solve(&flow.start_of_upset(class))))
    });
    let harms = solved.collect::<Result<FxHashMap<UpsetClass, ClassHarm>>>()?;
    classes.truncate(estimated);
    let sampled = classes.iter().filter(|class| harms[class].is_sampled).count();
    let fates = run.tally.fates.iter();
    let mut by_fate = Vec::from_iter(fates.clone().map(|fate| ClassHarm::of_fate(fate, &harms)));
    let origins = origins::apply(run, solver, &mut by_fate);
    if !flow.workload.mechanisms.is_empty() {
        checked::apply(run, solver, &harms, &origins, &mut by_fate);
    }
    let missing_share = run.evidence.missing_share;
    let harms = fates.zip(by_fate).map(|(fate, harm)| FateHarm::new(fate, harm, missing_share));
    Ok(FollowedRun { harms: harms.collect(), classes, sampled, shared })
}

impl FateHarm {
    fn new(fate: &Fate, harm: ClassHarm, missing_share: f64) -> Self {
        let ClassHarm { estimate, settled, detections, .. } = harm;
        let [high, proven, any_order, carried, complete, any_error] = harm.at_most;
        let mut one_bit = RisingBound::from(estimate.counted.value);
        one_bit.raise(Doubt::Sampling, high);
        one_bit.raise(Doubt::Unproven, settled);
        one_bit.raise(Doubt::Unsettled, proven);
        one_bit.raise(Doubt::TrialOrder, any_order);
        match fate.at_worst {
            Ok(_) => {
                one_bit.raise(Doubt::Carried, carried);
                one_bit.raise(Doubt::CorruptionLeft, complete);
            }
            Err(doubt) => one_bit.raise(doubt, complete),
        }
        let any_error = any_error.max(one_bit.value);
        let with_missing = |chance: f64| chance + missing_share * (1.0 - chance);
        one_bit.raise(Doubt::PartOfCycle, with_missing(one_bit.value));
        let any_error = with_missing(any_error).max(one_bit.value);
        let withheld = (one_bit.withheld.total() > 0.0).then(|| Box::new(one_bit.withheld));
        Self { estimate, one_bit: one_bit.value, withheld, any_error, detections }
    }
}

struct SolvedClass {
    outcomes: UpsetOutcomes,
    harm: ClassHarm,
}

#[derive(Clone, Copy)]
struct ClassSolver<'a> {
    flow: &'a ErrorFlow<'a>,
    shared: &'a SharedFlows,
    work: WorkShare,
}

impl ClassSolver<'_> {
    /// The same with the random stream that comes so many after its own.
    fn with_stream(self, later: u64) -> Self {
        Self { work: WorkShare { stream: self.work.stream + later, ..self.work }, ..self }
    }

    fn head(&self, start: &ErrorStart, caution: Caution) -> FlowHead {
        self.shared.head(self.flow, start, caution)
    }

    /// Solves the graphs of an error at each level. Where a detection is harm, that includes what
    /// checks notice of the data that the upset corrupts.
    fn solve(&self, start: &ErrorStart) -> ClassHarm {
        let flow = self.flow;
        let may_count = !flow.workload.mechanisms.is_empty() && flow.alarms_count();
        // The last level cuts a path short at an object whose readers are not all known.
        let mut levels = [Caution::Carried, Caution::AnyError].into_iter();
        if !may_count || !levels.any(|level| self.head(start, level).contents.has_detection) {
            return self.solve_plainly(&|caution| self.head(start, caution)).harm;
        }
        // Only a whole graph tells how likely each check is to be reached.
        let SolvedClass { outcomes, mut harm } =
            self.solve_plainly(&|it| FlowHead::whole(flow, flow.graph(start, it), it));
        let stopped = self.solve_plainly(&|caution| {
            let (graph, nodes) = flow.graph(start, caution);
            FlowHead::whole(flow, (graph.failing_on_detection(), nodes), caution)
        });
        let UpsetOutcomes { failure, sdc, total, .. } = stopped.outcomes;
        let estimate = &mut harm.estimate;
        let false_stops = (total.value - estimate.total.value).max(0.0);
        (estimate.sdc, estimate.total) = (sdc, (estimate.failure + sdc).at_most(1.0));
        (estimate.detected, estimate.counted) = (failure.less(estimate.failure), total);
        (harm.at_most, harm.settled) = (stopped.harm.at_most, stopped.harm.settled);
        let all = DetectionRates { chance: estimate.detected, false_stops, ..Default::default() };
        let whole = flow.graph(start, Caution::Estimate);
        harm.detections = Detections::among(flow, &whole, &outcomes.reached, &all);
        harm
    }

    /// Solves the graphs that `at` gives for each level, with no regard to any check.
    fn solve_plainly(&self, at: &dyn Fn(Caution) -> FlowHead) -> SolvedClass {
        let mut graph = at(Caution::Estimate);
        let mut outcomes = graph.solve(self.work);
        if graph.contents.has_interval {
            graph = at(Caution::High);
            outcomes.widen(&at(Caution::Low).solve(self.work), &graph.solve(self.work));
        }
        // Each level only adds to the one before, so none differs once the last is reached.
        let UpsetOutcomes { failure, sdc, total, assumed, .. } = outcomes;
        let (mut chances, last) = (outcomes.at_most, at(Caution::AnyError));
        let bounds = LEVELS.map(|caution| {
            let next = (caution > Caution::High && graph != last).then(|| at(caution));
            if let Some(next) = next.filter(|next| *next != graph) {
                let [total, failure] = next.solve(self.work).at_most;
                (chances, graph) = ([chances[0].max(total), chances[1].max(failure)], next);
            }
            chances
        });
        let (detected, counted) = (Estimate::default(), total);
        let harm = ClassHarm {
            estimate: HarmRates { live: 1.0, failure, sdc, total, assumed, detected, counted },
            at_most: bounds.map(|[total, _]| total),
            failure_at_most: bounds.map(|[_, failure]| failure),
            settled: bounds[position(Caution::Proven)][0],
            unchecked: total.value,
            is_sampled: outcomes.sampled,
            detections: Detections::default(),
        };
        SolvedClass { outcomes, harm }
    }
}
