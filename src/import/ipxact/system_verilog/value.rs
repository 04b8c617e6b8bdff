//! SystemVerilog's values: how they are written, and what each operator does with them. Integers
//! have up to 128 bits, none of which is X or Z.

use std::cmp::Ordering;

use crate::import::expression::{compare, is_name, run_length, scaled_number};

/// A value, or the reason why there is none.
type Evaluated<T> = Result<T, String>;

#[derive(Clone)]
pub(crate) enum Value {
    Integer(Integer),
    Real(f64),
    Text(String),
}

#[derive(Clone, Copy)]
pub(crate) struct IntegerType {
    /// From 1 to 128.
    pub(crate) bits: u32,
    pub(crate) is_signed: bool,
}

#[derive(Clone, Copy)]
pub(crate) struct Integer {
    /// Zero above the type's width.
    pub(crate) bits: u128,
    pub(crate) kind: IntegerType,
}

impl IntegerType {
    pub(super) const BIT: Self = Self { bits: 1, is_signed: false };
    const INT: Self = Self { bits: 32, is_signed: true };

    pub(crate) fn unsigned(bits: u32) -> Evaluated<Self> {
        let kind = (1..=u128::BITS).contains(&bits).then_some(Self { bits, is_signed: false });
        kind.ok_or_else(|| format!("a number of {bits} bits is not evaluated"))
    }

    pub(crate) fn named(name: &str) -> Option<Self> {
        let bits = match name {
            "bit" | "logic" => return Some(Self::BIT),
            "byte" => 8,
            "shortint" => 16,
            "int" | "integer" => 32,
            "longint" => 64,
            _ => return None,
        };
        Some(Self { bits, is_signed: true })
    }

    /// The type of an operation on both.
    pub(super) fn with(self, other: Self) -> Self {
        Self { bits: self.bits.max(other.bits), is_signed: self.is_signed && other.is_signed }
    }

    /// The integer with as many of these bits as fit.
    pub(super) fn holding(self, bits: u128) -> Integer {
        Integer { bits: bits & u128::MAX >> (u128::BITS - self.bits), kind: self }
    }
}

impl Integer {
    /// Its bits, with a signed number's sign repeated above them.
    fn extended(self) -> u128 {
        let spare = if self.kind.is_signed { u128::BITS - self.kind.bits } else { 0 };
        ((self.bits << spare).cast_signed() >> spare).cast_unsigned()
    }

    pub(crate) fn is_negative(self) -> bool {
        self.kind.is_signed && self.extended().cast_signed() < 0
    }

    pub(crate) fn as_i128(self) -> Option<i128> {
        let number = self.extended().cast_signed();
        (self.kind.is_signed || number >= 0).then_some(number)
    }

    /// As if it were assigned to a variable of that type.
    pub(crate) fn converted(self, kind: IntegerType) -> Self {
        kind.holding(self.extended())
    }

    pub(super) fn order(self, other: Self) -> Ordering {
        let key = |number: Self| (!number.is_negative(), number.bits);
        key(self).cmp(&key(other))
    }

    pub(super) fn unary(self, operator: &str) -> Self {
        self.kind.holding(match operator {
            "-" => self.bits.wrapping_neg(),
            "~" => !self.bits,
            _ => self.bits,
        })
    }

    /// The result of a reduction, such as `&` or `~^`, of all its bits.
    pub(super) fn reduced(self, operator: &str) -> bool {
        let ones = self.bits.count_ones();
        let result = match operator.trim_matches('~') {
            "&" => ones == self.kind.bits,
            "|" => ones > 0,
            _ => ones % 2 == 1,
        };
        result != operator.contains('~')
    }

    /// An arithmetic or bitwise operation with an operand of the same type.
    pub(super) fn binary(self, operator: &str, other: Self) -> Evaluated<Self> {
        let (left, right) = (self.extended(), other.extended());
        let (dividend, divisor) = (left.cast_signed(), right.cast_signed());
        Ok(self.kind.holding(match operator {
            "/" | "%" if right == 0 => return Err("a division by zero".to_owned()),
            "/" if self.kind.is_signed => dividend.wrapping_div(divisor).cast_unsigned(),
            "%" if self.kind.is_signed => dividend.wrapping_rem(divisor).cast_unsigned(),
            "/" => left / right,
            "%" => left % right,
            "+" => left.wrapping_add(right),
            "-" => left.wrapping_sub(right),
            "*" => left.wrapping_mul(right),
            "&" => left & right,
            "|" => left | right,
            "^" => left ^ right,
            _ => !(left ^ right),
        }))
    }

    /// A shift or a power (table 11-4).
    pub(super) fn scaled(self, operator: &str, by: Self) -> Evaluated<Self> {
        let count = u32::try_from(by.bits).unwrap_or(u32::MAX);
        Ok(self.kind.holding(match operator {
            "<<" | "<<<" => self.bits.unbounded_shl(count),
            ">>>" if self.kind.is_signed => {
                self.extended().cast_signed().unbounded_shr(count).cast_unsigned()
            }
            ">>" | ">>>" => self.bits.unbounded_shr(count),
            _ if by.is_negative() => match self.as_i128() {
                Some(0) => return Err("a negative power of zero".to_owned()),
                Some(-1) if by.bits % 2 == 1 => u128::MAX,
                Some(-1 | 1) => 1,
                _ => 0,
            },
            _ if by.bits > count.into() => {
                return Err(format!("a power of {} is out of range", by.bits));
            }
            _ => self.extended().wrapping_pow(count),
        }))
    }
}

/// The length of the number that a text starts with, or 0. There may be spaces around the base, as
/// in `32 'h 2000_0000`.
pub(super) fn number_length(text: &str) -> usize {
    let after_spaces = |at: usize| at + run_length(&text[at..], char::is_whitespace);
    let after_word = |at: usize| at + run_length(&text[at..], |it| is_name(it) || it == '?');
    let size = run_length(text, |letter| letter.is_ascii_digit() || letter == '_');
    if let Some(rest) = text[after_spaces(size)..].strip_prefix('\'') {
        let base = rest.strip_prefix(['s', 'S']).unwrap_or(rest);
        return match base.strip_prefix(|letter| "bodhBODH".contains(letter)) {
            Some(digits) => after_word(after_spaces(text.len() - digits.len())),
            None if size == 0 && rest.starts_with(['0', '1']) => 2,
            None => size,
        };
    } else if !text.starts_with(|first: char| first.is_ascii_digit() || first == '#') {
        return 0;
    }
    let end = 1 + run_length(&text[1..], is_name);
    let is_decimal = |letter: char| letter.is_ascii_digit() || "._".contains(letter);
    let has_exponent =
        text[..end].strip_suffix(['e', 'E']).is_some_and(|it| it.chars().all(is_decimal));
    if has_exponent && text[end..].starts_with(['+', '-']) { after_word(end + 1) } else { end }
}

/// Reads `[bits]'[s]BASE digits`, where the digits must fit the bits.
fn based_number(size: &str, rest: &str) -> Option<Integer> {
    let (base, digits) = rest.strip_prefix('s').unwrap_or(rest).split_at_checked(1)?;
    let (_, radix) =
        [("h", 16), ("d", 10), ("o", 8), ("b", 2)].into_iter().find(|it| it.0 == base)?;
    let (number, is_signed) = (u128::from_str_radix(digits, radix).ok()?, rest.starts_with('s'));
    let needed = u128::BITS - number.leading_zeros();
    let bits = if size.is_empty() { needed.max(32) } else { size.parse().ok()? };
    let kind = IntegerType { is_signed, ..IntegerType::unsigned(bits).ok()? };
    (needed <= bits).then(|| kind.holding(number))
}

/// Reads a decimal number, or one of the scaled and hexadecimal numbers of IP-XACT up to 2009. It
/// has 32 bits, or as many as it needs.
fn plain_number(word: &str, has_octal: bool) -> Option<Integer> {
    let number = scaled_number(word, "kmgt", has_octal)?;
    let bits = (u64::BITS - number.leading_zeros() + 1).max(32);
    Some(IntegerType { bits, is_signed: true }.holding(number.into()))
}

impl Value {
    pub(crate) fn truth(is_true: bool) -> Self {
        Self::Integer(IntegerType::BIT.holding(is_true.into()))
    }

    pub(super) fn number(word: &str, has_octal: bool) -> Evaluated<Self> {
        let plain =
            word.to_ascii_lowercase().replace(|it: char| it == '_' || it.is_whitespace(), "");
        let plain = plain.replace('#', "0x");
        let number = match plain.split_once('\'') {
            Some((size, rest)) => based_number(size, rest).map(Self::Integer),
            None => plain_number(&plain, has_octal).map(Self::Integer),
        };
        let real = || plain.parse().ok().filter(|_| plain.contains(['.', 'e'])).map(Self::Real);
        number.or_else(real).ok_or_else(|| format!("`{word:.40}` is no number"))
    }

    /// A real number is rounded, away from zero if it lies half way (6.12.2).
    pub(crate) fn to_integer(&self) -> Evaluated<Integer> {
        match self {
            Self::Integer(integer) => Ok(*integer),
            Self::Real(real) if real.abs() < 2f64.powi(64) => {
                let kind = IntegerType { bits: u128::BITS, is_signed: true };
                Ok(kind.holding((real.round() as i128).cast_unsigned()))
            }
            Self::Real(real) => Err(format!("{real:e} is out of range")),
            Self::Text(text) => Err(format!("`{text:.40}` is no number")),
        }
    }

    pub(crate) fn to_real(&self) -> Evaluated<f64> {
        if let Self::Real(real) = self {
            return Ok(*real);
        }
        let integer = self.to_integer()?;
        Ok(integer.as_i128().map_or(integer.bits as f64, |number| number as f64))
    }

    /// As the number of a bit, or a number of bits.
    pub(crate) fn to_count(&self) -> Evaluated<u32> {
        let count = self.to_integer()?.as_i128().and_then(|count| count.try_into().ok());
        count.ok_or_else(|| "the number of a bit is out of range".to_owned())
    }

    pub(super) fn is_true(&self) -> Evaluated<bool> {
        self.to_real().map(|number| number != 0.0)
    }

    /// A concatenation, with the most significant part first.
    pub(super) fn joined(mut parts: impl Iterator<Item = Evaluated<Integer>>) -> Evaluated<Self> {
        let first = parts.next().ok_or("a concatenation is empty")??;
        let first = IntegerType::unsigned(first.kind.bits)?.holding(first.bits);
        let all = parts.try_fold(first, |high, low| {
            let low = low?;
            let kind = IntegerType::unsigned(high.kind.bits + low.kind.bits)?;
            Evaluated::Ok(kind.holding(high.bits << low.kind.bits | low.bits))
        });
        all.map(Self::Integer)
    }

    /// A binary operation, of which an operand is a real number or a text.
    pub(super) fn non_integer(operator: &str, left: &Self, right: &Self) -> Evaluated<Self> {
        let unfit = || format!("`{operator}` cannot take these operands");
        if let (Self::Text(left), Self::Text(right)) = (left, right) {
            return compare(operator, left.cmp(right)).map(Self::truth).ok_or_else(unfit);
        }
        let (left, right) = (left.to_real()?, right.to_real()?);
        Ok(Self::Real(match operator {
            "+" => left + right,
            "-" => left - right,
            "*" => left * right,
            "/" => left / right,
            "**" => left.powf(right),
            _ => {
                let holds = left.partial_cmp(&right).and_then(|order| compare(operator, order));
                return holds.map(Self::truth).ok_or_else(unfit);
            }
        }))
    }

    /// A system function of clause 20.
    pub(super) fn call(function: &str, arguments: &[Self]) -> Evaluated<Self> {
        let int = |number: u128| Ok(Self::Integer(IntegerType::INT.holding(number)));
        let of_real: fn(f64) -> f64 = match (function, arguments) {
            ("$clog2", [value]) => {
                let below = value.to_integer()?.bits.saturating_sub(1);
                return int((u128::BITS - below.leading_zeros()).into());
            }
            ("$bits", [Self::Integer(value)]) => return int(value.kind.bits.into()),
            ("$countones", [Self::Integer(value)]) => return int(value.bits.count_ones().into()),
            ("$rtoi", [value]) => {
                return int(Self::Real(value.to_real()?.trunc()).to_integer()?.bits);
            }
            ("$signed" | "$unsigned", [Self::Integer(value)]) => {
                let kind = IntegerType { is_signed: function == "$signed", ..value.kind };
                return Ok(Self::Integer(kind.holding(value.bits)));
            }
            ("$pow", [base, power]) => return Self::non_integer("**", base, power),
            ("$itor", [_]) => f64::round,
            ("$floor", [_]) => f64::floor,
            ("$ceil", [_]) => f64::ceil,
            ("$sqrt", [_]) => f64::sqrt,
            ("$exp", [_]) => f64::exp,
            ("$ln", [_]) => f64::ln,
            ("$log10", [_]) => f64::log10,
            _ => return Err(format!("`{function:.40}(…)` is not evaluated")),
        };
        Ok(Self::Real(of_real(arguments[0].to_real()?)))
    }
}
