//! [`diff`]: what has moved the failure rate between two saved results.

use std::path::Path;

use super::results::{FitEstimate, Report};
use crate::derating::diff::{DiffResult, MAX_BYTES, SavedResult};
use crate::error::{Error, Result};
use crate::file::{self, text};
use crate::report::{self, json};

/// The difference between two results of an analysis.
pub struct Difference(DiffResult);

/// Compares two files that hold the JSON of an analysis, in one `mode` or for the mission.
pub fn diff(before: &Path, after: &Path, mode: Option<&str>) -> Result<Difference> {
    let read = |path: &Path| {
        let name = path.display().to_string();
        let bytes = file::read(path, MAX_BYTES)?.ok_or_else(|| {
            let error = file::too_large(path, "a result", MAX_BYTES);
            error.fix("write one for each mode").option("mode")
        })?;
        let mut saved = SavedResult::parse(&text::decode(&bytes), &name)?;
        mode.map_or(Ok(()), |mode| saved.keep_only(mode)).map_err(|error| error.in_file(&name))?;
        Ok::<_, Error>(saved)
    };
    Ok(Difference(DiffResult::between(&read(before)?, &read(after)?)))
}

impl Difference {
    /// The later rate less the earlier one.
    pub fn change(&self) -> FitEstimate {
        FitEstimate::new(self.0.mission.fit.change, self.0.mission.fit.change_interval)
    }
}

impl Report for Difference {
    fn to_json(&self) -> String {
        json::versioned(&self.0)
    }

    fn summary(&self, details: bool) -> String {
        report::diff::render(&self.0, details)
    }

    fn warnings(&self) -> Vec<String> {
        self.0.warnings.texts()
    }

    fn warning_lines(&self, details: bool) -> Vec<String> {
        self.0.warnings.lines(details)
    }
}
