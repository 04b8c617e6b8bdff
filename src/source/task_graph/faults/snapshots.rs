//! The golden run of a task graph with snapshots along the way, and faulty runs from those.
//!
//! A faulty run is simulated only while it differs from the golden run in more than some bytes
//! that nobody is reading. Otherwise it jumps ahead to the snapshot before the next read of them.

use std::sync::Arc;

use super::injector::{Fault, Injector};
use super::pauses::pauses;
use crate::error::{Error, Result};
use crate::kernel::{Context, Tap};
use crate::source::System;
use crate::source::fault::golden::{GoldenAccesses, GoldenRun};
use crate::source::fault::{FaultOptions, FaultTrace, Outcome};
use crate::source::task_graph::soc::Soc;
use crate::source::task_graph::window;
use crate::trace::Access;
use crate::units::{Duration, Time};

/// Records the accesses with their data.
#[derive(Clone, Default)]
struct AccessCapture {
    accesses: Vec<Access>,
    starts: Vec<u32>,
    data: Vec<u8>,
}

impl Tap for AccessCapture {
    fn before(&mut self, _: &Access, _: &mut [u8], _: &mut Context) {}

    fn after(&mut self, access: &Access, data: &mut [u8], _: &mut Context) {
        self.accesses.push(*access);
        self.starts.push(self.data.len() as u32);
        self.data.extend_from_slice(data);
    }
}

/// The states of a golden run from which faulty runs start.
pub(crate) struct Snapshots<'a> {
    record: Arc<GoldenAccesses>,
    /// Each with the number of its next access. Every run pauses at these very times, since a pause
    /// ends a quantum.
    snapshots: Vec<(u32, Soc<'a>)>,
    horizon: Duration,
    /// Whether the mode repeats, and when its golden run ends.
    wraps: bool,
    end: Time,
}

impl<'a> Snapshots<'a> {
    /// Runs a mode's window, and the horizon after it if the mode repeats.
    pub(super) fn golden_run(
        system: &'a System,
        mode: usize,
        options: &FaultOptions,
    ) -> Result<(GoldenRun, Self)> {
        let spec = &system.workload.modes[mode];
        let mut soc = system.build(spec, &spec.schedules[0])?;
        let window = window::settle(&mut soc, spec)?;
        let horizon = options.horizon.unwrap_or(window.length.max(soc.longest_period() * 2));
        let (start, wraps) = (soc.now(), window.wraps);
        let length = if wraps { window.length + horizon } else { window.length };
        let (mut capture, mut snapshots) = (Box::<AccessCapture>::default(), Vec::new());
        for elapsed in pauses(&mut soc, window.length, length)? {
            snapshots.push((capture.accesses.len() as u32, soc.snapshot()));
            let result;
            (capture, result) = soc.tapped(capture, |soc| {
                soc.advance(start + elapsed, &mut ())?;
                Ok::<_, Error>((elapsed == length && !wraps).then(|| soc.finish(&mut ())))
            });
            result.and(system.monitor.check())?;
        }
        let AccessCapture { accesses, starts, data } = *capture;
        let count =
            accesses.partition_point(|it| !wraps || it.time <= start + window.length) as u32;
        let mut record = GoldenAccesses { accesses, starts, data, ..GoldenAccesses::default() };
        let names = system.task_names();
        record.index(system, &names);
        let is_mitigated = soc.schedule.slots.iter().any(|slot| slot.mitigation.is_some());
        record.index_holding(&system.workload, is_mitigated);
        let (record, weight) = (Arc::new(record), options.weights[mode].unwrap_or(0.0));
        let saved = Self { record: record.clone(), snapshots, horizon, wraps, end: start + length };
        let is_foreign = record.uses.iter().any(|usage| record.is_opaque(usage.task));
        if is_foreign || !system.platform.devices.is_empty() {
            saved.check_restarts()?;
        }
        Ok((GoldenRun { mode, weight, record, names, window, start, horizon, count }, saved))
    }

    /// Refuses a model that does not go on from a snapshot as it did before: it would read as
    /// faulty.
    fn check_restarts(&self) -> Result<()> {
        let (record, middle) = (&self.record, self.snapshots.len() / 2);
        let (first, mut soc) = self.snapshots[middle].clone();
        let mut pauses = middle + 1..=self.snapshots.len();
        let (capture, result) = soc.tapped(Box::<AccessCapture>::default(), |soc| {
            pauses.try_for_each(|pause| self.advance(soc, pause))
        });
        result?;
        let expected = &record.accesses[first as usize..];
        if capture.accesses == expected && record.data.ends_with(&capture.data) {
            return Ok(());
        }
        let cause = "a run from a snapshot differs from the first, with no fault in either";
        Err(Error::new(cause)
            .fix("have each model save and restore all its state, and use no other randomness"))
    }

    /// Makes a faulty run, which stops once its outcome is `enough` or worse. `seed` settles the
    /// draws of annotated tasks.
    pub(crate) fn run(&self, fault: &Fault, seed: u64, enough: Outcome) -> FaultTrace {
        let mut injector =
            Box::new(Injector::new(self.record.clone(), fault.clone(), self.horizon, seed));
        let may_saturate =
            matches!(fault, Fault::Alone { task, .. } if !self.record.is_opaque(*task));
        let mut running: Option<Soc<'a>> = None;
        let mut pause = match *fault {
            Fault::Stuck { since, .. } => {
                self.snapshots.partition_point(|(_, soc)| soc.now() < since).max(1) - 1
            }
            _ => 0,
        };
        injector.next = self.snapshots[pause].0;
        while pause < self.snapshots.len() {
            if injector.follows_golden() {
                let Some(divergence) = injector.next_divergence() else { break };
                let last_before =
                    self.snapshots.partition_point(|&(number, _)| number <= divergence) - 1;
                if last_before > pause {
                    (pause, running) = (last_before, None);
                }
            }
            if injector.ends.is_some_and(|ends| self.snapshots[pause].1.now() > ends) {
                break;
            }
            let soc = running.get_or_insert_with(|| self.restore(pause, &mut injector));
            pause += 1;
            let result;
            (injector, result) = soc.tapped(injector, |soc| self.advance(soc, pause));
            if let Err(error) = result {
                injector.reach(stopped_by(&error, soc));
                injector.trace.cause = Some(error.cause().to_owned());
            }
            let outcome = injector.trace.outcome;
            if outcome >= enough.min(Outcome::Detected)
                || (may_saturate && injector.is_saturated)
                || injector.is_settled()
            {
                return injector.trace;
            }
        }
        self.conclude(*injector)
    }

    /// The golden state at a pause, with the injector's wrong bytes in it.
    fn restore(&self, pause: usize, injector: &mut Injector) -> Soc<'a> {
        let (number, snapshot) = &self.snapshots[pause];
        let mut soc = snapshot.clone();
        injector.next = *number;
        for (place, wrong) in &injector.wrong {
            soc.context().write_unseen(place.id(), place.offset, &[wrong.value]);
        }
        soc
    }

    /// Runs up to a pause, or after the last of them to the end.
    fn advance(&self, soc: &mut Soc<'a>, pause: usize) -> Result<()> {
        let until = self.snapshots.get(pause).map_or(self.end, |(_, next)| next.now());
        soc.advance(until, &mut ())?;
        if until == self.end && !self.wraps {
            soc.finish(&mut ());
        }
        Ok(())
    }

    fn conclude(&self, mut injector: Injector) -> FaultTrace {
        // Whatever the golden run had done by half the horizon must be done by the whole.
        let end = injector.ends.map_or(self.end, |ends| ends.min(self.end));
        let halfway = Time::from_ps(end.as_ps().saturating_sub(self.horizon.as_ps() / 2));
        if injector.lags(self.record.accesses.partition_point(|one| one.time < halfway) as u32) {
            injector.reach(Outcome::Hang);
            injector.trace.cause = Some("a task or device has stopped making accesses".to_owned());
        }
        if injector.follows_golden() {
            injector.next_divergence();
        }
        if !injector.wrong.is_empty() {
            injector.reach(Outcome::Unread);
        }
        injector.trace
    }
}

fn stopped_by(error: &Error, soc: &mut Soc<'_>) -> Outcome {
    match error.is_overrun() {
        true if soc.catches_up() => Outcome::Late,
        true => Outcome::Hang,
        false => Outcome::Crash,
    }
}
