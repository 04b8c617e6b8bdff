//! Byte addresses, ranges of them, and sizes.

use std::fmt;

use super::{Quantity, number_and_unit, significant};

/// A byte address.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Address(pub u64);

/// The bytes from `base` up to, but without, `base + size`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct AddressRange {
    base: Address,
    size: u64,
}

impl AddressRange {
    /// `None` if the range would run past the last 64-bit address.
    pub fn new(base: Address, size: u64) -> Option<Self> {
        base.0.checked_add(size).map(|_| Self { base, size })
    }

    /// The range between two addresses, without the second; empty if that is not the higher.
    pub(crate) fn between(base: Address, end: Address) -> Self {
        Self { base, size: end.0.saturating_sub(base.0) }
    }

    /// The first address.
    pub fn base(self) -> Address {
        self.base
    }

    /// The size in bytes.
    pub fn size(self) -> u64 {
        self.size
    }

    /// The first address past the range.
    pub fn end(self) -> Address {
        Address(self.base.0 + self.size)
    }

    /// How far into the range `address` lies, if `size` bytes from there are all inside.
    #[inline]
    pub fn offset_of(self, address: Address, size: u64) -> Option<u64> {
        let offset = address.0.wrapping_sub(self.base.0);
        (offset < self.size && size <= self.size - offset).then_some(offset)
    }

    pub(crate) fn covers(self, other: Self) -> bool {
        self.offset_of(other.base, other.size).is_some()
    }

    pub(crate) fn overlaps(self, other: Self) -> bool {
        self.base < other.end() && other.base < self.end()
    }

    /// The part of it that lies in `other`, which may be empty.
    pub(crate) fn within(self, other: Self) -> Self {
        Self::between(self.base.max(other.base), self.end().min(other.end()))
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:#x}", self.0)
    }
}

impl fmt::Display for AddressRange {
    /// The first and the last address.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}-{:#x}", self.base, self.end().0.saturating_sub(1))
    }
}

fn hexadecimal(text: &str) -> Option<u64> {
    let digits = text.strip_prefix("0x").or_else(|| text.strip_prefix("0X"))?;
    u64::from_str_radix(&digits.replace('_', ""), 16).ok()
}

impl Quantity for Address {
    const EXPECTED: &'static str = "an address such as 0x2000_0000";

    fn parse(text: &str) -> Result<Self, String> {
        let text = text.trim();
        if let Some(address) = hexadecimal(text) {
            return Ok(Self(address));
        }
        // Spreadsheets show a whole number as 4096.0, but 4.000 may be four thousand.
        let digits = text.split_once('.').filter(|(digits, zeros)| {
            zeros.bytes().all(|zero| zero == b'0') && (digits.len() > 3 || zeros.len() != 3)
        });
        let digits = digits.map_or(text, |(digits, _)| digits);
        let hex_digits = !digits.is_empty() && digits.bytes().all(|b| b.is_ascii_hexdigit());
        match digits.parse() {
            Ok(address) if address == 0 || !digits.starts_with('0') => Ok(Self(address)),
            _ if hex_digits && digits.len() <= 16 => {
                Err(format!("`{text}` looks hexadecimal, but has no 0x; write 0x{digits}"))
            }
            _ => {
                let (number, unit) = number_and_unit::<Self>(text)?;
                // A spreadsheet's 5.37E+08 has lost digits, and 0100K could be octal.
                let is_exact = !text.contains(['e', 'E']) && !text.starts_with('0');
                if unit.is_empty() && text.ends_with(".000") && !text.contains(',') {
                    return Err(format!("the point in `{text}` could mark decimals or thousands"));
                }
                let bits = bits_in(unit).filter(|&bits| is_exact && bits >= 8);
                let address = bits.and_then(|bits| number.whole(bits / 8));
                address.map(Self).ok_or_else(|| Self::unexpected(text))
            }
        }
    }
}

/// A number of bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct ByteSize(pub(crate) u64);

/// How many bits a unit of storage holds. Prefixes are powers of two, as is usual for SRAM.
pub(super) fn bits_in(unit: &str) -> Option<u64> {
    let unit = unit.to_lowercase();
    let power = ["k", "m", "g", "t"].iter().position(|prefix| unit.starts_with(prefix));
    let rest = power.map_or(&unit[..], |_| unit[1..].trim_start_matches('i'));
    let bits = match rest {
        "bit" | "bits" => 1,
        "" | "b" | "byte" | "bytes" => 8,
        _ => return None,
    };
    Some(bits << power.map_or(0, |power| 10 * (power + 1)))
}

impl Quantity for ByteSize {
    const EXPECTED: &'static str = "a whole number of bytes, such as 4096 or \"4 KiB\"";

    fn parse(text: &str) -> Result<Self, String> {
        if let Some(bytes) = hexadecimal(text.trim()) {
            return Ok(Self(bytes));
        }
        let (number, unit) = number_and_unit::<Self>(text)?;
        if unit.len() <= 2 && unit.ends_with('b') {
            return Err(format!("`{text}` could mean bits or bytes; write B, KiB, MiB or kbit"));
        }
        bits_in(unit)
            .and_then(|bits| match bits {
                1 => number.whole(1).filter(|bits| bits % 8 == 0).map(|bits| bits / 8),
                _ => number.whole(bits / 8),
            })
            .map(Self)
            .ok_or_else(|| Self::unexpected(text))
    }
}

impl fmt::Display for ByteSize {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let units = [(40, "TiB"), (30, "GiB"), (20, "MiB"), (10, "KiB")];
        let Some((shift, unit)) = units.into_iter().find(|&(shift, _)| self.0 >> shift > 0) else {
            return write!(f, "{} B", self.0);
        };
        match self.0.trailing_zeros() >= shift {
            true => write!(f, "{} {unit}", self.0 >> shift),
            false => write!(f, "{} {unit}", significant(self.0 as f64 / (1u64 << shift) as f64)),
        }
    }
}
