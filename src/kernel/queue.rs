//! The event queue: which model runs next.
//!
//! Each entry resumes a model or notifies an event at some time. It has a *ticket*, which counts
//! the entries, so ties go in the order of scheduling. A time-out that an event has overtaken stays
//! in the queue, and is ignored when its turn comes, because its model has a newer ticket by then.

use std::cmp::Ordering;
use std::collections::BinaryHeap;

use crate::units::{Duration, Time};

/// Something that models can wait for. A notification that nobody waits for is lost.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Event(u32);

/// When a model wants to be resumed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Wait {
    /// After this time. Zero lets everything else that is due now go first.
    For(Duration),
    /// When the event is next notified.
    On(Event),
    /// When the event is next notified or the time is up, whichever comes first.
    OnOrAfter(Event, Duration),
    /// Never.
    Forever,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Action {
    Resume(ModelId),
    Notify(Event),
}

#[derive(Clone, Copy, PartialEq, Eq)]
struct QueuedEvent {
    time: Time,
    ticket: u64,
    action: Action,
}

/// The earliest is the greatest, as the heap wants it.
impl Ord for QueuedEvent {
    #[inline(always)]
    fn cmp(&self, other: &Self) -> Ordering {
        let key = |entry: &Self| u128::from(entry.time.as_ps()) << 64 | u128::from(entry.ticket);
        key(other).cmp(&key(self))
    }
}

impl PartialOrd for QueuedEvent {
    #[inline(always)]
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

#[derive(Clone, Copy, Default)]
struct WaitingModel {
    /// The one entry that may resume it; an overtaken time-out has another.
    ticket: u64,
    event: Option<Event>,
}

#[derive(Clone, Default)]
pub(super) struct EventQueue {
    queue: BinaryHeap<QueuedEvent>,
    tickets: u64,
    /// By model.
    sleepers: Vec<WaitingModel>,
    /// By event, in the order in which they began to wait.
    waiting: Vec<Vec<ModelId>>,
}

impl EventQueue {
    pub(super) fn add_model(&mut self, now: Time) -> ModelId {
        let model = ModelId(self.sleepers.len() as u32);
        self.sleepers.push(WaitingModel::default());
        self.resume_at(model, now);
        model
    }

    pub(super) fn add_event(&mut self) -> Event {
        self.waiting.push(Vec::new());
        Event(self.waiting.len() as u32 - 1)
    }

    #[inline]
    fn schedule(&mut self, time: Time, action: Action) -> u64 {
        self.tickets += 1;
        self.queue.push(QueuedEvent { time, ticket: self.tickets, action });
        self.tickets
    }

    #[inline]
    fn resume_at(&mut self, model: ModelId, time: Time) {
        self.sleepers[model.index()].ticket = self.schedule(time, Action::Resume(model));
    }

    pub(super) fn notify(&mut self, event: Event, time: Time) {
        self.schedule(time, Action::Notify(event));
    }

    /// Puts `model` to sleep, and takes the next to resume if that is no later than `until`.
    #[inline(always)]
    pub(super) fn switch(
        &mut self,
        model: ModelId,
        wait: Wait,
        now: Time,
        until: Time,
    ) -> Option<(Time, ModelId)> {
        if let Wait::For(time) = wait
            && now + time <= until
        {
            // The usual case needs no push and pop: it goes on itself, or swaps with the first.
            self.tickets += 1;
            let (time, ticket, action) = (now + time, self.tickets, Action::Resume(model));
            let own = QueuedEvent { time, ticket, action };
            self.sleepers[model.index()].ticket = own.ticket;
            let first = match self.queue.peek_mut() {
                Some(mut first) if first.time <= own.time => std::mem::replace(&mut *first, own),
                _ => return Some((own.time, model)),
            };
            return self.carry_out(first).or_else(|| self.next(until));
        }
        self.suspend(model, wait, now);
        self.next(until)
    }

    #[inline]
    fn suspend(&mut self, model: ModelId, wait: Wait, now: Time) {
        if let Wait::For(time) | Wait::OnOrAfter(_, time) = wait {
            self.resume_at(model, now + time);
        }
        if let Wait::On(event) | Wait::OnOrAfter(event, _) = wait {
            self.waiting[event.0 as usize].push(model);
            self.sleepers[model.index()].event = Some(event);
        }
    }

    /// Takes the next model to resume, if that is no later than `until`.
    #[inline]
    pub(super) fn next(&mut self, until: Time) -> Option<(Time, ModelId)> {
        loop {
            self.queue.peek().filter(|entry| entry.time <= until)?;
            let first = self.queue.pop()?;
            if let Some(next) = self.carry_out(first) {
                return Some(next);
            }
        }
    }

    /// The model that an entry resumes; none for a notification or an overtaken time-out.
    #[inline(always)]
    fn carry_out(&mut self, entry: QueuedEvent) -> Option<(Time, ModelId)> {
        let QueuedEvent { time, ticket, action } = entry;
        match action {
            Action::Resume(model) if self.sleepers[model.index()].ticket == ticket => {
                if let Some(event) = self.sleepers[model.index()].event.take() {
                    self.waiting[event.0 as usize].retain(|&waiter| waiter != model);
                }
                return Some((time, model));
            }
            Action::Resume(_) => {}
            Action::Notify(event) => self.wake(event, time),
        }
        None
    }

    fn wake(&mut self, event: Event, time: Time) {
        let mut waiting = std::mem::take(&mut self.waiting[event.0 as usize]);
        for model in waiting.drain(..) {
            self.sleepers[model.index()].event = None;
            self.resume_at(model, time);
        }
        self.waiting[event.0 as usize] = waiting;
    }
}

/// A model in a [`Simulation`](super::Simulation). An initiator binds to a target by keeping it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ModelId(pub(super) u32);

impl ModelId {
    #[inline]
    pub(super) fn index(self) -> usize {
        self.0 as usize
    }
}
