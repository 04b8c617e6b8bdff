//! Chooses the stretch of a simulation to record.
//!
//! A window *wraps* if its accesses repeat, so that what is live at its end is read at its start.
//! It must then be a common multiple of every period, every rotation of buffers and every ring
//! buffer. Two such windows in a row must make the same accesses before a third is recorded. If
//! that would take too long, a long window is recorded that does not wrap, and the bound takes no
//! credit for the rest of the cycle.

use std::hash::{Hash, Hasher};

use num_integer::Integer;
use rustc_hash::FxHasher;

use super::cost::Pace;
use super::soc::Soc;
use crate::error::Result;
use crate::spec::workload::Mode;
use crate::trace::{Access, Sink, Window};
use crate::units::{Duration, Time};

/// Accesses and jobs in a window that takes about a second.
const AFFORDABLE: f64 = 3e7;
/// The least and the most of the slowest cycle that a window holds if it does not wrap.
const LONG_WINDOW: std::ops::RangeInclusive<f64> = 16.0..=256.0;
/// Windows to wait for the system to settle.
const ATTEMPTS: usize = 4;

/// A fingerprint of the accesses from `start` on.
struct AccessDigest {
    start: Time,
    hasher: FxHasher,
    accesses: u64,
}

impl AccessDigest {
    fn from(start: Time) -> Self {
        Self { start, hasher: FxHasher::default(), accesses: 0 }
    }
}

impl Sink for AccessDigest {
    fn accept(&mut self, accesses: &[Access]) {
        for &access in accesses {
            let time = Time::ZERO + (access.time - self.start);
            Access { time, job: 0, ..access }.hash(&mut self.hasher);
        }
        self.accesses += accesses.len() as u64;
    }
}

/// Runs `soc` from reset to the start of the window to record, and returns that window. `sink` gets
/// the accesses until then.
pub(super) fn settle(soc: &mut Soc<'_>, mode: &Mode, sink: &mut dyn Sink) -> Result<Window> {
    let warmup = mode.warmup.unwrap_or_default();
    let (length, wraps) = match mode.duration {
        Some(duration) => {
            check_affordable(soc, warmup + duration)?;
            soc.advance(Time::ZERO + warmup, sink)?;
            (duration, false)
        }
        None => settle_periodic(soc, warmup, sink)?,
    };
    let cycle = common_cycle(&cycles(soc)).map(|cycle| Duration::from_ps(cycle as u64));
    let (warmup, simulated_period) = (soc.now() - Time::ZERO, Some(soc.period));
    Ok(Window { length, wraps, warmup, simulated_period, cycle })
}

/// Refuses at once a run of this length that would take hours, and announces one that is long.
pub(super) fn check_affordable(soc: &mut Soc<'_>, length: Duration) -> Result<()> {
    let length = length.as_ps() as f64;
    Pace::least(soc).plan(soc, length)?;
    // Trying a small part of the run first adds little to it.
    if soc.longest_period().as_ps() as f64 * 16.0 <= length {
        Pace::measured(soc)?.plan(soc, length)?;
    }
    Ok(())
}

fn settle_periodic(
    soc: &mut Soc<'_>,
    warmup: Duration,
    sink: &mut dyn Sink,
) -> Result<(Duration, bool)> {
    let cycles = cycles(soc);
    let slowest = cycles.iter().copied().max().unwrap_or(1) as f64;
    let warmup_ps = warmup.as_ps() as f64;
    // At some rate, the common cycle if that is affordable, and the length of a window without it.
    let windows = |rate: f64| {
        let long = (AFFORDABLE / rate / slowest).clamp(*LONG_WINDOW.start(), *LONG_WINDOW.end());
        let affordable = |&common: &u128| common as f64 <= (long * slowest).max(AFFORDABLE / rate);
        (common_cycle(&cycles).filter(affordable), long * slowest)
    };
    let run =
        |(common, long): (Option<u128>, f64)| warmup_ps + common.map_or(long, |it| 3.0 * it as f64);
    let least = Pace::least(soc);
    least.plan(soc, run(windows(least.rate)))?;
    let pace = Pace::measured(soc)?;
    let (common, long) = windows(pace.rate);
    if let Some(common) = common {
        pace.plan(soc, run((Some(common), long)))?;
        let cycle = Duration::from_ps(common as u64);
        soc.advance(Time::ZERO + cycle * warmup.as_ps().div_ceil(cycle.as_ps()), sink)?;
        if repeats(soc, cycle, sink)? {
            return Ok((cycle, true));
        }
    }
    pace.plan(soc, long + warmup_ps.max(slowest))?;
    let periods = |length: f64| soc.period * (length / soc.period.as_ps() as f64).ceil() as u64;
    let (start, length) = (Time::ZERO + periods(warmup_ps.max(slowest)), periods(long));
    soc.advance(start, sink)?;
    Ok((length, false))
}

/// Runs until two cycles in a row make the same accesses; false if they never do.
fn repeats(soc: &mut Soc<'_>, cycle: Duration, sink: &mut dyn Sink) -> Result<bool> {
    let mut last = None;
    for _ in 0..ATTEMPTS {
        let mut digest = AccessDigest::from(soc.now());
        soc.advance(soc.now() + cycle, &mut (&mut digest, &mut *sink))?;
        let fingerprint = (digest.hasher.finish(), digest.accesses);
        if last.replace(fingerprint) == Some(fingerprint) {
            return Ok(true);
        }
    }
    Ok(false)
}

/// The least common multiple of some cycles, unless it is too long ever to simulate.
fn common_cycle(cycles: &[u128]) -> Option<u128> {
    let common = cycles.iter().try_fold(1u128, |all, one| (all / all.gcd(one)).checked_mul(*one));
    common.filter(|&common| common < (Duration::LIMIT.as_ps() / 8).into())
}

/// The cycle of each task, device, buffer rotation and ring buffer, in picoseconds.
fn cycles(soc: &Soc<'_>) -> Vec<u128> {
    let (system, ps) = (soc.system, |time: Duration| u128::from(time.as_ps()));
    let mut cycles = vec![ps(soc.period)];
    cycles.extend(system.initiators.iter().map(|initiator| ps(initiator.period).max(1)));
    cycles.extend(system.platform.devices.values().filter_map(|device| device.period).map(ps));
    for slot in &soc.schedule.slots {
        let results = system.workload.tasks[slot.task].results.iter();
        let buffers = results.map(|&object| system.workload.objects[object].buffers);
        let jobs = system.program(slot.task).behaviour.cycles().into_iter().chain(buffers);
        cycles.extend(jobs.chain([1]).map(|jobs| ps(slot.period) * u128::from(jobs)));
    }
    cycles
}
