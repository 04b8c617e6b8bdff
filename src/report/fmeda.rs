//! An FMEDA as a workbook or as CSV. Both are written from the same sheets.

mod csv;
mod mechanisms;
mod metrics;
mod modes;
mod notes;
mod rows;
mod sheet;
mod xlsx;

use std::path::Path;

use super::document::Provenance;
use crate::derating::fmeda::Fmeda;
use crate::derating::result::DeratingResult;
use crate::error::{Error, Result};

#[derive(Clone, Copy)]
pub(crate) enum FmedaFormat {
    Xlsx,
    Csv,
}

impl FmedaFormat {
    /// By the ending of a file's name, in any letter case.
    pub(crate) fn of(path: &Path) -> Result<Self> {
        match path.extension().map(|ending| ending.to_ascii_lowercase()) {
            Some(ending) if ending == "xlsx" => Ok(Self::Xlsx),
            Some(ending) if ending == "csv" => Ok(Self::Csv),
            _ => Err(Error::new(format!("{} names no format for an FMEDA", path.display()))
                .fix("end the file's name in .xlsx or .csv")),
        }
    }
}

/// `design` describes the design, if it is not that of the files as they stand.
pub(crate) fn render(
    fmeda: &Fmeda<'_>,
    derating: &DeratingResult,
    provenance: &Provenance,
    design: Option<&str>,
    format: FmedaFormat,
) -> Result<Vec<u8>> {
    let (rows, totals) = rows::sheet(fmeda);
    let (outside, charged) = notes::outside(fmeda.platform);
    let metrics = metrics::sheet(fmeda, derating, &totals, &charged);
    let (sources, notes) = (notes::sources(fmeda), notes::notes(derating, provenance, design));
    let (withheld, modes) = (notes::withheld(derating), modes::sheet(fmeda));
    let mut sheets = vec![rows, metrics, sources, outside, notes, withheld, modes];
    sheets.extend(mechanisms::sheet(fmeda, derating));
    match format {
        FmedaFormat::Xlsx => xlsx::write(&sheets),
        FmedaFormat::Csv => Ok(csv::write(&sheets)),
    }
}
