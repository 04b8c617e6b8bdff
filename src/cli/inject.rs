//! `derate inject`.

mod attached;
mod execution;
mod interrupt;

use std::num::NonZeroU64;
use std::path::PathBuf;
use std::time::Instant;

use clap::{Args, ValueEnum};

use self::attached::Attached;
use self::execution::{Execution, Job};
use super::bursts::Bursts;
use super::inputs::{Files, Firmware, Loaded, Scope};
use super::output::{Delivery, also, warn};
use super::{Verdict, find, provenance, quantity};
use crate::campaign::beam::{self, BeamTest};
use crate::campaign::executor::{Fingerprint, MAX_RUNS};
use crate::campaign::firmware::Programs;
use crate::campaign::result::{InjectionResult, ReplayResult};
use crate::campaign::{Campaign, FaultKind, Stage, StoppingRule};
use crate::derating::result::DeratingResult;
use crate::error::{Error, Result};
use crate::report::{self, html};
use crate::source::RecordOptions;
use crate::source::fault::{Outcome, Persistence};
use crate::study::inject::{Comparer, outcomes};
use crate::units::{Decimal, Duration, Probability};

const EXAMPLES: &str = "\
Examples:
  derate inject platforms/car-radio.toml workloads/car-radio.toml
  derate inject --elf workloads/firmware/quicksort.elf
  derate inject soc.toml modes.toml --margin 2% --seed 7 --json
  derate inject soc.toml modes.toml --seed 7 --replay 41
  derate inject soc.toml modes.toml --log runs.log --slurm --sbatch=--partition=long
  derate inject soc.toml modes.toml --runs 500 -- ./vp firmware.hex";

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Kind {
    /// Strikes on as many cells as each memory's `strikes` says
    #[value(alias = "transient")]
    Strikes,
    /// One flipped cell
    Flips,
    /// A cell that holds 0 or 1 from some time on
    #[value(alias = "permanent")]
    StuckAt,
    /// The same, but only in bursts
    Intermittent,
}

#[derive(Clone, Copy, Debug, PartialEq, ValueEnum)]
enum Part {
    /// The cores' register files
    Registers,
    /// Everything else
    Memory,
}

/// Injects faults into the whole system, and sets the measured FIT beside the predicted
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
    scope: Scope,
    #[command(flatten)]
    firmware: Firmware,

    /// The kind of fault
    #[arg(long, value_name = "KIND", default_value = "strikes", help_heading = "Faults")]
    faults: Kind,
    /// Strike this part alone; the registers are small, and otherwise get few runs
    #[arg(long, value_name = "PART", help_heading = "Faults")]
    only: Option<Part>,
    #[command(flatten)]
    bursts: Bursts,
    /// How long a run goes on once its fault is met [default: the mode's cycle, or more]
    #[arg(long, value_name = "TIME", value_parser = quantity::<Duration>, help_heading = "Faults")]
    horizon: Option<Duration>,

    /// Run until the interval reaches no further than this share of the result
    #[arg(long, value_name = "SHARE", default_value = "5%", help_heading = "Effort")]
    #[arg(value_parser = quantity::<Probability>, conflicts_with_all = ["runs", "exhaustive"])]
    margin: Probability,
    /// How often the intervals hold the true value
    #[arg(long, value_name = "SHARE", default_value = "95%", help_heading = "Effort")]
    #[arg(value_parser = quantity::<Probability>)]
    confidence: Probability,
    /// Make exactly this many runs
    #[arg(long, value_name = "N", conflicts_with = "exhaustive", help_heading = "Effort")]
    runs: Option<NonZeroU64>,
    /// Try every strike that differs from the others
    #[arg(long, help_heading = "Effort")]
    exhaustive: bool,
    /// Show one run of the campaign alone: its fault, and how that spread
    #[arg(long, value_name = "RUN", help_heading = "Output")]
    #[arg(conflicts_with_all = ["shard", "slurm", "html"])]
    replay: Option<u64>,
    /// A mode's events in a beam test, and its neutrons per cm², such as fm=12/3.5e10
    #[arg(long, value_name = "MODE=EVENTS/FLUENCE", value_parser = beam_test)]
    #[arg(help_heading = "Output")]
    beam: Vec<BeamTest>,

    #[command(flatten)]
    delivery: Delivery,
    /// Show every object
    #[arg(long, help_heading = "Output")]
    details: bool,
    /// Also write a report that opens in a browser, as one file
    #[arg(long, value_name = "FILE", help_heading = "Output")]
    html: Option<PathBuf>,

    #[command(flatten)]
    execution: Execution,
    #[command(flatten)]
    attached: Attached,
}

fn beam_test(text: &str) -> Result<BeamTest, String> {
    let unfit = || "expected a mode, its events, and neutrons per cm²: fm=12/3.5e10".to_owned();
    let (mode, counts) = text.rsplit_once('=').ok_or_else(unfit)?;
    let (events, fluence) = counts.split_once('/').ok_or_else(unfit)?;
    let number = |text| quantity::<Decimal>(text).map_err(|cause| format!("{}; {cause}", unfit()));
    let (events, fluence) = (number(events)?, number(fluence)?);
    let events = events.whole(1).and_then(|events| events.try_into().ok()).ok_or_else(unfit)?;
    let fluence = fluence.to_f64().filter(|it| (1.0..1e30).contains(it)).ok_or_else(unfit)?;
    Ok(BeamTest { mode: mode.trim().to_owned(), events, fluence })
}

impl Inject {
    pub(super) fn run(&self) -> Result<Verdict> {
        let names_only = !self.attached.command.is_empty();
        let files = Files { names_only, ..Files::new([&self.platform, &self.workload]) };
        let (mut platform, workload) = self.firmware.read(files)?;
        if let Some(part) = self.only {
            platform.strike_only(part == Part::Registers)?;
        }
        let files = files.list().into_iter().chain(self.attached.program());
        let loaded = self.scope.load(platform, workload, files.collect())?;
        if !self.execution.is_delegate() {
            self.check_outputs(&loaded)?;
            self.check_beam(&loaded)?;
        }
        self.scope.in_pool(|| match self.attached.command.is_empty() {
            true => self.inject(&loaded),
            false => self.inject_attached(&loaded),
        })
    }

    fn check_outputs(&self, loaded: &Loaded) -> Result<()> {
        let others = [&self.html, &self.execution.log, &self.attached.probabilities_out];
        self.delivery.check(&others, &loaded.files)
    }

    fn check_beam(&self, Loaded { study, settings, .. }: &Loaded) -> Result<()> {
        for BeamTest { mode, .. } in &self.beam {
            if !settings.shows(find(&study.blueprint.workload.modes, "mode", mode)?) {
                return Err(Error::new(format!(
                    "--mode leaves out `{mode}`, which has a beam test"
                ))
                .fix("drop one of the two flags"));
            }
        }
        Ok(())
    }

    fn faults(&self) -> Result<FaultKind> {
        let faults = match (self.faults, self.bursts.given()) {
            (Kind::Strikes, None) => FaultKind::Strikes,
            (Kind::Flips, None) => FaultKind::Flips,
            (Kind::StuckAt, None) => FaultKind::Stuck(Persistence::Always),
            (Kind::Intermittent, Some((burst, period))) => {
                FaultKind::Stuck(Persistence::bursts(burst, period)?)
            }
            _ => {
                return Err(Error::new("these bursts cannot be").fix(
                    "with --faults intermittent, give a --burst from 1 ps up to the --burst-period",
                ));
            }
        };
        if self.exhaustive && matches!(faults, FaultKind::Stuck(_)) {
            return Err(Error::new(
                "a fault that lasts differs at every instant, so they cannot all be tried",
            )
            .fix("give --margin or --runs"));
        }
        Ok(faults)
    }

    fn effort(&self) -> Result<StoppingRule> {
        let (margin, confidence) = (self.margin, self.confidence);
        if margin.get() < 0.001 || !(0.5..1.0).contains(&confidence.get()) {
            return Err(Error::new("this margin or confidence is out of range").fix(
                "give a --margin of 0.1% or more, and a --confidence from 50% to under 100%",
            ));
        }
        Ok(StoppingRule { runs: self.runs.map(NonZeroU64::get), margin, confidence })
    }

    fn inject(&self, loaded: &Loaded) -> Result<Verdict> {
        let (faults, effort, Loaded { study, settings, .. }) =
            (self.faults()?, self.effort()?, loaded);
        let start = Instant::now();
        let stages = Stage::all(&study.blueprint, *settings, self.horizon)?;
        let programs = Programs::new(&study.blueprint, *settings, faults, self.horizon)?;
        let clean_time = start.elapsed();
        let campaign =
            Campaign::new(&study.blueprint, stages, faults, settings.seed, self.exhaustive)
                .with(programs);
        let job = Job {
            fingerprint: self.fingerprint(loaded, faults),
            run: &|run| Ok(campaign.run(run)),
            runs: self.runs_of(&campaign)?,
            is_foreign: !study.libraries().is_empty(),
            clean_time,
        };
        if let Some(run) = self.replay.filter(|_| !self.execution.is_delegate()) {
            return self.replay(&campaign, job, run);
        }
        // The analysis comes first, so that an error in it cannot waste the runs.
        let found = self.execution.carry_out(job, |run| {
            Ok((self.analysis(loaded)?, outcomes(&campaign, effort, run)?))
        })?;
        if let Some((analysis, outcomes)) = &found {
            let injection = self.compare(loaded, &campaign, analysis, outcomes)?;
            self.deliver(loaded, &injection, analysis)?;
        }
        Ok(Verdict::Done)
    }

    /// How many runs it has, unless that depends on their outcomes.
    fn runs_of(&self, campaign: &Campaign<'_>) -> Result<Option<u64>> {
        match campaign.exhaustive.or(self.runs.map(NonZeroU64::get)) {
            _ if campaign.stakes.is_empty() => Ok(Some(0)),
            Some(runs) if runs > MAX_RUNS && self.replay.is_none() => {
                Err(Error::new(format!("{runs} runs are past the limit of {MAX_RUNS}"))
                    .fix("give a --margin"))
            }
            runs => Ok(runs),
        }
    }

    fn fingerprint(&self, loaded: &Loaded, faults: FaultKind) -> Fingerprint {
        let mut fingerprint = provenance::fingerprint(loaded);
        fingerprint.add("--faults", faults.name());
        self.only.iter().for_each(|part| fingerprint.add("--only", format!("{part:?}")));
        fingerprint.add("--exhaustive", self.exhaustive);
        let times = [
            ("--burst", self.bursts.burst),
            ("--burst-period", self.bursts.burst_period),
            ("--horizon", self.horizon),
        ];
        for (flag, time) in times {
            time.iter().for_each(|time| fingerprint.add(flag, time.as_ps()));
        }
        fingerprint
    }

    fn analysis(&self, loaded: &Loaded) -> Result<DeratingResult> {
        let (ledger, skipped) = loaded
            .ledger(RecordOptions { pictured: self.html.is_some(), ..RecordOptions::default() })?;
        Ok(loaded.study.evaluate(&ledger, skipped, loaded.settings)?.0)
    }

    fn compare(
        &self,
        Loaded { study, settings, .. }: &Loaded,
        campaign: &Campaign<'_>,
        analysis: &DeratingResult,
        outcomes: &[Outcome],
    ) -> Result<InjectionResult> {
        let (workload, settings, effort) = (&study.blueprint.workload, *settings, self.effort()?);
        let mut injection =
            Comparer { campaign, workload, analysis, settings, effort }.compare(outcomes);
        let flux = study.blueprint.platform.environment.flux;
        injection.beam = beam::compare(&self.beam, analysis, flux, effort.confidence);
        let foreign = (!study.libraries().is_empty()).then(|| self.execution.assumption());
        injection.assumptions.extend(foreign);
        injection.assumptions.extend((!self.beam.is_empty()).then(|| beam::assumption(flux)));
        Ok(injection)
    }

    fn deliver(
        &self,
        loaded: &Loaded,
        injection: &InjectionResult,
        analysis: &DeratingResult,
    ) -> Result<()> {
        self.delivery.give(injection, || report::inject::render(injection, self.details))?;
        warn(&injection.warnings);
        also(&self.html, |_| {
            html::render_injection(injection, analysis, &provenance::of_study(loaded))
        })
    }

    fn replay(&self, campaign: &Campaign<'_>, job: Job<'_>, run: u64) -> Result<Verdict> {
        self.tell_story(campaign, run, || {
        if job.is_foreign
            && let Some((outcome, cause)) = self.execution.try_alone(job, run)?
        {
            let (outcome, address) = (outcome.name(), campaign.weigh(run).address);
            return Err(Error::new(format!(
                "run {run}, with its fault at {address}, is a {outcome} that leaves no story: its process {cause}"
            ))
            .fix("look at how the model treats wrong data from that address"));
        }
Ok(campaign.replay(run))
})
    }

    fn tell_story(
        &self,
        campaign: &Campaign<'_>,
        run: u64,
        replay: impl FnOnce() -> Result<ReplayResult>,
    ) -> Result<Verdict> {
        if campaign.stakes.is_empty() || campaign.exhaustive.is_some_and(|runs| run >= runs) {
            return Err(
                Error::new(format!("the campaign has no run {run}")).fix("runs count from 0")
            );
        }
        let replay = replay()?;
        self.delivery.give(&replay, || report::inject::story(&replay)).map(|()| Verdict::Done)
    }
}
