//! Condenses the accesses to the register file.
//!
//! Most values in a register are read by one task alone. Their lifetimes are only added up. A value
//! that a second task reads, or that is still there at a flush, is *reported*: the tracker gets its
//! write, and each task's last read of it.

use rustc_hash::FxHashMap;

use crate::cpu::{REGISTERS, RegisterFile};
use crate::exposure::{CondensedAccesses, LifetimeSum};
use crate::trace::{Access, AccessKind, MemoryId, TaskId};
use crate::units::{Duration, Time};

const NO_TASK: TaskId = TaskId(u32::MAX);

/// Whole lifetimes that one task has read, or that none has.
#[derive(Clone, Copy, Default)]
struct Lifetimes {
    /// In picoseconds.
    live: u64,
    /// Their number, plus 2³² for each that was read.
    tally: u64,
}

/// A *stamp* is twice a time in picoseconds, plus 1 for a read that the tracker has yet to get.
#[derive(Clone, Copy)]
#[repr(align(64))]
struct RegisterState {
    /// The stamps of the value's write, and of the last access to it.
    written: u64,
    touched: u64,
    /// The task that has made that access.
    task: TaskId,
    /// The same, unless the value is reported.
    unreported: TaskId,
    /// Those that have ended since `task` came.
    ended: Lifetimes,
    /// False until its first write.
    is_written: bool,
    /// The writes that no `Lifetimes` has counted.
    writes: u64,
}

pub(super) struct RegisterLifetimes {
    states: [RegisterState; REGISTERS],
    /// By register, the bytes that are followed.
    sizes: [u32; REGISTERS],
    memory: MemoryId,
    ended: FxHashMap<(TaskId, u8), Lifetimes>,
    pub(super) out: CondensedAccesses,
}

impl RegisterLifetimes {
    /// Only the registers that have `bits` are followed.
    pub(super) fn new(memory: MemoryId, bits: RegisterFile) -> Self {
        let (written, touched, ended, is_written, writes) = Default::default();
        let (task, unreported) = (NO_TASK, NO_TASK);
        let state = RegisterState { written, touched, task, unreported, ended, is_written, writes };
        let sizes = bits.map(|bits| bits.checked_ilog2().map_or(0, |top| top / 8 + 1));
        let (ended, out) = Default::default();
        Self { states: [state; REGISTERS], sizes, memory, ended, out }
    }

    pub(super) fn is_followed(&self, register: u8) -> bool {
        self.sizes[usize::from(register) % REGISTERS] != 0
    }

    #[inline(always)]
    pub(super) fn read(&mut self, register: u8, task: TaskId, time: Time) {
        if self.states[usize::from(register) % REGISTERS].task != task {
            self.change_reader(register, task);
        }
        self.states[usize::from(register) % REGISTERS].touched = 2 * time.as_ps() + 1;
    }

    #[inline(always)]
    pub(super) fn write(&mut self, register: u8, task: TaskId, time: Time) {
        let state = &mut self.states[usize::from(register) % REGISTERS];
        if state.unreported != task {
            return self.write_slowly(register, task, time);
        }
        Self::end_lifetime(state, time);
    }

    #[inline(always)]
    fn end_lifetime(state: &mut RegisterState, time: Time) {
        state.ended.live += (state.touched - state.written) / 2;
        state.ended.tally += 1 + ((state.touched & 1) << 32);
        (state.written, state.touched) = (2 * time.as_ps(), 2 * time.as_ps());
    }

    fn access(&self, register: u8, stamp: u64, task: TaskId) -> Access {
        let kind = if stamp & 1 == 1 { AccessKind::Read } else { AccessKind::Write };
        let (time, size) = (Time::from_ps(stamp / 2), self.sizes[usize::from(register)]);
        Access {
            time,
            offset: 4 * u64::from(register),
            size,
            task,
            job: 0,
            memory: self.memory,
            kind,
        }
    }

    /// Gives the tracker what it lacks of a register's present value.
    #[inline(always)]
    fn report(&mut self, register: u8) {
        let RegisterState { written, touched, task, unreported, .. } =
            self.states[usize::from(register)];
        if unreported != NO_TASK {
            self.out.accesses.push(self.access(register, written, task));
        }
        if touched & 1 == 1 {
            self.out.accesses.push(self.access(register, touched, task));
        }
        let state = &mut self.states[usize::from(register)];
        (state.unreported, state.touched) = (NO_TASK, touched & !1);
    }

    /// Books a register's ended lifetimes to its task, and gives it to another.
    #[inline(always)]
    fn hand_over(&mut self, register: u8, task: TaskId) {
        let state = &mut self.states[usize::from(register)];
        let (earlier, ended) =
            (std::mem::replace(&mut state.task, task), std::mem::take(&mut state.ended));
        if ended.tally != 0 {
            let sum = self.ended.entry((earlier, register)).or_default();
            (sum.live, sum.tally) = (sum.live + ended.live, sum.tally + ended.tally);
        }
    }

    /// A register that is not followed only needs to look like the task's own.
    fn skip(&mut self, register: u8, task: TaskId) {
        let state = &mut self.states[usize::from(register)];
        (state.task, state.unreported, state.ended) = (task, task, Lifetimes::default());
    }

    #[cold]
    #[inline(never)]
    fn change_reader(&mut self, register: u8, task: TaskId) {
        if !self.is_followed(register) {
            return self.skip(register, task);
        }
        if self.states[usize::from(register)].touched & 1 == 1 {
            self.report(register);
        }
        self.hand_over(register, task);
        let unreported = &mut self.states[usize::from(register)].unreported;
        *unreported = if *unreported == NO_TASK { NO_TASK } else { task };
    }

    #[cold]
    #[inline(never)]
    fn write_slowly(&mut self, register: u8, task: TaskId, time: Time) {
        if !self.is_followed(register) {
            return self.skip(register, task);
        }
        let number = usize::from(register);
        if self.states[number].unreported == NO_TASK {
            self.report(register);
            let state = &mut self.states[number];
            (state.written, state.touched) = (2 * time.as_ps(), 2 * time.as_ps());
            state.writes += 1;
        } else {
            Self::end_lifetime(&mut self.states[number], time);
        }
        self.hand_over(register, task);
        self.states[number].unreported = task;
        // The time before the first write is no part of any sum.
        if !std::mem::replace(&mut self.states[number].is_written, true) {
            self.report(register);
        }
    }

    /// Puts all that has happened up to `now` into `out`. It must be called at least once in 2³²
    /// writes.
    pub(super) fn flush(&mut self, now: Time) {
        for register in 0..REGISTERS as u8 {
            let state = &mut self.states[usize::from(register)];
            let task = state.task;
            self.out.counts.writes += std::mem::take(&mut state.writes);
            if self.is_followed(register) {
                self.report(register);
                self.hand_over(register, task);
            } else {
                self.skip(register, NO_TASK);
            }
        }
        let mut all = Vec::from_iter(self.ended.drain());
        all.sort_unstable_by_key(|&(key, _)| key);
        for ((task, register), Lifetimes { live, tally }) in all {
            let (access, count, read) = (
                self.access(register, 2 * now.as_ps() + 1, task),
                tally as u32,
                (tally >> 32) as u32,
            );
            self.out.counts.writes += u64::from(count);
            let (live, has_read, has_unread) = (Duration::from_ps(live), read > 0, read < count);
            self.out.sums.push(LifetimeSum { access, live, has_read, has_unread });
        }
    }
}
