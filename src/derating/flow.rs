//! Builds the graph of everything that an upset can reach.
//!
//! The graph alternates between reads and objects. A read is one task meeting wrong data in one
//! object: the task fails or corrupts its results, with the workload's probabilities. A corrupted
//! object leads on to each task that was seen to read it. `propagation` solves the graph.
//!
//! The graph is built at a level of [`Caution`], from the best estimate up to the bound. `shared`
//! builds the part that all upsets have in common once.

mod shared;

use std::collections::BTreeSet;

use indexmap::IndexSet;
use rustc_hash::FxBuildHasher;

pub(super) use self::shared::{FlowHead, SharedFlows};
use super::evidence::{Evidence, RunEvidence};
use super::measured::OriginOutcome;
use super::propagation::{PropagationGraph, PropagationNode};
use super::tally::{ModeSet, UpsetClass};
use super::task_index::TaskIndex;
use super::usage::ObjectUsage;
use super::zones::object_name;
use crate::exposure::Readers;
use crate::spec::Workload;
use crate::spec::workload::{Chance, Output, ReadEffect};
use crate::trace::TaskId;
use crate::units::Duration;

/// How much a graph assumes to go wrong. From `High` on, each level keeps all that those before it
/// assume.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) enum Caution {
    /// Every probability is at the low end of its interval.
    Low,
    Estimate,
    /// Every probability is at the high end.
    High,
    /// A task masks nothing by a probability that was measured for another origin of error.
    Proven,
    /// A task that may meet either an upset or data made from it reacts as to the worse.
    AnyOrder,
    /// Every object outlives its mode, unless it is declared to be reloaded.
    Carried,
    /// Corrupting an object whose readers are not all known is a failure.
    Complete,
    /// The error is of any kind, so that no measurement holds for it.
    AnyError,
}

impl Caution {
    /// The value that a probability has at this level. `is_measured` is that of its entry.
    pub(super) fn chance(self, chance: Chance, is_measured: bool) -> f64 {
        match self {
            Self::Low => chance.low.get(),
            Self::Estimate => chance.get(),
            _ if is_measured && self >= Self::Proven && chance.high.get() > 0.0 => 1.0,
            _ => chance.high.get(),
        }
    }
}

/// What a node of the graph stands for.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum FlowNode {
    /// A task reads wrong data in an object, or in bytes of no object.
    Read(TaskId, Option<usize>),
    /// An object is corrupted.
    Object(usize),
}

/// A graph, and what each of its nodes stands for.
pub(super) type FlowGraph = (PropagationGraph, Vec<FlowNode>);

/// Where an error begins.
pub(super) struct ErrorStart {
    /// The nodes that it reaches for certain. Only the first `direct` read the upset itself.
    nodes: Vec<FlowNode>,
    direct: usize,
    modes: ModeSet,
    /// The outside world has read it.
    escaped: bool,
    /// It has caused a failure already.
    has_failed: bool,
}

impl ErrorStart {
    /// An upset that reaches these nodes in some `modes`.
    pub(super) fn at(nodes: Vec<FlowNode>, modes: ModeSet) -> Self {
        Self { direct: nodes.len(), nodes, modes, escaped: false, has_failed: false }
    }
}

/// Who reads what, and with which effect.
pub(super) struct ErrorFlow<'a> {
    pub(super) workload: &'a Workload,
    pub(super) task_ids: &'a TaskIndex<'a>,
    pub(super) evidence: &'a Evidence<'a>,
    /// Each recorded mode, with its run.
    pub(super) runs: Vec<(usize, &'a RunEvidence)>,
    /// The goal whose outputs matter. With none, all do.
    pub(super) goal: Option<usize>,
    pub(super) omitted: Omitted<'a>,
}

/// The safety mechanisms that are taken to notice and repair nothing.
#[derive(Clone, Copy)]
pub(crate) struct Omitted<'a> {
    /// `None` stands for all of them.
    pub(crate) mechanisms: Option<&'a [usize]>,
    /// What to assume of a measured run that one of them ended, if nobody has tried it without: a
    /// failure, or else nothing worse than had happened by then.
    pub(crate) untried_fails: bool,
}

impl Omitted<'_> {
    pub(crate) const NONE: Self = Self { mechanisms: Some(&[]), untried_fails: true };
    pub(crate) const ALL: Self = Self { mechanisms: None, untried_fails: true };

    pub(super) fn has(self, mechanism: usize) -> bool {
        self.mechanisms.is_none_or(|all| all.contains(&mechanism))
    }
}

impl<'a> ErrorFlow<'a> {
    /// The same, with one mode run by another schedule.
    pub(super) fn with(&self, mode: usize, run: &'a RunEvidence) -> Self {
        let all = self.runs.iter().map(|&old| if old.0 == mode { (mode, run) } else { old });
        Self { runs: all.collect(), ..*self }
    }

    /// Whether a detection is harm: it is, unless the goal's reaction comes in time.
    pub(super) fn alarms_count(&self) -> bool {
        self.goal.is_none_or(|goal| !self.workload.goals[goal].reacts_in_time())
    }

    /// Whether the goal is safe from an error that is detected so long after its first use.
    pub(super) fn handles(&self, latency: Option<Duration>) -> bool {
        self.goal.zip(latency).is_some_and(|(goal, time)| self.workload.goals[goal].handles(time))
    }

    /// The mechanism and the entry by which a task checks an object, unless that is omitted.
    pub(super) fn check(
        &self,
        task: TaskId,
        object: Option<usize>,
    ) -> Option<(usize, &'a ReadEffect)> {
        let effect = self.task_ids.effect(task, object).filter(|effect| effect.is_check())?;
        let mechanism = self.workload.mechanisms.get_index_of(effect.mechanism.as_ref()?)?;
        (!self.omitted.has(mechanism)).then_some((mechanism, effect))
    }

    pub(super) fn start_of_upset(&self, upset: UpsetClass) -> ErrorStart {
        let reads =
            self.task_ids.members(upset.readers).map(|task| FlowNode::Read(task, upset.object));
        let matters = upset.object.is_none_or(|object| self.matters(object));
        let escaped = matters && self.task_ids.escapes(upset.readers);
        ErrorStart { escaped, ..ErrorStart::at(reads.collect(), upset.modes) }
    }

    /// The start of what follows a measured outcome of an upset in `struck`.
    pub(super) fn start_of_outcome(
        &self,
        outcome: &OriginOutcome,
        struck: usize,
        modes: ModeSet,
    ) -> ErrorStart {
        let direct = outcome.readers.iter().map(|&task| (task, struck));
        let reads = direct.chain(outcome.inherited.iter().copied());
        ErrorStart {
            nodes: reads.map(|(task, object)| FlowNode::Read(task, Some(object))).collect(),
            direct: outcome.readers.len(),
            modes,
            escaped: outcome.outputs.iter().any(|&output| self.matters(output)),
            has_failed: outcome.fail,
        }
    }

    /// The whole graph of an upset, and what each of its nodes stands for.
    pub(super) fn of_upset(&self, upset: UpsetClass, caution: Caution) -> FlowGraph {
        self.graph(&self.start_of_upset(upset), caution)
    }

    /// The workload's entry for a read.
    pub(super) fn effect(&self, node: FlowNode) -> Option<&'a ReadEffect> {
        let FlowNode::Read(task, object) = node else { return None };
        self.task_ids.effect(task, object)
    }

    /// Whether a task may act on an inherited error in another way than on an upset.
    fn tells_inherited_apart(&self, task: TaskId, object: usize) -> bool {
        self.task_ids.effect(task, Some(object)).is_some_and(|effect| effect.inherited.is_some())
            || self.check(task, Some(object)).is_some()
    }

    /// The objects that some task can corrupt, ascending.
    fn corruptible_objects(&self) -> Vec<usize> {
        let entries = self.workload.tasks.values().flat_map(|task| task.effects.values());
        let effects = entries.flat_map(|entry| [entry, entry.of_data(true)]);
        let results = effects.flat_map(|effect| &effect.corrupt).map(|&(object, _)| object);
        BTreeSet::from_iter(results).into_iter().collect()
    }

    /// The reads of declared objects that were seen, and for which the workload has no entry.
    pub(super) fn undescribed_reads(&self) -> impl Iterator<Item = (TaskId, usize)> {
        (0..self.workload.objects.len()).flat_map(move |object| {
            let reads = self.readers(object, !0).into_iter().map(move |task| (task, object));
            reads.filter(|&(task, object)| self.task_ids.effect(task, Some(object)).is_none())
        })
    }

    /// The reads for which the workload has an entry, and which were not seen.
    pub(super) fn unused_entries(&self) -> impl Iterator<Item = (TaskId, usize)> {
        let entries = self.workload.tasks.values().enumerate().flat_map(|(task, spec)| {
            spec.effects.keys().map(move |&object| (TaskIndex::declared(task), object))
        });
        entries.filter(|&(task, object)| !self.readers(object, !0).contains(&task))
    }

    /// The name of an object, or of the bytes in none.
    pub(super) fn name(&self, object: Option<usize>) -> &'a str {
        object_name(self.workload, object)
    }

    /// The key under which a workload describes a task's reads of an object.
    pub(super) fn read_key(&self, task: TaskId, object: usize) -> String {
        format!("{}.reads.{}", self.task_ids.name(task), self.workload.object_name(object))
    }

    /// The probability that `task` fails or corrupts anything, once it reads an upset in `object`.
    pub(super) fn susceptibility(&self, task: TaskId, object: Option<usize>) -> f64 {
        let trial = read_node(self.task_ids.effect(task, object), false, Caution::Estimate, |_| 0);
        let clean: f64 = trial.edges.iter().map(|(_, chance)| (-chance).ln_1p()).sum();
        -((-trial.fail).ln_1p() + clean).exp_m1()
    }

    fn matters(&self, output: usize) -> bool {
        self.goal.is_none_or(|goal| self.workload.goals[goal].outputs.contains(&output))
    }

    /// The readers of an object in any of `modes`, ascending.
    pub(super) fn readers(&self, object: usize, modes: ModeSet) -> Vec<TaskId> {
        let runs = self.runs.iter().filter(|(mode, _)| modes >> mode & 1 == 1);
        let tasks = runs.flat_map(|(_, run)| self.task_ids.members(run.usage[object].readers));
        BTreeSet::from_iter(tasks).into_iter().collect()
    }

    /// Whether wrong data in an object lives on into the next mode.
    fn outlives_mode(&self, object: usize, caution: Caution) -> bool {
        let object = &self.workload.objects[object];
        object.retained || (caution >= Caution::Carried && !object.reloaded)
    }

    /// The modes that would read a corrupted object before writing it, if it outlives its mode.
    fn later_modes(&self, node: FlowNode, caution: Caution) -> ModeSet {
        match node {
            FlowNode::Object(object) if self.outlives_mode(object, caution) => {
                self.early_modes(object).fold(0, |all, mode| all | 1 << mode)
            }
            _ => 0,
        }
    }

    /// The modes that read some of an object before they write it.
    pub(super) fn early_modes(&self, object: usize) -> impl Iterator<Item = usize> {
        let early = self
            .runs
            .iter()
            .filter(move |(_, run)| run.usage[object].early_readers != Readers::NONE);
        early.map(|&(mode, _)| mode)
    }

    /// Whether all who could read an object are known, once it is corrupted in one of `modes`.
    pub(super) fn knows_readers(&self, index: usize, modes: ModeSet) -> bool {
        let object = &self.workload.objects[index];
        let knows = |&(mode, run): &(usize, &RunEvidence)| match modes >> mode & 1 == 1 {
            true => run.knows_readers(index),
            false => object.reloaded || run.knows_early_readers(index, object),
        };
        self.runs.iter().all(knows) && (object.reloaded || self.evidence.has_every_mode())
    }

    /// The graph of all that can follow from a start. Wrong data that lives on into other modes
    /// meets the readers of them all, each once.
    pub(super) fn graph(&self, start: &ErrorStart, caution: Caution) -> FlowGraph {
        if start.has_failed {
            let nodes = vec![PropagationNode { fail: 1.0, ..PropagationNode::default() }];
            return (PropagationGraph { nodes, starts: 1, escaped: false }, Vec::new());
        }
        let mut modes = start.modes;
        loop {
            let (graph, nodes) =
                self.grown_from(&start.nodes, start.direct, modes, caution, |_| false);
            match nodes.iter().fold(modes, |all, &node| all | self.later_modes(node, caution)) {
                more if more != modes => modes = more,
                _ => return (PropagationGraph { escaped: start.escaped, ..graph }, nodes),
            }
        }
    }

    /// The graph from some nodes on, within `modes`. Only the first `direct` of them read the upset
    /// itself. A node that `is_leaf` stays blank.
    fn grown_from(
        &self,
        starts: &[FlowNode],
        direct: usize,
        modes: ModeSet,
        caution: Caution,
        is_leaf: impl Fn(FlowNode) -> bool,
    ) -> FlowGraph {
        let mut nodes: IndexSet<FlowNode, FxBuildHasher> = starts.iter().copied().collect();
        let mut graph = PropagationGraph { starts: nodes.len(), ..PropagationGraph::default() };
        let mut has_either = vec![false; direct.min(graph.starts)];
        loop {
            while let Some(&node) = nodes.get_index(graph.nodes.len()) {
                let inherited = graph.nodes.len() >= has_either.len();
                let number = |next| nodes.insert_full(next).0;
                graph.nodes.push(match is_leaf(node) {
                    true => PropagationNode::default(),
                    false => self.node(node, inherited, modes, caution, number),
                });
            }
            // Once the struck object can be corrupted anew, its readers may meet that first.
            let may_meet_either = |&index: &usize| match nodes[index] {
                read @ FlowNode::Read(_, Some(object)) => {
                    nodes.contains(&FlowNode::Object(object)) && !is_leaf(read)
                }
                _ => false,
            };
            let open = (0..has_either.len()).filter(|&index| !has_either[index]);
            let found = open.filter(|_| caution >= Caution::AnyOrder).find(may_meet_either);
            let Some(index) = found else { break };
            has_either[index] = true;
            let (node, number) = (nodes[index], |next| nodes.insert_full(next).0);
            graph.nodes[index].worsen(self.node(node, true, modes, caution, number));
        }
        (graph, nodes.into_iter().collect())
    }

    /// `inherited` tells whether a task has written the wrong data, and `number` gives a node its
    /// position in the graph.
    fn node(
        &self,
        node: FlowNode,
        inherited: bool,
        modes: ModeSet,
        caution: Caution,
        mut number: impl FnMut(FlowNode) -> usize,
    ) -> PropagationNode {
        let object = match node {
            FlowNode::Object(object) => object,
            FlowNode::Read(task, object) => {
                let node =
                    read_node(self.task_ids.effect(task, object), inherited, caution, number);
                // What a check makes of the upset itself depends on the order of the readers.
                let check = self.check(task, object).filter(|_| inherited);
                let detect = check.map_or(0.0, |(_, entry)| {
                    caution.chance(entry.of_data(true).detect, entry.is_measured)
                });
                return PropagationNode { detect, ..node };
            }
        };
        if caution >= Caution::Complete && !self.knows_readers(object, modes) {
            return PropagationNode { fail: 1.0, ..PropagationNode::default() };
        }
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
                direct |= effect.is_none_or(|effect| effect.fail.get() > 0.0 || effect.is_check());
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

/// A read with no `entry` in the workload is assumed to fail. In the bound, so is one whose entry
/// is outdated.
fn read_node(
    entry: Option<&ReadEffect>,
    inherited: bool,
    caution: Caution,
    mut number: impl FnMut(FlowNode) -> usize,
) -> PropagationNode {
    let Some(entry) = entry.filter(|it| caution < Caution::Proven || !it.is_outdated()) else {
        return PropagationNode { fail: 1.0, assumed: true, ..PropagationNode::default() };
    };
    // A measured entry may leave a result out of `inherited`, so only its own list is whole.
    let is_unproven = entry.is_measured && caution >= Caution::Proven;
    let effect = entry.of_data(inherited && !is_unproven);
    let at = |chance| caution.chance(chance, effect.is_measured);
    let (fail, may_finish) = (at(effect.fail), effect.fail.low.get() < 1.0 || is_unproven);
    let possible = effect.corrupt.iter().filter(|(_, wrong)| wrong.high.get() > 0.0 && may_finish);
    let edges = possible.map(|&(object, wrong)| {
        let given = if fail < 1.0 { at(wrong) / (1.0 - fail) } else { 1.0 };
        (number(FlowNode::Object(object)), given.min(1.0))
    });
    PropagationNode { fail, edges: edges.collect(), ..PropagationNode::default() }
}
