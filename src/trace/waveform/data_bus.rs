//! Gives each access of a waveform its data, for the audit of values.
//!
//! A write has its data at its own edge. A read has it some edges later, by when further accesses
//! have happened. All accesses therefore wait in one queue, and leave it in their order once the
//! reads before them have their data.

use std::collections::VecDeque;

use smallvec::SmallVec;

use super::port::PortWires;
use super::wire::Level;
use crate::error::Result;
use crate::trace::Intake;
use crate::trace::audit::Values;
use crate::trace::record::TraceRecord;
use crate::units::{Address, AddressRange};

/// If a port's clock stops, its last reads go unchecked once so many accesses wait behind them.
const MAX_QUEUED: usize = 1 << 16;

/// The lowest address first. Bytes past its end are unknown.
type Data = SmallVec<[Option<u8>; 8]>;

enum Queued {
    Write(TraceRecord, Data),
    /// Bytes whose values become unknown. That is no access.
    Unknown(AddressRange),
    Read(QueuedRead),
}

struct QueuedRead {
    record: TraceRecord,
    /// Absent until it has arrived.
    data: Option<Data>,
    /// The bytes that are written at the same edge. Memories differ in which data those return.
    collisions: Vec<AddressRange>,
}

/// The reads of one port that have no data yet.
#[derive(Clone, Default)]
struct ReadPipeline {
    /// Its active edges so far.
    edges: u64,
    /// For each read: the edge at which its data arrives, and its number among all accesses.
    reads: VecDeque<(u64, u64)>,
}

pub(super) struct DataBus {
    queue: VecDeque<Queued>,
    /// The number of the first access in the queue.
    first: u64,
    /// By port.
    pipelines: Vec<ReadPipeline>,
    /// The writes of this instant. They are queued after its reads.
    writes: Vec<Queued>,
    /// The number of the first read of this instant.
    instant: u64,
}

impl DataBus {
    pub(super) fn new(ports: usize) -> Self {
        let (queue, pipelines) = (VecDeque::new(), vec![ReadPipeline::default(); ports]);
        Self { queue, first: 0, pipelines, writes: Vec::new(), instant: 0 }
    }

    fn next_number(&self) -> u64 {
        self.first + self.queue.len() as u64
    }

    /// Takes an active edge of a port, with the accesses that start at it and the levels `before`
    /// it.
    pub(super) fn edge(
        &mut self,
        port: usize,
        wires: &PortWires<'_>,
        before: &[Level],
        records: &[TraceRecord],
    ) {
        self.pipelines[port].edges += 1;
        let now = self.pipelines[port].edges;
        for &record in records.iter().filter(|record| !record.kind.writes()) {
            let (due, number) = (now + u64::from(wires.port.read_latency), self.next_number());
            self.pipelines[port].reads.extend(wires.read_data.as_ref().map(|_| (due, number)));
            let data = wires.read_data.is_none().then(Data::new);
            self.queue.push_back(Queued::Read(QueuedRead { record, data, collisions: Vec::new() }));
        }
        while let Some((_, number)) = self.pipelines[port].reads.pop_front_if(|read| read.0 == now)
        {
            let place =
                number.checked_sub(self.first).and_then(|it| self.queue.get_mut(it as usize));
            if let (Some(Queued::Read(read)), Some(wire)) = (place, &wires.read_data) {
                read.data = Some(wire.bytes(before).collect());
            }
        }
        let Some(word) = wires.written_word(before) else { return };
        for &record in records.iter().filter(|record| record.kind.writes()) {
            let bytes = wires.write_data.iter().flat_map(|wire| wire.bytes(before));
            let bytes = bytes.skip((record.address.0 - word.0) as usize).take(record.size as usize);
            self.writes.push(Queued::Write(record, bytes.collect()));
        }
        let partial = wires.partly_written(before);
        let partial = partial
            .filter_map(|byte| AddressRange::new(Address(word.0.checked_add(byte as u64)?), 1));
        self.writes.extend(partial.map(Queued::Unknown));
    }

    /// Ends an instant, and gives the intake all accesses that no longer wait for data.
    pub(super) fn end_instant(&mut self, intake: &mut Intake<'_>) -> Result<()> {
        let reads = self.queue.range_mut(self.instant.saturating_sub(self.first) as usize..);
        for queued in reads {
            let Queued::Read(read) = queued else { continue };
            let written = self.writes.iter().map(Queued::bytes);
            read.collisions.extend(written.filter(|bytes| bytes.overlaps(read.record.range())));
        }
        // If two ports write a byte at one edge, either may win.
        let mut contested = Vec::new();
        for (index, write) in self.writes.iter().enumerate() {
            let earlier = self.writes[..index].iter().map(Queued::bytes);
            let shared = earlier.filter(|bytes| bytes.overlaps(write.bytes()));
            contested.extend(shared.map(|bytes| bytes.within(write.bytes())));
        }
        self.queue.extend(self.writes.drain(..));
        self.queue.extend(contested.into_iter().map(Queued::Unknown));
        self.instant = self.next_number();
        let is_ready =
            |queued: &Queued| !matches!(queued, Queued::Read(QueuedRead { data: None, .. }));
        while self.queue.len() > MAX_QUEUED || self.queue.front().is_some_and(is_ready) {
            self.pass_first(intake)?;
        }
        Ok(())
    }

    /// Gives the intake all accesses. A read that still waits has unknown data.
    pub(super) fn flush(&mut self, intake: &mut Intake<'_>) -> Result<()> {
        (0..self.queue.len()).try_for_each(|_| self.pass_first(intake))
    }

    fn pass_first(&mut self, intake: &mut Intake<'_>) -> Result<()> {
        let Some(queued) = self.queue.pop_front() else { return Ok(()) };
        self.first += 1;
        match queued {
            Queued::Write(record, data) => intake.take_with(record, Values::Partial(&data)),
            Queued::Unknown(bytes) => {
                intake.forget(TraceRecord {
                    address: bytes.base(),
                    size: bytes.size(),
                    ..TraceRecord::BLANK
                });
                Ok(())
            }
            Queued::Read(QueuedRead { record, data, collisions }) => {
                let mut data = data.unwrap_or_default();
                for (offset, byte) in (0..).zip(&mut data) {
                    let address = Address(record.address.0.saturating_add(offset));
                    byte.take_if(|_| {
                        collisions.iter().any(|it| it.offset_of(address, 1).is_some())
                    });
                }
                intake.take_with(record, Values::Partial(&data))
            }
        }
    }
}

impl Queued {
    fn bytes(&self) -> AddressRange {
        match self {
            Self::Write(record, _) | Self::Read(QueuedRead { record, .. }) => record.range(),
            Self::Unknown(bytes) => *bytes,
        }
    }
}
