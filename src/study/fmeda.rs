//! Writes the FMEDA of a study, for an analysis or for the design that an exploration has chosen.

use std::path::Path;

use super::Study;
use super::record::RecordedModes;
use crate::derating::fmeda::Fmeda;
use crate::derating::result::DeratingResult;
use crate::error::Result;
use crate::file::AtomicFile;
use crate::report::fmeda::{self, FmedaFormat};
use crate::source::System;

impl Study {
    /// `design` describes this study's design, if it is not that of the files as they stand.
    pub(super) fn write_fmeda(
        &self,
        path: &Path,
        recorded: &RecordedModes,
        result: &DeratingResult,
        design: Option<&str>,
    ) -> Result<()> {
        let System { platform, workload, .. } = &self.system;
        let (recordings, monitor) = (&recorded.ledger.recordings, &self.system.monitor);
        let rows = Fmeda::new(platform, workload, recordings, self.settings, monitor)?;
        let (provenance, format) = (self.origin().provenance(), FmedaFormat::of(path)?);
        let bytes = fmeda::render(&rows, result, &provenance, design, format)?;
        AtomicFile::create(path)?.commit_with(&bytes)
    }
}
