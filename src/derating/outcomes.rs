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
use super::bound::{Doubt, RisingBound};
use super::flow::{Caution, ErrorFlow, FlowGraph, FlowNode};
use super::propagation::{PropagationLimits, UpsetOutcomes};
use super::tally::{Fate, UpsetClass};
use crate::units::estimate::Estimate;

/// Samples times nodes and edges, for all graphs of one run together.
const SAMPLING_WORK: u64 = 1 << 31;
/// The samples for one graph.
const MIN_SAMPLES: u64 = 1 << 11;
const MAX_SAMPLES: u64 = 1 << 20;
/// However many graphs share the work limit, each may take this many steps per node and edge.
const STEPS_PER_PART: u64 = 16;
/// Graphs solved between two summations, which bounds the memory for their results.
const CHUNK: usize = 256;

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
    pub(super) one_bit: RisingBound,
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

/// Returns the harm of each of the run's fates. Calls `visit` with each class of the estimate, its
/// outcomes, and the nodes of its graph. All these depend on no rate and no protection, so every
/// design gets the same.
pub(super) fn follow(
    run: RecordedRun<'_>,
    flow: &ErrorFlow<'_>,
    settings: Settings,
    mut visit: impl FnMut(UpsetClass, &UpsetOutcomes, &[FlowNode]),
) -> Vec<FateHarm> {
    let mut is_estimated = FxHashMap::<UpsetClass, bool>::default();
    for fate in &run.tally.fates {
        is_estimated.extend(fate.estimate.map(|class| (class, true)));
        fate.at_worst.into_iter().flatten().for_each(|it| _ = is_estimated.entry(it).or_default());
    }
    checked::classes(run).for_each(|class| _ = is_estimated.entry(class).or_default());
    let mut classes = Vec::from_iter(is_estimated);
    // This order, and not that of the accesses, settles the sums and the random streams.
    classes.sort_by_key(|&(it, is_estimated)| {
        (!is_estimated, it.object, flow.task_ids.sets.tasks(it.readers), it.modes)
    });
    let count = classes.iter().filter(|(_, is_estimated)| *is_estimated).count().max(1) as u64;
    let mut harms = FxHashMap::default();
    for (chunk, classes) in classes.chunks(CHUNK).enumerate() {
        let solved = classes.par_iter().enumerate().map(|(index, &(class, _))| {
            let stream = (run.view.mode as u64) << 48 | (chunk * CHUNK + index) as u64;
            ClassSolver { flow, settings, count, stream }.solve(|it| flow.of_upset(class, it))
        });
        for (&(class, is_estimated), solved) in classes.iter().zip(solved.collect::<Vec<_>>()) {
            if is_estimated {
                visit(class, &solved.outcomes, &solved.nodes);
            }
            harms.insert(class, solved.harm);
        }
    }
    let fates = run.tally.fates.iter();
    let mut by_fate = Vec::from_iter(fates.clone().map(|fate| ClassHarm::of_fate(fate, &harms)));
    let origins = origins::apply(run, flow, settings, &mut by_fate);
    if !flow.workload.mechanisms.is_empty() {
        let solver = ClassSolver { flow, settings, count, stream: (run.view.mode as u64) << 48 };
        checked::apply(run, solver, &harms, &origins, &mut by_fate);
    }
    let missing_share = run.evidence.missing_share;
    fates.zip(by_fate).map(|(fate, harm)| FateHarm::new(fate, harm, missing_share)).collect()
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
        Self { estimate, one_bit, any_error, detections }
    }
}

struct SolvedClass {
    outcomes: UpsetOutcomes,
    nodes: Vec<FlowNode>,
    harm: ClassHarm,
}

#[derive(Clone, Copy)]
struct ClassSolver<'a> {
    flow: &'a ErrorFlow<'a>,
    settings: Settings,
    /// How many graphs share the work limit.
    count: u64,
    stream: u64,
}

impl ClassSolver<'_> {
    fn limits(&self, size: usize) -> PropagationLimits {
        let (size, Settings { work_limit, seed, .. }) = (size.max(1) as u64, self.settings);
        let samples = (SAMPLING_WORK / self.count / size).clamp(MIN_SAMPLES, MAX_SAMPLES);
        let steps = (work_limit / self.count).max((STEPS_PER_PART * size).min(work_limit));
        PropagationLimits { steps, samples, seed, stream: self.stream }
    }

    /// Solves the graphs that `at` gives for each level. Where a detection is harm, that includes
    /// what checks notice of the data that the upset corrupts.
    fn solve(&self, at: impl Fn(Caution) -> FlowGraph) -> SolvedClass {
        let mut solved = self.solve_plainly(&at);
        let may_count = !self.flow.workload.mechanisms.is_empty() && self.flow.alarms_count();
        // The last level cuts a path short at an object whose readers are not all known.
        let levels = [Caution::Carried, Caution::AnyError];
        if !may_count || !levels.into_iter().any(|level| at(level).0.has_detection()) {
            return solved;
        }
        let stopped = self.solve_plainly(&|caution| {
            let (graph, nodes) = at(caution);
            (graph.failing_on_detection(), nodes)
        });
        let (harm, UpsetOutcomes { failure, sdc, total, .. }) =
            (&mut solved.harm, stopped.outcomes);
        let estimate = &mut harm.estimate;
        let false_stops = (total.value - estimate.total.value).max(0.0);
        (estimate.sdc, estimate.total) = (sdc, (estimate.failure + sdc).at_most(1.0));
        (estimate.detected, estimate.counted) = (failure.less(estimate.failure), total);
        (harm.at_most, harm.settled) = (stopped.harm.at_most, stopped.harm.settled);
        let reached = &solved.outcomes.reached;
        let all = DetectionRates { chance: estimate.detected, false_stops, ..Default::default() };
        harm.detections = Detections::among(self.flow, &at(Caution::Estimate), reached, &all);
        solved
    }

    /// The same with no regard to any check.
    fn solve_plainly(&self, at: &dyn Fn(Caution) -> FlowGraph) -> SolvedClass {
        let (mut graph, nodes) = at(Caution::Estimate);
        let limits = self.limits(graph.size());
        let mut outcomes = graph.solve(limits);
        if nodes.iter().any(|&node| self.flow.has_interval(node)) {
            graph = at(Caution::High).0;
            outcomes.widen(&at(Caution::Low).0.solve(limits), &graph.solve(limits));
        }
        // Each level only adds to the one before, so none differs once the last is reached.
        let UpsetOutcomes { failure, sdc, total, assumed, .. } = outcomes;
        let (mut chances, last) = ([total.high, failure.high], at(Caution::AnyError).0);
        let bounds = LEVELS.map(|caution| {
            let next = (caution > Caution::High && graph != last).then(|| at(caution).0);
            if let Some(next) = next.filter(|next| *next != graph) {
                let UpsetOutcomes { failure, total, .. } = next.solve(self.limits(next.size()));
                chances = [chances[0].max(total.high), chances[1].max(failure.high)];
                graph = next;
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
            detections: Detections::default(),
        };
        SolvedClass { outcomes, nodes, harm }
    }
}
