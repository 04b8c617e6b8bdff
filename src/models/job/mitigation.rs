//! Carries out re-execution and voting for one job, so that injected faults meet a real mitigation.
//!
//! Re-execution notices an error when the job reads back something other than it wrote, and then
//! starts it again. Voting runs replicas beside the job, and lets their majority overrule its
//! writes. Without a fault, neither changes the job's accesses.

use std::hash::BuildHasher;

use rustc_hash::{FxBuildHasher, FxHashMap};

use crate::models::behaviour::{JobStep, ReadValues, StepBatch, StepOp, TaskProgram};
use crate::random;
use crate::spec::workload::timing::SimulatedMitigation;
use crate::units::Address;

type WrittenBytes = FxHashMap<u64, u8>;

/// A copy of the task on a processor of its own. It shares the inputs, and keeps its own scratch.
#[derive(Clone)]
struct Replica {
    behaviour: Box<dyn TaskProgram>,
    written: WrittenBytes,
    results: StepBatch,
}

#[derive(Clone)]
pub(super) struct JobMitigation {
    scheme: SimulatedMitigation,
    /// The task as it was when the job started.
    fresh: Box<dyn TaskProgram>,
    replicas: Vec<Replica>,
    /// What this attempt has written, which stands for a checksum on its scratch data.
    written: WrittenBytes,
    /// What it has read before writing it.
    found: WrittenBytes,
    /// The state that earlier attempts overwrote, as it was.
    restored: WrittenBytes,
    /// Once an error has shown, whether the coverage lets it be noticed.
    noticed: Option<bool>,
}

/// What follows an attempt.
pub(super) enum AfterAttempt {
    Done,
    Again(Box<dyn TaskProgram>),
    GiveUp,
}

/// The address of each byte of a batch's data.
fn addresses<'a>(ops: &'a [StepOp], ports: &'a [Address]) -> impl Iterator<Item = u64> + 'a {
    ops.iter().flat_map(|op| match *op {
        StepOp::Transfer { port, offset, size, .. } => {
            ports[port].0 + offset as u64..ports[port].0 + (offset + size) as u64
        }
        _ => 0..0,
    })
}

/// Draws whether a check with this `coverage` notices a wrong byte. The draw depends on the error
/// alone, so that a run can be repeated.
fn is_covered(coverage: f64, step: JobStep, address: u64, byte: u8) -> bool {
    let seed = FxBuildHasher.hash_one((step.job, address, byte));
    random::unit(&mut random::stream(seed, 0)) < coverage
}

impl JobMitigation {
    pub(super) fn new(scheme: SimulatedMitigation, fresh: Box<dyn TaskProgram>) -> Self {
        let copies = if let SimulatedMitigation::Vote { copies, .. } = scheme { copies } else { 1 };
        let replica = |_| Replica {
            behaviour: fresh.clone(),
            written: WrittenBytes::default(),
            results: StepBatch::default(),
        };
        let [written, found, restored]: [WrittenBytes; 3] = Default::default();
        let replicas = (1..copies).map(replica).collect();
        Self { scheme, fresh, replicas, written, found, restored, noticed: None }
    }

    /// Looks at what a step has read, before the task does.
    pub(super) fn after_reads(&mut self, step: JobStep, reads: &mut StepBatch, ports: &[Address]) {
        let SimulatedMitigation::Retry { coverage, .. } = self.scheme else {
            return self.replicas.iter_mut().for_each(|one| one.step(step, reads, ports));
        };
        for (address, byte) in addresses(&reads.ops, ports).zip(&mut reads.data) {
            match self.written.get(&address) {
                Some(own) if own == byte => {}
                Some(_) => {
                    self.noticed.get_or_insert_with(|| is_covered(coverage, step, address, *byte));
                }
                None => {
                    *byte = self.restored.get(&address).copied().unwrap_or(*byte);
                    self.found.entry(address).or_insert(*byte);
                }
            }
        }
    }

    /// Looks at what a step is about to write, and lets a majority overrule it.
    pub(super) fn before_writes(
        &mut self,
        step: JobStep,
        writes: &mut StepBatch,
        ports: &[Address],
    ) {
        let bytes = addresses(&writes.ops, ports).zip(&mut writes.data);
        let SimulatedMitigation::Vote { copies, coverage } = self.scheme else {
            return self.written.extend(bytes.map(|(address, byte)| (address, *byte)));
        };
        for (index, (address, byte)) in bytes.enumerate() {
            let votes = self.replicas.iter().filter_map(|one| one.results.data.get(index));
            let backing = |value: &u8| votes.clone().filter(|&vote| vote == value).count() as u64;
            let majority = votes.clone().find(|value| 2 * backing(value) > copies);
            let Some(&value) = majority.filter(|&value| value != byte) else { continue };
            if *self.noticed.get_or_insert_with(|| is_covered(coverage, step, address, *byte)) {
                *byte = value;
            }
        }
    }

    pub(super) fn conclude(&mut self) -> AfterAttempt {
        match (&mut self.scheme, self.noticed.take()) {
            (SimulatedMitigation::Retry { retries: 0, .. }, Some(true)) => AfterAttempt::GiveUp,
            (SimulatedMitigation::Retry { retries, .. }, Some(true)) => {
                *retries -= 1;
                let overwritten =
                    self.found.drain().filter(|(at, _)| self.written.contains_key(at));
                self.restored.extend(overwritten);
                self.written.clear();
                AfterAttempt::Again(self.fresh.clone())
            }
            _ => AfterAttempt::Done,
        }
    }
}

impl Replica {
    fn step(&mut self, step: JobStep, reads: &StepBatch, ports: &[Address]) {
        self.results.clear();
        self.behaviour.gather(step, &mut self.results);
        let read = addresses(&reads.ops, ports).zip(&reads.data);
        let read =
            Vec::from_iter(read.map(|(at, shared)| *self.written.get(&at).unwrap_or(shared)));
        self.results.clear();
        self.behaviour.scatter(step, ReadValues(&read), &mut self.results);
        let StepBatch { ops, data, .. } = &self.results;
        self.written.extend(addresses(ops, ports).zip(data.iter().copied()));
    }
}
