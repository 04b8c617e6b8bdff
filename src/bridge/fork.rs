//! The copies of a simulator that wait along its golden run, and from which faulty runs are forked.
//!
//! `cpp/src/fork.c` is the other end. A fork copies one thread and its memory, and shares all else.
//! So at each point the simulator stands still while [`inspect`] looks for anything that its copies
//! would lose or share, and [`files`] notes what it writes. Each run then gets its own standard
//! output, its own position in each file that it reads, and its own place for those that it writes.

mod files;
mod inspect;

use std::fmt::Write as _;
use std::fs::File;
use std::io::{self, Write};
use std::os::fd::AsRawFd;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::FileExt;
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::Path;
use std::sync::{Mutex, PoisonError};

use rustix::fs::OFlags;

use self::files::{FileUses, WrittenFiles};
use self::inspect::{OpenFile, OpenFileKind, ProcessState};
use super::channel::Channel;

/// The bytes of a request.
const REQUEST_BYTES: usize = 4096;

/// Why a program's runs cannot be forked.
#[derive(Clone, PartialEq)]
pub(crate) enum ForkObstacle {
    /// The user has said so.
    Declined,
    /// The simulator has offered no point.
    NoOffer,
    /// Another process than the command's own reports, so the command does more than a fork would.
    Script,
    Threads,
    /// It has a child process or a timer of the operating system, which a copy would lose.
    ChildOrTimer,
    /// It has this open, and a copy would share it: a pipe, a socket, a device or a file.
    Shared(String),
    /// It writes this file, and reads it too.
    ReadsBack(String),
    /// The machine has no room for its copies.
    Memory,
    /// A run with no fault differs if it is forked.
    Differs,
}

/// A copy of the simulator.
pub(crate) struct ForkPoint {
    line: Mutex<UnixStream>,
    state: ProcessState,
}

/// Takes the points that a golden run offers.
pub(crate) struct ForkCollector {
    listener: Option<UnixListener>,
    uses: FileUses,
    points: Vec<ForkPoint>,
    obstacle: Option<ForkObstacle>,
}

/// All the points of a golden run, in order.
pub(crate) struct ForkPoints {
    points: Vec<ForkPoint>,
    written: WrittenFiles,
    /// That run's standard output.
    printed: File,
    /// Those that runs have used and left. There is at most one for each thread.
    spare_channels: Mutex<Vec<Channel>>,
}

/// Where one run starts.
#[derive(Clone, Copy)]
pub(crate) struct ForkStart<'a> {
    all: &'a ForkPoints,
    point: &'a ForkPoint,
}

impl ForkCollector {
    /// It must be made before the run starts.
    pub(crate) fn new() -> io::Result<Self> {
        Ok(Self { listener: None, uses: FileUses::watch()?, points: Vec::new(), obstacle: None })
    }

    pub(super) fn listen(&mut self, folder: &Path) {
        let listener = UnixListener::bind(folder.join("forks")).ok();
        self.listener = listener.filter(|listener| listener.set_nonblocking(true).is_ok());
    }

    /// Decides on an offer, and returns whether the simulator is to leave a copy. `process` has
    /// made it, unless there is an obstacle already, and `line` is its socket to us.
    pub(super) fn consider(&mut self, process: Result<i32, ForkObstacle>, line: u32) -> bool {
        let Some(Ok((stream, _))) = self.listener.as_ref().map(UnixListener::accept) else {
            return false;
        };
        let state = process.and_then(|it| inspect::state_of(it, line));
        match state.and_then(|state| self.uses.note(&state).map(|()| state)) {
            Ok(state) if self.obstacle.is_none() => {
                self.points.push(ForkPoint { line: Mutex::new(stream), state });
                return true;
            }
            // The points so far are still of use.
            Err(ForkObstacle::Memory) if !self.points.is_empty() => {}
            state => self.obstacle = self.obstacle.take().or(state.err()),
        }
        false
    }

    /// Call it once the run has ended, with the file of its standard output.
    pub(crate) fn finish(self, printed: File) -> Result<ForkPoints, ForkObstacle> {
        let nothing = self.points.is_empty().then_some(ForkObstacle::NoOffer);
        self.obstacle.or(nothing).map_or(Ok(()), Err)?;
        let (written, spare_channels) = (self.uses.finish()?, Mutex::default());
        Ok(ForkPoints { written, points: self.points, printed, spare_channels })
    }
}

impl ForkPoints {
    pub(crate) fn start(&self, point: usize) -> ForkStart<'_> {
        ForkStart { all: self, point: &self.points[point] }
    }
}

impl ForkStart<'_> {
    pub(super) fn spare_channel(self) -> Option<Channel> {
        self.all.spare_channels.lock().unwrap_or_else(PoisonError::into_inner).pop()
    }

    /// Keeps the channel of a run whose processes have all ended, for a later one.
    pub(super) fn keep(self, mut channel: Channel) {
        if channel.clear().is_ok() {
            self.all.spare_channels.lock().unwrap_or_else(PoisonError::into_inner).push(channel);
        }
    }

    /// Gives a run its files, in the `folder` of its channel, and returns the lines that tell it so.
    /// `output` gets what had been printed up to the point.
    pub(super) fn prepare(self, folder: &Path, output: &File) -> io::Result<String> {
        let (ProcessState { files, is_in_our_folder }, mut lines) =
            (&self.point.state, String::new());
        for &OpenFile { number, flags, offset, ref kind } in files {
            let (path, flags) = match *kind {
                OpenFileKind::Output { length } => {
                    let mut printed = vec![0; length as usize];
                    self.all.printed.read_exact_at(&mut printed, 0)?;
                    output.write_all_at(&printed, 0)?;
                    let own = format!("/proc/{}/fd/{}", std::process::id(), output.as_raw_fd());
                    (own, flags | OFlags::APPEND)
                }
                OpenFileKind::Read(_) => (format!("/proc/self/fd/{number}"), flags),
                OpenFileKind::Written(_) => ("/dev/null".to_owned(), flags),
            };
            let flags = flags & (OFlags::ACCMODE | OFlags::APPEND | OFlags::CLOEXEC);
            let _ = writeln!(lines, "u {number} {} {offset} {path}", flags.bits());
        }
        let own = folder.join("files");
        if *is_in_our_folder && self.all.written.mirror_into(&own)? {
            let _ = writeln!(lines, "u -1 0 0 {}", own.display());
        }
        Ok(lines)
    }

    /// Has the copy fork a run on the channel in this folder.
    pub(super) fn request(self, folder: &Path) -> io::Result<()> {
        let mut request = folder.as_os_str().as_bytes().to_vec();
        request.resize(REQUEST_BYTES, 0);
        self.point.line.lock().unwrap_or_else(PoisonError::into_inner).write_all(&request)
    }
}
