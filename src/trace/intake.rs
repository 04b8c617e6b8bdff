//! The last step of every trace reader, which turns its records into accesses.
//!
//! The intake checks that time does not run backwards, drops the warm-up, finds the memory of each
//! address, and hands the accesses to a sink in batches. It counts what it had to drop or adjust in
//! an [`IntakeSummary`], which also holds the result of the audit.

use serde::{Deserialize, Serialize};

use super::audit::{
    AuditResult, CodeAudit, GapCause, OutsideRanges, StreamGap, ValueAudit, Values,
};
use super::calls::CallTracker;
use super::record::TraceRecord;
use super::{Access, AccessKind, BATCH, MemoryId, Sink, TaskNames, TraceWriter, WindowSink};
use crate::elf::Elf;
use crate::error::{Error, Result, refuse};
use crate::spec::Platform;
use crate::spec::platform::{AddressMap, MappedPart};
use crate::units::{Address, AddressRange, Clock, Duration, Time};

/// The largest access, in bytes.
const MAX_SIZE: u64 = 1 << 30;
/// For a trace that counts cycles, when nothing gives its clock.
const ASSUMED_CLOCK: Clock = Clock::from_hz(1_000_000_000);
/// A trace's byte order is settled once the other order has so many more wrong words.
const BYTE_ORDER_LEAD: u64 = 16;

pub(crate) struct IntakeOptions<'a> {
    pub(crate) platform: &'a Platform,
    pub(crate) warmup: Duration,
    /// Counted from the end of the warm-up. Without it, the trace ends at its last access.
    pub(crate) length: Option<Duration>,
    pub(crate) clock: Option<Clock>,
    /// Whether times that are out of order are moved into order, instead of being refused.
    pub(crate) decoupled: bool,
    /// The program that made the trace. Each access then counts for the function that its task has
    /// last fetched from.
    pub(crate) elf: Option<&'a Elf>,
    /// Whether values and the fetches of code go unchecked.
    pub(crate) no_audit: bool,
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

    /// Counts each of some accesses. One addition does for all kinds, each in 16 bits of a sum.
    pub(crate) fn count_all(&mut self, accesses: &[Access]) {
        // In the order of `AccessKind`.
        static ONES: [u64; 4] = [1, 1 << 16, 1 << 32, 1 << 32];
        for part in accesses.chunks(u16::MAX.into()) {
            let sum: u64 = part.iter().map(|access| ONES[access.kind as usize]).sum();
            self.reads += sum & 0xffff;
            self.fetches += sum >> 16 & 0xffff;
            self.writes += sum >> 32;
        }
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
    /// Absent in a ledger that is older than the audit.
    #[serde(default)]
    pub(crate) audit: Option<AuditResult>,
}

impl IntakeSummary {
    pub(crate) fn clock(&self) -> Option<Clock> {
        self.clock_hz.filter(|&hertz| hertz > 0).map(Clock::from_hz)
    }
}

pub(crate) struct Intake<'a> {
    pub(super) names: TaskNames,
    sink: &'a mut dyn WindowSink,
    /// Gets every record too, to save the trace in our own format.
    copy: Option<&'a mut TraceWriter>,
    options: IntakeOptions<'a>,
    map: &'a AddressMap,
    /// The last window that was used and has a whole memory once, with that memory. The next access
    /// most likely lies there too.
    recent: (AddressRange, MemoryId),
    /// The end of the warm-up. Accesses count from here on.
    pub(super) start: Time,
    end: Time,
    latest: Time,
    batch: Vec<Access>,
    pub(super) summary: IntakeSummary,
    functions: Option<Box<CallTracker>>,
    /// What a reader has to add to the audit's result, or the result that a native trace holds.
    pub(super) audit: AuditResult,
    values: ValueAudit,
    /// The same audit for a big-endian target, until the trace has settled its byte order.
    big_endian: Option<ValueAudit>,
    is_big_endian: bool,
    code: CodeAudit,
    outside: OutsideRanges,
}

impl<'a> Intake<'a> {
    pub(crate) fn new(
        options: IntakeOptions<'a>,
        sink: &'a mut dyn WindowSink,
        copy: Option<&'a mut TraceWriter>,
    ) -> Self {
        let (platform, map) = (options.platform, &*options.platform.map);
        let start = Time::ZERO + options.warmup;
        let code = options.elf.iter().flat_map(|elf| &elf.symbols).filter(|it| it.is_code);
        let functions =
            CallTracker::new(code.map(|symbol| (map.first_home(symbol.span), &symbol.name[..])));
        let audited = !options.no_audit;
        Self {
            names: TaskNames::new(),
            sink,
            copy,
            map,
            recent: (AddressRange::between(Address(0), Address(0)), MemoryId(0)),
            start,
            end: options.length.map_or(Time::ZERO + Duration::LIMIT, |length| start + length),
            latest: Time::ZERO,
            batch: Vec::with_capacity(BATCH),
            summary: IntakeSummary::default(),
            functions: functions.map(Box::new),
            audit: AuditResult { is_off: !audited, ..AuditResult::default() },
            values: ValueAudit::new(platform.layouts()),
            big_endian: Some(ValueAudit::new(platform.layouts())),
            is_big_endian: false,
            code: CodeAudit::new(platform, options.elf.filter(|_| audited)),
            outside: OutsideRanges::default(),
            options,
        }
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

    /// Takes a record with its values, lowest address first. A reader that gives values for any
    /// record must take every write this way, with [`Values::Unknown`] if need be.
    pub(super) fn take_with(&mut self, record: TraceRecord, values: Values<'_>) -> Result<()> {
        self.take_either(record, [values; 2])
    }

    /// The same, for a record that gives its data as a number: `values` has its bytes for a
    /// little-endian target, and for a big-endian one. The order in which they agree best counts.
    pub(super) fn take_either(
        &mut self,
        record: TraceRecord,
        values: [Values<'_>; 2],
    ) -> Result<()> {
        self.take(record).map(|()| self.audit_values(record, values))
    }

    fn audit_values(&mut self, record: TraceRecord, values: [Values<'_>; 2]) {
        if self.options.no_audit {
            return;
        }
        for part in self.map.parts(record.range()) {
            let access = Access { kind: record.kind, ..access_of(part, record, record.time) };
            let values = values.map(|it| it.of_part(part, record.address));
            self.values.take(&access, values[usize::from(self.is_big_endian)]);
            self.big_endian.iter_mut().for_each(|it| it.take(&access, values[1]));
        }
        self.settle_byte_order(BYTE_ORDER_LEAD);
    }

    fn settle_byte_order(&mut self, lead: u64) {
        let values = &self.values;
        let is_settled =
            |big: &mut ValueAudit| big.wrong_words().abs_diff(values.wrong_words()) >= lead;
        if let Some(big) = self.big_endian.take_if(is_settled)
            && big.wrong_words() < self.values.wrong_words()
        {
            (self.values, self.is_big_endian) = (big, true);
        }
    }

    /// Makes the values of a record's bytes unknown.
    pub(super) fn forget(&mut self, record: TraceRecord) {
        let write = TraceRecord { kind: AccessKind::Write, ..record };
        self.audit_values(write, [Values::Unknown; 2]);
    }

    /// Makes every value unknown, because a debugger may have written anywhere.
    pub(super) fn forget_values(&mut self) {
        self.big_endian.iter_mut().chain([&mut self.values]).for_each(ValueAudit::forget_all);
    }

    /// Takes a record of a format that has no values.
    #[inline(always)]
    pub(super) fn take(&mut self, mut record: TraceRecord) -> Result<()> {
        if !(1..=MAX_SIZE).contains(&record.size) {
            return Err(bad_size(record.size));
        }
        if let Some(functions) = &mut self.functions {
            let home = self.map.home(record.address);
            functions.rename(&mut record, home, &mut self.names);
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
            self.warm_up(record);
            return Ok(());
        }
        self.summary.first.get_or_insert(record.time - self.start);
        if !self.pass_if_recent(record) {
            self.decode(record);
        }
        Ok(())
    }

    /// Passes a record on if it lies wholly in the recent window, and tells whether it does.
    #[inline(always)]
    fn pass_if_recent(&mut self, record: TraceRecord) -> bool {
        let Some(offset) = self.recent.0.offset_of(record.address, record.size) else {
            return false;
        };
        let TraceRecord { kind, task, job, .. } = record;
        let (time, size) = (self.in_window(record.time), record.size as u32);
        self.pass(Access { time, offset, size, task, job, memory: self.recent.1, kind });
        true
    }

    #[inline(always)]
    fn in_window(&self, time: Time) -> Time {
        Time::ZERO + (time - self.start)
    }

    #[inline(always)]
    fn pass(&mut self, access: Access) {
        self.batch.push(access);
        if self.batch.len() >= BATCH {
            self.flush();
        }
    }

    #[inline(never)]
    fn warm_up(&mut self, record: TraceRecord) {
        if self.sink.needs_warm_up() {
            self.sink.name_tasks(&self.names);
            let parts = self.map.parts(record.range());
            parts.for_each(|part| self.sink.warm_up(&[access_of(part, record, record.time)]));
        }
    }

    fn flush(&mut self) {
        self.code.accept(&self.batch);
        self.sink.name_tasks(&self.names);
        self.sink.accept(&self.batch);
        self.batch.clear();
    }

    /// Gives each memory its part of a record, and notes the record if any part is in no memory.
    fn decode(&mut self, record: TraceRecord) {
        let (map, mut covered) = (self.map, 0);
        if let Some(window) = map.window(record.range()).filter(|window| window.is_linear()) {
            self.recent = (window.span, MemoryId(window.memory as u16));
            if self.pass_if_recent(record) {
                return;
            }
        }
        for part in map.parts(record.range()) {
            covered += part.addresses.size();
            self.pass(access_of(part, record, self.in_window(record.time)));
        }
        if covered < record.size {
            self.summary.outside.count(record.kind);
            self.summary.first_outside.get_or_insert(record.address.0);
            self.outside.note(record.kind, record.range(), record.time, map.spans());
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
            return refuse(format!("this time of {time} is past the limit of 53 days"), fix);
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
        self.settle_byte_order(1);
        let mut audit = self.audit;
        self.values.conclude(&mut audit);
        if let Some(copy) = self.copy {
            copy.note_audit(&audit);
            if let Some(hertz) = self.summary.clock_hz {
                copy.note_clock(hertz, self.summary.clock_assumed);
            }
        }
        // A copy holds the records that show these, and may be read with other memories.
        self.code.conclude(false, &mut audit);
        let ranges = Some(self.outside.ranges()).filter(|ranges| !ranges.is_empty());
        let outside = ranges.map(|ranges| GapCause::Outside { ranges, socket: None });
        audit.gaps.extend(outside.map(StreamGap::everywhere));
        let (last, audit) = (self.latest - self.start, Some(audit));
        (self.names, IntakeSummary { last, audit, ..self.summary })
    }
}

fn access_of(part: MappedPart, record: TraceRecord, time: Time) -> Access {
    Access { task: record.task, job: record.job, ..Access::of_part(part, record.kind, time) }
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
