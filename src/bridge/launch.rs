//! Runs a user's simulator, and listens to it until it ends.
//!
//! The simulator finds the plan and the ring in a temporary folder, which `DERATE_CHANNEL` names.
//! If its sockets must be found, a small stub is preloaded into it. The stub reports which SystemC
//! library the program uses, and waits while we build a probe against that library. QEMU gets
//! a plugin in place of both.

use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::symlink;
use std::os::unix::process::ExitStatusExt;
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};
use std::{env, fs, io, thread};

use rustix::process::Signal;
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};
use signal_hook::iterator::SignalsInfo;
use signal_hook::iterator::exfiltrator::WithOrigin;
use signal_hook::low_level::siginfo::Cause;

use super::channel::Channel;
use super::event::{InjectionReport, ProbeEvent, ProbeMessage};
use super::fork::{ForkCollector, ForkObstacle, ForkStart};
use super::plan::ProbePlan;
use super::probe::{self, REBUILD_ADVICE};
use super::qemu::Qemu;
use super::ring::NextAccesses;
use super::sdk::CachedLibrary;
use super::simulator::SimulatorProcesses;
use crate::error::{Error, Result, refuse};
use crate::exposure::ProgramExit;
use crate::file::text::printable;
use crate::trace::audit::GapCause;
use crate::units::Time;

/// With fewer records than this waiting we pause, because polling slows the simulator down.
const BUSY_RECORDS: u64 = 1 << 12;
const PAUSE: Duration = Duration::from_micros(200);
/// A program may catch Ctrl-C and carry on. After this many it is killed.
const MAX_INTERRUPTS: u32 = 3;
/// How long a forked process may stay silent once the program has ended, before it is killed.
const SURVIVOR_GRACE: Duration = Duration::from_secs(10);

/// Takes a simulator's events.
pub(crate) trait Listener {
    fn on_event(&mut self, event: ProbeEvent<'_>) -> Result<()>;

    /// Takes as many of the next accesses as it can in a loop of its own. The one after those
    /// comes as an event.
    fn on_accesses(&mut self, _: &mut NextAccesses<'_>) {}

    /// Whether sockets must be found in a program that does not report by itself.
    fn wants_sockets(&self) -> bool;

    /// Whether the simulator is to be stopped.
    fn has_enough(&self) -> bool {
        false
    }

    /// The simulator stands still, and asks whether the last access is to get the flipped bits.
    /// With no answer it stays so.
    fn answer(&mut self) -> Option<bool> {
        Some(true)
    }

    /// The simulated time from which the simulator is to ask, if it has not asked before.
    fn next_question(&self) -> Option<Time> {
        None
    }

    /// Takes the fork points that the plan asks for.
    fn forks(&mut self) -> Option<&mut ForkCollector> {
        None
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
    /// Present for a run that the user does not see.
    pub(crate) capture: Option<Captured<'a>>,
}

/// The files of a program's standard streams. One that is absent is `/dev/null`.
#[derive(Clone, Copy)]
pub(crate) struct Captured<'a> {
    pub(crate) input: Option<&'a fs::File>,
    pub(crate) output: &'a fs::File,
    pub(crate) errors: Option<&'a fs::File>,
    /// The copy of the program that the run is forked from, in place of starting it. Its input and
    /// its errors are then those of the copy.
    pub(crate) fork: Option<ForkStart<'a>>,
}

/// How a run has ended.
pub(crate) struct Termination {
    pub(crate) exit: ProgramExit,
    /// How many further processes tried to report.
    pub(crate) rivals: u32,
    /// Why the simulation has not ended, although the command has.
    pub(crate) unfinished: Option<GapCause>,
    /// Whether a run that was to be forked never started, or vanished. All else is then void.
    pub(crate) is_lost: bool,
}

/// The fields are dropped in this order, so the channel stays until all else has gone.
struct RunningSimulator {
    processes: SimulatorProcesses,
    /// The stub and the probe, or QEMU's plugin.
    libraries: Vec<CachedLibrary>,
    channel: Channel,
}

impl<'a> Launch<'a> {
    fn fork(self) -> Option<ForkStart<'a>> {
        self.capture?.fork
    }

    pub(crate) fn run(self, plan: &ProbePlan, listener: &mut impl Listener) -> Result<Termination> {
        let name = self.command[0].to_string_lossy();
        let qemu = Qemu::in_command(self.command);
        if qemu.is_none() && self.fork().is_none() && probe::has_static_systemc(&self.command[0]) {
            let cause =
                format!("`{name}` has SystemC linked in statically, so nothing can attach to it");
            return refuse(cause, format!("link it with libsystemc.so, or {REBUILD_ADVICE}"));
        }
        let mut signals = SignalsInfo::<WithOrigin>::new([SIGINT, SIGTERM, SIGHUP])
            .map_err(|error| Error::new(format!("cannot catch Ctrl-C: {error}")))?;
        let mut running = self.start(plan, listener, qemu)?;
        let end = self.listen(&mut running, listener, &mut signals)?;
        let RunningSimulator { processes, channel, .. } = running;
        let is_clean = !end.is_lost && processes.has_ended_alone();
        if let Some(fork) = self.fork().filter(|_| is_clean) {
            fork.keep(channel);
        } else {
            drop(processes);
        }
        Ok(end)
    }

    fn listen(
        self,
        running: &mut RunningSimulator,
        listener: &mut impl Listener,
        signals: &mut SignalsInfo<WithOrigin>,
    ) -> Result<Termination> {
        let (name, qemu) = (self.command[0].to_string_lossy(), Qemu::in_command(self.command));
        let (mut interrupts, mut heard, mut unfinished) = (0, Instant::now(), None);
        loop {
            let ended = running.processes.have_ended(|| running.channel.ring.owner());
            let taken = running.drain(listener, self.systemc)?;
            let (processes, owner) = (&running.processes, running.channel.ring.owner());
            for signal in signals.pending() {
                interrupts += 1;
                // A terminal has sent it to the program too, unless that has become a daemon.
                if signal.cause != Cause::Kernel || processes.status.is_some() {
                    let signal = Signal::from_named_raw(signal.signal).unwrap_or(Signal::TERM);
                    processes.signal(signal, owner);
                }
            }
            if ended {
                break;
            } else if interrupts >= MAX_INTERRUPTS || listener.has_enough() {
                interrupts += 1;
                processes.kill();
            } else if taken > 0 || !processes.only_others_run(owner) {
                heard = Instant::now();
            } else if heard.elapsed() > SURVIVOR_GRACE {
                unfinished = Some(GapCause::StillRunning);
                processes.kill();
            }
            if taken < BUSY_RECORDS {
                thread::sleep(PAUSE);
            }
        }
        let (ring, processes) = (&running.channel.ring, &running.processes);
        listener.on_event(ProbeEvent::Finish(ring.finish()))?;
        listener.conclude(ring.injection());
        let status = processes.status.unwrap_or_default();
        let exit = match status.code() {
            _ if interrupts > 0 => ProgramExit::Interrupted,
            Some(code) => ProgramExit::Exited(code),
            None => ProgramExit::Killed(status.signal().unwrap_or(0)),
        };
        if self.fork().is_some() && (ring.owner().is_none() || processes.is_lost) {
            return Ok(Termination { exit, rivals: 0, unfinished: None, is_lost: true });
        } else if ring.owner().is_none() && qemu.is_some() {
            let cause = format!("`{name}` {exit} before QEMU had loaded derate's plugin");
            return refuse(
                cause,
                "check that the command runs by itself, and ends in QEMU's options",
            );
        } else if ring.owner().is_none() {
            let cause = "it did not start a dynamically linked SystemC or name a qemu-system-* \
                         program, and did not call derate.h";
            let fix = format!("check its arguments; if its SystemC is static, {REBUILD_ADVICE}");
            return refuse(format!("`{name}` {exit} and never reported: {cause}"), fix);
        }
        // The status of the command tells nothing of another process.
        let is_hidden = !processes.is_command(ring.owner()) && status.success() && interrupts == 0;
        let vanished = ring.is_unfinished().then_some(GapCause::Vanished);
        let hidden = vanished.or(ring.failing_status().map(GapCause::HiddenStatus));
        Ok(Termination {
            exit,
            rivals: ring.rejected_writers(),
            unfinished: unfinished.or(hidden.filter(|_| is_hidden)),
            is_lost: false,
        })
    }

    fn start(
        self,
        plan: &ProbePlan,
        listener: &mut impl Listener,
        qemu: Option<Qemu<'_>>,
    ) -> Result<RunningSimulator> {
        let (plugin, time) =
            (qemu.map(Qemu::plugin).transpose()?, qemu.map(Qemu::instruction_time));
        let time = time.transpose()?.map(|time| format!("i {} *\n", time.as_ps()));
        let text = [&plan.text[..], time.as_deref().unwrap_or_default()].concat();
        // In memory if possible, so that the ring is never written to a disk.
        let prepare = |place: &Path| -> io::Result<_> {
            let spare = self.fork().and_then(ForkStart::spare_channel);
            let channel = spare.map_or_else(|| Channel::new_in(place), Ok)?;
            let fork =
                self.capture.and_then(|it| Some(it.fork?.prepare(channel.folder(), it.output)));
            let files = fork.transpose()?.unwrap_or_default();
            fs::write(channel.folder().join("plan"), [&text[..], &files].concat())?;
            if !plan.guest_flips.is_empty() {
                fs::write(channel.folder().join("flips"), bytemuck::cast_slice(plan.guest_flips))?;
            }
            Ok(channel)
        };
        let prepared = prepare(Path::new("/dev/shm")).or_else(|_| prepare(&env::temp_dir()));
        let unusable = |error| Error::io("use", &env::temp_dir(), &error);
        let mut channel = prepared.map_err(unusable)?;
        let folder = &channel.folder().to_owned();
        channel.ring.expect_question(listener.next_question());
        listener.forks().into_iter().for_each(|forks| forks.listen(folder));
        if let Some(fork) = self.fork() {
            let mut processes = SimulatorProcesses::forked(folder, &channel.guardian);
            if fork.request(folder).is_err() {
                (processes.status, processes.is_lost) = (Some(Default::default()), true);
            }
            return Ok(RunningSimulator { processes, libraries: Vec::new(), channel });
        }
        let mut command = Command::new(&self.command[0]);
        command.args(&self.command[1..]).env("DERATE_CHANNEL", folder);
        if let Some(Captured { input, output, errors, .. }) = self.capture {
            let stream = |file: Option<&fs::File>| {
                file.map_or(Ok(Stdio::null()), |file| file.try_clone().map(Stdio::from))
                    .map_err(unusable)
            };
            command.stdin(stream(input)?).stdout(stream(Some(output))?).stderr(stream(errors)?);
        } else if self.divert_output {
            command.stdout(io::stderr());
        }
        if let Some((qemu, plugin)) = qemu.zip(plugin.as_ref()) {
            command.args(qemu.further_options(&plugin.path, self.capture.is_some())?);
        }
        let stub = (qemu.is_none() && listener.wants_sockets()).then(probe::stub).transpose()?;
        if let Some(stub) = &stub {
            // LD_PRELOAD cannot hold a path with a space, and the cache's may have one.
            link(stub, &folder.join("stub.so"))?;
            prepend(&mut command, "LD_PRELOAD", folder.join("stub.so").as_os_str());
            prepend(&mut command, "ASAN_OPTIONS", OsStr::new("verify_asan_link_order=0"));
        }
        let fix = "check its name; one in this folder needs ./ before it";
        let not_run = |error| Error::io("run", Path::new(&self.command[0]), &error).fix(fix);
        let processes = SimulatorProcesses::start(&mut command, folder, &mut channel.guardian);
        let (processes, libraries) = (processes.map_err(not_run)?, Vec::from_iter(stub.or(plugin)));
        Ok(RunningSimulator { processes, libraries, channel })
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
        let Channel { ring, folder, .. } = &mut self.channel;
        ring.drain(listener, Listener::on_accesses, |listener, ring, message| match message {
            ProbeMessage::Event(event) => listener.on_event(event),
            ProbeMessage::Problem(text) => Err(Error::new(printable(text))),
            ProbeMessage::Question => {
                ring.expect_question(listener.next_question());
                listener.answer().into_iter().for_each(|shows| ring.reply(shows));
                Ok(())
            }
            ProbeMessage::ForkPoint { line, has_child_or_timer } => {
                let process = match ring.owner().filter(|&it| self.processes.is_command(Some(it))) {
                    None => Err(ForkObstacle::Script),
                    Some(_) if has_child_or_timer => Err(ForkObstacle::ChildOrTimer),
                    Some(process) => Ok(process),
                };
                let forks = listener.forks().is_some_and(|forks| forks.consider(process, line));
                ring.reply(forks);
                if forks { listener.on_event(ProbeEvent::Forked) } else { Ok(()) }
            }
            ProbeMessage::Library(path) => {
                let probe = probe::probe(Path::new(OsStr::from_bytes(path)), systemc)?;
                link(&probe, &folder.path().join("probe.so"))?;
                self.libraries.push(probe);
                ring.announce_probe();
                Ok(())
            }
        })
    }
}
