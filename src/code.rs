//! Error-correcting codes: encode, decode, and classify a pattern of flips.

mod bch;
mod copies;
mod hamming;
mod hsiao;
mod linear;
mod matrix;
mod vendor;

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, OnceLock, PoisonError};

use bitvec::order::Lsb0;
use bitvec::view::BitView;

use self::copies::{Duplication, Tmr};
use self::linear::LinearCode;
pub(crate) use self::vendor::TRIALS;
use crate::bridge::ip::{Instance, ModelRequest, ModelSpec};
use crate::error::Result;

/// The most data bits in a code word, so that a `u64` has a bit for each byte.
pub(crate) const MAX_DATA_BITS: u32 = 512;
pub(crate) const MAX_DATA_BYTES: usize = MAX_DATA_BITS as usize / 8;
/// TMR has the most.
pub(crate) const MAX_CHECK_BYTES: usize = 2 * MAX_DATA_BYTES;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum CodeFamily {
    Parity,
    Hamming,
    Hsiao,
    ExtendedHamming,
    Bch,
    Duplication,
    Tmr,
}

/// What a decoder makes of some flipped cells.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum PatternClass {
    /// The data comes out right, with no alarm.
    Corrected,
    /// The decoder raises its alarm.
    Detected,
    /// These bytes of the data come out wrong, with no alarm: bit 0 stands for the first.
    Wrong(u64),
}

/// What a decoder says of a word. It cannot know whether it is right.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum DecoderStatus {
    Clean,
    Corrected,
    /// The data is left as it was stored.
    Detected,
}

/// An encoder and its decoder. Check bits are packed like data bits, and padded with zeros. All
/// zeros must be a code word, since a memory starts so.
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
            _ => PatternClass::passed_on(
                (0..).zip(&*data).filter(|(_, byte)| **byte != 0).map(|b| b.0),
            ),
        }
    }
}

impl PatternClass {
    /// Of data that raises no alarm, and is wrong in these bytes.
    fn passed_on(wrong_bytes: impl Iterator<Item = u32>) -> Self {
        match wrong_bytes.fold(0, |mask, byte| mask | 1 << byte) {
            0 => Self::Corrected,
            mask => Self::Wrong(mask),
        }
    }
}

/// Inverts one cell of `bytes`, counted from bit 0 of byte 0.
pub(crate) fn flip(bytes: &mut [u8], cell: u32) {
    let mut bit = bytes.view_bits_mut::<Lsb0>().get_mut(cell as usize).expect("a cell of the word");
    *bit = !*bit;
}

/// A code word's cells are its data bits, from bit 0 of byte 0, and then its check bits.
#[derive(Clone)]
pub(crate) struct Code(Arc<dyn Codec>);

impl Code {
    /// For a whole number of bytes, up to [`MAX_DATA_BITS`]. Each code is built once.
    pub(crate) fn new(family: CodeFamily, data_bits: u32) -> Self {
        const FAMILIES: usize = CodeFamily::Tmr as usize + 1;
        static BUILT: [[OnceLock<Code>; MAX_DATA_BYTES]; FAMILIES] =
            [const { [const { OnceLock::new() }; MAX_DATA_BYTES] }; FAMILIES];
        assert!(data_bits.is_multiple_of(8), "a code word holds whole bytes");
        let slot = &BUILT[family as usize][data_bits as usize / 8 - 1];
        slot.get_or_init(|| Self::build(family, data_bits)).clone()
    }

    fn build(family: CodeFamily, data_bits: u32) -> Self {
        let linear = |columns: Vec<u64>| {
            LinearCode::new(data_bits, &columns).expect("a family's check columns are independent")
        };
        Self(match family {
            CodeFamily::Parity => Arc::new(linear(vec![1; data_bits as usize + 1])),
            CodeFamily::Hamming => Arc::new(linear(hamming::columns(data_bits))),
            CodeFamily::Hsiao => Arc::new(linear(hsiao::columns(data_bits))),
            CodeFamily::ExtendedHamming => Arc::new(linear(extended(hamming::columns(data_bits)))),
            CodeFamily::Bch => {
                Arc::new(linear(extended(bch::columns(data_bits))).correcting_pairs())
            }
            CodeFamily::Duplication => Arc::new(Duplication { data_bits }),
            CodeFamily::Tmr => Arc::new(Tmr { data_bits }),
        })
    }

    /// From the rows of a parity-check matrix. An error has its row, if it has one, and gives its
    /// cause and fix as `cause; fix`.
    pub(crate) fn from_matrix(rows: &[String]) -> Result<Self, (Option<usize>, String)> {
        Ok(Self(Arc::new(matrix::parse(rows)?)))
    }

    /// From a C++ codec. Each is put into tables once, however often its platform is checked.
    pub(crate) fn from_model(recipe: &Arc<ModelSpec>) -> Result<Self> {
        static BUILT: Mutex<BTreeMap<String, Code>> = Mutex::new(BTreeMap::new());
        let ModelRequest { library, model, parameters, .. } = &recipe.order;
        let key = format!("{} {model} {parameters}", library.hash);
        let mut built = BUILT.lock().unwrap_or_else(PoisonError::into_inner);
        if !built.contains_key(&key) {
            let tables = vendor::VendorTables::new(Instance::new(recipe), recipe.needs.word)?;
            built.insert(key.clone(), Self(Arc::new(tables)));
        }
        Ok(built[&key].clone())
    }

    pub(crate) fn data_bits(&self) -> u32 {
        self.0.data_bits()
    }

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

    /// For distinct cells, in any order.
    #[inline]
    pub(crate) fn classify(&self, cells: &[u32]) -> PatternClass {
        self.0.classify(cells)
    }
}

/// Adds a last cell that holds the parity of all others, which makes an odd distance one greater.
fn extended(columns: Vec<u64>) -> Vec<u64> {
    columns.into_iter().chain([0]).map(|column| column << 1 | 1).collect()
}

#[cfg(test)]
mod tests;
