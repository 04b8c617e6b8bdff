//! The temporary folder through which one run of a simulator reports.

use std::path::Path;
use std::{fs, io};

use tempfile::TempDir;

use super::ring::Ring;
use super::simulator::Guardian;

/// The fields are dropped in this order, so the guardian stays until all else has gone.
pub(super) struct Channel {
    pub(super) ring: Ring,
    pub(super) folder: TempDir,
    pub(super) guardian: Guardian,
}

const RING: &str = "ring";

impl Channel {
    pub(super) fn new_in(place: &Path) -> io::Result<Self> {
        let folder = tempfile::Builder::new().prefix("derate-").rand_bytes(12).tempdir_in(place)?;
        let guardian = Guardian::of(folder.path())?;
        Ok(Self { ring: Ring::create(&folder.path().join(RING))?, folder, guardian })
    }

    pub(super) fn folder(&self) -> &Path {
        self.folder.path()
    }

    /// Makes it ready for another run, which is far quicker than making a new one. All processes of
    /// the last run must have ended.
    pub(super) fn clear(&mut self) -> io::Result<()> {
        for entry in fs::read_dir(self.folder())? {
            let entry = entry?;
            if entry.file_type()?.is_dir() {
                fs::remove_dir_all(entry.path())?;
            } else if entry.file_name() != RING {
                fs::remove_file(entry.path())?;
            }
        }
        self.ring.clear()
    }
}
