//! An RV32IMC core in machine mode, with its timer, its UART and a small accelerator.
//!
//! One [`Machine`] serves every use. By itself it keeps its memories in a flat [`AddressSpace`],
//! which makes it quick to run and to restore. As a [`CoreModel`] on the kernel its space is empty,
//! and every access goes over the bus. An [`Observer`] sees what it does, and costs nothing where
//! it looks at nothing.
//!
//! All that an instruction reads and writes counts at the cycle on which it starts.

mod cache;
mod core;
mod decode;
mod hart;
mod jobs;
mod machine;
mod observer;
mod outside;
mod peripherals;
mod space;

pub(crate) use self::core::{CoreModel, InterruptLatch};
pub(crate) use self::decode::{Instruction, Opcode, SINK, compute, decode, is_taken};
pub(crate) use self::hart::{Exception, ExceptionCause, Hart};
pub(crate) use self::jobs::JobCounter;
pub(crate) use self::machine::{
    CoreCaches, CoreMemories, InputRange, Machine, MachineConfig, MemoryTime, PeripheralRange,
    ProgramOutput, RtosConfig, StopReason, WrongRead,
};
pub(crate) use self::observer::{CoreAccess, Observer, RtosEvent, SideEffect};
pub(crate) use self::outside::{PeripheralOutput, UnfedInput};
pub(crate) use self::space::{AddressSpace, MemoryBank, PAGE_BYTES};
