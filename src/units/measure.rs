//! Plain factors, heights, and what hardware costs.

use super::{Quantity, number_and_unit};

/// A multiple of something, from 0 up.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Factor(pub(crate) f64);

/// Metres above sea level.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Altitude(pub(crate) f64);

/// An amount of storage.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Bits(pub(crate) f64);

/// Square micrometres.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Area(pub(crate) f64);

/// Microjoules.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Energy(pub(crate) f64);

/// Microwatts.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Power(pub(crate) f64);

/// Hundredths.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Percent(pub(crate) f64);

/// A number times the size of its unit, which is one of `units` in any letter case.
pub(super) fn measure<Q: Quantity>(text: &str, units: &[(&str, f64)]) -> Result<f64, String> {
    let (number, unit) = number_and_unit::<Q>(text)?;
    let size = units.iter().find(|(name, _)| name.eq_ignore_ascii_case(unit));
    let value = number.to_f64().zip(size).map(|(number, (_, size))| number * size);
    value.filter(|&value| value <= 1e15).ok_or_else(|| Q::unexpected(text))
}

impl Quantity for Factor {
    const EXPECTED: &'static str = "a factor, such as 12.5 or \"25 %\"";

    fn parse(text: &str) -> Result<Self, String> {
        measure::<Self>(text, &[("", 1.0), ("x", 1.0), ("×", 1.0), ("%", 0.01)]).map(Self)
    }
}

impl Quantity for Altitude {
    const EXPECTED: &'static str = "a height with its unit, such as \"3000 m\" or \"35000 ft\"";

    fn parse(text: &str) -> Result<Self, String> {
        measure::<Self>(text, &[("m", 1.0), ("km", 1e3), ("ft", 0.3048)]).map(Self)
    }
}

/// A number of millionths of `unit`, which may have a prefix from femto to milli.
fn millionths<Q: Quantity>(text: &str, unit: &str) -> Result<f64, String> {
    let prefixes = [("f", 1e-9), ("p", 1e-6), ("n", 1e-3), ("u", 1.0), ("m", 1e3), ("", 1e6)];
    let units = prefixes.map(|(prefix, size)| (format!("{prefix}{unit}"), size));
    measure::<Q>(&in_ascii(text), &units.each_ref().map(|(name, size)| (name.as_str(), *size)))
}

fn in_ascii(text: &str) -> String {
    text.replace(['µ', 'μ'], "u").replace('²', "2").replace("^2", "2")
}

impl Quantity for Bits {
    const EXPECTED: &'static str = "a number of bits, such as 4096 or \"4 kbit\"";

    fn parse(text: &str) -> Result<Self, String> {
        let units = [("", 1.0), ("bit", 1.0), ("bits", 1.0), ("kbit", 1024.0), ("Mbit", 1048576.0)];
        measure::<Self>(text, &units).map(Self)
    }
}

impl Quantity for Area {
    const EXPECTED: &'static str = "an area with its unit, such as \"0.15 um2\" or \"0.02 mm2\"";

    fn parse(text: &str) -> Result<Self, String> {
        measure::<Self>(&in_ascii(text), &[("nm2", 1e-6), ("um2", 1.0), ("mm2", 1e6)]).map(Self)
    }
}

impl Quantity for Energy {
    const EXPECTED: &'static str = "an energy with its unit, such as \"0.4 pJ\"";

    fn parse(text: &str) -> Result<Self, String> {
        millionths::<Self>(text, "J").map(Self)
    }
}

impl Quantity for Power {
    const EXPECTED: &'static str = "a power with its unit, such as \"5 uW\"";

    fn parse(text: &str) -> Result<Self, String> {
        millionths::<Self>(text, "W").map(Self)
    }
}

impl Quantity for Percent {
    const EXPECTED: &'static str = "a percentage, such as \"2 %\"";

    fn parse(text: &str) -> Result<Self, String> {
        measure::<Self>(text, &[("%", 1.0)]).map(Self)
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Decibels(f64);

impl Decibels {
    pub(crate) fn power_ratio(self) -> f64 {
        10f64.powf(self.0.min(3000.0) / 10.0)
    }
}

impl Quantity for Decibels {
    const EXPECTED: &'static str = "a ratio in decibels, such as \"60 dB\"";

    fn parse(text: &str) -> Result<Self, String> {
        measure::<Self>(text, &[("dB", 1.0)]).map(Self)
    }
}
