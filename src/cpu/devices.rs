//! The state of the devices that every core has beside it: its UART, its accelerator, its lines of
//! interrupts and its mailbox to the host. `machine::devices` maps them into the address space.

use std::ops::Range;

/// Cycles until the host looks at `tohost`, in which a program writes both of its halves.
const HOST_DELAY: u64 = 256;

#[derive(Clone, Copy, Default, PartialEq)]
pub(super) enum AcceleratorState {
    #[default]
    Idle,
    Starting,
    /// Until this cycle, with this result.
    Busy(u64, u32),
}

/// A set of the numbers from 0 to 255: lines of interrupts, or Arm's exceptions.
#[derive(Clone, Copy, Default, PartialEq)]
pub(super) struct LineSet([u64; 4]);

impl LineSet {
    pub(super) fn has(&self, line: u32) -> bool {
        self.0.get(line as usize / 64).is_some_and(|word| word >> (line % 64) & 1 == 1)
    }

    /// A number beyond 255 is left out.
    pub(super) fn set(&mut self, line: u32, is_in: bool) {
        if let Some(word) = self.0.get_mut(line as usize / 64) {
            *word = *word & !(1 << (line % 64)) | u64::from(is_in) << (line % 64);
        }
    }

    #[inline]
    pub(super) fn is_empty(&self) -> bool {
        self.0 == [0; 4]
    }

    #[inline]
    pub(super) fn intersection(&self, other: &Self) -> Self {
        Self(std::array::from_fn(|index| self.0[index] & other.0[index]))
    }

    /// In ascending order.
    #[inline]
    pub(super) fn iter(mut self) -> impl Iterator<Item = u32> {
        std::iter::from_fn(move || {
            let (index, word) = (0..).zip(&mut self.0).find(|(_, word)| **word != 0)?;
            let line = 64 * index + word.trailing_zeros();
            *word &= *word - 1;
            Some(line)
        })
    }

    /// A bit for each of up to 32 numbers.
    pub(super) fn bits(&self, lines: Range<u32>) -> u32 {
        lines.rev().fold(0, |all, line| all << 1 | u32::from(self.has(line)))
    }
}

#[derive(Clone, Default)]
pub(super) struct Devices {
    /// Whether the UART's first register is its baud-rate divisor, and not its data.
    pub(super) sets_divisor: bool,
    pub(super) operands: [u32; 4],
    pub(super) engine: AcceleratorState,
    /// The accelerator's interrupt, on line 0.
    pub(super) done: bool,
    /// The interrupts that have been raised once, and hold until the core has taken note of them.
    pub(super) pulses: LineSet,
    /// The cycle at which the host next looks at `tohost`.
    pub(super) host_polls: Option<u64>,
}

impl Devices {
    /// The lines that stay raised until the program has served their devices.
    #[inline]
    pub(super) fn levels(&self) -> LineSet {
        LineSet([self.done.into(), 0, 0, 0])
    }

    /// The next cycle at which a device acts, or `u64::MAX` if none will.
    #[inline]
    pub(super) fn next_event(&self, cycle: u64) -> u64 {
        let engine = match self.engine {
            AcceleratorState::Idle => u64::MAX,
            AcceleratorState::Starting => cycle + 1,
            AcceleratorState::Busy(until, _) => until,
        };
        engine.min(self.host_polls.unwrap_or(u64::MAX))
    }

    pub(super) fn call_host(&mut self, cycle: u64) {
        self.host_polls.get_or_insert(cycle + HOST_DELAY);
    }
}
