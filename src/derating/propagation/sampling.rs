//! Estimates the outcomes of a propagation graph by Monte Carlo.
//!
//! It follows 64 upsets at once. Each has one bit of a machine word, which is called its *lane*.

use std::collections::VecDeque;
use std::ops::BitOr;

use rand::Rng;
use rand::rngs::ChaCha8Rng;

use super::{PropagationGraph, PropagationNode, UpsetOutcomes, WorkShare};
use crate::units::estimate::{Estimate, Z};

pub(super) const LANES: u64 = 64;
/// The normal quantile of 1 − 10⁻⁶. Upsets that share their samples err together, so that a sum of
/// their 95 % intervals would be too low a bound in up to one run of forty.
const SHARED_BOUND_Z: f64 = 4.753_424_308_822_899;

/// The lanes in which an event of this chance happens. Each lane draws the bits of a uniform number
/// until one differs from that bit of the chance.
pub(super) fn draw(chance: f64, random: &mut ChaCha8Rng) -> u64 {
    if chance >= 1.0 {
        return !0;
    }
    let mut digits = (chance * 2f64.powi(64)) as u64;
    let (mut undecided, mut below) = (!0u64, 0);
    while undecided != 0 && digits != 0 {
        let (bits, digit) = (random.next_u64(), ((digits as i64) >> 63) as u64);
        below |= undecided & digit & !bits;
        undecided &= !(digit ^ bits);
        digits <<= 1;
    }
    below
}

/// The lanes of one round in which something happens.
#[derive(Clone, Copy, Default)]
pub(super) struct SampledLanes {
    pub(super) failed: u64,
    pub(super) assumed: u64,
    pub(super) output: u64,
    /// For the rare failures of a shared graph: the lane's pick is reached, and an earlier node
    /// is reached and fails.
    pub(super) picked: u64,
    pub(super) preceded: u64,
}

/// What can happen at some nodes.
#[derive(Clone, Copy, Default)]
pub(super) struct Possible {
    pub(super) common_failure: bool,
    pub(super) rare_failure: bool,
    pub(super) assumed: bool,
    pub(super) output: bool,
}

impl Possible {
    /// A `fail` is rare up to `rare_limit`.
    pub(super) fn at(node: &PropagationNode, rare_limit: f64) -> Self {
        Self {
            common_failure: node.fail > rare_limit,
            rare_failure: node.fail > 0.0 && node.fail <= rare_limit,
            assumed: node.assumed,
            output: node.output,
        }
    }
}

impl BitOr for Possible {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        Self {
            common_failure: self.common_failure | other.common_failure,
            rare_failure: self.rare_failure | other.rare_failure,
            assumed: self.assumed | other.assumed,
            output: self.output | other.output,
        }
    }
}

/// Samples of what lies beyond the leaves of a graph.
pub(super) trait Beyond {
    fn rounds(&self) -> u64;
    /// What a picked failure stands for.
    fn rare_sum(&self) -> f64;
    fn possible(&self) -> Possible;
    /// What follows in a round, given the lanes that have reached each node of the graph.
    fn lanes(&self, round: usize, reached: &[u64]) -> SampledLanes;
}

/// The outcome of one word of upsets.
#[derive(Default)]
pub(super) struct SampleBatch {
    lanes: SampledLanes,
    /// Failures to be expected: each trial's `fail`, over the lanes that had not failed before it.
    /// Its mean is that of `failed`, but it sees a rare failure without waiting for one.
    expected_failures: f64,
}

pub(super) struct MonteCarlo<'a> {
    graph: &'a PropagationGraph,
    random: ChaCha8Rng,
    /// By node: the lanes that have reached it, and those of them in which it has yet to act.
    reached: Vec<u64>,
    pending: Vec<u64>,
    /// The nodes that any lane has reached.
    visited: Vec<usize>,
    queue: VecDeque<usize>,
    /// The lanes in which each node fails and then each of its edges fires. In a loop a node acts
    /// many times, for a few lanes each, so they are drawn once a round.
    draws: Vec<u64>,
    /// By node, where its draws start.
    first_draw: Vec<usize>,
}

impl<'a> MonteCarlo<'a> {
    pub(super) fn new(graph: &'a PropagationGraph, random: ChaCha8Rng) -> Self {
        let count = graph.nodes.len();
        Self {
            graph,
            random,
            reached: vec![0; count],
            pending: vec![0; count],
            visited: Vec::new(),
            queue: VecDeque::new(),
            draws: Vec::new(),
            first_draw: vec![0; count],
        }
    }

    pub(super) fn random(&mut self) -> &mut ChaCha8Rng {
        &mut self.random
    }

    /// Each node that the last round has reached, with its lanes.
    pub(super) fn visited(&self) -> impl Iterator<Item = (usize, u64)> {
        self.visited.iter().map(|&node| (node, self.reached[node]))
    }

    fn reach(&mut self, node: usize, lanes: u64) {
        if lanes == 0 {
            return;
        }
        if self.reached[node] == 0 {
            let PropagationNode { fail, edges, .. } = &self.graph.nodes[node];
            let chances = [*fail].into_iter().chain(edges.iter().map(|&(_, chance)| chance));
            self.first_draw[node] = self.draws.len();
            self.draws.extend(chances.map(|chance| draw(chance, &mut self.random)));
            self.visited.push(node);
        }
        if self.pending[node] == 0 {
            self.queue.push_back(node);
        }
        self.reached[node] |= lanes;
        self.pending[node] |= lanes;
    }

    /// Follows the upsets that start at these nodes, each in some lanes.
    pub(super) fn round(&mut self, starts: impl Iterator<Item = (usize, u64)>) -> SampleBatch {
        let (mut all, mut expected_failures) = (SampledLanes::default(), 0.0);
        all.output = if self.graph.escaped { !0 } else { 0 };
        self.visited.drain(..).for_each(|node| self.reached[node] = 0);
        self.draws.clear();
        starts.for_each(|(node, lanes)| self.reach(node, lanes));
        while let Some(index) = self.queue.pop_front() {
            let (node, lanes) =
                (&self.graph.nodes[index], std::mem::take(&mut self.pending[index]));
            let failed = lanes & self.draws[self.first_draw[index]];
            if node.fail > 0.0 {
                expected_failures += node.fail * count(lanes & !all.failed) as f64;
            }
            all.failed |= failed;
            all.assumed |= if node.assumed { failed } else { 0 };
            all.output |= if node.output { lanes } else { 0 };
            for (&(to, _), draw) in node.edges.iter().zip(self.first_draw[index] + 1..) {
                self.reach(to, lanes & !failed & self.draws[draw] & !self.reached[to]);
            }
        }
        SampleBatch { lanes: all, expected_failures }
    }
}

impl SampleBatch {
    fn extend(&mut self, further: SampledLanes, rare_sum: f64) {
        let first_failures = further.picked & !further.preceded & !self.lanes.failed;
        self.expected_failures += rare_sum * count(first_failures) as f64;
        self.lanes.failed |= further.failed;
        self.lanes.assumed |= further.assumed;
        self.lanes.output |= further.output;
    }
}

fn count(lanes: u64) -> u64 {
    u64::from(lanes.count_ones())
}

/// The sums over the rounds for one graph.
#[derive(Default)]
struct SampleTally {
    /// By round, for one upset.
    expected_failures: Vec<f64>,
    failed: u64,
    sdc: u64,
    assumed: u64,
}

pub(super) fn estimate(
    graph: &PropagationGraph,
    work: WorkShare,
    beyond: Option<&dyn Beyond>,
) -> UpsetOutcomes {
    let mut sampler = MonteCarlo::new(graph, crate::random::stream(work.seed, work.stream));
    let rounds = work.samples(graph.size()).div_ceil(LANES);
    let rounds = beyond.map_or(rounds, |beyond| beyond.rounds().min(rounds));
    let (mut hits, mut tally) = (vec![0; graph.nodes.len()], SampleTally::default());
    for round in 0..rounds as usize {
        let mut batch = sampler.round((0..graph.starts).map(|node| (node, !0)));
        if let Some(beyond) = beyond {
            batch.extend(beyond.lanes(round, &sampler.reached), beyond.rare_sum());
        }
        tally.add(&batch);
        sampler.visited().for_each(|(node, lanes)| hits[node] += count(lanes));
    }
    let further = beyond.map(Beyond::possible).unwrap_or_default();
    let mut possible = graph.nodes.iter().fold(further, |all, it| all | Possible::at(it, 1.0));
    possible.output |= graph.escaped;
    let rare = beyond.filter(|_| further.rare_failure).map_or(0.0, Beyond::rare_sum);
    let hazard = graph.nodes.iter().map(|node| node.fail).sum::<f64>() + rare;
    let reached = hits.into_iter().map(|hits| hits as f64 / (rounds * LANES) as f64);
    let at = |z, reached| UpsetOutcomes::new(tally.chances(possible, hazard, z), reached, true);
    let bound_z = if beyond.is_some() { SHARED_BOUND_Z } else { Z };
    UpsetOutcomes { at_most: at(bound_z, Vec::new()).at_most, ..at(Z, reached.collect()) }
}

impl SampleTally {
    fn add(&mut self, SampleBatch { lanes, expected_failures }: &SampleBatch) {
        self.expected_failures.push(expected_failures / LANES as f64);
        self.failed += count(lanes.failed);
        self.sdc += count(lanes.output & !lanes.failed);
        self.assumed += count(lanes.assumed);
    }

    /// A failure, sdc and an assumed failure, with the intervals of the normal quantile `z`.
    /// `hazard` is the sum of the probabilities that the expected failures take in.
    fn chances(&self, possible: Possible, hazard: f64, z: f64) -> [Estimate; 3] {
        let share = |hits| Estimate::wilson(hits, self.expected_failures.len() as u64 * LANES, z);
        let share_if =
            |is_possible, hits| if is_possible { share(hits) } else { Estimate::default() };
        // Plain counting is the more precise once failures are common.
        let failure = match hazard < 1.0 && !possible.common_failure {
            true => mean(&self.expected_failures, hazard * share(0).high, z),
            false => share(self.failed),
        };
        [failure, share_if(possible.output, self.sdc), share_if(possible.assumed, self.assumed)]
    }
}

/// The mean of independent rounds. `unseen` is the most that paths which no sample took can add.
fn mean(rounds: &[f64], unseen: f64, z: f64) -> Estimate {
    let count = rounds.len() as f64;
    let value = rounds.iter().sum::<f64>() / count;
    let variance = rounds.iter().map(|round| (round - value).powi(2)).sum::<f64>() / (count - 1.0);
    let reach = z * (variance / count).sqrt();
    Estimate { value, low: (value - reach).max(0.0), high: value + reach + unseen }.at_most(1.0)
}
