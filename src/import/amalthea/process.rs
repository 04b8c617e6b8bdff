//! Tasks and interrupt routines: when, where and how urgently they run.

use std::cmp::Reverse;

use rustc_hash::{FxHashMap, FxHashSet};

use super::activity::{ActivityReader, MAX_ITEMS};
use super::hardware::{DraftIndices, ProcessorDefinition};
use super::model::{AmaltheaModel, kind, name, references};
use super::values;
use crate::error::Result;
use crate::import::draft::{DraftSoftware, DraftTask, UniqueNames};
use crate::import::notes::Notes;
use crate::import::xml::Element;
use crate::units::Duration;

/// As many as a workload may have.
const MAX_STEPS: usize = 10_000;
/// Processes that start each other in a chain.
const MAX_TRIGGERS: usize = 16;
/// Puts interrupt routines above every task, whose priorities are 32-bit numbers.
const INTERRUPT_LEVEL: i64 = 10_000_000_000;

struct AmaltheaProcess<'a> {
    name: &'a str,
    element: Element<'a>,
    period: Duration,
    offset: Duration,
    processor: usize,
    priority: Option<i64>,
}

/// A period and an offset, if a process has them.
type Release = Option<(Duration, Duration)>;

/// What the mapping and the triggers say, by name.
struct ProcessMapper<'a, 'b> {
    model: &'a AmaltheaModel<'a>,
    hardware: &'b DraftIndices<'a>,
    /// By the tag and the name of a process.
    allocations: FxHashMap<(&'a str, String), Element<'a>>,
    /// By scheduler.
    schedulers: FxHashMap<String, Element<'a>>,
    /// By stimulus: each process or runnable that triggers it, and the item that does.
    triggers: FxHashMap<String, Vec<(Element<'a>, Element<'a>)>>,
    notes: &'b mut Notes,
}

pub(super) fn read<'a>(
    model: &'a AmaltheaModel<'a>,
    hardware: &DraftIndices<'a>,
    notes: &mut Notes,
) -> Result<DraftSoftware> {
    let mut software = DraftSoftware::default();
    let mut processes = ProcessMapper::new(model, hardware, notes).processes()?;
    if !processes.is_empty() {
        software = choose_policy(&mut processes, notes);
    }
    let (mut items_left, undefined) = (MAX_ITEMS, ProcessorDefinition::default());
    let (mut names, mut process_names) = (UniqueNames::default(), UniqueNames::default());
    for AmaltheaProcess { name, element, period, offset, processor, priority } in processes {
        let definition = hardware.definitions.get(processor).unwrap_or(&undefined);
        let (objects, items_left, steps) = (&hardware.labels, &mut items_left, Vec::new());
        let walk =
            ActivityReader { model, objects, processor: definition, notes, items_left, steps };
        let (steps, process) = (walk.steps(name, element)?, process_names.unique(name));
        let count = software.tasks.len() + steps.len();
        if count > MAX_STEPS {
            let cause =
                format!("the calls come to at least {count} tasks, and the limit is {MAX_STEPS}");
            return Err(element.error(cause).fix("import a part of the model"));
        }
        for step in steps {
            let (name, priority) = (names.unique(&step.name), priority.unwrap_or(0));
            let step = DraftTask { name, process: process.clone(), ..step };
            software.tasks.push(DraftTask { processor, period, offset, priority, ..step });
        }
    }
    let called = software.tasks.iter().map(|task| &task.name[..]).collect::<FxHashSet<_>>();
    for (name, _) in model.keyed("runnables").filter(|(name, _)| !called.contains(name)) {
        notes.leave_out("runnables that are never called, or have no work of their own", name);
    }
    Ok(software)
}

/// Chooses between fixed priorities and rate-monotonic scheduling, and sorts the processes with the
/// most urgent first.
fn choose_policy(processes: &mut [AmaltheaProcess], notes: &mut Notes) -> DraftSoftware {
    let rate_monotonic = processes.iter().all(|process| process.priority.is_none());
    if rate_monotonic {
        notes.assume("the shortest period goes first, as the model has no priorities", "");
    }
    for process in processes.iter_mut().filter(|_| !rate_monotonic) {
        if process.priority.is_none() {
            notes.assume("a priority of 0", process.name);
        }
        if process.element.tag() == "isrs" {
            process.priority = Some(INTERRUPT_LEVEL + process.priority.unwrap_or(0));
        }
    }
    processes.sort_by_key(|process| (Reverse(process.priority.unwrap_or(0)), process.period));
    let yields = |process: &AmaltheaProcess<'_>| {
        !matches!(process.element.attribute("preemption"), Some("cooperative" | "non_preemptive"))
    };
    let preemptive = processes.iter().any(yields);
    let mut ranks = FxHashSet::default();
    for process in processes.iter() {
        if preemptive && !yields(process) {
            notes.assume("preemptive, like the others", process.name);
        } else if process.element.attribute("preemption") == Some("non_preemptive") {
            notes.assume("gives way between its runnables", process.name);
        }
        if !rate_monotonic && !ranks.insert((process.processor, process.priority)) {
            let remark = "between runnables, gives way to an equal priority with a shorter period";
            notes.assume(remark, process.name);
        }
    }
    notes.assume("each deadline is the end of the period", "");
    DraftSoftware { preemptive, rate_monotonic, ..DraftSoftware::default() }
}

impl<'a, 'b> ProcessMapper<'a, 'b> {
    fn new(
        model: &'a AmaltheaModel<'a>,
        hardware: &'b DraftIndices<'a>,
        notes: &'b mut Notes,
    ) -> Self {
        let by = |tag, feature| {
            let entries = model.parts("mappingModel").filter(move |entry| entry.tag() == tag);
            entries.filter_map(move |it| Some((references(it, feature).next()?.name, it)))
        };
        let tasks = by("taskAllocation", "task").map(|(name, it)| (("tasks", name), it));
        let routines = by("isrAllocation", "isr").map(|(name, it)| (("isrs", name), it));
        let mut triggers = FxHashMap::<_, Vec<_>>::default();
        for (_, owner) in ["tasks", "isrs", "runnables"].iter().flat_map(|tag| model.keyed(tag)) {
            for item in owner.descendants().filter(|item| kind(*item) == "InterProcessTrigger") {
                let stimulus = references(item, "stimulus").next().map(|it| it.name);
                triggers.entry(stimulus.unwrap_or_default()).or_default().push((owner, item));
            }
        }
        let allocations = tasks.chain(routines).collect();
        let schedulers = by("schedulerAllocation", "scheduler").collect();
        Self { model, hardware, allocations, schedulers, triggers, notes }
    }

    fn processes(mut self) -> Result<Vec<AmaltheaProcess<'a>>> {
        let mut processes = Vec::new();
        for (name, element) in self.model.keyed("tasks").chain(self.model.keyed("isrs")) {
            let Some((period, offset)) = self.release(element, 0)? else {
                self.notes.leave_out("processes with no period, and all their accesses", name);
                continue;
            };
            let allocation = self.allocations.get(&(element.tag(), name.to_owned())).copied();
            let (processor, priority) = (self.processor(name, allocation), priority(allocation)?);
            processes.push(AmaltheaProcess { name, element, period, offset, processor, priority });
        }
        Ok(processes)
    }

    /// When a process is released. `depth` counts the triggers that were followed to reach it.
    fn release(&mut self, process: Element<'a>, depth: usize) -> Result<Release> {
        let Some((key, stimulus)) = self.model.follow(process, "stimuli", "stimuli")? else {
            return Ok(None);
        };
        if references(process, "stimuli").nth(1).is_some() {
            self.notes.leave_out("all but the first stimulus of", name(process));
        }
        if ["jitter", "executionCondition"].iter().any(|tag| stimulus.child(tag).is_some()) {
            self.notes.leave_out("the jitter or condition of", key);
        }
        let period = match (kind(stimulus), stimulus.child("nextOccurrence")) {
            ("PeriodicStimulus", _) => values::time(stimulus, "recurrence")?,
            ("RelativePeriodicStimulus", Some(gap)) => {
                self.notes.assume("periodic, at its shortest distance", key);
                values::time(gap, "lowerBound")?.or(values::time(gap, "value")?)
            }
            ("InterProcessStimulus", _) if depth < MAX_TRIGGERS => {
                return self.triggered(key, stimulus, depth);
            }
            _ => None,
        };
        let offset = values::time(stimulus, "offset")?.unwrap_or_default().as_ps();
        Ok(period.and_then(|it| Some((it, Duration::from_ps(offset.checked_rem(it.as_ps())?)))))
    }

    /// The release of the one process that triggers `stimulus`, with the period multiplied by the
    /// prescalers between them.
    fn triggered(&mut self, key: &str, stimulus: Element<'a>, depth: usize) -> Result<Release> {
        let Some(&[(owner, trigger)]) = self.triggers.get(key).map(Vec::as_slice) else {
            return Ok(None);
        };
        let Some((mut period, offset)) = self.release(owner, depth + 1)? else { return Ok(None) };
        for counter in [stimulus, trigger].into_iter().filter_map(|it| it.child("counter")) {
            period = period * (values::number(counter, "prescaler")?.unwrap_or(1.0) as u64).max(1);
        }
        self.notes.assume("released together with the process that triggers it", key);
        Ok(Some((period, offset)))
    }

    fn processor(&mut self, name: &str, allocation: Option<Element<'a>>) -> usize {
        let known = |element: Option<Element<'a>>, feature| -> Vec<usize> {
            let units = element.into_iter().flat_map(|element| references(element, feature));
            units.filter_map(|unit| self.hardware.processors.get(&unit.name[..]).copied()).collect()
        };
        let mut units = known(allocation, "affinity");
        if let Some(allocation) = allocation.filter(|_| units.is_empty()) {
            let mut masters =
                references(allocation, "scheduler").chain(references(allocation, "controller"));
            let scheduler = masters.find_map(|master| self.schedulers.get(&master.name));
            units = known(scheduler.copied(), "responsibility");
        }
        if units.len() != 1 && self.hardware.processors.len() > 1 {
            self.notes.assume("stays on the first processor that it may use", name);
        }
        units.first().copied().unwrap_or(0)
    }
}

/// The priority in an allocation: an attribute of it or of its parameters, or since version 2.0 a
/// keyed parameter.
fn priority(allocation: Option<Element<'_>>) -> Result<Option<i64>> {
    let Some(allocation) = allocation else { return Ok(None) };
    let mut priority = values::number(allocation, "priority")?;
    for parameter in allocation.children("schedulingParameters") {
        priority = priority.or(values::number(parameter, "priority")?);
        if references(parameter, "key").any(|key| key.name == "priority")
            && let Some(value) = parameter.child("value")
        {
            priority = values::number(value, "value")?.or(Some(0.0));
        }
    }
    Ok(priority.map(|priority| priority as i64))
}
