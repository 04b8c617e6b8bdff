//! The objects from which wrong data can make a task fail, directly or through later tasks and
//! modes.
//!
//! A run whose fault lies in no such object cannot get worse than sdc, so it ends at its first
//! wrong output.

use rustc_hash::{FxHashMap, FxHashSet};

use crate::source::fault::ObjectUse;
use crate::source::fault::golden::{GoldenAccesses, GoldenRun};

/// The positions of those objects, where `None` stands for the bytes that are in no object.
pub(super) fn hazards(runs: &[GoldenRun]) -> FxHashSet<Option<usize>> {
    // By object, those from which wrong data can get into it.
    let (mut sources, mut waiting) = (FxHashMap::<_, Vec<_>>::default(), Vec::new());
    for record in runs.iter().map(|run| &*run.record) {
        for read in record.uses.iter().filter(|usage| !usage.writes) {
            match results_unless_fatal(record, read) {
                None => waiting.push(read.object),
                Some(results) => results
                    .into_iter()
                    .for_each(|result| sources.entry(Some(result)).or_default().push(read.object)),
            }
        }
    }
    let mut hazards = FxHashSet::default();
    while let Some(hazard) = waiting.pop() {
        hazards.insert(hazard);
        waiting.extend(sources.remove(&hazard).into_iter().flatten());
    }
    hazards
}

/// The objects that a read of wrong data can corrupt; `None` if it can make its task fail, or
/// if that checks it.
fn results_unless_fatal(record: &GoldenAccesses, read: &ObjectUse) -> Option<Vec<usize>> {
    let Some(task) = record.task(read.task).filter(|_| !record.is_opaque(read.task)) else {
        return (!record.is_opaque(read.task)).then(Vec::new);
    };
    if task.computes() {
        return Some(task.results.clone());
    }
    let effect = task.effects.get(&read.object?)?;
    let effects = [false, true].map(|inherited| effect.of_data(inherited));
    let results = effects.iter().flat_map(|effect| &effect.corrupt).map(|&(result, _)| result);
    effects
        .iter()
        .all(|effect| effect.fail.get() == 0.0 && !effect.is_check())
        .then(|| results.collect())
}
