//! Runs the core until a safety mechanism fires.
//!
//! A function fires in front of its first instruction, and a store before it takes effect. So what
//! a program does on its way into the safe state, from there on, is no output.

use super::FirmwareProgram;
use crate::cpu::{
    CoreAccess, Machine, MachineConfig, MicroOp, Observer, RegisterFile, SideEffect, StopReason,
};
use crate::error::Result;
use crate::source::fault::detection::DetectorWatch;
use crate::spec::Workload;
use crate::trace::TaskId;
use crate::units::{Address, AddressRange};

/// No instruction takes more cycles than this.
const LONGEST_STEP: u64 = 512;

/// The state of the detectors beside a core.
#[derive(Clone)]
pub(crate) struct CoreDetectors<'a> {
    pub(crate) watch: DetectorWatch<'a>,
    /// Whether the golden run is cut off, so that only output shows the program to be alive.
    is_endless: bool,
    /// Where the text that has fired starts, in what the core has printed.
    pub(crate) text_start: Option<usize>,
}

/// Tells a watch of each instruction, and passes on what another observer needs.
struct DetectorObserver<'a, 'b, O> {
    watch: &'b mut DetectorWatch<'a>,
    board: &'b MachineConfig,
    inner: &'b mut O,
    follows_output: bool,
    has_event: bool,
}

impl<O: Observer> Observer for DetectorObserver<'_, '_, O> {
    #[inline(always)]
    fn watches(&self) -> bool {
        self.inner.watches()
    }

    #[inline(always)]
    fn breaks_at(&mut self, op: &MicroOp, cycle: u64, x: &RegisterFile) -> bool {
        if self.inner.breaks_at(op, cycle, x) {
            return true;
        }
        self.has_event |=
            op.is_first() && self.watch.on_fetch(Address(self.board.home(op.pc).into()), cycle);
        if op.kind.is_store() {
            let [base, value] = op.operands(x);
            let (address, size) = (base.wrapping_add(op.imm), op.kind.size());
            let value = u64::from(value & !0 >> (32 - 8 * size));
            // A store to one bit does not tell the value of its byte.
            let (start, size, value) = match self.board.bit_at(address) {
                Some((home, _)) => (u64::from(home), 1, None),
                None => (u64::from(self.board.home(address)), size, Some(value)),
            };
            let bytes = AddressRange::between(Address(start), Address(start + u64::from(size)));
            self.has_event |= self.watch.on_store(bytes, value, cycle);
        }
        self.has_event && self.watch.firing.is_some()
    }

    #[inline(always)]
    fn touch(&mut self, touch: CoreAccess) {
        self.inner.touch(touch);
    }

    /// All output takes the slow path.
    #[inline(always)]
    fn effect(&mut self, _: SideEffect, _: u64, _: (TaskId, Option<u32>)) {
        self.has_event |= self.follows_output;
    }

    #[inline(always)]
    fn pauses(&self) -> bool {
        self.has_event || self.inner.pauses()
    }
}

/// Grows with each piece of output.
fn output_count(machine: &Machine) -> u64 {
    let output = &machine.output;
    (output.printed.len() + output.seen.len()) as u64 + machine.hart.outside.output.stores
}

impl<'a> CoreDetectors<'a> {
    /// As for a golden run, in which no watchdog expires.
    pub(crate) fn new(workload: &'a Workload, is_endless: bool) -> Result<Self> {
        Ok(Self { watch: DetectorWatch::new(workload)?, is_endless, text_start: None })
    }

    /// Runs like [`Machine::run`], and stops the machine if a mechanism fires. Unless there is no
    /// detector, `inner` is told only of accesses, and of where it may break.
    pub(crate) fn run<O: Observer>(&mut self, machine: &mut Machine, until: u64, inner: &mut O) {
        if self.watch.is_empty() {
            return machine.run(until, inner);
        }
        let (follows_output, board) = (self.watch.follows_output(), &*machine.board.clone());
        while machine.stop.is_none() && machine.hart.cycle < until && !inner.pauses() {
            let (printed, count) = (machine.output.printed.len(), output_count(machine));
            let (end, watch) = (until.min(self.watch.deadline().unwrap_or(until)), &mut self.watch);
            machine.run(
                end,
                &mut DetectorObserver { watch, board, inner, follows_output, has_event: false },
            );
            let now = machine.hart.cycle;
            if output_count(machine) > count && watch.firing.is_none() {
                self.text_start = watch.on_printed(&machine.output.printed, printed, Some(now));
                if self.is_endless {
                    watch.on_output(now);
                }
            }
            match machine.stop {
                Some(StopReason::Exited(status)) => watch.on_exit(status, Some(now)),
                Some(StopReason::Stalled) => watch.pass_time(u64::MAX),
                _ => watch.pass_time(now),
            }
            if watch.firing.is_some() {
                machine.stop = Some(StopReason::Detected);
            }
        }
    }
}

/// What the golden run has shown of the detectors.
pub(crate) struct GoldenDetectors<'a> {
    /// Their state at each of some cycles, ready for a faulty run.
    pub(crate) states: Vec<CoreDetectors<'a>>,
    /// For a program that is cut off, the cycle up to which none fires if it runs on.
    pub(crate) silent_until: Option<u64>,
}

impl<'a> FirmwareProgram<'a> {
    /// Runs the program with no fault, and refuses a mechanism that fires then. It keeps the
    /// detectors' state at these ascending `cycles`. A program that `is_endless` runs on for at
    /// most `overtime` cycles.
    pub(crate) fn golden_detectors(
        &self,
        cycles: impl Iterator<Item = u64>,
        is_endless: bool,
        overtime: u64,
    ) -> Result<GoldenDetectors<'a>> {
        let (mut own, clock) =
            (CoreDetectors::new(&self.system.workload, is_endless)?, self.clock());
        if own.watch.is_empty() {
            let states = cycles.map(|_| own.clone()).collect();
            return Ok(GoldenDetectors { states, silent_until: None });
        }
        let (mut machine, mut states) = (self.reset()?, Vec::new());
        for cycle in cycles {
            self.system.monitor.check()?;
            own.run(&mut machine, cycle, &mut ());
            states.push(own.clone());
        }
        own.run(&mut machine, self.last_cycle, &mut ());
        own.watch.check_silent(|cycles| clock.cycles(cycles))?;
        let mut golden = own.watch.clone();
        golden.check_kicked(machine.hart.cycle, |cycles| clock.cycles(cycles))?;
        for state in states.iter_mut().chain([&mut own]) {
            state.watch.arm(&golden, |time| clock.cycles_in(time));
        }
        // Beyond this, neither a goal nor a watchdog could gain by a detection.
        let goals = self.system.workload.goals.values().filter_map(|goal| goal.handling_time);
        let useful = goals.map(|time| clock.cycles_in(time)).chain(own.watch.longest_wait()).max();
        let silent_until = useful.filter(|_| is_endless).map(|useful| {
            own.run(&mut machine, self.last_cycle.saturating_add(useful.min(overtime)), &mut ());
            machine.hart.cycle.saturating_sub(machine.stop.map_or(0, |_| LONGEST_STEP))
        });
        Ok(GoldenDetectors { states, silent_until })
    }
}
