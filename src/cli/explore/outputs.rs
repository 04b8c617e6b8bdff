//! What `derate explore` writes, and where.

use std::path::PathBuf;

use clap::Args;

use crate::cli::output::{Delivery, also, tell, warn};
use crate::cli::{Verdict, provenance};
use crate::error::{Error, Result};
use crate::explore::files;
use crate::explore::result::ExplorationKind;
use crate::report::explore::{self, linker, table, verdict};
use crate::report::html;
use crate::study::Study;
use crate::study::explore::Explored;

#[derive(Args)]
#[command(next_help_heading = "Output")]
pub(super) struct Outputs {
    #[command(flatten)]
    delivery: Delivery,
    /// Also write every point, place or configuration as CSV
    #[arg(long, value_name = "FILE")]
    csv: Option<PathBuf>,
    /// Also write a report that opens in a browser, as one file
    #[arg(long, value_name = "FILE")]
    html: Option<PathBuf>,
    /// Write the platform with the chosen design
    #[arg(long, value_name = "FILE")]
    platform_out: Option<PathBuf>,
    /// Write the workload with each object's address
    #[arg(long, value_name = "FILE")]
    workload_out: Option<PathBuf>,
    /// Write the placement as a fragment of a GNU linker script
    #[arg(long, value_name = "FILE")]
    linker_out: Option<PathBuf>,
}

impl Outputs {
    pub(super) fn has_page(&self) -> bool {
        self.html.is_some()
    }

    pub(super) fn lists_every_point(&self) -> bool {
        self.delivery.json || self.csv.is_some()
    }

    fn writes_a_design(&self) -> bool {
        self.platform_out.is_some() || self.workload_out.is_some()
    }

    pub(super) fn check(&self, inputs: &[PathBuf], places: bool, has_limits: bool) -> Result<()> {
        let files =
            [&self.csv, &self.html, &self.platform_out, &self.workload_out, &self.linker_out];
        let (cause, fix) = if self.linker_out.is_some() && !places {
            ("a linker script comes from a placement", "add --place")
        } else if self.writes_a_design() && !places && !has_limits {
            ("nothing chooses the design to write", "add --target-fit or --max-cost")
        } else {
            return self.delivery.check(&files, inputs);
        };
        Err(Error::new(cause).fix(fix))
    }

    pub(super) fn deliver(&self, explored: &Explored, inputs: &[PathBuf]) -> Result<Verdict> {
        let Explored { exploration, analysis, chosen } = explored;
        match chosen {
            Some(chosen) => self.write_design(chosen, &exploration.answer)?,
            None if self.writes_a_design() => tell("No design is chosen, so none is written.\n"),
            None => {}
        }
        also(&self.csv, |_| table::csv(exploration))?;
        also(&self.html, |_| {
            html::render_exploration(exploration, analysis, &provenance::of(inputs))
        })?;
        self.delivery.give(exploration, || explore::terminal(exploration))?;
        warn(&exploration.warnings);
        if !exploration.falls_short() {
            return Ok(Verdict::Done);
        }
        if self.delivery.is_unseen() {
            tell(&(verdict::sentences(exploration).join(". ") + ".\n"));
        }
        Ok(Verdict::OverBudget)
    }

    fn write_design(&self, chosen: &Study, answer: &ExplorationKind) -> Result<()> {
        let (platform, workload) = (&chosen.blueprint.platform, &chosen.blueprint.workload);
        if self.platform_out.is_some()
            && self.workload_out.is_none()
            && !chosen.keeps_its_workload()
        {
            return Err(Error::new(
                "the design splits a range that the workload places objects in",
            )
            .fix("add --workload-out FILE, which gives each object its address"));
        }
        also(&self.workload_out, |path| files::workload(workload, path))?;
        also(&self.platform_out, |path| files::moved(platform, path))?;
        match answer {
            ExplorationKind::Placement(found) => {
                also(&self.linker_out, |_| Ok(linker::script(found)))
            }
            _ => Ok(()),
        }
    }
}
