//! Times the jobs of one task that has the platform to itself.
//!
//! Nothing is recorded, and what all tasks share is made once. So the work for one task does not
//! grow with the number of the others.

use super::window;
use crate::error::Result;
use crate::source::System;
use crate::spec::workload::{Mode, Schedule, Slot};
use crate::trace::TaskNames;
use crate::units::Duration;

pub(crate) struct JobTimer<'a> {
    system: &'a System,
    /// With no schedule.
    mode: Mode,
    is_preemptive: bool,
    names: TaskNames,
}

impl<'a> JobTimer<'a> {
    /// For the tasks of a mode that has a schedule.
    pub(crate) fn new(system: &'a System, mode: &Mode) -> Self {
        let is_preemptive = mode.schedules[0].preemptive;
        let mode = Mode { duration: None, warmup: None, schedules: Vec::new(), ..mode.clone() };
        Self { system, mode, is_preemptive, names: system.task_names() }
    }

    /// The longest response in a whole cycle of the slot's jobs.
    pub(crate) fn response(&mut self, slot: Slot) -> Result<Duration> {
        self.mode.period = Some(slot.period);
        let alone = Schedule { name: None, preemptive: self.is_preemptive, slots: vec![slot] };
        let mut soc = self.system.build_with_names(&self.mode, &alone, &mut self.names)?;
        let (window, start) = (window::settle(&mut soc, &self.mode, &mut ())?, soc.now());
        soc.take_timing(start);
        soc.advance(start + window.length, &mut ())?;
        Ok(soc.take_timing(start).responses[0].1)
    }
}
