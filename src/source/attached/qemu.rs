//! What is particular to a program that runs in QEMU.
//!
//! Each processor is a port that leads to every memory, at the platform's own addresses. A memory
//! may name `cpuN` as its socket, if only that processor has it, or `registersN`, if it stands for
//! that processor's general registers. The plugin changes the guest's real memory, where the
//! SystemC probe changes what a read returns. [`dead`] uses that to verify a run, and [`schedule`]
//! to inject a fault.

mod dead;
mod schedule;

pub(super) use self::dead::DeadBytes;
pub(super) use self::schedule::FlipSchedule;
use super::ports::PortView;
use crate::bridge::{GuestEvent, GuestFlip, ProbePlan, Qemu};
use crate::error::Result;
use crate::exposure::QemuRun;
use crate::source::System;
use crate::spec::Platform;
use crate::spec::platform::Memory;
use crate::spec::workload::{AttachedProgram, Source};
use crate::trace::audit::{GapCause, StreamGap, UnreportedAccess};
use crate::units::{AddressRange, Ser, Time};

/// What the guest has done in a run, beyond its accesses.
#[derive(Clone, Default, PartialEq)]
pub(super) struct GuestRun {
    pub(super) resets: u32,
    /// A hash of its state, if it was stopped at its deadline.
    pub(super) stopped: Option<u64>,
    pub(super) was_shut_down: bool,
    /// Whether it has not woken to be stopped.
    pub(super) stayed_asleep: bool,
    unreported: Vec<UnreportedAccess>,
}

impl GuestRun {
    pub(super) fn take(&mut self, event: GuestEvent) {
        match event {
            GuestEvent::Reset => self.resets = self.resets.saturating_add(1),
            GuestEvent::Stopped { digest } => self.stopped = Some(digest),
            GuestEvent::Unreported(access) => self.unreported.push(access),
            GuestEvent::ShutDown => self.was_shut_down = true,
            GuestEvent::Asleep => self.stayed_asleep = true,
        }
    }

    /// The gaps that only a verified run can close.
    pub(super) fn gaps(&self) -> impl Iterator<Item = StreamGap> {
        self.unreported.iter().map(|&it| StreamGap::everywhere(GapCause::Unreported(it)))
    }

    /// What a recording keeps of this run of `qemu`.
    pub(super) fn summary(&self, qemu: Qemu<'_>, platform: &Platform) -> Result<QemuRun> {
        Ok(QemuRun {
            version: qemu.version()?,
            instruction: qemu.instruction_time()?,
            has_registers: platform.addressed().values().any(is_register_file),
            was_stopped: self.stopped.is_some(),
        })
    }
}

pub(super) fn of(program: &AttachedProgram) -> Option<Qemu<'_>> {
    Qemu::in_command(&program.command)
}

pub(super) fn is_register_file(memory: &Memory) -> bool {
    memory.binding.registers_of().is_some()
}

/// Inverts `bits` in each of some bytes of a memory, given by their home addresses.
fn flip(memory: &Memory, bytes: AddressRange, bits: u8, after: u64) -> GuestFlip {
    let registers = memory.binding.registers_of();
    let processor = registers.or(memory.binding.private_to());
    let base = processor.map_or(memory.span.base(), |_| memory.binding.base);
    GuestFlip {
        after,
        address: base.0 + (bytes.base().0 - memory.span.base().0),
        size: bytes.size() as u32,
        processor: processor.unwrap_or(0),
        is_register: registers.is_some(),
        bits,
    }
}

/// When the last window of the attached modes is over. `None` if one of them has no length, keeps
/// its own time, or is said to end with the program.
fn end_of_windows(system: &System) -> Option<Time> {
    let modes =
        system.workload.modes.values().filter(|it| matches!(it.source, Source::Attached(_)));
    let ends = modes.map(|mode| {
        let length = mode.duration.or(mode.period).filter(|_| mode.when.is_none() && !mode.ends)?;
        Some(Time::ZERO + mode.warmup.unwrap_or_default() + length)
    });
    ends.collect::<Option<Vec<_>>>()?.into_iter().max()
}

/// Tells the plugin where each fetch matters, and when to stop: at the end of the windows, or else
/// at the `limit`.
pub(super) fn plan(system: &System, plan: &mut ProbePlan, limit: Option<Time>) {
    let platform = &system.platform;
    let matters =
        |at: usize| platform.memories[at].worst_ser() != Ser::ZERO || platform.is_cached(at);
    let shared = platform.map.windows().iter().filter(|window| window.memories().any(matters));
    shared.for_each(|window| plan.expose(window.span));
    for view in PortView::all(platform).filter(|view| matters(view.memory)) {
        let is_private = platform.memories[view.memory].binding.private_to().is_some();
        view.windows.iter().filter(|_| is_private).for_each(|window| plan.expose(window.span));
    }
    let end = end_of_windows(system);
    end.or(limit).inspect(|&time| plan.stop_at(time, end.is_none()));
}
