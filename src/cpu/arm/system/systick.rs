//! SysTick: a counter of 24 bits that runs down to zero, and takes its reload value a tick later.

use crate::cpu::translation::bit;

const COUNTER_BITS: u32 = 0xff_ffff;

#[derive(Clone, PartialEq)]
pub(super) struct SysTick {
    /// The cycles in a tick of its reference clock.
    reference: u64,
    /// ENABLE, TICKINT and CLKSOURCE.
    control: u32,
    reload: u32,
    /// Its value at the cycle `since`.
    value: u64,
    since: u64,
    /// COUNTFLAG.
    has_reached_zero: bool,
}

impl SysTick {
    pub(super) fn new(reference: u64) -> Self {
        Self { reference, control: 0, reload: 0, value: 0, since: 0, has_reached_zero: false }
    }

    fn cycles_in_tick(&self) -> u64 {
        if bit(self.control, 2) { 1 } else { self.reference }
    }

    /// The ticks until it next runs down to zero, if it ever does.
    fn ticks_left(&self) -> Option<u64> {
        let whole = (self.reload != 0).then_some(u64::from(self.reload) + 1);
        Some(self.value).filter(|&value| value != 0).or(whole).filter(|_| bit(self.control, 0))
    }

    /// Counts up to a cycle, and returns whether it has raised its exception on the way.
    #[inline]
    pub(super) fn advance(&mut self, cycle: u64) -> bool {
        let since = std::mem::replace(&mut self.since, cycle);
        let Some(left) = self.ticks_left() else { return false };
        let ticks = cycle / self.cycles_in_tick() - since / self.cycles_in_tick();
        let period = u64::from(self.reload) + 1;
        self.value = match ticks.checked_sub(left) {
            Some(beyond) => (period - beyond % period) % period,
            None if ticks == 0 => self.value,
            None => left - ticks,
        };
        self.has_reached_zero |= ticks >= left;
        ticks >= left && bit(self.control, 1)
    }

    /// The cycle at which it next raises its exception.
    #[inline]
    pub(super) fn next_interrupt(&self) -> Option<u64> {
        let left = self.ticks_left().filter(|_| bit(self.control, 1))?;
        Some((self.since / self.cycles_in_tick() + left) * self.cycles_in_tick())
    }

    /// By the number of a register: control, reload, current value, and calibration, which is not
    /// known.
    pub(super) fn read(&mut self, register: u32) -> u32 {
        match register {
            0 => self.control | u32::from(std::mem::take(&mut self.has_reached_zero)) << 16,
            1 => self.reload,
            2 => self.value as u32,
            _ => 0,
        }
    }

    pub(super) fn write(&mut self, register: u32, value: u32) {
        match register {
            0 => self.control = value & 7,
            1 => self.reload = value & COUNTER_BITS,
            2 => (self.value, self.has_reached_zero) = (0, false),
            _ => {}
        }
    }
}
