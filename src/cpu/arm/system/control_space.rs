//! The registers on the private peripheral bus: the system control block, the NVIC, SysTick, the
//! MPU, the FPU's control and the cycle counter. Any other address there reads zero, and ignores
//! writes.

use super::CortexM;
use super::nvic::{
    BUS_FAULT, FIRST_INTERRUPT, MEMORY_FAULT, NMI, PEND_SV, SVC, SYSTICK, USAGE_FAULT,
};
use crate::cpu::translation::{bit, field};
use crate::spec::platform::{Extension, Isa};

const DWT_CTRL: u32 = 0xe000_1000;
const DWT_CYCCNT: u32 = 0xe000_1004;
/// The others are offsets from this.
const BASE: u32 = 0xe000_e000;
const ICSR: u32 = 0xd04;
const VTOR: u32 = 0xd08;
const AIRCR: u32 = 0xd0c;
const SCR: u32 = 0xd10;
const CCR: u32 = 0xd14;
const SHCSR: u32 = 0xd24;
const CFSR: u32 = 0xd28;
const HFSR: u32 = 0xd2c;
const MMFAR: u32 = 0xd34;
const BFAR: u32 = 0xd38;
const CPACR: u32 = 0xd88;
const DEMCR: u32 = 0xdfc;
const FPCCR: u32 = 0xf34;
const FPCAR: u32 = 0xf38;
const FPDSCR: u32 = 0xf3c;
/// STIR, by which software raises an interrupt.
pub(super) const TRIGGER: u32 = BASE + 0xf00;

/// The bits of SHCSR that show an exception to be active, pending and enabled.
const ACTIVE_BITS: [(u32, u32); 6] =
    [(0, MEMORY_FAULT), (1, BUS_FAULT), (3, USAGE_FAULT), (7, SVC), (10, PEND_SV), (11, SYSTICK)];
const PENDING_BITS: [(u32, u32); 4] =
    [(12, USAGE_FAULT), (13, MEMORY_FAULT), (14, BUS_FAULT), (15, SVC)];
const ENABLED_BITS: [(u32, u32); 3] = [(16, MEMORY_FAULT), (17, BUS_FAULT), (18, USAGE_FAULT)];

/// The registers that only hold a value.
#[derive(Clone, Default, PartialEq)]
pub(super) struct ControlRegisters {
    pub(super) vectors: u32,
    sleep: u32,
    pub(super) configuration: u32,
    pub(super) fault_status: u32,
    pub(super) hard_fault_status: u32,
    pub(super) memory_fault_address: u32,
    pub(super) bus_fault_address: u32,
    pub(super) coprocessor_access: u32,
    pub(super) float_context: u32,
    pub(super) float_frame: u32,
    pub(super) float_defaults: u32,
    debug: u32,
    counts_cycles: bool,
    /// The cycle counter while it stands, and what it has more than the cycles while it runs.
    counter: u32,
}

impl ControlRegisters {
    pub(super) fn new(isa: Isa, vectors: u32) -> Self {
        let configuration = if isa.has(Extension::Thumb2) { 0x200 } else { 0x208 };
        let float_context = if isa.has(Extension::F) { 3 << 30 } else { 0 };
        Self { vectors, configuration, float_context, ..Self::default() }
    }

    pub(super) fn sleeps_on_exit(&self) -> bool {
        bit(self.sleep, 1)
    }

    pub(super) fn sends_event_on_pending(&self) -> bool {
        bit(self.sleep, 4)
    }

    pub(super) fn traps_misaligned(&self) -> bool {
        bit(self.configuration, 3)
    }

    pub(super) fn traps_division(&self) -> bool {
        bit(self.configuration, 4)
    }

    /// What the cycle counter has gained by some cycle, if it runs.
    fn counted(&self, cycle: u64) -> u32 {
        if self.counts_cycles { cycle as u32 } else { 0 }
    }
}

impl CortexM {
    /// A register that only holds a value, and those of its bits that a write changes.
    fn plain(&mut self, offset: u32) -> Option<(&mut u32, u32)> {
        let [of_v7, of_fpu] =
            [Extension::Thumb2, Extension::F].map(|it| u32::from(self.isa.has(it)));
        let control = &mut self.control;
        Some(match offset {
            VTOR => (&mut control.vectors, !0x7f),
            SCR => (&mut control.sleep, 0x16),
            CCR => (&mut control.configuration, of_v7 * 0x31b),
            MMFAR => (&mut control.memory_fault_address, !0),
            BFAR => (&mut control.bus_fault_address, !0),
            CPACR => (&mut control.coprocessor_access, of_fpu * 0xf0_0000),
            DEMCR => (&mut control.debug, 0x010f_07f1),
            FPCCR => (&mut control.float_context, of_fpu * 0xc000_017b),
            FPCAR => (&mut control.float_frame, of_fpu * !7),
            FPDSCR => (&mut control.float_defaults, of_fpu * 0x07c0_0000),
            _ => return None,
        })
    }

    /// CPUID, of a Cortex-M0+, M3, M4 or M7.
    fn identity(&self) -> u32 {
        use Extension::{Dsp, Fpv5, Thumb2};
        let cores = [(Fpv5, 0x411f_c272), (Dsp, 0x410f_c241), (Thumb2, 0x412f_c231)];
        cores.into_iter().find(|core| self.isa.has(core.0)).map_or(0x410c_c601, |core| core.1)
    }

    fn interrupt_state(&self) -> u32 {
        let nvic = &self.nvic;
        let flags = [
            (31, nvic.pending.has(NMI)),
            (28, nvic.pending.has(PEND_SV)),
            (26, nvic.pending.has(SYSTICK)),
            (22, nvic.pending.iter().any(|exception| exception >= FIRST_INTERRUPT)),
            (11, nvic.active.iter().count() < 2),
        ];
        let flags: u32 =
            flags.into_iter().map(|(position, is_set)| u32::from(is_set) << position).sum();
        flags | nvic.first_pending().unwrap_or(0) << 12 | self.current
    }

    /// The exception whose priority is the first byte of a register, if it has priorities.
    fn first_priority(offset: u32) -> Option<usize> {
        match offset {
            0x400..0x4f0 => Some((offset - 0x400 + FIRST_INTERRUPT) as usize),
            0xd18..0xd24 => Some((offset - 0xd18 + MEMORY_FAULT) as usize),
            _ => None,
        }
    }

    /// The exceptions that the bits of one of the NVIC's registers stand for.
    fn interrupts(offset: u32) -> std::ops::Range<u32> {
        let first = FIRST_INTERRUPT + 8 * (offset % 0x80);
        first..first + 32
    }

    pub(super) fn read_word(&mut self, address: u32, cycle: u64) -> u32 {
        let (offset, nvic) = (address.wrapping_sub(BASE), &self.nvic);
        if let Some(first) = Self::first_priority(offset) {
            return u32::from_le_bytes(std::array::from_fn(|byte| nvic.priorities[first + byte]));
        }
        match offset {
            _ if address == DWT_CTRL => self.control.counts_cycles.into(),
            _ if address == DWT_CYCCNT => {
                self.control.counter.wrapping_add(self.control.counted(cycle))
            }
            // There are 240 interrupts.
            0x004 => 7,
            0x010..0x020 => self.systick.read(offset / 4 % 4),
            0x100..0x200 => nvic.enabled.bits(Self::interrupts(offset)),
            0x200..0x300 => nvic.pending.bits(Self::interrupts(offset)),
            0x300..0x380 => nvic.active.bits(Self::interrupts(offset)),
            0xd00 => self.identity(),
            ICSR => self.interrupt_state(),
            AIRCR => 0xfa05_0000 | nvic.split << 8,
            SHCSR => {
                let all = [
                    (&ACTIVE_BITS[..], nvic.active),
                    (&PENDING_BITS, nvic.pending),
                    (&ENABLED_BITS, nvic.enabled),
                ];
                let bits =
                    all.iter().flat_map(|(bits, set)| bits.iter().filter(|it| set.has(it.1)));
                bits.map(|(position, _)| 1 << position).sum()
            }
            CFSR => self.control.fault_status,
            HFSR => self.control.hard_fault_status,
            0xd90..0xdbc => self.mpu.read((offset - 0xd90) / 4),
            // MVFR0 tells the FPU's precisions.
            0xf40 if self.isa.has(Extension::F) => {
                0x1011_0021 | u32::from(self.isa.has(Extension::D)) << 9
            }
            _ => self.plain(offset).map_or(0, |(register, _)| *register),
        }
    }

    /// `lanes` has the bits of the bytes that are written.
    pub(super) fn write_word(&mut self, address: u32, value: u32, lanes: u32, cycle: u64) {
        let (offset, is_v7) = (address.wrapping_sub(BASE), self.isa.has(Extension::Thumb2));
        let (nvic, control) = (&mut self.nvic, &mut self.control);
        if let Some(first) = Self::first_priority(offset) {
            for byte in (0..4).filter(|&byte| bit(lanes, 8 * byte as u32)) {
                let is_reserved = matches!(first + byte, 7..=10 | 13);
                let mask = if is_reserved { 0 } else { nvic.priority_mask };
                nvic.priorities[first + byte] = value.to_le_bytes()[byte] & mask;
            }
            return;
        }
        match offset {
            _ if address == DWT_CTRL => {
                let count = control.counter.wrapping_add(control.counted(cycle));
                control.counts_cycles = bit(value, 0);
                control.counter = count.wrapping_sub(control.counted(cycle));
            }
            _ if address == DWT_CYCCNT => {
                control.counter = value.wrapping_sub(control.counted(cycle))
            }
            _ if address == TRIGGER => self.pend(FIRST_INTERRUPT + field(value, 8, 0)),
            0x010..0x020 => self.systick.write(offset / 4 % 4, value),
            // Each set has a register that adds to it, and one that takes from it.
            0x100..0x300 => {
                for (_, exception) in
                    (0..).zip(Self::interrupts(offset)).filter(|it| bit(value, it.0))
                {
                    match offset / 0x80 {
                        2 | 3 => self.nvic.enabled.set(exception, offset < 0x180),
                        4 => self.pend(exception),
                        _ => self.nvic.pending.set(exception, false),
                    }
                }
            }
            ICSR => {
                for (position, exception) in [(27, PEND_SV), (25, SYSTICK)] {
                    nvic.pending
                        .set(exception, nvic.pending.has(exception) && !bit(value, position));
                }
                let raised = [(31, NMI), (28, PEND_SV), (26, SYSTICK)].into_iter();
                raised
                    .filter(|it| bit(value, it.0))
                    .for_each(|(_, exception)| self.pend(exception));
            }
            AIRCR if value >> 16 == 0x05fa => {
                nvic.split = if is_v7 { field(value, 10, 8) } else { 0 };
                self.has_asked_for_reset = bit(value, 2);
            }
            SHCSR if is_v7 => {
                let all = [
                    (&ACTIVE_BITS[..], &mut nvic.active),
                    (&PENDING_BITS, &mut nvic.pending),
                    (&ENABLED_BITS, &mut nvic.enabled),
                ];
                for (bits, set) in all {
                    let written = bits.iter().filter(|it| bit(lanes, it.0));
                    written.for_each(|&(position, exception)| {
                        set.set(exception, bit(value, position))
                    });
                }
            }
            CFSR => control.fault_status &= !value,
            HFSR => control.hard_fault_status &= !value,
            0xd90..0xdbc => self.mpu.write((offset - 0xd90) / 4, value),
            _ => {
                self.has_moved_table |= offset == VTOR;
                if let Some((register, writable)) = self.plain(offset) {
                    *register = *register & !(writable & lanes) | value & writable;
                }
            }
        }
    }
}
