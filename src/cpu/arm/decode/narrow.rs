//! The 16-bit instructions.

use super::data::{DataOperation, SecondOperand};
use super::memory::{Indexing, Multiple};
use super::{ALWAYS, Decoder, PC};
use crate::cpu::Opcode::*;
use crate::cpu::alu::ShiftKind;
use crate::cpu::arm::{IT_STATE, operations};
use crate::cpu::translation::Operand::{Constant, Register};
use crate::cpu::translation::{Decoded, bit, defined, field, gather, signed};
use crate::cpu::{Role, Unknown};
use crate::spec::platform::register_numbers::{LR, NZCV};

/// The register of `r0` to `r7` that 3 bits name, from the bit `low` on.
fn low_register(half: u32, low: u32) -> u8 {
    field(half, low + 2, low) as u8 + 1
}

impl Decoder<'_> {
    pub(super) fn narrow(&mut self, half: u32) -> Decoded {
        let [rd, rn, rm, rdn] = [0, 3, 6, 8].map(|low| low_register(half, low));
        let (imm5, imm8, sets) = (field(half, 10, 6), half & 0xff, !self.is_in_it_block);
        let (sp, literals, constant) = (self.sp, self.pc() & !3, SecondOperand::constant(imm8));
        let by_direction = |store, load| if bit(half, 11) { load } else { store };
        match half >> 11 {
            0..=2 => {
                let second =
                    SecondOperand::Shifted { register: rn, shift: field(half, 12, 6) as u8 };
                self.data(DataOperation::Or, [rd, 0], second, sets);
            }
            3 => {
                let operation = if bit(half, 9) { DataOperation::Sub } else { DataOperation::Add };
                let second = match bit(half, 10) {
                    true => SecondOperand::constant(imm5 & 7),
                    false => SecondOperand::register(rm),
                };
                self.data(operation, [rd, rn], second, sets);
            }
            4 => self.data(DataOperation::Or, [rdn, 0], constant, sets),
            5 => self.data(DataOperation::Sub, [0, rdn], constant, true),
            6 => self.data(DataOperation::Add, [rdn, rdn], constant, sets),
            7 => self.data(DataOperation::Sub, [rdn, rdn], constant, sets),
            8 if bit(half, 10) => self.on_any_registers(half)?,
            8 => self.on_low_registers(field(half, 9, 6), [rd, rn], sets),
            9 => self.access(Lw, rdn, 0, literals.wrapping_add(4 * imm8), Role::Literal),
            10 | 11 => {
                let address = self.into.step(Add, rn, Register(rm));
                let kind = [Sw, Sh, Sb, Lb, Lw, Lhu, Lbu, Lh][field(half, 11, 9) as usize];
                self.access(kind, rd, address, 0, Role::Plain);
            }
            12 | 13 => self.access(by_direction(Sw, Lw), rd, rn, 4 * imm5, Role::Plain),
            14 | 15 => self.access(by_direction(Sb, Lbu), rd, rn, imm5, Role::Plain),
            16 | 17 => self.access(by_direction(Sh, Lhu), rd, rn, 2 * imm5, Role::Plain),
            18 | 19 => self.access(by_direction(Sw, Lw), rdn, sp, 4 * imm8, Role::Plain),
            20 => _ = self.into.constant(rdn, literals.wrapping_add(4 * imm8)),
            21 => _ = self.into.arithmetic(Add, rdn, sp, Constant(4 * imm8)),
            22 | 23 => self.miscellaneous(half)?,
            24 | 25 => {
                let (kind, indexing) = (by_direction(Sw, Lw), Indexing::After);
                self.multiple(Multiple { kind, list: imm8, base: rdn, descends: false, indexing })?;
            }
            26 | 27 => match field(half, 11, 8) {
                15 => self.into.slow(System, operations::SVC, half),
                condition => {
                    defined(condition != ALWAYS && !self.is_in_it_block)?;
                    self.branch_if(condition, self.pc().wrapping_add(signed(2 * imm8, 9)));
                }
            },
            _ => {
                let target = self.pc().wrapping_add(signed(2 * half, 12));
                self.into.jump(Jump, 0, 0, target, Role::Plain);
            }
        }
        Ok(())
    }

    fn on_low_registers(&mut self, number: u32, [rdn, rm]: [u8; 2], sets: bool) {
        use DataOperation::*;
        let second = SecondOperand::register(rm);
        match number {
            0 => self.data(And, [rdn, rdn], second, sets),
            1 => self.data(Xor, [rdn, rdn], second, sets),
            2..=4 => self.shift_by_register(ShiftKind::of(number - 2), [rdn, rdn, rm], sets),
            5 => self.data(AddWithCarry, [rdn, rdn], second, sets),
            6 => self.data(SubWithCarry, [rdn, rdn], second, sets),
            7 => self.shift_by_register(ShiftKind::Rotate, [rdn, rdn, rm], sets),
            8 => self.data(And, [0, rdn], second, true),
            9 => self.data(Sub, [rdn, 0], second, sets),
            10 => self.data(Sub, [0, rdn], second, true),
            11 => self.data(Add, [0, rdn], second, true),
            12 => self.data(Or, [rdn, rdn], second, sets),
            13 => {
                self.into.arithmetic(Mul, rdn, rdn, Register(rm));
                if sets {
                    self.into.arithmetic(FlagsOfResult, NZCV, rdn, Register(NZCV));
                }
            }
            14 => self.data(AndNot, [rdn, rdn], second, sets),
            _ => self.data(OrNot, [rdn, 0], second, sets),
        }
    }

    /// `add`, `cmp`, `mov`, `bx` and `blx`.
    fn on_any_registers(&mut self, half: u32) -> Decoded {
        let (first, second) =
            (gather(half, [(7, 7, 3), (2, 0, 0)]), self.source(field(half, 6, 3)));
        let role = if second == LR { Role::Return } else { Role::Plain };
        match (field(half, 9, 8), first) {
            (0, PC) => self.into.jump(JumpRegister, 0, second, self.pc(), Role::Plain),
            (0, _) => {
                let rdn = self.register(first)?;
                self.into.arithmetic(Add, rdn, rdn, Register(second));
            }
            (1, _) => {
                _ = self.into.arithmetic(FlagsOfSub, NZCV, self.register(first)?, Register(second))
            }
            (2, PC) => self.into.jump(JumpRegister, 0, second, 0, role),
            (2, _) => _ = self.into.copy(self.register(first)?, second),
            (_, 0) => self.into.jump(JumpExchange, 0, second, 0, role),
            (_, 8) => self.call(JumpExchange, second, 0),
            _ => return Err(Unknown::Undefined),
        }
        Ok(())
    }

    fn miscellaneous(&mut self, half: u32) -> Decoded {
        let ([rd, rm], sp) = ([0, 3].map(|low| low_register(half, low)), self.sp);
        match field(half, 11, 8) {
            0 => {
                let kind = if bit(half, 7) { Sub } else { Add };
                self.into.arithmetic(kind, sp, sp, Constant(4 * (half & 0x7f)));
            }
            1 | 3 | 9 | 11 => {
                let (name, kind) = if bit(half, 11) { ("cbnz", Bne) } else { ("cbz", Beq) };
                self.needs_thumb2(name)?;
                defined(!self.is_in_it_block)?;
                let target = self.pc().wrapping_add(gather(half, [(9, 9, 6), (7, 3, 1)]));
                self.into.branch(kind, [rd, 0], target);
            }
            2 => _ = self.extend([rd, rm], if bit(half, 6) { 8 } else { 16 }, !bit(half, 7)),
            number @ (4 | 5 | 12 | 13) => {
                let (kind, last) = if number < 12 { (Sw, 14) } else { (Lw, PC) };
                let (list, indexing) = (half & 0xff | (number & 1) << last, Indexing::After);
                self.multiple(Multiple { kind, list, base: sp, descends: kind == Sw, indexing })?;
            }
            6 if half & 0xec == 0x60 => self.into.slow(System, operations::CPS, half),
            10 if field(half, 7, 6) != 2 => self.reverse(field(half, 7, 6), [rd, rm]),
            14 => self.into.slow(System, operations::BKPT, half),
            15 if half & 15 == 0 => self.hint(field(half, 7, 4), half),
            15 => {
                self.needs_thumb2("it")?;
                defined(!self.is_in_it_block)?;
                self.into.next_state |= half as u16 & IT_STATE;
            }
            _ => return Err(Unknown::Undefined),
        }
        Ok(())
    }
}
