//! A protected memory's cells, and what a read, a write and the scrubber do to one code word.

use super::region::{CodeWordLocation, CodedRegion};
use crate::code::{Code, DecoderStatus, MAX_CHECK_BYTES, MAX_DATA_BYTES};
use crate::kernel::Pages;

/// How often a decoder has corrected a word, and how often it has found one beyond repair.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Alarms {
    pub(crate) corrections: u64,
    pub(crate) detections: u64,
}

#[derive(Clone, Default)]
pub(super) struct CodedCells {
    data: Pages,
    checks: Pages,
    pub(super) alarms: Alarms,
}

/// A word as it leaves the decoder.
struct Decoded {
    word: CodeWordLocation,
    bytes: [u8; MAX_DATA_BYTES],
    status: DecoderStatus,
}

impl Decoded {
    #[inline(always)]
    fn part(&mut self, offset: u64, length: usize) -> &mut [u8] {
        &mut self.bytes[(offset - self.word.data) as usize..][..length]
    }
}

/// In each method, `data` at `offset` lies within one word of `region`.
impl CodedCells {
    #[inline(always)]
    pub(super) fn read(&mut self, region: &CodedRegion, offset: u64, data: &mut [u8]) {
        let Some(code) = &region.protection.code else { return self.data.read(offset, data) };
        let mut decoded = self.decode(region, code, offset);
        data.copy_from_slice(decoded.part(offset, data.len()));
        self.count(decoded.status);
        if decoded.status == DecoderStatus::Corrected && region.protection.scheme.write_back {
            self.encode(region, code, decoded.word, &decoded.bytes);
        }
    }

    pub(super) fn peek(&mut self, region: &CodedRegion, offset: u64, data: &mut [u8]) {
        let Some(code) = &region.protection.code else { return self.data.read(offset, data) };
        data.copy_from_slice(self.decode(region, code, offset).part(offset, data.len()));
    }

    #[inline(always)]
    pub(super) fn write(&mut self, region: &CodedRegion, offset: u64, data: &[u8]) {
        let Some(code) = &region.protection.code else { return self.data.write(offset, data) };
        if data.len() == region.word_bytes() {
            return self.encode(region, code, region.word(offset), data);
        }
        let mut decoded = self.decode(region, code, offset);
        self.count(decoded.status);
        decoded.part(offset, data.len()).copy_from_slice(data);
        self.encode(region, code, decoded.word, &decoded.bytes);
    }

    /// A read-modify-write that modifies nothing.
    #[cold]
    pub(super) fn scrub(&mut self, region: &CodedRegion, offset: u64) {
        self.write(region, offset, &[]);
    }

    /// Where a cell lies: its pages, its byte and its bit.
    pub(super) fn locate(
        &mut self,
        region: &CodedRegion,
        offset: u64,
        cell: u32,
    ) -> (&mut Pages, u64, u32) {
        let Some(code) = &region.protection.code else { return (&mut self.data, offset, cell) };
        assert!(cell < code.data_bits() + code.check_bits(), "a cell of the word");
        let (word, byte) = (region.word(offset), u64::from(cell / 8));
        match byte.checked_sub(region.word_bytes() as u64) {
            Some(byte) => (&mut self.checks, word.check + byte, cell % 8),
            None => (&mut self.data, word.data + byte, cell % 8),
        }
    }

    pub(super) fn share(&mut self) {
        self.data.share();
        self.checks.share();
    }

    #[inline(always)]
    fn decode(&mut self, region: &CodedRegion, code: &Code, offset: u64) -> Decoded {
        let (mut bytes, mut check) = ([0; MAX_DATA_BYTES], [0; MAX_CHECK_BYTES]);
        let (data, check) = (&mut bytes[..region.word_bytes()], &mut check[..region.check_bytes]);
        let word = region.word(offset);
        self.data.read(word.data, data);
        self.checks.read(word.check, check);
        Decoded { word, status: code.decode(data, check), bytes }
    }

    /// Stores the word with which `bytes` starts.
    #[inline(always)]
    fn encode(&mut self, region: &CodedRegion, code: &Code, word: CodeWordLocation, bytes: &[u8]) {
        let mut check = [0; MAX_CHECK_BYTES];
        let (data, check) = (&bytes[..region.word_bytes()], &mut check[..region.check_bytes]);
        code.encode(data, check);
        self.data.write(word.data, data);
        self.checks.write(word.check, check);
    }

    #[inline(always)]
    fn count(&mut self, status: DecoderStatus) {
        self.alarms.corrections += u64::from(status == DecoderStatus::Corrected);
        self.alarms.detections += u64::from(status == DecoderStatus::Detected);
    }
}
