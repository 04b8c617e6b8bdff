//! How a program prints, and Berkeley's host-target interface: the `tohost` mailbox.
//!
//! What the host reads from registers and memory counts as a read by the program, so an upset in a
//! string that is about to be printed is seen.

use super::StopReason::Exited;
use super::requester::Requester;
use crate::cpu::exception::Trap;

impl Requester<'_> {
    /// The numbers of two system calls, as on Linux for RISC-V, and the result of an unknown one.
    pub(in crate::cpu) const WRITE: u32 = 64;
    pub(in crate::cpu) const EXIT: u32 = 93;
    pub(in crate::cpu) const UNSUPPORTED: u32 = -38i32 as u32;

    /// Prints the bytes from `start`. With no `length`, it stops at a zero.
    pub(in crate::cpu) fn print(&mut self, start: u32, length: Option<u32>) -> Result<(), Trap> {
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

    /// Moves the end of the heap to `wanted`, if there is room. Returns where it is then.
    pub(in crate::cpu) fn move_break(&mut self, wanted: u32) -> u32 {
        let (heap, files) = (&self.machine.board.heap, &mut self.machine.hart.files);
        if (heap.start..=heap.end).contains(&wanted) {
            files.heap_bytes = wanted - heap.start;
        }
        heap.start + files.heap_bytes
    }

    /// The mailbox holds an exit code, a character, or the address of a call.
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
                    Self::WRITE => self.print(start?, Some(length?)).and(length)?,
                    Self::EXIT => first.inspect(|&code| self.machine.stop = Some(Exited(code)))?,
                    _ => Self::UNSUPPORTED,
                };
                self.write(call, 4, result)?;
                if let Some(answer) = self.machine.board.fromhost {
                    self.write(answer, 4, 1)?;
                }
            }
        }
        [mailbox, upper].into_iter().try_for_each(|half| self.write(half, 4, 0))
    }
}

impl super::Machine {
    /// The end of the heap that the host has granted.
    pub(crate) fn heap_end(&self) -> u32 {
        self.board.heap.start + self.hart.files.heap_bytes
    }
}
