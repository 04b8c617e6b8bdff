//! The core's accesses to aliases, bit-band regions and interleaved banks.
//!
//! The main loop knows none of those, so a platform without them pays nothing. The address space
//! holds each memory once, at its home addresses, and the slow path resolves every other address
//! into those. Interleaved banks are one stretch of it, and only their accesses are told apart.

use super::requester::Requester;
use super::{Machine, MachineConfig};
use crate::cpu::exception::Trap;
use crate::cpu::{AddressSpace, CoreAccess, MemoryBank, MicroOp};
use crate::trace::{AccessKind, TaskId};
use crate::units::{Address, AddressRange};

impl MachineConfig {
    /// The home address of a byte in an alias. Any other address stays as it is.
    #[inline(always)]
    pub(crate) fn home(&self, address: u32) -> u32 {
        u32::try_from(self.map.home(Address(address.into())).0).unwrap_or(address)
    }

    /// For an address in a bit-band region, the home address of its byte, and the bit in that.
    pub(crate) fn bit_at(&self, address: u32) -> Option<(u32, u8)> {
        let part = self.has_bit_band.then(|| self.map.locate(Address(address.into())))??;
        u32::try_from(part.home.0).ok().zip(part.bit)
    }

    /// Tells `report` of an access to some bytes at a home address, bank by bank. The memory and
    /// the offset in `access` are filled in.
    #[inline]
    pub(super) fn each_part(
        &self,
        space: &AddressSpace,
        home: u32,
        access: CoreAccess,
        mut report: impl FnMut(CoreAccess),
    ) {
        let Some(bank) = space.bank(home, access.size) else { return };
        if !bank.is_interleaved {
            return report(CoreAccess {
                memory: bank.memory,
                offset: bank.offset_of(home),
                ..access
            });
        }
        let end = Address(u64::from(home) + u64::from(access.size));
        for part in self.map.parts(AddressRange::between(Address(home.into()), end)) {
            let (memory, offset, size) =
                (part.memory as u16, part.offset as u32, part.size() as u32);
            report(CoreAccess { memory, offset, size, ..access });
        }
    }

    /// Tells `report` of a fetch, which may lie in an alias, in interleaved banks or in two memories.
    #[cold]
    #[inline(never)]
    pub(crate) fn each_fetch(
        &self,
        space: &AddressSpace,
        op: &MicroOp,
        cycle: u64,
        report: &mut dyn FnMut(CoreAccess),
    ) {
        let (length, task) = (u32::from(op.length), TaskId(op.task.into()));
        let is_whole = space.bank(self.home(op.pc), length).is_some();
        let size = if is_whole { length } else { 2 };
        let fetch = CoreAccess { cycle, memory: 0, offset: 0, size, kind: AccessKind::Fetch, task };
        for start in (0..length).step_by(size as usize) {
            let home = self.home(op.pc.wrapping_add(start));
            self.each_part(space, home, fetch, &mut *report);
        }
    }
}

impl Machine {
    /// What gives the timing of some bytes at a home address.
    pub(super) fn timing_at(&self, home: u32, size: u32) -> Option<&MemoryBank> {
        let bank = self.space.bank(home, size)?;
        if !bank.is_interleaved {
            return Some(bank);
        }
        let memory = self.board.map.locate(Address(home.into()))?.memory;
        self.board.interleaved.iter().find(|bank| usize::from(bank.memory) == memory)
    }

    /// The cycles that the main loop would have an access wait, if only the address map keeps it
    /// from there.
    pub(super) fn mapped_wait(&self, address: u32, size: u32, writes: bool) -> u64 {
        let bit = self.board.bit_at(address);
        let (home, size) = bit.map_or((self.board.home(address), size), |(home, _)| (home, 1));
        let is_mapped = |bank: &MemoryBank| bank.is_interleaved || home != address;
        let bank = self
            .timing_at(home, size)
            .filter(|_| self.space.bank(home, size).is_some_and(is_mapped));
        let wait = bank.map_or(0, |bank| match writes {
            true if self.is_special(home, size) => 0,
            true => {
                let read = if bit.is_some() { bank.waits[0] } else { 0 };
                read + bank.waits[1 + usize::from(size < bank.word_bytes)]
            }
            false if self.board.is_input(home) => 0,
            false => bank.waits[0],
        });
        wait.into()
    }
}

impl Requester<'_> {
    /// Reads up to 4 bytes at any address. A word of a bit-band region gives its bit.
    pub(in crate::cpu) fn read(&mut self, address: u32, size: u32) -> Result<u32, Trap> {
        match self.own_bit(address) {
            Some((home, bit)) => Ok(self.read_bytes(home, 1)? >> bit & 1),
            None => self.read_bytes(address, size),
        }
    }

    /// Writes up to 4 bytes at any address. A word of a bit-band region takes the lowest bit of
    /// `value`: its byte is read, and is written back with that bit changed.
    pub(in crate::cpu) fn write(
        &mut self,
        address: u32,
        size: u32,
        value: u32,
    ) -> Result<(), Trap> {
        let Some((home, bit)) = self.own_bit(address) else {
            return self.write_bytes(address, size, value, |observer, it| observer.touch(it));
        };
        let byte = self.read_bytes(home, 1)? & !(1 << bit) | (value & 1) << bit;
        self.write_bytes(home, 1, byte, |observer, it| observer.writes_back(it))
    }

    /// On the kernel, the bus serves the bit-band regions.
    fn own_bit(&self, address: u32) -> Option<(u32, u8)> {
        self.machine.board.bit_at(address).filter(|_| !self.machine.space.banks.is_empty())
    }
}
