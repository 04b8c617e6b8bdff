//! Which wrong paths, and which traps, set a safety mechanism off.
//!
//! A copy of the core is sent down the path, with the data that it has, and runs for a short time.
//! A watchdog counts if the core then waits for ever.

use rustc_hash::FxHashMap;

use crate::cpu::riscv::{Machine, StopReason};
use crate::error::Result;
use crate::exposure::FirmwareRun;
use crate::source::System;
use crate::source::firmware::FirmwareProgram;
use crate::source::firmware::detectors::CoreDetectors;

/// Enough cycles to print a message on the way to the safe state.
const PATH_CYCLES: u64 = 20_000;
/// The trap handler is tried at so many times in the run.
const TRAP_TRIALS: u64 = 16;

pub(super) struct Alarms<'a> {
    detectors: CoreDetectors<'a>,
    has_watchdog: bool,
    /// By a branch and the start of its wrong path. The first trial stands for all.
    known: FxHashMap<[u32; 2], bool>,
}

impl<'a> Alarms<'a> {
    /// Refuses a mechanism that fires in the golden `run`.
    pub(super) fn new(
        system: &'a System,
        program: &FirmwareProgram<'a>,
        run: &FirmwareRun,
    ) -> Result<Self> {
        program.golden_detectors(std::iter::empty(), run.exit_code.is_none(), 0)?;
        let has_watchdog = system.workload.mechanisms.values().any(|it| it.watchdog.is_some());
        let detectors = CoreDetectors::new(&system.workload, false)?;
        Ok(Self { detectors, has_watchdog, known: FxHashMap::default() })
    }

    fn fires_from(&self, pc: u32, machine: &Machine) -> bool {
        let (mut detectors, mut machine) = (self.detectors.clone(), machine.clone());
        let until = machine.hart.cycle + PATH_CYCLES;
        machine.hart.pc = pc;
        detectors.run(&mut machine, until, &mut ());
        let waits = machine.stop == Some(StopReason::Stalled) || machine.hart.conduct.is_parked;
        detectors.watch.firing.is_some() || (self.has_watchdog && waits)
    }

    /// Whether a mechanism fires if the `branch` that has just run goes to `wrong`.
    pub(super) fn fires_after(&mut self, branch: u32, wrong: u32, machine: &Machine) -> bool {
        if self.detectors.watch.is_empty() {
            return false;
        }
        let known = self.known.get(&[branch, wrong]).copied();
        let fires = known.unwrap_or_else(|| self.fires_from(wrong, machine));
        self.known.insert([branch, wrong], fires);
        fires
    }

    /// The share of the run in which a jump to no memory leads to a detection.
    pub(super) fn trapped_share(
        &self,
        program: &FirmwareProgram<'_>,
        run: &FirmwareRun,
    ) -> Result<f64> {
        if self.detectors.watch.is_empty() {
            return Ok(0.0);
        }
        let (mut machine, mut fired) = (program.reset()?, 0);
        let mut addresses = (0..16).map(|top| top << 28 | 0x0fff_fff0);
        let Some(nowhere) = addresses.find(|&it| machine.space.bank(it, 2).is_none()) else {
            return Ok(0.0);
        };
        for trial in 0..TRAP_TRIALS {
            machine.run(run.cycles * (2 * trial + 1) / (2 * TRAP_TRIALS), &mut ());
            fired += u32::from(machine.hart.has_handler() && self.fires_from(nowhere, &machine));
        }
        Ok(f64::from(fired) / TRAP_TRIALS as f64)
    }
}
