//! Maps the peripherals that the platform describes into the address space.

use std::hash::BuildHasher;
use std::sync::Arc;

use rustc_hash::FxBuildHasher;

use super::Machine;
use super::hart::Poll;
use super::requester::Requester;
use crate::spec::platform::{Extension, PeripheralMap};

/// Where a Cortex-M3 or M4 has a word for each bit of the first MiB of its peripherals.
const BIT_BAND: std::ops::Range<u32> = 0x4200_0000..0x4400_0000;
const BANDED: u32 = 0x4000_0000;

/// Moves the bytes of a value at one address into their places in a value at another.
fn moved(value: u32, from: u64, to: u64) -> u32 {
    ((u64::from(value) << 32) >> (32 + 8 * (to as i64 - from as i64))) as u32
}

impl Machine {
    /// For an address in the bit band of a peripheral, the word's address and the bit in it.
    fn banded_bit(&self, address: u32) -> Option<(u32, u32)> {
        let is_banded = BIT_BAND.contains(&address) && self.board.isa.has(Extension::Thumb2);
        let bit = is_banded.then(|| (address - BIT_BAND.start) / 4)?;
        let map = &self.hart.devices.peripherals.map;
        Some((BANDED + bit / 32 * 4, bit % 32)).filter(|it| !map.has(address) && map.has(it.0))
    }

    pub(super) fn has_peripheral(&self, address: u32) -> bool {
        self.hart.devices.peripherals.map.has(address) || self.banded_bit(address).is_some()
    }

    /// The input that stands for a described register: the mode's own, or else the register's.
    fn input_of(&self, register: usize) -> usize {
        let registers = &self.hart.devices.peripherals.map.registers;
        let own = self.board.input_at(registers[register].span.base().0 as u32);
        own.unwrap_or(self.board.inputs.len() - registers.len() + register)
    }

    fn note_poll(&mut self, address: u32, value: Option<u32>) {
        let (hart, last) = (&self.hart, self.hart.conduct.poll);
        let interval = hart.retired.wrapping_sub(last.retired);
        let state = FxBuildHasher.hash_one((address, value, &hart.x, interval));
        let since = if state == last.state { last.since } else { hart.cycle };
        self.hart.conduct.poll = Poll { state, retired: hart.retired, interval, since };
    }

    /// Whether the program has done nothing but poll one register for the last half of its run, and
    /// no peripheral is due to change.
    pub(crate) fn polls_for_ever(&self) -> bool {
        let (hart, Poll { retired, interval, since, .. }) = (&self.hart, self.hart.conduct.poll);
        hart.retired.wrapping_sub(retired) <= interval
            && hart.retired > 4 * interval
            && since < hart.cycle / 2
            && hart.devices.peripherals.next_event() == u64::MAX
    }

    /// Brings the peripherals up to the present, and returns their map.
    fn current_peripherals(&mut self) -> Arc<PeripheralMap> {
        let devices = &mut self.hart.devices;
        devices.peripherals.advance(self.hart.cycle, &mut devices.pulses);
        devices.peripherals.map.clone()
    }
}

/// The bits of a register at `base` that an access of `size` bytes at `start` has.
fn lanes(start: u64, size: u32, base: u64) -> u32 {
    moved(!0 >> (32 - 8 * size), start, base)
}

impl Requester<'_> {
    /// A load of any part of a register takes one whole value from its file.
    pub(super) fn read_peripheral(&mut self, address: u32, size: u32) -> u32 {
        if let Some((word, bit)) = self.machine.banded_bit(address) {
            return self.read_peripheral(word + bit / 8, 1) >> (bit % 8) & 1;
        }
        let (machine, start, mut value) = (&mut *self.machine, u64::from(address), None);
        let map = machine.current_peripherals();
        for register in map.registers_in(start..start + u64::from(size)) {
            let (span, input) = (map.registers[register].span, machine.input_of(register));
            let own = machine.next_input(input, span.size() as u32);
            let own = own.unwrap_or(machine.hart.devices.peripherals.value(register));
            if machine.board.inputs[input].driven.unwrap_or(!0) & lanes(start, size, span.base().0)
                != 0
            {
                machine.note_value(input, Some(own));
            }
            value = Some(value.unwrap_or(0) | moved(own, span.base().0, start));
            machine.hart.devices.peripherals.access(register, None, machine.hart.cycle);
        }
        machine.note_poll(address, value);
        value.unwrap_or_else(|| {
            self.note_input(Some(address));
            0
        })
    }

    pub(super) fn write_peripheral(&mut self, address: u32, size: u32, value: u32) {
        if let Some((word, bit)) = self.machine.banded_bit(address) {
            let (byte, bit) = (word + bit / 8, bit % 8);
            let others = self.read_peripheral(byte, 1) & !(1 << bit) & 0xff;
            return self.write_peripheral(byte, 1, others | (value & 1) << bit);
        }
        let (machine, start, mut is_output) = (&mut *self.machine, u64::from(address), None);
        let map = machine.current_peripherals();
        for register in map.registers_in(start..start + u64::from(size)) {
            let base = map.registers[register].span.base().0;
            let store = [moved(value, start, base), lanes(start, size, base)];
            machine.hart.devices.peripherals.access(register, Some(store), machine.hart.cycle);
            machine.note_value(machine.input_of(register), None);
            is_output = is_output.max(Some(map.registers[register].is_output));
        }
        if is_output.unwrap_or(true) {
            machine.hart.outside.send(address, size, value);
        }
    }
}
