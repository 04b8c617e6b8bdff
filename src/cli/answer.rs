//! The result of `analyze` and `attach`: its flags, its files and its verdict.

use std::cell::LazyCell;
use std::path::{Path, PathBuf};

use clap::Args;

use super::inputs::Loaded;
use super::output::{Delivery, also, tell, warn};
use super::progress::during;
use super::{Verdict, provenance, quantity, single_mode};
use crate::derating::fmeda::Fmeda;
use crate::error::Result;
use crate::exposure::Ledger;
use crate::finding::Finding;
use crate::report::fmeda::{self, FmedaFormat};
use crate::report::json::Judged;
use crate::report::{Budget, html, terminal};
use crate::source::{RecordOptions, System};
use crate::units::Fit;

#[derive(Args)]
pub(super) struct Answer {
    /// Exit with status 1 if the bound, or that of any safety goal, is over this many FIT
    #[arg(long, value_name = "FIT", value_parser = quantity::<Fit>)]
    max_fit: Option<Fit>,

    /// Write the mode's accesses as a native trace; a name in .gz or .zst compresses it
    #[arg(long, value_name = "FILE", help_heading = "Traces")]
    trace_out: Option<PathBuf>,
    /// Save the ledger, to analyse it again with other rates or probabilities
    #[arg(long, value_name = "FILE", help_heading = "Ledgers")]
    ledger_out: Option<PathBuf>,

    #[command(flatten)]
    pub(super) delivery: Delivery,
    /// Show every table, for each mode
    #[arg(long, help_heading = "Output")]
    details: bool,
    /// Also write a report that opens in a browser, as one file
    #[arg(long, value_name = "FILE", help_heading = "Output")]
    html: Option<PathBuf>,
    /// Also write an FMEDA with the ISO 26262 metrics, as .xlsx or .csv
    #[arg(long, value_name = "FILE", help_heading = "Output")]
    fmeda: Option<PathBuf>,
}

impl Answer {
    /// Whether standard output is for JSON alone.
    pub(super) fn needs_stdout(&self) -> bool {
        self.delivery.json
            && self
                .delivery
                .out
                .as_ref()
                .is_none_or(|path| ["-", "/dev/stdout"].iter().any(|name| path == Path::new(name)))
    }

    fn check_outputs(&self, loaded: &Loaded) -> Result<()> {
        if self.trace_out.is_some() {
            let workload = &loaded.study.blueprint.workload;
            single_mode(workload, loaded.settings.only_mode, "--trace-out")?;
        }
        let others = [&self.html, &self.trace_out, &self.ledger_out, &self.fmeda];
        self.delivery.check(&others, &loaded.files)
    }

    /// Checks the outputs, has the ledger recorded, and delivers all that was asked for.
    pub(super) fn give(
        &self,
        loaded: &Loaded,
        record: impl FnOnce(RecordOptions<'_>) -> Result<(Ledger, Vec<Finding>)>,
    ) -> Result<Verdict> {
        let fmeda_format = self.fmeda.as_deref().map(FmedaFormat::of).transpose()?;
        self.check_outputs(loaded)?;
        let (ledger, skipped) = record(RecordOptions {
            trace_out: self.trace_out.as_deref(),
            pictured: self.html.is_some() || self.ledger_out.is_some(),
            every_scheme: self.ledger_out.is_some(),
            word_bytes: &[],
        })?;
        self.ledger_out.iter().try_for_each(|path| ledger.save(path))?;
        let analysis =
            during("Analysing", || loaded.study.evaluate(&ledger, skipped, loaded.settings))?;

        let budget = self.max_fit.map(|max_fit| Budget::judge(max_fit, &analysis.0));
        let provenance = LazyCell::new(|| provenance::of(&loaded.files));
        also(&self.html, |_| html::render(&analysis.0, budget, &provenance))?;
        if let Some(format) = fmeda_format {
            let System { platform, workload, .. } = &loaded.study.blueprint;
            let rows = Fmeda::new(platform, workload, &ledger.recordings, loaded.settings)?;
            also(&self.fmeda, |_| fmeda::render(&rows, &analysis.0, &provenance, format))?;
        }
        let derating = &analysis.0;
        let summary = || terminal::render(derating, budget, self.details);
        self.delivery.give(&Judged { budget, derating }, summary)?;
        warn(&derating.warnings);
        let exceeded = terminal::exceeded(&analysis.0, budget);
        exceeded.iter().for_each(|verdict| tell(&format!("{verdict}\n")));
        Ok(if exceeded.is_empty() { Verdict::Done } else { Verdict::OverBudget })
    }
}
