//! Quantities with their units, so that no bare number passes between modules.
//!
//! Each type that users can write implements `Quantity`, which parses text such as `"1.5 us"`.
//! Numbers are read as exact decimals, so that a time in picoseconds or a size in bytes is never
//! off by a rounding.

mod address;
mod clock;
mod decimal;
pub(crate) mod estimate;
mod measure;
mod numerals;
mod physical;
mod rate;
mod spans;
mod time;

pub(crate) use address::ByteSize;
pub use address::{Address, AddressRange};
pub use clock::Clock;
pub(crate) use clock::Latency;
pub(crate) use decimal::{Decimal, significant};
pub use measure::Area;
pub(crate) use measure::{
    Altitude, Bits, Decibels, ElectronVolts, Energy, Factor, KelvinPerWatt, Percent, Power, Volts,
};
pub(crate) use numerals::Numerals;
pub(crate) use physical::{Hazard, Overhead, Temperature};
pub(crate) use rate::Probability;
pub use rate::{Fit, Hours, Ser};
pub(crate) use spans::Spans;
pub(crate) use time::picosecond_exponent;
pub use time::{Duration, Time};

/// Something that users write as text, such as `"1.5 us"`.
pub(crate) trait Quantity: Sized {
    /// What it is, with an example: completes "expected …".
    const EXPECTED: &'static str;

    /// Reads it. An error is the cause, and then perhaps a semicolon and the fix.
    fn parse(text: &str) -> Result<Self, String>;

    /// The message for text that is nothing like it.
    fn unexpected(text: &str) -> String {
        format!("expected {}, found `{text}`", Self::EXPECTED)
    }
}

/// Lets library users write a quantity as in a file: `"15 years".parse()`.
macro_rules! from_str {
    ($($quantity:ty),*) => {$(
        impl std::str::FromStr for $quantity {
            type Err = crate::error::Error;

            fn from_str(text: &str) -> Result<Self, Self::Err> {
                Self::parse(text).map_err(Self::Err::new)
            }
        }
    )*};
}
from_str!(Area, Clock, Duration, Fit, Hours, Ser);

/// Splits `"1.5 us"` into its number and its unit.
fn number_and_unit<Q: Quantity>(text: &str) -> Result<(Decimal, &str), String> {
    split_number(text.trim())?.ok_or_else(|| Q::unexpected(text.trim()))
}

fn split_number(text: &str) -> Result<Option<(Decimal, &str)>, String> {
    let fix = "write a point for decimals, and nothing between thousands";
    let unclear = |it| format!("the marks in `{it}` could be for decimals or thousands; {fix}");
    let mut numerals = Numerals::WITH_POINT;
    numerals.read(text).map_err(unclear)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn durations_are_read_exactly_in_any_usual_spelling() {
        for text in ["1.5 us", "1.5µs", "1.5 μs", "1500 NS", "1.5e-6 s", "1_500_000 ps"] {
            assert_eq!(Duration::parse(text), Ok(Duration::from_ps(1_500_000)), "{text}");
        }
        for text in
            ["1,5 us", "0,0015\u{a0}ms", "1,500,000 ps", "1.500,0 ns", "1,500.0ns", "1,5e3 ns"]
        {
            assert_eq!(Duration::parse(text), Ok(Duration::from_ps(1_500_000)), "{text}");
        }
        assert_eq!(Duration::parse("2 h"), Ok(Duration::from_ms(7_200_000)));
    }

    #[test]
    fn a_duration_that_is_bare_ambiguous_or_out_of_range_is_refused() {
        for text in ["100", "1,024 us", "-1 us", "1e30 s", "0.1 ps", "us", "1e999999999999 s"] {
            assert!(Duration::parse(text).is_err(), "{text}");
        }
    }

    #[test]
    fn sizes_count_in_powers_of_two() {
        for text in ["4096", "4K", "4 KiB", "4 kB", "0x1000", "0X1000", "32 kbit"] {
            assert_eq!(ByteSize::parse(text), Ok(ByteSize(4096)), "{text}");
        }
        assert_eq!(ByteSize::parse("1.5 MiB"), Ok(ByteSize(1_572_864)));
        assert!(ByteSize::parse("4 Kb").unwrap_err().contains("bits or bytes"));
        assert!(ByteSize::parse("1.5").is_err());
        assert_eq!(Address::parse("64K"), Ok(Address(0x10000)));
        for text in ["1,024", "4.000"] {
            assert!(Address::parse(text).unwrap_err().contains("thousands"), "{text}");
        }
    }

    #[test]
    fn a_megabit_is_two_to_the_twenty_bits() {
        for text in ["1024 FIT/Mbit", "1024 fit / Mb", "1 FIT/kbit", "8192 FIT/MiB"] {
            assert_eq!(Ser::parse(text).unwrap().over_bytes(128.0), Fit(1.0), "{text}");
        }
        assert!(Ser::parse("1 FIT/MB").unwrap_err().contains("bits or bytes"));
    }

    #[test]
    fn whole_periods_of_an_awkward_clock_come_out_exactly() {
        let clock = Clock::parse("130 MHz").unwrap();
        assert_eq!(clock.cycles(130_000), Duration::from_ms(1));
        assert_eq!(clock.cycles(1), Duration::from_ps(7692));
    }

    #[test]
    fn a_tiny_probability_keeps_its_digits() {
        let probability = Fit(1e-11).probability_within(Hours(1.0));
        assert!((probability.get() / 1e-20 - 1.0).abs() < 1e-12);
    }

    #[test]
    fn figures_show_three_significant_digits() {
        let shown = [0.0, 0.012345, 9.996, 1234.5, 1.234e-7, 2.5e9].map(significant);
        assert_eq!(shown, ["0", "0.0123", "10.0", "1234", "1.23e-7", "2.50e9"]);
    }
}
