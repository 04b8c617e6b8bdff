//! The flags that say where a campaign's runs are made and kept. None of them changes a result,
//! unless `--run-timeout` is too short.

use std::ffi::OsString;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use clap::Args;
use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook::flag;

use crate::campaign::executor::{Assignment, Slurm};
use crate::cli::invocation::own_command;
use crate::study::CampaignPart;
use crate::{Error, InjectOptions, Result, Study};

#[derive(Args)]
#[command(next_help_heading = "Campaign")]
pub(super) struct ExecutionFlags {
    /// Keep each run in this file; the same command then resumes where it stopped
    #[arg(long, value_name = "FILE")]
    log: Option<PathBuf>,
    /// Make only shard I of N of the runs, from 1/N to N/N, for `derate merge`
    #[arg(long, value_name = "I/N", value_parser = shard, requires = "log")]
    #[arg(conflicts_with_all = ["slurm", "json", "out", "html", "beam", "probabilities_out"])]
    pub(super) shard: Option<[u64; 2]>,
    /// Make the runs as Slurm job arrays; every node must see the inputs and the log's folder
    #[arg(long, requires = "log")]
    slurm: bool,
    /// The number of tasks in each job array
    #[arg(long, value_name = "N", default_value_t = 16, requires = "slurm")]
    #[arg(value_parser = clap::value_parser!(u16).range(1..=1000))]
    shards: u16,
    /// An option for sbatch, such as --sbatch=--partition=long; may be repeated
    #[arg(long, value_name = "OPTION", allow_hyphen_values = true, requires = "slurm")]
    #[arg(value_parser = sbatch_option)]
    sbatch: Vec<OsString>,
    /// Serve the campaign that has started this process
    #[arg(long, hide = true)]
    worker: bool,
    /// Be this task of a job array
    #[arg(long, hide = true)]
    assignment: Option<PathBuf>,
}

fn shard(text: &str) -> Result<[u64; 2], String> {
    let numbers = text.split_once('/').and_then(|(i, n)| Some([i.parse().ok()?, n.parse().ok()?]));
    let numbers = numbers.filter(|&[index, count]| (1..=count).contains(&index));
    numbers.ok_or_else(|| "expected I/N with I from 1 to N, such as 3/8".to_owned())
}

fn sbatch_option(text: &str) -> Result<OsString, String> {
    let option = text.starts_with('-').then(|| text.into());
    option.ok_or_else(|| "expected an option with its value, such as --time=30".to_owned())
}

impl ExecutionFlags {
    /// This process's part, if another one has started it and sees to the outputs.
    pub(super) fn delegated_part(&self) -> Option<CampaignPart> {
        let assigned =
            self.assignment.clone().map(|path| CampaignPart::Assignment(Assignment(path)));
        self.worker.then_some(CampaignPart::Worker).or(assigned)
    }

    /// Returns the options that these flags set. From now on the first Ctrl-C or SIGTERM cancels
    /// the study's work, and a second ends the process.
    pub(super) fn prepare(&self, study: &mut Study) -> Result<InjectOptions> {
        let has_come = Arc::new(AtomicBool::new(false));
        for signal in [SIGINT, SIGTERM].into_iter().filter(|_| !self.worker) {
            flag::register_conditional_default(signal, has_come.clone())
                .and_then(|_| flag::register(signal, has_come.clone()))
                .map_err(|error| Error::new(format!("cannot catch Ctrl-C: {error}")))?;
        }
        study.cancel_when(move || has_come.load(Ordering::Relaxed));
        let command = own_command()?;
        let worker_command = Some([&command[..2], &["--worker".into()], &command[2..]].concat());
        let slurm =
            self.log.as_ref().filter(|_| self.slurm && self.delegated_part().is_none()).map(
                |log| {
                    let (shards, options) = (self.shards.into(), self.sbatch.clone());
                    Slurm { folder: log.with_added_extension("slurm"), shards, options, command }
                },
            );
        Ok(InjectOptions {
            log: self.log.clone(),
            worker_command,
            slurm,
            ..InjectOptions::default()
        })
    }
}
