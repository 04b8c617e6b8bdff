//! Signs that a figure may be too low.

use super::flow::ErrorFlow;
use super::readers::{IndexedRecording, TaskIndex};
use super::tally::LifetimeTally;
use super::zones::Zone;
use crate::error::list;
use crate::exposure::{HalfOccupancies, RecordingOrigin};
use crate::finding::Finding;
use crate::spec::Platform;
use crate::spec::workload::{Mode, Object, Output};
use crate::trace::{AccessCounts, IntakeSummary};
use crate::units::{Address, Hours, Ser, significant};

/// Halves disagree when they differ by this share of the larger.
const HALVES_SHARE: f64 = 0.25;
/// Upsets in one word between two clearings, beyond which higher orders of pile-up matter.
const CROWDED: f64 = 0.1;

/// The names, if there are any.
fn listed<T: std::fmt::Display>(names: impl IntoIterator<Item = T>) -> Option<String> {
    Some(list(names)).filter(|names| !names.is_empty())
}

/// The objects that `applies` picks, if there are any.
fn objects(flow: &ErrorFlow<'_>, applies: impl Fn(usize, &Object) -> bool) -> Option<String> {
    let objects = flow.workload.objects.iter().enumerate();
    listed(
        objects.filter(|&(index, (_, object))| applies(index, object)).map(|(_, (name, _))| name),
    )
}

/// What is wrong with the study as a whole.
pub(super) fn of_study(
    platform: &Platform,
    flow: &ErrorFlow<'_>,
    views: &[IndexedRecording<'_>],
) -> Vec<Finding> {
    let crowded = crowded(platform, flow.workload.uptime());
    let findings = [untouched(flow), silent(platform, views), unused_entries(flow), crowded];
    findings.into_iter().flatten().collect()
}

/// Pile-up is counted to its leading order, which needs it to be rare.
fn crowded(platform: &Platform, uptime: Hours) -> Option<Finding> {
    let crowded = platform.memories.iter().filter(|(_, memory)| {
        let per_hour = memory.worst_ser().per_hour();
        memory.regions_by_scheme().iter().any(|(protection, _)| {
            let cells =
                protection.code.as_ref().map_or(0, |code| code.data_bits() + code.check_bits());
            let hours = protection.scheme.scrub.map_or(uptime.0, |scrub| scrub.0.min(uptime.0));
            f64::from(cells) * per_hour * hours > CROWDED
        })
    });
    let names = listed(crowded.map(|(name, _)| name))?;
    let message = format!(
        "a word of {names} that is never rewritten collects more than {CROWDED} upsets, so its \
         pile-up is only roughly right; check `uptime`, or add a `scrub`"
    );
    Some(Finding::new("pile_up", message))
}

fn untouched(flow: &ErrorFlow<'_>) -> Option<Finding> {
    let names =
        objects(flow, |index, object| flow.is_untouched(index) && object.output == Output::Never)?;
    let message = format!(
        "no mode touches {names}, which the bound counts as failing; check the addresses, \
         or run for longer"
    );
    Some(Finding::new("untouched_object", message))
}

fn silent(platform: &Platform, views: &[IndexedRecording<'_>]) -> Option<Finding> {
    let silent = platform.memories.iter().enumerate().filter(|&(index, (_, memory))| {
        let idle = views.iter().all(|view| view.recording.runs(index).seek(0).is_none());
        // For an attached program, a louder warning says so.
        let attached = views.iter().any(|view| view.recording.summary.attached.is_some());
        idle && !attached && memory.rate.ser != Ser::ZERO
    });
    let names = listed(silent.map(|(_, (name, _))| name))?;
    let message =
        format!("no mode touches the memory {names}, so it counts as unused; is that true?");
    Some(Finding::new("silent_memory", message))
}

/// Probabilities for reads that never happen, which is how a misspelt task shows.
fn unused_entries(flow: &ErrorFlow<'_>) -> Option<Finding> {
    let workload = flow.workload;
    let pairs = workload
        .tasks
        .values()
        .enumerate()
        .flat_map(|(task, spec)| spec.effects.keys().map(move |&object| (task, object)));
    let unused = pairs.filter(|&(task, object)| {
        let mut readers =
            flow.usage.iter().map(|(_, usage)| flow.cast.sets.tasks(usage[object].readers));
        !readers.any(|readers| readers.binary_search(&TaskIndex::declared(task)).is_ok())
    });
    let names = list(unused.map(|(task, object)| {
        format!("{}.reads.{}", workload.task_name(task), workload.object_name(object))
    }));
    (!names.is_empty() && flow.usage.len() == workload.modes.len()).then(|| Finding::Text {
        kind: "unused_entry",
        message: format!("no mode makes the reads that {names} describe; check the names"),
    })
}

/// What is wrong with one run.
pub(super) fn of_run(
    view: &IndexedRecording<'_>,
    tally: &LifetimeTally,
    zones: &[Zone],
    flow: &ErrorFlow<'_>,
) -> Vec<Finding> {
    let (summary, mode) = (&view.recording.summary, &flow.workload.modes[view.mode]);
    let mut findings =
        vec![overwritten(tally, flow), dead_ends(tally, flow), carried(tally, zones, flow)];
    // A simulation wraps only once its accesses have been seen to repeat.
    if !(summary.window.wraps && summary.window.simulated_period.is_some()) {
        findings.extend([
            partial(tally, flow).filter(|_| !mode.ends),
            no_cycle(view, mode),
            halves(view).filter(|_| !(mode.ends && summary.firmware.is_some())),
        ]);
    }
    findings.extend(summary.firmware.iter().flat_map(super::firmware::warnings).map(Some));
    if let RecordingOrigin::Trace(intake) = &summary.origin {
        findings.extend([outside(intake), idle(view), clamped(view, intake)]);
        findings.extend([unknown_edges(intake), one_sided(view, intake), late_dump(view, intake)]);
        let has_length = mode.period.or(mode.duration).is_some();
        findings.push(if has_length { assumed_clock(intake) } else { late_start(view, intake) });
    }
    let findings = findings.into_iter().flatten();
    findings
        .map(|one| Finding::new(one.kind(), format!("mode `{}`: {}", summary.mode, one.message())))
        .collect()
}

fn overwritten(tally: &LifetimeTally, flow: &ErrorFlow<'_>) -> Option<Finding> {
    let names = objects(flow, |index, object| {
        object.output == Output::AtEnd && tally.usage[index].overwritten
    })?;
    let message = format!(
        "the output {names} is overwritten with no read between; if every value leaves, \
         write output = \"each-write\""
    );
    Some(Finding::new("output_overwritten", message))
}

fn dead_ends(tally: &LifetimeTally, flow: &ErrorFlow<'_>) -> Option<Finding> {
    let dead_ends = flow.dead_ends(&tally.usage);
    let names = objects(flow, |index, _| dead_ends.binary_search(&index).is_ok())?;
    let message = format!(
        "wrong data in {names} reaches neither an output nor a failure, and counts as harmless; \
         is an `output = true` missing?"
    );
    Some(Finding::new("dead_end", message))
}

fn partial(tally: &LifetimeTally, flow: &ErrorFlow<'_>) -> Option<Finding> {
    let names = objects(flow, |index, object| tally.usage[index].is_partial(object))?;
    let message = format!(
        "the run touches only part of {names}; if that part moves on, as in a delay line, \
         the figure is far too low, so record whole cycles"
    );
    Some(Finding::new("partial_cycle", message))
}

fn no_cycle(view: &IndexedRecording<'_>, mode: &Mode) -> Option<Finding> {
    let window = view.recording.summary.window;
    window.simulated_period.and(mode.period).filter(|_| mode.duration.is_none())?;
    let message = format!(
        "its accesses do not repeat within an affordable run, so {} was recorded as happening \
         once; a `duration` sets that length",
        window.length
    );
    Some(Finding::new("no_cycle", message))
}

fn carried(tally: &LifetimeTally, zones: &[Zone], flow: &ErrorFlow<'_>) -> Option<Finding> {
    let carried = tally.stretches.iter().flatten().filter(|stretch| stretch.carried > 0);
    let zones = carried.map(|stretch| &zones[stretch.zone]).filter(|zone| zone.ser != Ser::ZERO);
    let names = zones
        .map(|zone| zone.object.map_or("(no object)", |object| flow.workload.object_name(object)));
    let names = listed(names.collect::<indexmap::IndexSet<_>>())?;
    let message = format!(
        "another mode may read what this one leaves in {names}, which the bound counts as \
         failing; declare such objects `retained` or `reloaded`"
    );
    Some(Finding::new("carried", message))
}

fn halves(view: &IndexedRecording<'_>) -> Option<Finding> {
    let summary = &view.recording.summary;
    let HalfOccupancies { first, second } = summary.halves;
    // A single frame, which works and then idles, is lopsided by design.
    let one_frame = match &summary.origin {
        RecordingOrigin::Trace(intake) if summary.window.wraps => {
            summary.accesses.total() < 64 || intake.last * 4 < summary.window.length * 3
        }
        _ => false,
    };
    let message = format!(
        "the run's halves disagree: on average {} bytes are live in the first and {} in the \
         second; if it should be steady, add a `warmup` or run for longer",
        significant(first),
        significant(second)
    );
    let disagree = (first - second).abs() > HALVES_SHARE * first.max(second);
    (disagree && !one_frame).then(|| Finding::new("halves_disagree", message))
}

fn outside(intake: &IntakeSummary) -> Option<Finding> {
    let (first, total) = (Address(intake.first_outside?), intake.outside.total());
    let AccessCounts { reads, writes, fetches } = intake.outside;
    let message = format!(
        "{total} accesses lie outside every memory and are left out ({reads} reads, \
         {writes} writes, {fetches} fetches; the first at {first})"
    );
    Some(Finding::new("outside", message))
}

fn unknown_edges(intake: &IntakeSummary) -> Option<Finding> {
    let edges = intake.sampling.as_ref().map(|it| it.unknown_later).filter(|&edges| edges > 0)?;
    let message = format!("{edges} clock edges had X or Z on a port, and count as no access");
    Some(Finding::new("unknown_signals", message))
}

fn late_dump(view: &IndexedRecording<'_>, intake: &IntakeSummary) -> Option<Finding> {
    let (undumped, length) =
        (intake.sampling.as_ref()?.undumped, view.recording.summary.window.length);
    let message = format!(
        "the first {undumped} of {length} were not dumped, and count as idle; \
         leave them out with --warmup"
    );
    (undumped * 100 > length).then(|| Finding::new("late_dump", message))
}

/// A signal of the wrong polarity often turns every access into one kind.
fn one_sided(view: &IndexedRecording<'_>, intake: &IntakeSummary) -> Option<Finding> {
    let AccessCounts { reads, writes, .. } = view.recording.summary.accesses;
    let message = format!(
        "the waveform shows {reads} reads and {writes} writes; check which signals are active low"
    );
    (intake.sampling.is_some() && reads.min(writes) == 0)
        .then(|| Finding::new("one_sided", message))
}

fn idle(view: &IndexedRecording<'_>) -> Option<Finding> {
    let idle = view.recording.summary.accesses.total() == 0;
    idle.then(|| Finding::new("no_accesses", "its trace touches no memory"))
}

fn clamped(view: &IndexedRecording<'_>, intake: &IntakeSummary) -> Option<Finding> {
    let message = format!(
        "{} accesses were out of order or late, and were moved by up to {} in a run of {}",
        intake.clamped, intake.farthest_clamp, view.recording.summary.window.length
    );
    // Decoupled initiators are out of order by design, and the quantum has its own finding.
    let quantum = view.recording.summary.attached.as_ref().map(|run| run.quantum);
    let expected = quantum.is_some_and(|quantum| intake.farthest_clamp <= quantum * 2);
    (intake.clamped > 0 && !expected).then(|| Finding::new("clamped", message))
}

fn late_start(view: &IndexedRecording<'_>, intake: &IntakeSummary) -> Option<Finding> {
    let length = view.recording.summary.window.length;
    let first = intake.first.filter(|&first| first * 2 > length)?;
    let message = format!(
        "the run counts from time 0, but its first access comes at {first} of {length}; \
         leave that out with --warmup"
    );
    Some(Finding::new("late_start", message))
}

fn assumed_clock(intake: &IntakeSummary) -> Option<Finding> {
    let clock = intake.clock().filter(|_| intake.clock_assumed)?;
    let message = format!(
        "the trace counts cycles, and every figure rests on an assumed clock of {clock}; \
         give the mode a `clock`"
    );
    Some(Finding::new("clock", message))
}
