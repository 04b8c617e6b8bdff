//! What decides a branch.
//!
//! A branch of RISC-V compares two registers itself. One of Arm tests flags, which an earlier
//! operation has set, such as that of `cmp r0, r1`. One wrong bit in `r0` can change several flags
//! at once, so the two are judged together, as one branch on `r0` and `r1`.

use super::bits::turning_bits;
use super::flags::{EQUAL, keeps_flags, sets_flags, tests_equality, turning_through};
use super::recent_steps::{RecentSteps, RegisterFlip};
use super::undo_log::UndoLog;
use crate::cpu::{MicroOp, Opcode, RegisterFile, is_taken};

/// How many steps before a branch its flags are looked for.
const REACH: usize = 32;

/// One execution of a branch, with the operands that decide it.
pub(super) struct BranchCondition {
    pub(super) branch: MicroOp,
    pub(super) is_taken: bool,
    pub(super) operands: [u8; 2],
    /// The bits of each that turn it round.
    pub(super) turning: [u32; 2],
    /// The step that reads them, and the steps from that one up to the branch.
    pub(super) step: usize,
    pub(super) since: RecentSteps,
}

/// How many steps before this `step` of a branch its flags were set from some operands.
fn distance_to_setter(branch: &MicroOp, step: usize, log: &UndoLog) -> Option<usize> {
    let writes = |op: &MicroOp| {
        let is_status = || op.kind == Opcode::Compound && op.further_targets()[1] == branch.rs1;
        op.rd == branch.rs1 || is_status()
    };
    let earlier = log.steps[..step].iter().rev().take(REACH).map(|step| log.op(step));
    let (distance, writer) = (1..).zip(earlier).find(|(_, op)| writes(op))?;
    sets_flags(writer).then_some(distance)
}

impl BranchCondition {
    /// For a `branch` that is about to run as that `step`, on the registers `x`.
    pub(super) fn of(branch: &MicroOp, step: usize, log: &UndoLog, x: &RegisterFile) -> Self {
        let on_flags = branch.kind == Opcode::BranchIf;
        let distance =
            on_flags.then(|| distance_to_setter(branch, step, log)).flatten().unwrap_or(0);
        let (since, [a, b]) = (RecentSteps::before(step, distance, log, x), branch.operands(x));
        let (operands, turning) = match since.steps.first() {
            None => ([branch.rs1, branch.rs2], turning_bits(branch, a, b)),
            Some((setter, _)) => {
                let is_single = keeps_flags(setter) || setter.rs1 == setter.rs2;
                let operands = [setter.rs1, if is_single { 0 } else { setter.rs2 }];
                (operands, turning_through(setter, setter.operands(&since.start), branch.aux))
            }
        };
        let is_taken = is_taken(branch.kind, a, b, branch.aux);
        Self { branch: *branch, is_taken, operands, turning, step: step - distance, since }
    }

    /// The bit for the register of its flags, if it has any.
    pub(super) fn flags(&self) -> u128 {
        u128::from(self.branch.kind == Opcode::BranchIf) << self.branch.rs1
    }

    /// Whether it has found two values to be equal, as a check does, and the last test of a loop.
    pub(super) fn finds_equal(&self) -> bool {
        let is_taken_if_equal = match self.branch.kind {
            Opcode::BranchIf => self.branch.aux == 2 * EQUAL,
            kind => kind == Opcode::Beq,
        };
        tests_equality(&self.branch) && self.is_taken == is_taken_if_equal
    }

    pub(super) fn is_turned_by(&self, x: &RegisterFile) -> bool {
        let [a, b] = self.branch.operands(x);
        is_taken(self.branch.kind, a, b, self.branch.aux) != self.is_taken
    }

    /// Gives `x` the flags with which the branch goes the other way, if it tests any.
    pub(super) fn turn_flags(&self, x: &mut RegisterFile) {
        let (flags, real) = (usize::from(self.branch.rs1), *x);
        if self.flags() == 0 {
            return;
        }
        let sides = self.operands.into_iter().zip(self.turning);
        let likely =
            sides.filter(|&(operand, bits)| operand != 0 && bits != 0).map(|(operand, bits)| {
                let (mut x, bits) = (real, bits & bits.wrapping_neg());
                self.since
                    .replay(RegisterFlip { position: 0, registers: 1 << operand, bits }, &mut x);
                x[flags]
            });
        for value in likely.chain((1..16).map(|change| real[flags] ^ change)) {
            x[flags] = value;
            if self.is_turned_by(x) {
                return;
            }
        }
    }
}
