//! The results of arithmetic micro-operations, and the conditions of branches.

use super::Opcode;

/// The flags, as the operations on them hold them.
pub(super) const NEGATIVE: u32 = 8;
pub(super) const ZERO: u32 = 4;
pub(super) const CARRY: u32 = 2;
pub(super) const OVERFLOW: u32 = 1;

/// By Arm's number of a condition, a bit for each value of the flags that meets it.
const CONDITIONS: [u16; 16] = {
    let [n, z, c, v] = [0xff00u16, 0xf0f0, 0xcccc, 0xaaaa];
    let [higher, at_least] = [c & !z, !(n ^ v)];
    let greater = at_least & !z;
    [z, !z, c, !c, n, !n, v, !v, higher, !higher, at_least, !at_least, greater, !greater, !0, !0]
};

/// As Arm numbers them.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum ShiftKind {
    Left,
    Right,
    Arithmetic,
    Rotate,
}

impl ShiftKind {
    #[inline(always)]
    pub(super) fn of(number: u32) -> Self {
        [Self::Left, Self::Right, Self::Arithmetic, Self::Rotate][number as usize % 4]
    }

    /// Shifts by 0 to 255 places. Gives the result and the last bit that has left, which is `carry`
    /// if none has.
    #[inline(always)]
    pub(super) fn apply(self, value: u32, places: u32, carry: bool) -> (u32, bool) {
        let (top, places_within) = (u64::from(value) << 32, places.min(33));
        let split = |wide: u64| ((wide >> 32) as u32, wide >> 31 & 1 == 1);
        match self {
            _ if places == 0 => (value, carry),
            Self::Left => {
                let wide = u64::from(value) << places_within;
                (wide as u32, wide >> 32 & 1 == 1)
            }
            Self::Right => split(top >> places_within),
            Self::Arithmetic => split((top as i64 >> places_within) as u64),
            Self::Rotate => (value.rotate_right(places), value.rotate_right(places) >> 31 == 1),
        }
    }
}

/// A shift by a constant, in Arm's encoding: the kind times 32, plus the places. No places to the
/// right mean 32, and a rotation by none is one through the carry.
#[inline(always)]
pub(super) fn shift_by_constant(value: u32, shift: u8, carry: bool) -> (u32, bool) {
    match (ShiftKind::of(u32::from(shift) >> 5), u32::from(shift) % 32) {
        (ShiftKind::Rotate, 0) => (u32::from(carry) << 31 | value >> 1, value & 1 == 1),
        (kind @ (ShiftKind::Right | ShiftKind::Arithmetic), 0) => kind.apply(value, 32, carry),
        (kind, places) => kind.apply(value, places, carry),
    }
}

#[inline(always)]
fn sign_and_zero(result: u32) -> u32 {
    (result >> 31) * NEGATIVE + u32::from(result == 0) * ZERO
}

/// The flags after a shift, which leaves V as it is in `flags`.
#[inline(always)]
pub(super) fn flags_of_shift((result, carry): (u32, bool), flags: u32) -> u32 {
    sign_and_zero(result) + u32::from(carry) * CARRY + (flags & OVERFLOW)
}

/// A sum, and its flags.
#[inline(always)]
pub(super) fn add_with_carry(a: u32, b: u32, carry: bool) -> (u32, u32) {
    let wide = u64::from(a) + u64::from(b) + u64::from(carry);
    let sum = wide as u32;
    (sum, sign_and_zero(sum) + (wide >> 32) as u32 * CARRY + (((a ^ sum) & (b ^ sum)) >> 31))
}

#[inline(always)]
pub(crate) fn compute(kind: Opcode, a: u32, b: u32, aux: u8) -> u32 {
    let (signed_a, signed_b) = (a as i32, b as i32);
    match kind {
        Opcode::AddShifted => a.wrapping_add(b << (aux & 31)),
        Opcode::Sub => a.wrapping_sub(b),
        Opcode::Sll => a << (b & 31),
        Opcode::Slt => (signed_a < signed_b).into(),
        Opcode::Sltu => (a < b).into(),
        Opcode::Xor => a ^ b,
        Opcode::Srl => a >> (b & 31),
        Opcode::Sra => (signed_a >> (b & 31)) as u32,
        Opcode::Ror => a.rotate_right(b),
        Opcode::Or => a | b,
        Opcode::And => a & b,
        Opcode::Mul => a.wrapping_mul(b),
        Opcode::Mulh => ((i64::from(signed_a) * i64::from(signed_b)) >> 32) as u32,
        Opcode::Mulhsu => ((i64::from(signed_a) * i64::from(b)) >> 32) as u32,
        Opcode::Mulhu => ((u64::from(a) * u64::from(b)) >> 32) as u32,
        Opcode::Div if b == 0 => !0,
        Opcode::Div => signed_a.wrapping_div(signed_b) as u32,
        Opcode::Divu => a.checked_div(b).unwrap_or(!0),
        Opcode::Rem if b == 0 => a,
        Opcode::Rem => signed_a.wrapping_rem(signed_b) as u32,
        Opcode::Remu => a.checked_rem(b).unwrap_or(a),
        Opcode::FlagsOfAdd => add_with_carry(a, b, false).1,
        Opcode::FlagsOfSub => add_with_carry(a, !b, true).1,
        Opcode::FlagsOfResult => sign_and_zero(a) | b & (CARRY | OVERFLOW),
        Opcode::FlagsOfShift => flags_of_shift(shift_by_constant(a, aux, b & CARRY != 0), b),
        _ => a.wrapping_add(b),
    }
}

#[inline(always)]
pub(crate) fn is_taken(kind: Opcode, a: u32, b: u32, aux: u8) -> bool {
    match kind {
        Opcode::Beq => a == b,
        Opcode::Bne => a != b,
        Opcode::Blt => (a as i32) < b as i32,
        Opcode::Bge => a as i32 >= b as i32,
        Opcode::Bltu => a < b,
        Opcode::BranchIf => CONDITIONS[usize::from(aux) % 16] >> (a % 16) & 1 == 1,
        _ => a >= b,
    }
}
