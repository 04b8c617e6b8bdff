//! Checks that a fault-free run can stand for the product, and finds its [`RunFlaw`] if not.
//!
//! Most flaws leave a mark in the core as they happen. Two need a closer look:
//!
//! - A program that is cut off may be stuck in any kind of loop. So it runs on, for as long again,
//!   and must give some further output or exit.
//! - A program whose only output is its exit code has none if that is a constant.

use std::sync::Arc;

use super::unread::UnreadStores;
use super::{FirmwareProgram, peripherals};
use crate::cpu::{
    AddressSpace, Machine, MachineConfig, MicroOp, Observer, RegisterFile, SideEffect, UnfedInput,
};
use crate::elf::Elf;
use crate::error::Result;
use crate::exposure::{FirmwareRun, RunFlaw};
use crate::file::text::printable;
use crate::trace::TaskId;
use crate::units::Address;

/// What C libraries, RTOSes and vendors' drivers call when they give up.
const FATAL_FUNCTIONS: [&str; 14] = [
    "abort",
    "__assert",
    "__assert_func",
    "__assert_fail",
    "__assert_no_args",
    "__stack_chk_fail",
    "__chk_fail",
    "assert_failed",
    "Error_Handler",
    "panic",
    "rust_begin_unwind",
    "vAssertCalled",
    "vApplicationStackOverflowHook",
    "z_fatal_error",
];
/// An exception that comes back so many times in a row is no coincidence of interrupts.
const TRAP_LOOP: u32 = 8;
/// The fewest cycles for which a program that is cut off runs on.
const LEAST_SEQUEL: u64 = 1 << 20;
/// Cycles between two looks at what it has put out by then.
const SEQUEL_SLICE: u64 = 1 << 14;

/// The first instruction of each of those that a program has.
pub(super) fn fatal_functions(elf: &Elf) -> impl Iterator<Item = Address> {
    let is_fatal = |name: &str| {
        // As in `panic.constprop.0`, `panic(char const*)` and `panic@0x80000124`.
        let name = name.split(['.', '(', '@']).next().unwrap_or(name);
        FATAL_FUNCTIONS.contains(&name.strip_prefix("__rustc::").unwrap_or(name))
    };
    let fatal = elf.symbols.iter().filter(move |symbol| symbol.is_code && is_fatal(&symbol.name));
    fatal.map(|symbol| symbol.span.base())
}

/// Waits for a write to a variable that is an output.
struct OutputWatch<'a> {
    board: &'a MachineConfig,
    is_written: bool,
}

impl OutputWatch<'_> {
    fn note(&mut self, address: u32) {
        let mut outputs = self.board.streams.iter().chain(&self.board.results);
        self.is_written |= outputs.any(|output| output.contains(&address));
    }
}

impl Observer for OutputWatch<'_> {
    #[inline(always)]
    fn step(&mut self, op: &MicroOp, _: u64, x: &RegisterFile, _: &AddressSpace) {
        if op.kind.is_store() {
            self.note(op.address(x));
        }
    }

    fn effect(&mut self, effect: SideEffect, _: u64, _: (TaskId, Option<u32>)) {
        if let SideEffect::Writes { address, .. } = effect {
            self.note(address);
        }
    }
}

/// How many bytes it has printed as its result, and stores it has made to peripherals.
fn output_count(machine: &Machine) -> u64 {
    let printed = if machine.board.prints_result() { machine.output.printed.len() } else { 0 };
    printed as u64 + machine.hart.outside.output.stores
}

impl FirmwareProgram<'_> {
    fn place(&self, pc: u32) -> String {
        self.elf.describe(Address(pc.into()))
    }

    /// The flaw that has left its mark in the core, if one has.
    pub(super) fn evident_flaw(&self, machine: &Machine) -> Option<RunFlaw> {
        let (hart, conduct) = (&machine.hart, machine.hart.conduct);
        let is_running = machine.stop.is_none();
        Some(if let Some(exception) = conduct.missing_device {
            RunFlaw::MissingDevice { exception: self.describe(exception) }
        } else if let Some(exception) = hart.first_fault.filter(|&it| self.is_lacking(it)) {
            RunFlaw::MissingInstruction { exception: self.describe(exception) }
        } else if let Some(name) = machine.refused_file() {
            RunFlaw::RefusedFile { name: printable(name) }
        } else if let Some(UnfedInput { pc, address }) = hart.outside.unfed {
            match address {
                Some(address) => RunFlaw::UnfedInput { place: self.place(pc), address },
                None => RunFlaw::ConsoleInput { place: self.place(pc) },
            }
        } else if let Some(pc) = machine.fatal_call {
            RunFlaw::Aborted { place: self.place(pc) }
        } else if let Some((exception, TRAP_LOOP..)) = conduct.last_trap.filter(|_| is_running) {
            RunFlaw::TrapLoop { exception: self.describe_trap(exception) }
        } else if is_running && (conduct.is_parked || machine.polls_for_ever()) {
            RunFlaw::Stuck { place: self.place(hart.at.pc) }
        } else {
            return None;
        })
    }

    /// What firmware that runs alone has done, with any flaw. Its run must be over.
    pub(super) fn conclude(
        &self,
        mut machine: Machine,
        stores: &UnreadStores<'_>,
    ) -> Result<FirmwareRun> {
        let mut run = FirmwareRun { unread_variables: stores.names(), ..self.execution(&machine) };
        if run.flaw.is_some() {
            return Ok(run);
        }
        let has_output = !self.board.prints_result() || output_count(&machine) > 0;
        let place = self.place(machine.hart.at.pc);
        run.flaw = match run.exit_code {
            None if !has_output => Some(RunFlaw::NoOutput { exits: false }),
            None => (!self.goes_on(&mut machine)?).then_some(RunFlaw::Stuck { place }),
            Some(0) if has_output => None,
            Some(_) if self.board.outputs_exit_code || !self.exits_with_constant()? => None,
            Some(0) => Some(RunFlaw::NoOutput { exits: true }),
            Some(code) => Some(RunFlaw::Failed { code }),
        };
        Ok(run)
    }

    /// Whether a program that is cut off would give any further output, or exit.
    fn goes_on(&self, machine: &mut Machine) -> Result<bool> {
        let (before, cycles) = (output_count(machine), machine.hart.cycle);
        let end = cycles.saturating_add(cycles.max(LEAST_SEQUEL));
        let mut watch = OutputWatch { board: &self.board, is_written: false };
        while machine.stop.is_none() && machine.hart.cycle < end {
            self.system.monitor.check()?;
            let slice = machine.sleep_left().max(SEQUEL_SLICE);
            machine.run(end.min(machine.hart.cycle.saturating_add(slice)), &mut watch);
            if watch.is_written || output_count(machine) > before {
                return Ok(true);
            }
        }
        Ok(machine.exit_code().is_some())
    }

    /// Runs the program with no fault. Returns what it has done, and the pages that it has written.
    pub(crate) fn plain_run(&self) -> Result<(FirmwareRun, usize)> {
        let (mut machine, mut stores) =
            (self.reset()?, UnreadStores::new(self.system, self.firmware));
        self.advance(&mut machine, u64::MAX, &mut stores)?;
        let pages = machine.space.take_changed().len();
        Ok((self.conclude(machine, &stores)?, pages))
    }

    /// The same, for a run that faulty ones are to be compared with, and which must have no flaw.
    /// The memories that it shows to be idle are then no peripherals any more.
    pub(crate) fn golden_run(&mut self) -> Result<(FirmwareRun, usize)> {
        let (run, pages) = self.plain_run()?;
        if let Some(flaw) = &run.flaw {
            return Err(self.elf.blame(flaw.error()));
        }
        let ranges = &mut Arc::make_mut(&mut self.board).peripherals;
        ranges.retain(|range| range.is_certain || peripherals::is_used(range, &run));
        Ok((run, pages))
    }
}
