//! Runs a user's simulator, and listens to it until it ends.
//!
//! The simulator finds the plan and the ring in a temporary folder, which `DERATE_CHANNEL` names.
//! If its sockets must be found, a small stub is preloaded into it. The stub reports which SystemC
//! library the program uses, and waits while we build a probe against that library.

use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::symlink;
use std::os::unix::process::ExitStatusExt;
use std::path::Path;
use std::process::{Child, Command, ExitStatus, Stdio};
use std::time::Duration;
use std::{env, fs, io, thread};

use memchr::memmem;
use rustix::process::{Pid, Signal, kill_process};
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};
use signal_hook::iterator::SignalsInfo;
use signal_hook::iterator::exfiltrator::WithOrigin;
use signal_hook::low_level::siginfo::Cause;
use tempfile::TempDir;

use super::event::{InjectionReport, ProbeEvent, ProbeMessage, ProbePlan};
use super::probe::{self, REBUILD_ADVICE};
use super::ring::Ring;
use super::sdk::CachedLibrary;
use crate::error::{Error, Result, refuse};
use crate::exposure::ProgramExit;
use crate::file::text::printable;

/// With fewer records than this waiting we pause, because polling slows the simulator down.
const BUSY_RECORDS: u64 = 1 << 12;
const PAUSE: Duration = Duration::from_micros(200);
/// A program may catch Ctrl-C and carry on. After this many it is killed.
const MAX_INTERRUPTS: u32 = 3;

/// Takes a simulator's events.
pub(crate) trait Listener {
    fn on_event(&mut self, event: ProbeEvent<'_>) -> Result<()>;

    /// Whether sockets must be found in a program that does not report by itself.
    fn wants_sockets(&self) -> bool;

    /// Whether the simulator is to be stopped.
    fn has_enough(&self) -> bool {
        false
    }

    /// Called once the simulator has ended.
    fn conclude(&mut self, _: InjectionReport) {}
}

#[derive(Clone, Copy)]
pub(crate) struct Launch<'a> {
    /// The program, and its arguments.
    pub(crate) command: &'a [OsString],
    /// Where SystemC is installed, if its headers are not beside its library.
    pub(crate) systemc: Option<&'a Path>,
    /// Sends the program's standard output to standard error, to keep it out of a result.
    pub(crate) divert_output: bool,
    /// In a campaign, the file for the program's standard output. It then has no other input or
    /// output.
    pub(crate) capture: Option<&'a fs::File>,
}

/// The simulator, which is killed if we stop listening.
struct RunningSimulator {
    child: Child,
    status: Option<ExitStatus>,
    ring: Ring,
    folder: TempDir,
    /// The stub and the probe.
    libraries: Vec<CachedLibrary>,
}

impl Launch<'_> {
    /// Returns how the program ended, and how many further processes tried to report.
    pub(crate) fn run(
        self,
        plan: &ProbePlan,
        listener: &mut impl Listener,
    ) -> Result<(ProgramExit, u32)> {
        let name = self.command[0].to_string_lossy();
        if probe::has_static_systemc(&self.command[0]) {
            let cause =
                format!("`{name}` has SystemC linked in statically, so nothing can attach to it");
            return refuse(cause, format!("link it with libsystemc.so, or {REBUILD_ADVICE}"));
        }
        let mut signals = SignalsInfo::<WithOrigin>::new([SIGINT, SIGTERM, SIGHUP])
            .map_err(|error| Error::new(format!("cannot catch Ctrl-C: {error}")))?;
        let mut running = self.start(plan, listener.wants_sockets())?;
        let mut interrupts = 0;
        loop {
            let ended = running.has_ended();
            let taken = running.drain(listener, self.systemc)?;
            for signal in signals.pending() {
                interrupts += 1;
                // A terminal has sent it to the program too.
                if signal.cause != Cause::Kernel {
                    running.signal(Signal::from_named_raw(signal.signal).unwrap_or(Signal::TERM));
                }
            }
            if ended {
                break;
            } else if interrupts >= MAX_INTERRUPTS || listener.has_enough() {
                interrupts += 1;
                running.signal(Signal::KILL);
            }
            if taken < BUSY_RECORDS {
                thread::sleep(PAUSE);
            }
        }
        listener.conclude(running.ring.injection());
        let status = running.status.unwrap_or_default();
        let ending = match status.code() {
            _ if interrupts > 0 => ProgramExit::Interrupted,
            Some(code) => ProgramExit::Exited(code),
            None => ProgramExit::Killed(status.signal().unwrap_or(0)),
        };
        if running.ring.owner().is_none() {
            let cause = "it did not start a dynamically linked SystemC, or call derate.h";
            let fix = format!("check its arguments; if its SystemC is static, {REBUILD_ADVICE}");
            return refuse(format!("`{name}` {ending} and never reported: {cause}"), fix);
        }
        Ok((ending, running.ring.rejected_writers()))
    }

    fn start(self, plan: &ProbePlan, wants_sockets: bool) -> Result<RunningSimulator> {
        // In memory if possible, so that the ring is never written to a disk.
        let prepare = |place: &Path| -> io::Result<_> {
            let folder = tempfile::Builder::new().prefix("derate-").tempdir_in(place)?;
            fs::write(folder.path().join("plan"), &plan.0)?;
            Ok((Ring::create(&folder.path().join("ring"))?, folder))
        };
        let prepared = prepare(Path::new("/dev/shm")).or_else(|_| prepare(&env::temp_dir()));
        let unusable = |error| Error::io("use", &env::temp_dir(), &error);
        let (ring, folder) = prepared.map_err(unusable)?;
        let mut command = Command::new(&self.command[0]);
        command.args(&self.command[1..]).env("DERATE_CHANNEL", folder.path());
        if let Some(file) = self.capture {
            let output = file.try_clone().map_err(unusable)?;
            command.stdout(output).stdin(Stdio::null()).stderr(Stdio::null());
        } else if self.divert_output {
            command.stdout(io::stderr());
        }
        let stub = wants_sockets.then(probe::stub).transpose()?;
        if let Some(stub) = &stub {
            // LD_PRELOAD cannot hold a path with a space, and the cache's may have one.
            link(stub, &folder.path().join("stub.so"))?;
            prepend(&mut command, "LD_PRELOAD", folder.path().join("stub.so").as_os_str());
            prepend(&mut command, "ASAN_OPTIONS", OsStr::new("verify_asan_link_order=0"));
        }
        let fix = "check its name; one in this folder needs ./ before it";
        let not_run = |error| Error::io("run", Path::new(&self.command[0]), &error).fix(fix);
        let child = command.spawn().map_err(not_run)?;
        Ok(RunningSimulator { child, status: None, ring, folder, libraries: Vec::from_iter(stub) })
    }
}

fn link(library: &CachedLibrary, name: &Path) -> Result<()> {
    symlink(&library.path, name).map_err(|error| Error::io("write", name, &error))
}

/// Puts an entry before those of a list in the environment.
fn prepend(command: &mut Command, variable: &str, entry: &OsStr) {
    let entries = [entry.to_owned()].into_iter().chain(env::var_os(variable));
    command.env(variable, entries.collect::<Vec<_>>().join(OsStr::new(":")));
}

impl RunningSimulator {
    fn drain(&mut self, listener: &mut impl Listener, systemc: Option<&Path>) -> Result<u64> {
        self.ring.drain(
            #[inline(always)]
            |ring, message| match message {
                ProbeMessage::Event(event) => listener.on_event(event),
                ProbeMessage::Problem(text) => Err(Error::new(printable(text))),
                ProbeMessage::Library(path) => {
                    let probe = probe::probe(Path::new(OsStr::from_bytes(path)), systemc)?;
                    link(&probe, &self.folder.path().join("probe.so"))?;
                    self.libraries.push(probe);
                    ring.announce_probe();
                    Ok(())
                }
            },
        )
    }

    /// The simulator's process, if a script has started it and it still runs. We check that the
    /// process has mapped the ring, because its id may have been reused, or may come from inside a
    /// container.
    fn descendant(&self) -> Option<Pid> {
        let known = [self.child.id(), std::process::id()];
        let pid = self.ring.owner().filter(|&pid| !known.contains(&(pid as u32)))?;
        let maps = fs::read(format!("/proc/{pid}/maps")).ok()?;
        let folder = self.folder.path().file_name()?;
        memmem::find(&maps, folder.as_bytes()).and(Pid::from_raw(pid))
    }

    fn has_ended(&mut self) -> bool {
        self.status = self.status.or_else(|| self.child.try_wait().ok().flatten());
        self.status.is_some() && self.descendant().is_none()
    }

    fn signal(&self, signal: Signal) {
        let child = self.status.is_none().then(|| Pid::from_child(&self.child));
        for pid in self.descendant().into_iter().chain(child) {
            // It may just have ended by itself.
            let _ = kill_process(pid, signal);
        }
    }
}

impl Drop for RunningSimulator {
    fn drop(&mut self) {
        self.signal(Signal::KILL);
        let _ = self.child.wait();
    }
}
