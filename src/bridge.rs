//! Everything that meets C and C++.
//!
//! For `derate attach`, `launch` starts a user's `simulator` with a `plan`, and `probe` builds the
//! library that is loaded into it. For `qemu` that is a plugin. Either sends `event`s back through a
//! `ring` in shared memory, which lies in the run's `channel`. A campaign starts its runs by `fork`.
//! `sdk` holds the C and C++ sources, which come inside this program. [`ip`] runs users' C++ models.

mod channel;
mod event;
mod fork;
pub(crate) mod ip;
mod launch;
mod plan;
mod probe;
mod qemu;
mod ring;
mod sdk;
mod simulator;

pub(crate) use event::{
    AccessForm, GuestEvent, InjectionReport, PackedAccess, PrintedRange, ProbeAccess, ProbeEvent,
    SourceFlags,
};
pub(crate) use fork::{ForkCollector, ForkObstacle, ForkPoints, ForkStart};
pub(crate) use launch::{Captured, Launch, Listener, Termination};
pub(crate) use plan::{GuestFlip, MemoryUses, PlannedFlip, ProbePlan, RunOptions};
pub(crate) use qemu::{Qemu, QemuMachine, QemuRegion, RegionKind};
pub(crate) use ring::NextAccesses;
pub(crate) use sdk::write_sdk;
