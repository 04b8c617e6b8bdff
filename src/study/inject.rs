//! [`Study::inject`]: failure rates measured by fault injection, beside the predicted ones.

mod confirm;
mod fingerprint;
mod results;

use std::ffi::OsString;
use std::path::PathBuf;
use std::time::{Duration as WallTime, Instant};

pub(super) use self::confirm::CONFIRMING_CONFIDENCE;
pub use self::results::{Injection, Replay};
use super::{Study, check_outputs, find};
use crate::campaign::beam::{self, BeamTest};
use crate::campaign::compare::{Comparison, has_real_upsets};
use crate::campaign::executor::{Assignment, Executor, MAX_RUNS, Slurm, WorkerSetup};
use crate::campaign::{Campaign, StoppingRule};
use crate::derating::result::DeratingResult;
use crate::error::{Error, Result};
use crate::exposure::Recording;
use crate::finding::{CampaignFinding, Finding, WarningTopic};
use crate::progress::Progress;
use crate::source::fault::aim::Aim;
use crate::source::fault::{Comparand, FaultKind, FaultOptions};
use crate::source::{RecordOptions, System};
use crate::units::{Duration, Fit};

/// A part of the platform that a campaign can strike alone.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum StruckPart {
    /// The cores' register files.
    Registers,
    /// Everything else.
    Memory,
}

/// The options of [`Study::inject`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct InjectOptions {
    /// The kind of fault.
    pub faults: FaultKind,
    /// Strikes this part alone.
    pub only: Option<StruckPart>,
    /// Strikes only these objects, if there are any.
    pub objects: Vec<String>,
    /// Strikes only these memories, if there are any.
    pub memories: Vec<String>,
    /// Strikes only data that one of these tasks will read, if there are any.
    pub tasks: Vec<String>,
    /// Strikes no earlier than this, from the start of each mode's window.
    pub from: Option<Duration>,
    /// Strikes only before this.
    pub until: Option<Duration>,
    /// How long a run goes on after its fault is first read, in place of the source's default.
    pub horizon: Option<Duration>,
    /// Runs until both ends of the interval are within this share of the result. The default is
    /// 0.05.
    pub margin: f64,
    /// The confidence level of the intervals. The default is 0.95.
    pub confidence: f64,
    /// Makes exactly this many runs, whatever the margin.
    pub runs: Option<u64>,
    /// Runs every distinct strike once, whatever the margin and the number of runs.
    pub exhaustive: bool,
    /// A budget for the mission, or for each safety goal. It is met if both the analysis's bound
    /// and the measurement are within it.
    pub max_fit: Option<Fit>,
    /// Beam tests to set beside the prediction.
    pub beam: Vec<BeamTest>,
    /// For another simulator: what is compared with its golden run. The default is everything.
    pub judge: Vec<Comparand>,
    /// For another simulator: the wall-clock time after which a run is a hang.
    pub run_timeout: Option<WallTime>,
    /// For another simulator: starts each run from reset, although it could be forked.
    pub from_reset: bool,
    /// Keeps each run in this file, from which the same campaign resumes.
    pub log: Option<PathBuf>,
    /// Records the exposure map, so that [`Injection::to_html`] can draw it.
    pub for_page: bool,
    /// Also works out [`Injection::probabilities`].
    pub with_probabilities: bool,
    /// A command that serves this campaign as a worker. Without it, users' models run in this
    /// process.
    pub(crate) worker_command: Option<Vec<OsString>>,
    pub(crate) slurm: Option<Slurm>,
}

impl Default for InjectOptions {
    fn default() -> Self {
        Self {
            faults: FaultKind::Strikes,
            only: None,
            objects: Vec::new(),
            memories: Vec::new(),
            tasks: Vec::new(),
            from: None,
            until: None,
            horizon: None,
            margin: 0.05,
            confidence: 0.95,
            runs: None,
            exhaustive: false,
            max_fit: None,
            beam: Vec::new(),
            judge: Comparand::ALL.into(),
            run_timeout: None,
            from_reset: false,
            log: None,
            for_page: false,
            with_probabilities: false,
            worker_command: None,
            slurm: None,
        }
    }
}

/// The share of a campaign that one process makes, with no result of its own.
pub(crate) enum CampaignPart {
    /// Every `count`th run, from run `index - 1` on.
    Shard { index: u64, count: u64 },
    /// The runs that a Slurm job array gives to this task.
    Assignment(Assignment),
    /// The runs that the parent process asks for.
    Worker,
}

/// A campaign whose golden runs are made.
struct PreparedCampaign<'a> {
    /// The study, with only the struck part of its platform.
    study: &'a Study,
    campaign: &'a Campaign<'a>,
    executor: Executor<'a>,
    /// The recordings of the golden runs, if they have left any.
    recordings: Vec<Recording>,
    has_workers: bool,
}

impl InjectOptions {
    fn rule(&self) -> StoppingRule {
        StoppingRule { runs: self.runs, margin: self.margin, confidence: self.confidence }
    }

    fn check(&self) -> Result<()> {
        let lasts = self.faults.persistence().is_some();
        Err(if !(0.001..=1.0).contains(&self.margin) || !(0.5..1.0).contains(&self.confidence) {
            let error = Error::new("this margin or confidence is out of range");
            let error =
                error.fix("give a margin of 0.1% or more, and a confidence from 50% to under 100%");
            error.option("margin").option("confidence")
        } else if self.runs == Some(0) || self.judge.is_empty() {
            let error =
                Error::new("a campaign with no runs, or nothing to compare, would find no harm");
            error.fix("give at least one of each").option("runs").option("judge")
        } else if self.exhaustive && lasts {
            let cause = "a fault that lasts differs at every instant, so they cannot all be tried";
            Error::new(cause)
                .fix("give a margin or a number of runs")
                .option("margin")
                .option("runs")
        } else if self.with_probabilities && (lasts || self.exhaustive) {
            let error =
                Error::new("probabilities come from transient faults that are drawn at random");
            error.fix("choose strikes or flips, and a margin or a number of runs").option("faults")
        } else if lasts && !self.tasks.is_empty() {
            let error = Error::new("a fault that lasts is read by every task that uses its cell");
            error.fix("aim it at an object").option("faults")
        } else {
            return self.faults.check();
        })
    }
}

impl Study {
    /// Makes many runs with one fault each, and measures the rate of those that do harm.
    ///
    /// C++ models run in this process, so one that crashes on wrong data ends it. The `derate`
    /// program runs them in processes of their own, and counts such a crash as an outcome.
    pub fn inject(&self, options: &InjectOptions) -> Result<Injection> {
        for BeamTest { mode, .. } in &options.beam {
            if !self.settings.shows(find(&self.system.workload.modes, "mode", mode)?) {
                let error = Error::new(format!(
                    "the chosen mode leaves out `{mode}`, which has a beam test"
                ));
                return Err(error.fix("leave out one of the two").option("mode").option("beam"));
            }
        }
        if options.max_fit.is_some() && !self.can_judge(options) {
            let error =
                Error::new("a budget is for all upsets, and this campaign injects other faults");
            let error = error.fix("inject strikes into the whole platform, or give no budget");
            return Err(error.option("max_fit").option("faults").option("only"));
        }
        check_outputs(&options.log, &self.files_in_use())?;
        self.with_campaign(options, &mut |mut prepared| {
            let has_budget = self.system.workload.goals.values().any(|goal| goal.budget.is_some());
            if self.can_judge(options) && (has_budget || options.max_fit.is_some()) {
                prepared.campaign.check_can_judge()?;
            }
            prepared.fixed_runs(options)?;
            options.log.iter().try_for_each(|path| prepared.executor.open_log(path))?;
            prepared.measure(options, self)
        })
    }

    /// Whether a campaign injects all the upsets that a budget is for.
    fn can_judge(&self, options: &InjectOptions) -> bool {
        options.only.is_none()
            && self.aim(options).is_ok_and(|aim| aim.is_everything())
            && has_real_upsets(&self.system.platform, options.faults)
    }

    fn aim(&self, options: &InjectOptions) -> Result<Aim> {
        let System { platform, workload, .. } = &self.system;
        let InjectOptions { objects, memories, tasks, from, until, .. } = options;
        if let Some((from, until)) = from.zip(*until).filter(|(from, until)| from >= until) {
            let error = Error::new(format!("no time lies from {from} until {until}"));
            return Err(error
                .fix("give a start that is before the end")
                .option("from")
                .option("until"));
        }
        let object = |name: &String| find(&workload.objects, "object", workload.object_named(name));
        let memory = |name: &String| find(&platform.memories, "memory", name);
        Ok(Aim {
            objects: objects.iter().map(object).collect::<Result<_>>()?,
            memories: memories.iter().map(memory).collect::<Result<_>>()?,
            tasks: tasks.iter().map(|name| workload.task_named(name).to_owned()).collect(),
            from: *from,
            until: *until,
        })
    }

    /// Makes only every `count`th run, for the shard `index` from 1 to `count`, and keeps them in
    /// [`InjectOptions::log`]. [`merge_logs`](crate::merge_logs) joins the shards' logs.
    pub fn inject_shard(&self, options: &InjectOptions, index: u64, count: u64) -> Result<()> {
        if options.log.is_none() || !(1..=count).contains(&index) {
            return Err(Error::new(
                "a shard needs a log, and a number from 1 to the number of shards",
            ));
        }
        check_outputs(&options.log, &self.files_in_use())?;
        self.inject_part(options, &CampaignPart::Shard { index, count })
    }

    pub(crate) fn inject_part(&self, options: &InjectOptions, part: &CampaignPart) -> Result<()> {
        self.with_campaign(options, &mut |mut prepared| match part {
            CampaignPart::Worker => prepared.executor.serve(),
            CampaignPart::Assignment(assignment) => {
                prepared.executor.complete_assignment(assignment)
            }
            &CampaignPart::Shard { index, count } => {
                let runs = prepared.fixed_runs(options)?.ok_or_else(|| {
                    let error =
                        Error::new("a shard cannot tell alone how many runs a margin needs");
                    let error =
                        error.fix("fix the number of runs; after the merge, a margin may add more");
                    error.option("runs").option("exhaustive")
                })?;
                options.log.iter().try_for_each(|path| prepared.executor.open_log(path))?;
                let runs = (index - 1..runs).step_by(count as usize);
                prepared.executor.complete(runs.clone(), runs.count() as u64)
            }
        })
    }

    /// Makes one run of the campaign alone, and tells how its error spread.
    pub fn replay(&self, options: &InjectOptions, run: u64) -> Result<Replay> {
        self.with_campaign(options, &mut |PreparedCampaign { campaign, executor, .. }| {
            campaign.check_run(run)?;
            executor.check_survives(run)?;
            campaign.replay(run).map(Replay)
        })
    }

    /// Makes the golden runs, and hands the campaign to `work`.
    fn with_campaign<T>(
        &self,
        options: &InjectOptions,
        work: &mut dyn FnMut(PreparedCampaign<'_>) -> Result<T>,
    ) -> Result<T> {
        options.check()?;
        if options.with_probabilities && !self.system.platform.caches.is_empty() {
            let error = Error::new("a campaign through caches gives no probabilities");
            return Err(error.fix("measure them with `characterize`"));
        }
        let aim = self.aim(options)?;
        if options.with_probabilities && !aim.has_whole_objects() {
            let error = Error::new("probabilities must stand for all the upsets of an object");
            return Err(error.fix("aim at objects alone"));
        }
        let narrowed = options.only.map(|part| {
            let mut platform = self.system.platform.clone();
            platform.strike_only(part == StruckPart::Registers)?;
            self.with(platform, self.system.workload.clone())
        });
        let narrowed = narrowed.transpose()?;
        let (study, monitor) = (narrowed.as_ref().unwrap_or(self), &self.system.monitor);
        let InjectOptions { faults: kind, run_timeout, for_page: with_map, .. } = *options;
        let comparands = options.judge.clone();
        let faults = FaultOptions {
            kind,
            aim,
            comparands,
            run_timeout,
            from_reset: options.from_reset,
            with_map,
            ..self.fault_options(options.horizon)
        };
        let (start, seed) = (Instant::now(), self.settings.seed);
        let mut campaign = monitor.stage("Making the golden runs", || {
            Campaign::new(&study.system, &faults, seed, options.exhaustive)
        })?;
        let (golden_time, recordings) = (start.elapsed(), campaign.take_recordings());
        let is_foreign = !self.libraries().is_empty() && self.inputs.command.is_empty();
        let command = options.worker_command.clone().filter(|_| is_foreign);
        let workers = command.map(|command| WorkerSetup { command, golden_time, run_timeout });
        let has_workers = workers.is_some();
        if has_workers && run_timeout.is_some_and(|limit| limit < golden_time) {
            let text =
                "warning: the golden runs took longer than a run may take; hangs may be false";
            monitor.report(Progress::Note(text));
        }
        let fingerprint = self.fingerprint(options, &campaign);
        let executor = Executor::new(&campaign, fingerprint, workers, options.slurm.clone());
        work(PreparedCampaign { study, campaign: &campaign, executor, recordings, has_workers })
    }
}

impl PreparedCampaign<'_> {
    /// The number of runs, unless that depends on their outcomes.
    fn fixed_runs(&self, options: &InjectOptions) -> Result<Option<u64>> {
        match options.rule().fixed_runs(&self.campaign.population) {
            Some(runs) if runs > MAX_RUNS => {
                let error = Error::new(format!("{runs} runs are past the limit of {MAX_RUNS}"));
                Err(error.fix("give a margin").option("margin"))
            }
            runs => Ok(runs),
        }
    }

    /// The analysis of the same study. It comes first, so that an error cannot waste the runs.
    fn analysis(&mut self, with_map: bool) -> Result<DeratingResult> {
        self.study.evaluate(&match std::mem::take(&mut self.recordings) {
            none if none.is_empty() => {
                self.study.ledger(RecordOptions { with_map, ..Default::default() })?
            }
            recordings => self.study.arrange(recordings)?,
        })
    }

    fn measure(mut self, options: &InjectOptions, given: &Study) -> Result<Injection> {
        let analysis = self.analysis(options.for_page)?;
        let Self { study, campaign, mut executor, has_workers, .. } = self;
        let (rule, flux) = (options.rule(), study.system.platform.environment.flux);
        let (runs, population) = (&executor.runs(rule)?, executor.population());
        let is_outdated = !executor.is_log_current();
        let comparison =
            Comparison { campaign, population, runs, is_outdated, rule, analysis: &analysis };
        let mut result = comparison.result();
        if given.can_judge(options) {
            result.budgets = comparison.budgets(options.max_fit, !result.refutations.is_empty());
        }
        result.beam = beam::compare(&options.beam, &analysis, flux, rule.confidence);
        let workers = CampaignFinding::Workers { timeout: options.run_timeout };
        result.assumptions.extend(has_workers.then_some(Finding::Campaign(workers)));
        result.assumptions.extend((!options.beam.is_empty()).then(|| beam::assumption(flux)));
        result.warnings.extend(executor.warning());
        given.acknowledge(&mut result.warnings, &[WarningTopic::Analysis, WarningTopic::Campaign]);
        let probabilities =
            options.with_probabilities.then(|| campaign.probabilities(&executor, runs));
        Ok(Injection {
            result,
            analysis,
            probabilities: probabilities.transpose()?,
            origin: given.origin(),
        })
    }
}
