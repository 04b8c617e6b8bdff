//! The times at which a golden run pauses for a snapshot.
//!
//! They are spread evenly over the accesses, and not over time: a faulty run's cost is its
//! accesses, and a mode may make them all in a small part of its period. A trial run finds their
//! times.

use crate::error::{Error, Result};
use crate::source::task_graph::soc::Soc;
use crate::trace::{Access, Sink};
use crate::units::{ByteSize, Duration, Time, significant};

/// Accesses between two snapshots, unless that would make too many.
const STRIDE: u64 = 256;
/// The least stride for each task, which keeps the snapshots about as small as the record of the
/// accesses.
const STRIDE_PER_TASK: u64 = 16;
const MAX_SNAPSHOTS: u64 = 4096;
/// Bytes that the accesses of a golden run may move, which keeps it within a few GiB.
pub(super) const MAX_BYTES: u64 = 1 << 27;
const MAX_WINDOWS: f64 = 1e6;
/// The accesses and the bytes of a golden run that takes about a second.
const USUAL_ACCESSES: u64 = 1 << 21;
const USUAL_BYTES: u64 = 1 << 24;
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

/// A run of one window, which tells when a mode makes its accesses, and how many.
pub(super) struct TrialWindow {
    sampled: AccessSampler,
    start: Time,
    length: Duration,
    /// Accesses between two snapshots.
    stride: u64,
}

impl TrialWindow {
    pub(super) fn run(soc: &mut Soc<'_>, length: Duration) -> Result<Self> {
        let (mut sampled, start) = (AccessSampler::default(), soc.now());
        soc.snapshot().advance(start + length, &mut sampled)?;
        let stride = STRIDE.max(STRIDE_PER_TASK * soc.schedule.slots.len() as u64);
        // Each snapshot also has a copy of the caches, so large ones get fewer.
        let cached: u64 = soc.system.platform.caches.values().map(|cache| cache.bytes()).sum();
        Ok(Self { sampled, start, length, stride: stride.max(cached / 8) })
    }

    fn windows_in(&self, time: Duration) -> f64 {
        time.as_ps() as f64 / self.length.as_ps() as f64
    }

    pub(super) fn accesses_in(&self, time: Duration) -> f64 {
        self.sampled.accesses as f64 * self.windows_in(time)
    }

    /// The longest horizon to give a golden run unasked.
    pub(super) fn affordable_horizon(&self) -> Duration {
        let AccessSampler { accesses, bytes, .. } = self.sampled;
        let windows = (USUAL_ACCESSES / accesses.max(STRIDE)).min(USUAL_BYTES / bytes.max(1));
        let fitting = Duration::LIMIT.as_ps() / 4 / self.length.as_ps();
        self.length * windows.min(fitting).saturating_sub(1)
    }

    /// The pauses in a run of this `length`. The last is the run's end.
    pub(super) fn pauses(&self, length: Duration) -> Result<Vec<Duration>> {
        let (trial, windows) = (&self.sampled, self.windows_in(length));
        let bytes = (trial.bytes as f64 * windows) as u64;
        if bytes > MAX_BYTES || windows > MAX_WINDOWS {
            let past = match bytes > MAX_BYTES {
                true => format!(
                    "moves {}, more than the limit of {}",
                    ByteSize(bytes),
                    ByteSize(MAX_BYTES)
                ),
                false => {
                    format!("has {} cycles, more than the limit of a million", significant(windows))
                }
            };
            return Err(Error::new(format!("a golden run of {length} {past}"))
                .fix("give the mode a shorter `duration`, or shorten the horizon")
                .option("horizon"));
        }
        let all = self.accesses_in(length) as u64;
        let stride = self.stride.max(all.div_ceil(MAX_SNAPSHOTS));
        let times = (0..all).step_by(stride as usize).skip(1).map(|number| {
            let within = trial.times[(number % trial.accesses / SPACING) as usize] - self.start;
            self.length * (number / trial.accesses) + within.min(self.length)
        });
        let inner = times.filter(|&time| Duration::ZERO < time && time < length);
        let mut pauses = Vec::from_iter(inner.chain([length]));
        pauses.dedup();
        Ok(pauses)
    }
}
