//! A mode's task graph: which task runs where, and which waits for which.

use std::cmp::Reverse;
use std::collections::VecDeque;

use indexmap::IndexMap;
use petgraph::algo::kosaraju_scc;
use petgraph::graph::DiGraph;

use super::file::{ModeFile, Policy, ScheduleFile};
use super::function::Function;
use super::timing::SimulatedMitigation;
use super::{Behaviour, Object, Task, name_at};
use crate::error::{Result, list};
use crate::spec::Platform;
use crate::spec::document::TomlKey;
use crate::spec::platform::ProcessorKind;
use crate::units::Duration;

const MAX_SCHEDULES: usize = 64;

#[derive(Clone)]
pub(crate) struct Schedule {
    /// Absent for the mode's own.
    pub(crate) name: Option<String>,
    pub(crate) preemptive: bool,
    /// In the order listed.
    pub(crate) slots: Vec<Slot>,
}

/// A task's place in a schedule.
#[derive(Clone)]
pub(crate) struct Slot {
    pub(crate) task: usize,
    pub(crate) processor: usize,
    pub(crate) period: Duration,
    /// These two count from the start of each period.
    pub(crate) offset: Duration,
    pub(crate) deadline: Duration,
    /// The same for every slot of a schedule. Under EDF, `priority` only settles ties.
    pub(crate) policy: Policy,
    pub(crate) priority: i64,
    /// A job waits for this interrupt of the platform.
    pub(crate) interrupt: Option<usize>,
    /// A job waits for these slots' jobs whose periods began no later than its own.
    pub(crate) waits_for: Vec<usize>,
    /// Those of them that it would wait for in any `order`.
    pub(crate) needs: Vec<usize>,
    pub(crate) guard: Option<SimulatedMitigation>,
}

impl Schedule {
    /// Has each processor run these tasks in this order, in place of any earlier order.
    pub(crate) fn reorder(&mut self, tasks: &[usize]) {
        self.slots.iter_mut().for_each(|slot| slot.waits_for = slot.needs.clone());
        let mut last_on = IndexMap::new();
        for &task in tasks {
            let Some(index) = self.slots.iter().position(|slot| slot.task == task) else {
                continue;
            };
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

pub(super) struct ScheduleContext<'a> {
    pub(super) root: &'a TomlKey<'a>,
    pub(super) platform: &'a Platform,
    pub(super) objects: &'a IndexMap<String, Object>,
    pub(super) tasks: &'a IndexMap<String, Task>,
}

/// Scheduling keys, and where they stand.
struct ScheduleKeys<'a> {
    at: &'a TomlKey<'a>,
    file: &'a ScheduleFile,
}

impl ScheduleContext<'_> {
    pub(super) fn schedules(
        &self,
        at: &TomlKey<'_>,
        mode: &ModeFile,
        period: Duration,
    ) -> Result<Vec<Schedule>> {
        let listed = match (&mode.tasks, &mode.order) {
            (Some(names), _) => at.key("tasks").find_all("task", names, self.tasks)?,
            (None, Some(names)) => at.key("order").find_all("task", names, self.tasks)?,
            (None, None) => {
                let runs =
                    |&task: &usize| !self.platform.devices.contains_key(name_at(self.tasks, task));
                (0..self.tasks.len()).filter(runs).collect()
            }
        };
        let own = ScheduleFile {
            order: mode.order.clone(),
            mapping: mode.mapping.clone(),
            priority: mode.priority.clone(),
            preemptive: mode.preemptive,
            policy: mode.policy,
        };
        let mut first = self.schedule(&[ScheduleKeys { at, file: &own }], &listed, period)?;
        for slot in first.slots.iter_mut().filter(|_| mode.mitigated) {
            slot.guard = self.tasks[slot.task].guard;
        }
        let others = at.key("schedules").each(&mode.schedules, MAX_SCHEDULES, |other, file| {
            self.schedule(
                &[ScheduleKeys { at: other, file }, ScheduleKeys { at, file: &own }],
                &listed,
                period,
            )
        })?;
        let others = others.into_iter().map(|(name, one)| Schedule { name: Some(name), ..one });
        Ok([first].into_iter().chain(others).collect())
    }

    /// Of the `layers` of choices, the first that settles a point wins.
    fn schedule(
        &self,
        layers: &[ScheduleKeys<'_>],
        listed: &[usize],
        period: Duration,
    ) -> Result<Schedule> {
        let slot_of: IndexMap<String, usize> = (listed.iter().enumerate())
            .map(|(slot, &task)| (name_at(self.tasks, task).to_owned(), slot))
            .collect();
        let ScheduleKeys { at, file } = layers[0];
        let mapped = file.mapping.keys().map(|name| ("mapping", name));
        for (key, name) in mapped.chain(file.priority.keys().map(|name| ("priority", name))) {
            at.key(key).key(name).find("task in this mode named", name, &slot_of)?;
        }
        let slots = listed.iter().map(|&task| self.slot(layers, task, period));
        let mut slots = slots.collect::<Result<Vec<_>>>()?;
        rank(&mut slots);
        let mut waits = self.data_waits(at, &slots)?;
        for (slot, task) in listed.iter().enumerate() {
            let after = self.tasks[*task].after.iter();
            let after = after.filter_map(|&other| slot_of.get(name_at(self.tasks, other)));
            waits.extend(after.map(|&other| (slot, other)));
        }
        waits.iter().for_each(|&(slot, other)| slots[slot].needs.push(other));
        if let Some((at, order)) = layers.iter().find_map(|c| Some((c.at, c.file.order.as_ref()?)))
        {
            let mut last_on = vec![None; self.platform.processors.len()];
            for slot in at.key("order").find_all("task in this mode named", order, &slot_of)? {
                waits.extend(last_on[slots[slot].processor].replace(slot).map(|last| (slot, last)));
            }
        }
        waits.sort_unstable();
        waits.dedup();
        waits.into_iter().for_each(|(slot, other)| slots[slot].waits_for.push(other));
        self.check_deadlock(at, &slots)?;
        let preemptive = layers.iter().find_map(|choices| choices.file.preemptive);
        Ok(Schedule { name: None, preemptive: preemptive.unwrap_or(false), slots })
    }

    fn slot(&self, layers: &[ScheduleKeys<'_>], index: usize, period: Duration) -> Result<Slot> {
        let (name, task) = (name_at(self.tasks, index), &self.tasks[index]);
        let at = self.root.key("tasks").key(name);
        let Some(behaviour) = &task.behaviour else {
            return Err(at
                .error(format!("task `{name}` is to run, but does nothing"))
                .fix("give it `cycles` or a `function`, or leave it out of the mode's `tasks`"));
        };
        let period = task.period.unwrap_or(period);
        if task.offset >= period {
            return Err(at
                .key("offset")
                .error(format!("task `{name}` would start after its period of {period} is over"))
                .fix("lower `offset`"));
        }
        let deadline = task.deadline.unwrap_or(period);
        if deadline > period || deadline <= task.offset {
            return Err(at
                .key("deadline")
                .error(format!("task `{name}` cannot have a deadline of {deadline}"))
                .fix(format!("put it after its `offset`, and within its period of {period}")));
        }
        let mapped = layers.iter().find_map(|ScheduleKeys { at, file }| {
            Some((at.key("mapping").key(name), Some(file.mapping.get(name)?)))
        });
        let (at, on) = mapped.unwrap_or((at.key("on"), task.on.as_ref()));
        let priority = layers.iter().find_map(|choices| choices.file.priority.get(name).copied());
        Ok(Slot {
            task: index,
            processor: self.processor(&at, name, behaviour, on)?,
            period,
            offset: task.offset,
            deadline,
            policy: layers.iter().find_map(|choices| choices.file.policy).unwrap_or_default(),
            priority: priority.unwrap_or(task.priority),
            interrupt: task.interrupt,
            waits_for: Vec::new(),
            needs: Vec::new(),
            guard: None,
        })
    }

    fn processor(
        &self,
        at: &TomlKey<'_>,
        task: &str,
        behaviour: &Behaviour,
        on: Option<&String>,
    ) -> Result<usize> {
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
                return Err(at.error(format!("task `{task}` has no processor")).fix(fix));
            }
        };
        let moves_only = matches!(
            behaviour,
            Behaviour::Annotation(_)
                | Behaviour::Function(Function::Copy { .. } | Function::Signal(_))
        );
        if processors[index].kind == ProcessorKind::Dma && !moves_only {
            return Err(at
                .error(format!("task `{task}` computes, which a DMA engine cannot"))
                .fix("run it on a DSP or an accelerator"));
        }
        Ok(index)
    }

    /// The pairs (waiter, awaited) that follow from who reads and writes each object.
    fn data_waits(&self, at: &TomlKey<'_>, slots: &[Slot]) -> Result<Vec<(usize, usize)>> {
        let task = |slot: usize| &self.tasks[slots[slot].task];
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
            match (self.objects[object].buffers, &writers[..]) {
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
                    let object = name_at(self.objects, object);
                    let writers = list(writers.iter().map(|&w| name_at(self.tasks, slots[w].task)));
                    return Err(at
                        .error(format!("`{object}` has several buffers and writers: {writers}"))
                        .fix("give each writer an object of its own"));
                }
            }
        }
        Ok(waits)
    }

    /// Every task has a job at time zero, so any circle of waiting is a deadlock.
    fn check_deadlock(&self, at: &TomlKey<'_>, slots: &[Slot]) -> Result<()> {
        let edges = (slots.iter().zip(0u32..))
            .flat_map(|(slot, from)| slot.waits_for.iter().map(move |&to| (from, to as u32)));
        let graph = DiGraph::<(), ()>::from_edges(edges);
        let mut circles = kosaraju_scc(&graph).into_iter();
        let circle =
            circles.find(|nodes| nodes.len() > 1 || graph.contains_edge(nodes[0], nodes[0]));
        let Some(start) = circle.and_then(|nodes| nodes.into_iter().min()) else { return Ok(()) };
        let names: Vec<String> = (shortest_circle(slots, start.index()).into_iter())
            .map(|slot| format!("`{}`", name_at(self.tasks, slots[slot].task)))
            .collect();
        let chain = names[1..].join(", which waits for ");
        Err(at.error(format!("deadlock: task {} waits for {chain}", names[0])).fix(
            "list a feedback input in its reader's `previous`, give it `buffers = 2`, \
             or change `order` or `after`",
        ))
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

/// An object with several writers is used in the order listed; readers between two writes may
/// overlap.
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
    let mut circle: Vec<usize> = back.take_while(|&slot| slot != start).collect();
    circle.push(start);
    circle.reverse();
    circle.push(start);
    circle
}
