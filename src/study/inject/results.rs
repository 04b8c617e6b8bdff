//! The results of a campaign, and of one of its runs.

use crate::campaign::characterize::result::CharacterizationResult;
use crate::campaign::result::{InjectionResult, ReplayResult};
use crate::derating::result::DeratingResult;
use crate::error::Result;
use crate::report::{html, inject, json, probabilities};
use crate::source::fault::Outcome;
use crate::study::results::{FitEstimate, Report, ResultOrigin};
use crate::verdict::{OutcomeRate, Verdict};

/// What [`Study::inject`](crate::Study::inject) has measured.
pub struct Injection {
    pub(super) result: InjectionResult,
    pub(super) analysis: DeratingResult,
    pub(super) probabilities: Option<CharacterizationResult>,
    pub(super) origin: ResultOrigin,
}

/// One run of a campaign: its fault, and how the error spread.
pub struct Replay(pub(super) ReplayResult);

fn estimate(rate: OutcomeRate) -> FitEstimate {
    FitEstimate { value: rate.fit, low: rate.low, high: rate.high }
}

impl Injection {
    pub(in crate::study) fn into_result(self) -> InjectionResult {
        self.result
    }

    /// The mission's measured rate of failures, silent data corruption and detected errors.
    pub fn measured(&self) -> FitEstimate {
        estimate(self.result.whole.measured.total)
    }

    /// The measured rate of one outcome.
    pub fn measured_as(&self, outcome: Outcome) -> FitEstimate {
        estimate(self.result.whole.measured.outcomes[outcome.name()])
    }

    /// The measured rate of the upsets that a safety mechanism detects, if one has this name.
    pub fn detected_by(&self, mechanism: &str) -> Option<FitEstimate> {
        let mut all = self.result.mechanisms.iter();
        all.find(|it| it.name == mechanism).map(|it| estimate(it.detected))
    }

    /// The analysis's rate for the mission. It has none for faults that outlive a write.
    pub fn predicted(&self) -> Option<FitEstimate> {
        self.result.whole.predicted.map(|it| FitEstimate::new(it.fit, it.interval))
    }

    /// Whether the measurement shows a bound of the analysis to be too low: that of the mission, a
    /// goal, a mode or an object. No budget is then met.
    pub fn refutes_bound(&self) -> bool {
        !self.result.refutations.is_empty()
    }

    /// The number of runs.
    pub fn runs(&self) -> u64 {
        self.result.whole.measured.total.runs
    }

    /// The number of the first run with an outcome, for [`Study::replay`](crate::Study::replay).
    pub fn example(&self, outcome: Outcome) -> Option<u64> {
        self.result.examples.get(outcome.name()).copied()
    }

    /// Each reader's probabilities as a file for a workload to include, if
    /// [`with_probabilities`](super::InjectOptions::with_probabilities) was set.
    pub fn probabilities(&self) -> Option<String> {
        self.probabilities.as_ref().map(|found| probabilities::render(found, "inject"))
    }

    /// The report as one HTML page.
    pub fn to_html(&self) -> Result<String> {
        html::render_injection(&self.result, &self.analysis, &self.origin.provenance())
    }

    /// A refutation is a verdict, so it comes before all warnings and cannot be acknowledged.
    fn refutation_lines(&self) -> impl Iterator<Item = String> {
        self.result.refutations.iter().map(inject::refutation_line)
    }
}

impl Report for Injection {
    fn to_json(&self) -> String {
        json::versioned(&self.result)
    }

    fn summary(&self, details: bool) -> String {
        inject::render(&self.result, details)
    }

    fn warnings(&self) -> Vec<String> {
        self.refutation_lines().chain(self.result.warnings.texts()).collect()
    }

    fn warning_lines(&self, details: bool) -> Vec<String> {
        let refutations = self.refutation_lines().map(|line| format!("warning: {line}"));
        refutations.chain(self.result.warnings.lines(details)).collect()
    }

    fn verdict(&self) -> Option<Verdict> {
        let budgets = &self.result.budgets;
        (!budgets.is_empty()).then(|| Verdict::met_if(budgets.iter().all(|budget| budget.met)))
    }

    fn shortfalls(&self) -> Vec<String> {
        self.result.budgets.iter().filter(|budget| !budget.met).map(inject::budget_line).collect()
    }
}

impl Replay {
    /// The run's outcome.
    pub fn outcome(&self) -> Outcome {
        self.0.outcome
    }
}

impl Report for Replay {
    fn to_json(&self) -> String {
        json::versioned(&self.0)
    }

    fn summary(&self, _: bool) -> String {
        inject::replay(&self.0)
    }
}
