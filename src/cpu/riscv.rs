//! RV32, in machine mode and user mode, with a CLINT timer.
//!
//! It follows "The RISC-V Instruction Set Manual", volumes I and II. The registers `x1` to `x31`
//! have their own numbers in the register file.

mod bit_manipulation;
mod clint;
mod compressed;
mod decode;
mod float;
mod host;
mod pmp;
mod system;
mod unsupported;

use self::system::RiscV;
use super::translation::Translation;
use super::{CodePoint, Hart, Opcode};
use crate::elf::Elf;
use crate::spec::platform::{CoreSpec, Isa};

const SP: u8 = 2;
/// In the state of a [`CodePoint`]: `mstatus` has switched the FPU off.
const FLOAT_OFF: u16 = 1;

/// The `aux` of a `System` operation.
mod operations {
    pub(super) const CSR: u8 = 0;
    pub(super) const ECALL: u8 = 1;
    pub(super) const EBREAK: u8 = 2;
    pub(super) const MRET: u8 = 3;
    pub(super) const WFI: u8 = 4;
    /// These two only raise their exceptions.
    pub(super) const FLOAT_OFF: u8 = 5;
    pub(super) const MISALIGNED: u8 = 6;
}

pub(super) fn reset(isa: Isa, core: &CoreSpec, elf: &Elf, stack: u32) -> Hart {
    let mut hart =
        Hart::new(CodePoint { pc: elf.entry as u32 & !1, state: 0 }, core, RiscV::new(isa, core));
    hart.x[usize::from(SP)] = stack;
    hart
}

/// Whether the instruction in the low bytes of `word` lowers the stack pointer.
pub(crate) fn makes_frame(word: u32) -> bool {
    let mut translation = Translation::new(CodePoint::default(), decode::length(word));
    let word = word & !0 >> (32 - 8 * translation.length);
    decode::decode(Isa::RV32IMC, word, &mut translation).is_ok()
        && translation.ops.first().is_some_and(|op| {
            (op.kind, op.rd, op.rs1) == (Opcode::Add, SP, SP) && op.imm.cast_signed() < 0
        })
}
