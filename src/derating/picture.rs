//! What a report draws for a run: its map, its schedule, and the flow of wrong data.

use super::flow::ErrorFlow;
use super::readers::{IndexedRecording, TaskIndex};
use super::result::{DataLink, DeratingFigures, JobSpan, LifetimeMap, MapRow, RunPicture};
use super::tally::{LifetimeClass, LifetimeTally, MapByte};
use super::zones::Zone;
use crate::exposure::{ExposureMap, Recording, RecordingOrigin};
use crate::spec::Platform;
use crate::spec::workload::{Output, name_at};
use crate::trace::TaskId;
use crate::units::{Address, Fit};

/// The bytes that a run's map shows, as memory and offset, ascending: those of its atlas, and the
/// first of each object that it leaves untouched.
pub(super) fn probes(recording: &Recording, zones: &[Zone]) -> Vec<(usize, u64)> {
    let Some(atlas) = &recording.atlas else { return Vec::new() };
    let mut probes: Vec<_> =
        atlas.strips.iter().map(|strip| (strip.memory, strip.offset)).collect();
    for zones in zones.chunk_by(|one, next| one.memory == next.memory) {
        let mut runs = recording.runs(zones[0].memory);
        for zone in zones.iter().filter(|zone| zone.object.is_some()) {
            if runs.seek(zone.start).is_none_or(|run| run.offset >= zone.end) {
                // As many as it would have if it were touched, within reason.
                let offsets = (zone.start..zone.end).step_by(atlas.spacing.max(1) as usize);
                let room = MAX_ROWS.saturating_sub(probes.len()).min(MAX_ROWS / 16);
                probes.extend(offsets.take(room).map(|offset| (zone.memory, offset)));
            }
        }
    }
    probes.sort_unstable();
    probes.dedup();
    probes
}

const MAX_ROWS: usize = 2048;

pub(super) fn picture(
    view: &IndexedRecording<'_>,
    (tally, zones): (&LifetimeTally, &[Zone]),
    figures: &DeratingFigures,
    platform: &Platform,
    flow: &ErrorFlow<'_>,
) -> Option<RunPicture> {
    let (atlas, summary) = (view.recording.atlas.as_ref()?, &view.recording.summary);
    let rows = tally.probes.iter().map(|probe| {
        let zone = &zones
            [zones.partition_point(|zone| (zone.memory, zone.end) <= (probe.memory, probe.offset))];
        let memory = name_at(&platform.memories, probe.memory);
        MapRow {
            address: Address(platform.memories[probe.memory].span.base().0 + probe.offset),
            name: zone.object.map_or(memory, |object| flow.workload.object_name(object)).to_owned(),
            columns: columns(probe, atlas, view.recording),
        }
    });
    let turns = match &summary.origin {
        RecordingOrigin::Simulation { timing, .. } => (timing.turns.iter())
            .filter_map(|&(task, processor, start, end)| {
                let (task, processor) =
                    (&timing.responses.get(task)?.0, &timing.busy.get(processor)?.0);
                Some(JobSpan { task: task.clone(), processor: processor.clone(), start, end })
            })
            .collect(),
        RecordingOrigin::Trace(_) => Vec::new(),
    };
    let map = LifetimeMap { spacing: atlas.spacing, rows: rows.collect() };
    Some(RunPicture {
        length: summary.window.length,
        map,
        turns,
        links: links(view, tally, figures, flow),
    })
}

/// By column, the share that the run's own reads make live, and the state of the rest.
fn columns(
    probe: &MapByte,
    atlas: &ExposureMap,
    recording: &Recording,
) -> Vec<(u8, LifetimeClass)> {
    let found = atlas
        .strips
        .binary_search_by_key(&(probe.memory, probe.offset), |strip| (strip.memory, strip.offset));
    let read = found.map_or(&[][..], |index| &atlas.strips[index].read);
    let columns = (0..atlas.columns(recording.summary.window.length)).map(|column| {
        let middle = atlas.column.as_ps() * column as u64 + atlas.column.as_ps() / 2;
        let phase = probe
            .writes
            .map_or(2, |writes| writes.iter().filter(|write| write.as_ps() <= middle).count());
        (read.get(column).copied().unwrap_or(0), probe.unread[phase])
    });
    columns.collect()
}

/// Each way in which an object passes from one task to another, or to the outside.
fn links(
    view: &IndexedRecording<'_>,
    tally: &LifetimeTally,
    figures: &DeratingFigures,
    flow: &ErrorFlow<'_>,
) -> Vec<DataLink> {
    let (workload, cast) = (flow.workload, flow.cast);
    let mut rates = vec![Fit(0.0); workload.objects.len()];
    for row in &figures.objects {
        if let Some((object, wrong)) =
            workload.objects.get_index_of(&row.name).zip(row.corruption.as_ref())
        {
            rates[object] = Fit(wrong.struck.0 + wrong.inherited.0);
        }
    }
    let mut links = Vec::new();
    for (index, task) in workload.tasks.values().enumerate() {
        let from = TaskIndex::declared(index);
        let corrupted = task
            .effects
            .values()
            .flat_map(|effect| effect.corrupt.iter().map(|&(object, _)| object));
        let results: indexmap::IndexSet<usize> =
            task.results.iter().copied().chain(corrupted).collect();
        for object in
            results.into_iter().filter(|_| view.jobs.get(&from).is_some_and(|&jobs| jobs > 0))
        {
            let outside =
                (workload.objects[object].output != Output::Never).then_some(TaskId::OUTSIDE);
            let readers =
                cast.tasks(tally.usage[object].readers).chain(outside).filter(|&to| to != from);
            links.extend(readers.map(|to| DataLink {
                from: cast.name(from).to_owned(),
                to: cast.name(to).to_owned(),
                object: workload.object_name(object).to_owned(),
                wrong: rates[object],
            }));
        }
    }
    links
}
