//! `derate timing`.

use std::path::PathBuf;

use clap::Args;

use super::Exit;
use super::inputs::StudyFlags;
use super::output::ReportFlags;
use super::values::choice;
use crate::study::choices;
use crate::timing::TimingRequest;
use crate::{Inputs, RetryRule, TimingCost, TimingOptions, TimingSearch};

const EXAMPLES: &str = "\
Examples:
  derate timing platforms/car-radio.toml workloads/car-radio.toml
  derate timing soc.toml tasks.toml --search retries,order
  derate timing soc.toml tasks.toml --search front --cost energy --html timing.html";

/// Tells whether every task meets its deadline and its failure budget, and what to change if not
#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct Timing {
    /// The platform file
    platform: PathBuf,
    /// The workload file
    workload: PathBuf,
    /// Compare the schemes and operating points that this task could have
    #[arg(long, value_name = "TASK")]
    options: Option<String>,
    /// How a task's attempts add up to its failure rate
    #[arg(long, default_value = "per-job")]
    #[arg(value_parser = choice(choices::RETRY_RULES))]
    rule: RetryRule,
    #[command(flatten)]
    study: StudyFlags,

    /// What to search for [default: cheapest if a requirement is not met, front with --html]
    #[arg(long, value_name = "WHAT", value_delimiter = ',', help_heading = "Search")]
    #[arg(value_parser = choice(choices::TIMING_SEARCHES))]
    search: Vec<TimingSearch>,
    /// What the searches minimise [default: energy if the processors have a power, else time]
    #[arg(long, help_heading = "Search")]
    #[arg(value_parser = choice(choices::TIMING_COSTS))]
    cost: Option<TimingCost>,
    /// Steps of each search, beyond which it gives the best that it has found
    #[arg(long, value_name = "N", default_value_t = TimingRequest::STEPS, help_heading = "Search")]
    search_limit: u64,

    #[command(flatten)]
    report: ReportFlags,
}

impl Timing {
    pub(super) fn run(&self) -> Exit {
        let Self { rule, cost, ref report, .. } = *self;
        let study =
            self.study.open([Some(&self.platform), Some(&self.workload)], Inputs::default())?;
        report.output.check(&[&report.html], &study.files_in_use())?;
        let (task, searches) = (self.options.clone(), self.search.clone());
        let (search_limit, for_page) = (Some(self.search_limit), report.html.is_some());
        let found =
            study.timing(&TimingOptions { rule, task, searches, cost, search_limit, for_page })?;
        report.give(&found, || found.to_html())
    }
}
