//! `derate inject`.

mod execution;

use std::num::NonZeroU64;
use std::path::PathBuf;

use clap::Args;

use self::execution::ExecutionFlags;
use super::Exit;
use super::inputs::{BurstFlags, DetectionFlags, ElfFlags, StudyFlags};
use super::output::{ReportFlags, also};
use super::simulator::SimulatorFlags;
use super::values::{choice, names, quantity};
use crate::study::choices;
use crate::units::{Decimal, Duration, Fit, Probability};
use crate::{BeamTest, FaultKind, InjectOptions, StruckPart};

const EXAMPLES: &str = "\
Examples:
  derate inject platforms/car-radio.toml workloads/car-radio.toml
  derate inject --elf workloads/firmware/quicksort.elf
  derate inject --elf app.elf --detected function:safe_state --watchdog 5ms
  derate inject soc.toml modes.toml --margin 2% --seed 7 --json
  derate inject soc.toml modes.toml --seed 7 --replay 41
  derate inject soc.toml modes.toml --log runs.log --slurm --sbatch=--partition=long
  derate inject soc.toml modes.toml --runs 500 -- ./vp firmware.hex";

/// Injects faults into the whole system, and shows the measured FIT beside the predicted FIT
#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct Inject {
    /// The platform file; optional with --elf
    #[arg(required_unless_present = "elf")]
    platform: Option<PathBuf>,
    /// The workload file; optional with --elf, and for another simulator
    #[arg(required_unless_present_any = ["command", "elf"])]
    workload: Option<PathBuf>,
    #[command(flatten)]
    study: StudyFlags,
    #[command(flatten)]
    elf: ElfFlags,
    #[command(flatten)]
    detection: DetectionFlags,

    /// The kind of fault
    #[arg(long, value_name = "KIND", default_value = "strikes", help_heading = "Faults")]
    #[arg(value_parser = choice(choices::INJECTED_FAULTS))]
    faults: FaultKind,
    /// Strike this part alone; the registers are small, and otherwise get few runs
    #[arg(long, value_name = "PART", help_heading = "Faults")]
    #[arg(value_parser = choice(choices::STRUCK_PARTS))]
    only: Option<StruckPart>,
    #[command(flatten)]
    bursts: BurstFlags,
    /// How long a run goes on after its fault is first read [default: until it can have left]
    #[arg(long, value_name = "TIME", value_parser = quantity::<Duration>, help_heading = "Faults")]
    horizon: Option<Duration>,

    /// Strike only these objects
    #[arg(long = "object", value_name = "NAME", help_heading = "Aim")]
    objects: Vec<String>,
    /// Strike only these memories
    #[arg(long = "memory", value_name = "NAME", help_heading = "Aim")]
    memories: Vec<String>,
    /// Strike only data that one of these tasks will read
    #[arg(long = "task", value_name = "NAME", help_heading = "Aim")]
    tasks: Vec<String>,
    /// Strike no earlier than this, from the start of each mode's window
    #[arg(long, value_name = "TIME", value_parser = quantity::<Duration>, help_heading = "Aim")]
    from: Option<Duration>,
    /// Strike only before this
    #[arg(long, value_name = "TIME", value_parser = quantity::<Duration>, help_heading = "Aim")]
    until: Option<Duration>,

    /// Run until both ends of the interval are within this share of the result
    #[arg(long, value_name = "SHARE", default_value = "5%", help_heading = "Effort")]
    #[arg(value_parser = quantity::<Probability>, conflicts_with_all = ["runs", "exhaustive"])]
    margin: Probability,
    /// The confidence level of the intervals
    #[arg(long, value_name = "SHARE", default_value = "95%", help_heading = "Effort")]
    #[arg(value_parser = quantity::<Probability>)]
    confidence: Probability,
    /// Make exactly this many runs
    #[arg(long, value_name = "N", conflicts_with = "exhaustive", help_heading = "Effort")]
    runs: Option<NonZeroU64>,
    /// Run every distinct strike once
    #[arg(long, help_heading = "Effort")]
    exhaustive: bool,

    /// Exit with status 1 unless the bound and the measurement are both within this many FIT
    #[arg(long, value_name = "FIT", value_parser = quantity::<Fit>, help_heading = "Output")]
    #[arg(conflicts_with_all = ["replay", "shard"])]
    max_fit: Option<Fit>,
    /// Show one run of the campaign alone: its fault, and how the error spread
    #[arg(long, value_name = "RUN", help_heading = "Output")]
    #[arg(conflicts_with_all = ["shard", "slurm", "html"])]
    replay: Option<u64>,
    /// Compare with a beam test: a mode, its events and its neutrons per cm², such as fm=12/3.5e10
    #[arg(long, value_name = "MODE=EVENTS/FLUENCE", value_parser = beam_test)]
    #[arg(help_heading = "Output")]
    beam: Vec<BeamTest>,
    #[command(flatten)]
    report: ReportFlags,
    /// Also write the probabilities that the runs show, for a workload to include
    #[arg(long, value_name = "FILE", conflicts_with_all = ["exhaustive", "replay"])]
    #[arg(help_heading = "Output")]
    probabilities_out: Option<PathBuf>,

    #[command(flatten)]
    execution: ExecutionFlags,

    #[command(flatten)]
    simulator: SimulatorFlags,
}

fn beam_test(text: &str) -> Result<BeamTest, String> {
    let unfit = || "expected a mode, its events, and neutrons per cm²: fm=12/3.5e10".to_owned();
    let (mode, counts) = text.rsplit_once('=').ok_or_else(unfit)?;
    let (events, fluence) = counts.split_once('/').ok_or_else(unfit)?;
    let number = |text| quantity::<Decimal>(text).map_err(|cause| format!("{}; {cause}", unfit()));
    let (events, fluence) = (number(events)?, number(fluence)?);
    let events = events.whole(1).and_then(|events| events.try_into().ok()).ok_or_else(unfit)?;
    fluence
        .to_f64()
        .and_then(|fluence| BeamTest::new(mode.trim(), events, fluence).ok())
        .ok_or_else(unfit)
}

impl Inject {
    pub(super) fn run(&self) -> Exit {
        let inputs = self.simulator.add_to(self.elf.inputs());
        let mut study = self.study.open(
            [self.platform.as_ref(), self.workload.as_ref()],
            self.detection.add_to(inputs),
        )?;
        let Self { report, execution, probabilities_out, .. } = self;
        let options = InjectOptions {
            faults: self.bursts.complete(self.faults)?,
            only: self.only,
            objects: names(&self.objects),
            memories: names(&self.memories),
            tasks: names(&self.tasks),
            from: self.from,
            until: self.until,
            horizon: self.horizon,
            margin: self.margin.get(),
            confidence: self.confidence.get(),
            runs: self.runs.map(NonZeroU64::get),
            exhaustive: self.exhaustive,
            max_fit: self.max_fit,
            beam: self.beam.clone(),
            judge: self.simulator.judge.clone(),
            run_timeout: self.simulator.run_timeout,
            from_reset: self.simulator.from_reset,
            for_page: report.html.is_some(),
            with_probabilities: probabilities_out.is_some(),
            ..execution.prepare(&mut study)?
        };
        if let Some(part) = execution.delegated_part() {
            return study.inject_part(&options, &part).map(|()| None);
        }
        report
            .output
            .check(&[&report.html, &options.log, probabilities_out], &study.files_in_use())?;
        if let Some([index, count]) = execution.shard {
            return study.inject_shard(&options, index, count).map(|()| None);
        } else if let Some(run) = self.replay {
            return report.output.give(&study.replay(&options, run)?, false);
        }
        let injection = study.inject(&options)?;
        also(probabilities_out, |_| Ok(injection.probabilities()))?;
        report.give(&injection, || injection.to_html())
    }
}
