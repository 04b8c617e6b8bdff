//! The F and D extensions.
//!
//! With D, a register has two words, and a single-precision value is *boxed*: its upper word is
//! all ones. One that is not counts as a NaN.

use std::cmp::Ordering;

use super::{FLOAT_OFF, operations};
use crate::cpu::Opcode::{Lw, Sw, System};
use crate::cpu::float::{FixedPoint, FloatUnit, Format, Rounding};
use crate::cpu::micro_op::{CompoundFunction, CompoundOperands, CompoundResults};
use crate::cpu::translation::{
    CompoundRegisters, Cost, Decoded, Translation, bit, defined, field, signed,
};
use crate::cpu::{MicroOp, Unknown};
use crate::spec::platform::register_numbers::FCSR;
use crate::spec::platform::{Extension, Isa};

const BOX: u64 = 0xffff_ffff << 32;
/// A compound operation's `imm` is its instruction, with this bit cleared if registers are narrow.
const IS_BOXED: u32 = 1;
/// In place of a rounding mode: that of `fcsr`.
const DYNAMIC: u32 = 7;

/// An instruction as it runs.
struct FloatStep {
    unit: FloatUnit,
    word: u32,
    /// The three operands, out of their boxes.
    values: [u64; 3],
    status: u32,
}

impl FloatStep {
    fn new(operands: CompoundOperands, format: Format, rounding: Rounding) -> Self {
        let CompoundOperands { a, b, c, status, imm: word } = operands;
        let unboxed = |value: u64| match format == Format::SINGLE && word & IS_BOXED != 0 {
            true if value & BOX != BOX => format.default_nan(),
            true => value & !BOX,
            false => value,
        };
        let (is_tiny_before_rounding, flushes_to_zero, keeps_nans, flags) = Default::default();
        let unit = FloatUnit {
            format,
            rounding,
            is_tiny_before_rounding,
            flushes_to_zero,
            keeps_nans,
            flags,
        };
        Self { unit, word, values: [a, b, c].map(unboxed), status }
    }

    /// For an instruction that does not round.
    fn exact(operands: CompoundOperands) -> Self {
        Self::new(operands, Format::of(bit(operands.imm, 25)), Rounding::NearestEven)
    }

    /// `None` if the rounding mode is a reserved one.
    fn rounding(operands: CompoundOperands, is_double: bool) -> Option<Self> {
        use Rounding::*;
        let mode = Some(field(operands.imm, 14, 12)).filter(|&mode| mode != DYNAMIC);
        let mode = mode.unwrap_or(field(operands.status, 7, 5)) as usize;
        let rounding = *[NearestEven, TowardZero, Down, Up, NearestAway].get(mode)?;
        Some(Self::new(operands, Format::of(is_double), rounding))
    }

    fn of(operands: CompoundOperands) -> Option<Self> {
        Self::rounding(operands, bit(operands.imm, 25))
    }

    /// A result of the instruction's own precision, or an integer.
    fn gives(&self, value: u64) -> Option<CompoundResults> {
        let value = if bit(self.word, 25) { value } else { value | BOX };
        Some(CompoundResults { value, status: self.status | u32::from(self.unit.flags) })
    }

    fn integer(&self) -> FixedPoint {
        FixedPoint { bits: 32, fraction_bits: 0, is_signed: !bit(self.word, 20) }
    }
}

fn arithmetic(operands: CompoundOperands) -> Option<CompoundResults> {
    let mut step = FloatStep::of(operands)?;
    let [a, b, _] = step.values;
    let value = match step.word >> 27 {
        kind @ (0 | 1) => step.unit.add(a, b, kind == 1),
        2 => step.unit.multiply(a, b),
        3 => step.unit.divide(a, b),
        _ => step.unit.square_root(a),
    };
    step.gives(value)
}

fn multiply_add(operands: CompoundOperands) -> Option<CompoundResults> {
    let mut step = FloatStep::of(operands)?;
    let [a, b, c] = step.values;
    let [product, addend] =
        [3, 2].map(|it| u64::from(bit(step.word, it)) * step.unit.format.sign());
    let value = step.unit.multiply_add(a ^ product, b, c ^ addend);
    step.gives(value)
}

fn inject_sign(operands: CompoundOperands) -> Option<CompoundResults> {
    let step = FloatStep::exact(operands);
    let ([a, b, _], sign) = (step.values, step.unit.format.sign());
    step.gives(a & !sign | [b, !b, a ^ b][field(step.word, 13, 12) as usize % 3] & sign)
}

fn extreme(operands: CompoundOperands) -> Option<CompoundResults> {
    let mut step = FloatStep::exact(operands);
    let wanted = if bit(step.word, 12) { Ordering::Greater } else { Ordering::Less };
    let value = step.unit.extreme(step.values[0], step.values[1], wanted, false);
    step.gives(value)
}

fn compare(operands: CompoundOperands) -> Option<CompoundResults> {
    let mut step = FloatStep::exact(operands);
    let kind = field(step.word, 13, 12) as usize % 3;
    let order = step.unit.compare(step.values[0], step.values[1], kind != 2);
    step.gives(order.is_some_and([Ordering::is_le, Ordering::is_lt, Ordering::is_eq][kind]).into())
}

fn classify(operands: CompoundOperands) -> Option<CompoundResults> {
    let step = FloatStep::exact(operands);
    step.gives(1 << step.unit.format.class(step.values[0]))
}

fn change_precision(operands: CompoundOperands) -> Option<CompoundResults> {
    let mut step = FloatStep::rounding(operands, bit(operands.imm, 20))?;
    let value = step.unit.convert(step.values[0], Format::of(bit(step.word, 25)));
    step.gives(value)
}

fn make_integer(operands: CompoundOperands) -> Option<CompoundResults> {
    let mut step = FloatStep::of(operands)?;
    let greatest = u32::MAX >> u8::from(step.integer().is_signed);
    let value = step.unit.make_fixed(step.values[0], step.integer()).unwrap_or(greatest);
    step.gives(value.into())
}

fn take_integer(operands: CompoundOperands) -> Option<CompoundResults> {
    let mut step = FloatStep::of(operands)?;
    let value = step.unit.take_fixed(operands.a as u32, step.integer());
    step.gives(value)
}

/// A kind of instruction that is one compound operation.
struct FloatKind {
    name: &'static str,
    function: CompoundFunction,
    /// How many floating-point registers it reads. With none, it reads an integer one.
    operands: usize,
    gives_integer: bool,
    has_status: bool,
}

fn kind_of(word: u32) -> Option<FloatKind> {
    let (minor, rs2, is_double) =
        (field(word, 14, 12) as usize, field(word, 24, 20), bit(word, 25));
    let rounds = !matches!(minor, 5 | 6);
    let (name, function, operands): (_, CompoundFunction, _) = match word >> 27 {
        _ if word & 0x7f != 0x53 => {
            let name = ["fmadd", "fmsub", "fnmsub", "fnmadd"][field(word, 3, 2) as usize];
            rounds.then_some((name, multiply_add as CompoundFunction, 3))?
        }
        kind @ 0..4 if rounds => (["fadd", "fsub", "fmul", "fdiv"][kind as usize], arithmetic, 2),
        0x0b if rounds && rs2 == 0 => ("fsqrt", arithmetic, 1),
        0x04 => (*["fsgnj", "fsgnjn", "fsgnjx"].get(minor)?, inject_sign, 2),
        0x05 => (*["fmin", "fmax"].get(minor)?, extreme, 2),
        0x08 if rounds && rs2 == u32::from(!is_double) => ("fcvt", change_precision, 1),
        0x14 => (*["fle", "flt", "feq"].get(minor)?, compare, 2),
        0x18 if rounds && rs2 < 2 => ("fcvt.w", make_integer, 1),
        0x1a if rounds && rs2 < 2 => ("fcvt", take_integer, 0),
        0x1c if minor == 1 && rs2 == 0 => ("fclass", classify, 1),
        _ => return None,
    };
    let major = if operands == 3 { 0 } else { word >> 27 };
    let (gives_integer, has_status) =
        (matches!(major, 0x14 | 0x18 | 0x1c), !matches!(major, 0x04 | 0x1c));
    Some(FloatKind { name, function, operands, gives_integer, has_status })
}

pub(super) fn decode(isa: Isa, word: u32, into: &mut Translation) -> Decoded {
    match word & 0x7f {
        0x07 | 0x27 => transfer(isa, word, into)?,
        _ => compute(isa, word, into)?,
    }
    if into.at.state & FLOAT_OFF != 0 {
        into.replace(System, operations::FLOAT_OFF, word);
    }
    Ok(())
}

/// Gives a register's upper word its box, if it has one.
fn fill_box(isa: Isa, register: u8, into: &mut Translation) {
    if isa.has(Extension::D) {
        into.constant(register + 1, !0);
    }
}

fn transfer(isa: Isa, word: u32, into: &mut Translation) -> Decoded {
    let (stores, is_double) = (bit(word, 5), bit(word, 12));
    defined(field(word, 14, 13) == 1)?;
    let name = ["flw", "fld", "fsw", "fsd"][2 * usize::from(stores) + usize::from(is_double)];
    isa.needs(if is_double { Extension::D } else { Extension::F }, name)?;
    let [rd, base, rs2] = [7, 15, 20].map(|low| field(word, low + 4, low));
    let (kind, register, offset) = match stores {
        true => (Sw, isa.float_register(rs2), signed(word >> 20, 12) & !31 | rd),
        false => (Lw, isa.float_register(rd), signed(word >> 20, 12)),
    };
    into.access(kind, register, base as u8, offset);
    if is_double {
        into.access(kind, register + 1, base as u8, offset.wrapping_add(4));
    } else if !stores {
        fill_box(isa, register, into);
    }
    Ok(())
}

fn compute(isa: Isa, word: u32, into: &mut Translation) -> Decoded {
    let [rd, rs1, rs2, rs3] = [7, 15, 20, 27].map(|low| field(word, low + 4, low));
    if word & 0xeff0_707f == 0xe000_0053 {
        isa.needs(Extension::F, "fmv")?;
        if bit(word, 28) {
            let target = into.copy(isa.float_register(rd), rs1 as u8);
            fill_box(isa, target, into);
        } else {
            into.copy(rd as u8, isa.float_register(rs1));
        }
        return Ok(());
    }
    let kind = kind_of(word).filter(|_| !bit(word, 26)).ok_or(Unknown::Undefined)?;
    let is_double = bit(word, 25) || word & 0xfe00_007f == 0x4000_0053;
    isa.needs(if is_double { Extension::D } else { Extension::F }, kind.name)?;
    let (mut sources, mut wide) = ([rs1 as u8, 0, 0], 0);
    let flags = [MicroOp::WIDE_RS1, MicroOp::WIDE_RS2, MicroOp::WIDE_RS3];
    for (place, index) in [rs1, rs2, rs3].into_iter().enumerate().take(kind.operands) {
        (sources[place], wide) = (isa.float_register(index), wide | flags[place]);
    }
    let rd = if kind.gives_integer { rd as u8 } else { isa.float_register(rd) };
    wide |= if kind.gives_integer { 0 } else { MicroOp::WIDE_RD };
    let (wide, word) = if isa.has(Extension::D) { (wide, word) } else { (0, word & !IS_BOXED) };
    let status = if kind.has_status { FCSR } else { 0 };
    into.cost = match kind.name {
        "fdiv" | "fsqrt" => Cost::Divide,
        _ if kind.has_status => Cost::Multiply,
        _ => Cost::Other,
    };
    into.compound(kind.function, CompoundRegisters { rd, sources, status, wide }, word);
    Ok(())
}
