//! Follows fetches and registers without passing each of those accesses to the recorder.
//!
//! However often an instruction runs, only its last fetch matters until its bytes are accessed in
//! some other way. So each micro-operation has a count and the time of its last run, and the fetches
//! of all blocks that have run are *flushed* together. [`registers`](super::registers) does the
//! like for the register file. Loads and stores are passed on as they are.

use std::ops::Range;

use rustc_hash::FxHashSet;

use super::AccessFeed;
use super::registers::RegisterLifetimes;
use crate::cpu::{
    AddressSpace, CoreAccess, Machine, MachineConfig, MicroOp, Observer, REGISTERS, RegisterFile,
    RtosEvent,
};
use crate::error::Result;
use crate::exposure::{JobTally, Recorder};
use crate::source::firmware::FirmwareProgram;
use crate::source::firmware::unread::UnreadStores;
use crate::trace::{AccessKind, BATCH, MemoryId, TaskId};
use crate::units::{Clock, Time};

/// The most cycles between two flushes.
const LONGEST_STRETCH: u64 = 1 << 26;
const NO_TASK: TaskId = TaskId(u32::MAX);

/// How often an operation has run since the last flush, and when it last did.
#[derive(Clone, Copy, Default)]
struct OperationRuns {
    count: u64,
    last_cycle: u64,
}

/// An operation that has run since the last flush.
struct PendingOperation {
    id: u32,
    /// How many of its two operands are registers that are followed.
    reads: u64,
    /// The places of its fetch's parts among the pending fetches.
    fetches: Range<usize>,
}

pub(super) struct Condenser<'a, 'b> {
    feed: AccessFeed<&'a mut Recorder>,
    stores: UnreadStores<'b>,
    board: &'a MachineConfig,
    clock: Clock,
    /// The task and the time of the running operation. After a jump there is no task.
    task: TaskId,
    time: Time,
    jobs: JobTally,
    registers: RegisterLifetimes,
    /// By the `id` of an operation.
    runs: Vec<OperationRuns>,
    pending: Vec<PendingOperation>,
    fetches: Vec<CoreAccess>,
    /// The halfwords of those by memory, and for each memory a range of offsets that covers them.
    fetched: FxHashSet<(u16, u32)>,
    extents: Vec<Range<u32>>,
}

fn halfwords(access: CoreAccess) -> impl Iterator<Item = (u16, u32)> {
    (access.offset / 2..(access.offset + access.size).div_ceil(2))
        .map(move |half| (access.memory, half))
}

impl<'a, 'b> Condenser<'a, 'b> {
    pub(super) fn new(
        feed: AccessFeed<&'a mut Recorder>,
        stores: UnreadStores<'b>,
        board: &'a MachineConfig,
    ) -> Self {
        let memory = board.core.registers;
        let bits = if feed.is_wanted[memory] { board.register_bits } else { [0; REGISTERS] };
        Self {
            extents: vec![0..0; feed.is_wanted.len()],
            feed,
            stores,
            board,
            clock: board.core.clock,
            task: NO_TASK,
            time: Time::ZERO,
            jobs: JobTally::default(),
            registers: RegisterLifetimes::new(MemoryId(memory as u16), bits),
            runs: Vec::new(),
            pending: Vec::new(),
            fetches: Vec::new(),
            fetched: FxHashSet::default(),
        }
    }

    /// Runs the program to its end.
    pub(super) fn run(
        mut self,
        program: &FirmwareProgram<'_>,
        machine: &mut Machine,
    ) -> Result<UnreadStores<'b>> {
        while machine.stop.is_none() && machine.hart.cycle < program.last_cycle {
            // What is flushed together must lie between two of the tracker's marks.
            let (cycle, clock) = (machine.hart.cycle, self.clock);
            let mark = self.feed.sink.mark_from(Time::ZERO + clock.cycles(cycle)).as_ps();
            let beyond = clock.cycles_in(Time::from_ps(mark.saturating_add(1)) - Time::ZERO);
            let stretch = LONGEST_STRETCH.max(machine.sleep_left());
            let until =
                beyond.clamp(cycle + 1, cycle.saturating_add(stretch)).min(program.last_cycle);
            program.run_to(machine, until, &mut self)?;
            self.flush_fetches();
            self.registers.flush(self.time);
            self.feed.sink.accept_condensed(&mut self.registers.out);
        }
        machine.show_outputs(&mut self);
        self.feed.flush();
        self.feed.sink.set_jobs(self.jobs);
        Ok(self.stores)
    }

    #[cold]
    #[inline(never)]
    fn add_pending(&mut self, op: &MicroOp, space: &AddressSpace) {
        self.runs.resize(self.runs.len().max(op.id as usize + 1), OperationRuns::default());
        let (first, Self { fetches, feed, board, .. }) = (self.fetches.len(), &mut *self);
        if op.is_first() {
            board.each_fetch(space, op, 0, &mut |part| {
                fetches.extend(feed.is_wanted[usize::from(part.memory)].then_some(part));
            });
        }
        for &part in &self.fetches[first..] {
            self.fetched.extend(halfwords(part));
            let extent = &mut self.extents[usize::from(part.memory)];
            let start = if extent.end == 0 { part.offset } else { extent.start.min(part.offset) };
            *extent = start..extent.end.max(part.offset + part.size);
        }
        let reads = [op.rs1, op.rs2].iter().filter(|&&it| self.registers.is_followed(it)).count();
        let fetches = first..self.fetches.len();
        self.pending.push(PendingOperation { id: op.id, reads: reads as u64, fetches });
    }

    /// Passes on the loads and stores so far, and then the last fetch of each instruction.
    #[cold]
    #[inline(never)]
    fn flush_fetches(&mut self) {
        self.feed.flush();
        let out = &mut self.registers.out;
        for PendingOperation { id, reads, fetches } in self.pending.drain(..) {
            let OperationRuns { count, last_cycle } = std::mem::take(&mut self.runs[id as usize]);
            out.counts.reads += count * reads;
            out.counts.fetches += count * fetches.len() as u64;
            self.fetches[fetches].iter_mut().for_each(|part| part.cycle = last_cycle);
        }
        self.fetches.sort_by_key(|part| part.cycle);
        for part in self.fetches.drain(..) {
            out.accesses.push(self.feed.access(part));
            self.extents[usize::from(part.memory)] = 0..0;
        }
        self.fetched.clear();
        self.feed.sink.accept_condensed(out);
    }

    /// The first operation of a task, or the first after a jump.
    #[inline(never)]
    fn enter(&mut self, op: &MicroOp) {
        self.task = TaskId(op.task.into());
        self.feed.jobs.step(op);
        self.jobs.note(self.task, self.feed.jobs.of(self.task));
        if self.registers.out.accesses.len() >= BATCH {
            self.feed.sink.accept_condensed(&mut self.registers.out);
        }
    }

    /// For an access that is not the running operation's.
    #[cold]
    fn note_job(&mut self, task: TaskId) {
        self.jobs.note(task, self.feed.jobs.of(task));
    }
}

impl Observer for Condenser<'_, '_> {
    #[inline(always)]
    fn step(&mut self, op: &MicroOp, cycle: u64, _: &RegisterFile, space: &AddressSpace) {
        let (task, time) = (TaskId(op.task.into()), self.clock.time_in_run(cycle));
        if task != self.task {
            self.enter(op);
        }
        match self.runs.get_mut(op.id as usize).filter(|runs| runs.count != 0) {
            Some(runs) => *runs = OperationRuns { count: runs.count + 1, last_cycle: cycle },
            None => {
                self.add_pending(op, space);
                self.runs[op.id as usize] = OperationRuns { count: 1, last_cycle: cycle };
            }
        }
        self.time = time;
        self.registers.read(op.rs1, task, time);
        self.registers.read(op.rs2, task, time);
    }

    #[inline(always)]
    fn completes(&mut self, op: &MicroOp, _: u64) {
        self.registers.write(op.rd, TaskId(op.task.into()), self.time);
    }

    fn touch_register(
        &mut self,
        CoreAccess { cycle, offset, kind, task, .. }: CoreAccess,
        _: &mut u32,
    ) {
        let register = (offset / 4) as u8;
        if self.registers.is_followed(register) {
            self.time = Time::ZERO + self.clock.cycles(cycle);
            if task != self.task {
                self.note_job(task);
            }
            self.registers.out.counts.reads += u64::from(kind == AccessKind::Read);
            match kind {
                AccessKind::Read => self.registers.read(register, task, self.time),
                _ => self.registers.write(register, task, self.time),
            }
        }
    }

    #[inline(always)]
    fn touch(&mut self, access: CoreAccess) {
        self.stores.touch(access);
        if !self.feed.is_wanted[usize::from(access.memory)] {
            return;
        }
        let extent = &self.extents[usize::from(access.memory)];
        if access.offset < extent.end
            && extent.start < access.offset + access.size
            && halfwords(access).any(|half| self.fetched.contains(&half))
        {
            self.flush_fetches();
        }
        if access.task != self.task {
            self.note_job(access.task);
        }
        self.feed.push(access);
    }

    /// Lifetimes go on through it: see [`Access::of_part`](crate::trace::Access::of_part).
    fn writes_back(&mut self, _: CoreAccess) {}

    #[inline(always)]
    fn jumps(&mut self) {
        self.feed.jobs.jump();
        self.task = NO_TASK;
    }

    fn rtos_event(&mut self, event: RtosEvent, _: &AddressSpace) {
        if let RtosEvent::Job(task) = event {
            self.feed.jobs.start(task);
            self.task = NO_TASK;
        }
    }
}
