//! The state of the devices that every core has beside it: its UART, its accelerator, its lines of
//! interrupts and its mailbox to the host. `machine::devices` maps them into the address space.

use super::lines::LineSet;
use super::peripherals::Peripherals;
use crate::spec::platform::CoreSpec;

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

#[derive(Clone, PartialEq)]
pub(super) struct Devices {
    /// Those that the platform describes.
    pub(super) peripherals: Peripherals,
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
    pub(super) fn new(core: &CoreSpec) -> Self {
        let (sets_divisor, operands, engine, done, pulses, host_polls) = Default::default();
        let peripherals = Peripherals::new(core.peripherals.clone(), core.clock);
        Self { peripherals, sets_divisor, operands, engine, done, pulses, host_polls }
    }

    /// The lines that stay raised until the program has served their devices.
    #[inline]
    pub(super) fn levels(&self) -> LineSet {
        let mut levels = self.peripherals.levels;
        levels.set(0, self.done || levels.has(0));
        levels
    }

    /// The next cycle at which a device acts, or `u64::MAX` if none will.
    #[inline]
    pub(super) fn next_event(&self, cycle: u64) -> u64 {
        let engine = match self.engine {
            AcceleratorState::Idle => u64::MAX,
            AcceleratorState::Starting => cycle + 1,
            AcceleratorState::Busy(until, _) => until,
        };
        engine.min(self.host_polls.unwrap_or(u64::MAX)).min(self.peripherals.next_event())
    }

    pub(super) fn call_host(&mut self, cycle: u64) {
        self.host_polls.get_or_insert(cycle + HOST_DELAY);
    }
}
