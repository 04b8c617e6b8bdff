//! `derate analyze`, and the flags of its result, which `attach` shares.

use std::path::PathBuf;

use clap::Args;

use super::Exit;
use super::inputs::LedgerFlags;
use super::output::{ReportFlags, tell};
use super::values::quantity;
use crate::units::Fit;
use crate::{AnalyzeOptions, Report, Study};

const EXAMPLES: &str = "\
Examples:
  derate analyze platforms/car-radio.toml workloads/car-radio.toml
  derate analyze --elf workloads/firmware/quicksort.elf
  derate analyze --trace run.tarmac.gz
  derate analyze soc.toml modes.toml --json --max-fit 10";

/// Gives lifetimes, FIT and derating for each mode and for the mission
#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct Analyze {
    #[command(flatten)]
    inputs: LedgerFlags,
    #[command(flatten)]
    analysis: AnalysisFlags,
}

impl Analyze {
    pub(super) fn run(&self) -> Exit {
        self.analysis.run(&self.inputs.open()?)
    }
}

#[derive(Args)]
pub(super) struct AnalysisFlags {
    /// Exit with status 1 if the bound, or that of any safety goal, is over this many FIT
    #[arg(long, value_name = "FIT", value_parser = quantity::<Fit>)]
    max_fit: Option<Fit>,
    /// Write the mode's accesses as a native trace; a name that ends in .gz or .zst compresses it
    #[arg(long, value_name = "FILE", help_heading = "Traces")]
    trace_out: Option<PathBuf>,
    /// Save the ledger, to analyse it again with other rates or probabilities
    #[arg(long, value_name = "FILE", help_heading = "Ledgers")]
    ledger_out: Option<PathBuf>,
    #[command(flatten)]
    pub(super) report: ReportFlags,
    /// Also write an FMEDA with the ISO 26262 metrics, as .xlsx or .csv
    #[arg(long, value_name = "FILE", help_heading = "Output")]
    fmeda: Option<PathBuf>,
}

impl AnalysisFlags {
    pub(super) fn run(&self, study: &Study) -> Exit {
        let Self { max_fit, trace_out, ledger_out, report, fmeda } = self;
        report
            .output
            .check(&[&report.html, trace_out, ledger_out, fmeda], &study.files_in_use())?;
        let [trace_out, ledger_out, fmeda] = [trace_out, ledger_out, fmeda].map(Clone::clone);
        let (max_fit, for_page) = (*max_fit, report.html.is_some());
        let analysis = study.analyze_with(&AnalyzeOptions {
            max_fit,
            for_page,
            trace_out,
            ledger_out,
            fmeda,
        })?;
        let verdict = report.give(&analysis, || analysis.to_html())?;
        // As a gate in CI, it says on standard error why it fails, wherever the summary goes.
        analysis
            .shortfalls()
            .iter()
            .filter(|_| !report.output.is_unseen())
            .for_each(|line| tell(line));
        analysis.program_error().cloned().map_or(Ok(verdict), Err)
    }
}
