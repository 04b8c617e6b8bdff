//! All that is not a plain instruction: traps, interrupts, control registers, and accesses that
//! reach a device, the host or the bus.

use std::ops::Range;

use super::{Issue, overlaps};
use crate::cpu::riscv::hart::Trap;
use crate::cpu::riscv::{
    CoreAccess, Exception, ExceptionCause, Hart, Instruction, Machine, Observer, Opcode, SINK,
    SideEffect, StopReason,
};
use crate::trace::{AccessKind, CodeMark, TaskId};

/// The most bytes that a program may put out.
const MAX_OUTPUT: usize = 1 << 26;

/// Something that makes accesses on this slow path: an instruction, a device or the outside world.
pub(super) struct Requester<'a, O> {
    pub(super) machine: &'a mut Machine,
    task: TaskId,
    /// The address of the instruction, if it is one.
    pc: Option<u32>,
    /// Whether any output depends on what is read.
    pub(super) matters: bool,
    /// The cycles that it has waited for the bus.
    waits: u64,
    pub(super) observer: &'a mut O,
}

impl<'a, O: Observer> Requester<'a, O> {
    pub(super) fn new(machine: &'a mut Machine, task: TaskId, observer: &'a mut O) -> Self {
        Self { machine, task, pc: None, matters: true, waits: 0, observer }
    }

    fn uses(&mut self, register: u8, bits: u32) {
        self.note(SideEffect::Uses { register, bits });
    }

    fn touch_register(&mut self, register: u8, kind: AccessKind) {
        let (cycle, task) = (self.machine.hart.cycle, self.task);
        let issue = &mut Issue { cycle, task, observer: self.observer };
        self.machine.touch_register(register, kind, issue);
    }

    fn note(&mut self, effect: SideEffect) {
        self.observer.effect(effect, self.machine.hart.cycle, (self.task, self.pc));
    }

    /// Carries out an instruction, and returns the address of the next.
    fn carry_out(&mut self, op: &Instruction) -> Result<u32, Trap> {
        let [a, b] = [op.rs1, op.rs2].map(|source| self.machine.hart.x[usize::from(source)]);
        let (address, size) = (a.wrapping_add(op.imm), op.kind.size());
        match op.kind {
            kind if kind.is_load() => {
                self.uses(op.rs1, !0);
                self.waits += self.machine.mapped_wait(address, size, false);
                let fed = self.machine.next_input(self.machine.board.home(address), size);
                let from_device = fed.or_else(|| self.machine.read_device(address, size));
                let value = from_device.map_or_else(|| self.read(address, size), Ok)?;
                self.set_register(op.rd, kind.extend(value));
            }
            kind if kind.is_store() => {
                let is_text = address == self.machine.board.core.uart;
                let text_bits = if self.machine.board.prints_result() { 0xff } else { 0 };
                self.uses(op.rs1, !0);
                self.uses(op.rs2, if is_text { text_bits } else { !0 >> (32 - 8 * size) });
                if !self.machine.write_device(address, b) {
                    self.waits += self.machine.mapped_wait(address, size, true);
                    self.write(address, size, b)?;
                }
            }
            Opcode::Csr => {
                self.uses(op.rs1, Hart::writable_bits(op.imm >> 20));
                let old = self.machine.change_csr(op.imm, a);
                self.set_register(op.rd, old.ok_or((ExceptionCause::Illegal, op.imm))?);
            }
            Opcode::Spin => {
                let Machine { hart, board, stop, .. } = &mut *self.machine;
                let has_event =
                    hart.devices.next_event(hart.cycle, board.core.timer_divider) != u64::MAX;
                let may_leave = hart.takes_interrupts() && has_event;
                hart.conduct.is_parked = !hart.takes_interrupts();
                if !(board.may_idle || may_leave || hart.devices.host_polls.is_some()) {
                    *stop = Some(StopReason::Stalled);
                }
                return Ok(op.pc);
            }
            Opcode::Mret => {
                self.machine.reach(CodeMark::Return, self.observer);
                return Ok(self.machine.hart.leave_handler());
            }
            Opcode::Wfi => self.machine.hart.asleep = true,
            Opcode::FenceI if self.machine.space.banks.is_empty() => {
                self.machine.cache.forget_all()
            }
            Opcode::FenceI => {}
            Opcode::Ecall => self.system_call()?,
            Opcode::Ebreak => self.semihost(op)?,
            _ => return Err((ExceptionCause::Illegal, op.imm)),
        }
        Ok(op.pc.wrapping_add(op.length.into()))
    }

    /// Reads a register that an instruction does not name, of which these `bits` matter.
    pub(super) fn register(&mut self, register: u8, bits: u32) -> u32 {
        self.touch_register(register, AccessKind::Read);
        self.uses(register, bits);
        self.machine.hart.x[usize::from(register)]
    }

    pub(super) fn set_register(&mut self, register: u8, new: u32) {
        if register != SINK {
            let old = std::mem::replace(&mut self.machine.hart.x[usize::from(register)], new);
            self.touch_register(register, AccessKind::Write);
            self.note(SideEffect::Sets { register, old });
        }
    }

    /// Reads up to 4 bytes of memory, from a bank or over the bus.
    pub(super) fn read_bytes(&mut self, start: u32, size: u32) -> Result<u32, Trap> {
        let (mut value, matters, first) = (0, self.matters, self.machine.board.home(start));
        if self.task != TaskId::OUTSIDE {
            self.machine.note_load(first);
        }
        for (address, size, shift) in parts(start, size, self.machine.is_whole(first, size)) {
            let address = self.machine.board.home(address);
            let touch = self.machine.touch_at(address, size, AccessKind::Read, self.task);
            if let Some(part) = self.machine.space.peek(address, size) {
                self.machine.each_part(address, touch, |part| self.observer.touch(part));
                self.note(SideEffect::Reads { address, size: size as u8, matters });
                value |= self.machine.pass_caches(touch, part, self.observer) << shift;
                continue;
            }
            let mut data = [0; 4];
            let wait = self.observer.transfer(address, &mut data[..size as usize], Some(touch));
            self.waits += wait.ok_or((ExceptionCause::Load, address))?;
            value |= u32::from_le_bytes(data) << shift;
        }
        Ok(value)
    }

    /// Writes up to 4 bytes, and tells the observer by `report`. The outside world first reads the
    /// old value of an `each_write` output.
    pub(super) fn write_bytes(
        &mut self,
        start: u32,
        size: u32,
        value: u32,
        report: impl Fn(&mut O, CoreAccess),
    ) -> Result<(), Trap> {
        let first = self.machine.board.home(start);
        if self.machine.board.streams.iter().any(|stream| overlaps(stream, first, size)) {
            self.machine.show(first..first.saturating_add(size), self.observer);
        }
        self.machine.send(first, size, value, self.observer);
        if self.machine.is_mailbox(first, size) && self.pc.is_some() {
            self.machine.hart.devices.call_host(self.machine.hart.cycle);
        }
        for (address, size, shift) in parts(start, size, self.machine.is_whole(first, size)) {
            let address = self.machine.board.home(address);
            let touch = self.machine.touch_at(address, size, AccessKind::Write, self.task);
            if let Some(old) = self.machine.space.peek(address, size) {
                self.machine.each_part(address, touch, |part| report(self.observer, part));
                self.note(SideEffect::Writes { address, size: size as u8, old });
                self.machine.pass_caches(touch, value >> shift, self.observer);
            } else {
                let data = &mut (value >> shift).to_le_bytes()[..size as usize];
                let wait = self.observer.transfer(address, data, Some(touch));
                self.waits += wait.ok_or((ExceptionCause::Store, address))?;
            }
            self.machine.poke(address, size, value >> shift);
        }
        self.machine.follow_store(first, self.observer);
        Ok(())
    }
}

/// Cuts up to 4 bytes into parts that each lie within a word, and within a bank unless `is_whole`
/// says that they all do. Gives each part's address, its size and its first bit.
fn parts(address: u32, size: u32, is_whole: bool) -> impl Iterator<Item = (u32, u32, u32)> {
    let (count, size) = if is_whole && address % 4 + size <= 4 { (1, size) } else { (size, 1) };
    (0..count).map(move |byte| (address.wrapping_add(byte), size, 8 * byte))
}

/// Cuts some bytes into parts that each lie within a word, and gives each address and size.
pub(super) fn words(bytes: Range<u32>) -> impl Iterator<Item = (u32, u32)> {
    let starts = std::iter::successors(Some(bytes.start), |start| (start | 3).checked_add(1));
    let starts = starts.take_while(move |&start| start < bytes.end);
    starts.map(move |start| (start, (4 - start % 4).min(bytes.end - start)))
}

impl Machine {
    /// Lets the devices act, takes an interrupt, and returns the cycle of the next event.
    pub(crate) fn attend<O: Observer>(&mut self, observer: &mut O) -> u64 {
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
            self.follow_trap(observer);
        }
        self.hart.devices.next_event(self.hart.cycle, divider)
    }

    /// Runs an instruction that the main loop cannot. `op` is absent if there is nothing to fetch.
    #[inline(never)]
    pub(super) fn execute_slowly(&mut self, op: Option<Instruction>, observer: &mut impl Observer) {
        let (pc, task) = (self.hart.pc, TaskId(op.map_or(0, |op| op.task.into())));
        let mut by = Requester { pc: Some(pc), ..Requester::new(self, task, observer) };
        let next = op.map_or(Err((ExceptionCause::Fetch, pc)), |op| by.carry_out(&op));
        // What the host reads and writes for a call takes no time.
        let waits = op.filter(|op| op.kind.is_load() || op.kind.is_store()).map_or(0, |_| by.waits);
        match next {
            Ok(next) => (self.hart.pc, self.hart.retired) = (next, self.hart.retired + 1),
            Err((cause, value)) => {
                self.raise(Exception { cause, pc, value });
                observer.jumps();
                self.follow_trap(observer);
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
        let handler = self.hart.handler();
        if handler == 0 || (is_fault && (self.is_strict || pc == handler)) {
            return self.stop = Some(StopReason::Faulted(exception));
        }
        if is_fault {
            self.hart.first_fault.get_or_insert(exception);
        }
        self.hart.note_exception(exception);
        self.hart.trap(cause as u32, value);
    }

    /// Carries out the CSR instruction `word`, whose `rs1` holds `register`. Returns the CSR's old
    /// value.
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

    /// Reads up to 4 bytes as a debugger would, without reporting an access.
    pub(super) fn peek<O: Observer>(&self, address: u32, size: u32, o: &mut O) -> Option<u32> {
        let mut data = [0; 4];
        self.space.peek(self.board.home(address), size).or_else(|| {
            o.transfer(address, &mut data[..size as usize], None).map(|_| u32::from_le_bytes(data))
        })
    }

    #[inline]
    pub(super) fn touch_at(
        &self,
        address: u32,
        size: u32,
        kind: AccessKind,
        task: TaskId,
    ) -> CoreAccess {
        let access = CoreAccess { cycle: self.hart.cycle, memory: 0, offset: 0, size, kind, task };
        let mut first = None;
        self.each_part(address, access, |part| _ = first.get_or_insert(part));
        CoreAccess { size, ..first.unwrap_or(access) }
    }

    #[inline]
    fn is_whole(&self, address: u32, size: u32) -> bool {
        self.space.banks.is_empty() || self.space.bank(address, size).is_some()
    }

    /// Has the outside world read these bytes. On the kernel, the code that runs the mode does
    /// that.
    fn show<O: Observer>(&mut self, bytes: Range<u32>, observer: &mut O) {
        let is_alone = !self.space.banks.is_empty();
        for (address, size) in words(bytes).filter(|_| is_alone) {
            let value = Requester::new(self, TaskId::OUTSIDE, observer).read(address, size);
            let value = value.unwrap_or_default().to_le_bytes();
            self.output.seen.extend((address..address + size).zip(value));
        }
    }

    /// Ends a run: the outside world reads every output.
    pub(crate) fn show_outputs<O: Observer>(&mut self, observer: &mut O) {
        let board = self.board.clone();
        board.streams.iter().chain(&board.results).for_each(|one| self.show(one.clone(), observer));
        self.read_out_registers(observer);
    }
}
