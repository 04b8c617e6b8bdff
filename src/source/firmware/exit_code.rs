//! Tells whether a program's exit code is a result or a constant.
//!
//! `return 0` shows nothing of a program's data, and `return checksum` does. So a second run
//! counts, for each register and word, the operations that lie between its value and the literals
//! of the program's instructions. Copying a value adds none, even through memory. Data that the
//! program is given counts as computed from the start.

use rustc_hash::FxHashMap;

use super::FirmwareProgram;
use crate::cpu::{
    AddressSpace, MicroOp, Observer, Opcode, REGISTERS, RegisterFile, Role, SideEffect,
};
use crate::error::Result;
use crate::trace::TaskId;

/// A value that lies so many operations from literals is computed. Fewer are enough to build a
/// constant, and to pack it for the host.
const COMPUTED: u8 = 8;

struct Depths {
    registers: [u8; REGISTERS],
    /// By address over 4. A word that is absent is computed.
    words: FxHashMap<u32, u8>,
    /// The deepest of the registers, and of the words, that the host or a device has taken since
    /// the last instruction began.
    taken_registers: u8,
    taken_words: Option<u8>,
    /// The depth of a value that an exception is saving or restoring.
    copied: Option<u8>,
}

impl Depths {
    fn word(&self, address: u32) -> u8 {
        self.words.get(&(address / 4)).copied().unwrap_or(COMPUTED)
    }
}

impl Observer for Depths {
    fn step(&mut self, op: &MicroOp, _: u64, x: &RegisterFile, _: &AddressSpace) {
        (self.taken_registers, self.taken_words) = (0, None);
        let [a, b] = [op.rs1, op.rs2].map(|source| self.registers[usize::from(source)]);
        let address = op.address(x);
        let is_copy = op.kind == Opcode::Add && op.imm == 0 && (op.rs1 == 0 || op.rs2 == 0);
        if op.kind.is_arithmetic() {
            self.registers[usize::from(op.rd)] = (a.max(b) + u8::from(!is_copy)).min(COMPUTED);
        } else if op.kind == Opcode::Compound {
            let deepest = op.sources().iter().map(|&it| self.registers[usize::from(it)]).max();
            for target in op.further_targets().into_iter().chain([op.rd]) {
                self.registers[usize::from(target)] = (deepest.unwrap_or(0) + 1).min(COMPUTED);
            }
        } else if op.role == Role::Literal {
            self.registers[usize::from(op.rd)] = 0;
        } else if op.kind.is_load() {
            self.registers[usize::from(op.rd)] = self.word(address);
        } else if op.kind.is_store() && b < COMPUTED {
            self.words.insert(address / 4, b);
        } else if op.kind.is_store() {
            self.words.remove(&(address / 4));
        }
    }

    fn effect(&mut self, effect: SideEffect, _: u64, (_, pc): (TaskId, Option<u32>)) {
        match effect {
            SideEffect::Uses { register, .. } => {
                let depth = self.registers[usize::from(register)];
                self.taken_registers = self.taken_registers.max(depth);
            }
            SideEffect::Reads { address, .. } => {
                self.taken_words = self.taken_words.max(Some(self.word(address)));
            }
            SideEffect::Saves { register } => {
                self.copied = Some(self.registers[usize::from(register)])
            }
            SideEffect::Restores { address } => self.copied = Some(self.word(address)),
            SideEffect::Sets { register, .. } => {
                self.registers[usize::from(register)] = self.copied.take().unwrap_or(COMPUTED);
            }
            SideEffect::Writes { address, .. } if self.copied.is_some() => {
                self.words.extend(self.copied.take().map(|depth| (address / 4, depth)));
            }
            // A device has written it.
            SideEffect::Writes { address, .. } if pc.is_none() => {
                self.words.remove(&(address / 4));
            }
            SideEffect::Writes { .. } | SideEffect::Sleeps | SideEffect::SlowPath => {}
        }
    }
}

impl FirmwareProgram<'_> {
    /// For a program that is known to exit.
    pub(super) fn exits_with_constant(&self) -> Result<bool> {
        let (words, taken_registers, taken_words, copied) = Default::default();
        let mut depths =
            Depths { registers: [0; REGISTERS], words, taken_registers, taken_words, copied };
        // The other half of the mailbox is a literal, even if the program never writes it.
        depths.words.extend(self.board.tohost.map(|address| (address / 4 + 1, 0)));
        let mut machine = self.reset()?;
        self.run_to(&mut machine, self.last_cycle, &mut depths)?;
        // Where the host reads the code from memory, the registers only point to it.
        Ok(depths.taken_words.unwrap_or(depths.taken_registers) < COMPUTED)
    }
}
