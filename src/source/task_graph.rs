//! Modes whose tasks and devices run on our own kernel.
//!
//! [`build`] wires the platform's models together into a running [`soc`]. [`window`] lets it warm
//! up, and chooses a stretch of time whose accesses repeat. That stretch is recorded here, or
//! serves as the golden run for [`faults`]. [`cost`] tells beforehand how long that will take, and
//! [`effort`] reports the progress.

mod alone;
mod build;
mod capture;
mod cost;
mod effort;
pub(crate) mod faults;
pub(crate) mod naive;
mod soc;
#[cfg(test)]
mod tests;
mod window;

use rayon::prelude::*;

pub(crate) use self::alone::JobTimer;
pub(crate) use self::capture::capture;
use self::effort::Effort;
use super::{Driver, RecordOptions, System, each_mode};
use crate::error::Result;
use crate::exposure::{CacheStage, Recording, RecordingOrigin};
use crate::spec::workload::{Mode, Schedule, Source};
use crate::trace::{Access, Sink, TraceWriter};
use crate::units::{Duration, Time};

pub(super) const DRIVER: Driver = Driver {
    serves: |source| matches!(source, Source::TaskGraph { .. }),
    record,
    golden_runs: Some(|system, modes, options| {
        Ok(Box::new(faults::TaskGraphTarget::new(system, modes, options)?))
    }),
};

/// Only a mode's own schedule, which is its first, writes a trace.
fn record(system: &System, modes: &[usize], options: RecordOptions<'_>) -> Result<Vec<Recording>> {
    let recordings = each_mode(system, modes, |mode| {
        let (name, mode) = (system.workload.mode_name(mode), &system.workload.modes[mode]);
        let count = if options.own_schedule_only { 1 } else { mode.schedules.len() };
        let runs = mode.schedules[..count].par_iter().enumerate().map(|(index, schedule)| {
            let trace_out = options.trace_out.filter(|_| index == 0);
            let run =
                simulate(system, name, mode, schedule, RecordOptions { trace_out, ..options });
            run.map_err(|error| match &schedule.name {
                Some(name) => error.during(format!("schedule `{name}`")),
                None => error,
            })
        });
        runs.collect::<Vec<_>>().into_iter().collect::<Result<Vec<_>>>()
    });
    Ok(recordings?.into_iter().flatten().collect())
}

/// Passes accesses on with their times counted from the window's start.
struct InWindow<S> {
    start: Time,
    length: Duration,
    sink: S,
    shifted: Vec<Access>,
}

impl<S: Sink> Sink for InWindow<S> {
    fn accept(&mut self, accesses: &[Access]) {
        // A transaction that is under way at the end takes effect a little after it.
        let shift = |time: Time| Time::ZERO + (time - self.start).min(self.length);
        self.shifted.clear();
        self.shifted
            .extend(accesses.iter().map(|&access| Access { time: shift(access.time), ..access }));
        self.sink.accept(&self.shifted);
    }
}

/// Simulates one schedule of a mode.
pub(crate) fn simulate(
    system: &System,
    name: &str,
    mode: &Mode,
    schedule: &Schedule,
    options: RecordOptions<'_>,
) -> Result<Recording> {
    let mut soc = system.build(mode, schedule)?;
    soc.effort = Some(Effort::new(&system.monitor, name));
    let names = system.task_names();
    let mut caches = CacheStage::new(&system.platform, &system.workload);
    caches.iter_mut().for_each(|it| it.simulate(&system.workload, mode, Some(schedule), &names));
    let window = window::settle(&mut soc, mode, &mut caches)?;
    let mut writer = options.writer(&system.platform, Some(window), &names)?;
    let recorder = options.recorder(&system.platform, &system.workload, Some(window.length));
    let mut recorder = recorder.with_caches(caches);
    let (start, sink) = (soc.now(), (&mut recorder, &mut writer));
    let mut sink = InWindow { start, length: window.length, sink, shifted: Vec::new() };
    soc.take_timing(start);
    soc.advance(start + window.length, &mut sink)?;
    soc.finish(&mut sink);
    writer.map(TraceWriter::finish).transpose()?;
    let origin =
        RecordingOrigin::Simulation { facts: system.facts(name), timing: soc.take_timing(start) };
    let mut recording = recorder.finish(name, window, names, origin);
    recording.summary.schedule = schedule.name.clone();
    recording.summary.firmware = soc.execution();
    Ok(recording)
}
