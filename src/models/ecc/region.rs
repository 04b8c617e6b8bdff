//! A stretch of a memory under one scheme, and where its words and their check bits lie.

use std::ops::Range;

use crate::error::{Error, Result};
use crate::spec::platform::{Memory, Protection};
use crate::units::Time;

pub(super) struct CodedRegion {
    pub(super) offsets: Range<u64>,
    pub(super) protection: Protection,
    /// For each word.
    pub(super) check_bytes: usize,
    /// Where its check bytes start among those of the memory.
    first_check: u64,
}

/// Where one code word lies.
#[derive(Clone, Copy)]
pub(super) struct CodeWordLocation {
    pub(super) data: u64,
    pub(super) check: u64,
}

impl CodedRegion {
    pub(super) fn all(memory: &Memory) -> Result<Vec<Self>> {
        let mut next_check = 0_u64;
        let regions = memory.regions().into_iter().map(|(offsets, protection)| {
            let check_bytes = protection.code.as_ref().map_or(0, |c| c.check_bits().div_ceil(8));
            let words = (offsets.end - offsets.start) / u64::from(protection.word_bytes);
            let (first_check, size) = (next_check, words.checked_mul(check_bytes.into()));
            next_check = size.and_then(|size| size.checked_add(first_check)).ok_or_else(|| {
                Error::new(format!("the check bits of {} exceed 2⁶⁴ bytes", memory.span))
                    .fix("make that memory smaller")
            })?;
            let (protection, check_bytes) = (protection.clone(), check_bytes as usize);
            Ok(Self { offsets, protection, check_bytes, first_check })
        });
        regions.collect()
    }

    /// Whether its words make no difference to an access.
    #[inline]
    pub(super) fn is_plain(&self) -> bool {
        self.protection.code.is_none() && !self.protection.takes_time()
    }

    #[inline]
    pub(super) fn word_bytes(&self) -> usize {
        self.protection.word_bytes as usize
    }

    /// The number of the word that holds `offset`, from the memory's base.
    #[inline(always)]
    fn number(&self, offset: u64) -> u64 {
        match u64::from(self.protection.word_bytes) {
            bytes if bytes.is_power_of_two() => offset >> bytes.trailing_zeros(),
            bytes => offset / bytes,
        }
    }

    #[inline(always)]
    pub(super) fn word(&self, offset: u64) -> CodeWordLocation {
        let index = self.number(offset - self.offsets.start);
        CodeWordLocation {
            data: self.offsets.start + index * self.word_bytes() as u64,
            check: self.first_check + index * self.check_bytes as u64,
        }
    }

    /// How many bytes from `offset` can be served at once.
    #[inline(always)]
    pub(super) fn reach(&self, offset: u64) -> u64 {
        let (left, bytes) = (self.offsets.end - offset, self.word_bytes() as u64);
        if self.is_plain() {
            left
        } else {
            left.min(bytes - (offset - self.number(offset) * bytes))
        }
    }

    /// The scrubber's first visit after `time` to the word that holds `offset`, and that word's
    /// offset. It walks the region upwards at an even pace, and ends as each interval does.
    pub(super) fn next_visit(&self, offset: u64, time: Time) -> Option<(Time, u64)> {
        // In picoseconds, of which there may be more than a `Duration` holds.
        let interval = ((self.protection.scheme.scrub?.0 * 3.6e15).round() as u128).max(1);
        let word = self.word(offset).data;
        let walked = u128::from(word - self.offsets.start) + self.word_bytes() as u128;
        let phase =
            interval.saturating_mul(walked) / u128::from(self.offsets.end - self.offsets.start);
        let rounds = (u128::from(time.as_ps()) + 1).saturating_sub(phase).div_ceil(interval);
        Some((Time::from_ps((phase + rounds * interval).try_into().ok()?), word))
    }
}
