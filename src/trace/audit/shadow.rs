//! The value that each byte of a memory should hold, as far as the stream has shown it.
//!
//! Bytes are kept in aligned words of eight, each beside a mask of the bytes that are known. Nearly
//! every access lies within one such word, and is checked with a few logical operations.

use crate::page_map::PageMap;
use crate::spec::platform::MappedPart;
use crate::units::Address;

pub(super) const WORD: u64 = 8;
/// Words that are allocated together.
const BLOCK: u64 = 32;

/// The data of an access, lowest address first.
#[derive(Clone, Copy)]
pub(crate) enum Values<'a> {
    Unknown,
    /// Up to eight bytes, as a little-endian number.
    Word(u64),
    Bytes(&'a [u8]),
    /// `None` is a byte that is not known, such as an X in a waveform.
    Partial(&'a [Option<u8>]),
}

impl Values<'_> {
    /// Those of one part of the addresses from `first` on. A word of a bit-band region does not tell
    /// its byte's value.
    #[inline]
    pub(crate) fn of_part(self, part: MappedPart, first: Address) -> Self {
        if part.bit.is_some() {
            Self::Unknown
        } else {
            self.skip(part.addresses.base().0 - first.0)
        }
    }

    /// The data from this byte on.
    #[inline(always)]
    pub(crate) fn skip(self, bytes: u64) -> Self {
        match self {
            _ if bytes == 0 => self,
            Self::Unknown => Self::Unknown,
            Self::Word(word) => Self::Word(word.unbounded_shr(8 * bytes.min(WORD) as u32)),
            Self::Bytes(all) => Self::Bytes(all.get(bytes as usize..).unwrap_or_default()),
            Self::Partial(all) => Self::Partial(all.get(bytes as usize..).unwrap_or_default()),
        }
    }

    /// The first `size` bytes, which are at most eight.
    #[inline(always)]
    fn first(self, size: u64) -> ShadowWord {
        let pack = |bytes: &mut dyn DoubleEndedIterator<Item = Option<u8>>| {
            bytes.rfold(ShadowWord::default(), |word, byte| ShadowWord {
                value: word.value << 8 | u64::from(byte.unwrap_or(0)),
                known: word.known << 8 | byte.map_or(0, |_| 0xff),
            })
        };
        match self {
            Self::Word(value) => ShadowWord { value, known: mask(size) },
            Self::Unknown => ShadowWord::default(),
            Self::Bytes(all) => match all.first_chunk() {
                Some(&word) => ShadowWord { value: u64::from_le_bytes(word), known: mask(size) },
                None => pack(&mut all.iter().take(size as usize).copied().map(Some)),
            },
            Self::Partial(all) => pack(&mut all.iter().take(size as usize).copied()),
        }
    }
}

/// All bits of the lowest `size` bytes, for a size from 1 to 8.
#[inline(always)]
fn mask(size: u64) -> u64 {
    u64::MAX >> (64 - 8 * size)
}

/// The bits of a [`Values::Word`] that are an access's data. There are none if it has no values.
#[derive(Clone, Copy, Default)]
pub(crate) struct WordMask(u64);

impl WordMask {
    /// The `values` must be a word, or unknown.
    #[inline(always)]
    pub(crate) fn of(values: Values<'_>, size: u32) -> Self {
        Self(if let Values::Word(_) = values { mask(size.into()) } else { 0 })
    }

    #[inline(always)]
    pub(super) fn is_empty(self) -> bool {
        self.0 == 0
    }

    /// Those bits of a `value` at an offset, unless they reach into the next word.
    #[inline(always)]
    pub(super) fn place(self, value: u64, offset: u64) -> Option<ShadowWord> {
        let shift = 8 * (offset % WORD);
        let known = self.0 << shift;
        (known >> shift == self.0).then_some(ShadowWord { value: value << shift, known })
    }
}

/// Eight bytes, of which those count that have all their bits set in `known`.
#[derive(Clone, Copy, Default)]
pub(super) struct ShadowWord {
    pub(super) value: u64,
    pub(super) known: u64,
}

impl ShadowWord {
    /// The bits that both know, and in which they differ.
    #[inline(always)]
    pub(super) fn differences(self, other: Self) -> u64 {
        (self.value ^ other.value) & self.known & other.known
    }

    /// Whether it knows each bit that `other` does, with the same value.
    #[inline(always)]
    pub(super) fn holds(self, other: Self) -> bool {
        ((self.value ^ other.value) | !self.known) & other.known == 0
    }

    /// Takes the `replaced` bits from `new`.
    #[inline(always)]
    pub(super) fn replace(&mut self, new: Self, replaced: u64) {
        self.value = self.value & !replaced | new.value & replaced;
        self.known = self.known & !replaced | new.known;
    }
}

/// The part of an access that lies in one word.
#[derive(Clone, Copy)]
pub(super) struct WordPart {
    /// The word's number in its memory.
    pub(super) index: u64,
    /// The bits of the bytes that the access touches.
    pub(super) touched: u64,
    pub(super) data: ShadowWord,
}

/// Calls `visit` with each word of an access.
#[inline(always)]
pub(super) fn each_word(
    mut offset: u64,
    mut size: u64,
    mut values: Values<'_>,
    mut visit: impl FnMut(WordPart),
) {
    while size > 0 {
        let (shift, part) = (8 * (offset % WORD), size.min(WORD - offset % WORD));
        let ShadowWord { value, known } = values.first(part);
        let data = ShadowWord { value: value << shift, known: known << shift };
        visit(WordPart { index: offset / WORD, touched: mask(part) << shift, data });
        size -= part;
        if size > 0 {
            (offset, values) = (offset + part, values.skip(part));
        }
    }
}

/// How some data compares with what a memory should hold.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Agreement {
    /// No byte is known on both sides.
    Unknown,
    Same,
    Different,
}

#[derive(Clone, Default)]
pub(super) struct Shadow(PageMap<[ShadowWord; BLOCK as usize]>);

impl Shadow {
    #[inline(always)]
    pub(super) fn word_mut(&mut self, index: u64) -> &mut ShadowWord {
        &mut self.0.entry(index / BLOCK)[(index % BLOCK) as usize]
    }

    /// A word that has been allocated, and is found without a call.
    #[inline(always)]
    pub(super) fn near_word_mut(&mut self, index: u64) -> Option<&mut ShadowWord> {
        Some(&mut self.0.near_mut(index / BLOCK)?[(index % BLOCK) as usize])
    }

    pub(super) fn word(&self, index: u64) -> ShadowWord {
        self.0.get(index / BLOCK).map(|block| block[(index % BLOCK) as usize]).unwrap_or_default()
    }

    /// Makes the `touched` bits of a word unknown, without allocating it.
    pub(super) fn forget(&mut self, index: u64, touched: u64) {
        if let Some(block) = self.0.get_mut(index / BLOCK) {
            block[(index % BLOCK) as usize].known &= !touched;
        }
    }
}
