//! `derate estimate`.

use std::path::PathBuf;

use clap::Args;

use super::Exit;
use super::inputs::{BurstFlags, DetectionFlags, FirmwareFlags, StudyFlags};
use super::invocation::own_command;
use super::output::{OutputFlags, also};
use super::values::choice;
use crate::study::SharedCampaign;
use crate::study::choices;
use crate::{Error, EstimateOptions, Evidence, FaultKind, Inputs, Result, Study};

const EXAMPLES: &str = "\
Examples:
  derate estimate --elf workloads/firmware/quicksort.elf
  derate estimate --elf app.elf --runs 0
  derate estimate --elf idle.elf --elf busy.elf --weights 9,1 --seen crash
  derate estimate soc.toml modes.toml --faults permanent --json";

/// Estimates how often faults break firmware, from one run and a few injections
#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct Estimate {
    /// The platform file; optional with --elf
    #[arg(required_unless_present = "elf")]
    platform: Option<PathBuf>,
    /// The workload file; optional with --elf
    #[arg(required_unless_present = "elf")]
    workload: Option<PathBuf>,
    #[command(flatten)]
    study: StudyFlags,
    /// RV32 or Cortex-M firmware to run; name several for their weighted mean
    #[arg(long, value_name = "FILE", help_heading = "Firmware")]
    elf: Vec<PathBuf>,
    /// The weight of each --elf, such as 3,1 [default: all the same]
    #[arg(long, value_name = "LIST", value_delimiter = ',', help_heading = "Firmware")]
    weights: Vec<f64>,
    #[command(flatten)]
    firmware: FirmwareFlags,
    #[command(flatten)]
    detection: DetectionFlags,

    /// The kind of fault
    #[arg(long, value_name = "KIND", default_value = "transient", help_heading = "Faults")]
    #[arg(value_parser = choice(choices::ESTIMATED_FAULTS))]
    faults: FaultKind,
    #[command(flatten)]
    bursts: BurstFlags,
    /// List the likeliest origins of this kind of failure
    #[arg(long, value_name = "KIND", default_value = "any", help_heading = "Faults")]
    #[arg(value_parser = choice(choices::SEEN_FAILURES))]
    seen: Evidence,

    /// Correct the network with this many injections for each input; 0 for the network alone
    /// [default: 500, and up to 4000 until the interval is within 10%]
    #[arg(long, value_name = "N", help_heading = "Effort")]
    runs: Option<u64>,

    #[command(flatten)]
    output: OutputFlags,
    /// Show every register, variable, function and line
    #[arg(long, help_heading = "Output")]
    details: bool,
    /// Also write each function's probabilities, for a workload to include
    #[arg(long, value_name = "FILE", help_heading = "Output")]
    probabilities_out: Option<PathBuf>,
    /// Serve a campaign of the estimate that has started this process
    #[arg(long, hide = true, value_parser = campaign)]
    worker: Option<SharedCampaign>,
}

fn campaign(text: &str) -> Result<SharedCampaign, String> {
    let numbers: Option<Vec<usize>> = text.split(',').map(|it| it.parse().ok()).collect();
    let Some(&[study, mode, part]) = numbers.as_deref() else {
        return Err("expected three numbers".to_owned());
    };
    Ok(SharedCampaign { study, mode, strikes_registers: part != 0 })
}

impl Estimate {
    pub(super) fn run(&self) -> Exit {
        let (faults, count) = (self.bursts.complete(self.faults)?, self.elf.len().max(1));
        if self.probabilities_out.is_some() && (faults != FaultKind::Strikes || count > 1) {
            return Err(Error::new("probabilities are for transient faults in one ELF file")
                .fix("leave out --faults, and give one --elf"));
        } else if ![0, count].contains(&self.weights.len()) {
            return Err(
                Error::new("these --weights do not fit the files").fix("give one for each --elf")
            );
        }
        let studies = (0..count).map(|index| {
            // What the workload includes may be what this command is to write.
            let inputs =
                Inputs { skip_includes: true, ..self.firmware.inputs(self.elf.get(index)) };
            self.study.open(
                [self.platform.as_ref(), self.workload.as_ref()],
                self.detection.add_to(inputs),
            )
        });
        let studies = studies.collect::<Result<Vec<_>>>()?;
        let (seen, runs, command) = (self.seen, self.runs, Some(own_command()?));
        let options = EstimateOptions { faults, seen, runs, command };
        if let Some(campaign) = self.worker {
            let study = studies.get(campaign.study).ok_or_else(|| Error::new("no such --elf"))?;
            return study.serve_estimate(&options, campaign).map(|()| None);
        } else if self.probabilities_out.is_some() && studies[0].has_shared_kernel() {
            let error =
                Error::new("the network gives no probabilities for a core beside other models");
            return Err(error.fix("measure them with `derate characterize`"));
        }
        self.output.check(
            &[&self.probabilities_out],
            &Vec::from_iter(studies.iter().flat_map(Study::files_in_use)),
        )?;
        let weighted = Vec::from_iter(
            studies.iter().zip(self.weights.iter().copied().chain(std::iter::repeat(1.0))),
        );
        let found = Study::estimate_mean(&weighted, &options)?;
        also(&self.probabilities_out, |_| Ok(Some(found.probabilities())))?;
        self.output.give(&found, self.details)
    }
}
