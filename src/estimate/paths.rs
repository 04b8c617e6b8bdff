//! Executes one path from a branch up to the point where its two paths join, and then undoes it.
//!
//! The path notes what it has written, and which registers and bytes it has read. That shows
//! whether it depends on the operand whose fault turned the branch round.

use std::ops::Range;

use smallvec::SmallVec;

use super::conditions::BranchCondition;
use super::effect::{Route, Store, Stores, Unfollowed, follow};
use super::recent_steps::RegisterFlip;
use super::register_sets::{members, sources_of};
use super::sources::ValueSources;
use super::undo_log::UndoLog;
use crate::cpu::{CodePoint, Machine, MicroOp, MicroOps, Opcode, RegisterFile, Role};

/// Real values tell more than masks do, so the paths go on together through so many instructions
/// of arithmetic.
const TAIL: usize = 8;
/// What starting a path and comparing its end cost, in instructions.
const OVERHEAD: usize = 16;
/// An endless path tells little, so its steps cost this many times as much.
const ENDLESS_COST: usize = 4;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum PathEnd {
    Joins(CodePoint),
    Crashes,
    Acts,
    Calls,
    Endless,
}

/// What a path has read of the state in which it started.
#[derive(Clone, Copy, Default)]
struct PathInputs {
    /// A bit for each.
    registers: u128,
    /// For each operand: its original, and any other bytes that it was computed from.
    originals: [bool; 2],
    sources: [bool; 2],
}

type PathWords = SmallVec<[(u32, u32); 8]>;

pub(super) struct ExecutionPath {
    pub(super) end: PathEnd,
    pub(super) steps: usize,
    /// The sum of its addresses, with the one at which it ends.
    pub(super) trail: u64,
    pub(super) x: RegisterFile,
    /// Ascending: each word that it wrote, by its number in the space, and its last value.
    pub(super) words: PathWords,
    /// The registers that it wrote, with a bit for each.
    written: u128,
    inputs: PathInputs,
    /// Once it has joined, its inputs until then.
    joined: Option<PathInputs>,
}

/// Bits that are inverted in memory as a path starts.
#[derive(Clone, Copy)]
pub(super) struct WrongBytes {
    pub(super) address: u32,
    pub(super) size: u32,
    pub(super) bits: u32,
}

impl ExecutionPath {
    pub(super) fn word(&self, word: u32) -> Option<u32> {
        let found = self.words.binary_search_by_key(&word, |one| one.0).ok();
        found.map(|index| self.words[index].1)
    }

    /// Whether it may do away with harm from the registers that were `wrong` at its start: the
    /// `right` path uses one of them, or this one gives it its value back.
    pub(super) fn may_repair(&self, right: &Self, wrong: u128) -> bool {
        let is_right =
            |register: u8| self.x[usize::from(register)] == right.x[usize::from(register)];
        wrong & right.inputs.registers != 0 || members(wrong & !right.written).any(is_right)
    }

    #[inline(always)]
    fn note(&mut self, op: &MicroOp, x: &RegisterFile, sources: &[ValueSources; 2]) {
        self.inputs.registers |= sources_of(op) & !self.written;
        self.written |= 1 << op.rd;
        if op.kind == Opcode::Compound {
            op.further_targets().into_iter().for_each(|target| self.written |= 1 << target);
        }
        if op.kind.is_load() {
            let address = op.address(x);
            let is_met = |&(first, size): &(u32, u32)| {
                address.wrapping_sub(first) < size || first.wrapping_sub(address) < op.kind.size()
            };
            for (side, sources) in sources.iter().enumerate() {
                self.inputs.originals[side] |= sources.original.iter().any(is_met);
                self.inputs.sources[side] |= sources.bytes.iter().any(is_met);
            }
        }
    }
}

/// The state in which a branch is about to run.
pub(super) struct BranchState<'a> {
    pub(super) machine: &'a mut Machine,
    pub(super) condition: &'a BranchCondition,
    pub(super) join: CodePoint,
    sources: [ValueSources; 2],
    /// An address, a size and the old value, for each store on the present path.
    stores: Vec<[u32; 3]>,
    /// Instructions so far, and those that it should stay within.
    pub(super) work: usize,
    most: usize,
}

/// Whether an operation neither stores nor chooses the next instruction. The condition of an
/// instruction in an IT block only skips that one.
#[inline(always)]
fn is_plain(op: &MicroOp) -> bool {
    op.kind <= Opcode::Lhu || op.kind == Opcode::Compound || (op.kind.is_branch() && !op.is_last)
}

/// 1 for a call, and -1 for a return.
#[inline(always)]
fn descent(op: &MicroOp) -> i32 {
    match op.role {
        Role::Call => 1,
        Role::Return => -1,
        _ => 0,
    }
}

impl<'a> BranchState<'a> {
    pub(super) fn new(
        machine: &'a mut Machine,
        condition: &'a BranchCondition,
        join: CodePoint,
    ) -> Self {
        let (sources, stores) = Default::default();
        Self { machine, condition, join, sources, stores, work: 2 * OVERHEAD, most: usize::MAX }
    }

    /// The same, with the sources of its operands, and the `most` work that it should take.
    pub(super) fn with_sources(self, log: &UndoLog, most: usize) -> Self {
        let of = |operand| ValueSources::of(operand, self.condition, log, self.machine);
        Self { sources: self.condition.operands.map(of), most, ..self }
    }

    pub(super) fn has_time(&self) -> bool {
        self.work < self.most
    }

    /// Whether an operand has just come from memory, as opposed to a counter.
    pub(super) fn has_loaded_operand(&self) -> bool {
        self.sources.iter().any(|sources| sources.original.is_some())
    }

    /// The path that the branch takes, or else the other one, with no wrong operand.
    pub(super) fn walk(&mut self, is_right: bool, limit: usize) -> ExecutionPath {
        let (mut x, condition) = (self.machine.hart.x, self.condition);
        if !is_right {
            condition.turn_flags(&mut x);
        }
        self.walk_from(x, None, Route::of(&condition.branch, condition.is_taken == is_right), limit)
    }

    /// With the registers `x`, and for at most `limit` steps before the join.
    pub(super) fn walk_from(
        &mut self,
        mut x: RegisterFile,
        wrong: Option<WrongBytes>,
        route: Route,
        limit: usize,
    ) -> ExecutionPath {
        let (end, (steps, trail, words, inputs, joined)) = (PathEnd::Endless, Default::default());
        let mut path = ExecutionPath { end, steps, trail, x, words, written: 1, inputs, joined };
        let replaced = wrong.and_then(|WrongBytes { address, size, bits }| {
            let old = self.machine.space.peek(address, size)?;
            self.machine.poke(address, size, old ^ bits);
            Some([address, size, old])
        });
        path.end = self.run(&mut path, &mut x, route, limit);
        path.x = x;
        if matches!(path.end, PathEnd::Joins(_)) {
            path.words = self.words();
        }
        for [address, size, old] in self.stores.drain(..).rev().chain(replaced) {
            self.machine.poke(address, size, old);
        }
        self.work +=
            OVERHEAD + path.steps * if path.end == PathEnd::Endless { ENDLESS_COST } else { 1 };
        path
    }

    fn run(
        &mut self,
        path: &mut ExecutionPath,
        x: &mut RegisterFile,
        Route { mut at, mut part }: Route,
        limit: usize,
    ) -> PathEnd {
        let (machine, mut depth, mut tail) = (&mut *self.machine, 0, 0);
        let (mut ops, mut stores) = (MicroOps::new(), Stores::new());
        loop {
            let Some(all) = machine.ops_at(at) else { return PathEnd::Crashes };
            ops.clear();
            ops.extend_from_slice(&all[std::mem::take(&mut part)..]);
            if path.joined.is_some()
                || depth < 0
                || (depth == 0 && at == self.join && ops[0].is_first())
            {
                path.joined.get_or_insert(path.inputs);
                tail += 1;
                if tail > TAIL || !ops.iter().all(is_plain) {
                    path.trail += u64::from(at.pc);
                    return PathEnd::Joins(at);
                }
            } else if path.steps >= limit {
                return PathEnd::Endless;
            }
            let next = follow(&ops, x, machine, &mut stores, |op, x| {
                path.note(op, x, &self.sources);
                (path.steps, path.trail) = (path.steps + 1, path.trail + u64::from(op.pc));
                depth += descent(op);
            });
            at = match next {
                Ok(next) => next,
                Err(Unfollowed::Acts) => return PathEnd::Acts,
                Err(Unfollowed::Calls) => return PathEnd::Calls,
                Err(Unfollowed::Crashes) => return PathEnd::Crashes,
            };
            for Store { address, size, value } in stores.drain(..) {
                self.stores.push([address, size, machine.space.peek(address, size).unwrap_or(0)]);
                machine.poke(address, size, value);
            }
        }
    }

    fn words_of(&self, address: u32, size: u32) -> Range<usize> {
        let index = self.machine.space.bank(address, size).map(|bank| bank.index(address));
        index.map_or(0..0, |index| index / 4..(index + size as usize).div_ceil(4))
    }

    fn words(&self) -> PathWords {
        let all = self.stores.iter().flat_map(|&[address, size, _]| self.words_of(address, size));
        let mut words: PathWords =
            all.map(|word| (word as u32, self.machine.space.get(4 * word, 4))).collect();
        words.sort_unstable();
        words.dedup();
        words
    }

    /// The other path, with one bit wrong in each copy of an operand. Where both paths leave a
    /// wrong value alone that is no difference, since the backward pass follows it anyway.
    pub(super) fn walk_with(
        &mut self,
        side: usize,
        bits: u32,
        right: &ExecutionPath,
        limit: usize,
    ) -> ExecutionPath {
        let (ValueSources { copies, original, .. }, condition) =
            (&self.sources[side], self.condition);
        let (flip, mut x) =
            (RegisterFlip { position: 0, registers: *copies, bits }, self.machine.hart.x);
        let wrong = condition.since.replay(flip, &mut x) & !condition.flags();
        let original = original.map(|(address, size)| WrongBytes { address, size, bits });
        // What the right path overwrites is compared, as if this path had written it too.
        let compared = original.filter(|it| self.is_written(right, it.address, it.size));
        self.stores.extend(compared.and_then(|WrongBytes { address, size, .. }| {
            Some([address, size, self.machine.space.peek(address, size)?])
        }));
        let route = Route::of(&condition.branch, !condition.is_taken);
        let mut path = self.walk_from(x, original, route, limit);
        let untouched = members(wrong & !path.written & !right.written).map(usize::from);
        untouched.for_each(|register| path.x[register] = self.machine.hart.x[register]);
        path
    }

    fn is_written(&self, path: &ExecutionPath, address: u32, size: u32) -> bool {
        self.words_of(address, size).any(|word| path.word(word as u32).is_some())
    }

    /// Whether the wrong path depends on an operand's value: it reads a copy, or leaves one that
    /// the right path overwrites.
    pub(super) fn depends(&self, [right, wrong]: [&ExecutionPath; 2], side: usize) -> bool {
        let ValueSources { carriers, original, .. } = &self.sources[side];
        (wrong.inputs.registers | right.written & !wrong.written) & carriers != 0
            || wrong.inputs.originals[side]
            || original.iter().any(|&(address, size)| self.is_written(right, address, size))
    }

    /// The same, up to the join, for the other sources. What a fault makes of those is not known.
    pub(super) fn doubts(&self, [right, wrong]: [&ExecutionPath; 2], side: usize) -> bool {
        let ValueSources { registers, bytes, .. } = &self.sources[side];
        let inputs = wrong.joined.unwrap_or(wrong.inputs);
        (inputs.registers | right.written & !wrong.written) & registers != 0
            || inputs.sources[side]
            || bytes.iter().any(|&(address, size)| self.is_written(right, address, size))
    }
}
