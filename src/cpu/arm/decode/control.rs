//! The 32-bit branches, and the instructions that control the core.

use super::{ALWAYS, Decoder};
use crate::cpu::Opcode::{self, Jump, System};
use crate::cpu::arm::operations::{MRS, MSR, SEV, WFE, WFI};
use crate::cpu::micro_op::RESERVATION;
use crate::cpu::translation::{Decoded, bit, defined, field, gather, signed};
use crate::cpu::{MicroOp, Role, Unknown};
use crate::spec::platform::register_numbers::LR;

impl Decoder<'_> {
    /// The return address has its lowest bit set, since it is that of Thumb code.
    pub(super) fn call(&mut self, kind: Opcode, base: u8, imm: u32) {
        self.into.jump(kind, LR, base, imm, Role::Call);
        self.into.last().aux = 1;
    }

    /// A hint that is not known does nothing.
    pub(super) fn hint(&mut self, number: u32, word: u32) {
        if let 2..=4 = number {
            self.into.slow(System, [WFE, WFI, SEV][number as usize - 2], word);
        }
    }

    pub(super) fn branch_or_control(&mut self, word: u32) -> Decoded {
        if bit(word, 12) {
            // The bits J1 and J2 are inverted unless the offset is negative.
            let offset =
                gather(word, [(26, 26, 24), (13, 13, 23), (11, 11, 22), (25, 16, 12), (10, 0, 1)]);
            let offset = signed(offset ^ if bit(word, 26) { 0 } else { 3 << 22 }, 25);
            let target = self.pc().wrapping_add(offset);
            if bit(word, 14) {
                self.call(Jump, 0, target);
            } else {
                self.needs_thumb2("b.w")?;
                self.into.jump(Jump, 0, 0, target, Role::Plain);
            }
            return Ok(());
        }
        defined(!bit(word, 14))?;
        if field(word, 25, 22) < ALWAYS {
            self.needs_thumb2("b<c>.w").and(defined(!self.is_in_it_block))?;
            let offset =
                gather(word, [(26, 26, 20), (11, 11, 19), (13, 13, 18), (21, 16, 12), (10, 0, 1)]);
            self.branch_if(field(word, 25, 22), self.pc().wrapping_add(signed(offset, 21)));
            return Ok(());
        }
        let system = MicroOp { kind: System, imm: word, ..MicroOp::default() };
        match (field(word, 26, 20), field(word, 7, 4)) {
            (0x38, _) => {
                _ = self.into.push(MicroOp {
                    aux: MSR,
                    rs1: self.registers(word, [16])?[0],
                    ..system
                })
            }
            (0x3e, _) => {
                _ = self.into.push(MicroOp {
                    aux: MRS,
                    rd: self.registers(word, [8])?[0],
                    ..system
                })
            }
            (0x3a, _) if field(word, 10, 8) == 0 => {
                self.needs_thumb2("a 32-bit hint")?;
                self.hint(word & 0xff, word);
            }
            (0x3b, 2) => {
                self.needs_thumb2("clrex")?;
                self.into.constant(RESERVATION, 0);
            }
            // Accesses and fetches are in order already, so a barrier does nothing.
            (0x3b, 4..=6) => {}
            _ => return Err(Unknown::Undefined),
        }
        Ok(())
    }
}
