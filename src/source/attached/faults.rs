//! Faults in an attached program.
//!
//! Each faulty run starts the program from reset. The probe counts the accesses, and from a given
//! one on it inverts some bits in what the program reads, until the program overwrites them. The
//! platform's decoders are applied here beforehand, so only what they pass on needs a run.

use std::fs::File;
use std::hash::BuildHasher;
use std::io::{Read, Seek};
use std::sync::Arc;
use std::time::{Duration, Instant};

use rustc_hash::{FxBuildHasher, FxHashSet};

use super::ports::{AccessPorts, each_name};
use super::session::Session;
use super::{launch, program, scratch, scratch_error};
use crate::bridge::{
    Captured, InjectionReport, Launch, Listener, ProbeEvent, ProbePlan, Termination,
};
use crate::code::{self, DecoderStatus};
use crate::error::{Error, Result};
use crate::exposure::{ProgramExit, Recording};
use crate::source::fault::golden::{GoldenAccesses, GoldenRun};
use crate::source::fault::space::{AccessFaults, FaultyRun};
use crate::source::fault::{
    ByteLocation, Comparand, DecodeUnit, FaultOptions, FaultSpace, FaultTarget, FaultTrace,
    ObjectUse, Outcome, Pick, PickedFault, RunEnd, by_unit,
};
use crate::source::{RecordOptions, System};
use crate::spec::workload::{AttachedProgram, Criterion, Output};
use crate::trace::{Access, AccessKind, MemoryId, TaskId, TaskNames, Window};
use crate::units::{self, Address, AddressRange, Time};

/// Unless the user sets a limit, a run hangs if it takes this many times as long as the golden run,
/// and [`TIMEOUT_MARGIN`] more.
pub(crate) const TIMEOUT_FACTOR: u32 = 10;
pub(crate) const TIMEOUT_MARGIN: Duration = Duration::from_secs(2);

/// What can be seen of a run from outside.
#[derive(PartialEq)]
struct RunObservation {
    /// Absent if it had to be stopped.
    ending: Option<ProgramExit>,
    stdout: Vec<u8>,
    report: InjectionReport,
}

struct FaultyRunListener {
    wants_sockets: bool,
    deadline: Option<Instant>,
    has_begun: bool,
    report: InjectionReport,
}

impl Listener for FaultyRunListener {
    fn on_event(&mut self, event: ProbeEvent<'_>) -> Result<()> {
        self.has_begun |= matches!(event, ProbeEvent::Access(_));
        Ok(())
    }

    fn wants_sockets(&self) -> bool {
        self.wants_sockets
    }

    fn has_enough(&self) -> bool {
        self.deadline.is_some_and(|deadline| Instant::now() > deadline)
    }

    fn conclude(&mut self, report: InjectionReport) {
        self.report = report;
    }
}

/// The modes of an attached program, as a campaign's target.
pub(super) struct AttachedTarget<'a> {
    system: &'a System,
    program: &'a AttachedProgram,
    comparands: &'a [Comparand],
    faults: AccessFaults<'a>,
    golden: RunObservation,
    recordings: Vec<Recording>,
    /// The hash of the golden run's accesses.
    traffic: Option<u64>,
    /// The numbers of the reads that were in flight together with a write to the same bytes.
    crossed_reads: FxHashSet<u32>,
    /// The wall-clock time that one run may take.
    time_limit: Duration,
}

/// Starts the program with its standard output going to `stdout`.
fn captured<'a>(program: &'a AttachedProgram, stdout: &'a File) -> Launch<'a> {
    let capture = Some(Captured { input: None, output: stdout, errors: None });
    Launch { capture, divert_output: true, ..launch(program) }
}

fn contents(mut file: &File, most: u64) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    let read = file.rewind().and_then(|()| file.take(most).read_to_end(&mut bytes));
    read.map(|_| bytes).map_err(scratch_error)
}

/// Has the simulator count its accesses, and sum up what it writes to the outputs.
fn plan_outputs(system: &System, plan: &mut ProbePlan) {
    plan.count();
    for object in system.workload.objects.values().filter(|one| one.output != Output::Never) {
        each_name(&system.platform, object.span, |name, span| plan.digest(name, span));
    }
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
        let memories = (0..).map(MemoryId).zip(system.platform.memories.values());
        for (memory, spec) in memories.filter(|(_, spec)| spec.span.overlaps(object.span)) {
            let from = object.span.base().max(spec.span.base());
            let to = object.span.end().min(spec.span.end());
            let (offset, size) = (from.0 - spec.span.base().0, (to.0 - from.0) as u32);
            let (task, kind) = (TaskId::OUTSIDE, AccessKind::Read);
            accesses.push(Access { time, offset, size, task, job, memory, kind });
        }
    }
    let mut record = GoldenAccesses { accesses, ..GoldenAccesses::default() };
    record.index(system, names);
    // Its tasks are the program's own, whatever the workload says of them.
    record.tasks.clear();
    record
}

fn check_options(system: &System, options: &FaultOptions) -> Result<()> {
    let is_lenient = system.workload.objects.values().any(|one| one.criterion != Criterion::AnyBit);
    Err(if options.kind.persistence().is_some() {
        let error = Error::new("only strikes and flips can be injected into another simulator");
        error.fix("choose one of those").option("faults")
    } else if options.horizon.is_some() {
        let error = Error::new("each run of another simulator goes on to its end");
        error.fix("leave out the horizon").option("horizon")
    } else if is_lenient {
        Error::new("in another simulator every wrong bit of an output counts")
            .fix("remove `tolerance` and `min_snr`, and have the program judge by its exit status")
    } else {
        return Ok(());
    })
}

/// Whether a program has printed anything of its own, beside SystemC's banner and notices.
fn prints(stdout: &[u8]) -> bool {
    const NOTICES: [&str; 4] =
        ["SystemC ", "Copyright (c) ", "ALL RIGHTS RESERVED", "Info: /OSCI/"];
    let is_own = |line: &str| !line.is_empty() && !NOTICES.iter().any(|it| line.starts_with(it));
    String::from_utf8_lossy(stdout).lines().map(str::trim).any(is_own)
}

impl FaultTarget for AttachedTarget<'_> {
    fn space(&self) -> &FaultSpace {
        &self.faults.space
    }

    fn fault(&self, pick: Pick) -> PickedFault<'_> {
        self.faults.fault(pick, |fault, _| {
            let golden = &self.faults.runs[fault.run];
            let trace = self.run(golden, fault.before, &fault.cells)?;
            Ok(FaultyRun { legs: vec![(fault.run, trace)], goals: None })
        })
    }

    fn readers(&self) -> Result<Vec<(&str, usize)>> {
        Ok(self.faults.readers())
    }

    /// The golden run changes with nearly anything that the program loads or is given.
    fn fingerprint(&self) -> Vec<(&'static str, String)> {
        let (stdout, InjectionReport { accesses, digest, .. }) =
            (&self.golden.stdout, self.golden.report);
        let printed =
            self.comparands.contains(&Comparand::Stdout).then(|| FxBuildHasher.hash_one(stdout));
        let hash = self.program.file().and_then(|path| crate::source::sha256(&path).ok());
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
    pub(super) fn new(
        system: &'a System,
        modes: &[usize],
        options: &'a FaultOptions,
    ) -> Result<Self> {
        check_options(system, options)?;
        let modes =
            Vec::from_iter(modes.iter().copied().filter(|&it| options.weights[it].is_some()));
        let (program, stdout, mut plan) =
            (program(system, &modes), scratch()?, ProbePlan::default());
        plan_outputs(system, &mut plan);
        let record = RecordOptions { with_map: options.with_map, ..RecordOptions::default() };
        let mut session = Session::new(system, &modes, record, true)?;
        let end = session.listen(captured(program, &stdout), plan)?;
        let ending = end.exit;
        if !matches!(ending, ProgramExit::Exited(_)) {
            return Err(Error::new(format!("with no fault, the program {ending}"))
                .fix("a campaign needs a program that ends by itself"));
        }
        let (names, report) = (session.context.names().clone(), session.report);
        let crossed_reads = session.order.crossed_reads.take().unwrap_or_default();
        let finished = session.finish(end)?.into_iter().zip(modes);
        let runs = finished.map(|((recording, accesses), mode)| {
            let (window, names) = (recording.summary.window, names.clone());
            let record = Arc::new(index(system, accesses, window, &names));
            let (weight, count) =
                (options.weights[mode].unwrap_or(0.0), record.accesses.len() as u32);
            let (start, horizon) = (Time::ZERO, units::Duration::ZERO);
            let is_cut_short = !window.wraps && !system.workload.modes[mode].ends;
            let run = GoldenRun {
                mode,
                weight,
                record,
                names,
                window,
                start,
                horizon,
                count,
                is_cut_short,
            };
            (recording, run)
        });
        let (recordings, runs): (Vec<Recording>, _) = runs.unzip();
        let traffic = recordings.iter().find_map(|run| run.summary.attached.as_ref()?.traffic);
        let mut faults = AccessFaults::new(system, options.kind, runs);
        faults.space.run_end = RunEnd::ProgramExit;
        let golden =
            RunObservation { ending: Some(ending), stdout: contents(&stdout, u64::MAX)?, report };
        let has_objects = system.workload.objects.values().any(|object| object.is_output());
        let outputs =
            [(prints(&golden.stdout), Comparand::Stdout), (has_objects, Comparand::Objects)];
        let outputs = Vec::from_iter(outputs.into_iter().filter_map(|(has, it)| has.then_some(it)));
        // The exit status counts as a result only if the user has chosen it alone.
        faults.space.compares_no_output = options.comparands != [Comparand::Status]
            && !outputs.iter().any(|output| options.comparands.contains(output));
        faults.space.has_only_status = outputs.is_empty();
        let (comparands, time_limit) = (&options.comparands[..], Duration::MAX);
        let target = Self {
            system,
            program,
            comparands,
            faults,
            golden,
            recordings,
            traffic,
            crossed_reads,
            time_limit,
        };
        let start = Instant::now();
        target.check_repeats()?;
        let usual = start.elapsed() * TIMEOUT_FACTOR + TIMEOUT_MARGIN;
        Ok(Self { time_limit: options.run_timeout.unwrap_or(usual), ..target })
    }

    fn check_repeats(&self) -> Result<()> {
        let again = self.observe(&[], 0)?;
        let fix = if again.report != self.golden.report || again.ending != self.golden.ending {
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

    /// A run in which some bytes have wrong bits, from the access of the number `from` on.
    fn observe(&self, wrong: &[(ByteLocation, u8)], from: u32) -> Result<RunObservation> {
        let (platform, mut plan, stdout) =
            (&self.system.platform, ProbePlan::default(), scratch()?);
        let ports = AccessPorts::new(platform);
        ports.plan(&mut plan, std::iter::empty());
        plan_outputs(self.system, &mut plan);
        for (number, &(place, bits)) in wrong.iter().enumerate() {
            let address = place.address(platform);
            let byte = AddressRange::between(address, Address(address.0 + 1));
            each_name(platform, byte, |name, span| {
                plan.flip(name, number, span.base(), bits, from)
            });
        }
        let mut listener = FaultyRunListener {
            wants_sockets: ports.names_sockets(),
            deadline: Instant::now().checked_add(self.time_limit),
            has_begun: false,
            report: InjectionReport::default(),
        };
        let ending = match captured(self.program, &stdout).run(&plan, &mut listener) {
            Ok(Termination { exit: ProgramExit::Interrupted, .. }) if listener.has_enough() => None,
            Ok(Termination { exit: ProgramExit::Interrupted, .. }) => {
                return Err(Error::cancelled());
            }
            // The simulator has crashed behind a script that hides that.
            Ok(Termination { unfinished: Some(_), .. }) if !wrong.is_empty() => {
                Some(ProgramExit::Killed(0))
            }
            Ok(end) => Some(end.exit),
            // A stray pointer has hit the channel.
            Err(_) if listener.has_begun && !wrong.is_empty() => {
                listener.report.applied = 1;
                Some(ProgramExit::Killed(0))
            }
            Err(error) => return Err(error),
        };
        let stdout = contents(&stdout, self.golden.stdout.len() as u64 + 1)?;
        Ok(RunObservation { ending, stdout, report: listener.report })
    }

    fn judge(&self, run: &RunObservation) -> Outcome {
        let differs = |judge: Comparand, differs: bool| differs && self.comparands.contains(&judge);
        match run.ending {
            None => Outcome::Hang,
            Some(ProgramExit::Killed(_)) => Outcome::Crash,
            ending if differs(Comparand::Status, ending != self.golden.ending) => Outcome::Crash,
            _ if differs(Comparand::Stdout, run.stdout != self.golden.stdout) => Outcome::Sdc,
            _ if differs(Comparand::Objects, run.report.digest != self.golden.report.digest) => {
                Outcome::Sdc
            }
            _ => Outcome::Masked,
        }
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

    /// The trace of a strike just before the access `from` of a mode's golden run.
    fn run(
        &self,
        golden: &GoldenRun,
        from: u32,
        cells: &[(DecodeUnit, u32)],
    ) -> Result<FaultTrace> {
        let (record, (outcome, mut wrong)) = (&golden.record, self.decode(golden, from, cells));
        let mut trace = FaultTrace { outcome, ..FaultTrace::default() };
        let mut is_crossed = false;
        wrong.retain(|&(place, _)| {
            let unit = DecodeUnit { place, bytes: 1 };
            let later = record.touching(place).iter().filter(|&&number| number >= from);
            let later = later.map(|&number| &record.accesses[number as usize]);
            let reads = later.take_while(|access| !access.kind.writes());
            let mut is_read = false;
            for access in reads {
                let usage =
                    ObjectUse { task: access.task, object: record.object(place), writes: false };
                trace.uses.entry(usage).or_insert(access.time);
                is_read |= access.task != TaskId::OUTSIDE;
                is_crossed |= self.crossed_reads.contains(&access.job);
            }
            if record.is_watched(unit)
                || trace.uses.keys().any(|usage| usage.task == TaskId::OUTSIDE)
            {
                trace.outcome = trace.outcome.max(Outcome::Sdc);
            }
            is_read
        });
        if wrong.is_empty() || outcome == Outcome::Detected {
            return Ok(trace);
        } else if is_crossed {
            // The probe cannot tell which of the two values that read would get.
            return Ok(FaultTrace { outcome: trace.outcome.max(Outcome::Unread), ..trace });
        }
        let first = &record.accesses[from as usize];
        let run = self.observe(&wrong[..wrong.len().min(ProbePlan::MAX_FLIPS)], first.job)?;
        if run.report.applied == 0 {
            let cause = format!("the fault at {} was never applied", record.address(wrong[0].0));
            let fix = "only reads through a socket can be changed, in runs that repeat exactly";
            return Err(Error::new(cause).fix(fix));
        }
        trace.outcome = trace.outcome.max(self.judge(&run));
        let ending = run.ending.filter(|&ending| Some(ending) != self.golden.ending);
        trace.cause = ending.map(|ending| format!("the program {ending}"));
        Ok(trace)
    }
}
