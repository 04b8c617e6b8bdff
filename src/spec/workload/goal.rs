//! Safety goals.

use indexmap::IndexMap;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{Object, Output, name_at};
use crate::error::Result;
use crate::spec::Platform;
use crate::spec::document::TomlKey;
use crate::spec::text::Text;
use crate::units::{Duration, Fit};

const MAX_GOALS: usize = 64;

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "a goal's table")]
pub(super) struct GoalFile {
    /// The outputs in which wrong data violates the goal. Default: all.
    outputs: Option<Vec<String>>,
    /// The memories whose upsets count. Default: all.
    memories: Option<Vec<String>>,
    /// The most residual FIT that the goal allows.
    budget: Option<Text<Fit>>,
    /// The time within which a fault must be handled.
    handling_time: Option<Text<Duration>>,
    /// The time from a detected error to the safe state. Default: there is no reaction.
    reaction_time: Option<Text<Duration>>,
    /// The level whose targets are shown beside the metrics.
    asil: Option<Asil>,
}

#[derive(Clone, Copy, Debug, PartialEq, Deserialize, Serialize, JsonSchema)]
pub(crate) enum Asil {
    #[serde(alias = "b")]
    B,
    #[serde(alias = "c")]
    C,
    #[serde(alias = "d")]
    D,
}

#[derive(Clone)]
pub(crate) struct Goal {
    /// Objects.
    pub(crate) outputs: Vec<usize>,
    pub(crate) memories: Vec<usize>,
    pub(crate) budget: Option<Fit>,
    pub(crate) handling_time: Option<Duration>,
    pub(crate) reaction_time: Option<Duration>,
    pub(crate) asil: Option<Asil>,
}

impl Goal {
    /// Whether a detected error is harmless to it.
    pub(crate) fn reacts_in_time(&self) -> bool {
        self.reaction_time.zip(self.handling_time).is_some_and(|(takes, allowed)| takes <= allowed)
    }
}

pub(super) fn check_all(
    at: &TomlKey<'_>,
    files: &IndexMap<String, GoalFile>,
    objects: &IndexMap<String, Object>,
    platform: &Platform,
) -> Result<IndexMap<String, Goal>> {
    at.each(files, MAX_GOALS, |at, file| {
        if file.reaction_time.is_some() && file.handling_time.is_none() {
            return Err(at
                .key("reaction_time")
                .error("a reaction counts only against the time that the goal allows")
                .fix("add `handling_time`"));
        }
        let memories = at.key("memories").listed("memory", &file.memories, &platform.memories)?;
        if memories.is_empty() {
            return Err(at.key("memories").error("the goal has no memory").fix("list one or more"));
        }
        Ok(Goal {
            outputs: outputs(&at.key("outputs"), &file.outputs, objects)?,
            memories,
            budget: file.budget.map(|budget| budget.0),
            handling_time: file.handling_time.map(|time| time.0),
            reaction_time: file.reaction_time.map(|time| time.0),
            asil: file.asil,
        })
    })
}

fn outputs(
    at: &TomlKey<'_>,
    names: &Option<Vec<String>>,
    objects: &IndexMap<String, Object>,
) -> Result<Vec<usize>> {
    let mut listed = at.listed("object", names, objects)?;
    let is_output = |object: &usize| objects[*object].output != Output::Never;
    if let Some(position) = listed.iter().position(|one| names.is_some() && !is_output(one)) {
        let name = name_at(objects, listed[position]);
        return Err(at
            .key(position)
            .error(format!("`{name}` is not an output"))
            .fix(format!("add `output = true` to [objects.{name}]")));
    }
    listed.retain(is_output);
    Ok(listed)
}
