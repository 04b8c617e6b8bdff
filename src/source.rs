//! The sources of accesses: each can record a mode, and most can run it with a fault.
//!
//! A mode's [`Source`] says where its accesses come from. Each kind has a file or folder here with
//! a [`Driver`], and the first driver that serves a mode's source does all the work for it.
//! [`record`] asks the drivers for the recordings that make up a ledger. [`golden_runs`] asks them
//! for [`FaultTarget`]s, on which the one campaign runs.

mod digest;
pub(crate) mod fault;
mod platform;
mod rtos;
mod system;

use std::path::Path;

use rayon::prelude::*;

pub(crate) use self::attached::{ListedTarget, PeripheralSign, list_targets};
pub(crate) use self::digest::{sha256, sha256_of_text};
use self::fault::{FaultOptions, FaultTarget};
pub(crate) use self::platform::check_platform;
pub use self::system::Socket;
pub(crate) use self::system::{Initiator, System};
use crate::error::{Error, Result};
use crate::exposure::{CacheStage, FollowedDetail, Recorder, Recording};
use crate::spec::workload::{RtosLayout, Source};
use crate::spec::{Platform, Workload};
use crate::trace::{TaskNames, TraceWriter, Window};
use crate::units::Duration;

/// Declares the module of each driver, which must define `DRIVER`, and lists the drivers.
macro_rules! drivers {
    ($($module:ident,)*) => {
        $(pub(crate) mod $module;)*
        const DRIVERS: &[&Driver] = &[$(&$module::DRIVER),*];
    };
}

// Modes are recorded in this order, so a faulty trace cannot waste a long simulation. Campaign logs
// rest on task graphs coming before firmware.
drivers! {
    trace,
    task_graph,
    firmware,
    attached,
}

/// The code for one kind of source. Modes are given by their positions in the workload.
struct Driver {
    /// Whether it can run a mode that has this source.
    serves: fn(&Source) -> bool,
    /// Runs the modes, and returns a recording for each of their schedules.
    record: fn(&System, &[usize], RecordOptions<'_>) -> Result<Vec<Recording>>,
    /// Makes the golden runs of the modes, ready for faults. Absent if it cannot inject any.
    golden_runs: Option<GoldenRuns>,
}

type GoldenRuns =
    for<'a> fn(&'a System, &[usize], &'a FaultOptions) -> Result<Box<dyn FaultTarget + 'a>>;

/// What to keep of a run, beyond its lifetimes.
#[derive(Clone, Copy, Default)]
pub(crate) struct RecordOptions<'a> {
    /// Where to write its accesses as a native trace.
    pub(crate) trace_out: Option<&'a Path>,
    /// Whether to record the exposure map that a report's page draws.
    pub(crate) with_map: bool,
    /// Whether to follow the code words of every scheme, and not only of those in use.
    pub(crate) every_scheme: bool,
    /// Further sizes of code word to follow, in every memory.
    pub(crate) word_bytes: &'a [u32],
    /// Whether to leave out the other schedules that a task graph lists for comparison.
    pub(crate) own_schedule_only: bool,
}

impl RecordOptions<'_> {
    /// A recorder for a run of this `length`, if that is known.
    pub(crate) fn recorder(
        self,
        platform: &Platform,
        workload: &Workload,
        length: Option<Duration>,
    ) -> Recorder {
        let objects = workload.objects.values().zip(workload.checked_objects());
        let checked = Vec::from_iter(objects.filter(|it| it.1).map(|(object, _)| object.span));
        let details = platform.memories.values().enumerate().map(|(index, memory)| {
            let coded = memory.regions().into_iter().filter(|(_, one)| !one.is_none());
            let schemes = platform.schemes.values().filter(|_| self.every_scheme);
            let mut sizes: Vec<u32> = (coded.map(|(_, protection)| protection.word_bytes))
                .chain(schemes.map(|scheme| scheme.word_bytes.unwrap_or(memory.word_bytes)))
                .chain(self.word_bytes.iter().copied())
                .collect();
            sizes.sort_unstable();
            sizes.dedup();
            let mut checked = Vec::from_iter(checked.iter().filter_map(|&it| memory.offsets(it)));
            checked.sort_by_key(|offsets| offsets.start);
            // The program's accesses do not tell who reads an upset in one copy of the data.
            if platform.is_cached(index) || platform.cache_of(index).is_some() {
                return FollowedDetail { word_bytes: sizes, sequence: false, checked: Vec::new() };
            }
            FollowedDetail { word_bytes: sizes, sequence: !memory.strikes.are_single(), checked }
        });
        Recorder::new(details.collect(), length, self.with_map)
            .timing_tasks(!workload.mechanisms.is_empty())
            .with_caches(CacheStage::new(platform, workload))
    }

    /// The writer of the run's trace, if one is wanted. Only a simulation knows its `window` now.
    fn writer(
        self,
        platform: &Platform,
        window: Option<Window>,
        names: &TaskNames,
    ) -> Result<Option<TraceWriter>> {
        let Some(path) = self.trace_out else { return Ok(None) };
        let mut writer = TraceWriter::create(path, window, platform.layouts().collect())?;
        writer.name_tasks(names);
        Ok(Some(writer))
    }
}

impl System {
    /// Binds each task to its behaviour. Firmware is run here, to find its stack, and any program
    /// that has an RTOS, to find its threads.
    pub(crate) fn new(platform: Platform, workload: Workload) -> Result<Self> {
        let mut system = Self::bind(platform, workload)?;
        if let Some(layout) = system.survey_threads()? {
            let workload = system.workload.with_threads(layout, &system.platform)?;
            system = Self::bind(system.platform, workload)?;
        }
        firmware::settle_stack(&mut system)?;
        Ok(system)
    }

    /// The threads, if they are not known yet, and no recording is to show them.
    fn survey_threads(&self) -> Result<Option<RtosLayout>> {
        let workload = &self.workload;
        match workload.rtos.as_deref().filter(|_| workload.awaits_threads()) {
            Some(rtos) if !workload.given.is_attached => firmware::survey(self, rtos).map(Some),
            Some(_) if !workload.given.runs_once => attached::survey(self),
            _ => Ok(None),
        }
    }

    /// The same users' models and callbacks, with another platform and workload.
    pub(crate) fn with(&self, platform: Platform, workload: Workload) -> Result<Self> {
        let (initiators, monitor) = (self.initiators.clone(), self.monitor.clone());
        Ok(Self { initiators, monitor, ..Self::new(platform, workload)? })
    }
}

/// Each driver that serves some of `modes`, with those modes.
fn by_driver(system: &System, modes: &[usize]) -> Vec<(&'static Driver, Vec<usize>)> {
    let driver_of = |mode: usize| {
        DRIVERS.iter().position(|driver| (driver.serves)(&system.workload.modes[mode].source))
    };
    let drivers = DRIVERS.iter().enumerate().map(|(index, &driver)| {
        let served = modes.iter().copied().filter(|&mode| driver_of(mode) == Some(index));
        (driver, Vec::from_iter(served))
    });
    drivers.filter(|(_, modes)| !modes.is_empty()).collect()
}

/// Refuses a mode for which nothing supplies accesses.
fn check_sources(workload: &Workload, modes: &[usize]) -> Result<()> {
    let is_missing = |&&mode: &&usize| matches!(workload.modes[mode].source, Source::Missing);
    let Some(&mode) = modes.iter().find(is_missing) else { return Ok(()) };
    let name = workload.mode_name(mode);
    let key = workload.document.root().key("modes").key(name);
    let error = key.error(format!("mode `{name}`: it has no accesses"));
    Err(error.fix("give it tasks to run or a `trace`, or name a trace to read").option("trace"))
}

/// Runs the modes, and returns a recording for each of their schedules.
pub(crate) fn record(
    system: &System,
    modes: &[usize],
    options: RecordOptions<'_>,
) -> Result<Vec<Recording>> {
    check_sources(&system.workload, modes)?;
    let mut recordings = Vec::new();
    for (driver, modes) in by_driver(system, modes) {
        recordings.extend((driver.record)(system, &modes, options)?);
    }
    Ok(recordings)
}

/// The modes of each driver that has one to strike, in the drivers' order.
pub(crate) fn struck_modes(system: &System, options: &FaultOptions) -> Result<Vec<Vec<usize>>> {
    let all = Vec::from_iter(0..system.workload.modes.len());
    let is_struck = |mode: &usize| options.weights[*mode].is_some();
    check_sources(&system.workload, &Vec::from_iter(all.iter().copied().filter(is_struck)))?;
    firmware::faults::check_retained(&system.workload)?;
    let drivers = by_driver(system, &all).into_iter().filter(|(_, it)| it.iter().any(is_struck));
    let modes = drivers.map(|(driver, modes)| {
        driver.golden_runs.and(Some(modes)).ok_or_else(|| {
            Error::new("faults need a task graph to run in, and a trace holds no data")
                .fix("choose a mode that runs tasks, or inject into the simulator behind the trace")
        })
    });
    modes.collect()
}

/// Makes the golden runs of a campaign: one target for each kind of source that is to be struck.
pub(crate) fn golden_runs<'a>(
    system: &'a System,
    options: &'a FaultOptions,
) -> Result<Vec<Box<dyn FaultTarget + 'a>>> {
    fault::caches::check(system, options.kind)?;
    let drivers = by_driver(system, &struck_modes(system, options)?.concat()).into_iter();
    drivers
        .filter_map(|(driver, modes)| Some(driver.golden_runs?(system, &modes, options)))
        .collect()
}

/// Does `work` for each mode in parallel. An error names its mode if the workload has several, and
/// is that of the first mode that fails, whatever the number of threads.
pub(crate) fn each_mode<T: Send>(
    system: &System,
    modes: &[usize],
    work: impl Fn(usize) -> Result<T> + Sync,
) -> Result<Vec<T>> {
    let results = modes.par_iter().map(|&mode| {
        system.monitor.check()?;
        work(mode).map_err(|error| system.in_mode(mode, error))
    });
    results.collect::<Vec<_>>().into_iter().collect()
}
