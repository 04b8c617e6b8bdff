//! Safety mechanisms: the checks by which the software notices or repairs wrong data.
//!
//! A mechanism has a table `[mechanisms.NAME]`, or is implied: by a task that checks what it reads
//! and belongs to no such table, or by a name in a file of measured probabilities.

use schemars::JsonSchema;
use serde::Deserialize;

use super::{Source, Workload};
use crate::error::Result;
use crate::file::text::printable;
use crate::spec::{Named, TomlKey};

const MAX_MECHANISMS: usize = 64;

#[derive(Default, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields, expecting = "a safety mechanism's table")]
pub(super) struct MechanismFile {
    /// The tasks, threads or functions that carry out the check.
    tasks: Vec<String>,
    /// Where its figures come from; the FMEDA quotes it.
    source: Option<String>,
}

#[derive(Clone, Default)]
pub(crate) struct SafetyMechanism {
    /// Indices into the workload's tasks.
    pub(crate) tasks: Vec<usize>,
    /// The positions in `tasks` of those whose names only a run can confirm.
    unconfirmed: Vec<usize>,
    pub(crate) source: Option<String>,
}

/// Checks the tables `at`. Where a run names the tasks, a new name becomes a task of the workload.
pub(super) fn check_all(at: &TomlKey, workload: &mut Workload) -> Result<Named<SafetyMechanism>> {
    let is_graph = |source: &Source| matches!(source, Source::TaskGraph { firmware: None });
    let knows_tasks = workload.modes.values().all(|mode| is_graph(&mode.source));
    let file = workload.file.clone();
    at.each(&file.mechanisms, MAX_MECHANISMS, |at, table| {
        let source = table.source.as_deref().map(printable);
        let mut mechanism = SafetyMechanism { source, ..SafetyMechanism::default() };
        for (position, task) in table.tasks.iter().enumerate() {
            let at = at.key("tasks").key(position);
            let task = match workload.tasks.get_index_of(workload.task_named(task)) {
                Some(known) => known,
                None if knows_tasks => at.find("task", task, &workload.tasks)?,
                None => {
                    mechanism.unconfirmed.push(position);
                    workload.tasks.insert_full(printable(task), Default::default()).0
                }
            };
            mechanism.tasks.push(task);
        }
        Ok(mechanism)
    })
}

/// Gives every check its mechanism, and adds those that have no table.
pub(super) fn add_implied(workload: &mut Workload) {
    let Workload { tasks, mechanisms, measurements, .. } = workload;
    for (index, (name, task)) in tasks.iter_mut().enumerate() {
        for effect in task.effects.values_mut().filter(|effect| effect.is_check()) {
            let owner = mechanisms.iter().find(|(_, it)| it.tasks.contains(&index));
            let owner = owner.map_or(name, |(name, _)| name).clone();
            if effect.mechanism.is_none() && !mechanisms.contains_key(&owner) {
                mechanisms.entry(owner.clone()).or_default().tasks.push(index);
            }
            mechanisms.entry(effect.mechanism.get_or_insert(owner).clone()).or_default();
        }
    }
    let origins = measurements.iter().flat_map(|(_, measurement)| &measurement.origins);
    for outcome in origins.flat_map(|origin| &origin.outcomes) {
        let runs = std::iter::successors(Some(outcome), |it| it.without.as_deref());
        for name in runs.filter_map(|it| it.detected.as_deref()) {
            mechanisms.entry(printable(name)).or_default();
        }
    }
}

impl Workload {
    /// By object, whether the credit for a check can depend on the order of its accesses: a check
    /// reads it, or by stated probabilities its wrong data can reach one that a check reads.
    pub(crate) fn checked_objects(&self) -> Vec<bool> {
        let mut is_checked = vec![false; self.objects.len()];
        let (mut sources, mut open) = (vec![Vec::new(); self.objects.len()], Vec::new());
        for (&object, effect) in self.tasks.values().flat_map(|task| &task.effects) {
            open.extend(effect.is_check().then_some(object));
            let entries = [effect, effect.of_data(true)].into_iter().filter(|it| !it.is_measured);
            entries.flat_map(|it| &it.corrupt).for_each(|it| sources[it.0].push(object));
        }
        while let Some(object) = open.pop() {
            is_checked[object] = true;
            open.append(&mut sources[object]);
        }
        is_checked
    }

    /// Refuses a mechanism that names a task which neither the files nor the runs know.
    pub(crate) fn confirm_mechanisms(&self, has_run: impl Fn(usize) -> bool) -> Result<()> {
        for (name, mechanism) in &self.mechanisms {
            let mut positions = mechanism.unconfirmed.iter().copied();
            if let Some(position) = positions.find(|&at| !has_run(mechanism.tasks[at])) {
                let at = self.document.root().key("mechanisms").key(name).key("tasks");
                let task = self.task_name(mechanism.tasks[position]);
                let cause = format!("`{task}` is no function, and no task of that name has run");
                let fix = "spell it as the result's table of tasks does";
                return at.key(position).refuse(cause, fix);
            }
        }
        Ok(())
    }
}
