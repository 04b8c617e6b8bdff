//! Follows each kind of upset in a run to its end, sharing out the work that is allowed.

use rayon::prelude::*;
use rustc_hash::FxHashSet;

use super::Settings;
use super::basis::AnalysisBasis;
use super::flow::{ErrorFlow, FlowNode, UpsetClass};
use super::propagation::{PropagationLimits, UpsetOutcomes};

/// Samples times nodes and edges in one run, shared out among its cascades within these limits of
/// samples for each.
const SAMPLING_WORK: u64 = 1 << 31;
const SAMPLES_EACH: (u64, u64) = (1 << 11, 1 << 20);
/// However many cascades share the work limit, each may take this many steps per node and edge.
const STEPS_PER_PART: u64 = 16;
/// Cascades solved between two summations, which bounds the memory for their results.
const CHUNK: usize = 256;

/// The fates do not depend on any rate or protection, so a design's figures can be confirmed.
pub(super) fn follow(
    (ground, run): (&AnalysisBasis<'_>, usize),
    flow: &ErrorFlow<'_>,
    settings: Settings,
    mut visit: impl FnMut(UpsetClass, &UpsetOutcomes, &[FlowNode]),
) {
    let stretches = ground.tallies[run].stretches.iter().flatten();
    let upsets = stretches.flat_map(|stretch| stretch.upsets(ground.owner(stretch)));
    let mut upsets = Vec::from_iter(upsets.map(|(upset, _)| upset).collect::<FxHashSet<_>>());
    // This order, and not that of the accesses, settles the sums and the random streams.
    upsets.sort_by_key(|upset| (upset.object, flow.cast.sets.tasks(upset.readers), upset.modes));
    let (count, mode) = (upsets.len().max(1) as u64, ground.views[run].mode as u64);
    for (chunk, upsets) in upsets.chunks(CHUNK).enumerate() {
        let fates = upsets.par_iter().enumerate().map(|(index, &upset)| {
            let (cascade, stops) = flow.cascade(upset);
            let size = cascade.size().max(1) as u64;
            let samples = (SAMPLING_WORK / count / size).clamp(SAMPLES_EACH.0, SAMPLES_EACH.1);
            let least = (STEPS_PER_PART * size).min(settings.work_limit);
            let steps = (settings.work_limit / count).max(least);
            let stream = mode << 48 | (chunk * CHUNK + index) as u64;
            let effort = PropagationLimits { steps, samples, seed: settings.seed, stream };
            let mut fate = cascade.fate(effort);
            if let Some([low, high]) = flow.extremes(upset, &stops) {
                fate.widen(&low.fate(effort), &high.fate(effort));
            }
            (fate, stops)
        });
        for (&upset, (fate, stops)) in upsets.iter().zip(fates.collect::<Vec<_>>()) {
            visit(upset, &fate, &stops);
        }
    }
}
