//! A vendor's own encoder and decoder, put into tables.
//!
//! The analysis needs a code whose answer depends on the flipped cells and not on the data. So the
//! check bits must be linear in the data, apart from a constant, and the decoder must go by the
//! syndrome alone. It is asked about every syndrome, and the tables are then held against it on
//! other data. Nothing calls it afterwards, so it cannot fail in the middle of an analysis.

use indexmap::IndexSet;
use rand_chacha::ChaCha8Rng;
use rand_chacha::rand_core::{Rng, SeedableRng};

use super::linear::sums;
use super::{Codec, DecoderStatus, MAX_DATA_BITS, flip};
use crate::bridge::ip::{Instance, Message, Op};
use crate::error::{Error, Result};

/// The table of syndromes then has 64 MiB.
const MAX_CHECK_BITS: u64 = 24;
/// Random words on which the tables are tried, each with up to `MOST_FLIPS` flipped cells.
pub(crate) const TRIALS: u32 = 20_000;
const MOST_FLIPS: u32 = 4;

/// Stored check bits leave out the constant, so that zeros are a code word. A flip does the same
/// to an inverted bit as to any other.
pub(super) struct VendorTables {
    check_bits: u32,
    /// For each byte of the data, the check bits that each of its values adds.
    bytes: Vec<[u64; 256]>,
    /// By syndrome, a position in `answers`.
    syndromes: Vec<u32>,
    /// What the decoder says, and the data bits that it inverts.
    answers: IndexSet<(DecoderStatus, Vec<u8>)>,
}

struct VendorCodec {
    instance: Instance,
    data_bytes: usize,
    check_bits: u32,
}

impl VendorCodec {
    fn call(&mut self, op: Op, bytes: (&[u8], &mut [u8])) -> Result<Message> {
        self.instance.call(Message::new(op), bytes, |_, request, _, _| Err(request.misplaced()))
    }

    fn check_bytes(&self) -> usize {
        self.check_bits.div_ceil(8) as usize
    }

    fn encode(&mut self, data: &[u8]) -> Result<u64> {
        let (mut check, length) = ([0; 8], self.check_bytes());
        self.call(Op::Encode, (data, &mut check[..length]))?;
        Some(u64::from_le_bytes(check)).filter(|check| check >> self.check_bits == 0).ok_or_else(
            || self.refusal(format!("it sets more than its {} check bits", self.check_bits)),
        )
    }

    /// A word that raises the alarm passes on as it was stored.
    fn decode(&mut self, data: &[u8], check: u64) -> Result<(DecoderStatus, Vec<u8>)> {
        let word = [data, &check.to_le_bytes()[..self.check_bytes()]].concat();
        let mut decoded = vec![0; data.len()];
        match self.call(Op::Decode, (&word, &mut decoded))?.value {
            0 => Ok((DecoderStatus::Clean, decoded)),
            1 => Ok((DecoderStatus::Corrected, decoded)),
            2 => Ok((DecoderStatus::Detected, data.to_vec())),
            other => Err(self.refusal(format!("its decoder returns the verdict {other}"))),
        }
    }

    fn refusal(&self, cause: impl Into<String>) -> Error {
        let fix = "correct the codec, or give its figures as `code = \"datasheet\"`";
        self.instance.fault(Error::new(cause).fix(fix))
    }
}

impl VendorTables {
    /// For a codec that has declared this `word` of data bits and check bits.
    pub(super) fn new(instance: Instance, word: Option<(u32, u64)>) -> Result<Self> {
        let fits = |&(data, check): &(u32, u64)| {
            (8..=MAX_DATA_BITS).contains(&data)
                && data.is_multiple_of(8)
                && (1..=MAX_CHECK_BITS).contains(&check)
        };
        let Some((data_bits, check_bits)) = word.filter(fits) else {
            return Err(instance.fault(Error::new(format!(
                "it must declare a word of whole bytes, with up to {MAX_DATA_BITS} data bits and \
                 1 to {MAX_CHECK_BITS} check bits"
            ))
            .fix("call `setup.word`, or give a wider code as `code = \"matrix\"`")));
        };
        let (data_bytes, check_bits) = (data_bits as usize / 8, check_bits as u32);
        let mut vendor = VendorCodec { instance, data_bytes, check_bits };
        let constant = vendor.encode(&vec![0; data_bytes])?;
        let tables = Self::read(&mut vendor, constant)?;
        tables.verify(&mut vendor, constant)?;
        Ok(tables)
    }

    fn read(vendor: &mut VendorCodec, constant: u64) -> Result<Self> {
        let zeros = vec![0; vendor.data_bytes];
        let columns = (0..8 * zeros.len() as u32).map(|cell| {
            let mut data = zeros.clone();
            flip(&mut data, cell);
            Ok(vendor.encode(&data)? ^ constant)
        });
        let bytes = columns.collect::<Result<Vec<u64>>>()?.chunks(8).map(sums).collect();
        let mut answers = IndexSet::new();
        let syndromes = (0..1 << vendor.check_bits).map(|syndrome: u64| {
            Ok(answers.insert_full(vendor.decode(&zeros, syndrome ^ constant)?).0 as u32)
        });
        let syndromes = syndromes.collect::<Result<_>>()?;
        if answers[0] != (DecoderStatus::Clean, zeros) {
            return Err(vendor.refusal("its decoder does not take what it has encoded as clean"));
        }
        Ok(Self { check_bits: vendor.check_bits, bytes, syndromes, answers })
    }

    fn verify(&self, vendor: &mut VendorCodec, constant: u64) -> Result<()> {
        let (mut random, mut data) = (ChaCha8Rng::seed_from_u64(0), vec![0; vendor.data_bytes]);
        for trial in 0..TRIALS {
            match trial % 8 {
                // Words of all zeros or ones are a decoder's likeliest special cases.
                0 => data.fill(0),
                1 => data.fill(u8::MAX),
                _ => random.fill_bytes(&mut data),
            }
            let mut check = self.check_of(&data);
            if vendor.encode(&data)? != check ^ constant {
                return Err(vendor.refusal("its check bits are not linear in the data"));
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
                return Err(vendor.refusal("what its decoder makes of a flip depends on the data"));
            }
        }
        Ok(())
    }

    fn check_of(&self, data: &[u8]) -> u64 {
        self.bytes.iter().zip(data).fold(0, |check, (sums, &byte)| check ^ sums[usize::from(byte)])
    }
}

impl Codec for VendorTables {
    fn data_bits(&self) -> u32 {
        8 * self.bytes.len() as u32
    }

    fn check_bits(&self) -> u32 {
        self.check_bits
    }

    fn encode(&self, data: &[u8], check: &mut [u8]) {
        check.copy_from_slice(&self.check_of(data).to_le_bytes()[..check.len()]);
    }

    fn decode(&self, data: &mut [u8], check: &[u8]) -> DecoderStatus {
        let stored = check.iter().rev().fold(0, |bits, &byte| bits << 8 | u64::from(byte));
        let answer = self.syndromes[(stored ^ self.check_of(data)) as usize];
        let (status, inverted) = &self.answers[answer as usize];
        data.iter_mut().zip(inverted).for_each(|(byte, bits)| *byte ^= bits);
        *status
    }
}
