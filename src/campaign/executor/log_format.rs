//! The text of a campaign's log.
//!
//! The first line is `derate campaign log 2`. The second is the [`LogHeader`] as JSON. Each further
//! line is one run, in any order: `RUN OUTCOME STRATUM ADDRESS BIT PHASE FIT`, where the last five
//! are its [`FaultRecord`]. The [details](RunEndings::details) of its ending follow. Every line but
//! the first ends in a space and the CRC-32 of the text before that, as eight hexadecimal digits. A
//! run whose line fails this check is made again.
//!
//! A campaign with safety mechanisms writes format 3, in which the header lists them, and the
//! details tell what they did.
//!
//! In format 1, the second line is a [`Fingerprint`] that includes the version, and has no CRC. A
//! run's line is `RUN OUTCOME CRC`, so its fault has to be drawn again from its number.

use std::path::Path;

use serde::{Deserialize, Serialize};

use super::{Fingerprint, MAX_RUNS};
use crate::campaign::endings::RunEndings;
use crate::campaign::{Campaign, FaultRecord, Population};
use crate::error::{Error, Result};
use crate::file::{self, text};
use crate::source::fault::Outcome;
use crate::units::Address;

const TITLE: &str = "derate campaign log ";
const VERSION_KEY: &str = "the version of derate";
const LEAVE_OUT: &str = "leave it out; the campaign makes the runs that are missing";
/// Enough for a line for each of the most runs.
pub(super) const MAX_BYTES: u64 = 1 << 34;

/// What the runs in a log mean.
#[derive(Clone, Deserialize, Serialize)]
pub(crate) struct LogHeader {
    /// The version of derate that started the log.
    pub(super) version: String,
    /// The revision of the rules by which a run's fault is drawn and its outcome judged. Any change
    /// that can give a run another fault or outcome needs a new one, in `Campaign::rules`.
    ///
    /// | Revision | Adds the rules for |
    /// |---|---|
    /// | 1 | every log of format 1 |
    /// | 2 | retained data, annotations, the steady state, short runs and strikes across codes |
    /// | 3 | firmware's stores to peripherals, and the calls that its own handler takes |
    /// | 4 | trap handlers that run after a fault, and safety mechanisms |
    ///
    /// A campaign that needs none of a revision's rules makes the same runs under the one before,
    /// and its log says so. Such a log from any release can be resumed.
    pub(super) rules: u32,
    pub(super) inputs: Fingerprint,
    /// Absent in format 1.
    pub(super) population: Option<Population>,
    /// The names of the mechanisms, which runs refer to by position.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(super) mechanisms: Vec<String>,
}

/// A run in a log. Its fault is absent in format 1.
#[derive(Clone)]
pub(super) struct LoggedRun {
    pub(super) endings: RunEndings,
    pub(super) fault: Option<FaultRecord>,
}

impl LoggedRun {
    pub(super) fn outcome(&self) -> Outcome {
        self.endings.own.outcome
    }
}

/// What a log's file holds.
pub(super) struct LogContents {
    pub(super) header: LogHeader,
    pub(super) runs: Vec<(u64, LoggedRun)>,
    pub(super) name: String,
}

fn crc(text: &str) -> String {
    let mut crc = flate2::Crc::new();
    crc.update(text.as_bytes());
    format!("{:08x}", crc.sum())
}

/// A line without its CRC, if that is right.
fn checked(line: &str) -> Option<&str> {
    line.rsplit_once(' ').filter(|(text, sum)| crc(text) == *sum).map(|(text, _)| text)
}

impl LogHeader {
    /// The header of a log that this release starts.
    pub(super) fn new(inputs: Fingerprint, campaign: &Campaign<'_>) -> Self {
        let (version, population) =
            (env!("CARGO_PKG_VERSION").to_owned(), Some(campaign.population.clone()));
        let mechanisms = campaign.system.workload.mechanisms.keys().cloned().collect();
        Self { version, rules: campaign.rules(), inputs, population, mechanisms }
    }

    /// The inputs and the version, which all processes of one campaign must share.
    pub(super) fn fingerprint(&self) -> Fingerprint {
        let version = (VERSION_KEY.to_owned(), self.version.clone());
        Fingerprint([version].into_iter().chain(self.inputs.0.clone()).collect())
    }

    /// Fails unless runs that were logged under `other` can be logged under this header.
    pub(super) fn admit(&self, other: &Self) -> Result<()> {
        let (cause, fix) = match (&self.population, &other.population) {
            _ if self.rules != other.rules => ("were drawn or judged by other rules", LEAVE_OUT),
            (Some(_), None) => ("have format 1", "merge all the logs into a new one"),
            (Some(own), Some(other)) if !own.is_same(other) => ("have other rates", LEAVE_OUT),
            _ => return Ok(()),
        };
        Err(Error::new(format!("this log's runs {cause}, unlike those that they would join"))
            .fix(fix))
    }

    /// The first two lines of the file.
    pub(super) fn text(&self) -> String {
        if self.population.is_none() {
            let json = serde_json::to_string(&self.fingerprint()).expect("plain data");
            return format!("{TITLE}1\n{json}\n");
        }
        let json = serde_json::to_string(self).expect("plain data");
        let format = if self.mechanisms.is_empty() { 2 } else { 3 };
        format!("{TITLE}{format}\n{json} {}\n", crc(&json))
    }

    fn of_format_1(line: &str) -> Option<Self> {
        let mut inputs: Fingerprint = serde_json::from_str(line).ok()?;
        let version = inputs.0.shift_remove(VERSION_KEY)?;
        Some(Self { version, rules: 1, inputs, population: None, mechanisms: Vec::new() })
    }

    /// A run's line, in this header's format.
    pub(super) fn line(&self, number: u64, run: &LoggedRun) -> String {
        let mut text = format!("{number} {}", run.outcome().name());
        if let Some(fault) = run.fault.filter(|_| self.population.is_some()) {
            let FaultRecord { stratum, address: Address(address), bit, phase, fit } = fault;
            text += &format!(" {stratum} {address:#x} {bit} {phase} {fit:e}");
            text += &run.endings.details();
        }
        format!("{text} {}\n", crc(&text))
    }

    fn parse_run(&self, line: &str) -> Option<(u64, LoggedRun)> {
        let mut words = checked(line)?.split(' ');
        let number = words.next()?.parse().ok().filter(|&number| number < MAX_RUNS)?;
        let outcome = words.next()?;
        let fault = match &self.population {
            None => None,
            Some(Population { strata, .. }) => Some(FaultRecord {
                stratum: words.next()?.parse().ok().filter(|&it| (it as usize) < strata.len())?,
                address: Address(u64::from_str_radix(words.next()?.strip_prefix("0x")?, 16).ok()?),
                bit: words.next()?.parse().ok()?,
                phase: words.next()?.parse().ok()?,
                fit: words.next()?.parse().ok()?,
            }),
        };
        let endings = RunEndings::parse(outcome, words)?;
        endings.fits(self.mechanisms.len()).then_some((number, LoggedRun { endings, fault }))
    }
}

impl LogContents {
    pub(super) fn read(path: &Path) -> Result<Self> {
        Self::parse(&file::read(path, MAX_BYTES)?.ok_or_else(|| too_long(path))?, path)
    }

    pub(super) fn parse(bytes: &[u8], path: &Path) -> Result<Self> {
        let (name, text) = (path.display().to_string(), text::decode(bytes));
        let refusal = |cause: &str, fix: &str| Error::new(cause).fix(fix).in_file(&name);
        let mut lines = text.lines().map(str::trim_ascii);
        let header = match (lines.next().and_then(|line| line.strip_prefix(TITLE)), lines.next()) {
            (Some("1"), line) => line.and_then(LogHeader::of_format_1),
            (Some("2" | "3"), line) => {
                line.and_then(|line| serde_json::from_str(checked(line)?).ok())
            }
            (Some(format), _) if format.parse::<u32>().is_ok() => {
                return Err(refusal("this log has a later format", "update derate"));
            }
            _ => return Err(refusal("this is no campaign log", "name another file")),
        };
        let header: LogHeader = header
            .ok_or_else(|| refusal("this log's start is damaged", "remove it, and run again"))?;
        Ok(Self { runs: lines.filter_map(|line| header.parse_run(line)).collect(), header, name })
    }
}

pub(super) fn too_long(path: &Path) -> Error {
    file::too_large(path, "a campaign log", MAX_BYTES).fix("name another file")
}
