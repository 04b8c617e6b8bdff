//! A vendor's own encoder and decoder, read into tables.
//!
//! The analysis needs a code whose outcome depends on the flipped cells and not on the data. So the
//! check bits must be linear in the data, apart from a constant, and the decoder must go by the
//! syndrome alone. We ask the decoder about every syndrome, and then compare the tables with it on
//! random data. Nothing calls the vendor's code afterwards, so it cannot fail during an analysis.

use indexmap::IndexSet;
use rand::rngs::ChaCha8Rng;
use rand::{Rng, SeedableRng};

use super::linear::Encoder;
use super::{Codec, DecoderStatus, MAX_DATA_BITS, flip};
use crate::error::{Result, refuse};

/// At this many check bits, the table of syndromes has 64 MiB.
const MAX_CHECK_BITS: u64 = 24;
/// Random words on which the tables are tried, each with up to `MOST_FLIPS` flipped cells.
pub(crate) const TRIALS: u32 = 20_000;
const MOST_FLIPS: u32 = 4;

/// The check bits that we store leave out the vendor's constant, so that zeros are a code word.
/// That changes no outcome, since a flip does the same to an inverted bit as to any other.
pub(super) struct VendorTables {
    check_bits: u32,
    encoder: Encoder,
    /// By syndrome, a position in `answers`.
    syndromes: Vec<u32>,
    /// What the decoder says, and the data bits that it inverts.
    answers: IndexSet<(DecoderStatus, Vec<u8>)>,
}

/// An encoder and a decoder that somebody else wrote.
pub(crate) trait VendorCodec {
    fn encode(&mut self, data: &[u8], check: &mut [u8]) -> Result<()>;

    /// Decodes `word`, which is the data and then the check bits, into `data`.
    fn decode(&mut self, word: &[u8], data: &mut [u8]) -> Result<DecoderStatus>;
}

/// A vendor's codec while it is being read into tables.
struct VendorReader<'a> {
    codec: &'a mut dyn VendorCodec,
    data_bytes: usize,
    check_bits: u32,
}

/// Fails because a codec does not behave as the analysis needs.
fn unusable<T>(cause: impl Into<String>) -> Result<T> {
    refuse(cause, "correct the codec, or give its figures as `code = \"datasheet\"`")
}

impl VendorReader<'_> {
    fn encode(&mut self, data: &[u8]) -> Result<u64> {
        let mut check = [0; 8];
        self.codec.encode(data, &mut check[..self.check_bits.div_ceil(8) as usize])?;
        match u64::from_le_bytes(check) {
            check if check >> self.check_bits == 0 => Ok(check),
            _ => unusable(format!("it sets more than its {} check bits", self.check_bits)),
        }
    }

    /// A word that raises the alarm passes on as it was stored.
    fn decode(&mut self, data: &[u8], check: u64) -> Result<(DecoderStatus, Vec<u8>)> {
        let word = [data, &check.to_le_bytes()[..self.check_bits.div_ceil(8) as usize]].concat();
        let mut decoded = vec![0; data.len()];
        let status = self.codec.decode(&word, &mut decoded)?;
        Ok((status, if status == DecoderStatus::Detected { data.to_vec() } else { decoded }))
    }
}

impl VendorTables {
    /// For a codec that has declared this `word` of data bits and check bits.
    pub(super) fn new(codec: &mut dyn VendorCodec, word: Option<(u32, u64)>) -> Result<Self> {
        let whole_bytes = word.filter(|(data_bits, _)| data_bits.is_multiple_of(8));
        let Some((data_bits @ 8..=MAX_DATA_BITS, check_bits @ 1..=MAX_CHECK_BITS)) = whole_bytes
        else {
            let most = format!("{MAX_DATA_BITS} data bits and 1 to {MAX_CHECK_BITS} check bits");
            let cause = format!("it must declare a word of whole bytes, with up to {most}");
            return refuse(cause, "call `setup.word`, or give a wider code as `code = \"matrix\"`");
        };
        let (data_bytes, check_bits) = (data_bits as usize / 8, check_bits as u32);
        let mut vendor = VendorReader { codec, data_bytes, check_bits };
        let constant = vendor.encode(&vec![0; data_bytes])?;
        let tables = Self::read(&mut vendor, constant)?;
        tables.verify(&mut vendor, constant).map(|()| tables)
    }

    fn read(vendor: &mut VendorReader, constant: u64) -> Result<Self> {
        let zeros = vec![0; vendor.data_bytes];
        let columns = (0..8 * zeros.len() as u32).map(|cell| {
            let mut data = zeros.clone();
            flip(&mut data, cell);
            Ok(vendor.encode(&data)? ^ constant)
        });
        let encoder = Encoder::new(&columns.collect::<Result<Vec<u64>>>()?);
        let mut answers = IndexSet::new();
        let syndromes = (0..1 << vendor.check_bits).map(|syndrome: u64| {
            Ok(answers.insert_full(vendor.decode(&zeros, syndrome ^ constant)?).0 as u32)
        });
        let syndromes = syndromes.collect::<Result<_>>()?;
        if answers[0] != (DecoderStatus::Clean, zeros) {
            return unusable("its decoder does not take what it has encoded as clean");
        }
        Ok(Self { check_bits: vendor.check_bits, encoder, syndromes, answers })
    }

    fn verify(&self, vendor: &mut VendorReader, constant: u64) -> Result<()> {
        let (mut random, mut data) = (ChaCha8Rng::seed_from_u64(0), vec![0; vendor.data_bytes]);
        for trial in 0..TRIALS {
            match trial % 8 {
                // Words of all zeros or ones are a decoder's likeliest special cases.
                0 => data.fill(0),
                1 => data.fill(u8::MAX),
                _ => random.fill_bytes(&mut data),
            }
            let mut check = self.encoder.check_of(&data);
            if vendor.encode(&data)? != check ^ constant {
                return unusable("its check bits are not linear in the data");
            }
            for _ in 0..trial % (MOST_FLIPS + 1) {
                let cell = random.next_u32() % (self.data_bits() + self.check_bits);
                match cell.checked_sub(self.data_bits()) {
                    Some(bit) => check ^= 1 << bit,
                    None => flip(&mut data, cell),
                }
            }
            let theirs = vendor.decode(&data, check ^ constant)?;
            if theirs.0 != self.decode(&mut data, &check.to_le_bytes()) || theirs.1 != data {
                return unusable("what its decoder makes of a flip depends on the data");
            }
        }
        Ok(())
    }
}

impl Codec for VendorTables {
    fn data_bits(&self) -> u32 {
        self.encoder.data_bits()
    }

    fn check_bits(&self) -> u32 {
        self.check_bits
    }

    fn encode(&self, data: &[u8], check: &mut [u8]) {
        self.encoder.encode(data, check);
    }

    fn decode(&self, data: &mut [u8], check: &[u8]) -> DecoderStatus {
        let answer = self.syndromes[self.encoder.syndrome(data, check) as usize];
        let (status, inverted) = &self.answers[answer as usize];
        data.iter_mut().zip(inverted).for_each(|(byte, bits)| *byte ^= bits);
        *status
    }
}
