//! Quantities that are one floating-point number, and are written with a unit from a list.

use super::{Quantity, number_and_unit};

/// The number in `text` times the size of its unit, which is one of `units` in any letter case.
pub(super) fn measure<Q: Quantity>(text: &str, units: &[(&str, f64)]) -> Result<f64, String> {
    let (number, unit) = number_and_unit::<Q>(text)?;
    let value = number.to_f64().zip(size_of_unit(unit, units)).map(|(number, size)| number * size);
    value.filter(|&value| value <= 1e15).ok_or_else(|| Q::unexpected(text))
}

fn size_of_unit(unit: &str, units: &[(&str, f64)]) -> Option<f64> {
    let unit = unit.replace(['µ', 'μ'], "u").replace('²', "2").replace("^2", "2").replace('°', "");
    units.iter().find(|(name, _)| name.eq_ignore_ascii_case(&unit)).map(|&(_, size)| size)
}

/// Declares each quantity from what an error says is expected, the size of each unit, and perhaps
/// the range of values that make sense.
macro_rules! measures {
    ($(
        $(#[$doc:meta])+ $vis:vis $name:ident: $expected:literal, $units:expr $(, $sane:expr)?;
    )+) => {$(
        $(#[$doc])+
        #[derive(Clone, Copy, Debug, PartialEq)]
        $vis struct $name(pub(crate) f64);

        impl Quantity for $name {
            const EXPECTED: &'static str = $expected;

            fn parse(text: &str) -> Result<Self, String> {
                let value = measure::<Self>(text, &$units)?;
                $($sane.contains(&value).then_some(()).ok_or_else(|| Self::unexpected(text))?;)?
                Ok(Self(value))
            }
        }
    )+};
}

measures! {
    /// A multiple of something, from 0 up.
    pub(crate) Factor: "a factor, such as 12.5 or \"25 %\"",
        [("", 1.0), ("x", 1.0), ("×", 1.0), ("%", 0.01)];
    /// A height above sea level, in metres.
    pub(crate) Altitude: "a height with its unit, such as \"3000 m\" or \"35000 ft\"",
        [("m", 1.0), ("km", 1e3), ("ft", 0.3048)];
    /// An amount of storage, in bits.
    pub(crate) Bits: "a number of bits, such as 4096 or \"4 kbit\"",
        [("", 1.0), ("bit", 1.0), ("bits", 1.0), ("kbit", 1024.0), ("Mbit", 1048576.0)];
    /// An area, in square micrometres.
    pub Area: "an area with its unit, such as \"0.15 um2\" or \"0.02 mm2\"",
        [("nm2", 1e-6), ("um2", 1.0), ("mm2", 1e6)];
    /// An energy, in microjoules.
    pub(crate) Energy: "an energy with its unit, such as \"0.4 pJ\"",
        [("fJ", 1e-9), ("pJ", 1e-6), ("nJ", 1e-3), ("uJ", 1.0), ("mJ", 1e3), ("J", 1e6)];
    /// A power, in microwatts.
    pub(crate) Power: "a power with its unit, such as \"5 uW\"",
        [("fW", 1e-9), ("pW", 1e-6), ("nW", 1e-3), ("uW", 1.0), ("mW", 1e3), ("W", 1e6)];
    /// A share, in hundredths.
    pub(crate) Percent: "a percentage, such as \"2 %\"", [("%", 1.0)];
    /// A ratio of two powers, in decibels.
    pub(crate) Decibels: "a ratio in decibels, such as \"60 dB\"", [("dB", 1.0)];
    /// A supply voltage, in volts.
    pub(crate) Volts: "a voltage above 0, such as \"0.9 V\"", [("V", 1.0), ("mV", 1e-3)], 1e-3..1e3;
    /// An activation energy, in electronvolts.
    pub(crate) ElectronVolts: "an energy up to 5 eV, such as \"0.7 eV\"", [("eV", 1.0)], ..=5.0;
    /// A thermal resistance, in kelvin for each watt.
    pub(crate) KelvinPerWatt: "a thermal resistance, such as \"40 K/W\"",
        [("K/W", 1.0), ("C/W", 1.0)];
}

impl Decibels {
    pub(crate) fn power_ratio(self) -> f64 {
        10f64.powf(self.0.min(3000.0) / 10.0)
    }
}
