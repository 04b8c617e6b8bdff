//! The library's inputs and options, from keywords that have the names of the program's flags.

use std::path::PathBuf;

use pyo3::prelude::*;

use super::keywords::{Keywords, Refusal, choice, entries, named_choices, parsed, plain, quantity};
use crate::study::choices::{self, Choice};
use crate::units::{ByteSize, Probability};
use crate::{
    AnalyzeOptions, BeamTest, CharacterizeOptions, Error, EstimateOptions, ExploreOptions,
    ExploreSpace, FaultKind, InjectOptions, Inputs, SparesOptions, TimingOptions,
};

pub(super) fn inputs(given: &Keywords<'_>) -> PyResult<Inputs> {
    Ok(Inputs {
        platform: given.get("platform", plain)?,
        workload: given.get("workload", plain)?,
        platform_text: given.get("platform_text", plain)?,
        workload_text: given.get("workload_text", plain)?,
        skip_includes: given.flag("skip_includes")?,
        mode: given.get("mode", plain)?,
        mission_time: given.get("mission_time", quantity)?,
        warmup: given.get("warmup", quantity)?,
        ser: given.get("ser", quantity)?,
        elf: given.get("elf", plain)?,
        outputs: given.list("output", plain)?,
        duration: given.get("duration", quantity)?,
        max_instructions: given.get("max_instructions", plain)?,
        files: given.get("files", plain)?,
        detected: given.list("detected", plain)?,
        watchdog: given.get("watchdog", quantity)?,
        kick: given.get("kick", plain)?,
        trace: given.get("trace", plain)?,
        signals: given.list("signals", plain)?,
        decoupled: given.flag("decoupled")?,
        clock: given.get("clock", quantity)?,
        no_audit: given.flag("no_audit")?,
        ledgers: given.list("ledger", plain)?,
        command: given.list("command", |word| plain(word).map(PathBuf::into_os_string))?,
        systemc: given.get("systemc", plain)?,
        divert_output: true,
        verify: given.flag("verify")?,
        verify_ignore: given.list("verify_ignore", plain)?,
        runs_once: false,
    })
}

pub(super) fn analyze(given: &Keywords<'_>) -> PyResult<AnalyzeOptions> {
    Ok(AnalyzeOptions {
        max_fit: given.get("max_fit", quantity)?,
        for_page: given.flag("with_map")?,
        trace_out: given.get("trace_out", plain)?,
        ledger_out: given.get("ledger_out", plain)?,
        fmeda: given.get("fmeda", plain)?,
    })
}

pub(super) fn explore(given: &Keywords<'_>) -> PyResult<ExploreOptions> {
    let configurations = given.or_default("config", named_choices)?;
    let space = match (given.flag("place")?, given.flag("sweep")?, !configurations.is_empty()) {
        (false, false, false) => ExploreSpace::Front,
        (true, false, false) => ExploreSpace::Placement,
        (false, true, false) => ExploreSpace::Sweep,
        (false, false, true) => ExploreSpace::Configurations,
        _ => {
            let error = Error::new("a placement, a sweep and configurations exclude each other");
            let error = error.fix("give one of them");
            return Err(error.option("place").option("sweep").option("config").into());
        }
    };
    let cost = given.or_default("cost", choice(choices::COSTS))?;
    Ok(ExploreOptions {
        space,
        schemes: given.list("schemes", plain)?,
        by: given.or_default("by", choice(choices::CANDIDATES))?,
        granularity: given.get("granularity", quantity)?.map(|ByteSize(bytes)| bytes),
        pin: given.or_default("pin", named_choices)?,
        forbid: given.or_default("forbid", named_choices)?,
        write_policies: given.flag("write_policies")?,
        word_bits: given.list("word_bits", plain)?,
        interleave: given.list("interleave", plain)?,
        scrub: given.list("scrub", parsed(choices::scrub_interval))?,
        configurations,
        cost,
        goal: given.get("goal", plain)?,
        worst_mode: given.flag("worst_mode")?,
        target_fit: given.get("target_fit", quantity)?,
        max_cost: given.get("max_cost", parsed(|text| cost.parse(text)))?,
        confirm: given.flag("confirm")?,
        for_page: given.flag("with_map")?,
        summary_only: false,
        fmeda: given.get("fmeda", plain)?,
    })
}

pub(super) fn characterize(given: &Keywords<'_>) -> PyResult<CharacterizeOptions> {
    Ok(CharacterizeOptions {
        tasks: given.list("task", plain)?,
        horizon: given.get("horizon", quantity)?,
        runs: given.get("runs", plain)?,
        judge: given.list("judge", choice(choices::COMPARANDS))?,
        run_timeout: given.get("run_timeout", parsed(choices::run_timeout))?,
        from_reset: given.flag("from_reset")?,
    })
}

fn faults(given: &Keywords<'_>, among: &'static [Choice<FaultKind>]) -> PyResult<FaultKind> {
    let (burst, period) = (given.get("burst", quantity)?, given.get("burst_period", quantity)?);
    Ok(choices::with_bursts(given.or_default("faults", choice(among))?, burst, period)?)
}

/// A dictionary that gives each mode its events and its fluence.
fn beam_tests(value: &Bound<'_, PyAny>) -> Result<Vec<BeamTest>, Refusal> {
    let tests = entries(value)?.into_iter().map(|(mode, counts)| {
        let (events, fluence) = plain(&counts)?;
        Ok(BeamTest::new(&mode, events, fluence)?)
    });
    tests.collect()
}

pub(super) fn inject(given: &Keywords<'_>) -> PyResult<InjectOptions> {
    let usual = InjectOptions::default();
    let [margin, confidence] = ["margin", "confidence"].map(|name| given.get(name, quantity));
    let (margin, runs, exhaustive) =
        (margin?, given.get("runs", plain)?, given.flag("exhaustive")?);
    if [margin.is_some(), runs.is_some(), exhaustive].into_iter().filter(|&it| it).count() > 1 {
        let error = Error::new("a campaign has one rule for when it stops").fix("give one of them");
        return Err(error.option("margin").option("runs").option("exhaustive").into());
    }
    Ok(InjectOptions {
        faults: faults(given, choices::INJECTED_FAULTS)?,
        only: given.get("only", choice(choices::STRUCK_PARTS))?,
        objects: given.list("object", plain)?,
        memories: given.list("memory", plain)?,
        tasks: given.list("task", plain)?,
        from: given.get("from_", quantity)?,
        until: given.get("until", quantity)?,
        horizon: given.get("horizon", quantity)?,
        margin: margin.map_or(usual.margin, Probability::get),
        confidence: confidence?.map_or(usual.confidence, Probability::get),
        runs,
        exhaustive,
        max_fit: given.get("max_fit", quantity)?,
        beam: given.or_default("beam", beam_tests)?,
        judge: given.list("judge", choice(choices::COMPARANDS))?,
        run_timeout: given.get("run_timeout", parsed(choices::run_timeout))?,
        from_reset: given.flag("from_reset")?,
        log: given.get("log", plain)?,
        for_page: given.flag("with_map")?,
        with_probabilities: given.flag("with_probabilities")?,
        ..usual
    })
}

pub(super) fn estimate(given: &Keywords<'_>) -> PyResult<EstimateOptions> {
    Ok(EstimateOptions {
        faults: faults(given, choices::ESTIMATED_FAULTS)?,
        seen: given.or_default("seen", choice(choices::SEEN_FAILURES))?,
        runs: given.get("runs", plain)?,
        ..EstimateOptions::default()
    })
}

pub(super) fn timing(given: &Keywords<'_>) -> PyResult<TimingOptions> {
    Ok(TimingOptions {
        rule: given.or_default("rule", choice(choices::RETRY_RULES))?,
        task: given.get("options", plain)?,
        searches: given.list("search", choice(choices::TIMING_SEARCHES))?,
        cost: given.get("cost", choice(choices::TIMING_COSTS))?,
        search_limit: given.get("search_limit", plain)?,
        for_page: false,
    })
}

pub(super) fn spares(given: &Keywords<'_>) -> PyResult<SparesOptions> {
    Ok(SparesOptions {
        max_area: given.get("max_area", quantity)?,
        reward: given.get("reward", choice(choices::REWARDS))?,
        deadline: given.get("deadline", quantity)?,
        with_schedules: given.flag("with_schedules")?,
    })
}
