//! Exceptions, in words that fit every instruction set.

use super::CodePoint;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum ExceptionCause {
    /// An access finds no memory.
    Fetch,
    Load,
    Store,
    /// The PMP or the MPU forbids an access.
    ForbiddenFetch,
    ForbiddenLoad,
    ForbiddenStore,
    MisalignedFetch,
    MisalignedLoad,
    MisalignedStore,
    Illegal,
    /// A floating-point instruction finds the FPU switched off.
    FloatOff,
    /// A jump asks for Arm's 32-bit instruction set.
    WrongSet,
    /// A handler returns with a value that fits no active exception.
    WrongReturn,
    DivisionByZero,
    Breakpoint,
    /// An `ecall` or an `svc`.
    Call,
    /// The program asks for a reset, which ends the run.
    Reset,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Exception {
    pub(crate) cause: ExceptionCause,
    pub(crate) at: CodePoint,
    /// The address or the instruction.
    pub(crate) value: u32,
}

/// An exception's cause and its value.
pub(super) type Trap = (ExceptionCause, u32);
