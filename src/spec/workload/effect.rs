//! What wrong data does to the task that reads it: the task's `reads` table.
//!
//! For each object, it gives the probability that the task fails, and the probability that each of
//! its results is wrong. A task that checks the data may also notice or repair the error,
//! independently of those. A measured probability comes with its 95 % interval.

use indexmap::IndexMap;
use schemars::JsonSchema;
use serde::Deserialize;

use super::object::Objects;
use crate::error::Result;
use crate::file::text::printable;
use crate::spec::text::{Text, ValueOrTable};
use crate::spec::{Named, TomlKey};
use crate::units::{Duration, Probability};

#[derive(Default, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields, expecting = "a table such as { fail = 0.1 }")]
pub(super) struct EffectFile {
    /// The probability that the task crashes, hangs or is late. Default: 0.
    fail: Option<ChanceFile>,
    /// By object, the probability that the task finishes with wrong data in it.
    corrupt: Named<ChanceFile>,
    /// The probability that the task, unless it fails, notices the error and starts the reaction
    /// that leads to the safe state. Default: 0.
    detect: Option<ChanceFile>,
    /// The probability that the task, unless it fails or starts that reaction, writes the right
    /// value back. Default: 0.
    repair: Option<ChanceFile>,
    /// The longest time from the task's read until it does either. Default: 0.
    latency: Option<Text<Duration>>,
    /// The safety mechanism that does. Default: the one that lists this task.
    mechanism: Option<String>,
    /// The same keys for wrong data that another task has written, as opposed to an upset in the
    /// memory. Default: the same as for an upset.
    inherited: Option<Box<EffectFile>>,
    /// How many runs these probabilities were measured in.
    runs: Option<u64>,
    /// Where these probabilities come from; an FMEDA quotes it.
    source: Option<String>,
}

/// A task's `reads` table, by the index of each object.
pub(super) type Effects = IndexMap<usize, ReadEffect>;
type ChanceFile = ValueOrTable<Text<Probability>, EstimateFile>;

/// A probability with its 95 % interval.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct EstimateFile {
    value: Text<Probability>,
    low: Text<Probability>,
    high: Text<Probability>,
}

/// A probability, and the ends of its interval. They equal it if it is stated as exact.
#[derive(Clone, Copy, Default)]
pub(crate) struct Chance {
    pub(crate) value: Probability,
    pub(crate) low: Probability,
    pub(crate) high: Probability,
}

impl Chance {
    pub(crate) fn get(self) -> f64 {
        self.value.get()
    }
}

/// What wrong data in one object does to one task. The probabilities are marginal ones.
#[derive(Clone)]
pub(crate) struct ReadEffect {
    pub(crate) fail: Chance,
    /// Each result that may be wrong, as an index into the objects.
    pub(crate) corrupt: Vec<(usize, Chance)>,
    pub(crate) detect: Chance,
    pub(crate) repair: Chance,
    /// Whether the task repairs at all. That stays so when its mechanism loses its credit.
    pub(crate) is_repair: bool,
    pub(crate) latency: Duration,
    /// Present for every check in a checked workload. An `inherited` entry has that of its parent.
    pub(crate) mechanism: Option<String>,
    pub(crate) inherited: Option<Box<ReadEffect>>,
    pub(crate) source: Option<String>,
    /// Whether it was measured, and so holds only for the kind of error that it was measured with.
    pub(crate) is_measured: bool,
}

impl ReadEffect {
    /// Whether it is from an `estimate` that took no store to a peripheral for an output, and no
    /// notice of a run without any output. Such an entry has the source `derate VERSION estimate`.
    pub(crate) fn is_outdated(&self) -> bool {
        let version = self.source.as_deref().and_then(|it| it.strip_prefix("derate "));
        version.and_then(|it| it.strip_suffix(" estimate")).is_some_and(|it| !it.contains(' '))
    }

    /// The effect of data that another task has corrupted if `inherited`, and otherwise of an
    /// upset.
    pub(crate) fn of_data(&self, inherited: bool) -> &Self {
        self.inherited.as_deref().filter(|_| inherited).unwrap_or(self)
    }

    /// Whether the task may notice or repair wrong data of either kind.
    pub(crate) fn is_check(&self) -> bool {
        self.detect.high.get() > 0.0
            || self.repair.high.get() > 0.0
            || self.inherited.as_deref().is_some_and(Self::is_check)
    }

    pub(super) fn stop_checking(&mut self) {
        (self.detect, self.repair) = Default::default();
        self.inherited.iter_mut().for_each(|inherited| inherited.stop_checking());
    }

    /// Whether an upset can neither make the task fail nor reach its results.
    pub(crate) fn is_harmless(&self) -> bool {
        let mut all = self.corrupt.iter().map(|(_, chance)| chance).chain([&self.fail]);
        all.all(|chance| chance.high.get() == 0.0)
    }

    /// Gives objects new numbers, and drops those that get none.
    pub(super) fn renumber(&mut self, new: &dyn Fn(usize) -> Option<usize>) {
        self.corrupt.retain_mut(|(object, _)| new(*object).map(|new| *object = new).is_some());
        self.inherited.iter_mut().for_each(|inherited| inherited.renumber(new));
    }

    pub(crate) fn has_interval(&self) -> bool {
        let mut all =
            self.corrupt.iter().map(|(_, chance)| chance).chain([&self.fail, &self.detect]);
        all.any(|chance| chance.low < chance.high)
            || self.inherited.as_deref().is_some_and(Self::has_interval)
    }
}

/// Checks a task's `reads` table `at`, and gives its entries by the index of their object.
pub(super) fn check_all(at: &TomlKey, all: &Named<EffectFile>, among: &Objects) -> Result<Effects> {
    let effects = all.iter().map(|(name, file)| {
        let at = at.key(name);
        if file.inherited.as_ref().is_some_and(|inner| inner.inherited.is_some()) {
            let at = at.key("inherited").key("inherited");
            return at.refuse("`inherited` cannot be nested", "remove this one");
        }
        Ok((at.find("object", name, among)?, check(&at, file, among)?))
    });
    effects.collect()
}

fn check(at: &TomlKey, file: &EffectFile, objects: &Objects) -> Result<ReadEffect> {
    let or_zero = |key: &str, file: &Option<ChanceFile>| {
        file.as_ref().map_or(Ok(Chance::default()), |file| chance(&at.key(key), file))
    };
    let fail = or_zero("fail", &file.fail)?;
    if file.latency.is_some() && file.detect.is_none() && file.repair.is_none() {
        let cause = "`latency` is the time that a check takes, and this entry has no check";
        return at.key("latency").refuse(cause, "add `detect` or `repair`, or remove it");
    }
    let corrupt = file.corrupt.iter().map(|(name, file)| {
        let at = at.key("corrupt").key(name);
        let (fail, wrong) = (fail.get(), chance(&at, file)?);
        if fail + wrong.get() > 1.0 + 1e-12 {
            let cause =
                format!("fail ({fail}) and corrupt.{name} ({}) sum to more than 1", wrong.get());
            let fix = "a task either fails or finishes with wrong data; lower one of them";
            return at.refuse(cause, fix);
        }
        Ok((at.find("object", name, objects)?, wrong))
    });
    let inherited =
        file.inherited.as_ref().map(|inner| check(&at.key("inherited"), inner, objects));
    let repair = or_zero("repair", &file.repair)?;
    Ok(ReadEffect {
        fail,
        corrupt: corrupt.collect::<Result<_>>()?,
        detect: or_zero("detect", &file.detect)?,
        repair,
        is_repair: repair.high.get() > 0.0,
        latency: file.latency.unwrap_or_default().0,
        mechanism: file.mechanism.as_deref().map(printable),
        inherited: inherited.transpose()?.map(Box::new),
        source: file.source.as_deref().map(printable),
        is_measured: file.runs.is_some(),
    })
}

fn chance(at: &TomlKey, file: &ChanceFile) -> Result<Chance> {
    let [low, value, high] = match *file {
        ChanceFile::Value(exact) => [exact.0; 3],
        ChanceFile::Table(EstimateFile { value, low, high }) => [low.0, value.0, high.0],
    };
    if low > value || value > high {
        return at.refuse("this value lies outside its interval", "give low ≤ value ≤ high");
    }
    Ok(Chance { value, low, high })
}
