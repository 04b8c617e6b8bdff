//! All that is not a plain micro-operation: traps, interrupts, control registers, and accesses that
//! reach a device, the host or the bus.

use super::requester::Requester;
use super::{Machine, StopReason};
use crate::cpu::exception::Trap;
use crate::cpu::micro_op::RESERVATION;
use crate::cpu::protection::{READ, WRITE};
use crate::cpu::{Exception, ExceptionCause, MicroOp, Observer, Opcode, Role, SideEffect};
use crate::trace::{CodeMark, TaskId};

/// The most bytes that a program may put out.
const MAX_OUTPUT: usize = 1 << 26;

impl Requester<'_> {
    fn load(&mut self, op: &MicroOp, address: u32) -> Result<(), Trap> {
        let size = op.kind.size();
        self.uses(op.rs1, !0);
        self.machine.check_access(op, address, size)?;
        self.waits += self.machine.mapped_wait(address, size, false);
        let value = match self.read_device(address, size)? {
            Some(value) => value,
            None => self.read(address, size)?,
        };
        if let Some(input) = self.machine.plain_input(address, size) {
            self.machine.note_value(input, Some(value));
        }
        self.set_register(op.rd, op.kind.extend(value));
        Ok(())
    }

    fn store(&mut self, op: &MicroOp, [address, value]: [u32; 2], size: u32) -> Result<(), Trap> {
        let is_text = address == self.machine.board.core.uart;
        let text_bits = if self.machine.board.prints_result() { 0xff } else { 0 };
        self.uses(op.rs1, !0);
        self.uses(op.rs2, if is_text { text_bits } else { !0 >> (32 - 8 * size) });
        self.machine.check_access(op, address, size)?;
        if let Some(input) = self.machine.plain_input(address, size) {
            self.machine.note_value(input, None);
        }
        if !self.write_device(address, size, value)? {
            self.waits += self.machine.mapped_wait(address, size, true);
            self.write(address, size, value)?;
        }
        Ok(())
    }

    fn store_conditional(&mut self, op: &MicroOp, [address, value]: [u32; 2]) -> Result<(), Trap> {
        let is_reserved = self.register(RESERVATION, !0) == address | 1;
        self.set_register(RESERVATION, 0);
        match is_reserved {
            true => self.store(op, [address, value], op.aux.into())?,
            false => self.uses(op.rs1, !0),
        }
        self.set_register(op.rd, (!is_reserved).into());
        Ok(())
    }

    fn spin(&mut self, op: &MicroOp) {
        let Machine { hart, board, stop, .. } = &mut *self.machine;
        let takes_interrupts = hart.architecture().takes_interrupts();
        let may_leave = takes_interrupts && hart.next_event() != u64::MAX;
        (hart.at.pc, hart.conduct.is_parked) = (op.pc, !takes_interrupts);
        if !(board.may_idle || may_leave || hart.devices.host_polls.is_some()) {
            *stop = Some(StopReason::Stalled);
        }
    }

    /// Carries out an operation that ends its instruction.
    fn finish(&mut self, op: &MicroOp, operands: [u32; 2]) -> Result<(), Trap> {
        self.machine.hart.at = op.after();
        match op.kind {
            Opcode::Spin => self.spin(op),
            Opcode::StoreConditional => self.store_conditional(op, operands)?,
            Opcode::System => self.with_architecture(|own, by| own.carry_out(op, by))?,
            _ => return Err((ExceptionCause::Illegal, op.word)),
        }
        Ok(())
    }

    /// Notes an exception for which the program has a handler. Returns false if the run stops
    /// nonetheless. A fault is one that no program raises on purpose.
    pub(in crate::cpu) fn admits(&mut self, exception: Exception, is_fault: bool) -> bool {
        if is_fault && self.machine.is_strict {
            self.stop_at(exception);
            return false;
        }
        if is_fault {
            self.machine.hart.first_fault.get_or_insert(exception);
        }
        self.machine.hart.note_exception(exception);
        true
    }

    pub(in crate::cpu) fn stop_at(&mut self, exception: Exception) {
        self.machine.stop = Some(StopReason::Faulted(exception));
    }

    /// To be called once the hart is at the first instruction of a handler.
    pub(in crate::cpu) fn enters_handler(&mut self) {
        self.machine.hart.x[usize::from(RESERVATION)] = 0;
        self.observer.jumps();
        self.machine.follow_trap(self.observer);
    }

    /// To be called as a handler returns, when so many instructions have `retired`.
    pub(in crate::cpu) fn leaves_handler(&mut self, retired: u64) {
        self.machine.hart.x[usize::from(RESERVATION)] = 0;
        self.machine.hart.conduct.returned_at = retired;
        self.machine.reach(CodeMark::Return, self.observer);
    }
}

impl Machine {
    /// Fails if a load or a store is misaligned where it must not be, or lacks the right.
    pub(crate) fn check_access(&self, op: &MicroOp, address: u32, size: u32) -> Result<(), Trap> {
        use ExceptionCause::{ForbiddenLoad, ForbiddenStore, MisalignedLoad, MisalignedStore};
        let (rules, writes) = (&self.hart.rules, !op.kind.is_load() || op.role == Role::Modify);
        let is_privileged = rules.is_privileged && op.role != Role::Unprivileged;
        if (op.aux != 0 || rules.needs_alignment) && !address.is_multiple_of(size) {
            Err((if writes { MisalignedStore } else { MisalignedLoad }, address))
        } else if !rules.allows(address, size, if writes { WRITE } else { READ }, is_privileged) {
            Err((if writes { ForbiddenStore } else { ForbiddenLoad }, address))
        } else {
            Ok(())
        }
    }

    /// Lets the devices act, takes an interrupt, and returns the cycle of the next event.
    #[inline(never)]
    pub(crate) fn attend(&mut self, observer: &mut dyn Observer) -> u64 {
        self.run_devices(observer);
        Requester::new(self, TaskId::UNNAMED, observer).with_architecture(|own, by| own.attend(by));
        let next_event = self.hart.next_event();
        self.hart.asleep_until = self.hart.asleep_until.and(Some(next_event));
        next_event
    }

    /// Runs an operation that the main loop cannot. If its instruction is to go on there, this
    /// returns the cycles that it has waited. Otherwise it has left the hart at the next one.
    #[inline(never)]
    pub(super) fn execute_slowly(
        &mut self,
        op: &MicroOp,
        observer: &mut dyn Observer,
    ) -> Option<u64> {
        let (address, [_, value]) = (op.address(&self.hart.x), op.operands(&self.hart.x));
        let mut by = Requester::for_instruction(self, op, observer);
        by.note(SideEffect::SlowPath);
        let result = match op.kind {
            kind if kind.is_load() => by.load(op, address).map(|()| true),
            kind if kind.is_store() => by.store(op, [address, value], kind.size()).map(|()| true),
            _ => by.finish(op, [address, value]).map(|()| false),
        };
        // What the host reads and writes for a call takes no time.
        let waits = if op.kind == Opcode::System { 0 } else { by.waits };
        if self.output.printed.len() + self.output.seen.len() > MAX_OUTPUT {
            self.stop = Some(StopReason::Flooded);
        }
        match result {
            Ok(true) => return Some(waits),
            Ok(false) => self.hart.retired = self.hart.retired.wrapping_add(1),
            Err((cause, value)) => {
                let is_store = cause == ExceptionCause::Load && op.role == Role::Modify;
                let cause = if is_store { ExceptionCause::Store } else { cause };
                self.raise(Exception { cause, at: op.point(), value }, observer);
            }
        }
        self.hart.cycle += u64::from(op.cycles.max(1)) + waits;
        None
    }

    fn raise(&mut self, exception: Exception, observer: &mut dyn Observer) {
        self.hart.at = exception.at;
        let task = self.task_at(exception.at.pc);
        Requester::new(self, task, observer).with_architecture(|own, by| own.raise(exception, by));
    }

    /// Takes the exception of a fetch that has failed.
    #[inline(never)]
    pub(super) fn fail_fetch(&mut self, cause: ExceptionCause, observer: &mut dyn Observer) {
        let at = self.hart.at;
        self.raise(Exception { cause, at, value: at.pc }, observer);
        self.hart.cycle += 1;
    }
}
