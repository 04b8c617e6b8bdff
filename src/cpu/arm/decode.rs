//! Decodes Thumb instructions. The files beside this one follow the manual's tables of encodings.
//!
//! A 32-bit instruction is written as the manual does, with its first halfword on top.

mod control;
mod data;
mod dsp;
mod float;
mod float_operations;
mod memory;
mod multiply;
mod narrow;
mod unsupported;

pub(super) use self::multiply::quotient;
use super::{IT_STATE, USES_PSP, operations};
use crate::cpu::Opcode::{Add, And, BranchIf, Sub, System};
use crate::cpu::translation::Operand::Constant;
use crate::cpu::translation::{Decoded, Translation, bit, field};
use crate::cpu::{CodePoint, MicroOp, Unknown};
use crate::spec::platform::register_numbers::{MSP, NZCV, PSP};
use crate::spec::platform::{Extension, Isa};

/// As instructions number them.
const SP: u32 = 13;
const PC: u32 = 15;
/// The condition that always holds.
const ALWAYS: u32 = 14;

struct Decoder<'a> {
    isa: Isa,
    into: &'a mut Translation,
    /// The stack pointer that is in use.
    sp: u8,
    is_in_it_block: bool,
}

pub(super) fn length(first: u32) -> u32 {
    if first >> 11 >= 0x1d { 4 } else { 2 }
}

pub(super) fn decode(isa: Isa, word: u32, into: &mut Translation) -> Decoded {
    let state = into.at.state;
    if state & CodePoint::WRONG_SET != 0 {
        into.slow(System, operations::WRONG_SET, word);
        return Ok(());
    }
    let it = state & IT_STATE;
    into.next_state = state & !IT_STATE | if it & 7 == 0 { 0 } else { it & 0xe0 | it << 1 & 0x1f };
    let sp = if state & USES_PSP == 0 { MSP } else { PSP };
    let mut decoder = Decoder { isa, into, sp, is_in_it_block: it & 0xf != 0 };
    let is_breakpoint = word >> 8 == 0xbe;
    if decoder.is_in_it_block && u32::from(it >> 4) < ALWAYS && !is_breakpoint {
        let next = decoder.into.at.pc.wrapping_add(decoder.into.length);
        decoder.branch_if(u32::from(it >> 4) ^ 1, next);
    }
    decoder.into.guards = decoder.into.ops.len();
    let word = if decoder.into.length == 4 { word.rotate_left(16) } else { word };
    match if decoder.into.length == 4 { decoder.wide(word) } else { decoder.narrow(word) } {
        Err(Unknown::Undefined) => return Err(unsupported::identify(word)),
        result => result?,
    }
    decoder.align_stack_pointer();
    Ok(())
}

impl Decoder<'_> {
    fn wide(&mut self, word: u32) -> Decoded {
        match field(word, 28, 25) {
            0b0100 if bit(word, 22) => self.dual_or_exclusive(word),
            0b0100 => self.wide_multiple(word),
            0b0101 => self.data_with_register(word),
            0b1000..=0b1011 if bit(word, 15) => self.branch_or_control(word),
            0b1000 | 0b1010 => self.data_with_constant(word),
            0b1001 | 0b1011 => self.data_with_plain_constant(word),
            0b1100 => self.single(word),
            0b1101 if !bit(word, 24) => self.data_on_registers(word),
            0b1101 if bit(word, 23) => self.long_multiply(word),
            0b1101 => self.multiply(word),
            _ => self.float(word),
        }
    }

    /// The number in the register file of one that is not the program counter.
    fn register(&self, number: u32) -> Result<u8, Unknown> {
        match number {
            SP => Ok(self.sp),
            PC => Err(Unknown::Undefined),
            _ => Ok(number as u8 + 1),
        }
    }

    /// The same for the 4 bits of an instruction from each of these positions on.
    fn registers<const N: usize>(&self, word: u32, lows: [u32; N]) -> Result<[u8; N], Unknown> {
        let mut all = [0; N];
        for (register, low) in all.iter_mut().zip(lows) {
            *register = self.register(word >> low & 15)?;
        }
        Ok(all)
    }

    /// The same for a field in which 15 stands for no register.
    fn optional(&self, word: u32, low: u32) -> u8 {
        self.register(word >> low & 15).unwrap_or(0)
    }

    /// A register that holds the value of any, the program counter included.
    fn source(&mut self, number: u32) -> u8 {
        self.register(number).unwrap_or_else(|_| self.into.in_register(Constant(self.pc())))
    }

    /// The program counter, as an instruction reads it.
    fn pc(&self) -> u32 {
        self.into.at.pc.wrapping_add(4)
    }

    fn needs_thumb2(&self, name: &'static str) -> Decoded {
        self.isa.needs(Extension::Thumb2, name)
    }

    fn needs_dsp(&self, name: &'static str) -> Decoded {
        self.isa.needs(Extension::Dsp, name)
    }

    fn branch_if(&mut self, condition: u32, target: u32) {
        self.into.branch(BranchIf, [NZCV, 0], target);
        self.into.last().aux = condition as u8;
    }

    /// The stack pointer has no cells for its two lowest bits.
    fn align_stack_pointer(&mut self) {
        let sp = self.sp;
        let stays_aligned = |op: &MicroOp| {
            matches!(op.kind, Add | Sub) && (op.rs1, op.rs2) == (sp, 0) && op.imm.is_multiple_of(4)
        };
        let needs_mask = |op: &MicroOp| op.rd == sp && op.kind < System && !stays_aligned(op);
        if let Some(place) = self.into.ops.iter().rposition(needs_mask) {
            let mask = MicroOp { kind: And, rd: sp, rs1: sp, imm: !3, ..MicroOp::default() };
            self.into.ops.insert(place + 1, mask);
        }
    }
}
