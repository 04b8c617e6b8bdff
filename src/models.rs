//! The hardware models that come with the kernel, one to a file.
//!
//! [`Sram`] and [`Bus`] can be wired to your own models. DSPs, accelerators and DMA engines are
//! built from a platform file, since they run a workload's tasks.

pub(crate) mod annotation;
pub(crate) mod behaviour;
mod bus;
pub(crate) mod caches;
pub(crate) mod decoder;
pub(crate) mod device;
pub(crate) mod ecc;
pub(crate) mod foreign;
pub(crate) mod function;
pub(crate) mod interrupt;
pub(crate) mod job;
mod port;
pub(crate) mod processor;
pub(crate) mod scheduler;
mod sram;
pub(crate) mod steps;

pub use bus::{Arbitration, Bus};
pub use sram::Sram;
