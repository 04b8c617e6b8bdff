//! Modes whose accesses are read from a trace or a waveform. A trace is no program, so it cannot
//! be run with a fault.

use super::{Driver, RecordOptions, System, each_mode};
use crate::error::{Error, Result};
use crate::exposure::{Recording, RecordingOrigin};
use crate::spec::workload::{Mode, Source};
use crate::trace::{Intake, IntakeOptions, TraceFile, TraceWriter, WarmUp, Window};
use crate::units::Duration;

pub(super) const DRIVER: Driver = Driver {
    serves: Source::is_trace,
    record: |system, modes, options| each_mode(system, modes, |mode| record(system, mode, options)),
    golden_runs: None,
};

/// Streams the mode's trace through a recorder.
fn record(system: &System, mode: usize, options: RecordOptions<'_>) -> Result<Recording> {
    let System { platform, workload, .. } = system;
    let (name, mode) = (workload.mode_name(mode), &workload.modes[mode]);
    let path = mode.source.trace().expect("the driver serves traces");
    let mut trace = TraceFile::open(path, &system.monitor)?;
    let simulated = trace.simulated();
    if let Some(window) = simulated {
        check_window(mode, window).map_err(|error| error.in_file(trace.name()))?;
    }
    // A simulation has left out its warm-up already.
    let warmup = mode.warmup.filter(|_| simulated.is_none()).unwrap_or_default();
    let length = simulated.map(|window| window.length).or(mode.duration).or(mode.period);
    let intake = || IntakeOptions {
        platform,
        warmup,
        length,
        clock: mode.clock.or(platform.clock),
        decoupled: mode.decoupled,
        elf: workload.image.as_deref(),
        no_audit: mode.no_audit,
    };
    let mut writer = options
        .trace_out
        .map(|path| TraceWriter::create(path, simulated, Vec::new()))
        .transpose()?;
    let wraps = mode.period.is_some() && mode.duration.is_none();
    let mut recorder =
        options.recorder(platform, workload, length).repeating(wraps && simulated.is_none());
    // A period starts with the lines that the last one has left, and a file can be read again.
    if simulated.map_or(wraps, |it| it.wraps) && warmup == Duration::ZERO && path.is_file() {
        let levels = (0..platform.caches.len()).map(|cache| platform.levels_from(cache).count());
        for _ in 0..levels.max().unwrap_or(0) {
            let mut sink = WarmUp(&mut recorder);
            let mut pass =
                Intake::new(IntakeOptions { no_audit: true, ..intake() }, &mut sink, None);
            TraceFile::open(path, &system.monitor)?.read(&mode.signals, &mut pass)?;
            pass.finish();
            recorder.restart_jobs();
        }
    }
    let mut intake = Intake::new(intake(), &mut recorder, writer.as_mut());
    trace.read(&mode.signals, &mut intake)?;
    let (names, summary) = intake.finish();
    let length = length.unwrap_or(summary.last);
    if length == Duration::ZERO {
        return Err(Error::new("the trace covers no time: it has no access after its start")
            .in_file(trace.name())
            .fix("check its times and the warm-up, or give the mode a `duration`"));
    }
    writer.map(TraceWriter::finish).transpose()?;
    let window = simulated.unwrap_or(Window { wraps, warmup, ..Window::once(length) });
    Ok(recorder.finish(name, window, names, RecordingOrigin::Trace(summary)))
}

/// Refuses a window that was recorded earlier, if `mode` now asks for another.
pub(crate) fn check_window(mode: &Mode, window: Window) -> Result<()> {
    let Window { length, wraps, warmup, simulated_period, .. } = window;
    let same_length = match (mode.duration, mode.period) {
        (Some(duration), _) => !wraps && duration == length,
        (None, Some(period)) => simulated_period == Some(period) || (wraps && period == length),
        (None, None) => true,
    };
    let same_warmup = mode
        .warmup
        .is_none_or(|asked| asked == warmup || (asked < warmup && simulated_period.is_some()));
    if same_length && same_warmup && length > Duration::ZERO && length < Duration::LIMIT {
        return Ok(());
    }
    let kind = if wraps { "that repeat" } else { "that happen once" };
    Err(Error::new(format!("this was recorded as {length} {kind}, after a warm-up of {warmup}"))
        .fix("the mode's `period`, `duration` or `warmup` differs; restore it, or record again"))
}
