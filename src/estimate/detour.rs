//! The edges from a branch to the values that it controls.
//!
//! Both paths of a branch are followed until they meet again, and what differs there is noted. The
//! sweep later knows which bits matter at that point, and so whether the wrong path does harm. A
//! path that reaches a device or the host, or that is too long to follow, is taken to do harm.

use std::ops::Range;

use super::bits::{HarmMask, comparison};
use super::cells::{BankBytes, ValueCells};
use super::joins::ReconvergencePoints;
use super::paths::{BranchState, ExecutionPath, PathEnd};
use super::sampling::BranchSampler;
use super::sources::ValueSources;
use super::tape::UndoLog;
use crate::cpu::riscv::{Instruction, Machine, SINK, is_taken};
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
    detours: Range<usize>,
}

/// A wrong path, and the bits of each operand that lead along it.
struct WrongPath {
    bits: [u32; 2],
    differences: Range<usize>,
}

/// With its value at the end of each path.
#[derive(Clone, Copy)]
enum Difference {
    Register(u8, [u32; 2]),
    /// By its number in the space.
    Word(u32, [u32; 2]),
}

#[derive(Default)]
pub(super) struct WrongPaths {
    pub(super) forks: Vec<BranchExecution>,
    detours: Vec<WrongPath>,
    differences: Vec<Difference>,
    joins: ReconvergencePoints,
}

impl WrongPaths {
    pub(super) fn bytes(&self) -> usize {
        size_of_val(&self.forks[..])
            + size_of_val(&self.detours[..])
            + size_of_val(&self.differences[..])
    }

    /// Runs the program again, and follows both paths of the branches that the rota chooses.
    pub(super) fn explore(program: &FirmwareProgram<'_>, tape: &UndoLog) -> Result<Self> {
        let (mut all, mut machine) = (Self::default(), program.reset()?);
        let mut rota = BranchSampler::new(&tape.branches, tape.steps.len());
        while !program.advance(&mut machine, u64::MAX, &mut rota)? {
            let Some(branch) = rota.due() else { continue };
            let work = all.follow(&branch, (tape, rota.steps - 1), rota.share, &mut machine);
            rota.charge(work);
        }
        Ok(all)
    }

    /// For a `branch` that has just run, as that `step`. Leaves the machine as it was, and returns
    /// the work that it took, in instructions.
    fn follow(
        &mut self,
        branch: &Instruction,
        (tape, step): (&UndoLog, usize),
        share: usize,
        machine: &mut Machine,
    ) -> usize {
        let operands = [branch.rs1, branch.rs2];
        let [a, b] = operands.map(|register| machine.hart.x[usize::from(register)]);
        let (turning, is_taken) = (comparison(branch.kind, a, b), is_taken(branch.kind, a, b));
        let offsets = [branch.length.into(), branch.imm];
        let [right, wrong] =
            [is_taken, !is_taken].map(|way| branch.pc.wrapping_add(offsets[usize::from(way)]));
        let sources = operands.map(|one| ValueSources::of(one, tape.plain_up_to(step), machine));
        let join = self.joins.of(branch.pc, machine);
        let mut crossing = BranchState::new(machine, join, sources, share / MIN_TURNS);
        let path = crossing.walk(right, MAX_STEPS);
        let (tried, known) = ([!0; 2], [HarmMask::wrong(!0); 2]);
        let detours = self.detours.len()..self.detours.len();
        let mut fork = BranchExecution { step, join: step + 1, is_taken, tried, known, detours };
        // An interrupt, a device or the end of the run may come before the paths join.
        if matches!(path.end, PathEnd::Joins(_))
            && tape.trail(step, path.steps + 1) == Some(path.trail)
        {
            (fork.tried, fork.known) = self.stray(&mut crossing, &path, wrong, turning);
            (fork.join, fork.detours.end) = (step + 1 + path.steps, self.detours.len());
        }
        self.forks.push(fork);
        crossing.work
    }

    /// Follows the wrong path from `start`: once for all bits of an operand that it does not depend on,
    /// and else for each. Returns the bits that it has tried, and what is known of them already.
    fn stray(
        &mut self,
        crossing: &mut BranchState<'_>,
        right: &ExecutionPath,
        start: u32,
        turning: [u32; 2],
    ) -> ([u32; 2], [HarmMask; 2]) {
        let limit = 2 * right.steps + OVERRUN;
        let plain = crossing.walk(start, limit);
        // Where a bit too low to turn it now does so, the operand is nearly what it is now.
        let below = turning.map(|bits| !bits & bits.saturating_sub(1));
        let shared = [0, 1]
            .map(|side| if crossing.depends([right, &plain], side) { below[side] } else { !0 });
        let mut known = self.note(crossing, [right, &plain], shared);
        for side in 0..2 {
            let (mut left, mut endless) = (turning[side] & !shared[side], 0);
            while left != 0 && endless < MAX_ENDLESS && crossing.has_time() {
                let (bit, mut bits) = (left & left.wrapping_neg(), [0; 2]);
                let path = crossing.walk_with((side, bit), right, start, limit);
                (bits[side], left) = (bit, left & !bit);
                endless += u32::from(path.end == PathEnd::Endless);
                known[side] |= self.note(crossing, [right, &path], bits)[side];
            }
            known[side] |= HarmMask::wrong(left);
        }
        ([0, 1].map(|side| shared[side] | turning[side]), known)
    }

    /// Keeps what differs at the ends of two paths, or else returns the verdict on these `bits`.
    fn note(
        &mut self,
        crossing: &BranchState<'_>,
        paths: [&ExecutionPath; 2],
        bits: [u32; 2],
    ) -> [HarmMask; 2] {
        let [right, wrong] = paths;
        if wrong.end != right.end || bits == [0; 2] {
            return bits.map(if wrong.end == PathEnd::Crashes {
                HarmMask::wild
            } else {
                HarmMask::wrong
            });
        }
        let first = self.differences.len();
        let registers = (1..SINK).map(|one| (one, paths.map(|path| path.x[usize::from(one)])));
        let registers = registers.filter(|(_, [one, other])| one != other);
        self.differences.extend(registers.map(|(one, values)| Difference::Register(one, values)));
        let missed = right.words.iter().filter(|one| wrong.word(one.0).is_none());
        for &(word, _) in wrong.words.iter().chain(missed) {
            let old = crossing.machine.space.get(4 * word as usize, 4);
            let values = paths.map(|path| path.word(word).unwrap_or(old));
            self.differences
                .extend((values[0] != values[1]).then_some(Difference::Word(word, values)));
        }
        if self.differences.len() - first > MAX_DIFFERENCES {
            self.differences.truncate(first);
            return bits.map(HarmMask::wrong);
        }
        self.detours.push(WrongPath { bits, differences: first..self.differences.len() });
        [0, 1]
            .map(|side| HarmMask::wrong(if crossing.doubts(paths, side) { bits[side] } else { 0 }))
    }

    /// What each bit that a fork has tried leads to. `cells` are those at its join.
    pub(super) fn judge(&self, fork: &BranchExecution, cells: &ValueCells<'_>) -> [HarmMask; 2] {
        let mut verdicts = fork.known;
        for WrongPath { bits, differences } in &self.detours[fork.detours.clone()] {
            let mut met = HarmMask::NONE;
            for &difference in &self.differences[differences.clone()] {
                met |= match difference {
                    Difference::Register(one, values) => cells.register(one).blame_step(values, !0),
                    Difference::Word(word, values) => cells
                        .memory(BankBytes { index: 4 * word as usize, size: 4 })
                        .blame_step(values, !0),
                };
            }
            (0..2).for_each(|side| verdicts[side] |= met.map(|all| all & bits[side]));
        }
        verdicts
    }
}
