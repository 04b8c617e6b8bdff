//! The privileged architecture: the control and status registers, or CSRs, traps and interrupts.
//!
//! Many programs for cores that have only machine mode leave the previous mode at 0 in `mstatus`.
//! So unless the platform's instruction set has U, user mode exists only once the program has
//! switched a PMP entry on, without which it could run nothing there anyway.

use std::any::Any;

use super::clint::{Clint, half_of, with_half};
use super::pmp::Pmp;
use super::{FLOAT_OFF, decode, host, operations};
use crate::cpu::exception::Trap;
use crate::cpu::lines::LineSet;
use crate::cpu::machine::{Architecture, Requester};
use crate::cpu::translation::{Decoded, Translation, bit, field};
use crate::cpu::{Exception, ExceptionCause, Hart, MicroOp};
use crate::spec::platform::register_numbers::FCSR;
use crate::spec::platform::{CoreSpec, Extension, Isa};

/// The fields of `mstatus`: MIE, MPIE, MPP, FS, MPRV, TW and SD.
const ENABLED: u32 = 1 << 3;
const WAS_ENABLED: u32 = 1 << 7;
const FROM_MACHINE: u32 = 3 << 11;
const FLOAT_STATE: u32 = 3 << 13;
const ACCESSES_AS_BEFORE: u32 = 1 << 17;
const TRAPS_WAIT: u32 = 1 << 21;
const IS_DIRTY: u32 = 1 << 31;
/// The software, timer and external interrupts.
const INTERRUPTS: u32 = 0x888;
const EXTERNAL: u32 = 11;

#[derive(Clone, PartialEq)]
pub(super) struct RiscV {
    isa: Isa,
    is_user: bool,
    status: u32,
    enabled: u32,
    vector: u32,
    /// Whether `vector` has been set, to anything but an address 0 that has no memory.
    has_handler: bool,
    scratch: u32,
    epc: u32,
    cause: u32,
    value: u32,
    user_counters: u32,
    /// What writes have added to `mcycle` and to `minstret`.
    offsets: [u64; 2],
    pmp: Pmp,
    clint: Clint,
}

impl RiscV {
    /// The FPU is on, since start-up code that calls a host does not switch it on.
    pub(super) fn new(isa: Isa, core: &CoreSpec) -> Self {
        Self {
            isa,
            is_user: false,
            status: FROM_MACHINE | if isa.has(Extension::F) { FLOAT_STATE } else { 0 },
            enabled: 0,
            vector: 0,
            has_handler: false,
            scratch: 0,
            epc: 0,
            cause: 0,
            value: 0,
            user_counters: 0,
            offsets: [0; 2],
            pmp: Pmp::default(),
            clint: Clint::new(core.timer, core.timer_divider),
        }
    }

    fn has_user_mode(&self) -> bool {
        self.isa.has(Extension::U) || self.pmp.rights.is_some()
    }

    fn returns_to_user(&self) -> bool {
        self.status & FROM_MACHINE == 0 && self.has_user_mode()
    }

    /// As the bits of `mip`. Every line of a device is the external interrupt.
    fn pending(&self, hart: &Hart) -> u32 {
        let is_raised = !(hart.devices.levels().is_empty() && hart.devices.pulses.is_empty());
        self.clint.pending(hart.cycle) | u32::from(is_raised) << EXTERNAL
    }

    /// Enters the handler. The top bit of `cause` marks an interrupt.
    fn trap(&mut self, cause: u32, value: u32, by: &mut Requester<'_>) {
        let at = &mut by.machine.hart.at;
        (self.epc, self.cause, self.value) = (at.pc, cause, value);
        let from = if std::mem::take(&mut self.is_user) { 0 } else { FROM_MACHINE };
        let kept = self.status & !(ENABLED | WAS_ENABLED | FROM_MACHINE);
        self.status = kept | (self.status & ENABLED) << 4 | from;
        let is_vectored = self.vector & 1 == 1 && cause >> 31 == 1;
        at.pc = (self.vector & !3).wrapping_add(if is_vectored { cause << 2 } else { 0 });
        by.enters_handler();
    }

    fn leave_handler(&mut self, by: &mut Requester<'_>) {
        self.is_user = self.returns_to_user();
        let least = if self.has_user_mode() { 0 } else { FROM_MACHINE };
        let cleared = ENABLED | FROM_MACHINE | if self.is_user { ACCESSES_AS_BEFORE } else { 0 };
        self.status =
            self.status & !cleared | WAS_ENABLED | (self.status & WAS_ENABLED) >> 4 | least;
        by.machine.hart.at.pc = self.epc;
        by.leaves_handler(by.machine.hart.retired + 1);
    }

    fn counter(&self, number: u32, hart: &Hart) -> u64 {
        let which = usize::from(number & 2 != 0);
        [hart.cycle, hart.retired][which].wrapping_add(self.offsets[which])
    }

    /// The value of `misa`.
    fn extensions(&self) -> u32 {
        use Extension::{A, C, D, E, F, M};
        let letters = [(A, 0), (C, 2), (D, 3), (E, 4), (F, 5), (M, 12)];
        let own =
            letters.map(|(extension, position)| u32::from(self.isa.has(extension)) << position);
        let (base, user) = (!self.isa.has(E), self.has_user_mode());
        1 << 30 | own.iter().sum::<u32>() | u32::from(base) << 8 | u32::from(user) << 20
    }

    /// `None` for a register that the core lacks.
    fn read_csr(&self, number: u32, hart: &Hart) -> Option<u32> {
        let half = |value: u64| half_of(value, number & 0x80 != 0);
        Some(match number {
            0x300 => self.status | if self.status & FLOAT_STATE == 0 { 0 } else { IS_DIRTY },
            0x301 => self.extensions(),
            0x304 => self.enabled,
            0x305 => self.vector,
            0x306 => self.user_counters,
            0x340 => self.scratch,
            0x341 => self.epc,
            0x342 => self.cause,
            0x343 => self.value,
            0x344 => self.pending(hart),
            0x3a0..=0x3ef => self.pmp.read(number),
            0xc01 | 0xc81 => half(self.clint.time(hart.cycle)),
            _ if [0xb00, 0xc00].contains(&(number & !0x82)) => half(self.counter(number, hart)),
            // The environment, the counters of events and the identity may all be wired to zero.
            0x30a | 0x310 | 0x31a | 0x320 | 0x323..=0x33f | 0xf11..=0xf15 => 0,
            0xb03..=0xb1f | 0xb83..=0xb9f => 0,
            _ => return None,
        })
    }

    /// The bits of a register that a write can change.
    fn writable_bits(&self, number: u32) -> u32 {
        match number {
            0x001 => 0x1f,
            0x002 | 0x306 => 7,
            0x003 => 0xff,
            0x300 => {
                let floats = if self.isa.has(Extension::F) { FLOAT_STATE } else { 0 };
                ENABLED | WAS_ENABLED | FROM_MACHINE | floats | ACCESSES_AS_BEFORE | TRAPS_WAIT
            }
            0x304 => INTERRUPTS,
            0x305 => !2,
            0x341 if self.isa.has(Extension::C) => !1,
            0x341 => !3,
            0x340 | 0x342 | 0x343 | 0x3a0..=0x3ef | 0xb00 | 0xb02 | 0xb80 | 0xb82 => !0,
            _ => 0,
        }
    }

    fn write_csr(&mut self, number: u32, value: u32, by: &mut Requester<'_>) {
        match number {
            // An FPU that is on always counts as dirty, and the only modes are 0 and 3.
            0x300 => {
                let fields =
                    [FROM_MACHINE, FLOAT_STATE].map(|it| if value & it == 0 { 0 } else { it });
                self.status = value | fields[0] | fields[1];
            }
            0x304 => self.enabled = value,
            0x305 => {
                (self.vector, self.has_handler) = (value, value > 3 || by.peek(0, 2).is_some())
            }
            0x306 => self.user_counters = value,
            0x340 => self.scratch = value,
            0x341 => self.epc = value,
            0x342 => self.cause = value,
            0x343 => self.value = value,
            0x3a0..=0x3ef => self.pmp.write(number, value),
            0xb00 | 0xb02 | 0xb80 | 0xb82 => {
                let old = self.counter(number, &by.machine.hart);
                let new = with_half(old, number & 0x80 != 0, value);
                // The write stands in place of this instruction's own count.
                let offset = &mut self.offsets[usize::from(number & 2 != 0)];
                *offset = offset.wrapping_add(new).wrapping_sub(old).wrapping_sub(1);
            }
            _ => {}
        }
    }

    /// Carries out a CSR instruction, and returns the CSR's old value. `None` if it is illegal.
    fn change_csr(&mut self, op: &MicroOp, by: &mut Requester<'_>) -> Option<u32> {
        let (word, number, source) = (op.imm, op.imm >> 20, field(op.imm, 19, 15));
        let (writable, register) = (self.writable_bits(number), op.operands(&by.machine.hart.x)[0]);
        by.uses(op.rs1, writable);
        let operand = if bit(word, 14) { source } else { register };
        let changed = |old: u32| match field(word, 13, 12) {
            1 => Some(operand & writable),
            _ if source == 0 => None,
            2 => Some((old | operand) & writable),
            _ => Some(old & !operand & writable),
        };
        // `fflags` and `frm` are the two parts of `fcsr`, which has cells.
        if (1..=3).contains(&number) && self.status & FLOAT_STATE != 0 {
            let (whole, shift) = (by.register(FCSR, 0xff), if number == 2 { 5 } else { 0 });
            let old = whole >> shift & writable;
            changed(old)
                .inspect(|new| by.set_register(FCSR, whole & !(writable << shift) | new << shift));
            return Some(old);
        }
        let is_for_user = number >> 8 == 0xc && bit(self.user_counters, number % 32);
        let old =
            self.read_csr(number, &by.machine.hart).filter(|_| !self.is_user || is_for_user)?;
        // The top two bits of its number mark a register as read-only.
        match changed(old) {
            Some(_) if number >> 10 == 3 => return None,
            Some(new) => self.write_csr(number, new, by),
            None => {}
        }
        Some(old)
    }

    /// As in `mcause`.
    fn number_of(&self, cause: ExceptionCause) -> u32 {
        use ExceptionCause::*;
        match cause {
            MisalignedFetch => 0,
            Fetch | ForbiddenFetch => 1,
            Breakpoint => 3,
            MisalignedLoad => 4,
            Load | ForbiddenLoad => 5,
            MisalignedStore => 6,
            Store | ForbiddenStore => 7,
            Call if self.is_user => 8,
            Call => 11,
            Illegal | FloatOff | WrongSet | WrongReturn | DivisionByZero | Reset => 2,
        }
    }
}

impl Architecture for RiscV {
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
        let illegal = (ExceptionCause::Illegal, op.imm);
        match op.aux {
            operations::CSR => {
                let old = self.change_csr(op, by).ok_or(illegal)?;
                by.set_register(op.rd, old);
            }
            operations::ECALL => host::system_call(by, self.has_handler)?,
            operations::EBREAK => host::breakpoint(op, by)?,
            operations::MRET if !self.is_user => self.leave_handler(by),
            operations::WFI if !self.is_user || self.status & TRAPS_WAIT == 0 => {
                by.machine.hart.asleep_until = Some(0);
            }
            operations::FLOAT_OFF => return Err((ExceptionCause::FloatOff, op.imm)),
            operations::MISALIGNED => return Err((ExceptionCause::MisalignedFetch, op.pc)),
            _ => return Err(illegal),
        }
        Ok(())
    }

    fn attend(&mut self, by: &mut Requester<'_>) {
        let hart = &mut by.machine.hart;
        let pending = if self.enabled == 0 { 0 } else { self.enabled & self.pending(hart) };
        hart.asleep_until.take_if(|_| pending != 0);
        let first = [EXTERNAL, 3, 7].into_iter().find(|&line| bit(pending, line));
        if let Some(line) = first.filter(|_| self.takes_interrupts()) {
            if line == EXTERNAL {
                hart.devices.pulses = LineSet::default();
            }
            self.trap(1 << 31 | line, 0, by);
        }
        let Hart { at, rules, .. } = &mut by.machine.hart;
        let is_float_off = self.isa.has(Extension::F) && self.status & FLOAT_STATE == 0;
        at.state = if is_float_off { FLOAT_OFF } else { 0 };
        let accesses_as_user = self.status & ACCESSES_AS_BEFORE != 0 && self.returns_to_user();
        (rules.fetches_privileged, rules.is_privileged) =
            (!self.is_user, !self.is_user && !accesses_as_user);
        let is_bound = |_: &&_| !rules.is_privileged || self.pmp.has_lock();
        rules.rights = self.pmp.rights.as_ref().filter(is_bound).cloned();
    }

    fn raise(&mut self, exception: Exception, by: &mut Requester<'_>) {
        use ExceptionCause::{Breakpoint, Call, Illegal};
        let Exception { cause, at, value } = exception;
        // Start-up code finds out which control registers there are by trying them.
        let is_probe = cause == Illegal && value & 0x7f == 0x73 && value & 0x3000 != 0;
        let is_fault = !is_probe && ![Call, Breakpoint].contains(&cause);
        if self.handler().is_none_or(|handler| is_fault && at.pc == handler && !self.is_user) {
            by.stop_at(exception);
        } else if by.admits(exception, is_fault) {
            by.machine.hart.conduct.handles_calls |= cause == Call;
            self.trap(self.number_of(cause), value, by);
        }
    }

    fn next_event(&self, cycle: u64) -> u64 {
        self.clint.next_event(cycle)
    }

    fn takes_interrupts(&self) -> bool {
        (self.is_user || self.status & ENABLED != 0) && self.enabled != 0
    }

    fn handler(&self) -> Option<u32> {
        self.has_handler.then_some(self.vector & !3)
    }

    fn has_device(&self, address: u32) -> bool {
        self.clint.has(address)
    }

    fn read_device(&mut self, address: u32, _: u32, cycle: u64) -> Result<u32, Trap> {
        Ok(self.clint.read(address, cycle))
    }

    fn write_device(&mut self, address: u32, _: u32, value: u32, cycle: u64) -> Result<(), Trap> {
        self.clint.write(address, value, cycle);
        Ok(())
    }
}
