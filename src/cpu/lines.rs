//! Sets of lines of interrupts, or of Arm's exceptions.

use std::ops::Range;

/// A set of the numbers from 0 to 255.
#[derive(Clone, Copy, Default, PartialEq)]
pub(super) struct LineSet([u64; 4]);

impl LineSet {
    pub(super) fn has(&self, line: u32) -> bool {
        self.0.get(line as usize / 64).is_some_and(|word| word >> (line % 64) & 1 == 1)
    }

    /// A number beyond 255 is left out.
    pub(super) fn set(&mut self, line: u32, is_in: bool) {
        if let Some(word) = self.0.get_mut(line as usize / 64) {
            *word = *word & !(1 << (line % 64)) | u64::from(is_in) << (line % 64);
        }
    }

    #[inline]
    pub(super) fn is_empty(&self) -> bool {
        self.0 == [0; 4]
    }

    #[inline]
    pub(super) fn intersection(&self, other: &Self) -> Self {
        Self(std::array::from_fn(|index| self.0[index] & other.0[index]))
    }

    /// In ascending order.
    #[inline]
    pub(super) fn iter(mut self) -> impl Iterator<Item = u32> {
        std::iter::from_fn(move || {
            let (index, word) = (0..).zip(&mut self.0).find(|(_, word)| **word != 0)?;
            let line = 64 * index + word.trailing_zeros();
            *word &= *word - 1;
            Some(line)
        })
    }

    /// A bit for each of up to 32 numbers.
    pub(super) fn bits(&self, lines: Range<u32>) -> u32 {
        lines.rev().fold(0, |all, line| all << 1 | u32::from(self.has(line)))
    }
}
