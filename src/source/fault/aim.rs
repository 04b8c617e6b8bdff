//! The part of all faults that a campaign is aimed at.

use std::ops::Range;

use indexmap::IndexSet;
use serde::Serialize;

use super::ByteLocation;
use crate::error::{Error, Result};
use crate::spec::workload::name_at;
use crate::spec::{Platform, Workload};
use crate::trace::TaskNames;
use crate::units::{Duration, Spans};

/// A fault must meet every condition. An empty list restricts nothing.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Aim {
    /// Where the first cell of a strike lies.
    pub(crate) objects: Vec<usize>,
    pub(crate) memories: Vec<usize>,
    /// One of these reads the upset before it is overwritten.
    pub(crate) tasks: Vec<String>,
    /// When it strikes, from the start of its mode's window.
    pub(crate) from: Option<Duration>,
    pub(crate) until: Option<Duration>,
}

/// An aim by its names, for a result and for the fingerprint of a log.
#[derive(Clone, Debug, Serialize)]
pub(crate) struct NamedAim {
    pub(crate) objects: Vec<String>,
    pub(crate) memories: Vec<String>,
    pub(crate) tasks: Vec<String>,
    pub(crate) from_seconds: Option<f64>,
    pub(crate) until_seconds: Option<f64>,
    #[serde(skip)]
    pub(crate) times: [Option<Duration>; 2],
}

impl Aim {
    pub(crate) fn is_everything(&self) -> bool {
        *self == Self::default()
    }

    /// Whether it selects by object alone, so that each struck object keeps all its faults.
    pub(crate) fn has_whole_objects(&self) -> bool {
        self.memories.is_empty() && !self.needs_accesses()
    }

    /// Whether it selects by task or time, which needs a golden run that keeps every access.
    pub(crate) fn needs_accesses(&self) -> bool {
        !self.tasks.is_empty() || self.from.or(self.until).is_some()
    }

    pub(crate) fn has_place(&self, place: ByteLocation, on: &Platform, objects: &Spans) -> bool {
        let has_object =
            || objects.at(place.home(on)).0.is_some_and(|it| self.objects.contains(&it));
        (self.memories.is_empty() || self.memories.contains(&place.memory.into()))
            && (self.objects.is_empty() || has_object())
    }

    pub(crate) fn has_reader(&self, task: &str) -> bool {
        self.tasks.is_empty() || self.tasks.iter().any(|name| name == task)
    }

    /// Clips an interval to `from` and `until`. One that wraps past the window's `end` has two parts.
    pub(super) fn within(&self, time: Range<Duration>, end: Duration) -> [Range<Duration>; 2] {
        if self.from.or(self.until).is_none() {
            return [time, Range::default()];
        }
        let (from, until) = (self.from.unwrap_or_default(), self.until.unwrap_or(end).min(end));
        [time.start.max(from)..time.end.min(until), from..(time.end.max(end) - end).min(until)]
    }

    pub(crate) fn named(&self, platform: &Platform, workload: &Workload) -> Option<NamedAim> {
        let Self { objects, memories, tasks, from, until } = self;
        (!self.is_everything()).then(|| NamedAim {
            objects: objects.iter().map(|&it| workload.object_name(it).to_owned()).collect(),
            memories: memories.iter().map(|&it| name_at(&platform.memories, it).into()).collect(),
            tasks: tasks.clone(),
            from_seconds: from.map(Duration::as_seconds),
            until_seconds: until.map(Duration::as_seconds),
            times: [*from, *until],
        })
    }
}

/// Refuses a task that is not the workload's, nor among those that a golden run has `seen`.
pub(crate) fn check_tasks(tasks: &[String], workload: &Workload, seen: &TaskNames) -> Result<()> {
    let seen = (0..seen.len()).map(|task| seen.name(task));
    let known = IndexSet::<_>::from_iter(workload.tasks.keys().map(String::as_str).chain(seen));
    match tasks.iter().find(|name| !known.contains(name.as_str())) {
        Some(name) => Err(Error::new(format!("there is no task `{name}`")).suggest(name, known)),
        None => Ok(()),
    }
}
