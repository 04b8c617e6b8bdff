//! The flags that say where a campaign's runs are made and kept. None of them changes a result,
//! unless --run-timeout is too short.

use std::ffi::OsString;
use std::ops::Range;
use std::path::PathBuf;
use std::sync::atomic::AtomicBool;
use std::time::Duration as WallTime;

use clap::Args;

use super::interrupt::Interrupt;
use crate::campaign::executor::{
    Assignment, CampaignLog, Executor, Fingerprint, Run, Slurm, Venue, Workers, serve,
};
use crate::cli::output::tell;
use crate::cli::progress::Progress;
use crate::cli::quantity;
use crate::error::{Error, Result};
use crate::finding::Finding;
use crate::source::fault::Outcome;
use crate::units::Duration;

/// Without --run-timeout, a run may take this long, or this many times the clean runs' time.
const LEAST_LIMIT: WallTime = WallTime::from_secs(10);
const PATIENCE: u32 = 20;
const DEFAULT_LIMIT: &str = "10 s, or 20 times the clean runs' time if that is more";

#[derive(Args)]
#[command(next_help_heading = "Campaign")]
pub(super) struct Execution {
    /// Keep each run's outcome here; the same command then resumes where it stopped
    #[arg(long, value_name = "FILE")]
    pub(super) log: Option<PathBuf>,
    #[arg(long, value_name = "TIME", value_parser = limit)]
    #[arg(help = format!("The wall-clock time after which a foreign model's run is a hang \
                          [default: {DEFAULT_LIMIT}]"))]
    run_timeout: Option<Duration>,
    /// Make only share I of N of the runs, from 1/N to N/N, for `derate merge`
    #[arg(long, value_name = "I/N", value_parser = shard, requires = "log")]
    #[arg(conflicts_with_all = ["slurm", "json", "out", "html", "beam"])]
    shard: Option<(u64, u64)>,
    /// Make the runs as Slurm job arrays; every node must see the inputs and the log's folder
    #[arg(long, requires = "log")]
    slurm: bool,
    /// The tasks of each job array
    #[arg(long, value_name = "N", default_value_t = 16, requires = "slurm")]
    #[arg(value_parser = clap::value_parser!(u16).range(1..=1000))]
    shards: u16,
    /// An option for sbatch, such as --sbatch=--partition=long; may be repeated
    #[arg(long, value_name = "OPTION", allow_hyphen_values = true, requires = "slurm")]
    #[arg(value_parser = sbatch_option)]
    sbatch: Vec<OsString>,
    /// Serve the campaign that has started this process
    #[arg(long, hide = true)]
    worker: bool,
    /// Be this task of a job array
    #[arg(long, hide = true)]
    assignment: Option<PathBuf>,
}

/// A campaign, as far as its execution is concerned.
pub(super) struct Job<'a> {
    pub(super) fingerprint: Fingerprint,
    pub(super) run: Run<'a>,
    /// The number of runs, unless that depends on their outcomes.
    pub(super) runs: Option<u64>,
    /// Whether `run` may crash or never return, so that it needs worker processes.
    pub(super) is_foreign: bool,
    /// What the clean runs have taken.
    pub(super) clean_time: WallTime,
}

/// Gives the outcomes of some runs, in order.
pub(super) type Outcomes<'a> = &'a dyn Fn(Range<u64>) -> Result<Vec<Outcome>>;

fn limit(text: &str) -> Result<Duration, String> {
    let limit = Some(quantity(text)?).filter(|&limit| limit >= Duration::from_ms(100));
    limit.ok_or_else(|| "this is time on the wall clock; give 100 ms or more".to_owned())
}

fn shard(text: &str) -> Result<(u64, u64), String> {
    let numbers = text.split_once('/').and_then(|(i, n)| i.parse().ok().zip(n.parse().ok()));
    let numbers = numbers.filter(|&(index, count)| (1..=count).contains(&index));
    numbers.ok_or_else(|| "expected I/N with I from 1 to N, such as 3/8".to_owned())
}

fn sbatch_option(text: &str) -> Result<OsString, String> {
    let option = text.starts_with('-').then(|| text.into());
    option.ok_or_else(|| "expected an option with its value, such as --time=30".to_owned())
}

impl Execution {
    /// Whether another process has started this one, and sees to the outputs.
    pub(super) fn is_delegate(&self) -> bool {
        self.worker || self.assignment.is_some()
    }

    /// The wall-clock time that a run may take.
    pub(super) fn run_limit(&self, clean_time: WallTime) -> WallTime {
        self.given_limit().unwrap_or(LEAST_LIMIT.max(clean_time * PATIENCE))
    }

    pub(super) fn given_limit(&self) -> Option<WallTime> {
        self.run_timeout.map(|limit| WallTime::from_secs_f64(limit.as_seconds()))
    }

    /// For a campaign with foreign models.
    pub(super) fn assumption(&self) -> Finding {
        let limit = self.run_timeout.map_or(DEFAULT_LIMIT.to_owned(), |limit| limit.to_string());
        let message = format!(
            "A run that twice ends its process is a crash, and one that twice outlasts \
             --run-timeout ({limit}) is a hang."
        );
        Finding::new("run_timeout", message)
    }

    /// What `ask` makes of the outcomes that it asks for; nothing if this process has only a part
    /// in the campaign.
    pub(super) fn carry_out<T>(
        &self,
        job: Job<'_>,
        ask: impl FnOnce(Outcomes<'_>) -> Result<T>,
    ) -> Result<Option<T>> {
        if self.worker {
            return serve(&self.fingerprint(&job), job.run).map(|()| None);
        }
        if job.is_foreign && self.run_limit(job.clean_time) < job.clean_time {
            tell("warning: the clean runs took longer than --run-timeout; hangs may be false\n");
        }
        let (part, log) = (self.part(&job)?, self.open_log(&job)?);
        let (interrupt, progress) = (Interrupt::catch()?, Progress::new("runs"));
        let (stop, watcher) = (interrupt.flag(), &progress);
        let executor = Executor { log, venue: self.venue(&job, stop)?, watcher, stop };
        let result = match &part {
            Some(runs) => executor.complete(runs.iter().copied(), runs.len() as u64).map(|()| None),
            None => ask(&|runs| executor.outcomes(runs)).map(Some),
        };
        result.map_err(|error| match interrupt.has_come() {
            true => self.interrupted(&executor.log),
            false => error,
        })
    }

    /// If a run ends its process: its outcome, and how it does so.
    pub(super) fn try_alone(&self, job: Job<'_>, run: u64) -> Result<Option<(Outcome, String)>> {
        let interrupt = Interrupt::catch()?;
        let answer = self.workers(&job, interrupt.flag())?.alone(run)?;
        Ok(answer.err().map(|death| (death.outcome, death.cause)))
    }

    fn fingerprint(&self, job: &Job<'_>) -> Fingerprint {
        let mut fingerprint = job.fingerprint.clone();
        self.run_timeout.iter().for_each(|limit| fingerprint.add("--run-timeout", limit.as_ps()));
        fingerprint
    }

    /// The runs of a shard, or of a job array's task.
    fn part(&self, job: &Job<'_>) -> Result<Option<Vec<u64>>> {
        match (&self.assignment, self.shard, job.runs) {
            (Some(path), ..) => Assignment(path.clone()).runs().map(Some),
            (None, Some((index, count)), Some(runs)) => {
                Ok(Some((index - 1..runs).step_by(count as usize).collect()))
            }
            (None, Some(_), None) => {
                Err(Error::new("a shard cannot tell alone how many runs a margin needs")
                    .fix("give --runs or --exhaustive; after the merge, --margin may add more"))
            }
            (None, None, _) => Ok(None),
        }
    }

    fn open_log(&self, job: &Job<'_>) -> Result<CampaignLog> {
        let assigned = self.assignment.clone().map(|path| Assignment(path).log());
        let Some(path) = assigned.as_ref().or(self.log.as_ref()) else {
            return Ok(CampaignLog::in_memory(self.fingerprint(job)));
        };
        let log = CampaignLog::open(path, self.fingerprint(job))?;
        if let count @ 1.. = log.count() {
            tell(&format!("{} has {count} runs already.\n", path.display()));
        }
        Ok(log)
    }

    fn venue<'a>(&self, job: &Job<'a>, stop: &'a AtomicBool) -> Result<Venue<'a>> {
        Ok(match &self.log {
            Some(log) if self.slurm && !self.is_delegate() => Venue::Slurm(Slurm {
                folder: log.with_added_extension("slurm"),
                shards: self.shards.into(),
                options: self.sbatch.clone(),
                command: own_command()?,
            }),
            _ if job.is_foreign => Venue::Workers(self.workers(job, stop)?),
            _ => Venue::Threads(job.run),
        })
    }

    fn workers<'a>(&self, job: &Job<'_>, stop: &'a AtomicBool) -> Result<Workers<'a>> {
        let mut command = own_command()?;
        command.insert(2, "--worker".into());
        // A worker makes the clean runs on one thread, while all the others do so too.
        let start_limit = WallTime::from_secs(300) + job.clean_time * 200;
        let limits = [start_limit, self.run_limit(job.clean_time)];
        Ok(Workers::new(command, self.fingerprint(job), limits, stop))
    }

    fn interrupted(&self, log: &CampaignLog) -> Error {
        let error = Error::new(format!("the campaign was interrupted after {} runs", log.count()));
        error.fix(match &self.log {
            Some(path) => format!("{} has them; run the same command to resume", path.display()),
            None => "with --log FILE, a campaign can be resumed".to_owned(),
        })
    }
}

/// This program, its subcommand, and its arguments.
fn own_command() -> Result<Vec<OsString>> {
    let program = std::env::current_exe()
        .map_err(|error| Error::new(format!("cannot find this program's file: {error}")))?;
    Ok([program.into()].into_iter().chain(std::env::args_os().skip(1)).collect())
}
