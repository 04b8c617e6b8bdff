//! Measured probabilities, as plain data. Their fields are those of the JSON output.

use indexmap::IndexMap;
use serde::Serialize;

use crate::source::fault::Outcome;
use crate::spec::Workload;
use crate::spec::workload::Output;
use crate::units::estimate::Estimate;

#[derive(Default, Serialize)]
pub(crate) struct CharacterizationResult {
    pub(crate) seed: u64,
    pub(crate) entries: Vec<MeasuredRead>,
    /// Tasks that compute nothing, so that there is nothing to measure.
    pub(crate) annotated: Vec<String>,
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
