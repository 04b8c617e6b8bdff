//! Safety goals: which outputs must stay correct, and how much residual FIT is allowed for that.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{Object, Output, name_at};
use crate::error::Result;
use crate::file::text::printable;
use crate::spec::{Named, Platform, Text, TomlKey, Workload};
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
    /// Where the budget and the times come from; the FMEDA quotes it.
    source: Option<String>,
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
    /// The objects in which wrong data violates the goal.
    pub(crate) outputs: Vec<usize>,
    pub(crate) memories: Vec<usize>,
    pub(crate) budget: Option<Fit>,
    pub(crate) handling_time: Option<Duration>,
    pub(crate) reaction_time: Option<Duration>,
    pub(crate) asil: Option<Asil>,
    pub(crate) source: Option<String>,
}

impl Goal {
    /// Whether the safe state is reached soon enough for a detected error to do no harm.
    pub(crate) fn reacts_in_time(&self) -> bool {
        self.handles(Duration::ZERO)
    }

    /// The same for an error that is detected so long after the first use of the wrong data.
    pub(crate) fn handles(&self, latency: Duration) -> bool {
        self.latency_limit().is_some_and(|limit| latency <= limit)
    }

    /// The longest latency that it handles, if it reacts in time at all.
    pub(crate) fn latency_limit(&self) -> Option<Duration> {
        let (takes, allowed) = self.reaction_time.zip(self.handling_time)?;
        (takes <= allowed).then(|| allowed - takes)
    }
}

pub(super) fn check_all(at: &TomlKey, of: &Workload, platform: &Platform) -> Result<Named<Goal>> {
    at.each(&of.file.goals, MAX_GOALS, |at, file| {
        if file.reaction_time.is_some() && file.handling_time.is_none() {
            let cause = "a reaction counts only against the time that the goal allows";
            return at.key("reaction_time").refuse(cause, "add `handling_time`");
        }
        let mut memories = platform.listed_memories(&at.key("memories"), &file.memories)?;
        // An upset in a copy is one in the goal's data.
        for cache in platform.caches.values() {
            if memories.iter().any(|&memory| cache.has_copies_of(memory)) {
                memories.retain(|memory| ![cache.data, cache.tags].contains(memory));
                memories.extend([cache.data, cache.tags]);
            }
        }
        if memories.is_empty() {
            return at.key("memories").refuse("the goal has no memory", "list one or more");
        }
        Ok(Goal {
            outputs: outputs(&at.key("outputs"), &file.outputs, &of.objects)?,
            memories,
            budget: file.budget.map(|budget| budget.0),
            handling_time: file.handling_time.map(|time| time.0),
            reaction_time: file.reaction_time.map(|time| time.0),
            asil: file.asil,
            source: file.source.as_deref().map(printable),
        })
    })
}

fn outputs(at: &TomlKey, names: &Option<Vec<String>>, all: &Named<Object>) -> Result<Vec<usize>> {
    let mut listed = at.listed("object", names, all)?;
    let is_output = |object: &usize| all[*object].output != Output::Never;
    if let Some(position) = listed.iter().position(|one| names.is_some() && !is_output(one)) {
        let name = name_at(all, listed[position]);
        let fix = format!("add `output = true` to [objects.{name}]");
        return at.key(position).refuse(format!("`{name}` is not an output"), fix);
    }
    listed.retain(is_output);
    Ok(listed)
}
