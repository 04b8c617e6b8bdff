//! Solves the propagation graph of every kind of upset in a run, in parallel.
//!
//! The work limit is shared out among the graphs. Each has its own random stream, and results are
//! summed in a fixed order, so they do not depend on the number of threads.

use rayon::prelude::*;
use rustc_hash::FxHashSet;

use super::Settings;
use super::basis::RecordedRun;
use super::flow::{ErrorFlow, FlowNode, HIGH_END, LOW_END};
use super::propagation::{PropagationLimits, UpsetOutcomes};
use super::tally::UpsetClass;
use crate::spec::workload::Chance;

/// Samples times nodes and edges, for all graphs of one run together.
const SAMPLING_WORK: u64 = 1 << 31;
/// The samples for one graph.
const MIN_SAMPLES: u64 = 1 << 11;
const MAX_SAMPLES: u64 = 1 << 20;
/// However many graphs share the work limit, each may take this many steps per node and edge.
const STEPS_PER_PART: u64 = 16;
/// Graphs solved between two summations, which bounds the memory for their results.
const CHUNK: usize = 256;

/// Calls `visit` with each kind of upset, its outcomes, and the nodes of its graph. These depend on
/// no rate and no protection, so every design gets the same.
pub(super) fn follow(
    run: RecordedRun<'_>,
    flow: &ErrorFlow<'_>,
    settings: Settings,
    mut visit: impl FnMut(UpsetClass, &UpsetOutcomes, &[FlowNode]),
) {
    let upsets = run.tally.stretches.iter().flatten().flat_map(|stretch| run.upsets(stretch));
    let mut upsets = Vec::from_iter(upsets.map(|(upset, _)| upset).collect::<FxHashSet<_>>());
    // This order, and not that of the accesses, settles the sums and the random streams.
    upsets
        .sort_by_key(|upset| (upset.object, flow.task_ids.sets.tasks(upset.readers), upset.modes));
    let (count, mode) = (upsets.len().max(1) as u64, run.view.mode as u64);
    for (chunk, upsets) in upsets.chunks(CHUNK).enumerate() {
        let solved = upsets.par_iter().enumerate().map(|(index, &upset)| {
            let (graph, nodes) = flow.of_upset(upset, Chance::get);
            let size = graph.size().max(1) as u64;
            let samples = (SAMPLING_WORK / count / size).clamp(MIN_SAMPLES, MAX_SAMPLES);
            let least = (STEPS_PER_PART * size).min(settings.work_limit);
            let steps = (settings.work_limit / count).max(least);
            let stream = mode << 48 | (chunk * CHUNK + index) as u64;
            let limits = PropagationLimits { steps, samples, seed: settings.seed, stream };
            let mut outcomes = graph.solve(limits);
            if nodes.iter().any(|&node| flow.has_interval(node)) {
                let at = |end| flow.of_upset(upset, end).0.solve(limits);
                outcomes.widen(&at(LOW_END), &at(HIGH_END));
            }
            (outcomes, nodes)
        });
        for (&upset, (outcomes, nodes)) in upsets.iter().zip(solved.collect::<Vec<_>>()) {
            visit(upset, &outcomes, &nodes);
        }
    }
}
