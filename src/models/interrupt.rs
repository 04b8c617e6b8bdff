//! An interrupt line, which takes a device's signal to the tasks and devices that wait for it.

use super::device::DeviceModel;
use super::scheduler::Scheduler;
use crate::error::{Result, refuse};
use crate::kernel::{Context, Event, Model, ModelId, Wait};
use crate::units::Duration;

#[derive(Clone)]
pub(crate) struct InterruptLine {
    pub(crate) name: String,
    /// Its number in the platform.
    pub(crate) index: usize,
    pub(crate) raised: Event,
    /// The scheduler, and the event for a job that may have become ready.
    pub(crate) scheduler: (ModelId, Event),
    /// Each device, with the index by which its model knows the line.
    pub(crate) listeners: Vec<(ModelId, u32)>,
    /// False until its first `resume`, which comes at reset and is not an interrupt.
    pub(crate) armed: bool,
}

impl Model for InterruptLine {
    fn resume(&mut self, cx: &mut Context) -> Result<Wait> {
        if !std::mem::replace(&mut self.armed, true) {
            return Ok(Wait::On(self.raised));
        }
        let ((scheduler, changed), now) = (self.scheduler, cx.now());
        if !Scheduler::at(scheduler, cx).interrupt(self.index) {
            let cause = format!("at {now}, `{}` comes faster than its task's jobs", self.name);
            return refuse(cause, "give that task the interrupt's `period`");
        }
        cx.notify(changed, Duration::ZERO);
        for &(device, listener) in &self.listeners {
            let wake = DeviceModel::at(device, cx).interrupt(listener, now);
            cx.notify(wake, Duration::ZERO);
        }
        Ok(Wait::On(self.raised))
    }
}
