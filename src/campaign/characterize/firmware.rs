//! The probabilities of firmware's functions.
//!
//! A function cannot run alone. So each run flips one bit, goes on to the program's end, and counts
//! the outcome of the whole program. The bit is one that a given function is the next to read, or
//! for an origin any live bit of an object.

use rand::Rng;
use rayon::prelude::*;

use super::CharacterizationRequest;
use super::result::{CharacterizationResult, MeasuredRead, Measurement, WholeRuns};
use crate::derating::firmware;
use crate::error::Result;
use crate::random::{self, WeightedSampler};
use crate::source::fault::Outcome;
use crate::source::firmware::faults::{FirmwareTarget, LiveEntry};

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
    let outcomes = |live: &WeightedSampler<LiveEntry>, series: u64| -> Vec<Outcome> {
        let series = random::stream(seed, series).next_u64();
        let outcomes = (0..runs).into_par_iter().map(|run| {
            let mut stream = random::stream(series, run);
            target.sample(*live.draw(&mut stream), &mut stream)
        });
        outcomes.collect()
    };
    let (mut pairs, mut origins) = (target.by_reader(), target.by_object());
    pairs.retain(|&(task, _), live| request.wants(target.task_name(task)) && live.total() > 0.0);
    // An origin covers every function.
    origins.retain(|_, live| tasks.is_empty() && live.total() > 0.0);
    let all = pairs.len() + origins.len();
    for (done, (&(task, object), live)) in pairs.iter().enumerate() {
        request.report(done, all)?;
        let outcomes = outcomes(live, u64::from(task.0) << 32 | object as u64);
        let struck = Measurement::of_whole_runs(workload, &outcomes);
        result.entries.push(MeasuredRead::new(
            target.task_name(task),
            workload.object_name(object),
            struck,
        ));
    }
    let origins = origins.iter().enumerate().map(|(done, (&(mode, object), live))| {
        request.report(pairs.len() + done, all)?;
        let outcomes = &outcomes(live, !(done as u64));
        Ok(WholeRuns { mode, object, live_bytes: live.total(), outcomes }.origin(workload))
    });
    result.add_origins(system, None, None, origins.collect::<Result<_>>()?);
    Ok(())
}
