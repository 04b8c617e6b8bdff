//! Solves the propagation graph of every kind of upset in a run, in parallel.
//!
//! Each graph is solved for the estimate, and then at each level of [`Caution`] that changes it.
//! What a level adds to the probability of harm is a credit that the bound withholds. Where upsets
//! were measured by their origin, [`origins`] then puts that measurement in the graph's place.
//!
//! The work limit is shared out among the graphs. Each has its own random stream, and results are
//! summed in a fixed order, so they do not depend on the number of threads.

mod origins;

use rayon::prelude::*;
use rustc_hash::FxHashMap;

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
}

impl HarmRates {
    #[inline]
    pub(super) fn add(&mut self, other: &Self, weight: f64) {
        self.live += other.live * weight;
        self.failure += other.failure * weight;
        self.sdc += other.sdc * weight;
        self.total += other.total * weight;
        self.assumed += other.assumed * weight;
    }
}

/// The probabilities of harm for an upset with one [`Fate`].
pub(super) struct FateHarm {
    pub(super) estimate: HarmRates,
    /// The bound for one flipped bit, in an object all of whose bits are struck alike.
    pub(super) one_bit: RisingBound,
    /// The bound for any other error.
    pub(super) any_error: f64,
}

/// The same for one class, whose bound is given by level of caution.
#[derive(Clone, Copy, Default)]
struct ClassHarm {
    estimate: HarmRates,
    at_most: [f64; LEVELS.len()],
    /// At [`Caution::Proven`]: the harm without the measured errors that were unread, and the
    /// probability of a failure.
    settled: f64,
    most_failure: f64,
}

impl ClassHarm {
    /// The harm of a fate, from that of each class. If its readers are unknown, it is certain.
    fn of_fate(fate: &Fate, harms: &FxHashMap<UpsetClass, Self>) -> Self {
        let of = |class: Option<UpsetClass>| class.map(|it| harms[&it]).unwrap_or_default();
        let (mut harm, at_worst) = (of(fate.estimate), fate.at_worst.map(of));
        for (index, &level) in LEVELS.iter().enumerate().filter(|(_, it)| **it >= Caution::Carried)
        {
            harm.at_most[index] = at_worst.map_or(1.0, |it| it.at(level));
        }
        harm
    }

    fn at(&self, level: Caution) -> f64 {
        self.at_most[LEVELS.partition_point(|&earlier| earlier < level)]
    }

    /// The higher of two bounds at each level.
    fn worse(mut self, other: &Self) -> Self {
        let mut highest = 0.0_f64;
        for (own, other) in self.at_most.iter_mut().zip(other.at_most) {
            highest = highest.max(*own).max(other);
            *own = highest;
        }
        Self { most_failure: self.most_failure.max(other.most_failure), ..self }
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
    let mut harms = Vec::from_iter(fates.clone().map(|fate| ClassHarm::of_fate(fate, &harms)));
    origins::apply(run, flow, settings, &mut harms);
    let missing_share = run.evidence.missing_share;
    fates.zip(harms).map(|(fate, harm)| FateHarm::new(fate, harm, missing_share)).collect()
}

impl FateHarm {
    fn new(fate: &Fate, harm: ClassHarm, missing_share: f64) -> Self {
        let ClassHarm { estimate, settled, .. } = harm;
        let [high, proven, any_order, carried, complete, any_error] = harm.at_most;
        let mut one_bit = RisingBound::from(estimate.total.value);
        one_bit.raise(Doubt::Sampling, high);
        one_bit.raise(Doubt::Unproven, settled);
        one_bit.raise(Doubt::Unsettled, proven);
        one_bit.raise(Doubt::TrialOrder, any_order);
        match fate.at_worst {
            Ok(_) => {
                one_bit.raise(Doubt::Carried, carried);
                one_bit.raise(Doubt::CorruptionLeft, complete);
            }
            Err(doubt) => one_bit.raise(doubt, 1.0),
        }
        let any_error = any_error.max(one_bit.value);
        let with_missing = |chance: f64| chance + missing_share * (1.0 - chance);
        one_bit.raise(Doubt::PartOfCycle, with_missing(one_bit.value));
        Self { estimate, one_bit, any_error: with_missing(any_error).max(one_bit.value) }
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

    /// Solves the graphs that `at` gives for each level.
    fn solve(&self, at: impl Fn(Caution) -> FlowGraph) -> SolvedClass {
        let (mut graph, nodes) = at(Caution::Estimate);
        let limits = self.limits(graph.size());
        let mut outcomes = graph.solve(limits);
        if nodes.iter().any(|&node| self.flow.has_interval(node)) {
            graph = at(Caution::High).0;
            outcomes.widen(&at(Caution::Low).0.solve(limits), &graph.solve(limits));
        }
        // Each level only adds to the one before, so none differs once the last is reached.
        let (mut chance, last) = (outcomes.total.high, at(Caution::AnyError).0);
        let mut most_failure = outcomes.failure.high;
        let at_most = LEVELS.map(|caution| {
            let next = (caution > Caution::High && graph != last).then(|| at(caution).0);
            if let Some(next) = next.filter(|next| *next != graph) {
                let UpsetOutcomes { failure, total, .. } = next.solve(self.limits(next.size()));
                chance = chance.max(total.high);
                if caution == Caution::Proven {
                    most_failure = most_failure.max(failure.high);
                }
                graph = next;
            }
            chance
        });
        let UpsetOutcomes { failure, sdc, total, assumed, .. } = outcomes;
        let estimate = HarmRates { live: 1.0, failure, sdc, total, assumed };
        let [_, settled, ..] = at_most;
        SolvedClass {
            outcomes,
            nodes,
            harm: ClassHarm { estimate, at_most, settled, most_failure },
        }
    }
}
