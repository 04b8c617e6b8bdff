//! The files that a golden run writes, which its forked runs must keep apart.
//!
//! What a run writes to a file that is open at its fork point is dropped. If the program writes any
//! file in the working folder, each run works in a folder of its own, with links to all the others.
//! Both are right only if the program never reads what it has written, so that is watched for.

use std::collections::BTreeSet;
use std::ffi::OsStr;
use std::mem::MaybeUninit;
use std::os::fd::OwnedFd;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::symlink;
use std::path::{Path, PathBuf};
use std::{env, fs, io};

use rustc_hash::FxHashMap;
use rustix::fs::inotify::{self, CreateFlags, ReadFlags, WatchFlags};

use super::ForkObstacle;
use super::inspect::{OpenFileKind, ProcessState};
use crate::file::text::printable;

pub(super) struct FileUses {
    events: OwnedFd,
    /// By its watch, the working folder and each file that was open for writing.
    watched: FxHashMap<i32, PathBuf>,
    written: BTreeSet<PathBuf>,
    read: BTreeSet<PathBuf>,
}

pub(super) struct WrittenFiles {
    /// The entries of the working folder that are not written, if any is.
    others: Option<Vec<PathBuf>>,
}

impl FileUses {
    pub(super) fn watch() -> io::Result<Self> {
        let events = inotify::init(CreateFlags::CLOEXEC | CreateFlags::NONBLOCK)?;
        let (watched, written, read) = Default::default();
        let mut uses = Self { events, watched, written, read };
        uses.add(&env::current_dir()?).map(|()| uses)
    }

    fn add(&mut self, path: &Path) -> io::Result<()> {
        let uses = WatchFlags::CLOSE_WRITE | WatchFlags::CLOSE_NOWRITE | WatchFlags::MOVED_TO;
        self.watched.insert(inotify::add_watch(&self.events, path, uses)?, path.to_owned());
        Ok(())
    }

    /// Takes the files that are open at a fork point. The copy keeps them so, and no event tells of
    /// them.
    pub(super) fn note(&mut self, state: &ProcessState) -> Result<(), ForkObstacle> {
        for file in &state.files {
            match &file.kind {
                OpenFileKind::Written(path) if self.written.insert(path.clone()) => {
                    self.add(path)?
                }
                OpenFileKind::Read(path) => _ = self.read.insert(path.clone()),
                _ => {}
            }
        }
        Ok(())
    }

    pub(super) fn finish(mut self) -> Result<WrittenFiles, ForkObstacle> {
        let mut buffer = [MaybeUninit::uninit(); 4096];
        let mut events = inotify::Reader::new(&self.events, &mut buffer);
        while let Ok(event) = events.next() {
            let Some(path) = self.watched.get(&event.wd()) else {
                return Err(io::Error::other(
                    "more files were used than `fs.inotify.max_queued_events` allows; raise that",
                )
                .into());
            };
            let name = event.file_name().map(|name| OsStr::from_bytes(name.to_bytes()));
            let path = name.map_or(path.clone(), |name| path.join(name));
            match event.events().contains(ReadFlags::CLOSE_NOWRITE) {
                true => self.read.insert(path),
                false => self.written.insert(path),
            };
        }
        if let Some(path) = self.read.intersection(&self.written).next() {
            return Err(ForkObstacle::ReadsBack(printable(&path.to_string_lossy())));
        }
        let folder = env::current_dir()?;
        let is_used = self.written.iter().any(|path| path.parent() == Some(&folder));
        let entries = fs::read_dir(&folder)?.map(|entry| entry.map(|entry| entry.path()));
        let mut others = entries.collect::<io::Result<Vec<_>>>()?;
        others.retain(|path| !self.written.contains(path));
        Ok(WrittenFiles { others: is_used.then_some(others) })
    }
}

impl WrittenFiles {
    /// Makes a working folder for one run, and returns whether it needs one.
    pub(super) fn mirror_into(&self, folder: &Path) -> io::Result<bool> {
        let Some(others) = &self.others else { return Ok(false) };
        fs::create_dir(folder)?;
        let link =
            |path: &PathBuf| symlink(path, folder.join(path.file_name().unwrap_or_default()));
        others.iter().try_for_each(link).map(|()| true)
    }
}
