//! The quantities of the timing analysis: rates of faults, temperatures, and the time that a
//! mitigation takes.

use super::measure::measure;
use super::{Duration, Fit, Percent, Quantity};

/// A rate of faults or failures, in events a second.
#[derive(Clone, Copy, Debug, Default, PartialEq, PartialOrd)]
pub(crate) struct Hazard(pub(crate) f64);

impl Hazard {
    const ONE_FIT: f64 = 1e-9 / 3600.0;

    pub(crate) fn of_fit(fit: f64) -> Self {
        Self(fit * Self::ONE_FIT)
    }

    pub(crate) fn fit(self) -> Fit {
        Fit(self.0 / Self::ONE_FIT)
    }
}

impl Quantity for Hazard {
    const EXPECTED: &'static str = "a rate with its unit, such as \"1e-9 /h\" or \"10 FIT\"";

    fn parse(text: &str) -> Result<Self, String> {
        let (text, hourly) = (text.replace("/ ", "/"), 1.0 / 3600.0);
        let short = [("FIT", Self::ONE_FIT), ("/h", hourly), ("/s", 1.0)];
        let long = [("/hour", hourly), ("per hour", hourly), ("per second", 1.0)];
        measure::<Self>(&text, &[short, long].concat()).map(Self)
    }
}

/// A temperature, in kelvin.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Temperature(pub(crate) f64);

impl Temperature {
    const FREEZING: f64 = 273.15;

    pub(crate) const fn from_celsius(degrees: f64) -> Self {
        Self(Self::FREEZING + degrees)
    }

    pub(crate) fn celsius(self) -> f64 {
        self.0 - Self::FREEZING
    }
}

impl Quantity for Temperature {
    const EXPECTED: &'static str = "a temperature from -100 to 300 C, such as \"85 C\"";

    fn parse(text: &str) -> Result<Self, String> {
        let plain = text.trim().replace('°', "");
        let (sign, size) = plain.strip_prefix('-').map_or((1.0, &plain[..]), |size| (-1.0, size));
        let kelvin = measure::<Self>(size, &[("K", sign)]).map(Self);
        let found = kelvin.or(measure::<Self>(size, &[("C", sign)]).map(Self::from_celsius));
        let plausible = found.ok().filter(|one| (-100.0..=300.0).contains(&one.celsius()));
        plausible.ok_or_else(|| Self::unexpected(text))
    }
}

/// A time, written as such or as a share of a job's execution time.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Overhead {
    Fixed(Duration),
    Share(f64),
}

impl Overhead {
    pub(crate) const NONE: Self = Self::Fixed(Duration::ZERO);

    pub(crate) fn of(self, job: Duration) -> Duration {
        match self {
            Self::Fixed(time) => time,
            Self::Share(share) => job.scaled(share),
        }
    }
}

impl Quantity for Overhead {
    const EXPECTED: &'static str = "a time or a share of the job's, such as \"5 us\" or \"2 %\"";

    fn parse(text: &str) -> Result<Self, String> {
        let share = Percent::parse(text).map(|percent| Self::Share(percent.0 / 100.0));
        share.or(Duration::parse(text).map(Self::Fixed)).map_err(|_| Self::unexpected(text))
    }
}
