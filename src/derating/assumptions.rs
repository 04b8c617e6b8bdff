//! What every figure rests on.

use indexmap::IndexMap;

use super::flow::ErrorFlow;
use super::readers::IndexedRecording;
use super::result::{MissionResult, PropagationSummary};
use crate::bridge::ip::{ModelRequest, ModelSpec};
use crate::code::TRIALS;
use crate::error;
use crate::exposure::RecordingOrigin;
use crate::finding::Finding;
use crate::spec::platform::{Mechanism, Memory, Protection};
use crate::spec::workload::{Behaviour, Mode};
use crate::spec::{Platform, Workload};
use crate::trace::Window;
use crate::units::{Duration, Ser, significant};

pub(super) fn list(
    platform: &Platform,
    flow: &ErrorFlow<'_>,
    views: &[&IndexedRecording<'_>],
    mission: &MissionResult,
    propagation: &PropagationSummary,
) -> Vec<Finding> {
    let mut findings = platform_assumptions(platform, flow.workload);
    findings.extend(models(platform, flow.workload));
    findings.extend(outside(platform));
    findings.extend(missing_entries(flow, mission));
    if platform.assumed {
        let message = "The memory is just the bytes that are touched or declared.";
        findings.push(Finding::new("memory", message));
    }
    findings.extend(views.iter().flat_map(|view| of_run(view, &flow.workload.modes[view.mode])));
    if flow.workload.mission_time.is_none() {
        let hours = mission.time_hours.0;
        let message = format!("The mission lasts {hours} h (assumed; set --mission-time).");
        findings.push(Finding::new("mission_time", message));
    }
    let PropagationSummary { sampled, exact, work_limit, seed } = *propagation;
    if sampled > 0 {
        let message = format!(
            "{sampled} of {} kinds of upset were past the work limit of {work_limit} steps, and \
             were sampled with seed {seed}; intervals are 95 %.",
            sampled + exact
        );
        findings.push(Finding::new("sampling", message));
    }
    findings
}

/// Those on rates, strikes and protection.
pub(crate) fn platform_assumptions(platform: &Platform, workload: &Workload) -> Vec<Finding> {
    let mut findings = rates(platform);
    findings.push(upsets(platform));
    findings.extend(environment(platform));
    findings.extend(schemes(platform));
    findings.extend(pile_up(platform, workload));
    findings
}

fn missing_entries(flow: &ErrorFlow<'_>, mission: &MissionResult) -> Option<Finding> {
    let outcome = &mission.figures.whole.outcome;
    let fit = Some(outcome.assumed_fit).filter(|fit| fit.0 > 0.0)?;
    let share = significant(100.0 * fit.0 / outcome.fit.total().0);
    let reads = error::list(flow.undescribed_reads().map(|(task, object)| {
        format!("{}.reads.{}", flow.cast.name(task), flow.workload.object_name(object))
    }));
    let reads = if reads.is_empty() { reads } else { format!(" or reads with no entry: {reads}") };
    let message =
        format!("{fit} ({share} % of the result) rests on fail = 1 for data in no object{reads}.");
    Some(Finding::new("fail", message))
}

fn of_run(view: &IndexedRecording<'_>, mode: &Mode) -> Vec<Finding> {
    let (summary, mut findings) = (&view.recording.summary, Vec::new());
    let (name, Window { length, wraps, warmup, simulated_period }) =
        (&summary.mode, summary.window);
    if !wraps && warmup > Duration::ZERO {
        let message =
            format!("Mode `{name}` leaves out {warmup}; bytes touched only then count as unused.");
        findings.push(Finding::new("warmup", message));
    }
    let RecordingOrigin::Trace(intake) = &summary.origin else { return findings };
    if mode.period.or(mode.duration).or(simulated_period).is_none() && !wraps {
        let message = format!("Mode `{name}` happens once, and ends after {length}.");
        findings.push(Finding::new("length", message));
    }
    if let Some(clock) = intake.clock() {
        let source = if intake.clock_assumed { " (assumed; set --clock)" } else { "" };
        let message = format!("Mode `{name}` counts cycles of a {clock} clock{source}.");
        findings.push(Finding::new("clock", message));
    }
    if let Some(sampling) = &intake.sampling {
        let port = |port| Finding::new("signals", format!("Mode `{name}` samples {port}."));
        findings.extend(sampling.ports.iter().map(port));
        let edges = sampling.unknown_at_start;
        let message = format!(
            "In mode `{name}`, {edges} edges with X or Z before a port's first access are idle."
        );
        findings.extend((edges > 0).then(|| Finding::new("signals", message)));
    }
    findings
}

/// One finding for each source of soft-error rates.
fn rates(platform: &Platform) -> Vec<Finding> {
    let mut by_source: IndexMap<Option<&str>, IndexMap<String, Vec<String>>> = IndexMap::new();
    for (name, memory) in &platform.memories {
        let ranges = memory
            .ranges
            .iter()
            .filter_map(|(range, spec)| Some((format!("{name}.{range}"), spec.rate.as_ref()?)));
        for (name, rate) in [(name.clone(), &memory.rate)].into_iter().chain(ranges) {
            let by_rate = by_source.entry(rate.source.as_deref()).or_default();
            by_rate.entry(rate.stated.to_string()).or_default().push(name);
        }
    }
    let findings = by_source.into_iter().map(|(source, rates)| {
        let rates = rates.into_iter().map(|(ser, names)| match platform.assumed {
            true => ser,
            false => format!("{ser} in {}", names.join(", ")),
        });
        let (rates, source) =
            (rates.collect::<Vec<_>>().join("; "), source.unwrap_or("no source given"));
        Finding::new("ser", format!("SER ({source}): {rates}."))
    });
    findings.collect()
}

fn protections(memory: &Memory) -> impl Iterator<Item = &Protection> {
    memory.regions_by_scheme().into_iter().map(|(one, _)| one).filter(|one| !one.is_none())
}

fn has_code(memory: &Memory) -> bool {
    protections(memory).any(|protection| protection.code.is_some())
}

/// Whether a code is judged by single flips, for want of other figures.
pub(super) fn flatters_codes(platform: &Platform) -> bool {
    platform.memories.values().any(|memory| memory.strikes.shares.is_empty() && has_code(memory))
}

fn upsets(platform: &Platform) -> Finding {
    let mut kinds: IndexMap<String, Vec<&str>> = IndexMap::new();
    for (name, memory) in platform.memories.iter().filter(|(_, one)| !one.strikes.shares.is_empty())
    {
        let shares = memory
            .strikes
            .sizes()
            .map(|(cells, share)| format!("{} % flip {cells}", significant(100.0 * share)));
        let (shares, words) = (shares.collect::<Vec<_>>().join(", "), memory.strikes.interleave);
        kinds.entry(format!("{shares} cells, at an interleave of {words}")).or_default().push(name);
    }
    let mut message = "A megabit is 2^20 bits".to_owned();
    for (kind, names) in &kinds {
        message += &format!("; of the strikes on {}, {kind}", error::list(names));
    }
    let mut unsaid = platform.memories.values().filter(|memory| memory.strikes.shares.is_empty());
    if unsaid.any(|memory| kinds.is_empty() || memory.rate.ser != Ser::ZERO) {
        let place = if kinds.is_empty() { "" } else { "elsewhere " };
        message += &format!("; {place}each upset flips one bit");
    }
    message += match platform.memories.values().any(|memory| protections(memory).count() > 0) {
        false => ", and nothing corrects it.",
        true if flatters_codes(platform) => ", which flatters SEC-DED (set `strikes`).",
        true => ".",
    };
    Finding::new("upsets", message)
}

fn environment(platform: &Platform) -> Option<Finding> {
    let flux = Some(platform.environment.flux.0).filter(|&flux| flux != 1.0)?;
    let place = platform.environment.altitude.map_or(String::new(), |altitude| {
        format!(", for {} m above sea level", significant(altitude.0))
    });
    let alpha = platform.memories.iter().filter(|(_, memory)| memory.rate.alpha_share.get() > 0.0);
    let alpha = error::list(alpha.map(|(name, memory)| {
        format!("{} % in {name}", significant(100.0 * memory.rate.alpha_share.get()))
    }));
    let alpha = match alpha.is_empty() {
        true => "all of each SER is taken to come from neutrons (set `alpha_share`)".to_owned(),
        false => format!("the part from alpha particles stays ({alpha})"),
    };
    let message = format!("The neutron flux is scaled by {}{place}; {alpha}.", significant(flux));
    Some(Finding::new("environment", message))
}

/// One finding for each scheme in use, at each size of word.
fn schemes(platform: &Platform) -> Vec<Finding> {
    let mut uses: IndexMap<String, Vec<&str>> = IndexMap::new();
    for (name, memory) in &platform.memories {
        protections(memory).for_each(|one| uses.entry(describe(one)).or_default().push(name));
    }
    let finding = |(scheme, names): (String, Vec<&str>)| {
        Finding::new("protection", format!("In {}: {scheme}.", error::list(names)))
    };
    uses.into_iter().map(finding).collect()
}

fn describe(protection: &Protection) -> String {
    let scheme = &protection.scheme;
    let mut traits = Vec::new();
    if let Some(code) = &protection.code {
        traits.push(format!("{} + {} bits", code.data_bits(), code.check_bits()));
        traits.push(if scheme.write_back { "write-back" } else { "no write-back" }.to_owned());
        traits.push(scheme.scrub.map_or("no scrub".into(), |time| format!("scrub every {time}")));
    }
    if let Mechanism::Datasheet { residual, .. } = scheme.mechanism {
        traits.push(format!("{residual} pass as wrong data"));
    }
    traits.extend(scheme.model.iter().map(|recipe| {
        format!("{}, whose decoder went by the syndrome alone on {TRIALS} words", identify(recipe))
    }));
    traits.extend(scheme.source.iter().map(|source| format!("source: {source}")));
    format!("`{}` ({})", scheme.name, traits.join(", "))
}

fn identify(recipe: &ModelSpec) -> String {
    let ModelRequest { title, library, .. } = &recipe.order;
    format!("the model `{title}` from a library with SHA-256 {}…", &library.hash[..12])
}

/// One finding for each task and device that is a C++ model.
fn models(platform: &Platform, workload: &Workload) -> Vec<Finding> {
    let tasks = workload.tasks.iter().filter_map(|(name, task)| match &task.behaviour {
        Some(Behaviour::Model(recipe)) => Some((
            name,
            recipe,
            match &recipe.needs.cycles[..] {
                [] => "with each job".to_owned(),
                cycles => format!("after {} jobs", error::list(cycles)),
            },
        )),
        _ => None,
    });
    let devices = platform.devices.iter().map(|(name, device)| {
        let unsaid = "with the mode's period (set `period`)".to_owned();
        (name, &device.recipe, device.period.map_or(unsaid, |period| format!("every {period}")))
    });
    let findings = tasks.chain(devices).map(|(name, recipe, repeating)| {
        let message = format!(
            "`{name}` is {}; its accesses are taken to repeat {repeating}, and what it keeps \
             outside declared memories to have no upsets.",
            identify(recipe)
        );
        Finding::new("model", message)
    });
    findings.collect()
}

fn pile_up(platform: &Platform, workload: &Workload) -> Option<Finding> {
    let source = if workload.uptime.is_none() { " (the mission time; set `uptime`)" } else { "" };
    let message = format!(
        "In data that is never rewritten or scrubbed, upsets pile up for {}{source}.",
        workload.uptime()
    );
    platform.memories.values().any(has_code).then(|| Finding::new("uptime", message))
}

fn outside(platform: &Platform) -> Option<Finding> {
    let parts = platform.outside.iter().map(|(name, part)| {
        let source = part.source.as_deref().unwrap_or("no source given");
        part.fit.map_or(format!("{name} (not charged)"), |fit| format!("{name} ({fit}; {source})"))
    });
    let parts = parts.collect::<Vec<_>>().join(", ");
    let message = format!("Outside the analysis, and charged to each budget: {parts}.");
    (!parts.is_empty()).then(|| Finding::new("outside", message))
}
