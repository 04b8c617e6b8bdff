//! Error-correcting codes: encode a word, decode it, and classify a pattern of flipped cells.
//!
//! A [`CodeFamily`], such as SEC-DED, builds a [`Code`] for any width of word. Users can also give
//! one code as a parity-check matrix or as a C++ codec. The analysis needs only [`Code::classify`],
//! which says what the decoder makes of some flipped cells. A simulation with injected faults
//! really encodes and decodes.
//!
//! To add a family, write a file here that defines `FAMILY`, as `parity.rs` does, and name it in
//! `families!` below.

mod linear;
mod matrix;
mod vendor;

use std::sync::{Arc, OnceLock};

use bitvec::order::Lsb0;
use bitvec::view::BitView;

use self::matrix::MatrixError;
pub(crate) use self::vendor::{TRIALS, VendorCodec};
use crate::error::Result;

/// The most data bits in a code word, so that a `u64` has a bit for each byte.
pub(crate) const MAX_DATA_BITS: u32 = 512;
pub(crate) const MAX_DATA_BYTES: usize = MAX_DATA_BITS as usize / 8;
/// The most check bytes in a code word, which TMR needs.
pub(crate) const MAX_CHECK_BYTES: usize = 2 * MAX_DATA_BYTES;

/// A built-in kind of code, which exists for every width of word. Its name is also that of a
/// built-in protection scheme.
pub(crate) struct CodeFamily {
    pub(crate) name: &'static str,
    /// Other names that a scheme's `code` key accepts.
    pub(crate) aliases: &'static [&'static str],
    /// One sentence for the platform's JSON Schema.
    pub(crate) description: &'static str,
    /// Builds the codec for this many data bits: a multiple of 8, up to [`MAX_DATA_BITS`].
    build: fn(u32) -> Arc<dyn Codec>,
}

macro_rules! families {
    ($($file:ident),* $(,)?) => {
        $(mod $file;)*
        /// Every family, in the order in which schemes are listed.
        pub(crate) const FAMILIES: &[CodeFamily] = &[$($file::FAMILY),*];
    };
}
families!(parity, hamming, hsiao, extended_hamming, bch, duplication, tmr);

/// What a decoder makes of some flipped cells.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum PatternClass {
    /// The data comes out right, with no alarm.
    Corrected,
    /// The decoder raises its alarm.
    Detected,
    /// The data comes out wrong, with no alarm. The mask has a bit for each wrong byte.
    Wrong(u64),
}

/// What a decoder reports for a word. After many flips the report may be false.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum DecoderStatus {
    Clean,
    Corrected,
    /// The data is left as it was stored.
    Detected,
}

/// An encoder and its decoder. Check bits are packed like data bits, and padded with zeros. A word
/// of all zeros must be a valid code word, because a memory starts as zeros.
trait Codec: Send + Sync {
    fn data_bits(&self) -> u32;

    fn check_bits(&self) -> u32;

    fn encode(&self, data: &[u8], check: &mut [u8]);

    fn decode(&self, data: &mut [u8], check: &[u8]) -> DecoderStatus;

    /// Decodes a word of zeros with these cells flipped. A codec may know a quicker way.
    fn classify(&self, cells: &[u32]) -> PatternClass {
        let data_bytes = self.data_bits() as usize / 8;
        let mut word = [0; MAX_DATA_BYTES + MAX_CHECK_BYTES];
        let word = &mut word[..data_bytes + self.check_bits().div_ceil(8) as usize];
        let (data, check) = word.split_at_mut(data_bytes);
        self.encode(data, check);
        cells.iter().for_each(|&cell| flip(word, cell));
        let (data, check) = word.split_at_mut(data_bytes);
        match self.decode(data, check) {
            DecoderStatus::Detected => PatternClass::Detected,
            _ => {
                PatternClass::passed_on((0..data_bytes as u32).filter(|&at| data[at as usize] != 0))
            }
        }
    }
}

impl PatternClass {
    /// The class of a word that raises no alarm, and comes out wrong in these bytes, if any.
    #[inline]
    fn passed_on(wrong_bytes: impl Iterator<Item = u32>) -> Self {
        match wrong_bytes.fold(0, |mask, byte| mask | 1 << byte) {
            0 => Self::Corrected,
            mask => Self::Wrong(mask),
        }
    }
}

/// Inverts one cell of `bytes`, counted from bit 0 of byte 0.
#[inline]
pub(crate) fn flip(bytes: &mut [u8], cell: u32) {
    let mut bit = bytes.view_bits_mut::<Lsb0>().get_mut(cell as usize).expect("a cell of the word");
    *bit = !*bit;
}

/// A code of one width. The *cells* of a code word are numbered through its data bits, from bit 0
/// of byte 0, and then through its check bits.
#[derive(Clone)]
pub(crate) struct Code(Arc<dyn Codec>);

impl Code {
    /// `data_bits` is a multiple of 8, up to [`MAX_DATA_BITS`]. Each code is built only once.
    pub(crate) fn new(family: &CodeFamily, data_bits: u32) -> Self {
        static BUILT: [[OnceLock<Code>; MAX_DATA_BYTES]; FAMILIES.len()] =
            [const { [const { OnceLock::new() }; MAX_DATA_BYTES] }; FAMILIES.len()];
        assert!(data_bits.is_multiple_of(8), "a code word holds whole bytes");
        let index = FAMILIES.iter().position(|other| other.name == family.name);
        let slot = &BUILT[index.expect("each family is listed")][data_bits as usize / 8 - 1];
        slot.get_or_init(|| Self((family.build)(data_bits))).clone()
    }

    /// The code with this parity-check matrix, given as rows of 0s and 1s.
    pub(crate) fn from_matrix(rows: &[String]) -> Result<Self, MatrixError> {
        Ok(Self(Arc::new(matrix::parse(rows)?)))
    }

    /// Reads a user's codec into tables. `word` is the data bits and check bits that it declares.
    pub(crate) fn from_vendor(
        codec: &mut dyn VendorCodec,
        word: Option<(u32, u64)>,
    ) -> Result<Self> {
        Ok(Self(Arc::new(vendor::VendorTables::new(codec, word)?)))
    }

    #[inline]
    pub(crate) fn data_bits(&self) -> u32 {
        self.0.data_bits()
    }

    #[inline]
    pub(crate) fn check_bits(&self) -> u32 {
        self.0.check_bits()
    }

    /// Fills `check`, which has just the bytes that the check bits need.
    #[inline]
    pub(crate) fn encode(&self, data: &[u8], check: &mut [u8]) {
        self.0.encode(data, check);
    }

    /// Corrects `data` in place, as far as the decoder can.
    #[inline]
    pub(crate) fn decode(&self, data: &mut [u8], check: &[u8]) -> DecoderStatus {
        self.0.decode(data, check)
    }

    /// What the decoder makes of a word with these cells flipped. They must be distinct.
    #[inline]
    pub(crate) fn classify(&self, cells: &[u32]) -> PatternClass {
        self.0.classify(cells)
    }
}

#[cfg(test)]
mod tests;
