//! Clock domains: what turns cycles into time.

use std::fmt;
use std::num::NonZeroU64;

use super::{Duration, Quantity, Time, number_and_unit};

/// A clock domain. Each model counts cycles in its own.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Clock {
    hertz: NonZeroU64,
    /// Picoseconds a cycle, with 64 binary places, rounded up so that whole periods are exact.
    period: u128,
}

impl Clock {
    /// A clock of this frequency.
    ///
    /// # Panics
    ///
    /// If the frequency is zero.
    pub const fn from_hz(hertz: u64) -> Self {
        let period = (1_000_000_000_000u128 << 64).div_ceil(hertz as u128);
        Self { hertz: NonZeroU64::new(hertz).expect("a clock must tick"), period }
    }

    /// The frequency in hertz.
    pub const fn as_hz(self) -> u64 {
        self.hertz.get()
    }

    /// The fewest cycles that take at least this long.
    #[inline]
    pub(crate) fn cycles_in(self, time: Duration) -> u64 {
        (u128::from(time.as_ps()) * u128::from(self.as_hz())).div_ceil(1_000_000_000_000) as u64
    }

    /// How long this many cycles take, rounded down to a picosecond.
    #[inline]
    pub fn cycles(self, cycles: u64) -> Duration {
        let whole = ((self.period >> 64) as u64).saturating_mul(cycles);
        let part = (u128::from(self.period as u64) * u128::from(cycles)) >> 64;
        Duration::from_ps(whole.saturating_add(part as u64))
    }

    /// The time at which a cycle starts, which must lie within the longest run. It is
    /// [`cycles`](Self::cycles) with no checks, for a core's main loop.
    #[inline(always)]
    pub(crate) fn time_in_run(self, cycle: u64) -> Time {
        Time::from_ps((self.period.wrapping_mul(cycle.into()) >> 64) as u64)
    }
}

impl Quantity for Clock {
    const EXPECTED: &'static str = "a frequency with its unit, such as \"130 MHz\"";

    fn parse(text: &str) -> Result<Self, String> {
        let (number, unit) = number_and_unit::<Self>(text)?;
        let exponent = match unit.to_lowercase().as_str() {
            "hz" => 0,
            "khz" => 3,
            "mhz" => 6,
            "ghz" => 9,
            "thz" => 12,
            _ => return Err(Self::unexpected(text)),
        };
        match number.scaled(1, exponent) {
            Some((hertz @ 1..=1_000_000_000_000, _)) => Ok(Self::from_hz(hertz)),
            _ => Err(format!("`{text}` is not between 1 Hz and 1 THz")),
        }
    }
}

impl fmt::Display for Clock {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let hertz = self.as_hz() as f64;
        let (scale, unit) = [(1e9, "GHz"), (1e6, "MHz"), (1e3, "kHz")]
            .into_iter()
            .find(|&(scale, _)| hertz >= scale)
            .unwrap_or((1.0, "Hz"));
        write!(f, "{} {unit}", hertz / scale)
    }
}

/// A delay, written in cycles or as a time.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Latency {
    Cycles(u64),
    Fixed(Duration),
}

impl Latency {
    /// The delay as a time. `clock` is called only if it counts cycles.
    pub(crate) fn time<E>(self, clock: impl FnOnce() -> Result<Clock, E>) -> Result<Duration, E> {
        match self {
            Self::Cycles(cycles) => Ok(clock()?.cycles(cycles)),
            Self::Fixed(time) => Ok(time),
        }
    }
}

impl Quantity for Latency {
    const EXPECTED: &'static str = "a delay with its unit, such as \"2 cycles\" or \"5 ns\"";

    fn parse(text: &str) -> Result<Self, String> {
        let (number, unit) = number_and_unit::<Self>(text)?;
        let latency = match unit.to_lowercase().as_str() {
            "cycle" | "cycles" => number.whole(1).map(Self::Cycles),
            _ => Duration::parse(text).ok().map(Self::Fixed),
        };
        latency.ok_or_else(|| Self::unexpected(text))
    }
}
