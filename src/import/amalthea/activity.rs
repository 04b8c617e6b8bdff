//! Turns a process's activity graph into a sequence of steps, each of which becomes an annotated
//! task.
//!
//! An annotation can touch each object only before or after its cycles. A new step therefore starts
//! at each call of a runnable, and wherever ticks and accesses alternate more than that.

use rustc_hash::FxHashMap;

use super::hardware::ProcessorDefinition;
use super::model::{AmaltheaModel, kind, name, references};
use super::values;
use crate::error::Result;
use crate::import::draft::{DraftTask, DraftTransfer};
use crate::import::notes::Notes;
use crate::import::xml::Element;

const MAX_DEPTH: usize = 80;
/// Calls can multiply a small model's items, so all processes share this many.
pub(super) const MAX_ITEMS: u64 = 1_000_000;
/// The most passes that a workload allows.
const MAX_TIMES: u64 = 1 << 20;

pub(super) struct ActivityReader<'a, 'b> {
    pub(super) model: &'a AmaltheaModel<'a>,
    pub(super) objects: &'b FxHashMap<&'a str, usize>,
    pub(super) processor: &'b ProcessorDefinition<'a>,
    pub(super) notes: &'b mut Notes,
    pub(super) items_left: &'b mut u64,
    /// Only their names, cycles and transfers are filled in.
    pub(super) steps: Vec<DraftTask>,
}

/// The process or runnable whose items are being read.
#[derive(Clone, Copy)]
struct Owner<'a> {
    name: &'a str,
    depth: usize,
}

impl<'a> ActivityReader<'a, '_> {
    pub(super) fn steps(mut self, name: &'a str, process: Element<'a>) -> Result<Vec<DraftTask>> {
        self.call(process, Owner { name, depth: 0 })?;
        self.steps.retain(|step| !is_empty(step));
        Ok(self.steps)
    }

    fn call(&mut self, callee: Element<'a>, owner: Owner<'a>) -> Result<()> {
        self.start_step(owner);
        for part in callee.elements() {
            self.count(part, owner)?;
            match part.tag() {
                "activityGraph" | "callGraph" => self.items(part, owner)?,
                "runnableItems" => self.item(part, owner)?,
                "executionCondition" => self.notes.assume("its condition always holds", owner.name),
                _ => {}
            }
        }
        Ok(())
    }

    /// Counts an element against the limits on items and depth.
    fn count(&mut self, element: Element<'a>, owner: Owner<'a>) -> Result<()> {
        *self.items_left = self.items_left.saturating_sub(1);
        if *self.items_left > 0 && owner.depth <= MAX_DEPTH {
            return Ok(());
        }
        let cause = format!(
            "calls and groups may nest {MAX_DEPTH} deep, and come to 1 million items; this is \
             item {}, {} deep",
            MAX_ITEMS - *self.items_left,
            owner.depth
        );
        let fix = "check that no runnable calls itself, or import a part of the model";
        Err(element.error(cause).fix(fix))
    }

    /// The tags other than `items` are those before version 0.9.5.
    fn items(&mut self, container: Element<'a>, owner: Owner<'a>) -> Result<()> {
        let owner = Owner { depth: owner.depth + 1, ..owner };
        container.elements().try_for_each(|item| {
            self.count(item, owner)?;
            let is_item = ["items", "graphEntries", "calls", "runnableItems"].contains(&item.tag());
            if is_item { self.item(item, owner) } else { Ok(()) }
        })
    }

    fn item(&mut self, item: Element<'a>, owner: Owner<'a>) -> Result<()> {
        match kind(item) {
            "Group" | "CallSequence" => self.items(item, owner)?,
            "RunnableCall" | "TaskRunnableCall" => self.runnable_call(item, owner)?,
            "LabelAccess" => self.label_access(item, owner)?,
            "Ticks" => self.ticks(item, owner)?,
            "ExecutionNeed" => self.needs(item, owner)?,
            "WhileLoop" => {
                self.notes.assume("each loop runs once in", owner.name);
                self.items(item, owner)?;
            }
            switch if switch.ends_with("Switch") => self.switch(item, owner)?,
            // The process that it starts gets its period from this one.
            "InterProcessTrigger" => {}
            other => self.notes.leave_out(&format!("each `{other:.40}` in"), owner.name),
        }
        Ok(())
    }

    fn runnable_call(&mut self, call: Element<'a>, owner: Owner<'a>) -> Result<()> {
        let Some((name, runnable)) = self.model.follow(call, "runnable", "runnables")? else {
            self.notes.leave_out("calls of no runnable in", owner.name);
            return Ok(());
        };
        if call.child("counter").is_some() || call.child("statistic").is_some() {
            self.notes.assume("called once in every job, whatever its counter or statistic", name);
        }
        self.call(runnable, Owner { name, depth: owner.depth + 1 })?;
        self.start_step(owner);
        Ok(())
    }

    /// Takes the likeliest branch, or the first that does anything.
    fn switch(&mut self, switch: Element<'a>, owner: Owner<'a>) -> Result<()> {
        let mut best: Option<(f64, Element<'a>)> = None;
        for entry in switch.elements() {
            self.count(entry, owner)?;
            let weight = values::number(entry, "probability")?.unwrap_or(0.0);
            let acts = entry.elements().any(|part| part.tag() != "condition");
            let is_branch = ["entries", "defaultEntry"].contains(&entry.tag());
            if is_branch && acts && best.is_none_or(|(most, _)| weight > most) {
                best = Some((weight, entry));
            }
        }
        self.notes.leave_out("all but the likeliest or first branch of each switch in", owner.name);
        best.map_or(Ok(()), |(_, entry)| self.items(entry, owner))
    }

    fn ticks(&mut self, ticks: Element<'a>, owner: Owner<'a>) -> Result<()> {
        let mut deviation = ticks.child("default");
        for entry in ticks.children("extended") {
            self.count(entry, owner)?;
            if references(entry, "key").any(|key| key.name == self.processor.key) {
                deviation = entry.child("value");
            }
        }
        match deviation {
            Some(deviation) => self.compute(deviation, 1.0, owner)?,
            None => self.notes.leave_out("ticks for other processors alone in", owner.name),
        }
        Ok(())
    }

    fn needs(&mut self, needs: Element<'a>, owner: Owner<'a>) -> Result<()> {
        for need in needs.children("needs") {
            self.count(need, owner)?;
            let category = references(need, "key").next().map(|key| key.name).unwrap_or_default();
            let rate = self.processor.features.get(&category).copied().unwrap_or_else(|| {
                self.notes.assume("one in a cycle, for want of a processor's feature", &category);
                1.0
            });
            need.child("value").map_or(Ok(()), |value| self.compute(value, rate, owner))?;
        }
        Ok(())
    }

    /// Adds the cycles for an `amount` of work, of which `rate` is done in each cycle.
    fn compute(&mut self, amount: Element<'a>, rate: f64, owner: Owner<'a>) -> Result<()> {
        amount.elements().try_for_each(|entry| self.count(entry, owner))?;
        if kind(amount) != "DiscreteValueConstant" {
            self.notes.assume("every job takes the mean of its execution times", "");
        }
        let cycles = (values::mean(amount)? / rate).round() as u64;
        let step = self.step();
        if step.reads.values().chain(step.writes.values()).any(|transfer| transfer.at_end) {
            self.start_step(owner);
        }
        let step = self.step();
        step.cycles = step.cycles.saturating_add(cycles).min(i64::MAX as u64);
        Ok(())
    }

    fn label_access(&mut self, access: Element<'a>, owner: Owner<'a>) -> Result<()> {
        let label = self.model.follow(access, "data", "labels")?;
        let object = label.and_then(|(key, _)| self.objects.get(key).copied());
        let (Some(object), Some(way @ ("read" | "write"))) = (object, access.attribute("access"))
        else {
            self.notes
                .leave_out("accesses with no direction, or to no sized label, in", owner.name);
            return Ok(());
        };
        if access.child("transmissionPolicy").is_some()
            || matches!(access.attribute("implementation"), Some("implicit" | "timed"))
        {
            let remark = "read and written whole and in place, with no copy";
            self.notes.assume(remark, label.map_or("", |(_, label)| name(label)));
        }
        let count = access.child("statistic").and_then(|statistic| statistic.child("value"));
        let times = count.map(values::mean).transpose()?.map_or(1, |times| times.round() as u64);
        self.transfer(object, way == "write", times.max(1), owner);
        Ok(())
    }

    /// A task reads and writes each object at one end of its cycles, and reads come first there.
    fn transfer(&mut self, object: usize, writes: bool, times: u64, owner: Owner<'a>) {
        let step = self.step();
        let at_end = step.cycles > 0;
        let [read, written] =
            [&step.reads, &step.writes].map(|side| Some(side.get(&object)?.at_end));
        let clashes = match writes {
            true => written == Some(!at_end),
            false => read == Some(!at_end) || written == Some(at_end),
        };
        if clashes {
            self.start_step(owner);
        }
        let step = self.step();
        let (at_end, side) =
            (step.cycles > 0, if writes { &mut step.writes } else { &mut step.reads });
        let transfer = side.entry(object).or_insert(DraftTransfer { at_end, times: 0 });
        transfer.times = (transfer.times + times).min(MAX_TIMES);
    }

    fn start_step(&mut self, owner: Owner<'a>) {
        self.steps.pop_if(|step| is_empty(step));
        self.steps.push(DraftTask { name: format!("{:.200}", owner.name), ..DraftTask::default() });
    }

    fn step(&mut self) -> &mut DraftTask {
        self.steps.last_mut().expect("a call starts a step")
    }
}

fn is_empty(step: &DraftTask) -> bool {
    step.cycles == 0 && step.reads.is_empty() && step.writes.is_empty()
}
