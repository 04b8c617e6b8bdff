//! Estimates the outcomes of a propagation graph by Monte Carlo.
//!
//! It follows 64 upsets at once. Each has one bit of a machine word, which is called its *lane*.

use std::collections::VecDeque;

use rand::Rng;
use rand::rngs::ChaCha8Rng;

use super::{PropagationGraph, PropagationLimits, PropagationNode, UpsetOutcomes};
use crate::units::estimate::{Estimate, Z};

const LANES: u64 = 64;

/// The lanes in which an event of this chance happens. Each lane draws the bits of a uniform number
/// until one differs from that bit of the chance.
fn draw(chance: f64, random: &mut ChaCha8Rng) -> u64 {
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

/// The outcome of one word of upsets.
#[derive(Default)]
struct SampleBatch {
    failed: u64,
    assumed: u64,
    output: u64,
    /// Failures to be expected: each trial's `fail`, over the lanes that had not failed before it.
    /// Its mean is that of `failed`, but it sees a rare failure without waiting for one.
    expected_failures: f64,
}

struct MonteCarlo<'a> {
    graph: &'a PropagationGraph,
    random: ChaCha8Rng,
    /// By node: the lanes that have reached it, and those of them in which it has yet to act.
    reached: Vec<u64>,
    pending: Vec<u64>,
    queue: VecDeque<usize>,
    /// The lanes in which each node fails and then each of its edges fires. In a loop a node acts
    /// many times, for a few lanes each, so they are drawn once a round.
    draws: Vec<u64>,
    /// By node, where its draws start.
    first_draw: Vec<usize>,
}

impl MonteCarlo<'_> {
    fn reach(&mut self, node: usize, lanes: u64) {
        if lanes == 0 {
            return;
        }
        if self.reached[node] == 0 {
            let PropagationNode { fail, edges, .. } = &self.graph.nodes[node];
            let chances = [*fail].into_iter().chain(edges.iter().map(|&(_, chance)| chance));
            self.first_draw[node] = self.draws.len();
            self.draws.extend(chances.map(|chance| draw(chance, &mut self.random)));
        }
        if self.pending[node] == 0 {
            self.queue.push_back(node);
        }
        self.reached[node] |= lanes;
        self.pending[node] |= lanes;
    }

    fn round(&mut self) -> SampleBatch {
        let output = if self.graph.escaped { !0 } else { 0 };
        let mut round = SampleBatch { output, ..SampleBatch::default() };
        self.reached.fill(0);
        self.draws.clear();
        (0..self.graph.starts).for_each(|node| self.reach(node, !0));
        while let Some(index) = self.queue.pop_front() {
            let (node, lanes) =
                (&self.graph.nodes[index], std::mem::take(&mut self.pending[index]));
            let failed = lanes & self.draws[self.first_draw[index]];
            if node.fail > 0.0 {
                round.expected_failures +=
                    node.fail * f64::from((lanes & !round.failed).count_ones());
            }
            round.failed |= failed;
            round.assumed |= if node.assumed { failed } else { 0 };
            round.output |= if node.output { lanes } else { 0 };
            for (&(to, _), draw) in node.edges.iter().zip(self.first_draw[index] + 1..) {
                self.reach(to, lanes & !failed & self.draws[draw] & !self.reached[to]);
            }
        }
        round
    }
}

pub(super) fn estimate(graph: &PropagationGraph, limits: PropagationLimits) -> UpsetOutcomes {
    let blank = vec![0; graph.nodes.len()];
    let mut sampler = MonteCarlo {
        graph,
        random: crate::random::stream(limits.seed, limits.stream),
        reached: blank.clone(),
        pending: blank.clone(),
        queue: VecDeque::new(),
        draws: Vec::new(),
        first_draw: vec![0; blank.len()],
    };
    let rounds = limits.samples.div_ceil(LANES).max(2);
    let (mut hits, mut failures, mut failed, mut sdc, mut assumed) = (blank, Vec::new(), 0, 0, 0);
    let count = |lanes: u64| u64::from(lanes.count_ones());
    for _ in 0..rounds {
        let round = sampler.round();
        failures.push(round.expected_failures / LANES as f64);
        failed += count(round.failed);
        sdc += count(round.output & !round.failed);
        assumed += count(round.assumed);
        hits.iter_mut().zip(&sampler.reached).for_each(|(hits, &lanes)| *hits += count(lanes));
    }
    let share = |hits: u64| Estimate::proportion(hits, rounds * LANES);
    let share_if =
        |possible: bool, hits: u64| if possible { share(hits) } else { Estimate::default() };
    let hazard: f64 = graph.nodes.iter().map(|node| node.fail).sum();
    // Plain counting is the more precise once failures are common.
    let failure =
        if hazard < 1.0 { mean(&failures, hazard * share(0).high) } else { share(failed) };
    let sdc = share_if(graph.escaped || graph.nodes.iter().any(|node| node.output), sdc);
    let assumed = share_if(graph.nodes.iter().any(|node| node.assumed), assumed);
    UpsetOutcomes::new([failure, sdc, assumed], hits.into_iter().map(share).collect(), true)
}

/// The mean of independent rounds. `unseen` is the most that paths which no sample took can add.
fn mean(rounds: &[f64], unseen: f64) -> Estimate {
    let count = rounds.len() as f64;
    let value = rounds.iter().sum::<f64>() / count;
    let variance = rounds.iter().map(|round| (round - value).powi(2)).sum::<f64>() / (count - 1.0);
    let reach = Z * (variance / count).sqrt();
    Estimate { value, low: (value - reach).max(0.0), high: value + reach + unseen }.at_most(1.0)
}
