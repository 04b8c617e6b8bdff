//! Builds the cascade of an upset, from the workload's probabilities and the readers seen.

use indexmap::IndexSet;
use rustc_hash::FxBuildHasher;

use super::propagation::{PropagationGraph, PropagationNode};
use super::readers::TaskIndex;
use super::tally::{ModeSet, ObjectUsage};
use crate::exposure::Readers;
use crate::spec::Workload;
use crate::spec::workload::{Chance, ObjectRole, Output, ReadEffect};
use crate::trace::TaskId;

/// Picks a probability's value, or an end of its interval.
type IntervalEnd = fn(Chance) -> f64;

/// Upsets that share their fate.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct UpsetClass {
    pub(super) object: Option<usize>,
    pub(super) readers: Readers,
    pub(super) modes: ModeSet,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum FlowNode {
    Trial(TaskId, Option<usize>),
    Object(usize),
}

pub(super) struct ErrorFlow<'a> {
    pub(super) workload: &'a Workload,
    pub(super) cast: &'a TaskIndex<'a>,
    /// Each recorded mode, with what it did with each object.
    pub(super) usage: Vec<(usize, &'a [ObjectUsage])>,
    /// The outputs that matter, if not all do.
    pub(super) outputs: Option<&'a [usize]>,
}

impl<'a> ErrorFlow<'a> {
    /// The same, with one mode run by another schedule.
    pub(super) fn with(&self, mode: usize, usage: &'a [ObjectUsage]) -> Self {
        let all =
            self.usage.iter().map(|&other| if other.0 == mode { (mode, usage) } else { other });
        Self { usage: all.collect(), ..*self }
    }

    /// The cascade, and what each of its nodes stands for.
    ///
    /// An upset that lives on into other modes meets the readers of them all, each once.
    pub(super) fn cascade(&self, upset: UpsetClass) -> (PropagationGraph, Vec<FlowNode>) {
        let mut modes = upset.modes;
        loop {
            let (cascade, stops) = self.within(upset, modes, Chance::get);
            match stops.iter().fold(modes, |all, &stop| all | self.heirs(stop)) {
                same if same == modes => return (cascade, stops),
                more => modes = more,
            }
        }
    }

    /// The same cascade with every probability at the low and at the high end of its interval, if
    /// any of its `stops` has one.
    pub(super) fn extremes(
        &self,
        upset: UpsetClass,
        stops: &[FlowNode],
    ) -> Option<[PropagationGraph; 2]> {
        let is_estimate = |stop: &FlowNode| match *stop {
            FlowNode::Trial(task, object) => {
                self.cast.effect(task, object).is_some_and(ReadEffect::has_interval)
            }
            FlowNode::Object(_) => false,
        };
        let modes = stops.iter().fold(upset.modes, |all, &stop| all | self.heirs(stop));
        let ends: [IntervalEnd; 2] = [|chance| chance.low.get(), |chance| chance.high.get()];
        stops.iter().any(is_estimate).then(|| ends.map(|end| self.within(upset, modes, end).0))
    }

    /// The reads of declared objects that were seen, and for which the workload has no entry.
    pub(super) fn undescribed_reads(&self) -> impl Iterator<Item = (TaskId, usize)> {
        (0..self.workload.objects.len()).flat_map(move |object| {
            let reads = self.readers(object, !0).into_iter().map(move |task| (task, object));
            reads.filter(|&(task, object)| self.cast.effect(task, Some(object)).is_none())
        })
    }

    /// The key under which a workload describes a task's reads of an object.
    pub(super) fn read_key(&self, task: TaskId, object: usize) -> String {
        format!("{}.reads.{}", self.cast.name(task), self.workload.object_name(object))
    }

    /// Whether the workload declares an object, and no recorded mode touches it.
    pub(super) fn is_untouched(&self, object: usize) -> bool {
        self.workload.objects[object].role == ObjectRole::Declared
            && self.usage.iter().all(|(_, usage)| usage[object].touched_bytes == 0)
    }

    /// The probability that `task` fails or corrupts anything, once it reads an upset in `object`.
    pub(super) fn susceptibility(&self, task: TaskId, object: Option<usize>) -> f64 {
        let trial = self.node((FlowNode::Trial(task, object), false), 0, Chance::get, |_| 0);
        let clean: f64 = trial.edges.iter().map(|(_, chance)| (-chance).ln_1p()).sum();
        -((-trial.fail).ln_1p() + clean).exp_m1()
    }

    fn matters(&self, output: usize) -> bool {
        self.outputs.is_none_or(|outputs| outputs.contains(&output))
    }

    /// The readers of an object in any of `modes`, ascending.
    pub(super) fn readers(&self, object: usize, modes: ModeSet) -> Vec<TaskId> {
        let usage = self.usage.iter().filter(|(mode, _)| modes >> mode & 1 == 1);
        let mut tasks: Vec<_> =
            usage.flat_map(|(_, usage)| self.cast.tasks(usage[object].readers)).collect();
        tasks.sort();
        tasks.dedup();
        tasks
    }

    /// The modes that would read a corrupted, retained object before writing it.
    pub(super) fn heirs(&self, stop: FlowNode) -> ModeSet {
        let FlowNode::Object(object) = stop else { return 0 };
        let retained = self.workload.objects[object].retained;
        let heirs = self
            .usage
            .iter()
            .filter(|(_, usage)| retained && usage[object].early_readers != Readers::NONE);
        heirs.fold(0, |all, (mode, _)| all | 1 << mode)
    }

    fn within(
        &self,
        upset: UpsetClass,
        modes: ModeSet,
        end: IntervalEnd,
    ) -> (PropagationGraph, Vec<FlowNode>) {
        let starts = self.cast.tasks(upset.readers).map(|task| FlowNode::Trial(task, upset.object));
        let (cascade, stops) = self.starting_at(starts, modes, end);
        let escaped =
            self.cast.escapes(upset.readers) && upset.object.is_none_or(|one| self.matters(one));
        (PropagationGraph { escaped, ..cascade }, stops)
    }

    /// All that can follow within `modes` once these stops are reached.
    pub(super) fn starting_at(
        &self,
        starts: impl Iterator<Item = FlowNode>,
        modes: ModeSet,
        end: IntervalEnd,
    ) -> (PropagationGraph, Vec<FlowNode>) {
        let mut stops: IndexSet<FlowNode, FxBuildHasher> = starts.collect();
        let mut cascade =
            PropagationGraph { nodes: Vec::new(), starts: stops.len(), escaped: false };
        while let Some(&stop) = stops.get_index(cascade.nodes.len()) {
            let inherited = cascade.nodes.len() >= cascade.starts;
            let node = self.node((stop, inherited), modes, end, |next| stops.insert_full(next).0);
            cascade.nodes.push(node);
        }
        (cascade, stops.into_iter().collect())
    }

    fn node(
        &self,
        (stop, inherited): (FlowNode, bool),
        modes: ModeSet,
        end: IntervalEnd,
        mut number: impl FnMut(FlowNode) -> usize,
    ) -> PropagationNode {
        match stop {
            FlowNode::Object(object) => PropagationNode {
                output: self.workload.objects[object].output != Output::Never
                    && self.matters(object),
                edges: (self.readers(object, modes).into_iter())
                    .map(|task| (number(FlowNode::Trial(task, Some(object))), 1.0))
                    .collect(),
                ..PropagationNode::default()
            },
            FlowNode::Trial(task, object) => {
                let Some(effect) = self.cast.effect(task, object) else {
                    return PropagationNode {
                        fail: 1.0,
                        assumed: true,
                        ..PropagationNode::default()
                    };
                };
                let effect = effect.of_data(inherited);
                let (fail, may_finish) = (end(effect.fail), effect.fail.low.get() < 1.0);
                let possible =
                    effect.corrupt.iter().filter(|(_, wrong)| wrong.high.get() > 0.0 && may_finish);
                let edges = possible.map(|&(object, wrong)| {
                    let given = if fail < 1.0 { end(wrong) / (1.0 - fail) } else { 1.0 };
                    (number(FlowNode::Object(object)), given.min(1.0))
                });
                PropagationNode { fail, edges: edges.collect(), ..PropagationNode::default() }
            }
        }
    }

    /// The objects that a run can corrupt, and from which neither an output nor a failure can be
    /// reached. `usage` is that run's.
    pub(super) fn dead_ends(&self, usage: &[ObjectUsage]) -> Vec<usize> {
        let count = self.workload.objects.len();
        let (mut sources, mut harmful) = (vec![Vec::new(); count], Vec::new());
        for (object, spec) in self.workload.objects.values().enumerate() {
            let own = || self.cast.tasks(usage[object].readers);
            let read_later = spec.retained && self.readers(object, !0).len() > own().count();
            let mut direct = spec.output != Output::Never || read_later;
            for task in own() {
                let effect = self.cast.effect(task, Some(object));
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
