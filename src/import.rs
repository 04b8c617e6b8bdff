//! Drafts a platform and a workload from the files that a team already has, for `derate init`.
//!
//! There is a reader for GNU linker scripts, for IP-XACT, for Amalthea and for CMSIS-SVD. Each fills
//! in a [`Draft`], and notes all that it leaves out or assumes. The draft is then written as commented
//! TOML, which is checked like any file that a user has written.

mod amalthea;
mod draft;
mod expression;
mod ipxact;
mod linker;
mod notes;
mod peripherals;
mod platform;
mod source;
mod svd;
mod workload;
mod xml;

use std::path::PathBuf;

pub(crate) use self::draft::Draft;
use self::source::ImportedFile;
use self::xml::Xml;
use crate::error::{Error, Result};

/// The files are of one format, which is known from their content. An SVD file, which has no
/// memories, may come beside them.
pub(crate) fn read(paths: &[PathBuf]) -> Result<Draft> {
    let sources = paths.iter().map(|path| ImportedFile::read(path)).collect::<Result<Vec<_>>>()?;
    let (xml, scripts): (Vec<_>, Vec<_>) = sources.iter().partition(|source| source.is_xml());
    let files = xml.into_iter().map(Xml::parse).collect::<Result<Vec<_>>>()?;
    let (devices, files): (Vec<_>, Vec<_>) = files.into_iter().partition(svd::recognises);
    let mut draft = match (scripts.first(), files.first()) {
        (None, None) => Draft::example(),
        (Some(_), None) => linker::read(&Vec::from_iter(scripts.into_iter().cloned()))?,
        (script, Some(file)) => {
            same_format(
                script.map(|&script| if sources[0].is_xml() { script } else { file.source }),
            )?;
            from_xml(&files)?
        }
    };
    if let Some(second) = devices.get(1) {
        return Err(second
            .root()
            .error("this is a second SVD file")
            .fix("name that of one device"));
    }
    devices.iter().try_for_each(|device| svd::add(device, &mut draft))?;
    draft.origins = sources.iter().map(|source| source.name.clone()).collect();
    draft.complete();
    Ok(draft)
}

fn from_xml(files: &[Xml<'_>]) -> Result<Draft> {
    let known = |file: &&Xml<'_>| amalthea::recognises(file) || ipxact::recognises(file);
    if let Some(file) = files.iter().find(|file| !known(file)) {
        let error =
            file.root().error("this XML is neither IP-XACT nor an Amalthea model, nor an SVD file");
        return Err(
            error.fix("name an IP-XACT component, an .amxmi or .svd file, or a GNU linker script")
        );
    }
    let is_model = amalthea::recognises(&files[0]);
    let other = files.iter().find(|file| amalthea::recognises(file) != is_model);
    same_format(other.map(|file| file.source))?;
    if is_model { amalthea::read(files) } else { ipxact::read(files) }
}

/// Refuses the file that has another format than the first, if there is one.
fn same_format(other: Option<&ImportedFile>) -> Result<()> {
    let Some(other) = other else { return Ok(()) };
    let error = Error::new("this file has another format than the first").in_file(&other.name);
    Err(error.fix("import each format into a folder of its own, and join the results"))
}

/// The cause of an error, where reading stops at the first thing that is past a limit.
fn one_too_many(whole: &str, limit: usize, things: &str) -> String {
    format!("{whole} may have {limit} {things} at most, and this is number {}", limit + 1)
}
