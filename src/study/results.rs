//! What the results of all commands have in common.

use std::fmt;
use std::path::PathBuf;

use indexmap::IndexSet;

use super::Study;
use crate::derating::result::{ConfidenceInterval, OutcomeRates};
use crate::finding::{WarningTopic, Warnings};
use crate::report::html::Provenance;
use crate::source::{System, sha256, sha256_of_text};
use crate::units::{Fit, significant};
use crate::verdict::Verdict;

/// The version, and what the program is built for.
pub(crate) const BUILD: &str = concat!(env!("CARGO_PKG_VERSION"), " (", env!("DERATE_BUILD"), ")");

/// The result of a command, in the forms that the `derate` program gives it.
pub trait Report {
    /// Every figure, as `--json` gives them.
    fn to_json(&self) -> String;

    /// The text that the program prints. With `details`, it has every table in full.
    fn summary(&self, details: bool) -> String;

    /// Signs that a figure may be too low, ranked by the FIT at stake. Those that the files
    /// acknowledge come last, with their reasons. Show them to whoever sees the figures.
    fn warnings(&self) -> Vec<String> {
        Vec::new()
    }

    /// The same as the lines that the program prints. Without `details`, one line stands for all
    /// whose stake is at most 1 % of the result.
    fn warning_lines(&self, details: bool) -> Vec<String> {
        let _ = details;
        self.warnings().iter().map(|warning| format!("warning: {warning}")).collect()
    }

    /// Whether every budget and deadline is met; `None` if there is none to meet.
    fn verdict(&self) -> Option<Verdict> {
        None
    }

    /// A sentence for each requirement that is not met.
    fn shortfalls(&self) -> Vec<String> {
        Vec::new()
    }
}

/// A rate with its confidence interval. An exact rate has both ends at its value.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct FitEstimate {
    /// The best estimate.
    pub value: Fit,
    /// The lower end of the interval.
    pub low: Fit,
    /// The upper end. It covers sampling alone, so judge a budget by a bound and not by this.
    pub high: Fit,
}

impl FitEstimate {
    pub(super) fn new(value: Fit, interval: Option<ConfidenceInterval<Fit>>) -> Self {
        let ConfidenceInterval { low, high } =
            interval.unwrap_or(ConfidenceInterval { low: value, high: value });
        Self { value, low, high }
    }

    /// Failure + sdc + detected.
    pub(super) fn of(rates: &OutcomeRates) -> Self {
        Self::new(rates.fit.total(), rates.interval.as_ref().map(|all| all.total))
    }
}

impl fmt::Display for FitEstimate {
    /// As in `11.2 FIT (9.6 to 12.4)`.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.low == self.high {
            true => write!(f, "{}", self.value),
            false => write!(
                f,
                "{} ({} to {})",
                self.value,
                significant(self.low.0),
                significant(self.high.0)
            ),
        }
    }
}

/// What it takes to get a result again. Its files are hashed only if a page or an FMEDA needs that.
pub(super) struct ResultOrigin {
    command: String,
    pub(super) files: Vec<PathBuf>,
    /// The inputs that are no files, each with its SHA-256.
    hashed: Vec<(String, String)>,
}

impl Study {
    /// Applies the acknowledgements of both files, once a command has all its warnings.
    pub(super) fn acknowledge(&self, warnings: &mut Warnings, topics: &[WarningTopic]) {
        let System { platform, workload, .. } = &self.system;
        let all = platform.acknowledgements.iter().chain(&workload.acknowledgements);
        warnings.acknowledge(all, topics);
    }

    pub(super) fn origin(&self) -> ResultOrigin {
        let libraries = self.libraries().into_iter();
        let libraries = libraries.map(|(name, hash)| (format!("library {name}"), hash.to_owned()));
        let System { platform, workload, .. } = &self.system;
        let texts = [
            (self.is_derived || self.inputs.platform_text.is_some())
                .then(|| ("platform", platform.document.text())),
            self.inputs.workload_text.is_some().then(|| ("workload", workload.document.text())),
        ];
        let texts = texts.into_iter().flatten().map(|(name, text)| {
            (format!("the {name}, as the program gave it"), sha256_of_text(text))
        });
        ResultOrigin {
            command: self.command_line.clone().unwrap_or("a program that uses the library".into()),
            files: self.files(),
            hashed: libraries.chain(texts).collect(),
        }
    }
}

impl ResultOrigin {
    pub(super) fn provenance(&self) -> Provenance {
        let files = IndexSet::<_>::from_iter(&self.files).into_iter();
        let files = files.map(|path| (path.display().to_string(), sha256(path).ok()));
        let hashed = self.hashed.iter().cloned().map(|(name, hash)| (name, Some(hash)));
        Provenance {
            version: BUILD,
            command: self.command.clone(),
            inputs: files.chain(hashed).collect(),
        }
    }
}
