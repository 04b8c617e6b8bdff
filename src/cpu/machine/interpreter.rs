//! The interpreter's main loop.
//!
//! It runs arithmetic, jumps, and loads and stores within one bank. It leaves everything else to
//! the slow path, and then returns, so that an interrupt can be taken.

use super::Machine;
use crate::cpu::decode_cache::CodeKey;
use crate::cpu::{
    CodePoint, CoreAccess, MemoryBank, MicroOp, Observer, Opcode, REGISTERS, compute, is_taken,
};
use crate::trace::{AccessKind, TaskId};

/// An instruction as it starts: the cycle and the task for which all its accesses count, and the
/// observer that is told of them.
struct Issue<'a, O> {
    cycle: u64,
    task: TaskId,
    observer: &'a mut O,
}

/// What a micro-operation has done in the main loop.
#[derive(Clone, Copy, Default)]
struct Executed {
    value: u32,
    /// The cycles that it waits for memory.
    wait: u32,
    /// Whether what has been decoded no longer holds for the next instruction.
    ends_run: bool,
}

impl Executed {
    #[inline(always)]
    fn at_once(value: u32) -> Self {
        Self { value, ..Self::default() }
    }
}

impl<O: Observer> Issue<'_, O> {
    #[inline(always)]
    fn access(&self, bank: &MemoryBank, address: u32, size: u32, kind: AccessKind) -> CoreAccess {
        let Self { cycle, task, .. } = *self;
        CoreAccess { cycle, memory: bank.memory, offset: bank.offset_of(address), size, kind, task }
    }
}

impl Machine {
    #[inline(always)]
    fn report_register(&mut self, number: u8, kind: AccessKind, at: &mut Issue<impl Observer>) {
        if let Some(access) = self.board.register_access(number, kind, at.cycle, at.task) {
            at.observer.touch_register(access, &mut self.hart.x[usize::from(number) % REGISTERS]);
        }
    }

    #[inline(always)]
    fn report_operands(&mut self, op: &MicroOp, at: &mut Issue<impl Observer>) {
        if op.is_first() {
            match self.space.bank(op.pc, op.length.into()).filter(|bank| !bank.is_interleaved) {
                Some(bank) => {
                    at.observer.touch(at.access(bank, op.pc, op.length.into(), AccessKind::Fetch));
                }
                None => self
                    .board
                    .each_fetch(&self.space, op, at.cycle, &mut |part| at.observer.touch(part)),
            }
        }
        self.report_register(op.rs1, AccessKind::Read, at);
        self.report_register(op.rs2, AccessKind::Read, at);
    }

    /// `checks` says whether accesses pass caches, or have rules to obey.
    #[inline(always)]
    fn load<O: Observer>(
        &mut self,
        (kind, op): (Opcode, &MicroOp),
        address: u32,
        checks: bool,
        at: &mut Issue<O>,
    ) -> Option<Executed> {
        let size = kind.size();
        let bank = self.space.bank(address, size).filter(|_| address as u8 & op.aux == 0)?;
        let is_unusual = bank.is_unusual | checks;
        if is_unusual && !self.is_plain_load(op, address) {
            return None;
        }
        let (access, wait) = (at.access(bank, address, size, AccessKind::Read), bank.waits[0]);
        let mut value = self.space.get(bank.index(address), size);
        at.observer.touch(access);
        if is_unusual && self.caches.is_some() {
            value = self.pass_caches(access, value, at.observer);
        }
        Some(Executed { value: kind.extend(value), wait, ends_run: false })
    }

    #[inline(always)]
    fn store<O: Observer>(
        &mut self,
        (kind, op): (Opcode, &MicroOp),
        [address, value]: [u32; 2],
        checks: bool,
        at: &mut Issue<O>,
    ) -> Option<Executed> {
        let size = kind.size();
        let bank = self.space.bank(address, size).filter(|_| address as u8 & op.aux == 0)?;
        let is_unusual = bank.is_unusual | checks;
        if self.is_watched(address, size) || (is_unusual && !self.is_plain_store(op, address)) {
            return None;
        }
        let (index, access) =
            (bank.index(address), at.access(bank, address, size, AccessKind::Write));
        let wait = bank.waits[1 + usize::from(size < bank.word_bytes)];
        at.observer.touch(access);
        at.observer.replaces(self.space.get(index, size));
        if is_unusual && self.caches.is_some() {
            self.pass_caches(access, value, at.observer);
        }
        self.space.set(index, size, value);
        let ends_run = self.forget(address, size) | self.follow_store(address, at.observer);
        Some(Executed { value: 0, wait, ends_run })
    }

    /// Whether the main loop can make a load that lies in one bank.
    #[inline(never)]
    pub(crate) fn is_plain_load(&self, op: &MicroOp, address: u32) -> bool {
        !self.board.is_input(address) && self.is_plain_access(op, address)
    }

    /// The same for a store.
    #[inline(never)]
    pub(crate) fn is_plain_store(&self, op: &MicroOp, address: u32) -> bool {
        !self.is_special(address, op.kind.size()) && self.is_plain_access(op, address)
    }

    fn is_plain_access(&self, op: &MicroOp, address: u32) -> bool {
        self.space.bank(address, op.kind.size()).is_some_and(|bank| !bank.is_interleaved)
            && self.check_access(op, address, op.kind.size()).is_ok()
    }

    #[inline(never)]
    fn compound(&mut self, op: &MicroOp, at: &mut Issue<impl Observer>) -> Option<u32> {
        op.further_sources().for_each(|source| self.report_register(source, AccessKind::Read, at));
        let [value, upper, status] = op.evaluate(&self.hart.x)?;
        for (target, value) in op.further_targets().into_iter().zip([upper, status]) {
            self.hart.x[usize::from(target) % REGISTERS] = value;
            self.report_register(target, AccessKind::Write, at);
        }
        Some(value)
    }

    /// Runs from a place in the cache: up to the cycle `limit`, or to an instruction that is not in
    /// the cache, or through the first that needs the slow path. Returns whether one did.
    #[inline(never)]
    pub(super) fn execute(
        &mut self,
        first: usize,
        limit: u64,
        observer: &mut impl Observer,
    ) -> bool {
        let ops = std::mem::take(&mut self.cache.ops);
        let is_slow = self.execute_ops(&ops, first, limit, observer);
        self.cache.ops = ops;
        is_slow
    }

    #[inline(always)]
    fn execute_ops<O: Observer>(
        &mut self,
        ops: &[MicroOp],
        first: usize,
        mut limit: u64,
        observer: &mut O,
    ) -> bool {
        // The cycle at which the instruction started, and the one that it has reached.
        let (mut cycle, mut reached) = (self.hart.cycle, self.hart.cycle);
        let (mut retired, context) = (self.hart.retired, self.hart.context.task());
        let checks = self.caches.is_some() || self.hart.rules.checks_data();
        let (mut is_slow, mut ahead) = (false, ops[first..].iter());
        let next: CodePoint = 'run: loop {
            let Some(op) = ahead.next() else { unreachable!("each block ends with a `Continue`") };
            if (cycle >= limit || observer.pauses()) && op.is_first() {
                break op.point();
            }
            let target = 'op: {
                if op.kind == Opcode::Continue {
                    break 'op op.point();
                }
                if observer.breaks_at(op, cycle, &self.hart.x) {
                    break 'run op.point();
                }
                observer.step(op, cycle, &self.hart.x, &self.space);
                let at =
                    &mut Issue { cycle, task: TaskId(op.task.into()), observer: &mut *observer };
                if at.observer.watches() {
                    self.report_operands(op, at);
                }
                let [a, b] = op.operands(&self.hart.x);
                let (operand, address) = (b.wrapping_add(op.imm), a.wrapping_add(op.imm));
                macro_rules! complete {
                    ($value:expr) => {
                        self.hart.x[usize::from(op.rd) % REGISTERS] = $value;
                        if at.observer.watches() {
                            self.report_register(op.rd, AccessKind::Write, at);
                        }
                        at.observer.completes(op, cycle);
                    };
                }
                macro_rules! advance {
                    ($wait:expr) => {{
                        reached += u64::from(op.cycles) + $wait;
                        cycle = std::hint::select_unpredictable(op.is_last, reached, cycle);
                        retired += u64::from(op.is_last);
                        continue 'run;
                    }};
                }
                // Each kind has an arm of its own, so that one jump reaches its code. Those that
                // neither wait nor end the run leave the block `$plain` with their value.
                macro_rules! dispatch {
                    ($plain:lifetime; $($sum:ident)*; $($load:ident)*; $($store:ident)*; $($branch:ident)*;
                     $($jump:ident)*) => {
                        match op.kind {
                            $(Opcode::$sum => break $plain compute(Opcode::$sum, a, operand, op.aux),)*
                            $(Opcode::$load => self.load((Opcode::$load, op), address, checks, at),)*
                            $(Opcode::$store => {
                                self.store((Opcode::$store, op), [address, b], checks, at)
                            })*
                            $(Opcode::$branch if is_taken(Opcode::$branch, a, b, op.aux) => {
                                reached += u64::from(op.taken_cycles);
                                (cycle, retired) = (reached, retired + 1);
                                break 'op op.target(Opcode::$branch, a);
                            }
                            Opcode::$branch => break $plain 0,)*
                            $(Opcode::$jump => {
                                let target = op.target(Opcode::$jump, a);
                                at.observer.jumps();
                                if self.follow_jump(target.pc, at.observer) {
                                    limit = 0;
                                }
                                complete!(op.link());
                                reached += u64::from(op.cycles);
                                (cycle, retired) = (reached, retired + 1);
                                break 'op target;
                            })*
                            Opcode::Compound => {
                                let mut at = Issue { observer: &mut *at.observer, ..*at };
                                self.compound(op, &mut at).map(Executed::at_once)
                            }
                            _ => None,
                        }
                    };
                }
                let value = 'plain: {
                    let executed = dispatch!(
                        'plain;
                        Add AddShifted Sub Sll Slt Sltu Xor Srl Sra Ror Or And
                        Mul Mulh Mulhsu Mulhu Div Divu Rem Remu
                        FlagsOfAdd FlagsOfSub FlagsOfResult FlagsOfShift;
                        Lb Lh Lw Lbu Lhu; Sb Sh Sw; Beq Bne Blt Bge Bltu Bgeu BranchIf;
                        Jump JumpRegister JumpExchange
                    );
                    let Some(Executed { value, wait, ends_run }) = executed else {
                        std::hint::cold_path();
                        (self.hart.at, self.hart.cycle) = (op.point(), cycle);
                        self.hart.retired = retired;
                        let Some(wait) = self.execute_slowly(op, observer) else { return true };
                        (limit, is_slow) = (0, true);
                        advance!(wait)
                    };
                    complete!(value);
                    if ends_run {
                        std::hint::cold_path();
                        limit = 0;
                    }
                    advance!(u64::from(wait))
                };
                complete!(value);
                advance!(0)
            };
            match self.cache.find(CodeKey::new(target, context)) {
                Some(found) => ahead = ops[found..].iter(),
                None => break target,
            }
        };
        (self.hart.at, self.hart.cycle, self.hart.retired) = (next, cycle, retired);
        is_slow
    }
}
