//! What an operand was made from and what was made from it, as far as that is still at hand. A
//! fault that turns a branch round may lie there too, so the other path must not take it for sound.

use smallvec::SmallVec;

use super::conditions::BranchCondition;
use super::flags::{keeps_flags, sets_flags};
use super::register_sets::{members, sources_of};
use super::undo_log::{UndoLog, UndoStep};
use crate::cpu::{Machine, MicroOp, Opcode, RegisterFile, SINK};

/// How many steps back it looks.
const MEMORY: usize = 32;

/// Registers have a bit each, and bytes an address and a size.
#[derive(Default)]
pub(super) struct ValueSources {
    /// What holds the very same value as the operand is read, with its own register.
    pub(super) copies: u128,
    /// What those have become at the branch.
    pub(super) carriers: u128,
    pub(super) original: Option<(u32, u32)>,
    /// All the rest, at the branch.
    pub(super) registers: u128,
    pub(super) bytes: SmallVec<[(u32, u32); 4]>,
}

fn computes(op: &MicroOp) -> bool {
    op.kind.is_arithmetic() || op.kind == Opcode::Compound
}

/// The registers that were computed from an operand, with its own.
fn descendants(operand: u8, steps: &[UndoStep], log: &UndoLog) -> u128 {
    let ops = steps.iter().map(|step| log.op(step));
    ops.fold(1 << operand, |all: u128, op| match op.rd {
        rd if rd == operand => 1 << rd,
        rd if computes(op) && all & sources_of(op) != 0 => all | 1 << rd,
        rd => all & !(1 << rd),
    })
}

impl ValueSources {
    /// For one `operand` of a branch's condition.
    pub(super) fn of(
        operand: u8,
        condition: &BranchCondition,
        log: &UndoLog,
        machine: &Machine,
    ) -> Self {
        if operand == 0 {
            return Self::default();
        }
        let (steps, since) = (log.plain_up_to(condition.step), &condition.since);
        let (steps, x) = (&steps[steps.len().saturating_sub(MEMORY)..], &since.start);
        let sources = Self::ancestors(operand, steps, log, (*x, machine));
        let kin = (sources.registers | descendants(operand, steps, log)) & !(1 << SINK);
        let kin = kin & !condition.flags() | 1 << operand;
        let same = members(kin).filter(|&other| x[usize::from(other)] == x[usize::from(operand)]);
        let copies = same.map(|other| 1u128 << other).sum::<u128>();
        // Every wrong path has flags that turn the branch round.
        let [carriers, registers] =
            [copies, kin & !copies].map(|all| since.spread(all) & !condition.flags());
        Self { copies, carriers, registers, ..sources }
    }

    fn ancestors(
        operand: u8,
        steps: &[UndoStep],
        log: &UndoLog,
        (mut x, machine): (RegisterFile, &Machine),
    ) -> Self {
        let mut sources = Self::default();
        let (mut wanted, mut written, mut is_copy) = (1u128 << operand, 1 | 1 << SINK, true);
        for step in steps.iter().rev() {
            let Some(op) = Some(log.op(step)).filter(|_| wanted != 0) else { break };
            let value = std::mem::replace(&mut x[usize::from(op.rd)], step.old);
            written |= 1 << op.rd;
            if wanted & 1 << op.rd == 0 {
                continue;
            }
            wanted &= !(1 << op.rd);
            if computes(op) {
                let kept = u128::from(sets_flags(op) && keeps_flags(op)) << op.rs2;
                let read = sources_of(op) & !1 & !kept;
                (wanted, is_copy) = (wanted | read, false);
                sources.registers |= read & !written;
            } else if op.kind.is_load() {
                let bytes = (x[usize::from(op.rs1)].wrapping_add(op.imm), op.kind.size());
                let now = machine.space.peek(bytes.0, bytes.1).map(|now| op.kind.extend(now));
                match (now == Some(value), is_copy) {
                    (true, true) => sources.original = Some(bytes),
                    (true, false) => sources.bytes.push(bytes),
                    (false, _) => {}
                }
            }
        }
        sources
    }
}
