//! The record of a run, from which it can be undone one instruction at a time.

use super::NextReader;
use super::sampling::BranchCounts;
use crate::cpu::riscv::{AddressSpace, Instruction, Machine, Observer, SideEffect};
use crate::error::{Error, Result};
use crate::source::firmware::FirmwareProgram;

const MAX_BYTES: usize = 8 << 30;
/// Cycles between two looks at that limit.
const SLICE: u64 = 1 << 24;

#[derive(Clone, Copy)]
pub(super) struct UndoStep {
    pub(super) pc: u32,
    /// What its result or its store replaces.
    pub(super) old: u32,
    /// The low half of its cycle.
    pub(super) cycle: u32,
}

pub(super) struct UndoEvent {
    /// How many steps had begun before it.
    pub(super) steps: usize,
    pub(super) effect: SideEffect,
    pub(super) cycle: u64,
    pub(super) by: NextReader,
}

#[derive(Default)]
pub(super) struct UndoLog {
    pub(super) steps: Vec<UndoStep>,
    pub(super) events: Vec<UndoEvent>,
    pub(super) branches: BranchCounts,
}

impl UndoLog {
    pub(super) fn record(program: &FirmwareProgram<'_>, machine: &mut Machine) -> Result<Self> {
        let mut log = Self::default();
        while !program.advance(machine, machine.hart.cycle + SLICE, &mut log)? {
            if log.bytes() > MAX_BYTES {
                let count = log.steps.len();
                let error = Error::new(format!("{count} instructions fill the limit of 8 GiB"));
                let error =
                    error.fix("give a shorter input, or cut the run off").option("duration");
                return Err(program.elf.blame(error));
            }
        }
        Ok(log)
    }

    /// The steps up to `step`, back to the last event. An event is anything but a plain
    /// instruction, such as an interrupt or a call to the host.
    pub(super) fn plain_up_to(&self, step: usize) -> &[UndoStep] {
        let earlier = &self.events[..self.events.partition_point(|event| event.steps <= step)];
        &self.steps[earlier.last().map_or(0, |event| event.steps)..=step]
    }

    /// The sum of the addresses of the `count` steps after `step`, if nothing else happens then.
    pub(super) fn trail(&self, step: usize, count: usize) -> Option<u64> {
        let path = self.steps.get(step + 1..=step + count)?;
        let next = self.events.get(self.events.partition_point(|event| event.steps <= step));
        next.is_none_or(|event| event.steps > step + count)
            .then(|| path.iter().map(|step| u64::from(step.pc)).sum())
    }

    pub(super) fn bytes(&self) -> usize {
        size_of_val(&self.steps[..]) + size_of_val(&self.events[..])
    }
}

impl Observer for UndoLog {
    #[inline(always)]
    fn step(&mut self, op: &Instruction, cycle: u64, x: &[u32; 64], _: &AddressSpace) -> u64 {
        let old = x[usize::from(op.rd) % 64];
        self.steps.push(UndoStep { pc: op.pc, old, cycle: cycle as u32 });
        self.branches.count(op, x);
        0
    }

    #[inline(always)]
    fn replaces(&mut self, old: u32) {
        self.steps.last_mut().into_iter().for_each(|step| step.old = old);
    }

    fn effect(&mut self, effect: SideEffect, cycle: u64, by: NextReader) {
        self.events.push(UndoEvent { steps: self.steps.len(), effect, cycle, by });
    }
}
