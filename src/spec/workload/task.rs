//! Tasks: what they do, when they run, and what an upset does to them.
//!
//! A simulated task has one [`Behaviour`]: an annotation, a built-in function or a C++ model. From
//! that follow the objects that it reads and writes, and so the tasks that it waits for. A task
//! that is known only from a trace or from firmware has none.

use std::sync::Arc;

use schemars::JsonSchema;
use serde::Deserialize;

use super::effect::{self, EffectFile, Effects};
use super::function::Function;
use super::maintenance::{self, Maintenance};
use super::mitigation::{self, SimulatedMitigation};
use super::object::Objects;
use super::timing::file::TaskTimingFile;
use super::when::{self, When, WhenFile};
use super::{Workload, name_at};
use crate::error::Result;
use crate::spec::model::{ModelChoice, ModelClass, ModelLink, ModelNeeds, ModelSpec, Parameters};
use crate::spec::text::{Text, ValueOrTable};
use crate::spec::{Named, Platform, TomlKey};
use crate::units::{ByteSize, Duration};

const MAX_TASKS: usize = 10_000;

type TransferFile = ValueOrTable<Pattern, PartFile>;

#[derive(Clone, Default)]
pub(crate) struct Task {
    pub(crate) effects: Effects,
    /// Absent for a task that is known from a trace alone.
    pub(crate) behaviour: Option<Behaviour>,
    /// The objects that its behaviour reads.
    pub(crate) inputs: Vec<usize>,
    /// The objects that its behaviour writes.
    pub(crate) results: Vec<usize>,
    pub(crate) when: Option<When>,
    /// What each of its jobs does to the caches before its first access.
    pub(crate) maintenance: Vec<Maintenance>,
    pub(crate) on: Option<String>,
    pub(super) period: Option<Duration>,
    pub(super) deadline: Option<Duration>,
    pub(super) offset: Duration,
    pub(super) priority: i64,
    pub(super) interrupt: Option<usize>,
    pub(super) after: Vec<usize>,
    pub(super) previous: Vec<usize>,
    /// The mitigation that the kernel carries out in a mode that is `mitigated`.
    pub(super) mitigation: Option<SimulatedMitigation>,
}

impl Task {
    /// Whether it runs a function or a model, whose results follow from what it reads.
    pub(crate) fn computes(&self) -> bool {
        matches!(self.behaviour, Some(Behaviour::Function(_) | Behaviour::Model(_)))
    }
}

#[derive(Clone)]
pub(crate) enum Behaviour {
    Annotation(Annotation),
    Function(Function),
    Model(Arc<ModelSpec>),
}

/// A task that computes nothing: it only takes time and makes accesses.
#[derive(Clone)]
pub(crate) struct Annotation {
    pub(crate) cycles: u64,
    /// Reads first, then writes.
    pub(crate) transfers: Vec<Transfer>,
}

/// An annotation's accesses to one object in each job.
#[derive(Clone)]
pub(crate) struct Transfer {
    pub(crate) object: usize,
    pub(crate) writes: bool,
    pub(crate) pattern: Pattern,
    pub(crate) offset: u64,
    pub(crate) bytes: u64,
    pub(crate) times: u64,
}

pub(super) fn check_all(at: &TomlKey, workload: &Workload, on: &Platform) -> Result<Named<Task>> {
    let Workload { file, objects, .. } = workload;
    let schemes = mitigation::check_all(workload)?;
    let tasks = at.each(&file.tasks, MAX_TASKS, |at, task| {
        let mitigation = task.timing.mitigation(&at.key("timing"), &schemes)?;
        let behaviour = task.behaviour(at, objects, on)?;
        let find = |name: &String| at.key("interrupt").find("interrupt", name, &on.interrupts);
        let [inputs, results] = footprint(at, behaviour.as_ref(), objects)?;
        let previous = at.key("previous").find_all("object", &task.previous, objects)?;
        if let Some(stray) = previous.iter().position(|object| !inputs.contains(object)) {
            let cause = format!("`{}` does not read `{}`", at.name(), task.previous[stray]);
            return at.key("previous").key(stray).refuse(cause, "list only the task's inputs");
        }
        let lists = [&task.cleans[..], &task.flushes, &task.invalidates];
        Ok(Task {
            effects: effect::check_all(&at.key("reads"), &task.reads, objects)?,
            behaviour,
            inputs,
            results,
            when: task.when(at, workload, on)?,
            maintenance: maintenance::check_all(at, lists, workload, on)?,
            on: task.on.clone(),
            period: at.key("period").nonzero(task.period)?,
            deadline: at.key("deadline").nonzero(task.deadline)?,
            offset: task.offset.unwrap_or_default().0,
            priority: task.priority.unwrap_or(0),
            interrupt: task.interrupt.as_ref().map(find).transpose()?,
            after: at.key("after").find_all("task", &task.after, &file.tasks)?,
            previous,
            mitigation: mitigation.simulated(&schemes).filter(|_| task.function.is_some()),
        })
    })?;
    when::check_distinct(at, tasks.iter().map(|(name, task)| (name, task.when)).collect())?;
    Ok(tasks)
}

impl TaskFile {
    pub(super) fn when(&self, at: &TomlKey, of: &Workload, on: &Platform) -> Result<Option<When>> {
        when::check(at, &self.when, on, of.image.as_deref())
    }

    /// Whether any of its keys names this object.
    pub(super) fn uses(&self, object: &str) -> bool {
        let (inputs, results) = self.function.as_ref().map(Function::objects).unwrap_or_default();
        let named = self.reads.keys().chain(self.consumes.keys()).chain(self.produces.keys());
        named.chain(self.objects.values()).chain(inputs).chain(results).any(|name| name == object)
    }

    /// Its annotation, function or model. A task that stands for a device has none.
    fn behaviour(&self, at: &TomlKey, all: &Objects, on: &Platform) -> Result<Option<Behaviour>> {
        let annotated = self.cycles.is_some() || self.consumes.len() + self.produces.len() > 0;
        let behaviour = match (&self.function, annotated, &self.model) {
            (Some(_), true, _) => at.key("function").refuse(
                "a task has a function or an annotation, not both",
                "remove `function`, or remove `cycles`, `consumes` and `produces`",
            )?,
            (None, false, Some(title)) => self.model(at, title, all, on)?,
            (_, _, Some(_)) => {
                let cause = "a task with a model has no function or annotation";
                return at.key("model").refuse(cause, "remove one of the two");
            }
            _ if !self.parameters.0.is_empty() || !self.objects.is_empty() => {
                let cause = "`parameters` and `objects` are for a task with a `model`";
                return at.refuse(cause, "remove them, or add the model");
            }
            (Some(function), false, None) => Behaviour::Function(function.clone()),
            (None, true, None) => self.annotation(at, all)?,
            (None, false, None) => return Ok(None),
        };
        if on.devices.contains_key(at.name()) {
            let cause = format!("the task `{}` stands for the device of that name", at.name());
            return at.refuse(cause, "give it only `reads`, or rename it");
        }
        Ok(Some(behaviour))
    }

    fn model(&self, at: &TomlKey, title: &str, all: &Objects, on: &Platform) -> Result<Behaviour> {
        let (class, parameters, mut links) = (ModelClass::Task, &self.parameters, Vec::new());
        for (role, name) in self.objects.clone() {
            let target = at.key("objects").key(&role).find("object", &name, all)?;
            links.push(ModelLink { key: "objects", role, target, bytes: all[target].size() });
        }
        let choice = ModelChoice { title, class, parameters, links };
        choice.check(at, &on.libraries).map(Behaviour::Model)
    }

    fn annotation(&self, at: &TomlKey, objects: &Objects) -> Result<Behaviour> {
        let Some(cycles) = self.cycles else {
            return at.refuse("this annotation has no `cycles`", "add `cycles = …`");
        };
        let mut transfers = Vec::new();
        for (key, entries) in [("consumes", &self.consumes), ("produces", &self.produces)] {
            for (name, entry) in entries {
                let at = at.key(key).key(name);
                transfers.push(transfer(&at, entry, key == "produces", objects)?);
            }
        }
        Ok(Behaviour::Annotation(Annotation { cycles, transfers }))
    }
}

fn transfer(at: &TomlKey, entry: &TransferFile, writes: bool, all: &Objects) -> Result<Transfer> {
    let object = at.find("object", at.name(), all)?;
    let size = all[object].size();
    let (pattern, bytes, offset, times) = match entry {
        TransferFile::Value(pattern) => (*pattern, None, None, None),
        TransferFile::Table(part) => (part.pattern, part.bytes, part.offset, part.times),
    };
    let offset = at.key("offset").within(offset.map_or(0, |offset| offset.0.0), 0..=size - 1)?;
    let most = if pattern == Pattern::Circular { size } else { size - offset };
    if pattern == Pattern::Circular && bytes.is_none() {
        let cause = "a circular pattern needs to know how far each job advances";
        return at.refuse(cause, "write { pattern = \"circular\", bytes = … }");
    }
    let bytes =
        at.key("bytes").within(bytes.map_or(most, |bytes| bytes.0.0), 1..=most.min(1 << 32))?;
    let times = at.key("times").within(times.unwrap_or(1), 1..=1 << 20)?;
    Ok(Transfer { object, writes, pattern, offset, bytes, times })
}

/// The objects that a behaviour reads, and those that it writes.
fn footprint(at: &TomlKey, of: Option<&Behaviour>, objects: &Objects) -> Result<[Vec<usize>; 2]> {
    match of {
        None => Ok(Default::default()),
        Some(Behaviour::Annotation(Annotation { transfers, .. })) => {
            Ok([false, true].map(|writes| {
                transfers.iter().filter(|one| one.writes == writes).map(|one| one.object).collect()
            }))
        }
        Some(Behaviour::Model(model)) => {
            let ModelNeeds { inputs, outputs, .. } = &model.needs;
            let mut states = inputs.iter().filter(|input| outputs.contains(input));
            states.try_for_each(|&state| check_state(&at.key("objects"), state, objects))?;
            Ok([inputs.clone(), outputs.clone()])
        }
        Some(Behaviour::Function(function)) => {
            let (at, (inputs, results)) = (at.key("function"), function.objects());
            let find = |name: &String| at.find("object", name, objects);
            let inputs = inputs.into_iter().map(find).collect::<Result<Vec<_>>>()?;
            let results = results.into_iter().map(find).collect::<Result<Vec<_>>>()?;
            // With one object in two roles, most functions would compute something else.
            let roles = |object: usize| inputs.iter().filter(|&&input| input == object).count();
            let (output, state) = (results[0], results.get(1).copied());
            let in_place = function.works_in_place() && state != Some(output);
            let clash = (roles(output) > 0 && !in_place).then_some(output);
            if let Some(object) = clash.or(state.filter(|&state| roles(state) > 1)) {
                let name = name_at(objects, object);
                let cause = format!("this function cannot use `{name}` in two roles");
                return at.refuse(cause, "declare a second object");
            }
            state.map_or(Ok(()), |state| check_state(&at, state, objects))?;
            Ok([inputs, results])
        }
    }
}

/// A task must read back the state that it wrote, so the state cannot be a double buffer.
fn check_state(at: &TomlKey, state: usize, objects: &Objects) -> Result<()> {
    if objects[state].buffers > 1 {
        let cause = format!("the state `{}` cannot have several buffers", name_at(objects, state));
        return at.refuse(cause, "remove its `buffers`");
    }
    Ok(())
}

#[derive(Default, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields, expecting = "a task's table")]
pub(super) struct TaskFile {
    /// By object, what an upset does once this task reads it. With no entry, the task fails.
    /// Ledger: ignored.
    reads: Named<EffectFile>,
    /// The processor that runs it. Default: the only DSP.
    /// Ledger: simulation.
    on: Option<String>,
    /// The time between its jobs. Default: the mode's period.
    /// Ledger: simulation.
    period: Option<Text<Duration>>,
    /// The latest end within each period. Default: the period.
    /// Ledger: simulation.
    deadline: Option<Text<Duration>>,
    /// The earliest start within each period. Default: 0.
    /// Ledger: simulation.
    offset: Option<Text<Duration>>,
    /// Of the ready jobs, the highest goes first. Ties go in the order listed. Default: 0.
    /// Ledger: simulation.
    priority: Option<i64>,
    /// Tasks to wait for, beyond the writers of its inputs.
    /// Ledger: simulation.
    after: Vec<String>,
    /// For feedback loops: inputs of which it reads the previous value, without waiting for their
    /// writer.
    /// Ledger: simulation.
    previous: Vec<String>,
    /// The computing time of an annotated task. Waiting for memory is added.
    /// Ledger: simulation.
    cycles: Option<u64>,
    /// By object, when in its job an annotated task reads it.
    /// Ledger: simulation.
    consumes: Named<TransferFile>,
    /// By object, when in its job an annotated task writes it.
    /// Ledger: simulation.
    produces: Named<TransferFile>,
    /// A function from the built-in library, in place of an annotation.
    /// Ledger: simulation.
    function: Option<Function>,
    /// A C++ model in place of an annotation, as LIBRARY.MODEL. It is a class that derives from
    /// derate::ip::Task.
    /// Ledger: simulation.
    model: Option<String>,
    /// What that model's constructor asks for.
    /// Ledger: simulation.
    parameters: Parameters,
    /// The objects that the model reads and writes, by role.
    /// Ledger: simulation.
    objects: Named<String>,
    /// An interrupt, as DEVICE.INTERRUPT. Each job also waits until it has been raised once more.
    /// Ledger: simulation.
    interrupt: Option<String>,
    /// Caches and objects whose dirty lines each job writes back before its first access.
    /// Ledger: simulation.
    cleans: Vec<String>,
    /// The same, where the lines then leave the cache.
    /// Ledger: simulation.
    flushes: Vec<String>,
    /// Caches and objects whose lines each job drops before its first access, even if dirty.
    /// Ledger: simulation.
    invalidates: Vec<String>,
    /// For `derate attach`: what the program does when it switches to this task.
    /// Ledger: attach.
    when: Option<WhenFile>,
    /// For `derate timing`: its times, its requirements and its mitigation.
    /// Ledger: ignored.
    pub(super) timing: TaskTimingFile,
}

/// When in a job an annotation touches an object.
#[derive(Clone, Copy, PartialEq, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Pattern {
    /// All at once, before computing.
    Start,
    /// All at once, after computing.
    End,
    /// Evenly over the cycles.
    Spread,
    /// The next `bytes` of a ring in each job: read before computing, written after.
    Circular,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct PartFile {
    /// When in the job the accesses happen.
    pattern: Pattern,
    /// Bytes in each job. Default: from `offset` to the object's end.
    bytes: Option<Text<ByteSize>>,
    /// Where in the object it starts. Default: 0.
    offset: Option<Text<ByteSize>>,
    /// Passes over those bytes in each job. Default: 1.
    times: Option<u64>,
}
