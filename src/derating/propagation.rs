//! The probabilities that one upset ends in a failure or in silent data corruption, as it spreads
//! through tasks and objects.
//!
//! Each read of wrong data by a task is one trial. The task fails, or else corrupts each of its
//! results independently, and a corrupted object gives each of its readers a trial. Paths that meet
//! again are not independent, so the answer is a sum over joint states and not a product over
//! paths. `exact` computes that sum. If it takes too many steps, `sampling` estimates it.
//!
//! Many upsets lead into the same tasks. `shared` solves what they have in common once.

mod exact;
mod order;
mod sampling;
mod shared;

pub(super) use self::shared::{Head, SharedGraph, Spread, WeightedHead};
use crate::units::estimate::Estimate;

/// Samples times nodes and edges, for all graphs of one run together.
const SAMPLING_WORK: u64 = 1 << 31;
/// The samples for one graph.
const MIN_SAMPLES: u64 = 1 << 11;
const MAX_SAMPLES: u64 = 1 << 20;
/// However many graphs share the work limit, each may take this many steps per node and edge.
const STEPS_PER_PART: u64 = 16;

/// Everything that one upset can reach, as a graph whose edges fire independently.
#[derive(Clone, Default, PartialEq)]
pub(super) struct PropagationGraph {
    pub(super) nodes: Vec<PropagationNode>,
    /// The first `starts` nodes are reached from the outset.
    pub(super) starts: usize,
    /// The outside world reads the upset itself.
    pub(super) escaped: bool,
}

/// A trial or an object. It acts once, however often it is reached.
#[derive(Clone, Default, PartialEq)]
pub(super) struct PropagationNode {
    pub(super) fail: f64,
    /// Its `fail` is the default of 1, and not the user's figure.
    pub(super) assumed: bool,
    /// The probability that it notices the error, if it does not fail. Solving ignores this; see
    /// [`PropagationGraph::failing_on_detection`].
    pub(super) detect: f64,
    /// Reaching it is silent data corruption.
    pub(super) output: bool,
    /// Each next node, with the probability of reaching it given that this one does not fail.
    pub(super) edges: Vec<(usize, f64)>,
}

/// Probabilities, for one upset.
pub(super) struct UpsetOutcomes {
    pub(super) failure: Estimate,
    pub(super) sdc: Estimate,
    /// Both, which is at most 1.
    pub(super) total: Estimate,
    /// The part of `failure` in which an assumed trial fails.
    pub(super) assumed: Estimate,
    /// What the bound takes for `total` and for `failure`.
    pub(super) at_most: [f64; 2],
    /// By node of a whole graph: that it is reached, whatever happens elsewhere.
    pub(super) reached: Vec<f64>,
    pub(super) sampled: bool,
}

/// One graph's share of the work.
#[derive(Clone, Copy)]
pub(super) struct WorkShare {
    /// Updates of a joint state for all graphs together, beyond which exact sums are given up.
    pub(super) work_limit: u64,
    /// How many graphs there are.
    pub(super) count: u64,
    pub(super) seed: u64,
    /// Tells this graph's random numbers from the others'.
    pub(super) stream: u64,
}

impl WorkShare {
    /// For a graph with so many nodes and edges.
    fn steps(self, size: usize) -> u64 {
        let least = (STEPS_PER_PART * size.max(1) as u64).min(self.work_limit);
        (self.work_limit / self.count).max(least)
    }

    fn samples(self, size: usize) -> u64 {
        (SAMPLING_WORK / self.count / size.max(1) as u64).clamp(MIN_SAMPLES, MAX_SAMPLES)
    }
}

impl PropagationNode {
    /// Raises each of its probabilities to that of another node, where that is higher.
    pub(super) fn worsen(&mut self, other: Self) {
        self.fail = self.fail.max(other.fail);
        self.detect = self.detect.max(other.detect);
        for (next, chance) in other.edges {
            match self.edges.iter_mut().find(|(known, _)| *known == next) {
                Some((_, known)) => *known = known.max(chance),
                None => self.edges.push((next, chance)),
            }
        }
    }
}

impl PropagationGraph {
    pub(super) fn size(&self) -> usize {
        self.nodes.iter().map(|node| 1 + node.edges.len()).sum()
    }

    pub(super) fn has_detection(&self) -> bool {
        self.nodes.iter().any(|node| node.detect > 0.0)
    }

    /// The graph in which a detection is a failure too, so that its sdc is what nothing notices.
    pub(super) fn failing_on_detection(mut self) -> Self {
        for node in &mut self.nodes {
            node.fail += (1.0 - node.fail) * std::mem::take(&mut node.detect);
        }
        self
    }

    pub(super) fn solve(&self, work: WorkShare) -> UpsetOutcomes {
        self.solve_exactly(work).unwrap_or_else(|| sampling::estimate(self, work, None))
    }

    /// `None` if that takes too many steps.
    pub(super) fn solve_exactly(&self, work: WorkShare) -> Option<UpsetOutcomes> {
        Some(exact::solve(self, None, work.steps(self.size()))?.outcomes())
    }
}

impl UpsetOutcomes {
    fn new([failure, sdc, assumed]: [Estimate; 3], reached: Vec<f64>, sampled: bool) -> Self {
        let mut total = failure + sdc;
        total.high = total.high.min(total.value.max(1.0));
        Self { failure, sdc, total, assumed, at_most: [total.high, failure.high], reached, sampled }
    }

    /// Widens the intervals to the outcomes with every probability at its low and at its high end.
    /// Failure and the total rise with each of them; sdc is what lies between those two.
    pub(super) fn widen(&mut self, low: &Self, high: &Self) {
        self.failure.widen(low.failure.low, high.failure.high);
        self.total.widen(low.total.low, high.total.high);
        self.sdc
            .widen((low.total.low - high.failure.high).max(0.0), high.total.high - low.failure.low);
        self.assumed.widen(low.assumed.low, high.assumed.high);
        self.at_most = [0, 1].map(|part| self.at_most[part].max(high.at_most[part]));
    }
}
