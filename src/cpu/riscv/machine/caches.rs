//! A core that has caches, and the memories to itself.
//!
//! It runs one instruction at a time in the ordinary interpreter, and takes the fetch and any load
//! or store through the hierarchy. That gives the cycles to add, since a cached memory's banks have
//! no waits of their own. In a campaign it also gives the data that the core really gets.

use std::ops::Range;
use std::sync::Arc;

use super::{Machine, MachineConfig};
use crate::cpu::riscv::{
    AddressSpace, CoreAccess, Exception, ExceptionCause, Hart, Instruction, JobCounter, Observer,
    Opcode, StopReason,
};
use crate::kernel::WordTiming;
use crate::memory::{
    CacheAlarm, CacheStep, CacheTimes, CachedData, CellAccess, CellReporter, CodeTime, DataAccess,
    FlatMemory, RoutedCaches, TaskRoutes,
};
use crate::spec::Platform;
use crate::trace::{Access, AccessKind, MemoryId, TaskId};
use crate::units::{AddressRange, Duration, Time};

/// How long the core takes for a transaction with a cached memory.
pub(crate) struct MemoryTime {
    pub(crate) span: AddressRange,
    pub(crate) bus_latency: Duration,
    pub(crate) beats: Option<WordTiming>,
    pub(crate) words: WordTiming,
    /// By offsets.
    pub(crate) codes: Vec<(Range<u64>, CodeTime)>,
}

impl MemoryTime {
    fn of(&self, bytes: &Range<u64>, writes: bool) -> Option<Duration> {
        let (base, size) = (self.span.base().0, self.span.size());
        let start = bytes.start.checked_sub(base).filter(|&start| start < size)?;
        let end = size.min(bytes.end - base);
        let codes = self.codes.iter();
        let codes =
            codes.map(|(own, code)| code.of(own.start.max(start)..own.end.min(end), writes));
        let length = (end - start) as usize;
        let words = codes.fold(self.words.of(start, length), |sum, time| sum + time);
        let beats = self.beats.map(|beats| beats.of(bytes.start, length));
        Some(self.bus_latency + words.max(beats.unwrap_or_default()))
    }
}

struct CoreCacheConfig {
    platform: Arc<Platform>,
    times: CacheTimes,
    memories: Vec<MemoryTime>,
}

/// The first read in which a task got other data than was stored, and the time of its last.
#[derive(Clone, Copy)]
pub(crate) struct WrongRead {
    pub(crate) access: CoreAccess,
    pub(crate) pc: u32,
    pub(crate) last_cycle: u64,
}

/// What a fetch gives the core, and what the flat memory has.
struct FetchedBytes {
    word: u32,
    right: u32,
}

/// A load or a store that the main loop has made in the flat memory.
struct Operand {
    address: u32,
    /// What lay there before, and what a store has put there.
    old: u32,
    stored: u32,
    cycle: u64,
}

/// An instruction that has been fetched.
#[derive(Clone, Copy)]
struct Fetched {
    pc: u32,
    cycles: u64,
    /// Present if it is not the one in the flat memory.
    wrong_word: Option<u32>,
}

/// The caches of a [`Machine`].
#[derive(Clone)]
pub(crate) struct CoreCaches {
    config: Arc<CoreCacheConfig>,
    pub(crate) state: RoutedCaches,
    /// Present while a read may differ from the flat memory.
    pub(crate) data: Option<CachedData>,
    /// Whether the observer is told which cells are accessed.
    pub(crate) reports_cells: bool,
    /// By task, whether it gets the flat memory's data in any case. It may be empty.
    pub(crate) hidden_from: Vec<bool>,
    /// One for each task.
    pub(crate) wrong_reads: Vec<WrongRead>,
    pub(super) jobs: JobCounter,
    /// The time of the accesses since it was last taken.
    waited: Duration,
    /// The instruction in front of which the run has paused.
    fetched: Option<Fetched>,
    /// Those that the observer has yet to be told of.
    cells: Vec<CellAccess>,
}

/// The core's memories, as the flat ones behind its caches.
pub(crate) struct CoreMemories<'a> {
    pub(crate) space: &'a AddressSpace,
    pub(crate) board: &'a MachineConfig,
}

impl FlatMemory for CoreMemories<'_> {
    fn read(&mut self, address: u64, data: &mut [u8]) {
        let peek =
            |address: u64, size: usize| self.space.peek(address.try_into().ok()?, size as u32);
        for (start, part) in (address..).step_by(4).zip(data.chunks_mut(4)) {
            match peek(start, part.len()) {
                Some(word) => part.copy_from_slice(&word.to_le_bytes()[..part.len()]),
                None => (start..).zip(part).for_each(|(at, byte)| {
                    peek(at, 1).inspect(|&value| *byte = value as u8);
                }),
            }
        }
    }

    fn is_memory(&self, address: u64) -> bool {
        u32::try_from(address).is_ok_and(|at| {
            self.space.bank(at, 1).is_some() && self.board.peripheral_at(at, 1).is_none()
        })
    }
}

impl CoreCaches {
    /// Empty caches, with no data.
    pub(crate) fn new(
        platform: &Platform,
        routes: TaskRoutes,
        memories: Vec<MemoryTime>,
        jobs: JobCounter,
    ) -> Self {
        let (times, platform) = (CacheTimes::new(platform), Arc::new(platform.clone()));
        Self {
            state: RoutedCaches::new(&platform, routes),
            config: Arc::new(CoreCacheConfig { platform, times, memories }),
            data: None,
            reports_cells: false,
            hidden_from: Vec::new(),
            wrong_reads: Vec::new(),
            jobs,
            waited: Duration::ZERO,
            fetched: None,
            cells: Vec::new(),
        }
    }

    /// Makes empty caches hold data.
    pub(crate) fn hold_data(&mut self) {
        self.data = Some(CachedData::new(self.config.platform.clone(), false));
    }

    /// Returns the value that a read gets, given the flat memory's `value`.
    #[inline(never)]
    fn pass(&mut self, touch: CoreAccess, value: u32, mut flat: CoreMemories<'_>, pc: u32) -> u32 {
        let Self { config, state, cells, .. } = self;
        let CoreAccess { size, kind, task, cycle, .. } = touch;
        let job = self.jobs.of(task);
        let (offset, memory) = (touch.offset.into(), MemoryId(touch.memory));
        let access = Access { time: Time::ZERO, offset, size, task, job, memory, kind };
        let (mut waited, mut bytes) = (Duration::ZERO, value.to_le_bytes());
        let mut timer = config.times.timer(|step| {
            waited += match step {
                CacheStep::Wait(time) => time,
                CacheStep::Memory { bytes, writes, .. } => {
                    config.memories.iter().find_map(|it| it.of(&bytes, writes)).unwrap_or_default()
                }
            }
        });
        if let Some(data) = &mut self.data {
            let reporter = CellReporter { platform: &config.platform, report: |it| cells.push(it) };
            let observer = (timer, self.reports_cells.then_some(reporter));
            let own = DataAccess {
                access: &access,
                data: &mut bytes[..size as usize],
                is_made_up: false,
            };
            data.pass(own, state, &mut flat, observer);
        } else {
            state.pass(&access, &mut timer);
            drop(timer);
        }
        self.waited += if task == TaskId::OUTSIDE { Duration::ZERO } else { waited };
        if bytes == value.to_le_bytes() {
            return value;
        }
        match self.wrong_reads.iter_mut().find(|read| read.access.task == task) {
            Some(read) => read.last_cycle = cycle,
            None => self.wrong_reads.push(WrongRead { access: touch, pc, last_cycle: cycle }),
        }
        let is_hidden = self.hidden_from.get(task.0 as usize) == Some(&true);
        if is_hidden { value } else { u32::from_le_bytes(bytes) }
    }
}

impl Machine {
    /// Takes an access within one bank through the caches, if there are any. A store's `value` has
    /// yet to reach the flat memory. A load's has come from there, and the real one is returned.
    #[inline(always)]
    pub(super) fn pass_caches(
        &mut self,
        touch: CoreAccess,
        value: u32,
        observer: &mut impl Observer,
    ) -> u32 {
        let Some(caches) = &mut self.caches else { return value };
        let flat = CoreMemories { space: &self.space, board: &self.board };
        let value = caches.pass(touch, value, flat, self.hart.pc);
        if caches.reports_cells {
            for CellAccess { memory, offset, size, writes } in caches.cells.drain(..) {
                let kind = if writes { AccessKind::Write } else { AccessKind::Read };
                observer.touch_cells(CoreAccess {
                    memory,
                    offset: offset as u32,
                    size,
                    kind,
                    ..touch
                });
            }
        }
        value
    }

    fn core_caches(&mut self) -> &mut CoreCaches {
        self.caches.as_mut().expect("only a machine with caches comes here")
    }

    /// The cycles of the accesses since the last call.
    fn take_wait(&mut self) -> u64 {
        match std::mem::take(&mut self.core_caches().waited) {
            Duration::ZERO => 0,
            time => self.board.core.clock.cycles_in(time),
        }
    }

    /// Fetches 2 or 4 bytes.
    fn fetch_bytes(
        &mut self,
        address: u32,
        size: u32,
        by: TaskId,
        observer: &mut impl Observer,
    ) -> FetchedBytes {
        match self.space.peek(address, size) {
            Some(right) => {
                let touch = self.touch_at(address, size, AccessKind::Fetch, by);
                FetchedBytes { word: self.pass_caches(touch, right, observer), right }
            }
            None if size == 4 => {
                let halves = [address, address.wrapping_add(2)];
                let [low, high] = halves.map(|half| self.fetch_bytes(half, 2, by, observer));
                FetchedBytes {
                    word: high.word << 16 | low.word,
                    right: high.right << 16 | low.right,
                }
            }
            None => FetchedBytes { word: 0, right: 0 },
        }
    }

    fn fetch(&mut self, op: &Instruction, observer: &mut impl Observer) -> Fetched {
        let (caches, pc, task) = (self.core_caches(), op.pc, TaskId(op.task.into()));
        if let Some(fetched) = caches.fetched.take().filter(|fetched| fetched.pc == pc) {
            return fetched;
        }
        caches.jobs.step(op);
        // What devices and the host have accessed meanwhile takes none of the core's time.
        caches.waited = Duration::ZERO;
        let FetchedBytes { mut word, right } =
            self.fetch_bytes(pc, op.length.into(), task, observer);
        // An upset may make a compressed instruction look like a long one.
        if op.length == 2 && word & 3 == 3 {
            word |= self.fetch_bytes(pc.wrapping_add(2), 2, task, observer).word << 16;
        }
        let wrong_word =
            (word != right).then_some(if word & 3 == 3 { word } else { word & 0xffff });
        Fetched { pc, cycles: self.take_wait(), wrong_word }
    }

    /// Like [`execute`](Self::execute), through the caches.
    #[inline(never)]
    pub(super) fn execute_cached(&mut self, limit: u64, observer: &mut impl Observer) {
        while self.hart.cycle < limit && !observer.pauses() {
            let goes_on = self.step_cached(observer);
            let alarm = self.core_caches().data.as_ref().and_then(|data| data.alarm);
            match alarm {
                Some(CacheAlarm::Detected) => self.stop = Some(StopReason::Detected),
                Some(CacheAlarm::NoMemory(address)) => {
                    let (cause, pc, value) = (ExceptionCause::Store, self.hart.pc, address as u32);
                    self.stop = Some(StopReason::Faulted(Exception { cause, pc, value }));
                }
                _ if goes_on => continue,
                _ => {}
            }
            return;
        }
    }

    /// Runs one instruction. Returns whether the main loop could do so.
    #[inline(always)]
    fn step_cached(&mut self, observer: &mut impl Observer) -> bool {
        let Hart { pc, cycle, .. } = self.hart;
        let Some(mut op) = self.op_at(pc, observer).map(|op| self.in_context(op)) else {
            return !self.execute(cycle + 1, observer);
        };
        let fetched = self.fetch(&op, observer);
        if let Some(word) = fetched.wrong_word {
            let place = self.insert_decoded(word, pc);
            op = self.in_context(*self.cache.at(place));
        }
        let [base, stored] = [op.rs1, op.rs2].map(|source| self.hart.x[usize::from(source) % 64]);
        let (address, is_access) =
            (base.wrapping_add(op.imm), op.kind.is_load() || op.kind.is_store());
        let old = is_access.then(|| self.space.peek(address, op.kind.size())).flatten();
        let is_slow = self.execute(cycle + 1, observer);
        fetched.wrong_word.inspect(|_| self.cache.forget(pc));
        if self.hart.cycle == cycle {
            self.core_caches().fetched = Some(fetched);
            return false;
        }
        // The slow path goes through the caches by itself.
        if let Some(old) = old.filter(|_| !is_slow) {
            let next = std::mem::replace(&mut self.hart.pc, pc);
            self.pass_operand(&op, Operand { address, old, stored, cycle }, observer);
            self.hart.pc = next;
        }
        if matches!(op.kind, Opcode::Jal | Opcode::Jalr) {
            self.core_caches().jobs.jump();
        }
        self.hart.cycle += fetched.cycles + if is_access { self.take_wait() } else { 0 };
        !is_slow
    }

    /// Takes a load or a store that the main loop has just made through the caches.
    fn pass_operand(
        &mut self,
        op: &Instruction,
        Operand { address, old, stored, cycle }: Operand,
        observer: &mut impl Observer,
    ) {
        let kind = if op.kind.is_load() { AccessKind::Read } else { AccessKind::Write };
        let (size, task) = (op.kind.size(), TaskId(op.task.into()));
        let touch = CoreAccess { cycle, ..self.touch_at(address, size, kind, task) };
        if op.kind.is_load() {
            let value = self.pass_caches(touch, old, observer);
            self.hart.x[usize::from(op.rd) % 64] = op.kind.extend(value);
        } else {
            self.poke(address, size, old);
            self.pass_caches(touch, stored, observer);
            self.poke(address, size, stored);
        }
    }
}
