//! `derate merge`.

use std::path::PathBuf;

use clap::Args;

use super::Verdict;
use super::output::{deliver, tell};
use crate::campaign::executor::{CampaignLog, LogContents};
use crate::error::Result;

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
    pub(super) fn run(&self) -> Result<Verdict> {
        let shards = self.shards.iter().map(|path| LogContents::read(path));
        let shards = shards.collect::<Result<Vec<_>>>()?;
        let fingerprint = &shards[0].fingerprint;
        let absorb =
            |log: &CampaignLog| shards.iter().try_for_each(|shard| log.absorb(shard).map(drop));
        // Shards that do not agree must leave no trace in the file.
        absorb(&CampaignLog::in_memory(fingerprint.clone()))?;
        let log = CampaignLog::open(&self.log, fingerprint.clone())?;
        absorb(&log)?;
        log.sync()?;
        deliver(format!("{} has {} runs.\n", self.log.display(), log.count()).as_bytes(), None)?;
        if let gaps @ 1.. = log.gaps() {
            tell(&format!("warning: {gaps} runs between them are missing, for `inject` to make\n"));
        }
        Ok(Verdict::Done)
    }
}
