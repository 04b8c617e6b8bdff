//! Samples what follows every node of the shared graph, in one pass from its far end back.
//!
//! A sample settles every trial in the graph: which nodes would fail, and which edges would fire.
//! A node then leads to a failure if it fails itself, or has a firing edge to a node that does. So
//! a sample costs one visit of each edge, and serves every upset. Each sample is one bit of a word.
//!
//! A failure may be too rare for any sample to show. For such nodes there is the estimator of Karp
//! and Luby for a union of events. Each sample picks one of them, in proportion to its `fail`. The
//! probability that any fails is the sum of their `fail`, times the share of samples in which the
//! pick is reached, and no node that comes before it in a fixed order is reached and fails.

use std::iter::zip;

use rand::rngs::ChaCha8Rng;

use super::SharedGraph;
use crate::derating::propagation::sampling::{Beyond, LANES, Possible, SampledLanes, draw};
use crate::derating::propagation::{MAX_SAMPLES, MIN_SAMPLES};
use crate::random::WeightedSampler;

/// Samples times nodes. Each takes up to five bits.
const SAMPLED_NODES: u64 = 1 << 27;
/// The least likely failures count as rare, as long as their probabilities sum to no more.
const RARE_SUM: f64 = 0.5;
/// Tells the stream of these samples from that of any head.
const STREAM: u64 = 1 << 46;

/// The samples in which each node leads to something: a row of words for each node. It is empty if
/// no node does.
#[derive(Default)]
struct LaneRows(Vec<u64>);

pub(super) struct SharedSamples {
    /// In a row.
    words: usize,
    /// One for each field of [`SampledLanes`].
    failed: LaneRows,
    assumed: LaneRows,
    output: LaneRows,
    picked: LaneRows,
    preceded: LaneRows,
    /// The highest `fail` that is rare, and the sum of all such.
    rare_limit: f64,
    rare_sum: f64,
    /// By node.
    possible: Vec<Possible>,
}

/// The samples beyond the leaves of one head.
pub(super) struct LeafSamples<'a> {
    samples: &'a SharedSamples,
    leaves: &'a [(usize, usize)],
}

/// The trials of one node: a row for its failure, and one for each of its edges.
struct NodeTrials {
    fails: Vec<u64>,
    edges: Vec<Vec<u64>>,
}

impl LaneRows {
    fn word(&self, index: usize) -> u64 {
        self.0.get(index).copied().unwrap_or(0)
    }

    /// Adds these lanes to the row that starts at `first`.
    fn set(&mut self, first: usize, lanes: impl IntoIterator<Item = u64>) {
        zip(&mut self.0[first..], lanes).for_each(|(word, lanes)| *word |= lanes);
    }

    /// Adds to one row the lanes of another in which the edge between them `fires`. Tells whether
    /// that changed anything.
    fn pass_back(&mut self, [from, to]: [usize; 2], fires: impl Iterator<Item = u64>) -> bool {
        let mut added = 0;
        for (word, fires) in fires.enumerate().take(self.0.len()) {
            let lanes = self.0[to + word] & fires;
            added |= lanes & !self.0[from + word];
            self.0[from + word] |= lanes;
        }
        added != 0
    }
}

impl SharedSamples {
    pub(super) fn draw(shared: &SharedGraph) -> Self {
        let mut random = crate::random::stream(shared.work.seed, shared.work.stream | STREAM);
        let mut samples = Self::blank(shared);
        samples.pick_rare_failures(shared, &mut random);
        // The lanes whose pick is yet to come.
        let mut waiting = vec![!0; samples.words];
        for nodes in &shared.components.members {
            let trials =
                nodes.iter().map(|&it| samples.settle(shared, it, &mut waiting, &mut random));
            let trials = Vec::from_iter(trials);
            loop {
                let passes =
                    zip(nodes, &trials).map(|(&it, own)| samples.pass_back(shared, it, own));
                if passes.filter(|&has_changed| has_changed).count() == 0 || nodes.len() == 1 {
                    break;
                }
            }
        }
        samples
    }

    fn blank(shared: &SharedGraph) -> Self {
        let nodes = &shared.graph.nodes;
        let count = (SAMPLED_NODES / nodes.len() as u64).clamp(MIN_SAMPLES, MAX_SAMPLES);
        let (words, (rare_limit, rare_sum)) = ((count / LANES) as usize, rare_failures(shared));
        let own = |node: usize| Possible::at(&nodes[node], rare_limit);
        let possible = shared.union_onward(own);
        let all = possible.iter().fold(Possible::default(), |all, &one| all | one);
        let rows = |is_needed| LaneRows(vec![0; usize::from(is_needed) * nodes.len() * words]);
        Self {
            words,
            failed: rows(all.common_failure || all.rare_failure),
            assumed: rows(all.assumed),
            output: rows(all.output),
            picked: rows(all.rare_failure),
            preceded: rows(all.rare_failure),
            rare_limit,
            rare_sum,
            possible,
        }
    }

    fn pick_rare_failures(&mut self, shared: &SharedGraph, random: &mut ChaCha8Rng) {
        let fails = shared.graph.nodes.iter().map(|node| node.fail).enumerate();
        let rare = WeightedSampler::from_iter(fails.filter(|&(_, fail)| fail <= self.rare_limit));
        for word in (0..self.words).filter(|_| self.rare_sum > 0.0) {
            for lane in 0..LANES {
                self.picked.0[rare.draw(random) * self.words + word] |= 1 << lane;
            }
        }
    }

    /// Draws the trials of a node, and enters what happens at the node itself.
    fn settle(
        &mut self,
        shared: &SharedGraph,
        index: usize,
        waiting: &mut [u64],
        random: &mut ChaCha8Rng,
    ) -> NodeTrials {
        let (node, first, words) = (shared.node(index), index * self.words, self.words);
        let mut row = |chance| Vec::from_iter((0..words).map(|_| draw(chance, random)));
        let (fails, own) = (row(node.fail), Possible::at(node, self.rare_limit));
        if node.fail > 0.0 {
            self.failed.set(first, fails.iter().copied());
        }
        if own.assumed {
            self.assumed.set(first, fails.iter().copied());
        }
        if own.output {
            self.output.set(first, vec![!0; words]);
        }
        if own.rare_failure {
            zip(&mut *waiting, &self.picked.0[first..]).for_each(|(it, picked)| *it &= !picked);
            self.preceded.set(first, zip(&fails, waiting).map(|(fails, it)| fails & *it));
        }
        NodeTrials { edges: node.edges.iter().map(|&(_, chance)| row(chance)).collect(), fails }
    }

    /// Gives a node what its edges lead to, and tells whether any of that is new.
    fn pass_back(&mut self, shared: &SharedGraph, node: usize, trials: &NodeTrials) -> bool {
        let mut has_changed = false;
        for (&(to, _), fires) in zip(&shared.node(node).edges, &trials.edges) {
            let rows = [node * self.words, to * self.words];
            // A node that fails passes nothing on. That matters only for which failures occur.
            let passes = zip(fires, &trials.fails).map(|(fires, fails)| fires & !fails);
            has_changed |= self.assumed.pass_back(rows, passes);
            for all in [&mut self.failed, &mut self.output, &mut self.picked, &mut self.preceded] {
                has_changed |= all.pass_back(rows, fires.iter().copied());
            }
        }
        has_changed
    }

    pub(super) fn beyond<'a>(&'a self, leaves: &'a [(usize, usize)]) -> LeafSamples<'a> {
        LeafSamples { samples: self, leaves }
    }
}

/// The highest `fail` that counts as rare, and the sum of all that are no higher.
fn rare_failures(shared: &SharedGraph) -> (f64, f64) {
    let mut fails = Vec::from_iter(shared.graph.nodes.iter().map(|node| node.fail));
    fails.sort_by(f64::total_cmp);
    let sums = fails.chunk_by(|one, next| one == next).scan(0.0, |sum, equal| {
        *sum += equal[0] * equal.len() as f64;
        Some((equal[0], *sum))
    });
    sums.take_while(|&(_, sum)| sum <= RARE_SUM).last().unwrap_or_default()
}

impl Beyond for LeafSamples<'_> {
    fn rounds(&self) -> u64 {
        self.samples.words as u64
    }

    fn rare_sum(&self) -> f64 {
        self.samples.rare_sum
    }

    fn possible(&self) -> Possible {
        let each = self.leaves.iter().map(|&(_, twin)| self.samples.possible[twin]);
        each.fold(Possible::default(), |all, one| all | one)
    }

    fn lanes(&self, round: usize, reached: &[u64]) -> SampledLanes {
        let (samples, mut all) = (self.samples, SampledLanes::default());
        for &(node, twin) in self.leaves {
            let of = |rows: &LaneRows| rows.word(twin * samples.words + round) & reached[node];
            all.failed |= of(&samples.failed);
            all.assumed |= of(&samples.assumed);
            all.output |= of(&samples.output);
            all.picked |= of(&samples.picked);
            all.preceded |= of(&samples.preceded);
        }
        all
    }
}
