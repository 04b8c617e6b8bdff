//! A task whose behaviour is a user's C++ model.
//!
//! Each half of a step is one call of the model. Its requests to read, compute and write are
//! checked, and queued in the same batch that a built-in function would fill.

use std::sync::Arc;

use super::behaviour::{
    JobStep, ObjectPort, Ports, ReadValues, SavedState, StepBatch, TaskProgram,
};
use crate::bridge::ip::{Instance, Message, ModelCall, ModelSpec, Op};
use crate::error::{Error, Result, refuse};
use crate::units::ByteSize;

/// The most steps in a row that compute nothing. They may take no time, so no deadline would end a
/// job that went on like that for ever.
const MAX_IDLE_STEPS: u32 = 1 << 25;
/// The most bytes that a step reads or writes.
const MAX_BYTES: u64 = 1 << 26;
/// The most operations in one request, which keeps a job's sum within a `u64`.
const MAX_OPERATIONS: u64 = 1 << 40;

#[derive(Clone)]
pub(crate) struct ForeignTask {
    spec: Arc<ModelSpec>,
    instance: Instance,
    /// By the index that the model knows.
    ports: Vec<ObjectPort>,
    /// Steps of this job since it last computed.
    idle: u32,
}

impl ForeignTask {
    pub(crate) fn new(spec: &Arc<ModelSpec>, ports: &mut Ports) -> Self {
        let sides = [(Op::Input, false), (Op::Output, true)].into_iter();
        let uses = sides.flat_map(|(way, writes)| spec.links(way).map(move |used| (used, writes)));
        let mut uses = Vec::from_iter(uses);
        uses.sort_by_key(|&((index, _), _)| index);
        let ports = uses.into_iter().map(|((_, link), writes)| ports.open(link.target, writes));
        Self { spec: spec.clone(), instance: Instance::new(spec), ports: ports.collect(), idle: 0 }
    }

    fn call(&mut self, op: Op, step: JobStep, read: &[u8], batch: &mut StepBatch) -> Result<u64> {
        let Self { spec, instance, ports, idle } = self;
        let (index, value, time) = (step.burst as u32, step.job, step.index as u64);
        let call =
            ModelCall { message: Message { op, index, value, time }, ..ModelCall::new(op, read) };
        let answer = instance.call(call, &mut |request, data, _| {
            let (way, size) = match (op, request.op) {
                (_, Op::Compute) if request.value <= MAX_OPERATIONS => {
                    *idle = if request.value > 0 { 0 } else { *idle };
                    batch.compute(request.value);
                    return Ok(());
                }
                (_, Op::Compute) => {
                    let cause = format!("it computes {} operations at once", request.value);
                    return refuse(cause + ", and the limit is 2⁴⁰", "take smaller steps");
                }
                (Op::Gather, Op::Take) => (Op::Input, request.time),
                (Op::Scatter, Op::Put) => (Op::Output, data.len() as u64),
                (_, Op::Take | Op::Put) => {
                    let cause = "it may read only in `gather`, and write only in `scatter`";
                    return Err(Error::new(cause));
                }
                _ => return Err(request.misplaced()),
            };
            spec.reach(way, request, size)?;
            let moved = size.saturating_add(batch.data.len() as u64);
            if moved > MAX_BYTES {
                let cause =
                    format!("it moves {} in a step, over the limit of 64 MiB", ByteSize(moved));
                return refuse(cause, "take smaller steps");
            }
            let (port, writes) = (ports[request.index as usize], way == Op::Output);
            let bytes = batch.transfer(port, request.value as usize, size as usize, writes);
            if writes {
                bytes.copy_from_slice(data);
            }
            Ok(())
        });
        answer.map(|answer| answer.value)
    }

    fn has_step(&mut self, step: JobStep, batch: &mut StepBatch) -> Result<bool> {
        self.idle = if step.index == 0 { 0 } else { self.idle + 1 };
        let goes_on = self.call(Op::Gather, step, &[], batch)? != 0;
        let cause = match goes_on {
            true if self.idle > MAX_IDLE_STEPS => &format!(
                "its job goes on and on without computing, past the limit of {MAX_IDLE_STEPS} such steps"
            ),
            false if !batch.ops.is_empty() => "it queues a step, and says that there is none",
            _ => return Ok(goes_on),
        };
        refuse(cause, "return false from `gather` once nothing is left to do")
    }
}

impl TaskProgram for ForeignTask {
    fn saved_state(&self) -> SavedState {
        self.instance.saved_state()
    }

    fn gather(&mut self, step: JobStep, batch: &mut StepBatch) -> bool {
        self.has_step(step, batch).unwrap_or_else(|error| {
            batch.fail(self.spec.request.blame(error));
            true
        })
    }

    fn scatter(&mut self, step: JobStep, read: ReadValues<'_>, batch: &mut StepBatch) {
        if let Err(error) = self.call(Op::Scatter, step, read.0, batch) {
            batch.fail(self.spec.request.blame(error));
        }
    }

    fn cycles(&self) -> Vec<u64> {
        self.spec.needs.cycles.clone()
    }
}
