//! `derate diff`.

use std::path::PathBuf;

use clap::Args;

use super::Exit;
use super::output::OutputFlags;
use crate::diff;

const EXAMPLE: &str = "\
Example:
  derate analyze soc.toml modes.toml --json --out before.json
  derate analyze next.toml modes.toml --json --out after.json
  derate diff before.json after.json";

/// Compares two results of `analyze` or `attach`, and shows what moved the FIT
#[derive(Args)]
#[command(after_help = EXAMPLE)]
pub(super) struct Diff {
    /// The earlier result, as JSON
    before: PathBuf,
    /// The later result
    after: PathBuf,
    /// Compare this mode alone
    #[arg(long, value_name = "NAME")]
    mode: Option<String>,

    #[command(flatten)]
    output: OutputFlags,
    /// Show every mode, object, memory, range and task that changed
    #[arg(long, help_heading = "Output")]
    details: bool,
}

impl Diff {
    pub(super) fn run(&self) -> Exit {
        self.output.check(&[], &[self.before.clone(), self.after.clone()])?;
        self.output.give(&diff(&self.before, &self.after, self.mode.as_deref())?, self.details)
    }
}
