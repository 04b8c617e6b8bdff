//! The hart (RISC-V's word for a hardware thread): the core's registers, its program counter, and
//! its control and status registers, or CSRs.

use super::outside::OutsideTraffic;
use super::peripherals::{Peripherals, with_half};
use crate::trace::RtosContext;

const ENABLED: u32 = 1 << 3;
const WAS_ENABLED: u32 = 1 << 7;
/// The previous mode is always machine mode.
const FROM_MACHINE: u32 = 3 << 11;
/// The software, timer and external interrupts.
const INTERRUPTS: u32 = 0x888;
/// RV32IMC.
const ISA: u32 = 0x4000_1104;

/// As in `mcause`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum ExceptionCause {
    Fetch = 1,
    Illegal = 2,
    Breakpoint = 3,
    Load = 5,
    Store = 7,
    Call = 11,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Exception {
    pub(crate) cause: ExceptionCause,
    pub(crate) pc: u32,
    /// The address or the instruction.
    pub(crate) value: u32,
}

/// An exception's cause, and its value for `mtval`.
pub(super) type Trap = (ExceptionCause, u32);

#[derive(Clone, Default)]
pub(super) struct Csrs {
    status: u32,
    pub(super) enabled: u32,
    pub(super) vector: u32,
    scratch: u32,
    epc: u32,
    cause: u32,
    value: u32,
    /// What writes have added to `mcycle` and to `minstret`.
    offsets: [u64; 2],
}

/// What the program has done so far that bears on how its run is judged.
#[derive(Clone, Copy, Default)]
pub(crate) struct Conduct {
    /// An `ecall` has reached the program's own handler.
    pub(crate) handles_calls: bool,
    /// One of those had the number of the host's exit call.
    pub(crate) has_handled_exit: bool,
    /// The first load or store that found no memory, and that a handler has taken.
    pub(crate) missing_device: Option<Exception>,
    /// It has jumped to itself, with no interrupt enabled.
    pub(crate) is_parked: bool,
    /// The last exception, and how often in a row it has come back as soon as its handler returned.
    pub(crate) last_trap: Option<(Exception, u32)>,
    /// The instructions that had retired when a handler last returned.
    pub(super) returned_at: u64,
}

#[derive(Clone)]
pub(crate) struct Hart {
    /// The 32 registers, then the one that takes writes to `x0`. The rest is padding, which spares
    /// a bounds check.
    pub(crate) x: [u32; 64],
    pub(crate) pc: u32,
    pub(crate) cycle: u64,
    pub(crate) retired: u64,
    /// The first bad address or unsupported instruction that a handler has taken.
    pub(crate) first_fault: Option<Exception>,
    pub(crate) conduct: Conduct,
    pub(crate) outside: OutsideTraffic,
    /// The thread or the handler that it is in, if the program has an RTOS.
    pub(crate) context: RtosContext,
    pub(super) asleep: bool,
    pub(super) csrs: Csrs,
    pub(super) devices: Peripherals,
}

impl Hart {
    pub(super) fn new(pc: u32, stack: u32) -> Self {
        let (mut x, (conduct, outside, context, csrs, devices)) = ([0; 64], Default::default());
        x[2] = stack;
        let (cycle, retired, first_fault, asleep) = (0, 0, None, false);
        Self {
            x,
            pc,
            cycle,
            retired,
            first_fault,
            conduct,
            outside,
            context,
            asleep,
            csrs,
            devices,
        }
    }

    /// Whether the program has set the address of a trap handler.
    pub(crate) fn has_handler(&self) -> bool {
        self.csrs.vector != 0
    }

    /// The address of that handler.
    pub(crate) fn handler(&self) -> u32 {
        self.csrs.vector & !3
    }

    /// Notes an exception that the program's handler is about to take.
    pub(super) fn note_exception(&mut self, exception: Exception) {
        let (conduct, cause) = (&mut self.conduct, exception.cause);
        let is_at_once = conduct.returned_at == self.retired;
        let repeated = conduct.last_trap.filter(|&(last, _)| last == exception && is_at_once);
        conduct.last_trap = Some((exception, repeated.map_or(0, |it| it.1.saturating_add(1))));
        conduct.handles_calls |= cause == ExceptionCause::Call;
        if matches!(cause, ExceptionCause::Load | ExceptionCause::Store) {
            conduct.missing_device.get_or_insert(exception);
        }
    }

    #[inline]
    pub(super) fn takes_interrupts(&self) -> bool {
        self.csrs.status & ENABLED != 0 && self.csrs.enabled != 0
    }

    /// Enters the handler. The top bit of `cause` marks an interrupt.
    pub(super) fn trap(&mut self, cause: u32, value: u32) {
        let csrs = &mut self.csrs;
        (csrs.epc, csrs.cause, csrs.value) = (self.pc, cause, value);
        csrs.status = (csrs.status & ENABLED) << 4;
        let vectored = csrs.vector & 1 == 1 && cause >> 31 == 1;
        self.pc = (csrs.vector & !3).wrapping_add(if vectored { cause << 2 } else { 0 });
    }

    /// Carries out `mret`, and returns the address at which to go on.
    pub(super) fn leave_handler(&mut self) -> u32 {
        self.csrs.status = WAS_ENABLED | (self.csrs.status & WAS_ENABLED) >> 4;
        self.conduct.returned_at = self.retired + 1;
        self.csrs.epc
    }

    fn counter(&self, number: u32) -> u64 {
        let which = usize::from(number & 2 != 0);
        [self.cycle, self.retired][which].wrapping_add(self.csrs.offsets[which])
    }

    /// `None` for a register that the core lacks.
    pub(super) fn read_csr(&self, number: u32, divider: u64) -> Option<u32> {
        let half = |value: u64| (value >> if number & 0x80 == 0 { 0 } else { 32 }) as u32;
        Some(match number {
            0x300 => self.csrs.status | FROM_MACHINE,
            0x301 => ISA,
            0x304 => self.csrs.enabled,
            0x305 => self.csrs.vector,
            0x340 => self.csrs.scratch,
            0x341 => self.csrs.epc,
            0x342 => self.csrs.cause,
            0x343 => self.csrs.value,
            0x344 => self.devices.pending(self.cycle, divider),
            0xc01 | 0xc81 => half(self.devices.time(self.cycle, divider)),
            _ if [0xb00, 0xc00].contains(&(number & !0x82)) => half(self.counter(number)),
            // Counters of events, memory protection and identity may all be wired to zero.
            0x310 | 0x320 | 0x323..=0x33f | 0x3a0..=0x3ef | 0xf11..=0xf15 => 0,
            0xb03..=0xb1f | 0xb83..=0xb9f => 0,
            _ => return None,
        })
    }

    /// The bits of a register that a write can change.
    pub(super) fn writable_bits(number: u32) -> u32 {
        match number {
            0x300 => ENABLED | WAS_ENABLED,
            0x304 => INTERRUPTS,
            0x305 => !2,
            0x341 => !1,
            0x340 | 0x342 | 0x343 | 0xb00 | 0xb02 | 0xb80 | 0xb82 => !0,
            _ => 0,
        }
    }

    pub(super) fn write_csr(&mut self, number: u32, value: u32) {
        let value = value & Self::writable_bits(number);
        match number {
            0x300 => self.csrs.status = value,
            0x304 => self.csrs.enabled = value,
            0x305 => self.csrs.vector = value,
            0x340 => self.csrs.scratch = value,
            0x341 => self.csrs.epc = value,
            0x342 => self.csrs.cause = value,
            0x343 => self.csrs.value = value,
            0xb00 | 0xb02 | 0xb80 | 0xb82 => {
                let old = self.counter(number);
                let new = with_half(old, number & 0x80 != 0, value);
                // The write stands in place of this instruction's own count.
                let offset = &mut self.csrs.offsets[usize::from(number & 2 != 0)];
                *offset = offset.wrapping_add(new).wrapping_sub(old).wrapping_sub(1);
            }
            _ => {}
        }
    }
}
