//! Guards the user's files against being overwritten by an output.

use std::path::{Path, PathBuf};

use crate::error::{Error, Result};
use crate::file::AtomicFile;

/// Checks, before any work, that each output can be written and would replace no input and no
/// other output.
pub(crate) fn check_outputs<'a>(
    outputs: impl IntoIterator<Item = &'a PathBuf>,
    inputs: impl IntoIterator<Item = &'a PathBuf>,
) -> Result<()> {
    let identity = |path: &PathBuf| {
        let absolute = std::path::absolute(path).ok()?;
        let in_folder =
            || Some(absolute.parent()?.canonicalize().ok()?.join(absolute.file_name()?));
        path.canonicalize().ok().or_else(in_folder)
    };
    let mut taken: Vec<PathBuf> = inputs.into_iter().filter_map(identity).collect();
    for output in outputs.into_iter().filter(|output| *output != Path::new("-")) {
        // A device or a pipe is written in place, and opening it twice could block or close it.
        if output.metadata().is_ok_and(|found| !found.is_file() && !found.is_dir()) {
            continue;
        }
        if identity(output).is_some_and(|output| taken.contains(&output)) {
            return Err(Error::new(format!(
                "{} is both written and otherwise in use",
                output.display()
            ))
            .fix("give the output a name of its own"));
        }
        AtomicFile::create(output)?;
        taken.extend(identity(output));
    }
    Ok(())
}
