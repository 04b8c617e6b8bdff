//! Runs as the tasks of Slurm job arrays.
//!
//! Each array has a folder beside the log, named as its job is. Task `I` makes the runs that
//! `I.runs` lists there, keeps their outcomes in `I.log`, and writes its messages to `I.out`. If
//! the array has gone to another cluster than the default one, the file `cluster` has that one's
//! name.

use std::ffi::{OsStr, OsString};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};
use std::{env, fs, io, thread};

use super::log::CampaignLog;
use super::log_format::{LogContents, LogHeader};
use super::{Executor, MAX_RUNS};
use crate::error::{Error, Result};
use crate::file::text::{lenient, printable};

const SCRIPT: &str = include_str!("task.sh");
const PREFIX: &str = "derate-";
/// The campaign fails if this many arrays in a row make no run.
const ATTEMPTS: u32 = 3;
/// The queue is polled at intervals of a tenth of the array's age, within these bounds.
const PAUSE: [Duration; 2] = [Duration::from_secs(1), Duration::from_secs(30)];
/// How long the controller may be out of reach.
const OUTAGE: Duration = Duration::from_secs(600);

/// How to submit a campaign to Slurm.
#[derive(Clone, Debug)]
pub(crate) struct Slurm {
    /// Holds the arrays' folders. Every node must see it.
    pub(crate) folder: PathBuf,
    pub(crate) shards: usize,
    /// Further options of `sbatch`.
    pub(crate) options: Vec<OsString>,
    /// The program, its subcommand, and the arguments.
    pub(crate) command: Vec<OsString>,
}

/// The files of one task, as their path without an extension.
pub(crate) struct Assignment(pub(crate) PathBuf);

impl Assignment {
    pub(super) fn log(&self) -> PathBuf {
        self.0.with_extension("log")
    }

    pub(super) fn runs(&self) -> Result<Vec<u64>> {
        let path = self.0.with_extension("runs");
        let text = fs::read_to_string(&path).map_err(|error| Error::io("read", &path, &error))?;
        let runs = text.lines().map(|line| line.parse().ok().filter(|&run| run < MAX_RUNS));
        let damaged = || Error::new(format!("{} is no list of runs", path.display()));
        runs.collect::<Option<_>>().ok_or_else(damaged)
    }

    /// The log is started here, so that a node that sees other inputs refuses it.
    fn give<'r>(&self, runs: impl Iterator<Item = &'r u64>, header: &LogHeader) -> Result<()> {
        let lines: String = runs.map(|run| format!("{run}\n")).collect();
        write(&self.0.with_extension("runs"), &lines)?;
        CampaignLog::open(&self.log(), header).map(drop)
    }
}

impl Slurm {
    pub(super) fn make(&self, mut runs: Vec<u64>, executor: &Executor<'_>) -> Result<()> {
        self.recover(executor)?;
        runs = executor.log.missing(runs.into_iter());
        let mut idle_arrays = 0;
        while !runs.is_empty() {
            let (array, before) = (self.prepare(&runs, &executor.header)?, runs.len());
            let followed = self.submit(&array, before).and_then(|()| array.follow(executor));
            let messages = array.messages();
            followed.and(array.close(executor))?;
            runs = executor.log.missing(runs.into_iter());
            idle_arrays = if runs.len() == before { idle_arrays + 1 } else { 0 };
            if idle_arrays == ATTEMPTS {
                let cause = format!("{ATTEMPTS} job arrays in a row made no run{messages}");
                let fix = "every node needs this program, the inputs and the log's folder at the \
                     same paths, and enough time and memory";
                return Err(Error::new(cause).fix(fix).option("sbatch"));
            } else if !runs.is_empty() {
                let lost = runs.len();
                executor.note(&format!("Slurm lost {lost} runs; submitting them again."));
            }
        }
        Ok(())
    }

    /// Takes over what the arrays of a campaign that was killed have made.
    fn recover(&self, executor: &Executor<'_>) -> Result<()> {
        let mut arrays = entries(&self.folder).map(JobArray).filter(JobArray::is_ours);
        arrays.try_for_each(|array| array.close(executor))
    }

    fn prepare(&self, runs: &[u64], header: &LogHeader) -> Result<JobArray> {
        let mut builder = tempfile::Builder::new();
        let folder = fs::create_dir_all(&self.folder)
            .and_then(|()| builder.prefix(PREFIX).rand_bytes(10).tempdir_in(&self.folder))
            .map_err(|error| Error::io("write", &self.folder, &error))?;
        write(&folder.path().join("task.sh"), SCRIPT)?;
        for shard in 0..self.shards.min(runs.len()) {
            let assignment = Assignment(folder.path().join((shard + 1).to_string()));
            assignment.give(runs[shard..].iter().step_by(self.shards), header)?;
        }
        Ok(JobArray(folder.keep()))
    }

    fn submit(&self, array: &JobArray, runs: usize) -> Result<()> {
        let mut sbatch = Command::new("sbatch");
        // With this variable, `sbatch` would return only once the array has ended.
        sbatch.env_remove("SBATCH_WAIT");
        // Of two options the later counts, and the campaign depends on its own.
        sbatch.arg("--output=/dev/null").args(&self.options).arg("--parsable");
        sbatch.arg(format!("--array=1-{}", self.shards.min(runs)));
        sbatch.arg("--job-name").arg(array.name()).arg(array.0.join("task.sh"));
        let job = ask(sbatch.arg(&array.0).args(&self.command)).map_err(|error| {
            error
                .fix("check the options, and that this machine can submit to Slurm")
                .option("sbatch")
        })?;
        // The last line is `JOB`, or `JOB;CLUSTER` if an option or a variable has chosen a cluster.
        let cluster = job.trim().lines().last().and_then(|line| line.split_once(';'));
        cluster.map_or(Ok(()), |(_, cluster)| write(&array.0.join("cluster"), cluster))
    }
}

/// A job array, by its folder. Slurm knows it by name, since a job's number may come round again.
struct JobArray(PathBuf);

impl JobArray {
    fn name(&self) -> &OsStr {
        self.0.file_name().unwrap_or_default()
    }

    fn is_ours(&self) -> bool {
        self.name().to_string_lossy().starts_with(PREFIX) && self.0.join("task.sh").is_file()
    }

    /// `squeue` or `scancel` for just this array.
    ///
    /// Both take further filters from the environment, such as `SQUEUE_STATES` and
    /// `SCANCEL_PARTITION`. Those would hide running tasks or list finished ones, so they are
    /// removed.
    fn command(&self, program: &str) -> Command {
        let (mut command, prefix) = (Command::new(program), program.to_uppercase() + "_");
        for (variable, _) in env::vars_os() {
            if variable.to_string_lossy().starts_with(&prefix) || variable == "SLURM_CLUSTERS" {
                command.env_remove(variable);
            }
        }
        let cluster = fs::read_to_string(self.0.join("cluster"));
        command.args(cluster.map(|cluster| format!("--clusters={cluster}")));
        command.arg("--name").arg(self.name());
        command
    }

    /// Collects outcomes until no task is left in the queue.
    fn follow(&self, executor: &Executor<'_>) -> Result<()> {
        let (start, mut answered) = (Instant::now(), Instant::now());
        loop {
            let next = Instant::now() + (start.elapsed() / 10).clamp(PAUSE[0], PAUSE[1]);
            while Instant::now() < next {
                executor.monitor.check()?;
                thread::sleep(Duration::from_millis(50));
            }
            // With `--clusters`, a line with the cluster's name comes first.
            let is_task = |line: &str| line.trim_start().starts_with(char::is_numeric);
            match ask(self.command("squeue").args(["--all", "--noheader", "--format=%i"])) {
                Ok(tasks) if !tasks.lines().any(is_task) => return Ok(()),
                Ok(_) => answered = Instant::now(),
                Err(error) if answered.elapsed() > OUTAGE => return Err(error),
                Err(error) => executor.note(error.cause()),
            }
            self.collect(executor)?;
        }
    }

    /// A log that cannot be read has lost its runs, which are then made again.
    fn collect(&self, executor: &Executor<'_>) -> Result<()> {
        for contents in self.files("log").filter_map(|path| LogContents::read(&path).ok()) {
            // An array that an earlier release left behind may have runs of another meaning.
            if executor.log.header.admit(&contents.header).is_ok() {
                executor.advance(executor.log.absorb(&contents)?);
            }
        }
        Ok(())
    }

    /// Cancels what is left of it, and removes its folder once the campaign's log has it all.
    fn close(&self, executor: &Executor<'_>) -> Result<()> {
        // A task that outlives this writes to a file that nobody reads.
        ask(&mut self.command("scancel")).ok();
        self.collect(executor)?;
        executor.log.sync()?;
        fs::remove_dir_all(&self.0).ok();
        self.0.parent().and_then(|parent| fs::remove_dir(parent).ok());
        Ok(())
    }

    /// The last lines of some task's messages.
    fn messages(&self) -> String {
        let mut texts = self.files("out").filter_map(|path| fs::read(path).ok());
        let bytes = texts.find(|bytes| !bytes.is_empty()).unwrap_or_default();
        let lines = Vec::from_iter(lenient(&bytes).lines().map(printable));
        lines[lines.len().saturating_sub(8)..].iter().map(|line| format!("\n{line}")).collect()
    }

    fn files(&self, extension: &str) -> impl Iterator<Item = PathBuf> {
        entries(&self.0).filter(move |path| path.extension().is_some_and(|it| it == extension))
    }
}

fn entries(folder: &Path) -> impl Iterator<Item = PathBuf> + use<> {
    fs::read_dir(folder).into_iter().flatten().flatten().map(|entry| entry.path())
}

fn write(path: &Path, text: &str) -> Result<()> {
    fs::write(path, text).map_err(|error| Error::io("write", path, &error))
}

/// What one of Slurm's commands prints.
fn ask(command: &mut Command) -> Result<String> {
    let name = PathBuf::from(command.get_program());
    let unrun = |error: io::Error| Error::io("run", &name, &error);
    let output = command.stdin(Stdio::null()).output().map_err(unrun)?;
    if !output.status.success() {
        let message = printable(&lenient(&output.stderr).trim().replace('\n', "; "));
        return Err(Error::new(format!("{} failed: {message}", name.display())));
    }
    Ok(lenient(&output.stdout).into_owned())
}
