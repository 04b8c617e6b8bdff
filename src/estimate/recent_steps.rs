//! The last steps before a branch, which can be repeated with a wrong value.

use smallvec::SmallVec;

use super::register_sets::{members, sources_of};
use super::undo_log::UndoLog;
use crate::cpu::{MicroOp, REGISTERS, RegisterFile, SINK, compute};

pub(super) struct RecentSteps {
    /// The registers in front of the first.
    pub(super) start: RegisterFile,
    /// Each operation, with its result.
    pub(super) steps: SmallVec<[(MicroOp, u32); 4]>,
}

/// Bits that are inverted in some registers, in front of the step at a `position`.
#[derive(Clone, Copy)]
pub(super) struct RegisterFlip {
    pub(super) position: usize,
    pub(super) registers: u128,
    pub(super) bits: u32,
}

impl RecentSteps {
    /// The `count` steps before `step`, at which the registers are `x`.
    pub(super) fn before(step: usize, count: usize, log: &UndoLog, x: &RegisterFile) -> Self {
        let mut start = *x;
        let undone = log.steps[step - count..step].iter().rev().map(|step| {
            let op = *log.op(step);
            (op, std::mem::replace(&mut start[usize::from(op.rd) % REGISTERS], step.old))
        });
        let mut steps: SmallVec<_> = undone.collect();
        steps.reverse();
        Self { start, steps }
    }

    /// The registers in front of the step at a `position`.
    pub(super) fn registers_at(&self, position: usize) -> RegisterFile {
        let mut x = self.start;
        self.steps[..position].iter().for_each(|(op, result)| x[usize::from(op.rd)] = *result);
        x
    }

    /// Gives `x`, the registers after the last step, what a `flip` would have made of them, and
    /// returns those that it has changed. Only arithmetic passes an error on. The backward pass
    /// follows what else it does on the way.
    pub(super) fn replay(&self, flip: RegisterFlip, x: &mut RegisterFile) -> u128 {
        let (mut own, mut wrong) = (self.registers_at(flip.position), flip.registers);
        members(wrong).for_each(|register| own[usize::from(register)] ^= flip.bits);
        for &(ref op, result) in &self.steps[flip.position..] {
            let [a, b] = op.operands(&own);
            let value = match op.kind.is_arithmetic() && sources_of(op) & wrong != 0 {
                true => compute(op.kind, a, b.wrapping_add(op.imm), op.aux),
                false => result,
            };
            own[usize::from(op.rd)] = value;
            wrong = wrong & !(1 << op.rd) | u128::from(value != result && op.rd != SINK) << op.rd;
        }
        members(wrong).map(usize::from).for_each(|register| x[register] = own[register]);
        wrong
    }

    /// The registers after the last step that are, or were computed from, these before the first.
    pub(super) fn spread(&self, registers: u128) -> u128 {
        self.steps.iter().fold(registers, |all, (op, _)| {
            let inherits = op.kind.is_arithmetic() && sources_of(op) & all != 0;
            all & !(1 << op.rd) | u128::from(inherits && op.rd != SINK) << op.rd
        })
    }
}
