//! `derate diff`.

use std::path::{Path, PathBuf};

use clap::Args;

use super::Verdict;
use super::output::{Delivery, warn};
use crate::derating::diff::{self, SavedResult};
use crate::error::{Error, Result};
use crate::file::{self, text};
use crate::report;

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
    /// The later one
    after: PathBuf,
    /// Compare this mode alone
    #[arg(long, value_name = "NAME")]
    mode: Option<String>,

    #[command(flatten)]
    delivery: Delivery,
    /// Show every mode, object, memory, range and task that changed
    #[arg(long, help_heading = "Output")]
    details: bool,
}

impl Diff {
    fn read(&self, path: &Path) -> Result<SavedResult> {
        let file = path.display().to_string();
        let bytes = file::read(path, diff::MAX_BYTES)?.ok_or_else(|| {
            let error = Error::new("a result may hold 1 GiB at most").in_file(&file);
            error.fix("write one for each mode, with --mode")
        })?;
        let mut saved = SavedResult::parse(&text::decode(&bytes), &file)?;
        if let Some(mode) = &self.mode {
            saved.keep_only(mode).map_err(|error| error.in_file(&file))?;
        }
        Ok(saved)
    }

    pub(super) fn run(&self) -> Result<Verdict> {
        self.delivery.check(&[], [&self.before, &self.after])?;
        let diff = diff::DiffResult::between(&self.read(&self.before)?, &self.read(&self.after)?);
        self.delivery.give(&diff, || report::diff::render(&diff, self.details))?;
        warn(&diff.warnings);
        Ok(Verdict::Done)
    }
}
