//! How often each start of the shared graph is reached, by many upsets together.
//!
//! An upset that is solved exactly adds its rate to the nodes of its head, and hands on to its tail
//! what gets there. Each tail is then followed once, for all that has gathered at it. The other
//! upsets go into a pool, from which each sample draws one by its rate.

use std::iter::zip;

use rayon::prelude::*;

use super::{ExactHead, Head, SharedGraph};
use crate::derating::propagation::sampling::{LANES, MonteCarlo};
use crate::derating::propagation::{MIN_SAMPLES, PropagationGraph};
use crate::random::WeightedSampler;
use crate::units::estimate::Estimate;

/// Visits of nodes, for the samples of all pools together.
const SAMPLING_WORK: u64 = 1 << 22;
const MAX_ROUNDS: u64 = 1 << 16;
/// So many rounds tell what one costs.
const PILOT_ROUNDS: u64 = 16;
/// The heads of a pool may have this many nodes and edges more than the shared graph.
const POOL_PARTS: usize = 1 << 18;
/// Tells the streams of pools from all others.
const STREAMS: u64 = 1 << 45;

pub(in crate::derating) struct WeightedHead {
    pub(in crate::derating) head: Head,
    pub(in crate::derating) rate: f64,
    /// A node of the shared graph for which this upset does not count.
    pub(in crate::derating) origin: Option<usize>,
}

pub(in crate::derating) struct Spread<'a> {
    shared: &'a SharedGraph,
    /// By start: the rate at which it is reached, and at which it is entered as a tail.
    reached: Vec<Estimate>,
    entered: Vec<f64>,
    pool: Vec<WeightedHead>,
    pool_parts: usize,
    pools_sampled: u64,
}

/// The shared graph with the heads of a pool behind it.
struct PoolGraph {
    graph: PropagationGraph,
    /// By node, the start of the shared graph that it stands for.
    counts_for: Vec<Option<usize>>,
    /// Each upset's first nodes, and its origin.
    upsets: WeightedSampler<(Vec<usize>, Option<usize>)>,
}

impl<'a> Spread<'a> {
    pub(in crate::derating) fn new(shared: &'a SharedGraph) -> Self {
        let starts = shared.graph.starts;
        let (reached, entered) = (vec![Estimate::default(); starts], vec![0.0; starts]);
        Self { shared, reached, entered, pool: Vec::new(), pool_parts: 0, pools_sampled: 0 }
    }

    pub(in crate::derating) fn add(&mut self, upsets: Vec<WeightedHead>) {
        let shared = self.shared;
        let solved = upsets.par_iter().map(|upset| shared.exact_head(&upset.head, shared.work));
        for (solved, upset) in zip(solved.collect::<Vec<_>>(), upsets) {
            match solved {
                Some(solved) => self.add_exactly(&solved, upset.rate, upset.origin),
                None => self.add_to_pool(upset),
            }
        }
    }

    fn add_exactly(&mut self, solved: &ExactHead, rate: f64, origin: Option<usize>) {
        let tail = solved.extended.leaves.first().map(|&(node, _)| node);
        let nodes = zip(&solved.extended.twins, &solved.solution.reached).enumerate();
        for (node, (&twin, chance)) in nodes {
            match twin.filter(|&twin| twin < self.reached.len()) {
                Some(twin) if Some(node) == tail => self.entered[twin] += chance * rate,
                Some(twin) if Some(twin) != origin => {
                    self.reached[twin] += Estimate::exact(chance * rate);
                }
                _ => {}
            }
        }
    }

    pub(super) fn add_to_pool(&mut self, upset: WeightedHead) {
        self.pool_parts += upset.head.graph.size();
        self.pool.push(upset);
        if self.pool_parts > self.shared.size + POOL_PARTS {
            self.sample_pool();
        }
    }

    /// By start of the shared graph, the rate at which it is reached.
    pub(in crate::derating) fn finish(mut self) -> Vec<Estimate> {
        self.sample_pool();
        let shared = self.shared;
        for &node in shared.components.members.iter().rev().flatten() {
            let Some(&rate) = self.entered.get(node).filter(|&&rate| rate > 0.0) else { continue };
            let solved = (shared.extended_from(node, shared.onward(), usize::MAX))
                .and_then(|it| SharedGraph::solve_extended(it, shared.onward(), shared.work));
            self.add_exactly(&solved.expect("a tail has been solved before"), rate, None);
        }
        self.reached
    }

    fn sample_pool(&mut self) {
        let (work, upsets) = (self.shared.work, std::mem::take(&mut self.pool));
        let pool = PoolGraph::new(self.shared, &upsets);
        if pool.upsets.total() == 0.0 {
            return;
        }
        let stream = work.stream | STREAMS | self.pools_sampled;
        (self.pool_parts, self.pools_sampled) = (0, self.pools_sampled + 1);
        let mut sampler = MonteCarlo::new(&pool.graph, crate::random::stream(work.seed, stream));
        let mut hits = vec![0; self.reached.len()];
        let visits: u64 = (0..PILOT_ROUNDS).map(|_| pool.round(&mut sampler, &mut hits)).sum();
        let allowed = SAMPLING_WORK * upsets.len() as u64 / work.count.max(upsets.len() as u64);
        let rounds = (allowed * PILOT_ROUNDS / visits).clamp(MIN_SAMPLES / LANES, MAX_ROUNDS);
        hits.fill(0);
        (0..rounds).for_each(|_| _ = pool.round(&mut sampler, &mut hits));
        for start in pool.reachable_starts() {
            let share = Estimate::proportion(hits[start], rounds * LANES);
            self.reached[start] += share * pool.upsets.total();
        }
    }
}

impl PoolGraph {
    fn new(shared: &SharedGraph, upsets: &[WeightedHead]) -> Self {
        let nodes = if upsets.is_empty() { Vec::new() } else { shared.graph.nodes.clone() };
        let as_start = |node: Option<usize>| node.filter(|&node| node < shared.graph.starts);
        let mut pool = Self {
            counts_for: (0..nodes.len()).map(|node| as_start(Some(node))).collect(),
            graph: PropagationGraph { nodes, ..PropagationGraph::default() },
            upsets: WeightedSampler::default(),
        };
        for WeightedHead { head, rate, origin } in upsets {
            let first = pool.graph.nodes.len();
            let mut places = Vec::from_iter(first..first + head.twins.len());
            head.leaves.iter().for_each(|&(node, twin)| places[node] = twin);
            for (node, &twin) in zip(&head.graph.nodes, &head.twins) {
                let mut copy = node.clone();
                copy.edges.iter_mut().for_each(|(to, _)| *to = places[*to]);
                pool.graph.nodes.push(copy);
                pool.counts_for.push(as_start(twin));
            }
            pool.upsets.add((places[..head.graph.starts].to_vec(), *origin), *rate);
        }
        pool
    }

    /// Follows one word of upsets, and returns the work that it took.
    fn round(&self, sampler: &mut MonteCarlo<'_>, hits: &mut [u64]) -> u64 {
        let drawn = Vec::from_iter((0..LANES).map(|_| self.upsets.draw(sampler.random())));
        let lanes = drawn.iter().enumerate();
        let starts =
            lanes.clone().flat_map(|(lane, it)| it.0.iter().map(move |&it| (it, 1 << lane)));
        sampler.round(starts);
        let mut origins = Vec::from_iter(lanes.filter_map(|(lane, it)| Some((it.1?, lane))));
        origins.sort_unstable();
        let mut visits = LANES;
        for (node, mut lanes) in sampler.visited() {
            visits += 1;
            let Some(start) = self.counts_for[node] else { continue };
            let own = origins[origins.partition_point(|it| it.0 < start)..].iter();
            own.take_while(|it| it.0 == start).for_each(|(_, lane)| lanes &= !(1 << lane));
            hits[start] += u64::from(lanes.count_ones());
        }
        visits
    }

    /// The starts of the shared graph that any upset can reach, ascending.
    fn reachable_starts(&self) -> Vec<usize> {
        let mut is_seen = vec![false; self.graph.nodes.len()];
        let mut open = Vec::from_iter(self.upsets.items().flat_map(|it| &it.0).copied());
        while let Some(node) = open.pop() {
            if !std::mem::replace(&mut is_seen[node], true) {
                open.extend(self.graph.nodes[node].edges.iter().map(|&(to, _)| to));
            }
        }
        let seen =
            zip(is_seen, &self.counts_for).filter_map(|(is_seen, it)| it.filter(|_| is_seen));
        let mut starts = Vec::from_iter(seen);
        starts.sort_unstable();
        starts.dedup();
        starts
    }
}
