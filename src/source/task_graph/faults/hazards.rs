//! From which objects wrong data can make a task fail. A run that cannot fail is over at its first
//! wrong output.

use rustc_hash::FxHashSet;

use crate::source::fault::ObjectUse;
use crate::source::fault::golden::GoldenAccesses;
use crate::trace::TaskId;

/// Objects; `None` stands for the bytes in none.
pub(super) fn hazards(record: &GoldenAccesses) -> FxHashSet<Option<usize>> {
    let uses = &record.uses;
    let can_fail = |task: TaskId, object: Option<usize>| {
        let effect = object.and_then(|object| record.task(task)?.effects.get(&object));
        let stated = || {
            effect.is_none_or(|one| {
                [false, true].iter().any(|&way| one.of_data(way).fail.get() > 0.0)
            })
        };
        record.is_opaque(task) || (record.is_annotated(task) && stated())
    };
    let reads =
        || uses.iter().filter(|usage| !usage.writes).map(|usage| (usage.task, usage.object));
    let mut waiting: Vec<_> = reads()
        .filter(|&(task, object)| can_fail(task, object))
        .map(|(_, object)| object)
        .collect();
    let mut hazards = FxHashSet::default();
    while let Some(hazard) = waiting.pop() {
        if hazards.insert(hazard) {
            let leads_there = |&(task, object): &(TaskId, Option<usize>)| {
                let effect = object.and_then(|object| record.task(task)?.effects.get(&object));
                let names = |way| {
                    effect.is_some_and(|one| {
                        one.of_data(way).corrupt.iter().any(|(it, _)| Some(*it) == hazard)
                    })
                };
                uses.contains(&ObjectUse { task, object: hazard, writes: true })
                    && (!record.is_annotated(task) || names(false) || names(true))
            };
            waiting.extend(reads().filter(leads_there).map(|(_, object)| object));
        }
    }
    hazards
}
