//! Gathers what a page draws for a run: the map of lifetimes by address and time, the schedule, and
//! the objects that carry wrong data from task to task. None of it is in the JSON result.

use indexmap::IndexSet;
use ndarray::Array2;
use rustc_hash::FxHashMap;

use super::basis::RecordedRun;
use super::flow::ErrorFlow;
use super::result::{DataLink, DeratingFigures, JobSpan, LifetimeMap, MapRow, RunPicture};
use super::tally::{LifetimeClass, MapByte};
use super::task_index::TaskIndex;
use crate::exposure::ExposureMap;
use crate::spec::workload::{Output, name_at};
use crate::trace::TaskId;
use crate::units::Fit;

/// The processors' times, for a run that was simulated.
pub(super) fn picture(
    run: RecordedRun<'_>,
    figures: &DeratingFigures,
    flow: &ErrorFlow<'_>,
) -> Option<RunPicture> {
    let (RecordedRun { basis, view, tally, .. }, length) = (run, run.window().length);
    let sampled = view.recording.map.as_ref()?;
    let rows = tally.map_bytes.iter().map(|&MapByte { memory, offset, .. }| {
        let object = basis.zones.zones[basis.zones.at(memory, offset)].object;
        let name = object.map_or(name_at(&basis.platform.memories, memory), |_| flow.name(object));
        let address = basis.platform.memories[memory].layout().address_of(offset);
        MapRow { address, name: name.to_owned() }
    });
    let shape = (tally.map_bytes.len(), sampled.columns(length));
    let cells = Array2::from_shape_fn(shape, |(y, x)| cell(&tally.map_bytes[y], x, sampled));
    let turns = view.recording.summary.timing().into_iter().flat_map(|timing| {
        timing.turns.iter().filter_map(|&(task, processor, start, end)| {
            let (task, processor) = (timing.responses.get(task)?, timing.busy.get(processor)?);
            Some(JobSpan { task: task.0.clone(), processor: processor.0.clone(), start, end })
        })
    });
    let map =
        LifetimeMap { spacing: sampled.spacing, step: sampled.column, rows: rows.collect(), cells };
    Some(RunPicture { length, map, turns: turns.collect(), links: links(run, figures, flow) })
}

/// The share of a column's time that the run's own reads make live, and the class of the rest.
fn cell(byte: &MapByte, column: usize, sampled: &ExposureMap) -> (u8, LifetimeClass) {
    let place = (byte.memory, byte.offset);
    let found = sampled.strips.binary_search_by_key(&place, |it| (it.memory, it.offset));
    let live = found.ok().and_then(|index| sampled.strips[index].read.get(column).copied());
    let middle = sampled.column.as_ps() * column as u64 + sampled.column.as_ps() / 2;
    let writes_before = byte.writes.map(|all| all.iter().filter(|at| at.as_ps() <= middle).count());
    (live.unwrap_or(0), byte.unread[writes_before.unwrap_or(2)])
}

/// Each way in which an object passes from one task to another, or to the outside.
fn links(run: RecordedRun<'_>, figures: &DeratingFigures, flow: &ErrorFlow<'_>) -> Vec<DataLink> {
    let (workload, task_ids) = (flow.workload, flow.task_ids);
    let rates = figures.objects.iter().filter_map(|it| Some((&*it.name, it.corruption.as_ref()?)));
    let (rates, mut links) = (FxHashMap::from_iter(rates), Vec::new());
    for (index, task) in workload.tasks.values().enumerate() {
        let from = TaskIndex::declared(index);
        let corrupted = task.effects.values().flat_map(|effect| &effect.corrupt).map(|one| one.0);
        let results: IndexSet<usize> = task.results.iter().copied().chain(corrupted).collect();
        let has_run = run.view.jobs.get(&from).is_some_and(|&jobs| jobs > 0);
        for object in results.into_iter().filter(|_| has_run) {
            let name = workload.object_name(object);
            let outside =
                (workload.objects[object].output != Output::Never).then_some(TaskId::OUTSIDE);
            let readers = task_ids.members(run.evidence.usage[object].readers).chain(outside);
            links.extend(readers.filter(|&to| to != from).map(|to| DataLink {
                from: task_ids.name(from).to_owned(),
                to: task_ids.name(to).to_owned(),
                object: name.to_owned(),
                wrong: rates.get(name).map_or(Fit(0.0), |rate| rate.total()),
            }));
        }
    }
    links
}
