//! The runs that a campaign has made, and the file that keeps them.
//!
//! A run is appended to the file as soon as it ends, so that a crash loses none that is finished.
//! A file stays in the format in which it was started.

use std::fs::{File, TryLockError};
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};
use std::sync::{Mutex, MutexGuard, PoisonError};

use super::log_format::{LogContents, LogHeader, LoggedRun, MAX_BYTES, too_long};
use crate::error::{Error, Result};

pub(super) struct CampaignLog {
    pub(super) header: LogHeader,
    /// By number.
    runs: Mutex<Vec<Option<LoggedRun>>>,
    file: Option<(PathBuf, LockedFile)>,
}

/// What a log holds after [`merge_logs`].
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct MergedLog {
    /// The number of its runs.
    pub runs: u64,
    /// The number of runs that it lacks below its highest. The campaign makes those when it
    /// resumes.
    pub gaps: u64,
}

/// Adds the logs of a campaign's `shards` to `log`, which is started if it does not exist.
///
/// Logs of different campaigns are refused. A run counts once, however often it appears.
pub fn merge_logs(shards: &[PathBuf], log: &Path) -> Result<MergedLog> {
    let shards = shards.iter().map(|path| LogContents::read(path)).collect::<Result<Vec<_>>>()?;
    // Only format 1 can hold the runs of both formats.
    let oldest = shards.iter().min_by_key(|shard| shard.header.population.is_some());
    let header = &oldest.ok_or_else(|| Error::new("there is no log to merge"))?.header;
    let absorb = |log: CampaignLog| {
        // Format 1 admits any rates, so the shards that state theirs must agree with each other.
        let stated = shards.iter().filter(|shard| shard.header.population.is_some());
        for (first, other) in stated.clone().zip(stated.skip(1)) {
            first.header.admit(&other.header).map_err(|error| error.in_file(&other.name))?;
        }
        for shard in &shards {
            // A log names one version, and a campaign checks its runs again only by that.
            let same = log
                .header
                .fingerprint()
                .check_same(&shard.header.fingerprint(), "between these logs");
            same.map_err(|error| error.in_file(&shard.name)).and_then(|()| log.absorb(shard))?;
        }
        log.sync().map(|()| log)
    };
    // Shards that do not agree must leave no trace in the file.
    absorb(CampaignLog::in_memory(header.clone()))?;
    let log = absorb(CampaignLog::open(log, header)?)?;
    let (runs, highest) = (log.count(), log.runs().len() as u64);
    Ok(MergedLog { runs, gaps: highest - runs })
}

impl CampaignLog {
    /// A log that ends with the process.
    pub(super) fn in_memory(header: LogHeader) -> Self {
        Self { header, runs: Mutex::default(), file: None }
    }

    /// Starts the file with `header`, or takes up one that has the same inputs. Other writers are
    /// kept out until the log is dropped.
    pub(super) fn open(path: &Path, header: &LogHeader) -> Result<Self> {
        let (locked, mut bytes) = (lock(path)?, Vec::new());
        let mut file = &locked.0;
        if file.metadata().is_ok_and(|known| known.len() > MAX_BYTES) {
            return Err(too_long(path));
        }
        file.read_to_end(&mut bytes).map_err(|error| Error::io("read", path, &error))?;
        let (start, mut log) = (header.text(), Self::in_memory(header.clone()));
        let lacking = match start.as_bytes().strip_prefix(&bytes[..]) {
            Some(rest) => rest,
            None => {
                let contents = LogContents::parse(&bytes, path)?;
                log.header = LogHeader { inputs: log.header.inputs, ..contents.header.clone() };
                log.absorb(&contents)?;
                // A torn line must not spoil the next.
                if bytes.ends_with(b"\n") { &b""[..] } else { b"\n" }
            }
        };
        file.write_all(lacking).map_err(|error| unwritten(path, &error))?;
        Ok(Self { file: Some((path.to_owned(), locked)), ..log })
    }

    /// Adds another log of the same campaign, and returns how many of its runs are new.
    pub(super) fn absorb(&self, other: &LogContents) -> Result<u64> {
        let added = || {
            self.header.inputs.check_same(&other.header.inputs, "since this log was started")?;
            self.header.admit(&other.header)?;
            self.add(&other.runs)
        };
        added().map_err(|error| error.in_file(&other.name))
    }

    /// Returns how many of these runs are new.
    pub(super) fn add(&self, entries: &[(u64, LoggedRun)]) -> Result<u64> {
        let new = self.remember(entries)?;
        if let Some((path, LockedFile(file))) = &self.file {
            let text: String =
                new.iter().map(|(number, run)| self.header.line(*number, run)).collect();
            if let Err(error) = (&*file).write_all(text.as_bytes()) {
                // A run that the file lacks must not count as kept.
                new.iter().for_each(|&&(number, _)| self.runs()[number as usize] = None);
                return Err(unwritten(path, &error));
            }
        }
        Ok(new.len() as u64)
    }

    fn remember<'a>(&self, entries: &'a [(u64, LoggedRun)]) -> Result<Vec<&'a (u64, LoggedRun)>> {
        let (mut runs, mut new) = (self.runs(), Vec::new());
        for entry @ &(number, ref run) in entries {
            if runs.len() <= number as usize {
                runs.resize(number as usize + 1, None);
            }
            match runs[number as usize].replace(run.clone()).map(|earlier| earlier.outcome()) {
                None => new.push(entry),
                Some(earlier) if earlier == run.outcome() => {}
                Some(earlier) => {
                    let (one, other) = (earlier.name(), run.outcome().name());
                    let error =
                        Error::new(format!("run {number} has two outcomes, {one} and {other}"));
                    let fix =
                        "check that the models are deterministic, and that runs have ample time";
                    return Err(error.fix(fix).option("run_timeout"));
                }
            }
        }
        Ok(new)
    }

    /// Makes what is written outlast the machine, and not only the process.
    pub(super) fn sync(&self) -> Result<()> {
        let mut file = self.file.iter();
        file.try_for_each(|(path, file)| {
            file.0.sync_data().map_err(|error| unwritten(path, &error))
        })
    }

    pub(super) fn run(&self, number: u64) -> Option<LoggedRun> {
        self.runs().get(number as usize)?.clone()
    }

    pub(super) fn missing(&self, numbers: impl Iterator<Item = u64>) -> Vec<u64> {
        numbers.filter(|&number| self.run(number).is_none()).collect()
    }

    /// How many runs it has.
    pub(super) fn count(&self) -> u64 {
        self.runs().iter().flatten().count() as u64
    }

    pub(super) fn runs(&self) -> MutexGuard<'_, Vec<Option<LoggedRun>>> {
        self.runs.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

fn lock(path: &Path) -> Result<LockedFile> {
    if path == Path::new("-") || path.metadata().is_ok_and(|found| !found.is_file()) {
        return Err(Error::new(format!("{} cannot hold a log", path.display()))
            .fix("name an ordinary file"));
    }
    let file = File::options().read(true).append(true).create(true).open(path);
    let file = file.map_err(|error| {
        Error::io("write", path, &error).fix("name a file in a folder that you can write to")
    })?;
    match file.try_lock() {
        Err(TryLockError::WouldBlock) => {
            Err(Error::new(format!("another campaign is writing {}", path.display()))
                .fix("wait for it to end, or give this one a log of its own"))
        }
        // Some cluster file systems have no locks. A second writer there only wastes its time.
        Ok(()) | Err(TryLockError::Error(_)) => Ok(LockedFile(file)),
    }
}

/// A file that no other campaign may write.
struct LockedFile(File);

impl Drop for LockedFile {
    /// Closing is not enough: a process that another thread is starting shares the file until it
    /// runs its program, and would keep the lock for that long.
    fn drop(&mut self) {
        self.0.unlock().ok();
    }
}

fn unwritten(path: &Path, error: &io::Error) -> Error {
    Error::io("write", path, error).fix("make room, and run the same command again to resume")
}
