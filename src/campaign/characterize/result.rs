//! Measured probabilities, as plain data. Their fields are those of the JSON output.

use indexmap::IndexMap;
use serde::Serialize;

#[derive(Serialize)]
pub(crate) struct CharacterizationResult {
    pub(crate) seed: u64,
    pub(crate) entries: Vec<MeasuredRead>,
    /// Tasks that compute nothing, so that there is nothing to measure.
    pub(crate) annotated: Vec<String>,
}

/// A task, and an object that it reads.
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
