//! Builds the graph of everything that an upset can reach.
//!
//! The graph alternates between reads and objects. A read is one task meeting wrong data in one
//! object: the task fails or corrupts its results, with the workload's probabilities. A corrupted
//! object leads on to each task that was seen to read it. `propagation` solves the graph.

use std::collections::BTreeSet;

use indexmap::IndexSet;
use rustc_hash::FxBuildHasher;

use super::propagation::{PropagationGraph, PropagationNode};
use super::tally::{ModeSet, ObjectUsage, UpsetClass};
use super::task_index::TaskIndex;
use super::zones::object_name;
use crate::exposure::Readers;
use crate::spec::Workload;
use crate::spec::workload::{Chance, ObjectRole, Output, ReadEffect};
use crate::trace::TaskId;

/// Picks a probability's value, or an end of its interval.
pub(super) type IntervalEnd = fn(Chance) -> f64;
pub(super) const LOW_END: IntervalEnd = |chance| chance.low.get();
pub(super) const HIGH_END: IntervalEnd = |chance| chance.high.get();

/// What a node of the graph stands for.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum FlowNode {
    /// A task reads wrong data in an object, or in bytes of no object.
    Read(TaskId, Option<usize>),
    /// An object is corrupted.
    Object(usize),
}

/// A graph, and what each of its nodes stands for.
type FlowGraph = (PropagationGraph, Vec<FlowNode>);

/// Who reads what, and with which effect.
pub(super) struct ErrorFlow<'a> {
    pub(super) workload: &'a Workload,
    pub(super) task_ids: &'a TaskIndex<'a>,
    /// Each recorded mode, with what it did with each object.
    pub(super) usage: Vec<(usize, &'a [ObjectUsage])>,
    /// The outputs that matter, if not all do.
    pub(super) outputs: Option<&'a [usize]>,
}

impl<'a> ErrorFlow<'a> {
    /// The same, with one mode run by another schedule.
    pub(super) fn with(&self, mode: usize, usage: &'a [ObjectUsage]) -> Self {
        let all = self.usage.iter().map(|&old| if old.0 == mode { (mode, usage) } else { old });
        Self { usage: all.collect(), ..*self }
    }

    /// The graph of an upset, and what each of its nodes stands for. `end` picks each
    /// probability's value, or an end of its interval.
    pub(super) fn of_upset(&self, upset: UpsetClass, end: IntervalEnd) -> FlowGraph {
        let starts =
            self.task_ids.members(upset.readers).map(|task| FlowNode::Read(task, upset.object));
        let (mut graph, nodes) = self.starting_at(&Vec::from_iter(starts), upset.modes, end);
        let matters = upset.object.is_none_or(|object| self.matters(object));
        graph.escaped = matters && self.task_ids.escapes(upset.readers);
        (graph, nodes)
    }

    /// Whether the probabilities of a node were measured, and so have intervals.
    pub(super) fn has_interval(&self, node: FlowNode) -> bool {
        let FlowNode::Read(task, object) = node else { return false };
        self.task_ids.effect(task, object).is_some_and(ReadEffect::has_interval)
    }

    /// The reads of declared objects that were seen, and for which the workload has no entry.
    pub(super) fn undescribed_reads(&self) -> impl Iterator<Item = (TaskId, usize)> {
        (0..self.workload.objects.len()).flat_map(move |object| {
            let reads = self.readers(object, !0).into_iter().map(move |task| (task, object));
            reads.filter(|&(task, object)| self.task_ids.effect(task, Some(object)).is_none())
        })
    }

    /// The name of an object, or of the bytes in none.
    pub(super) fn name(&self, object: Option<usize>) -> &'a str {
        object_name(self.workload, object)
    }

    /// The key under which a workload describes a task's reads of an object.
    pub(super) fn read_key(&self, task: TaskId, object: usize) -> String {
        format!("{}.reads.{}", self.task_ids.name(task), self.workload.object_name(object))
    }

    /// Whether the workload declares an object, and no recorded mode touches it.
    pub(super) fn is_untouched(&self, object: usize) -> bool {
        self.workload.objects[object].role == ObjectRole::Declared
            && self.usage.iter().all(|(_, usage)| usage[object].touched_bytes == 0)
    }

    /// The probability that `task` fails or corrupts anything, once it reads an upset in `object`.
    pub(super) fn susceptibility(&self, task: TaskId, object: Option<usize>) -> f64 {
        let trial = read_node(self.task_ids.effect(task, object), Chance::get, |_| 0);
        let clean: f64 = trial.edges.iter().map(|(_, chance)| (-chance).ln_1p()).sum();
        -((-trial.fail).ln_1p() + clean).exp_m1()
    }

    fn matters(&self, output: usize) -> bool {
        self.outputs.is_none_or(|outputs| outputs.contains(&output))
    }

    /// The readers of an object in any of `modes`, ascending.
    pub(super) fn readers(&self, object: usize, modes: ModeSet) -> Vec<TaskId> {
        let usage = self.usage.iter().filter(|(mode, _)| modes >> mode & 1 == 1);
        let tasks = usage.flat_map(|(_, usage)| self.task_ids.members(usage[object].readers));
        BTreeSet::from_iter(tasks).into_iter().collect()
    }

    /// The modes that would read a corrupted, retained object before writing it.
    fn later_modes(&self, node: FlowNode) -> ModeSet {
        let FlowNode::Object(object) = node else { return 0 };
        let retained = self.workload.objects[object].retained;
        let early = self.usage.iter().filter(|(_, all)| all[object].early_readers != Readers::NONE);
        if retained { early.fold(0, |all, (mode, _)| all | 1 << mode) } else { 0 }
    }

    /// The graph of all that can follow once these nodes are reached in some `modes`. Wrong data
    /// that lives on into other modes meets the readers of them all, each once.
    pub(super) fn starting_at(
        &self,
        starts: &[FlowNode],
        modes: ModeSet,
        end: IntervalEnd,
    ) -> FlowGraph {
        let mut nodes: IndexSet<FlowNode, FxBuildHasher> = starts.iter().copied().collect();
        let mut graph = PropagationGraph { starts: nodes.len(), ..PropagationGraph::default() };
        while let Some(&node) = nodes.get_index(graph.nodes.len()) {
            let inherited = graph.nodes.len() >= graph.starts;
            let number = |next| nodes.insert_full(next).0;
            graph.nodes.push(match node {
                FlowNode::Object(object) => self.object_node(object, modes, number),
                FlowNode::Read(task, object) => {
                    let effect = self.task_ids.effect(task, object);
                    read_node(effect.map(|effect| effect.of_data(inherited)), end, number)
                }
            });
        }
        match nodes.iter().fold(modes, |all, &node| all | self.later_modes(node)) {
            more if more != modes => self.starting_at(starts, more, end),
            _ => (graph, nodes.into_iter().collect()),
        }
    }

    /// `number` gives a node its position in the graph.
    fn object_node(
        &self,
        object: usize,
        modes: ModeSet,
        mut number: impl FnMut(FlowNode) -> usize,
    ) -> PropagationNode {
        let output = self.workload.objects[object].output != Output::Never && self.matters(object);
        let readers = self.readers(object, modes).into_iter();
        let edges = readers.map(|task| (number(FlowNode::Read(task, Some(object))), 1.0));
        PropagationNode { output, edges: edges.collect(), ..PropagationNode::default() }
    }

    /// The objects that a run can corrupt, and from which neither an output nor a failure can be
    /// reached. `usage` is that run's.
    pub(super) fn dead_ends(&self, usage: &[ObjectUsage]) -> Vec<usize> {
        let count = self.workload.objects.len();
        let (mut sources, mut harmful) = (vec![Vec::new(); count], Vec::new());
        for (object, spec) in self.workload.objects.values().enumerate() {
            let own = || self.task_ids.members(usage[object].readers);
            let read_later = spec.retained && self.readers(object, !0).len() > own().count();
            let mut direct = spec.output != Output::Never || read_later;
            for task in own() {
                let effect = self.task_ids.effect(task, Some(object));
                direct |= effect.is_none_or(|effect| effect.fail.get() > 0.0);
                let results = effect.iter().flat_map(|effect| &effect.corrupt);
                let results = results.filter(|(_, wrong)| wrong.get() > 0.0);
                results.for_each(|&(result, _)| sources[result].push(object));
            }
            harmful.extend(direct.then_some(object));
        }
        // Whatever can corrupt a harmful object is harmful, and each loses its sources here.
        while let Some(object) = harmful.pop() {
            harmful.append(&mut sources[object]);
        }
        (0..count).filter(|&object| !sources[object].is_empty()).collect()
    }
}

/// A read with no `effect` in the workload is assumed to fail.
fn read_node(
    effect: Option<&ReadEffect>,
    end: IntervalEnd,
    mut number: impl FnMut(FlowNode) -> usize,
) -> PropagationNode {
    let Some(effect) = effect else {
        return PropagationNode { fail: 1.0, assumed: true, ..PropagationNode::default() };
    };
    let (fail, may_finish) = (end(effect.fail), effect.fail.low.get() < 1.0);
    let possible = effect.corrupt.iter().filter(|(_, wrong)| wrong.high.get() > 0.0 && may_finish);
    let edges = possible.map(|&(object, wrong)| {
        let given = if fail < 1.0 { end(wrong) / (1.0 - fail) } else { 1.0 };
        (number(FlowNode::Object(object)), given.min(1.0))
    });
    PropagationNode { fail, edges: edges.collect(), ..PropagationNode::default() }
}
