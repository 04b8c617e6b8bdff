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

use super::system::Requester;
use crate::cpu::riscv::hart::Trap;
use crate::cpu::riscv::peripherals::{AcceleratorState, with_half};
use crate::cpu::riscv::{Exception, ExceptionCause, Machine, Observer, StopReason};
use crate::trace::TaskId;

const FINISHER: u32 = 0x10_0000;
const COMPARE: u32 = 0x4000;
const TIME: u32 = 0xbff8;
/// The UART's status: ready to send.
const READY: u32 = 0x60;
/// Its status bit for a byte that has been received.
const RECEIVED: u32 = 1;
const MAX_PRODUCTS: u32 = 1 << 16;

enum DeviceRegister {
    Uart(u32),
    Software,
    Compare(bool),
    Time(bool),
    Engine(u32),
    Finisher,
}

impl Machine {
    fn register_at(&self, address: u32) -> Option<DeviceRegister> {
        let core = &self.board.core;
        if core.memories.iter().any(|memory| memory.contains(&address.into())) {
            return None;
        }
        let offsets = [core.uart, core.timer, core.accelerator];
        Some(match offsets.map(|base| address.wrapping_sub(base)) {
            [offset @ 0..32, ..] => DeviceRegister::Uart(offset),
            [_, 0, _] => DeviceRegister::Software,
            [_, offset, _] if offset & !4 == COMPARE => DeviceRegister::Compare(offset != COMPARE),
            [_, offset, _] if offset & !4 == TIME => DeviceRegister::Time(offset != TIME),
            [.., offset @ 0..24] if offset % 4 == 0 => DeviceRegister::Engine(offset / 4),
            _ if address == FINISHER => DeviceRegister::Finisher,
            _ => return None,
        })
    }

    pub(crate) fn is_device(&self, address: u32) -> bool {
        self.register_at(address).is_some() || self.board.is_fed(address)
    }

    pub(super) fn read_device(&mut self, address: u32, size: u32) -> Option<u32> {
        let register = self.register_at(address)?;
        if matches!(register, DeviceRegister::Uart(0)) && !self.hart.devices.sets_divisor {
            self.note_input(Some(address));
        }
        let (devices, divider) = (&self.hart.devices, self.board.core.timer_divider);
        let half = |value: u64, upper: bool| (value >> if upper { 32 } else { 0 }) as u32;
        let value = match register {
            // Its registers lie one or four bytes apart.
            DeviceRegister::Uart(5 | 20) if self.board.is_fed(self.board.core.uart) => {
                READY | RECEIVED
            }
            DeviceRegister::Uart(5 | 20) => READY,
            DeviceRegister::Uart(_) | DeviceRegister::Finisher => 0,
            DeviceRegister::Software => devices.software.into(),
            DeviceRegister::Compare(upper) => half(!devices.not_compare, upper),
            DeviceRegister::Time(upper) => half(devices.time(self.hart.cycle, divider), upper),
            DeviceRegister::Engine(index @ 0..4) => devices.operands[index as usize],
            DeviceRegister::Engine(4) => (devices.engine != AcceleratorState::Idle).into(),
            DeviceRegister::Engine(_) => devices.done.into(),
        };
        Some(value & !0 >> (32 - 8 * size))
    }

    /// False if no device is there.
    pub(super) fn write_device(&mut self, address: u32, value: u32) -> bool {
        let Some(register) = self.register_at(address) else { return false };
        let (devices, divider) = (&mut self.hart.devices, self.board.core.timer_divider);
        match register {
            DeviceRegister::Uart(0) if !devices.sets_divisor => {
                self.output.printed.push(value as u8)
            }
            DeviceRegister::Uart(3 | 12) => devices.sets_divisor = value & 0x80 != 0,
            DeviceRegister::Uart(_) => {}
            DeviceRegister::Software => devices.software = value & 1 == 1,
            DeviceRegister::Compare(upper) => {
                devices.not_compare = with_half(devices.not_compare, upper, !value);
            }
            DeviceRegister::Time(upper) => {
                let time = with_half(devices.time(self.hart.cycle, divider), upper, value);
                devices.time_offset = time.wrapping_sub(self.hart.cycle / divider);
            }
            DeviceRegister::Engine(index @ 0..4) => devices.operands[index as usize] = value,
            DeviceRegister::Engine(4) => devices.engine = AcceleratorState::Starting,
            DeviceRegister::Engine(_) => devices.done = false,
            DeviceRegister::Finisher if [0x5555, 0x3333].contains(&(value & 0xffff)) => {
                self.stop = Some(StopReason::Exited(value >> 16));
            }
            DeviceRegister::Finisher => {}
        }
        true
    }

    pub(super) fn run_devices<O: Observer>(&mut self, observer: &mut O) {
        let (task, cycle) = (self.board.accelerator, self.hart.cycle);
        let mut result = Requester::new(self, task, observer).run_engine();
        if self.hart.devices.host_polls.take_if(|due| *due <= cycle).is_some() {
            result = result.and(Requester::new(self, TaskId::OUTSIDE, observer).poll_mailbox());
        }
        if let Err((cause, value)) = result {
            self.stop = Some(StopReason::Faulted(Exception { cause, pc: self.hart.pc, value }));
        }
    }
}

impl<O: Observer> Requester<'_, O> {
    /// It reads its operands as it starts, takes a cycle for each product, and then writes.
    fn run_engine(&mut self) -> Result<(), Trap> {
        let [a, b, count, result] = self.machine.hart.devices.operands;
        match self.machine.hart.devices.engine {
            AcceleratorState::Starting if count > MAX_PRODUCTS => {
                return Err((ExceptionCause::Load, a));
            }
            AcceleratorState::Starting => {
                let mut sum = 0u32;
                for offset in (0..4 * count).step_by(4) {
                    let [x, y] = [a, b].map(|base| self.read(base.wrapping_add(offset), 4));
                    sum = sum.wrapping_add(x?.wrapping_mul(y?));
                }
                let until = self.machine.hart.cycle + u64::from(count) + 1;
                self.machine.hart.devices.engine = AcceleratorState::Busy(until, sum);
            }
            AcceleratorState::Busy(until, sum) if until <= self.machine.hart.cycle => {
                self.machine.hart.devices.engine = AcceleratorState::Idle;
                self.machine.hart.devices.done = true;
                self.write(result, 4, sum)?;
            }
            _ => {}
        }
        Ok(())
    }
}
