//! Results as JSON.

use serde::Serialize;

use super::Budget;
use crate::derating::result::DeratingResult;

/// The version of the JSON output. Fields are only ever added.
const FORMAT: u32 = 1;

/// The result of `analyze` and `attach`.
#[derive(Serialize)]
pub(crate) struct Judged<'a> {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) budget: Option<Budget>,
    #[serde(flatten)]
    pub(crate) derating: &'a DeratingResult,
}

/// A result's fields, after the versions of the format and of the program.
pub(crate) fn versioned(result: &impl Serialize) -> String {
    #[derive(Serialize)]
    struct VersionedJson<'a, T> {
        format: u32,
        version: &'static str,
        #[serde(flatten)]
        result: &'a T,
    }
    pretty(&VersionedJson { format: FORMAT, version: env!("CARGO_PKG_VERSION"), result })
}

pub(crate) fn pretty(value: &impl Serialize) -> String {
    serde_json::to_string_pretty(value).expect("results are plain data with string keys") + "\n"
}
