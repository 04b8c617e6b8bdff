//! Sets of registers, with a bit for each.

use crate::cpu::{MicroOp, Opcode};

/// A bit for each register that an operation reads.
#[inline(always)]
pub(super) fn sources_of(op: &MicroOp) -> u128 {
    let further = (op.kind == Opcode::Compound).then(|| op.further_sources());
    further.into_iter().flatten().fold(1 << op.rs1 | 1 << op.rs2, |all, source| all | 1 << source)
}

/// The registers that have a bit in a set.
pub(super) fn members(mut all: u128) -> impl Iterator<Item = u8> {
    std::iter::from_fn(move || {
        let first = (all != 0).then(|| all.trailing_zeros() as u8);
        all &= all.wrapping_sub(1);
        first
    })
}
