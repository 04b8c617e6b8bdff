//! The calls of Arm's "Semihosting for AArch32 and AArch64", which RISC-V uses too.
//!
//! The clock is the simulated one, and starts at 0. The command line is empty. Calls that would
//! change the host, such as removing a file or running a command, fail.

use super::Machine;
use super::StopReason::Exited;
use super::requester::Requester;
use crate::cpu::exception::Trap;
use crate::cpu::files::{FIRST_HANDLE, NOT_ALLOWED, OpenMode};
use crate::file::text;

const OPEN: u32 = 0x01;
const CLOSE: u32 = 0x02;
const WRITE_CHARACTER: u32 = 0x03;
const WRITE_TEXT: u32 = 0x04;
const WRITE: u32 = 0x05;
const READ: u32 = 0x06;
const READ_CHARACTER: u32 = 0x07;
const IS_ERROR: u32 = 0x08;
const IS_TERMINAL: u32 = 0x09;
const SEEK: u32 = 0x0a;
const LENGTH: u32 = 0x0c;
const CLOCK: u32 = 0x10;
const TIME: u32 = 0x11;
const ERRNO: u32 = 0x13;
const COMMAND_LINE: u32 = 0x15;
const HEAP_INFO: u32 = 0x16;
const EXIT: u32 = 0x18;
const EXIT_EXTENDED: u32 = 0x20;
const ELAPSED: u32 = 0x30;
const TICK_FREQUENCY: u32 = 0x31;

const APPLICATION_EXIT: u32 = 0x2_0026;
const CONSOLE_NAME: &str = ":tt";
const CONSOLE_HANDLE: u32 = 1;
const FEATURES_NAME: &str = ":semihosting-features";
/// The host takes exit codes, and has standard error beside standard output.
const FEATURES: &[u8] = b"SHFB\x03";
/// picolibc's `clock` returns ticks, and on RISC-V it has this `CLOCKS_PER_SEC`.
const TICKS_IN_SECOND: u32 = 1_000_000;
const MAX_NAME_BYTES: u32 = 4096;

/// What a call returns, or its `errno`.
type CallResult = Result<u32, u32>;

impl Machine {
    /// The first file that the program was not allowed to open.
    pub(crate) fn refused_file(&self) -> Option<&str> {
        self.hart.files.refused.as_deref()
    }
}

impl Requester<'_> {
    /// Serves the call whose number and parameter are in these registers. The first takes its
    /// result.
    pub(in crate::cpu) fn semihost(&mut self, registers: [u8; 2]) -> Result<(), Trap> {
        let [call, block] = registers.map(|register| self.register(register, !0));
        if let EXIT | EXIT_EXTENDED = call {
            let [reason, code] = if call == EXIT { [block, 0] } else { self.fields(block)? };
            self.machine.stop = Some(Exited(if reason == APPLICATION_EXIT { code } else { 1 }));
            return Ok(());
        }
        let result = self.serve(call, block)?;
        let result = result.unwrap_or_else(|error| {
            self.machine.hart.files.error = error;
            !0
        });
        self.set_register(registers[0], result);
        Ok(())
    }

    /// Most calls have their arguments in a block of words.
    fn fields<const N: usize>(&mut self, block: u32) -> Result<[u32; N], Trap> {
        let mut fields = [0; N];
        for (offset, field) in (0..).step_by(4).zip(&mut fields) {
            *field = self.read(block.wrapping_add(offset), 4)?;
        }
        Ok(fields)
    }

    fn set_fields(&mut self, block: u32, fields: &[u32]) -> Result<CallResult, Trap> {
        for (offset, &field) in (0..).step_by(4).zip(fields) {
            self.write(block.wrapping_add(offset), 4, field)?;
        }
        Ok(Ok(0))
    }

    fn bytes(&mut self, start: u32, length: u32) -> Result<Vec<u8>, Trap> {
        (0..length).map(|offset| Ok(self.read(start.wrapping_add(offset), 1)? as u8)).collect()
    }

    fn serve(&mut self, call: u32, block: u32) -> Result<CallResult, Trap> {
        let (hertz, cycle) = (self.machine.board.core.clock.as_hz(), self.machine.hart.cycle);
        let count = |frequency: u32| u128::from(cycle) * u128::from(frequency) / u128::from(hertz);
        Ok(match call {
            OPEN => self.open(block)?,
            WRITE_CHARACTER => self.print(block, Some(1)).map(|()| Ok(0))?,
            WRITE_TEXT => self.print(block, None).map(|()| Ok(0))?,
            WRITE => self.write_file(block)?,
            READ => self.read_file(block)?,
            READ_CHARACTER => {
                self.note_input(None);
                Ok(!0)
            }
            IS_ERROR => Ok(self.read(block, 4)? >> 31),
            CLOSE | IS_TERMINAL | SEEK | LENGTH => {
                let handle = self.read(block, 4)?;
                let position = if call == SEEK { self.read(block.wrapping_add(4), 4)? } else { 0 };
                let files = &mut self.machine.hart.files;
                match call {
                    _ if handle < FIRST_HANDLE => Ok((call == IS_TERMINAL).into()),
                    CLOSE => files.close(handle),
                    LENGTH => files.length(handle),
                    SEEK => {
                        files.file(handle).map(|it| it.position = position as usize).map(|()| 0)
                    }
                    _ => files.file(handle).map(|_| 0),
                }
            }
            CLOCK => Ok(count(100) as u32),
            TIME => Ok(count(1) as u32),
            ELAPSED => {
                let ticks = count(TICKS_IN_SECOND);
                self.set_fields(block, &[ticks as u32, (ticks >> 32) as u32])?
            }
            TICK_FREQUENCY => Ok(TICKS_IN_SECOND),
            ERRNO => Ok(self.machine.hart.files.error),
            COMMAND_LINE => {
                let text = self.read(block, 4)?;
                self.write(text, 1, 0)?;
                self.set_fields(block.wrapping_add(4), &[0])?
            }
            HEAP_INFO => {
                let (heap, stack) = (self.machine.board.heap.clone(), self.machine.board.stack);
                let answer = self.read(block, 4)?;
                self.set_fields(answer, &[heap.start, heap.end, stack, 0])?
            }
            _ => Err(NOT_ALLOWED),
        })
    }

    fn open(&mut self, block: u32) -> Result<CallResult, Trap> {
        let [start, mode, length] = self.fields(block)?;
        let name = self.bytes(start, length.min(MAX_NAME_BYTES))?;
        // The modes are r, w and a, each plain, with b, with + and with both.
        let kind = [OpenMode::Read, OpenMode::Write, OpenMode::Append].get(mode as usize / 4);
        let (files, folder) = (&mut self.machine.hart.files, self.machine.board.folder.as_deref());
        Ok(match (&text::lenient(&name)[..], kind) {
            (_, None) => Err(NOT_ALLOWED),
            (CONSOLE_NAME, _) => Ok(CONSOLE_HANDLE),
            (FEATURES_NAME, _) => files.open_fixed(FEATURES_NAME, FEATURES),
            (name, Some(&kind)) => files.open(name, kind, mode & 2 != 0, folder),
        })
    }

    /// Notes the error of a read or a write, which returns the bytes that it has not moved.
    fn left_over(&mut self, length: u32, moved: CallResult) -> CallResult {
        self.machine.hart.files.error = moved.err().unwrap_or(self.machine.hart.files.error);
        Ok(length - moved.unwrap_or(0))
    }

    fn write_file(&mut self, block: u32) -> Result<CallResult, Trap> {
        let [handle, start, length] = self.fields(block)?;
        if handle < FIRST_HANDLE {
            return self.print(start, Some(length)).map(|()| Ok(0));
        }
        let (bytes, hart) = (self.bytes(start, length)?, &mut self.machine.hart);
        let file = hart.files.write(handle, &bytes);
        let moved = file.map(|file| hart.outside.send_to_file(&file.name, file.position, &bytes));
        Ok(self.left_over(length, moved.map(|()| length)))
    }

    fn read_file(&mut self, block: u32) -> Result<CallResult, Trap> {
        let [handle, start, length] = self.fields(block)?;
        if handle < FIRST_HANDLE {
            self.note_input(None);
            return Ok(Ok(length));
        }
        let bytes = self.machine.hart.files.read(handle, length as usize);
        for (offset, &byte) in (0..).zip(bytes.iter().flatten()) {
            self.write(start.wrapping_add(offset), 1, byte.into())?;
        }
        Ok(self.left_over(length, bytes.map(|bytes| bytes.len() as u32)))
    }
}
