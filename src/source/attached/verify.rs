//! Finds reads that go round the probe, which no value can show.
//!
//! The program runs again with its memories scrambled: each byte is stored with a key, which is
//! taken off only on its way out through the probe. Whatever reads a memory by another way gets
//! wrong data. So the program must make the same transactions, print the same and end in the same
//! way. A pass shows that no hidden read has changed this run, and no more.
//!
//! A *control* run takes all the same steps with a key that changes nothing. It tells a hidden read
//! from a program that does not repeat itself, or that the scrambling of its initial contents has
//! disturbed. In that last case we try again, and leave more of those contents plain.
//!
//! QEMU's plugin cannot change what a load returns. There each byte is inverted for as long as it
//! seems dead, which a hidden read of it meets in the same way.

mod printed;

use std::fs::File;
use std::io::{self, Seek, SeekFrom};
use std::os::fd::AsFd;
use std::time::{Duration, Instant};

use self::printed::{Excuses, Printed};
use super::faults::{TIMEOUT_FACTOR, TIMEOUT_MARGIN};
use super::ports::AccessPorts;
use super::qemu;
use super::traffic::{Checkpoints, TrafficComparison};
use super::{is_audited, launch, scratch, scratch_error};
use crate::bridge::{
    Captured, GuestFlip, Launch, Listener, MemoryUses, PrintedRange, ProbeEvent, ProbePlan, Qemu,
    RunOptions,
};
use crate::error::{Error, Result};
use crate::exposure::ProgramExit;
use crate::source::System;
use crate::spec::workload::AttachedProgram;
use crate::trace::audit::{AuditResult, GapCause, RunDifference, StreamGap, Verification};
use crate::units::Time;

/// The wall-clock time that scrambling one byte of initial contents may take.
const TIME_PER_BYTE: Duration = Duration::from_micros(20);

/// Our standard input, if it is a file that each run can read from the same position.
pub(super) struct RepeatedInput {
    file: File,
    start: u64,
}

impl RepeatedInput {
    pub(super) fn from_here() -> Option<Self> {
        let mut file = File::from(io::stdin().as_fd().try_clone_to_owned().ok()?);
        let start = file.stream_position().ok()?;
        file.metadata().ok()?.is_file().then_some(Self { file, start })
    }

    fn rewound(&self) -> Option<&File> {
        (&self.file).seek(SeekFrom::Start(self.start)).ok().map(|_| &self.file)
    }
}

/// The run that was recorded, which the others must repeat.
pub(super) struct FirstRun<'a> {
    pub(super) system: &'a System,
    pub(super) program: &'a AttachedProgram,
    pub(super) input: Option<RepeatedInput>,
    pub(super) traffic: Checkpoints,
    pub(super) exit: ProgramExit,
    pub(super) elapsed: Duration,
    /// All that may be done with each memory.
    pub(super) memories: Vec<MemoryUses>,
    pub(super) has_sockets: bool,
    /// For QEMU, the flips that take the place of scrambling.
    pub(super) dead: Option<Vec<GuestFlip>>,
}

struct RepeatListener<'a> {
    first: &'a FirstRun<'a>,
    traffic: TrafficComparison<'a>,
    deadline: Instant,
    /// By memory, the bytes that were scrambled from the start, once it has been accessed.
    scrambled: Vec<Option<u64>>,
    /// Whether any byte was scrambled, then or later.
    has_scrambled: bool,
    logged: Vec<PrintedRange>,
    end: Time,
}

impl Listener for RepeatListener<'_> {
    fn on_event(&mut self, event: ProbeEvent<'_>) -> Result<()> {
        match event {
            ProbeEvent::Access(access) => self.traffic.add(&access),
            ProbeEvent::Scrambled { memory, bytes } if memory < self.scrambled.len() => {
                self.scrambled[memory] = Some(bytes);
                self.has_scrambled |= bytes > 0;
            }
            ProbeEvent::Scrambles { .. } => self.has_scrambled = true,
            ProbeEvent::Finish(time) => self.end = self.end.max(time),
            ProbeEvent::Printed(range) => self.logged.push(range),
            _ => {}
        }
        Ok(())
    }

    fn wants_sockets(&self) -> bool {
        self.first.has_sockets
    }

    fn has_enough(&self) -> bool {
        let is_done = match self.first.exit {
            ProgramExit::Interrupted => self.traffic.is_complete(),
            _ => self.traffic.is_longer(),
        };
        is_done
            || self.traffic.has_departed()
            || Instant::now() > self.deadline
            || self.first.system.monitor.check().is_err()
    }
}

/// One further run.
struct Repeat {
    /// How it differs from the first run, apart from what it prints.
    difference: Option<RunDifference>,
    printed: Printed,
    scrambled: Vec<Option<u64>>,
    has_scrambled: bool,
    logged: Vec<PrintedRange>,
    /// When the simulation ended, and whether a script has hidden how. Absent if it was stopped.
    end: Option<(Time, Option<GapCause>)>,
}

impl Repeat {
    /// How its end differs from that of a `control` run.
    fn other_end(&self, control: &Self) -> Option<RunDifference> {
        let ((time, hidden), (plain_time, plain_hidden)) =
            self.end.as_ref().zip(control.end.as_ref())?;
        let [own, plain] = [time, plain_time].map(|&time| time - Time::ZERO);
        match hidden == plain_hidden {
            true => (own != plain).then(|| format!("ends at {own} in place of {plain}")),
            false => Some("ends in another way, behind its script".to_owned()),
        }
        .map(RunDifference::Ending)
    }
}

/// The key of a further run.
#[derive(Clone, Copy, PartialEq)]
enum Key {
    Scrambling,
    /// The same, and the probe tells what the memories print of their own data.
    ScramblingWithLog,
    Control,
}

impl FirstRun<'_> {
    /// Makes the further runs, and adds what they show to the audit.
    pub(super) fn verify(&self, audit: &mut AuditResult) -> Result<()> {
        let outcome = match self.compare(audit) {
            Err(error) if error.is_cancelled() => {
                self.system.monitor.check()?;
                Some(GapCause::Interrupted)
            }
            outcome => outcome?,
        };
        let memories = self.system.platform.addressed().values().zip(&self.memories);
        let scrambled = memories.filter(|(_, uses)| uses.scramble).map(|(memory, _)| memory.span);
        audit.gaps.extend(outcome.map(|cause| match cause {
            GapCause::HiddenRead(_) | GapCause::DeadRead(_) => StreamGap::new(scrambled, cause),
            _ => StreamGap::everywhere(cause),
        }));
        Ok(())
    }

    /// The ways to scramble the initial contents, from the most thorough to none.
    fn attempts(&self) -> Vec<Vec<MemoryUses>> {
        let with = |debug: bool, transactions: bool| {
            Vec::from_iter(self.memories.iter().map(|uses| MemoryUses {
                by_debug: uses.by_debug && debug,
                by_transactions: uses.by_transactions && transactions && self.has_sockets,
                ..*uses
            }))
        };
        let mut attempts = vec![with(true, true), with(true, false), with(false, false)];
        attempts.dedup();
        attempts.truncate(if self.dead.is_some() { 1 } else { attempts.len() });
        attempts
    }

    fn compare(&self, audit: &mut AuditResult) -> Result<Option<GapCause>> {
        let mut cause = GapCause::NothingScrambled;
        for uses in self.attempts().iter().filter(|uses| uses.iter().any(|it| it.scramble)) {
            // The control run comes last, so that files which the program writes are left plain.
            let scrambled = self.repeat(uses, Key::Scrambling)?;
            let control = self.repeat(uses, Key::Control)?;
            if let Some(difference) = control.difference {
                cause = GapCause::NotRepeatable(difference);
                continue;
            } else if !control.has_scrambled || control.scrambled.iter().all(Option::is_none) {
                return Ok(Some(GapCause::NothingScrambled));
            }
            let verification = audit.verification.insert(self.coverage(&control.scrambled));
            let outcome = match scrambled.difference.clone().or(scrambled.other_end(&control)) {
                Some(difference) => Err(difference),
                None => self.compare_printed(uses, &control.printed, &scrambled.printed)?,
            };
            verification.skipped_lines = *outcome.as_ref().unwrap_or(&0);
            let cause = if self.dead.is_some() { GapCause::DeadRead } else { GapCause::HiddenRead };
            return Ok(outcome.err().map(cause));
        }
        Ok(Some(cause))
    }

    /// Returns how many lines were left out, or else the first that differs. More runs are made
    /// only if some line needs an excuse, and the last is a control run.
    fn compare_printed(
        &self,
        uses: &[MemoryUses],
        plain: &Printed,
        scrambled: &Printed,
    ) -> Result<Result<u64, RunDifference>> {
        let ignored = self.program.verify_ignore.iter().cloned();
        let ignored =
            &Vec::from_iter(ignored.chain(qemu::of(self.program).map(Qemu::message_start)));
        let is_cut = self.exit == ProgramExit::Interrupted;
        let excuses = Excuses { ignored, is_cut, again: None, logged: &[] };
        if let Ok(skipped) = plain.compare(scrambled, excuses).map_err(scratch_error)? {
            return Ok(Ok(skipped));
        }
        // Logging is slow, so a line that tells the time taken is first tried without it.
        let again = self.repeat(uses, Key::Control)?;
        let varying = Excuses { again: Some(&again.printed), ..excuses };
        if let Ok(skipped) = plain.compare(scrambled, varying).map_err(scratch_error)? {
            return Ok(again.difference.map_or(Ok(skipped), Err));
        }
        let (logging, again) =
            (self.repeat(uses, Key::ScramblingWithLog)?, self.repeat(uses, Key::Control)?);
        let excuses = Excuses { again: Some(&again.printed), logged: &logging.logged, ..excuses };
        match logging.difference.or(again.difference) {
            Some(difference) => Ok(Err(difference)),
            None => plain.compare(&logging.printed, excuses).map_err(scratch_error),
        }
    }

    fn coverage(&self, scrambled: &[Option<u64>]) -> Verification {
        let memories = self.system.platform.addressed().iter().zip(scrambled);
        let memories = memories.filter(|((_, memory), _)| is_audited(memory));
        let plain = memories.map(|((name, memory), bytes)| {
            (name.clone(), memory.size().saturating_sub(bytes.unwrap_or(0)))
        });
        Verification {
            scrambled_bytes: scrambled.iter().flatten().sum(),
            plain: plain.filter(|&(_, bytes)| bytes > 0).collect(),
            skipped_lines: 0,
            inverts_dead: self.dead.is_some(),
        }
    }

    fn plan(&self, uses: &[MemoryUses], key: Key) -> ProbePlan<'_> {
        let (ports, mut plan) = (AccessPorts::new(&self.system.platform), ProbePlan::default());
        let (control, printed) = (key == Key::Control, key == Key::ScramblingWithLog);
        let (values, verify, scramble) = (true, true, self.dead.is_none());
        let unbuffered = self.exit == ProgramExit::Interrupted;
        plan.options(RunOptions { values, verify, scramble, control, printed, unbuffered });
        ports.plan(&mut plan, std::iter::empty());
        match &self.dead {
            Some(flips) => {
                qemu::plan(self.system, &mut plan, None);
                plan.guest_flips = if control { &[] } else { flips };
            }
            None => ports.plan_regions(&mut plan, uses.iter().copied()),
        }
        plan
    }

    /// The wall-clock time after which a further run counts as hung.
    fn time_limit(&self, uses: &[MemoryUses]) -> Duration {
        let memories = self.system.platform.addressed().values().zip(uses);
        let filled =
            memories.filter(|(_, uses)| uses.scramble && (uses.by_debug || uses.by_transactions));
        let filling = filled.map(|(memory, _)| TIME_PER_BYTE * memory.size() as u32);
        (self.elapsed + TIMEOUT_MARGIN) * TIMEOUT_FACTOR + filling.sum()
    }

    fn repeat(&self, uses: &[MemoryUses], key: Key) -> Result<Repeat> {
        let printed = Printed { output: scratch()?, errors: scratch()? };
        let input = self.input.as_ref().and_then(RepeatedInput::rewound);
        let capture =
            Captured { input, output: &printed.output, errors: Some(&printed.errors), fork: None };
        // QEMU tells nothing of its flips, which cover each memory whole.
        let memories = self.system.platform.addressed().values().zip(uses);
        let inverted =
            memories.map(|(it, uses)| (uses.scramble && self.dead.is_some()).then(|| it.size()));
        let mut listener = RepeatListener {
            first: self,
            traffic: TrafficComparison::new(&self.traffic),
            deadline: Instant::now() + self.time_limit(uses),
            scrambled: inverted.collect(),
            has_scrambled: self.dead.is_some(),
            logged: Vec::new(),
            end: Time::ZERO,
        };
        let launch = Launch { capture: Some(capture), ..launch(self.program) };
        let mut hidden = None;
        let ending = match launch.run(&self.plan(uses, key), &mut listener) {
            Ok(end) if end.exit == ProgramExit::Interrupted && !listener.has_enough() => {
                return Err(Error::cancelled());
            }
            Ok(end) => {
                hidden = end.unfinished;
                Ok(end.exit)
            }
            // Wrong data may have sent a stray pointer into the channel.
            Err(error) => Err(format!("fails: {}", error.cause())),
        };
        self.system.monitor.check()?;
        let difference = self.difference(&listener.traffic, ending);
        let RepeatListener { scrambled, has_scrambled, logged, end, .. } = listener;
        let end = (self.exit != ProgramExit::Interrupted).then_some((end, hidden));
        Ok(Repeat { difference, printed, scrambled, has_scrambled, logged, end })
    }

    fn difference(
        &self,
        traffic: &TrafficComparison<'_>,
        ending: Result<ProgramExit, String>,
    ) -> Option<RunDifference> {
        let departure = RunDifference::Traffic(traffic.agreed_until() - Time::ZERO);
        match ending {
            _ if self.exit == ProgramExit::Interrupted && traffic.is_complete() => None,
            _ if traffic.has_departed() || traffic.is_longer() => Some(departure),
            Err(failure) => Some(RunDifference::Ending(failure)),
            Ok(ProgramExit::Interrupted) => Some(RunDifference::Hang),
            Ok(exit) if exit != self.exit => Some(RunDifference::Ending(exit.to_string())),
            Ok(_) => (!traffic.is_complete()).then_some(departure),
        }
    }
}
