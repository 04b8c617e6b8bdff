//! The bytes in memory that differ from the golden run's.
//!
//! They are kept in aligned blocks with a bit for each byte, so that a wrong burst costs one entry
//! and not one for each of its bytes.

use std::ops::Range;

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use crate::source::fault::{ByteLocation, ByteRun};
use crate::trace::TaskId;

const BLOCK_BYTES: usize = u64::BITS as usize;

/// A task, and one of its jobs.
pub(super) type Writer = (TaskId, u32);

/// A wrong byte, and the job that wrote it, if one did.
#[derive(Clone, Copy)]
pub(in super::super) struct WrongByte {
    pub(in super::super) value: u8,
    /// Those in which it differs from the golden run's.
    pub(super) bits: u8,
    pub(super) writer: Option<Writer>,
}

#[derive(Clone)]
struct Block {
    /// A bit for each byte that is wrong. It is never 0.
    wrong: u64,
    values: [u8; BLOCK_BYTES],
    bits: [u8; BLOCK_BYTES],
    /// Each job that has written some of those, with their bits.
    writers: SmallVec<[(Writer, u64); 1]>,
}

impl Block {
    fn byte(&self, index: usize) -> WrongByte {
        let writer = self.writers.iter().find(|(_, own)| own >> index & 1 == 1).map(|it| it.0);
        WrongByte { value: self.values[index], bits: self.bits[index], writer }
    }

    fn clear(&mut self, bytes: u64) {
        self.wrong &= !bytes;
        self.writers.retain(|(_, own)| {
            *own &= !bytes;
            *own != 0
        });
    }
}

/// The bits of some bytes of a block, of which there is at least one.
fn mask(bytes: &Range<usize>) -> u64 {
    u64::MAX >> (BLOCK_BYTES - bytes.len()) << bytes.start
}

/// The positions of the bits that are set, ascending.
fn ones(bits: u64) -> impl Iterator<Item = usize> {
    let rest = |&bits: &u64| Some(bits & bits.wrapping_sub(1));
    let all = std::iter::successors(Some(bits), rest).take_while(|&bits| bits != 0);
    all.map(|bits| bits.trailing_zeros() as usize)
}

/// Each block of some bytes, with their range in it and how many of them come before that.
fn blocks(bytes: ByteRun) -> impl Iterator<Item = (ByteLocation, Range<usize>, usize)> {
    let within = |place: ByteLocation| place.offset % BLOCK_BYTES as u64;
    bytes.cut(move |place| BLOCK_BYTES as u64 - within(place)).map(
        move |ByteRun { start, length }| {
            let first = within(start);
            let block = ByteLocation { offset: start.offset - first, ..start };
            (
                block,
                first as usize..(first + length) as usize,
                (start.offset - bytes.start.offset) as usize,
            )
        },
    )
}

/// By the place at which each block starts.
#[derive(Clone, Default)]
pub(in super::super) struct WrongBytes(FxHashMap<ByteLocation, Block>);

impl WrongBytes {
    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(super) fn blocks(&self) -> usize {
        self.0.len()
    }

    /// Those among some bytes, ascending, each with its position in them.
    pub(super) fn among(&self, bytes: ByteRun) -> impl Iterator<Item = (usize, WrongByte)> {
        let found = blocks(bytes)
            .filter_map(|(start, range, done)| Some((self.0.get(&start)?, range, done)));
        found.flat_map(|(block, range, done)| {
            ones(block.wrong & mask(&range))
                .map(move |it| (done + it - range.start, block.byte(it)))
        })
    }

    pub(super) fn get(&self, place: ByteLocation) -> Option<WrongByte> {
        self.among(ByteRun { start: place, length: 1 }).next().map(|(_, byte)| byte)
    }

    pub(in super::super) fn has_any(&self, bytes: ByteRun) -> bool {
        blocks(bytes).any(|(start, range, _)| {
            self.0.get(&start).is_some_and(|it| it.wrong & mask(&range) != 0)
        })
    }

    /// All of them, in no order.
    pub(in super::super) fn iter(&self) -> impl Iterator<Item = (ByteLocation, WrongByte)> {
        self.0.iter().flat_map(|(start, block)| {
            ones(block.wrong).map(|index| (start.plus(index as u64), block.byte(index)))
        })
    }

    /// The same, as runs of consecutive bytes.
    pub(super) fn runs(&self) -> impl Iterator<Item = ByteRun> {
        self.0.iter().flat_map(|(start, &Block { wrong, .. })| {
            ones(wrong & !(wrong << 1)).map(move |first| ByteRun {
                start: start.plus(first as u64),
                length: (wrong >> first).trailing_ones().into(),
            })
        })
    }

    /// Takes some bytes to be right again.
    pub(super) fn clear(&mut self, bytes: ByteRun) {
        for (start, range, _) in blocks(bytes) {
            let Some(block) = self.0.get_mut(&start) else { continue };
            block.clear(mask(&range));
            if block.wrong == 0 {
                self.0.remove(&start);
            }
        }
    }

    /// Notes that `data` has been stored where the golden run has stored `golden`.
    pub(super) fn store(
        &mut self,
        start: ByteLocation,
        writer: Option<Writer>,
        [data, golden]: [&[u8]; 2],
    ) {
        let bytes = ByteRun { start, length: data.len() as u64 };
        self.clear(bytes);
        for (start, range, done) in blocks(bytes) {
            let [data, golden] = [data, golden].map(|all| &all[done..done + range.len()]);
            if data == golden {
                continue;
            }
            let block = self.0.entry(start).or_insert_with(|| {
                let (values, bits) = ([0; BLOCK_BYTES], [0; BLOCK_BYTES]);
                Block { wrong: 0, values, bits, writers: SmallVec::new() }
            });
            let mut wrong = 0;
            for (index, (&value, &golden)) in range.zip(data.iter().zip(golden)) {
                (block.values[index], block.bits[index]) = (value, value ^ golden);
                wrong |= u64::from(value != golden) << index;
            }
            block.wrong |= wrong;
            match block.writers.iter_mut().find(|(own, _)| Some(*own) == writer) {
                Some((_, own)) => *own |= wrong,
                None => block.writers.extend(writer.map(|writer| (writer, wrong))),
            }
        }
    }
}
