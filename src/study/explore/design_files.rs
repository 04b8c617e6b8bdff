//! [`Exploration::save_design`]: writes the files that describe a chosen design.

use std::path::PathBuf;

use super::Exploration;
use crate::error::{Error, Result, refuse};
use crate::file::AtomicFile;
use crate::study::check_outputs;

/// Where the files of a design go. Those that have no path are not written.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct DesignFiles {
    /// For [`Exploration::platform_file`].
    pub platform: Option<PathBuf>,
    /// For [`Exploration::workload_file`].
    pub workload: Option<PathBuf>,
    /// For [`Exploration::linker_script`].
    pub linker: Option<PathBuf>,
}

impl Exploration {
    /// Writes the chosen design, each file atomically. Nothing is written if there is no such
    /// design, if the files would not describe it, or if one of them is an input.
    pub fn save_design(&self, files: &DesignFiles) -> Result<()> {
        let DesignFiles { platform, workload, linker } = files;
        check_outputs([platform, workload, linker].into_iter().flatten(), &self.origin.files)?;
        if platform.is_some() && workload.is_none() && self.moves_objects() {
            return Err(Error::new(
                "the design splits a range that the workload places objects in",
            )
            .fix("also write the workload, which gives each object its address")
            .option("workload_out"));
        } else if linker.is_some() && self.linker_script().is_none() {
            let error = Error::new("a linker script comes from a placement");
            return Err(error.fix("ask for one").option("place"));
        }
        let texts = [
            workload.as_ref().map(|path| (path, self.workload_file(path))),
            platform.as_ref().map(|path| (path, self.platform_file(path))),
            linker.as_ref().map(|path| (path, Ok(self.linker_script()))),
        ];
        let mut ready = Vec::new();
        for (path, text) in texts.into_iter().flatten() {
            let Some(text) = text? else {
                return refuse("no design is chosen", "give a target or a cost that one meets");
            };
            ready.push((AtomicFile::create(path)?, text));
        }
        ready.into_iter().try_for_each(|(file, text)| file.commit_with(text.as_bytes()))
    }
}
