//! A checked platform and workload, with each task bound to the code that it runs.

use std::sync::Arc;

use crate::error::{Error, Result};
use crate::kernel::{ModelId, Sideband, Simulation};
use crate::models::annotation::Annotated;
use crate::models::behaviour::{Ports, TaskProgram};
use crate::models::foreign::ForeignTask;
use crate::models::function::{self, contents};
use crate::progress::Monitor;
use crate::spec::workload::{self, Schedule};
use crate::spec::{Facts, Platform, Workload};
use crate::trace::TaskNames;
use crate::units::{Duration, Ser};

/// The name of the task that makes the accesses of the accelerator beside a core.
pub(super) const ACCELERATOR: &str = "(accelerator)";

/// Where a model of your own is plugged into a platform.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Socket {
    /// Reaches every memory by its platform address, through the first bus that has it.
    pub target: ModelId,
    /// Makes a payload's accesses count for the model's task.
    pub sideband: Sideband,
}

type InitiatorFactory = dyn Fn(&mut Simulation, Socket) -> ModelId + Send + Sync;

/// A model that a user of the library has added to every simulated mode.
#[derive(Clone)]
pub(crate) struct Initiator {
    pub(crate) task: String,
    /// The time after which its accesses repeat.
    pub(crate) period: Duration,
    pub(crate) binding: Arc<InitiatorFactory>,
}

/// A task's behaviour, with the object of each port and whether it is written.
pub(super) struct BoundProgram {
    pub(super) behaviour: Box<dyn TaskProgram>,
    pub(super) uses: Vec<(usize, bool)>,
}

/// Everything that a mode is built from and run with.
pub(crate) struct System {
    pub(crate) platform: Platform,
    pub(crate) workload: Workload,
    pub(crate) initiators: Vec<Initiator>,
    pub(crate) monitor: Monitor,
    /// By task; absent for a task that only names the accesses of a trace.
    pub(super) programs: Vec<Option<BoundProgram>>,
    /// Each object that has a first value, with the bytes of one buffer.
    pub(super) contents: Vec<(usize, Vec<u8>)>,
}

impl System {
    pub(super) fn bind(platform: Platform, workload: Workload) -> Result<Self> {
        let root = workload.document.root();
        let programs = workload.tasks.iter().map(|(name, task)| {
            let program = task.behaviour.as_ref().map(|behaviour| program(behaviour, &workload));
            program
                .transpose()
                .map_err(|error| root.key("tasks").key(name).key("function").blame(error))
        });
        let contents = workload.objects.iter().enumerate().filter_map(|(index, (name, object))| {
            let blame = |error| root.key("objects").key(name).key("contents").blame(error);
            let bytes = contents::generate(object.contents.as_ref()?, object.size());
            Some(bytes.map(|bytes| (index, bytes)).map_err(blame))
        });
        let (programs, contents) =
            (programs.collect::<Result<_>>()?, contents.collect::<Result<_>>()?);
        let (initiators, monitor) = Default::default();
        Ok(Self { platform, workload, initiators, monitor, programs, contents })
    }

    pub(super) fn program(&self, task: usize) -> &BoundProgram {
        self.programs[task].as_ref().expect("a schedule holds only tasks that have a behaviour")
    }

    /// The workload's tasks in their order, then the devices and the user's models.
    pub(super) fn task_names(&self) -> TaskNames {
        let mut names = TaskNames::new();
        let initiators = self.initiators.iter().map(|initiator| &initiator.task);
        for name in self.workload.tasks.keys().chain(self.platform.devices.keys()).chain(initiators)
        {
            names.add(name);
        }
        if self.workload.modes.values().any(|mode| mode.source.firmware().is_some()) {
            names.add(ACCELERATOR);
        }
        names
    }

    /// An object's name in results, where the bytes that are in no object count as one.
    pub(crate) fn object_label(&self, object: Option<usize>) -> &str {
        object.map_or("(no object)", |object| self.workload.object_name(object))
    }

    /// Names the mode in which an error has come about, if the workload has several.
    pub(crate) fn in_mode(&self, mode: usize, error: Error) -> Error {
        let name = self.workload.mode_name(mode);
        if self.workload.modes.len() > 1 { error.during(format!("mode `{name}`")) } else { error }
    }

    /// By object, the period of the first task that writes it.
    pub(super) fn fill_periods(&self, schedule: &Schedule) -> Vec<Option<Duration>> {
        let mut periods = vec![None; self.workload.objects.len()];
        for slot in &schedule.slots {
            for &object in &self.workload.tasks[slot.task].results {
                periods[object].get_or_insert(slot.period);
            }
        }
        periods
    }

    /// The values in both files that shape a simulation of `mode`.
    pub(crate) fn facts(&self, mode: &str) -> Facts {
        let mut facts = self.workload.facts(mode);
        facts.extend(self.platform.facts());
        // Firmware's accesses to these may go unrecorded.
        if self.workload.modes.get(mode).is_some_and(|mode| mode.source.is_firmware_alone()) {
            let immune =
                self.platform.addressed().iter().filter(|(_, one)| one.worst_ser() == Ser::ZERO);
            facts
                .extend(immune.map(|(name, _)| (format!("memories.{name}.immune"), "true".into())));
        }
        facts
    }

    /// The values in both files that shape what is recorded of an attached program.
    pub(crate) fn attachment_facts(&self) -> Facts {
        crate::spec::attachment_facts(&self.platform, &self.workload)
    }
}

fn program(behaviour: &workload::Behaviour, workload: &Workload) -> Result<BoundProgram> {
    let mut ports = Ports::new(workload);
    let behaviour = match behaviour {
        workload::Behaviour::Annotation(annotation) => {
            Box::new(Annotated::new(annotation, &mut ports))
        }
        workload::Behaviour::Function(function) => function::build(function, &mut ports)?,
        workload::Behaviour::Model(model) => Box::new(ForeignTask::new(model, &mut ports)),
    };
    Ok(BoundProgram { behaviour, uses: ports.uses })
}
