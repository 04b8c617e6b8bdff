//! `derate init`.

use std::path::{Path, PathBuf};

use clap::Args;

use super::Exit;
use super::output::{print, tell};
use crate::{StarterFiles, init, write_examples};

const EXAMPLES: &str = "\
Examples:
  derate init
  derate init link.ld --out study
  derate init link.ld device.svd
  derate init sram0.xml sram1.xml
  derate init engine.amxmi
  derate init --examples derate-examples";

/// Writes a platform.toml and a workload.toml that run at once, or the shipped examples
#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct Init {
    /// GNU linker scripts, IP-XACT components or the files of an Amalthea model to start from,
    /// and a CMSIS-SVD file for the peripherals
    #[arg(value_name = "FILE")]
    files: Vec<PathBuf>,
    /// The folder to write to [default: the current one]
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// Write the example platforms and workloads to this folder instead
    #[arg(long, value_name = "DIR", conflicts_with_all = ["files", "out"])]
    examples: Option<PathBuf>,
    /// Replace files that exist
    #[arg(long)]
    force: bool,
}

impl Init {
    pub(super) fn run(&self) -> Exit {
        if let Some(folder) = &self.examples {
            let (count, name) = (write_examples(folder, self.force)?, folder.display());
            let next = format!("{name}/platforms/car-radio.toml {name}/workloads/car-radio.toml");
            return print(format!(
                "Wrote {count} files to `{name}`.\nNext: derate analyze {next}\n"
            ));
        }
        let StarterFiles { platform, workload, notes, warnings, error } =
            init(&self.files, self.out.as_deref().unwrap_or(Path::new("")), self.force)?;
        let [platform, workload] = [platform.display(), workload.display()];
        if let Some(error) = error {
            tell(notes.trim_end());
            return Err(
                error.during(format!("{platform} and {workload} are written, but do not run yet"))
            );
        }
        warnings
            .iter()
            .for_each(|warning| tell(&textwrap::fill(&format!("warning: {warning}"), 80)));
        print(format!(
            "Wrote {platform} and {workload}.\n{notes}Next: derate analyze {platform} {workload}\n"
        ))
    }
}
