//! The devices beside the core: a 16550 UART's sender, the test finisher of QEMU's `virt` board,
//! and an engine for dot products. An instruction set adds its own, such as its timer. A memory or a
//! peripheral at the same address hides any of them.
//!
//! | the engine's offset | register |
//! |---|---|
//! | 0, 4 | the addresses of two arrays of 32-bit numbers |
//! | 8 | their length |
//! | 12 | the address for the 32-bit result |
//! | 16 | a write starts it; reads 1 while it is busy |
//! | 20 | reads 1 once it is done, which is interrupt 0; a write clears that |

use super::requester::Requester;
use super::{Machine, StopReason};
use crate::cpu::devices::AcceleratorState;
use crate::cpu::exception::Trap;
use crate::cpu::{Exception, ExceptionCause, Observer};
use crate::trace::TaskId;

const FINISHER: u32 = 0x10_0000;
/// The UART's status: ready to send.
const READY: u32 = 0x60;
/// Its status bit for a byte that has been received.
const RECEIVED: u32 = 1;
const MAX_PRODUCTS: u32 = 1 << 16;

enum DeviceRegister {
    Uart(u32),
    /// One of the instruction set.
    Own,
    /// One of a peripheral that the platform describes.
    Peripheral,
    Engine(u32),
    Finisher,
}

impl Machine {
    fn register_at(&self, address: u32) -> Option<DeviceRegister> {
        let core = &self.board.core;
        if core.memories.iter().any(|memory| memory.contains(&address.into())) {
            return None;
        }
        Some(match [core.uart, core.accelerator].map(|base| address.wrapping_sub(base)) {
            _ if self.has_peripheral(address) => DeviceRegister::Peripheral,
            [offset @ 0..32, _] => DeviceRegister::Uart(offset),
            _ if self.hart.architecture().has_device(address) => DeviceRegister::Own,
            [_, offset @ 0..24] if offset % 4 == 0 => DeviceRegister::Engine(offset / 4),
            _ if address == FINISHER => DeviceRegister::Finisher,
            _ => return None,
        })
    }

    pub(crate) fn is_device(&self, address: u32) -> bool {
        self.register_at(address).is_some() || self.board.is_fed(address)
    }

    pub(super) fn run_devices(&mut self, observer: &mut dyn Observer) {
        let (task, cycle) = (self.board.accelerator, self.hart.cycle);
        self.hart.devices.peripherals.advance(cycle, &mut self.hart.devices.pulses);
        let mut result = Requester::new(self, task, observer).run_engine();
        if self.hart.devices.host_polls.take_if(|due| *due <= cycle).is_some() {
            result = result.and(Requester::new(self, TaskId::OUTSIDE, observer).poll_mailbox());
        }
        if let Err((cause, value)) = result {
            self.stop = Some(StopReason::Faulted(Exception { cause, at: self.hart.at, value }));
        }
    }
}

impl Requester<'_> {
    /// `None` if neither a device nor a file of inputs serves the address.
    pub(super) fn read_device(&mut self, address: u32, size: u32) -> Result<Option<u32>, Trap> {
        let input = self.machine.plain_input(address, size);
        if let Some(value) = input.and_then(|input| self.machine.next_input(input, size)) {
            return Ok(Some(value));
        }
        let Some(register) = self.machine.register_at(address) else { return Ok(None) };
        if matches!(register, DeviceRegister::Uart(0)) && !self.machine.hart.devices.sets_divisor {
            self.note_input(Some(address));
        }
        let Machine { hart, board, .. } = &*self.machine;
        let (devices, cycle) = (&hart.devices, hart.cycle);
        let value = match register {
            // Its registers lie one or four bytes apart.
            DeviceRegister::Uart(5 | 20) if board.is_fed(board.core.uart) => READY | RECEIVED,
            DeviceRegister::Uart(5 | 20) => READY,
            DeviceRegister::Uart(_) | DeviceRegister::Finisher => 0,
            DeviceRegister::Engine(index @ 0..4) => devices.operands[index as usize],
            DeviceRegister::Engine(4) => (devices.engine != AcceleratorState::Idle).into(),
            DeviceRegister::Engine(_) => devices.done.into(),
            DeviceRegister::Peripheral => self.read_peripheral(address, size),
            DeviceRegister::Own => {
                self.with_architecture(|own, _| own.read_device(address, size, cycle))?
            }
        };
        Ok(Some(value & !0 >> (32 - 8 * size)))
    }

    /// False if no device is there.
    pub(super) fn write_device(
        &mut self,
        address: u32,
        size: u32,
        value: u32,
    ) -> Result<bool, Trap> {
        let Some(register) = self.machine.register_at(address) else { return Ok(false) };
        let Machine { hart, output, stop, .. } = &mut *self.machine;
        let (devices, cycle) = (&mut hart.devices, hart.cycle);
        match register {
            DeviceRegister::Uart(0) if !devices.sets_divisor => output.printed.push(value as u8),
            DeviceRegister::Uart(3 | 12) => devices.sets_divisor = value & 0x80 != 0,
            DeviceRegister::Uart(_) => {}
            DeviceRegister::Engine(index @ 0..4) => devices.operands[index as usize] = value,
            DeviceRegister::Engine(4) => devices.engine = AcceleratorState::Starting,
            DeviceRegister::Engine(_) => devices.done = false,
            DeviceRegister::Finisher if [0x5555, 0x3333].contains(&(value & 0xffff)) => {
                *stop = Some(StopReason::Exited(value >> 16));
            }
            DeviceRegister::Finisher => {}
            DeviceRegister::Peripheral => self.write_peripheral(address, size, value),
            DeviceRegister::Own => {
                self.with_architecture(|own, _| own.write_device(address, size, value, cycle))?;
            }
        }
        Ok(true)
    }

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
