//! The level of a bit, and the bits of a named signal.

use std::ops::{Not, Range};

/// In this order, `min` is AND and `max` is OR.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Level {
    Low,
    Unknown,
    High,
}

impl Level {
    /// Verilog's four values, and VHDL's nine.
    pub(super) fn of(letter: u8) -> Option<Self> {
        match letter.to_ascii_lowercase() {
            b'0' | b'l' => Some(Self::Low),
            b'1' | b'h' => Some(Self::High),
            b'x' | b'z' | b'u' | b'w' | b'-' | b'?' => Some(Self::Unknown),
            _ => None,
        }
    }
}

impl Not for Level {
    type Output = Self;

    fn not(self) -> Self {
        [Self::High, Self::Unknown, Self::Low][self as usize]
    }
}

pub(super) fn is_level(letter: u8) -> bool {
    Level::of(letter).is_some()
}

/// Where a signal's bits are among the levels, the rightmost first.
pub(super) struct Wire {
    pub(super) bits: Vec<usize>,
    pub(super) active_low: bool,
}

/// The place of a level that is always high.
pub(super) const ALWAYS: usize = 0;

impl Wire {
    pub(super) fn active(&self, bit: usize, levels: &[Level]) -> Level {
        if self.active_low { !levels[self.bits[bit]] } else { levels[self.bits[bit]] }
    }

    pub(super) fn any(&self, levels: &[Level]) -> Level {
        (0..self.bits.len()).map(|bit| self.active(bit, levels)).max().unwrap_or(Level::Low)
    }

    /// The bits that select byte number `byte` of a word of `bytes`. They share the word evenly.
    fn lane(&self, byte: usize, bytes: usize) -> Range<usize> {
        let first = byte * self.bits.len() / bytes;
        first..((byte + 1) * self.bits.len() / bytes).max(first + 1)
    }

    /// Whether that byte is wholly selected.
    pub(super) fn selects_all(&self, byte: usize, bytes: usize, levels: &[Level]) -> Level {
        self.lane(byte, bytes).map(|bit| self.active(bit, levels)).min().unwrap_or(Level::Low)
    }

    /// Whether any bit of that byte may be selected.
    pub(super) fn may_select(&self, byte: usize, bytes: usize, levels: &[Level]) -> bool {
        self.lane(byte, bytes).any(|bit| self.active(bit, levels) != Level::Low)
    }

    /// The bytes on a data bus, the rightmost first. One with an X or Z in it is unknown.
    pub(super) fn bytes(&self, levels: &[Level]) -> impl Iterator<Item = Option<u8>> {
        self.bits.chunks(8).map(|bits| {
            bits.iter().rev().try_fold(0, |all, &bit| match levels[bit] {
                Level::Unknown => None,
                level => Some(all << 1 | u8::from(level == Level::High)),
            })
        })
    }
}
