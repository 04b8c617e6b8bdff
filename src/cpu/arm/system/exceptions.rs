//! Takes exceptions, and returns from them.
//!
//! On entry the core pushes a *frame*: `r0` to `r3`, `r12`, `lr`, the return address and xPSR. While
//! it has a floating-point context, the frame has room for `s0` to `s15` and FPSCR too. Those are
//! usually saved *lazily*, at the handler's first floating-point instruction.

use super::nvic::{BUS_FAULT, HARD_FAULT, MEMORY_FAULT, NMI, SVC, USAGE_FAULT};
use super::special::{CONDITION_FLAGS, GE_FLAGS, read_flags, write_flags};
use super::{CortexM, mpu};
use crate::cpu::arm::IT_STATE;
use crate::cpu::exception::Trap;
use crate::cpu::machine::Requester;
use crate::cpu::protection::{READ, WRITE};
use crate::cpu::translation::{bit, field, gather};
use crate::cpu::{CodePoint, Exception, ExceptionCause, MicroOp};
use crate::spec::platform::register_numbers::{FPSCR, LR, MSP, PSP};
use crate::spec::platform::{Extension, FPSCR_BITS};

/// The registers at the start of a frame, and the offsets of what follows them.
const STACKED: [u8; 6] = [1, 2, 3, 4, 13, LR];
const RETURN_ADDRESS: u32 = 0x18;
const STATUS: u32 = 0x1c;
const BASIC_FRAME: u32 = 0x20;
const EXTENDED_FRAME: u32 = 0x68;
/// The registers of the extension, with FPSCR.
const FLOAT_WORDS: u32 = 17;

/// In xPSR: the frame has been moved by a word to align it; the code is Thumb.
const IS_PADDED: u32 = 1 << 9;
const IS_THUMB: u32 = 1 << 24;
/// In EXC_RETURN, which is the return address that a handler gets.
const TO_PSP: u32 = 1 << 2;
const TO_THREAD: u32 = 1 << 3;
const HAS_BASIC_FRAME: u32 = 1 << 4;
/// In FPCCR: a lazy save is due; it is for unprivileged code, and for thread mode.
const SAVE_IS_DUE: u32 = 1;
const SAVE_IS_UNPRIVILEGED: u32 = 1 << 1;
const SAVE_IS_FOR_THREAD: u32 = 1 << 3;

/// What the core was doing when an access failed. Each is its flag among a fault's in CFSR.
#[derive(Clone, Copy, PartialEq)]
enum FaultPhase {
    Instruction = 1,
    Unstacking = 3,
    Stacking = 4,
}

/// Fails unless the MPU lets the core access all of a frame.
fn check_frame(
    start: u32,
    bytes: u32,
    right: u8,
    is_privileged: bool,
    by: &Requester<'_>,
) -> Result<(), Trap> {
    let cause =
        if right == WRITE { ExceptionCause::ForbiddenStore } else { ExceptionCause::ForbiddenLoad };
    if by.machine.hart.rules.allows(start, bytes, right, is_privileged) {
        Ok(())
    } else {
        Err((cause, start))
    }
}

impl CortexM {
    /// Each register of a frame's extension, with its address if that starts at `start`.
    fn float_words(&self, start: u32) -> impl Iterator<Item = (u8, u32)> + use<> {
        let isa = self.isa;
        let registers = (0..FLOAT_WORDS - 1).map(move |index| isa.float_register(index));
        registers.chain([FPSCR]).zip((0..).map(move |word: u32| start.wrapping_add(4 * word)))
    }

    fn may_use_float(&self) -> bool {
        let access = field(self.control.coprocessor_access, 21, 20);
        access == 3 || (access == 1 && self.is_privileged())
    }

    /// Whether a floating-point instruction starts a context by itself. This is ASPEN.
    fn needs_float_context(&self) -> bool {
        bit(self.control.float_context, 31) && !self.has_float_context
    }

    pub(super) fn is_float_ready(&self) -> bool {
        self.may_use_float()
            && self.control.float_context & SAVE_IS_DUE == 0
            && !self.needs_float_context()
    }

    pub(super) fn prepare_float(
        &mut self,
        op: &MicroOp,
        by: &mut Requester<'_>,
    ) -> Result<(), Trap> {
        if !self.may_use_float() {
            return Err((ExceptionCause::FloatOff, op.imm.rotate_left(16)));
        }
        let (context, start) = (self.control.float_context, self.control.float_frame);
        self.control.float_context &= !SAVE_IS_DUE;
        if context & SAVE_IS_DUE != 0 {
            check_frame(start, 4 * FLOAT_WORDS, WRITE, context & SAVE_IS_UNPRIVILEGED == 0, by)?;
            self.float_words(start)
                .try_for_each(|(register, address)| by.save(register, address))?;
        }
        if self.needs_float_context() {
            by.set_register(FPSCR, self.control.float_defaults);
            self.has_float_context = true;
        }
        Ok(())
    }

    /// Notes a fault in the status registers, and returns its exception.
    fn record(&mut self, exception: Exception, phase: FaultPhase) -> u32 {
        use ExceptionCause::*;
        let Exception { cause, at, value } = exception;
        let (control, is_precise) = (&mut self.control, phase == FaultPhase::Instruction);
        let access = 1 << phase as u32 | u32::from(is_precise) << 7;
        let is_for_coprocessor = || {
            let lacks_fpu = !self.isa.has(Extension::F) || field(value, 27, 25) != 5;
            value & 0xec00 == 0xec00 && value & 0x0300 != 0x0300 && lacks_fpu
        };
        let (number, flags) = match cause {
            Fetch if mpu::is_executable(at.pc) => (BUS_FAULT, 1 << 8),
            Fetch | ForbiddenFetch => (MEMORY_FAULT, 1),
            ForbiddenLoad | ForbiddenStore => {
                control.memory_fault_address =
                    if is_precise { value } else { control.memory_fault_address };
                (MEMORY_FAULT, access)
            }
            Load | Store => {
                control.bus_fault_address =
                    if is_precise { value } else { control.bus_fault_address };
                (BUS_FAULT, access << 8)
            }
            WrongSet => (USAGE_FAULT, 1 << 17),
            WrongReturn => (USAGE_FAULT, 1 << 18),
            FloatOff => (USAGE_FAULT, 1 << 19),
            Illegal if is_for_coprocessor() => (USAGE_FAULT, 1 << 19),
            MisalignedLoad | MisalignedStore => (USAGE_FAULT, 1 << 24),
            DivisionByZero => (USAGE_FAULT, 1 << 25),
            Breakpoint => {
                control.hard_fault_status |= 1 << 31;
                (HARD_FAULT, 0)
            }
            Call => (SVC, 0),
            Illegal | MisalignedFetch | Reset => (USAGE_FAULT, 1 << 16),
        };
        control.fault_status |= flags;
        number
    }

    /// Makes the exception of a fault pending, or the hard fault if that one cannot be taken now.
    /// Returns false if the machine has stopped instead, as it does where a core would lock up.
    fn pend_fault(
        &mut self,
        exception: Exception,
        phase: FaultPhase,
        by: &mut Requester<'_>,
    ) -> bool {
        if self.fault_handler.is_none() || !self.nvic.can_preempt(HARD_FAULT) {
            by.stop_at(exception);
            return false;
        }
        if !by.admits(exception, true) {
            return false;
        }
        let number = self.record(exception, phase);
        let is_taken = self.nvic.enabled.has(number) && self.nvic.can_preempt(number);
        self.control.hard_fault_status |= u32::from(!is_taken) << 30;
        self.nvic.pending.set(if is_taken { number } else { HARD_FAULT }, true);
        true
    }

    pub(super) fn take_fault(&mut self, exception: Exception, by: &mut Requester<'_>) {
        if self.pend_fault(exception, FaultPhase::Instruction, by) {
            self.enter(by);
        }
    }

    /// The hart is at the next instruction, to which the handler returns.
    pub(super) fn call_supervisor(&mut self, op: &MicroOp, by: &mut Requester<'_>) {
        if self.fault_handler.is_some() && self.nvic.can_preempt(SVC) {
            self.nvic.pending.set(SVC, true);
        } else {
            let exception = Exception { cause: ExceptionCause::Call, at: op.point(), value: 0 };
            self.pend_fault(exception, FaultPhase::Instruction, by);
        }
    }

    /// Writes a frame at `start`, with this xPSR.
    fn write_frame(&self, start: u32, status: u32, by: &mut Requester<'_>) -> Result<(), Trap> {
        let saves_float = self.has_float_context && !bit(self.control.float_context, 30);
        let bytes = if saves_float { EXTENDED_FRAME } else { BASIC_FRAME };
        check_frame(start, bytes, WRITE, self.is_privileged(), by)?;
        for (offset, register) in (0..).step_by(4).zip(STACKED) {
            by.save(register, start.wrapping_add(offset))?;
        }
        by.write(start.wrapping_add(RETURN_ADDRESS), 4, by.machine.hart.at.pc)?;
        by.write(start.wrapping_add(STATUS), 4, status)?;
        let mut floats = self.float_words(start.wrapping_add(BASIC_FRAME)).filter(|_| saves_float);
        floats.try_for_each(|(register, address)| by.save(register, address))
    }

    /// Pushes a frame, and enters the handler of the most urgent exception. The frame counts as
    /// written by the task that is interrupted.
    pub(super) fn enter(&mut self, by: &mut Requester<'_>) {
        self.publish(&mut by.machine.hart);
        let (at, sp) = (by.machine.hart.at, self.stack_pointer());
        by.task = by.machine.task_at(at.pc);
        let top = by.register(sp, !3);
        let is_padded =
            bit(top, 2) && (self.has_float_context || bit(self.control.configuration, 9));
        let bytes = if self.has_float_context { EXTENDED_FRAME } else { BASIC_FRAME };
        let start = top.wrapping_sub(bytes + 4 * u32::from(is_padded));
        let it = gather((at.state & IT_STATE).into(), [(1, 0, 25), (7, 2, 10)]);
        let thumb = if at.state & CodePoint::WRONG_SET == 0 { IS_THUMB } else { 0 };
        let status =
            read_flags(by) | it | thumb | (u32::from(is_padded) * IS_PADDED) | self.current;
        if let Err((cause, value)) = self.write_frame(start, status, by)
            && !self.pend_fault(Exception { cause, at, value }, FaultPhase::Stacking, by)
        {
            return;
        }
        by.set_register(sp, start);
        if self.has_float_context && bit(self.control.float_context, 30) {
            let due = SAVE_IS_DUE
                | if self.is_privileged() { 0 } else { SAVE_IS_UNPRIVILEGED }
                | if self.current == 0 { SAVE_IS_FOR_THREAD } else { 0 };
            self.control.float_context = self.control.float_context & 3 << 30 | due;
            self.control.float_frame = start.wrapping_add(BASIC_FRAME);
        }
        let link = 0xffff_ffe1
            | if self.has_float_context { 0 } else { HAS_BASIC_FRAME }
            | if self.current == 0 { TO_THREAD } else { 0 }
            | if self.uses_psp { TO_PSP } else { 0 };
        self.start_handler(link, by);
        by.machine.hart.cycle += u64::from(BASIC_FRAME / 4);
    }

    /// Jumps to the handler of the most urgent exception, with `link` as its return address.
    fn start_handler(&mut self, link: u32, by: &mut Requester<'_>) {
        let number = self.nvic.first_pending().expect("an exception has been made pending");
        by.set_register(LR, link);
        let vector = by.read(self.control.vectors.wrapping_add(4 * number), 4);
        let at = by.machine.hart.at;
        let vector = match vector {
            Ok(vector) => vector,
            Err((cause, value)) => return by.stop_at(Exception { cause, at, value }),
        };
        self.nvic.pending.set(number, false);
        self.nvic.active.set(number, true);
        (self.current, self.uses_psp, self.has_float_context, self.has_event) =
            (number, false, false, true);
        let (state, jump) = (
            if bit(vector, 0) { 0 } else { CodePoint::WRONG_SET },
            by.machine.board.core.cycles.jump,
        );
        by.machine.hart.at = CodePoint { pc: vector & !1, state };
        by.enters_handler();
        by.machine.hart.cycle += 2 * u64::from(jump) + std::mem::take(&mut by.waits);
    }

    fn is_valid_return(&self, link: u32) -> bool {
        let is_last = self.nvic.active.iter().count() == 1;
        let fits_mode = match link & 15 {
            1 => !is_last,
            9 | 13 => is_last || bit(self.control.configuration, 0),
            _ => false,
        };
        let fits_frame = link & HAS_BASIC_FRAME != 0 || self.isa.has(Extension::F);
        link | 0x1f == !0 && fits_mode && fits_frame && self.nvic.active.has(self.current)
    }

    /// Returns from a handler that has jumped to `at`. If another exception is due, its handler
    /// takes the frame over, which is called *tail-chaining*.
    pub(super) fn leave(&mut self, at: CodePoint, by: &mut Requester<'_>) {
        let link = at.pc | u32::from(at.state & CodePoint::WRONG_SET == 0);
        let is_valid = self.is_valid_return(link);
        let vector = by.peek(self.control.vectors.wrapping_add(4 * self.current), 4);
        by.task = by.machine.task_at(vector.unwrap_or(0) & !1);
        self.nvic.active.set(self.current, false);
        self.nvic.faultmask &= self.current == NMI;
        self.sample(&mut by.machine.hart);
        self.publish(&mut by.machine.hart);
        by.leaves_handler(by.machine.hart.retired);
        let failure = match (is_valid, self.nvic.preempting()) {
            (false, _) => (ExceptionCause::WrongReturn, link),
            (true, Some(_)) => return self.start_handler(link, by),
            (true, None) => match self.pop_frame(link, by) {
                Ok(()) => return,
                Err(failure) => failure,
            },
        };
        let exception = Exception { cause: failure.0, at, value: failure.1 };
        if self.pend_fault(exception, FaultPhase::Unstacking, by) {
            self.start_handler(link, by);
        }
    }

    fn pop_frame(&mut self, link: u32, by: &mut Requester<'_>) -> Result<(), Trap> {
        let [uses_psp, to_thread, is_basic] =
            [TO_PSP, TO_THREAD, HAS_BASIC_FRAME].map(|it| link & it != 0);
        let sp = if uses_psp { PSP } else { MSP };
        let start = by.register(sp, !3);
        let restores_float = !is_basic && self.control.float_context & SAVE_IS_DUE == 0;
        let bytes = if restores_float { EXTENDED_FRAME } else { BASIC_FRAME };
        check_frame(start, bytes, READ, !(to_thread && self.is_thread_unprivileged), by)?;
        let [pc, status] =
            [RETURN_ADDRESS, STATUS].map(|offset| by.read(start.wrapping_add(offset), 4));
        let (pc, status) = (pc?, status?);
        let current = field(status, 8, 0);
        if to_thread != (current == 0) {
            return Err((ExceptionCause::WrongReturn, link));
        }
        for (offset, register) in (0..).step_by(4).zip(STACKED) {
            by.restore(register, start.wrapping_add(offset))?;
        }
        for (register, address) in
            self.float_words(start.wrapping_add(BASIC_FRAME)).filter(|_| restores_float)
        {
            by.restore(register, address)?;
        }
        by.machine.hart.x[usize::from(FPSCR)] &= FPSCR_BITS;
        if !is_basic {
            self.control.float_context &= !SAVE_IS_DUE;
        }
        write_flags(status, CONDITION_FLAGS | GE_FLAGS, by);
        let padding = if status & IS_PADDED == 0 { 0 } else { 4 };
        by.set_register(
            sp,
            start.wrapping_add(padding + if is_basic { BASIC_FRAME } else { EXTENDED_FRAME }),
        );
        (self.current, self.uses_psp, self.has_float_context) = (current, uses_psp, !is_basic);
        (self.has_event, self.awaits_event) = (true, false);
        let it = gather(status, [(26, 25, 0), (15, 10, 2)]) as u16;
        let it = if self.isa.has(Extension::Thumb2) && it & 15 != 0 { it } else { 0 };
        let hart = &mut by.machine.hart;
        let state = it | if status & IS_THUMB == 0 { CodePoint::WRONG_SET } else { 0 };
        hart.at = CodePoint { pc: pc & !1, state };
        hart.asleep_until = (to_thread && self.control.sleeps_on_exit()).then_some(0);
        hart.cycle += u64::from(bytes / 4) + by.waits;
        Ok(())
    }
}
