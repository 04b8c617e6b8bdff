//! What has passed between a core and the peripherals that it has no model of. It is a part of the
//! hart, so that a snapshot holds it. `machine::outside` maps those peripherals into the address
//! space.

use std::collections::BTreeMap;
use std::ops::Range;

/// An odd number, so that multiplying by it loses no bit.
const MIXER: u64 = 0x9e37_79b9_7f4a_7c15;

/// All that peripherals have been given. A program may store for ever, so the values are hashed.
#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) struct PeripheralOutput {
    pub(crate) stores: u64,
    /// Of every address, size and value, in their order. Any one difference changes it.
    hash: u64,
}

/// A read of an input of which the user has not said what it gives.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct UnfedInput {
    pub(crate) pc: u32,
    /// Absent for the host's console.
    pub(crate) address: Option<u32>,
}

#[derive(Clone, Default, PartialEq)]
pub(crate) struct OutsideTraffic {
    pub(crate) output: PeripheralOutput,
    /// The first such read.
    pub(crate) unfed: Option<UnfedInput>,
    /// The lowest and the highest address of a store.
    pub(crate) extent: Option<[u32; 2]>,
    /// The bytes with upsets that were stored to, ascending and apart.
    pub(crate) stored: Vec<Range<u32>>,
    /// By the number of each input that has been accessed.
    inputs: BTreeMap<usize, InputState>,
}

#[derive(Clone, Copy, Default, PartialEq)]
struct InputState {
    /// The bytes that were taken from its file.
    taken: usize,
    /// What its first load has given, and whether any other value was seen.
    first: Option<u32>,
    has_changed: bool,
}

impl OutsideTraffic {
    /// Adds a store to the output.
    pub(super) fn send(&mut self, address: u32, size: u32, value: u32) {
        let [low, high] = self.extent.unwrap_or([address; 2]);
        self.extent = Some([low.min(address), high.max(address)]);
        self.output.stores += 1;
        self.observe(address, size, value);
    }

    /// Adds a write to a file of the host, which counts as one store.
    pub(super) fn send_to_file(&mut self, name: &str, position: usize, bytes: &[u8]) {
        self.output.stores += 1;
        for byte in name.as_bytes().iter().chain(bytes) {
            self.observe(position as u32, 1, (*byte).into());
        }
    }

    /// Adds a value that the outside world has read to the output.
    pub(super) fn observe(&mut self, address: u32, size: u32, value: u32) {
        let value = value & !0 >> (32 - 8 * size);
        for word in [u64::from(address) << 32 | u64::from(value), size.into()] {
            self.output.hash = (self.output.hash ^ word).wrapping_mul(MIXER).rotate_left(31);
        }
    }

    pub(super) fn has_stored(&self, address: u32) -> bool {
        let next = self.stored.get(self.stored.partition_point(|bytes| bytes.end <= address));
        next.is_some_and(|bytes| bytes.contains(&address))
    }

    pub(super) fn mark_stored(&mut self, new: Range<u32>) {
        let first = self.stored.partition_point(|bytes| bytes.end < new.start);
        let touching = first..self.stored.partition_point(|bytes| bytes.start <= new.end);
        let joined = self.stored[touching.clone()]
            .iter()
            .fold(new, |all, bytes| all.start.min(bytes.start)..all.end.max(bytes.end));
        self.stored.splice(touching, [joined]);
    }

    /// Takes `count` bytes of an input's file, and returns the position of the first.
    pub(super) fn take_input(&mut self, input: usize, count: usize) -> usize {
        let taken = &mut self.inputs.entry(input).or_default().taken;
        std::mem::replace(taken, *taken + count)
    }

    /// Notes what an input has given, or with no value that the program has changed it.
    pub(super) fn note_input(&mut self, input: usize, value: Option<u32>) {
        let state = self.inputs.entry(input).or_default();
        state.first = state.first.or(value);
        state.has_changed |= value.is_none() || state.first != value;
    }

    pub(super) fn constant_inputs(&self) -> impl Iterator<Item = usize> {
        self.inputs.iter().filter(|(_, it)| it.first.is_some() && !it.has_changed).map(|it| *it.0)
    }
}
