//! The record of a run, from which it can be undone one micro-operation at a time.

use rustc_hash::FxHashMap;

use super::NextReader;
use super::sampling::BranchCounts;
use crate::cpu::{
    AddressSpace, CodePoint, Machine, MicroOp, Observer, Opcode, REGISTERS, RegisterFile,
    SideEffect,
};
use crate::error::{Error, Result};
use crate::source::firmware::FirmwareProgram;

const MAX_BYTES: usize = 8 << 30;
/// Cycles between two looks at that limit.
const SLICE: u64 = 1 << 24;

#[derive(Clone, Copy)]
pub(super) struct UndoStep {
    /// Its position among the log's operations.
    pub(super) op: u32,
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

/// What makes two operations the same, although they were decoded at different times.
#[derive(PartialEq, Eq, Hash)]
struct OperationKey {
    at: CodePoint,
    part: u8,
    task: u16,
    /// The first and the last halfword of the instruction.
    halves: [Option<u32>; 2],
}

#[derive(Default)]
pub(super) struct UndoLog {
    /// Each operation that has run, once for each task that has run it.
    pub(super) ops: Vec<MicroOp>,
    /// Their positions by their `id`s, plus 1, and by their keys.
    by_id: Vec<u32>,
    by_place: FxHashMap<OperationKey, u32>,
    pub(super) steps: Vec<UndoStep>,
    /// For each step that is a compound operation, what its further results replace.
    pub(super) further: Vec<[u32; 2]>,
    pub(super) events: Vec<UndoEvent>,
    pub(super) branches: BranchCounts,
}

impl UndoLog {
    pub(super) fn record(program: &FirmwareProgram<'_>, machine: &mut Machine) -> Result<Self> {
        let mut log = Self::default();
        while !program.advance(machine, machine.hart.cycle + SLICE, &mut log)? {
            if log.bytes() > MAX_BYTES {
                let count = log.steps.len();
                let error =
                    Error::new(format!("the first {count} instructions fill the limit of 8 GiB"));
                let error =
                    error.fix("give a shorter input, or cut the run off").option("duration");
                return Err(program.elf.blame(error));
            }
        }
        Ok(log)
    }

    #[inline(always)]
    pub(super) fn op(&self, step: &UndoStep) -> &MicroOp {
        &self.ops[step.op as usize]
    }

    /// The position of an operation whose `id` has not run before.
    #[cold]
    fn add(&mut self, op: &MicroOp, space: &AddressSpace) -> u32 {
        let halves = [0, op.length - 2].map(|it| space.peek(op.pc.wrapping_add(it.into()), 2));
        let position = *self
            .by_place
            .entry(OperationKey { at: op.point(), part: op.part, task: op.task, halves })
            .or_insert_with(|| {
                self.ops.push(*op);
                self.ops.len() as u32 - 1
            });
        self.by_id.resize(self.by_id.len().max(op.id as usize + 1), 0);
        self.by_id[op.id as usize] = position + 1;
        position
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
            .then(|| path.iter().map(|step| u64::from(self.op(step).pc)).sum())
    }

    pub(super) fn bytes(&self) -> usize {
        size_of_val(&self.steps[..])
            + size_of_val(&self.further[..])
            + size_of_val(&self.events[..])
    }
}

impl Observer for UndoLog {
    #[inline(always)]
    fn step(&mut self, op: &MicroOp, cycle: u64, x: &RegisterFile, space: &AddressSpace) {
        let known = self.by_id.get(op.id as usize).and_then(|position| position.checked_sub(1));
        let (position, old) =
            (known.unwrap_or_else(|| self.add(op, space)), x[usize::from(op.rd) % REGISTERS]);
        self.steps.push(UndoStep { op: position, old, cycle: cycle as u32 });
        if op.kind == Opcode::Compound {
            self.further.push(op.further_targets().map(|register| x[usize::from(register)]));
        }
        self.branches.count(op, x);
    }

    #[inline(always)]
    fn replaces(&mut self, old: u32) {
        self.steps.last_mut().into_iter().for_each(|step| step.old = old);
    }

    fn effect(&mut self, effect: SideEffect, cycle: u64, by: NextReader) {
        self.events.push(UndoEvent { steps: self.steps.len(), effect, cycle, by });
    }
}
