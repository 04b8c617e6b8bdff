//! Data processing: arithmetic, logic, shifts and bit fields.

use super::{Decoder, PC};
use crate::cpu::Opcode::*;
use crate::cpu::Unknown;
use crate::cpu::alu::{CARRY, ShiftKind, add_with_carry, flags_of_shift, shift_by_constant};
use crate::cpu::micro_op::{CompoundFunction, CompoundOperands, CompoundResults};
use crate::cpu::translation::Operand::{self, Constant, Register};
use crate::cpu::translation::{CompoundRegisters, Decoded, bit, defined, field, gather};
use crate::spec::platform::register_numbers::NZCV;

/// In the encoding of [`shift_by_constant`]: a rotation by one place through the carry.
const THROUGH_CARRY: u8 = 3 << 5;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum DataOperation {
    And,
    AndNot,
    Or,
    OrNot,
    Xor,
    Add,
    AddWithCarry,
    SubWithCarry,
    Sub,
    /// The second operand minus the first.
    ReverseSub,
}

#[derive(Clone, Copy)]
pub(super) enum SecondOperand {
    /// With the carry that a logical operation takes from it, if any.
    Constant { value: u32, carry: Option<bool> },
    /// In the encoding of [`shift_by_constant`].
    Shifted { register: u8, shift: u8 },
}

impl SecondOperand {
    pub(super) fn constant(value: u32) -> Self {
        Self::Constant { value, carry: None }
    }

    pub(super) fn register(register: u8) -> Self {
        Self::Shifted { register, shift: 0 }
    }

    /// The manual's `ThumbExpandImm_C`.
    fn expand(imm12: u32) -> Self {
        let patterns = [1, 0x0001_0001, 0x0100_0100, 0x0101_0101];
        let rotated = (imm12 & 0x7f | 0x80).rotate_right(imm12 >> 7);
        match patterns.get(imm12 as usize >> 8) {
            Some(pattern) => Self::constant((imm12 & 0xff) * pattern),
            None => Self::Constant { value: rotated, carry: Some(bit(rotated, 31)) },
        }
    }
}

/// These have the flags as their status if they set them, and otherwise as their third operand.
fn has_carry(operands: CompoundOperands) -> bool {
    (operands.status | operands.c as u32) & CARRY != 0
}

/// `imm` inverts the second operand.
fn sum_with_carry(operands: CompoundOperands) -> Option<CompoundResults> {
    let [a, b, _] = operands.words();
    let (sum, status) = add_with_carry(a, b ^ operands.imm, has_carry(operands));
    Some(CompoundResults { value: sum.into(), status })
}

fn rotation_through_carry(operands: CompoundOperands) -> Option<CompoundResults> {
    operands.gives(shift_by_constant(operands.a as u32, THROUGH_CARRY, has_carry(operands)).0)
}

/// `imm` is the kind.
fn shift(operands: CompoundOperands) -> Option<CompoundResults> {
    let [a, b, _] = operands.words();
    let shifted = ShiftKind::of(operands.imm).apply(a, b & 0xff, has_carry(operands));
    Some(CompoundResults {
        value: shifted.0.into(),
        status: flags_of_shift(shifted, operands.status),
    })
}

/// `rev`, `rev16`, `rbit` and `revsh`.
const REVERSALS: [CompoundFunction; 4] = [
    |it| it.gives((it.a as u32).swap_bytes()),
    |it| it.gives((it.a as u32).swap_bytes().rotate_right(16)),
    |it| it.gives((it.a as u32).reverse_bits()),
    |it| it.gives((it.a as i16).swap_bytes() as u32),
];

/// The constant of a shift, and the lowest bit of a bit field.
pub(super) fn places(word: u32) -> u32 {
    gather(word, [(14, 12, 2), (7, 6, 0)])
}

impl Decoder<'_> {
    /// Shifts by a constant, which may be no shift.
    pub(super) fn shift(&mut self, rd: u8, source: u8, shift: u8) -> u8 {
        let (kind, constant) = match (ShiftKind::of(u32::from(shift) >> 5), u32::from(shift) % 32) {
            (ShiftKind::Left, 0) => (Add, 0),
            (ShiftKind::Left, places) => (Sll, places),
            (ShiftKind::Right, 0) => (And, 0),
            (ShiftKind::Right, places) => (Srl, places),
            (ShiftKind::Arithmetic, places) => (Sra, if places == 0 { 31 } else { places }),
            (ShiftKind::Rotate, 0) => {
                return self.into.call(rotation_through_carry, rd, [source, 0, NZCV]);
            }
            (ShiftKind::Rotate, places) => (Ror, places),
        };
        self.into.arithmetic(kind, rd, source, Constant(constant))
    }

    /// A register that holds another's value after a shift.
    pub(super) fn shifted(&mut self, source: u8, shift: u8) -> u8 {
        if shift == 0 {
            return source;
        }
        let rd = self.into.temporary();
        self.shift(rd, source, shift)
    }

    fn operand(&mut self, second: SecondOperand) -> Operand {
        match second {
            SecondOperand::Constant { value, .. } => Constant(value),
            SecondOperand::Shifted { register, shift } => Register(self.shifted(register, shift)),
        }
    }

    fn flags_of_shift(&mut self, rd: u8, source: u8, shift: u8) -> u8 {
        let kind = if shift == 0 { FlagsOfResult } else { FlagsOfShift };
        self.into.arithmetic(kind, rd, source, Register(NZCV));
        self.into.last().aux = shift;
        rd
    }

    /// With register 0 for `rd` it is a comparison, and an `Or` with register 0 for `rn` is a move.
    pub(super) fn data(
        &mut self,
        operation: DataOperation,
        [rd, rn]: [u8; 2],
        second: SecondOperand,
        sets: bool,
    ) {
        use DataOperation as Op;
        match (operation, second) {
            (Op::Or, SecondOperand::Shifted { register, shift })
                if rn == 0 && shift != THROUGH_CARRY =>
            {
                if sets {
                    self.flags_of_shift(NZCV, register, shift);
                }
                self.shift(rd, register, shift);
            }
            (Op::Add, SecondOperand::Shifted { register, shift: places @ ..32 }) if !sets => {
                self.into.add_shifted(rd, rn, register, places.into());
            }
            (Op::AddWithCarry | Op::SubWithCarry, _) => {
                let operand = self.operand(second);
                let rm = self.into.in_register(operand);
                let (third, status) = if sets { (0, NZCV) } else { (NZCV, 0) };
                let registers = CompoundRegisters { rd, sources: [rn, rm, third], status, wide: 0 };
                let inversion = if operation == Op::SubWithCarry { !0 } else { 0 };
                self.into.compound(sum_with_carry, registers, inversion);
            }
            (Op::Add | Op::Sub | Op::ReverseSub, _) => {
                let (first, second) = match self.operand(second) {
                    operand if operation == Op::ReverseSub => {
                        (self.into.in_register(operand), Register(rn))
                    }
                    operand => (rn, operand),
                };
                let kinds =
                    if operation == Op::Add { [FlagsOfAdd, Add] } else { [FlagsOfSub, Sub] };
                for (kind, target) in kinds.into_iter().zip([if sets { NZCV } else { 0 }, rd]) {
                    if target != 0 {
                        self.into.arithmetic(kind, target, first, second);
                    }
                }
            }
            _ => self.logic(operation, [rd, rn], second, sets),
        }
    }

    fn logic(
        &mut self,
        operation: DataOperation,
        [rd, rn]: [u8; 2],
        second: SecondOperand,
        sets: bool,
    ) {
        let inverts = matches!(operation, DataOperation::AndNot | DataOperation::OrNot);
        let operand = match self.operand(second) {
            Constant(value) if inverts => Constant(!value),
            Register(register) if inverts => Register(self.into.step(Xor, register, Constant(!0))),
            operand => operand,
        };
        let flags = match second {
            _ if !sets => 0,
            SecondOperand::Constant { carry: Some(true), .. } => {
                self.into.step(Or, NZCV, Constant(CARRY))
            }
            SecondOperand::Constant { carry: Some(false), .. } => {
                self.into.step(And, NZCV, Constant(!CARRY))
            }
            SecondOperand::Shifted { register, shift: shift @ 1.. } => {
                let flags = self.into.temporary();
                self.flags_of_shift(flags, register, shift)
            }
            _ => NZCV,
        };
        let kind = match operation {
            DataOperation::And | DataOperation::AndNot => And,
            DataOperation::Xor => Xor,
            _ if rn == 0 => Add,
            _ => Or,
        };
        let rd = if rd == 0 { self.into.temporary() } else { rd };
        self.into.arithmetic(kind, rd, rn, operand);
        if sets {
            self.into.arithmetic(FlagsOfResult, NZCV, rd, Register(flags));
        }
    }

    pub(super) fn shift_by_register(&mut self, kind: ShiftKind, [rd, rn, rm]: [u8; 3], sets: bool) {
        let status = if sets { NZCV } else { 0 };
        let registers = CompoundRegisters { rd, sources: [rn, rm, 0], status, wide: 0 };
        self.into.compound(shift, registers, kind as u32);
    }

    /// Extends the lowest `width` bits of a register.
    pub(super) fn extend(&mut self, [rd, rm]: [u8; 2], width: u32, is_signed: bool) -> u8 {
        match is_signed {
            true => self.into.extract_signed(rd, rm, 0, width),
            false => self.into.arithmetic(And, rd, rm, Constant(!0 >> (32 - width))),
        }
    }

    /// `number` is a place among [`REVERSALS`].
    pub(super) fn reverse(&mut self, number: u32, [rd, rm]: [u8; 2]) {
        self.into.call(REVERSALS[number as usize], rd, [rm, 0, 0]);
    }

    /// The operations that both a constant and a shifted register can have.
    fn wide_data(&mut self, word: u32, second: SecondOperand) -> Decoded {
        use DataOperation::*;
        let ([rd, rn], sets) = ([8, 16].map(|low| self.optional(word, low)), bit(word, 20));
        let (operation, name, comparison) = match field(word, 24, 21) {
            0 => (And, "and.w", "tst.w"),
            1 => (AndNot, "bic.w", ""),
            2 => (Or, if rn == 0 { "mov.w" } else { "orr.w" }, ""),
            3 => (OrNot, if rn == 0 { "mvn.w" } else { "orn" }, ""),
            4 => (Xor, "eor.w", "teq"),
            8 => (Add, "add.w", "cmn.w"),
            10 => (AddWithCarry, "adc.w", ""),
            11 => (SubWithCarry, "sbc.w", ""),
            13 => (Sub, "sub.w", "cmp.w"),
            14 => (ReverseSub, "rsb.w", ""),
            _ => return Err(Unknown::Undefined),
        };
        defined(rd != 0 || (sets && !comparison.is_empty()))?;
        defined(rn != 0 || matches!(operation, Or | OrNot))?;
        self.needs_thumb2(if rd == 0 { comparison } else { name })?;
        self.data(operation, [rd, rn], second, sets);
        Ok(())
    }

    pub(super) fn data_with_constant(&mut self, word: u32) -> Decoded {
        self.wide_data(
            word,
            SecondOperand::expand(gather(word, [(26, 26, 11), (14, 12, 8), (7, 0, 0)])),
        )
    }

    pub(super) fn data_with_register(&mut self, word: u32) -> Decoded {
        let (register, shift) =
            (self.register(word & 15)?, (field(word, 5, 4) << 5 | places(word)) as u8);
        defined(!bit(word, 15))?;
        match field(word, 24, 20) {
            0b01100 => self.pack(word, register, shift),
            _ => self.wide_data(word, SecondOperand::Shifted { register, shift }),
        }
    }

    pub(super) fn data_with_plain_constant(&mut self, word: u32) -> Decoded {
        let ([rd], rn) = (self.registers(word, [8])?, field(word, 19, 16));
        let imm12 = gather(word, [(26, 26, 11), (14, 12, 8), (7, 0, 0)]);
        match field(word, 24, 20) {
            number @ (0 | 10) => {
                self.needs_thumb2(if number == 0 { "addw" } else { "subw" })?;
                let imm = if number == 0 { imm12 } else { imm12.wrapping_neg() };
                match rn {
                    PC => self.into.constant(rd, (self.pc() & !3).wrapping_add(imm)),
                    _ => self.into.arithmetic(Add, rd, self.register(rn)?, Constant(imm)),
                };
            }
            4 => {
                self.needs_thumb2("movw")?;
                self.into.constant(rd, rn << 12 | imm12);
            }
            12 => {
                self.needs_thumb2("movt")?;
                let low = self.into.step(And, rd, Constant(0xffff));
                self.into.arithmetic(Or, rd, low, Constant((rn << 12 | imm12) << 16));
            }
            _ if bit(word, 26) || bit(word, 5) => return Err(Unknown::Undefined),
            16 | 18 | 24 | 26 => self.saturate(word)?,
            20 | 22 | 28 => self.bit_field(word, rd)?,
            _ => return Err(Unknown::Undefined),
        }
        Ok(())
    }

    fn bit_field(&mut self, word: u32, rd: u8) -> Decoded {
        let (rn, lowest, last) = (self.optional(word, 16), places(word), word & 31);
        if bit(word, 21) {
            self.needs_thumb2(if rn == 0 { "bfc" } else { "bfi" })?;
            defined(last >= lowest)?;
            let mask = !0 >> (31 - last) & !0 << lowest;
            let (kept, moved) =
                (self.into.step(And, rd, Constant(!mask)), self.shifted(rn, lowest as u8));
            let new = self.into.step(And, moved, Constant(mask));
            self.into.arithmetic(Or, rd, kept, Register(new));
            return Ok(());
        }
        self.needs_thumb2(if bit(word, 23) { "ubfx" } else { "sbfx" })?;
        defined(rn != 0 && lowest + last < 32)?;
        if bit(word, 23) {
            let moved = if lowest == 0 { rn } else { self.into.step(Srl, rn, Constant(lowest)) };
            self.extend([rd, moved], last + 1, false);
        } else {
            self.into.extract_signed(rd, rn, lowest, last + 1);
        }
        Ok(())
    }

    pub(super) fn data_on_registers(&mut self, word: u32) -> Decoded {
        defined(field(word, 15, 12) == 15)?;
        let [rd, rm] = self.registers(word, [8, 0])?;
        match (field(word, 23, 20), field(word, 7, 4)) {
            (number @ 0..=7, 0) => {
                self.needs_thumb2(["lsl.w", "lsr.w", "asr.w", "ror.w"][number as usize / 2])?;
                let [rn] = self.registers(word, [16])?;
                self.shift_by_register(ShiftKind::of(number / 2), [rd, rn, rm], bit(word, 20));
            }
            (0..6, 8..12) => self.extend_and_add(word, [rd, rm])?,
            (9, number @ 8..12) => {
                self.needs_thumb2(["rev.w", "rev16.w", "rbit", "revsh.w"][number as usize - 8])?;
                self.reverse(number - 8, [rd, rm]);
            }
            (11, 8) => {
                self.needs_thumb2("clz")?;
                self.into.call(|it| it.gives((it.a as u32).leading_zeros()), rd, [rm, 0, 0]);
            }
            _ => self.packed(word)?,
        }
        Ok(())
    }
}
