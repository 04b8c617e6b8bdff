//! All that is not a plain instruction: traps, interrupts, control registers, and accesses that
//! reach a device, the host or the bus.

use super::machine::overlaps;
use super::{
    CoreAccess, Exception, ExceptionCause, Hart, Instruction, Machine, Observer, Opcode, SINK,
    SideEffect, StopReason,
};
use crate::trace::{AccessKind, TaskId};

/// Bytes of output.
const MAX_OUTPUT: usize = 1 << 26;

/// A task, and the address of its instruction if it has one.
pub(super) type Accessor = (TaskId, Option<u32>);

/// An exception's cause and value.
pub(super) type Trap = (ExceptionCause, u32);

/// Up to 4 bytes as parts that each lie in a word: their addresses, sizes and first bits.
fn parts(address: u32, size: u32, is_whole: bool) -> impl Iterator<Item = (u32, u32, u32)> {
    let (count, size) = if is_whole && address % 4 + size <= 4 { (1, size) } else { (size, 1) };
    (0..count).map(move |byte| (address.wrapping_add(byte), size, 8 * byte))
}

impl Machine {
    /// Lets the devices act, takes an interrupt, and returns the cycle of the next event.
    pub(super) fn attend<O: Observer>(&mut self, observer: &mut O) -> u64 {
        self.run_devices(observer);
        let (hart, divider) = (&mut self.hart, self.board.core.timer_divider);
        let pending = match hart.csrs.enabled {
            0 => 0,
            enabled => enabled & hart.devices.pending(hart.cycle, divider),
        };
        hart.asleep &= pending == 0;
        let first = [11, 3, 7].into_iter().find(|line| pending >> line & 1 == 1);
        if let Some(line) = first.filter(|_| hart.takes_interrupts()) {
            hart.devices.latched &= line != 11;
            hart.trap(1 << 31 | line, 0);
            observer.jumps();
        }
        hart.devices.next_event(hart.cycle, divider)
    }

    /// `op` is absent where there is nothing to fetch.
    #[inline(never)]
    pub(super) fn execute_unusual<O: Observer>(
        &mut self,
        op: Option<Instruction>,
        observer: &mut O,
    ) {
        let (pc, mut waits) = (self.hart.pc, 0);
        let next = match &op {
            Some(op) => self.carry_out(op, &mut waits, observer),
            None => Err((ExceptionCause::Fetch, pc)),
        };
        match next {
            Ok(next) => (self.hart.pc, self.hart.retired) = (next, self.hart.retired + 1),
            Err((cause, value)) => {
                self.raise(Exception { cause, pc, value });
                observer.jumps();
            }
        }
        self.hart.cycle += op.map_or(1, |op| op.cycles.into()) + waits;
        if self.output.printed.len() + self.output.seen.len() > MAX_OUTPUT {
            self.stop = Some(StopReason::Flooded);
        }
    }

    fn raise(&mut self, exception: Exception) {
        let Exception { cause, pc, value } = exception;
        // Start-up code finds out which control registers there are by trying them.
        let is_probe =
            cause == ExceptionCause::Illegal && value & 0x7f == 0x73 && value & 0x3000 != 0;
        let is_fault =
            !is_probe && ![ExceptionCause::Call, ExceptionCause::Breakpoint].contains(&cause);
        let handler = self.hart.csrs.vector & !3;
        if handler == 0 || (is_fault && (self.is_strict || pc == handler)) {
            return self.stop = Some(StopReason::Faulted(exception));
        }
        if is_fault {
            self.hart.first_fault.get_or_insert(exception);
        }
        self.hart.trap(cause as u32, value);
    }

    /// Returns the address of the next instruction.
    fn carry_out<O: Observer>(
        &mut self,
        op: &Instruction,
        waits: &mut u64,
        observer: &mut O,
    ) -> Result<u32, Trap> {
        let by = (TaskId(op.task.into()), Some(op.pc));
        let [a, b] = [op.rs1, op.rs2].map(|source| self.hart.x[usize::from(source)]);
        let (address, size, cycle) = (a.wrapping_add(op.imm), op.kind.size(), self.hart.cycle);
        let mut uses =
            |register, bits| observer.aside(SideEffect::Uses { register, bits }, cycle, by);
        match op.kind {
            kind if kind.is_load() => {
                uses(op.rs1, !0);
                let value = match self.read_device(address, size) {
                    Some(value) => value,
                    None => self.read((address, size), true, by, waits, observer)?,
                };
                self.set_register(op.rd, kind.extend(value), by, observer);
            }
            kind if kind.is_store() => {
                let is_text = address == self.board.core.uart;
                let text_bits = if self.board.is_heard() { 0xff } else { 0 };
                uses(op.rs1, !0);
                uses(op.rs2, if is_text { text_bits } else { !0 >> (32 - 8 * size) });
                if !self.write_device(address, b) {
                    self.write((address, size), b, by, waits, observer)?;
                }
            }
            Opcode::Csr => {
                uses(op.rs1, Hart::writable_bits(op.imm >> 20));
                let old = self.change_csr(op.imm, a).ok_or((ExceptionCause::Illegal, op.imm))?;
                self.set_register(op.rd, old, by, observer);
            }
            Opcode::Spin => {
                let divider = self.board.core.timer_divider;
                let is_quiet = self.hart.devices.next_event(cycle, divider) == u64::MAX;
                let may_leave = self.hart.takes_interrupts() && !is_quiet;
                if !(self.board.may_idle || may_leave || self.hart.devices.host_polls.is_some()) {
                    self.stop = Some(StopReason::Stalled);
                }
                return Ok(op.pc);
            }
            Opcode::Mret => return Ok(self.hart.leave_handler()),
            Opcode::Wfi => self.hart.asleep = true,
            Opcode::FenceI if self.space.banks.is_empty() => self.forget_all(),
            Opcode::FenceI => {}
            Opcode::Ecall => self.system_call(by, observer)?,
            Opcode::Ebreak => self.semihost(op, by, observer)?,
            _ => return Err((ExceptionCause::Illegal, op.imm)),
        }
        Ok(op.pc.wrapping_add(op.length.into()))
    }

    /// Returns the old value.
    fn change_csr(&mut self, word: u32, register: u32) -> Option<u32> {
        let (number, field) = (word >> 20, word >> 15 & 31);
        let old = self.hart.read_csr(number, self.board.core.timer_divider)?;
        let operand = if word & 0x4000 == 0 { register } else { field };
        let new = match word >> 12 & 3 {
            1 => operand,
            _ if field == 0 => return Some(old),
            2 => old | operand,
            _ => old & !operand,
        };
        // The top two bits of its number mark a register as read-only.
        (number >> 10 != 3).then(|| self.hart.write_csr(number, new)).map(|()| old)
    }

    /// A register that an instruction reads without naming it, of which `bits` matter.
    pub(super) fn register<O: Observer>(
        &self,
        (register, bits): (u8, u32),
        by: Accessor,
        observer: &mut O,
    ) -> u32 {
        self.touch_register((register, AccessKind::Read), (self.hart.cycle, by.0), observer);
        observer.aside(SideEffect::Uses { register, bits }, self.hart.cycle, by);
        self.hart.x[usize::from(register)]
    }

    pub(super) fn set_register<O: Observer>(
        &mut self,
        register: u8,
        value: u32,
        by: Accessor,
        observer: &mut O,
    ) {
        if register != SINK {
            let old = std::mem::replace(&mut self.hart.x[usize::from(register)], value);
            self.touch_register((register, AccessKind::Write), (self.hart.cycle, by.0), observer);
            observer.aside(SideEffect::Sets { register, old }, self.hart.cycle, by);
        }
    }

    /// Up to 4 bytes, unseen.
    pub(super) fn peek<O: Observer>(&self, address: u32, size: u32, o: &mut O) -> Option<u32> {
        let mut data = [0; 4];
        self.space.peek(address, size).or_else(|| {
            o.transfer(address, &mut data[..size as usize], None).map(|_| u32::from_le_bytes(data))
        })
    }

    fn touch_at(&self, (address, size): (u32, u32), kind: AccessKind, task: TaskId) -> CoreAccess {
        let bank = self.space.bank(address, size);
        let (memory, offset) = bank.map_or((0, 0), |bank| (bank.memory, bank.offset_of(address)));
        CoreAccess { cycle: self.hart.cycle, memory, offset, size, kind, task }
    }

    fn is_whole(&self, address: u32, size: u32) -> bool {
        self.space.banks.is_empty() || self.space.bank(address, size).is_some()
    }

    /// Up to 4 bytes of memory, and whether any output depends on them.
    pub(super) fn read<O: Observer>(
        &self,
        (first, size): (u32, u32),
        matters: bool,
        by: Accessor,
        waits: &mut u64,
        observer: &mut O,
    ) -> Result<u32, Trap> {
        let mut value = 0;
        for (address, size, shift) in parts(first, size, self.is_whole(first, size)) {
            let (touch, mut data) =
                (self.touch_at((address, size), AccessKind::Read, by.0), [0; 4]);
            if let Some(part) = self.space.peek(address, size) {
                observer.touch(touch);
                observer.aside(
                    SideEffect::Reads { address, size: size as u8, matters },
                    touch.cycle,
                    by,
                );
                value |= part << shift;
                continue;
            }
            let wait = observer.transfer(address, &mut data[..size as usize], Some(touch));
            *waits += wait.ok_or((ExceptionCause::Load, address))?;
            value |= u32::from_le_bytes(data) << shift;
        }
        Ok(value)
    }

    pub(super) fn write<O: Observer>(
        &mut self,
        (first, size): (u32, u32),
        value: u32,
        by: Accessor,
        waits: &mut u64,
        observer: &mut O,
    ) -> Result<(), Trap> {
        if self.board.streams.iter().any(|stream| overlaps(stream, first, size)) {
            self.show(first..first.saturating_add(size), observer);
        }
        if self.is_mailbox(first, size) && by.1.is_some() {
            self.hart.devices.call_host(self.hart.cycle);
        }
        for (address, size, shift) in parts(first, size, self.is_whole(first, size)) {
            let touch = self.touch_at((address, size), AccessKind::Write, by.0);
            if let Some(old) = self.space.peek(address, size) {
                observer.touch(touch);
                observer.aside(
                    SideEffect::Writes { address, size: size as u8, old },
                    touch.cycle,
                    by,
                );
            } else {
                let data = &mut (value >> shift).to_le_bytes()[..size as usize];
                let wait = observer.transfer(address, data, Some(touch));
                *waits += wait.ok_or((ExceptionCause::Store, address))?;
            }
            self.poke(address, size, value >> shift);
        }
        Ok(())
    }

    /// The outside world reads these bytes. On the kernel, the system sees to that.
    fn show<O: Observer>(&mut self, bytes: std::ops::Range<u32>, observer: &mut O) {
        let mut address = bytes.start;
        while address < bytes.end && !self.space.banks.is_empty() {
            let size = (4 - address % 4).min(bytes.end - address);
            let value = self.read((address, size), true, (TaskId::OUTSIDE, None), &mut 0, observer);
            let value = value.unwrap_or_default().to_le_bytes();
            self.output.seen.extend((address..address + size).zip(value));
            address += size;
        }
    }

    /// Ends a run: the outside world reads every output.
    pub(crate) fn show_outputs<O: Observer>(&mut self, observer: &mut O) {
        let board = self.board.clone();
        board.streams.iter().chain(&board.results).for_each(|one| self.show(one.clone(), observer));
    }
}
