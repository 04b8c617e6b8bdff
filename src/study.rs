//! A platform with its workload, from files to an answer.

pub(crate) mod estimate;
pub(crate) mod explore;
pub(crate) mod inject;
mod reuse;
pub(crate) mod spares;
pub(crate) mod timing;

use std::fmt;
use std::path::Path;
use std::sync::Arc;

use indexmap::IndexMap;
use rayon::prelude::*;

use crate::bridge::Launch;
use crate::derating::result::DeratingResult;
use crate::derating::{self, Settings};
use crate::error::{Error, Result};
use crate::exposure::{Ledger, MemoryShape, Recording, RecordingOrigin};
use crate::finding::Finding;
use crate::kernel::Model;
use crate::report::{json, terminal};
use crate::source::{self, Initiator, RecordOptions, Socket, System};
use crate::spec::workload::Behaviour;
use crate::spec::{Platform, TomlFile, Workload};
use crate::trace::TraceFile;
use crate::units::{Duration, Fit};

/// A checked platform and workload, ready to be analysed.
pub struct Study {
    pub(crate) blueprint: System,
}

/// The failure rates of a [`Study`]. Its `Display` is the summary that `derate analyze` prints.
pub struct Analysis(pub(crate) DeratingResult, Vec<String>);

impl Study {
    /// Reads and checks a platform file and a workload file.
    pub fn load(platform: impl AsRef<Path>, workload: impl AsRef<Path>) -> Result<Self> {
        Self::check(&TomlFile::read(platform.as_ref())?, TomlFile::read(workload.as_ref())?)
    }

    /// The same from text. A trace's path is then relative to the working directory.
    pub fn parse(platform: &str, workload: &str) -> Result<Self> {
        let [platform, workload] = [("platform", platform), ("workload", workload)]
            .map(|(name, text)| TomlFile::new(Path::new(name), text));
        Self::check(&platform?, workload?)
    }

    fn check(platform: &TomlFile, workload: TomlFile) -> Result<Self> {
        let platform = crate::source::check_platform(platform)?;
        let workload = Workload::check(workload, &platform)?;
        Self::new(platform, workload)
    }

    pub(crate) fn new(platform: Platform, workload: Workload) -> Result<Self> {
        Ok(Self { blueprint: System::new(platform, workload)? })
    }

    /// Adds an initiator of your own to every simulated mode; `build` makes one for each run.
    ///
    /// Its accesses must repeat after `period`. They count for `task`, for which the workload may
    /// give probabilities.
    pub fn add_initiator<M: Model>(
        &mut self,
        task: &str,
        period: Duration,
        build: impl Fn(Socket) -> M + Send + Sync + 'static,
    ) {
        self.blueprint.initiators.push(Initiator {
            task: crate::file::text::printable(task),
            period,
            plug: Arc::new(move |simulation, socket| simulation.add(build(socket))),
        });
    }

    /// Runs every mode, and works out the failure rates.
    pub fn analyze(&self) -> Result<Analysis> {
        let (ledger, skipped) = self.record(None, RecordOptions::default())?;
        self.evaluate(&ledger, skipped, Settings::default())
    }

    /// Runs every schedule of every mode, of which only the lone or `chosen` mode writes a trace.
    ///
    /// Other modes than the chosen one still tell which data outlives it. Any of them that cannot
    /// run is skipped, with a warning.
    pub(crate) fn record(
        &self,
        chosen: Option<usize>,
        extras: RecordOptions<'_>,
    ) -> Result<(Ledger, Vec<Finding>)> {
        let modes = &self.blueprint.workload.modes;
        let wanted = |mode: usize| chosen.is_none_or(|chosen| chosen == mode);
        let runs = modes.values().enumerate().flat_map(|(index, mode)| {
            let schedules =
                if mode.trace.is_none() && wanted(index) { mode.schedules.len() } else { 0 };
            (0..schedules.max(1)).map(move |schedule| (index, schedule))
        });
        let runs: Vec<(usize, usize)> = runs.collect();
        let results = runs.par_iter().map(|&(mode, schedule)| {
            let trace_out = extras.trace_out.filter(|_| wanted(mode) && schedule == 0);
            self.run(mode, schedule, RecordOptions { trace_out, ..extras })
        });
        let (mut recordings, mut skipped) = (Vec::new(), Vec::new());
        for (&(mode, _), result) in runs.iter().zip(results.collect::<Vec<_>>()) {
            match result {
                Ok(recording) => recordings.push(recording),
                Err(error) if wanted(mode) => return Err(error),
                Err(error) => skipped.push(skipped_mode(&error)),
            }
        }
        Ok((Ledger { memories: self.memory_shapes(), recordings }, skipped))
    }

    /// Records the modes from another simulator: all that read no trace, or the `chosen` one alone.
    pub(crate) fn attach(
        &self,
        chosen: Option<usize>,
        launch: Launch<'_>,
        extras: RecordOptions<'_>,
    ) -> Result<(Ledger, Vec<Finding>)> {
        // Traces come first, so that a faulty one cannot waste a long run.
        let modes = self.blueprint.workload.modes.values().enumerate();
        let traced = modes.filter(|(_, mode)| chosen.is_none() && mode.trace.is_some());
        let traced =
            traced.map(|(mode, _)| self.run(mode, 0, RecordOptions { trace_out: None, ..extras }));
        let mut recordings = traced.collect::<Result<Vec<_>>>()?;
        recordings.extend(source::attach(&self.blueprint, chosen, launch, extras)?);
        self.ledger_of(recordings, chosen)
    }

    /// With a warning for each mode that has no run.
    pub(crate) fn ledger_of(
        &self,
        recordings: Vec<Recording>,
        chosen: Option<usize>,
    ) -> Result<(Ledger, Vec<Finding>)> {
        let mut ledger = Ledger { memories: self.memory_shapes(), recordings };
        let skipped = self.arrange(&mut ledger, chosen)?;
        Ok((ledger, skipped))
    }

    fn run(&self, mode: usize, schedule: usize, extras: RecordOptions<'_>) -> Result<Recording> {
        let System { platform, workload, .. } = &self.blueprint;
        let (name, mode) = (workload.mode_name(mode), &workload.modes[mode]);
        let mut context = format!("mode `{name}`");
        let result = match (&mode.trace, mode.schedules.get(schedule)) {
            (Some(path), _) => TraceFile::open(path).and_then(|trace| {
                source::replay((platform, workload), (name, mode), trace, extras)
            }),
            (None, Some(schedule)) => {
                context.extend(schedule.name.iter().map(|name| format!(", schedule `{name}`")));
                source::simulate(&self.blueprint, (name, mode), schedule, extras)
            }
            (None, None) if mode.firmware.is_some() => {
                source::firmware::record(&self.blueprint, (name, mode), extras)
            }
            (None, None) => {
                let error =
                    workload.document.root().key("modes").key(name).error("it has no accesses");
                Err(error.fix("give it a `trace`, name one with --trace, or give it tasks to run"))
            }
        };
        let alone = workload.modes.len() == 1
            && schedule == 0
            && (mode.trace.is_some() || mode.firmware.is_some() || !mode.schedules.is_empty());
        result.map_err(|error| if alone { error } else { error.during(context) })
    }

    /// The SHA-256 of each library whose models are used, by its name in the platform.
    pub(crate) fn libraries(&self) -> IndexMap<&str, &str> {
        let System { platform, workload, .. } = &self.blueprint;
        let tasks = workload.tasks.values().filter_map(|task| match &task.behaviour {
            Some(Behaviour::Model(recipe)) => Some(recipe),
            _ => None,
        });
        let devices = platform.devices.values().map(|device| &device.recipe);
        let codecs = platform.schemes.values().filter_map(|scheme| scheme.model.as_ref());
        let libraries = tasks.chain(devices).chain(codecs).filter_map(|recipe| {
            Some((recipe.order.title.rsplit_once('.')?.0, &recipe.order.library.hash[..]))
        });
        libraries.collect()
    }

    fn memory_shapes(&self) -> Vec<MemoryShape> {
        let shapes = self.blueprint.platform.memories.iter().map(|(name, memory)| MemoryShape {
            name: name.clone(),
            base: memory.span.base().0,
            size: memory.span.size(),
        });
        shapes.collect()
    }

    pub(crate) fn evaluate(
        &self,
        ledger: &Ledger,
        skipped: Vec<Finding>,
        settings: Settings,
    ) -> Result<Analysis> {
        check_traffic(ledger)?;
        let System { platform, workload, .. } = &self.blueprint;
        let mut derating = derating::analyze(platform, workload, &ledger.recordings, settings)?;
        derating.warnings.extend(skipped);
        let warnings = derating.warnings.iter().map(Finding::message).collect();
        Ok(Analysis(derating, warnings))
    }
}

fn skipped_mode(error: &Error) -> Finding {
    let message = format!(
        "{}; so what that mode reads of the data left by this one is unknown",
        error.cause()
    );
    Finding::new("skipped_mode", message)
}

/// A study in which nothing happens would read as perfectly safe.
fn check_traffic(ledger: &Ledger) -> Result<()> {
    let summaries = || ledger.recordings.iter().map(|recording| &recording.summary);
    if summaries().any(|summary| summary.accesses.total() > 0) {
        return Ok(());
    }
    let stray = summaries().find_map(|summary| match &summary.origin {
        RecordingOrigin::Trace(intake) => Some((intake.outside.total(), intake.first_outside?)),
        RecordingOrigin::Simulation { .. } => None,
    });
    Err(match stray {
        Some((count, first)) => Error::new(format!(
            "all {count} accesses lie outside every memory, the first at {first:#x}"
        ))
        .fix("check the memories' `base` and `size`, and that hexadecimal addresses have 0x"),
        None => Error::new("no mode accesses any memory, so there is nothing to analyse")
            .fix("check the trace and its warm-up, or give the tasks data to read and write"),
    })
}

impl Analysis {
    /// The mission's rate of failures, silent data corruption and detected errors together.
    pub fn fit(&self) -> Fit {
        self.0.mission.figures.whole.outcome.fit.total()
    }

    /// That rate, and everything that the runs leave in doubt. Judge a budget by this.
    pub fn bound(&self) -> Fit {
        self.0.mission.figures.bound
    }

    /// The share of all upsets that does harm.
    pub fn derating(&self) -> f64 {
        self.0.mission.figures.whole.derating
    }

    /// Signs that a figure may be too low. Show them to whoever sees the figures.
    pub fn warnings(&self) -> impl Iterator<Item = &str> {
        self.1.iter().map(String::as_str)
    }

    /// Every figure, as `derate analyze --json` gives them.
    pub fn to_json(&self) -> String {
        json::versioned(&json::Judged { budget: None, derating: &self.0 })
    }
}

impl fmt::Display for Analysis {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&terminal::render(&self.0, None, false))
    }
}
