//! Lists what the figures of an analysis rest on: stated rates, defaults, and how each run was
//! read. Every result carries this list, so that a reviewer can check its inputs.

use indexmap::IndexMap;

use super::breakdown::Breakdown;
use super::flow::ErrorFlow;
use super::power;
use super::result::{MissionResult, PropagationSummary};
use super::task_index::IndexedRecording;
use crate::exposure::RecordingOrigin;
use crate::finding::{AnalysisFinding, Finding, PlatformFinding, RunFinding};
use crate::spec::platform::{Memory, Protection};
use crate::spec::workload::{Behaviour, Mode};
use crate::spec::{Platform, Workload, name_at};
use crate::trace::Window;
use crate::units::{Duration, Ser};

pub(super) fn list(
    &Breakdown { platform, flow, .. }: &Breakdown<'_>,
    views: &[&IndexedRecording<'_>],
    mission: &MissionResult,
    propagation: &PropagationSummary,
) -> Vec<Finding> {
    let workload = flow.workload;
    let mut findings = platform_assumptions(platform, workload);
    findings.extend(models(platform, workload).map(Finding::Platform));
    if !platform.outside.is_empty() {
        findings.push(Finding::Platform(PlatformFinding::Outside(platform.outside.clone())));
    }
    findings.extend(default_failure(platform, flow, mission).map(Finding::Analysis));
    findings.extend(platform.assumed.then_some(Finding::Platform(PlatformFinding::AssumedMemory)));
    let of_runs = views.iter().flat_map(|view| of_run(view, &workload.modes[view.mode]));
    let powers = views.iter().filter_map(|view| power::assumption(platform, workload, view.mode));
    findings.extend(of_runs.chain(powers).map(Finding::Run));
    if workload.mission_time.is_none() {
        findings.push(Finding::Analysis(AnalysisFinding::DefaultMissionTime(mission.time_hours)));
    }
    let PropagationSummary { sampled, exact, work_limit, seed } = *propagation;
    let (all, adds) = (sampled + exact, mission.figures.bound_widened_by.sampling);
    let sampling = AnalysisFinding::Sampled { sampled, all, work_limit, seed, adds };
    findings.extend((sampled > 0).then_some(Finding::Analysis(sampling)));
    findings
}

/// The assumptions about soft-error rates, strikes and protection.
pub(crate) fn platform_assumptions(platform: &Platform, workload: &Workload) -> Vec<Finding> {
    let mut findings = rates(platform);
    findings.push(upsets(platform));
    if platform.environment.flux.0 != 1.0 {
        let alpha = platform.memories.iter().map(|(name, of)| (name.clone(), of.rate.alpha_share));
        let alpha = alpha.filter(|(_, share)| share.get() > 0.0).collect();
        findings.push(PlatformFinding::Flux { environment: platform.environment, alpha });
    }
    findings.extend(platform.caches.iter().map(|(name, cache)| PlatformFinding::Cache {
        name: name.clone(),
        cache: Box::new(cache.clone()),
        next: cache.next.map(|next| name_at(&platform.caches, next).to_owned()),
    }));
    findings.extend((!platform.caches.is_empty()).then_some(PlatformFinding::CacheRules));
    let bands = platform.map.windows().iter().filter(|window| window.is_bit_band);
    let banded =
        Vec::from_iter(bands.map(|window| platform.declared_name(window.memory).to_owned()));
    findings.extend(
        (!banded.is_empty()).then(|| PlatformFinding::BitBand(banded.into_iter().collect())),
    );
    findings.extend(platform.lockstep.iter().map(|(name, pair)| PlatformFinding::Lockstep {
        name: name.clone(),
        memories:
            pair.memories.iter().map(|&it| name_at(&platform.memories, it).to_owned()).collect(),
        source: pair.source.clone(),
    }));
    findings.extend(schemes(platform));
    if platform.memories.values().any(has_code) {
        let (hours, is_stated) = (workload.uptime(), workload.uptime.is_some());
        findings.push(PlatformFinding::Uptime { hours, is_stated });
    }
    findings.into_iter().map(Finding::Platform).collect()
}

fn default_failure(
    platform: &Platform,
    flow: &ErrorFlow<'_>,
    mission: &MissionResult,
) -> Option<AnalysisFinding> {
    let outcome = &mission.figures.whole.outcome;
    let fit = Some(outcome.assumed_fit).filter(|fit| fit.0 > 0.0)?;
    let reads = flow.undescribed_reads().map(|(task, object)| flow.read_key(task, object));
    let (failure, total) = (outcome.fit.failure, outcome.fit.total());
    let has_tags = platform.caches.values().any(|it| !platform.memories[it.tags].is_immune);
    Some(AnalysisFinding::DefaultFailure { fit, failure, total, reads: reads.collect(), has_tags })
}

fn of_run(view: &IndexedRecording<'_>, mode: &Mode) -> Vec<RunFinding> {
    let (summary, mut findings) = (&view.recording.summary, Vec::new());
    let Window { length, wraps, warmup, simulated_period, .. } = summary.window;
    let name = || summary.mode.clone();
    if !wraps && warmup > Duration::ZERO {
        findings.push(RunFinding::Warmup { mode: name(), warmup });
    }
    let RecordingOrigin::Trace(intake) = &summary.origin else { return findings };
    if mode.period.or(mode.duration).or(simulated_period).is_none() && !wraps {
        findings.push(RunFinding::TraceLength { mode: name(), length });
    }
    if let Some(clock) = intake.clock() {
        let is_assumed = intake.clock_assumed;
        findings.push(RunFinding::TraceClock { mode: name(), clock, is_assumed });
    }
    if let Some(sampling) = &intake.sampling {
        let (ports, edges) = (sampling.ports.iter().cloned(), sampling.unknown_at_start);
        findings.extend(ports.map(|port| RunFinding::SampledPort { mode: name(), port }));
        findings.extend((edges > 0).then(|| RunFinding::UnknownAtStart { mode: name(), edges }));
    }
    findings
}

/// One finding for each source of soft-error rates.
fn rates(platform: &Platform) -> Vec<PlatformFinding> {
    let mut by_source: IndexMap<Option<String>, Vec<_>> = IndexMap::new();
    for (name, memory) in &platform.memories {
        let rated = memory.ranges.iter().filter_map(|(own, of)| Some((own, of.rate.as_ref()?)));
        let ranges = rated.map(|(own, rate)| (format!("{name}.{own}"), rate));
        for (name, rate) in [(name.clone(), &memory.rate)].into_iter().chain(ranges) {
            let name = (!platform.assumed).then_some(name);
            by_source.entry(rate.source.clone()).or_default().push((rate.stated, name));
        }
    }
    by_source.into_iter().map(|(source, rates)| PlatformFinding::Rates { source, rates }).collect()
}

fn protections(memory: &Memory) -> impl Iterator<Item = &Protection> {
    memory.regions_by_scheme().into_iter().map(|(one, _)| one).filter(|one| !one.is_none())
}

fn has_code(memory: &Memory) -> bool {
    protections(memory).any(|protection| protection.code.is_some())
}

/// Whether some memory has a code but states no multi-cell strikes, so that the code is judged by
/// single flips alone.
pub(super) fn flatters_codes(platform: &Platform) -> bool {
    platform.memories.values().any(|memory| memory.strikes.shares.is_empty() && has_code(memory))
}

fn upsets(platform: &Platform) -> PlatformFinding {
    let (others, stated): (Vec<_>, Vec<_>) =
        platform.memories.iter().partition(|(_, memory)| memory.strikes.shares.is_empty());
    PlatformFinding::Upsets {
        others_single: others.iter().any(|(_, one)| stated.is_empty() || one.rate.ser != Ser::ZERO),
        stated: stated.into_iter().map(|(name, one)| (name.clone(), one.strikes.clone())).collect(),
        unprotected: platform.memories.values().flat_map(protections).next().is_none(),
        flatters_codes: flatters_codes(platform),
    }
}

/// One finding for each scheme in use, at each size of word.
fn schemes(platform: &Platform) -> impl Iterator<Item = PlatformFinding> {
    let mut uses = IndexMap::new();
    for (name, memory) in &platform.memories {
        for one in protections(memory) {
            let key = (&one.scheme.name, one.code.as_ref().map(|code| code.data_bits()));
            uses.entry(key).or_insert_with(|| (one.clone(), Vec::new())).1.push(name.clone());
        }
    }
    uses.into_values()
        .map(|(protection, memories)| PlatformFinding::Protected { memories, protection })
}

/// One finding for each task and device that is a C++ model.
fn models(platform: &Platform, workload: &Workload) -> impl Iterator<Item = PlatformFinding> {
    let tasks = workload.tasks.iter().filter_map(|(name, task)| {
        let Some(Behaviour::Model(model)) = task.behaviour.clone() else { return None };
        let jobs = model.needs.cycles.clone();
        Some(PlatformFinding::TaskModel { task: name.clone(), model, jobs })
    });
    tasks.chain(platform.devices.iter().map(|(name, device)| {
        let (model, period) = (device.model.clone(), device.period);
        PlatformFinding::DeviceModel { device: name.clone(), model, period }
    }))
}
