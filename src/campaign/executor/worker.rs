//! Runs in processes of their own, so that a model that crashes or hangs ends only its run.
//!
//! A worker's standard input is a socket. It sends its fingerprint as a line of JSON, and then
//! answers each line that holds a run's number with a line: the outcome, or the cause of an error.

use std::ffi::OsString;
use std::io::{self, BufRead, BufReader, ErrorKind, Read, Write};
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::net::UnixStream;
use std::os::unix::process::CommandExt;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::process::{Child, Command, Stdio};
use std::sync::atomic::AtomicBool;
use std::sync::{Mutex, MutexGuard, PoisonError, mpsc};
use std::thread;
use std::time::{Duration, Instant};

use rustix::process::{Pid, Signal, getpid, kill_process_group};

use super::{Executor, Fingerprint, Run, check_stop, outcome_named};
use crate::error::{Error, Result};
use crate::file::text::{lenient, printable};
use crate::source::fault::Outcome;

/// How often a wait looks up to see whether it should end.
const GLANCE: Duration = Duration::from_millis(50);
/// How much of a worker's standard error is kept, in bytes.
const KEPT: u64 = 2048;

/// The worker's side: answers until the campaign closes the socket or dies.
pub(crate) fn serve(fingerprint: &Fingerprint, run: Run<'_>) -> Result<()> {
    let broken = |error| Error::new(format!("a worker has no campaign to serve: {error}"));
    let mut socket = UnixStream::from(io::stdin().as_fd().try_clone_to_owned().map_err(broken)?);
    let json = serde_json::to_string(fingerprint).expect("strings by name");
    socket.write_all(format!("{json}\n").as_bytes()).map_err(broken)?;
    let (sender, numbers) = mpsc::channel();
    let orders = BufReader::new(socket.try_clone().map_err(broken)?);
    // This thread notices the campaign's death even while a run hangs.
    thread::spawn(move || {
        let numbers = orders.lines().map_while(|line| line.ok()?.parse::<u64>().ok());
        numbers.for_each(|number| sender.send(number).unwrap_or_default());
        kill_process_group(getpid(), Signal::KILL).ok();
    });
    for number in numbers {
        // A panic is a fault of ours, and must not pass for the model's crash.
        let answer = match catch_unwind(AssertUnwindSafe(|| run(number))) {
            Ok(Ok(outcome)) => outcome.name().to_owned(),
            Ok(Err(error)) => printable(error.cause()),
            Err(_) => "derate itself has failed".to_owned(),
        };
        socket.write_all(format!("{answer}\n").as_bytes()).map_err(broken)?;
    }
    Ok(())
}

/// The campaign's side: a worker for each thread that asks for one.
pub(crate) struct Workers<'a> {
    /// A program and its arguments, which end in [`serve`].
    command: Vec<OsString>,
    fingerprint: Fingerprint,
    start_limit: Duration,
    run_limit: Duration,
    stop: &'a AtomicBool,
    idle: Mutex<Vec<Worker>>,
}

/// How a run has ended its worker.
pub(crate) struct WorkerExit {
    pub(crate) outcome: Outcome,
    /// Completes "its process …".
    pub(crate) cause: String,
}

impl<'a> Workers<'a> {
    /// The limits are on the wall clock: for a worker's start, and for each run.
    pub(crate) fn new(
        command: Vec<OsString>,
        fingerprint: Fingerprint,
        [start_limit, run_limit]: [Duration; 2],
        stop: &'a AtomicBool,
    ) -> Self {
        Self { command, fingerprint, start_limit, run_limit, stop, idle: Mutex::default() }
    }

    pub(super) fn make(&self, mut runs: &[u64], executor: &Executor<'_>) -> Result<()> {
        while !runs.is_empty() {
            runs = self.until_death(runs, executor)?;
            // An earlier run, a busy machine or somebody's `kill` may be to blame.
            if let [suspect, rest @ ..] = runs {
                let outcome = self.alone(*suspect)?.unwrap_or_else(|death| death.outcome);
                executor.record(*suspect, outcome)?;
                runs = rest;
            }
        }
        Ok(())
    }

    /// Gives one worker all the runs, and returns those that it has not lived to answer.
    fn until_death<'r>(&self, runs: &'r [u64], executor: &Executor<'_>) -> Result<&'r [u64]> {
        let idle = self.idle().pop();
        let mut worker = idle.map_or_else(|| self.start(), Ok)?;
        worker.order(runs);
        for (index, &run) in runs.iter().enumerate() {
            match self.answer(&mut worker, run)? {
                Ok(outcome) => executor.record(run, outcome)?,
                Err(_) => return Ok(&runs[index..]),
            }
        }
        self.idle().push(worker);
        Ok(&[])
    }

    /// Makes a run as the first of a new worker.
    pub(crate) fn alone(&self, run: u64) -> Result<Result<Outcome, WorkerExit>> {
        let mut worker = self.start()?;
        worker.order(&[run]);
        let answer = self.answer(&mut worker, run)?;
        self.idle().extend(answer.is_ok().then_some(worker));
        Ok(answer)
    }

    fn answer(&self, worker: &mut Worker, run: u64) -> Result<Result<Outcome, WorkerExit>> {
        match worker.line(self.run_limit, self.stop)? {
            Ok(line) => outcome_named(&line).map(Ok).ok_or_else(|| {
                Error::new(format!("run {run} could not be made: {}", printable(&line)))
            }),
            Err(death) => Ok(Err(death)),
        }
    }

    fn start(&self) -> Result<Worker> {
        let unfit = |cause: String| {
            Error::new(format!("a worker process cannot start: {cause}"))
                .fix("each of them reads the inputs and loads the models anew; see that they can")
        };
        check_stop(self.stop)?;
        let mut worker = Worker::spawn(&self.command).map_err(|error| unfit(error.to_string()))?;
        let greeting = worker.line(self.start_limit, self.stop)?;
        let greeting = greeting
            .map_err(|death| unfit(format!("it {}{}", death.cause, worker.last_words())))?;
        let theirs = serde_json::from_str(&greeting).unwrap_or_default();
        match self.fingerprint.difference(&theirs) {
            Some(what) => Err(Error::new(format!("{what} has changed during the campaign"))
                .fix("restore that, and run the command again")),
            None => Ok(worker),
        }
    }

    fn idle(&self) -> MutexGuard<'_, Vec<Worker>> {
        self.idle.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// A process that leads a group of its own, all of which is killed when this is dropped.
struct Worker {
    child: Child,
    socket: BufReader<UnixStream>,
    complaint: mpsc::Receiver<Vec<u8>>,
}

impl Worker {
    fn spawn(words: &[OsString]) -> io::Result<Self> {
        let ((ours, theirs), (mut errors, stderr)) = (UnixStream::pair()?, io::pipe()?);
        ours.set_read_timeout(Some(GLANCE))?;
        let (sender, complaint) = mpsc::channel();
        thread::Builder::new().spawn(move || {
            let mut start = Vec::new();
            errors.by_ref().take(KEPT).read_to_end(&mut start).ok();
            sender.send(start).ok();
            io::copy(&mut errors, &mut io::sink()).ok();
        })?;
        let mut command = Command::new(&words[0]);
        command.args(&words[1..]).env("RAYON_NUM_THREADS", "1").process_group(0);
        command.stdin(OwnedFd::from(theirs)).stdout(Stdio::null()).stderr(stderr);
        Ok(Self { child: command.spawn()?, socket: BufReader::new(ours), complaint })
    }

    /// This fails only if the worker is dead, which the wait for its answer finds.
    fn order(&mut self, runs: &[u64]) {
        let lines: String = runs.iter().map(|run| format!("{run}\n")).collect();
        self.socket.get_mut().write_all(lines.as_bytes()).ok();
    }

    fn line(&mut self, limit: Duration, stop: &AtomicBool) -> Result<Result<String, WorkerExit>> {
        let (start, mut line) = (Instant::now(), Vec::new());
        loop {
            match self.socket.read_until(b'\n', &mut line).map_err(|error| error.kind()) {
                Ok(_) if line.ends_with(b"\n") => return Ok(Ok(lenient(&line).trim_end().into())),
                Err(ErrorKind::WouldBlock | ErrorKind::TimedOut) => {}
                // The socket closes a moment before the process has ended.
                _ => thread::sleep(Duration::from_millis(1)),
            }
            check_stop(stop)?;
            let (outcome, cause) = match self.child.try_wait() {
                Ok(Some(status)) => (Outcome::Crash, format!("ended with {status}")),
                _ if start.elapsed() > limit => {
                    (Outcome::Hang, format!("gave no answer in {:.1} s", limit.as_secs_f64()))
                }
                _ => continue,
            };
            return Ok(Err(WorkerExit { outcome, cause }));
        }
    }

    fn last_words(&self) -> String {
        let bytes = self.complaint.recv_timeout(Duration::from_secs(1)).unwrap_or_default();
        lenient(&bytes).lines().map(|line| format!("\n{}", printable(line))).collect()
    }
}

impl Drop for Worker {
    /// Either step fails only if the processes are gone already.
    fn drop(&mut self) {
        kill_process_group(Pid::from_child(&self.child), Signal::KILL).ok();
        self.child.kill().and_then(|()| self.child.wait()).ok();
    }
}
