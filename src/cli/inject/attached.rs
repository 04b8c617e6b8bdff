//! `derate inject … -- COMMAND`: a campaign in another simulator.

use std::ffi::OsString;
use std::path::PathBuf;

use clap::Args;

use super::Inject;
use super::execution::Job;
use crate::bridge::Launch;
use crate::campaign::{self, Campaign, FaultKind, Stage};
use crate::cli::inputs::Loaded;
use crate::cli::output::deliver;
use crate::cli::{Verdict, choice, provenance};
use crate::error::{Error, Result};
use crate::finding::Finding;
use crate::report::probabilities;
use crate::source::{AttachedRunner, Comparand, RecordOptions};
use crate::study::inject::outcomes;

#[derive(Args)]
#[command(next_help_heading = "Another simulator")]
pub(super) struct Attached {
    /// What tells a faulty run from a clean one
    #[arg(long, value_name = "LIST", value_delimiter = ',', requires = "command")]
    #[arg(default_value = "status,stdout,objects")]
    #[arg(value_parser = choice! {
        "status" => Comparand::Status, "The exit status";
        "stdout" => Comparand::Stdout, "What the program prints";
        "objects" => Comparand::Objects, "What the program writes to the workload's outputs";
    })]
    judge: Vec<Comparand>,
    /// Also write each object's probabilities, for a workload to include
    #[arg(long, value_name = "FILE", requires = "command", conflicts_with_all = ["exhaustive", "replay"])]
    pub(super) probabilities_out: Option<PathBuf>,
    /// The folder of the program's SystemC, if its headers are not beside its library
    #[arg(long, value_name = "FOLDER", requires = "command")]
    systemc: Option<PathBuf>,
    /// A SystemC platform to inject into, and its arguments
    #[arg(last = true, value_name = "COMMAND", conflicts_with = "horizon", requires = "platform")]
    pub(super) command: Vec<OsString>,
}

impl Attached {
    /// The program's file, if the command names one.
    pub(super) fn program(&self) -> Option<PathBuf> {
        self.command.first().map(PathBuf::from).filter(|path| path.is_file())
    }

    fn assumption(&self, rig: &AttachedRunner<'_>) -> Finding {
        let judges = self.judge.iter().map(|judge| format!("{judge:?}").to_lowercase());
        let (judges, limit) = (judges.collect::<Vec<_>>().join(", "), rig.limit_in_words());
        Finding::new(
            "judge",
            format!("Runs are judged by: {judges}. One that outlasts {limit} is a hang."),
        )
    }
}

impl Inject {
    pub(super) fn inject_attached(&self, loaded: &Loaded) -> Result<Verdict> {
        let (Loaded { study, settings, .. }, faults, own) =
            (loaded, self.faults()?, &self.attached);
        if matches!(faults, FaultKind::Stuck(_)) {
            return Err(Error::new(
                "only strikes and flips can be injected into another simulator",
            )
            .fix("leave out --faults"));
        }
        let (command, systemc) = (&own.command[..], own.systemc.as_deref());
        let launch = Launch { command, systemc, divert_output: true, capture: None };
        let extras = RecordOptions { pictured: self.html.is_some(), ..RecordOptions::default() };
        let (mut rig, runs) = AttachedRunner::new(
            &study.blueprint,
            settings.only_mode,
            (launch, &own.judge),
            extras,
        )?;
        rig.given_limit = self.execution.given_limit();
        let (recordings, cleans): (Vec<_>, Vec<_>) = runs.into_iter().unzip();
        let stages = Stage::attached(&study.blueprint.workload, *settings, &recordings, cleans);
        let (ledger, skipped) = study.ledger_of(recordings, settings.only_mode)?;
        let analysis = study.evaluate(&ledger, skipped, *settings)?.0;
        let campaign =
            Campaign::new(&study.blueprint, stages, faults, settings.seed, self.exhaustive);
        if let Some(run) = self.replay {
            return self.tell_story(&campaign, run, || campaign.replay_on(&rig, run));
        }
        let mut fingerprint = self.fingerprint(loaded, faults);
        fingerprint.add("the command", format!("{command:?} {:?}", own.judge));
        fingerprint.add(
            "the program",
            own.program().and_then(|path| provenance::sha256(&path).ok()).unwrap_or_default(),
        );
        fingerprint.add("the program's clean run", rig.signature());
        let run = &|run| Ok(campaign.replay_on(&rig, run)?.outcome);
        let job = Job {
            fingerprint,
            run,
            runs: self.runs_of(&campaign)?,
            is_foreign: false,
            clean_time: Default::default(),
        };
        let effort = self.effort()?;
        let Some(outcomes) =
            self.execution.carry_out(job, |run| outcomes(&campaign, effort, run))?
        else {
            return Ok(Verdict::Done);
        };
        if let Some(path) = &own.probabilities_out {
            let found = campaign::probabilities(&campaign, &outcomes);
            deliver(probabilities::render(&found, "inject").as_bytes(), Some(path))?;
        }
        let mut injection = self.compare(loaded, &campaign, &analysis, &outcomes)?;
        injection.assumptions.push(own.assumption(&rig));
        self.deliver(loaded, &injection, &analysis).map(|()| Verdict::Done)
    }
}
