//! Puts every pattern that two or three strikes can leave in one word through the real decoder.
//!
//! Rates here are multiples of one cell's strike rate λ, for one word. They hold only the harm that
//! goes beyond what each strike is counted for by itself.

use std::collections::BTreeMap;

use smallvec::SmallVec;

use super::strikes::{CellRun, parts};
use crate::code::Code;
use crate::code::PatternClass::{self, Corrected, Detected, Wrong};
use crate::spec::platform::Strikes;

/// Beyond this many pairs of parts, evenly spaced earlier parts stand for the rest.
const MAX_PAIRS: usize = 1 << 24;

/// A rate for each of the three ways in which flips pile up:
///
/// 1. a strike on an earlier part that would have been corrected, per λ × the word's age;
/// 2. a strike on an earlier part that would have been detected, per λ × the time since its check;
/// 3. three strikes, per λ² × age².
pub(crate) type ByOrder = [f64; 3];

pub(crate) fn dot(rates: ByOrder, factors: ByOrder) -> f64 {
    rates.iter().zip(factors).map(|(rate, factor)| rate * factor).sum()
}

/// The rates of what a decoder does with such patterns.
#[derive(Default)]
pub(crate) struct PileUp {
    pub(crate) detected: ByOrder,
    /// By the bytes that come out wrong.
    wrong: BTreeMap<u64, ByOrder>,
    /// The rate at which strikes reach the word at all.
    pub(crate) struck: f64,
}

/// What one strike can leave in a word.
#[derive(Clone, Copy)]
struct RatedPart {
    cells: CellRun,
    class: PatternClass,
    rate: f64,
}

/// The class of two parts in one word. A cell that both flip is right again.
fn classify_both(code: &Code, one: CellRun, other: CellRun) -> PatternClass {
    let [one, other] = [one, other].map(CellRun::cells);
    let cells = one.clone().filter(|cell| !other.contains(cell));
    let cells: SmallVec<[u32; 32]> =
        cells.chain(other.clone().filter(|cell| !one.contains(cell))).collect();
    if cells.is_empty() { Corrected } else { code.classify(&cells) }
}

impl PileUp {
    pub(super) fn new(code: &Code, strikes: &Strikes) -> Self {
        let (cells, words) = (code.data_bits() + code.check_bits(), strikes.interleave);
        let mut rates = BTreeMap::<CellRun, f64>::new();
        for (size, share) in strikes.sizes() {
            let all = (0..cells * words).flat_map(|start| parts(start, size, words));
            for part in all.filter_map(|(_, part)| part.within(cells)) {
                *rates.entry(part).or_default() += share / f64::from(words);
            }
        }
        let parts = Vec::from_iter(rates.into_iter().map(|(cells, rate)| RatedPart {
            cells,
            class: code.classify(&Vec::from_iter(cells.cells())),
            rate,
        }));
        let mut pile_up = Self { struck: parts.iter().map(|it| it.rate).sum(), ..Self::default() };
        if pile_up.add_pairs(code, &parts) {
            let singles = parts.iter().take_while(|part| part.cells.count == 1).count();
            pile_up.add_triples(code, &parts[..singles]);
        }
        pile_up
    }

    /// The wrong data that reaches some of `bytes` and none of `taken`. Both are masks.
    pub(crate) fn reaching(&self, bytes: u64, taken: u64) -> ByOrder {
        let hits = self.wrong.iter().filter(|&(wrong, _)| wrong & bytes != 0 && wrong & taken == 0);
        hits.fold(ByOrder::default(), |sum, (_, rates)| std::array::from_fn(|i| sum[i] + rates[i]))
    }

    fn add(&mut self, class: PatternClass, order: usize, rate: f64) {
        match class {
            Corrected => {}
            Detected => self.detected[order] += rate,
            Wrong(bytes) => self.wrong.entry(bytes).or_default()[order] += rate,
        }
    }

    /// Returns whether the code corrects every pair of single cells.
    fn add_pairs(&mut self, code: &Code, parts: &[RatedPart]) -> bool {
        let mut corrects_pairs = true;
        for group in parts.chunks((parts.len() * parts.len()).div_ceil(MAX_PAIRS)) {
            let (earlier, earlier_rate) =
                (group[group.len() / 2], group.iter().map(|part| part.rate).sum::<f64>());
            for later in parts {
                let both = classify_both(code, earlier.cells, later.cells);
                let rate = earlier_rate * later.rate;
                corrects_pairs &= earlier.cells.count + later.cells.count > 2 || both == Corrected;
                match (earlier.class, later.class, both) {
                    (Wrong(_), ..) | (_, Wrong(_), _) => {}
                    (Corrected, Corrected, _) | (Corrected, _, Wrong(_)) => self.add(both, 0, rate),
                    (Detected, _, Wrong(_)) => self.add(both, 1, rate),
                    _ => {}
                }
            }
        }
        corrects_pairs
    }

    /// Any of three cells may be the last to flip.
    fn add_triples(&mut self, code: &Code, singles: &[RatedPart]) {
        for (i, first) in singles.iter().enumerate() {
            for (j, second) in singles[..i].iter().enumerate() {
                for third in &singles[..j] {
                    let class = code.classify(&[first, second, third].map(|it| it.cells.first));
                    self.add(class, 2, 3.0 * first.rate * second.rate * third.rate);
                }
            }
        }
    }
}
