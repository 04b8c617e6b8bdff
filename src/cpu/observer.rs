//! What can be seen of a running core.
//!
//! The interpreter is generic over an [`Observer`], whose methods all default to nothing.
//! Recording, fault injection, the estimate and the kernel's bus each have their own.

use super::{AddressSpace, MicroOp, RegisterFile};
use crate::trace::{AccessKind, TaskId};

/// An access to a memory or to the register file.
#[derive(Clone, Copy)]
pub(crate) struct CoreAccess {
    pub(crate) cycle: u64,
    pub(crate) memory: u16,
    pub(crate) offset: u32,
    pub(crate) size: u32,
    pub(crate) kind: AccessKind,
    pub(crate) task: TaskId,
}

impl CoreAccess {
    /// Whether it touches any of these bytes.
    #[inline(always)]
    pub(crate) fn meets(self, memory: u16, offset: u64, bytes: u32) -> bool {
        let start = u64::from(self.offset);
        self.memory == memory
            && start < offset + u64::from(bytes)
            && offset < start + u64::from(self.size)
    }

    /// Whether it writes all of these bytes, which must lie in its memory.
    #[inline(always)]
    pub(crate) fn overwrites(self, offset: u64, bytes: u32) -> bool {
        let start = u64::from(self.offset);
        self.kind.writes()
            && start <= offset
            && offset + u64::from(bytes) <= start + u64::from(self.size)
    }
}

/// Something that happens on the slow path: anything but arithmetic, jumps, and loads and stores
/// within one bank.
#[derive(Clone, Copy)]
pub(crate) enum SideEffect {
    /// The micro-operation that has just begun takes the slow path. The effects that follow tell
    /// all that it does.
    SlowPath,
    /// These bits of a register go to a device, the host or the core's own control.
    Uses {
        register: u8,
        bits: u32,
    },
    /// A register gets a value from a device, the host or a CSR.
    Sets {
        register: u8,
        old: u32,
    },
    /// Up to 4 bytes within a word are read. `matters` says whether any output depends on them.
    Reads {
        address: u32,
        size: u8,
        matters: bool,
    },
    Writes {
        address: u32,
        size: u8,
        old: u32,
    },
    /// A register is copied to the word of the next `Writes`, as on the entry to a handler.
    Saves {
        register: u8,
    },
    /// The word that has just been read is copied to the register of the next `Sets`.
    Restores {
        address: u32,
    },
    /// The core waits for an interrupt.
    Sleeps,
}

/// Something that happens in a program with an RTOS.
#[derive(Clone, Copy)]
pub(crate) enum RtosEvent {
    /// The running thread has the control block at this address. It is 0 if none runs.
    Current(u32),
    /// A trap has led to this address.
    Trap(u32),
    /// A thread or a handler starts a job.
    Job(TaskId),
}

#[allow(unused_variables, reason = "the names document the defaults' parameters")]
pub(crate) trait Observer {
    /// Whether it wants to be told of every fetch, and of every access to a register.
    #[inline(always)]
    fn watches(&self) -> bool {
        false
    }

    /// Whether the run is to pause in front of this operation. If so, [`pauses`](Self::pauses)
    /// must hold from then on. Unless it is the first of its instruction, the run cannot go on.
    #[inline(always)]
    fn breaks_at(&mut self, op: &MicroOp, cycle: u64, x: &RegisterFile) -> bool {
        false
    }

    /// Before each operation.
    #[inline(always)]
    fn step(&mut self, op: &MicroOp, cycle: u64, x: &RegisterFile, space: &AddressSpace) {}

    /// After an operation has written `rd` in the main loop.
    #[inline(always)]
    fn completes(&mut self, op: &MicroOp, cycle: u64) {}

    /// Reports an access to a memory, or by default to a register.
    #[inline(always)]
    fn touch(&mut self, touch: CoreAccess) {}

    /// Reports an access to a register. Unless it [`watches`](Self::watches), those are left out
    /// that the main loop makes to `rs1`, `rs2` and `rd`. It may change the `value` that is read.
    #[inline(always)]
    fn touch_register(&mut self, touch: CoreAccess, value: &mut u32) {
        if self.watches() {
            self.touch(touch);
        }
    }

    /// Reports an access to the cells of a cached memory or of a cache, in a campaign's golden run.
    #[inline(always)]
    fn touch_cells(&mut self, touch: CoreAccess) {}

    /// Reports the write with which a store to a bit-band region ends. All but one of its bits are
    /// those that have just been read.
    fn writes_back(&mut self, touch: CoreAccess) {
        self.touch(touch);
    }

    /// The next instruction is reached by a jump, a trap or an interrupt, and not by a branch.
    #[inline(always)]
    fn jumps(&mut self) {}

    /// Reports a change of thread or handler.
    fn rtos_event(&mut self, event: RtosEvent, space: &AddressSpace) {}

    /// What the operation's store overwrites.
    #[inline(always)]
    fn replaces(&mut self, old: u32) {}

    /// Reports a side effect. `by` is the task, and the address of its instruction if it has one.
    #[inline(always)]
    fn effect(&mut self, effect: SideEffect, cycle: u64, by: (TaskId, Option<u32>)) {}

    /// Serves an address outside the machine, and returns the cycles that it takes. With no
    /// `touch` it is a debugger's read.
    fn transfer(
        &mut self,
        address: u32,
        data: &mut [u8],
        touch: Option<CoreAccess>,
    ) -> Option<u64> {
        None
    }

    /// Whether the run is to pause before the next instruction.
    #[inline(always)]
    fn pauses(&self) -> bool {
        false
    }
}

impl Observer for () {}
