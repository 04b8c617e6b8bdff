//! Saturation, and the DSP extension's operations on the bytes and halfwords of a register.

use super::Decoder;
use super::data::places;
use crate::cpu::Opcode::{Add, And, Or};
use crate::cpu::Unknown;
use crate::cpu::micro_op::{CompoundFunction, CompoundOperands, CompoundResults};
use crate::cpu::translation::Operand::{Constant, Register};
use crate::cpu::translation::{CompoundRegisters, Decoded, bit, defined, field, signed};
use crate::spec::platform::register_numbers::QGE;

/// The sticky flag Q, in its register.
pub(super) const SATURATED: u32 = 0x10;

/// The lane of this `width` and number in a word.
pub(super) fn lane(word: u32, width: u32, index: u32, is_signed: bool) -> i64 {
    let bits = field(word, width * (index + 1) - 1, width * index);
    if is_signed { signed(bits, width).cast_signed().into() } else { bits.into() }
}

/// A word of lanes.
fn join(width: u32, mut lane: impl FnMut(u32) -> i64) -> u32 {
    (0..32 / width).map(|index| (lane(index) as u32 & !0 >> (32 - width)) << (width * index)).sum()
}

/// The nearest number that has so many bits. If that is another, `status` gets the flag Q.
fn saturate(value: i64, bits: u32, is_signed: bool, status: &mut u32) -> i64 {
    let greatest = (1 << (bits - u32::from(is_signed))) - 1;
    let nearest = value.clamp(if is_signed { !greatest } else { 0 }, greatest);
    *status |= if nearest == value { 0 } else { SATURATED };
    nearest
}

fn is_on_halves(word: u32) -> bool {
    bit(word, 21) && places(word) == 0
}

/// `ssat`, `usat` and their forms for halfwords. In all of these, `imm` is the instruction.
fn saturation(operands: CompoundOperands) -> Option<CompoundResults> {
    let CompoundOperands { a, mut status, imm: word, .. } = operands;
    let (width, is_signed) = (if is_on_halves(word) { 16 } else { 32 }, !bit(word, 23));
    let bits = word % width + u32::from(is_signed);
    let value =
        join(width, |it| saturate(lane(a as u32, width, it, true), bits, is_signed, &mut status));
    Some(CompoundResults { value: value.into(), status })
}

/// `qadd`, `qdadd`, `qsub` and `qdsub`.
fn saturating_sum(operands: CompoundOperands) -> Option<CompoundResults> {
    let ([n, m, _], mut status) =
        (operands.words().map(|it| lane(it, 32, 0, true)), operands.status);
    let n = saturate(n << (operands.imm >> 4 & 1), 32, true, &mut status);
    let value = saturate(if bit(operands.imm, 5) { m - n } else { m + n }, 32, true, &mut status);
    Some(CompoundResults { value: (value as u32).into(), status })
}

/// Adds or subtracts lanes. The sums wrap round and set the GE flags, or saturate, or are halved.
fn parallel_sum(operands: CompoundOperands) -> Option<CompoundResults> {
    let ([a, b, _], word) = (operands.words(), operands.imm);
    let (kind, is_signed, mut flags) = (field(word, 22, 20), !bit(word, 6), 0);
    let (width, exchanges) = (if kind & 3 == 0 { 8 } else { 16 }, kind & 3 == 2);
    let value = join(width, |index| {
        let subtracts = bit(kind, 2) != (exchanges && index == 0);
        let [x, y] = [(a, index), (b, index ^ u32::from(exchanges))]
            .map(|(word, index)| lane(word, width, index, is_signed));
        let sum = if subtracts { x - y } else { x + y };
        let is_at_least = sum >= if is_signed || subtracts { 0 } else { 1 << width };
        flags |= (u32::from(is_at_least) * (width / 4 - 1)) << (index * width / 8);
        [sum, saturate(sum, width, is_signed, &mut 0), sum >> 1][field(word, 5, 4) as usize % 3]
    });
    Some(CompoundResults { value: value.into(), status: operands.status & SATURATED | flags })
}

fn select(operands: CompoundOperands) -> Option<CompoundResults> {
    let [a, b, flags] = operands.words();
    operands.gives(join(8, |index| lane(if bit(flags, index) { a } else { b }, 8, index, false)))
}

/// Adds bytes 0 and 2 of the second operand to the halfwords of the first.
fn extend_two_bytes(operands: CompoundOperands) -> Option<CompoundResults> {
    let ([a, b, _], is_signed) = (operands.words(), !bit(operands.imm, 20));
    operands.gives(join(16, |index| lane(a, 16, index, false) + lane(b, 8, 2 * index, is_signed)))
}

impl Decoder<'_> {
    pub(super) fn saturate(&mut self, word: u32) -> Decoded {
        let ([rd, rn], is_unsigned) = (self.registers(word, [8, 16])?, usize::from(bit(word, 23)));
        let source = if is_on_halves(word) {
            self.needs_dsp(["ssat16", "usat16"][is_unsigned])?;
            rn
        } else {
            self.needs_thumb2(["ssat", "usat"][is_unsigned])?;
            self.shifted(rn, (field(word, 21, 21) << 6 | places(word)) as u8)
        };
        let registers = CompoundRegisters { rd, sources: [source, 0, 0], status: QGE, wide: 0 };
        self.into.compound(saturation, registers, word);
        Ok(())
    }

    pub(super) fn pack(&mut self, word: u32, rm: u8, shift: u8) -> Decoded {
        let (name, mask) = if bit(word, 5) { ("pkhtb", !0xffff) } else { ("pkhbt", 0xffff) };
        self.needs_dsp(name).and(defined(!bit(word, 4)))?;
        let [rd, rn] = self.registers(word, [8, 16])?;
        let shifted = self.shifted(rm, shift);
        let [first, second] = [(rn, mask), (shifted, !mask)]
            .map(|(it, mask)| self.into.step(And, it, Constant(mask)));
        self.into.arithmetic(Or, rd, first, Register(second));
        Ok(())
    }

    pub(super) fn extend_and_add(&mut self, word: u32, [rd, rm]: [u8; 2]) -> Decoded {
        let (number, rn) = (field(word, 22, 20) as usize, self.optional(word, 16));
        let name = ["sxth.w", "uxth.w", "sxtb16", "uxtb16", "sxtb.w", "uxtb.w"][number];
        match (rn, number) {
            (0, 2 | 3) => self.needs_dsp(name)?,
            (0, _) => self.needs_thumb2(name)?,
            _ => {
                self.needs_dsp(["sxtah", "uxtah", "sxtab16", "uxtab16", "sxtab", "uxtab"][number])?
            }
        }
        let rotation = 8 * field(word, 5, 4) as u8;
        let rm = self.shifted(rm, if rotation == 0 { 0 } else { 3 << 5 | rotation });
        let (width, is_signed) = (if number < 2 { 16 } else { 8 }, !bit(word, 20));
        if number / 2 == 1 {
            let registers = CompoundRegisters { rd, sources: [rn, rm, 0], ..Default::default() };
            self.into.compound(extend_two_bytes, registers, word);
        } else if rn == 0 {
            self.extend([rd, rm], width, is_signed);
        } else {
            let extended = self.into.temporary();
            self.extend([extended, rm], width, is_signed);
            self.into.arithmetic(Add, rd, rn, Register(extended));
        }
        Ok(())
    }

    /// The parallel and the saturating sums, and `sel`.
    pub(super) fn packed(&mut self, word: u32) -> Decoded {
        const NAMES: [[&str; 6]; 6] = [
            ["sadd8", "sadd16", "sasx", "ssub8", "ssub16", "ssax"],
            ["qadd8", "qadd16", "qasx", "qsub8", "qsub16", "qsax"],
            ["shadd8", "shadd16", "shasx", "shsub8", "shsub16", "shsax"],
            ["uadd8", "uadd16", "uasx", "usub8", "usub16", "usax"],
            ["uqadd8", "uqadd16", "uqasx", "uqsub8", "uqsub16", "uqsax"],
            ["uhadd8", "uhadd16", "uhasx", "uhsub8", "uhsub16", "uhsax"],
        ];
        let [rd, rn, rm] = self.registers(word, [8, 16, 0])?;
        let [first, second] = [20, 4].map(|low| field(word, low + 3, low) as usize);
        let (name, function, third, status): (_, CompoundFunction, _, _) = match (first, second) {
            (8..=10 | 12..=14, 0..=2 | 4..=6) => {
                let name = NAMES[second - second / 4][first - 8 - (first - 8) / 4];
                (name, parallel_sum, 0, if second % 4 == 0 { QGE } else { 0 })
            }
            (8, 8..12) => (["qadd", "qdadd", "qsub", "qdsub"][second - 8], saturating_sum, 0, QGE),
            (10, 8) => ("sel", select, QGE, 0),
            _ => return Err(Unknown::Undefined),
        };
        self.needs_dsp(name)?;
        let registers = CompoundRegisters { rd, sources: [rn, rm, third], status, wide: 0 };
        self.into.compound(function, registers, word);
        Ok(())
    }
}
