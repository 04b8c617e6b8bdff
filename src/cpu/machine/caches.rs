//! A core that has caches, and the memories to itself.
//!
//! It runs one instruction at a time in the ordinary interpreter, and takes the fetch and each load
//! and store through the hierarchy. That gives the cycles to add, since a cached memory's banks have
//! no waits of their own. In a campaign it also gives the data that the core really gets.

use std::ops::Range;
use std::sync::Arc;

use super::{Machine, MachineConfig, StopReason};
use crate::cpu::{
    AddressSpace, CoreAccess, Exception, ExceptionCause, JobCounter, MicroOp, Observer, Opcode,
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
    pub(super) fn pass_caches(
        &mut self,
        touch: CoreAccess,
        value: u32,
        observer: &mut dyn Observer,
    ) -> u32 {
        let Some(caches) = &mut self.caches else { return value };
        let flat = CoreMemories { space: &self.space, board: &self.board };
        let value = caches.pass(touch, value, flat, self.hart.at.pc);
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
        observer: &mut dyn Observer,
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

    fn fetch(&mut self, op: &MicroOp, observer: &mut dyn Observer) -> Fetched {
        let (caches, pc, task) = (self.core_caches(), op.pc, TaskId(op.task.into()));
        if let Some(fetched) = caches.fetched.take().filter(|fetched| fetched.pc == pc) {
            return fetched;
        }
        caches.jobs.step(op);
        // What devices and the host have accessed meanwhile takes none of the core's time.
        caches.waited = Duration::ZERO;
        let FetchedBytes { mut word, right } =
            self.fetch_bytes(pc, op.length.into(), task, observer);
        // An upset may make a short instruction look like a long one.
        if word != right && op.length == 2 && self.length(word) == 4 {
            word |= self.fetch_bytes(pc.wrapping_add(2), 2, task, observer).word << 16;
        }
        let wrong_word = (word != right).then_some(word);
        Fetched { pc, cycles: self.take_wait(), wrong_word }
    }

    /// Runs the one instruction at a place in the decode cache. Returns whether it has needed the
    /// slow path, or has stopped the machine.
    #[inline(always)]
    pub(super) fn execute_cached(
        &mut self,
        mut place: usize,
        observer: &mut impl Observer,
    ) -> bool {
        let (op, cycle) = (self.cache.ops[place], self.hart.cycle);
        let fetched = self.fetch(&op, observer);
        if let Some(word) = fetched.wrong_word {
            place = self.decode_once(word, op.point());
        }
        let is_slow = self.execute(place, cycle + 1, observer);
        if self.hart.cycle == cycle {
            self.core_caches().fetched = Some(fetched);
            return true;
        }
        let last =
            self.cache.ops[place..].iter().find(|op| op.is_last).map_or(op.kind, |op| op.kind);
        if last.is_jump() && (last == op.kind || self.hart.at != op.after()) {
            self.core_caches().jobs.jump();
        }
        // What the host reads and writes for a call takes no time.
        self.hart.cycle +=
            fetched.cycles + if last == Opcode::System { 0 } else { self.take_wait() };
        match self.core_caches().data.as_ref().and_then(|data| data.alarm) {
            Some(CacheAlarm::Detected) => self.stop = Some(StopReason::Detected),
            Some(CacheAlarm::NoMemory(address)) => {
                let (cause, at, value) = (ExceptionCause::Store, self.hart.at, address as u32);
                self.stop = Some(StopReason::Faulted(Exception { cause, at, value }));
            }
            _ => return is_slow,
        }
        true
    }
}
