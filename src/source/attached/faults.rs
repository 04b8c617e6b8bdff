//! Faults in an attached program.
//!
//! Each faulty run starts from one of the golden run's [`forks`], or else from reset. The probe counts
//! the accesses, and from a given one on it inverts some bits in what the program reads, until the
//! program overwrites them. The platform's decoders are applied here beforehand, so only what they
//! pass on needs a [`run`]. A [`follower`] hides the bits from some tasks, and notices when a safety
//! mechanism fires.
//!
//! QEMU's plugin inverts the bits in the guest's memory itself, as a [`FlipSchedule`] says.

mod follower;
mod forks;
mod run;

use std::hash::BuildHasher;
use std::sync::Arc;
use std::time::{Duration, Instant};

use rustc_hash::{FxBuildHasher, FxHashSet};

use self::follower::{OutputWrites, ProbeFault, RunFollower};
use self::forks::GoldenForks;
use self::run::{RunObservation, RunStart, captured, contents, plan_outputs};
use super::qemu::{self, FlipSchedule};
use super::session::Session;
use super::{program, scratch};
use crate::bridge::{ForkObstacle, InjectionReport, ProbePlan};
use crate::code::{self, DecoderStatus};
use crate::error::{Error, Result};
use crate::exposure::{ProgramExit, Recording};
use crate::source::fault::detection::{DetectorWatch, WrongOutputs};
use crate::source::fault::golden::{GoldenAccesses, GoldenRun};
use crate::source::fault::space::{AccessFault, AccessFaults, FaultyRun};
use crate::source::fault::{
    ByteLocation, Comparand, DecodeUnit, FaultOptions, FaultSpace, FaultTarget, FaultTrace,
    MIN_HORIZON, ObjectUse, Outcome, Overwrite, Pick, PickedFault, RunEnd, RunReport, RunRequest,
    Visibility, by_unit,
};
use crate::source::{RecordOptions, System};
use crate::spec::workload::{AttachedProgram, Criterion, Output};
use crate::trace::{Access, AccessKind, TaskId, TaskNames, Window};
use crate::units::{self, Time};

/// Unless the user sets a limit, a run hangs if it takes this many times as long as the golden run,
/// and [`TIMEOUT_MARGIN`] more.
pub(crate) const TIMEOUT_FACTOR: u32 = 10;
pub(crate) const TIMEOUT_MARGIN: Duration = Duration::from_secs(2);

/// How often a run in QEMU is made before we give up on its schedule of flips.
const MAX_SCHEDULES: usize = 32;

/// What the golden run does with some wrong bytes, until it overwrites them.
#[derive(Default)]
struct GoldenReads {
    /// It has their readers.
    trace: FaultTrace,
    count: usize,
    overwrite: Option<Overwrite>,
    /// The outputs in which the outside world reads them.
    outputs: Vec<usize>,
    /// Whether a read was in flight together with a write to the same bytes.
    is_crossed: bool,
}

/// A bit that flips before an access, in the golden run at this position.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct BareFlip {
    pub(crate) golden: usize,
    pub(crate) before: u32,
    pub(crate) place: ByteLocation,
    pub(crate) bit: u32,
}

/// The modes of an attached program, as a campaign's target.
pub(crate) struct AttachedTarget<'a> {
    system: &'a System,
    program: &'a AttachedProgram,
    comparands: &'a [Comparand],
    pub(crate) faults: AccessFaults<'a>,
    golden: RunObservation,
    recordings: Vec<Recording>,
    /// The hash of the golden run's accesses.
    traffic: Option<u64>,
    /// The numbers of the reads that were in flight together with a write to the same bytes.
    crossed_reads: FxHashSet<u32>,
    /// The simulated time at which QEMU's guest hangs.
    hangs_at: Time,
    /// The wall-clock time that one run may take.
    time_limit: Duration,
    /// The detectors as a run starts, and what the golden run writes to the outputs. Both are
    /// empty unless the workload has mechanisms.
    watch: DetectorWatch<'a>,
    written: OutputWrites,
    forks: Option<GoldenForks<'a>>,
}

/// Indexes a mode's accesses, after adding the outside world's reads of the outputs at its end.
fn index(
    system: &System,
    mut accesses: Vec<Access>,
    window: Window,
    names: &TaskNames,
) -> GoldenAccesses {
    let (time, job) = (Time::ZERO + window.length, accesses.last().map_or(0, |last| last.job));
    for object in system.workload.objects.values().filter(|one| one.output == Output::AtEnd) {
        accesses.extend(system.platform.map.parts(object.span).map(|part| Access {
            task: TaskId::OUTSIDE,
            job,
            ..Access::of_part(part, AccessKind::Read, time)
        }));
    }
    let mut record = GoldenAccesses { accesses, ..GoldenAccesses::default() };
    record.index(system, names);
    // Its tasks are the program's own, whatever the workload says of them.
    record.tasks.clear();
    record
}

fn check_options(system: &System, program: &AttachedProgram, options: &FaultOptions) -> Result<()> {
    let is_lenient = system.workload.objects.values().any(|one| one.criterion != Criterion::AnyBit);
    Err(if options.kind.persistence().is_some() {
        let error = Error::new("only strikes and flips can be injected into another simulator");
        error.fix("choose one of those").option("faults")
    } else if options.horizon.is_some() && qemu::of(program).is_none() {
        let error = Error::new("each run of another simulator goes on to its end");
        error.fix("leave out the horizon").option("horizon")
    } else if is_lenient {
        Error::new("in another simulator every wrong bit of an output counts")
            .fix("remove `tolerance` and `min_snr`, and have the program judge by its exit status")
    } else {
        return Ok(());
    })
}

/// Whether a line is empty, or is one of SystemC's banner and notices.
fn is_notice(line: &[u8]) -> bool {
    const NOTICES: [&str; 4] =
        ["SystemC ", "Copyright (c) ", "ALL RIGHTS RESERVED", "Info: /OSCI/"];
    let line = line.trim_ascii();
    line.is_empty() || NOTICES.iter().any(|notice| line.starts_with(notice.as_bytes()))
}

/// What a program has printed, up to the end of the last line that is its own.
fn own_text(stdout: &[u8]) -> &[u8] {
    let notices =
        stdout.split_inclusive(|&byte| byte == b'\n').rev().take_while(|it| is_notice(it));
    &stdout[..stdout.len() - notices.map(<[u8]>::len).sum::<usize>()]
}

impl FaultTarget for AttachedTarget<'_> {
    fn space(&self) -> &FaultSpace {
        &self.faults.space
    }

    fn fault(&self, pick: Pick) -> PickedFault<'_> {
        self.faults.fault(pick, |fault, request| self.run(fault, request.visibility))
    }

    /// The golden run changes with nearly anything that the program loads or is given.
    fn fingerprint(&self) -> Vec<(&'static str, String)> {
        let (stdout, InjectionReport { accesses, digest, .. }) =
            (&self.golden.stdout, self.golden.report);
        let printed =
            self.comparands.contains(&Comparand::Stdout).then(|| FxBuildHasher.hash_one(stdout));
        let hash = match qemu::of(self.program) {
            Some(qemu) => qemu.version().ok().map(|it| format!("{it} {:?}", self.traffic)),
            None => self.program.file().and_then(|path| crate::source::sha256(&path).ok()),
        };
        vec![
            ("the command", format!("{:?} {:?}", self.program.command, self.comparands)),
            ("the program", hash.unwrap_or_default()),
            ("the program's clean run", format!("{accesses} {digest} {printed:?}")),
        ]
    }

    fn traffic(&self) -> Option<u64> {
        self.traffic
    }

    fn take_recordings(&mut self) -> Vec<Recording> {
        std::mem::take(&mut self.recordings)
    }
}

impl<'a> AttachedTarget<'a> {
    /// Makes the golden run, and a second one to check that the program repeats itself.
    pub(crate) fn new(
        system: &'a System,
        modes: &[usize],
        options: &'a FaultOptions,
    ) -> Result<Self> {
        check_options(system, program(system, modes), options)?;
        follower::check_visible(system)?;
        let watch = DetectorWatch::new(&system.workload)?;
        let modes =
            Vec::from_iter(modes.iter().copied().filter(|&it| options.weights[it].is_some()));
        let (program, stdout, mut plan) =
            (program(system, &modes), scratch()?, ProbePlan::default());
        plan_outputs(system, &mut plan);
        let record = RecordOptions { with_map: options.with_map, ..RecordOptions::default() };
        let mut session = Session::new(system, &modes, record, true)?;
        let end = session.listen(captured(program, &stdout, None), plan)?;
        let ending = end.exit;
        if !matches!(ending, ProgramExit::Exited(_)) {
            return Err(Error::new(format!("with no fault, the program {ending}"))
                .fix("a campaign needs a program that ends by itself"));
        }
        let (names, report) = (session.context.names().clone(), session.report);
        let (guest, end_time) = (session.guest.clone(), session.latest);
        let horizon = match qemu::of(program) {
            Some(qemu) => {
                let least = qemu.instruction_time()? * MIN_HORIZON;
                options.horizon.unwrap_or(least.max(end_time - Time::ZERO))
            }
            None => units::Duration::ZERO,
        };
        let crossed_reads = session.order.crossed_reads.take().unwrap_or_default();
        let finished = session.finish(end)?.into_iter().zip(modes);
        let runs = finished.map(|((recording, accesses), mode)| {
            let (window, names) = (recording.summary.window, names.clone());
            let record = Arc::new(index(system, accesses, window, &names));
            let (weight, count) =
                (options.weights[mode].unwrap_or(0.0), record.accesses.len() as u32);
            let is_cut_short = !window.wraps && !system.workload.modes[mode].ends;
            let run = GoldenRun {
                mode,
                weight,
                record,
                cells: None,
                names,
                window,
                start: Time::ZERO,
                horizon,
                count,
                is_cut_short,
            };
            (recording, run)
        });
        let (recordings, runs): (Vec<Recording>, _) = runs.unzip();
        let traffic = recordings.iter().find_map(|run| run.summary.attached.as_ref()?.traffic);
        let mut faults = AccessFaults::new(system, options, runs)?;
        faults.space.run_end = qemu::of(program).map_or(RunEnd::ProgramExit, |_| RunEnd::GuestExit);
        let golden = RunObservation {
            ending: Some(ending),
            stdout: contents(program, &stdout, u64::MAX)?,
            report,
            guest,
        };
        let has_objects = system.workload.objects.values().any(|object| object.is_output());
        let outputs = [
            (!own_text(&golden.stdout).is_empty(), Comparand::Stdout),
            (has_objects, Comparand::Objects),
        ];
        let outputs = Vec::from_iter(outputs.into_iter().filter_map(|(has, it)| has.then_some(it)));
        // The exit status counts as a result only if the user has chosen it alone.
        faults.space.compares_no_output = options.comparands != [Comparand::Status]
            && !outputs.iter().any(|output| options.comparands.contains(output));
        let all: &[_] = if outputs.is_empty() { &[Comparand::Status] } else { &Comparand::ALL };
        faults.space.may_miss_harm = (program.file().is_none() && qemu::of(program).is_none())
            || !all.iter().all(|it| options.comparands.contains(it));
        let (comparands, time_limit) = (&options.comparands[..], Duration::MAX);
        let mut target = Self {
            system,
            program,
            comparands,
            faults,
            golden,
            recordings,
            traffic,
            crossed_reads,
            hangs_at: end_time + horizon,
            time_limit,
            watch,
            written: Vec::new(),
            forks: None,
        };
        let start = Instant::now();
        target.check_repeats()?;
        let usual = start.elapsed() * TIMEOUT_FACTOR + TIMEOUT_MARGIN;
        // Each fork point takes a moment, which a limit that the user has set does not allow for.
        target.time_limit = usual.max(options.run_timeout.unwrap_or_default());
        if qemu::of(program).is_none() {
            let forks = if options.from_reset {
                Err(ForkObstacle::Declined)
            } else {
                target.make_forks()?
            };
            target.faults.space.fork_obstacle = forks.as_ref().err().cloned();
            target.forks = forks.ok();
        }
        Ok(Self { time_limit: options.run_timeout.unwrap_or(usual), ..target })
    }

    /// Makes the second golden run, which also checks and arms the detectors.
    fn check_repeats(&mut self) -> Result<()> {
        let fault = ProbeFault::default();
        let mut follower = self.follower(fault, None, None);
        let again = self.observe(fault, follower.as_mut())?;
        if let Some(RunFollower { mut watch, written, now, end, .. }) = follower {
            watch.on_printed(&again.stdout, 0, None);
            watch.check_silent(units::Duration::from_ps)?;
            watch.check_kicked(end.unwrap_or(now), units::Duration::from_ps)?;
            self.watch.arm(&watch, units::Duration::as_ps);
            self.written = written;
        }
        let fix = if !self.repeats(&again) {
            "take away whatever it does by chance or by the clock on the wall"
        } else if self.judge(&again) != Outcome::Masked {
            let error =
                Error::new("two runs of the program differ in what they print, with no fault");
            return Err(error
                .fix("if it prints times or dates, compare `status,objects` alone")
                .option("judge"));
        } else {
            return Ok(());
        };
        Err(Error::new("two runs of the program differ, with no fault in either").fix(fix))
    }

    /// Whether a run has made the golden one's accesses, and has ended as that did.
    fn repeats(&self, run: &RunObservation) -> bool {
        let golden = &self.golden;
        (run.report, run.ending, &run.guest) == (golden.report, golden.ending, &golden.guest)
    }

    /// Absent if the run's end tells all that is needed. A forked run goes on with the follower of
    /// its `point`.
    fn follower<'b>(
        &self,
        fault: ProbeFault<'b>,
        point: Option<&RunFollower<'b>>,
        schedule: Option<FlipSchedule>,
    ) -> Option<RunFollower<'b>>
    where
        'a: 'b,
    {
        let is_needed = qemu::of(self.program).is_some()
            || fault.visibility != Visibility::All
            || !self.system.workload.mechanisms.is_empty();
        let at_reset = || RunFollower::new(self.system, self.watch.clone());
        is_needed.then(|| point.cloned().unwrap_or_else(at_reset).with(fault, schedule))
    }

    fn judge(&self, run: &RunObservation) -> Outcome {
        let differs = |judge: Comparand, differs: bool| differs && self.comparands.contains(&judge);
        let (guest, golden) = (&run.guest, &self.golden.guest);
        match run.ending {
            _ if guest.resets > golden.resets => Outcome::Crash,
            None => Outcome::Hang,
            _ if guest.stayed_asleep && !golden.stayed_asleep => Outcome::Hang,
            _ if guest.stopped.is_some() != golden.stopped.is_some() => Outcome::Crash,
            _ if guest.was_shut_down != golden.was_shut_down => Outcome::Crash,
            Some(ProgramExit::Killed(_)) => Outcome::Crash,
            ending if differs(Comparand::Status, ending != self.golden.ending) => Outcome::Crash,
            _ if differs(Comparand::Stdout, run.stdout != self.golden.stdout) => Outcome::Sdc,
            _ if differs(Comparand::Objects, run.report.digest != self.golden.report.digest) => {
                Outcome::Sdc
            }
            _ if guest.stopped != golden.stopped => Outcome::Unread,
            _ => Outcome::Masked,
        }
    }

    /// Makes a faulty run. `None` if QEMU could not give the wrong bits to just the right reads.
    fn observe_fault<'b>(
        &self,
        fault: ProbeFault<'b>,
        mut schedule: Option<FlipSchedule>,
    ) -> Result<Option<(RunObservation, Option<RunFollower<'b>>)>>
    where
        'a: 'b,
    {
        if let Some((fork, point)) =
            self.forks.as_ref().and_then(|it| it.before(fault.first_needed))
        {
            let mut follower = self.follower(fault, Some(point), None);
            let run =
                self.observe_into(&scratch()?, RunStart::Fork(fork), fault, follower.as_mut())?;
            if let Some(run) = run.filter(|run| run.report.applied > 0) {
                return Ok(Some((run, follower)));
            }
        }
        let is_qemu = schedule.is_some();
        for _ in 0..MAX_SCHEDULES {
            let mut follower = self.follower(fault, None, schedule);
            let run = self.observe(fault, follower.as_mut())?;
            schedule = follower.as_mut().and_then(|follower| follower.schedule.take()?.next());
            if schedule.is_none() {
                return Ok((!is_qemu || run.report.applied > 0).then_some((run, follower)));
            }
        }
        Ok(None)
    }

    /// What the decoders make of some cells that flip before the access `from`, and the wrong bits
    /// that they pass on. A decoder's errors do not depend on the data.
    fn decode(
        &self,
        golden: &GoldenRun,
        from: u32,
        cells: &[(DecodeUnit, u32)],
    ) -> (Outcome, Vec<(ByteLocation, u8)>) {
        let (record, mut outcome, mut wrong) = (&golden.record, Outcome::Masked, Vec::new());
        for (unit, own) in by_unit(cells) {
            let next = record.next(unit, from);
            if !record.is_watched(unit) && next.is_none_or(|next| !record.checks(unit, next)) {
                // The probe cannot carry it into another mode.
                if next.is_none() && record.is_retained(unit) {
                    outcome = outcome.max(Outcome::Unread);
                }
                continue;
            }
            let code = unit.place.code(&self.system.platform);
            let check_bytes = code.map_or(0, |code| code.check_bits().div_ceil(8));
            let mut word = vec![0; (unit.bytes + check_bytes) as usize];
            own.iter().for_each(|&cell| code::flip(&mut word, cell));
            let (data, check) = word.split_at_mut(unit.bytes as usize);
            outcome = outcome.max(match code.map(|code| code.decode(data, check)) {
                Some(DecoderStatus::Detected) => Outcome::Detected,
                Some(DecoderStatus::Corrected) => Outcome::Corrected,
                _ => Outcome::Masked,
            });
            wrong.extend(unit.places().zip(data.iter().copied()).filter(|&(_, bits)| bits != 0));
        }
        (outcome, wrong)
    }

    /// What the golden run shows of some `wrong` bytes, from the access `from` on. It keeps those
    /// that some task is to get.
    fn preview(
        &self,
        golden: &GoldenRun,
        from: u32,
        wrong: &mut Vec<(ByteLocation, u8)>,
        visibility: Visibility<'_>,
    ) -> GoldenReads {
        let (record, mut found) = (&golden.record, GoldenReads::default());
        let shows = |task| visibility.shows(&self.system.workload, golden.task_name(task));
        wrong.retain(|&(place, _)| {
            let (object, mut is_read) = (record.object(place), false);
            let mut has_left = record.is_watched(DecodeUnit { place, bytes: 1 });
            for &number in record.touching(place).iter().filter(|&&number| number >= from) {
                let Access { task, time, job, kind, .. } = record.accesses[number as usize];
                if kind.writes() {
                    found.overwrite = Some(Overwrite::new(None, golden.task_name(task), None));
                    break;
                }
                found.trace.uses.entry(ObjectUse { task, object, writes: false }).or_insert(time);
                has_left |= task == TaskId::OUTSIDE;
                is_read |= task != TaskId::OUTSIDE && shows(task);
                found.is_crossed |= self.crossed_reads.contains(&job);
                found.count += 1;
            }
            found.outputs.extend(object.filter(|_| has_left && visibility.shows_outside()));
            is_read
        });
        found
    }

    fn run(&self, fault: &AccessFault, visibility: Visibility<'_>) -> Result<FaultyRun> {
        let decoded = self.decode(&self.faults.runs[fault.run], fault.before, &fault.cells);
        self.run_decoded((fault.run, fault.before), decoded, visibility)
    }

    /// Flips a bit before an access of a golden run, as if the memory had no code.
    pub(crate) fn run_flip(&self, flip: BareFlip, request: RunRequest<'_>) -> Result<RunReport> {
        let decoded = (Outcome::Masked, vec![(flip.place, 1 << flip.bit)]);
        let run = self.run_decoded((flip.golden, flip.before), decoded, request.visibility)?;
        Ok(self.faults.report(run, request))
    }

    fn run_decoded(
        &self,
        (run, from): (usize, u32),
        (outcome, mut wrong): (Outcome, Vec<(ByteLocation, u8)>),
        visibility: Visibility<'_>,
    ) -> Result<FaultyRun> {
        let golden = &self.faults.runs[run];
        let GoldenReads { trace, overwrite, outputs, count: reads, is_crossed } =
            self.preview(golden, from, &mut wrong, visibility);
        let least = if outputs.is_empty() { Outcome::Masked } else { Outcome::Sdc };
        let trace = FaultTrace { outcome: outcome.max(least), ..trace };
        let mut result = FaultyRun { legs: vec![(run, trace)], goals: None, overwrite };
        let trace = &mut result.legs[0].1;
        if wrong.is_empty() || outcome == Outcome::Detected {
            return Ok(result);
        } else if is_crossed {
            // The probe cannot tell which of the two values that read would get.
            trace.outcome = trace.outcome.max(Outcome::Unread);
            return Ok(result);
        }
        let wrong = &wrong[..wrong.len().min(ProbePlan::MAX_FLIPS)];
        let schedule = |_| FlipSchedule::new(&self.system.platform, &golden.record, wrong, from);
        let schedule = qemu::of(self.program).map(schedule);
        let from = golden.record.accesses[from as usize].job;
        // An upset in an output is used from its strike on, which the follower tells by the last
        // access before that.
        let first_needed = if outputs.is_empty() { from } else { 0 };
        let planned = ProbeFault { wrong, from, visibility, reads, first_needed };
        let Some((run, follower)) = self.observe_fault(planned, schedule)? else {
            trace.outcome = trace.outcome.max(Outcome::Unread);
            return Ok(result);
        };
        if run.report.applied == 0 {
            return Err(never_applied(golden.record.address(wrong[0].0), visibility));
        }
        trace.outcome = trace.outcome.max(self.judge(&run));
        let ending = run.ending.filter(|&ending| Some(ending) != self.golden.ending);
        let (guest, usual) = (&run.guest, &self.golden.guest);
        trace.cause = if guest.resets > usual.resets {
            Some("the processor was reset".to_owned())
        } else if run.ending.is_some() && guest.was_shut_down && !usual.was_shut_down {
            Some("QEMU shut the machine down".to_owned())
        } else {
            ending.map(|ending| format!("the program {ending}"))
        };
        if let Some(mut follower) = follower {
            let wrong = self.judge_followed(&run, &mut follower, outputs, trace);
            result.goals = wrong.goals(&self.system.workload);
            result.overwrite = follower.overwrite;
        }
        Ok(result)
    }

    /// Adds any detection to a run's `trace`, and returns the outputs that were wrong. The upset
    /// itself lies in the outputs `objects`.
    fn judge_followed(
        &self,
        run: &RunObservation,
        follower: &mut RunFollower<'_>,
        mut objects: Vec<usize>,
        trace: &mut FaultTrace,
    ) -> WrongOutputs {
        let (workload, golden) = (&self.system.workload, &self.golden.stdout);
        if objects.iter().any(|&it| workload.objects[it].output == Output::EachWrite) {
            follower.reads.note(follower.untouched_since, true);
        }
        // When a text was printed is not known, but the run was stopped or has ended since.
        let stopped = follower.watch.firing.filter(|it| it.detector.is_some());
        let latest = stopped.map_or(follower.end, |firing| firing.time);
        let text_end = follower.watch.on_printed(&run.stdout, 0, latest);
        let firing = follower.watch.firing;
        if workload.mechanisms.is_empty() || (firing.is_none() && trace.outcome != Outcome::Sdc) {
            return WrongOutputs::default();
        }
        if self.comparands.contains(&Comparand::Objects) {
            objects.extend(follower.wrong_outputs(&self.written, firing.is_none()));
        }
        let is_printed_right = match firing {
            _ if !self.comparands.contains(&Comparand::Stdout) => true,
            Some(_) => {
                golden.starts_with(own_text(&run.stdout[..text_end.unwrap_or(run.stdout.len())]))
            }
            None => run.stdout == *golden,
        };
        let has_others = !is_printed_right || (firing.is_none() && objects.is_empty());
        let wrong = WrongOutputs { objects, has_others };
        if let Some(firing) = firing {
            let (reads, time) = (&follower.reads, units::Duration::from_ps);
            trace.detection = Some(firing.detection(workload, reads, wrong.is_any(), time));
            trace.outcome = Outcome::Detected;
        }
        wrong
    }
}

fn never_applied(address: units::Address, visibility: Visibility<'_>) -> Error {
    Error::new(format!("the fault at {address} was never applied")).fix(match visibility {
        Visibility::All => {
            "only reads through a socket or derate_read() can be changed, in runs that repeat \
             exactly"
        }
        _ => "to hide a fault from some tasks, link the program with this release's libderate",
    })
}
