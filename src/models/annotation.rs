//! An annotated task, which is known only by its cycles and by the pattern of its reads and writes.
//! Each step moves one burst of the transfer that is due first.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::sync::Arc;

use super::behaviour::{
    JobStep, ObjectPort, Ports, StepBatch, TaskProgram, ring_cycle, ring_position,
};
use crate::spec::workload::{Annotation, Pattern, Transfer};

#[derive(Clone, Default)]
pub(crate) struct Annotated {
    cycles: u64,
    /// Snapshots share them, so one that is taken between jobs copies nothing.
    streams: Arc<[BoundTransfer]>,
    /// The unfinished streams. Reads come first in a tie.
    due: BinaryHeap<Reverse<NextBurst>>,
    computed: u64,
}

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
struct NextBurst {
    cycle: u64,
    stream: usize,
    /// The bytes that the stream has moved in this job.
    moved: u64,
}

struct BoundTransfer {
    port: ObjectPort,
    transfer: Transfer,
}

impl BoundTransfer {
    fn total(&self) -> u64 {
        self.transfer.bytes * self.transfer.times
    }

    /// The offset and size of the burst that follows the bytes `moved`.
    fn burst(&self, moved: u64, step: JobStep) -> (usize, usize) {
        let (bytes, within) =
            (self.transfer.bytes as usize, (moved % self.transfer.bytes) as usize);
        let advance = match self.transfer.pattern {
            Pattern::Circular => ring_position(self.port.bytes, bytes, step.job),
            _ => 0,
        };
        let offset = (self.transfer.offset as usize + advance + within) % self.port.bytes;
        (offset, step.burst.min(bytes - within).min(self.port.bytes - offset))
    }

    /// The cycle of that burst. Spread out, a read opens its share of the cycles and a write
    /// closes it.
    fn due(&self, moved: u64, cycles: u64, step: JobStep) -> u64 {
        let share =
            |bytes: u64| (u128::from(cycles) * u128::from(bytes) / u128::from(self.total())) as u64;
        match (self.transfer.pattern, self.transfer.writes) {
            (Pattern::Start, _) | (Pattern::Circular, false) => 0,
            (Pattern::End, _) | (Pattern::Circular, true) => cycles,
            (Pattern::Spread, false) => share(moved),
            (Pattern::Spread, true) => share(moved + self.burst(moved, step).1 as u64),
        }
    }
}

impl Annotated {
    pub(crate) fn new(annotation: &Annotation, ports: &mut Ports) -> Self {
        let streams = annotation.transfers.iter().map(|transfer| BoundTransfer {
            port: ports.open(transfer.object, transfer.writes),
            transfer: transfer.clone(),
        });
        Self { cycles: annotation.cycles, streams: streams.collect(), ..Self::default() }
    }

    fn compute_to(&mut self, cycle: u64, batch: &mut StepBatch) {
        if cycle > self.computed {
            batch.compute(cycle - self.computed);
            self.computed = cycle;
        }
    }
}

/// The program that does nothing.
impl Default for Box<dyn TaskProgram> {
    fn default() -> Self {
        Box::new(Annotated::default())
    }
}

impl TaskProgram for Annotated {
    fn gather(&mut self, step: JobStep, batch: &mut StepBatch) -> bool {
        if step.index == 0 {
            self.computed = 0;
            for (index, stream) in self.streams.iter().enumerate() {
                let cycle = stream.due(0, self.cycles, step);
                self.due.push(Reverse(NextBurst { cycle, stream: index, moved: 0 }));
            }
        }
        let Some(Reverse(NextBurst { cycle, stream: index, moved })) = self.due.pop() else {
            self.compute_to(self.cycles, batch);
            return !batch.ops.is_empty();
        };
        self.compute_to(cycle, batch);
        let stream = &self.streams[index];
        let (offset, size) = stream.burst(moved, step);
        batch.transfer(stream.port, offset, size, stream.transfer.writes);
        let moved = moved + size as u64;
        if moved < stream.total() {
            let cycle = stream.due(moved, self.cycles, step);
            self.due.push(Reverse(NextBurst { cycle, stream: index, moved }));
        }
        true
    }

    fn cycles(&self) -> Vec<u64> {
        let rings = self.streams.iter().filter(|one| one.transfer.pattern == Pattern::Circular);
        rings.map(|ring| ring_cycle(ring.port.bytes, ring.transfer.bytes as usize)).collect()
    }
}
