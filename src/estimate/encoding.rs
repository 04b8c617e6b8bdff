//! Which bits of an instruction matter: those that would make it do something else that matters.

use super::bits::{HarmMask, each_bit};
use super::cells::{BankBytes, ValueCells};
use super::effect::{InstructionEffect, InstructionOutcome, outcome_of};
use crate::cpu::riscv::{Instruction, Machine, decode};

/// `bit`, as far as the difference between two effects matters.
fn difference(
    effects: [InstructionEffect; 2],
    bit: u32,
    machine: &Machine,
    cells: &ValueCells<'_>,
) -> HarmMask {
    let mut mask = HarmMask::wrong(if effects[0].next == effects[1].next { 0 } else { bit });
    for InstructionEffect { sets: (register, _), stores: (first, size, _), .. } in effects {
        let old = machine.hart.x[usize::from(register)];
        let [one, other] = effects.map(|it| if it.sets.0 == register { it.sets.1 } else { old });
        mask |= cells.register(register).blame(one ^ other, bit);
        for address in (0..size).map(|byte| first + byte) {
            let Some(index) = machine.space.bank(address, 1).map(|bank| bank.index(address)) else {
                continue;
            };
            let [one, other] = effects.map(|effect| {
                let ((first, size, value), old) = (effect.stores, machine.space.get(index, 1));
                let byte = address.wrapping_sub(first);
                if byte < size { value >> (8 * byte) } else { old }
            });
            mask |= cells.memory(BankBytes { index, size: 1 }).blame(one ^ other, bit);
        }
    }
    mask
}

/// Of these `bits` of the instruction that `machine` is about to run. `cells` are those after it.
pub(super) fn harmful_bits(
    op: &Instruction,
    bits: u32,
    machine: &Machine,
    cells: &ValueCells<'_>,
) -> HarmMask {
    let half = |address: u32| machine.space.peek(address, 2).unwrap_or(0);
    let (word, real) = (half(op.pc) | half(op.pc.wrapping_add(2)) << 16, outcome_of(op, machine));
    each_bit(bits, |bit| match (&real, outcome_of(&decode(word ^ bit, op.pc), machine)) {
        (_, InstructionOutcome::Crashes) => HarmMask::wild(bit),
        (&InstructionOutcome::Does(real), InstructionOutcome::Does(other)) => {
            difference([real, other], bit, machine, cells)
        }
        _ => HarmMask::wrong(bit),
    })
}
