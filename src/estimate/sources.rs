//! What an operand was made from and what was made from it, as far as that is still at hand. A
//! fault that turns a branch round may lie there too, so the other path must not take it for sound.

use smallvec::SmallVec;

use super::undo_log::UndoStep;
use crate::cpu::riscv::{Machine, SINK};

/// How many steps back it looks.
const MEMORY: usize = 32;

/// Registers have a bit each, and bytes an address and a size.
#[derive(Default)]
pub(super) struct ValueSources {
    /// What holds the very same value, with the operand's own register.
    pub(super) copies: u64,
    pub(super) original: Option<(u32, u32)>,
    /// All the rest.
    pub(super) registers: u64,
    pub(super) bytes: SmallVec<[(u32, u32); 4]>,
}

/// The registers that were computed from an operand, with its own.
fn descendants(operand: u8, steps: &[UndoStep], machine: &mut Machine) -> u64 {
    let ops = steps.iter().filter_map(|step| machine.op_at(step.pc, &mut ()));
    ops.fold(1 << operand, |all: u64, op| match op.rd {
        rd if rd == operand => 1 << rd,
        rd if op.kind.is_arithmetic() && all & (1 << op.rs1 | 1 << op.rs2) != 0 => all | 1 << rd,
        rd => all & !(1 << rd),
    })
}

impl ValueSources {
    /// For a register as it is after these `steps`, which are all plain.
    pub(super) fn of(operand: u8, steps: &[UndoStep], machine: &mut Machine) -> Self {
        if operand == 0 {
            return Self::default();
        }
        let steps = &steps[steps.len().saturating_sub(MEMORY)..];
        let mut sources = Self::ancestors(operand, steps, machine);
        let kin = (sources.registers | descendants(operand, steps, machine)) & !(1 << SINK);
        let x = &machine.hart.x;
        let same = (1..SINK).filter(|&other| x[usize::from(other)] == x[usize::from(operand)]);
        sources.copies = kin & same.map(|other| 1u64 << other).sum::<u64>();
        Self { registers: kin & !sources.copies, ..sources }
    }

    fn ancestors(operand: u8, steps: &[UndoStep], machine: &mut Machine) -> Self {
        let (mut sources, mut x) = (Self::default(), machine.hart.x);
        let (mut wanted, mut written, mut is_copy) = (1u64 << operand, 1 | 1 << SINK, true);
        for step in steps.iter().rev() {
            let Some(op) = machine.op_at(step.pc, &mut ()).filter(|_| wanted != 0) else { break };
            let value = std::mem::replace(&mut x[usize::from(op.rd)], step.old);
            written |= 1 << op.rd;
            if wanted & 1 << op.rd == 0 {
                continue;
            }
            wanted &= !(1 << op.rd);
            if op.kind.is_arithmetic() {
                let read = (1 << op.rs1 | 1 << op.rs2) & !1;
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
