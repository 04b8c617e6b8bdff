//! Faults that outlive writes: a cell that holds 0 or 1 from some time on, or in bursts from then.
//!
//! Such a fault does harm if it is active while the cell matters and should hold the other value.
//! The backward pass meets the last such time first, and every earlier start then counts, once. For
//! bursts, starts are told apart by their phase in the period, of which each cell tries [`PHASES`].

use std::ops::Range;

use super::bits::HarmMask;

const PHASES: f64 = 64.0;
/// Spreads the cells' phases evenly.
const GOLDEN: f64 = 0.618_033_988_749_895;

/// For one class of harm, and one value that the cell should hold.
#[derive(Clone, Default)]
struct StuckTime {
    /// The bits for which every phase has been counted.
    whole: u32,
    /// By bit, the phases that have.
    phases: Option<Box<[u64; 32]>>,
}

pub(super) struct StuckAtExposure {
    burst: u64,
    period: u64,
    /// The cycles over which phases lie.
    span: f64,
    /// By cell, class and value.
    cells: Vec<[[StuckTime; 2]; 3]>,
}

impl StuckAtExposure {
    pub(super) fn new([burst, period]: [u64; 2], cycles: u64) -> Self {
        Self { burst, period, span: period.min(cycles) as f64, cells: Vec::new() }
    }

    /// Gives a new cell what has been counted for the one that it is a part of.
    pub(super) fn inherit(&mut self, whole: usize, part: usize) {
        self.cells.resize_with(self.cells.len().max(part + 1), Default::default);
        self.cells[part] = self.cells[whole].clone();
    }

    /// The bits that should hold `value` in some interval so far, where every start does harm.
    pub(super) fn later_harm(&self, cell: usize, value: bool) -> HarmMask {
        let Some(classes) = self.cells.get(cell) else { return HarmMask::NONE };
        let [harm, wild, detected] = classes.each_ref().map(|it| it[usize::from(value)].whole);
        HarmMask { harm, wild, detected }
    }

    /// The bit-cycles of starts that do harm in this interval and in no later one, for each of the
    /// mask's [classes](HarmMask::classes). Half of the faults hold each value.
    pub(super) fn expose(
        &mut self,
        cell: usize,
        mask: HarmMask,
        value: u32,
        cycles: Range<u64>,
    ) -> [f64; 3] {
        self.cells.resize_with(self.cells.len().max(cell + 1), Default::default);
        let mut exposure = [0.0; 3];
        for (class, bits) in mask.classes().into_iter().enumerate() {
            for (held, bits) in [bits & !value, bits & value].into_iter().enumerate() {
                let bits = bits & !self.cells[cell][class][held].whole;
                if bits != 0 {
                    exposure[class] += self.count(cell, class, held, bits, &cycles) / 2.0;
                }
            }
        }
        exposure
    }

    fn count(
        &mut self,
        cell: usize,
        class: usize,
        held: usize,
        bits: u32,
        cycles: &Range<u64>,
    ) -> f64 {
        let Range { start: from, end: to } = *cycles;
        let (counted, span) = (&mut self.cells[cell][class][held], self.span);
        if self.burst >= self.period {
            counted.whole |= bits;
            return f64::from(bits.count_ones()) * to as f64;
        }
        let shift = (cell as f64 * GOLDEN).fract();
        let before = |cycle: u64| match (cycle as f64 / span * PHASES - shift).ceil() as u32 {
            count @ 0..64 => (1 << count) - 1,
            _ => u64::MAX,
        };
        // A burst that starts between these two meets the interval.
        let (first, last) = (from.saturating_sub(self.burst), to % self.period);
        let active = match first % self.period {
            _ if to - first >= self.period => u64::MAX,
            first if first <= last => before(last) & !before(first),
            first => before(last) | !before(first),
        };
        let (phases, mut starts) = (counted.phases.get_or_insert_with(|| Box::new([0; 32])), 0);
        for bit in (0..32).filter(|bit| active != 0 && bits >> bit & 1 == 1) {
            let new = active & !phases[bit];
            phases[bit] |= new;
            counted.whole |= u32::from(phases[bit] == u64::MAX) << bit;
            starts += u64::from(new.count_ones()) * (to / self.period);
            starts += u64::from((new & before(last)).count_ones());
        }
        starts as f64 * span / PHASES
    }
}
