//! `derate estimate`.

use std::path::{Path, PathBuf};

use clap::{Args, ValueEnum};

use super::bursts::Bursts;
use super::inputs::{Files, Loaded, Options, Scope};
use super::output::{Delivery, also, warn};
use super::progress::during;
use super::{Verdict, choice};
use crate::error::{Error, Result};
use crate::estimate::Evidence;
use crate::file::text::printable;
use crate::report;
use crate::source::fault::Persistence;
use crate::study::estimate::estimate;

const EXAMPLES: &str = "\
Examples:
  derate estimate --elf workloads/firmware/quicksort.elf
  derate estimate --elf idle.elf --elf busy.elf --weights 9,1 --seen crash
  derate estimate soc.toml modes.toml --faults permanent --json";

#[derive(Clone, Copy, ValueEnum)]
enum Kind {
    /// An upset, which a write clears
    #[value(alias = "strikes")]
    Transient,
    /// A cell that holds 0 or 1 from some time on
    #[value(alias = "stuck-at")]
    Permanent,
    /// The same, but only in bursts
    Intermittent,
}

/// Estimates how often faults break firmware, from one run and with no injection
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
    scope: Scope,
    /// RV32IMC firmware to run; name several for their weighted mean
    #[arg(long, value_name = "FILE", help_heading = "Firmware")]
    elf: Vec<PathBuf>,
    /// The weight of each --elf, such as 3,1 [default: all the same]
    #[arg(long, value_name = "LIST", value_delimiter = ',', help_heading = "Firmware")]
    weights: Vec<f64>,
    #[command(flatten)]
    options: Options,

    /// The kind of fault
    #[arg(long, value_name = "KIND", default_value = "transient", help_heading = "Faults")]
    faults: Kind,
    #[command(flatten)]
    bursts: Bursts,
    /// The failure whose likeliest origins to give
    #[arg(long, value_name = "KIND", default_value = "any", help_heading = "Faults")]
    #[arg(value_parser = choice! {
        "any" => Evidence::Any, "A crash or wrong output";
        "crash" => Evidence::Crash, "A wild address or an illegal instruction";
        "sdc" => Evidence::Sdc, "Wrong output from a run that did not crash";
    })]
    seen: Evidence,

    #[command(flatten)]
    delivery: Delivery,
    /// Show every register, variable, function and line
    #[arg(long, help_heading = "Output")]
    details: bool,
    /// Also write each function's probabilities, for a workload to include
    #[arg(long, value_name = "FILE", help_heading = "Output")]
    probabilities_out: Option<PathBuf>,
}

impl Estimate {
    pub(super) fn run(&self) -> Result<Verdict> {
        let (lasting, weights) = (self.lasting()?, self.weights()?);
        if self.probabilities_out.is_some() && (lasting.is_some() || self.elf.len() > 1) {
            return Err(Error::new("probabilities are for transient faults in one ELF file")
                .fix("leave out --faults, and give one --elf"));
        }
        let elves: Vec<Option<&Path>> = match self.elf.is_empty() {
            true => vec![None],
            false => self.elf.iter().map(|path| Some(path.as_path())).collect(),
        };
        let all: Vec<Loaded> = elves.iter().map(|&elf| self.load(elf)).collect::<Result<_>>()?;
        self.delivery.check(&[&self.probabilities_out], all.iter().flat_map(|one| &one.files))?;
        let studies = all.iter().zip(weights).zip(&elves).map(|((loaded, weight), elf)| {
            let title =
                elf.filter(|_| elves.len() > 1).map(|path| printable(&path.display().to_string()));
            (&loaded.study, loaded.settings, weight, title)
        });
        let studies: Vec<_> = studies.collect();
        let found =
            during("Estimating", || self.scope.in_pool(|| estimate(&studies, lasting, self.seen)))?;
        also(&self.probabilities_out, |_| Ok(report::estimate::probabilities(&found)))?;
        self.delivery.give(&found, || report::estimate::render(&found, self.details))?;
        warn(&found.warnings);
        Ok(Verdict::Done)
    }

    /// What the workload includes may be what this is to write.
    fn load(&self, elf: Option<&Path>) -> Result<Loaded> {
        let files = Files { reads_includes: false, ..Files::new([&self.platform, &self.workload]) };
        let (platform, workload) = self.options.read(elf, files)?;
        self.scope.load(platform, workload, files.list())
    }

    fn lasting(&self) -> Result<Option<Persistence>> {
        match (self.faults, self.bursts.given()) {
            (Kind::Transient, None) => Ok(None),
            (Kind::Permanent, None) => Ok(Some(Persistence::Always)),
            (Kind::Intermittent, Some((burst, period))) => {
                Persistence::bursts(burst, period).map(Some)
            }
            _ => {
                Err(Error::new("only intermittent faults have bursts")
                    .fix("add --faults intermittent"))
            }
        }
    }

    /// They sum to 1.
    fn weights(&self) -> Result<Vec<f64>> {
        let weights = match self.weights.is_empty() {
            true => vec![1.0; self.elf.len().max(1)],
            false => self.weights.clone(),
        };
        let sum: f64 = weights.iter().sum();
        let is_sound = sum > 0.0 && sum.is_finite() && weights.iter().all(|&weight| weight >= 0.0);
        if !is_sound || weights.len() != self.elf.len().max(1) {
            return Err(Error::new("these --weights do not fit the files")
                .fix("give a number from 0 up for each --elf, and not all 0"));
        }
        Ok(weights.iter().map(|weight| weight / sum).collect())
    }
}
