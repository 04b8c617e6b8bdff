//! Finds the extent of the stack, which no symbol gives, by running the program and watching its
//! stack pointer.

use super::FirmwareProgram;
use crate::cpu::riscv::{AddressSpace, Instruction, Observer};
use crate::elf::Elf;
use crate::error::Result;
use crate::source::System;
use crate::units::{Address, AddressRange};

const SP: u8 = 2;
/// A stack pointer that moves further than this has changed stacks.
const LARGEST_FRAME: u32 = 1 << 24;

/// Follows the stack pointer from its first use on, while it points into no variable.
pub(super) struct StackWatch<'a> {
    elf: &'a Elf,
    low: u32,
    high: u32,
}

impl<'a> StackWatch<'a> {
    pub(super) fn new(elf: &'a Elf) -> Self {
        Self { elf, low: u32::MAX, high: 0 }
    }

    pub(super) fn seen(&self) -> Option<AddressRange> {
        let (low, high) = (u64::from(self.low), u64::from(self.high).next_multiple_of(16));
        (low < high).then(|| AddressRange::between(Address(low), Address(high)))
    }

    #[cold]
    fn widen(&mut self, op: &Instruction, sp: u32) {
        let is_access = op.kind.is_load() || op.kind.is_store();
        let end =
            if is_access { sp.wrapping_add(op.imm).saturating_add(op.kind.size()) } else { sp };
        let is_near = match self.seen() {
            Some(_) => sp.abs_diff(self.low) < LARGEST_FRAME,
            None => is_access,
        };
        if is_near && self.elf.symbol_at(Address(sp.into())).is_none() {
            (self.low, self.high) = (self.low.min(sp), self.high.max(end));
        }
    }
}

impl Observer for StackWatch<'_> {
    #[inline(always)]
    fn step(&mut self, op: &Instruction, _: u64, x: &[u32; 64], _: &AddressSpace) -> u64 {
        let sp = x[usize::from(SP)];
        if op.rs1 == SP && (sp < self.low || sp.wrapping_add(op.imm) >= self.high) {
            self.widen(op, sp);
        }
        0
    }
}

/// Gives the stack and the heap their places.
pub(in crate::source) fn settle_stack(system: &mut System) -> Result<()> {
    let workload = &system.workload;
    let Some(elf) = workload.image.as_deref().filter(|_| workload.lacks_stack()) else {
        return Ok(());
    };
    let mut watch = StackWatch::new(elf);
    let modes = workload.modes.values().filter(|_| workload.given.stack.is_none());
    for mode in modes.filter(|mode| mode.source.is_firmware_alone()) {
        let program = FirmwareProgram::new(system, mode)?;
        program.advance(&mut program.reset()?, u64::MAX, &mut watch)?;
    }
    let seen = workload.given.stack.unwrap_or(watch.seen());
    system.workload.settle_stack(&system.platform, seen);
    Ok(())
}
