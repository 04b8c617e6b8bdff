//! The interpreter.
//!
//! Each instruction is decoded once, into a cache from which a store to its address removes it. The
//! main loop here runs arithmetic, jumps, and loads and stores within one bank. It leaves
//! everything else to the slow path in `system`.

mod caches;
mod devices;
mod host;
mod mapped;
mod outside;
mod rtos;
mod system;

use std::ops::Range;
use std::sync::Arc;

pub(crate) use self::caches::{CoreCaches, CoreMemories, MemoryTime, WrongRead};
pub(crate) use self::outside::{InputRange, PeripheralRange};
pub(crate) use self::rtos::RtosConfig;
use self::rtos::RtosFilter;
use super::cache::DecodeCache;
use super::decode::{Instruction, Opcode, SINK, compute, decode, is_taken};
use super::{AddressSpace, CoreAccess, Exception, Hart, MemoryBank, Observer, SideEffect};
use crate::spec::platform::{AddressMap, CoreSpec};
use crate::trace::{AccessKind, TaskId};

/// What stays the same throughout a run.
#[derive(Clone)]
pub(crate) struct MachineConfig {
    pub(crate) core: CoreSpec,
    /// All addresses below, but for the entry and the stack, are home addresses in this.
    pub(crate) map: Arc<AddressMap>,
    pub(crate) has_bit_band: bool,
    /// The timing of each interleaved bank.
    pub(crate) interleaved: Vec<MemoryBank>,
    pub(crate) entry: u32,
    pub(crate) stack: u32,
    /// Each function's addresses and the number of its task, in order of address.
    pub(crate) functions: Vec<(Range<u32>, u16)>,
    /// The kernel whose threads and handlers are tasks in place of those functions.
    pub(crate) rtos: Option<RtosConfig>,
    /// The task for which the accelerator's accesses count.
    pub(crate) accelerator: TaskId,
    pub(crate) tohost: Option<u32>,
    pub(crate) fromhost: Option<u32>,
    /// The outputs of which the outside world reads every value, and those that it reads at the
    /// end.
    pub(crate) streams: Vec<Range<u32>>,
    pub(crate) results: Vec<Range<u32>>,
    /// Whether the exit code is an output even beside those.
    pub(crate) outputs_exit_code: bool,
    pub(crate) peripherals: Vec<PeripheralRange>,
    pub(crate) inputs: Vec<InputRange>,
    /// Whether the host takes calls. By default it does until the program's handler takes one.
    pub(crate) host_calls: Option<bool>,
    /// The first instruction of each function that only a failing program calls.
    pub(crate) fatal_functions: Vec<u32>,
    /// Whether the run has a set length, so that waiting for ever is no error.
    pub(crate) may_idle: bool,
}

impl MachineConfig {
    /// Whether what the program prints and its exit code are its output. They are unless variables
    /// are.
    #[inline]
    pub(crate) fn prints_result(&self) -> bool {
        self.streams.is_empty() && self.results.is_empty()
    }

    #[inline]
    pub(crate) fn is_exit_code_output(&self) -> bool {
        self.prints_result() || self.outputs_exit_code
    }

    pub(crate) fn task_at(&self, pc: u32) -> u16 {
        let pc = self.home(pc);
        let next = self.functions.get(self.functions.partition_point(|one| one.0.end <= pc));
        next.filter(|one| one.0.start <= pc).map_or(0, |one| one.1)
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum StopReason {
    Exited(u32),
    Faulted(Exception),
    /// It waits, and nothing can end that.
    Stalled,
    /// Its output is past the limit.
    Flooded,
    /// A safety mechanism has fired.
    Detected,
}

#[derive(Clone, Default, PartialEq)]
pub(crate) struct ProgramOutput {
    pub(crate) printed: Vec<u8>,
    /// Each byte of an output object that the outside world has read, with its address.
    pub(crate) seen: Vec<(u32, u8)>,
}

#[derive(Clone)]
pub(crate) struct Machine {
    pub(crate) board: Arc<MachineConfig>,
    pub(crate) hart: Hart,
    pub(crate) space: AddressSpace,
    pub(crate) output: ProgramOutput,
    pub(crate) stop: Option<StopReason>,
    /// Whether a bad address or instruction stops it even if it has a handler.
    pub(crate) is_strict: bool,
    /// The first of the board's fatal functions that it has fetched.
    pub(crate) fatal_call: Option<u32>,
    /// Absent where the platform's caches can change nothing that the core does.
    pub(crate) caches: Option<Box<CoreCaches>>,
    cache: DecodeCache,
    rtos: RtosFilter,
    /// A range that covers the home address of every instruction that was ever decoded.
    code: Range<u32>,
    /// How far from their homes those lay that were fetched through an alias.
    code_shifts: Vec<u32>,
    /// A range that covers the mailbox and the streams, where a store has further effects.
    special: Range<u32>,
}

#[inline(always)]
fn overlaps(range: &Range<u32>, address: u32, size: u32) -> bool {
    address < range.end && u64::from(range.start) < u64::from(address) + u64::from(size)
}

/// An instruction as it starts: the cycle and the task for which all its accesses count, and the
/// observer that is told of them.
struct Issue<'a, O> {
    cycle: u64,
    task: TaskId,
    observer: &'a mut O,
}

/// An instruction's result and the cycles that it waits for memory; `None` if it needs the slow
/// path.
type Executed = Option<(u32, u32)>;

impl<O: Observer> Issue<'_, O> {
    #[inline(always)]
    fn report(&mut self, memory: u16, offset: u32, size: u32, kind: AccessKind) {
        self.observer.touch(CoreAccess {
            cycle: self.cycle,
            memory,
            offset,
            size,
            kind,
            task: self.task,
        });
    }
}

impl Machine {
    pub(crate) fn new(board: Arc<MachineConfig>, space: AddressSpace) -> Self {
        let mailbox = board.tohost.map(|address| address..address.saturating_add(8));
        let special = board.streams.iter().cloned().chain(mailbox);
        Self {
            hart: Hart::new(board.entry & !1, board.stack),
            space,
            output: ProgramOutput::default(),
            stop: None,
            is_strict: false,
            fatal_call: None,
            caches: None,
            cache: DecodeCache::new(),
            rtos: RtosFilter::new(board.rtos.as_ref()),
            code: 0..0,
            code_shifts: Vec::new(),
            special: special.reduce(|a, b| a.start.min(b.start)..a.end.max(b.end)).unwrap_or(0..0),
            board,
        }
    }

    /// Runs until it stops, the observer pauses it, or an instruction would start at or after the
    /// cycle `until`.
    pub(crate) fn run<O: Observer>(&mut self, until: u64, observer: &mut O) {
        while self.stop.is_none() && self.hart.cycle < until && !observer.pauses() {
            let next_event = self.attend(observer);
            match (self.hart.asleep, next_event) {
                _ if self.stop.is_some() => {}
                (false, _) if self.caches.is_some() => {
                    self.execute_cached(until.min(next_event), observer)
                }
                (false, _) => _ = self.execute(until.min(next_event), observer),
                (true, u64::MAX) if !self.board.may_idle => self.stop = Some(StopReason::Stalled),
                (true, _) => {
                    observer.effect(SideEffect::Sleeps, self.hart.cycle, (TaskId::UNNAMED, None));
                    self.hart.cycle = until.min(next_event);
                }
            }
        }
    }

    /// The cycles until it wakes, if it sleeps.
    pub(crate) fn sleep_left(&self) -> u64 {
        let Hart { cycle, asleep, ref csrs, ref devices, .. } = self.hart;
        let divider = self.board.core.timer_divider;
        let sleeps_on = asleep && csrs.enabled & devices.pending(cycle, divider) == 0;
        if sleeps_on { devices.next_event(cycle, divider).saturating_sub(cycle) } else { 0 }
    }

    pub(crate) fn exit_code(&self) -> Option<u32> {
        if let Some(StopReason::Exited(code)) = self.stop { Some(code) } else { None }
    }

    /// The memories that it may have fetched from. One of some interleaved banks stands for all.
    pub(crate) fn fetched_from(&self) -> impl Iterator<Item = u16> {
        let banks = self.space.banks.iter();
        banks.filter(|bank| overlaps(&self.code, bank.base, bank.size)).map(|bank| bank.memory)
    }

    /// The instruction at `pc`, if there is memory.
    #[inline(always)]
    pub(crate) fn op_at<O: Observer>(&mut self, pc: u32, observer: &mut O) -> Option<Instruction> {
        self.place_of(pc, observer).map(|place| *self.cache.at(place))
    }

    #[inline(always)]
    fn place_of<O: Observer>(&mut self, pc: u32, observer: &mut O) -> Option<usize> {
        self.cache.find(pc).or_else(|| self.decode_at(pc, observer))
    }

    /// Decodes the instruction at `pc` into the cache, and returns its place there.
    #[cold]
    #[inline(never)]
    fn decode_at<O: Observer>(&mut self, pc: u32, observer: &mut O) -> Option<usize> {
        let low = self.peek(pc, 2, observer)?;
        let high = if low & 3 == 3 { self.peek(pc.checked_add(2)?, 2, observer)? } else { 0 };
        Some(self.insert_decoded(high << 16 | low, pc))
    }

    /// Takes `word` as the instruction at `pc`.
    fn insert_decoded(&mut self, word: u32, pc: u32) -> usize {
        let (op, costs) = (decode(word, pc), self.board.core.cycles);
        let cost = match op.kind {
            Opcode::Mul | Opcode::Mulh | Opcode::Mulhsu | Opcode::Mulhu => costs.multiply,
            Opcode::Div | Opcode::Divu | Opcode::Rem | Opcode::Remu => costs.divide,
            Opcode::Jal | Opcode::Jalr | Opcode::Spin | Opcode::Mret => costs.jump,
            kind if kind.is_load() => costs.load,
            kind if kind.is_store() => costs.store,
            _ => costs.other,
        };
        let home = self.board.home(pc);
        let wait = self.timing_at(home, 2).map_or(0, |bank| bank.waits[0]);
        let op = Instruction { cycles: cost + wait as u8, task: self.board.task_at(pc), ..op };
        self.fatal_call =
            self.fatal_call.or(self.board.fatal_functions.contains(&home).then_some(pc));
        let start = if self.code.is_empty() { home } else { self.code.start.min(home) };
        self.code = start..self.code.end.max(home.saturating_add(4));
        if home != pc && !self.code_shifts.contains(&pc.wrapping_sub(home)) {
            self.code_shifts.push(pc.wrapping_sub(home));
        }
        self.cache.insert(op)
    }

    /// Forgets the instructions in these bytes.
    #[inline(always)]
    pub(crate) fn forget(&mut self, address: u32, size: u32) {
        if overlaps(&self.code, address, size) {
            self.forget_code(address, size);
        }
    }

    #[cold]
    fn forget_code(&mut self, address: u32, size: u32) {
        let starts = (address & !1).saturating_sub(2)..address.saturating_add(size);
        for home in starts.step_by(2) {
            self.cache.forget(home);
            self.code_shifts.iter().for_each(|&shift| self.cache.forget(home.wrapping_add(shift)));
        }
    }

    /// Writes up to 4 bytes without reporting an access. False if no bank has them.
    #[inline(always)]
    pub(crate) fn poke(&mut self, address: u32, size: u32, value: u32) -> bool {
        let index = self.space.bank(address, size).map(|bank| bank.index(address));
        index.inspect(|&index| self.space.set(index, size, value));
        self.forget(address, size);
        index.is_some()
    }

    /// Gives a page of the space these contents.
    pub(crate) fn restore_page(&mut self, page: usize, contents: &[u8; super::PAGE_BYTES]) {
        let old = std::mem::replace(self.space.page(page), *contents);
        let start = page * super::PAGE_BYTES;
        let bank = self.space.banks.iter().rfind(|bank| bank.start < start + 4);
        let base = bank.map_or(0, |b| b.base.wrapping_add(start.wrapping_sub(b.start) as u32));
        if overlaps(&self.code, base, super::PAGE_BYTES as u32) && old != *contents {
            let changed = (0..).zip(old.iter().zip(contents)).filter(|(_, (old, new))| old != new);
            changed.for_each(|(byte, _)| self.forget(base.wrapping_add(byte), 1));
        }
    }

    #[inline(always)]
    fn touch_register<O: Observer>(&self, number: u8, kind: AccessKind, at: &mut Issue<O>) {
        if O::WATCHES && !number.is_multiple_of(SINK) {
            let memory = self.board.core.registers as u16;
            at.report(memory, 4 * u32::from(number), 4, kind);
        }
    }

    /// Reports a fetch. False unless these bytes are home addresses in one memory.
    #[inline(always)]
    fn touch_code(&self, address: u32, size: u32, at: &mut Issue<impl Observer>) -> bool {
        let bank = self.space.bank(address, size).filter(|bank| !bank.is_interleaved);
        let Some(bank) = bank else { return false };
        at.report(bank.memory, bank.offset_of(address), size, AccessKind::Fetch);
        true
    }

    #[inline(always)]
    fn touch_operands(&self, op: &Instruction, at: &mut Issue<impl Observer>) {
        if !self.touch_code(op.pc, op.length.into(), at) {
            self.touch_mapped_code(*op, at.cycle, at.observer);
        }
        self.touch_register(op.rs1, AccessKind::Read, at);
        self.touch_register(op.rs2, AccessKind::Read, at);
    }

    #[inline(always)]
    fn load(&self, kind: Opcode, address: u32, at: &mut Issue<impl Observer>) -> Executed {
        let (size, bank) = (kind.size(), self.space.bank(address, kind.size())?);
        if bank.is_unusual && (bank.is_interleaved || self.board.is_input(address)) {
            return None;
        }
        at.report(bank.memory, bank.offset_of(address), size, AccessKind::Read);
        Some((kind.extend(self.space.get(bank.index(address), size)), bank.waits[0]))
    }

    /// Whether a store there has further effects: on an output, a peripheral or the host.
    #[inline(always)]
    pub(crate) fn is_special(&self, address: u32, size: u32) -> bool {
        self.is_watched(address, size) || self.board.peripheral_at(address, size).is_some()
    }

    /// Whether these bytes are in a stream or in the mailbox.
    #[inline(always)]
    fn is_watched(&self, address: u32, size: u32) -> bool {
        overlaps(&self.special, address, size)
            && (self.is_mailbox(address, size)
                || self.board.streams.iter().any(|stream| overlaps(stream, address, size)))
    }

    #[inline]
    fn is_mailbox(&self, address: u32, size: u32) -> bool {
        self.board.tohost.is_some_and(|at| overlaps(&(at..at.saturating_add(8)), address, size))
    }

    #[inline(always)]
    fn store<O: Observer>(
        &mut self,
        size: u32,
        to: u32,
        value: u32,
        at: &mut Issue<O>,
    ) -> Executed {
        let bank = self.space.bank(to, size).filter(|_| !self.is_watched(to, size))?;
        if bank.is_unusual && (bank.is_interleaved || self.board.peripheral_at(to, size).is_some())
        {
            return None;
        }
        let (index, wait) = (bank.index(to), bank.waits[1 + usize::from(size < bank.word_bytes)]);
        at.report(bank.memory, bank.offset_of(to), size, AccessKind::Write);
        at.observer.replaces(self.space.get(index, size));
        self.space.set(index, size, value);
        self.forget(to, size);
        self.follow_store(to, at.observer);
        Some((0, wait))
    }

    /// Runs up to the cycle `limit`, or through the first instruction that needs the slow path.
    /// Returns whether one did.
    #[inline(never)]
    fn execute<O: Observer>(&mut self, limit: u64, observer: &mut O) -> bool {
        let Hart { mut pc, mut cycle, mut retired, .. } = self.hart;
        let costs = self.board.core.cycles;
        let taken = u64::from(costs.jump.saturating_sub(costs.other));
        let mut place = 0;
        let unusual = loop {
            if cycle >= limit || observer.pauses() {
                break None;
            }
            if self.cache.at(place).pc != pc {
                std::hint::cold_path();
                let Some(found) = self.place_of(pc, observer) else { break Some(None) };
                place = found;
            }
            let op = self.in_context(*self.cache.at(place));
            if observer.breaks_at(&op, cycle, &self.hart.x) {
                break None;
            }
            cycle += observer.step(&op, cycle, &self.hart.x, &self.space);
            let issue =
                &mut Issue { cycle, task: TaskId(op.task.into()), observer: &mut *observer };
            if O::WATCHES {
                self.touch_operands(&op, issue);
            }
            let [a, b] = [op.rs1, op.rs2].map(|source| self.hart.x[usize::from(source) % 64]);
            let (operand, address) = (b.wrapping_add(op.imm), a.wrapping_add(op.imm));
            let mut next = pc.wrapping_add(op.length.into());
            // Each kind has an arm of its own, so that one jump reaches its code.
            macro_rules! dispatch {
                ($($sum:ident)*; $($load:ident)*; $($store:ident)*; $($branch:ident)*) => {
                    match op.kind {
                        $(Opcode::$sum => Some((compute(Opcode::$sum, a, operand), 0)),)*
                        $(Opcode::$load => self.load(Opcode::$load, address, issue),)*
                        $(Opcode::$store => {
                            self.store(Opcode::$store.size(), address, b, issue)
                        })*
                        $(Opcode::$branch => {
                            if is_taken(Opcode::$branch, a, b) {
                                // Keeps this a jump, which the host can predict.
                                std::hint::black_box(());
                                (next, cycle) = (pc.wrapping_add(op.imm), cycle + taken);
                            }
                            Some((0, 0))
                        })*
                        Opcode::Jal | Opcode::Jalr => {
                            let is_direct = op.kind == Opcode::Jal;
                            let target = if is_direct { pc.wrapping_add(op.imm) } else { address };
                            issue.observer.jumps();
                            self.follow_jump(target & !1, issue.observer);
                            Some((std::mem::replace(&mut next, target & !1), 0))
                        }
                        _ => None,
                    }
                };
            }
            let done = dispatch!(
                Add Sub Sll Slt Sltu Xor Srl Sra Or And Mul Mulh Mulhsu Mulhu Div Divu Rem Remu;
                Lb Lh Lw Lbu Lhu; Sb Sh Sw; Beq Bne Blt Bge Bltu Bgeu
            );
            let Some((value, wait)) = done else { break Some(Some(place)) };
            self.hart.x[usize::from(op.rd) % 64] = value;
            self.touch_register(op.rd, AccessKind::Write, issue);
            (pc, retired, place) = (next, retired + 1, place + 1);
            cycle += u64::from(op.cycles) + u64::from(wait);
        };
        (self.hart.pc, self.hart.cycle, self.hart.retired) = (pc, cycle, retired);
        if let Some(place) = unusual {
            let op = place.map(|place| self.in_context(*self.cache.at(place)));
            self.execute_slowly(op, observer);
        }
        unusual.is_some()
    }
}
