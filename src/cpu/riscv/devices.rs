//! The devices beside the core: a CLINT timer, a 16550 UART's sender, the test finisher of QEMU's
//! `virt` board, and an engine for dot products. A memory at the same address hides a device.
//!
//! | the engine's offset | register |
//! |---|---|
//! | 0, 4 | the addresses of two arrays of 32-bit numbers |
//! | 8 | their length |
//! | 12 | the address for the 32-bit result |
//! | 16 | a write starts it; reads 1 while it is busy |
//! | 20 | reads 1 once it is done, which is the external interrupt; a write clears that |

use super::hart::with_half;
use super::system::Trap;
use super::{Exception, ExceptionCause, Machine, Observer, StopReason};

const FINISHER: u32 = 0x10_0000;
const COMPARE: u32 = 0x4000;
const TIME: u32 = 0xbff8;
/// The UART's status: ready to send.
const READY: u32 = 0x60;
const MAX_PRODUCTS: u32 = 1 << 16;
/// Cycles until the host looks at `tohost`, in which a program writes both of its halves.
const HOST_DELAY: u64 = 256;

#[derive(Clone, Copy, Default, PartialEq)]
enum AcceleratorState {
    #[default]
    Idle,
    Starting,
    /// Until this cycle, with this result.
    Busy(u64, u32),
}

#[derive(Clone, Default)]
pub(super) struct Peripherals {
    software: bool,
    /// The complement of `mtimecmp`, which starts out of reach.
    not_compare: u64,
    time_offset: u64,
    /// The UART's first register is its divisor for now.
    sets_divisor: bool,
    operands: [u32; 4],
    engine: AcceleratorState,
    done: bool,
    /// An interrupt from the kernel, which holds until it is taken.
    pub(super) latched: bool,
    pub(super) host_polls: Option<u64>,
    /// How much the program has read of the host's list of features.
    pub(super) features_read: usize,
}

impl Peripherals {
    pub(super) fn time(&self, cycle: u64, divider: u64) -> u64 {
        (cycle / divider).wrapping_add(self.time_offset)
    }

    /// As in `mip`.
    pub(super) fn pending(&self, cycle: u64, divider: u64) -> u32 {
        let timer = self.time(cycle, divider) >= !self.not_compare;
        u32::from(self.software) << 3
            | u32::from(timer) << 7
            | u32::from(self.done || self.latched) << 11
    }

    /// `u64::MAX` if there is none.
    pub(super) fn next_event(&self, cycle: u64, divider: u64) -> u64 {
        let ticks = (!self.not_compare).saturating_sub(self.time(cycle, divider));
        let timer = (cycle / divider).saturating_add(ticks).saturating_mul(divider);
        let engine = match self.engine {
            AcceleratorState::Idle => None,
            AcceleratorState::Starting => Some(cycle + 1),
            AcceleratorState::Busy(until, _) => Some(until),
        };
        let events = [Some(timer).filter(|_| ticks > 0), engine, self.host_polls];
        events.into_iter().flatten().min().unwrap_or(u64::MAX)
    }

    pub(super) fn call_host(&mut self, cycle: u64) {
        self.host_polls.get_or_insert(cycle + HOST_DELAY);
    }
}

enum PeripheralRegister {
    Uart(u32),
    Software,
    Compare(bool),
    Time(bool),
    Engine(u32),
    Finisher,
}

impl Machine {
    fn register_at(&self, address: u32) -> Option<PeripheralRegister> {
        let core = &self.board.core;
        if core.memories.iter().any(|memory| memory.contains(&address.into())) {
            return None;
        }
        let offsets = [core.uart, core.timer, core.accelerator];
        Some(match offsets.map(|base| address.wrapping_sub(base)) {
            [offset @ 0..32, ..] => PeripheralRegister::Uart(offset),
            [_, 0, _] => PeripheralRegister::Software,
            [_, offset, _] if offset & !4 == COMPARE => {
                PeripheralRegister::Compare(offset != COMPARE)
            }
            [_, offset, _] if offset & !4 == TIME => PeripheralRegister::Time(offset != TIME),
            [.., offset @ 0..24] if offset % 4 == 0 => PeripheralRegister::Engine(offset / 4),
            _ if address == FINISHER => PeripheralRegister::Finisher,
            _ => return None,
        })
    }

    pub(crate) fn is_device(&self, address: u32) -> bool {
        self.register_at(address).is_some()
    }

    pub(super) fn read_device(&self, address: u32, size: u32) -> Option<u32> {
        let (devices, divider) = (&self.hart.devices, self.board.core.timer_divider);
        let half = |value: u64, upper: bool| (value >> if upper { 32 } else { 0 }) as u32;
        let value = match self.register_at(address)? {
            // Its registers lie one or four bytes apart.
            PeripheralRegister::Uart(5 | 20) => READY,
            PeripheralRegister::Uart(_) | PeripheralRegister::Finisher => 0,
            PeripheralRegister::Software => devices.software.into(),
            PeripheralRegister::Compare(upper) => half(!devices.not_compare, upper),
            PeripheralRegister::Time(upper) => half(devices.time(self.hart.cycle, divider), upper),
            PeripheralRegister::Engine(index @ 0..4) => devices.operands[index as usize],
            PeripheralRegister::Engine(4) => (devices.engine != AcceleratorState::Idle).into(),
            PeripheralRegister::Engine(_) => devices.done.into(),
        };
        Some(value & !0 >> (32 - 8 * size))
    }

    /// False if no device is there.
    pub(super) fn write_device(&mut self, address: u32, value: u32) -> bool {
        let Some(register) = self.register_at(address) else { return false };
        let (devices, divider) = (&mut self.hart.devices, self.board.core.timer_divider);
        match register {
            PeripheralRegister::Uart(0) if !devices.sets_divisor => {
                self.output.printed.push(value as u8)
            }
            PeripheralRegister::Uart(3 | 12) => devices.sets_divisor = value & 0x80 != 0,
            PeripheralRegister::Uart(_) => {}
            PeripheralRegister::Software => devices.software = value & 1 == 1,
            PeripheralRegister::Compare(upper) => {
                devices.not_compare = with_half(devices.not_compare, upper, !value);
            }
            PeripheralRegister::Time(upper) => {
                let time = with_half(devices.time(self.hart.cycle, divider), upper, value);
                devices.time_offset = time.wrapping_sub(self.hart.cycle / divider);
            }
            PeripheralRegister::Engine(index @ 0..4) => devices.operands[index as usize] = value,
            PeripheralRegister::Engine(4) => devices.engine = AcceleratorState::Starting,
            PeripheralRegister::Engine(_) => devices.done = false,
            PeripheralRegister::Finisher if [0x5555, 0x3333].contains(&(value & 0xffff)) => {
                self.stop = Some(StopReason::Exited(value >> 16));
            }
            PeripheralRegister::Finisher => {}
        }
        true
    }

    pub(super) fn run_devices<O: Observer>(&mut self, observer: &mut O) {
        let (mut result, cycle) = (self.run_engine(observer), self.hart.cycle);
        if self.hart.devices.host_polls.take_if(|due| *due <= cycle).is_some() {
            result = result.and(self.poll_mailbox(observer));
        }
        if let Err((cause, value)) = result {
            self.stop = Some(StopReason::Faulted(Exception { cause, pc: self.hart.pc, value }));
        }
    }

    /// It reads its operands as it starts, takes a cycle for each product, and then writes.
    fn run_engine<O: Observer>(&mut self, observer: &mut O) -> Result<(), Trap> {
        let ([a, b, count, result], by) =
            (self.hart.devices.operands, (self.board.accelerator, None));
        match self.hart.devices.engine {
            AcceleratorState::Starting if count > MAX_PRODUCTS => {
                return Err((ExceptionCause::Load, a));
            }
            AcceleratorState::Starting => {
                let mut sum = 0u32;
                for offset in (0..4 * count).step_by(4) {
                    let [x, y] = [a, b].map(|base| {
                        self.read((base.wrapping_add(offset), 4), true, by, &mut 0, observer)
                    });
                    sum = sum.wrapping_add(x?.wrapping_mul(y?));
                }
                self.hart.devices.engine =
                    AcceleratorState::Busy(self.hart.cycle + u64::from(count) + 1, sum);
            }
            AcceleratorState::Busy(until, sum) if until <= self.hart.cycle => {
                (self.hart.devices.engine, self.hart.devices.done) = (AcceleratorState::Idle, true);
                self.write((result, 4), sum, by, &mut 0, observer)?;
            }
            _ => {}
        }
        Ok(())
    }
}
