//! Which slots of a schedule wait for which, directly or through others.

use bitvec::prelude::*;
use petgraph::algo::toposort;
use petgraph::graph::DiGraph;
use petgraph::unionfind::UnionFind;

use super::demand::TaskDemand;

pub(super) struct Precedence {
    /// By slot.
    pub(super) waits: Vec<Vec<usize>>,
    /// Each slot comes after all that it waits for.
    pub(super) order: Vec<usize>,
    /// By slot: itself, and then those of its period that lead up to it on its own processor.
    pub(super) chains: Vec<Vec<usize>>,
    /// The slots of each set of processors that are joined by waits, in `order`. Nothing that
    /// happens in one group delays a job of another.
    pub(super) groups: Vec<Vec<usize>>,
    /// By slot, those whose job of the same period ends before its own starts.
    ancestors: Vec<BitVec>,
    /// By processor, whether any of its jobs may be ready later than its offset.
    linked: Vec<bool>,
}

impl Precedence {
    /// `None` if the waits are a deadlock.
    pub(super) fn new(tasks: &[TaskDemand], waits: Vec<Vec<usize>>) -> Option<Self> {
        let mut graph = DiGraph::<(), ()>::new();
        let nodes = Vec::from_iter(tasks.iter().map(|_| graph.add_node(())));
        for (slot, others) in waits.iter().enumerate() {
            graph.extend_with_edges(others.iter().map(|&other| (nodes[other], nodes[slot])));
        }
        let order = Vec::from_iter(toposort(&graph, None).ok()?.iter().map(|node| node.index()));
        let mut ancestors = vec![bitvec![0; tasks.len()]; tasks.len()];
        let mut local = ancestors.clone();
        let mut linked = vec![false; tasks.iter().map(|task| task.processor + 1).max()?];
        for &slot in &order {
            let own = &tasks[slot];
            linked[own.processor] |= own.jitter > 0 || !waits[slot].is_empty();
            for &other in waits[slot].iter().filter(|&&other| own.shares_frames(&tasks[other])) {
                let inherit = |sets: &mut [BitVec]| {
                    let theirs = sets[other].clone();
                    sets[slot] |= theirs;
                    sets[slot].set(other, true);
                };
                inherit(&mut ancestors);
                if tasks[other].processor == own.processor {
                    inherit(&mut local);
                }
            }
        }
        let chain =
            |(slot, set): (usize, &BitVec)| [slot].into_iter().chain(set.iter_ones()).collect();
        let chains = local.iter().enumerate().map(chain).collect();
        let mut joined = UnionFind::new(linked.len());
        for (own, others) in tasks.iter().zip(&waits) {
            others.iter().for_each(|&it| _ = joined.union(own.processor, tasks[it].processor));
        }
        let mut groups = vec![Vec::new(); linked.len()];
        order.iter().for_each(|&slot| groups[joined.find(tasks[slot].processor)].push(slot));
        groups.retain(|group| !group.is_empty());
        Some(Self { waits, order, chains, groups, ancestors, linked })
    }

    pub(super) fn is_linked(&self, processor: usize) -> bool {
        self.linked[processor]
    }

    pub(super) fn precedes(&self, one: usize, other: usize) -> bool {
        self.ancestors[other][one]
    }

    /// All that a slot waits for at any period, in order, and then itself.
    pub(super) fn up_to(&self, slot: usize) -> Vec<usize> {
        if self.waits[slot].is_empty() {
            return vec![slot];
        }
        let mut needed = vec![false; self.waits.len()];
        needed[slot] = true;
        for &one in self.order.iter().rev() {
            if needed[one] {
                self.waits[one].iter().for_each(|&other| needed[other] = true);
            }
        }
        self.order.iter().copied().filter(|&one| needed[one]).collect()
    }
}
