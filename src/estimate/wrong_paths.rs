//! Finds out whether a fault that turns a branch round does harm.
//!
//! Both paths of a branch are followed until they meet again, and what differs there is noted. The
//! backward pass later knows which bits matter at that point, and so whether the wrong path does
//! harm. A path that reaches a device or the host, or that is too long to follow, is taken to do
//! harm, which is detected if that path sets a safety mechanism off. A loop that misses its end is
//! taken to hang.

use std::ops::Range;

use rustc_hash::FxHashSet;

use self::PathDifference::{Register, Word};
use super::alarms::Alarms;
use super::bits::HarmMask;
use super::cells::{BankBytes, ValueCells};
use super::conditions::BranchCondition;
use super::effect::Route;
use super::joins::ReconvergencePoints;
use super::paths::{BranchState, ExecutionPath, PathEnd};
use super::repairs::{CheckInputs, RepairPath};
use super::sampling::BranchSampler;
use super::undo_log::UndoLog;
use crate::cpu::{CodePoint, Machine};
use crate::error::Result;
use crate::source::firmware::FirmwareProgram;

/// The longest right path, and how much longer than twice the right one a wrong path may be.
const MAX_STEPS: usize = 4096;
const OVERRUN: usize = 512;
/// The other path of a check may be this long, since it may load a table again. Once so many checks
/// have had a longer one, none gets that time.
const REPAIR_STEPS: usize = 1 << 15;
const MAX_LONG_CHECKS: usize = 8;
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
    repairs: Range<usize>,
}

/// What an execution has shown.
#[derive(Clone, Copy, Default)]
pub(super) struct BranchVerdict {
    /// What each bit that it has tried leads to.
    pub(super) masks: [HarmMask; 2],
    pub(super) repair: Option<RepairVerdict>,
}

/// What a check puts right.
#[derive(Clone, Copy)]
pub(super) struct RepairVerdict {
    /// A bit for each register, and one for each input with which it restores words that matter.
    pub(super) registers: u128,
    pub(super) restoring: u8,
    /// Where its paths meet, and the steps within which they should.
    pub(super) join: CodePoint,
    pub(super) limit: usize,
}

/// A check's other path, with one wrong input. It has this verdict if its differences are dead.
struct RepairTrial {
    verdict: RepairVerdict,
    differences: Range<usize>,
    restored: Vec<u32>,
}

/// The right path of an execution, and what holds for all its wrong ones.
struct Fork<'a> {
    right: &'a ExecutionPath,
    /// The most steps of a wrong path.
    limit: usize,
    /// Whether a wrong path stays in a loop that the right one leaves.
    is_loop: bool,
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
    repairs: Vec<RepairTrial>,
    differences: Vec<PathDifference>,
    joins: ReconvergencePoints,
    /// The addresses of the checks whose other path has outlasted [`REPAIR_STEPS`].
    long_checks: FxHashSet<u32>,
}

impl WrongPaths {
    pub(super) fn bytes(&self) -> usize {
        size_of_val(&self.executions[..])
            + size_of_val(&self.wrong_paths[..])
            + size_of_val(&self.repairs[..])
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
            let (step, most) = (sampler.steps - 1, sampler.share / MIN_TURNS);
            let condition = BranchCondition::of(&branch, step, log, &machine.hart.x);
            let join = all.joins.of(branch.point(), &mut machine);
            let mut state =
                BranchState::new(&mut machine, &condition, join).with_sources(log, most);
            let (mut execution, end) = all.follow(&mut state, log, step);
            if execution.wrong_paths.is_empty()
                && let Some(mask) =
                    alarms.end_of_wrong_path(&condition, end == PathEnd::Calls, state.machine)
            {
                (execution.tried, execution.known) = ([!0; 2], [mask; 2]);
            }
            all.executions.push(execution);
            sampler.charge(state.work);
        }
        Ok(all)
    }

    /// For a branch that is about to run as this `step`. Leaves the machine as it was, and also
    /// returns how the other path ends, as far as it has been followed.
    fn follow(
        &mut self,
        state: &mut BranchState<'_>,
        log: &UndoLog,
        step: usize,
    ) -> (BranchExecution, PathEnd) {
        let (condition, right) = (state.condition, state.walk(true, MAX_STEPS));
        let mut execution = BranchExecution {
            step,
            join: step + 1,
            is_taken: condition.is_taken,
            tried: [!0; 2],
            known: [HarmMask::wrong(!0); 2],
            wrong_paths: self.wrong_paths.len()..self.wrong_paths.len(),
            repairs: self.repairs.len()..self.repairs.len(),
        };
        // An interrupt, a device or the end of the run may come before the paths join.
        let has_joined = matches!(right.end, PathEnd::Joins(_))
            && log.trail(step, right.steps + 1) == Some(right.trail);
        if !has_joined && !condition.finds_equal() {
            return (execution, PathEnd::Endless);
        }
        let (branch, start) =
            (&condition.branch, Route::of(&condition.branch, !condition.is_taken));
        let is_loop =
            start.part == 0 && self.joins.is_loop(branch.point(), start.at, state.machine);
        let mut fork = Fork { right: &right, limit: 2 * right.steps + OVERRUN, is_loop };
        if !has_joined {
            // A check's other path may stop the program at once, or miss the end of a loop.
            let end = state.walk(false, OVERRUN).end;
            execution.known = [unjoined(state, &fork, end, !0); 2];
            return (execution, end);
        }
        let plain = self.plain_wrong_path(state, &mut fork);
        (execution.tried, execution.known) = self.follow_operands(state, &fork, &plain);
        if condition.finds_equal() && !is_loop && plain.end == right.end {
            self.try_repairs(state, &fork, &CheckInputs::of(step, log, state));
        }
        execution.join += right.steps;
        (execution.wrong_paths.end, execution.repairs.end) =
            (self.wrong_paths.len(), self.repairs.len());
        (execution, plain.end)
    }

    /// The other path with no wrong operand. If that of a check is long, the `fork` gets more time.
    fn plain_wrong_path(
        &mut self,
        state: &mut BranchState<'_>,
        fork: &mut Fork<'_>,
    ) -> ExecutionPath {
        let (address, is_check) =
            (state.condition.branch.pc, state.condition.finds_equal() && !fork.is_loop);
        let may_be_long = is_check
            && self.long_checks.len() < MAX_LONG_CHECKS
            && !self.long_checks.contains(&address);
        let path = state.walk(false, if may_be_long { REPAIR_STEPS } else { fork.limit });
        if path.end == fork.right.end {
            fork.limit = fork.limit.max(path.steps + OVERRUN);
        } else if may_be_long && path.steps > fork.limit {
            self.long_checks.insert(address);
        }
        path
    }

    /// The `plain` wrong path stands for all bits of an operand that it does not depend on. Else
    /// each has its own. Returns the bits that it has tried, and what is known of them already.
    fn follow_operands(
        &mut self,
        state: &mut BranchState<'_>,
        fork: &Fork<'_>,
        plain: &ExecutionPath,
    ) -> ([u32; 2], [HarmMask; 2]) {
        let (right, turning) = (fork.right, state.condition.turning);
        // Where a bit too low to turn it now does so, the operand is nearly what it is now.
        let below = turning.map(|bits| !bits & bits.saturating_sub(1));
        let shared =
            [0, 1].map(|side| if state.depends([right, plain], side) { below[side] } else { !0 });
        let mut known = self.note(state, fork, plain, shared);
        for side in 0..2 {
            let (mut left, mut endless) = (turning[side] & !shared[side], 0);
            let mut last = plain.end;
            while left != 0 && endless < MAX_ENDLESS && state.has_time() {
                let (bit, mut bits) = (left & left.wrapping_neg(), [0; 2]);
                let path = state.walk_with(side, bit, right, fork.limit);
                (bits[side], left, last) = (bit, left & !bit, path.end);
                endless += u32::from(path.end == PathEnd::Endless);
                known[side] |= self.note(state, fork, &path, bits)[side];
            }
            known[side] |= unjoined(state, fork, last, left);
        }
        ([0, 1].map(|side| shared[side] | turning[side]), known)
    }

    /// Keeps what differs at the ends of two paths that have joined, unless that is too much.
    fn keep_differences(
        &mut self,
        machine: &Machine,
        paths: [&ExecutionPath; 2],
    ) -> Option<Range<usize>> {
        let ([right, wrong], first) = (paths, self.differences.len());
        let changed = (1..).zip(&machine.board.register_bits[1..]).filter(|it| *it.1 != 0);
        let registers = changed.map(|(one, _)| (one, paths.map(|path| path.x[usize::from(one)])));
        let registers = registers.filter(|(_, [one, other])| one != other);
        self.differences.extend(registers.map(|(one, values)| Register(one, values)));
        let missed = right.words.iter().filter(|one| wrong.word(one.0).is_none());
        for &(word, _) in wrong.words.iter().chain(missed) {
            let old = machine.space.get(4 * word as usize, 4);
            let values = paths.map(|path| path.word(word).unwrap_or(old));
            self.differences.extend((values[0] != values[1]).then_some(Word(word, values)));
        }
        if self.differences.len() - first > MAX_DIFFERENCES {
            self.differences.truncate(first);
            return None;
        }
        Some(first..self.differences.len())
    }

    /// Keeps a `wrong` path for these `bits`, and returns what is known of them already.
    fn note(
        &mut self,
        state: &BranchState<'_>,
        fork: &Fork<'_>,
        wrong: &ExecutionPath,
        bits: [u32; 2],
    ) -> [HarmMask; 2] {
        let paths = [fork.right, wrong];
        if wrong.end != fork.right.end || bits == [0; 2] {
            return bits.map(|bits| unjoined(state, fork, wrong.end, bits));
        }
        let Some(differences) = self.keep_differences(state.machine, paths) else {
            return bits.map(HarmMask::wrong);
        };
        self.wrong_paths.push(WrongPath { bits, differences });
        [0, 1].map(|side| HarmMask::wrong(if state.doubts(paths, side) { bits[side] } else { 0 }))
    }

    fn try_repairs(&mut self, state: &mut BranchState<'_>, fork: &Fork<'_>, inputs: &CheckInputs) {
        for input in 0..inputs.len() {
            let Some(RepairPath { path, wrong, restored }) = inputs.walk(input, state, fork.limit)
            else {
                continue;
            };
            let paths = [fork.right, &path];
            if path.end == fork.right.end
                && (!restored.is_empty() || path.may_repair(fork.right, wrong))
                && inputs.is_covered(input, state)
                && let Some(differences) = self.keep_differences(state.machine, paths)
            {
                let (join, limit) = (state.join, fork.limit);
                let verdict =
                    RepairVerdict { registers: wrong, restoring: 1 << input, join, limit };
                self.repairs.push(RepairTrial { verdict, differences, restored });
            }
        }
    }

    /// `cells` are those at the execution's join.
    pub(super) fn judge(
        &self,
        execution: &BranchExecution,
        cells: &ValueCells<'_>,
    ) -> BranchVerdict {
        let mut masks = execution.known;
        for WrongPath { bits, differences } in &self.wrong_paths[execution.wrong_paths.clone()] {
            let mut met = HarmMask::NONE;
            for &difference in &self.differences[differences.clone()] {
                met |= match difference {
                    Register(one, values) => cells.register(one).blame_step(values, !0),
                    Word(at, values) => cells.memory(word(at)).blame_step(values, !0),
                };
            }
            (0..2).for_each(|side| masks[side] |= met.map(|all| all & bits[side]));
        }
        let trials = self.repairs[execution.repairs.clone()].iter();
        let repairs = trials.filter_map(|trial| self.judge_repair(trial, cells));
        let repair = repairs.reduce(|all, one| RepairVerdict {
            registers: all.registers | one.registers,
            restoring: all.restoring | one.restoring,
            ..all
        });
        BranchVerdict { masks, repair }
    }

    /// A difference that is read, and happens to be masked this time, is no sign of a repair.
    fn judge_repair(&self, trial: &RepairTrial, cells: &ValueCells<'_>) -> Option<RepairVerdict> {
        let is_dead = |&difference: &PathDifference| match difference {
            Register(one, _) => cells.is_dead(one.into()),
            Word(at, _) => (0..4).all(|byte| cells.is_dead(cells.number_at(word(at).index + byte))),
        };
        let matters = trial.restored.iter().any(|&at| cells.memory(word(at)) != HarmMask::NONE);
        let restoring = if matters { trial.verdict.restoring } else { 0 };
        let is_repair = self.differences[trial.differences.clone()].iter().all(is_dead);
        is_repair.then_some(RepairVerdict { restoring, ..trial.verdict })
    }
}

fn word(number: u32) -> BankBytes {
    BankBytes { index: 4 * number as usize, size: 4 }
}

/// The verdict on `bits` whose wrong path has this `end`, and is not compared with the right one.
/// A counter that has passed the value at which its loop ends does not come back to it, whatever
/// the loop does.
fn unjoined(state: &BranchState<'_>, fork: &Fork<'_>, end: PathEnd, bits: u32) -> HarmMask {
    let counts = state.condition.finds_equal() && !state.has_loaded_operand();
    match end {
        PathEnd::Crashes => HarmMask::wild(bits),
        PathEnd::Endless if fork.is_loop => HarmMask::wild(bits),
        PathEnd::Acts | PathEnd::Calls if fork.is_loop && counts => HarmMask::wild(bits),
        _ => HarmMask::wrong(bits),
    }
}
