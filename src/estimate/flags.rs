//! Which bits of a comparison's operands turn round a condition on the flags that it sets.

use super::bits::{SIGN, comparison};
use crate::cpu::{MicroOp, Opcode, compute, is_taken};

/// Arm's conditions, by half their numbers. Each stands for its opposite too.
pub(super) const EQUAL: u8 = 0;
const CARRY_SET: u8 = 1;
const MINUS: u8 = 2;
const HIGHER: u8 = 4;
const AT_LEAST: u8 = 5;
const GREATER: u8 = 6;

#[inline(always)]
pub(super) fn sets_flags(op: &MicroOp) -> bool {
    (Opcode::FlagsOfAdd..=Opcode::FlagsOfShift).contains(&op.kind)
}

/// Whether the second operand of an operation that sets flags is the flags that it keeps.
#[inline(always)]
pub(super) fn keeps_flags(setter: &MicroOp) -> bool {
    setter.kind >= Opcode::FlagsOfResult
}

/// Whether a branch tests for equality.
#[inline(always)]
pub(super) fn tests_equality(branch: &MicroOp) -> bool {
    branch.kind <= Opcode::Bne || (branch.kind == Opcode::BranchIf && branch.aux / 2 == EQUAL)
}

/// The bits of each operand of a `setter` of flags that turn a `condition` on those round.
#[inline(always)]
pub(super) fn turning_through(setter: &MicroOp, [a, b]: [u32; 2], condition: u8) -> [u32; 2] {
    let (kind, b) = (setter.kind, b.wrapping_add(setter.imm));
    let swapped = |[first, second]: [u32; 2]| [second, first];
    match (kind, condition / 2) {
        _ if setter.rs1 == setter.rs2 => by_trial(setter, [a, b], condition),
        (Opcode::FlagsOfSub, EQUAL) => comparison(Opcode::Beq, a, b),
        (Opcode::FlagsOfSub, CARRY_SET) => comparison(Opcode::Bltu, a, b),
        (Opcode::FlagsOfSub, HIGHER) => swapped(comparison(Opcode::Bltu, b, a)),
        (Opcode::FlagsOfSub, AT_LEAST) => comparison(Opcode::Blt, a, b),
        (Opcode::FlagsOfSub, GREATER) => swapped(comparison(Opcode::Blt, b, a)),
        (Opcode::FlagsOfAdd, EQUAL) => [(a, b), (b, a)]
            .map(|(own, other)| comparison(Opcode::Beq, own, other.wrapping_neg())[0]),
        (Opcode::FlagsOfResult, EQUAL) => [comparison(Opcode::Beq, a, 0)[0], 0],
        (Opcode::FlagsOfResult, MINUS) => [SIGN, 0],
        _ => by_trial(setter, [a, b], condition),
    }
}

fn by_trial(setter: &MicroOp, [a, b]: [u32; 2], condition: u8) -> [u32; 2] {
    let holds =
        |a, b| is_taken(Opcode::BranchIf, compute(setter.kind, a, b, setter.aux), 0, condition);
    let (real, bits) = (holds(a, b), || (0..32).map(|position| 1u32 << position));
    if setter.rs1 == setter.rs2 {
        return [bits().filter(|bit| holds(a ^ bit, b ^ bit) != real).sum(), 0];
    }
    let second = bits().take(if keeps_flags(setter) || setter.rs2 == 0 { 0 } else { 32 });
    [
        bits().filter(|bit| holds(a ^ bit, b) != real).sum(),
        second.filter(|bit| holds(a, b ^ bit) != real).sum(),
    ]
}

#[cfg(test)]
mod tests {
    use super::super::bits::tests::{by_flipping, cases};
    use super::*;

    #[test]
    fn each_rule_for_a_condition_on_flags_equals_flipping_every_bit() {
        use Opcode::*;
        for ([a, b, _], condition) in cases().zip((0..14).cycle()) {
            for (kind, b) in [(FlagsOfSub, b), (FlagsOfAdd, b.wrapping_neg()), (FlagsOfResult, b)] {
                let mut setter = MicroOp::default();
                (setter.kind, setter.rs1, setter.rs2) = (kind, 1, 2);
                let holds = |a, b| is_taken(BranchIf, compute(kind, a, b, 0), 0, condition);
                let [first, second] = by_flipping(|x, y| holds(x, y) != holds(a, b), a, b);
                let expected = [first, if kind == FlagsOfResult { 0 } else { second }];
                let found = turning_through(&setter, [a, b], condition);
                assert_eq!(found, expected, "{kind:?} {condition} {a:#x} {b:#x}");
            }
        }
    }
}
