//! Failure rates and probabilities.

use std::fmt;
use std::ops::{Div, Mul};

use serde::Serialize;

use super::address::bits_in;
use super::{Duration, Quantity, number_and_unit, significant};

/// A rate in failures in time: events in 10⁹ hours.
#[derive(Clone, Copy, Debug, Default, PartialEq, PartialOrd, Serialize)]
pub struct Fit(pub f64);

impl Fit {
    /// The probability of at least one event within `time`.
    pub(crate) fn probability_within(self, time: Hours) -> Probability {
        Probability(-(-self.0 * 1e-9 * time.0).exp_m1())
    }

    /// The mean time to the first event; `None` if there never is one.
    pub(crate) fn mean_time(self) -> Option<Hours> {
        Some(Hours(1e9 / self.0)).filter(|hours| hours.0.is_finite())
    }
}

impl fmt::Display for Fit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} FIT", significant(self.0))
    }
}

impl Quantity for Fit {
    const EXPECTED: &'static str = "a rate in FIT, such as 10";

    fn parse(text: &str) -> Result<Self, String> {
        let (number, unit) = number_and_unit::<Self>(text)?;
        let known = unit.is_empty() || unit.eq_ignore_ascii_case("fit");
        number.to_f64().filter(|_| known).map(Self).ok_or_else(|| Self::unexpected(text))
    }
}

/// A soft-error rate, in FIT for each bit.
#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
pub struct Ser(f64);

const MEGABIT: f64 = (1 << 20) as f64;

impl Ser {
    pub(crate) const ZERO: Self = Self(0.0);

    pub(crate) const fn from_fit_per_mbit(fit: f64) -> Self {
        Self(fit / MEGABIT)
    }

    pub(crate) fn fit_per_mbit(self) -> f64 {
        self.0 * MEGABIT
    }

    /// Upsets in one bit in an hour.
    pub(crate) fn per_hour(self) -> f64 {
        self.0 * 1e-9
    }

    /// The rate of upsets in this many bytes.
    pub(crate) fn over_bytes(self, bytes: f64) -> Fit {
        Fit(self.0 * 8.0 * bytes)
    }
}

impl Mul<f64> for Ser {
    type Output = Self;

    fn mul(self, factor: f64) -> Self {
        Self(self.0 * factor)
    }
}

impl Div for Ser {
    type Output = f64;

    fn div(self, other: Self) -> f64 {
        self.0 / other.0
    }
}

impl fmt::Display for Ser {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} FIT/Mbit", significant(self.fit_per_mbit()))
    }
}

impl Quantity for Ser {
    const EXPECTED: &'static str = "a soft-error rate with its unit, such as \"500 FIT/Mbit\"";

    fn parse(text: &str) -> Result<Self, String> {
        let (number, unit) = number_and_unit::<Self>(text)?;
        let per = unit.split_once('/').filter(|(fit, _)| fit.trim().eq_ignore_ascii_case("fit"));
        let bits = match per.map(|(_, per)| per.trim()) {
            // Foundries write a megabit as Mb.
            Some("Mb" | "Mib") => Some(1 << 20),
            Some(per) if per.len() <= 2 || per.ends_with("ib") => {
                return Err(format!(
                    "`{text}` could mean bits or bytes; write FIT/Mbit or FIT/MiB"
                ));
            }
            per => per.and_then(bits_in),
        };
        let ser = number.to_f64().zip(bits).map(|(fit, bits)| Self(fit / bits as f64));
        match ser {
            Some(Self(1e9..)) => Err(format!("`{text}` is over one upset a bit and hour")),
            _ => ser.ok_or_else(|| Self::unexpected(text)),
        }
    }
}

/// A length of real time, such as a product's life.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct Hours(pub(crate) f64);

impl Hours {
    pub(crate) const PER_YEAR: f64 = 8760.0;
}

impl From<Duration> for Hours {
    fn from(time: Duration) -> Self {
        Self(time.as_seconds() / 3600.0)
    }
}

impl fmt::Display for Hours {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0 {
            ..1.0 => Duration::from_seconds(self.0 * 3600.0).fmt(f),
            hours => write!(f, "{} h", (hours * 1e3).round() / 1e3),
        }
    }
}

impl Quantity for Hours {
    const EXPECTED: &'static str = "a time with its unit, such as \"8000 h\" or \"15 years\"";

    fn parse(text: &str) -> Result<Self, String> {
        let (number, unit) = number_and_unit::<Self>(text)?;
        let hours = match unit.to_lowercase().as_str() {
            "s" => 1.0 / 3600.0,
            "min" => 1.0 / 60.0,
            "h" | "hr" | "hour" | "hours" => 1.0,
            "d" | "day" | "days" => 24.0,
            "y" | "yr" | "year" | "years" => Self::PER_YEAR,
            _ => Duration::parse(&format!("1 {unit}")).map_or(0.0, |one| Self::from(one).0),
        };
        let hours = number.to_f64().map(|number| number * hours);
        hours.filter(|hours| hours.is_normal()).map(Self).ok_or_else(|| Self::unexpected(text))
    }
}

/// A number from 0 to 1.
#[derive(Clone, Copy, Debug, Default, PartialEq, PartialOrd, Serialize)]
pub(crate) struct Probability(f64);

impl Probability {
    pub(crate) const ONE: Self = Self(1.0);

    pub(crate) fn new(value: f64) -> Option<Self> {
        (0.0..=1.0).contains(&value).then_some(Self(value))
    }

    pub(crate) fn get(self) -> f64 {
        self.0
    }
}

impl Quantity for Probability {
    const EXPECTED: &'static str = "a probability from 0 to 1, such as 0.25 or \"25 %\"";

    fn parse(text: &str) -> Result<Self, String> {
        let (number, unit) = number_and_unit::<Self>(text)?;
        let whole = match unit {
            "" => 1.0,
            "%" => 100.0,
            _ => return Err(Self::unexpected(text)),
        };
        number.to_f64().and_then(|x| Self::new(x / whole)).ok_or_else(|| Self::unexpected(text))
    }
}
