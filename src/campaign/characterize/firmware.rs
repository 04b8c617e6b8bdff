//! The probabilities of firmware's functions.
//!
//! A function cannot run alone. So each run flips one bit, goes on to the program's end, and counts
//! the outcome of the whole program. The bit is one that a given function is the next to read, and
//! no other function sees it. For an origin it is any live bit of an object, and all see it.

use rand::Rng;
use rayon::prelude::*;

use super::CharacterizationRequest;
use super::readers::ReaderRun;
use super::result::{CharacterizationResult, MeasuredRead, Measurement, WholeRuns};
use crate::campaign::endings::RunEndings;
use crate::derating::firmware;
use crate::error::Result;
use crate::random::{self, WeightedSampler};
use crate::source::fault::FaultRunner;
use crate::source::firmware::faults::{FirmwareTarget, LiveEntry};

/// Draws so many faults from the streams of a `series`, and measures each.
fn each_fault<T: Send>(
    target: &FirmwareTarget<'_>,
    live: &WeightedSampler<LiveEntry>,
    (series, runs): (u64, u64),
    measure: impl Fn(&FaultRunner<'_>) -> Result<T> + Sync,
) -> Result<Vec<T>> {
    let all = (0..runs).into_par_iter().map(|run| {
        let mut stream = random::stream(series, run);
        measure(&target.sample(*live.draw(&mut stream), &mut stream).run)
    });
    all.collect()
}

pub(super) fn measure(
    request: &CharacterizationRequest<'_>,
    modes: &[usize],
    result: &mut CharacterizationResult,
) -> Result<()> {
    let CharacterizationRequest { system, options, tasks, runs, seed } = *request;
    let (target, workload) = (FirmwareTarget::new(system, modes, options, true)?, &system.workload);
    for (mode, run) in target.executions() {
        let warnings = firmware::warnings(run);
        result.warnings.extend(warnings.map(|finding| finding.in_mode(workload.mode_name(mode))));
    }
    let series = |number: u64| (random::stream(seed, number).next_u64(), runs);
    let (mut pairs, mut origins) = (target.by_reader(), target.by_object());
    let reads = |task| pairs.keys().any(|it| target.task_name(it.0) == workload.task_name(task));
    workload.confirm_mechanisms(reads)?;
    pairs.retain(|&(task, _), live| request.wants(target.task_name(task)) && live.total() > 0.0);
    // An origin covers every function.
    origins.retain(|_, live| tasks.is_empty() && live.total() > 0.0);
    let all = pairs.len() + origins.len();
    for (done, (&(task, object), live)) in pairs.iter().enumerate() {
        request.report(done, all)?;
        let (series, task) =
            (series(u64::from(task.0) << 32 | object as u64), target.task_name(task));
        let found =
            each_fault(&target, live, series, |run| ReaderRun::measure(workload, task, run));
        let struck = Measurement::of_reader(workload, task, &found?);
        result.entries.push(MeasuredRead::new(task, workload.object_name(object), struck));
    }
    let origins = origins.iter().enumerate().map(|(done, (&(mode, object), live))| {
        request.report(pairs.len() + done, all)?;
        let measure = |run: &FaultRunner<'_>| RunEndings::measure(workload, run);
        let endings = &each_fault(&target, live, series(!(done as u64)), measure)?;
        Ok(WholeRuns { mode, object, live_bytes: live.total(), endings }.origin(workload))
    });
    result.add_origins(system, None, None, origins.collect::<Result<_>>()?);
    Ok(())
}
