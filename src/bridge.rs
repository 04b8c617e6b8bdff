//! Everything that meets C and C++: the channel to another simulator, the sources for it, and
//! other people's models.

mod event;
pub(crate) mod ip;
mod launch;
mod probe;
mod ring;
mod sdk;

pub(crate) use event::{InjectionReport, ProbeEvent, ProbePlan, SourceFlags};
pub(crate) use launch::{Launch, Listener};
pub(crate) use sdk::write_sdk;
