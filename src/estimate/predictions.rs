//! What the network predicts of single faults. The backward pass asks for each struck cell as it
//! reaches the time of that fault.

use super::cells::{CellVerdict, ValueCells};
use crate::cpu::Machine;
use crate::source::firmware::faults::{CandidateCell, CandidateFaults};

#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum PredictedOutcome {
    #[default]
    Masked,
    Sdc,
    Detected,
    Crash,
}

/// Faults that are neighbours in this order tend to end alike, also where the network is wrong.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Prediction {
    pub(super) outcome: PredictedOutcome,
    zone: u32,
    /// The instruction that reads the cell next.
    reader: Option<u32>,
    /// Its bit in its word.
    bit: u32,
}

#[derive(Default)]
pub(super) struct Predictions {
    /// The cells that have no verdict yet, with the latest last.
    open: Vec<CandidateCell>,
    /// The cycle of that last one, or else 0.
    pub(super) due: u64,
    by_candidate: Vec<Prediction>,
}

/// The verdict on the word that holds a struck cell, and that cell's bit in it.
fn judge(cell: &CandidateCell, cells: &ValueCells<'_>, machine: &Machine) -> (CellVerdict, u32) {
    let (number, value, byte) = match cell.address {
        None => {
            let offset = cell.offset as usize;
            (offset / 4, machine.hart.x[offset / 4], offset % 4)
        }
        Some(address) => {
            let Some(bank) = machine.space.bank(address, 1) else { return Default::default() };
            let index = bank.index(address);
            (cells.number_at(index), machine.space.get(index & !3, 4), index % 4)
        }
    };
    (cells.verdict(number, value, cell.stuck_at), 8 * byte as u32 + cell.bit)
}

impl Predictions {
    pub(super) fn new(candidates: &CandidateFaults<'_>) -> Self {
        let mut open = Vec::from_iter(candidates.cells());
        open.sort_by_key(|cell| cell.cycle);
        let due = open.last().map_or(0, |cell| cell.cycle);
        Self { open, due, by_candidate: vec![Prediction::default(); candidates.len()] }
    }

    /// Predicts each fault that strikes at or after `cycle`. The pass has undone the run to there.
    #[cold]
    pub(super) fn settle(&mut self, cycle: u64, cells: &ValueCells<'_>, machine: &Machine) {
        while let Some(cell) = self.open.pop_if(|cell| cell.cycle >= cycle) {
            let (CellVerdict { mask, zone, reader }, bit) = judge(&cell, cells, machine);
            let outcome = match mask.classes().map(|bits| bits >> bit & 1 == 1) {
                [false, ..] => PredictedOutcome::Masked,
                [_, true, _] => PredictedOutcome::Crash,
                [_, _, true] => PredictedOutcome::Detected,
                _ => PredictedOutcome::Sdc,
            };
            let known = &mut self.by_candidate[cell.candidate as usize];
            *known = Prediction { outcome, zone, reader, bit }.max(*known);
        }
        self.due = self.open.last().map_or(0, |cell| cell.cycle);
    }

    pub(super) fn of(&self, candidate: u32) -> Prediction {
        self.by_candidate[candidate as usize]
    }
}
