//! Makes a campaign's runs, each once, and keeps them in its [`log`].
//!
//! Runs are made on this process's threads; or in [`worker`] processes, if a user's model could
//! crash or hang; or on a [`slurm`] cluster. Before a log from an earlier command gets more runs,
//! the executor checks that those in it still mean the same. If they do not, the log still gives
//! its own result, with a warning.

mod fingerprint;
mod log;
mod log_format;
mod slurm;
mod worker;

use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU64, Ordering};

use rayon::prelude::*;

pub(crate) use self::fingerprint::Fingerprint;
use self::log::CampaignLog;
pub use self::log::{MergedLog, merge_logs};
use self::log_format::{LogHeader, LoggedRun};
pub(crate) use self::slurm::{Assignment, Slurm};
use self::worker::Workers;
pub(crate) use self::worker::{LEAST_TIMEOUT, WORKER_TIMEOUT_FACTOR, WorkerSetup};
use super::endings::RunEnding;
use super::{Campaign, Population, RunRecord, StoppingRule};
use crate::error::{Error, Result};
use crate::file::text::normal;
use crate::finding::{CampaignFinding, Finding, LogMismatch};
use crate::progress::{Monitor, Progress};
use crate::source::fault::Outcome;

/// More would not fit in memory.
pub(crate) const MAX_RUNS: u64 = 100_000_000;
/// The most runs that a thread or a worker takes on at a time.
const BATCH: usize = 32;
/// How many logged runs with each outcome are made again, to check a log.
const RECHECKED: usize = 3;

pub(crate) struct Executor<'a> {
    campaign: &'a Campaign<'a>,
    monitor: &'a Monitor,
    /// What a log that is started now would say of its runs.
    header: LogHeader,
    workers: Option<Workers<'a>>,
    slurm: Option<Slurm>,
    log: CampaignLog,
    path: Option<PathBuf>,
    /// Why the log's runs no longer mean the same, as far as that has been checked.
    mismatch: Option<LogMismatch>,
    is_rechecked: bool,
    /// The runs that are done, and the runs of the campaign so far.
    done: AtomicU64,
    total: u64,
}

impl<'a> Executor<'a> {
    /// An executor that has no log yet. Without `workers` it makes runs on its own threads.
    pub(crate) fn new(
        campaign: &'a Campaign<'a>,
        inputs: Fingerprint,
        workers: Option<WorkerSetup>,
        slurm: Option<Slurm>,
    ) -> Self {
        let (header, monitor) = (LogHeader::new(inputs, campaign), &campaign.system.monitor);
        let workers = workers.map(|setup| Workers::new(setup, header.fingerprint(), monitor));
        let (log, (path, mismatch, is_rechecked, done, total)) =
            (CampaignLog::in_memory(header.clone()), Default::default());
        Self {
            campaign,
            monitor,
            header,
            workers,
            slurm,
            log,
            path,
            mismatch,
            is_rechecked,
            done,
            total,
        }
    }

    /// Keeps the runs in a file, and takes up those that it has.
    pub(crate) fn open_log(&mut self, path: &Path) -> Result<()> {
        (self.log, self.path) = (CampaignLog::open(path, &self.header)?, Some(path.to_owned()));
        if let count @ 1.. = self.log.count() {
            self.note(&format!("{} has {count} runs already.", path.display()));
        }
        for stratum in self.log.header.population.iter_mut().flat_map(|it| &mut it.strata) {
            stratum.mode = normal(&stratum.mode).into_owned();
            stratum.object = self.campaign.system.workload.object_named(&stratum.object).to_owned();
        }
        self.mismatch = self.compare_faults();
        if self.log.header.version != self.header.version {
            self.recheck()?;
        }
        Ok(())
    }

    fn compare_faults(&self) -> Option<LogMismatch> {
        let has_other_fault = |(number, run): (usize, &Option<LoggedRun>)| {
            let (number, Some(LoggedRun { fault, .. })) = (number as u64, run) else {
                return false;
            };
            !self.campaign.population.has_run(number)
                || fault.is_some_and(|fault| !fault.is_same(&self.campaign.fault(number)))
        };
        if self.log.header.rules != self.header.rules {
            return Some(LogMismatch::Rules);
        }
        let is_same = self.log.header.admit(&self.header).is_ok()
            && !self.log.runs().par_iter().enumerate().any(has_other_fault);
        (!is_same).then_some(LogMismatch::Faults)
    }

    /// Makes a few logged runs again, once. Hangs are left out, since each would take a timeout.
    fn recheck(&mut self) -> Result<()> {
        if std::mem::replace(&mut self.is_rechecked, true) || self.mismatch.is_some() {
            return Ok(());
        }
        let mut sample = Vec::new();
        for logged in Outcome::ALL.into_iter().filter(|&outcome| outcome != Outcome::Hang) {
            let runs = self.log.runs();
            let alike = (0..)
                .zip(&*runs)
                .filter(|(_, run)| run.as_ref().is_some_and(|it| it.outcome() == logged));
            sample.extend(alike.take(RECHECKED).map(|(run, _)| (run, logged)));
        }
        let again = sample.into_par_iter().map(|(run, logged)| {
            let now = match &self.workers {
                Some(workers) => {
                    workers.alone(run)?.map_or_else(|exit| exit.outcome, |it| it.own.outcome)
                }
                None => self.monitor.check().and_then(|()| self.campaign.run(run))?.outcome(),
            };
            Ok((now != logged).then_some(LogMismatch::Outcome { run, logged, now }))
        });
        self.mismatch = again.collect::<Result<Vec<_>>>()?.into_iter().flatten().next();
        Ok(())
    }

    /// The faults that the runs stand for, which for an outdated log are those that it names.
    pub(crate) fn population(&self) -> &Population {
        let logged = self.log.header.population.as_ref().filter(|_| self.mismatch.is_some());
        logged.unwrap_or(&self.campaign.population)
    }

    /// Whether this release would make the runs that the log has, as far as that is checked.
    pub(crate) fn is_log_current(&self) -> bool {
        self.mismatch.is_none()
    }

    /// The warning for a result that comes from an outdated log.
    pub(crate) fn warning(&self) -> Option<Finding> {
        let (version, mismatch) = (self.log.header.version.clone(), self.mismatch?);
        Some(Finding::Campaign(CampaignFinding::OutdatedLog { version, mismatch }))
    }

    /// Every run that `rule` asks for, in order. It makes those that the log lacks.
    pub(crate) fn runs(&mut self, rule: StoppingRule) -> Result<Vec<RunRecord>> {
        let mut runs = Vec::new();
        loop {
            let round = runs.len() as u64..rule.wanted(self.population(), &runs);
            if round.is_empty() {
                return Ok(runs);
            }
            self.complete(round.clone(), round.end)?;
            let records = round.into_par_iter().map(|number| {
                let lost =
                    || Error::new(format!("run {number} was lost")).fix("run the command again");
                let LoggedRun { endings, fault } = self.log.run(number).ok_or_else(lost)?;
                Ok(RunRecord {
                    endings,
                    fault: fault.unwrap_or_else(|| self.campaign.fault(number)),
                })
            });
            runs.extend(records.collect::<Result<Vec<_>>>()?);
        }
    }

    /// Makes those of `runs` that the log lacks. They are the last of `total` runs.
    pub(crate) fn complete(&mut self, runs: impl Iterator<Item = u64>, total: u64) -> Result<()> {
        let missing = self.log.missing(runs);
        if !missing.is_empty() {
            self.recheck()?;
            self.mismatch.map_or(Ok(()), |mismatch| Err(self.outdated(mismatch)))?;
        }
        (self.done, self.total) = ((total - missing.len() as u64).into(), total);
        self.advance(0);
        let made = match (&self.slurm, &self.workers) {
            (Some(slurm), _) => slurm.make(missing, self),
            (None, Some(workers)) => {
                let size = (missing.len() / (8 * rayon::current_num_threads())).clamp(1, BATCH);
                let record = |run, endings| {
                    self.record(run, RunRecord { endings, fault: self.campaign.fault(run) })
                };
                missing
                    .par_chunks(size)
                    .with_max_len(1)
                    .try_for_each(|runs| workers.make(runs, &record))
            }
            (None, None) => missing.par_iter().with_max_len(BATCH).try_for_each(|&run| {
                self.monitor.check()?;
                self.record(run, self.campaign.run(run)?)
            }),
        };
        self.monitor.report(Progress::Done);
        made.and(self.log.sync()).map_err(|error| self.interrupted(error))
    }

    /// Makes the runs that a job array has assigned to this process.
    pub(crate) fn complete_assignment(&mut self, assignment: &Assignment) -> Result<()> {
        self.open_log(&assignment.log())?;
        let started = self.log.header.fingerprint();
        started.check_same(&self.header.fingerprint(), "since this log was started")?;
        let runs = assignment.runs()?;
        self.complete(runs.iter().copied(), runs.len() as u64)
    }

    /// Answers the campaign that has started this process as a worker.
    pub(crate) fn serve(&self) -> Result<()> {
        worker::serve(&self.header.fingerprint(), &|run, reader| match reader {
            Some(task) => self.campaign.run_for_reader(run, task).map(Into::into),
            None => self.campaign.run(run).map(|it| it.endings),
        })
    }

    /// Makes a run in which this task alone sees the fault. It is in no log.
    pub(super) fn run_for_reader(&self, run: u64, task: &str) -> Result<RunEnding> {
        match &self.workers {
            Some(workers) => workers.for_reader(run, task),
            None => self.campaign.run_for_reader(run, task),
        }
    }

    /// Refuses a run that would end or stall this process if it were made here.
    pub(crate) fn check_survives(&self, run: u64) -> Result<()> {
        let answer = self.workers.as_ref().map(|workers| workers.alone(run)).transpose()?;
        let Some(Err(exit)) = answer else { return Ok(()) };
        let (address, outcome, cause) =
            (self.campaign.fault(run).address, exit.outcome.name(), exit.cause);
        let cause =
            format!("run {run}, with its fault at {address}, is a {outcome}: its process {cause}");
        Err(Error::new(cause).fix("look at how the model treats wrong data from that address"))
    }

    fn record(&self, number: u64, run: RunRecord) -> Result<()> {
        // The signal that stops a campaign may also be what ended this run.
        self.monitor.check()?;
        let run = LoggedRun { endings: run.endings, fault: Some(run.fault) };
        self.log.add(&[(number, run)]).map(|new| self.advance(new))
    }

    fn advance(&self, runs: u64) {
        self.monitor.count("runs", self.done.fetch_add(runs, Ordering::Relaxed) + runs, self.total);
    }

    fn note(&self, text: &str) {
        self.monitor.report(Progress::Note(text));
    }

    fn outdated(&self, mismatch: LogMismatch) -> Error {
        let error = Error::new(format!("this log cannot be resumed: {mismatch}"));
        let fix = match self.log.runs().iter().take_while(|run| run.is_some()).count() {
            0 => "start again with a new log".to_owned(),
            count => format!("start again with a new log, or ask for only its first {count} runs"),
        };
        error
            .fix(fix)
            .option("runs")
            .in_file(&self.path.clone().unwrap_or_default().display().to_string())
    }

    /// Any error after a cancellation may be its effect, so the cancellation is what is reported.
    fn interrupted(&self, error: Error) -> Error {
        let Err(cancelled) = self.monitor.check() else { return error };
        let error = cancelled.during(format!("after {} runs", self.log.count()));
        match &self.path {
            Some(path) => {
                error.fix(format!("{} has them; run the same command to resume", path.display()))
            }
            None => error.fix("a campaign that keeps a log can be resumed").option("log"),
        }
    }
}
