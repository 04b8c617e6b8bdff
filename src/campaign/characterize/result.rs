//! Measured probabilities, as plain data. Their fields are those of the JSON output.

use std::collections::BTreeMap;

use indexmap::IndexMap;
use serde::Serialize;

use crate::finding::Warnings;
use crate::source::System;
use crate::source::fault::{Outcome, fingerprint};
use crate::spec::Workload;
use crate::spec::workload::{JointOutcome, MeasuredOrigin, OriginMeasurement, Output};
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
    pub(crate) outcomes: &'a [Outcome],
}

impl WholeRuns<'_> {
    /// They do not tell which output was wrong, so sdc counts for all, or with none as a failure.
    pub(crate) fn origin(&self, workload: &Workload) -> MeasuredOrigin {
        let outputs = workload.objects.iter().filter(|(_, object)| object.is_output());
        let outputs = Vec::from_iter(outputs.map(|(name, _)| name.clone()));
        let outcomes = self.outcomes.iter().map(|&outcome| match outcome {
            Outcome::Sdc if !outputs.is_empty() => {
                JointOutcome { outputs: outputs.clone(), ..Default::default() }
            }
            _ => JointOutcome {
                fail: outcome.is_harm(),
                unread: outcome == Outcome::Unread,
                ..Default::default()
            },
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
}

/// A share of the runs, with its 95 % Wilson interval.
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
        let Estimate { value, low, high } = Estimate::proportion(hits, runs);
        Self { value, low, high }
    }
}

impl Measurement {
    /// From runs of the whole system, which do not tell which output was wrong.
    ///
    /// A wrong result counts as `corrupt` for the workload's first output, or with no output as
    /// `fail`. Where safety goals tell the outputs apart, it counts for every output.
    pub(crate) fn of_whole_runs(workload: &Workload, outcomes: &[Outcome]) -> Self {
        let runs = outcomes.len() as u64;
        let share = |applies: fn(Outcome) -> bool| {
            MeasuredShare::new(outcomes.iter().filter(|&&it| applies(it)).count() as u64, runs)
        };
        let outputs = workload.objects.iter().filter(|(_, object)| object.output != Output::Never);
        let outputs = outputs.take(if workload.goals.is_empty() { 1 } else { usize::MAX });
        let corrupt: IndexMap<_, _> =
            outputs.map(|(name, _)| (name.clone(), share(|it| it == Outcome::Sdc))).collect();
        let fail = share(if corrupt.is_empty() { Outcome::is_harm } else { Outcome::is_failure });
        Self { runs, fail: Some(fail), corrupt }
    }
}
