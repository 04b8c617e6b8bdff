//! Loads and stores.
//!
//! An instruction that faults halfway is run again from its start. So its base register changes
//! only after its last access.

use super::{Decoder, PC};
use crate::cpu::Opcode::{self, *};
use crate::cpu::micro_op::RESERVATION;
use crate::cpu::translation::Operand::Constant;
use crate::cpu::translation::{Decoded, bit, defined, field};
use crate::cpu::{MicroOp, Role, Unknown};
use crate::spec::platform::Extension;

/// When an offset is added to the base register.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Indexing {
    Never,
    Before,
    After,
}

impl Indexing {
    /// From an instruction's bits P and W.
    pub(super) fn of(is_before: bool, writes_back: bool) -> Self {
        match (is_before, writes_back) {
            (_, false) => Self::Never,
            (true, true) => Self::Before,
            (false, true) => Self::After,
        }
    }
}

/// A load or a store of several registers.
#[derive(Clone, Copy)]
pub(super) struct Multiple {
    pub(super) kind: Opcode,
    /// A bit for each register.
    pub(super) list: u32,
    pub(super) base: u8,
    /// Whether they lie below the base.
    pub(super) descends: bool,
    pub(super) indexing: Indexing,
}

/// An address, and what becomes of its base register.
#[derive(Clone, Copy)]
pub(super) struct Addressing {
    pub(super) base: u8,
    pub(super) offset: u32,
    pub(super) indexing: Indexing,
    pub(super) role: Role,
}

pub(super) fn directed(offset: u32, adds: bool) -> u32 {
    if adds { offset } else { offset.wrapping_neg() }
}

impl Decoder<'_> {
    /// On ARMv6-M every access must be aligned.
    pub(super) fn access(&mut self, kind: Opcode, register: u8, base: u8, offset: u32, role: Role) {
        match self.isa.has(Extension::Thumb2) {
            true => _ = self.into.access(kind, register, base, offset),
            false => self.into.aligned_access(kind, register, base, offset),
        }
        self.into.last().role = role;
    }

    /// For a base register in bits 19 to 16, which may be the program counter.
    pub(super) fn addressing(
        &self,
        word: u32,
        offset: u32,
        indexing: Indexing,
    ) -> Result<Addressing, Unknown> {
        if let Ok([base]) = self.registers(word, [16]) {
            return Ok(Addressing { base, offset, indexing, role: Role::Plain });
        }
        defined(bit(word, 20) && indexing == Indexing::Never)?;
        let offset = (self.pc() & !3).wrapping_add(offset);
        Ok(Addressing { base: 0, offset, indexing, role: Role::Literal })
    }

    /// Moves some registers to or from consecutive words, which must be aligned.
    pub(super) fn words(&mut self, kind: Opcode, registers: &[u8], at: Addressing) {
        let (mut new_base, first) =
            (None, if at.indexing == Indexing::After { 0 } else { at.offset });
        for (offset, &register) in (0..).step_by(4).zip(registers) {
            let is_base = kind.is_load() && register == at.base;
            let register = if is_base { *new_base.insert(self.into.temporary()) } else { register };
            self.into.aligned_access(kind, register, at.base, first.wrapping_add(offset));
            self.into.last().role = at.role;
        }
        match new_base {
            Some(loaded) => _ = self.into.copy(at.base, loaded),
            None => self.write_back(at),
        }
    }

    fn write_back(&mut self, at: Addressing) {
        if at.indexing != Indexing::Never {
            self.into.arithmetic(Add, at.base, at.base, Constant(at.offset));
        }
    }

    /// Jumps to an address that has been loaded from `base`.
    fn jump_to_loaded(&mut self, target: u8, base: u8) {
        let role = if base == self.sp { Role::Return } else { Role::Plain };
        self.into.jump(JumpExchange, 0, target, 0, role);
    }

    pub(super) fn multiple(&mut self, all: Multiple) -> Decoded {
        let Multiple { kind, list, base, descends, indexing } = all;
        defined(list != 0 && !bit(list, super::SP) && (kind.is_load() || !bit(list, PC)))?;
        let target = self.into.temporary();
        let listed = (0..16).filter(|&number| bit(list, number));
        let registers = Vec::from_iter(listed.map(|it| self.register(it).unwrap_or(target)));
        let bytes = 4 * list.count_ones();
        let (offset, indexing) = match (descends, indexing) {
            (true, Indexing::Never) => (bytes.wrapping_neg(), Indexing::Never),
            (true, _) => (bytes.wrapping_neg(), Indexing::Before),
            (false, Indexing::Never) => (0, Indexing::Never),
            (false, _) => (bytes, Indexing::After),
        };
        self.words(kind, &registers, Addressing { base, offset, indexing, role: Role::Plain });
        if bit(list, PC) {
            self.jump_to_loaded(target, base);
        }
        Ok(())
    }

    pub(super) fn wide_multiple(&mut self, word: u32) -> Decoded {
        let (kind, name) = if bit(word, 20) { (Lw, "ldm.w") } else { (Sw, "stm.w") };
        defined(bit(word, 24) != bit(word, 23))?;
        self.needs_thumb2(name)?;
        let ([base], indexing) = (self.registers(word, [16])?, Indexing::of(false, bit(word, 21)));
        self.multiple(Multiple {
            kind,
            list: word & 0xffff,
            base,
            descends: bit(word, 24),
            indexing,
        })
    }

    pub(super) fn single(&mut self, word: u32) -> Decoded {
        let (kind, name) = match (field(word, 24, 24), field(word, 22, 20)) {
            (0, 0) => (Sb, "strb.w"),
            (0, 1) => (Lbu, "ldrb.w"),
            (0, 2) => (Sh, "strh.w"),
            (0, 3) => (Lhu, "ldrh.w"),
            (0, 4) => (Sw, "str.w"),
            (0, 5) => (Lw, "ldr.w"),
            (1, 1) => (Lb, "ldrsb.w"),
            (1, 3) => (Lh, "ldrsh.w"),
            _ => return Err(Unknown::Undefined),
        };
        self.needs_thumb2(name)?;
        let at = self.single_addressing(word)?;
        let register = match self.registers(word, [12]) {
            Ok([register]) => register,
            Err(_) if kind == Lw => self.into.temporary(),
            // It only hints that the data will be needed.
            Err(error) => {
                return defined(kind.is_load() && at.indexing == Indexing::Never).or(Err(error));
            }
        };
        defined(register != at.base || at.indexing == Indexing::Never)?;
        let offset = if at.indexing == Indexing::After { 0 } else { at.offset };
        self.access(kind, register, at.base, offset, at.role);
        self.write_back(at);
        if field(word, 15, 12) == PC {
            self.jump_to_loaded(register, at.base);
        }
        Ok(())
    }

    fn single_addressing(&mut self, word: u32) -> Result<Addressing, Unknown> {
        if bit(word, 23) || field(word, 19, 16) == PC {
            return self.addressing(word, directed(word & 0xfff, bit(word, 23)), Indexing::Never);
        }
        let (offset, plain) =
            (directed(word & 0xff, bit(word, 9)), self.addressing(word, 0, Indexing::Never)?);
        Ok(match field(word, 11, 8) {
            0 if field(word, 7, 6) == 0 => {
                let (index, sum) = (self.register(word & 15)?, self.into.temporary());
                Addressing {
                    base: self.into.add_shifted(sum, plain.base, index, field(word, 5, 4)),
                    ..plain
                }
            }
            0b1110 => Addressing { offset, role: Role::Unprivileged, ..plain },
            0b1001 | 0b1011.. => {
                Addressing { offset, indexing: Indexing::of(bit(word, 10), bit(word, 8)), ..plain }
            }
            _ => return Err(Unknown::Undefined),
        })
    }

    pub(super) fn dual_or_exclusive(&mut self, word: u32) -> Decoded {
        let (loads, offset) = (bit(word, 20), 4 * (word & 0xff));
        if bit(word, 24) || bit(word, 21) {
            self.needs_thumb2(if loads { "ldrd" } else { "strd" })?;
            let indexing = Indexing::of(bit(word, 24), bit(word, 21));
            let at = self.addressing(word, directed(offset, bit(word, 23)), indexing)?;
            self.words(if loads { Lw } else { Sw }, &self.registers(word, [12, 8])?, at);
            return Ok(());
        }
        let (kind, names, offset, status) = match (bit(word, 23), field(word, 7, 4)) {
            (false, _) => (Lw, ["strex", "ldrex"], offset, 8),
            (true, 4) => (Lbu, ["strexb", "ldrexb"], 0, 0),
            (true, 5) => (Lhu, ["strexh", "ldrexh"], 0, 0),
            (true, 0 | 1) if loads => return self.table_branch(word),
            _ => return Err(Unknown::Undefined),
        };
        let [base, register] = self.registers(word, [16, 12])?;
        self.needs_thumb2(names[usize::from(loads)])?;
        if loads {
            let address = self.into.step(Add, base, Constant(offset));
            self.into.aligned_access(kind, register, address, 0);
            self.into.arithmetic(Or, RESERVATION, address, Constant(1));
        } else {
            let ([rd], aux) = (self.registers(word, [status])?, kind.size() as u8);
            let (kind, rs1, rs2) = (StoreConditional, base, register);
            self.into.push(MicroOp { kind, aux, rd, rs1, rs2, imm: offset, ..MicroOp::default() });
        }
        Ok(())
    }

    fn table_branch(&mut self, word: u32) -> Decoded {
        let (kind, name) = if bit(word, 4) { (Lhu, "tbh") } else { (Lbu, "tbb") };
        self.needs_thumb2(name)?;
        let (base, index, entry) =
            (self.source(field(word, 19, 16)), self.register(word & 15)?, self.into.temporary());
        self.into.add_shifted(entry, base, index, word >> 4 & 1);
        self.into.access(kind, entry, entry, 0);
        let offset = self.into.step(Sll, entry, Constant(1));
        self.into.jump(JumpRegister, 0, offset, self.pc(), Role::Plain);
        Ok(())
    }
}
