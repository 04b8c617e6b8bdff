//! Whether every task meets its deadline and its failure budget, and the cheapest change that does.
//!
//! A *design* gives each task a fault-tolerance scheme and an operating point. Judging one takes
//! four steps for each mode:
//!
//! 1. `mode` gathers the tasks' execution times, and `exposure` where their errors come from. This
//!    is done once, for all designs.
//! 2. `timeline` applies the design, and `response` finds each task's worst response time.
//! 3. `job` finds how often each task fails by itself, and `knock_on` how many jobs the overruns
//!    cost. `rates` joins them into each task's rate, and the application's.
//! 4. `verdicts` holds those figures to the requirements, `evidence` tells which misses are real,
//!    and `summary` turns all that into the result.
//!
//! `search` and `order` repeat steps 2 to 4 on many designs.

mod backlog;
mod completion;
mod demand;
mod dispatch;
mod drops;
mod evidence;
mod exposure;
mod fault_free;
mod findings;
mod firm;
mod job;
mod knock_on;
mod locks;
mod mode;
mod options;
mod order;
mod overrun;
mod precedence;
mod rates;
mod response;
pub(crate) mod result;
mod search;
mod searches;
mod shortfall;
mod steady;
mod summary;
mod timeline;
mod verdicts;

use rustc_hash::FxHashSet;
use serde::Serialize;

use self::mode::ModeModel;
use self::result::{TimingResult, UnmetRequirement};
use crate::derating::{Settings, task_exposure};
use crate::error::Result;
use crate::exposure::Recording;
use crate::source::System;
use crate::spec::platform::timing::HardwareTiming;
use crate::spec::workload::timing::{SoftwareTiming, TaskMitigation};
use crate::spec::{Platform, Workload};
use crate::units::Fit;
use crate::verdict::BudgetVerdict;

/// The cost that a search over mitigation schemes minimises.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum TimingCost {
    /// The mean power of all jobs.
    Energy,
    /// The mean number of busy processors.
    Time,
    /// The area of added processors and voters.
    Area,
}

/// How the attempts at a job add up to its task's failure rate.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum RetryRule {
    /// The jobs in an hour, times the probability that all attempts at one job fail.
    #[default]
    PerJob,
    /// As published: the probability of an error in an hour, to the power of the attempts.
    Hourly,
}

/// A search that a timing analysis can make.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum TimingSearch {
    /// The cheapest change of schemes, counts and operating points that meets every requirement.
    Cheapest,
    /// The fewest re-executions that meet every requirement.
    Retries,
    /// The checkpoint counts that meet every requirement in the least mean time.
    Checkpoints,
    /// The order of tasks that leaves buffers exposed least.
    Order,
    /// The Pareto front of cost against failure rate, over schemes and operating points.
    Front,
    /// No search, even if a requirement is not met.
    None,
}

pub(crate) struct TimingRequest {
    pub(crate) rule: RetryRule,
    pub(crate) searches: Vec<TimingSearch>,
    /// Whether a requirement that is not met asks for the cheapest change.
    pub(crate) advises: bool,
    pub(crate) cost: Option<TimingCost>,
    /// The most steps that each search may take.
    pub(crate) steps: u64,
    /// A task whose options to compare.
    pub(crate) options: Option<usize>,
}

impl TimingRequest {
    /// These take a few seconds.
    pub(crate) const STEPS: u64 = 1_000_000_000;
}

/// What a mode's run tells of its tasks.
#[derive(Default)]
pub(crate) struct MeasuredTimes {
    pub(crate) timing: Option<crate::exposure::SimulatedTiming>,
    /// How it missed a deadline; the times are then from a run with longer periods.
    pub(crate) overrun: Option<crate::Error>,
    /// If the mode is a trace, the names of its tasks in lower case.
    pub(crate) traced_tasks: Option<FxHashSet<String>>,
}

impl MeasuredTimes {
    fn never_names(&self, task: &str) -> bool {
        self.traced_tasks.as_ref().is_some_and(|names| !names.contains(&task.to_lowercase()))
    }
}

/// Everything that is the same for all designs.
pub(crate) struct TimingModel<'a> {
    platform: &'a Platform,
    workload: &'a Workload,
    hardware: &'a HardwareTiming,
    software: &'a SoftwareTiming,
    rule: RetryRule,
    /// By memory: the rates of wrong data and of detected errors in a byte that is always live.
    bytes: Vec<[Fit; 2]>,
    /// Upsets in the operating system's state, per second.
    os_rate: f64,
    modes: Vec<ModeModel>,
}

impl<'a> TimingModel<'a> {
    /// `measured` is by mode.
    pub(crate) fn new(
        system: &'a System,
        hardware: &'a HardwareTiming,
        software: &'a SoftwareTiming,
        recordings: &[Recording],
        measured: &[MeasuredTimes],
        settings: Settings,
        rule: RetryRule,
    ) -> Result<Self> {
        let System { platform, workload, .. } = system;
        let footprints = software.tasks.iter().flat_map(|it| [&it.active, &it.idle, &it.input]);
        let annotated =
            Vec::from_iter(footprints.chain([&software.os.state]).flatten().map(|one| one.0));
        let is_traced = measured.iter().any(|mode| mode.traced_tasks.is_some());
        let bytes = platform.memories.values().enumerate().map(|(index, memory)| {
            let is_needed = annotated.contains(&index) || !workload.objects.is_empty() || is_traced;
            if is_needed { task_exposure::of_a_byte(memory, workload) } else { Default::default() }
        });
        let bytes = Vec::from_iter(bytes);
        let os_rate = exposure::of_footprint(&software.os.state, &bytes);
        let modes = Vec::new();
        let mut timing =
            Self { platform, workload, hardware, software, rule, bytes, os_rate, modes };
        let schedules = &software.schedules;
        let mut by_mode = match recordings {
            [] => Vec::new(),
            _ => task_exposure::of_modes(
                platform,
                workload,
                recordings,
                schedules,
                settings,
                &system.monitor,
            )?,
        };
        for mode in (0..schedules.len()).filter(|&mode| settings.shows(mode)) {
            let Some(schedule) = &schedules[mode] else { continue };
            let exposures = by_mode.extract_if(.., |exposures| exposures.mode == mode).next();
            let weight = settings.weight(&workload.modes[mode]).get();
            timing.modes.push(timing.model(mode, weight, schedule, &measured[mode], exposures)?);
        }
        Ok(timing)
    }

    /// By task, the settings in the files.
    fn given(&self) -> Vec<TaskMitigation> {
        self.software.tasks.iter().map(|task| task.mitigation.clone()).collect()
    }

    pub(crate) fn answer(&self, request: &TimingRequest) -> Result<TimingResult> {
        let (given, mut application) = (self.given(), [0.0; 4]);
        let (mut modes, mut shortfalls) = (Vec::new(), Vec::new());
        for model in &self.modes {
            let figures = self.figures(model, &given);
            let parts = application.iter_mut().zip(figures.application());
            parts.for_each(|(sum, part)| *sum += model.weight * part);
            shortfalls.extend(figures.misses());
            modes.push(figures.mode());
        }
        let application = summary::rate(application, self.software.application.max_rate);
        shortfalls.extend(self.mission_misses(application));
        let is_settled = !shortfalls.iter().any(UnmetRequirement::depends_on_the_design);
        let (searches, chosen) = self.searches(request, is_settled)?;
        let (options, compared) = request.options.map(|it| self.options(it)).unwrap_or_default();
        Ok(TimingResult {
            met: shortfalls.is_empty(),
            verdict: shortfalls.iter().map(|it| it.verdict).max().unwrap_or(BudgetVerdict::Met),
            rule: self.rule,
            shortfalls,
            application,
            modes,
            points: self.points(),
            options,
            searches,
            assumptions: self.assumptions(&[given, chosen, compared].concat()),
            warnings: self.warnings(),
        })
    }
}
