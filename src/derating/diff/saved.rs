//! Reads the JSON that `analyze` and `attach` write, as far as a comparison needs it, and checks
//! that its parts add up.

use indexmap::IndexSet;
use serde::{Deserialize, Serialize};

use super::ComparedFigure;
use crate::derating::result::{ConfidenceInterval, FitIntervals, Fits};
use crate::elf::shown_name;
use crate::error::{Error, Result};
use crate::file::text::normal;

pub(crate) const MAX_BYTES: u64 = 1 << 30;
const FORMAT: u32 = 1;
const WRITE_ONE: &str = "save the JSON result of `analyze` or `attach`";

#[derive(Deserialize)]
pub(crate) struct SavedResult {
    pub(super) version: String,
    pub(super) mission: SavedFigures,
    pub(super) modes: Vec<SavedFigures>,
    #[serde(default)]
    pub(super) goals: Vec<SavedGoal>,
    #[serde(default)]
    pub(super) mechanisms: Vec<SavedMechanism>,
    protection: Vec<SavedProtection>,
    assumptions: Vec<SavedFinding>,
    warnings: Vec<SavedFinding>,
}

/// Of a mode or the mission.
#[derive(Clone, Deserialize)]
pub(super) struct SavedFigures {
    #[serde(default)]
    pub(super) name: String,
    #[serde(default = "whole")]
    pub(super) share: f64,
    pub(super) only_mode: Option<String>,
    pub(super) fit: Fits<f64>,
    pub(super) interval: Option<FitIntervals<f64>>,
    pub(super) bound: f64,
    pub(super) memories: Vec<SavedRow>,
    pub(super) ranges: Vec<SavedRow>,
    pub(super) objects: Vec<SavedRow>,
    pub(super) tasks: Vec<SavedRow>,
}

fn whole() -> f64 {
    1.0
}

/// A task has no bytes and no lifetime.
#[derive(Clone, Deserialize)]
pub(super) struct SavedRow {
    pub(super) name: String,
    #[serde(default)]
    pub(super) bytes: f64,
    #[serde(default)]
    pub(super) lifetime: SavedLifetime,
    pub(super) fit: Fits<f64>,
    interval: Option<FitIntervals<f64>>,
}

#[derive(Clone, Copy, Default, Deserialize)]
pub(super) struct SavedLifetime {
    pub(super) live: f64,
}

#[derive(Deserialize)]
pub(super) struct SavedGoal {
    pub(super) name: String,
    pub(super) residual: f64,
    pub(super) residual_interval: Option<ConfidenceInterval<f64>>,
    pub(super) bound: f64,
    pub(super) verdict: Option<String>,
}

#[derive(Deserialize)]
pub(super) struct SavedMechanism {
    pub(super) name: String,
    pub(super) detected: f64,
    pub(super) detected_interval: Option<ConfidenceInterval<f64>>,
}

#[derive(Deserialize)]
struct SavedProtection {
    extra_bits: f64,
}

/// An assumption or a warning.
#[derive(Clone, PartialEq, Eq, Hash, Deserialize, Serialize)]
pub(crate) struct SavedFinding {
    kind: String,
    pub(crate) message: String,
}

fn total(fit: Fits<f64>, interval: Option<FitIntervals<f64>>) -> ComparedFigure {
    ComparedFigure(fit.failure + fit.sdc + fit.detected, interval.map(|all| all.total))
}

impl SavedFigures {
    pub(super) fn total(&self) -> ComparedFigure {
        total(self.fit, self.interval)
    }

    fn is_sum_of(&self, parts: impl Iterator<Item = f64>) -> bool {
        (parts.sum::<f64>() - self.total().0).abs() <= 1e-6 * self.total().0
    }

    /// Whether its objects make up its FIT, and no name stands twice in a list.
    fn is_whole(&self) -> bool {
        let lists = [&self.memories, &self.ranges, &self.objects, &self.tasks];
        self.is_sum_of(self.objects.iter().map(|row| row.total().0))
            && lists.iter().all(|rows| are_distinct(rows.iter().map(|row| &row.name)))
    }
}

impl SavedRow {
    pub(super) fn total(&self) -> ComparedFigure {
        total(self.fit, self.interval)
    }
}

fn are_distinct<'a>(mut names: impl Iterator<Item = &'a String>) -> bool {
    let mut seen = IndexSet::<&String>::new();
    names.all(|name| seen.insert(name))
}

/// Gives the rows of a result that has mangled symbols their names in the source, so that they pair
/// with those of a newer one. They stay as they are if two would then have one name.
fn demangle(rows: &mut [SavedRow]) {
    let names = Vec::from_iter(rows.iter().map(|row| {
        let symbol = row.name.strip_prefix("code:").unwrap_or(&row.name);
        if symbol.starts_with('_') {
            row.name.replace(symbol, &shown_name(symbol))
        } else {
            row.name.clone()
        }
    }));
    if are_distinct(names.iter()) {
        rows.iter_mut().zip(names).for_each(|(row, name)| row.name = name);
    }
}

impl SavedResult {
    pub(crate) fn parse(text: &str, file: &str) -> Result<Self> {
        #[derive(Deserialize)]
        struct Versioned {
            format: u32,
        }
        let unfit = |error: serde_json::Error| {
            let cause = format!("this is no JSON result of `analyze` or `attach`: {error}");
            Error::new(cause).in_file(file).fix(WRITE_ONE).option("json")
        };
        let text = &*normal(text);
        let Versioned { format } = serde_json::from_str(text).map_err(unfit)?;
        if format != FORMAT {
            let cause = format!("this result has format {format}, and this release reads {FORMAT}");
            return Err(Error::new(cause).in_file(file).fix("install a newer derate"));
        }
        let mut saved: Self = serde_json::from_str(text).map_err(unfit)?;
        for figures in saved.modes.iter_mut().chain([&mut saved.mission]) {
            demangle(&mut figures.objects);
            demangle(&mut figures.tasks);
        }
        if let Some(mode) = saved.mission.only_mode.clone() {
            saved.keep_only(&mode).map_err(|error| error.in_file(file))?;
        }
        let parts = saved.modes.iter().map(|mode| mode.share * mode.total().0);
        let adds_up = saved.mission.is_sum_of(parts)
            && saved.modes.iter().chain([&saved.mission]).all(SavedFigures::is_whole)
            && are_distinct(saved.modes.iter().map(|mode| &mode.name));
        let error = Error::new("the parts of this result do not add up to its FIT").in_file(file);
        let fix = format!("it may have been edited; {WRITE_ONE}");
        if adds_up { Ok(saved) } else { Err(error.fix(fix)) }
    }

    /// Makes one mode the whole mission.
    pub(crate) fn keep_only(&mut self, name: &str) -> Result<()> {
        let mode = self.modes.iter().find(|mode| mode.name == normal(name)).ok_or_else(|| {
            Error::new(format!("there is no mode `{name}`"))
                .suggest(name, self.modes.iter().map(|mode| &*mode.name))
        })?;
        // Goals and mechanisms have figures only for all that the result is about.
        if self.modes.len() > 1 {
            self.goals.clear();
            self.mechanisms.clear();
        }
        self.mission =
            SavedFigures { share: whole(), only_mode: Some(name.into()), ..mode.clone() };
        self.modes = vec![self.mission.clone()];
        Ok(())
    }

    pub(super) fn extra_bits(&self) -> f64 {
        self.protection.iter().fold(0.0, |sum, one| sum + one.extra_bits)
    }

    pub(super) fn findings(&self) -> impl Iterator<Item = &SavedFinding> {
        self.assumptions.iter().chain(&self.warnings)
    }
}
