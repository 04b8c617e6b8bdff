//! The extent of a golden run: how long it warms up, and how long it goes on after its window.
//!
//! A mode that repeats for ever spends its life in the steady state, so it first runs for its
//! [settling time](super::settling). Its default horizon covers that time too, so that an error
//! can leave. A mode with a `duration` happens once, and its cold start is a part of it.

use super::pauses::TrialWindow;
use super::settling::{longest_delay, settling_time};
use crate::error::Result;
use crate::source::fault::FaultOptions;
use crate::source::task_graph::soc::Soc;
use crate::spec::workload::function::Function;
use crate::spec::workload::{Behaviour, Mode};
use crate::trace::Window;
use crate::units::{Duration, Time};

/// The most accesses that a warm-up adds, which take some seconds.
const WARMUP_ACCESSES: f64 = 2e8;
/// Where the input varies, an error that persists is tried on this many periods of it.
const VARIED_PERIODS: u64 = 32;
/// The same where probabilities are measured, which is done once for many analyses.
const THOROUGH_PERIODS: u64 = 512;

#[derive(Clone, Copy)]
pub(super) struct GoldenExtent {
    /// How long a faulty run goes on once its fault has been met.
    pub(super) horizon: Duration,
    /// The same for a task that runs alone, which only needs an error to pass through its state.
    pub(super) passing: Duration,
    /// From the window's start to the run's end.
    pub(super) length: Duration,
    /// An error that has lasted this long is taken to persist.
    pub(super) settling: Duration,
    /// Whether each faulty run goes on to the golden run's end, which is that of a cycle. The mode
    /// is left there, with whatever it has corrupted in its retained results.
    pub(super) runs_to_end: bool,
    /// False if the steady state would take too long to reach.
    pub(super) is_steady: bool,
    /// Whether the settling time plays no part: the window comes after it, and the horizon is not
    /// lengthened for it, nor shorter than it.
    pub(super) is_plain: bool,
}

impl GoldenExtent {
    /// Runs `soc` on from the start of `window` to the start of one in the steady state.
    pub(super) fn warm_up(
        soc: &mut Soc<'_>,
        mode: &Mode,
        window: Window,
        trial: &TrialWindow,
        options: &FaultOptions,
    ) -> Result<Self> {
        let (workload, slots) = (&soc.system.workload, &soc.schedule.slots);
        let tasks = || slots.iter().map(|slot| &workload.tasks[slot.task]);
        let computes = tasks().any(|task| task.computes() && !task.inputs.is_empty());
        let varies = tasks().any(|task| {
            matches!(
                task.behaviour,
                Some(Behaviour::Function(Function::Signal(_)) | Behaviour::Model(_))
            )
        });
        let mut results = tasks().flat_map(|task| &task.results);
        let retains_result = results.any(|&result| workload.objects[result].retained);

        let (settling, longest) = (settling_time(soc), soc.longest_period());
        let lacking = settling.as_ps().saturating_sub((soc.now() - Time::ZERO).as_ps());
        let lacking = if computes && mode.duration.is_none() { lacking } else { 0 };
        let step = if window.wraps { window.length } else { soc.period };
        let warmup = step * lacking.div_ceil(step.as_ps());
        let is_steady = trial.accesses_in(warmup) <= WARMUP_ACCESSES;
        if is_steady {
            soc.effort.iter().for_each(|it| it.meter.expect(trial.accesses_in(warmup) as u64));
            soc.advance(soc.now() + warmup, &mut ())?;
        }

        let least = window.length.max(longest * 2);
        let periods = if options.is_thorough { THOROUGH_PERIODS } else { VARIED_PERIODS };
        let varied = if computes && varies { periods } else { 0 };
        let varied = Duration::from_ps(soc.period.as_ps().saturating_mul(varied));
        let wanted = if window.wraps { (settling + longest).max(varied) } else { least };
        let usual = wanted.min(trial.affordable_horizon()).max(least);
        let (horizon, settling) = (options.horizon.unwrap_or(usual), settling.min(usual));
        let passing = options.horizon.unwrap_or(longest_delay(soc).clamp(least, usual));
        let runs_to_end = window.wraps && retains_result && horizon >= settling;
        let after = match (window.wraps, runs_to_end) {
            (false, _) => Duration::ZERO,
            (true, false) => horizon,
            (true, true) => window.length * horizon.as_ps().div_ceil(window.length.as_ps()),
        };
        let is_plain = lacking == 0 && usual == least && horizon >= usual;
        // Behind a cache, an upset from the window's end may wait a further window for its reader.
        let has_caches = window.wraps && soc.caches.is_some();
        let length =
            window.length + after + if has_caches { window.length } else { Duration::ZERO };
        Ok(Self { horizon, passing, length, settling, runs_to_end, is_steady, is_plain })
    }
}
