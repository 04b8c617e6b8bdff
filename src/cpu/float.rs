//! Floating point as IEEE 754 defines it, bit for bit and with its flags, in integer arithmetic.
//!
//! Each operation works out its result exactly, or with a sticky lowest bit that stands for all
//! that is left out, and rounds once. A [`FloatUnit`] has the choices that the standard leaves to
//! an architecture.

use std::cmp::Ordering;

/// The flags, in RISC-V's order, and Arm's flag for an operand that was flushed to zero.
pub(super) const INEXACT: u8 = 1;
pub(super) const UNDERFLOW: u8 = 2;
pub(super) const OVERFLOW: u8 = 4;
pub(super) const DIVISION_BY_ZERO: u8 = 8;
pub(super) const INVALID: u8 = 16;
pub(super) const FLUSHED_INPUT: u8 = 32;

/// Sums and quotients start with their leading bit here.
const LEADING_BIT: u32 = 125;

#[derive(Clone, Copy, PartialEq)]
pub(super) struct Format {
    exponent_bits: u32,
    fraction_bits: u32,
    /// False for Arm's alternative half precision, whose highest exponent is an ordinary one.
    has_infinity: bool,
}

impl Format {
    pub(super) const HALF: Self = Self { exponent_bits: 5, fraction_bits: 10, has_infinity: true };
    pub(super) const ALTERNATIVE_HALF: Self = Self { has_infinity: false, ..Self::HALF };
    pub(super) const SINGLE: Self = Self { exponent_bits: 8, fraction_bits: 23, ..Self::HALF };
    pub(super) const DOUBLE: Self = Self { exponent_bits: 11, fraction_bits: 52, ..Self::HALF };

    pub(super) fn of(is_double: bool) -> Self {
        if is_double { Self::DOUBLE } else { Self::SINGLE }
    }

    pub(super) fn sign(self) -> u64 {
        1 << (self.exponent_bits + self.fraction_bits)
    }

    fn infinity(self) -> u64 {
        self.sign() - (1 << self.fraction_bits)
    }

    fn quiet_bit(self) -> u64 {
        1 << (self.fraction_bits - 1)
    }

    pub(super) fn default_nan(self) -> u64 {
        self.infinity() | self.quiet_bit()
    }

    fn bias(self) -> i32 {
        (1 << (self.exponent_bits - 1)) - 1
    }

    fn with_sign(self, is_negative: bool, magnitude: u64) -> u64 {
        if is_negative { self.sign() | magnitude } else { magnitude }
    }

    pub(super) fn is_nan(self, bits: u64) -> bool {
        self.has_infinity && bits & (self.sign() - 1) > self.infinity()
    }

    pub(super) fn is_signalling(self, bits: u64) -> bool {
        self.is_nan(bits) && bits & self.quiet_bit() == 0
    }

    /// As RISC-V's `fclass` numbers them: from 0 for minus infinity to 7 for plus infinity, and
    /// then a signalling and a quiet NaN.
    pub(super) fn class(self, bits: u64) -> u32 {
        let size = match bits & (self.sign() - 1) {
            _ if self.is_nan(bits) => return 9 - u32::from(self.is_signalling(bits)),
            0 => 0,
            magnitude if magnitude >> self.fraction_bits == 0 => 1,
            magnitude => 2 + u32::from(magnitude == self.infinity()),
        };
        if bits & self.sign() == 0 { 4 + size } else { 3 - size }
    }
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Rounding {
    NearestEven,
    TowardZero,
    Down,
    Up,
    NearestAway,
}

/// `significand × 2^exponent` with a sign, or an infinity. It is never a NaN.
#[derive(Clone, Copy)]
struct Number {
    is_negative: bool,
    is_infinite: bool,
    significand: u128,
    exponent: i32,
}

impl Number {
    fn finite(is_negative: bool, significand: u128, exponent: i32) -> Self {
        Self { is_negative, is_infinite: false, significand, exponent }
    }

    fn is_zero(self) -> bool {
        self.significand == 0
    }

    /// The same number, which must not be zero, with its highest bit at this position.
    fn with_leading_bit(self, position: u32) -> Self {
        let shift = position - self.significand.ilog2();
        Self {
            significand: self.significand << shift,
            exponent: self.exponent - shift as i32,
            ..self
        }
    }

    /// `None` for infinity times zero.
    fn times(self, other: Self) -> Option<Self> {
        let product = Self {
            is_negative: self.is_negative != other.is_negative,
            is_infinite: self.is_infinite || other.is_infinite,
            significand: self.significand * other.significand,
            exponent: self.exponent + other.exponent,
        };
        Some(product).filter(|it| !(it.is_infinite && it.is_zero()))
    }
}

/// The size and the kind of an integer, which may have bits after its point.
#[derive(Clone, Copy)]
pub(super) struct FixedPoint {
    pub(super) bits: u32,
    pub(super) fraction_bits: i32,
    pub(super) is_signed: bool,
}

pub(super) struct FloatUnit {
    pub(super) format: Format,
    pub(super) rounding: Rounding,
    /// Whether a result counts as tiny by its exact value, and not by its rounded one.
    pub(super) is_tiny_before_rounding: bool,
    /// Whether subnormal operands and results become zero, in all but half precision.
    pub(super) flushes_to_zero: bool,
    /// Whether a NaN operand is passed on. If not, each NaN result is the default one.
    pub(super) keeps_nans: bool,
    pub(super) flags: u8,
}

impl FloatUnit {
    fn flushes(&self, format: Format) -> bool {
        self.flushes_to_zero && format.fraction_bits > Format::HALF.fraction_bits
    }

    /// A NaN gives an infinity.
    fn unpack(&mut self, bits: u64) -> Number {
        let format = self.format;
        let (magnitude, hidden) = (bits & (format.sign() - 1), 1 << format.fraction_bits);
        let (biased, mut fraction) = ((magnitude / hidden) as i32, magnitude % hidden);
        if biased == 0 && fraction != 0 && self.flushes(format) {
            (fraction, self.flags) = (0, self.flags | FLUSHED_INPUT);
        }
        Number {
            is_negative: bits & format.sign() != 0,
            is_infinite: format.has_infinity && magnitude >= format.infinity(),
            significand: if biased == 0 { fraction } else { fraction | hidden }.into(),
            exponent: biased.max(1) - format.bias() - format.fraction_bits as i32,
        }
    }

    fn invalid(&mut self) -> u64 {
        self.flags |= INVALID;
        self.format.default_nan()
    }

    /// The result if any operand is a NaN: the first signalling one, or else the first.
    fn nan_among(&mut self, operands: &[u64]) -> Option<u64> {
        let format = self.format;
        let first = operands.iter().find(|&&bits| format.is_nan(bits))?;
        let signalling = operands.iter().find(|&&bits| format.is_signalling(bits));
        self.flags |= if signalling.is_some() { INVALID } else { 0 };
        let kept = signalling.unwrap_or(first) | format.quiet_bit();
        Some(if self.keeps_nans { kept } else { format.default_nan() })
    }

    /// The magnitude of a number in units of `2^unit`, rounded, and whether that has changed it.
    fn in_units(&self, number: Number, unit: i32) -> (u128, bool) {
        let Ok(dropped @ 1..) = u32::try_from(unit - number.exponent) else {
            return (number.significand << (number.exponent - unit), false);
        };
        let kept = number.significand.unbounded_shr(dropped);
        let rest = number.significand - kept.unbounded_shl(dropped);
        let against_half = rest.cmp(&(1 << (dropped - 1).min(127)));
        let goes_up = match self.rounding {
            Rounding::NearestEven => against_half.then((kept & 1).cmp(&0)).is_gt(),
            Rounding::NearestAway => against_half.is_ge(),
            Rounding::TowardZero => false,
            Rounding::Down => number.is_negative && rest != 0,
            Rounding::Up => !number.is_negative && rest != 0,
        };
        (kept + u128::from(goes_up), rest != 0)
    }

    fn round(&mut self, number: Number, format: Format) -> u64 {
        let with_sign = |magnitude: u64| format.with_sign(number.is_negative, magnitude);
        if number.is_infinite || number.is_zero() {
            return with_sign(if number.is_infinite { format.infinity() } else { 0 });
        }
        let (precision, least) = (format.fraction_bits as i32, 1 - format.bias());
        let top = number.significand.ilog2() as i32 + number.exponent;
        if top < least && self.flushes(format) {
            self.flags |= UNDERFLOW;
            return with_sign(0);
        }
        let (units, is_inexact) = self.in_units(number, top.max(least) - precision);
        // The leading bit of `units` adds the last 1 to the exponent.
        let magnitude = (((top.max(least) - least) as u128) << precision) + units;
        if !format.has_infinity && magnitude >= format.sign().into() {
            self.flags |= INVALID;
            return with_sign(format.sign() - 1);
        }
        if format.has_infinity && magnitude >= format.infinity().into() {
            self.flags |= OVERFLOW | INEXACT;
            let inward = if number.is_negative { Rounding::Up } else { Rounding::Down };
            let stays_finite = [Rounding::TowardZero, inward].contains(&self.rounding);
            return with_sign(format.infinity() - u64::from(stays_finite));
        }
        if is_inexact {
            let carries = || self.in_units(number, top - precision).0 >> (precision + 1) != 0;
            let is_tiny =
                top < least && (self.is_tiny_before_rounding || top < least - 1 || !carries());
            self.flags |= if is_tiny { INEXACT | UNDERFLOW } else { INEXACT };
        }
        with_sign(magnitude as u64)
    }

    fn sum(&mut self, a: Number, b: Number) -> u64 {
        let (is_opposed, cancelled) =
            (a.is_negative != b.is_negative, self.rounding == Rounding::Down);
        let exact = if a.is_infinite && b.is_infinite && is_opposed {
            return self.invalid();
        } else if a.is_zero() && b.is_zero() && is_opposed {
            Number::finite(cancelled, 0, 0)
        } else if a.is_infinite || b.is_zero() {
            a
        } else if b.is_infinite || a.is_zero() {
            b
        } else {
            let [a, b] = [a, b].map(|one| one.with_leading_bit(LEADING_BIT));
            let is_a_larger = (a.exponent, a.significand) >= (b.exponent, b.significand);
            let (large, small) = if is_a_larger { (a, b) } else { (b, a) };
            let gap = (large.exponent - small.exponent) as u32;
            let sticky = u128::from(small.significand.trailing_zeros() < gap);
            let part = small.significand.unbounded_shr(gap) | sticky;
            match if is_opposed { large.significand - part } else { large.significand + part } {
                0 => Number::finite(cancelled, 0, 0),
                significand => Number { significand, ..large },
            }
        };
        self.round(exact, self.format)
    }

    /// `a + b`, or `a − b`.
    pub(super) fn add(&mut self, a: u64, b: u64, subtracts: bool) -> u64 {
        let [x, y] = [a, b].map(|bits| self.unpack(bits));
        let y = Number { is_negative: y.is_negative != subtracts, ..y };
        self.nan_among(&[a, b]).unwrap_or_else(|| self.sum(x, y))
    }

    pub(super) fn multiply(&mut self, a: u64, b: u64) -> u64 {
        let [x, y] = [a, b].map(|bits| self.unpack(bits));
        self.nan_among(&[a, b]).unwrap_or_else(|| match x.times(y) {
            Some(product) => self.round(product, self.format),
            None => self.invalid(),
        })
    }

    /// `a × b + c`, rounded once.
    pub(super) fn multiply_add(&mut self, a: u64, b: u64, c: u64) -> u64 {
        let [x, y, z] = [a, b, c].map(|bits| self.unpack(bits));
        let (format, nan) = (self.format, self.nan_among(&[c, a, b]));
        match (x.times(y), nan) {
            (Some(product), None) => self.sum(product, z),
            (Some(_), Some(nan)) => nan,
            (None, Some(nan))
                if format.is_nan(a) || format.is_nan(b) || format.is_signalling(c) =>
            {
                nan
            }
            (None, _) => self.invalid(),
        }
    }

    pub(super) fn divide(&mut self, a: u64, b: u64) -> u64 {
        let [x, y] = [a, b].map(|bits| self.unpack(bits));
        if let Some(nan) = self.nan_among(&[a, b]) {
            return nan;
        }
        let zero = Number::finite(x.is_negative != y.is_negative, 0, 0);
        let quotient = if (x.is_infinite && y.is_infinite) || (x.is_zero() && y.is_zero()) {
            return self.invalid();
        } else if x.is_infinite || y.is_zero() {
            self.flags |= if x.is_infinite { 0 } else { DIVISION_BY_ZERO };
            Number { is_infinite: true, ..zero }
        } else if x.is_zero() || y.is_infinite {
            zero
        } else {
            let x = x.with_leading_bit(LEADING_BIT);
            let whole = x.significand / y.significand;
            let sticky = u128::from(whole * y.significand != x.significand);
            Number { significand: whole | sticky, exponent: x.exponent - y.exponent, ..zero }
        };
        self.round(quotient, self.format)
    }

    pub(super) fn square_root(&mut self, a: u64) -> u64 {
        let x = self.unpack(a);
        match self.nan_among(&[a]) {
            Some(nan) => nan,
            None if x.is_negative && !x.is_zero() => self.invalid(),
            None if x.is_zero() || x.is_infinite => self.round(x, self.format),
            None => {
                let x = x.with_leading_bit(LEADING_BIT - 1);
                let x = x.with_leading_bit(LEADING_BIT - 1 + (x.exponent & 1) as u32);
                let root = x.significand.isqrt();
                let sticky = u128::from(root * root != x.significand);
                self.round(Number::finite(false, root | sticky, x.exponent / 2), self.format)
            }
        }
    }

    /// `None` if either is a NaN. A quiet one is invalid only if the comparison `signals`.
    pub(super) fn compare(&mut self, a: u64, b: u64, signals: bool) -> Option<Ordering> {
        let format = self.format;
        let [x, y] = [a, b].map(|bits| {
            let (number, magnitude) = (self.unpack(bits), (bits & (format.sign() - 1)) as i64);
            let magnitude = if number.is_zero() { 0 } else { magnitude };
            if number.is_negative { -magnitude } else { magnitude }
        });
        let is_unordered = self.nan_among(&[a, b]).is_some();
        self.flags |= if is_unordered && signals { INVALID } else { 0 };
        (!is_unordered).then(|| x.cmp(&y))
    }

    /// The lesser or the greater of two, where −0 is below +0. A number wins against a quiet NaN,
    /// and against a signalling one too unless that `spreads`.
    pub(super) fn extreme(&mut self, a: u64, b: u64, wanted: Ordering, spreads: bool) -> u64 {
        let format = self.format;
        let is_nan_result = (format.is_nan(a) && format.is_nan(b))
            || (spreads && (format.is_signalling(a) || format.is_signalling(b)));
        let by_sign = (b & format.sign()).cmp(&(a & format.sign()));
        let chosen = match self.compare(a, b, false) {
            _ if is_nan_result => return self.nan_among(&[a, b]).unwrap_or_default(),
            None if format.is_nan(a) => b,
            Some(order) if order.then(by_sign) != wanted => b,
            _ => a,
        };
        let chosen = self.unpack(chosen);
        self.round(chosen, format)
    }

    /// Into another format.
    pub(super) fn convert(&mut self, a: u64, to: Format) -> u64 {
        let (from, x) = (self.format, self.unpack(a));
        let nan = self.nan_among(&[a]);
        if x.is_infinite && !to.has_infinity {
            self.flags |= INVALID;
            return to.with_sign(x.is_negative, if nan.is_some() { 0 } else { to.sign() - 1 });
        }
        let Some(nan) = nan else { return self.round(x, to) };
        let payload = nan << (64 - from.fraction_bits) >> (64 - to.fraction_bits);
        to.with_sign(nan & from.sign() != 0, to.infinity() | payload)
    }

    /// To a whole number in the same format. That is flagged as inexact only if it `signals`.
    pub(super) fn round_to_integral(&mut self, a: u64, signals: bool) -> u64 {
        let mut x = self.unpack(a);
        if !x.is_infinite && x.exponent < 0 {
            let (units, is_inexact) = self.in_units(x, 0);
            self.flags |= if is_inexact && signals { INEXACT } else { 0 };
            x = Number::finite(x.is_negative, units, 0);
        }
        self.nan_among(&[a]).unwrap_or_else(|| self.round(x, self.format))
    }

    /// A number that is out of range gives the nearest that is not, and a NaN gives `None`.
    pub(super) fn make_fixed(&mut self, a: u64, to: FixedPoint) -> Option<u32> {
        let x = self.unpack(a);
        let (greatest, is_nan) =
            ((1i128 << (to.bits - u32::from(to.is_signed))) - 1, self.format.is_nan(a));
        let least = if to.is_signed { !greatest } else { 0 };
        let (units, is_inexact) = match x.is_infinite || x.exponent + to.fraction_bits > 64 {
            true => (1 << 64, false),
            false => self.in_units(x, -to.fraction_bits),
        };
        let value = if x.is_negative { -(units as i128) } else { units as i128 };
        self.flags |= match (least..=greatest).contains(&value) {
            true => u8::from(is_inexact) * INEXACT,
            false => INVALID,
        };
        (!is_nan).then_some(value.clamp(least, greatest) as u32)
    }

    /// From the low bits of `value`.
    pub(super) fn take_fixed(&mut self, value: u32, from: FixedPoint) -> u64 {
        let top = u64::from(value) << (64 - from.bits);
        let value = match from.is_signed {
            true => top as i64 >> (64 - from.bits),
            false => (top >> (64 - from.bits)) as i64,
        };
        let number = Number::finite(value < 0, value.unsigned_abs().into(), -from.fraction_bits);
        self.round(number, self.format)
    }
}

#[cfg(test)]
mod tests {
    use rand::Rng;

    use super::*;
    use crate::random;

    /// Numbers with few set bits, with many, and with exponents near each other or near the ends.
    fn awkward(stream: &mut impl Rng) -> u64 {
        let (bits, shape) = (stream.next_u64(), stream.next_u32());
        let fraction =
            [bits, bits << (shape % 52), !(bits >> (shape % 64))][shape as usize / 64 % 3];
        let exponent = [0, 1010, 2030, 500][shape as usize >> 10 & 3] + u64::from(shape >> 16) % 18;
        bits & 1 << 63 | exponent << 52 | (fraction % (1 << 52))
    }

    #[test]
    fn rounding_to_nearest_equals_the_hosts_hardware() {
        let mut stream = random::stream(0, 0);
        for _ in 0..20_000 {
            let [a, b, c] = [(); 3].map(|()| awkward(&mut stream));
            let [x, y, z] = [a, b, c].map(f64::from_bits);
            let mut unit = FloatUnit {
                format: Format::DOUBLE,
                rounding: Rounding::NearestEven,
                is_tiny_before_rounding: false,
                flushes_to_zero: false,
                keeps_nans: false,
                flags: 0,
            };
            let pairs = [
                (unit.add(a, b, false), x + y),
                (unit.add(a, b, true), x - y),
                (unit.multiply(a, b), x * y),
                (unit.divide(a, b), x / y),
                (unit.multiply_add(a, b, c), x.mul_add(y, z)),
                (unit.square_root(a), x.sqrt()),
                (unit.round_to_integral(a, false), x.round_ties_even()),
                (
                    f64::from(f32::from_bits(unit.convert(a, Format::SINGLE) as u32)).to_bits(),
                    (x as f32).into(),
                ),
            ];
            for (number, (ours, hosts)) in pairs.into_iter().enumerate() {
                let is_same =
                    ours == hosts.to_bits() || (hosts.is_nan() && f64::from_bits(ours).is_nan());
                assert!(is_same, "operation {number} on {a:#x}, {b:#x}, {c:#x}: {ours:#x}");
            }
            assert_eq!(unit.compare(a, b, false), x.partial_cmp(&y));
        }
    }
}
