//! Modes that another simulator runs, in a process of its own.
//!
//! A probe in that program reports each access through a ring in shared memory, and a [`session`]
//! listens to it:
//!
//! | file | its job |
//! |---|---|
//! | [`ports`] | turns the program's sockets and addresses into the platform's memories |
//! | [`repeats`] | does that and more for an access that is like an earlier one, in a short loop |
//! | [`context`] | tells which task made each access |
//! | [`threads`] | follows the threads and the handlers of an RTOS |
//! | [`overlap`] | puts transactions that were in flight together into a safe order |
//! | [`modes`], [`timeline`] | tell which mode the run is in, and give each its own recorder |
//! | [`parked`] | notices a processor that stops when it is refused a DMI pointer |
//! | [`qemu`] | what is particular to QEMU, whose plugin takes the probe's place |
//! | [`traffic`] | hashes the run, to compare it with others |
//!
//! [`verify`] runs the program again with its memories scrambled, and [`faults`] with wrong bits in
//! what it reads. [`listing`] only lists its sockets.

mod background;
mod context;
mod faults;
mod listing;
mod modes;
mod overlap;
mod parked;
mod ports;
mod qemu;
mod repeats;
mod session;
mod threads;
mod timeline;
mod traffic;
mod verify;

use std::fs::File;
use std::time::Instant;

pub(crate) use self::faults::{AttachedTarget, BareFlip, TIMEOUT_FACTOR, TIMEOUT_MARGIN};
pub(crate) use self::listing::{ListedTarget, PeripheralSign, list_targets};
use self::qemu::DeadBytes;
use self::session::Session;
use self::verify::{FirstRun, RepeatedInput};
use super::{Driver, RecordOptions, System};
use crate::bridge::{Captured, Launch, ProbePlan};
use crate::error::{Error, Result};
use crate::exposure::{ProgramExit, Recording};
use crate::spec::platform::Memory;
use crate::spec::workload::{AttachedProgram, RtosLayout, Source};
use crate::units::Ser;

pub(super) const DRIVER: Driver = Driver {
    serves: |source| matches!(source, Source::Attached(_)),
    record,
    golden_runs: Some(|system, modes, options| {
        system
            .platform
            .refuse_caches("an attached program does not get its data from our caches")?;
        Ok(Box::new(faults::AttachedTarget::new(system, modes, options)?))
    }),
};

fn record(system: &System, modes: &[usize], options: RecordOptions<'_>) -> Result<Vec<Recording>> {
    let (program, start) = (program(system, modes), Instant::now());
    let input = program.verify.then(RepeatedInput::from_here).flatten();
    let mut session = Session::new(system, modes, options, false)?;
    let end = session.listen(launch(program), ProbePlan::default())?;
    if let Some(traffic) = session.checkpoints.take().filter(|_| !end.exit.is_failure()) {
        let (exit, elapsed, memories) = (end.exit, start.elapsed(), session.scrambling());
        let has_sockets = session.ports.has_sockets();
        let dead = session.dead.take().map(DeadBytes::finish);
        let first = FirstRun {
            system,
            program,
            input,
            traffic,
            exit,
            elapsed,
            memories,
            has_sockets,
            dead,
        };
        system.monitor.stage("Verifying the reads", || first.verify(&mut session.audit))?;
    }
    Ok(session.finish(end)?.into_iter().map(|(run, _)| run).collect())
}

/// Runs the program out of sight, only to find its threads.
pub(super) fn survey(system: &System) -> Result<Option<RtosLayout>> {
    let modes = system.workload.modes.values().enumerate();
    let modes = modes.filter(|(_, mode)| (DRIVER.serves)(&mode.source));
    let (modes, output) = (Vec::from_iter(modes.map(|(index, _)| index)), &scratch()?);
    let capture = Some(Captured { input: None, output, errors: None, fork: None });
    let launch = Launch { capture, divert_output: true, ..launch(program(system, &modes)) };
    let mut session = Session::new(system, &modes, RecordOptions::default(), false)?;
    match session.listen(launch, ProbePlan::default())?.exit {
        ProgramExit::Interrupted => Err(Error::cancelled()),
        _ => Ok(session.into_threads()),
    }
}

/// The one program behind these modes.
fn program<'a>(system: &'a System, modes: &[usize]) -> &'a AttachedProgram {
    match &system.workload.modes[modes[0]].source {
        Source::Attached(program) => program,
        _ => unreachable!("the driver serves attached programs"),
    }
}

fn launch(program: &AttachedProgram) -> Launch<'_> {
    let AttachedProgram { command, systemc, divert_output, .. } = program;
    Launch { command, systemc: systemc.as_deref(), divert_output: *divert_output, capture: None }
}

/// Whether a memory's contents are swept and scrambled. One without upsets may be a peripheral's
/// registers, and a processor's registers count as read all the time.
fn is_audited(memory: &Memory) -> bool {
    memory.worst_ser() != Ser::ZERO && !qemu::is_register_file(memory)
}

/// An empty file with no name, for what a program prints.
fn scratch() -> Result<File> {
    tempfile::tempfile().map_err(scratch_error)
}

fn scratch_error(error: std::io::Error) -> Error {
    Error::io("use", &std::env::temp_dir(), &error)
}
