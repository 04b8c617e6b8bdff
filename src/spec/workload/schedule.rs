//! A mode's task graph: which task runs on which processor, and which waits for which.
//!
//! A task waits for the writers of its inputs, for the tasks in its `after`, and for the task
//! before it in the mode's `order`. Those waits must not form a circle.

use std::cmp::Reverse;
use std::collections::VecDeque;

use indexmap::IndexMap;
use petgraph::algo::kosaraju_scc;
use petgraph::graph::DiGraph;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::function::Function;
use super::mitigation::SimulatedMitigation;
use super::{Behaviour, Workload};
use crate::error::{Result, list};
use crate::spec::platform::ProcessorKind;
use crate::spec::{Named, Platform, TomlKey};
use crate::units::Duration;

#[derive(Clone)]
pub(crate) struct Schedule {
    /// Absent for the mode's own schedule.
    pub(crate) name: Option<String>,
    pub(crate) preemptive: bool,
    /// In the order listed.
    pub(crate) slots: Vec<Slot>,
}

impl Schedule {
    /// By object, the slots that write it, ascending.
    pub(crate) fn writers(&self, workload: &super::Workload) -> Vec<Vec<usize>> {
        let mut writers = vec![Vec::new(); workload.objects.len()];
        for (index, slot) in self.slots.iter().enumerate() {
            workload.tasks[slot.task].results.iter().for_each(|&it| writers[it].push(index));
        }
        writers.iter_mut().for_each(Vec::dedup);
        writers
    }
}

/// A task's place in a schedule.
#[derive(Clone)]
pub(crate) struct Slot {
    pub(crate) task: usize,
    pub(crate) processor: usize,
    pub(crate) period: Duration,
    /// The earliest start and the latest end, both from the start of each period.
    pub(crate) offset: Duration,
    pub(crate) deadline: Duration,
    /// The same for every slot of a schedule. Under EDF, `priority` only settles ties.
    pub(crate) policy: Policy,
    pub(crate) priority: i64,
    /// A job waits for this interrupt of the platform.
    pub(crate) interrupt: Option<usize>,
    /// A job waits for these slots' jobs whose periods began no later than its own.
    pub(crate) waits_for: Vec<usize>,
    /// Those of them that it waits for whatever the `order`, because of data or `after`.
    pub(crate) needs: Vec<usize>,
    /// The mitigation that the kernel carries out for it, in a mode that is `mitigated`.
    pub(crate) mitigation: Option<SimulatedMitigation>,
}

impl Schedule {
    /// Has each processor run these tasks in this order, in place of any earlier order.
    pub(crate) fn reorder(&mut self, tasks: &[usize]) {
        self.slots.iter_mut().for_each(|slot| slot.waits_for = slot.needs.clone());
        let mut last_on = IndexMap::new();
        for task in tasks {
            let Some(index) = self.slots.iter().position(|it| it.task == *task) else { continue };
            let slot = &mut self.slots[index];
            slot.waits_for.extend(last_on.insert(slot.processor, index));
        }
    }
}

impl Slot {
    pub(crate) fn goes_by_deadline(&self) -> bool {
        self.policy == Policy::Edf
    }
}

/// What schedules are made from. The workload needs only its objects and tasks.
#[derive(Clone, Copy)]
pub(super) struct ScheduleContext<'a> {
    pub(super) platform: &'a Platform,
    pub(super) workload: &'a Workload,
}

/// Tables of scheduling keys, each with its place in the file. The first that has a key wins.
type ScheduleTables<'a> = [(&'a TomlKey, &'a ScheduleFile)];

impl ScheduleContext<'_> {
    /// Schedules the `listed` tasks. `period` is that of a task that has none of its own.
    pub(super) fn schedule(
        self,
        layers: &ScheduleTables,
        listed: &[usize],
        period: Duration,
    ) -> Result<Schedule> {
        let names = listed.iter().map(|&task| self.workload.task_name(task).to_owned());
        let slot_of: Named<usize> = names.zip(0..).collect();
        let (at, file) = layers[0];
        let mapped = file.mapping.keys().map(|name| ("mapping", name));
        for (key, name) in mapped.chain(file.priority.keys().map(|name| ("priority", name))) {
            at.key(key).key(name).find("task in this mode named", name, &slot_of)?;
        }
        let slots = listed.iter().map(|&task| self.slot(layers, task, period));
        let mut slots = slots.collect::<Result<Vec<_>>>()?;
        rank(&mut slots);
        let mut waits = self.data_waits(at, &slots)?;
        for (slot, task) in listed.iter().enumerate() {
            let after = self.workload.tasks[*task].after.iter();
            let after = after.filter_map(|&other| slot_of.get(self.workload.task_name(other)));
            waits.extend(after.map(|&other| (slot, other)));
        }
        waits.iter().for_each(|&(slot, other)| slots[slot].needs.push(other));
        let ordered = layers.iter().find_map(|(at, file)| Some((at, file.order.as_ref()?)));
        if let Some((at, order)) = ordered {
            let mut last_on = vec![None; self.platform.processors.len()];
            for slot in at.key("order").find_all("task in this mode named", order, &slot_of)? {
                waits.extend(last_on[slots[slot].processor].replace(slot).map(|last| (slot, last)));
            }
        }
        waits.sort_unstable();
        waits.dedup();
        waits.into_iter().for_each(|(slot, other)| slots[slot].waits_for.push(other));
        self.check_deadlock(at, &slots)?;
        let preemptive = layers.iter().find_map(|(_, file)| file.preemptive);
        Ok(Schedule { name: None, preemptive: preemptive.unwrap_or(false), slots })
    }

    fn slot(&self, layers: &ScheduleTables, index: usize, period: Duration) -> Result<Slot> {
        let (name, task) = (self.workload.task_name(index), &self.workload.tasks[index]);
        let at = self.workload.document.root().key("tasks").key(name);
        if task.behaviour.is_none() {
            let fix = "give it `cycles` or a `function`, or leave it out of the mode's `tasks`";
            return at.refuse(format!("task `{name}` is to run, but does nothing"), fix);
        }
        let period = task.period.unwrap_or(period);
        let deadline = task.deadline.unwrap_or(period);
        if task.offset >= period {
            let cause = format!("task `{name}` would start after its period of {period} is over");
            return at.key("offset").refuse(cause, "lower `offset`");
        } else if deadline > period || deadline <= task.offset {
            let cause = format!("task `{name}` cannot have a deadline of {deadline}");
            let fix = format!("put it after its `offset`, and within its period of {period}");
            return at.key("deadline").refuse(cause, fix);
        }
        let mapped = layers.iter().find_map(|(at, file)| {
            Some((at.key("mapping").key(name), Some(file.mapping.get(name)?)))
        });
        let (at, on) = mapped.unwrap_or((at.key("on"), task.on.as_ref()));
        let priority = layers.iter().find_map(|(_, file)| file.priority.get(name).copied());
        Ok(Slot {
            task: index,
            processor: self.processor(&at, index, on)?,
            period,
            offset: task.offset,
            deadline,
            policy: layers.iter().find_map(|(_, file)| file.policy).unwrap_or_default(),
            priority: priority.unwrap_or(task.priority),
            interrupt: task.interrupt,
            waits_for: Vec::new(),
            needs: Vec::new(),
            mitigation: None,
        })
    }

    /// The processor that `on` names for a task, or else the only DSP.
    fn processor(&self, at: &TomlKey, task: usize, on: Option<&String>) -> Result<usize> {
        let behaviour = &self.workload.tasks[task].behaviour;
        let task = self.workload.task_name(task);
        let processors = &self.platform.processors;
        let mut dsps = (0..processors.len()).filter(|&p| processors[p].kind == ProcessorKind::Dsp);
        let index = match (on, dsps.next(), dsps.next()) {
            (Some(name), ..) => at.find("processor", name, processors)?,
            (None, Some(only), None) => only,
            (None, ..) => {
                let fix = match processors.is_empty() {
                    true => "give a platform that has one, such as [dsps.NAME]".to_owned(),
                    false => format!("add `on = …` with one of {}", list(processors.keys())),
                };
                return at.refuse(format!("task `{task}` has no processor"), fix);
            }
        };
        let computes = match behaviour {
            Some(Behaviour::Function(Function::Copy { .. } | Function::Signal(_))) => false,
            other => !matches!(other, Some(Behaviour::Annotation(_))),
        };
        if processors[index].kind == ProcessorKind::Dma && computes {
            let cause = format!("task `{task}` computes, which a DMA engine cannot");
            return at.refuse(cause, "run it on a DSP or an accelerator");
        }
        Ok(index)
    }

    /// The waits that follow from who reads and writes each object. In each pair of slots, the
    /// first waits for the second.
    fn data_waits(&self, at: &TomlKey, slots: &[Slot]) -> Result<Vec<(usize, usize)>> {
        let task = |slot: usize| &self.workload.tasks[slots[slot].task];
        let mut users: IndexMap<usize, Vec<usize>> = IndexMap::new();
        for slot in 0..slots.len() {
            for &object in task(slot).inputs.iter().chain(&task(slot).results) {
                let users = users.entry(object).or_default();
                users.extend((users.last() != Some(&slot)).then_some(slot));
            }
        }
        let mut waits = Vec::new();
        for (object, users) in users {
            let writes = |slot: &usize| task(*slot).results.contains(&object);
            let writers: Vec<usize> = users.iter().copied().filter(writes).collect();
            match (self.workload.objects[object].buffers, &writers[..]) {
                (_, []) | (2.., [_]) => {}
                (1, &[writer]) => {
                    for reader in users.into_iter().filter(|&user| user != writer) {
                        if !task(reader).previous.contains(&object) {
                            waits.push((reader, writer));
                        } else if slots[reader].period == slots[writer].period {
                            waits.push((writer, reader));
                        }
                    }
                }
                (1, _) => take_turns(&users, writes, &mut waits),
                _ => {
                    let object = self.workload.object_name(object);
                    let writers =
                        list(writers.iter().map(|&w| self.workload.task_name(slots[w].task)));
                    let cause = format!("`{object}` has several buffers and writers: {writers}");
                    return at.refuse(cause, "give each writer an object of its own");
                }
            }
        }
        Ok(waits)
    }

    /// Every task has a job at time zero, so any circle of waiting is a deadlock.
    fn check_deadlock(&self, at: &TomlKey, slots: &[Slot]) -> Result<()> {
        let edges = (slots.iter().zip(0u32..))
            .flat_map(|(slot, from)| slot.waits_for.iter().map(move |&to| (from, to as u32)));
        let graph = DiGraph::<(), ()>::from_edges(edges);
        let mut circles = kosaraju_scc(&graph).into_iter();
        let circle =
            circles.find(|nodes| nodes.len() > 1 || graph.contains_edge(nodes[0], nodes[0]));
        let Some(start) = circle.and_then(|nodes| nodes.into_iter().min()) else { return Ok(()) };
        let name = |slot: usize| format!("`{}`", self.workload.task_name(slots[slot].task));
        let names = Vec::from_iter(shortest_circle(slots, start.index()).into_iter().map(name));
        let chain = names[1..].join(", which waits for ");
        let fix = "list a feedback input in its reader's `previous`, give it `buffers = 2`, \
                   or change `order` or `after`";
        Err(at.error(format!("deadlock: task {} waits for {chain}", names[0])).fix(fix))
    }
}

/// Gives each slot of a monotonic policy a priority of its own. Ties go by `priority`, and then in
/// the order listed.
fn rank(slots: &mut [Slot]) {
    let length = |slot: &Slot| match slot.policy {
        Policy::RateMonotonic => Some(slot.period),
        Policy::DeadlineMonotonic => Some(slot.deadline),
        Policy::FixedPriority | Policy::Edf => None,
    };
    let mut ranked = Vec::from_iter(slots.iter_mut().filter(|slot| length(slot).is_some()));
    ranked.sort_by_key(|slot| (length(slot), Reverse(slot.priority)));
    ranked.into_iter().rev().zip(0..).for_each(|(slot, priority)| slot.priority = priority);
}

/// Makes the users of an object with several writers take turns, in the order listed. The readers
/// between two writes need not wait for each other.
fn take_turns(users: &[usize], writes: impl Fn(&usize) -> bool, waits: &mut Vec<(usize, usize)>) {
    let (mut writer, mut readers) = (None, Vec::new());
    for &user in users {
        waits.extend(writer.map(|writer| (user, writer)));
        if writes(&user) {
            waits.extend(readers.drain(..).map(|reader| (user, reader)));
            writer = Some(user);
        } else {
            readers.push(user);
        }
    }
}

/// The slots on a shortest way from `start`, which lies on a circle, back to it.
fn shortest_circle(slots: &[Slot], start: usize) -> Vec<usize> {
    let mut came_from = vec![None; slots.len()];
    let mut queue = VecDeque::from([start]);
    while let Some(slot) = queue.pop_front() {
        for &next in &slots[slot].waits_for {
            if came_from[next].is_none() {
                came_from[next] = Some(slot);
                queue.push_back(next);
            }
        }
    }
    let back = std::iter::successors(came_from[start], |&slot| came_from[slot]);
    let between = back.take_while(|&slot| slot != start);
    let mut circle = Vec::from_iter([start].into_iter().chain(between).chain([start]));
    circle.reverse();
    circle
}

/// Another schedule of a mode's tasks: the keys in which it differs from the mode's own.
#[derive(Default, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields, expecting = "a schedule's table")]
pub(super) struct ScheduleFile {
    /// Tasks that each processor must run in exactly this order.
    pub(super) order: Option<Vec<String>>,
    /// Processors by task.
    pub(super) mapping: Named<String>,
    /// Priorities by task.
    pub(super) priority: Named<i64>,
    /// True if a task of higher priority interrupts a running one on a DSP.
    pub(super) preemptive: Option<bool>,
    /// Which of the ready jobs runs first.
    pub(super) policy: Option<Policy>,
}

/// Which of the ready jobs runs first.
#[derive(Clone, Copy, Default, PartialEq, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Policy {
    /// The highest `priority`.
    #[default]
    FixedPriority,
    /// The shortest period.
    RateMonotonic,
    /// The shortest `deadline`.
    DeadlineMonotonic,
    /// The deadline that comes next.
    Edf,
}
