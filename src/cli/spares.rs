//! `derate spares`.

use std::path::PathBuf;

use clap::Args;

use super::inputs::{Files, Loaded, Options, Scope};
use super::output::{Delivery, also, warn};
use super::progress::{Progress, during};
use super::{Verdict, choice, provenance, quantity};
use crate::error::{Error, Result};
use crate::report::{self, html};
use crate::spares::SparesProblem;
use crate::spec::workload::spares::{self, Reward};
use crate::units::{Area, Duration};

const EXAMPLE: &str = "\
Examples:
  derate spares platforms/spares/fir.toml workloads/spares/fir.toml
  derate spares soc.toml modes.toml --max-area \"4 mm2\" --mission-time \"15 years\" --html spares.html";

/// Tells which spare units are worth their area, as units wear out and the rest take over
#[derive(Args)]
#[command(after_help = EXAMPLE)]
pub(super) struct Spares {
    /// The platform file, with its `units`
    platform: PathBuf,
    /// The workload file
    workload: PathBuf,
    /// Search every allocation up to this area, such as "4 mm2"
    #[arg(long, value_name = "AREA", value_parser = quantity::<Area>)]
    max_area: Option<Area>,
    /// What a state is rewarded by [default: latency]
    #[arg(long, value_name = "MEASURE")]
    #[arg(value_parser = choice! {
        "latency" => Reward::Latency, "The time that one iteration takes by itself";
        "throughput" => Reward::Throughput, "The rate of iterations, when they overlap";
    })]
    reward: Option<Reward>,
    /// A state that is slower than this has failed, such as "8 ms"
    #[arg(long, value_name = "TIME", value_parser = quantity::<Duration>)]
    deadline: Option<Duration>,
    #[command(flatten)]
    scope: Scope,
    /// Show every design with all its states; in JSON, each state's schedule
    #[arg(long, help_heading = "Output")]
    details: bool,
    #[command(flatten)]
    delivery: Delivery,
    /// Also write a report that opens in a browser, as one file
    #[arg(long, value_name = "FILE", help_heading = "Output")]
    html: Option<PathBuf>,
}

impl Spares {
    pub(super) fn run(&self) -> Result<Verdict> {
        let files = Files::both([&self.platform, &self.workload]);
        let (platform, workload) = Options::default().read(None, files)?;
        let mut spec = spares::SparesSpec::check(&platform, &workload)?;
        spec.max_area = self.max_area.or(spec.max_area);
        spec.reward = self.reward.unwrap_or(spec.reward);
        spec.deadline = self.deadline.or(spec.deadline);
        let loaded = self.scope.load(platform, workload, files.list())?;
        if spec.dataflow.is_some() && loaded.settings.only_mode.is_some() {
            return Err(Error::new("the workload's [dataflow] graph is the same in every mode")
                .fix("leave out --mode"));
        }
        self.delivery.check(&[&self.html], &loaded.files)?;
        self.scope.in_pool(|| self.compare(&loaded, &spec))
    }

    fn compare(&self, loaded: &Loaded, spec: &spares::SparesSpec) -> Result<Verdict> {
        let Loaded { study, settings, .. } = loaded;
        let (graph, warnings) = during("Running", || study.graph(spec, *settings))?;
        let clock = spec.kinds.values().find_map(|kind| kind.clock);
        let bar = Progress::new("sets of units");
        let question = SparesProblem {
            spec,
            graph: &graph,
            time: study.blueprint.workload.mission_time(),
            cycle: clock.map_or(Duration::from_ns(1), |clock| clock.cycles(1)),
            work_limit: settings.work_limit,
            with_schedules: self.details && self.delivery.json,
            progress: &|done, all| bar.set(done, all),
        };
        let mut comparison = question.answer()?;
        drop(bar);
        comparison.warnings.extend(warnings);
        also(&self.html, |_| html::spares::render(&comparison, &provenance::of_study(loaded)))?;
        self.delivery.give(&comparison, || report::spares::render(&comparison, self.details))?;
        warn(&comparison.warnings);
        Ok(if comparison.front.is_empty() { Verdict::OverBudget } else { Verdict::Done })
    }
}
