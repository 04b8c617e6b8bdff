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

use super::soc::Soc;
use crate::error::{Error, Result};
use crate::spec::workload::{Behaviour, Mode};
use crate::trace::{Access, Sink, Window};
use crate::units::{Duration, Time, significant};

/// Accesses and jobs in a window that takes about a second.
const AFFORDABLE: f64 = 3e7;
/// Accesses and jobs in a run that is refused.
const LIMIT: f64 = 1e10;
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

/// Refuses at once a run of this length that would take hours.
pub(super) fn check_affordable(soc: &mut Soc<'_>, length: Duration) -> Result<()> {
    let length = length.as_ps() as f64;
    check_cost(least_rate(soc) * length, length)?;
    // Trying a small part of the run first adds little to it.
    if soc.longest_period().as_ps() as f64 * 16.0 <= length {
        check_cost(measured_rate(soc)? * length, length)?;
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
    check_cost(least_rate(soc) * slowest, slowest)?;
    let rate = measured_rate(soc)?;
    let long =
        (AFFORDABLE / rate / slowest).clamp(*LONG_WINDOW.start(), *LONG_WINDOW.end()) * slowest;
    let affordable = |&common: &u128| common as f64 <= long.max(AFFORDABLE / rate);
    let warmup_ps = warmup.as_ps() as f64;
    if let Some(common) = common_cycle(&cycles).filter(affordable) {
        let run = 3.0 * common as f64 + warmup_ps;
        check_cost(rate * run, run)?;
        let cycle = Duration::from_ps(common as u64);
        soc.advance(Time::ZERO + cycle * warmup.as_ps().div_ceil(cycle.as_ps()), sink)?;
        if repeats(soc, cycle, sink)? {
            return Ok((cycle, true));
        }
    }
    check_cost(rate * (long + warmup_ps), long + warmup_ps)?;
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

/// The jobs and annotated accesses in a picosecond, which are known without running.
fn least_rate(soc: &Soc<'_>) -> f64 {
    let rates = soc.schedule.slots.iter().map(|slot| {
        let burst = f64::from(soc.system.platform.processors[slot.processor].burst);
        let accesses = match &soc.system.workload.tasks[slot.task].behaviour {
            Some(Behaviour::Annotation(annotation)) => {
                annotation.transfers.iter().map(|one| (one.bytes * one.times) as f64 / burst).sum()
            }
            _ => 0.0,
        };
        (1.0 + accesses) / slot.period.as_ps() as f64
    });
    let core = soc.program.as_ref().map_or(0.0, |program| program.clock().as_hz() as f64 / 1e12);
    rates.sum::<f64>() + core + 1.0 / soc.period.as_ps() as f64
}

/// The jobs and accesses in a picosecond, from a trial run of a copy.
fn measured_rate(soc: &mut Soc<'_>) -> Result<f64> {
    let (length, mut digest) = (soc.longest_period(), AccessDigest::from(Time::ZERO));
    soc.snapshot().advance(Time::ZERO + length, &mut digest)?;
    Ok(least_rate(soc).max(digest.accesses as f64 / length.as_ps() as f64))
}

fn check_cost(cost: f64, picoseconds: f64) -> Result<()> {
    let past = if cost > LIMIT {
        format!("about {} accesses, and the limit is {LIMIT:e}", significant(cost))
    } else if picoseconds >= Duration::LIMIT.as_ps() as f64 {
        "more than the limit of 53 days".to_owned()
    } else {
        return Ok(());
    };
    Err(Error::new(format!("simulating {} s would take {past}", significant(picoseconds / 1e12)))
        .fix("give the mode a shorter `duration`, or its processors a larger `burst`"))
}
