//! What one mode's faulty run leaves in retained objects, and the modes that go on to read it.
//!
//! A faulty run has a *leg* for each mode that it passes through. The first is in the mode that is
//! struck. Whatever a leg leaves starts a further leg in each mode that reads some of it before
//! writing it, unless that mode has been given the same wrong data before.

use std::collections::{BTreeMap, VecDeque};

use rustc_hash::FxHashMap;

use crate::source::fault::golden::GoldenRun;
use crate::source::fault::{ByteLocation, DecodeUnit, StruckCells};
use crate::trace::TaskId;

/// How a byte differs from that of the golden run.
#[derive(Clone, Copy)]
pub(super) struct WrongBits {
    pub(super) bits: u8,
    /// Whether a task has written it so, as opposed to a strike.
    pub(super) is_inherited: bool,
}

impl WrongBits {
    /// Stands for the job that has written it in an earlier mode, if one has.
    pub(super) fn writer(self) -> Option<(TaskId, u32)> {
        self.is_inherited.then_some((TaskId::UNNAMED, u32::MAX))
    }
}

/// The errors in retained objects when a mode is left.
#[derive(Clone, Default)]
pub(crate) struct CarriedError {
    /// Flipped cells in code words that no decoder has seen yet.
    pub(super) cells: StruckCells,
    pub(super) bytes: BTreeMap<ByteLocation, WrongBits>,
}

impl CarriedError {
    /// Each unit that holds an error, with the wrong bits of a byte or 0 for a code word.
    fn units(&self) -> impl Iterator<Item = (DecodeUnit, u8)> {
        let bytes = self.bytes.iter().map(|(&place, it)| (DecodeUnit { place, bytes: 1 }, it.bits));
        bytes.chain(self.cells.iter().map(|&(unit, _)| (unit, 0)))
    }
}

/// The legs that a faulty run has yet to make.
#[derive(Default)]
pub(super) struct LegQueue {
    /// Each with the position of its golden run.
    waiting: VecDeque<(usize, CarriedError)>,
    /// By golden run and unit, the wrong bits that it was last given there.
    given: FxHashMap<(usize, DecodeUnit), u8>,
}

impl LegQueue {
    /// Takes what a leg in the golden run `from` has left. With `by_value`, a byte that is wrong in
    /// other bits than before counts as new. Returns whether it has passed over such a byte.
    pub(super) fn add(
        &mut self,
        runs: &[GoldenRun],
        from: usize,
        left: &CarriedError,
        by_value: bool,
    ) -> bool {
        let mut has_skipped = false;
        for (run, golden) in runs.iter().enumerate() {
            let (mut is_new, mut has_changed) = (false, false);
            for (unit, bits) in left.units().filter(|&(unit, _)| golden.record.reads_first(unit)) {
                let before = self.given.insert((run, unit), bits);
                is_new |= before.is_none();
                has_changed |= before.is_some_and(|before| before != bits);
            }
            // A cycle that repeats has read what it leaves already.
            if run == from && golden.window.wraps {
                continue;
            }
            match is_new || (has_changed && by_value) {
                true => self.waiting.push_back((run, left.clone())),
                false => has_skipped |= has_changed,
            }
        }
        has_skipped
    }

    pub(super) fn pop(&mut self) -> Option<(usize, CarriedError)> {
        self.waiting.pop_front()
    }
}
