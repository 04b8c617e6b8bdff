//! Builds a simulation, runs it, and saves and restores it.

use super::queue::EventQueue;
use super::storage::Storage;
use super::{Context, Controller, Event, Model, ModelId, Wait};
use crate::error::Result;
use crate::trace::{BATCH, MemoryId, Sink};
use crate::units::{Duration, Time};

/// Models, memories and events, and the time that they have reached.
#[derive(Clone)]
pub struct Simulation {
    cx: Context,
}

/// A simulation's whole state at one instant. It shares the memory pages that stay unchanged.
#[derive(Clone)]
pub struct Snapshot(Simulation);

impl Simulation {
    /// An empty simulation, in which initiators may run ahead by up to `quantum`.
    pub fn new(quantum: Duration) -> Self {
        let cx = Context {
            now: Time::ZERO,
            quantum,
            slack: quantum,
            running: ModelId(0),
            queue: EventQueue::default(),
            models: Vec::new(),
            storages: Vec::new(),
            accesses: Vec::new(),
            latest: Time::ZERO,
            fault: None,
            tap: None,
        };
        Self { cx }
    }

    /// Adds a model, to be resumed as soon as the simulation runs.
    pub fn add(&mut self, model: impl Model) -> ModelId {
        self.cx.models.push(Some(Box::new(model)));
        self.cx.queue.add_model(self.cx.now)
    }

    /// Adds `size` bytes of zeros, for a target to serve. Only the pages written cost memory.
    ///
    /// # Panics
    ///
    /// Past 65,536 memories.
    pub fn add_memory(&mut self, size: u64) -> MemoryId {
        let memory = MemoryId(self.cx.storages.len().try_into().expect("too many memories"));
        self.cx.storages.push(Storage { size, ..Storage::default() });
        memory
    }

    /// The same, with contents that `controller` keeps.
    pub(crate) fn add_controlled_memory(
        &mut self,
        size: u64,
        controller: impl Controller,
    ) -> MemoryId {
        let memory = self.add_memory(size);
        self.cx.storages[usize::from(memory.0)].controller = Some(Box::new(controller));
        memory
    }

    /// Adds an event.
    pub fn add_event(&mut self) -> Event {
        self.cx.queue.add_event()
    }

    /// The view that models have, for a test bench to load memory, look at a model or notify.
    pub fn context(&mut self) -> &mut Context {
        &mut self.cx
    }

    /// Runs everything that is due up to and at `until`, and hands the accesses to `sink`.
    pub fn run_until(&mut self, until: Time, sink: &mut dyn Sink) -> Result<()> {
        self.run_watched(until, sink, &mut |_| Ok(()))
    }

    /// The same, and tells `watch` the size of each batch of accesses. An error of it stops the run.
    pub(crate) fn run_watched(
        &mut self,
        until: Time,
        sink: &mut dyn Sink,
        watch: &mut dyn FnMut(usize) -> Result<()>,
    ) -> Result<()> {
        let result = self.resume_models(until, sink, watch);
        let result = result.and_then(|()| watch(self.cx.accesses.len()));
        self.report(sink);
        self.cx.fault.take().map_or(result, Err)
    }

    fn resume_models(
        &mut self,
        until: Time,
        sink: &mut dyn Sink,
        watch: &mut dyn FnMut(usize) -> Result<()>,
    ) -> Result<()> {
        let mut next = self.cx.queue.next(until);
        while let Some((now, model)) = next {
            let cx = &mut self.cx;
            (cx.now, cx.running, cx.slack) = (now, model, cx.quantum.min(until - now));
            let wait = cx.call(model, |model, cx| model.resume(cx)).unwrap_or(Ok(Wait::Forever))?;
            next = cx.queue.switch(model, wait, now, until);
            if cx.accesses.len() >= BATCH {
                watch(cx.accesses.len())?;
                self.report(sink);
            }
        }
        self.cx.now = self.cx.now.max(until);
        Ok(())
    }

    /// Hands `sink` the accesses that it has not seen yet.
    pub(crate) fn report(&mut self, sink: &mut dyn Sink) {
        sink.accept(&self.cx.accesses);
        self.cx.accesses.clear();
    }

    /// Saves the state. This copies the models, and none of the memories' contents.
    pub fn snapshot(&mut self) -> Snapshot {
        self.share_pages();
        Snapshot(self.clone())
    }

    /// Its models of one type, in the order in which they were added.
    pub(crate) fn models<M: Model>(&self) -> impl Iterator<Item = &M> {
        let models = self.cx.models.iter().flatten();
        models.filter_map(|model| (&**model as &dyn std::any::Any).downcast_ref())
    }

    /// Makes the next clone cheap.
    pub(crate) fn share_pages(&mut self) {
        self.cx.storages.iter_mut().for_each(Storage::share);
    }

    /// Goes back, or forward, to a saved state.
    pub fn restore(&mut self, snapshot: &Snapshot) {
        self.clone_from(&snapshot.0);
    }
}
