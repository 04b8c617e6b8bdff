//! Runs of a mode with a fault in it, each held against one golden run.

mod criterion;
mod golden;
mod injector;
mod kinds;
mod outcome;
mod pauses;
mod run;

pub(super) use criterion::{ErrorEnergy, samples};
pub(crate) use golden::{ByteLocation, GoldenRun};
pub(crate) use kinds::{DecodeUnit, Fault, Misreads, Persistence};
pub(crate) use outcome::{FaultTrace, ObjectUse, Outcome};
