//! The last step of every trace reader, which turns its records into accesses.
//!
//! The intake checks that time does not run backwards, drops the warm-up, finds the memory of each
//! address, and hands the accesses to a sink in batches. It counts what it had to drop or adjust in
//! an [`IntakeSummary`].

use serde::{Deserialize, Serialize};

use super::calls::CallTracker;
use super::record::TraceRecord;
use super::{Access, AccessKind, BATCH, MemoryId, Sink, TaskNames, TraceWriter};
use crate::error::{Error, Result, refuse};
use crate::units::{Address, AddressRange, Clock, Duration, Time};

/// The largest access, in bytes.
const MAX_SIZE: u64 = 1 << 30;
/// For a trace that counts cycles, when nothing gives its clock.
const ASSUMED_CLOCK: Clock = Clock::from_hz(1_000_000_000);

pub(crate) struct IntakeOptions {
    /// By [`MemoryId`].
    pub(crate) memories: Vec<AddressRange>,
    pub(crate) warmup: Duration,
    /// Counted from the end of the warm-up. Without it, the trace ends at its last access.
    pub(crate) length: Option<Duration>,
    pub(crate) clock: Option<Clock>,
    /// Whether times that are out of order are moved into order, instead of being refused.
    pub(crate) decoupled: bool,
}

/// Accesses by kind. A loader's writes are writes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct AccessCounts {
    pub(crate) reads: u64,
    pub(crate) writes: u64,
    pub(crate) fetches: u64,
}

impl AccessCounts {
    #[inline]
    pub(crate) fn count(&mut self, kind: AccessKind) {
        self.reads += u64::from(kind == AccessKind::Read);
        self.writes += u64::from(kind.writes());
        self.fetches += u64::from(kind == AccessKind::Fetch);
    }

    pub(crate) fn total(self) -> u64 {
        self.reads.saturating_add(self.writes).saturating_add(self.fetches)
    }
}

/// What reading a trace found, beyond its accesses.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct IntakeSummary {
    /// Accesses that lie, wholly or partly, in no memory.
    pub(crate) outside: AccessCounts,
    pub(crate) first_outside: Option<u64>,
    /// Accesses whose time was moved, and the farthest move.
    pub(crate) clamped: u64,
    #[serde(rename = "farthest_clamp_ps")]
    pub(crate) farthest_clamp: Duration,
    /// From the window's start to its first and its last access.
    #[serde(rename = "first_ps")]
    pub(crate) first: Option<Duration>,
    #[serde(rename = "last_ps")]
    pub(crate) last: Duration,
    /// The clock that turned cycles into time, if the trace counts cycles.
    pub(crate) clock_hz: Option<u64>,
    pub(crate) clock_assumed: bool,
    /// Absent unless the trace is a waveform.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) sampling: Option<Sampling>,
}

impl IntakeSummary {
    pub(crate) fn clock(&self) -> Option<Clock> {
        self.clock_hz.filter(|&hertz| hertz > 0).map(Clock::from_hz)
    }
}

pub(crate) struct Intake<'a> {
    pub(super) names: TaskNames,
    sink: &'a mut dyn Sink,
    /// Gets every record too, to save the trace in our own format.
    copy: Option<&'a mut TraceWriter>,
    options: IntakeOptions,
    /// In order of address.
    memories: Vec<(AddressRange, MemoryId)>,
    /// The memory of the last access, where the next most likely lies too.
    recent: (AddressRange, MemoryId),
    /// The end of the warm-up. Accesses count from here on.
    pub(super) start: Time,
    end: Time,
    latest: Time,
    batch: Vec<Access>,
    pub(super) summary: IntakeSummary,
    functions: Option<Box<CallTracker>>,
}

impl<'a> Intake<'a> {
    pub(crate) fn new(
        options: IntakeOptions,
        sink: &'a mut dyn Sink,
        copy: Option<&'a mut TraceWriter>,
    ) -> Self {
        let ids = (0..).map(MemoryId);
        let mut memories: Vec<_> = options.memories.iter().copied().zip(ids).collect();
        memories.sort_by_key(|(span, _)| span.base());
        let start = Time::ZERO + options.warmup;
        Self {
            names: TaskNames::new(),
            sink,
            copy,
            recent: memories[0],
            memories,
            start,
            end: options.length.map_or(Time::ZERO + Duration::LIMIT, |length| start + length),
            latest: Time::ZERO,
            options,
            batch: Vec::with_capacity(BATCH),
            summary: IntakeSummary::default(),
            functions: None,
        }
    }

    /// Makes each access count for the function that its task has last fetched from. `code` has
    /// each function's addresses and name.
    pub(crate) fn use_symbols<'n>(&mut self, code: impl Iterator<Item = (AddressRange, &'n str)>) {
        self.functions = CallTracker::new(code).map(Box::new);
    }

    /// The instant of a trace that counts cycles.
    #[inline]
    pub(super) fn at_cycle(&mut self, cycle: u64) -> Time {
        let clock = self.options.clock.unwrap_or(ASSUMED_CLOCK);
        self.note_clock(clock.as_hz(), self.options.clock.is_none());
        Time::ZERO + clock.cycles(cycle)
    }

    #[inline]
    pub(super) fn note_clock(&mut self, hertz: u64, assumed: bool) {
        (self.summary.clock_hz, self.summary.clock_assumed) = (Some(hertz), assumed);
    }

    #[inline(always)]
    pub(super) fn take(&mut self, mut record: TraceRecord) -> Result<()> {
        if !(1..=MAX_SIZE).contains(&record.size) {
            return Err(bad_size(record.size));
        }
        if let Some(functions) = &mut self.functions {
            functions.rename(&mut record, &mut self.names);
        }
        if let Some(copy) = &mut self.copy {
            copy.name_tasks(&self.names);
            copy.put(record);
        }
        if record.time < self.latest || record.time > self.end {
            record.time = self.clamp(record.time)?;
        }
        self.latest = record.time;
        if record.time < self.start {
            return Ok(());
        }
        self.summary.first.get_or_insert(record.time - self.start);
        match self.recent.0.offset_of(record.address, record.size) {
            Some(offset) => self.pass(record, self.recent.1, offset, record.size),
            None => self.decode(record),
        }
        Ok(())
    }

    #[inline(always)]
    fn pass(&mut self, record: TraceRecord, memory: MemoryId, offset: u64, size: u64) {
        let TraceRecord { kind, task, job, .. } = record;
        let time = Time::ZERO + (record.time - self.start);
        self.batch.push(Access { time, offset, size: size as u32, task, job, memory, kind });
        if self.batch.len() == BATCH {
            self.flush();
        }
    }

    fn flush(&mut self) {
        self.sink.accept(&self.batch);
        self.batch.clear();
    }

    /// Gives each memory its part of a record, and counts the record if any part is in no memory.
    fn decode(&mut self, record: TraceRecord) {
        let end = Address(record.address.0.saturating_add(record.size));
        let mut index = self.memories.partition_point(|(span, _)| span.end() <= record.address);
        let mut covered = 0;
        while let Some(&(span, id)) = self.memories.get(index).filter(|(span, _)| span.base() < end)
        {
            let part = AddressRange::between(record.address.max(span.base()), end.min(span.end()));
            self.pass(record, id, part.base().0 - span.base().0, part.size());
            self.recent = (span, id);
            covered += part.size();
            index += 1;
        }
        if covered < record.size {
            self.summary.outside.count(record.kind);
            self.summary.first_outside.get_or_insert(record.address.0);
        }
    }

    /// Moves a time that is out of order or past the end, if the trace is decoupled, or else
    /// refuses it.
    #[cold]
    fn clamp(&mut self, time: Time) -> Result<Time> {
        const IF_DECOUPLED: &str = "if the trace comes from a simulator with temporal decoupling, \
                                set `decoupled = true` in the mode";
        let (latest, end, decoupled) = (self.latest, self.end, self.options.decoupled);
        let Some(length) = self.options.length.or((time <= end).then_some(Duration::ZERO)) else {
            let fix = "check the unit, and count time from the start of the run";
            return refuse("this time is past the limit of 53 days", fix);
        };
        // No quantum is longer than the mode itself.
        if time > end && (!decoupled || time - end > length) {
            let error =
                Error::new(format!("this access at {time} is past the mode's end at {end}"));
            let fix = "lengthen the mode's `period` or `duration`";
            let or_decouple =
                error.clone().fix(format!("{fix}; {IF_DECOUPLED}")).option("decoupled");
            return Err(if decoupled { error.fix(fix) } else { or_decouple });
        } else if !decoupled {
            let cause = format!("time runs backwards here, from {latest} to {time}");
            return Err(Error::new(cause).fix(IF_DECOUPLED).option("decoupled"));
        }
        let IntakeSummary { clamped, farthest_clamp, .. } = &mut self.summary;
        *clamped += 1;
        *farthest_clamp = (latest - time).max(time - end).max(*farthest_clamp);
        Ok(time.clamp(latest, end))
    }

    pub(crate) fn finish(mut self) -> (TaskNames, IntakeSummary) {
        self.flush();
        if let (Some(copy), Some(hertz)) = (self.copy, self.summary.clock_hz) {
            copy.note_clock(hertz, self.summary.clock_assumed);
        }
        (self.names, IntakeSummary { last: self.latest - self.start, ..self.summary })
    }
}

#[cold]
fn bad_size(size: u64) -> Error {
    Error::new(format!("an access cannot have {size} bytes"))
        .fix("give a size from 1 byte to 1 GiB")
}

/// How a waveform was read.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Sampling {
    /// A description of each port.
    pub(crate) ports: Vec<String>,
    /// Clock edges that X or Z left in doubt, before a port's first access.
    pub(crate) unknown_at_start: u64,
    /// Such edges after it, which were skipped because the port asks for that.
    pub(crate) unknown_later: u64,
    /// From the end of the warm-up to the start of the dump.
    #[serde(rename = "undumped_ps")]
    pub(crate) undumped: Duration,
}
