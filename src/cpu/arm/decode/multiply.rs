//! Multiplication and division.

use super::Decoder;
use super::dsp::{SATURATED, lane};
use crate::cpu::Opcode::*;
use crate::cpu::arm::{TRAPS_DIVISION, operations};
use crate::cpu::micro_op::{CompoundOperands, CompoundResults};
use crate::cpu::translation::Operand::Register;
use crate::cpu::translation::{CompoundRegisters, Cost, Decoded, bit, defined, field};
use crate::cpu::{MicroOp, Unknown, compute};
use crate::spec::platform::register_numbers::QGE;

/// The result of the instruction `sdiv` or `udiv`. A division by zero gives zero.
pub(in crate::cpu::arm) fn quotient(word: u32, [a, b]: [u32; 2]) -> u32 {
    if b == 0 { 0 } else { compute(if bit(word, 21) { Divu } else { Div }, a, b, 0) }
}

/// The halfwords that bits 5 and 4 of the instruction choose, multiplied.
fn halves_product([a, b, _]: [u32; 3], word: u32) -> i64 {
    lane(a, 16, word >> 5 & 1, true) * lane(b, 16, word >> 4 & 1, true)
}

/// The sum or the difference of the products of both halfwords, which bit 4 may exchange.
fn dual_product([a, b, _]: [u32; 3], word: u32, subtracts: bool) -> i64 {
    let [low, high] =
        [0, 1].map(|it| lane(a, 16, it, true) * lane(b, 16, it ^ word >> 4 & 1, true));
    if subtracts { low - high } else { low + high }
}

/// The DSP extension's products of 32 bits. `imm` is the instruction.
fn short_product(operands: CompoundOperands) -> Option<CompoundResults> {
    let (words, word) = (operands.words(), operands.imm);
    let [a, b, c] = words.map(|it| lane(it, 32, 0, true));
    let upper = |product: i64| {
        (c << 32).wrapping_add(product).wrapping_add(i64::from(bit(word, 4)) << 31) >> 32
    };
    let distance = |it: u32| (lane(words[0], 8, it, false) - lane(words[1], 8, it, false)).abs();
    let value = match field(word, 22, 20) {
        1 => c + halves_product(words, word),
        kind @ (2 | 4) => c + dual_product(words, word, kind == 4),
        3 => c + ((a * lane(words[1], 16, word >> 4 & 1, true)) >> 16),
        5 => upper(a * b),
        6 => upper(-(a * b)),
        _ => c + (0..4).map(distance).sum::<i64>(),
    };
    let overflow = if i32::try_from(value).is_ok() { 0 } else { SATURATED };
    Some(CompoundResults { value: (value as u32).into(), status: operands.status | overflow })
}

/// Those of 64 bits, before they are accumulated.
fn long_product(operands: CompoundOperands) -> Option<CompoundResults> {
    let (words, word) = (operands.words(), operands.imm);
    operands.gives(match bit(word, 6) {
        true => dual_product(words, word, bit(word, 20)) as u64,
        false => halves_product(words, word) as u64,
    })
}

impl Decoder<'_> {
    pub(super) fn multiply(&mut self, word: u32) -> Decoded {
        const NAMES: [[&str; 2]; 7] = [
            ["smul<x><y>", "smla<x><y>"],
            ["smuad", "smlad"],
            ["smulw<y>", "smlaw<y>"],
            ["smusd", "smlsd"],
            ["smmul", "smmla"],
            ["smmls", "smmls"],
            ["usad8", "usada8"],
        ];
        let ([rd, rn, rm], ra) = (self.registers(word, [8, 16, 0])?, self.optional(word, 12));
        match (field(word, 22, 20) as usize, field(word, 7, 4), ra) {
            (0, 0, 0) => {
                self.needs_thumb2("mul.w")?;
                self.into.arithmetic(Mul, rd, rn, Register(rm));
            }
            (0, subtracts @ (0 | 1), 1..) => {
                let (name, kind) = if subtracts == 1 { ("mls", Sub) } else { ("mla", Add) };
                self.needs_thumb2(name)?;
                let product = self.into.step(Mul, rn, Register(rm));
                self.into.arithmetic(kind, rd, ra, Register(product));
            }
            (kind @ 1, 0..4, _)
            | (kind @ 2..6, 0 | 1, _)
            | (kind @ 6, 0 | 1, 1..)
            | (kind @ 7, 0, _) => {
                self.needs_dsp(NAMES[kind - 1][usize::from(ra != 0)])?;
                let status = if kind == 2 || (kind < 5 && ra != 0) { QGE } else { 0 };
                let registers = CompoundRegisters { rd, sources: [rn, rm, ra], status, wide: 0 };
                self.into.cost = Cost::Multiply;
                self.into.compound(short_product, registers, word);
            }
            _ => return Err(Unknown::Undefined),
        }
        Ok(())
    }

    /// Adds one pair of registers to another, each with its low word first.
    fn add_long(&mut self, [low, high]: [u8; 2], [other_low, other_high]: [u8; 2]) {
        let sum = self.into.step(Add, low, Register(other_low));
        let carry = self.into.step(Sltu, sum, Register(other_low));
        let upper = self.into.step(Add, other_high, Register(carry));
        self.into.arithmetic(Add, high, high, Register(upper));
        self.into.copy(low, sum);
    }

    pub(super) fn long_multiply(&mut self, word: u32) -> Decoded {
        let (kind, variant) = (field(word, 22, 20), field(word, 7, 4));
        if let (1 | 3, 15) = (kind, variant) {
            return self.divide(word);
        }
        let [low, high, rn, rm] = self.registers(word, [12, 8, 16, 0])?;
        defined(low != high)?;
        match (kind, variant) {
            (0 | 2 | 4 | 6, 0) => {
                self.needs_thumb2(["smull", "umull", "smlal", "umlal"][kind as usize / 2])
            }
            (4, 8..12) => self.needs_dsp("smlal<x><y>"),
            (4 | 5, 12 | 13) => self.needs_dsp(if kind == 4 { "smlald" } else { "smlsld" }),
            (6, 6) => self.needs_dsp("umaal"),
            _ => Err(Unknown::Undefined),
        }?;
        let product = [self.into.temporary(), self.into.temporary()];
        self.into.cost = Cost::Multiply;
        if variant >= 8 {
            let (rd, sources, wide) = (product[0], [rn, rm, 0], MicroOp::WIDE_RD);
            self.into.compound(
                long_product,
                CompoundRegisters { rd, sources, status: 0, wide },
                word,
            );
        } else {
            self.into.arithmetic(Mul, product[0], rn, Register(rm));
            let upper = if kind < 4 { high } else { product[1] };
            self.into.arithmetic(if bit(word, 21) { Mulhu } else { Mulh }, upper, rn, Register(rm));
        }
        if kind < 4 {
            self.into.copy(low, product[0]);
        } else if variant == 6 {
            self.add_long(product, [low, 0]);
            self.add_long(product, [high, 0]);
            self.into.copy(low, product[0]);
            self.into.copy(high, product[1]);
        } else {
            self.add_long([low, high], product);
        }
        Ok(())
    }

    fn divide(&mut self, word: u32) -> Decoded {
        self.needs_thumb2(if bit(word, 21) { "udiv" } else { "sdiv" })?;
        let [rd, rs1, rs2] = self.registers(word, [8, 16, 0])?;
        self.into.cost = Cost::Divide;
        if self.into.at.state & TRAPS_DIVISION != 0 {
            let (kind, aux) = (System, operations::DIVIDE);
            self.into.push(MicroOp { kind, aux, rd, rs1, rs2, imm: word, ..MicroOp::default() });
        } else {
            let registers = CompoundRegisters { rd, sources: [rs1, rs2, 0], ..Default::default() };
            self.into.compound(
                |it| it.gives(quotient(it.imm, [it.a as u32, it.b as u32])),
                registers,
                word,
            );
        }
        Ok(())
    }
}
