//! Maps the peripherals that the platform describes into the address space.

use super::Machine;
use super::requester::Requester;
use crate::spec::platform::Extension;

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
}

impl Requester<'_> {
    pub(super) fn read_peripheral(&mut self, address: u32, size: u32) -> u32 {
        if let Some((word, bit)) = self.machine.banded_bit(address) {
            return self.read_peripheral(word, 4) >> bit & 1;
        }
        let (hart, start) = (&mut self.machine.hart, u64::from(address));
        let (peripherals, mut value) = (&mut hart.devices.peripherals, None);
        peripherals.advance(hart.cycle, &mut hart.devices.pulses);
        let map = peripherals.map.clone();
        for register in map.registers_in(start..start + u64::from(size)) {
            let own =
                moved(peripherals.value(register), map.registers[register].span.base().0, start);
            value = Some(value.unwrap_or(0) | own);
            peripherals.access(register, None, hart.cycle);
        }
        value.unwrap_or_else(|| {
            self.note_input(Some(address));
            0
        })
    }

    pub(super) fn write_peripheral(&mut self, address: u32, size: u32, value: u32) {
        if let Some((word, bit)) = self.machine.banded_bit(address) {
            let others = self.read_peripheral(word, 4) & !(1 << bit);
            return self.write_peripheral(word, 4, others | (value & 1) << bit);
        }
        let (hart, start) = (&mut self.machine.hart, u64::from(address));
        let (peripherals, mut is_output) = (&mut hart.devices.peripherals, None);
        peripherals.advance(hart.cycle, &mut hart.devices.pulses);
        let map = peripherals.map.clone();
        for register in map.registers_in(start..start + u64::from(size)) {
            let spec = &map.registers[register];
            let store =
                [value, !0 >> (32 - 8 * size)].map(|it| moved(it, start, spec.span.base().0));
            peripherals.access(register, Some(store), hart.cycle);
            is_output = is_output.max(Some(spec.is_output));
        }
        if is_output.unwrap_or(true) {
            hart.outside.send(address, size, value);
        }
    }
}
