//! Any linear code, given by the columns of its parity-check matrix.
//!
//! Each cell has one column, and a word's syndrome is the XOR of the columns of its flipped cells.
//! The decoder looks the syndrome up in a table of the patterns that it corrects, and raises its
//! alarm for any other that is not zero.

use rustc_hash::FxHashMap;

use super::{Codec, DecoderStatus, PatternClass, flip};

/// A column of the matrix, and so a syndrome, is a `u64`.
pub(super) const MAX_CHECK_BITS: usize = 64;

/// The one or two cells that the decoder inverts for a syndrome.
type Correction = (u16, Option<u16>);

pub(super) struct LinearCode {
    /// Each cell's syndrome, in the form of the matrix whose check columns are the identity.
    columns: Vec<u64>,
    encoder: Encoder,
    corrections: FxHashMap<u64, Correction>,
}

impl LinearCode {
    /// Corrects a syndrome that equals exactly one column, and detects any other. The matrix has
    /// as many rows as check columns; `None` if those are not independent.
    pub(super) fn new(data_bits: u32, columns: &[u64]) -> Option<Self> {
        let basis = EchelonBasis::new(&columns[data_bits as usize..])?;
        let columns: Vec<u64> = columns.iter().map(|&column| basis.reduce(column).1).collect();
        let is_unique = |column: u64| columns.iter().filter(|&&other| other == column).count() == 1;
        let singles = (0..).zip(&columns).filter(|&(_, &column)| column != 0 && is_unique(column));
        Some(Self {
            encoder: Encoder::new(&columns[..data_bits as usize]),
            corrections: singles.map(|(cell, &column)| (column, (cell, None))).collect(),
            columns,
        })
    }

    /// The same for a built-in matrix, which is known to be valid.
    pub(super) fn of_family(data_bits: u32, columns: &[u64]) -> Self {
        Self::new(data_bits, columns).expect("a family's check columns are independent")
    }

    /// Makes the decoder correct two flips as well. The code must have a distance of 5 or more, so
    /// that each pair of cells has a syndrome of its own.
    pub(super) fn with_pairs(mut self) -> Self {
        self.corrections.reserve(self.columns.len().pow(2) / 2);
        for (first, one) in (0..).zip(&self.columns) {
            let pairs = (0..first).zip(&self.columns);
            self.corrections.extend(pairs.map(|(cell, other)| (one ^ other, (first, Some(cell)))));
        }
        self
    }

    /// The cells that the decoder inverts, or `None` if it raises its alarm.
    #[inline]
    fn suspects(&self, syndrome: u64) -> Option<impl Iterator<Item = u32> + Clone> {
        let &(first, second) = self.corrections.get(&syndrome)?;
        Some([first].into_iter().chain(second).map(u32::from))
    }
}

impl Codec for LinearCode {
    fn data_bits(&self) -> u32 {
        self.encoder.data_bits()
    }

    fn check_bits(&self) -> u32 {
        self.columns.len() as u32 - self.data_bits()
    }

    fn encode(&self, data: &[u8], check: &mut [u8]) {
        self.encoder.encode(data, check);
    }

    fn decode(&self, data: &mut [u8], check: &[u8]) -> DecoderStatus {
        let syndrome = self.encoder.syndrome(data, check);
        if syndrome == 0 {
            return DecoderStatus::Clean;
        }
        let Some(suspects) = self.suspects(syndrome) else { return DecoderStatus::Detected };
        suspects.filter(|&cell| cell < self.data_bits()).for_each(|cell| flip(data, cell));
        DecoderStatus::Corrected
    }

    fn classify(&self, cells: &[u32]) -> PatternClass {
        let data_byte = |cell: u32| (cell < self.data_bits()).then_some(cell / 8);
        let syndrome = cells.iter().fold(0, |sum, &cell| sum ^ self.columns[cell as usize]);
        if syndrome == 0 {
            return PatternClass::passed_on(cells.iter().copied().filter_map(data_byte));
        }
        let Some(suspects) = self.suspects(syndrome) else { return PatternClass::Detected };
        let missed = cells.iter().copied().filter(|&cell| suspects.clone().all(|one| one != cell));
        let added = suspects.clone().filter(|cell| !cells.contains(cell));
        PatternClass::passed_on(missed.chain(added).filter_map(data_byte))
    }
}

/// Adds a last cell that holds the parity of all the others, which raises an odd distance by one.
pub(super) fn extended(columns: Vec<u64>) -> Vec<u64> {
    columns.into_iter().chain([0]).map(|column| column << 1 | 1).collect()
}

/// Computes a linear code's check bits. For each byte of the data, it has a table of the check bits
/// that each value of that byte adds.
pub(super) struct Encoder(Vec<[u64; 256]>);

impl Encoder {
    /// `columns` has the check bits that each data bit adds.
    pub(super) fn new(columns: &[u64]) -> Self {
        let mut tables = vec![[0; 256]; columns.len() / 8];
        for (sums, columns) in tables.iter_mut().zip(columns.chunks(8)) {
            for value in 1..256_usize {
                sums[value] = sums[value & (value - 1)] ^ columns[value.trailing_zeros() as usize];
            }
        }
        Self(tables)
    }

    #[inline]
    pub(super) fn data_bits(&self) -> u32 {
        8 * self.0.len() as u32
    }

    #[inline]
    pub(super) fn check_of(&self, data: &[u8]) -> u64 {
        self.0.iter().zip(data).fold(0, |check, (sums, &byte)| check ^ sums[usize::from(byte)])
    }

    #[inline]
    pub(super) fn encode(&self, data: &[u8], check: &mut [u8]) {
        let mut bits = self.check_of(data);
        check.iter_mut().for_each(|byte| (*byte, bits) = (bits as u8, bits >> 8));
    }

    #[inline]
    pub(super) fn syndrome(&self, data: &[u8], check: &[u8]) -> u64 {
        check.iter().rev().fold(0, |bits, &byte| bits << 8 | u64::from(byte)) ^ self.check_of(data)
    }
}

/// The check columns in echelon form: each vector, and the check columns whose sum it is.
struct EchelonBasis(Vec<(u64, u64)>);

impl EchelonBasis {
    fn new(check_columns: &[u64]) -> Option<Self> {
        let mut basis = Self(Vec::new());
        for (index, &column) in check_columns.iter().enumerate() {
            let (rest, terms) = basis.reduce(column);
            basis.0.push((rest != 0).then_some((rest, terms ^ 1 << index))?);
        }
        Some(basis)
    }

    /// Gaussian elimination: what is left of `column`, and the check columns taken from it.
    fn reduce(&self, column: u64) -> (u64, u64) {
        self.0.iter().fold((column, 0), |(rest, terms), &(vector, its_terms)| {
            let has_pivot = rest ^ vector < rest;
            if has_pivot { (rest ^ vector, terms ^ its_terms) } else { (rest, terms) }
        })
    }
}
