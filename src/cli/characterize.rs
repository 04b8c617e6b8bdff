//! `derate characterize`.

use std::path::PathBuf;

use clap::Args;

use super::Exit;
use super::inputs::{DetectionFlags, ElfFlags, StudyFlags};
use super::output::{OutputFlags, tell};
use super::simulator::SimulatorFlags;
use super::values::{names, quantity};
use crate::error::list;
use crate::units::Duration;
use crate::{CharacterizeOptions, Inputs};

const EXAMPLE: &str = "\
Examples:
  derate characterize soc.toml modes.toml --out measured.toml
  derate characterize soc.toml modes.toml --out measured.toml -- ./vp firmware.hex
  # and in modes.toml: include = [\"measured.toml\"]";

/// Measures how often each task fails or passes an error on, as a file for a workload to include
#[derive(Args)]
#[command(after_help = EXAMPLE)]
pub(super) struct Characterize {
    /// The platform file; optional with --elf
    #[arg(required_unless_present = "elf")]
    platform: Option<PathBuf>,
    /// The workload file; optional with --elf. The files that it includes are not read
    #[arg(required_unless_present = "elf")]
    workload: Option<PathBuf>,
    #[command(flatten)]
    study: StudyFlags,
    #[command(flatten)]
    elf: ElfFlags,
    #[command(flatten)]
    detection: DetectionFlags,
    /// Measure only these tasks
    #[arg(long = "task", value_name = "NAME")]
    tasks: Vec<String>,
    /// How long a run goes on after wrong data is first read [default: up to 512 periods]
    #[arg(long, value_name = "TIME", value_parser = quantity::<Duration>)]
    horizon: Option<Duration>,
    /// Runs for each origin of upsets, and for each task and object [default: 400]
    #[arg(long, value_name = "N", help_heading = "Effort")]
    runs: Option<u64>,
    #[command(flatten)]
    output: OutputFlags,
    #[command(flatten)]
    simulator: SimulatorFlags,
}

impl Characterize {
    pub(super) fn run(&self) -> Exit {
        let inputs = Inputs { skip_includes: true, ..self.simulator.add_to(self.elf.inputs()) };
        let study = self.study.open(
            [self.platform.as_ref(), self.workload.as_ref()],
            self.detection.add_to(inputs),
        )?;
        self.output.check(&[], &study.files_in_use())?;
        let Self { horizon, runs, .. } = *self;
        let found = study.characterize(&CharacterizeOptions {
            tasks: names(&self.tasks),
            horizon,
            runs,
            judge: self.simulator.judge.clone(),
            run_timeout: self.simulator.run_timeout,
            from_reset: self.simulator.from_reset,
        })?;
        if !found.annotated().is_empty() {
            tell(&format!(
                "Not measured, since annotations compute nothing: {}.",
                list(found.annotated())
            ));
        }
        self.output.give(&found, false)
    }
}
