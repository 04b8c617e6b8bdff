//! Finds out whether a fault that turns a branch round does harm.
//!
//! Both paths of a branch are followed until they meet again, and what differs there is noted. The
//! backward pass later knows which bits matter at that point, and so whether the wrong path does
//! harm. A path that reaches a device or the host, or that is too long to follow, is taken to do
//! harm, which is detected if that path sets a safety mechanism off.

use std::ops::Range;

use self::PathDifference::{Register, Word};
use super::alarms::Alarms;
use super::bits::{HarmMask, turning_bits};
use super::cells::{BankBytes, ValueCells};
use super::effect::Route;
use super::joins::ReconvergencePoints;
use super::paths::{BranchState, ExecutionPath, PathEnd};
use super::sampling::BranchSampler;
use super::sources::ValueSources;
use super::undo_log::UndoLog;
use crate::cpu::{Machine, MicroOp, is_taken};
use crate::error::Result;
use crate::source::firmware::FirmwareProgram;

/// The longest right path, and how much longer than twice the right one a wrong path may be.
const MAX_STEPS: usize = 4096;
const OVERRUN: usize = 512;
/// After so many endless paths, an operand's higher bits are taken to give more of them.
const MAX_ENDLESS: u32 = 2;
const MAX_DIFFERENCES: usize = 256;
/// One execution tries no further bit once it has spent its branch's share over this.
const MIN_TURNS: usize = 4;

/// One execution of a branch.
pub(super) struct BranchExecution {
    pub(super) step: usize,
    /// The first step on both paths.
    pub(super) join: usize,
    pub(super) is_taken: bool,
    /// The bits of each operand on which it gives a verdict, and what is known of that already.
    pub(super) tried: [u32; 2],
    known: [HarmMask; 2],
    wrong_paths: Range<usize>,
}

/// A wrong path, and the bits of each operand that lead along it.
struct WrongPath {
    bits: [u32; 2],
    differences: Range<usize>,
}

/// With its value at the end of each path.
#[derive(Clone, Copy)]
enum PathDifference {
    Register(u8, [u32; 2]),
    /// By its number in the space.
    Word(u32, [u32; 2]),
}

#[derive(Default)]
pub(super) struct WrongPaths {
    pub(super) executions: Vec<BranchExecution>,
    wrong_paths: Vec<WrongPath>,
    differences: Vec<PathDifference>,
    joins: ReconvergencePoints,
}

impl WrongPaths {
    pub(super) fn bytes(&self) -> usize {
        size_of_val(&self.executions[..])
            + size_of_val(&self.wrong_paths[..])
            + size_of_val(&self.differences[..])
    }

    /// Runs the program again, and follows both paths of the branches that the sampler chooses.
    pub(super) fn explore(
        program: &FirmwareProgram<'_>,
        log: &UndoLog,
        alarms: &mut Alarms<'_>,
    ) -> Result<Self> {
        let (mut all, mut machine) = (Self::default(), program.reset()?);
        let mut sampler = BranchSampler::new(&log.branches, log.steps.len());
        while !program.advance(&mut machine, u64::MAX, &mut sampler)? {
            let Some(branch) = sampler.due() else { continue };
            let work = all.follow(&branch, log, sampler.steps - 1, sampler.share, &mut machine);
            all.note_alarm(&branch, &machine, alarms);
            sampler.charge(work);
        }
        Ok(all)
    }

    /// Amends the last execution, which was of this `branch`, if it guards the safe state.
    fn note_alarm(&mut self, branch: &MicroOp, machine: &Machine, alarms: &mut Alarms<'_>) {
        let Some(last) = self.executions.last_mut() else { return };
        if last.wrong_paths.is_empty() && alarms.fires_after(branch, !last.is_taken, machine) {
            (last.tried, last.known) = ([!0; 2], [HarmMask::detected(!0); 2]);
        }
    }

    /// For a `branch` that is about to run, as that `step`. Leaves the machine as it was, and returns
    /// the work that it took, in instructions.
    fn follow(
        &mut self,
        branch: &MicroOp,
        log: &UndoLog,
        step: usize,
        share: usize,
        machine: &mut Machine,
    ) -> usize {
        let operands = [branch.rs1, branch.rs2];
        let [a, b] = operands.map(|register| machine.hart.x[usize::from(register)]);
        let (turning, is_taken) =
            (turning_bits(branch, a, b), is_taken(branch.kind, a, b, branch.aux));
        let [right, wrong] = [is_taken, !is_taken].map(|way| Route::of(branch, way));
        let sources = operands.map(|one| ValueSources::of(one, step, log, machine));
        let join = self.joins.of(branch.point(), machine);
        let mut state = BranchState::new(machine, join, sources, share / MIN_TURNS);
        let path = state.walk(right, MAX_STEPS);
        let (tried, known) = ([!0; 2], [HarmMask::wrong(!0); 2]);
        let wrong_paths = self.wrong_paths.len()..self.wrong_paths.len();
        let mut execution =
            BranchExecution { step, join: step + 1, is_taken, tried, known, wrong_paths };
        // An interrupt, a device or the end of the run may come before the paths join.
        if matches!(path.end, PathEnd::Joins(_))
            && log.trail(step, path.steps + 1) == Some(path.trail)
        {
            (execution.tried, execution.known) =
                self.follow_wrong_path(&mut state, &path, wrong, turning);
            (execution.join, execution.wrong_paths.end) =
                (step + 1 + path.steps, self.wrong_paths.len());
        }
        self.executions.push(execution);
        state.work
    }

    /// Follows the wrong path from `start`: once for all bits of an operand that it does not depend
    /// on, and else for each. Returns the bits that it has tried, and what is known of them
    /// already.
    fn follow_wrong_path(
        &mut self,
        state: &mut BranchState<'_>,
        right: &ExecutionPath,
        start: Route,
        turning: [u32; 2],
    ) -> ([u32; 2], [HarmMask; 2]) {
        let limit = 2 * right.steps + OVERRUN;
        let plain = state.walk(start, limit);
        // Where a bit too low to turn it now does so, the operand is nearly what it is now.
        let below = turning.map(|bits| !bits & bits.saturating_sub(1));
        let shared =
            [0, 1].map(|side| if state.depends([right, &plain], side) { below[side] } else { !0 });
        let mut known = self.note(state, [right, &plain], shared);
        for side in 0..2 {
            let (mut left, mut endless) = (turning[side] & !shared[side], 0);
            while left != 0 && endless < MAX_ENDLESS && state.has_time() {
                let (bit, mut bits) = (left & left.wrapping_neg(), [0; 2]);
                let path = state.walk_with(side, bit, right, start, limit);
                (bits[side], left) = (bit, left & !bit);
                endless += u32::from(path.end == PathEnd::Endless);
                known[side] |= self.note(state, [right, &path], bits)[side];
            }
            known[side] |= HarmMask::wrong(left);
        }
        ([0, 1].map(|side| shared[side] | turning[side]), known)
    }

    /// Keeps what differs at the ends of two paths, or else returns the verdict on these `bits`.
    fn note(
        &mut self,
        state: &BranchState<'_>,
        paths: [&ExecutionPath; 2],
        bits: [u32; 2],
    ) -> [HarmMask; 2] {
        let [right, wrong] = paths;
        if wrong.end != right.end || bits == [0; 2] {
            let crashes = wrong.end == PathEnd::Crashes;
            return bits.map(if crashes { HarmMask::wild } else { HarmMask::wrong });
        }
        let first = self.differences.len();
        let bits_of = &state.machine.board.register_bits;
        let changed = (1..).zip(&bits_of[1..]).filter(|it| *it.1 != 0).map(|it| it.0);
        let registers = changed.map(|one| (one, paths.map(|path| path.x[usize::from(one)])));
        let registers = registers.filter(|(_, [one, other])| one != other);
        self.differences.extend(registers.map(|(one, values)| Register(one, values)));
        let missed = right.words.iter().filter(|one| wrong.word(one.0).is_none());
        for &(word, _) in wrong.words.iter().chain(missed) {
            let old = state.machine.space.get(4 * word as usize, 4);
            let values = paths.map(|path| path.word(word).unwrap_or(old));
            self.differences.extend((values[0] != values[1]).then_some(Word(word, values)));
        }
        if self.differences.len() - first > MAX_DIFFERENCES {
            self.differences.truncate(first);
            return bits.map(HarmMask::wrong);
        }
        self.wrong_paths.push(WrongPath { bits, differences: first..self.differences.len() });
        [0, 1].map(|side| HarmMask::wrong(if state.doubts(paths, side) { bits[side] } else { 0 }))
    }

    /// What each bit that an execution has tried leads to. `cells` are those at its join.
    pub(super) fn judge(
        &self,
        execution: &BranchExecution,
        cells: &ValueCells<'_>,
    ) -> [HarmMask; 2] {
        let word = |number: u32| BankBytes { index: 4 * number as usize, size: 4 };
        let mut verdicts = execution.known;
        for WrongPath { bits, differences } in &self.wrong_paths[execution.wrong_paths.clone()] {
            let mut met = HarmMask::NONE;
            for &difference in &self.differences[differences.clone()] {
                met |= match difference {
                    Register(one, values) => cells.register(one).blame_step(values, !0),
                    Word(at, values) => cells.memory(word(at)).blame_step(values, !0),
                };
            }
            (0..2).for_each(|side| verdicts[side] |= met.map(|all| all & bits[side]));
        }
        verdicts
    }
}
