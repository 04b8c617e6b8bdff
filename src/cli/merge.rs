//! `derate merge`.

use std::path::PathBuf;

use clap::Args;

use super::Exit;
use super::output::{print, tell};
use crate::{MergedLog, merge_logs};

const EXAMPLE: &str = "\
Example:
  derate inject soc.toml modes.toml --runs 9000 --shard 1/2 --log 1.log
  derate inject soc.toml modes.toml --runs 9000 --shard 2/2 --log 2.log
  derate merge 1.log 2.log --log all.log
  derate inject soc.toml modes.toml --runs 9000 --log all.log";

/// Joins the logs of a campaign's shards into one, from which `derate inject` gives the result
#[derive(Args)]
#[command(after_help = EXAMPLE)]
pub(super) struct Merge {
    /// The logs of the shards
    #[arg(required = true, value_name = "SHARD")]
    shards: Vec<PathBuf>,
    /// The log to start, or to add to
    #[arg(long, value_name = "FILE")]
    log: PathBuf,
}

impl Merge {
    pub(super) fn run(&self) -> Exit {
        let MergedLog { runs, gaps } = merge_logs(&self.shards, &self.log)?;
        if gaps > 0 {
            tell(&format!("warning: {gaps} runs between them are missing, for `inject` to make"));
        }
        print(format!("{} has {runs} runs.\n", self.log.display()))
    }
}
