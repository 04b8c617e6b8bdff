//! Puts every pattern that strikes can leave in a word through the real decoder.
//!
//! A row holds `interleave` code words, cell by cell. A strike starts at any cell and flips its
//! next neighbours, up to the row's end. What it leaves in one word is a *part*. Rates here are
//! multiples of one cell's strike rate λ, for one word.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, OnceLock, PoisonError};

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use crate::code::Code;
use crate::code::PatternClass::{self, Corrected, Detected, Wrong};
use crate::spec::platform::{Protection, Strikes};

/// Beyond this many pairs of parts, evenly spaced earlier parts stand for the rest.
const MAX_PAIRS: usize = 1 << 24;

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
    /// The share of the strikes on data bits that count for `only`.
    pub(crate) fn share(only: Option<Self>, strikes: &Strikes) -> f64 {
        let of = |single: bool| {
            let sizes = strikes.sizes().filter(|&(cells, _)| (cells == 1) == single);
            sizes.fold(0.0, |sum, (_, share)| sum + share)
        };
        match only {
            None => 1.0,
            Some(Self::SingleCell) => of(true),
            Some(Self::MultiCell) => of(false),
            Some(Self::CheckBits | Self::PileUp) => 0.0,
        }
    }
}

/// A rate for each of the four ways in which a pattern of flips comes about:
///
/// 1. one strike;
/// 2. a strike on an earlier part that would have been corrected, per λ × the word's age;
/// 3. a strike on an earlier part that would have been detected, likewise;
/// 4. three strikes, per λ² × age².
pub(crate) type ByOrder = [f64; 4];

/// The rates of what a decoder does.
#[derive(Clone, Default)]
pub(crate) struct DecoderShares {
    pub(crate) corrected: f64,
    pub(crate) detected: ByOrder,
    /// By the bytes that come out wrong.
    pub(crate) wrong: BTreeMap<u64, ByOrder>,
}

pub(crate) struct CodeResponse {
    /// Each strike once, as if the words that it reaches were in the same state.
    pub(crate) once: DecoderShares,
    /// Each part by itself, which is an upper bound whatever their states.
    pub(crate) each: DecoderShares,
}

impl DecoderShares {
    fn add(&mut self, class: PatternClass, order: usize, rate: f64) {
        match class {
            PatternClass::Corrected if order == 0 => self.corrected += rate,
            PatternClass::Corrected => {}
            PatternClass::Detected => self.detected[order] += rate,
            PatternClass::Wrong(bytes) => self.wrong.entry(bytes).or_default()[order] += rate,
        }
    }
}

/// Consecutive cells of one word: the first, and how many.
type CellRun = (u32, u32);

/// The parts of a strike of `size` cells from `start`, in a row of words with `cells` each.
fn parts(start: u32, size: u32, interleave: u32, cells: u32) -> impl Iterator<Item = CellRun> {
    let end = (start + size).min(cells * interleave);
    (start..end.min(start + interleave))
        .map(move |first| (first / interleave, (end - first).div_ceil(interleave)))
}

/// With no code, the mean number of bytes that a strike reaches, for words of `word_bytes`.
pub(crate) fn spread_over_bytes(
    strikes: &Strikes,
    word_bytes: u32,
    only: Option<FlipCause>,
) -> f64 {
    let (cells, interleave) = (8 * word_bytes, strikes.interleave);
    let counted = strikes.sizes().filter(|&(size, _)| counts(only, size, true));
    counted.fold(0.0, |sum, (size, share)| {
        let all = (0..cells * interleave).flat_map(|start| parts(start, size, interleave, cells));
        let bytes: u32 = all.map(|(first, count)| (first + count - 1) / 8 - first / 8 + 1).sum();
        sum + share * f64::from(bytes) / f64::from(cells * interleave)
    })
}

fn counts(only: Option<FlipCause>, size: u32, starts_in_data: bool) -> bool {
    only.is_none_or(|only| match (starts_in_data, size) {
        (false, _) => only == FlipCause::CheckBits,
        (true, 1) => only == FlipCause::SingleCell,
        (true, _) => only == FlipCause::MultiCell,
    })
}

/// What a strike comes to when its words are read together. An alarm covers them all.
fn together(one: PatternClass, other: PatternClass) -> PatternClass {
    match (one, other) {
        (Detected, _) | (_, Detected) => Detected,
        (Wrong(one), Wrong(other)) => Wrong(one | other),
        (Corrected, class) | (class, Corrected) => class,
    }
}

/// The class of two parts in one word. A cell that both flip is right again.
fn classify_both(code: &Code, one: CellRun, other: CellRun) -> PatternClass {
    let [one, other] = [one, other].map(|(first, count)| first..first + count);
    let cells = one.clone().filter(|cell| !other.contains(cell));
    let cells: SmallVec<[u32; 32]> =
        cells.chain(other.clone().filter(|cell| !one.contains(cell))).collect();
    if cells.is_empty() { PatternClass::Corrected } else { code.classify(&cells) }
}

impl CodeResponse {
    fn new(code: &Code, strikes: &Strikes, only: Option<FlipCause>) -> Self {
        let (cells, interleave) = (code.data_bits() + code.check_bits(), strikes.interleave);
        let mut response = Self { once: DecoderShares::default(), each: DecoderShares::default() };
        let mut seen: BTreeMap<CellRun, (PatternClass, f64)> = BTreeMap::new();
        for (size, share) in strikes.sizes() {
            let rate = share / f64::from(interleave);
            for start in 0..cells * interleave {
                let counted = counts(only, size, start / interleave < code.data_bits());
                let (rate_counted, mut all) = (if counted { rate } else { 0.0 }, Corrected);
                for part in parts(start, size, interleave, cells) {
                    let unseen = || (classify_both(code, part, (0, 0)), 0.0);
                    let (class, sum) = seen.entry(part).or_insert_with(unseen);
                    *sum += rate;
                    response.each.add(*class, 0, rate_counted);
                    all = together(all, *class);
                }
                response.once.add(all, 0, rate_counted);
            }
        }
        if only.is_none_or(|only| only == FlipCause::PileUp) {
            let mut parts: Vec<_> = seen.into_iter().collect();
            parts.sort_by_key(|&((first, count), _)| (count, first));
            response.pile_up(code, &parts);
        }
        response
    }

    fn add(&mut self, class: PatternClass, order: usize, rate: f64) {
        if class != PatternClass::Corrected {
            self.once.add(class, order, rate);
            self.each.add(class, order, rate);
        }
    }

    /// Adds the harm that a second part does beyond what either has been counted for.
    fn pile_up(&mut self, code: &Code, parts: &[(CellRun, (PatternClass, f64))]) {
        let step = (parts.len() * parts.len()).div_ceil(MAX_PAIRS);
        let mut corrects_pairs = true;
        for group in parts.chunks(step) {
            let (earlier, (alone, _)) = group[group.len() / 2];
            let earlier_rate: f64 = group.iter().map(|(_, (_, rate))| rate).sum();
            for &(later, (later_alone, rate)) in parts {
                let (both, rate) = (classify_both(code, earlier, later), earlier_rate * rate);
                corrects_pairs &= earlier.1 + later.1 > 2 || both == PatternClass::Corrected;
                match (alone, later_alone, both) {
                    (Wrong(_), ..) | (_, Wrong(_), _) => {}
                    (Corrected, Corrected, _) | (Corrected, _, Wrong(_)) => self.add(both, 1, rate),
                    (Detected, _, Wrong(_)) => self.add(both, 2, rate),
                    _ => {}
                }
            }
        }
        if corrects_pairs {
            let singles = parts.iter().filter(|((_, count), _)| *count == 1);
            let cells = Vec::from_iter(singles.map(|&((cell, _), (_, rate))| (cell, rate)));
            self.triples(code, &cells);
        }
    }

    /// Any of three cells may be the last to flip.
    fn triples(&mut self, code: &Code, cells: &[(u32, f64)]) {
        for (i, &(first, first_rate)) in cells.iter().enumerate() {
            for (j, &(second, second_rate)) in cells[..i].iter().enumerate() {
                for &(third, rate) in &cells[..j] {
                    let class = code.classify(&[first, second, third]);
                    self.add(class, 3, 3.0 * first_rate * second_rate * rate);
                }
            }
        }
    }
}

/// A scheme's name and word, the bits of the strikes' shares, the interleaving, and the cause.
type ResponseKey = (String, u32, Vec<u64>, u32, Option<FlipCause>);

/// Works out each response once, since many memories and modes share it.
#[derive(Default)]
pub(crate) struct ResponseCache(Mutex<FxHashMap<ResponseKey, Arc<OnceLock<Arc<CodeResponse>>>>>);

impl ResponseCache {
    /// `None` for a protection that has no code.
    pub(crate) fn of(
        &self,
        protection: &Protection,
        strikes: &Strikes,
        only: Option<FlipCause>,
    ) -> Option<Arc<CodeResponse>> {
        let code = protection.code.as_ref()?;
        let shares = strikes.shares.iter().map(|share| share.to_bits()).collect();
        let name = protection.scheme.name.clone();
        let key = (name, protection.word_bytes, shares, strikes.interleave, only);
        let slot =
            self.0.lock().unwrap_or_else(PoisonError::into_inner).entry(key).or_default().clone();
        Some(slot.get_or_init(|| Arc::new(CodeResponse::new(code, strikes, only))).clone())
    }
}
