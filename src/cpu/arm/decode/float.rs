//! The floating-point instructions of FPv4 and FPv5. A double is two consecutive registers.

use super::memory::{Indexing, directed};
use super::{Decoder, PC, float_operations as compute};
use crate::cpu::Opcode::{Add, And, BranchIf, Lw, Srl, Sw, System, Xor};
use crate::cpu::arm::{FLOAT_READY, operations};
use crate::cpu::micro_op::{CompoundFunction, CompoundOperands, CompoundResults};
use crate::cpu::translation::Operand::Constant;
use crate::cpu::translation::{CompoundRegisters, Cost, Decoded, bit, defined, field, gather};
use crate::cpu::{MicroOp, Unknown, is_taken};
use crate::spec::platform::register_numbers::{FPSCR, NZCV};
use crate::spec::platform::{Extension, FPSCR_BITS};

/// Where an instruction has the four bits of a register, and its fifth.
#[derive(Clone, Copy)]
struct RegisterField(u32, u32);

const VD: RegisterField = RegisterField(12, 22);
const VN: RegisterField = RegisterField(16, 7);
const VM: RegisterField = RegisterField(0, 5);

/// A field, and whether it names a double.
type FloatOperand = (RegisterField, bool);

/// The third operand is the flags.
fn select(operands: CompoundOperands) -> Option<CompoundResults> {
    let condition = [0, 6, 10, 12][field(operands.imm, 21, 20) as usize];
    let holds = is_taken(BranchIf, operands.c as u32, 0, condition);
    operands.gives(if holds { operands.a } else { operands.b })
}

/// The first single-precision register of an operand, counted from `s0`.
fn index(word: u32, (RegisterField(low, fifth), is_double): FloatOperand) -> Result<u32, Unknown> {
    defined(!(is_double && bit(word, fifth)))?;
    Ok(2 * (word >> low & 15) + (word >> fifth & 1))
}

impl Decoder<'_> {
    pub(super) fn float(&mut self, word: u32) -> Decoded {
        defined(field(word, 11, 9) == 5)?;
        match (field(word, 28, 24), bit(word, 4)) {
            (0b11110, false) => self.fpv5(word),
            (0b01110, false) => self.float_data(word),
            (0b01110, true) => self.float_transfer(word),
            (0b01100, _) if field(word, 23, 21) == 2 => self.float_transfer_two(word),
            (0b01100 | 0b01101, _) => self.float_memory(word),
            _ => Err(Unknown::Undefined),
        }?;
        if self.into.at.state & FLOAT_READY == 0 {
            self.into.replace(System, operations::PREPARE_FLOAT, word);
        }
        Ok(())
    }

    fn float_register(&self, word: u32, operand: FloatOperand) -> Result<u8, Unknown> {
        index(word, operand).map(|index| self.isa.float_register(index))
    }

    /// Adds the one compound operation of an instruction.
    fn float_compound(
        &mut self,
        word: u32,
        (name, function): (&'static str, CompoundFunction),
        result: Option<FloatOperand>,
        operands: &[FloatOperand],
    ) -> Decoded {
        self.isa.needs(Extension::F, name)?;
        let mut registers = CompoundRegisters { status: FPSCR, ..CompoundRegisters::default() };
        if let Some(result) = result {
            registers.rd = self.float_register(word, result)?;
            registers.wide = u8::from(result.1) * MicroOp::WIDE_RD;
        }
        let flags = [MicroOp::WIDE_RS1, MicroOp::WIDE_RS2, MicroOp::WIDE_RS3];
        for (place, &operand) in operands.iter().enumerate() {
            registers.sources[place] = self.float_register(word, operand)?;
            registers.wide |= u8::from(operand.1) * flags[place];
        }
        if registers.wide != 0 {
            self.isa.needs(Extension::D, name)?;
        }
        self.into.cost =
            if matches!(name, "vdiv" | "vsqrt") { Cost::Divide } else { Cost::Multiply };
        self.into.compound(function, registers, word);
        Ok(())
    }

    fn float_data(&mut self, word: u32) -> Decoded {
        const NAMES: [[&str; 2]; 7] = [
            ["vmla", "vmls"],
            ["vnmls", "vnmla"],
            ["vmul", "vnmul"],
            ["vadd", "vsub"],
            ["vdiv", ""],
            ["vfnms", "vfnma"],
            ["vfma", "vfms"],
        ];
        let kind = gather(word, [(23, 23, 2), (21, 20, 0)]) as usize;
        let Some(names) = NAMES.get(kind) else { return self.float_unary(word) };
        let (name, [d, n, m]) =
            (names[usize::from(bit(word, 6))], [VD, VN, VM].map(|it| (it, bit(word, 8))));
        defined(!name.is_empty())?;
        let operands = &[n, m, d][..if (2..5).contains(&kind) { 2 } else { 3 }];
        self.float_compound(word, (name, compute::arithmetic), Some(d), operands)
    }

    fn float_unary(&mut self, word: u32) -> Decoded {
        let is_double = bit(word, 8);
        let ([d, m], [single_d, single_m]) =
            ([VD, VM].map(|it| (it, is_double)), [(VD, false), (VM, false)]);
        let mut add = |name, function: CompoundFunction, result, operands: &[FloatOperand]| {
            self.float_compound(word, (name, function), result, operands)
        };
        match (field(word, 19, 16), field(word, 7, 6)) {
            (_, 0) | (0, 1 | 3) | (1, 1) => self.float_move(word),
            (1, 3) => add("vsqrt", compute::square_root, Some(d), &[m]),
            (2, 1 | 3) => add("vcvtb or vcvtt", compute::half_precision, Some(d), &[single_m]),
            (3, 1 | 3) => {
                add("vcvtb or vcvtt", compute::half_precision, Some(single_d), &[m, single_d])
            }
            (4, 1 | 3) => add("vcmp", compute::compare, None, &[d, m]),
            (5, 1 | 3) if word & 0x2f == 0 => add("vcmp", compute::compare, None, &[d]),
            (6, 1 | 3) | (7, 1) => {
                add("vrint", compute::round_to_integral, Some(d), &[m])?;
                self.isa.needs(Extension::Fpv5, "vrint")
            }
            (7, 3) => add("vcvt", compute::change_precision, Some((VD, !is_double)), &[m]),
            (8, 1 | 3) => add("vcvt", compute::take_integer, Some(d), &[single_m]),
            (12 | 13, 1 | 3) => add("vcvt", compute::make_integer, Some(single_d), &[m]),
            (10 | 11 | 14 | 15, 1 | 3) if compute::fixed_point_of(word).fraction_bits >= 0 => {
                add("vcvt", compute::fixed_point, Some(d), &[d])
            }
            _ => Err(Unknown::Undefined),
        }
    }

    /// `vmov` of a constant or a register, `vabs` and `vneg`.
    fn float_move(&mut self, word: u32) -> Decoded {
        let is_double = bit(word, 8);
        let (name, kind, mask) = match (bit(word, 16), field(word, 7, 6)) {
            (false, 3) => ("vabs", And, !0 >> 1),
            (true, 1) => ("vneg", Xor, 1 << 31),
            _ => ("vmov", Add, 0),
        };
        self.isa.needs(if is_double { Extension::D } else { Extension::F }, name)?;
        let (rd, top) = (self.float_register(word, (VD, is_double))?, u8::from(is_double));
        if bit(word, 6) {
            let rm = self.float_register(word, (VM, is_double))?;
            self.into.arithmetic(kind, rd + top, rm + top, Constant(mask));
            is_double.then(|| self.into.copy(rd, rm));
        } else {
            // The manual's `VFPExpandImm`, for the word that has the sign.
            let exponents =
                if is_double { [0x4000_0000, 0x3fc0_0000] } else { [0x4000_0000, 0x3e00_0000] };
            let rest = gather(word, [(17, 16, 4), (3, 0, 0)]) << if is_double { 16 } else { 19 };
            let value = field(word, 19, 19) << 31 | exponents[usize::from(bit(word, 18))] | rest;
            self.into.constant(rd + top, value);
            is_double.then(|| self.into.constant(rd, 0));
        }
        Ok(())
    }

    fn fpv5(&mut self, word: u32) -> Decoded {
        let [d, n, m] = [VD, VN, VM].map(|it| (it, bit(word, 8)));
        let (operation, result, operands): ((_, CompoundFunction), _, &[_]) =
            match (bit(word, 23), field(word, 21, 18), field(word, 7, 6)) {
                (false, _, 0 | 2) => (("vsel", select), d, &[n, m]),
                (true, 0..4, _) => (("vmaxnm or vminnm", compute::extreme), d, &[n, m]),
                (true, 14, 1) => (("vrint", compute::round_to_integral), d, &[m]),
                (true, 15, 1 | 3) => (("vcvt", compute::make_integer), (VD, false), &[m]),
                _ => return Err(Unknown::Undefined),
            };
        self.float_compound(word, operation, Some(result), operands)?;
        if !bit(word, 23) {
            let op = self.into.last();
            (op.rs3, op.status) = (NZCV, 0);
        }
        self.isa.needs(Extension::Fpv5, operation.0)
    }

    /// Between a core register and a floating-point one, or FPSCR.
    fn float_transfer(&mut self, word: u32) -> Decoded {
        let to_core = bit(word, 20);
        if field(word, 23, 21) == 7 {
            self.isa.needs(Extension::F, if to_core { "vmrs" } else { "vmsr" })?;
            defined(field(word, 19, 16) == 1 && !bit(word, 8))?;
            match (to_core, field(word, 15, 12)) {
                (true, PC) => self.into.arithmetic(Srl, NZCV, FPSCR, Constant(28)),
                (true, rt) => self.into.copy(self.register(rt)?, FPSCR),
                (false, rt) => {
                    self.into.arithmetic(And, FPSCR, self.register(rt)?, Constant(FPSCR_BITS))
                }
            };
            return Ok(());
        }
        self.isa.needs(Extension::F, "vmov")?;
        defined(field(word, 23, 21) <= u32::from(bit(word, 8)) && field(word, 6, 5) == 0)?;
        let own = self.float_register(word, (VN, bit(word, 8)))? + u8::from(bit(word, 21));
        self.move_between(self.registers(word, [12])?[0], own, to_core);
        Ok(())
    }

    fn move_between(&mut self, core: u8, own: u8, to_core: bool) {
        let [rd, source] = if to_core { [core, own] } else { [own, core] };
        self.into.copy(rd, source);
    }

    fn float_transfer_two(&mut self, word: u32) -> Decoded {
        self.isa.needs(Extension::F, "vmov")?;
        let first = index(word, (VM, bit(word, 8)))?;
        defined(word & 0xd0 == 0x10 && first < 31)?;
        for (index, core) in (first..).zip(self.registers(word, [12, 16])?) {
            self.move_between(core, self.isa.float_register(index), bit(word, 20));
        }
        Ok(())
    }

    fn float_memory(&mut self, word: u32) -> Decoded {
        let [is_before, adds, writes_back, loads] = [24, 23, 21, 20].map(|it| bit(word, it));
        let (is_single, is_double) = (is_before && !writes_back, bit(word, 8));
        defined(is_single || is_before != adds)?;
        let name = [["vstm", "vldm"], ["vstr", "vldr"]][usize::from(is_single)][usize::from(loads)];
        self.isa.needs(Extension::F, name)?;
        let count =
            if is_single { 1 + u32::from(is_double) } else { word & 0xff & !u32::from(is_double) };
        let first = index(word, (VD, is_double))?;
        defined(count > 0 && first + count <= 32)?;
        let offset = if is_before || writes_back { directed(4 * (word & 0xff), adds) } else { 0 };
        let at = self.addressing(word, offset, Indexing::of(is_before, writes_back))?;
        let registers =
            Vec::from_iter((first..first + count).map(|it| self.isa.float_register(it)));
        self.words(if loads { Lw } else { Sw }, &registers, at);
        Ok(())
    }
}
