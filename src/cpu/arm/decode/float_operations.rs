//! What the floating-point instructions compute. Each has FPSCR as its status, and its instruction
//! as `imm`.

use std::cmp::Ordering;

use crate::cpu::alu::{CARRY, NEGATIVE, OVERFLOW, ZERO};
use crate::cpu::float::{FLUSHED_INPUT, FixedPoint, FloatUnit, Format, Rounding};
use crate::cpu::micro_op::{CompoundOperands, CompoundResults};
use crate::cpu::translation::{bit, field, gather};

/// The unit as FPSCR sets it, for the instruction's precision.
fn unit(operands: CompoundOperands) -> FloatUnit {
    use Rounding::*;
    FloatUnit {
        format: Format::of(bit(operands.imm, 8)),
        rounding: [NearestEven, Up, Down, TowardZero][field(operands.status, 23, 22) as usize],
        is_tiny_before_rounding: true,
        flushes_to_zero: bit(operands.status, 24),
        keeps_nans: !bit(operands.status, 25),
        flags: 0,
    }
}

/// The same for one that names its rounding: FPv5's in its bits 17 and 16, and the others by
/// `is_toward_zero`.
fn rounding_unit(operands: CompoundOperands, is_toward_zero: bool) -> FloatUnit {
    use Rounding::*;
    let unit = unit(operands);
    let rounding = match bit(operands.imm, 28) {
        true => [NearestAway, NearestEven, Up, Down][field(operands.imm, 17, 16) as usize],
        false if is_toward_zero => TowardZero,
        false => unit.rounding,
    };
    FloatUnit { rounding, ..unit }
}

/// Does `work` on a unit, and adds its flags to the status. FPSCR has them in reverse order.
fn run(
    operands: CompoundOperands,
    mut unit: FloatUnit,
    work: impl FnOnce(&mut FloatUnit) -> u64,
) -> Option<CompoundResults> {
    let value = work(&mut unit);
    let flags = unit.flags.reverse_bits() >> 3 | (unit.flags & FLUSHED_INPUT) << 2;
    Some(CompoundResults { value, status: operands.status | u32::from(flags) })
}

/// The operations on three registers. The third operand is the old value of the result.
pub(super) fn arithmetic(operands: CompoundOperands) -> Option<CompoundResults> {
    let CompoundOperands { a, b, c, imm: word, .. } = operands;
    run(operands, unit(operands), |unit| {
        let sign = unit.format.sign();
        let negation = if bit(word, 6) { sign } else { 0 };
        match gather(word, [(23, 23, 2), (21, 20, 0)]) {
            kind @ (0 | 1) => {
                let product = unit.multiply(a, b) ^ negation;
                unit.add(if kind == 1 { c ^ sign } else { c }, product, false)
            }
            2 => unit.multiply(a, b) ^ negation,
            3 => unit.add(a, b, bit(word, 6)),
            4 => unit.divide(a, b),
            kind => unit.multiply_add(a ^ negation, b, if kind == 5 { c ^ sign } else { c }),
        }
    })
}

pub(super) fn square_root(operands: CompoundOperands) -> Option<CompoundResults> {
    run(operands, unit(operands), |unit| unit.square_root(operands.a))
}

pub(super) fn extreme(operands: CompoundOperands) -> Option<CompoundResults> {
    let wanted = if bit(operands.imm, 6) { Ordering::Less } else { Ordering::Greater };
    run(operands, unit(operands), |unit| unit.extreme(operands.a, operands.b, wanted, true))
}

pub(super) fn compare(operands: CompoundOperands) -> Option<CompoundResults> {
    let CompoundResults { value, status } = run(operands, unit(operands), |unit| {
        u64::from(match unit.compare(operands.a, operands.b, bit(operands.imm, 7)) {
            Some(Ordering::Equal) => ZERO | CARRY,
            Some(Ordering::Less) => NEGATIVE,
            Some(Ordering::Greater) => CARRY,
            None => CARRY | OVERFLOW,
        })
    })?;
    Some(CompoundResults { value: 0, status: status << 4 >> 4 | (value as u32) << 28 })
}

pub(super) fn round_to_integral(operands: CompoundOperands) -> Option<CompoundResults> {
    let signals = !bit(operands.imm, 28) && bit(operands.imm, 16);
    let unit = rounding_unit(operands, bit(operands.imm, 7));
    run(operands, unit, |unit| unit.round_to_integral(operands.a, signals))
}

pub(super) fn change_precision(operands: CompoundOperands) -> Option<CompoundResults> {
    let to = Format::of(!bit(operands.imm, 8));
    run(operands, unit(operands), |unit| unit.convert(operands.a, to))
}

/// To or from one half of a register. The second operand is that register's old value.
pub(super) fn half_precision(operands: CompoundOperands) -> Option<CompoundResults> {
    let half = if bit(operands.status, 26) { Format::ALTERNATIVE_HALF } else { Format::HALF };
    let (own, shift) = (unit(operands), 16 * field(operands.imm, 7, 7));
    if bit(operands.imm, 16) {
        let kept = operands.b & 0xffff_0000 >> shift;
        return run(operands, own, |unit| unit.convert(operands.a, half) << shift | kept);
    }
    let to = own.format;
    run(operands, FloatUnit { format: half, ..own }, |unit| {
        unit.convert(operands.a >> shift & 0xffff, to)
    })
}

fn integer(is_signed: bool) -> FixedPoint {
    FixedPoint { bits: 32, fraction_bits: 0, is_signed }
}

pub(super) fn make_integer(operands: CompoundOperands) -> Option<CompoundResults> {
    let to = integer(bit(operands.imm, if bit(operands.imm, 28) { 7 } else { 16 }));
    let unit = rounding_unit(operands, bit(operands.imm, 7));
    run(operands, unit, |unit| unit.make_fixed(operands.a, to).unwrap_or(0).into())
}

pub(super) fn take_integer(operands: CompoundOperands) -> Option<CompoundResults> {
    let from = integer(bit(operands.imm, 7));
    run(operands, unit(operands), |unit| unit.take_fixed(operands.a as u32, from))
}

/// The form that an instruction converts to or from.
pub(super) fn fixed_point_of(word: u32) -> FixedPoint {
    let bits = if bit(word, 7) { 32 } else { 16 };
    let fraction_bits = bits as i32 - gather(word, [(3, 0, 1), (5, 5, 0)]) as i32;
    FixedPoint { bits, fraction_bits, is_signed: !bit(word, 16) }
}

pub(super) fn fixed_point(operands: CompoundOperands) -> Option<CompoundResults> {
    let (form, makes_fixed) = (fixed_point_of(operands.imm), bit(operands.imm, 18));
    let rounding = if makes_fixed { Rounding::TowardZero } else { Rounding::NearestEven };
    run(operands, FloatUnit { rounding, ..unit(operands) }, |unit| {
        if !makes_fixed {
            return unit.take_fixed(operands.a as u32, form);
        }
        let value = unit.make_fixed(operands.a, form).unwrap_or(0);
        if form.is_signed { i64::from(value.cast_signed()).cast_unsigned() } else { value.into() }
    })
}
