//! Safety mechanisms: the checks by which the software notices or repairs wrong data.
//!
//! A mechanism has a table `[mechanisms.NAME]`, or is implied: by a task that checks what it reads
//! and belongs to no such table, or by a name in a file of measured probabilities.

use schemars::JsonSchema;
use serde::Deserialize;

use super::detector::{DetectionOptions, Detector, GivenAt, Watchdog};
use super::{ReadEffect, Source, Workload};
use crate::error::{Error, Result};
use crate::file::text::printable;
use crate::spec::platform::cost::FixedCost;
use crate::spec::text::OneOrMany;
use crate::spec::{Named, Text, TomlKey};
use crate::units::Duration;

const MAX_MECHANISMS: usize = 64;

#[derive(Default, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields, expecting = "a safety mechanism's table")]
pub(super) struct MechanismFile {
    /// The tasks, threads or functions that carry out the check.
    pub(super) tasks: Vec<String>,
    /// What the program does once this mechanism has noticed an error: "exit:42", "function:NAME",
    /// "write:ADDRESS", "write:ADDRESS=VALUE" or "prints:TEXT". An address may be a symbol.
    detected: OneOrMany,
    /// The time after a `kick` at which a watchdog expires. With no `kick`, the time by which the
    /// program may be overdue.
    watchdog: Option<Text<Duration>>,
    /// What restarts that watchdog: "function:NAME" or "write:ADDRESS".
    kick: Option<String>,
    /// Where its figures come from; the FMEDA quotes it.
    source: Option<String>,
    /// Whether it earns any credit. Its tasks run in any case. Default: true.
    credited: Option<bool>,
    /// For `derate explore`: whether a design may do without it. Default: false.
    optional: bool,
    /// For `derate explore`: what it then saves.
    cost: FixedCost,
}

#[derive(Clone, Default)]
pub(crate) struct SafetyMechanism {
    /// Indices into the workload's tasks.
    pub(crate) tasks: Vec<usize>,
    /// The positions in `tasks` of those whose names only a run can confirm.
    unconfirmed: Vec<usize>,
    /// Any one of these shows that it has fired.
    pub(crate) detectors: Vec<Detector>,
    pub(crate) watchdog: Option<Watchdog>,
    pub(crate) source: Option<String>,
    /// It is to earn no credit.
    pub(crate) is_withdrawn: bool,
    pub(crate) is_optional: bool,
    pub(crate) cost: FixedCost,
}

impl SafetyMechanism {
    /// Whether a program's run can show it to fire.
    pub(crate) fn has_sign(&self) -> bool {
        !self.detectors.is_empty() || self.watchdog.is_some()
    }
}

fn detectors(at: &TomlKey, table: &MechanismFile, of: &Workload) -> Result<Vec<Detector>> {
    let texts = table.detected.0.iter().enumerate();
    texts.map(|(position, it)| Detector::check(it, GivenAt::Key(at.key(position)), of)).collect()
}

fn watchdog(at: &TomlKey, table: &MechanismFile, of: &Workload) -> Result<Option<Watchdog>> {
    let kick = table.kick.as_ref().map(|it| Detector::check(it, GivenAt::Key(at.key("kick")), of));
    match (table.watchdog, kick.transpose()?) {
        (Some(Text(time)), kick) => {
            Watchdog::check(time, GivenAt::Key(at.key("watchdog")), kick).map(Some)
        }
        (None, Some(kick)) => Err(kick.error("restarts no watchdog", "add `watchdog = TIME`")),
        (None, None) => Ok(None),
    }
}

/// Checks the tables `at`. Where a run names the tasks, a new name becomes a task of the workload.
pub(super) fn check_all(at: &TomlKey, workload: &mut Workload) -> Result<Named<SafetyMechanism>> {
    let is_graph = |source: &Source| matches!(source, Source::TaskGraph { firmware: None });
    let knows_tasks = workload.modes.values().all(|mode| is_graph(&mode.source));
    let file = workload.file.clone();
    at.each(&file.mechanisms, MAX_MECHANISMS, |at, table| {
        let source = table.source.as_deref().map(printable);
        let mut mechanism = SafetyMechanism {
            detectors: detectors(&at.key("detected"), table, workload)?,
            watchdog: watchdog(at, table, workload)?,
            source,
            ..SafetyMechanism::default()
        };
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
        let is_withdrawn = table.credited == Some(false);
        let is_optional = table.optional && !is_withdrawn;
        Ok(SafetyMechanism { is_withdrawn, is_optional, cost: table.cost, ..mechanism })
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
    let withdrawn = (0..mechanisms.len()).filter(|&it| mechanisms[it].is_withdrawn);
    Vec::from_iter(withdrawn).into_iter().for_each(|it| workload.withdraw(it));
}

impl Workload {
    /// Takes all credit from a mechanism. Its tasks still run, and notice nothing.
    pub(crate) fn withdraw(&mut self, mechanism: usize) {
        let (name, own) = self.mechanisms.get_index_mut(mechanism).expect("it is one of them");
        (own.is_withdrawn, own.detectors, own.watchdog) = (true, Vec::new(), None);
        let effects = self.tasks.values_mut().flat_map(|task| task.effects.values_mut());
        effects
            .filter(|it| it.mechanism.as_ref() == Some(name))
            .for_each(ReadEffect::stop_checking);
    }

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

    /// The positions of the mechanisms that list a task.
    pub(crate) fn mechanisms_of(&self, task: &str) -> impl Iterator<Item = usize> {
        let (task, all) = (self.tasks.get_index_of(task), self.mechanisms.values().enumerate());
        let own = all.filter(move |(_, it)| task.is_some_and(|task| it.tasks.contains(&task)));
        own.map(|(position, _)| position)
    }

    /// Adds a mechanism for each of the option `detected`, with that text as its name, and the
    /// mechanism `watchdog` for the options `watchdog` and `kick`.
    pub(super) fn add_given_mechanisms(&mut self) -> Result<()> {
        let DetectionOptions { detected, watchdog, kick } = self.given.detection.clone();
        for text in &detected {
            let detector = Detector::check(text, GivenAt::Option("detected"), self)?;
            self.mechanisms.entry(detector.text.clone()).or_default().detectors.push(detector);
        }
        let kick =
            kick.map(|it| Detector::check(&it, GivenAt::Option("kick"), self)).transpose()?;
        if let Some(time) = watchdog {
            let given = Watchdog::check(time, GivenAt::Option("watchdog"), kick)?;
            self.mechanisms.entry("watchdog".to_owned()).or_default().watchdog = Some(given);
        } else if kick.is_some() {
            let error = Error::new("a kick needs a watchdog").fix("give its time");
            return Err(error.option("watchdog"));
        }
        Ok(())
    }

    /// Refuses the signs of a mechanism if there is no program that could show them.
    pub(crate) fn check_signs(&self) -> Result<()> {
        let runs_program =
            |it: &Source| it.firmware().is_some() || matches!(it, Source::Attached(_));
        let mut places = self.mechanisms.values().flat_map(|it| {
            let detectors = it.detectors.iter().map(|detector| &detector.given_at);
            detectors.chain(it.watchdog.iter().map(|watchdog| &watchdog.given_at))
        });
        match places.next() {
            Some(place) if !self.modes.values().any(|mode| runs_program(&mode.source)) => {
                let error = Error::new("only firmware or another simulator can show this");
                Err(place.blame(error.fix("give a task of a task graph `detect` in its `reads`")))
            }
            _ => Ok(()),
        }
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
