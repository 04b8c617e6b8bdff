//! Finds the extent of the stack, which no symbol gives, by running the program and watching its
//! stack pointer.

use std::ops::Range;

use super::FirmwareProgram;
use crate::cpu::{AddressSpace, MicroOp, Observer, RegisterFile, SideEffect};
use crate::elf::Elf;
use crate::error::Result;
use crate::source::System;
use crate::spec::platform::Isa;
use crate::trace::TaskId;
use crate::units::{Address, AddressRange};

/// A stack pointer that moves further than this has changed stacks.
const LARGEST_FRAME: u32 = 1 << 24;

/// A register that an exception saves, with the return address and the status that may follow it.
const FRAME_REST: u32 = 12;

/// Follows the stack pointer from its first use on, while it points into no variable.
pub(super) struct StackWatch<'a> {
    elf: &'a Elf,
    /// A bit for each register that is a stack pointer.
    pointers: u128,
    /// Whether the next word that is written is part of an exception's frame.
    is_saving: bool,
    low: u32,
    high: u32,
}

impl<'a> StackWatch<'a> {
    pub(super) fn new(elf: &'a Elf, isa: Isa) -> Self {
        let pointers = isa.stack_pointers().iter().map(|&register| 1u128 << register).sum();
        Self { elf, pointers, is_saving: false, low: u32::MAX, high: 0 }
    }

    pub(super) fn seen(&self) -> Option<AddressRange> {
        let (low, high) = (u64::from(self.low), u64::from(self.high).next_multiple_of(16));
        (low < high).then(|| AddressRange::between(Address(low), Address(high)))
    }

    /// `accessed` is the bytes that are reached through the stack pointer, if any are.
    #[cold]
    fn widen(&mut self, sp: u32, accessed: Option<Range<u32>>) {
        let is_near = match self.seen() {
            Some(_) => sp.abs_diff(self.low) < LARGEST_FRAME,
            None => accessed.is_some(),
        };
        let Range { start, end } = accessed.unwrap_or(sp..sp);
        if is_near && self.elf.symbol_at(Address(sp.min(start).into())).is_none() {
            (self.low, self.high) = (self.low.min(sp).min(start), self.high.max(end));
        }
    }
}

impl Observer for StackWatch<'_> {
    #[inline(always)]
    fn step(&mut self, op: &MicroOp, _: u64, x: &RegisterFile, _: &AddressSpace) {
        if self.pointers >> (op.rs1 % 128) & 1 == 1 {
            let (sp, address) = (op.operands(x)[0], op.address(x));
            if sp.min(address) < self.low || address >= self.high {
                let is_access = op.kind.is_load() || op.kind.is_store();
                self.widen(sp, is_access.then(|| address..address.saturating_add(op.kind.size())));
            }
        }
    }

    fn effect(&mut self, effect: SideEffect, _: u64, _: (TaskId, Option<u32>)) {
        match effect {
            SideEffect::Saves { .. } => self.is_saving = true,
            SideEffect::Writes { address, .. } if std::mem::take(&mut self.is_saving) => {
                self.widen(address, Some(address..address.saturating_add(FRAME_REST)));
            }
            _ => {}
        }
    }
}

/// Gives the stack and the heap their places.
pub(in crate::source) fn settle_stack(system: &mut System) -> Result<()> {
    let workload = &system.workload;
    let Some(elf) = workload.image.as_deref().filter(|_| workload.lacks_stack()) else {
        return Ok(());
    };
    let mut programs = workload.modes.values().filter_map(|mode| mode.source.firmware());
    let mut watch = StackWatch::new(elf, programs.next().map_or(Isa::RV32IMC, |it| it.isa));
    let modes = workload.modes.values().filter(|_| workload.given.stack.is_none());
    for mode in modes.filter(|mode| mode.source.is_firmware_alone()) {
        let program = FirmwareProgram::new(system, mode)?;
        program.advance(&mut program.reset()?, u64::MAX, &mut watch)?;
    }
    let seen = workload.given.stack.unwrap_or(watch.seen());
    system.workload.settle_stack(&system.platform, seen);
    Ok(())
}
