//! `derate timing`.

use std::path::PathBuf;

use clap::Args;

use super::Exit;
use super::inputs::StudyFlags;
use super::output::ReportFlags;
use super::values::choice;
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
    #[arg(value_parser = choice! {
        "per-job" => RetryRule::PerJob,
            "The jobs in an hour, times the probability that all attempts at one job fail";
        "hourly" => RetryRule::Hourly,
            "As published: the probability of an error in an hour, to the power of the attempts";
    })]
    rule: RetryRule,
    #[command(flatten)]
    study: StudyFlags,

    /// What to search for [default: cheapest if a requirement is not met, front with --html]
    #[arg(long, value_name = "WHAT", value_delimiter = ',', help_heading = "Search")]
    #[arg(value_parser = choice! {
        "cheapest" => TimingSearch::Cheapest,
            "The cheapest change of schemes, counts and operating points that meets all limits";
        "retries" => TimingSearch::Retries, "The fewest re-executions that meet every requirement";
        "checkpoints" => TimingSearch::Checkpoints,
            "The checkpoint counts that meet every requirement in the least mean time";
        "order" => TimingSearch::Order, "The order of tasks that leaves buffers exposed least";
        "front" => TimingSearch::Front,
            "The Pareto front of cost against failure rate, over schemes and operating points";
        "none" => TimingSearch::None, "No search, even if a requirement is not met";
    })]
    search: Vec<TimingSearch>,
    /// What the searches minimise [default: energy if the processors have a power, else time]
    #[arg(long, help_heading = "Search")]
    #[arg(value_parser = choice! {
        "energy" => TimingCost::Energy, "The mean power of all jobs";
        "time" => TimingCost::Time, "The mean number of busy processors";
        "area" => TimingCost::Area, "The area of added processors and voters";
    })]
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
