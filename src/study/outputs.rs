//! Guards the user's files against being overwritten by an output.
//!
//! Files are compared by device and inode, so that no link or other path hides that two are one.
//! Standard input always counts as an input, since a trace or an attached program may read it.

use std::fs::{File, Metadata};
use std::io;
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use super::Study;
use crate::error::{Result, refuse};
use crate::file::AtomicFile;

/// What tells one file from another.
#[derive(PartialEq)]
enum FileIdentity {
    Existing {
        device: u64,
        inode: u64,
    },
    /// A file that is yet to be made, by the real path of its folder and its name.
    New(PathBuf),
}

impl FileIdentity {
    /// `None` for a device or a pipe, which can be read and written at once.
    fn of(found: &Metadata) -> Option<Self> {
        let is_stored = found.is_file() || found.is_dir();
        is_stored.then(|| Self::Existing { device: found.dev(), inode: found.ino() })
    }

    fn of_path(path: &Path) -> Option<Self> {
        if let Ok(found) = path.metadata() {
            return Self::of(&found);
        }
        let absolute = std::path::absolute(path).ok()?;
        Some(Self::New(absolute.parent()?.canonicalize().ok()?.join(absolute.file_name()?)))
    }

    fn of_stream(stream: BorrowedFd<'_>) -> Option<Self> {
        Self::of(&File::from(stream.try_clone_to_owned().ok()?).metadata().ok()?)
    }
}

/// Checks, before any work, that each output can be written and would replace no input and no
/// other output. An output that is named `-` is standard output.
pub(crate) fn check_outputs<'a>(
    outputs: impl IntoIterator<Item = &'a PathBuf>,
    inputs: impl IntoIterator<Item = &'a PathBuf>,
) -> Result<()> {
    let is_stream = |path: &Path| path == Path::new("-");
    let inputs = inputs.into_iter().filter(|path| !is_stream(path));
    let inputs = inputs.map(|path| (FileIdentity::of_path(path), path.display().to_string()));
    let mut taken = Vec::from_iter(inputs);
    taken.push((FileIdentity::of_stream(io::stdin().as_fd()), "standard input".to_owned()));
    for output in outputs {
        let (identity, name) = match is_stream(output) {
            true => (FileIdentity::of_stream(io::stdout().as_fd()), "standard output".to_owned()),
            false => (FileIdentity::of_path(output), output.display().to_string()),
        };
        let same = taken.iter().find(|(other, _)| identity.is_some() && *other == identity);
        if let Some((_, other)) = same {
            let role = if *other == name { String::new() } else { format!(", as {other}") };
            let cause = format!("{name} is both written and otherwise in use{role}");
            return refuse(cause, "give the output a name of its own");
        }
        // A device or a pipe is written in place, and opening it twice could block or close it.
        if !is_stream(output) && (identity.is_some() || !output.exists()) {
            AtomicFile::create(output)?;
        }
        taken.push((identity, name));
    }
    Ok(())
}

impl Study {
    /// Every file that no output may replace: those that a result rests on, the libraries of C++
    /// models, and the files that an attached program is given.
    pub(crate) fn files_in_use(&self) -> Vec<PathBuf> {
        let libraries = self.system.platform.library_paths().cloned();
        self.files()
            .into_iter()
            .chain(libraries)
            .chain(self.inputs.program().named_files())
            .collect()
    }
}
