//! Tasks: what they do, and what an upset does to them.

use std::sync::Arc;

use indexmap::IndexMap;

use super::effect::{self, ReadEffect};
use super::file::{Pattern, TaskFile, TransferFile, WorkloadFile};
use super::function::Function;
use super::name_at;
use super::object::Object;
use super::timing::{self, SimulatedMitigation};
use crate::bridge::ip::{Kind, ModelLink, ModelSpec, Op};
use crate::error::Result;
use crate::spec::Platform;
use crate::spec::document::TomlKey;
use crate::units::Duration;

const MAX_TASKS: usize = 10_000;

type Objects = IndexMap<String, Object>;

#[derive(Clone, Default)]
pub(crate) struct Task {
    /// By object.
    pub(crate) effects: IndexMap<usize, ReadEffect>,
    /// Absent for a task that is known from a trace alone.
    pub(crate) behaviour: Option<Behaviour>,
    /// The objects that its behaviour reads.
    pub(crate) inputs: Vec<usize>,
    /// The objects that its behaviour writes.
    pub(crate) results: Vec<usize>,
    pub(crate) when: Option<super::When>,
    pub(super) on: Option<String>,
    pub(super) period: Option<Duration>,
    pub(super) deadline: Option<Duration>,
    pub(super) offset: Duration,
    pub(super) priority: i64,
    pub(super) interrupt: Option<usize>,
    pub(super) after: Vec<usize>,
    pub(super) previous: Vec<usize>,
    pub(super) guard: Option<SimulatedMitigation>,
}

#[derive(Clone)]
pub(crate) enum Behaviour {
    Annotation(Annotation),
    Function(Function),
    Model(Arc<ModelSpec>),
}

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

impl TaskFile {
    pub(super) fn uses(&self, object: &str) -> bool {
        let (inputs, results) = self.function.as_ref().map(Function::objects).unwrap_or_default();
        let named = self.reads.keys().chain(self.consumes.keys()).chain(self.produces.keys());
        named.chain(self.objects.values()).chain(inputs).chain(results).any(|name| name == object)
    }
}

pub(super) fn check_all(
    at: &TomlKey<'_>,
    file: &WorkloadFile,
    objects: &Objects,
    platform: &Platform,
) -> Result<IndexMap<String, Task>> {
    let mut guards = timing::guards(&at.root(), file)?.into_iter();
    at.each(&file.tasks, MAX_TASKS, |at, task| {
        let behaviour = only_behaviour(at, task, objects, platform)?;
        let find =
            |name: &String| at.key("interrupt").find("interrupt", name, &platform.interrupts);
        let (inputs, results) = footprint(at, behaviour.as_ref(), objects)?;
        let previous = at.key("previous").find_all("object", &task.previous, objects)?;
        if let Some(stray) = previous.iter().position(|object| !inputs.contains(object)) {
            return Err(at
                .key("previous")
                .key(stray)
                .error(format!("`{}` does not read `{}`", at.name(), task.previous[stray]))
                .fix("list only the task's inputs"));
        }
        Ok(Task {
            effects: effect::check_all(&at.key("reads"), &task.reads, objects)?,
            behaviour,
            inputs,
            results,
            when: None,
            on: task.on.clone(),
            period: super::mode::length(&at.key("period"), task.period)?,
            deadline: super::mode::length(&at.key("deadline"), task.deadline)?,
            offset: task.offset.map_or(Duration::ZERO, |offset| offset.0),
            priority: task.priority.unwrap_or(0),
            interrupt: task.interrupt.as_ref().map(find).transpose()?,
            after: at.key("after").find_all("task", &task.after, &file.tasks)?,
            previous,
            guard: guards.next().flatten(),
        })
    })
}

/// A task's annotation, function or model, of which a device's own task has none.
fn only_behaviour(
    at: &TomlKey<'_>,
    task: &TaskFile,
    objects: &Objects,
    platform: &Platform,
) -> Result<Option<Behaviour>> {
    let behaviour = match (behaviour(at, task, objects)?, &task.model) {
        (None, Some(title)) => Some(model(at, title, task, objects, platform)?),
        (Some(_), Some(_)) => {
            let error = at.key("model").error("a task with a model has no function or annotation");
            return Err(error.fix("remove one of the two"));
        }
        (_, None) if !task.parameters.is_empty() || !task.objects.is_empty() => {
            let error = at.error("`parameters` and `objects` are for a task with a `model`");
            return Err(error.fix("remove them, or add the model"));
        }
        (behaviour, None) => behaviour,
    };
    if behaviour.is_some() && platform.devices.contains_key(at.name()) {
        let error =
            at.error(format!("the task `{}` stands for the device of that name", at.name()));
        return Err(error.fix("give it only `reads`, or rename it"));
    }
    Ok(behaviour)
}

fn model(
    at: &TomlKey<'_>,
    title: &str,
    task: &TaskFile,
    objects: &Objects,
    platform: &Platform,
) -> Result<Behaviour> {
    let links = task.objects.iter().map(|(role, name)| {
        let target = at.key("objects").key(role).find("object", name, objects)?;
        Ok(ModelLink { key: "objects", role: role.clone(), target, bytes: objects[target].size() })
    });
    let links = links.collect::<Result<_>>()?;
    let recipe = platform.libraries.recipe(at, (title, Kind::Task), &task.parameters, links)?;
    let objects_of = |way| recipe.links(way).map(|(_, link)| link.target);
    let mut state = objects_of(Op::Input).filter(|&one| objects_of(Op::Output).any(|it| it == one));
    if let Some(state) = state.find(|&state| objects[state].buffers > 1) {
        let cause = format!("the state `{}` cannot have several buffers", name_at(objects, state));
        return Err(at.key("objects").error(cause).fix("remove its `buffers`"));
    }
    Ok(Behaviour::Model(recipe.clone()))
}

fn behaviour(at: &TomlKey<'_>, task: &TaskFile, objects: &Objects) -> Result<Option<Behaviour>> {
    let moves_data = !task.consumes.is_empty() || !task.produces.is_empty();
    match (&task.function, task.cycles) {
        (None, None) if !moves_data => Ok(None),
        (Some(function), None) if !moves_data => Ok(Some(Behaviour::Function(function.clone()))),
        (Some(_), _) => Err(at
            .key("function")
            .error("a task has a function or an annotation, not both")
            .fix("remove `function`, or remove `cycles`, `consumes` and `produces`")),
        (None, None) => Err(at.error("this annotation has no `cycles`").fix("add `cycles = …`")),
        (None, Some(cycles)) => {
            let mut transfers = Vec::new();
            for (key, entries) in [("consumes", &task.consumes), ("produces", &task.produces)] {
                for (name, entry) in entries {
                    let at = at.key(key).key(name);
                    transfers.push(transfer(&at, entry, key == "produces", objects)?);
                }
            }
            Ok(Some(Behaviour::Annotation(Annotation { cycles, transfers })))
        }
    }
}

fn transfer(
    at: &TomlKey<'_>,
    entry: &TransferFile,
    writes: bool,
    objects: &Objects,
) -> Result<Transfer> {
    let object = at.find("object", at.name(), objects)?;
    let size = objects[object].size();
    let (pattern, bytes, offset, times) = match entry {
        TransferFile::Whole(pattern) => (*pattern, None, None, None),
        TransferFile::Part(part) => (part.pattern, part.bytes, part.offset, part.times),
    };
    let offset = at.key("offset").within(offset.map_or(0, |offset| offset.0.0), 0..=size - 1)?;
    let most = if pattern == Pattern::Circular { size } else { size - offset };
    if pattern == Pattern::Circular && bytes.is_none() {
        return Err(at
            .error("a circular pattern needs to know how far each job advances")
            .fix("write { pattern = \"circular\", bytes = … }"));
    }
    let bytes =
        at.key("bytes").within(bytes.map_or(most, |bytes| bytes.0.0), 1..=most.min(1 << 32))?;
    let times = at.key("times").within(times.unwrap_or(1), 1..=1 << 20)?;
    Ok(Transfer { object, writes, pattern, offset, bytes, times })
}

/// The objects read and the objects written.
fn footprint(
    at: &TomlKey<'_>,
    behaviour: Option<&Behaviour>,
    objects: &Objects,
) -> Result<(Vec<usize>, Vec<usize>)> {
    match behaviour {
        None => Ok(Default::default()),
        Some(Behaviour::Annotation(Annotation { transfers, .. })) => {
            let side = |writes| {
                transfers.iter().filter(|one| one.writes == writes).map(|one| one.object).collect()
            };
            Ok((side(false), side(true)))
        }
        Some(Behaviour::Model(recipe)) => {
            let side = |way| recipe.links(way).map(|(_, link)| link.target).collect();
            Ok((side(Op::Input), side(Op::Output)))
        }
        Some(Behaviour::Function(function)) => {
            let find = |names: Vec<&String>| -> Result<Vec<usize>> {
                let at = at.key("function");
                names.into_iter().map(|name| at.find("object", name, objects)).collect()
            };
            let (inputs, results) = function.objects();
            let (inputs, results) = (find(inputs)?, find(results)?);
            check_reuse(&at.key("function"), function, (&inputs, &results), objects)?;
            Ok((inputs, results))
        }
    }
}

/// Refuses an object in two roles, where the function would then compute something else.
fn check_reuse(
    at: &TomlKey<'_>,
    function: &Function,
    (inputs, results): (&[usize], &[usize]),
    objects: &Objects,
) -> Result<()> {
    let roles = |object: usize| inputs.iter().filter(|&&input| input == object).count();
    let (output, state) = (results[0], results.get(1).copied());
    let in_place = function.works_in_place() && state != Some(output);
    let clash = (roles(output) > 0 && !in_place).then_some(output);
    if let Some(object) = clash.or(state.filter(|&state| roles(state) > 1)) {
        return Err(at
            .error(format!("this function cannot use `{}` in two roles", name_at(objects, object)))
            .fix("declare a second object"));
    }
    match state.filter(|&state| objects[state].buffers > 1) {
        Some(state) => Err(at
            .error(format!("the state `{}` cannot have several buffers", name_at(objects, state)))
            .fix("remove its `buffers`")),
        None => Ok(()),
    }
}
