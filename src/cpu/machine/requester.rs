//! Accesses on the slow path, each of which is reported with its side effect.

use std::ops::Range;

use super::{Machine, overlaps};
use crate::cpu::exception::Trap;
use crate::cpu::{CoreAccess, ExceptionCause, MicroOp, Observer, SINK, SideEffect};
use crate::trace::{AccessKind, TaskId};

/// Something that makes accesses on the slow path: an instruction, the entry to a handler, a device
/// or the outside world.
pub(in crate::cpu) struct Requester<'a> {
    pub(in crate::cpu) machine: &'a mut Machine,
    pub(in crate::cpu) task: TaskId,
    /// The address of the instruction, if it is one.
    pub(super) pc: Option<u32>,
    /// Whether any output depends on what is read.
    pub(super) matters: bool,
    /// The cycles that it has waited for the bus.
    pub(in crate::cpu) waits: u64,
    pub(super) observer: &'a mut dyn Observer,
}

impl<'a> Requester<'a> {
    pub(super) fn new(
        machine: &'a mut Machine,
        task: TaskId,
        observer: &'a mut dyn Observer,
    ) -> Self {
        Self { machine, task, pc: None, matters: true, waits: 0, observer }
    }

    pub(super) fn for_instruction(
        machine: &'a mut Machine,
        op: &MicroOp,
        observer: &'a mut dyn Observer,
    ) -> Self {
        Self { pc: Some(op.pc), ..Self::new(machine, TaskId(op.task.into()), observer) }
    }

    /// Notes which bits matter of a register whose read has been reported.
    pub(in crate::cpu) fn uses(&mut self, register: u8, bits: u32) {
        self.note(SideEffect::Uses { register, bits });
    }

    fn touch_register(&mut self, register: u8, kind: AccessKind) {
        let Machine { board, hart, .. } = &mut *self.machine;
        let access = board.register_access(register, kind, hart.cycle, self.task);
        access.inspect(|&access| {
            self.observer.touch_register(access, &mut hart.x[usize::from(register)])
        });
    }

    pub(super) fn note(&mut self, effect: SideEffect) {
        self.observer.effect(effect, self.machine.hart.cycle, (self.task, self.pc));
    }

    /// Reads a register that an operation does not name, of which these `bits` matter.
    pub(in crate::cpu) fn register(&mut self, register: u8, bits: u32) -> u32 {
        self.touch_register(register, AccessKind::Read);
        self.uses(register, bits);
        self.machine.hart.x[usize::from(register)]
    }

    pub(in crate::cpu) fn set_register(&mut self, register: u8, new: u32) {
        if register != SINK {
            let old = std::mem::replace(&mut self.machine.hart.x[usize::from(register)], new);
            self.touch_register(register, AccessKind::Write);
            self.note(SideEffect::Sets { register, old });
        }
    }

    /// Copies a register to an aligned word, as the entry to a handler does.
    pub(in crate::cpu) fn save(&mut self, register: u8, address: u32) -> Result<(), Trap> {
        self.touch_register(register, AccessKind::Read);
        self.note(SideEffect::Saves { register });
        self.write(address, 4, self.machine.hart.x[usize::from(register)])
    }

    /// Copies it back.
    pub(in crate::cpu) fn restore(&mut self, register: u8, address: u32) -> Result<(), Trap> {
        self.matters = false;
        let value = self.read(address, 4);
        self.matters = true;
        self.note(SideEffect::Restores { address });
        value.map(|value| self.set_register(register, value))
    }

    /// Reads up to 4 bytes as a debugger would, without reporting an access.
    pub(in crate::cpu) fn peek(&mut self, address: u32, size: u32) -> Option<u32> {
        self.machine.peek(address, size, self.observer)
    }

    /// Reads up to 4 bytes of memory, from a bank or over the bus.
    pub(super) fn read_bytes(&mut self, start: u32, size: u32) -> Result<u32, Trap> {
        let (mut value, matters, first) = (0, self.matters, self.machine.board.home(start));
        if self.task != TaskId::OUTSIDE {
            self.note_load(first);
        }
        for (address, size, shift) in parts(start, size, self.machine.is_whole(first, size)) {
            let address = self.machine.board.home(address);
            let touch = self.machine.touch_at(address, size, AccessKind::Read, self.task);
            if let Some(part) = self.machine.space.peek(address, size) {
                self.machine.board.each_part(&self.machine.space, address, touch, |part| {
                    self.observer.touch(part)
                });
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
        report: impl Fn(&mut dyn Observer, CoreAccess),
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
                self.machine.board.each_part(&self.machine.space, address, touch, |part| {
                    report(self.observer, part)
                });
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
    /// Reads up to 4 bytes as a debugger would, without reporting an access.
    pub(super) fn peek(&self, address: u32, size: u32, o: &mut dyn Observer) -> Option<u32> {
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
        self.board.each_part(&self.space, address, access, |part| _ = first.get_or_insert(part));
        CoreAccess { size, ..first.unwrap_or(access) }
    }

    #[inline]
    fn is_whole(&self, address: u32, size: u32) -> bool {
        self.space.banks.is_empty() || self.space.bank(address, size).is_some()
    }

    /// Has the outside world read these bytes. On the kernel, the code that runs the mode does
    /// that.
    fn show(&mut self, bytes: Range<u32>, observer: &mut dyn Observer) {
        let is_alone = !self.space.banks.is_empty();
        for (address, size) in words(bytes).filter(|_| is_alone) {
            let value = Requester::new(self, TaskId::OUTSIDE, observer).read(address, size);
            let value = value.unwrap_or_default().to_le_bytes();
            self.output.seen.extend((address..address + size).zip(value));
        }
    }

    /// Ends a run: the outside world reads every output.
    pub(crate) fn show_outputs(&mut self, observer: &mut dyn Observer) {
        let board = self.board.clone();
        board.streams.iter().chain(&board.results).for_each(|one| self.show(one.clone(), observer));
        self.read_out_registers(observer);
    }
}
