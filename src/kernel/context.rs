//! What a model can do while it runs: send transactions, notify events, and access memory.
//!
//! Every access to a memory's contents ends in `move_bytes`, whether it came by transport, by
//! direct access or by debug. That reports it. Only a plain word has a shorter path.

pub(super) mod model;

use std::any::Any;
use std::ops::Range;

use super::queue::EventQueue;
use super::storage::Storage;
use super::{
    Command, Controller, Dmi, Event, Model, ModelId, Pages, Payload, Response, Sideband, WordTiming,
};
use crate::error::Error;
use crate::trace::{Access, AccessKind, MemoryId};
use crate::units::{Address, AddressRange, Duration, Time};

/// A model's view of the simulation: the time, the other models, events and memory contents.
///
/// Methods panic on an identifier from another simulation.
#[derive(Clone)]
pub struct Context {
    pub(super) now: Time,
    pub(super) quantum: Duration,
    /// How far the running model may get ahead of `now`.
    pub(super) slack: Duration,
    pub(super) running: ModelId,
    pub(super) queue: EventQueue,
    /// A model is taken out while it is being called.
    pub(super) models: Vec<Option<Box<dyn Model>>>,
    pub(super) storages: Vec<Storage>,
    /// Accesses that the sink has not seen yet.
    pub(super) accesses: Vec<Access>,
    /// The time of the last access.
    pub(super) latest: Time,
    /// Why a target cannot go on, which a response cannot say.
    pub(super) fault: Option<Error>,
    pub(crate) tap: Option<Box<dyn Tap>>,
}

impl Context {
    /// The time that every model has reached. A decoupled initiator is ahead by its own delay.
    #[inline]
    pub fn now(&self) -> Time {
        self.now
    }

    /// How far an initiator may run ahead.
    #[inline]
    pub fn quantum(&self) -> Duration {
        self.quantum
    }

    /// Whether an initiator that is `delay` ahead must now wait for the others.
    #[inline]
    pub fn needs_sync(&self, delay: Duration) -> bool {
        delay > self.slack
    }

    /// The model whose [`resume`](Model::resume) is running, or ran last.
    #[inline]
    pub fn initiator(&self) -> ModelId {
        self.running
    }

    /// Resumes the models that wait for `event` once `delay` has passed.
    pub fn notify(&mut self, event: Event, delay: Duration) {
        self.queue.notify(event, self.now + delay);
    }

    /// Another model, for what is not a transaction. `None` if it has another type, or is among
    /// the callers.
    pub fn model<M: Model>(&mut self, model: ModelId) -> Option<&mut M> {
        (self.models[model.index()].as_deref_mut()? as &mut dyn Any).downcast_mut()
    }

    /// For a target: makes this the error of the run, in place of any that follows from it.
    pub(crate) fn fail(&mut self, error: Error) {
        self.fault.get_or_insert(error);
    }

    /// The controller of `memory`, if it has one of this type.
    pub(crate) fn controller<C: Controller>(&mut self, memory: MemoryId) -> Option<&mut C> {
        let controller = self.storages[usize::from(memory.0)].controller.as_deref_mut()?;
        (controller as &mut dyn Any).downcast_mut()
    }

    /// The contents of a memory that has no controller. Nobody is told of a change to them.
    pub(crate) fn pages(&mut self, memory: MemoryId) -> &mut Pages {
        let storage = &mut self.storages[usize::from(memory.0)];
        assert!(storage.controller.is_none(), "the controller keeps this memory's contents");
        &mut storage.pages
    }

    /// When something that happens `delay` from now takes effect. Accesses count in the order in
    /// which they took effect, so time must not step back.
    #[inline(always)]
    pub(crate) fn effective(&self, delay: Duration) -> Time {
        self.latest.max(self.now + delay)
    }

    #[inline(always)]
    pub(super) fn call<R>(
        &mut self,
        id: ModelId,
        call: impl FnOnce(&mut dyn Model, &mut Self) -> R,
    ) -> Option<R> {
        let mut model = self.models[id.index()].take()?;
        let result = call(&mut *model, self);
        // The slot is still empty, so there is nothing to drop.
        std::mem::forget(self.models[id.index()].replace(model));
        Some(result)
    }

    /// Sends a transaction that starts `delay` from now; the target adds its own time to that.
    #[inline(always)]
    pub fn transport(&mut self, target: ModelId, payload: &mut Payload<'_>, delay: &mut Duration) {
        if self.call(target, |model, cx| model.transport(payload, delay, cx)).is_none() {
            payload.response = Response::GenericError;
        }
    }

    /// Sends a loader's or debugger's transaction, and returns how many bytes moved.
    pub fn transport_debug(&mut self, target: ModelId, payload: &mut Payload<'_>) -> usize {
        self.call(target, |model, cx| model.transport_debug(payload, cx)).unwrap_or(0)
    }

    /// Asks for direct access to the memory around `address`.
    pub fn direct_memory(&mut self, target: ModelId, address: Address) -> Option<Dmi> {
        self.call(target, |model, cx| model.direct_memory(address, cx)).flatten()
    }

    /// For a target: grants all of `memory`, at `latency` for each word of `word_bytes`.
    pub fn grant_direct(&self, memory: MemoryId, word_bytes: u32, latency: Duration) -> Dmi {
        let Storage { size, epoch, .. } = self.storages[usize::from(memory.0)];
        let range = AddressRange::between(Address(0), Address(size));
        Dmi { range, memory, offset: 0, timing: WordTiming::new(word_bytes, latency), epoch }
    }

    /// For a target: withdraws every grant of `memory`.
    pub fn invalidate_direct(&mut self, memory: MemoryId) {
        self.storages[usize::from(memory.0)].epoch += 1;
    }

    /// Carries out a transaction directly. Returns false, having done nothing, if the grant does
    /// not cover it or was withdrawn.
    #[inline(always)]
    pub fn direct(&mut self, dmi: &Dmi, payload: &mut Payload<'_>, delay: &mut Duration) -> bool {
        let Some(offset) = dmi.range.offset_of(payload.address, payload.span()) else {
            return false;
        };
        if self.storages[usize::from(dmi.memory.0)].epoch != dmi.epoch {
            return false;
        }
        let added = self.timed_access(dmi.memory, dmi.offset + offset, payload, *delay);
        *delay += dmi.timing.of(dmi.offset + offset, payload.data.len()) + added;
        true
    }

    /// For a target: carries out `payload` at `offset` in `memory`, sets its response, and reports
    /// the access as happening `delay` from now.
    #[inline(always)]
    pub fn access(
        &mut self,
        memory: MemoryId,
        offset: u64,
        payload: &mut Payload<'_>,
        delay: Duration,
    ) {
        self.timed_access(memory, offset, payload, delay);
    }

    /// The same, and returns the time that the memory's controller adds.
    #[inline(always)]
    pub(crate) fn timed_access(
        &mut self,
        memory: MemoryId,
        offset: u64,
        payload: &mut Payload<'_>,
        delay: Duration,
    ) -> Duration {
        let kind = Some(kind_of(payload.command));
        self.carry_out(PayloadTarget { memory, offset, kind, delay }, payload)
    }

    /// Does what [`timed_access`](Self::timed_access) does for a plain payload of `N` bytes that
    /// starts at `start`, if that needs no call: there is no controller and no tap, and neither a
    /// page nor the list of accesses must grow. Otherwise it does nothing.
    #[inline(always)]
    pub(crate) fn try_access_word<const N: usize>(
        &mut self,
        memory: MemoryId,
        payload: &mut Payload<'_>,
        start: Time,
    ) -> Option<()> {
        let is_plain = payload.byte_enable.is_empty() & payload.streaming_width.is_none();
        if !is_plain || self.tap.is_some() || self.accesses.len() == self.accesses.capacity() {
            return None;
        }
        let (offset, Sideband { task, job, .. }) = (payload.address.0, payload.sideband);
        let storage = self.storages.get_mut(usize::from(memory.0))?;
        let word =
            storage.pages.own_word::<N>(offset).filter(|_| offset + N as u64 <= storage.size)?;
        let data: &mut [u8; N] = payload.data.try_into().ok()?;
        let (time, kind) = (self.latest.max(start), kind_of(payload.command));
        self.accesses.push(Access { time, offset, size: N as u32, task, job, memory, kind });
        match kind.writes() {
            true => *word = *data,
            false => *data = *word,
        }
        (self.latest, payload.response) = (time, Response::Ok);
        Some(())
    }

    /// For a target: the same for a debug transaction, of which a write is reported as a load and
    /// a read not at all. Returns how many bytes moved.
    pub fn access_debug(
        &mut self,
        memory: MemoryId,
        offset: u64,
        payload: &mut Payload<'_>,
    ) -> usize {
        let kind = (payload.command == Command::Write).then_some(AccessKind::Load);
        self.carry_out(PayloadTarget { memory, offset, kind, delay: Duration::ZERO }, payload);
        if payload.response == Response::Ok { payload.data.len() } else { 0 }
    }

    #[inline(always)]
    fn carry_out(&mut self, place: PayloadTarget, payload: &mut Payload<'_>) -> Duration {
        let size = self.storages[usize::from(place.memory.0)].size;
        let length = payload.data.len();
        let added;
        (payload.response, added) = if place.offset > size || payload.span() > size - place.offset {
            (Response::AddressError, Duration::ZERO)
        } else if length == 0 || length > u32::MAX as usize {
            (Response::BurstError, Duration::ZERO)
        } else if payload.byte_enable.is_empty() && payload.streaming_width.is_none() {
            (Response::Ok, self.move_bytes(place, payload, 0..length))
        } else {
            (Response::Ok, self.move_enabled(place, payload))
        };
        added
    }

    /// Moves each run of enabled bytes within each beat.
    #[inline(never)]
    fn move_enabled(&mut self, place: PayloadTarget, payload: &mut Payload<'_>) -> Duration {
        let (length, width, mask) =
            (payload.data.len(), payload.span() as usize, payload.byte_enable);
        let enabled = |index: usize| mask.is_empty() || mask[index % mask.len()];
        let (mut from, mut added) = (0, Duration::ZERO);
        while let Some(start) = (from..length).find(|&index| enabled(index)) {
            let ends = |&index: &usize| index % width == 0 || !enabled(index);
            from = (start + 1..length).find(ends).unwrap_or(length);
            let offset = place.offset + (start % width) as u64;
            added += self.move_bytes(PayloadTarget { offset, ..place }, payload, start..from);
        }
        added
    }

    #[inline(always)]
    fn move_bytes(
        &mut self,
        place: PayloadTarget,
        payload: &mut Payload<'_>,
        bytes: Range<usize>,
    ) -> Duration {
        let PayloadTarget { memory, offset, kind, delay } = place;
        let time = self.effective(delay);
        let storage = &mut self.storages[usize::from(memory.0)];
        let data = &mut payload.data[bytes];
        let Some(kind) = kind else {
            storage.peek(offset, data, time);
            return Duration::ZERO;
        };
        let (size, task, job) = (data.len() as u32, payload.sideband.task, payload.sideband.job);
        self.latest = time;
        self.accesses.push(Access { time, offset, size, task, job, memory, kind });
        match (&self.tap, payload.command) {
            (None, Command::Write) => storage.write(offset, data, time),
            (None, Command::Read | Command::Fetch) => storage.read(offset, data, time),
            (Some(_), _) => self.move_tapped(data),
        }
    }

    /// Carries out the last access that was reported.
    #[inline(never)]
    fn move_tapped(&mut self, data: &mut [u8]) -> Duration {
        let (Some(mut tap), Some(&access)) = (self.tap.take(), self.accesses.last()) else {
            unreachable!("there is a tap, and an access");
        };
        tap.before(&access, data, self);
        let storage = &mut self.storages[usize::from(access.memory.0)];
        let added = match access.kind.writes() {
            true => storage.write(access.offset, data, access.time),
            false => storage.read(access.offset, data, access.time),
        };
        tap.after(&access, data, self);
        self.tap = Some(tap);
        added
    }

    /// Does `work`, and adds the accesses that it has made to `made`.
    pub(crate) fn listing(&mut self, made: &mut Vec<Access>, work: impl FnOnce(&mut Self)) {
        let first = self.accesses.len();
        work(self);
        made.extend_from_slice(&self.accesses[first..]);
    }

    /// Does `work` for the time that it takes. Neither the sink nor the tap sees its accesses.
    pub(crate) fn unreported(&mut self, work: impl FnOnce(&mut Self)) {
        let (count, latest, tap) = (self.accesses.len(), self.latest, self.tap.take());
        work(self);
        self.accesses.truncate(count);
        (self.latest, self.tap) = (latest, tap);
    }

    /// A read that a memory's controller serves like any other, and that is not reported.
    pub(crate) fn read_unseen(&mut self, memory: MemoryId, offset: u64, data: &mut [u8]) {
        let time = self.effective(Duration::ZERO);
        self.storages[usize::from(memory.0)].read(offset, data, time);
    }

    pub(crate) fn write_unseen(&mut self, memory: MemoryId, offset: u64, data: &[u8]) {
        let time = self.effective(Duration::ZERO);
        self.storages[usize::from(memory.0)].write(offset, data, time);
    }
}

#[inline(always)]
fn kind_of(command: Command) -> AccessKind {
    match command {
        Command::Read => AccessKind::Read,
        Command::Fetch => AccessKind::Fetch,
        Command::Write => AccessKind::Write,
    }
}

/// Where and when a payload lands, and how it is reported.
#[derive(Clone, Copy)]
struct PayloadTarget {
    memory: MemoryId,
    offset: u64,
    /// Absent for a debugger's read.
    kind: Option<AccessKind>,
    delay: Duration,
}

/// A hook that sees the data of every access, and may change it. Fault injection uses it.
pub(crate) trait Tap: Any + dyn_clone::DynClone + Send + Sync {
    /// Called before the memory is touched. For a write, `data` is what it will store.
    fn before(&mut self, access: &Access, data: &mut [u8], cx: &mut Context);

    /// Called afterwards. For a read, `data` is what the reader will get.
    fn after(&mut self, access: &Access, data: &mut [u8], cx: &mut Context);
}

dyn_clone::clone_trait_object!(Tap);
