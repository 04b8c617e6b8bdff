//! Processor cores that run real firmware, one folder for each instruction set.

pub(crate) mod riscv;
