//! Runs in processes of their own, so that a model that crashes or hangs ends only its run.
//!
//! A worker's standard input is a socket. It sends its fingerprint as a line of JSON, and then
//! answers each [`Order`], a line of JSON, with a line: the outcome and its
//! [details](RunEndings::details), or the cause of an error.

use std::ffi::OsString;
use std::io::{self, BufRead, BufReader, ErrorKind, Read, Write};
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::net::UnixStream;
use std::os::unix::process::CommandExt;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::process::{Child, Command, Stdio};
use std::sync::{Mutex, MutexGuard, PoisonError, mpsc};
use std::thread;
use std::time::{Duration, Instant};

use rustix::process::{Pid, Signal, getpid, kill_process_group};

use super::Fingerprint;
use crate::campaign::endings::{RunEnding, RunEndings};
use crate::error::{Error, Result};
use crate::file::text::{lenient, printable};
use crate::progress::Monitor;
use crate::source::fault::Outcome;

/// Unless the user sets a limit, a run may take this long, or [`WORKER_TIMEOUT_FACTOR`] times the
/// golden runs if that is more.
pub(crate) const LEAST_TIMEOUT: Duration = Duration::from_secs(10);
pub(crate) const WORKER_TIMEOUT_FACTOR: u32 = 20;
/// How often a wait checks whether it should end.
const POLL_INTERVAL: Duration = Duration::from_millis(50);
/// How much of a worker's standard error is kept, in bytes.
const KEPT_STDERR: u64 = 2048;

/// A run's number, and the task that alone is to see its fault, if there is one.
type Order = (u64, Option<String>);

fn parse_answer(line: &str) -> Option<RunEndings> {
    let mut words = line.split(' ');
    RunEndings::parse(words.next()?, words)
}

/// The worker's side: answers until the campaign closes the socket or dies.
pub(super) fn serve(
    fingerprint: &Fingerprint,
    run: &dyn Fn(u64, Option<&str>) -> Result<RunEndings>,
) -> Result<()> {
    let broken = |error| Error::new(format!("a worker has no campaign to serve: {error}"));
    let mut socket = UnixStream::from(io::stdin().as_fd().try_clone_to_owned().map_err(broken)?);
    let json = serde_json::to_string(fingerprint).expect("strings by name");
    socket.write_all(format!("{json}\n").as_bytes()).map_err(broken)?;
    let (sender, orders) = mpsc::channel::<Order>();
    let input = BufReader::new(socket.try_clone().map_err(broken)?);
    // This thread notices the campaign's end even while a run hangs.
    thread::spawn(move || {
        let orders = input.lines().map_while(|line| serde_json::from_str(&line.ok()?).ok());
        orders.for_each(|order| sender.send(order).unwrap_or_default());
        kill_process_group(getpid(), Signal::KILL).ok();
    });
    for (number, reader) in orders {
        // A panic is a fault of ours, and must not pass for the model's crash.
        let answer = match catch_unwind(AssertUnwindSafe(|| run(number, reader.as_deref()))) {
            Ok(Ok(endings)) => endings.own.outcome.name().to_owned() + &endings.details(),
            Ok(Err(error)) => printable(error.cause()),
            Err(_) => "derate itself has failed".to_owned(),
        };
        socket.write_all(format!("{answer}\n").as_bytes()).map_err(broken)?;
    }
    Ok(())
}

/// How to start a worker, and how long to wait for it.
pub(crate) struct WorkerSetup {
    /// A program and its arguments, which end in [`serve`].
    pub(crate) command: Vec<OsString>,
    /// The wall-clock time that the golden runs have taken here.
    pub(crate) golden_time: Duration,
    /// The user's limit on the wall-clock time of one run.
    pub(crate) run_timeout: Option<Duration>,
}

impl WorkerSetup {
    fn run_limit(&self) -> Duration {
        self.run_timeout.unwrap_or(LEAST_TIMEOUT.max(self.golden_time * WORKER_TIMEOUT_FACTOR))
    }
}

/// The campaign's side: a worker for each thread that asks for one.
pub(super) struct Workers<'a> {
    setup: WorkerSetup,
    fingerprint: Fingerprint,
    monitor: &'a Monitor,
    idle: Mutex<Vec<Worker>>,
}

/// Takes the number of a run, and its outcome.
type RecordRun<'a> = dyn Fn(u64, RunEndings) -> Result<()> + 'a;

/// How a run has ended its worker.
pub(super) struct WorkerExit {
    pub(super) outcome: Outcome,
    /// Completes "its process …".
    pub(super) cause: String,
}

impl<'a> Workers<'a> {
    pub(super) fn new(setup: WorkerSetup, fingerprint: Fingerprint, monitor: &'a Monitor) -> Self {
        Self { setup, fingerprint, monitor, idle: Mutex::default() }
    }

    /// Makes the runs. One that ends its worker gets a second attempt, in a new worker.
    pub(super) fn make(&self, mut runs: &[u64], record: &RecordRun<'_>) -> Result<()> {
        while !runs.is_empty() {
            runs = self.until_exit(runs, record)?;
            // An earlier run, a busy machine or somebody's `kill` may be to blame.
            if let [suspect, rest @ ..] = runs {
                record(*suspect, self.alone(*suspect)?.unwrap_or_else(|exit| exit.outcome.into()))?;
                runs = rest;
            }
        }
        Ok(())
    }

    /// Gives one worker all the runs, and returns those that it has not lived to answer.
    fn until_exit<'r>(&self, runs: &'r [u64], record: &RecordRun<'_>) -> Result<&'r [u64]> {
        let mut worker = self.any_worker()?;
        worker.order(runs, None);
        for (index, &run) in runs.iter().enumerate() {
            match self.answer(&mut worker, run)? {
                Ok(answer) => record(run, answer)?,
                Err(_) => return Ok(&runs[index..]),
            }
        }
        self.idle().push(worker);
        Ok(&[])
    }

    /// Makes a run as the first of a new worker.
    pub(super) fn alone(&self, run: u64) -> Result<Result<RunEndings, WorkerExit>> {
        self.single(self.start()?, run, None)
    }

    /// Makes a run in which this task alone sees the fault, with a second attempt like any other.
    pub(super) fn for_reader(&self, run: u64, task: &str) -> Result<RunEnding> {
        let answer = match self.single(self.any_worker()?, run, Some(task))? {
            Err(_) => self.single(self.start()?, run, Some(task))?,
            answer => answer,
        };
        Ok(answer.map_or_else(|exit| RunEnding::of(exit.outcome), |endings| endings.own))
    }

    fn single(
        &self,
        mut worker: Worker,
        run: u64,
        reader: Option<&str>,
    ) -> Result<Result<RunEndings, WorkerExit>> {
        worker.order(&[run], reader);
        let answer = self.answer(&mut worker, run)?;
        self.idle().extend(answer.is_ok().then_some(worker));
        Ok(answer)
    }

    /// An idle worker, or else a new one.
    fn any_worker(&self) -> Result<Worker> {
        let idle = self.idle().pop();
        idle.map_or_else(|| self.start(), Ok)
    }

    fn answer(&self, worker: &mut Worker, run: u64) -> Result<Result<RunEndings, WorkerExit>> {
        match worker.line(self.setup.run_limit(), self.monitor)? {
            Ok(line) => parse_answer(&line).map(Ok).ok_or_else(|| {
                Error::new(format!("run {run} could not be made: {}", printable(&line)))
            }),
            Err(exit) => Ok(Err(exit)),
        }
    }

    fn start(&self) -> Result<Worker> {
        let unfit = |cause: String| {
            Error::new(format!("a worker process cannot start: {cause}"))
                .fix("each of them reads the inputs and loads the models anew; see that they can")
        };
        self.monitor.check()?;
        let mut worker =
            Worker::spawn(&self.setup.command).map_err(|error| unfit(error.to_string()))?;
        // A worker makes the golden runs on one thread, while all the others do so too.
        let start_limit = Duration::from_secs(300) + self.setup.golden_time * 200;
        let greeting = worker.line(start_limit, self.monitor)?;
        let greeting =
            greeting.map_err(|exit| unfit(format!("it {}{}", exit.cause, worker.stderr_text())))?;
        let theirs = serde_json::from_str(&greeting).unwrap_or_default();
        self.fingerprint.check_same(&theirs, "during the campaign").map(|()| worker)
    }

    fn idle(&self) -> MutexGuard<'_, Vec<Worker>> {
        self.idle.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// A process that leads a group of its own, all of which is killed when this is dropped.
struct Worker {
    child: Child,
    socket: BufReader<UnixStream>,
    stderr_start: mpsc::Receiver<Vec<u8>>,
}

impl Worker {
    fn spawn(words: &[OsString]) -> io::Result<Self> {
        let ((ours, theirs), (mut errors, stderr)) = (UnixStream::pair()?, io::pipe()?);
        ours.set_read_timeout(Some(POLL_INTERVAL))?;
        let (sender, stderr_start) = mpsc::channel();
        thread::Builder::new().spawn(move || {
            let mut start = Vec::new();
            errors.by_ref().take(KEPT_STDERR).read_to_end(&mut start).ok();
            sender.send(start).ok();
            io::copy(&mut errors, &mut io::sink()).ok();
        })?;
        let mut command = Command::new(&words[0]);
        command.args(&words[1..]).env("RAYON_NUM_THREADS", "1").process_group(0);
        command.stdin(OwnedFd::from(theirs)).stdout(Stdio::null()).stderr(stderr);
        Ok(Self { child: command.spawn()?, socket: BufReader::new(ours), stderr_start })
    }

    /// This fails only if the worker is dead, which the wait for its answer finds.
    fn order(&mut self, runs: &[u64], reader: Option<&str>) {
        let line = |run| format!("{}\n", serde_json::json!([run, reader]));
        let lines: String = runs.iter().map(line).collect();
        self.socket.get_mut().write_all(lines.as_bytes()).ok();
    }

    fn line(&mut self, limit: Duration, monitor: &Monitor) -> Result<Result<String, WorkerExit>> {
        let (start, mut line) = (Instant::now(), Vec::new());
        loop {
            match self.socket.read_until(b'\n', &mut line).map_err(|error| error.kind()) {
                Ok(_) if line.ends_with(b"\n") => return Ok(Ok(lenient(&line).trim_end().into())),
                Err(ErrorKind::WouldBlock | ErrorKind::TimedOut) => {}
                // The socket closes a moment before the process has ended.
                _ => thread::sleep(Duration::from_millis(1)),
            }
            monitor.check()?;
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

    fn stderr_text(&self) -> String {
        let bytes = self.stderr_start.recv_timeout(Duration::from_secs(1)).unwrap_or_default();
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
