//! What the host keeps for a program: its open files, and the end of its heap.
//!
//! The files are those of one folder, which has been read before the run. What the program writes
//! stays here. So no run reaches the disk, and a snapshot holds all that a run has changed.

use std::collections::BTreeMap;
use std::sync::Arc;

use crate::spec::workload::HostFolder;

/// Values of `errno`, which newlib and picolibc share.
pub(super) const NO_SUCH_FILE: u32 = 2;
pub(super) const BAD_HANDLE: u32 = 9;
pub(super) const NOT_ALLOWED: u32 = 13;
const TOO_MANY_FILES: u32 = 24;
const TOO_LARGE: u32 = 27;

/// The handles below this are the console's.
pub(super) const FIRST_HANDLE: u32 = 3;
const MAX_FILES: usize = 64;
const MAX_WRITTEN_BYTES: usize = 1 << 24;

/// As C's `fopen` has them.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum OpenMode {
    Read,
    Write,
    Append,
}

#[derive(Clone, PartialEq)]
pub(super) struct OpenFile {
    pub(super) name: Arc<str>,
    pub(super) position: usize,
    mode: OpenMode,
    /// Whether it may be both read and written.
    updates: bool,
}

#[derive(Clone, Default, PartialEq)]
pub(super) struct HostFiles {
    /// Each file that has been opened, as it is now.
    contents: BTreeMap<Arc<str>, Arc<Vec<u8>>>,
    open: Vec<Option<OpenFile>>,
    /// The `errno` of the last call that has failed.
    pub(super) error: u32,
    /// What `brk` has added to the heap.
    pub(super) heap_bytes: u32,
    /// The first name that was no file in a folder that the user has named.
    pub(super) refused: Option<Arc<str>>,
}

/// A path below the folder, with no `.` or `..`. Absent if it leads out of the folder.
fn within_folder(name: &str) -> Option<String> {
    let mut parts = Vec::new();
    for part in name.split('/').filter(|part| !["", "."].contains(part)) {
        match part {
            ".." => _ = parts.pop()?,
            _ => parts.push(part),
        }
    }
    (!name.starts_with('/') && !parts.is_empty()).then(|| parts.join("/"))
}

impl HostFiles {
    /// Returns a handle, or an `errno`.
    pub(super) fn open(
        &mut self,
        name: &str,
        mode: OpenMode,
        updates: bool,
        folder: Option<&HostFolder>,
    ) -> Result<u32, u32> {
        let Some((folder, path)) = folder.zip(within_folder(name)) else {
            self.refused.get_or_insert_with(|| name.into());
            let is_absent = folder.is_none() && mode == OpenMode::Read;
            return Err(if is_absent { NO_SUCH_FILE } else { NOT_ALLOWED });
        };
        let old = self.contents.get(&path[..]).or(folder.files.get(&path).map(|it| &it.bytes));
        let contents = match (mode, old) {
            (OpenMode::Read, None) => {
                self.refused.get_or_insert_with(|| name.into());
                return Err(NO_SUCH_FILE);
            }
            (_, None) if self.contents.len() >= folder.files.len() + MAX_FILES => {
                return Err(TOO_MANY_FILES);
            }
            (OpenMode::Write, _) | (_, None) => Arc::default(),
            (_, Some(old)) => old.clone(),
        };
        self.add(OpenFile { name: path.into(), position: 0, mode, updates }, contents)
    }

    /// Opens a file of the host's own for reading.
    pub(super) fn open_fixed(&mut self, name: &str, contents: &[u8]) -> Result<u32, u32> {
        let file =
            OpenFile { name: name.into(), position: 0, mode: OpenMode::Read, updates: false };
        self.add(file, Arc::new(contents.to_vec()))
    }

    fn add(&mut self, file: OpenFile, contents: Arc<Vec<u8>>) -> Result<u32, u32> {
        let index = self.open.iter().position(Option::is_none).unwrap_or(self.open.len());
        if index == MAX_FILES {
            return Err(TOO_MANY_FILES);
        }
        self.contents.insert(file.name.clone(), contents);
        self.open.resize(self.open.len().max(index + 1), None);
        self.open[index] = Some(file);
        Ok(FIRST_HANDLE + index as u32)
    }

    fn slot(&mut self, handle: u32) -> Option<&mut Option<OpenFile>> {
        self.open.get_mut(handle.checked_sub(FIRST_HANDLE)? as usize)
    }

    pub(super) fn file(&mut self, handle: u32) -> Result<&mut OpenFile, u32> {
        self.slot(handle).and_then(Option::as_mut).ok_or(BAD_HANDLE)
    }

    pub(super) fn close(&mut self, handle: u32) -> Result<u32, u32> {
        self.slot(handle).and_then(Option::take).map(|_| 0).ok_or(BAD_HANDLE)
    }

    pub(super) fn length(&mut self, handle: u32) -> Result<u32, u32> {
        let name = self.file(handle)?.name.clone();
        Ok(self.contents[&name].len() as u32)
    }

    /// Up to `count` bytes.
    pub(super) fn read(&mut self, handle: u32, count: usize) -> Result<Vec<u8>, u32> {
        let file = self.file(handle)?.clone();
        if file.mode != OpenMode::Read && !file.updates {
            return Err(BAD_HANDLE);
        }
        let left = self.contents[&file.name].get(file.position..).unwrap_or_default();
        let bytes = left[..count.min(left.len())].to_vec();
        self.file(handle)?.position += bytes.len();
        Ok(bytes)
    }

    /// Returns the file, with the position at which the bytes have gone into it.
    pub(super) fn write(&mut self, handle: u32, bytes: &[u8]) -> Result<OpenFile, u32> {
        let mut file = self.file(handle)?.clone();
        if file.mode == OpenMode::Read && !file.updates {
            return Err(BAD_HANDLE);
        }
        let contents = self.contents.get_mut(&file.name).ok_or(BAD_HANDLE)?;
        file.position = if file.mode == OpenMode::Append { contents.len() } else { file.position };
        let end = Some(file.position + bytes.len()).filter(|&end| end <= MAX_WRITTEN_BYTES);
        let (end, contents) = (end.ok_or(TOO_LARGE)?, Arc::make_mut(contents));
        contents.resize(contents.len().max(end), 0);
        contents[file.position..end].copy_from_slice(bytes);
        self.file(handle)?.position = end;
        Ok(file)
    }
}
