//! Reading and writing files: text encodings, atomic writes, pieces of TOML, and the integers of
//! our binary formats.

mod atomic;
pub(crate) mod text;
pub(crate) mod toml;
pub(crate) mod varint;

use std::fs::{self, File};
use std::io::Read;
use std::path::Path;

use include_dir::{Dir, DirEntry};

pub(crate) use self::atomic::AtomicFile;
use crate::error::{Error, Result};

/// A whole file, or `None` if it has more than `limit` bytes.
pub(crate) fn read(path: &Path, limit: u64) -> Result<Option<Vec<u8>>> {
    let unread = |error| Error::io("read", path, &error).fix("check the file's name");
    let (file, mut bytes) = (File::open(path).map_err(unread)?, Vec::new());
    if file.metadata().is_ok_and(|known| known.len() > limit) {
        return Ok(None);
    }
    file.take(limit + 1).read_to_end(&mut bytes).map_err(unread)?;
    Ok((bytes.len() as u64 <= limit).then_some(bytes))
}

/// Says that a file of some `kind` is larger than its `limit`, with its size if that is known.
pub(crate) fn too_large(path: &Path, kind: &str, limit: u64) -> Error {
    let size = fs::metadata(path).map(|known| known.len()).ok().filter(|&size| size > limit);
    let size = size.map_or("more".to_owned(), |size| format!("{} MiB", size.div_ceil(1 << 20)));
    let error =
        Error::new(format!("{kind} may hold {} MiB at most, and this has {size}", limit >> 20));
    error.in_file(&path.display().to_string())
}

/// Writes a whole file, and makes its folder if need be.
pub(crate) fn write(path: &Path, contents: &[u8]) -> Result<()> {
    let folder = path.parent().unwrap_or(path);
    fs::create_dir_all(folder).map_err(|error| Error::io("create", folder, &error))?;
    AtomicFile::create(path)?.commit_with(contents)
}

/// The path and contents of each file below a folder that is embedded in the program.
pub(crate) fn embedded(folder: &'static Dir<'static>) -> Vec<(&'static Path, &'static [u8])> {
    let files = folder.entries().iter().flat_map(|entry| match entry {
        DirEntry::Dir(inner) => embedded(inner),
        DirEntry::File(file) => vec![(file.path(), file.contents())],
    });
    files.collect()
}
