//! `derate characterize`.

use std::path::PathBuf;

use clap::Args;

use super::inputs::{Files, Firmware, Loaded, Scope};
use super::output::{Delivery, tell};
use super::progress::Progress;
use super::{Verdict, find, quantity};
use crate::campaign::characterize::Characterizer;
use crate::campaign::characterize::result::CharacterizationResult;
use crate::campaign::{Stage, firmware};
use crate::error::{Error, Result, list};
use crate::report::probabilities;
use crate::units::Duration;

const EXAMPLE: &str = "\
Example:
  derate characterize soc.toml modes.toml --out measured.toml
  # and in modes.toml: include = [\"measured.toml\"]";

/// Measures how often each task fails or passes an error on, as a file for a workload to include
#[derive(Args)]
#[command(after_help = EXAMPLE)]
pub(super) struct Characterize {
    /// The platform file; optional with --elf
    #[arg(required_unless_present = "elf")]
    platform: Option<PathBuf>,
    /// The workload file; what it includes is not read
    #[arg(required_unless_present = "elf")]
    workload: Option<PathBuf>,
    #[command(flatten)]
    scope: Scope,
    #[command(flatten)]
    firmware: Firmware,
    /// Measure only these tasks
    #[arg(long = "task", value_name = "NAME", value_delimiter = ',')]
    tasks: Vec<String>,
    /// How long a run goes on once the task has misread [default: the mode's cycle, or more]
    #[arg(long, value_name = "TIME", value_parser = quantity::<Duration>)]
    horizon: Option<Duration>,
    /// Runs for each task and object, with a flipped bit and again with inherited errors
    #[arg(long, value_name = "N", default_value_t = 400, help_heading = "Effort")]
    #[arg(value_parser = clap::value_parser!(u64).range(1..=100_000))]
    runs: u64,
    #[command(flatten)]
    delivery: Delivery,
}

impl Characterize {
    pub(super) fn run(&self) -> Result<Verdict> {
        let files = Files { reads_includes: false, ..Files::new([&self.platform, &self.workload]) };
        let (platform, workload) = self.firmware.read(files)?;
        let loaded = self.scope.load(platform, workload, files.list())?;
        self.delivery.check(&[], &loaded.files)?;
        self.scope.in_pool(|| self.characterize(&loaded))
    }

    fn characterize(&self, Loaded { study, settings, .. }: &Loaded) -> Result<Verdict> {
        let (blueprint, tasks) = (&study.blueprint, &study.blueprint.workload.tasks);
        let only = self.tasks.iter().map(|name| find(tasks, "task", name));
        let (only, stages) =
            (only.collect::<Result<Vec<_>>>()?, &Stage::all(blueprint, *settings, self.horizon)?);
        let bar = Progress::new("tasks and objects");
        let (runs, seed, progress) = (self.runs, settings.seed, &|done, all| bar.set(done, all));
        let mut found = match stages.is_empty() {
            true => CharacterizationResult { seed, entries: Vec::new(), annotated: Vec::new() },
            false => Characterizer { blueprint, stages, runs, seed, progress }.characterize(&only),
        };
        let is_wanted = |name: &str| only.is_empty() || self.tasks.iter().any(|task| task == name);
        let effort = (runs, self.horizon);
        found.entries.extend(firmware::characterize(
            (blueprint, *settings),
            effort,
            is_wanted,
            progress,
        )?);
        drop(bar);
        if found.entries.is_empty() {
            return Err(Error::new("no task that computes reads an object, so there is nothing to measure")
                .fix("give a task a `function` or a `model`; an annotation's probabilities are yours to state"));
        }
        self.delivery.give(&found, || probabilities::render(&found, "characterize"))?;
        if !found.annotated.is_empty() {
            tell(&format!(
                "Not measured, since annotations compute nothing: {}.\n",
                list(&found.annotated)
            ));
        }
        let stated = found.entries.iter().filter(|one| {
            let object = blueprint.workload.objects.get_index_of(&one.object);
            tasks
                .get(&one.task)
                .zip(object)
                .is_some_and(|(task, object)| task.effects.contains_key(&object))
        });
        match list(stated.map(|one| format!("{}.reads.{}", one.task, one.object))) {
            none if none.is_empty() => {}
            stated => tell(&format!(
                "warning: the workload's own {stated} will stand in place of these\n"
            )),
        }
        Ok(Verdict::Done)
    }
}
