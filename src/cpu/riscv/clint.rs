//! The core-local interruptor, or CLINT: the timer and the software interrupt.

const SOFTWARE: u32 = 0;
const COMPARE: u32 = 0x4000;
const TIME: u32 = 0xbff8;

#[derive(Clone, PartialEq)]
pub(super) struct Clint {
    base: u32,
    /// Cycles in one tick.
    divider: u64,
    software: bool,
    compare: u64,
    time_offset: u64,
}

/// One half of a 64-bit register.
pub(super) fn half_of(whole: u64, upper: bool) -> u32 {
    (whole >> if upper { 32 } else { 0 }) as u32
}

/// A 64-bit register with one of its halves replaced.
pub(super) fn with_half(whole: u64, upper: bool, half: u32) -> u64 {
    let shift = if upper { 32 } else { 0 };
    whole & !(0xffff_ffff << shift) | u64::from(half) << shift
}

impl Clint {
    pub(super) fn new(base: u32, divider: u64) -> Self {
        Self { base, divider, software: false, compare: u64::MAX, time_offset: 0 }
    }

    #[inline]
    pub(super) fn time(&self, cycle: u64) -> u64 {
        (cycle / self.divider).wrapping_add(self.time_offset)
    }

    /// Its pending interrupts, as the bits of `mip`.
    #[inline]
    pub(super) fn pending(&self, cycle: u64) -> u32 {
        u32::from(self.software) << 3 | u32::from(self.time(cycle) >= self.compare) << 7
    }

    /// The cycle at which the timer's interrupt is raised, or `u64::MAX` if none lies ahead.
    #[inline]
    pub(super) fn next_event(&self, cycle: u64) -> u64 {
        match self.compare.saturating_sub(self.time(cycle)) {
            0 => u64::MAX,
            ticks => (cycle / self.divider).saturating_add(ticks).saturating_mul(self.divider),
        }
    }

    pub(super) fn has(&self, address: u32) -> bool {
        let offset = address.wrapping_sub(self.base);
        offset == SOFTWARE || [COMPARE, TIME].contains(&(offset & !4))
    }

    pub(super) fn read(&self, address: u32, cycle: u64) -> u32 {
        match address.wrapping_sub(self.base) {
            SOFTWARE => self.software.into(),
            offset if offset & !4 == COMPARE => half_of(self.compare, offset != COMPARE),
            offset => half_of(self.time(cycle), offset != TIME),
        }
    }

    pub(super) fn write(&mut self, address: u32, value: u32, cycle: u64) {
        match address.wrapping_sub(self.base) {
            SOFTWARE => self.software = value & 1 == 1,
            offset if offset & !4 == COMPARE => {
                self.compare = with_half(self.compare, offset != COMPARE, value);
            }
            offset => {
                let time = with_half(self.time(cycle), offset != TIME, value);
                self.time_offset = time.wrapping_sub(cycle / self.divider);
            }
        }
    }
}
