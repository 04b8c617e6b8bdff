//! The outcomes so far, and the file that keeps them.
//!
//! Format 1 is text. Its first line is `derate campaign log 1`, and its second the fingerprint as
//! a JSON object. Each further line is `RUN OUTCOME CRC`, in any order; the last word is the CRC-32
//! of the other two and the space between them, in eight hexadecimal digits. A line that fails this
//! check counts for nothing, so its run is made again.

use std::fs::{File, TryLockError};
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};
use std::sync::{Mutex, MutexGuard, PoisonError};

use super::{Fingerprint, MAX_RUNS, outcome_named};
use crate::error::{Error, Result};
use crate::file::{self, text};
use crate::source::fault::Outcome;

const TITLE: &str = "derate campaign log ";
const FORMAT: &str = "1";
/// Enough for a line for each of the most runs.
const MAX_BYTES: u64 = 1 << 32;

pub(crate) struct CampaignLog {
    fingerprint: Fingerprint,
    /// By run.
    outcomes: Mutex<Vec<Option<Outcome>>>,
    file: Option<(PathBuf, File)>,
}

/// What a log's file holds.
pub(crate) struct LogContents {
    pub(crate) fingerprint: Fingerprint,
    entries: Vec<(u64, Outcome)>,
    name: String,
}

impl LogContents {
    pub(crate) fn read(path: &Path) -> Result<Self> {
        let bytes = file::read(path, MAX_BYTES)?.ok_or_else(|| too_long(path))?;
        Self::parse(text::decode(&bytes).as_bytes(), path)
    }

    fn parse(bytes: &[u8], path: &Path) -> Result<Self> {
        let name = path.display().to_string();
        let refusal = |cause: &str, fix: &str| Error::new(cause).fix(fix).in_file(&name);
        let bytes = bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(bytes);
        let mut lines = bytes.split(|&byte| byte == b'\n').map(<[u8]>::trim_ascii);
        match lines.next().and_then(|line| line.strip_prefix(TITLE.as_bytes())) {
            Some(format) if format == FORMAT.as_bytes() => {}
            Some(format) if format.iter().all(u8::is_ascii_digit) => {
                return Err(refusal("this log has a later format", "update derate"));
            }
            _ => return Err(refusal("this is no campaign log", "name another file")),
        }
        let fingerprint = lines.next().and_then(|line| serde_json::from_slice(line).ok());
        let fingerprint = fingerprint
            .ok_or_else(|| refusal("this log's start is damaged", "remove it, and run again"))?;
        Ok(Self { fingerprint, entries: lines.filter_map(entry).collect(), name })
    }
}

fn too_long(path: &Path) -> Error {
    Error::new("a campaign log may hold 4 GiB at most")
        .fix("name another file")
        .in_file(&path.display().to_string())
}

fn line(run: u64, outcome: Outcome) -> String {
    let (words, mut crc) = (format!("{run} {}", outcome.name()), flate2::Crc::new());
    crc.update(words.as_bytes());
    format!("{words} {:08x}\n", crc.sum())
}

fn entry(text: &[u8]) -> Option<(u64, Outcome)> {
    let text = str::from_utf8(text).ok()?;
    let mut words = text.split(' ');
    let (run, outcome) = (words.next()?.parse().ok()?, outcome_named(words.next()?)?);
    (run < MAX_RUNS && line(run, outcome).trim_end() == text).then_some((run, outcome))
}

impl CampaignLog {
    /// One that ends with the process.
    pub(crate) fn in_memory(fingerprint: Fingerprint) -> Self {
        Self { fingerprint, outcomes: Mutex::default(), file: None }
    }

    /// Starts the file or takes it up, and keeps other writers out.
    pub(crate) fn open(path: &Path, fingerprint: Fingerprint) -> Result<Self> {
        let (mut file, mut bytes) = (lock(path)?, Vec::new());
        if file.metadata().is_ok_and(|known| known.len() > MAX_BYTES) {
            return Err(too_long(path));
        }
        file.read_to_end(&mut bytes).map_err(|error| Error::io("read", path, &error))?;
        let json = serde_json::to_string(&fingerprint).expect("strings by name");
        let (start, log) = (format!("{TITLE}{FORMAT}\n{json}\n"), Self::in_memory(fingerprint));
        let lacking = match start.as_bytes().strip_prefix(&bytes[..]) {
            Some(rest) => rest,
            None => {
                log.absorb(&LogContents::parse(&bytes, path)?)?;
                // A torn line must not spoil the next.
                if bytes.ends_with(b"\n") { &b""[..] } else { b"\n" }
            }
        };
        file.write_all(lacking).map_err(|error| unwritten(path, &error))?;
        Ok(Self { file: Some((path.to_owned(), file)), ..log })
    }

    pub(super) fn fingerprint(&self) -> &Fingerprint {
        &self.fingerprint
    }

    /// Adds another log of the same campaign, and returns how many of its runs are new.
    pub(crate) fn absorb(&self, other: &LogContents) -> Result<u64> {
        if let Some(what) = self.fingerprint.difference(&other.fingerprint) {
            return Err(Error::new(format!("{what} has changed since this log was started"))
                .fix("restore that, or start again with a new log")
                .in_file(&other.name));
        }
        self.add(&other.entries).map_err(|error| error.in_file(&other.name))
    }

    /// Returns how many of these runs are new.
    pub(super) fn add(&self, entries: &[(u64, Outcome)]) -> Result<u64> {
        let new = self.remember(entries)?;
        if let Some((path, file)) = &self.file {
            let text: String = new.iter().map(|&(run, outcome)| line(run, outcome)).collect();
            if let Err(error) = (&*file).write_all(text.as_bytes()) {
                // What the file lacks must not pass for kept.
                new.iter().for_each(|&(run, _)| self.outcomes()[run as usize] = None);
                return Err(unwritten(path, &error));
            }
        }
        Ok(new.len() as u64)
    }

    fn remember(&self, entries: &[(u64, Outcome)]) -> Result<Vec<(u64, Outcome)>> {
        let (mut outcomes, mut new) = (self.outcomes(), Vec::new());
        for &(run, outcome) in entries {
            if outcomes.len() <= run as usize {
                outcomes.resize(run as usize + 1, None);
            }
            match outcomes[run as usize].replace(outcome) {
                None => new.push((run, outcome)),
                Some(earlier) if earlier == outcome => {}
                Some(earlier) => return Err(contradiction(run, [earlier, outcome])),
            }
        }
        Ok(new)
    }

    /// Makes what is written outlast the machine, and not only the process.
    pub(crate) fn sync(&self) -> Result<()> {
        let mut file = self.file.iter();
        file.try_for_each(|(path, file)| file.sync_data().map_err(|error| unwritten(path, &error)))
    }

    pub(super) fn outcome(&self, run: u64) -> Option<Outcome> {
        *self.outcomes().get(run as usize)?
    }

    pub(super) fn missing(&self, runs: impl Iterator<Item = u64>) -> Vec<u64> {
        runs.filter(|&run| self.outcome(run).is_none()).collect()
    }

    /// How many runs it has.
    pub(crate) fn count(&self) -> u64 {
        self.outcomes().iter().flatten().count() as u64
    }

    /// How many it lacks below its highest.
    pub(crate) fn gaps(&self) -> u64 {
        self.outcomes().iter().filter(|outcome| outcome.is_none()).count() as u64
    }

    fn outcomes(&self) -> MutexGuard<'_, Vec<Option<Outcome>>> {
        self.outcomes.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

fn lock(path: &Path) -> Result<File> {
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
        Ok(()) | Err(TryLockError::Error(_)) => Ok(file),
    }
}

fn unwritten(path: &Path, error: &io::Error) -> Error {
    Error::io("write", path, error).fix("make room, and run the same command again to resume")
}

fn contradiction(run: u64, outcomes: [Outcome; 2]) -> Error {
    let [one, other] = outcomes.map(Outcome::name);
    Error::new(format!("run {run} has two outcomes, {one} and {other}"))
        .fix("check that the models are deterministic, and that --run-timeout is ample")
}
