//! Measured probabilities, as plain data. Their fields are those of the JSON output.

use std::collections::BTreeMap;

use indexmap::IndexMap;
use serde::Serialize;

use crate::campaign::endings::{RunEnding, RunEndings};
use crate::finding::Warnings;
use crate::source::System;
use crate::source::fault::{Outcome, fingerprint};
use crate::spec::Workload;
use crate::spec::workload::{JointOutcome, MeasuredOrigin, OriginMeasurement, name_at};
use crate::units::Duration;
use crate::units::estimate::Estimate;

#[derive(Default, Serialize)]
pub(crate) struct CharacterizationResult {
    pub(crate) seed: u64,
    pub(crate) entries: Vec<MeasuredRead>,
    /// Tasks that compute nothing, so that there is nothing to measure.
    pub(crate) annotated: Vec<String>,
    /// Absent if no origin was measured.
    pub(crate) measurement: Option<OriginMeasurement>,
    #[serde(skip)]
    pub(crate) warnings: Warnings,
}

impl CharacterizationResult {
    /// Adds some origins of a system. Their runs have covered these `tasks`, or else all.
    /// `traffic` is the hash of an attached program's golden run.
    pub(crate) fn add_origins(
        &mut self,
        system: &System,
        traffic: Option<u64>,
        tasks: Option<Vec<String>>,
        origins: Vec<MeasuredOrigin>,
    ) {
        match &mut self.measurement {
            _ if origins.is_empty() => {}
            Some(measurement) => measurement.origins.extend(origins),
            None => {
                let traffic = Vec::from_iter(traffic.map(Some));
                let fingerprint = fingerprint(&system.platform, &system.workload, &traffic, None);
                let has_firmware =
                    system.workload.modes.values().any(|it| it.source.is_firmware_alone());
                let peripherals =
                    has_firmware.then(|| OriginMeasurement::peripheral_keys(&system.platform));
                self.measurement =
                    Some(OriginMeasurement { fingerprint, peripherals, tasks, origins });
            }
        }
    }
}

/// Joins the outcomes that are alike, and adds up their runs. The commonest comes first.
pub(super) fn count_outcomes(all: impl IntoIterator<Item = JointOutcome>) -> Vec<JointOutcome> {
    let mut counts = BTreeMap::<_, u64>::new();
    for outcome in all {
        let runs = outcome.runs;
        *counts.entry(JointOutcome { runs: 0, ..outcome }).or_default() += runs;
    }
    let mut outcomes =
        Vec::from_iter(counts.into_iter().map(|(it, runs)| JointOutcome { runs, ..it }));
    outcomes.sort_by_key(|outcome| std::cmp::Reverse(outcome.runs));
    outcomes
}

/// Runs of the whole system, which stand for all the live upsets of an object in a mode.
pub(crate) struct WholeRuns<'a> {
    pub(crate) mode: usize,
    pub(crate) object: usize,
    pub(crate) live_bytes: f64,
    pub(crate) endings: &'a [RunEndings],
}

/// An output counts as wrong unless it belongs to a goal that was seen to be unharmed. Where no
/// object is an output, wrong output is a failure.
fn joint_outcome(workload: &Workload, ending: RunEnding) -> JointOutcome {
    let RunEnding { outcome, goals, detection } = ending;
    let is_right = |object: &usize| {
        let mut own =
            workload.goals.values().enumerate().filter(|it| it.1.outputs.contains(object));
        own.any(|(goal, _)| goals.is_some_and(|it| !it.is_unread && it.violated >> goal & 1 == 0))
    };
    let is_wrong = outcome == Outcome::Sdc || detection.is_some_and(|it| it.follows_wrong_output);
    let all = 0..workload.objects.len();
    let outputs = all.filter(|it| is_wrong && workload.objects[*it].is_output() && !is_right(it));
    let outputs = Vec::from_iter(outputs.map(|object| workload.object_name(object).to_owned()));
    JointOutcome {
        fail: if is_wrong { outputs.is_empty() } else { outcome.is_harm() && detection.is_none() },
        outputs,
        unread: outcome == Outcome::Unread,
        detected: detection.map(|it| name_at(&workload.mechanisms, it.mechanism).to_owned()),
        latency: detection.and_then(|it| it.latency).map(Duration::rounded_up),
        ..JointOutcome::default()
    }
}

impl WholeRuns<'_> {
    pub(crate) fn origin(&self, workload: &Workload) -> MeasuredOrigin {
        let outcomes = self.endings.iter().map(|endings| JointOutcome {
            without: endings.undetected().map(|ending| joint_outcome(workload, ending).into()),
            ..joint_outcome(workload, endings.own)
        });
        MeasuredOrigin {
            mode: workload.mode_name(self.mode).to_owned(),
            object: workload.object_name(self.object).to_owned(),
            readers: None,
            live_bytes: self.live_bytes,
            later_modes: Vec::new(),
            outcomes: count_outcomes(outcomes.map(|it| JointOutcome { runs: 1, ..it })),
        }
    }
}

/// What a task does with wrong data in one object that it reads.
#[derive(Serialize)]
pub(crate) struct MeasuredRead {
    pub(crate) task: String,
    pub(crate) object: String,
    /// With one flipped bit.
    #[serde(flatten)]
    pub(crate) struck: Measurement,
    /// With the wrong data that other tasks were seen to write there.
    pub(crate) inherited: Option<Measurement>,
    /// Only this task writes the object. What its errors there go on to do is in its other entries.
    pub(crate) own_state: bool,
}

#[derive(Serialize)]
pub(crate) struct Measurement {
    pub(crate) runs: u64,
    /// Absent for a function of the library, whose steps do not depend on its data.
    pub(crate) fail: Option<MeasuredShare>,
    pub(crate) corrupt: IndexMap<String, MeasuredShare>,
    /// Absent unless the task was seen to detect or repair an error.
    #[serde(flatten)]
    pub(crate) check: Option<MeasuredCheck>,
}

#[derive(Serialize)]
pub(crate) struct MeasuredCheck {
    pub(crate) mechanism: String,
    /// Of the runs in which the task did not fail.
    pub(crate) detect: Option<MeasuredShare>,
    /// Of those in which it did not detect the error either.
    pub(crate) repair: Option<MeasuredShare>,
    /// The longest time from its read to either.
    #[serde(rename = "latency_ps")]
    pub(crate) latency: Duration,
}

/// A share of the runs, with its Wilson interval.
#[derive(Clone, Copy, Serialize)]
pub(crate) struct MeasuredShare {
    pub(crate) value: f64,
    pub(crate) low: f64,
    pub(crate) high: f64,
}

impl MeasuredRead {
    pub(crate) fn new(task: &str, object: &str, struck: Measurement) -> Self {
        let (task, object) = (task.to_owned(), object.to_owned());
        Self { task, object, struck, inherited: None, own_state: false }
    }
}

impl MeasuredShare {
    pub(super) fn new(hits: u64, runs: u64) -> Self {
        Estimate::proportion(hits, runs).into()
    }
}

impl From<Estimate> for MeasuredShare {
    fn from(Estimate { value, low, high }: Estimate) -> Self {
        Self { value, low, high }
    }
}
