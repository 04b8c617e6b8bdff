//! One graph for all the upsets of a run, so that what lies downstream is solved once.
//!
//! An upset has a small graph of its own, its [`Head`]: the first reads, whose probabilities may be
//! special to it. The head ends in *leaves*, which are nodes of the shared graph.
//!
//! - **Exactly.** The head is extended along the shared graph until all that can still happen
//!   starts from a single node, its *tail*. The outcomes from there on are known already, since the
//!   shared graph is solved from its far end back. So a chain costs the same at each of its links.
//! - **By sampling.** If a leaf leads to a part that takes too many steps, `samples` has the
//!   outcomes from each node in the same random trials, and only the head is left to sample.
//!
//! `spread` finds how often each node is reached, by all upsets together.

mod samples;
mod spread;
#[cfg(test)]
mod tests;

use std::collections::BinaryHeap;
use std::ops::BitOr;
use std::sync::OnceLock;

use rustc_hash::FxHashMap;

use self::samples::SharedSamples;
pub(in crate::derating) use self::spread::{Spread, WeightedHead};
use super::exact::{self, ExactSolution, ProbabilityMass, Tail};
use super::order::Components;
use super::{PropagationGraph, PropagationNode, UpsetOutcomes, WorkShare, sampling};

/// While the number of upsets times the graph's size is within this, each is sampled on its own.
const SMALL_JOB: u64 = 1 << 20;
/// Copying and solving a node or an edge costs about so many steps.
const STEPS_TO_EXTEND: u64 = 4;
/// The nodes and edges by which any node may be extended, for itself and for each of its edges.
const FREE_PARTS: usize = 32;

pub(in crate::derating) struct SharedGraph {
    /// Its starts are the nodes that can be tails.
    graph: PropagationGraph,
    size: usize,
    components: Components,
    work: WorkShare,
    /// By node.
    onward: OnceLock<Vec<Onward>>,
    samples: OnceLock<SharedSamples>,
}

/// What is known of all that follows a node.
#[derive(Clone, Copy)]
enum Onward {
    /// It is no tail, and nothing that it leads to is known to be too hard.
    Open,
    Solved(ProbabilityMass),
    TooHard,
}

/// The part of an upset's graph that is not shared. No leaf may lead to another of its nodes,
/// unless that is a leaf too.
#[derive(Clone, Default)]
pub(in crate::derating) struct Head {
    pub(in crate::derating) graph: PropagationGraph,
    /// By node, the same node in the shared graph, if that has it.
    pub(in crate::derating) twins: Vec<Option<usize>>,
    /// Each node that is left blank, with its twin, which stands for it.
    pub(in crate::derating) leaves: Vec<(usize, usize)>,
}

/// A head that has been extended as far as it must be, and solved.
struct ExactHead {
    extended: Head,
    solution: ExactSolution,
}

impl Head {
    /// The graph from a node of the shared graph on.
    fn at(node: usize) -> Self {
        let nodes = vec![PropagationNode::default()];
        let graph = PropagationGraph { nodes, starts: 1, escaped: false };
        Self { graph, twins: vec![Some(node)], leaves: vec![(0, node)] }
    }
}

impl SharedGraph {
    pub(in crate::derating) fn new(graph: PropagationGraph, work: WorkShare) -> Self {
        let (size, components) = (graph.size(), Components::with_short_branches_near(&graph));
        Self { graph, size, components, work, onward: OnceLock::new(), samples: OnceLock::new() }
    }

    pub(in crate::derating) fn node(&self, node: usize) -> &PropagationNode {
        &self.graph.nodes[node]
    }

    /// A number that no edge raises, and that only the nodes of a loop share.
    pub(in crate::derating) fn level(&self, node: usize) -> usize {
        self.components.position[node]
    }

    /// By node, a value for its loop, or for itself if it is in none. `make` gets those nodes, and
    /// has the values of all further nodes that they lead to.
    pub(in crate::derating) fn downstream_first<T: Copy + Default>(
        &self,
        mut make: impl FnMut(&[usize], &[T]) -> T,
    ) -> Vec<T> {
        let mut values = vec![T::default(); self.graph.nodes.len()];
        for nodes in &self.components.members {
            let value = make(nodes, &values);
            nodes.iter().for_each(|&node| values[node] = value);
        }
        values
    }

    /// By node, the union of the `own` values of itself and all that it leads to.
    pub(in crate::derating) fn union_onward<T: Copy + Default + BitOr<Output = T>>(
        &self,
        own: impl Fn(usize) -> T,
    ) -> Vec<T> {
        self.downstream_first(|nodes, known: &[T]| {
            let next = nodes.iter().flat_map(|&node| &self.node(node).edges);
            let all = nodes.iter().map(|&node| own(node)).chain(next.map(|&(to, _)| known[to]));
            all.fold(T::default(), BitOr::bitor)
        })
    }

    /// The outcomes of an upset. They do not tell which nodes are reached.
    pub(in crate::derating) fn solve(&self, head: &Head, work: WorkShare) -> UpsetOutcomes {
        if let Some(outcomes) = self.solve_exactly(head, work) {
            return outcomes;
        }
        if head.leaves.is_empty() || work.count.saturating_mul(self.size as u64) <= SMALL_JOB {
            let whole = self.extended(head, |_| false, usize::MAX).expect("it has no limit");
            return sampling::estimate(&whole.graph, work, None);
        }
        self.sample(head, work)
    }

    /// `None` if that takes too many steps.
    pub(in crate::derating) fn solve_exactly(
        &self,
        head: &Head,
        work: WorkShare,
    ) -> Option<UpsetOutcomes> {
        Some(self.exact_head(head, work)?.solution.outcomes())
    }

    fn sample(&self, head: &Head, work: WorkShare) -> UpsetOutcomes {
        let samples = self.samples.get_or_init(|| SharedSamples::draw(self));
        sampling::estimate(&head.graph, work, Some(&samples.beyond(&head.leaves)))
    }

    fn exact_head(&self, head: &Head, work: WorkShare) -> Option<ExactHead> {
        let onward = if head.leaves.is_empty() { &[][..] } else { self.onward() };
        if head.leaves.iter().any(|&(_, twin)| matches!(onward[twin], Onward::TooHard)) {
            return None;
        }
        let extended = self.extended(head, |node| solved(onward, node).is_some(), usize::MAX)?;
        Self::solve_extended(extended, onward, work)
    }

    fn solve_extended(extended: Head, onward: &[Onward], work: WorkShare) -> Option<ExactHead> {
        let tail = extended
            .leaves
            .first()
            .and_then(|&(node, twin)| solved(onward, twin).map(|outcomes| Tail { node, outcomes }));
        let solution = exact::solve(&extended.graph, tail, work.steps(extended.graph.size()))?;
        Some(ExactHead { extended, solution })
    }

    /// Fills in leaves, those furthest upstream first, until none is left or the last `is_tail`.
    /// `None` if that adds more than so many nodes and edges.
    fn extended(
        &self,
        head: &Head,
        is_tail: impl Fn(usize) -> bool,
        mut parts_left: usize,
    ) -> Option<Head> {
        let Head { mut graph, mut twins, leaves } = head.clone();
        let mut own = FxHashMap::from_iter(leaves.iter().map(|&(node, twin)| (twin, node)));
        let mut open = BinaryHeap::from_iter(leaves.iter().map(|it| (self.level(it.1), it.1)));
        let mut last_level = None;
        while let Some((level, twin)) = open.pop() {
            let node = own[&twin];
            // A node of a loop that has been entered elsewhere can lead back.
            if open.is_empty() && last_level != Some(level) && is_tail(twin) {
                return Some(Head { graph, twins, leaves: vec![(node, twin)] });
            }
            let mut copy = self.node(twin).clone();
            parts_left = parts_left.checked_sub(1 + copy.edges.len())?;
            for (to, _) in &mut copy.edges {
                *to = *own.entry(*to).or_insert_with_key(|&next| {
                    open.push((self.level(next), next));
                    graph.nodes.push(PropagationNode::default());
                    twins.push(Some(next));
                    twins.len() - 1
                });
            }
            (graph.nodes[node], last_level) = (copy, Some(level));
        }
        Some(Head { graph, twins, leaves: Vec::new() })
    }

    /// Solves the graph from each possible tail. Extending them all shares one work limit.
    fn onward(&self) -> &[Onward] {
        self.onward.get_or_init(|| {
            let mut onward = vec![Onward::Open; self.graph.nodes.len()];
            let mut parts_left = (self.work.work_limit / STEPS_TO_EXTEND) as usize;
            for nodes in &self.components.members {
                let mut next = nodes.iter().flat_map(|&node| &self.node(node).edges);
                let is_open = !next.any(|&(to, _)| matches!(onward[to], Onward::TooHard));
                let mut tails = nodes.iter().filter(|&&node| node < self.graph.starts);
                let is_solved = is_open
                    && tails.all(|&node| {
                        let outcomes = self.solve_tail(node, &onward, &mut parts_left);
                        onward[node] = outcomes.map_or(Onward::TooHard, Onward::Solved);
                        outcomes.is_some()
                    });
                if !is_solved {
                    nodes.iter().for_each(|&node| onward[node] = Onward::TooHard);
                }
            }
            onward
        })
    }

    fn solve_tail(
        &self,
        node: usize,
        onward: &[Onward],
        parts_left: &mut usize,
    ) -> Option<ProbabilityMass> {
        let free = FREE_PARTS * (1 + self.node(node).edges.len());
        let Some(extended) = self.extended_from(node, onward, parts_left.saturating_add(free))
        else {
            *parts_left = 0;
            return None;
        };
        *parts_left = parts_left.saturating_sub(extended.graph.size().saturating_sub(free));
        Some(Self::solve_extended(extended, onward, self.work)?.solution.outcomes)
    }

    /// The graph from a tail up to the next one.
    fn extended_from(&self, tail: usize, onward: &[Onward], most_parts: usize) -> Option<Head> {
        let is_tail = |node| node != tail && solved(onward, node).is_some();
        self.extended(&Head::at(tail), is_tail, most_parts)
    }
}

fn solved(onward: &[Onward], node: usize) -> Option<ProbabilityMass> {
    match onward[node] {
        Onward::Solved(outcomes) => Some(outcomes),
        Onward::Open | Onward::TooHard => None,
    }
}
