//! What an operand was made from and what was made from it, as far as that is still at hand. A
//! fault that turns a branch round may lie there too, so the other path must not take it for sound.

use smallvec::SmallVec;

use super::undo_log::{UndoLog, UndoStep};
use crate::cpu::{Machine, MicroOp, Opcode, SINK};

/// How many steps back it looks.
const MEMORY: usize = 32;

/// Registers have a bit each, and bytes an address and a size.
#[derive(Default)]
pub(super) struct ValueSources {
    /// What holds the very same value, with the operand's own register.
    pub(super) copies: u128,
    pub(super) original: Option<(u32, u32)>,
    /// All the rest.
    pub(super) registers: u128,
    pub(super) bytes: SmallVec<[(u32, u32); 4]>,
}

fn computes(op: &MicroOp) -> bool {
    op.kind.is_arithmetic() || op.kind == Opcode::Compound
}

/// A bit for each register that an operation reads.
#[inline(always)]
pub(super) fn sources_of(op: &MicroOp) -> u128 {
    let further = (op.kind == Opcode::Compound).then(|| op.further_sources());
    further.into_iter().flatten().fold(1 << op.rs1 | 1 << op.rs2, |all, source| all | 1 << source)
}

/// The registers that have a bit in a set.
pub(super) fn members(mut all: u128) -> impl Iterator<Item = u8> {
    std::iter::from_fn(move || {
        let first = (all != 0).then(|| all.trailing_zeros() as u8);
        all &= all.wrapping_sub(1);
        first
    })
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
    /// For a register as it is at this `step`.
    pub(super) fn of(operand: u8, step: usize, log: &UndoLog, machine: &Machine) -> Self {
        if operand == 0 {
            return Self::default();
        }
        let steps = log.plain_up_to(step);
        let steps = &steps[steps.len().saturating_sub(MEMORY)..];
        let mut sources = Self::ancestors(operand, steps, log, machine);
        let kin = (sources.registers | descendants(operand, steps, log)) & !(1 << SINK);
        let x = &machine.hart.x;
        let same = members(kin).filter(|&other| x[usize::from(other)] == x[usize::from(operand)]);
        sources.copies = same.map(|other| 1u128 << other).sum::<u128>();
        Self { registers: kin & !sources.copies, ..sources }
    }

    fn ancestors(operand: u8, steps: &[UndoStep], log: &UndoLog, machine: &Machine) -> Self {
        let (mut sources, mut x) = (Self::default(), machine.hart.x);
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
                let read = sources_of(op) & !1;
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
