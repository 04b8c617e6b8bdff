//! The probabilities of firmware's functions.
//!
//! A function cannot run alone. So each run flips one bit that the function is the next to read,
//! goes on to the program's end, and counts the outcome of the whole program.

use rand::Rng;
use rayon::prelude::*;

use super::CharacterizationRequest;
use super::result::{MeasuredRead, Measurement};
use crate::error::Result;
use crate::random;
use crate::source::firmware::faults::FirmwareTarget;

pub(super) fn measure(
    request: &CharacterizationRequest<'_>,
    modes: &[usize],
) -> Result<Vec<MeasuredRead>> {
    let CharacterizationRequest { system, options, runs, seed, .. } = *request;
    let target = FirmwareTarget::new(system, modes, options, true)?;
    let mut pairs = target.by_reader();
    pairs.retain(|&(task, _), live| request.wants(target.task_name(task)) && live.total() > 0.0);
    let entries = pairs.iter().enumerate().map(|(done, (&(task, object), live))| {
        request.report(done, pairs.len())?;
        let series = random::stream(seed, u64::from(task.0) << 32 | object as u64).next_u64();
        let outcomes = (0..runs).into_par_iter().map(|run| {
            let mut stream = random::stream(series, run);
            target.sample(*live.draw(&mut stream), &mut stream)
        });
        let struck = Measurement::of_whole_runs(&system.workload, &outcomes.collect::<Vec<_>>());
        Ok(MeasuredRead::new(target.task_name(task), system.workload.object_name(object), struck))
    });
    entries.collect()
}
