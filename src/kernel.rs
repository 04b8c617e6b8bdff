//! A transaction-level simulation kernel, after TLM-2.0's loosely timed style.
//!
//! It is single-threaded and deterministic: time is whole picoseconds, and ties go in the order in
//! which they were scheduled. It knows nothing of soft errors; it only reports each access to a
//! [`Sink`](crate::trace::Sink).
//!
//! | TLM-2.0 and SystemC | here |
//! |---|---|
//! | `sc_module` | [`Model`] |
//! | a socket's binding | the target's [`ModelId`] |
//! | `tlm_generic_payload` | [`Payload`] |
//! | `b_transport` | [`Context::transport`], [`Model::transport`] |
//! | `transport_dbg` | [`Context::transport_debug`], [`Model::transport_debug`] |
//! | `get_direct_mem_ptr` | [`Context::direct_memory`], then [`Context::direct`] |
//! | `invalidate_direct_mem_ptr` | [`Context::invalidate_direct`] |
//! | `SC_METHOD` with `next_trigger` | [`Model::resume`], returning a [`Wait`] |
//! | `sc_event` | [`Event`] |
//! | `tlm_quantumkeeper` | a local delay, and [`Context::needs_sync`] |
//! | `sc_clock` | [`Clock`](crate::units::Clock) |
//!
//! A model never blocks. It keeps its progress in its own fields, which is what makes a
//! [`Snapshot`] a plain copy.

mod context;
mod dmi;
mod pages;
mod payload;
mod queue;
mod simulation;
mod storage;

pub use context::Context;
pub(crate) use context::Tap;
pub use context::model::Model;
pub use dmi::Dmi;
pub(crate) use dmi::WordTiming;
pub(crate) use pages::Pages;
pub use payload::{Command, Payload, Response, Sideband};
pub use queue::{Event, ModelId, Wait};
pub use simulation::{Simulation, Snapshot};
pub(crate) use storage::Controller;

#[cfg(test)]
mod tests;
