//! Looks for signs that a figure may be too low: objects that are never touched, runs that are too
//! short, traces that were read wrongly. Each sign becomes a warning, and changes no figure.
//! `stakes` then sizes it.

use indexmap::IndexSet;

use super::basis::RecordedRun;
use super::bound::Doubt;
use super::breakdown::Breakdown;
use super::flow::ErrorFlow;
use super::rates::ModeRates;
use super::task_index::IndexedRecording;
use crate::exposure::{HalfOccupancies, RecordingOrigin, RunSummary};
use crate::finding::{AnalysisFinding, Finding, NameList, PlatformFinding, RunFinding, any_names};
use crate::spec::workload::{Mode, Object, Output, PowerState};
use crate::spec::{Platform, Workload, fits_pattern};
use crate::trace::{IntakeSummary, TaskId};
use crate::units::{Fit, Ser};

/// The halves of a run disagree when they differ by this share of the larger.
const HALVES_SHARE: f64 = 0.25;
/// Data that may outlive a mode draws a warning from this share of the mode's estimate on. The
/// bound counts it in any case.
const CARRIED_SHARE: f64 = 1e-3;
/// Upsets in one word between two clearings, beyond which higher orders of pile-up matter.
const PILE_UP_LIMIT: f64 = 0.1;

/// The objects that `applies` picks, if there are any.
fn objects(flow: &ErrorFlow<'_>, applies: impl Fn(usize, &Object) -> bool) -> Option<NameList> {
    let objects = flow.workload.objects.iter().enumerate();
    any_names(objects.filter(|&(at, (_, object))| applies(at, object)).map(|(_, (name, _))| name))
}

/// The warnings about the study as a whole.
pub(super) fn of_study(
    breakdown: &Breakdown<'_>,
    views: &[IndexedRecording<'_>],
    mission: &ModeRates,
) -> impl Iterator<Item = Finding> + use<> {
    let Breakdown { platform, flow, .. } = *breakdown;
    let adds = Fit(mission.total().withheld[Doubt::Untouched]);
    let untouched = objects(flow, |object, _| flow.evidence.is_overlooked(object));
    let findings = [
        untouched.map(|objects| AnalysisFinding::UntouchedObjects { objects, adds }),
        silent_memories(breakdown, views).map(AnalysisFinding::SilentMemories),
        unused_entries(platform, flow).map(AnalysisFinding::UnusedEntries),
        unknown_cache_users(platform, flow).map(AnalysisFinding::UnknownCacheUsers),
        flow.workload
            .threads
            .clone()
            .filter(|it| !it.gaps.is_empty())
            .map(AnalysisFinding::RtosGaps),
    ];
    let pile_up = heavy_pile_up(platform, flow.workload).map(Finding::Platform);
    findings.into_iter().flatten().map(Finding::Analysis).chain(pile_up)
}

/// Pile-up is counted to its leading order, which needs it to be rare.
fn heavy_pile_up(platform: &Platform, workload: &Workload) -> Option<PlatformFinding> {
    let uptime = workload.uptime().0;
    let heavy = platform.memories.iter().enumerate().filter(|&(index, (_, memory))| {
        memory.regions_by_scheme().iter().any(|(one, _)| {
            let cells = one.code.as_ref().map_or(0, |code| code.data_bits() + code.check_bits());
            workload.modes.values().any(|mode| {
                let scrub = one.scheme.scrub.filter(|_| mode.power_of(index) == PowerState::On);
                let hours = scrub.map_or(uptime, |scrub| scrub.0.min(uptime));
                let ser = memory.worst_ser() * mode.rate_factor(platform, index);
                f64::from(cells) * ser.per_hour() * hours > PILE_UP_LIMIT
            })
        })
    });
    let memories = any_names(heavy.map(|(_, (name, _))| name))?;
    Some(PlatformFinding::HeavyPileUp { memories, upsets: PILE_UP_LIMIT })
}

/// An attached program has a louder warning for these, so it gets none here. Nor does a workload of
/// firmware alone, whose every access is seen, and whose linker has chosen the memories.
fn silent_memories(
    &Breakdown { platform, flow, .. }: &Breakdown<'_>,
    views: &[IndexedRecording<'_>],
) -> Option<NameList> {
    if flow.workload.modes.values().all(|mode| mode.source.is_firmware_alone()) {
        return None;
    }
    let is_attached = views.iter().any(|view| view.recording.summary.attached.is_some());
    let silent = platform.addressed().iter().enumerate().filter(|&(index, (_, memory))| {
        let is_idle = views.iter().all(|view| view.recording.runs(index).seek(0).is_none());
        is_idle && !is_attached && memory.rate.ser != Ser::ZERO
    });
    any_names(silent.map(|(_, (name, _))| name))
}

/// Probabilities for reads that never happen, which is how a misspelt task shows.
fn unused_entries(platform: &Platform, flow: &ErrorFlow<'_>) -> Option<NameList> {
    // `characterize` measures firmware's reads of immune memory too, which a recording leaves out.
    let is_unrecorded = |&(task, object): &(_, usize)| {
        let span = flow.workload.objects[object].span;
        flow.task_ids.effect(task, Some(object)).is_some_and(|entry| entry.is_measured)
            && platform.memories.values().any(|it| it.is_immune && it.span.covers(span))
    };
    let unused = flow.unused_entries().filter(|entry| !is_unrecorded(entry));
    let keys = unused.map(|(task, object)| flow.read_key(task, object));
    any_names(keys).filter(|_| flow.evidence.has_every_mode())
}

/// Names in the caches' `serves` and `bypassed_by` that nothing has. If one is misspelt, some
/// accesses take the wrong way.
fn unknown_cache_users(platform: &Platform, flow: &ErrorFlow<'_>) -> Option<NameList> {
    let parts = platform.processors.keys().chain(platform.cores.keys());
    let places = flow.workload.tasks.values().flat_map(|task| &task.on);
    let tasks = (0..flow.task_ids.len()).map(|task| flow.task_ids.name(TaskId(task as u32)));
    let known = parts.chain(platform.devices.keys()).chain(places).map(String::as_str).chain(tasks);
    let listed =
        platform.caches.values().flat_map(|it| it.serves.iter().flatten().chain(&it.bypassed_by));
    let unknown = listed.filter(|pattern| !known.clone().any(|name| fits_pattern(pattern, name)));
    any_names(IndexSet::<_>::from_iter(unknown)).filter(|_| flow.evidence.has_every_mode())
}

/// The warnings about one mode's run.
pub(super) fn of_run(
    breakdown: &Breakdown<'_>,
    RecordedRun { view, evidence, power, .. }: RecordedRun<'_>,
    rates: &ModeRates,
) -> Vec<Finding> {
    let (flow, summary) = (breakdown.flow, &view.recording.summary);
    let (mode, window, usage) = (&flow.workload.modes[view.mode], summary.window, &evidence.usage);
    let overwritten = objects(flow, |at, one| one.output == Output::AtEnd && usage[at].overwritten);
    let dead_ends = flow.dead_ends(usage);
    let mut findings = vec![
        // Start-up code clears each output, so firmware alone has a finer test of its own.
        overwritten
            .filter(|_| !mode.source.is_firmware_alone())
            .map(RunFinding::OutputsOverwritten),
        objects(flow, |at, _| dead_ends.binary_search(&at).is_ok()).map(RunFinding::DeadEnds),
        carried(breakdown, rates),
        power.warning(breakdown.platform, flow.workload, breakdown.zones),
    ];
    // A simulation wraps only once its accesses have been seen to repeat.
    // After a flaw, the shape of the run says nothing more.
    let is_flawed = summary.firmware.as_ref().is_some_and(|run| run.flaw.is_some());
    if !(is_flawed || window.wraps && window.simulated_period.is_some()) {
        let partial = objects(flow, |at, object| !mode.ends && usage[at].is_partial_state(object));
        let has_period = window.simulated_period.and(mode.period).is_some();
        findings.extend([
            partial.map(RunFinding::PartialCycle),
            (has_period && mode.duration.is_none()).then_some(RunFinding::NoCycle(window.length)),
            // A program that has run to its end need not be steady.
            halves(summary).filter(|_| !mode.ends),
        ]);
    }
    let mut all = Vec::from_iter(summary.firmware.iter().flat_map(super::firmware::warnings));
    all.extend(findings.into_iter().flatten().map(Finding::Run));
    if let RecordingOrigin::Trace(intake) = &summary.origin {
        all.extend(of_trace(summary, intake, mode).into_iter().flatten().map(Finding::Run));
    }
    all.into_iter().map(|finding| finding.in_mode(&summary.mode)).collect()
}

fn carried(all: &Breakdown<'_>, rates: &ModeRates) -> Option<RunFinding> {
    let zones = all.zones.zones.iter().zip(&rates.zones);
    let carried = zones.filter(|(_, sums)| sums.withheld[Doubt::Carried] > 0.0);
    let names = carried.map(|(zone, _)| all.flow.name(zone.object));
    let objects = any_names(names.collect::<indexmap::IndexSet<_>>())?;
    let sums = rates.total();
    let adds = sums.withheld[Doubt::Carried];
    (adds >= CARRIED_SHARE * sums.total().value)
        .then_some(RunFinding::Carried { objects, adds: Fit(adds) })
}

fn halves(summary: &RunSummary) -> Option<RunFinding> {
    let HalfOccupancies { first, second } = summary.halves;
    // A single frame, which works and then idles, is lopsided by design.
    let one_frame = match &summary.origin {
        RecordingOrigin::Trace(intake) if summary.window.wraps => {
            summary.accesses.total() < 64 || intake.last * 4 < summary.window.length * 3
        }
        _ => false,
    };
    let disagree = (first - second).abs() > HALVES_SHARE * first.max(second);
    (disagree && !one_frame).then_some(RunFinding::HalvesDisagree(summary.halves))
}

/// Signs that a trace or a waveform was read wrongly.
fn of_trace(run: &RunSummary, intake: &IntakeSummary, mode: &Mode) -> Vec<Option<RunFinding>> {
    use RunFinding::*;
    let (length, counts, farthest) = (run.window.length, run.accesses, intake.farthest_clamp);
    // Decoupled initiators are out of order by design, and the quantum has its own finding.
    let is_decoupled = run.attached.as_ref().is_some_and(|run| farthest <= run.quantum * 2);
    let clamped = Clamped { accesses: intake.clamped, farthest, length };
    let mut findings = vec![
        (counts.total() == 0).then_some(NoAccesses),
        (intake.clamped > 0 && !is_decoupled).then_some(clamped),
    ];
    if let Some(sampling) = &intake.sampling {
        let (edges, undumped) = (sampling.unknown_later, sampling.undumped);
        findings.extend([
            (edges > 0).then_some(UnknownSignals(edges)),
            // A signal of the wrong polarity often turns every access into one kind.
            (counts.reads.min(counts.writes) == 0).then_some(OneSided(counts)),
            (undumped * 100 > length).then_some(LateDump { undumped, length }),
        ]);
    }
    findings.push(match mode.period.or(mode.duration) {
        Some(_) => intake.clock().filter(|_| intake.clock_assumed).map(DefaultClock),
        None => intake.first.filter(|&at| at * 2 > length).map(|first| LateStart { first, length }),
    });
    findings
}
