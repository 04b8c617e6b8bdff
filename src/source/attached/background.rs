//! A recorder on a thread of its own.
//!
//! A fast simulator makes accesses more quickly than one thread can both audit and record them. So
//! the session only queues its calls to the recorder, and another thread makes them in the same
//! order. A short run never fills a queue, and so starts no thread.

use std::panic;
use std::sync::mpsc::{self, Receiver, SyncSender};
use std::thread::{self, JoinHandle};

use crate::exposure::Recorder;
use crate::trace::{Access, Sink, TaskNames, WindowSink};

/// The accesses and calls that are handed over together. They stay in the second-level cache.
const QUEUE_LENGTH: usize = 1 << 13;
/// The full queues that may wait for the thread.
const WAITING_QUEUES: usize = 8;

/// A method of the [`Recorder`]. Those that take accesses have their number.
pub(super) enum RecorderCall {
    WarmUp(usize),
    Accept(usize),
    AcceptUncounted(usize),
    Pause,
    NameTasks(Box<TaskNames>),
}

#[derive(Default)]
struct CallQueue {
    calls: Vec<RecorderCall>,
    /// Those of all the calls, one after another.
    accesses: Vec<Access>,
}

enum RecorderPlace {
    Here(Box<Recorder>),
    Thread { full: SyncSender<CallQueue>, empty: Receiver<CallQueue>, thread: JoinHandle<Recorder> },
}

pub(super) struct BackgroundRecorder {
    /// Absent only while it moves.
    place: Option<RecorderPlace>,
    queue: CallQueue,
    /// How many tasks the recorder has the names of.
    named: usize,
}

impl RecorderCall {
    /// Makes the call with the first of `accesses`, and returns the rest.
    fn make<'a>(self, recorder: &mut Recorder, accesses: &'a [Access]) -> &'a [Access] {
        let (own, rest) = accesses.split_at(match self {
            Self::WarmUp(count) | Self::Accept(count) | Self::AcceptUncounted(count) => count,
            Self::Pause | Self::NameTasks(_) => 0,
        });
        match self {
            Self::WarmUp(_) => recorder.warm_up(own),
            Self::Accept(_) => recorder.accept(own),
            Self::AcceptUncounted(_) => recorder.accept_uncounted(own),
            Self::Pause => recorder.pause(),
            Self::NameTasks(names) => recorder.name_tasks(&names),
        }
        rest
    }
}

impl CallQueue {
    fn drain_into(&mut self, recorder: &mut Recorder) {
        self.calls.drain(..).fold(&self.accesses[..], |rest, call| call.make(recorder, rest));
        self.accesses.clear();
    }
}

impl BackgroundRecorder {
    pub(super) fn new(recorder: Recorder) -> Self {
        let place = Some(RecorderPlace::Here(Box::new(recorder)));
        Self { place, queue: CallQueue::default(), named: 0 }
    }

    /// Has the recorder take some accesses, if there are any, by the method `call`.
    pub(super) fn take(&mut self, call: fn(usize) -> RecorderCall, accesses: &[Access]) {
        if !accesses.is_empty() {
            self.queue.accesses.extend_from_slice(accesses);
            self.push(call(accesses.len()));
        }
    }

    pub(super) fn pause(&mut self) {
        self.push(RecorderCall::Pause);
    }

    pub(super) fn name_tasks(&mut self, names: &TaskNames) {
        if std::mem::replace(&mut self.named, names.len()) != names.len() {
            self.push(RecorderCall::NameTasks(Box::new(names.clone())));
            // A copy of the names may be large, so few of them must wait.
            self.hand_over(false);
        }
    }

    fn push(&mut self, call: RecorderCall) {
        self.queue.calls.push(call);
        if self.queue.accesses.len() + self.queue.calls.len() >= QUEUE_LENGTH {
            self.hand_over(rayon::current_num_threads() > 1);
        }
    }

    /// Empties the queue, after starting the thread if that is `wanted`.
    fn hand_over(&mut self, is_wanted: bool) {
        self.place = match self.place.take() {
            Some(RecorderPlace::Here(recorder)) if is_wanted => Some(start(*recorder)),
            place => place,
        };
        match self.place.as_mut().expect("it has moved") {
            RecorderPlace::Here(recorder) => self.queue.drain_into(recorder),
            RecorderPlace::Thread { full, empty, .. } => {
                let queue =
                    std::mem::replace(&mut self.queue, empty.try_recv().unwrap_or_default());
                // If the thread has panicked, `finish` passes that on.
                full.send(queue).ok();
            }
        }
    }

    /// The recorder, once it has had every call.
    pub(super) fn finish(mut self) -> Recorder {
        self.hand_over(false);
        match self.place.expect("it has moved") {
            RecorderPlace::Here(recorder) => *recorder,
            RecorderPlace::Thread { full, thread, .. } => {
                drop(full);
                thread.join().unwrap_or_else(|cause| panic::resume_unwind(cause))
            }
        }
    }
}

fn start(mut recorder: Recorder) -> RecorderPlace {
    let (full, received) = mpsc::sync_channel::<CallQueue>(WAITING_QUEUES);
    let (returned, empty) = mpsc::channel();
    let thread = thread::spawn(move || {
        for mut queue in received {
            queue.drain_into(&mut recorder);
            returned.send(queue).ok();
        }
        recorder
    });
    RecorderPlace::Thread { full, empty, thread }
}
