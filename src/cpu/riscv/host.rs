//! How a program prints and exits: by `ecall`, through `tohost`, or by semihosting.

use super::system::{Accessor, Trap};
use super::{ExceptionCause, Instruction, Machine, Observer, StopReason};
use crate::trace::TaskId;

const A0: u8 = 10;
const A1: u8 = 11;
const A2: u8 = 12;
const A7: u8 = 17;
const WRITE: u32 = 64;
const EXIT: u32 = 93;
/// `-ENOSYS`.
const UNSUPPORTED: u32 = -38i32 as u32;
/// What a C library asks as it starts and ends, and can do without: close, lseek, fstat and brk.
const OPTIONAL: [u32; 4] = [57, 62, 80, 214];

/// The instructions on either side of a semihosting `ebreak`.
const BRACKETS: [u32; 2] = [0x01f0_1013, 0x4070_5013];
const APPLICATION_EXIT: u32 = 0x2_0026;
const FEATURES_NAME: &[u8] = b":semihosting-features";
/// The host takes exit codes.
const FEATURES: &[u8] = b"SHFB\x01";
const CONSOLE_FILE: u32 = 1;
const FEATURES_FILE: u32 = 3;

impl Machine {
    /// The bits of printed text or an exit code that matter.
    fn heard_bits(&self) -> u32 {
        if self.board.is_heard() { !0 } else { 0 }
    }

    fn word<O: Observer>(&self, address: u32, by: Accessor, observer: &mut O) -> Result<u32, Trap> {
        self.read((address, 4), true, by, &mut 0, observer)
    }

    /// With no `length`, up to a zero.
    fn print<O: Observer>(
        &mut self,
        (start, length): (u32, Option<u32>),
        by: Accessor,
        observer: &mut O,
    ) -> Result<(), Trap> {
        for offset in 0..length.unwrap_or(u32::MAX) {
            let (address, matters) = (start.wrapping_add(offset), self.board.is_heard());
            match self.read((address, 1), matters, by, &mut 0, observer)? {
                0 if length.is_none() => break,
                byte => self.output.printed.push(byte as u8),
            }
        }
        Ok(())
    }

    pub(super) fn system_call<O: Observer>(&mut self, by: Accessor, o: &mut O) -> Result<(), Trap> {
        let (heard, has_handler) = (self.heard_bits(), self.hart.csrs.vector != 0);
        match self.register((A7, if has_handler { heard } else { !0 }), by, o) {
            EXIT => self.stop = Some(StopReason::Exited(self.register((A0, heard), by, o))),
            WRITE => {
                let [start, length] = [A1, A2].map(|one| self.register((one, !0), by, o));
                self.print((start, Some(length)), by, o)?;
                self.set_register(A0, length, by, o);
            }
            call if !has_handler && OPTIONAL.contains(&call) => {
                self.set_register(A0, UNSUPPORTED, by, o);
            }
            _ => return Err((ExceptionCause::Call, 0)),
        }
        Ok(())
    }

    /// Berkeley's host-target interface: an exit code, a character, or the address of a call.
    pub(super) fn poll_mailbox<O: Observer>(&mut self, o: &mut O) -> Result<(), Trap> {
        const PUT_CHARACTER: u32 = 0x0101_0000;
        let Some(mailbox) = self.board.tohost else { return Ok(()) };
        let by = (TaskId::OUTSIDE, None);
        let upper = mailbox.wrapping_add(4);
        match (self.word(mailbox, by, o)?, self.word(upper, by, o)?) {
            (0, 0) => return Ok(()),
            (character, PUT_CHARACTER) => self.output.printed.push(character as u8),
            (code, _) if code & 1 == 1 => self.stop = Some(StopReason::Exited(code >> 1)),
            (call, _) => {
                let [number, first, start, length] =
                    [0, 8, 16, 24].map(|offset| self.word(call.wrapping_add(offset), by, o));
                let result = match number? {
                    WRITE => self.print((start?, Some(length?)), by, o).and(length)?,
                    EXIT => first.inspect(|&code| self.stop = Some(StopReason::Exited(code)))?,
                    _ => UNSUPPORTED,
                };
                self.write((call, 4), result, by, &mut 0, o)?;
                if let Some(answer) = self.board.fromhost {
                    self.write((answer, 4), 1, by, &mut 0, o)?;
                }
            }
        }
        [mailbox, upper].into_iter().try_for_each(|half| self.write((half, 4), 0, by, &mut 0, o))
    }

    /// Arm's semihosting, with a console and no files. Any other `ebreak` traps.
    pub(super) fn semihost<O: Observer>(
        &mut self,
        op: &Instruction,
        by: Accessor,
        o: &mut O,
    ) -> Result<(), Trap> {
        let around = [op.pc.wrapping_sub(4), op.pc.wrapping_add(4)].map(|pc| self.peek(pc, 4, o));
        if op.length != 4 || around != BRACKETS.map(Some) {
            return Err((ExceptionCause::Breakpoint, op.pc));
        }
        let [call, block] = [A0, A1].map(|one| self.register((one, !0), by, o));
        let field = |machine: &Self, index: u32, o: &mut O| {
            machine.word(block.wrapping_add(4 * index), by, o)
        };
        let result = match call {
            0x01 => {
                // Of the two names that can be opened, the length tells which is meant.
                self.hart.devices.features_read = 0;
                match field(self, 2, o)? as usize {
                    3 => CONSOLE_FILE,
                    length if length == FEATURES_NAME.len() => FEATURES_FILE,
                    _ => !0,
                }
            }
            0x02 | 0x13 => 0,
            0x03 => self.print((block, Some(1)), by, o).map(|()| 0)?,
            0x04 => self.print((block, None), by, o).map(|()| 0)?,
            0x05 => {
                let text = (field(self, 1, o)?, Some(field(self, 2, o)?));
                self.print(text, by, o).map(|()| 0)?
            }
            0x06 => {
                let (file, start, length) =
                    (field(self, 0, o)?, field(self, 1, o)?, field(self, 2, o)?);
                let left = &FEATURES[self.hart.devices.features_read..];
                let count = if file == FEATURES_FILE { left.len().min(length as usize) } else { 0 };
                for (offset, &byte) in (0..).zip(&left[..count]) {
                    self.write((start.wrapping_add(offset), 1), byte.into(), by, &mut 0, o)?;
                }
                self.hart.devices.features_read += count;
                length - count as u32
            }
            0x09 => 1,
            0x0c if field(self, 0, o)? == FEATURES_FILE => FEATURES.len() as u32,
            0x10 => (self.board.core.clock.cycles(self.hart.cycle).as_seconds() * 100.0) as u32,
            0x18 | 0x20 => {
                let (reason, code) = match call {
                    0x18 => (block, 0),
                    _ => (field(self, 0, o)?, field(self, 1, o)?),
                };
                self.stop =
                    Some(StopReason::Exited(if reason == APPLICATION_EXIT { code } else { 1 }));
                return Ok(());
            }
            _ => !0,
        };
        self.set_register(A0, result, by, o);
        Ok(())
    }
}
