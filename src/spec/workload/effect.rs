//! What wrong data does to the task that reads it: stated by hand, or measured and included.

use std::path::{Path, PathBuf};

use indexmap::IndexMap;
use schemars::JsonSchema;
use serde::de::value::MapAccessDeserializer;
use serde::de::{self, IntoDeserializer, MapAccess};
use serde::{Deserialize, Deserializer};

use super::{Object, Task};
use crate::error::Result;
use crate::file::text::printable;
use crate::spec::TomlFile;
use crate::spec::document::TomlKey;
use crate::spec::text::Text;
use crate::units::{Probability, Quantity};

const MAX_INCLUDES: u64 = 256;

type Objects = IndexMap<String, Object>;

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "a table such as { fail = 0.1 }")]
pub(super) struct EffectFile {
    /// The probability that the task crashes, hangs or is late. Default: 0.
    fail: Option<ChanceFile>,
    /// By object, the probability that the task finishes with wrong data in it.
    #[serde(default)]
    corrupt: IndexMap<String, ChanceFile>,
    /// The same for wrong data that another task has written. Default: as for a flipped bit.
    inherited: Option<Box<EffectFile>>,
    /// How many runs these probabilities were measured in.
    #[serde(rename = "runs")]
    _runs: Option<u64>,
    /// Where these probabilities come from; an FMEDA quotes it.
    source: Option<String>,
}

#[derive(JsonSchema)]
#[schemars(untagged)]
enum ChanceFile {
    Exact(Text<Probability>),
    Estimate(EstimateFile),
}

/// A probability with its 95 % interval.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct EstimateFile {
    value: Text<Probability>,
    low: Text<Probability>,
    high: Text<Probability>,
}

impl<'de> Deserialize<'de> for ChanceFile {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct ChanceVisitor;
        impl<'de> de::Visitor<'de> for ChanceVisitor {
            type Value = ChanceFile;

            fn expecting(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                f.write_str(Probability::EXPECTED)
            }

            fn visit_str<E: de::Error>(self, text: &str) -> Result<ChanceFile, E> {
                Text::deserialize(text.into_deserializer()).map(ChanceFile::Exact)
            }

            fn visit_i64<E: de::Error>(self, number: i64) -> Result<ChanceFile, E> {
                Text::deserialize(number.into_deserializer()).map(ChanceFile::Exact)
            }

            fn visit_f64<E: de::Error>(self, number: f64) -> Result<ChanceFile, E> {
                Text::deserialize(number.into_deserializer()).map(ChanceFile::Exact)
            }

            fn visit_map<M: MapAccess<'de>>(self, map: M) -> Result<ChanceFile, M::Error> {
                EstimateFile::deserialize(MapAccessDeserializer::new(map)).map(ChanceFile::Estimate)
            }
        }
        deserializer.deserialize_any(ChanceVisitor)
    }
}

/// A file that a workload includes.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct IncludedFile {
    #[serde(rename = "format")]
    _format: u32,
    #[serde(default)]
    tasks: IndexMap<String, IncludedTask>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a task's table")]
struct IncludedTask {
    #[serde(default)]
    reads: IndexMap<String, EffectFile>,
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

/// The probabilities are marginals.
#[derive(Clone)]
pub(crate) struct ReadEffect {
    pub(crate) fail: Chance,
    pub(crate) corrupt: Vec<(usize, Chance)>,
    pub(crate) inherited: Option<Box<ReadEffect>>,
    pub(crate) source: Option<String>,
}

impl ReadEffect {
    /// That of data which another task has corrupted, or else that of an upset.
    pub(crate) fn of_data(&self, inherited: bool) -> &Self {
        self.inherited.as_deref().filter(|_| inherited).unwrap_or(self)
    }

    /// Gives objects new numbers, and drops those that get none.
    pub(super) fn renumber(&mut self, new: &dyn Fn(usize) -> Option<usize>) {
        self.corrupt.retain_mut(|(object, _)| new(*object).map(|new| *object = new).is_some());
        self.inherited.iter_mut().for_each(|inherited| inherited.renumber(new));
    }

    pub(crate) fn has_interval(&self) -> bool {
        let mut all = self.corrupt.iter().map(|(_, chance)| chance).chain([&self.fail]);
        all.any(|chance| chance.low < chance.high)
            || self.inherited.as_deref().is_some_and(Self::has_interval)
    }
}

/// The table `at` of a task's `reads`, by object.
pub(super) fn check_all(
    at: &TomlKey<'_>,
    files: &IndexMap<String, EffectFile>,
    objects: &Objects,
) -> Result<IndexMap<usize, ReadEffect>> {
    let effects = files.iter().map(|(name, file)| {
        let at = at.key(name);
        if file.inherited.as_ref().is_some_and(|inner| inner.inherited.is_some()) {
            return Err(at
                .key("inherited")
                .key("inherited")
                .error("this is nested too deep")
                .fix("remove it"));
        }
        Ok((at.find("object", name, objects)?, check(&at, file, objects)?))
    });
    effects.collect()
}

fn check(at: &TomlKey<'_>, file: &EffectFile, objects: &Objects) -> Result<ReadEffect> {
    let fail = file
        .fail
        .as_ref()
        .map(|fail| chance(&at.key("fail"), fail))
        .transpose()?
        .unwrap_or_default();
    let corrupt = file.corrupt.iter().map(|(name, file)| {
        let at = at.key("corrupt").key(name);
        let (fail, wrong) = (fail.get(), chance(&at, file)?);
        if fail + wrong.get() > 1.0 + 1e-12 {
            return Err(at
                .error(format!(
                    "fail ({fail}) and corrupt.{name} ({}) sum to more than 1",
                    wrong.get()
                ))
                .fix("a task either fails or finishes with wrong data; lower one of them"));
        }
        Ok((at.find("object", name, objects)?, wrong))
    });
    let inherited =
        file.inherited.as_ref().map(|inner| check(&at.key("inherited"), inner, objects));
    Ok(ReadEffect {
        fail,
        corrupt: corrupt.collect::<Result<_>>()?,
        inherited: inherited.transpose()?.map(Box::new),
        source: file.source.as_deref().map(printable),
    })
}

fn chance(at: &TomlKey<'_>, file: &ChanceFile) -> Result<Chance> {
    match *file {
        ChanceFile::Exact(Text(value)) => Ok(Chance { value, low: value, high: value }),
        ChanceFile::Estimate(EstimateFile {
            value: Text(value),
            low: Text(low),
            high: Text(high),
        }) => {
            let ordered = (low <= value && value <= high).then_some(Chance { value, low, high });
            ordered.ok_or_else(|| {
                at.error("this value lies outside its interval").fix("give low ≤ value ≤ high")
            })
        }
    }
}

/// Adds the entries of the files that the workload `document` includes, and returns their paths.
/// The workload's own entries stand.
pub(super) fn include(
    document: &TomlFile,
    names: &[PathBuf],
    objects: &Objects,
    tasks: &mut IndexMap<String, Task>,
) -> Result<Vec<PathBuf>> {
    let (list, folder) =
        (document.root().key("include"), document.path().parent().unwrap_or(Path::new("")));
    list.within(names.len() as u64, 0..=MAX_INCLUDES)?;
    let mut taken: IndexMap<(usize, usize), usize> = IndexMap::new();
    for (position, name) in names.iter().enumerate() {
        let included =
            TomlFile::read(&folder.join(name)).map_err(|error| list.key(position).blame(error))?;
        for (task, file) in &included.deserialize::<IncludedFile>()?.tasks {
            let at = included.root().key("tasks").key(task);
            // The tasks of a trace or of another simulator need no table of their own.
            let entry = tasks.entry(printable(task));
            let task = entry.index();
            entry.or_default();
            for (object, effect) in check_all(&at.key("reads"), &file.reads, objects)? {
                if let Some(earlier) = taken.insert((task, object), position) {
                    let error = at.key("reads").key(super::name_at(objects, object));
                    let error = error.error(format!("{} gives this too", names[earlier].display()));
                    return Err(error.fix("keep one of the two"));
                }
                tasks[task].effects.entry(object).or_insert(effect);
            }
        }
    }
    Ok(names.iter().map(|name| folder.join(name)).collect())
}
