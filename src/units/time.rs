//! Simulated time, in whole picoseconds. An instant and a length of time are different types.

use std::fmt;
use std::ops::{Add, AddAssign, Mul, Sub};

use serde::{Deserialize, Serialize};

use super::{Decimal, Quantity, number_and_unit};

/// An instant, counted from the start of a simulation. It ends after about 213 days.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Time(u64);

/// A length of simulated time. Arithmetic saturates, and it serialises as picoseconds.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
#[serde(transparent)]
pub struct Duration(u64);

impl Time {
    /// The start of a simulation.
    pub const ZERO: Self = Self(0);

    /// The instant this many picoseconds after the start.
    pub const fn from_ps(picoseconds: u64) -> Self {
        Self(picoseconds)
    }

    /// Picoseconds since the start.
    pub const fn as_ps(self) -> u64 {
        self.0
    }
}

impl Duration {
    /// No time at all.
    pub const ZERO: Self = Self(0);

    /// This many picoseconds.
    pub const fn from_ps(picoseconds: u64) -> Self {
        Self(picoseconds)
    }

    /// This many nanoseconds.
    pub const fn from_ns(nanoseconds: u64) -> Self {
        Self(nanoseconds.saturating_mul(1_000))
    }

    /// This many microseconds.
    pub const fn from_us(microseconds: u64) -> Self {
        Self(microseconds.saturating_mul(1_000_000))
    }

    /// This many milliseconds.
    pub const fn from_ms(milliseconds: u64) -> Self {
        Self(milliseconds.saturating_mul(1_000_000_000))
    }

    /// The length in picoseconds.
    pub const fn as_ps(self) -> u64 {
        self.0
    }

    /// Inputs stay below this, so that a few can be added without saturating.
    pub(crate) const LIMIT: Self = Self(1 << 62);

    /// A number of some unit, to the nearest picosecond; `None` if that is no unit of time.
    pub(crate) fn of(number: Decimal, unit: &str) -> Option<Self> {
        let (factor, exponent) = match unit.to_lowercase().as_str() {
            "min" => (60, 12),
            "h" => (3600, 12),
            "" if number.whole(1) == Some(0) => (1, 0),
            _ => (1, picosecond_exponent(unit)?),
        };
        Some(Self(number.scaled(factor, exponent).map_or(u64::MAX, |(length, _)| length)))
    }

    pub(crate) fn from_seconds(seconds: f64) -> Self {
        Self((seconds * 1e12).round() as u64)
    }

    /// This length times a factor, to the nearest picosecond.
    #[inline]
    pub(crate) fn scaled(self, factor: f64) -> Self {
        if factor == 1.0 { self } else { Self((self.0 as f64 * factor).round() as u64) }
    }

    /// The next length that has at most two significant digits.
    pub(crate) fn rounded_up(self) -> Self {
        let step = 10u64.pow(self.0.checked_ilog10().unwrap_or(0).saturating_sub(1));
        Self(self.0.div_ceil(step).saturating_mul(step))
    }

    pub(crate) fn as_seconds(self) -> f64 {
        self.0 as f64 / 1e12
    }
}

/// The power of ten that turns a decimal unit of time into picoseconds.
pub(crate) fn picosecond_exponent(unit: &str) -> Option<i32> {
    Some(match unit.to_lowercase().as_str() {
        "fs" => -3,
        "ps" | "picosecond" | "picoseconds" => 0,
        "ns" | "nsec" | "nanosecond" | "nanoseconds" => 3,
        "us" | "µs" | "μs" | "usec" | "microsecond" | "microseconds" => 6,
        "ms" | "msec" | "millisecond" | "milliseconds" => 9,
        "s" | "sec" | "second" | "seconds" => 12,
        _ => return None,
    })
}

impl Quantity for Duration {
    const EXPECTED: &'static str = "a time with its unit, such as \"10 us\"";

    fn parse(text: &str) -> Result<Self, String> {
        let (number, unit) = number_and_unit::<Self>(text)?;
        match Self::of(number, unit).ok_or_else(|| Self::unexpected(text))? {
            Self::ZERO if number.whole(1) != Some(0) => {
                Err(format!("`{text}` is below the resolution of 1 ps"))
            }
            length if length < Self::LIMIT => Ok(length),
            _ => Err(format!("`{text}` is past the limit of 53 days of simulated time")),
        }
    }
}

impl fmt::Display for Duration {
    /// Exact, in the largest unit that keeps the figure at 1 or more.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (digits, unit) = [(12, "s"), (9, "ms"), (6, "us"), (3, "ns")]
            .into_iter()
            .find(|&(digits, _)| self.0 >= 10u64.pow(digits))
            .unwrap_or((0, "ps"));
        let (whole, part) = (self.0 / 10u64.pow(digits), self.0 % 10u64.pow(digits));
        let figure = format!("{whole}.{part:0width$}", width = digits as usize);
        write!(f, "{} {unit}", figure.trim_end_matches('0').trim_end_matches('.'))
    }
}

impl fmt::Display for Time {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        Duration(self.0).fmt(f)
    }
}

/// Implements an operator by a saturating method of `u64`.
macro_rules! saturating {
    ($operator:ident::$method:ident($left:ty, $right:ty) -> $result:ident, $by:ident) => {
        /// Saturates, at zero or at the largest value.
        impl $operator<$right> for $left {
            type Output = $result;

            #[inline]
            fn $method(self, other: $right) -> $result {
                $result(self.0.$by(other.0))
            }
        }
    };
}
saturating!(Add::add(Time, Duration) -> Time, saturating_add);
saturating!(Sub::sub(Time, Time) -> Duration, saturating_sub);
saturating!(Add::add(Duration, Duration) -> Duration, saturating_add);
saturating!(Sub::sub(Duration, Duration) -> Duration, saturating_sub);

impl AddAssign for Duration {
    #[inline]
    fn add_assign(&mut self, other: Self) {
        *self = *self + other;
    }
}

impl Mul<u64> for Duration {
    type Output = Self;

    #[inline]
    fn mul(self, times: u64) -> Self {
        Self(self.0.saturating_mul(times))
    }
}
