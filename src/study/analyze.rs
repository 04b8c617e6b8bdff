//! [`Study::analyze`]: lifetimes and failure rates, for each mode and for the mission.

use std::fmt;
use std::path::PathBuf;

use super::record::RecordedModes;
use super::results::{FitEstimate, Report, ResultOrigin};
use super::{Study, check_outputs, single_mode};
use crate::derating::result::DeratingResult;
use crate::error::{Error, Result};
use crate::finding::WarningTopic;
use crate::report::fmeda::FmedaFormat;
use crate::report::{Budget, analysis, html, json};
use crate::source::RecordOptions;
use crate::units::Fit;
use crate::verdict::Verdict;

/// The options of [`Study::analyze_with`].
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct AnalyzeOptions {
    /// A budget for the bound, or for each safety goal's bound.
    pub max_fit: Option<Fit>,
    /// Records the exposure map and the schedule, so that [`Analysis::to_html`] can draw them.
    pub for_page: bool,
    /// Writes the one mode's accesses here, as a native trace.
    pub trace_out: Option<PathBuf>,
    /// Saves the ledger here, for [`Inputs::ledgers`](super::Inputs::ledgers).
    pub ledger_out: Option<PathBuf>,
    /// Writes an FMEDA here. The name ends in `.xlsx` or `.csv`.
    pub fmeda: Option<PathBuf>,
}

/// The failure rates of a [`Study`]. Its `Display` is the summary that `derate analyze` prints.
pub struct Analysis {
    pub(super) result: DeratingResult,
    budget: Option<Budget>,
    warnings: Vec<String>,
    program_error: Option<Error>,
    /// Whether the reads were to be verified, which then is a requirement like a budget.
    verifies: bool,
    origin: ResultOrigin,
}

impl Study {
    /// Runs every mode, and works out the failure rates.
    pub fn analyze(&self) -> Result<Analysis> {
        self.analyze_with(&AnalyzeOptions::default())
    }

    /// The same, with a budget or with further outputs.
    pub fn analyze_with(&self, options: &AnalyzeOptions) -> Result<Analysis> {
        let AnalyzeOptions { for_page, trace_out, ledger_out, fmeda, .. } = options;
        let (workload, origin) = (&self.system.workload, self.origin());
        fmeda.as_deref().map(FmedaFormat::of).transpose()?;
        if trace_out.is_some() {
            single_mode(workload, self.settings.only_mode, "writing a trace")?;
            if !self.inputs.ledgers.is_empty() {
                let error = Error::new("a saved ledger holds no accesses to write as a trace");
                return Err(error
                    .fix("leave out one of the two")
                    .option("ledger")
                    .option("trace_out"));
            }
        }
        check_outputs([trace_out, ledger_out, fmeda].into_iter().flatten(), &self.files_in_use())?;
        let mut recorded = self.ledger(RecordOptions {
            trace_out: trace_out.as_deref(),
            with_map: *for_page || ledger_out.is_some(),
            every_scheme: ledger_out.is_some(),
            ..RecordOptions::default()
        })?;
        ledger_out.iter().try_for_each(|path| self.save_ledger(&mut recorded.ledger, path))?;
        self.with_threads_of(&recorded)?.as_ref().unwrap_or(self).judge(&recorded, options, origin)
    }

    /// Works out the rates of a recording, and holds them to the budget.
    fn judge(
        &self,
        recorded: &RecordedModes,
        options: &AnalyzeOptions,
        origin: ResultOrigin,
    ) -> Result<Analysis> {
        let (AnalyzeOptions { max_fit, fmeda, .. }, monitor) = (options, &self.system.monitor);
        max_fit.iter().try_for_each(|_| self.check_can_judge(&recorded.ledger.recordings))?;
        let mut result = monitor.stage("Analysing", || self.evaluate(recorded))?;
        self.acknowledge(&mut result.warnings, &[WarningTopic::Analysis]);
        fmeda.iter().try_for_each(|path| self.write_fmeda(path, recorded, &result, None))?;
        let program_error = self.program_error(recorded);
        let budget = max_fit.map(|max_fit| Budget::judge(max_fit, &result));
        Ok(Analysis {
            warnings: result.warnings.texts(),
            result,
            budget,
            program_error,
            verifies: self.inputs.verify,
            origin,
        })
    }
}

impl Analysis {
    /// The mission's rate of failures, silent data corruption and detected errors together.
    pub fn fit(&self) -> Fit {
        self.fit_estimate().value
    }

    /// That rate with its 95 % interval.
    pub fn fit_estimate(&self) -> FitEstimate {
        FitEstimate::of(&self.result.mission.figures.whole.outcome)
    }

    /// That rate, and everything that the runs leave in doubt. Judge a budget by this.
    pub fn bound(&self) -> Fit {
        self.result.mission.figures.bound
    }

    /// The share of all upsets that does harm.
    pub fn derating(&self) -> f64 {
        self.result.mission.figures.whole.derating
    }

    /// Each mode's name, and the rate while it runs.
    pub fn modes(&self) -> impl Iterator<Item = (&str, FitEstimate)> {
        self.result
            .modes
            .iter()
            .map(|it| (&it.name[..], FitEstimate::of(&it.figures.whole.outcome)))
    }

    /// Each object's name, and its part of the mission's rate.
    pub fn objects(&self) -> impl Iterator<Item = (&str, FitEstimate)> {
        let objects = self.result.mission.figures.objects.iter();
        objects.map(|it| (&it.name[..], FitEstimate::of(&it.part.outcome)))
    }

    /// Signs that a figure may be too low. Show them to whoever sees the figures.
    pub fn warnings(&self) -> impl Iterator<Item = &str> {
        self.warnings.iter().map(String::as_str)
    }

    /// How an attached program has failed, if it has. The figures then cover its run only until
    /// that point, the bound takes no credit at all, and no budget is met.
    pub fn program_error(&self) -> Option<&Error> {
        self.program_error.as_ref()
    }

    fn has_budget(&self) -> bool {
        self.budget.is_some() || self.result.goals.iter().any(|goal| goal.budget.is_some())
    }

    /// Every figure, as `derate analyze --json` gives them.
    pub fn to_json(&self) -> String {
        json::versioned(&json::Judged { budget: self.budget, derating: &self.result })
    }

    /// The report as one HTML page.
    pub fn to_html(&self) -> Result<String> {
        html::render(&self.result, self.budget, &self.origin.provenance())
    }
}

impl Report for Analysis {
    fn to_json(&self) -> String {
        self.to_json()
    }

    fn summary(&self, details: bool) -> String {
        analysis::render(&self.result, self.budget, details)
    }

    fn warnings(&self) -> Vec<String> {
        self.result.warnings.texts()
    }

    fn warning_lines(&self, details: bool) -> Vec<String> {
        self.result.warnings.lines(details)
    }

    fn verdict(&self) -> Option<Verdict> {
        (self.has_budget() || self.verifies).then(|| Verdict::met_if(self.shortfalls().is_empty()))
    }

    fn shortfalls(&self) -> Vec<String> {
        let failed = self.program_error.iter().filter(|_| self.has_budget());
        let failed = failed.map(|error| format!("No budget is shown to be met: {}", error.cause()));
        let mut audits = self.result.modes.iter().filter_map(|mode| mode.run.audit.as_ref());
        let unverified = (self.verifies && audits.any(|audit| !audit.whole))
            .then(|| "Verification failed: the stream is not shown to be whole".to_owned());
        let exceeded = analysis::exceeded(&self.result, self.budget).into_iter();
        exceeded.chain(failed).chain(unverified).collect()
    }
}

impl fmt::Display for Analysis {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.summary(false))
    }
}
