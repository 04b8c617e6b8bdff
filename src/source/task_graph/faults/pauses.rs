//! The times at which a golden run pauses for a snapshot.
//!
//! They are spread evenly over the accesses, and not over time: a faulty run's cost is its
//! accesses, and a mode may make them all in a small part of its period. A trial run finds their
//! times.

use crate::error::{Error, Result};
use crate::source::task_graph::soc::Soc;
use crate::trace::{Access, Sink};
use crate::units::{Duration, Time};

/// Accesses between two snapshots, unless that would make too many.
const STRIDE: u64 = 256;
/// The least stride for each task, which keeps the snapshots about as small as the record of the
/// accesses.
const STRIDE_PER_TASK: u64 = 16;
const MAX_SNAPSHOTS: u64 = 4096;
/// Bytes that the accesses of a golden run may move, which keeps it within a few GiB.
const MAX_BYTES: u64 = 1 << 27;
/// A trial notes the time of one access in this many.
const SPACING: u64 = 32;

#[derive(Default)]
struct AccessSampler {
    accesses: u64,
    bytes: u64,
    times: Vec<Time>,
}

impl Sink for AccessSampler {
    fn accept(&mut self, accesses: &[Access]) {
        for access in accesses {
            if self.accesses.is_multiple_of(SPACING) && self.bytes <= MAX_BYTES {
                self.times.push(access.time);
            }
            (self.accesses, self.bytes) = (self.accesses + 1, self.bytes + u64::from(access.size));
        }
    }
}

/// The pauses in a run of this `length`, from a trial of one `window`. The last is the run's end.
pub(super) fn pauses(
    soc: &mut Soc<'_>,
    window: Duration,
    length: Duration,
) -> Result<Vec<Duration>> {
    let (mut trial, windows) =
        (AccessSampler::default(), length.as_ps() as f64 / window.as_ps() as f64);
    soc.snapshot().advance(soc.now() + window, &mut trial)?;
    if trial.bytes as f64 * windows > MAX_BYTES as f64 || windows > 1e6 {
        return Err(Error::new(format!(
            "a golden run of {length} moves more than the limit of 128 MiB"
        ))
        .fix("give the mode a shorter `duration`, or shorten the horizon")
        .option("horizon"));
    }
    let all = (trial.accesses as f64 * windows) as u64;
    let stride = STRIDE.max(STRIDE_PER_TASK * soc.schedule.slots.len() as u64);
    let numbers = (0..all).step_by(stride.max(all.div_ceil(MAX_SNAPSHOTS)) as usize).skip(1);
    let times = numbers.map(|number| {
        let within = trial.times[(number % trial.accesses / SPACING) as usize] - soc.now();
        window * (number / trial.accesses) + within.min(window)
    });
    let inner = times.filter(|&time| Duration::ZERO < time && time < length);
    let mut pauses = Vec::from_iter(inner.chain([length]));
    pauses.dedup();
    Ok(pauses)
}
