//! Walks the blocks of an FST file, and checks that the sizes in them are plausible.
//!
//! A block is a byte for its kind, then its length, which counts itself. Fixed numbers are 64 bits
//! and big-endian, and the others LEB128.

use std::fs::File;
use std::io::{BufReader, Read, Seek, SeekFrom};
use std::os::unix::fs::FileExt;

use flate2::read::ZlibDecoder;

use crate::file::varint;

/// The most that a part of a block unpacks to.
const MAX_UNPACKED: u64 = 1 << 30;
const MAX_SIGNALS: u64 = 1 << 25;
/// A signal whose length varies has the width `u32::MAX`.
const MAX_WIDTH: u64 = 1 << 27;
/// No packing in use shrinks data more than this.
const MAX_RATIO: u64 = 1100;

const HEADER: u8 = 0;
const SWITCHES: u8 = 2;
const GEOMETRY: u8 = 3;
const HIERARCHY_GZIP: u8 = 4;
const HIERARCHY_LZ4: u8 = 6;
const HIERARCHY_LZ4_TWICE: u8 = 7;
const CHANGES: u8 = 8;

/// A `$dumpoff` or `$dumpon`, of which the library says nothing.
pub(super) struct DumpSwitch {
    pub(super) at: u64,
    pub(super) on: bool,
}

/// One block. Offsets count from its length field.
#[derive(Clone, Copy)]
struct FstBlock<'a> {
    file: &'a File,
    start: u64,
    length: u64,
}

impl FstBlock<'_> {
    /// Up to `most` bytes from `offset`.
    fn bytes(self, offset: u64, most: u64) -> Option<Vec<u8>> {
        let mut bytes = vec![0; self.length.checked_sub(offset)?.min(most) as usize];
        self.file.read_exact_at(&mut bytes, self.start + offset).ok().map(|()| bytes)
    }

    fn fixed(self, offset: u64) -> Option<u64> {
        self.bytes(offset, 8)?.try_into().ok().map(u64::from_be_bytes)
    }

    /// A LEB128 number, past which `offset` is moved.
    fn varint_at(self, offset: &mut u64) -> Option<u64> {
        let bytes = self.bytes(*offset, 10)?;
        let mut rest = &bytes[..];
        let number = varint::take(&mut rest)?;
        *offset += (bytes.len() - rest.len()) as u64;
        Some(number)
    }

    /// Times and geometry are packed, and hold `count` numbers of a byte or more.
    fn holds(self, packed: u64, unpacked: u64, count: u64) -> bool {
        packed <= self.length && unpacks(packed, unpacked) && count <= unpacked
    }

    fn switches(self) -> Option<Vec<DumpSwitch>> {
        let bytes = self.bytes(8, 1 << 20)?;
        let (mut rest, mut at) = (&bytes[..], 0u64);
        let switches = (0..varint::take(&mut rest)?).map(|_| {
            let on = *rest.split_off_first()? != 0;
            at = at.checked_add(varint::take(&mut rest)?)?;
            Some(DumpSwitch { at, on })
        });
        switches.collect()
    }

    /// Checks a block of value changes, which opens with the initial values, and closes with an
    /// index and the times.
    fn check_changes(self) -> Option<bool> {
        let mut offset = 32;
        let (unpacked, packed) = (self.varint_at(&mut offset)?, self.varint_at(&mut offset)?);
        self.varint_at(&mut offset)?;
        offset = offset.checked_add(packed)?;
        let signals = self.varint_at(&mut offset)?;
        let tail = self.length.checked_sub(24)?;
        let [times, packed_times, count] = [0, 8, 16].map(|offset| self.fixed(tail + offset));
        let index_end = tail.checked_sub(packed_times?)?.checked_sub(8)?;
        let index_length = self.fixed(index_end)?;
        let index = self.bytes(index_end.checked_sub(index_length)?, index_length)?;
        self.check_signals(offset, &index)?;
        let has_times = self.holds(packed_times?, times?, count?);
        Some(has_times && self.holds(packed, unpacked, 0) && signals <= MAX_SIGNALS)
    }

    /// Each signal's changes open with their unpacked length. In the `index`, an odd number that
    /// is positive, as a signed one, is twice the step to the next signal's changes, plus one.
    fn check_signals(self, start: u64, mut index: &[u8]) -> Option<()> {
        let mut file = BufReader::new(self.file);
        file.seek(SeekFrom::Start(self.start + start)).ok()?;
        while !index.is_empty() {
            let entry = index;
            let number = varint::take(&mut index)?;
            let is_negative = entry[entry.len() - index.len() - 1] & 0x40 != 0;
            if number & 1 == 1 && !is_negative && number > 1 {
                let mut head = [0; 5];
                file.seek_relative((number >> 1) as i64).ok()?;
                file.read_exact(&mut head).and_then(|()| file.seek_relative(-5)).ok()?;
                unpacks(self.length, varint::take(&mut &head[..])?).then_some(())?;
            }
        }
        Some(())
    }

    /// Checks the block that holds each signal's width, under zlib unless that would be no shorter.
    fn check_geometry(self) -> Option<bool> {
        let (unpacked, signals) = (self.fixed(8)?, self.fixed(16)?);
        (self.holds(self.length, unpacked, signals) && signals <= MAX_SIGNALS).then_some(())?;
        let mut widths = self.bytes(24, MAX_UNPACKED)?;
        if widths.len() as u64 != unpacked {
            let packed = std::mem::take(&mut widths);
            ZlibDecoder::new(&packed[..]).take(unpacked).read_to_end(&mut widths).ok()?;
        }
        let mut widths = &widths[..];
        let fits = |width| width <= MAX_WIDTH || width == u64::from(u32::MAX);
        Some((0..signals).all(|_| varint::take(&mut widths).is_some_and(fits)))
    }
}

fn unpacks(packed: u64, unpacked: u64) -> bool {
    unpacked <= MAX_UNPACKED.min(packed.saturating_mul(MAX_RATIO))
}

/// Checks a whole file, and returns its `$dumpoff`s and `$dumpon`s; `None` if it is damaged.
pub(super) fn check(file: &File) -> Option<Vec<DumpSwitch>> {
    let whole = FstBlock { file, start: 0, length: file.metadata().ok()?.len() };
    let (mut offset, mut switches) = (0, Vec::new());
    while offset < whole.length {
        let (kind, start) = (whole.bytes(offset, 1)?[0], offset + 1);
        let block = FstBlock { file, start, length: whole.fixed(start)? };
        offset = start.checked_add(block.length).filter(|&end| end <= whole.length)?;
        let is_sound = match kind {
            HEADER => start == 1,
            SWITCHES => block.switches().map(|all| switches = all).is_some(),
            GEOMETRY => block.check_geometry()?,
            HIERARCHY_GZIP | HIERARCHY_LZ4 => {
                block.length > 26 && unpacks(block.length, block.fixed(8)?)
            }
            HIERARCHY_LZ4_TWICE => {
                let halfway = block.varint_at(&mut 16)?;
                unpacks(block.length, halfway) && unpacks(halfway, block.fixed(8)?)
            }
            CHANGES => block.check_changes()?,
            _ => false,
        };
        is_sound.then_some(())?;
    }
    Some(switches)
}
