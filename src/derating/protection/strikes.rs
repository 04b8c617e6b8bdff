//! Puts every pattern that one strike can leave in a row of words through the real decoders.
//!
//! A row holds `interleave` words, cell by cell, and each word has its data bits and then its check
//! bits. A strike starts at any cell, at the rate of that cell, and flips its next neighbours up to
//! the row's end. What it leaves in one word is a *part*. The words of a row may have different
//! codes: the row is then as wide as the widest, and a cell that a word lacks flips nothing.

use indexmap::IndexMap;
use rustc_hash::FxHashMap;
use smallvec::{SmallVec, smallvec};

use crate::code::PatternClass;
use crate::spec::platform::{Protection, Strikes};

/// The ways in which a word comes to hold flipped cells.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum FlipCause {
    /// A strike on one cell of the data.
    SingleCell,
    /// A strike on several cells, the first of them in the data.
    MultiCell,
    /// A strike that starts in the check bits.
    CheckBits,
    /// A strike on a word that still holds an earlier one. Its strikes count under the others.
    PileUp,
}

impl FlipCause {
    fn of(cells: u32, starts_in_data: bool) -> Self {
        match (starts_in_data, cells) {
            (false, _) => Self::CheckBits,
            (true, 1) => Self::SingleCell,
            (true, _) => Self::MultiCell,
        }
    }

    /// The share of the strikes on data bits that count for `only`.
    pub(crate) fn share(only: Option<Self>, strikes: &Strikes) -> f64 {
        let Some(only) = only else { return 1.0 };
        let sizes = strikes.sizes().filter(|&(cells, _)| Self::of(cells, true) == only);
        sizes.fold(0.0, |sum, (_, share)| sum + share)
    }
}

/// The words of one row. What lies outside the memory, or in words of another size, is absent.
#[derive(Clone, Default)]
pub(crate) struct RowLayout<'a> {
    pub(crate) words: SmallVec<[Option<&'a Protection>; 4]>,
    /// By byte, the FIT of the strikes that start in one of its cells.
    pub(crate) rates: SmallVec<[Option<f64>; 8]>,
}

/// Consecutive cells of one word.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct CellRun {
    pub(super) count: u32,
    pub(super) first: u32,
}

/// The parts of a strike of `size` cells from `start`, each with its word, in a row of `words`.
/// They may reach past the end of a word.
pub(super) fn parts(start: u32, size: u32, words: u32) -> impl Iterator<Item = (usize, CellRun)> {
    (start..start + size.min(words)).map(move |cell| {
        let part = CellRun { first: cell / words, count: (start + size - cell).div_ceil(words) };
        ((cell % words) as usize, part)
    })
}

impl CellRun {
    /// As far as it lies in a word of so many cells.
    pub(super) fn within(self, cells: u32) -> Option<Self> {
        let count = self.count.min(cells.saturating_sub(self.first));
        (count > 0).then_some(Self { count, ..self })
    }

    pub(super) fn cells(self) -> std::ops::Range<u32> {
        self.first..self.first + self.count
    }
}

/// What a strike comes to, as positions of words and bytes in its row.
#[derive(Clone, Default, PartialEq, Eq, Hash)]
pub(super) struct StrikeEffect {
    pub(super) detected: SmallVec<[usize; 2]>,
    pub(super) wrong: SmallVec<[usize; 2]>,
    /// Only if all its parts are corrected.
    pub(super) corrected: SmallVec<[usize; 2]>,
    /// It flips one bit of unprotected data, which is the error that `characterize` measures.
    is_one_bit: bool,
}

/// A rate by the best estimate, and in the bound.
#[derive(Clone, Copy, Default)]
pub(crate) struct StrikeRate {
    pub(crate) estimate: f64,
    pub(crate) at_most: f64,
}

/// The FIT of the strikes that are booked to each part of a row, by what they come to.
#[derive(Clone)]
pub(crate) struct RowRates {
    /// By byte. `one_bit` is a part of `wrong`.
    pub(crate) wrong: SmallVec<[StrikeRate; 8]>,
    pub(crate) one_bit: SmallVec<[f64; 8]>,
    /// By word, if its decoder sees them.
    pub(crate) detected: SmallVec<[StrikeRate; 2]>,
    pub(crate) corrected: SmallVec<[f64; 2]>,
}

pub(crate) struct RowEffects {
    /// The strikes that matter to one byte or one word alone.
    pub(crate) alone: RowRates,
    /// All others, each with its FIT.
    pub(super) joint: Vec<(StrikeEffect, f64)>,
}

impl StrikeRate {
    fn add(&mut self, fit: f64) {
        self.estimate += fit;
        self.at_most += fit;
    }
}

impl<'a> RowLayout<'a> {
    /// A row of so many words, which all have one protection and one rate for each cell.
    pub(crate) fn uniform(protection: &'a Protection, words: usize, rate: f64) -> Self {
        let bytes = words * protection.word_bytes as usize;
        Self { words: smallvec![Some(protection); words], rates: smallvec![Some(rate); bytes] }
    }

    pub(crate) fn is_same(&self, other: &Self) -> bool {
        let address = |word: &Option<&Protection>| word.map(std::ptr::from_ref);
        self.rates == other.rates
            && self.words.iter().map(address).eq(other.words.iter().map(address))
    }

    fn word_bytes(&self) -> usize {
        self.rates.len() / self.words.len()
    }

    fn cells(&self, word: usize) -> u32 {
        let checks = |it: &Protection| it.code.as_ref().map_or(0, |code| code.check_bits());
        self.words[word].map_or(0, |it| 8 * self.word_bytes() as u32 + checks(it))
    }

    /// The rate of strikes that start in a cell. Check bits take turns at the rates of the bytes.
    fn rate(&self, word: usize, cell: u32) -> Option<f64> {
        let (bytes, cell) =
            (self.word_bytes(), (cell < self.cells(word)).then_some(cell as usize)?);
        self.rates[word * bytes + cell.checked_sub(8 * bytes).map_or(cell / 8, |bit| bit % bytes)]
    }

    fn classify(&self, word: usize, part: CellRun) -> PatternClass {
        match self.words[word].and_then(|it| it.code.as_ref()) {
            Some(code) => code.classify(&SmallVec::<[u32; 16]>::from_iter(part.cells())),
            None => {
                PatternClass::Wrong(part.cells().fold(0, |bytes, cell| bytes | 1 << (cell / 8)))
            }
        }
    }
}

impl RowEffects {
    pub(super) fn new(layout: &RowLayout<'_>, strikes: &Strikes, only: Option<FlipCause>) -> Self {
        let (words, bytes) = (layout.words.len(), layout.word_bytes());
        let width = (0..words).map(|word| layout.cells(word)).max().unwrap_or(0) * words as u32;
        let (mut classes, mut effects) = (FxHashMap::default(), IndexMap::<_, f64>::new());
        for (start, (size, share)) in
            (0..width).flat_map(|it| strikes.sizes().map(move |s| (it, s)))
        {
            let (word, cell) = (start as usize % words, start / words as u32);
            let cause = FlipCause::of(size, (cell as usize) < 8 * bytes);
            let rate = layout.rate(word, cell).filter(|_| only.is_none_or(|only| only == cause));
            let Some(rate) = rate.filter(|&rate| rate > 0.0) else { continue };
            let is_one_bit = size == 1 && layout.words[word].is_some_and(Protection::is_none);
            let mut effect = StrikeEffect { is_one_bit, ..StrikeEffect::default() };
            for (word, part) in parts(start, size, words as u32) {
                let Some(part) = part.within(layout.cells(word)) else { continue };
                match *classes.entry((word, part)).or_insert_with(|| layout.classify(word, part)) {
                    PatternClass::Corrected => effect.corrected.push(word),
                    PatternClass::Detected => effect.detected.push(word),
                    PatternClass::Wrong(mask) => {
                        let wrong = (0..bytes).filter(|byte| mask >> byte & 1 == 1);
                        let wrong = wrong.map(|byte| word * bytes + byte);
                        effect.wrong.extend(wrong.filter(|&byte| layout.rates[byte].is_some()));
                    }
                }
            }
            *effects.entry(effect.in_order()).or_default() += rate * share;
        }
        let alone = RowRates {
            wrong: smallvec![StrikeRate::default(); words * bytes],
            one_bit: smallvec![0.0; words * bytes],
            detected: smallvec![StrikeRate::default(); words],
            corrected: smallvec![0.0; words],
        };
        let mut row = Self { alone, joint: Vec::new() };
        effects.into_iter().for_each(|(effect, fit)| row.add(effect, fit));
        row
    }

    fn add(&mut self, effect: StrikeEffect, fit: f64) {
        match (&effect.detected[..], &effect.wrong[..], &effect.corrected[..]) {
            ([], [], []) => {}
            (&[word], [], []) => self.alone.detected[word].add(fit),
            ([], [], &[word]) => self.alone.corrected[word] += fit,
            ([], &[byte], []) => {
                self.alone.wrong[byte].add(fit);
                self.alone.one_bit[byte] += if effect.is_one_bit { fit } else { 0.0 };
            }
            _ => self.joint.push((effect, fit)),
        }
    }

    /// Whether some strike matters to more than one byte or word.
    pub(crate) fn has_joint(&self) -> bool {
        !self.joint.is_empty()
    }

    /// The mean FIT for one byte of the strikes that make it wrong, and of those that the decoders
    /// detect. A strike counts for each byte and word that it reaches.
    pub(crate) fn per_byte(&self) -> [f64; 2] {
        let joint = |units: fn(&StrikeEffect) -> usize| {
            self.joint.iter().map(move |(effect, fit)| fit * units(effect) as f64)
        };
        let wrong = self.alone.wrong.iter().map(|it| it.at_most).chain(joint(|it| it.wrong.len()));
        let detected = self.alone.detected.iter().map(|it| it.at_most);
        let sums: [f64; 2] = [wrong.sum(), detected.chain(joint(|it| it.detected.len())).sum()];
        sums.map(|sum| sum / self.alone.wrong.len() as f64)
    }
}

impl StrikeEffect {
    fn in_order(mut self) -> Self {
        if !(self.detected.is_empty() && self.wrong.is_empty()) {
            self.corrected.clear();
        }
        for positions in [&mut self.detected, &mut self.wrong, &mut self.corrected] {
            positions.sort_unstable();
        }
        self
    }
}
