//! Drafts a platform and a workload from the files that a team already has, for `derate init`.
//!
//! There is a reader for GNU linker scripts, for IP-XACT and for Amalthea. Each fills in a
//! [`Draft`], and notes all that it leaves out or assumes. The draft is then written as commented
//! TOML, which is checked like any file that a user has written.

mod amalthea;
mod draft;
mod expression;
mod ipxact;
mod linker;
mod notes;
mod platform;
mod source;
mod workload;
mod xml;

use std::path::PathBuf;

pub(crate) use self::draft::Draft;
use self::source::ImportedFile;
use self::xml::Xml;
use crate::error::{Error, Result};

/// The files are of one format, which is known from their content.
pub(crate) fn read(paths: &[PathBuf]) -> Result<Draft> {
    let sources = paths.iter().map(|path| ImportedFile::read(path)).collect::<Result<Vec<_>>>()?;
    let mut draft = match sources.first() {
        None => Draft::example(),
        Some(first) if first.is_xml() => from_xml(&sources)?,
        Some(_) => {
            same_format(sources.iter().find(|source| source.is_xml()))?;
            linker::read(&sources)?
        }
    };
    draft.origins = sources.into_iter().map(|source| source.name).collect();
    draft.complete();
    Ok(draft)
}

fn from_xml(sources: &[ImportedFile]) -> Result<Draft> {
    same_format(sources.iter().find(|source| !source.is_xml()))?;
    let files = sources.iter().map(Xml::parse).collect::<Result<Vec<_>>>()?;
    let known = |file: &&Xml<'_>| amalthea::recognises(file) || ipxact::recognises(file);
    if let Some(file) = files.iter().find(|file| !known(file)) {
        let error = file.root().error("this XML is neither IP-XACT nor an Amalthea model");
        return Err(error.fix("name an IP-XACT component, an .amxmi file or a GNU linker script"));
    }
    let is_model = amalthea::recognises(&files[0]);
    let other = files.iter().find(|file| amalthea::recognises(file) != is_model);
    same_format(other.map(|file| file.source))?;
    if is_model { amalthea::read(&files) } else { ipxact::read(&files) }
}

/// Refuses the file that has another format than the first, if there is one.
fn same_format(other: Option<&ImportedFile>) -> Result<()> {
    let Some(other) = other else { return Ok(()) };
    let error = Error::new("this file has another format than the first").in_file(&other.name);
    Err(error.fix("import each format into a folder of its own, and join the results"))
}
