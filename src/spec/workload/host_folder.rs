//! The folder whose files firmware may open by semihosting. It is read whole before any run, so the
//! program never reaches the disk, and every run sees the same files.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use crate::error::{Error, Result};
use crate::file;

const MAX_ENTRIES: usize = 4096;
const MAX_BYTES: u64 = 1 << 28;

pub(crate) struct HostFile {
    pub(crate) path: PathBuf,
    pub(crate) bytes: Arc<Vec<u8>>,
}

pub(crate) struct HostFolder {
    /// By their paths below the folder, with `/` between the parts.
    pub(crate) files: BTreeMap<String, HostFile>,
}

impl HostFolder {
    /// Symbolic links are left out, since they may lead out of the folder.
    pub(super) fn read(folder: &Path) -> Result<Self> {
        let in_folder = |error: Error| error.in_file(&folder.display().to_string());
        let unreadable = |cause: std::io::Error| {
            let error = Error::new(format!("this folder cannot be read: {cause}"));
            in_folder(error.fix("name a folder that holds the files which the program opens"))
        };
        let too_large = |size: String, limit: String| {
            let cause = format!("this folder has at least {size}, and the limit is {limit}");
            in_folder(Error::new(cause).fix("give the program's files a folder of their own"))
        };
        let (mut files, mut waiting) = (BTreeMap::new(), vec![(String::new(), folder.to_owned())]);
        let (mut entries, mut room) = (0, MAX_BYTES);
        while let Some((prefix, folder)) = waiting.pop() {
            for entry in std::fs::read_dir(&folder).map_err(unreadable)? {
                let entry = entry.map_err(unreadable)?;
                let (kind, path) = (entry.file_type().map_err(unreadable)?, entry.path());
                let name = format!("{prefix}{}", entry.file_name().to_string_lossy());
                entries += 1;
                if entries > MAX_ENTRIES {
                    return Err(too_large(format!("{entries} files"), MAX_ENTRIES.to_string()));
                } else if kind.is_dir() {
                    waiting.push((name + "/", path));
                } else if kind.is_file() {
                    let Some(bytes) = file::read(&path, room)?.map(Arc::new) else {
                        let size = entry.metadata().map_or(0, |it| it.len()).max(room + 1);
                        let size = format!("{} bytes", size.saturating_add(MAX_BYTES - room));
                        return Err(too_large(size, format!("{} MiB", MAX_BYTES >> 20)));
                    };
                    room -= bytes.len() as u64;
                    files.insert(name, HostFile { path, bytes });
                }
            }
        }
        Ok(Self { files })
    }
}
