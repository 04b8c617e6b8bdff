//! Fault injection into the whole system: which faults to run, and what their outcomes add up to.

pub(crate) mod assumptions;
pub(crate) mod beam;
pub(crate) mod characterize;
pub(crate) mod executor;
pub(crate) mod firmware;
mod hazards;
mod plan;
mod readers;
pub(crate) mod result;
mod sites;
mod tally;

pub(crate) use plan::{Campaign, FaultKind, Stage};
pub(crate) use readers::probabilities;
pub(crate) use sites::StrikeRates;
pub(crate) use tally::{FaultRecord, OutcomeTally, StoppingRule};

#[cfg(test)]
mod tests;
