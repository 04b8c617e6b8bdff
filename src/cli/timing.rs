//! `derate timing`.

use std::path::PathBuf;

use clap::Args;

use super::inputs::{Files, Loaded, Options, Scope};
use super::output::{Delivery, also, tell, warn};
use super::progress::during;
use super::{Verdict, choice, find, provenance};
use crate::error::{Error, Result};
use crate::report::{html, timing};
use crate::timing::{RetryRule, TimingCost, TimingRequest, TimingSearch};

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
        "per-job" => RetryRule::PerJob, "The jobs in an hour, times the probability that all attempts at one job fail";
        "hourly" => RetryRule::Hourly, "As published: the probability of an error in an hour, to the power of the attempts";
    })]
    rule: RetryRule,
    #[command(flatten)]
    scope: Scope,

    /// What to search for [default: cheapest if a requirement is not met, front with --html]
    #[arg(long, value_name = "WHAT", value_delimiter = ',', help_heading = "Search")]
    #[arg(value_parser = choice! {
        "cheapest" => TimingSearch::Cheapest, "The cheapest change of schemes, counts and operating points that meets every requirement";
        "retries" => TimingSearch::Retries, "The fewest re-executions that meet every requirement";
        "checkpoints" => TimingSearch::Checkpoints, "The checkpoint counts that meet every requirement in the least mean time";
        "order" => TimingSearch::Order, "The order of tasks that leaves buffers exposed least";
        "front" => TimingSearch::Front, "The Pareto front of cost against failure rate, over schemes and operating points";
        "none" => TimingSearch::None, "No search, even if a requirement is not met";
    })]
    search: Vec<TimingSearch>,
    /// What to spend least of [default: energy if the processors have a power, else time]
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
    delivery: Delivery,
    /// Show every task and every table
    #[arg(long, help_heading = "Output")]
    details: bool,
    /// Also write a report that opens in a browser, as one file
    #[arg(long, value_name = "FILE", help_heading = "Output")]
    html: Option<PathBuf>,
}

impl Timing {
    pub(super) fn run(&self) -> Result<Verdict> {
        self.scope.in_pool(|| self.answer(&self.load()?))
    }

    fn load(&self) -> Result<Loaded> {
        let files = Files::both([&self.platform, &self.workload]);
        let (platform, workload) = Options::default().read(None, files)?;
        self.scope.load(platform, workload, files.list())
    }

    fn answer(&self, loaded: &Loaded) -> Result<Verdict> {
        self.delivery.check(&[&self.html], &loaded.files)?;
        let tasks = &loaded.study.blueprint.workload.tasks;
        let options = self.options.as_deref().map(|name| find(tasks, "task", name));
        let pictures_front = self.search.is_empty() && self.html.is_some();
        let request = TimingRequest {
            rule: self.rule,
            searches: if pictures_front { vec![TimingSearch::Front] } else { self.search.clone() },
            advises: self.search.is_empty(),
            cost: self.cost,
            steps: self.search_limit,
            options: options.transpose()?,
        };
        let result = during("Analysing", || loaded.study.timing(loaded.settings, &request))?;
        if let Some(name) = self.options.as_ref().filter(|_| result.options.is_empty()) {
            return Err(Error::new(format!("task `{name}` runs in no mode that is shown"))
                .fix("name another task, or another --mode"));
        }
        also(&self.html, |_| html::timing::render(&result, &provenance::of_study(loaded)))?;
        self.delivery.give(&result, || timing::render(&result, self.details))?;
        warn(&result.warnings);
        if !result.met && self.delivery.is_unseen() {
            timing::shortfalls(&result, false).iter().for_each(|line| tell(&format!("{line}\n")));
        }
        Ok(if result.met { Verdict::Done } else { Verdict::OverBudget })
    }
}
