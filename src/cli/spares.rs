//! `derate spares`.

use std::path::PathBuf;

use clap::Args;

use super::Exit;
use super::inputs::StudyFlags;
use super::output::ReportFlags;
use super::values::{choice, quantity};
use crate::study::choices;
use crate::units::{Area, Duration};
use crate::{Inputs, Reward, SparesOptions};

const EXAMPLE: &str = "\
Examples:
  derate spares platforms/spares/fir.toml workloads/spares/fir.toml
  derate spares soc.toml modes.toml --max-area \"4 mm2\" --mission-time \"15 years\"";
const DETAILS: &str = "Show every design with all its states; in JSON, each state's schedule";

/// Tells which spare units are worth their area, as units wear out and the rest take over
#[derive(Args)]
#[command(after_help = EXAMPLE, mut_arg("details", |flag| flag.help(DETAILS)))]
pub(super) struct Spares {
    /// The platform file, with its `units`
    platform: PathBuf,
    /// The workload file
    workload: PathBuf,
    /// Search every allocation up to this area, such as "4 mm2"
    #[arg(long, value_name = "AREA", value_parser = quantity::<Area>)]
    max_area: Option<Area>,
    /// The measure of performance by which a degraded state is valued [default: latency]
    #[arg(long, value_name = "MEASURE")]
    #[arg(value_parser = choice(choices::REWARDS))]
    reward: Option<Reward>,
    /// A state that is slower than this has failed, such as "8 ms"
    #[arg(long, value_name = "TIME", value_parser = quantity::<Duration>)]
    deadline: Option<Duration>,
    #[command(flatten)]
    study: StudyFlags,
    #[command(flatten)]
    report: ReportFlags,
}

impl Spares {
    pub(super) fn run(&self) -> Exit {
        let Self { max_area, reward, deadline, ref report, .. } = *self;
        let study =
            self.study.open([Some(&self.platform), Some(&self.workload)], Inputs::default())?;
        report.output.check(&[&report.html], &study.files_in_use())?;
        let with_schedules = report.details && report.output.json;
        let comparison =
            study.spares(&SparesOptions { max_area, reward, deadline, with_schedules })?;
        report.give(&comparison, || comparison.to_html())
    }
}
