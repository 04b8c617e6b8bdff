//! The processor core that runs real firmware.
//!
//! Each instruction set is a folder with a decoder and an `Architecture`. The decoder turns an
//! instruction into a few [`MicroOp`]s, and the `Architecture` has the rest: control registers,
//! traps and interrupts. Everything else exists once, and knows only micro-operations.
//!
//! One [`Machine`] serves every use. By itself it keeps its memories in a flat [`AddressSpace`],
//! which makes it quick to run and to restore. As a [`CoreModel`] on the kernel its space is empty,
//! and every access goes over the bus. An [`Observer`] sees what it does, and costs nothing where
//! it looks at nothing.
//!
//! All that an instruction reads and writes counts at the cycle on which it starts.

mod alu;
mod arm;
mod core;
mod decode_cache;
mod devices;
mod exception;
mod files;
mod float;
mod jobs;
mod lines;
mod machine;
mod micro_op;
mod observer;
mod outside;
mod peripherals;
mod protection;
mod riscv;
mod space;
mod translation;

pub(crate) use self::alu::{compute, is_taken};
pub(crate) use self::core::{CoreModel, InterruptLatch};
pub(crate) use self::exception::{Exception, ExceptionCause};
pub(crate) use self::jobs::JobCounter;
pub(crate) use self::machine::{
    CoreCaches, CoreMemories, Hart, InputRange, Machine, MachineConfig, MemoryTime,
    PeripheralRange, ProgramOutput, RtosConfig, StopReason, WrongRead,
};
pub(crate) use self::micro_op::{CodePoint, MicroOp, Opcode, REGISTERS, RegisterFile, Role, SINK};
pub(crate) use self::observer::{CoreAccess, Observer, RtosEvent, SideEffect};
pub(crate) use self::outside::{PeripheralOutput, UnfedInput};
pub(crate) use self::riscv::makes_frame;
pub(crate) use self::space::{AddressSpace, MemoryBank, PAGE_BYTES};
pub(crate) use self::translation::{MicroOps, Unknown};
use crate::elf::Elf;
use crate::spec::platform::{CoreSpec, Isa, IsaFamily};

/// A hart at reset. Its stack pointer is `stack`, unless the program has a vector table.
pub(crate) fn reset_hart(isa: Isa, core: &CoreSpec, elf: &Elf, stack: u32) -> Hart {
    match isa.family {
        IsaFamily::RiscV => riscv::reset(isa, core, elf, stack),
        IsaFamily::CortexM => arm::reset(isa, core, elf, stack),
    }
}
