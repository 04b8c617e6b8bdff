//! The threads of firmware that has an RTOS: a first run finds them, and the core then follows
//! them.

use super::FirmwareProgram;
use crate::cpu::{AddressSpace, Observer, RtosConfig, RtosEvent};
use crate::error::Result;
use crate::source::rtos::{self, ProgramMemory, ThreadSurvey};
use crate::source::{System, each_mode};
use crate::spec::Workload;
use crate::spec::workload::{Rtos, RtosGap, RtosLayout};
use crate::trace::TaskNames;
use crate::units::Address;

impl ProgramMemory for AddressSpace {
    fn byte(&self, address: Address) -> Option<u8> {
        self.peek(address.0.try_into().ok()?, 1).map(|byte| byte as u8)
    }
}

impl Observer for ThreadSurvey<'_> {
    fn rtos_event(&mut self, event: RtosEvent, space: &AddressSpace) {
        match event {
            RtosEvent::Current(block) => _ = self.on_current(block.into(), space),
            RtosEvent::Trap(entry) => self.on_trap(Address(entry.into())),
            RtosEvent::Job(_) => {}
        }
    }
}

/// Runs each mode that has firmware alone.
pub(in crate::source) fn survey(system: &System, rtos: &Rtos) -> Result<RtosLayout> {
    let modes = &system.workload.modes;
    let alone = Vec::from_iter((0..modes.len()).filter(|&it| modes[it].source.is_firmware_alone()));
    let layouts = each_mode(system, &alone, |mode| {
        let program = FirmwareProgram::new(system, &modes[mode])?;
        let (mut machine, mut survey) =
            (program.reset()?, ThreadSurvey::new(rtos, Some(program.elf)));
        program.advance(&mut machine, u64::MAX, &mut survey)?;
        Ok(survey.finish(&machine.space))
    })?;
    Ok(layouts.into_iter().reduce(RtosLayout::merge).unwrap_or_else(|| RtosLayout {
        kernel: rtos.kernel.clone(),
        gaps: vec![RtosGap::NoThreads],
        ..RtosLayout::default()
    }))
}

/// What the core needs to follow the workload's kernel, if it has one.
pub(super) fn config(workload: &Workload, names: &mut TaskNames) -> Option<RtosConfig> {
    let (rtos, layout) = (workload.rtos.as_deref()?, workload.threads.as_deref());
    let mut config = RtosConfig {
        current: rtos.current.base().0 as u32,
        running: rtos.running.map(|span| (span.base().0 as u32, span.size() as u32)),
        ..RtosConfig::default()
    };
    let Some(RtosLayout { threads, handlers, .. }) = layout else { return Some(config) };
    config.threads.extend(threads.iter().map(|it| (it.control_block as u32, names.add(&it.task))));
    let seen = handlers.iter().map(|&(entry, _)| Address(entry));
    let marks = rtos::code_marks(rtos, workload.image.as_deref(), seen, names);
    config.marks.extend(marks.into_iter().map(|(entry, mark)| (entry.0 as u32, mark)));
    let kept = workload.named_functions();
    config.keeps_task.extend((0..names.len()).map(|task| kept.contains(names.name(task))));
    Some(config)
}
