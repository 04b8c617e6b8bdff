//! Kinds of processing unit that wear out, for `derate spares`.
//!
//! A design has some units of each kind powered, and perhaps some cold spares. These tables are
//! checked only when that command runs.

use schemars::JsonSchema;
use serde::Deserialize;

use super::Platform;
use crate::error::Result;
use crate::file::text::printable;
use crate::spec::{Named, Text, TomlKey};
use crate::units::{Area, Clock, Duration, Fit, Latency, Probability};

const MAX_KINDS: usize = 16;
/// Of one kind that are powered, and again that are cold.
pub(in crate::spec) const MAX_UNITS: u64 = 32;
const MAX_OPERATIONS: usize = 10_000;
/// A thousand faults an hour.
const MAX_FAULT_RATE: f64 = 1e12;

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "a unit's table")]
pub(crate) struct UnitFile {
    /// The area of one unit.
    area: Text<Area>,
    /// Permanent faults of one powered unit, in FIT.
    fault_rate: Text<Fit>,
    /// Where that rate comes from; reports quote it.
    source: Option<String>,
    /// The time of each operation that it can do. An operation of a task graph is a task.
    #[serde(default)]
    operations: Named<Text<Latency>>,
    /// A clock's name, or a frequency. Default: its processor's, or the only clock.
    clock: Option<String>,
    /// The processor that it is a copy of, on which its tasks are timed by simulation.
    processor: Option<String>,
    /// Tasks that it can run, beyond those that the mode gives its processor.
    #[serde(default)]
    tasks: Vec<String>,
    /// How many are powered, hot spares included. Default: 1.
    count: Option<u64>,
    /// How many more wait unpowered, each to replace one that fails. Default: 0.
    cold: Option<u64>,
    /// The probability that the system survives a powered unit's fault. Default: 1.
    coverage: Option<Text<Probability>>,
    /// A cold spare's fault rate, as a share of a powered unit's. Default: 0.
    dormancy: Option<Text<Probability>>,
    /// The most powered units that a search tries. Default: two more than `count`.
    most: Option<u64>,
    /// The most cold spares that a search tries. Default: `cold`.
    most_cold: Option<u64>,
}

/// How many units of one kind a design has: `count` powered ones, and `cold` spares.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, serde::Serialize)]
pub(crate) struct Stock {
    pub(crate) count: usize,
    pub(crate) cold: usize,
}

pub(crate) struct UnitKind {
    pub(crate) area: Area,
    pub(crate) fault_rate: Fit,
    pub(crate) source: Option<String>,
    pub(crate) operations: Named<Duration>,
    pub(crate) clock: Option<Clock>,
    pub(crate) processor: Option<usize>,
    pub(crate) tasks: Vec<String>,
    pub(crate) stock: Stock,
    pub(crate) most: Stock,
    pub(crate) coverage: Probability,
    pub(crate) dormancy: Probability,
}

pub(in crate::spec) fn check_all(platform: &Platform) -> Result<Named<UnitKind>> {
    let (at, units) = (platform.document.root().key("units"), &platform.file.units);
    if units.is_empty() {
        let fix =
            "add a [units.NAME] with an `area`, a `fault_rate`, and a `processor` or `operations`";
        return at.refuse("the platform has no units that wear out", fix);
    }
    at.each(units, MAX_KINDS, |at, unit| check(at, unit, platform))
}

fn check(at: &TomlKey, file: &UnitFile, platform: &Platform) -> Result<UnitKind> {
    let find = |name: &String| at.key("processor").find("processor", name, &platform.processors);
    let processor = file.processor.as_ref().map(find).transpose()?;
    if processor.is_none() && (file.operations.is_empty() || !file.tasks.is_empty()) {
        let cause = format!("nothing tells how long the unit `{}` takes", at.name());
        return at
            .refuse(cause, "give it a `processor` to time its tasks on, or only `operations`");
    }
    if file.area.0.0 <= 0.0 {
        return at.key("area").refuse("a unit's area cannot be zero", "give its area");
    }
    if file.fault_rate.0.0 > MAX_FAULT_RATE {
        let cause =
            format!("{:e} FIT is past the limit of {MAX_FAULT_RATE:e}", file.fault_rate.0.0);
        return at
            .key("fault_rate")
            .refuse(cause, "check the unit: a FIT is one fault in 10⁹ hours");
    }
    let clock = || match (&file.clock, processor) {
        (None, Some(processor)) => Ok(platform.processors[processor].clock),
        (name, _) => platform.clock_of(at, name),
    };
    let operations = at.key("operations").each(&file.operations, MAX_OPERATIONS, |at, time| {
        match time.0.time(clock)? {
            Duration::ZERO => at.refuse("an operation must take some time", "give a time"),
            time => Ok(time),
        }
    })?;
    let number = |key: &str, given: Option<u64>, usual: usize| {
        let usual = MAX_UNITS.min(usual as u64);
        at.key(key).within(given.unwrap_or(usual), 0..=MAX_UNITS).map(|number| number as usize)
    };
    let (count, cold) = (number("count", file.count, 1)?, number("cold", file.cold, 0)?);
    Ok(UnitKind {
        area: file.area.0,
        fault_rate: file.fault_rate.0,
        source: file.source.as_deref().map(printable),
        operations,
        clock: if file.clock.is_some() { Some(clock()?) } else { clock().ok() },
        processor,
        tasks: file.tasks.clone(),
        stock: Stock::check(at, count, cold)?,
        most: Stock {
            count: number("most", file.most, count + 2)?,
            cold: number("most_cold", file.most_cold, cold)?,
        },
        coverage: file.coverage.map_or(Probability::ONE, |coverage| coverage.0),
        dormancy: file.dormancy.map(|dormancy| dormancy.0).unwrap_or_default(),
    })
}

impl Stock {
    pub(in crate::spec) fn check(at: &TomlKey, count: usize, cold: usize) -> Result<Self> {
        if count == 0 && cold > 0 {
            let cause = "a cold spare replaces a powered unit of its kind, and there is none";
            return at.refuse(cause, "raise `count`, or remove `cold`");
        }
        Ok(Self { count, cold })
    }

    pub(crate) fn total(self) -> usize {
        self.count + self.cold
    }
}
