//! Which bits of an operand matter, given those of the result and the values of this very run.
//!
//! A bit of an operand matters if flipping it alone would change a bit of the result that matters.

use std::ops::{BitOr, BitOrAssign};

use crate::cpu::{MicroOp, Opcode, compute, is_taken};

pub(super) const SIGN: u32 = 1 << 31;

/// The bits of a value in which a fault does harm. In some of them it ends in a wild address, an
/// illegal instruction or an endless loop, and in some a safety mechanism detects it.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct HarmMask {
    pub(super) harm: u32,
    pub(super) wild: u32,
    pub(super) detected: u32,
}

impl HarmMask {
    pub(super) const NONE: Self = Self { harm: 0, wild: 0, detected: 0 };

    #[inline(always)]
    pub(super) fn wrong(bits: u32) -> Self {
        Self { harm: bits, ..Self::NONE }
    }

    #[inline(always)]
    pub(super) fn wild(bits: u32) -> Self {
        Self { harm: bits, wild: bits, ..Self::NONE }
    }

    pub(super) fn detected(bits: u32) -> Self {
        Self { harm: bits, detected: bits, ..Self::NONE }
    }

    /// This, with what a `later` read adds. A crash and a detection each end the run.
    #[inline(always)]
    pub(super) fn before(self, later: Self) -> Self {
        let (wild, detected) = (later.wild & !self.detected, later.detected & !self.wild);
        self | Self { wild, detected, ..later }
    }

    /// The bits that do harm, those that crash, and those that are detected and do not crash.
    #[inline(always)]
    pub(super) fn classes(self) -> [u32; 3] {
        [self.harm, self.wild, self.detected & !self.wild]
    }

    #[inline(always)]
    pub(super) fn map(self, change: impl Fn(u32) -> u32) -> Self {
        Self { harm: change(self.harm), wild: change(self.wild), detected: change(self.detected) }
    }

    /// `bits`, as far as a change of `changed` in this mask's value matters.
    #[inline(always)]
    pub(super) fn blame(self, changed: u32, bits: u32) -> Self {
        self.map(|mask| if mask & changed == 0 { 0 } else { bits })
    }

    /// `bits`, as far as it matters that this mask's value is the one in place of the other. A
    /// small step may change high bits, and still makes no address wild.
    #[inline(always)]
    pub(super) fn blame_step(self, [one, other]: [u32; 2], bits: u32) -> Self {
        let step = (one.wrapping_sub(other) as i32).unsigned_abs();
        let reach = (u64::from(u32::MAX) >> step.leading_zeros()) as u32;
        self.blame((one ^ other) & (reach | !self.wild), bits)
    }
}

impl BitOr for HarmMask {
    type Output = Self;

    #[inline(always)]
    fn bitor(self, other: Self) -> Self {
        let detected = self.detected | other.detected;
        Self { harm: self.harm | other.harm, wild: self.wild | other.wild, detected }
    }
}

impl BitOrAssign for HarmMask {
    #[inline(always)]
    fn bitor_assign(&mut self, other: Self) {
        *self = *self | other;
    }
}

/// Joins what `judge` makes of each of these bits by itself.
#[inline(always)]
pub(super) fn each_bit(mut bits: u32, mut judge: impl FnMut(u32) -> HarmMask) -> HarmMask {
    let mut all = HarmMask::NONE;
    while bits != 0 {
        all |= judge(bits & bits.wrapping_neg());
        bits &= bits - 1;
    }
    all
}

/// The bits from which a carry that runs through the bits of `through` reaches one of `mask`.
#[inline(always)]
fn carries(mut mask: u32, mut through: u32) -> u32 {
    for shift in [1, 2, 4, 8, 16] {
        mask |= through & mask >> shift;
        through &= through >> shift;
    }
    mask
}

/// For each operand of a sum, the bits whose flip lowers it.
#[inline(always)]
fn sum(result: HarmMask, value: u32, lowering: [u32; 2]) -> [HarmMask; 2] {
    // A carry cannot make a difference to a run of lowest bits.
    if result.harm & result.harm.wrapping_add(1) == 0 {
        return [result; 2];
    }
    // Nor does it make an address wild: however far it runs, it moves the sum no further.
    let exact = result.harm & !result.wild;
    let (up, down) = (carries(exact, value), carries(exact, !value));
    lowering.map(|bits| HarmMask { harm: up & !bits | down & bits | result.wild, ..result })
}

/// The bits of each operand that turn a comparison round.
#[inline(always)]
pub(super) fn comparison(kind: Opcode, a: u32, b: u32) -> [u32; 2] {
    let (a, b) = match kind {
        Opcode::Beq | Opcode::Bne if a == b => return [!0; 2],
        Opcode::Beq | Opcode::Bne => return [if (a ^ b).is_power_of_two() { a ^ b } else { 0 }; 2],
        Opcode::Slt | Opcode::Blt | Opcode::Bge => (a ^ SIGN, b ^ SIGN),
        _ => (a, b),
    };
    // A flip moves a value by its bit's weight, which must exceed the gap.
    let beyond = |gap: u32| (u64::MAX << (32 - gap.leading_zeros())) as u32;
    match a < b {
        true => [!a, b].map(|bits| bits & beyond(b - a - 1)),
        false => [a, !b].map(|bits| bits & beyond(a - b)),
    }
}

/// The bits of each operand that turn a branch round.
#[inline(always)]
pub(super) fn turning_bits(branch: &MicroOp, a: u32, b: u32) -> [u32; 2] {
    if branch.kind != Opcode::BranchIf {
        return comparison(branch.kind, a, b);
    }
    let holds = |flags: u32| is_taken(branch.kind, flags, 0, branch.aux);
    [[1, 2, 4, 8].into_iter().filter(|flag| holds(a ^ flag) != holds(a)).sum(), 0]
}

/// For arithmetic on two different registers, or on one and a constant. Bits outside `wanted` may
/// be left out.
#[inline(always)]
pub(super) fn arithmetic(
    (kind, aux): (Opcode, u8),
    [a, b]: [u32; 2],
    result: HarmMask,
    wanted: [u32; 2],
) -> [HarmMask; 2] {
    let shift = b & 31;
    let by_trial = |wanted: [u32; 2]| {
        let value = compute(kind, a, b, aux);
        [
            each_bit(wanted[0], |bit| result.blame(compute(kind, a ^ bit, b, aux) ^ value, bit)),
            each_bit(wanted[1], |bit| result.blame(compute(kind, a, b ^ bit, aux) ^ value, bit)),
        ]
    };
    let distance =
        || if wanted[1] & 31 == 0 { HarmMask::NONE } else { by_trial([0, wanted[1] & 31])[1] };
    match kind {
        Opcode::Add => sum(result, a.wrapping_add(b), [a, b]),
        Opcode::AddShifted => {
            let [first, second] = sum(result, a.wrapping_add(b << aux), [a, b << aux]);
            [first, second.map(|bits| bits >> aux)]
        }
        Opcode::Ror => [result.map(|bits| bits.rotate_left(b)), distance()],
        Opcode::FlagsOfResult => {
            let [zero, _] = comparison(Opcode::Beq, a, 0);
            [result.blame(8, SIGN) | result.blame(4, zero), result.map(|bits| bits & 3)]
        }
        Opcode::FlagsOfShift => by_trial([wanted[0], wanted[1] & 15]),
        Opcode::Sub => sum(result, a.wrapping_sub(b), [a, !b]),
        Opcode::Xor => [result; 2],
        Opcode::And => [b, a].map(|other| result.map(|bits| bits & other)),
        Opcode::Or => [b, a].map(|other| result.map(|bits| bits & !other)),
        Opcode::Sll => [result.map(|bits| bits >> shift), distance()],
        Opcode::Srl => [result.map(|bits| bits << shift), distance()],
        Opcode::Sra => {
            let sign = |bits: u32| if bits >> (31 - shift) == 0 { 0 } else { SIGN };
            [result.map(|bits| bits << shift | sign(bits)), distance()]
        }
        Opcode::Slt | Opcode::Sltu => comparison(kind, a, b).map(|bits| result.blame(1, bits)),
        Opcode::Mul => [product(a, b, wanted[0], result), product(b, a, wanted[1], result)],
        _ => by_trial(wanted),
    }
}

/// A flip changes a product first at its own bit plus the other factor's trailing zeros.
#[inline(always)]
fn product(own: u32, other: u32, wanted: u32, result: HarmMask) -> HarmMask {
    let zeros = other.trailing_zeros();
    let certain = result.map(|bits| (u64::from(bits) >> zeros) as u32);
    let possible = (u64::from(u32::MAX) >> result.harm.leading_zeros() >> zeros) as u32;
    let value = own.wrapping_mul(other);
    let judge = |bit: u32| result.blame((own ^ bit).wrapping_mul(other) ^ value, bit);
    certain | each_bit(wanted & possible & !certain.harm, judge)
}

/// For arithmetic that has one register as both of its operands.
pub(super) fn doubled((kind, aux): (Opcode, u8), a: u32, result: HarmMask) -> HarmMask {
    let value = compute(kind, a, a, aux);
    each_bit(!0, |bit| result.blame(compute(kind, a ^ bit, a ^ bit, aux) ^ value, bit))
}

#[cfg(test)]
pub(super) mod tests {
    use rand::Rng;

    use super::Opcode::*;
    use super::*;
    use crate::random;

    /// Numbers near to each other, to zero and to the ends of the range come often.
    pub(crate) fn cases() -> impl Iterator<Item = [u32; 3]> {
        let mut stream = random::stream(0, 0);
        let mut draw = move || {
            let (value, shape) = (stream.next_u32(), stream.next_u32());
            let value = ((value as i32) >> (shape % 32)) as u32;
            if shape & 64 == 0 { value } else { value << ((shape >> 8) % 32) }
        };
        (0..1500).map(move |case| {
            let (a, b) = (draw(), draw());
            [a, if case % 3 == 0 { a.wrapping_add(b % 5) } else { b }, draw()]
        })
    }

    pub(crate) fn by_flipping(matters: impl Fn(u32, u32) -> bool, a: u32, b: u32) -> [u32; 2] {
        let bits = || (0..32).map(|bit| 1u32 << bit);
        [
            bits().filter(|bit| matters(a ^ bit, b)).sum(),
            bits().filter(|bit| matters(a, b ^ bit)).sum(),
        ]
    }

    #[test]
    fn each_rule_for_arithmetic_equals_flipping_every_bit() {
        let kinds = [Add, Sub, Sll, Slt, Sltu, Xor, Srl, Sra, Or, And, Mul, Mulh, Divu, Rem];
        let more = [AddShifted, Ror, FlagsOfAdd, FlagsOfSub, FlagsOfResult, FlagsOfShift];
        let kinds = || kinds.into_iter().chain(more);
        for ([a, b, mask], kind) in cases().flat_map(|case| kinds().map(move |kind| (case, kind))) {
            let matters = |x, y| (compute(kind, x, y, 3) ^ compute(kind, a, b, 3)) & mask != 0;
            let found =
                arithmetic((kind, 3), [a, b], HarmMask::wrong(mask), [!0; 2]).map(|one| one.harm);
            assert_eq!(found, by_flipping(matters, a, b), "{kind:?} {a:#x} {b:#x} {mask:#x}");
        }
    }

    #[test]
    fn each_rule_for_a_branch_equals_flipping_every_bit() {
        let kinds = [Beq, Bne, Blt, Bge, Bltu, Bgeu];
        for ([a, b, _], kind) in cases().flat_map(|case| kinds.map(|kind| (case, kind))) {
            let matters = |x, y| is_taken(kind, x, y, 3) != is_taken(kind, a, b, 3);
            let expected = by_flipping(matters, a, b);
            assert_eq!(comparison(kind, a, b), expected, "{kind:?} {a:#x} {b:#x}");
        }
    }
}
