//! The stream of memory accesses that every analysis starts from.
//!
//! A [`Simulation`](crate::kernel::Simulation) or a trace file hands its [`Access`]es to a
//! [`Sink`], in the order in which they took effect.
//!
//! Each format of trace file has a reader here, which turns the file into records with absolute
//! addresses. A shared intake checks their times, finds their memories, and has the audit test
//! whether any access is missing. No access is kept, so a trace may have any length.

pub(crate) mod audit;
mod calls;
#[cfg(feature = "python")]
pub(crate) mod columns;
mod csv;
mod file;
mod intake;
mod lines;
mod names;
mod native;
mod record;
mod rtos;
mod stream;
mod tarmac;
mod waveform;

use serde::{Deserialize, Serialize};

pub(crate) use self::file::TraceFile;
pub(crate) use self::intake::{AccessCounts, Intake, IntakeOptions, IntakeSummary};
pub(crate) use self::names::TaskNames;
pub(crate) use self::native::writer::TraceWriter;
pub(crate) use self::rtos::{CodeMark, RtosContext};
use crate::spec::platform::MappedPart;
use crate::units::{Duration, Time};

/// Accesses that a source gathers before it calls its sink.
pub(crate) const BATCH: usize = 512;

/// A memory, numbered from 0 in the order in which they were declared.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct MemoryId(pub u16);

/// The task on whose behalf an access is made.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct TaskId(pub u32);

impl TaskId {
    /// For accesses that name no task.
    pub const UNNAMED: Self = Self(0);
    /// The world outside the chip, reading an output.
    pub const OUTSIDE: Self = Self(1);
}

/// What an access does.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum AccessKind {
    /// A task reads data.
    Read,
    /// A processor reads an instruction.
    Fetch,
    /// A task writes.
    Write,
    /// A loader or debugger writes.
    Load,
}

impl AccessKind {
    /// Whether it replaces what the memory held.
    #[inline]
    pub fn writes(self) -> bool {
        matches!(self, Self::Write | Self::Load)
    }
}

/// One access to consecutive bytes of one memory.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Access {
    /// When it took effect. It is never earlier than the access before.
    pub time: Time,
    /// The first byte, counted from the start of the memory.
    pub offset: u64,
    /// How many bytes.
    pub size: u32,
    /// Who made it.
    pub task: TaskId,
    /// Which activation of that task made it.
    pub job: u32,
    /// The memory.
    pub memory: MemoryId,
    /// What it does.
    pub kind: AccessKind,
}

impl Access {
    /// The access to one part of some addresses, by no task in particular.
    ///
    /// Lifetimes are those of whole bytes. A store to a bit-band region reads its byte, and writes
    /// seven of the bits back as they were, upsets included. So it counts as that read alone, and
    /// ends no lifetime.
    #[inline]
    pub(crate) fn of_part(part: MappedPart, kind: AccessKind, time: Time) -> Self {
        let kind = if part.bit.is_some() { AccessKind::Read } else { kind };
        let (offset, size, memory) =
            (part.offset, part.size() as u32, MemoryId(part.memory as u16));
        Self { time, offset, size, task: TaskId::UNNAMED, job: 0, memory, kind }
    }

    /// Whether a loader writes before any time has passed. That only gives the bytes their initial
    /// contents, which they have in any case, so it ends no lifetime and makes no data young.
    #[inline]
    pub(crate) fn is_initial_load(&self) -> bool {
        self.kind == AccessKind::Load && self.time == Time::ZERO
    }
}

/// An observer of accesses.
pub trait Sink {
    /// Takes the next accesses, in order.
    fn accept(&mut self, accesses: &[Access]);
}

/// A sink that records a window of a stream, and may need to know more than its accesses.
pub(crate) trait WindowSink: Sink {
    /// Gives the names of all tasks so far. It is called before their accesses are handed over.
    fn name_tasks(&mut self, names: &TaskNames);

    /// Whether it has any use for the accesses before the window.
    fn needs_warm_up(&self) -> bool;

    /// Takes some of those. Their times mean nothing.
    fn warm_up(&mut self, accesses: &[Access]);
}

/// Hands all accesses to a sink as its warm-up.
pub(crate) struct WarmUp<'a, S>(pub(crate) &'a mut S);

impl<S: WindowSink> Sink for WarmUp<'_, S> {
    fn accept(&mut self, accesses: &[Access]) {
        self.0.warm_up(accesses);
    }
}

impl<S: WindowSink> WindowSink for WarmUp<'_, S> {
    fn name_tasks(&mut self, names: &TaskNames) {
        self.0.name_tasks(names);
    }

    fn needs_warm_up(&self) -> bool {
        self.0.needs_warm_up()
    }

    fn warm_up(&mut self, accesses: &[Access]) {
        self.0.warm_up(accesses);
    }
}

/// Observes nothing.
impl Sink for () {
    fn accept(&mut self, _: &[Access]) {}
}

/// Keeps every access.
impl Sink for Vec<Access> {
    fn accept(&mut self, accesses: &[Access]) {
        self.extend_from_slice(accesses);
    }
}

/// Feeds both; nest pairs for more.
impl<A: Sink, B: Sink> Sink for (A, B) {
    fn accept(&mut self, accesses: &[Access]) {
        self.0.accept(accesses);
        self.1.accept(accesses);
    }
}

impl<S: Sink> Sink for Option<S> {
    fn accept(&mut self, accesses: &[Access]) {
        if let Some(sink) = self {
            sink.accept(accesses);
        }
    }
}

impl<S: Sink + ?Sized> Sink for &mut S {
    fn accept(&mut self, accesses: &[Access]) {
        (**self).accept(accesses);
    }
}

/// The stretch of time that a stream covers, from zero.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Window {
    #[serde(rename = "length_ps")]
    pub(crate) length: Duration,
    /// It repeats for ever, so its end meets its start.
    pub(crate) wraps: bool,
    /// The time before it that was left out.
    #[serde(rename = "warmup_ps")]
    pub(crate) warmup: Duration,
    /// The mode's period, if the run was simulated. The stream then includes the outside world's
    /// reads of the outputs.
    #[serde(rename = "simulated_period_ps")]
    pub(crate) simulated_period: Option<Duration>,
    /// The time after which a simulated task graph repeats itself, if that is known.
    #[serde(rename = "cycle_ps", default, skip_serializing_if = "Option::is_none")]
    pub(crate) cycle: Option<Duration>,
}

impl Window {
    /// A window that happens once, in a run that is no task graph and has no warm-up.
    pub(crate) fn once(length: Duration) -> Self {
        Self { length, wraps: false, warmup: Duration::ZERO, simulated_period: None, cycle: None }
    }
}
