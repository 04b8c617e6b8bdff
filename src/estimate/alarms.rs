//! Which wrong paths, and which traps, set a safety mechanism off.
//!
//! A copy of the core is sent down the path, with the data that it has, and runs for a short time.
//! A watchdog counts if the core then waits for ever.

use rustc_hash::FxHashMap;

use super::effect::Route;
use crate::cpu::{CodePoint, Machine, MicroOp, StopReason, is_taken};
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
    /// By a branch and whether its wrong path is the taken one. The first trial stands for all.
    known: FxHashMap<(u32, bool), bool>,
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

    fn fires_from(&self, at: CodePoint, mut machine: Machine) -> bool {
        let mut detectors = self.detectors.clone();
        let until = machine.hart.cycle + PATH_CYCLES;
        machine.hart.at = at;
        detectors.run(&mut machine, until, &mut ());
        let waits = machine.stop == Some(StopReason::Stalled) || machine.hart.conduct.is_parked;
        detectors.watch.firing.is_some() || (self.has_watchdog && waits)
    }

    /// Whether a mechanism fires if the `branch` that is about to run is taken, or is not.
    pub(super) fn fires_after(&mut self, branch: &MicroOp, takes: bool, machine: &Machine) -> bool {
        if self.detectors.watch.is_empty() {
            return false;
        }
        let known = self.known.get(&(branch.pc, takes)).copied();
        let fires = known.unwrap_or_else(|| {
            let (route, mut machine) = (Route::of(branch, takes), machine.clone());
            // Only flags that meet its condition lead into the rest of an instruction.
            let flags =
                (0..16).find(|&it| route.part > 0 && !is_taken(branch.kind, it, 0, branch.aux));
            flags.inspect(|&flags| machine.hart.x[usize::from(branch.rs1)] = flags);
            self.fires_from(route.at, machine)
        });
        self.known.insert((branch.pc, takes), fires);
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
            let at = CodePoint { pc: nowhere, ..machine.hart.at };
            fired +=
                u32::from(machine.hart.handler().is_some() && self.fires_from(at, machine.clone()));
        }
        Ok(f64::from(fired) / TRAP_TRIALS as f64)
    }
}
