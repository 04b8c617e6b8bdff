//! The state of a Cortex-M beyond its registers: its mode, its masks, and the devices of its system
//! control space.

mod control_space;
mod exceptions;
mod mpu;
mod nvic;
mod special;
mod systick;

use std::any::Any;
use std::ops::Range;

use self::control_space::ControlRegisters;
use self::mpu::Mpu;
use self::nvic::{FIRST_INTERRUPT, Nvic, SYSTICK};
use self::systick::SysTick;
use super::{FLOAT_READY, TRAPS_DIVISION, USES_PSP, VectorTable, decode, operations};
use crate::cpu::exception::Trap;
use crate::cpu::machine::{Architecture, Requester};
use crate::cpu::translation::{Decoded, Translation, bit};
use crate::cpu::{Exception, ExceptionCause, Hart, MicroOp};
use crate::spec::platform::register_numbers::{MSP, PSP};
use crate::spec::platform::{CoreSpec, Extension, Isa};

/// The addresses of the private peripheral bus.
const PRIVATE_BUS: Range<u32> = 0xe000_0000..0xe010_0000;
/// The number in a `bkpt` that calls the host.
const SEMIHOSTING: u32 = 0xab;
/// The numbers of `r0` and `r1`.
const ARGUMENTS: [u8; 2] = [1, 2];

#[derive(Clone, PartialEq)]
pub(super) struct CortexM {
    isa: Isa,
    /// The exception whose handler runs, or 0 in thread mode. This is IPSR.
    current: u32,
    /// The bits nPRIV, SPSEL and FPCA of CONTROL.
    is_thread_unprivileged: bool,
    uses_psp: bool,
    has_float_context: bool,
    /// The event register, and whether the core sleeps in a `wfe`.
    has_event: bool,
    awaits_event: bool,
    /// The hard fault's handler. Absent if the program has no vector table.
    fault_handler: Option<u32>,
    /// Whether that is to be looked up again.
    has_moved_table: bool,
    has_asked_for_reset: bool,
    nvic: Nvic,
    systick: SysTick,
    mpu: Mpu,
    control: ControlRegisters,
}

impl CortexM {
    pub(super) fn new(isa: Isa, core: &CoreSpec, table: Option<VectorTable>) -> Self {
        let usual_bits = if isa.has(Extension::Thumb2) { 8 } else { 2 };
        Self {
            isa,
            current: 0,
            is_thread_unprivileged: false,
            uses_psp: false,
            has_float_context: false,
            has_event: false,
            awaits_event: false,
            fault_handler: table.map(|table| table.words[3] & !1),
            has_moved_table: false,
            has_asked_for_reset: false,
            nvic: Nvic::new(core.priority_bits.unwrap_or(usual_bits)),
            systick: SysTick::new(core.timer_divider),
            mpu: Mpu::default(),
            control: ControlRegisters::new(isa, table.map_or(0, |table| table.address)),
        }
    }

    fn is_privileged(&self) -> bool {
        self.current != 0 || !self.is_thread_unprivileged
    }

    fn stack_pointer(&self) -> u8 {
        if self.uses_psp { PSP } else { MSP }
    }

    /// Makes SysTick pending if it has reached zero.
    fn pass_time(&mut self, cycle: u64) {
        if self.systick.advance(cycle) {
            self.pend(SYSTICK);
        }
    }

    fn pend(&mut self, exception: u32) {
        self.has_event |=
            self.control.sends_event_on_pending() && !self.nvic.pending.has(exception);
        self.nvic.pending.set(exception, true);
    }

    /// Makes pending what the timer and the devices have raised.
    fn sample(&mut self, hart: &mut Hart) {
        self.pass_time(hart.cycle);
        let (pulses, active) = (std::mem::take(&mut hart.devices.pulses), self.nvic.active);
        let levels =
            hart.devices.levels().iter().filter(|line| !active.has(FIRST_INTERRUPT + line));
        pulses.iter().chain(levels).for_each(|line| self.pend(FIRST_INTERRUPT + line));
    }

    /// Tells the engine how to decode, and which accesses to allow.
    fn publish(&self, Hart { at, rules, .. }: &mut Hart) {
        let flags = [
            (USES_PSP, self.uses_psp),
            (FLOAT_READY, self.is_float_ready()),
            (TRAPS_DIVISION, self.control.traps_division()),
        ];
        for (flag, is_set) in flags {
            at.state = if is_set { at.state | flag } else { at.state & !flag };
        }
        (rules.is_privileged, rules.fetches_privileged) =
            (self.is_privileged(), self.is_privileged());
        // On ARMv6-M, the decoder asks for alignment already.
        rules.needs_alignment = self.control.traps_misaligned() && self.isa.has(Extension::Thumb2);
        rules.rights = self.mpu.rights(|| self.nvic.execution_priority() < 0);
    }

    fn divide(op: &MicroOp, by: &mut Requester<'_>) -> Result<(), Trap> {
        let operands = op.operands(&by.machine.hart.x);
        [op.rs1, op.rs2].into_iter().for_each(|source| by.uses(source, !0));
        if operands[1] == 0 {
            return Err((ExceptionCause::DivisionByZero, 0));
        }
        by.set_register(op.rd, decode::quotient(op.imm, operands));
        Ok(())
    }
}

impl Architecture for CortexM {
    fn equals(&self, other: &dyn Any) -> bool {
        other.downcast_ref() == Some(self)
    }

    fn length(&self, first: u32) -> u32 {
        decode::length(first)
    }

    fn decode(&self, word: u32, into: &mut Translation) -> Decoded {
        decode::decode(self.isa, word, into)
    }

    fn carry_out(&mut self, op: &MicroOp, by: &mut Requester<'_>) -> Result<(), Trap> {
        match op.aux {
            operations::SVC => self.call_supervisor(op, by),
            operations::BKPT if op.imm & 0xff == SEMIHOSTING => by.semihost(ARGUMENTS)?,
            operations::BKPT => return Err((ExceptionCause::Breakpoint, op.pc)),
            operations::CPS => self.change_masks(op.imm),
            operations::MRS => self.read_special(op, by),
            operations::MSR => self.write_special(op, by),
            operations::SEV => self.has_event = true,
            operations::WFE if std::mem::take(&mut self.has_event) => {}
            operations::WFE | operations::WFI => {
                self.awaits_event = op.aux == operations::WFE;
                by.machine.hart.asleep_until = Some(0);
            }
            operations::PREPARE_FLOAT => {
                self.prepare_float(op, by)?;
                let hart = &mut by.machine.hart;
                (hart.at, hart.retired) = (op.point(), hart.retired.wrapping_sub(1));
            }
            operations::DIVIDE => Self::divide(op, by)?,
            _ => return Err((ExceptionCause::WrongSet, op.pc)),
        }
        Ok(())
    }

    fn attend(&mut self, by: &mut Requester<'_>) {
        if std::mem::take(&mut self.has_moved_table) {
            self.fault_handler =
                by.peek(self.control.vectors.wrapping_add(12), 4).map(|it| it & !1);
        }
        let at = by.machine.hart.at;
        if self.has_asked_for_reset {
            return by.stop_at(Exception { cause: ExceptionCause::Reset, at, value: 0 });
        }
        let hart = &mut by.machine.hart;
        self.sample(hart);
        if hart.asleep_until.is_some() {
            let is_woken = match self.awaits_event {
                true => std::mem::take(&mut self.has_event) || self.nvic.preempting().is_some(),
                false => self.nvic.would_preempt(),
            };
            hart.asleep_until.take_if(|_| is_woken);
        }
        if self.nvic.preempting().is_some() && !self.is_trap_return(at.pc) {
            self.enter(by);
        }
        self.publish(&mut by.machine.hart);
    }

    fn raise(&mut self, exception: Exception, by: &mut Requester<'_>) {
        match exception.cause == ExceptionCause::Fetch && self.is_trap_return(exception.at.pc) {
            true => self.leave(exception.at, by),
            false => self.take_fault(exception, by),
        }
    }

    /// While SysTick is pending, it can change nothing by reaching zero again.
    fn next_event(&self, _: u64) -> u64 {
        self.systick
            .next_interrupt()
            .filter(|_| !self.nvic.pending.has(SYSTICK))
            .unwrap_or(u64::MAX)
    }

    fn takes_interrupts(&self) -> bool {
        let lines = self.nvic.enabled.iter().filter(|&exception| exception >= FIRST_INTERRUPT);
        let mut sources = self.systick.next_interrupt().map(|_| SYSTICK).into_iter().chain(lines);
        sources.any(|exception| self.nvic.can_preempt(exception))
    }

    fn handler(&self) -> Option<u32> {
        self.fault_handler
    }

    fn is_trap_return(&self, pc: u32) -> bool {
        self.current != 0 && pc >> 28 == 15
    }

    fn has_device(&self, address: u32) -> bool {
        PRIVATE_BUS.contains(&address)
    }

    fn read_device(&mut self, address: u32, _: u32, cycle: u64) -> Result<u32, Trap> {
        if !self.is_privileged() {
            return Err((ExceptionCause::Load, address));
        }
        self.pass_time(cycle);
        Ok(self.read_word(address & !3, cycle) >> (8 * (address % 4)))
    }

    fn write_device(
        &mut self,
        address: u32,
        size: u32,
        value: u32,
        cycle: u64,
    ) -> Result<(), Trap> {
        let may_trigger = address == control_space::TRIGGER && bit(self.control.configuration, 1);
        if !self.is_privileged() && !may_trigger {
            return Err((ExceptionCause::Store, address));
        }
        self.pass_time(cycle);
        let [value, lanes] =
            [value, !0].map(|it| (it & !0 >> (32 - 8 * size)) << (8 * (address % 4)));
        self.write_word(address & !3, value, lanes, cycle);
        Ok(())
    }
}
