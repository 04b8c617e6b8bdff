//! The time that each task takes, as far as its accesses show it.
//!
//! The time between two consecutive accesses is booked to their task, if both are of one job. That
//! is close for a single processor, whose instruction fetches are among the accesses.

use crate::trace::{Access, Sink};
use crate::units::Duration;

#[derive(Default)]
pub(super) struct TaskTimes {
    by_task: Vec<Duration>,
    last: Option<Access>,
}

impl TaskTimes {
    pub(super) fn finish(self) -> Vec<Duration> {
        self.by_task
    }
}

impl Sink for TaskTimes {
    fn accept(&mut self, accesses: &[Access]) {
        for access in accesses {
            let task = access.task.0 as usize;
            if task >= self.by_task.len() {
                self.by_task.resize(task + 1, Duration::ZERO);
            }
            if let Some(last) = self.last.replace(*access)
                && (last.task, last.job) == (access.task, access.job)
            {
                self.by_task[task] += access.time - last.time;
            }
        }
    }
}
