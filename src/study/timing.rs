//! [`Study::timing`]: deadlines and failure rates together.

mod runs;

use super::results::{FitEstimate, Report, ResultOrigin};
use super::{Study, find};
use crate::error::{Error, Result};
use crate::finding::WarningTopic;
use crate::report::{json, timing};
use crate::timing::result::TimingResult;
use crate::timing::{RetryRule, TimingCost, TimingRequest, TimingSearch};
use crate::units::Fit;
use crate::verdict::Verdict;

/// The options of [`Study::timing`].
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct TimingOptions {
    /// How a task's attempts add up to its failure rate.
    pub rule: RetryRule,
    /// A task whose possible schemes and operating points are to be compared.
    pub task: Option<String>,
    /// The searches to make. With none, a requirement that is not met asks for the cheapest change.
    pub searches: Vec<TimingSearch>,
    /// What the searches minimise. The default is energy if the processors have a power, else time.
    pub cost: Option<TimingCost>,
    /// The steps of each search, after which it gives the best that it has found.
    pub search_limit: Option<u64>,
    /// Also finds the Pareto front that [`TimingAnalysis::to_html`] draws, if no search is given.
    pub for_page: bool,
}

/// What [`Study::timing`] has found.
pub struct TimingAnalysis {
    result: TimingResult,
    origin: ResultOrigin,
}

impl Study {
    /// Tells whether every task meets its deadline and its failure budget, and what to change if
    /// not.
    pub fn timing(&self, options: &TimingOptions) -> Result<TimingAnalysis> {
        let (tasks, advises) = (&self.system.workload.tasks, options.searches.is_empty());
        let front = (advises && options.for_page).then(|| vec![TimingSearch::Front]);
        let request = TimingRequest {
            rule: options.rule,
            searches: front.unwrap_or_else(|| options.searches.clone()),
            advises,
            cost: options.cost,
            steps: options.search_limit.unwrap_or(TimingRequest::STEPS),
            options: options
                .task
                .as_deref()
                .map(|name| find(tasks, "task", self.system.workload.task_named(name)))
                .transpose()?,
        };
        let mut result = self.system.monitor.stage("Analysing", || self.answer_timing(&request))?;
        if let Some(name) = options.task.as_ref().filter(|_| result.options.is_empty()) {
            let error = Error::new(format!("task `{name}` runs in no mode that is shown"));
            return Err(error.fix("name another task, or another mode").option("mode"));
        }
        let tasks = result.modes.iter().flat_map(|mode| &mode.tasks).map(|task| &task.rate);
        for rate in tasks.filter(|rate| rate.max_fit.is_some()).chain([&result.application]) {
            result.warnings.compare_with(rate.fit);
        }
        self.acknowledge(&mut result.warnings, &[WarningTopic::Analysis, WarningTopic::Timing]);
        Ok(TimingAnalysis { result, origin: self.origin() })
    }
}

impl TimingAnalysis {
    /// The application's failure rate over the mission.
    pub fn fit(&self) -> FitEstimate {
        FitEstimate::new(self.result.application.fit, Some(self.result.application.interval))
    }

    /// The upper bound of that rate, by which its budget is judged.
    pub fn bound(&self) -> Fit {
        self.result.application.bound
    }

    /// A task's worst response time in a mode, in seconds and with no fault. It is `None` if the
    /// task does not run there, or if no bound on it was found.
    pub fn response_seconds(&self, mode: &str, task: &str) -> Option<f64> {
        let mode = self.result.modes.iter().find(|it| it.name == mode)?;
        mode.tasks.iter().find(|it| it.name == task)?.worst.response_seconds
    }

    /// The report as one HTML page.
    pub fn to_html(&self) -> Result<String> {
        timing::page(&self.result, &self.origin.provenance())
    }
}

impl Report for TimingAnalysis {
    fn to_json(&self) -> String {
        json::versioned(&self.result)
    }

    fn summary(&self, details: bool) -> String {
        timing::render(&self.result, details)
    }

    fn warnings(&self) -> Vec<String> {
        self.result.warnings.texts()
    }

    fn warning_lines(&self, details: bool) -> Vec<String> {
        self.result.warnings.lines(details)
    }

    fn verdict(&self) -> Option<Verdict> {
        Some(Verdict::met_if(self.result.met))
    }

    fn shortfalls(&self) -> Vec<String> {
        if self.result.met { Vec::new() } else { timing::shortfalls(&self.result, false) }
    }
}
