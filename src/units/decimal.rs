//! Decimal numbers, read without the rounding of floating point.

use super::{Quantity, number_and_unit};

/// A non-negative number, `digits × 10^exponent`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Decimal {
    digits: u128,
    exponent: i32,
}

/// Digits beyond the first 24 are dropped. They are below every resolution in use.
const KEPT: u128 = 10u128.pow(24);

impl Decimal {
    /// Reads the number that `text` starts with, and returns the rest.
    pub(crate) fn prefix(text: &str) -> Option<(Self, &str)> {
        let text = text.strip_prefix('+').unwrap_or(text);
        let mut number = Self { digits: 0, exponent: 0 };
        let (mut any, mut fraction, mut length) = (false, false, 0);
        for byte in text.bytes() {
            match byte {
                b'0'..=b'9' if number.digits < KEPT => {
                    number.digits = number.digits * 10 + u128::from(byte - b'0');
                    number.exponent -= i32::from(fraction);
                    any = true;
                }
                b'0'..=b'9' => number.exponent += i32::from(!fraction),
                b'.' if !fraction => fraction = true,
                b'_' if any => {}
                _ => break,
            }
            length += 1;
        }
        let (power, rest) = power_of_ten(&text[length..]);
        number.exponent += power;
        any.then_some((number, rest))
    }

    /// The number times `factor × 10^exponent`, rounded, and whether no rounding was needed.
    pub(crate) fn scaled(self, factor: u64, exponent: i32) -> Option<(u64, bool)> {
        let digits = self.digits.checked_mul(factor.into())?;
        let exponent = self.exponent + exponent;
        let (value, exact) = match 10u128.checked_pow(exponent.unsigned_abs()) {
            _ if digits == 0 => (0, true),
            Some(power) if exponent >= 0 => (digits.checked_mul(power)?, true),
            Some(power) => (digits.checked_add(power / 2)? / power, digits % power == 0),
            None if exponent < 0 => (0, false),
            None => return None,
        };
        Some((value.try_into().ok()?, exact))
    }

    /// The number times `factor`, if that is whole.
    pub(crate) fn whole(self, factor: u64) -> Option<u64> {
        self.scaled(factor, 0).filter(|&(_, exact)| exact).map(|(value, _)| value)
    }

    /// The nearest floating-point number, if it is finite.
    pub(crate) fn to_f64(self) -> Option<f64> {
        format!("{}e{}", self.digits, self.exponent).parse().ok().filter(|x: &f64| x.is_finite())
    }
}

impl Quantity for Decimal {
    const EXPECTED: &'static str = "a number with no unit, such as 12 or 3.5e10";

    fn parse(text: &str) -> Result<Self, String> {
        let (number, unit) = number_and_unit::<Self>(text)?;
        unit.is_empty().then_some(number).ok_or_else(|| Self::unexpected(text))
    }
}

impl From<u64> for Decimal {
    fn from(whole: u64) -> Self {
        Self { digits: whole.into(), exponent: 0 }
    }
}

/// Takes an exponent such as `e-6` off the front of `text`.
fn power_of_ten(text: &str) -> (i32, &str) {
    let Some(signed) = text.strip_prefix(['e', 'E']) else { return (0, text) };
    let rest = signed.strip_prefix(['+', '-']).unwrap_or(signed);
    let rest = rest.trim_start_matches(|c: char| c.is_ascii_digit());
    match signed[..signed.len() - rest.len()].parse::<i16>() {
        Ok(power) => (power.into(), rest),
        Err(_) => (0, text),
    }
}

/// A figure to three significant digits.
pub(crate) fn significant(value: f64) -> String {
    let scientific = format!("{value:.2e}");
    match scientific.split_once('e').and_then(|(_, power)| power.parse::<i32>().ok()) {
        _ if value == 0.0 => "0".to_owned(),
        Some(power @ -4..=5) => format!("{value:.*}", (2 - power).max(0) as usize),
        _ => scientific,
    }
}
