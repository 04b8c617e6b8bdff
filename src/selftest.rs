//! Checks an installation against worked cases with known answers, for tool qualification.
//!
//! `selftest/cases.toml` has each case's command, how its values were worked out by hand, and where
//! they stand in the command's JSON. The command line runs the commands, and this file judges them.

use serde::{Deserialize, Serialize};
use serde_json::Value;

#[derive(Deserialize, Serialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct SelftestCase {
    pub(crate) name: String,
    /// The arguments of `derate`, in a folder that holds the examples.
    pub(crate) command: String,
    /// How the expected values come about.
    pub(crate) working: String,
    /// A share of each expected value.
    #[serde(default = "exact")]
    pub(crate) tolerance: f64,
    #[serde(default, skip_serializing)]
    pub(crate) systemc: bool,
    #[serde(skip_deserializing)]
    pub(crate) outcome: CaseOutcome,
    /// Why the command gave no result.
    #[serde(skip_deserializing, skip_serializing_if = "Option::is_none")]
    pub(crate) error: Option<String>,
    pub(crate) checks: Vec<CaseCheck>,
}

fn exact() -> f64 {
    1e-9
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum CaseOutcome {
    #[default]
    NotRun,
    Passed,
    Failed,
}

#[derive(Deserialize, Serialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct CaseCheck {
    pub(crate) what: String,
    at: String,
    #[serde(rename(deserialize = "is"))]
    pub(crate) expected: f64,
    pub(crate) unit: String,
    #[serde(skip_deserializing)]
    pub(crate) found: Option<f64>,
    #[serde(skip_deserializing)]
    pub(crate) passed: bool,
}

#[derive(Serialize)]
pub(crate) struct SelftestRecord {
    pub(crate) passed: bool,
    pub(crate) installation: Installation,
    pub(crate) cases: Vec<SelftestCase>,
}

#[derive(Serialize)]
pub(crate) struct Installation {
    /// The version, the target and the profile.
    pub(crate) build: &'static str,
    pub(crate) sha256: String,
    pub(crate) system: String,
    /// In UTC, by RFC 3339.
    pub(crate) time: String,
}

pub(crate) fn cases() -> Vec<SelftestCase> {
    #[derive(Deserialize)]
    struct CaseFile {
        cases: Vec<SelftestCase>,
    }
    toml::from_str::<CaseFile>(include_str!("selftest/cases.toml")).expect("a valid file").cases
}

fn find(result: &Value, path: &str) -> Option<f64> {
    let found = path.split('/').try_fold(result, |value, step| match value {
        Value::Array(entries) => (entries.iter().find(|entry| entry["name"] == step))
            .or_else(|| entries.get(step.parse::<usize>().ok()?)),
        _ => value.get(step),
    });
    found?.as_f64()
}

impl SelftestCase {
    /// Takes the command's JSON, or why there is none.
    pub(crate) fn judge(&mut self, result: Result<Value, String>) {
        for check in &mut self.checks {
            check.found = result.as_ref().ok().and_then(|result| find(result, &check.at));
            let reach = self.tolerance * check.expected.abs();
            check.passed = check.found.is_some_and(|found| (found - check.expected).abs() <= reach);
        }
        let passed = self.checks.iter().all(|check| check.passed);
        self.outcome = if passed { CaseOutcome::Passed } else { CaseOutcome::Failed };
        self.error = result.err();
    }
}

impl SelftestRecord {
    pub(crate) fn new(installation: Installation, cases: Vec<SelftestCase>) -> Self {
        let passed = cases.iter().all(|case| case.outcome != CaseOutcome::Failed);
        Self { passed, installation, cases }
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn a_figure_that_is_slightly_off_or_missing_fails_its_case() {
        let judged = |bound: Value| {
            let (mut case, fit) = (cases().remove(0), json!({ "failure": 0.075 }));
            let lifetime = json!({ "live": 0.075, "dead": 0.075 });
            case.judge(Ok(
                json!({ "mission": { "lifetime": lifetime, "fit": fit, "bound": bound } }),
            ));
            case.outcome
        };
        assert_eq!(judged(json!(0.175)), CaseOutcome::Passed);
        assert_eq!(judged(json!(0.175_000_001)), CaseOutcome::Failed);
        assert_eq!(judged(Value::Null), CaseOutcome::Failed);
    }
}
