//! A core with its memories.
//!
//! `code` decodes each instruction once. The `interpreter` runs the plain micro-operations, and the
//! `slow_path` all others, through a `requester` that reports each of their accesses.

mod caches;
mod code;
mod devices;
mod hart;
mod host;
mod interpreter;
mod mapped;
mod outside;
mod peripherals;
mod requester;
mod rtos;
mod semihosting;
mod slow_path;

use std::ops::Range;
use std::sync::Arc;

pub(crate) use self::caches::{CoreCaches, CoreMemories, MemoryTime, WrongRead};
pub(super) use self::hart::Architecture;
pub(crate) use self::hart::Hart;
pub(crate) use self::outside::{InputRange, PeripheralRange};
pub(super) use self::requester::Requester;
pub(crate) use self::rtos::RtosConfig;
use self::rtos::RtosFilter;
use super::decode_cache::DecodeCache;
use super::{
    AddressSpace, CoreAccess, Exception, ExceptionCause, MemoryBank, Observer, REGISTERS,
    RegisterFile, SideEffect,
};
use crate::spec::platform::{AddressMap, CoreSpec, Isa};
use crate::spec::workload::HostFolder;
use crate::trace::{AccessKind, TaskId};

/// A core that sleeps through so many events of its devices is taken to sleep for ever.
const MAX_IDLE_EVENTS: u32 = 1 << 20;

/// What stays the same throughout a run.
#[derive(Clone)]
pub(crate) struct MachineConfig {
    pub(crate) core: CoreSpec,
    pub(crate) isa: Isa,
    /// By register, the bits that have cells.
    pub(crate) register_bits: RegisterFile,
    pub(crate) reset: Hart,
    /// The top of the stack and the room for a heap that the host offers.
    pub(crate) stack: u32,
    pub(crate) heap: Range<u32>,
    /// The files that the program may open.
    pub(crate) folder: Option<Arc<HostFolder>>,
    /// All addresses below are home addresses in this.
    pub(crate) map: Arc<AddressMap>,
    pub(crate) has_bit_band: bool,
    /// The timing of each interleaved bank.
    pub(crate) interleaved: Vec<MemoryBank>,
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

    /// An access to a register, unless that has no cells.
    #[inline(always)]
    pub(crate) fn register_access(
        &self,
        number: u8,
        kind: AccessKind,
        cycle: u64,
        task: TaskId,
    ) -> Option<CoreAccess> {
        let size = self.register_bits[usize::from(number) % REGISTERS].checked_ilog2()? / 8 + 1;
        let (memory, offset) = (self.core.registers as u16, 4 * u32::from(number));
        Some(CoreAccess { cycle, memory, offset, size, kind, task })
    }

    /// The task of the function that has an address.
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
    /// A range that covers every instruction that was ever decoded, and one for their homes.
    code: Range<u32>,
    code_homes: Range<u32>,
    /// A range that covers the mailbox and the streams, where a store has further effects.
    special: Range<u32>,
}

#[inline(always)]
fn overlaps(range: &Range<u32>, address: u32, size: u32) -> bool {
    address < range.end && u64::from(range.start) < u64::from(address) + u64::from(size)
}

impl Machine {
    pub(crate) fn new(board: Arc<MachineConfig>, space: AddressSpace) -> Self {
        let mailbox = board.tohost.map(|address| address..address.saturating_add(8));
        let special = board.streams.iter().cloned().chain(mailbox);
        Self {
            hart: board.reset.clone(),
            space,
            output: ProgramOutput::default(),
            stop: None,
            is_strict: false,
            fatal_call: None,
            caches: None,
            cache: DecodeCache::new(),
            rtos: RtosFilter::new(board.rtos.as_ref()),
            code: 0..0,
            code_homes: 0..0,
            special: special.reduce(|a, b| a.start.min(b.start)..a.end.max(b.end)).unwrap_or(0..0),
            board,
        }
    }

    /// Runs until it stops, the observer pauses it, or an instruction would start at or after the
    /// cycle `until`.
    pub(crate) fn run<O: Observer>(&mut self, until: u64, observer: &mut O) {
        while self.stop.is_none() && self.hart.cycle < until && !observer.pauses() {
            let next_event = self.attend(observer);
            let limit = until.min(next_event);
            match self.hart.asleep_until {
                _ if self.stop.is_some() => {}
                None => self.run_awake(limit, observer),
                Some(until)
                    if !self.board.may_idle
                        && (until == u64::MAX || self.hart.idle_events > MAX_IDLE_EVENTS) =>
                {
                    self.stop = Some(StopReason::Stalled);
                }
                Some(_) => {
                    observer.effect(SideEffect::Sleeps, self.hart.cycle, (TaskId::UNNAMED, None));
                    self.hart.cycle = limit;
                    self.hart.idle_events =
                        self.hart.idle_events.saturating_add((limit == next_event).into());
                }
            }
        }
    }

    /// Runs up to the cycle `limit`, or through the first instruction that needs the slow path.
    fn run_awake(&mut self, limit: u64, observer: &mut impl Observer) {
        self.hart.idle_events = 0;
        while self.hart.cycle < limit && !observer.pauses() {
            let Some(place) = self.place_of(self.hart.at, observer) else {
                return self.fail_fetch(ExceptionCause::Fetch, observer);
            };
            let (rules, op) = (&self.hart.rules, &self.cache.ops[place]);
            if !rules.allows_fetch(op.pc, op.length.into()) {
                return self.fail_fetch(ExceptionCause::ForbiddenFetch, observer);
            }
            // Where some of the code that is decoded may not be fetched, each fetch is checked.
            let is_free = rules.allows_fetch(self.code.start, self.code.len() as u32);
            let limit = if is_free { limit } else { self.hart.cycle + 1 };
            let is_slow = match self.caches {
                Some(_) => self.execute_cached(place, observer),
                None if self.space.banks.is_empty() => {
                    let place = self.fetch_over_bus(place, observer);
                    self.execute(place, self.hart.cycle + 1, observer)
                }
                None => self.execute(place, limit, observer),
            };
            if is_slow {
                return;
            }
        }
    }

    /// The cycles for which it is known to sleep on.
    pub(crate) fn sleep_left(&self) -> u64 {
        self.hart.asleep_until.map_or(0, |until| until.saturating_sub(self.hart.cycle))
    }

    pub(crate) fn exit_code(&self) -> Option<u32> {
        if let Some(StopReason::Exited(code)) = self.stop { Some(code) } else { None }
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
        if overlaps(&self.code_homes, base, super::PAGE_BYTES as u32) && old != *contents {
            let changed = (0..).zip(old.iter().zip(contents)).filter(|(_, (old, new))| old != new);
            changed.for_each(|(byte, _)| _ = self.forget(base.wrapping_add(byte), 1));
        }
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
}
