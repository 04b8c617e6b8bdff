//! The registers of peripherals that the core has no model of.
//!
//! Each store to one leaves the system, so it is an output. Each load is an input: it takes the
//! next bytes of a file if the user has given one, and otherwise reads what was last stored there.
//! The first load for which the user has said neither is noted, since a program that gets nothing
//! but zeros seldom does what it does in the field.

use std::ops::Range;
use std::sync::Arc;

use super::requester::{Requester, words};
use super::{Machine, MachineConfig, overlaps};
use crate::cpu::Observer;
use crate::cpu::outside::UnfedInput;
use crate::trace::TaskId;

/// Addresses of a memory that stand for the registers of peripherals.
#[derive(Clone)]
pub(crate) struct PeripheralRange {
    pub(crate) addresses: Range<u32>,
    /// Whether upsets strike it. A value then drives the outside world until the next store.
    pub(crate) has_upsets: bool,
    /// Whether it may as well be plain memory, so that reading back a store is no input.
    pub(crate) may_be_memory: bool,
    /// Whether it is a peripheral even if the program never uses it, so that a stray store harms.
    pub(crate) is_certain: bool,
}

/// Registers of which the user has said what they give.
#[derive(Clone)]
pub(crate) struct InputRange {
    pub(crate) name: String,
    pub(crate) addresses: Range<u32>,
    /// Never empty. With none, the registers read back.
    pub(crate) values: Option<Arc<[u8]>>,
    /// The bits that the outside world drives, and the others are not watched for a change. It is
    /// absent where a store changes what is read.
    pub(crate) driven: Option<u32>,
    /// Whether it is a register that the platform describes. Those come last, in their order.
    pub(crate) is_described: bool,
}

impl MachineConfig {
    #[inline]
    pub(crate) fn peripheral_at(&self, address: u32, size: u32) -> Option<&PeripheralRange> {
        self.peripherals.iter().find(|range| overlaps(&range.addresses, address, size))
    }

    /// Among the mode's own inputs.
    #[inline]
    pub(super) fn input_at(&self, address: u32) -> Option<usize> {
        let mut own = self.inputs.iter().take_while(|input| !input.is_described);
        own.position(|input| input.addresses.contains(&address))
    }

    /// Whether a file feeds this address.
    #[inline]
    pub(super) fn is_fed(&self, address: u32) -> bool {
        self.input_at(address).is_some_and(|index| self.inputs[index].values.is_some())
    }

    /// Whether a load from there may be an input.
    #[inline]
    pub(crate) fn is_input(&self, address: u32) -> bool {
        self.peripheral_at(address, 1).is_some() || self.is_fed(address)
    }
}

impl Machine {
    /// The next `size` bytes of an input's file, if it has one.
    pub(super) fn next_input(&mut self, input: usize, size: u32) -> Option<u32> {
        let values = self.board.inputs[input].values.as_deref()?;
        let first = self.hart.outside.take_input(input, size as usize);
        let bytes = (0..size as usize).map(|byte| values[(first + byte) % values.len()]);
        Some(bytes.rfold(0, |value, byte| value << 8 | u32::from(byte)))
    }

    /// Notes what an input has given, or that a store is made to it.
    pub(super) fn note_value(&mut self, input: usize, loaded: Option<u32>) {
        let driven = self.board.inputs[input].driven;
        if loaded.is_some() || driven.is_none() {
            self.hart.outside.note_input(input, loaded.map(|value| value & driven.unwrap_or(!0)));
        }
    }

    /// The mode's own input at an address, unless a described register stands for it.
    pub(super) fn plain_input(&self, address: u32, size: u32) -> Option<usize> {
        let input = self.board.input_at(self.board.home(address))?;
        let bytes = u64::from(address)..u64::from(address) + u64::from(size);
        self.hart.devices.peripherals.map.registers_in(bytes).next().is_none().then_some(input)
    }

    /// The names of the inputs that have given the same value at every load.
    pub(crate) fn constant_inputs(&self) -> Vec<String> {
        self.hart
            .outside
            .constant_inputs()
            .map(|index| self.board.inputs[index].name.clone())
            .collect()
    }

    /// Passes a store to the outside world, if it is to a peripheral. It comes before the store.
    pub(super) fn send(&mut self, address: u32, size: u32, value: u32, o: &mut dyn Observer) {
        let Some(range) = self.board.peripheral_at(address, size) else { return };
        let bytes = address..address.saturating_add(size);
        if range.has_upsets {
            self.read_out(bytes.clone(), o);
            self.hart.outside.mark_stored(bytes);
        }
        self.hart.outside.send(address, size, value);
    }

    /// Ends a run: the outside world reads each register that has upsets and was stored to.
    pub(super) fn read_out_registers(&mut self, observer: &mut dyn Observer) {
        for bytes in self.hart.outside.stored.clone() {
            self.read_out(bytes, observer);
        }
    }

    fn read_out(&mut self, bytes: Range<u32>, observer: &mut dyn Observer) {
        for (address, size) in words(bytes) {
            let value = Requester::new(self, TaskId::OUTSIDE, observer).read(address, size);
            self.hart.outside.observe(address, size, value.unwrap_or_default());
        }
    }
}

impl Requester<'_> {
    /// Notes a read of an input register, or with no address of the console, unless the user has
    /// said what it gives.
    pub(super) fn note_input(&mut self, address: Option<u32>) {
        if address.is_none_or(|address| self.machine.board.input_at(address).is_none()) {
            let pc = self.pc.unwrap_or(self.machine.hart.at.pc);
            self.machine.hart.outside.unfed.get_or_insert(UnfedInput { pc, address });
        }
    }

    /// Notes a read of memory, if that stands for a peripheral.
    pub(super) fn note_load(&mut self, address: u32) {
        let Some(range) = self.machine.board.peripheral_at(address, 1) else { return };
        if !(range.may_be_memory && self.machine.hart.outside.has_stored(address)) {
            self.note_input(Some(address));
        }
    }
}
