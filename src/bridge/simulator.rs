//! The processes of a running simulator: the command that we started, and all that it has started.
//!
//! The command may be a script that leaves the simulator running, and the simulator may fork and go
//! on as a daemon. So a run lasts for as long as any process has the ring mapped. If we are killed
//! meanwhile, a small shell script kills those processes and removes the channel's folder.
//!
//! A forked run is no child of ours. The process that waits for it writes its status to a file.
//! If the run has left no other process, it says so by a file too, and we need not look for any.

use std::ffi::OsStr;
use std::io::{self, Write};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus, Stdio};
use std::time::{Duration, Instant};
use std::{env, fs};

use memchr::memmem;
use rustc_hash::FxHashSet;
use rustix::process::{Pid, Signal, kill_process};

/// How often we look for the processes that have outlived the command.
const POLL: Duration = Duration::from_millis(5);
/// On a busy machine there is always a new process, so the search for ours has this limit.
const MAX_LISTINGS: usize = 16;
/// How long a forked run may be neither seen to run nor known to have ended.
const FORK_PATIENCE: Duration = Duration::from_secs(10);

/// Runs `guardian.sh` for as long as it lives.
pub(super) struct Guardian(Child);

impl Guardian {
    pub(super) fn of(folder: &Path) -> io::Result<Self> {
        let mut shell = Command::new("/bin/sh");
        shell.args(["-c", include_str!("guardian.sh")]).current_dir(folder.join(".."));
        // In a process group of its own, it is not killed together with us.
        shell.process_group(0).stdin(Stdio::piped()).stdout(Stdio::null()).stderr(Stdio::null());
        let mut guardian = Self(shell.spawn()?);
        guardian.tell(folder.file_name().unwrap_or_default()).map(|()| guardian)
    }

    fn tell(&mut self, line: &OsStr) -> io::Result<()> {
        let input = self.0.stdin.as_mut().expect("its input is a pipe");
        input.write_all(&[line.as_bytes(), b"\n"].concat())
    }
}

impl Drop for Guardian {
    fn drop(&mut self) {
        let _ = self.0.kill().and_then(|()| self.0.wait());
    }
}

/// How often an empty file of a running process is read, and the time between two reads.
const MAX_READS: u32 = 20;
const READ_PAUSE: Duration = Duration::from_millis(5);

/// How a process shows that it belongs to a run.
#[derive(Clone, Copy)]
enum Evidence {
    MapsRing,
    /// It has inherited the channel's name, so it may yet connect.
    Environment,
}

/// The first process of a run.
enum FirstProcess {
    Command(Child),
    Forked {
        status_file: PathBuf,
        /// When it was last known to run.
        seen: Instant,
    },
}

/// They are killed when this is dropped, unless they have ended.
pub(super) struct SimulatorProcesses {
    first: FirstProcess,
    pub(super) status: Option<ExitStatus>,
    /// Whether a forked run has vanished with no status.
    pub(super) is_lost: bool,
    /// The name of the channel's folder.
    channel: Vec<u8>,
    /// A time just before the command started, in the kernel's ticks.
    started: u64,
    /// The processes that have outlived the command, and when we last looked for them.
    survivors: Vec<Pid>,
    looked: Option<Instant>,
}

/// When a process started. That is the 22nd field of its status, whose 2nd is a name in brackets.
fn start_of(pid: Pid) -> Option<u64> {
    let status = fs::read(format!("/proc/{pid}/stat")).ok()?;
    let after_name = &status[memchr::memrchr(b')', &status)? + 1..];
    str::from_utf8(after_name).ok()?.split_whitespace().nth(19)?.parse().ok()
}

impl SimulatorProcesses {
    pub(super) fn start(
        command: &mut Command,
        folder: &Path,
        guardian: &mut Guardian,
    ) -> io::Result<Self> {
        let child = command.spawn()?;
        let id = child.id().to_string();
        let processes = Self::new(FirstProcess::Command(child), folder, guardian);
        guardian.tell(id.as_ref()).map(|()| processes)
    }

    /// For a run that a fork point is about to start.
    pub(super) fn forked(folder: &Path, guardian: &Guardian) -> Self {
        let first =
            FirstProcess::Forked { status_file: folder.join("status"), seen: Instant::now() };
        Self::new(first, folder, guardian)
    }

    fn new(first: FirstProcess, folder: &Path, guardian: &Guardian) -> Self {
        let started = start_of(Pid::from_child(&guardian.0)).unwrap_or(0);
        let channel = folder.file_name().unwrap_or_default().as_bytes().to_vec();
        let (status, is_lost, survivors, looked) = Default::default();
        Self { first, status, is_lost, channel, started, survivors, looked }
    }

    fn child(&self) -> Option<Pid> {
        match &self.first {
            FirstProcess::Command(child) => Some(Pid::from_child(child)),
            FirstProcess::Forked { .. } => None,
        }
    }

    /// The first process's status, if it has ended.
    fn poll(&mut self, owner: Option<i32>) -> Option<ExitStatus> {
        let (status_file, seen) = match &mut self.first {
            FirstProcess::Command(child) => return child.try_wait().ok().flatten(),
            FirstProcess::Forked { status_file, seen } => (status_file, seen),
        };
        let written = fs::read(status_file).ok().and_then(|bytes| bytes.try_into().ok());
        if written.is_some() || seen.elapsed() < FORK_PATIENCE {
            return written.map(|bytes| ExitStatus::from_raw(i32::from_ne_bytes(bytes)));
        }
        *seen = Instant::now();
        self.is_lost = self.reporter(owner).is_none();
        self.is_lost.then(ExitStatus::default)
    }

    fn shows(&self, pid: Pid, evidence: Evidence) -> bool {
        let file = match evidence {
            Evidence::MapsRing => "maps",
            Evidence::Environment => "environ",
        };
        // A child of ours has our mappings until it has started its own program. That may be the
        // same Python as ours, with other arguments.
        let program = fs::read_link(format!("/proc/{pid}/exe")).ok();
        let arguments = |process: &str| fs::read(format!("/proc/{process}/cmdline")).ok();
        if program == env::current_exe().ok() && arguments(&pid.to_string()) == arguments("self") {
            return false;
        }
        // Either file may read as empty while the process starts another program.
        for _ in 0..MAX_READS {
            match fs::read(format!("/proc/{pid}/{file}")) {
                Ok(text) if text.is_empty() && program.is_some() => std::thread::sleep(READ_PAUSE),
                text => return text.is_ok_and(|it| memmem::find(&it, &self.channel).is_some()),
            }
        }
        false
    }

    /// A process may fork and exit after it was listed, so we list them until no new one appears.
    fn all_that_show(&self, evidence: Evidence) -> Vec<Pid> {
        let (mut listed, mut found) = (FxHashSet::default(), Vec::new());
        for _ in 0..MAX_LISTINGS {
            let entries = fs::read_dir("/proc").into_iter().flatten().flatten();
            let pids =
                entries.filter_map(|it| Pid::from_raw(it.file_name().to_str()?.parse().ok()?));
            let new = Vec::from_iter(pids.filter(|&pid| listed.insert(pid)));
            if new.is_empty() {
                break;
            }
            let later = new.into_iter().filter(|&pid| start_of(pid) >= Some(self.started));
            found.extend(later.filter(|&pid| self.shows(pid, evidence)));
        }
        found
    }

    /// The process with this id, if it has the ring. The id may have been reused, or may come from
    /// inside a container.
    fn reporter(&self, owner: Option<i32>) -> Option<Pid> {
        Pid::from_raw(owner?).filter(|&pid| self.shows(pid, Evidence::MapsRing))
    }

    pub(super) fn is_command(&self, pid: Option<i32>) -> bool {
        self.child().is_none_or(|child| pid == Some(child.as_raw_pid()))
    }

    /// Whether it is a forked run that has ended, and is known to have left no process behind.
    pub(super) fn has_ended_alone(&self) -> bool {
        let FirstProcess::Forked { status_file, .. } = &self.first else { return false };
        self.status.is_some() && status_file.with_file_name("alone").exists()
    }

    /// Whether all have ended. `owner` gives the process that reports, once there is one.
    pub(super) fn have_ended(&mut self, owner: impl Fn() -> Option<i32>) -> bool {
        self.status = self.status.or_else(|| self.poll(owner()));
        if self.status.is_none() || self.looked.is_some_and(|last| last.elapsed() < POLL) {
            return false;
        }
        self.looked = Some(Instant::now());
        if self.has_ended_alone() {
            return true;
        }
        if let Some(pid) = self.reporter(owner()) {
            self.survivors = vec![pid];
            return false;
        }
        let evidence = if owner().is_some() { Evidence::MapsRing } else { Evidence::Environment };
        self.survivors = self.all_that_show(evidence);
        self.survivors.is_empty()
    }

    /// Whether the command and the process that reported have ended, and only others are left.
    pub(super) fn only_others_run(&self, owner: Option<i32>) -> bool {
        !self.survivors.is_empty()
            && !self.survivors.iter().any(|it| Some(it.as_raw_pid()) == owner)
    }

    /// Passes a signal on to the command, the process that reports, and any survivors.
    pub(super) fn signal(&self, signal: Signal, owner: Option<i32>) {
        let child = self.child().filter(|_| self.status.is_none());
        let mut all = Vec::from_iter(self.reporter(owner).into_iter().chain(child));
        all.extend(self.survivors.iter().filter(|pid| !all.contains(pid)).collect::<Vec<_>>());
        all.dedup();
        // Each may just have ended by itself.
        all.into_iter().for_each(|pid| _ = kill_process(pid, signal));
    }

    pub(super) fn kill(&self) {
        self.signal(Signal::KILL, None);
        let all = [Evidence::MapsRing, Evidence::Environment].map(|it| self.all_that_show(it));
        all.concat().into_iter().for_each(|pid| _ = kill_process(pid, Signal::KILL));
    }
}

impl Drop for SimulatorProcesses {
    fn drop(&mut self) {
        if self.status.is_none() || self.looked.is_none() || !self.survivors.is_empty() {
            self.kill();
            if let FirstProcess::Command(child) = &mut self.first {
                let _ = child.wait();
            }
        }
    }
}
