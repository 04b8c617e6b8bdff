//! The objects from which wrong data can make a task fail, directly or through later tasks.
//!
//! A run whose fault lies in no such object cannot get worse than sdc, so it ends at its first
//! wrong output.

use rustc_hash::FxHashSet;

use crate::source::fault::ObjectUse;
use crate::source::fault::golden::GoldenAccesses;

/// The positions of those objects, where `None` stands for the bytes that are in no object.
pub(super) fn hazards(record: &GoldenAccesses) -> FxHashSet<Option<usize>> {
    // The stated effects of a read, for an upset and for inherited wrong data.
    let effects = |read: &ObjectUse| {
        let effect = record.task(read.task)?.effects.get(&read.object?)?;
        Some([false, true].map(|inherited| effect.of_data(inherited)))
    };
    let can_fail = |read: &&ObjectUse| {
        let may_draw = effects(read).is_none_or(|all| all.iter().any(|it| it.fail.get() > 0.0));
        record.is_opaque(read.task) || (record.is_annotated(read.task) && may_draw)
    };
    let reads = || record.uses.iter().filter(|usage| !usage.writes);
    let mut waiting = Vec::from_iter(reads().filter(can_fail).map(|read| read.object));
    let mut hazards = FxHashSet::default();
    while let Some(hazard) = waiting.pop() {
        let leads_there = |read: &&ObjectUse| {
            let mut stated = effects(read).into_iter().flatten().flat_map(|it| &it.corrupt);
            record.uses.contains(&ObjectUse { task: read.task, object: hazard, writes: true })
                && (!record.is_annotated(read.task) || stated.any(|it| Some(it.0) == hazard))
        };
        if hazards.insert(hazard) {
            waiting.extend(reads().filter(leads_there).map(|read| read.object));
        }
    }
    hazards
}
