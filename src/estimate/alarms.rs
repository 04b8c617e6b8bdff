//! Which wrong paths, and which traps, set a safety mechanism off, or stop the core.
//!
//! A copy of the core is sent down the path, with the data that it has, and runs for a short time.
//! A watchdog counts if the core then waits for ever.

use rustc_hash::FxHashMap;

use super::bits::HarmMask;
use super::conditions::BranchCondition;
use super::effect::Route;
use crate::cpu::{CodePoint, Machine, StopReason};
use crate::error::Result;
use crate::exposure::FirmwareRun;
use crate::source::System;
use crate::source::firmware::FirmwareProgram;
use crate::source::firmware::detectors::CoreDetectors;

/// Enough cycles to print a message on the way to the safe state.
const PATH_CYCLES: u64 = 20_000;
/// With no mechanism to look for, trials end once so many bytes have been copied for them.
const MAX_COPIED: usize = 1 << 28;
/// The trap handler is tried at so many times in the run.
const TRAP_TRIALS: u64 = 16;

pub(super) struct Alarms<'a> {
    detectors: CoreDetectors<'a>,
    has_watchdog: bool,
    /// By a branch and whether its wrong path is the taken one. The first trial stands for all.
    known: FxHashMap<(u32, bool), Option<HarmMask>>,
    /// The memory that has been copied for those trials.
    copied: usize,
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
        Ok(Self { detectors, has_watchdog, known: FxHashMap::default(), copied: 0 })
    }

    /// All bits as detected or as wild, unless the core just goes on, or exits.
    fn end_from(&self, at: CodePoint, mut machine: Machine) -> Option<HarmMask> {
        let mut detectors = self.detectors.clone();
        let until = machine.hart.cycle + PATH_CYCLES;
        machine.hart.at = at;
        detectors.run(&mut machine, until, &mut ());
        let waits = machine.stop == Some(StopReason::Stalled) || machine.hart.conduct.is_parked;
        if detectors.watch.firing.is_some() || (self.has_watchdog && waits) {
            return Some(HarmMask::detected(!0));
        }
        let stops = waits || matches!(machine.stop, Some(StopReason::Faulted(_)));
        stops.then(|| HarmMask::wild(!0))
    }

    /// The same for the other path of a branch that is about to run. Only a path that `calls` the
    /// host or the core's control can stop the core in a way that following it has not shown.
    pub(super) fn end_of_wrong_path(
        &mut self,
        condition: &BranchCondition,
        calls: bool,
        machine: &Machine,
    ) -> Option<HarmMask> {
        let (key, is_empty) =
            ((condition.branch.pc, !condition.is_taken), self.detectors.watch.is_empty());
        if is_empty && !calls {
            return None;
        } else if !self.known.contains_key(&key) && (!is_empty || self.copied < MAX_COPIED) {
            let mut machine = machine.clone();
            self.copied += machine.space.len();
            condition.turn_flags(&mut machine.hart.x);
            let end = self.end_from(Route::of(&condition.branch, key.1).at, machine);
            self.known.insert(key, end);
        }
        *self.known.get(&key)?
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
            let end = machine.hart.handler().and_then(|_| self.end_from(at, machine.clone()));
            fired += u32::from(end.is_some_and(|mask| mask.detected != 0));
        }
        Ok(f64::from(fired) / TRAP_TRIALS as f64)
    }
}
