//! Everything that meets C and C++.
//!
//! For `derate attach`, `launch` starts a user's simulator and `probe` builds the library that is
//! loaded into it. The probe sends `event`s back through a `ring` in shared memory. `sdk` holds the
//! C and C++ sources, which come inside this program. [`ip`] runs users' C++ models.

mod event;
pub(crate) mod ip;
mod launch;
mod probe;
mod ring;
mod sdk;

pub(crate) use event::{InjectionReport, ProbeEvent, ProbePlan, SourceFlags};
pub(crate) use launch::{Launch, Listener};
pub(crate) use sdk::write_sdk;
