//! One run of an attached program in a campaign, and what can be seen of it.

use std::fs::File;
use std::io::{Read, Seek};
use std::time::{Duration, Instant};

use super::AttachedTarget;
use super::follower::{ProbeFault, RunFollower};
use crate::bridge::{
    Captured, ForkCollector, ForkStart, InjectionReport, Launch, Listener, NextAccesses,
    PlannedFlip, ProbeEvent, ProbePlan, Termination,
};
use crate::error::{Error, Result};
use crate::exposure::ProgramExit;
use crate::source::System;
use crate::source::attached::ports::{AccessPorts, each_name};
use crate::source::attached::qemu::{self, GuestRun};
use crate::source::attached::{launch, scratch, scratch_error};
use crate::source::fault::Visibility;
use crate::spec::workload::{AttachedProgram, Output};
use crate::units::{Address, AddressRange, Time};

/// How much more than the golden run a program may print, and still have a text found in it.
const MAX_EXTRA_TEXT: u64 = 16 << 20;
/// The wall-clock time that a run gains by each question of the probe, which is far more than one
/// takes. A run that hangs may ask for ever, so only so many count beyond those that are expected.
const QUESTION_TIME: Duration = Duration::from_millis(5);
const SPARE_QUESTIONS: usize = 1000;

/// What can be seen of a run from outside.
#[derive(PartialEq)]
pub(super) struct RunObservation {
    /// Absent if it had to be stopped.
    pub(super) ending: Option<ProgramExit>,
    pub(super) stdout: Vec<u8>,
    pub(super) report: InjectionReport,
    pub(super) guest: GuestRun,
}

/// What a golden run collects.
pub(super) struct PointsSoFar<'a> {
    pub(super) collector: ForkCollector,
    /// The accesses from one point to the next.
    pub(super) stride: u64,
    /// The follower, as it was at each point.
    pub(super) followers: Vec<RunFollower<'a>>,
}

/// How a run starts.
pub(super) enum RunStart<'a, 'b> {
    Reset,
    /// From reset too, and it leaves fork points behind.
    Collecting(&'b mut PointsSoFar<'a>),
    Fork(ForkStart<'b>),
}

struct FaultyRunListener<'a, 'b> {
    start: RunStart<'a, 'b>,
    wants_sockets: bool,
    deadline: Option<Instant>,
    /// How many more questions put that off.
    questions: usize,
    /// The wall-clock time of the last access. Only a follower needs it.
    last_access: Option<Instant>,
    has_begun: bool,
    /// How often the golden run resets QEMU's guest.
    resets: u32,
    report: InjectionReport,
    follower: Option<&'b mut RunFollower<'a>>,
}

impl FaultyRunListener<'_, '_> {
    fn has_fired(&self) -> bool {
        self.follower.as_ref().is_some_and(|it| it.watch.firing.is_some())
    }
}

impl Listener for FaultyRunListener<'_, '_> {
    fn on_event(&mut self, event: ProbeEvent<'_>) -> Result<()> {
        let is_access = matches!(event, ProbeEvent::Access(_));
        self.has_begun |= is_access;
        let Some(follower) = &mut self.follower else { return Ok(()) };
        if let (ProbeEvent::Forked, RunStart::Collecting(found)) = (&event, &mut self.start) {
            found.followers.push(follower.clone());
        }
        if is_access && follower.watch.deadline().is_some() {
            self.last_access = Some(Instant::now());
        }
        follower.on_event(event)
    }

    fn on_accesses(&mut self, next: &mut NextAccesses<'_>) {
        while self.follower.is_none() && next.first_access().is_some() {
            self.has_begun = true;
            next.skip(1);
        }
    }

    fn wants_sockets(&self) -> bool {
        self.wants_sockets
    }

    fn has_enough(&self) -> bool {
        let was_reset = self.follower.as_ref().is_some_and(|it| it.guest.resets > self.resets);
        was_reset
            || self.has_fired()
            || self.deadline.is_some_and(|deadline| Instant::now() > deadline)
    }

    fn answer(&mut self) -> Option<bool> {
        if let Some(left) = self.questions.checked_sub(1) {
            self.questions = left;
            self.deadline = self.deadline.and_then(|it| it.checked_add(QUESTION_TIME));
        }
        (!self.has_fired()).then(|| self.follower.as_ref().is_none_or(|it| it.shows))
    }

    fn next_question(&self) -> Option<Time> {
        let follower = self.follower.as_ref()?;
        follower.watch.earliest_expiry(follower.now).map(Time::from_ps)
    }

    fn forks(&mut self) -> Option<&mut ForkCollector> {
        match &mut self.start {
            RunStart::Collecting(found) => Some(&mut found.collector),
            _ => None,
        }
    }

    fn conclude(&mut self, report: InjectionReport) {
        self.report = report;
    }
}

/// Starts the program with its standard output going to `stdout`. QEMU prints what comes by
/// semihosting to its standard error, so that goes there too.
pub(super) fn captured<'a>(
    program: &'a AttachedProgram,
    stdout: &'a File,
    fork: Option<ForkStart<'a>>,
) -> Launch<'a> {
    let capture = Some(Captured {
        input: None,
        output: stdout,
        errors: qemu::of(program).map(|_| stdout),
        fork,
    });
    Launch { capture, divert_output: true, ..launch(program) }
}

/// The start of what a program has printed.
pub(super) fn contents(program: &AttachedProgram, mut file: &File, most: u64) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    let read = file.rewind().and_then(|()| file.take(most).read_to_end(&mut bytes));
    read.map_err(scratch_error)?;
    Ok(qemu::of(program).map(|qemu| qemu.without_messages(&bytes)).unwrap_or(bytes))
}

/// Has the simulator count its accesses, and sum up what it writes to the outputs.
pub(super) fn plan_outputs(system: &System, plan: &mut ProbePlan) {
    plan.count();
    plan.drop_early_output();
    for object in system.workload.objects.values().filter(|one| one.output != Output::Never) {
        each_name(&system.platform, object.span, |name, span| plan.digest(name, span));
    }
}

impl AttachedTarget<'_> {
    fn plan(
        &self,
        fault: ProbeFault<'_>,
        follower: Option<&RunFollower<'_>>,
    ) -> ProbePlan<'static> {
        let (platform, mut plan) = (&self.system.platform, ProbePlan::default());
        match follower {
            Some(follower) => follower.plan(&mut plan),
            None => AccessPorts::new(platform).plan(&mut plan, std::iter::empty()),
        }
        plan_outputs(self.system, &mut plan);
        if qemu::of(self.program).is_some() {
            qemu::plan(self.system, &mut plan, Some(self.hangs_at));
            return plan;
        }
        let asks = match fault.visibility {
            Visibility::Without(it) => !self.system.workload.mechanisms[it].tasks.is_empty(),
            visibility => visibility != Visibility::All,
        };
        for (number, &(place, bits)) in fault.wrong.iter().enumerate() {
            let (address, flip) =
                (place.address(platform), PlannedFlip { number, bits, from: fault.from, asks });
            let byte = AddressRange::between(address, Address(address.0 + 1));
            each_name(platform, byte, |name, span| plan.flip(name, span.base(), flip));
        }
        plan
    }

    /// Runs the program from reset.
    pub(super) fn observe(
        &self,
        fault: ProbeFault<'_>,
        follower: Option<&mut RunFollower<'_>>,
    ) -> Result<RunObservation> {
        let run = self.observe_into(&scratch()?, RunStart::Reset, fault, follower)?;
        Ok(run.expect("only a forked run can be lost"))
    }

    /// Runs the program until it ends, its time is up, or the `follower` sees a mechanism fire.
    /// Returns `None` if its fork has failed.
    pub(super) fn observe_into<'a, 'b>(
        &self,
        stdout: &'b File,
        start: RunStart<'a, 'b>,
        fault: ProbeFault<'_>,
        follower: Option<&'b mut RunFollower<'a>>,
    ) -> Result<Option<RunObservation>> {
        let mut plan = self.plan(fault, follower.as_deref());
        let fork = match &start {
            RunStart::Reset => None,
            RunStart::Collecting(found) => {
                plan.fork_every(found.stride);
                None
            }
            &RunStart::Fork(fork) => Some(fork),
        };
        let schedule = follower.as_ref().and_then(|follower| follower.schedule.as_ref());
        let flips = schedule.map_or(Vec::new(), |schedule| schedule.flips(&self.system.platform));
        plan.guest_flips = &flips;
        let mut listener = FaultyRunListener {
            start,
            wants_sockets: AccessPorts::new(&self.system.platform).names_sockets(),
            deadline: Instant::now().checked_add(self.time_limit),
            questions: 2 * fault.reads + SPARE_QUESTIONS,
            last_access: None,
            has_begun: false,
            resets: self.golden.guest.resets,
            report: InjectionReport::default(),
            follower,
        };
        let has_fault = !fault.wrong.is_empty();
        let ending = match captured(self.program, stdout, fork).run(&plan, &mut listener) {
            Ok(Termination { is_lost: true, .. }) => return Ok(None),
            Ok(Termination { exit: ProgramExit::Interrupted, .. }) if listener.has_enough() => None,
            Ok(Termination { exit: ProgramExit::Interrupted, .. }) => {
                return Err(Error::cancelled());
            }
            // The simulator has crashed behind a script that hides that.
            Ok(Termination { unfinished: Some(_), .. }) if has_fault => {
                Some(ProgramExit::Killed(0))
            }
            Ok(end) => Some(end.exit),
            // A stray pointer has hit the channel.
            Err(_) if listener.has_begun && has_fault => {
                listener.report.applied = 1;
                Some(ProgramExit::Killed(0))
            }
            Err(error) => return Err(error),
        };
        let FaultyRunListener { report, last_access, follower, .. } = listener;
        let extra = if follower.is_some() { MAX_EXTRA_TEXT } else { 1 };
        let guest = follower.as_ref().map(|follower| follower.guest.clone()).unwrap_or_default();
        let ending =
            ending.filter(|_| guest.stopped.is_none() || self.golden.guest.stopped.is_some());
        match (follower, ending) {
            (Some(follower), Some(ProgramExit::Exited(status))) => {
                follower.watch.on_exit(status.cast_unsigned(), follower.end)
            }
            // A program that has fallen silent kicks no watchdog any more.
            (Some(follower), None) => match last_access {
                Some(last) if last.elapsed() < self.time_limit / 2 => {
                    follower.watch.on_endless_run()
                }
                _ => follower.watch.pass_time(u64::MAX),
            },
            _ => {}
        }
        let stdout = contents(self.program, stdout, self.golden.stdout.len() as u64 + extra)?;
        Ok(Some(RunObservation { ending, stdout, report, guest }))
    }
}
