//! Carries out a campaign's runs: on threads, in worker processes or on Slurm, and each once.
//!
//! It knows a campaign only as a fingerprint, and a function from a run's number to its outcome.

mod fingerprint;
mod log;
mod slurm;
mod worker;

use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering};

use rayon::prelude::*;

pub(crate) use self::fingerprint::Fingerprint;
pub(crate) use self::log::{CampaignLog, LogContents};
pub(crate) use self::slurm::{Assignment, Slurm};
pub(crate) use self::worker::{Workers, serve};
use crate::error::{Error, Result};
use crate::source::fault::Outcome;

/// More would not fit in memory beside their faults.
pub(crate) const MAX_RUNS: u64 = 100_000_000;
/// The most runs that a thread or a worker takes on at a time.
const BATCH: usize = 32;

/// Makes the run of a number. An error stops the campaign, and leaves the run unmade.
pub(crate) type Run<'a> = &'a (dyn Fn(u64) -> Result<Outcome> + Sync);

/// Where runs are made.
pub(crate) enum Venue<'a> {
    Threads(Run<'a>),
    Workers(Workers<'a>),
    Slurm(Slurm),
}

/// Whoever waits for the runs.
pub(crate) trait Watcher: Sync {
    /// Work starts on what `done` lacks of `all`.
    fn begin(&self, done: u64, all: u64);
    fn advance(&self, runs: u64);
    fn remark(&self, text: &str);
}

pub(crate) struct Executor<'a> {
    pub(crate) log: CampaignLog,
    pub(crate) venue: Venue<'a>,
    pub(crate) watcher: &'a dyn Watcher,
    /// Set to stop the campaign, which is then an error.
    pub(crate) stop: &'a AtomicBool,
}

impl Executor<'_> {
    /// The outcomes of these runs in order, from the log as far as it has them.
    pub(crate) fn outcomes(&self, runs: Range<u64>) -> Result<Vec<Outcome>> {
        self.complete(runs.clone(), runs.end)?;
        let lost = |run| Error::new(format!("run {run} was lost")).fix("run the command again");
        runs.map(|run| self.log.outcome(run).ok_or_else(|| lost(run))).collect()
    }

    /// Makes those of `runs` that the log lacks. They are the last of `all` runs.
    pub(crate) fn complete(&self, runs: impl Iterator<Item = u64>, all: u64) -> Result<()> {
        let missing = self.log.missing(runs);
        self.watcher.begin(all - missing.len() as u64, all);
        let made = match &self.venue {
            Venue::Threads(run) => missing.par_iter().with_max_len(BATCH).try_for_each(|&number| {
                self.check_stop()?;
                self.record(number, run(number)?)
            }),
            Venue::Workers(workers) => {
                let size = (missing.len() / (8 * rayon::current_num_threads())).clamp(1, BATCH);
                let batches = missing.par_chunks(size).with_max_len(1);
                batches.try_for_each(|batch| workers.make(batch, self))
            }
            Venue::Slurm(slurm) => slurm.make(missing, self),
        };
        made.and(self.log.sync())
    }

    fn record(&self, run: u64, outcome: Outcome) -> Result<()> {
        // The signal that stops a campaign may also be what ended this run.
        self.check_stop()?;
        self.log.add(&[(run, outcome)]).map(|new| self.watcher.advance(new))
    }

    fn check_stop(&self) -> Result<()> {
        check_stop(self.stop)
    }
}

fn check_stop(stop: &AtomicBool) -> Result<()> {
    match stop.load(Ordering::Relaxed) {
        true => Err(Error::new("the campaign was interrupted")),
        false => Ok(()),
    }
}

fn outcome_named(name: &str) -> Option<Outcome> {
    Outcome::ALL.into_iter().find(|outcome| outcome.name() == name)
}
