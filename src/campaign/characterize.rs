//! Measures the probabilities that the analysis needs, in two ways.
//!
//! [`origins`] follows each kind of upset through all the tasks that compute, which is what the
//! bound takes credit for. [`task_graph`] runs each task alone with wrong inputs. That serves for
//! errors that no origin covers, and in other workloads. [`firmware`] does both for a program,
//! whose [`readers`] each see an upset alone, and [`attached`] for another simulator.

mod attached;
mod firmware;
mod live_bytes;
mod origin_sites;
mod origins;
pub(super) mod readers;
pub(crate) mod result;
pub(super) mod task_graph;

use self::result::CharacterizationResult;
use crate::error::{Error, Result};
use crate::source::fault::FaultOptions;
use crate::source::{self, System};
use crate::spec::workload::Source;

/// The runs for each figure, unless the user asks for another number.
pub(crate) const USUAL_RUNS: u64 = 400;

/// What to measure, and with how many runs.
#[derive(Clone, Copy)]
pub(crate) struct CharacterizationRequest<'a> {
    pub(crate) system: &'a System,
    pub(crate) options: &'a FaultOptions,
    /// The tasks to measure; all if this is empty. The others still run, for what they pass on.
    pub(crate) tasks: &'a [String],
    /// For each task and object, and each way in which that object can be wrong; and for each
    /// origin.
    pub(crate) runs: u64,
    pub(crate) seed: u64,
}

impl CharacterizationRequest<'_> {
    pub(crate) fn measure(&self) -> Result<CharacterizationResult> {
        self.system.workload.check_signs()?;
        let mut found = CharacterizationResult { seed: self.seed, ..Default::default() };
        for modes in source::struck_modes(self.system, self.options)? {
            match &self.system.workload.modes[modes[0]].source {
                source if source.is_firmware_alone() => {
                    firmware::measure(self, &modes, &mut found)?
                }
                Source::Attached(_) => attached::measure(self, &modes, &mut found)?,
                _ => task_graph::measure(self, &modes, &mut found)?,
            }
        }
        if found.entries.is_empty() {
            let cause = "no task that computes reads an object, so there is nothing to measure";
            let fix = "declare the objects, and give a task a `function` or a `model` unless it is in \
                       a program; annotations compute nothing";
            return Err(Error::new(cause).fix(fix));
        }
        Ok(found)
    }

    fn wants(&self, task: &str) -> bool {
        self.tasks.is_empty() || self.tasks.iter().any(|name| name == task)
    }

    /// Reports progress, and fails if the caller has cancelled.
    fn report(&self, done: usize, all: usize) -> Result<()> {
        self.system.monitor.count("tasks and objects", done as u64, all as u64);
        self.system.monitor.check()
    }
}
