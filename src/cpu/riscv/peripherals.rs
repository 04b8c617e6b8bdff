//! The state of the devices beside the core: its timer, its UART, its accelerator and its mailbox
//! to the host. `machine::devices` maps them into the address space.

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

#[derive(Clone, Default)]
pub(super) struct Peripherals {
    /// Whether the software interrupt is pending.
    pub(super) software: bool,
    /// The complement of `mtimecmp`, which starts out of reach.
    pub(super) not_compare: u64,
    pub(super) time_offset: u64,
    /// Whether the UART's first register is its baud-rate divisor, and not its data.
    pub(super) sets_divisor: bool,
    pub(super) operands: [u32; 4],
    pub(super) engine: AcceleratorState,
    pub(super) done: bool,
    /// An interrupt from the kernel, which holds until it is taken.
    pub(super) latched: bool,
    /// The cycle at which the host next looks at `tohost`.
    pub(super) host_polls: Option<u64>,
    /// How much the program has read of the host's list of features.
    pub(super) features_read: usize,
}

impl Peripherals {
    #[inline]
    pub(super) fn time(&self, cycle: u64, divider: u64) -> u64 {
        (cycle / divider).wrapping_add(self.time_offset)
    }

    /// The pending interrupts, as the bits of `mip`.
    #[inline]
    pub(super) fn pending(&self, cycle: u64, divider: u64) -> u32 {
        let timer = self.time(cycle, divider) >= !self.not_compare;
        u32::from(self.software) << 3
            | u32::from(timer) << 7
            | u32::from(self.done || self.latched) << 11
    }

    /// The next cycle at which a device acts, or `u64::MAX` if none will.
    #[inline]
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

/// A 64-bit register with one of its halves replaced.
pub(super) fn with_half(whole: u64, upper: bool, half: u32) -> u64 {
    let shift = if upper { 32 } else { 0 };
    whole & !(0xffff_ffff << shift) | u64::from(half) << shift
}
