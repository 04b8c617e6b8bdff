//! The graphs that the upsets of a run share, and each upset's own way into them.
//!
//! There is one for each set of modes and level of caution that is asked for. It has every object
//! that a task can corrupt, and all reads of those, with the probabilities of inherited errors.

use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::ops::BitOr;
use std::sync::Arc;

use indexmap::IndexMap;
use rayon::prelude::*;
use rustc_hash::FxHashMap;

use super::{Caution, ErrorFlow, ErrorStart, FlowGraph, FlowNode};
use crate::derating::propagation::{
    Head, PropagationGraph, PropagationNode, SharedGraph, Spread, UpsetOutcomes, WeightedHead,
    WorkShare,
};
use crate::derating::tally::{ModeSet, UpsetClass};
use crate::memo::Memo;
use crate::units::estimate::Estimate;

/// Heads that are made at once, which bounds the memory for them.
const CHUNK: usize = 256;

/// The graphs of one [`ErrorFlow`], each made when it is first needed.
pub(in crate::derating) struct SharedFlows {
    pub(in crate::derating) work: WorkShare,
    flows: Memo<(ModeSet, Caution), SharedFlow>,
}

struct SharedFlow {
    graph: SharedGraph,
    /// The objects, which are its first nodes.
    objects: Vec<usize>,
    positions: FxHashMap<FlowNode, usize>,
    /// By node: what lies at and beyond it, and a hash of all that.
    contents: Vec<FlowContents>,
    digests: Vec<u64>,
}

/// What some nodes include.
#[derive(Clone, Copy, Default)]
pub(in crate::derating) struct FlowContents {
    /// Probabilities with intervals.
    pub(in crate::derating) has_interval: bool,
    /// Probabilities that the workload states, as against measured ones.
    pub(in crate::derating) has_stated: bool,
    /// A check of inherited errors.
    pub(in crate::derating) has_detection: bool,
    /// The modes into which wrong data lives on.
    later_modes: ModeSet,
}

/// The graph of one error: a head, and the shared graph that its leaves lie in.
pub(in crate::derating) struct FlowHead {
    head: Head,
    /// `None` if the head is the whole graph.
    shared: Option<Arc<SharedFlow>>,
    pub(in crate::derating) contents: FlowContents,
}

impl BitOr for FlowContents {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        Self {
            has_interval: self.has_interval | other.has_interval,
            has_stated: self.has_stated | other.has_stated,
            has_detection: self.has_detection | other.has_detection,
            later_modes: self.later_modes | other.later_modes,
        }
    }
}

impl FlowContents {
    fn at(flow: &ErrorFlow<'_>, node: FlowNode, trial: &PropagationNode, caution: Caution) -> Self {
        Self {
            has_interval: flow.effect(node).is_some_and(|effect| effect.has_interval()),
            has_stated: flow.effect(node).is_some_and(|effect| !effect.is_measured),
            has_detection: trial.detect > 0.0,
            later_modes: flow.later_modes(node, caution),
        }
    }

    fn of(flow: &ErrorFlow<'_>, (graph, nodes): &FlowGraph, caution: Caution) -> Self {
        let each = nodes.iter().zip(&graph.nodes);
        each.fold(Self::default(), |all, (&node, trial)| all | Self::at(flow, node, trial, caution))
    }
}

impl SharedFlow {
    fn new(flow: &ErrorFlow<'_>, modes: ModeSet, caution: Caution, work: WorkShare) -> Self {
        let objects = flow.corruptible_objects();
        let starts = Vec::from_iter(objects.iter().copied().map(FlowNode::Object));
        let (graph, nodes) = flow.grown_from(&starts, 0, modes, caution, |_| false);
        let graph = SharedGraph::new(graph, work);
        let contents =
            graph.union_onward(|at| FlowContents::at(flow, nodes[at], graph.node(at), caution));
        let hasher = BuildHasherDefault::<DefaultHasher>::default();
        let of_loops = graph.downstream_first(|members, known: &[u64]| {
            let each = members.iter().map(|&member| {
                let PropagationNode { fail, assumed, detect, output, edges } = graph.node(member);
                let edges = edges.iter().map(|&(to, it)| (nodes[to], it.to_bits(), known[to]));
                let own = (nodes[member], fail.to_bits(), assumed, detect.to_bits(), output);
                hasher.hash_one((own, Vec::from_iter(edges)))
            });
            each.fold(0, u64::wrapping_add)
        });
        let digests = nodes.iter().zip(of_loops).map(|it| hasher.hash_one(it)).collect();
        Self { graph, objects, positions: nodes.into_iter().zip(0..).collect(), contents, digests }
    }

    fn position(&self, node: FlowNode) -> Option<usize> {
        self.positions.get(&node).copied()
    }

    /// The lowest level of the graph that an error must have in its own head. That is the level of
    /// a struck object whose readers act on the upset in another way than the graph has it: if the
    /// error comes back to that object, they must not act again.
    fn own_levels(&self, flow: &ErrorFlow<'_>, start: &ErrorStart, caution: Caution) -> usize {
        let special = start.nodes[..start.direct].iter().filter_map(|&node| {
            let FlowNode::Read(task, Some(object)) = node else { return None };
            // The spread leaves out the struck object, and so has to see it if it is reached.
            let is_unlisted = caution <= Caution::High && self.position(node).is_none();
            (is_unlisted || flow.tells_inherited_apart(task, object)).then_some(object)
        });
        let objects = special.filter_map(|object| self.position(FlowNode::Object(object)));
        objects.map(|object| self.graph.level(object)).min().unwrap_or(usize::MAX)
    }

    /// The head of an error, and what its whole graph includes.
    fn head(
        &self,
        flow: &ErrorFlow<'_>,
        start: &ErrorStart,
        modes: ModeSet,
        caution: Caution,
    ) -> (Head, FlowContents) {
        let own_levels = self.own_levels(flow, start, caution);
        let is_special = |node: FlowNode| match node {
            FlowNode::Read(task, Some(object)) => {
                flow.tells_inherited_apart(task, object)
                    && start.nodes[..start.direct].contains(&node)
            }
            _ => false,
        };
        let leaf = |node: FlowNode| {
            self.position(node).filter(|&it| self.graph.level(it) < own_levels && !is_special(node))
        };
        let mut grown =
            flow.grown_from(&start.nodes, start.direct, modes, caution, |it| leaf(it).is_some());
        grown.0.escaped = start.escaped;
        let (own, (graph, nodes)) = (FlowContents::of(flow, &grown, caution), grown);
        let leaves = nodes.iter().enumerate().filter_map(|(at, &node)| Some((at, leaf(node)?)));
        let twins = nodes.iter().map(|&node| self.position(node)).collect();
        let head = Head { graph, twins, leaves: leaves.collect() };
        let contents = head.leaves.iter().fold(own, |all, &(_, twin)| all | self.contents[twin]);
        (head, contents)
    }
}

impl SharedFlows {
    pub(in crate::derating) fn new(work: WorkShare) -> Self {
        Self { work, flows: Memo::default() }
    }

    /// The graph of an error. Wrong data that lives on into other modes meets the readers of them
    /// all, each once.
    pub(in crate::derating) fn head(
        &self,
        flow: &ErrorFlow<'_>,
        start: &ErrorStart,
        caution: Caution,
    ) -> FlowHead {
        if start.has_failed {
            return FlowHead::whole(flow, flow.graph(start, caution), caution);
        }
        let mut modes = start.modes;
        loop {
            let make = || SharedFlow::new(flow, modes, caution, self.work);
            let shared = self.flows.get((modes, caution), make);
            let (head, contents) = shared.head(flow, start, modes, caution);
            if contents.later_modes & !modes == 0 {
                return FlowHead { head, shared: Some(shared), contents };
            }
            modes |= contents.later_modes;
        }
    }

    /// By object, the rate at which upsets elsewhere corrupt it. Each upset comes with its rate.
    pub(in crate::derating) fn inherited(
        &self,
        flow: &ErrorFlow<'_>,
        upsets: &[(UpsetClass, f64)],
    ) -> Vec<Estimate> {
        let (mut rates, has_interval) = self.inherited_at(flow, upsets, Caution::Estimate);
        if has_interval {
            let [low, high] =
                [Caution::Low, Caution::High].map(|it| self.inherited_at(flow, upsets, it).0);
            for (own, (low, high)) in rates.iter_mut().zip(low.into_iter().zip(high)) {
                own.widen(low.low, high.high);
            }
        }
        rates
    }

    /// The same at one level, and whether any probability on the way has an interval.
    fn inherited_at(
        &self,
        flow: &ErrorFlow<'_>,
        upsets: &[(UpsetClass, f64)],
        caution: Caution,
    ) -> (Vec<Estimate>, bool) {
        let head = |class: UpsetClass| self.head(flow, &flow.start_of_upset(class), caution);
        let sorted = upsets.par_iter().filter(|it| it.1 > 0.0).filter_map(|&(class, rate)| {
            let FlowHead { head, shared, contents } = head(class);
            let spreads = !head.leaves.is_empty() || head.graph.nodes.len() > head.graph.starts;
            Some((shared.filter(|_| spreads)?, (class, rate), contents.has_interval))
        });
        let (mut by_graph, mut has_interval) = (IndexMap::new(), false);
        for (shared, upset, is_measured) in sorted.collect::<Vec<_>>() {
            by_graph.entry(Arc::as_ptr(&shared)).or_insert((shared, Vec::new())).1.push(upset);
            has_interval |= is_measured;
        }
        let mut rates = vec![Estimate::default(); flow.workload.objects.len()];
        for (shared, upsets) in by_graph.values() {
            let mut spread = Spread::new(&shared.graph);
            for chunk in upsets.chunks(CHUNK) {
                let heads = chunk.par_iter().map(|&(class, rate)| WeightedHead {
                    head: head(class).head,
                    rate,
                    origin: class.object.and_then(|it| shared.position(FlowNode::Object(it))),
                });
                spread.add(heads.collect());
            }
            shared.objects.iter().zip(spread.finish()).for_each(|(&at, rate)| rates[at] += rate);
        }
        (rates, has_interval)
    }
}

impl FlowHead {
    /// A graph that shares nothing. Its outcomes tell which of its nodes are reached.
    pub(in crate::derating) fn whole(
        flow: &ErrorFlow<'_>,
        whole: FlowGraph,
        caution: Caution,
    ) -> Self {
        let contents = FlowContents::of(flow, &whole, caution);
        Self { head: Head { graph: whole.0, ..Head::default() }, shared: None, contents }
    }

    pub(in crate::derating) fn solve(&self, work: WorkShare) -> UpsetOutcomes {
        match &self.shared {
            Some(shared) => shared.graph.solve(&self.head, work),
            None => self.head.graph.solve(work),
        }
    }

    /// `None` if that takes too many steps.
    pub(in crate::derating) fn solve_exactly(&self, work: WorkShare) -> Option<UpsetOutcomes> {
        match &self.shared {
            Some(shared) => shared.graph.solve_exactly(&self.head, work),
            None => self.head.graph.solve_exactly(work),
        }
    }

    /// All that settles its outcomes.
    fn identity(&self) -> (&PropagationGraph, Vec<(usize, u64)>) {
        let leaves = self.shared.iter().flat_map(|shared| {
            self.head.leaves.iter().map(|&(node, twin)| (node, shared.digests[twin]))
        });
        (&self.head.graph, leaves.collect())
    }
}

impl PartialEq for FlowHead {
    fn eq(&self, other: &Self) -> bool {
        self.identity() == other.identity()
    }
}
