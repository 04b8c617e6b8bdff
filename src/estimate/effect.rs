//! What an instruction would do, worked out without doing it.

use crate::cpu::riscv::{Instruction, Machine, Opcode, SINK, compute, is_taken};

/// All that a plain instruction does.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct InstructionEffect {
    pub(super) next: u32,
    pub(super) sets: (u8, u32),
    /// An address, a size that is 0 for no store, and a value.
    pub(super) stores: (u32, u32, u32),
}

pub(super) enum InstructionOutcome {
    Does(InstructionEffect),
    /// It reaches a device, the host or the core's own control.
    Acts,
    Crashes,
}

#[inline(always)]
pub(super) fn outcome_of(op: &Instruction, machine: &Machine) -> InstructionOutcome {
    let [a, b] = [op.rs1, op.rs2].map(|source| machine.hart.x[usize::from(source) % 64]);
    let (address, after, target) =
        (a.wrapping_add(op.imm), op.pc.wrapping_add(op.length.into()), op.pc.wrapping_add(op.imm));
    let (kind, size) = (op.kind, op.kind.size());
    let plain = InstructionEffect { next: after, sets: (SINK, 0), stores: (0, 0, 0) };
    let effect = match kind {
        _ if kind.is_arithmetic() => {
            InstructionEffect { sets: (op.rd, compute(kind, a, b.wrapping_add(op.imm))), ..plain }
        }
        _ if kind.is_load() || kind.is_store() => match machine.space.peek(address, size) {
            _ if kind.is_load() && machine.board.is_input(address) => {
                return InstructionOutcome::Acts;
            }
            Some(value) if kind.is_load() => {
                InstructionEffect { sets: (op.rd, kind.extend(value)), ..plain }
            }
            Some(_) if !machine.is_special(address, size) => {
                InstructionEffect { stores: (address, size, b), ..plain }
            }
            None if !machine.is_device(address) => return InstructionOutcome::Crashes,
            _ => return InstructionOutcome::Acts,
        },
        _ if kind.is_branch() => {
            InstructionEffect { next: if is_taken(kind, a, b) { target } else { after }, ..plain }
        }
        Opcode::Jal => InstructionEffect { next: target, sets: (op.rd, after), ..plain },
        Opcode::Jalr => InstructionEffect { next: address & !1, sets: (op.rd, after), ..plain },
        Opcode::Illegal => return InstructionOutcome::Crashes,
        _ => return InstructionOutcome::Acts,
    };
    if machine.space.bank(effect.next, 2).is_some() {
        InstructionOutcome::Does(effect)
    } else {
        InstructionOutcome::Crashes
    }
}
