//! Finds the micro-operations of an instruction, and decodes a block if the cache lacks them.

use std::ops::Range;

use super::{Machine, overlaps};
use crate::cpu::decode_cache::CodeKey;
use crate::cpu::translation::Translation;
use crate::cpu::{CodePoint, MicroOp, MicroOps, Observer, Opcode, Unknown};
use crate::trace::{AccessKind, TaskId};

/// A block has at most so many instructions, which bounds the work after a store to code.
const BLOCK_INSTRUCTIONS: usize = 48;

/// The range that covers two, of which the first may be empty.
fn covering(all: &Range<u32>, new: Range<u32>) -> Range<u32> {
    if all.is_empty() { new } else { all.start.min(new.start)..all.end.max(new.end) }
}

fn continue_at(CodePoint { pc, state }: CodePoint) -> MicroOp {
    MicroOp { kind: Opcode::Continue, pc, state, ..MicroOp::default() }
}

impl Machine {
    /// The bytes of the instruction that starts with this halfword.
    #[inline]
    pub(super) fn length(&self, first: u32) -> u32 {
        self.hart.architecture().length(first & 0xffff)
    }

    fn translate(&self, word: u32, at: CodePoint) -> (Translation, Option<Unknown>) {
        let length = self.length(word);
        let word = word & !0 >> (32 - 8 * length);
        let mut translation = Translation::new(at, length);
        let unknown = self.hart.architecture().decode(word, &mut translation).err();
        if unknown.is_some() {
            translation.replace(Opcode::Undefined, 0, word);
        }
        (translation, unknown)
    }

    /// What the low bytes of `word` would do as the instruction at some place.
    pub(crate) fn decode(&self, word: u32, at: CodePoint) -> MicroOps {
        let wait = self.timing_at(self.board.home(at.pc), 2).map_or(0, |bank| bank.waits[0]);
        let (translation, _) = self.translate(word, at);
        let word = word & !0 >> (32 - 8 * translation.length);
        translation.finish(word, self.board.core.cycles, wait as u8)
    }

    /// Why those bytes would be no instruction there, if they would not.
    pub(crate) fn unknown(&self, word: u32, at: CodePoint) -> Option<Unknown> {
        self.translate(word, at).1
    }

    /// The same as [`decode`](Self::decode), for the task that now runs there.
    fn decode_for_task(&self, word: u32, at: CodePoint) -> MicroOps {
        let (mut ops, task) = (self.decode(word, at), self.task_at(at.pc));
        ops.iter_mut().for_each(|op| op.task = task.0 as u16);
        ops
    }

    /// Takes `word` for the instruction at some place, for one run of it. Returns where in the cache
    /// its operations start.
    #[cold]
    pub(super) fn decode_once(&mut self, word: u32, at: CodePoint) -> usize {
        let mut ops = self.decode_for_task(word, at);
        ops.push(continue_at(ops[0].after()));
        self.cache.insert_once(&ops)
    }

    /// Fetches the instruction at a place in the cache over the bus. Returns the place of what the
    /// bus has given, which an upset or another initiator may have changed.
    #[inline(never)]
    pub(super) fn fetch_over_bus(&mut self, place: usize, observer: &mut dyn Observer) -> usize {
        let op = self.cache.ops[place];
        let fetch = |machine: &mut Self, address: u32, size: u32, observer: &mut dyn Observer| {
            let access = machine.touch_at(address, size, AccessKind::Fetch, TaskId(op.task.into()));
            let mut data = [0; 4];
            let wait = observer.transfer(address, &mut data[..size as usize], Some(access));
            machine.hart.cycle += wait.unwrap_or(0);
            u32::from_le_bytes(data)
        };
        match fetch(self, op.pc, op.length.into(), observer) {
            word if word == op.word => place,
            word if self.length(word) > op.length.into() => {
                let rest = fetch(self, op.pc.wrapping_add(2), 2, observer);
                self.decode_once(rest << 16 | word, op.point())
            }
            word => self.decode_once(word, op.point()),
        }
    }

    /// The bytes of the instruction at `pc`, if there is memory.
    fn word_at(&self, pc: u32, observer: &mut dyn Observer) -> Option<u32> {
        let first = self.peek(pc, 2, observer)?;
        let is_long = self.length(first) == 4;
        Some(first | if is_long { self.peek(pc.checked_add(2)?, 2, observer)? << 16 } else { 0 })
    }

    /// Where in the cache the operations of an instruction start, if there is memory.
    #[inline(always)]
    pub(super) fn place_of(&mut self, at: CodePoint, observer: &mut dyn Observer) -> Option<usize> {
        let key = CodeKey::new(at, self.hart.context.task());
        self.cache.find(key).or_else(|| self.decode_block(at, observer))
    }

    /// The operations of the instruction at some place, if there is memory.
    #[inline(always)]
    pub(crate) fn ops_at(&mut self, at: CodePoint) -> Option<&[MicroOp]> {
        let first = self.place_of(at, &mut ())?;
        let ops = &self.cache.ops[first..];
        Some(&ops[..=ops.iter().position(|op| op.is_last)?])
    }

    /// A block ends where its task or its memory does, and in front of a fatal function.
    #[cold]
    #[inline(never)]
    fn decode_block(&mut self, first: CodePoint, observer: &mut dyn Observer) -> Option<usize> {
        if self.hart.is_trap_return(first.pc) {
            return None;
        }
        let (board, start) = (self.board.clone(), self.board.home(first.pc));
        let (mut ops, mut at, mut end) = (Vec::<MicroOp>::new(), first, start);
        for _ in 0..BLOCK_INSTRUCTIONS {
            let goes_on = |last: &MicroOp| {
                !last.kind.is_jump()
                    && last.kind < Opcode::Spin
                    && board.home(at.pc) == end
                    && self.task_at(at.pc).0 == u32::from(last.task)
                    && !board.fatal_functions.contains(&end)
            };
            let word = ops.last().is_none_or(goes_on).then(|| self.word_at(at.pc, observer));
            let Some(word) = word.flatten() else { break };
            ops.extend(self.decode_for_task(word, at));
            (at, end) = (ops.last()?.after(), end.saturating_add(self.length(word)));
        }
        ops.last()?;
        ops.push(continue_at(at));
        let is_fatal = board.fatal_functions.contains(&start);
        self.fatal_call = self.fatal_call.or(is_fatal.then_some(first.pc));
        self.code_homes = covering(&self.code_homes, start..end);
        self.code = covering(&self.code, first.pc..first.pc.saturating_add(end - start));
        Some(self.cache.insert(&ops, start..end, self.hart.context.task()))
    }

    /// Forgets the instructions in some bytes at a home address. Returns whether there were any.
    #[inline(always)]
    pub(super) fn forget(&mut self, address: u32, size: u32) -> bool {
        overlaps(&self.code_homes, address, size)
            && self.cache.forget(address..address.saturating_add(size))
    }

    /// The memories that it may have fetched from. One of some interleaved banks stands for all.
    pub(crate) fn fetched_from(&self) -> impl Iterator<Item = u16> {
        let banks = self.space.banks.iter();
        banks.filter(|it| overlaps(&self.code_homes, it.base, it.size)).map(|bank| bank.memory)
    }
}
