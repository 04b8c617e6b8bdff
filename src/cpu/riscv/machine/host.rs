//! How a program prints and exits: by `ecall` as under Linux, through the `tohost` mailbox, or by
//! semihosting.
//!
//! What the host reads from registers and memory counts as a read by the program, so an upset in a
//! string that is about to be printed is seen.
//!
//! An RTOS yields with a bare `ecall`, whatever `a7` happens to hold. So once some `ecall` has
//! reached the program's own handler, all later ones do too.

use super::system::Requester;
use crate::cpu::riscv::StopReason::Exited;
use crate::cpu::riscv::hart::Trap;
use crate::cpu::riscv::{ExceptionCause, Instruction, Observer};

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

impl<O: Observer> Requester<'_, O> {
    /// Prints the bytes from `start`. With no `length`, it stops at a zero.
    fn print(&mut self, start: u32, length: Option<u32>) -> Result<(), Trap> {
        self.matters = self.machine.board.prints_result();
        for offset in 0..length.unwrap_or(u32::MAX) {
            match self.read(start.wrapping_add(offset), 1)? {
                0 if length.is_none() => break,
                byte => self.machine.output.printed.push(byte as u8),
            }
        }
        self.matters = true;
        Ok(())
    }

    pub(super) fn system_call(&mut self) -> Result<(), Trap> {
        // The bits of an exit code that any output depends on.
        let heard = if self.machine.board.is_exit_code_output() { !0 } else { 0 };
        let hart = &mut self.machine.hart;
        let has_handler = hart.has_handler();
        if !self.machine.board.host_calls.unwrap_or(!hart.conduct.handles_calls) {
            hart.conduct.has_handled_exit |= hart.x[usize::from(A7)] == EXIT;
            return Err((ExceptionCause::Call, 0));
        }
        match self.register(A7, if has_handler { heard } else { !0 }) {
            EXIT => self.machine.stop = Some(Exited(self.register(A0, heard))),
            WRITE => {
                let [start, length] = [A1, A2].map(|one| self.register(one, !0));
                self.print(start, Some(length))?;
                self.set_register(A0, length);
            }
            call if !has_handler && OPTIONAL.contains(&call) => {
                self.set_register(A0, UNSUPPORTED);
            }
            _ => return Err((ExceptionCause::Call, 0)),
        }
        Ok(())
    }

    /// Berkeley's host-target interface: an exit code, a character, or the address of a call.
    pub(super) fn poll_mailbox(&mut self) -> Result<(), Trap> {
        const PUT_CHARACTER: u32 = 0x0101_0000;
        let Some(mailbox) = self.machine.board.tohost else { return Ok(()) };
        let upper = mailbox.wrapping_add(4);
        match (self.read(mailbox, 4)?, self.read(upper, 4)?) {
            (0, 0) => return Ok(()),
            (character, PUT_CHARACTER) => self.machine.output.printed.push(character as u8),
            (code, _) if code & 1 == 1 => self.machine.stop = Some(Exited(code >> 1)),
            (call, _) => {
                let [number, first, start, length] =
                    [0, 8, 16, 24].map(|offset| self.read(call.wrapping_add(offset), 4));
                let result = match number? {
                    WRITE => self.print(start?, Some(length?)).and(length)?,
                    EXIT => first.inspect(|&code| self.machine.stop = Some(Exited(code)))?,
                    _ => UNSUPPORTED,
                };
                self.write(call, 4, result)?;
                if let Some(answer) = self.machine.board.fromhost {
                    self.write(answer, 4, 1)?;
                }
            }
        }
        [mailbox, upper].into_iter().try_for_each(|half| self.write(half, 4, 0))
    }

    /// Arm's semihosting, with a console and no files. Any other `ebreak` traps.
    pub(super) fn semihost(&mut self, op: &Instruction) -> Result<(), Trap> {
        let (machine, observer) = (&*self.machine, &mut *self.observer);
        let around = [-4, 4].map(|step| machine.peek(op.pc.wrapping_add_signed(step), 4, observer));
        if op.length != 4 || around != BRACKETS.map(Some) {
            return Err((ExceptionCause::Breakpoint, op.pc));
        }
        let [call, block] = [A0, A1].map(|one| self.register(one, !0));
        // Most calls have their arguments in a block of words.
        let field = |host: &mut Self, index: u32| host.read(block.wrapping_add(4 * index), 4);
        let (clock, cycle) = (self.machine.board.core.clock, self.machine.hart.cycle);
        // The calls are, in order: OPEN; CLOSE and ERRNO; WRITEC; WRITE0; WRITE; READ; READC;
        // ISTTY; FLEN; CLOCK; EXIT and EXIT_EXTENDED.
        let result = match call {
            0x01 => {
                // Of the two names that can be opened, the length tells which is meant.
                self.machine.hart.devices.features_read = 0;
                match field(self, 2)? as usize {
                    3 => CONSOLE_FILE,
                    length if length == FEATURES_NAME.len() => FEATURES_FILE,
                    _ => !0,
                }
            }
            0x02 | 0x13 => 0,
            0x03 => self.print(block, Some(1)).map(|()| 0)?,
            0x04 => self.print(block, None).map(|()| 0)?,
            0x05 => {
                let (start, length) = (field(self, 1)?, field(self, 2)?);
                self.print(start, Some(length)).map(|()| 0)?
            }
            0x06 => {
                let (file, start, length) = (field(self, 0)?, field(self, 1)?, field(self, 2)?);
                if file != FEATURES_FILE {
                    self.machine.note_input(None);
                }
                let left = &FEATURES[self.machine.hart.devices.features_read..];
                let count = if file == FEATURES_FILE { left.len().min(length as usize) } else { 0 };
                for (offset, &byte) in (0..).zip(&left[..count]) {
                    self.write(start.wrapping_add(offset), 1, byte.into())?;
                }
                self.machine.hart.devices.features_read += count;
                length - count as u32
            }
            0x07 => {
                self.machine.note_input(None);
                !0
            }
            0x09 => 1,
            0x0c if field(self, 0)? == FEATURES_FILE => FEATURES.len() as u32,
            0x10 => (clock.cycles(cycle).as_seconds() * 100.0) as u32,
            0x18 | 0x20 => {
                let (reason, code) = match call {
                    0x18 => (block, 0),
                    _ => (field(self, 0)?, field(self, 1)?),
                };
                self.machine.stop = Some(Exited(if reason == APPLICATION_EXIT { code } else { 1 }));
                return Ok(());
            }
            _ => !0,
        };
        self.set_register(A0, result);
        Ok(())
    }
}
