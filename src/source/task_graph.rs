//! Records a mode's task graph.

mod capture;
pub(crate) mod naive;
pub(super) mod soc;
pub(super) mod window;

pub(crate) use self::capture::capture;
use super::{RecordOptions, System};
use crate::error::Result;
use crate::exposure::{Recording, RecordingOrigin};
use crate::spec::workload::{Mode, Schedule};
use crate::trace::{Access, Sink, TraceWriter};
use crate::units::{Duration, Time};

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
    blueprint: &System,
    (name, mode): (&str, &Mode),
    schedule: &Schedule,
    extras: RecordOptions<'_>,
) -> Result<Recording> {
    let mut soc = blueprint.build(mode, schedule)?;
    let window = window::settle(&mut soc, mode)?;
    let (memories, names) = (&blueprint.platform.memories, blueprint.task_names());
    let bases = || memories.values().map(|memory| memory.span.base()).collect();
    let mut writer = extras
        .trace_out
        .map(|path| TraceWriter::create(path, Some(window), bases()))
        .transpose()?;
    writer.iter_mut().for_each(|writer| writer.name_tasks(&names));
    let mut recorder = extras.recorder(&blueprint.platform, Some(window.length));
    let (start, sink) = (soc.now(), (&mut recorder, &mut writer));
    let mut sink = InWindow { start, length: window.length, sink, shifted: Vec::new() };
    soc.take_timing(start);
    soc.advance(start + window.length, &mut sink)?;
    soc.finish(&mut sink);
    writer.map(TraceWriter::finish).transpose()?;
    let origin = RecordingOrigin::Simulation {
        facts: blueprint.facts(name),
        timing: soc.take_timing(start),
    };
    let mut recording = recorder.finish((name, schedule.name.as_deref()), window, names, origin);
    recording.summary.firmware = soc.execution();
    Ok(recording)
}
