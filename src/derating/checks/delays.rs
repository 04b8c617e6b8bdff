//! The longest that wrong data takes to get from one task to the next.
//!
//! A path to a check has two kinds of step: a task passes wrong data on from an input to a result,
//! and a reader picks the result up. A step has no delay if the run does not show that it always
//! happens, as with a reader that skips some values. A check behind it then earns no credit.

use petgraph::algo::tarjan_scc;
use petgraph::graph::DiGraph;
use rustc_hash::FxHashMap;

use super::{Cells, ObjectAccesses};
use crate::derating::flow::{FlowGraph, FlowNode};
use crate::derating::task_index::TaskIndex;
use crate::exposure::SequencedAccess;
use crate::spec::Workload;
use crate::trace::{TaskId, Window};
use crate::units::Duration;

#[derive(Default)]
pub(in crate::derating) struct Delays {
    /// By the two ends of a step.
    steps: FxHashMap<(FlowNode, FlowNode), Duration>,
    /// The longest job of each simulated task.
    jobs: FxHashMap<TaskId, Duration>,
}

/// Some accesses with their times, and then as many `laps` of the same as a run that repeats needs.
fn repeated<'a>(
    accesses: impl Iterator<Item = &'a SequencedAccess> + Clone,
    window: Window,
    laps: u64,
) -> impl Iterator<Item = (u64, &'a SequencedAccess)> {
    (0..if window.wraps { laps } else { 1 }).flat_map(move |lap| {
        accesses.clone().map(move |it| (it.time + lap * window.length.as_ps(), it))
    })
}

/// The longest time from a write until `task` reads those bytes, if it reads every value.
fn pickup(
    accesses: &[SequencedAccess],
    cells: &Cells,
    task: TaskId,
    window: Window,
) -> Option<u64> {
    let (mut unread, mut longest) = (vec![None::<u64>; cells.len()], 0);
    let own = accesses.iter().filter(|it| it.reader.is_none_or(|reader| reader == task));
    for (time, access) in repeated(own, window, 2) {
        for written in &mut unread[cells.within(access)] {
            match (
                std::mem::replace(written, access.reader.is_none().then_some(time)),
                access.reader,
            ) {
                (Some(_), None) => return None,
                (Some(then), Some(_)) => longest = longest.max(time - then),
                (None, _) => {}
            }
        }
    }
    (window.wraps || unread.iter().all(Option::is_none)).then_some(longest)
}

/// The longest time from a read of an input by `task` until the end of its next burst of writes to
/// a result. The burst ends when the task reads the input again.
fn passing([input, result]: [&[SequencedAccess]; 2], task: TaskId, window: Window) -> Option<u64> {
    let times = |all: &[SequencedAccess], reads: bool| {
        let own = all.iter().filter(|it| it.task == task && it.reader.is_some() == reads);
        Vec::from_iter(repeated(own, window, 3).map(|(time, _)| time))
    };
    let (reads, writes) = (times(input, true), times(result, false));
    let mut own = reads.iter().take_while(|&&read| read <= window.length.as_ps());
    own.try_fold(0, |longest: u64, &read| {
        let first = *writes.get(writes.partition_point(|&write| write <= read))?;
        let again = reads.get(reads.partition_point(|&later| later < first));
        let burst = writes.partition_point(|write| again.is_none_or(|again| write <= again));
        Some(longest.max(writes[burst - 1] - read))
    })
}

impl Delays {
    pub(super) fn new(
        workload: &Workload,
        recorded: &[ObjectAccesses],
        window: Window,
        jobs: FxHashMap<TaskId, Duration>,
    ) -> Self {
        let timed =
            recorded.iter().filter(|it| it.accesses.last().is_some_and(|it| it.pauses == 0));
        let timed = FxHashMap::from_iter(timed.map(|it| (it.object, &it.accesses[..])));
        let (mut steps, mut cells) = (FxHashMap::default(), FxHashMap::default());
        let mut add =
            |step, delay: Option<u64>| steps.extend(delay.map(|it| (step, Duration::from_ps(it))));
        for (index, task) in workload.tasks.values().enumerate() {
            let id = TaskIndex::declared(index);
            for (&object, effect) in task.effects.iter().filter(|(_, it)| !it.is_measured) {
                let Some(&input) = timed.get(&object) else { continue };
                let (read, cells) = (
                    FlowNode::Read(id, Some(object)),
                    cells.entry(object).or_insert_with(|| Cells::of(input)),
                );
                add((FlowNode::Object(object), read), pickup(input, cells, id, window));
                for &(result, _) in effect.corrupt.iter().chain(&effect.of_data(true).corrupt) {
                    let delay = timed.get(&result).and_then(|&it| passing([input, it], id, window));
                    add((read, FlowNode::Object(result)), delay);
                }
            }
        }
        Self { steps, jobs }
    }

    pub(in crate::derating) fn knows(&self, step: (FlowNode, FlowNode)) -> bool {
        self.steps.contains_key(&step)
    }

    pub(in crate::derating) fn job(&self, task: TaskId) -> Duration {
        self.jobs.get(&task).copied().unwrap_or_default()
    }

    /// By node, the latest that wrong data can first reach it, from when the starts have read it.
    /// A path passes each node of a loop at most once.
    pub(in crate::derating) fn arrivals(
        &self,
        (graph, nodes): &FlowGraph,
    ) -> Vec<Option<Duration>> {
        // A start has had its one trial, so nothing new comes back to it.
        let next = |from: usize| {
            graph.nodes[from].edges.iter().map(|it| it.0).filter(|&to| to >= graph.starts)
        };
        let delay = |from: usize, to: usize| self.steps.get(&(nodes[from], nodes[to])).copied();
        let later = |one: Option<Duration>, other: Option<Duration>| Some(one?.max(other?));
        let edges = (0..nodes.len()).flat_map(|from| next(from).map(move |to| (from, to)));
        let mut arrivals = vec![Some(Duration::ZERO); nodes.len()];
        for group in tarjan_scc(&DiGraph::<(), (), usize>::from_edges(edges)).iter().rev() {
            let mut group = Vec::from_iter(group.iter().map(|node| node.index()));
            group.sort_unstable();
            let mut arrival =
                group.iter().map(|&it| arrivals[it]).fold(Some(Duration::ZERO), later);
            for &from in &group {
                let within = next(from).filter(|to| group.binary_search(to).is_ok());
                let longest = within.map(|to| delay(from, to)).fold(Some(Duration::ZERO), later);
                arrival = arrival.zip(longest).map(|(so_far, more)| so_far + more);
            }
            for (from, to) in group.iter().flat_map(|&from| next(from).map(move |to| (from, to))) {
                let own = arrival.zip(delay(from, to)).map(|(so_far, more)| so_far + more);
                arrivals[to] = later(arrivals[to], own);
            }
            group.iter().for_each(|&node| arrivals[node] = arrival);
        }
        arrivals
    }
}
