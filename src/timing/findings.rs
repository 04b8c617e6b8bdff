//! In words: why a requirement is not met, and what the figures rest on.

use rustc_hash::FxHashSet;

use super::assess::Shortfall;
use super::exposure::{ExposedResource, FaultSource};
use super::menu::TaskOptions;
use super::response::{ResponseTime, Unbounded};
use super::result::UnmetRequirement;
use super::stage::ModeModel;
use super::{RetryRule, TimingModel};
use crate::error::list;
use crate::finding::Finding;
use crate::spec::workload::name_at;
use crate::spec::workload::timing::{AtLeast, MitigationKind, TaskMitigation};
use crate::units::{Duration, Hazard, significant};

/// Two figures with as many digits as it takes to tell them apart.
fn apart(rate: Hazard, most: Hazard) -> [String; 2] {
    let rounded = [rate, most].map(|one| one.fit().to_string());
    if rounded[0] == rounded[1] {
        [format!("{} FIT", rate.fit().0), rounded[1].clone()]
    } else {
        rounded
    }
}

impl TimingModel<'_> {
    pub(super) fn miss(
        &self,
        stage: &ModeModel,
        index: usize,
        shortfall: Shortfall,
    ) -> UnmetRequirement {
        let (kind, reason) = match shortfall {
            Shortfall::Late(response) => self.lateness_in_words(stage, index, response, false),
            Shortfall::LateAfterFaults(response) => {
                self.lateness_in_words(stage, index, response, true)
            }
            Shortfall::Row(lost, AtLeast { jobs, of }) => (
                "row",
                format!(
                    "can lose {lost} of {of} jobs in a row to {}, and needs {jobs}",
                    self.faults_in_words()
                ),
            ),
            Shortfall::Rate(rate, most) => {
                let [rate, most] = apart(rate, most);
                ("rate", format!("fails at up to {rate}, over its budget of {most}"))
            }
        };
        let task = self.workload.task_name(stage.slots[index].task);
        let mode = Some(self.workload.mode_name(stage.mode).to_owned());
        UnmetRequirement {
            mode,
            task: Some(task.to_owned()),
            kind,
            message: format!("task `{task}` {reason}"),
        }
    }

    fn lateness_in_words(
        &self,
        stage: &ModeModel,
        index: usize,
        response: ResponseTime,
        faulted: bool,
    ) -> (&'static str, String) {
        let slot = &stage.slots[index];
        let (deadline, processor) =
            (slot.deadline, name_at(&self.platform.processors, slot.processor));
        let when =
            if faulted { format!(" after {}", self.faults_in_words()) } else { String::new() };
        let late = if faulted { "deadline_with_faults" } else { "deadline" };
        match response {
            Ok(time) => (
                late,
                format!(
                    "can take {}{when}, past its deadline of {deadline}",
                    Duration::from_ps(time)
                ),
            ),
            Err(Unbounded::TooLate) => {
                (late, format!("can take longer than its period of {}{when}", slot.period))
            }
            Err(Unbounded::Overloaded(load)) => {
                let load =
                    if load < 1.01 { "over 100".to_owned() } else { significant(100.0 * load) };
                (
                    "overload",
                    format!(
                        "overloads `{processor}`{when}: with all that can go first \
                         it needs {load} % of its time"
                    ),
                )
            }
            Err(Unbounded::Awaits(other)) => (
                "awaits",
                format!(
                    "waits for `{}`, which can be late{when}",
                    self.workload.task_name(stage.slots[other].task)
                ),
            ),
            Err(Unbounded::OutOfSteps) => (
                "undecided",
                format!("has no bound{when}: `{processor}` stays busy for too long to follow"),
            ),
        }
    }

    fn faults_in_words(&self) -> String {
        let faults = self.hardware.faults;
        let one = if faults.burst > Duration::ZERO {
            format!("a burst of {}", faults.burst)
        } else {
            "a fault".to_owned()
        };
        faults.gap.map_or(one.clone(), |gap| format!("{one} every {gap}"))
    }

    pub(super) fn simulated_miss(&self, stage: &ModeModel) -> Option<UnmetRequirement> {
        let (mode, cause) =
            (Some(self.workload.mode_name(stage.mode).to_owned()), stage.overrun.as_ref()?);
        Some(UnmetRequirement {
            mode,
            task: None,
            kind: "simulation",
            message: format!("in the simulation, {cause}"),
        })
    }

    pub(super) fn application_miss(&self, bound: Hazard) -> Option<UnmetRequirement> {
        let most = self
            .software
            .application
            .max_rate
            .filter(|&most| !super::assess::is_within(bound.0, most))?;
        let [rate, most] = apart(bound, most);
        let message = format!("the application fails at up to {rate}, over its budget of {most}");
        Some(UnmetRequirement { mode: None, task: None, kind: "application", message })
    }

    /// A task that no choice can save, even with its processor to itself.
    pub(super) fn obstacle(&self, menus: &[TaskOptions], budgets_count: bool) -> Option<String> {
        menus.iter().find_map(|menu| {
            let (name, mut timely) = (
                self.workload.task_name(menu.task),
                menu.choices.iter().filter(|one| one.may_be_on_time),
            );
            let Some(least) = timely.clone().map(|choice| choice.rate).reduce(f64::min) else {
                return Some(format!(
                    "task `{name}` is late with every option, even with its processor to itself"
                ));
            };
            (budgets_count && !timely.any(|choice| choice.may_be_reliable)).then(|| {
                format!(
                    "task `{name}` fails at {} or more with every option that is on time; \
                     errors in its input or state need ECC or forward recovery",
                    Hazard(least).fit()
                )
            })
        })
    }

    /// `remedies` are all that the result shows.
    pub(super) fn assumptions(&self, remedies: &[TaskMitigation]) -> Vec<Finding> {
        let slots = || self.stages.iter().flat_map(|stage| stage.slots.iter().zip(&stage.profiles));
        let mut used = Vec::from_iter(slots().map(|(slot, _)| slot.processor));
        used.sort_unstable();
        used.dedup();
        let cores = || {
            used.iter()
                .map(|&one| (name_at(&self.platform.processors, one), &self.hardware.cores[one]))
        };
        let unrated =
            Vec::from_iter(cores().filter(|(_, core)| core.upsets.is_none()).map(|(name, _)| name));
        let schemes =
            || remedies.iter().filter_map(|remedy| self.software.schemes.get_index(remedy.scheme));
        let ideal = schemes()
            .filter(|(_, one)| one.kind != MitigationKind::None && !one.declared)
            .map(|(name, _)| name);
        let ideal = indexmap::IndexSet::<_>::from_iter(ideal);
        let is_simulated = slots().any(|(_, profile)| profile.simulated.is_some());
        let stops = cores().any(|(_, core)| core.idle_stops.0 > 0.0);
        let is_annotated = slots().any(|(_, profile)| profile.simulated.is_none());
        let has_rows = slots().any(|(slot, _)| self.software.tasks[slot.task].at_least.is_some());
        let (faults, life) = (self.faults_in_words(), self.workload.mission_time());
        let mut all = Vec::new();
        let mut note =
            |kind, holds: bool, text: &str| all.extend(holds.then(|| Finding::new(kind, text)));
        let text = "Without a `wcet`, a task's worst case is its longest simulated job.";
        note("times", is_simulated, text);
        let text = "Where nothing is simulated, times are the tasks' `wcet` or `cycles`.";
        note("annotations", is_annotated, text);
        let text = format!("Deadlines must survive {faults}; rates count any number.");
        note(
            "faults",
            has_rows || schemes().any(|(_, one)| one.kind != MitigationKind::None),
            &text,
        );
        let text = format!("No upsets are counted in {}: give `timing.upsets`.", list(&unrated));
        note("logic", !unrated.is_empty(), &text);
        let text = "An upset in a processor spoils a job's results, and does not crash it.";
        note("logic_reach", is_simulated && unrated.len() < used.len(), text);
        let text = format!("Ideal, until declared in [timing.schemes]: {}.", list(&ideal));
        note("ideal", !ideal.is_empty(), &text);
        let text = "Copies and spares are further processors, and fail independently.";
        note("copies", schemes().any(|(_, one)| one.copies > 1), text);
        let text = format!("Nothing is repaired: stops are those of the last hour of {life}.");
        note("stops", stops, &text);
        let text = "An operating point scales all of a job's time, and no memory's SER.";
        note("points", cores().any(|(_, core)| core.points.len() > 1), text);
        all
    }

    pub(super) fn warnings(&self) -> Vec<Finding> {
        let text = "--rule hourly raises an hourly probability to a power, as published; \
                    these are not the tasks' real rates";
        let hourly = (self.rule == RetryRule::Hourly).then(|| Finding::new("hourly_rule", text));
        let of_modes = self.stages.iter().flat_map(|stage| {
            let mode = self.workload.mode_name(stage.mode);
            let all = self.doubts(stage).into_iter();
            all.map(move |(kind, text)| Finding::new(kind, format!("mode `{mode}`: {text}")))
        });
        let slots = self.software.schedules.iter().flatten().flat_map(|own| &own.slots);
        let scheduled = FxHashSet::from_iter(slots.map(|slot| slot.task));
        let idle = self.software.tasks.iter().enumerate().filter(|(task, own)| {
            !scheduled.contains(task) && (own.max_rate.is_some() || own.at_least.is_some())
        });
        let idle = idle.map(|(task, _)| {
            let name = self.workload.task_name(task);
            Finding::new("unjudged", format!("`{name}` has a requirement, and runs in no mode"))
        });
        let is_partial = self.stages.len() < self.software.schedules.iter().flatten().count();
        let text = "the application's budget is for the mission, and only one mode is held to it";
        let partial = self.software.application.max_rate.filter(|_| is_partial);
        let partial = partial.map(|_| Finding::new("one_mode", text));
        hourly.into_iter().chain(of_modes).chain(idle).chain(partial).collect()
    }

    fn doubts(&self, stage: &ModeModel) -> Vec<(&'static str, String)> {
        let mut all = Vec::new();
        let slots = self.software.schedules[stage.mode].iter().flat_map(|own| &own.slots);
        for (slot, profile) in slots.zip(&stage.profiles) {
            let (name, own) = (self.workload.task_name(slot.task), &self.software.tasks[slot.task]);
            let worst = profile.times[0];
            if let Some(wcet) = own.wcet.filter(|&wcet| wcet < worst) {
                let text = format!("`{name}` took {worst}, which replaces its `wcet` of {wcet}");
                all.push(("wcet", text));
            }
            let reads = |one: &FaultSource| matches!(one.resource, ExposedResource::Object(_));
            if self.workload.modes[stage.mode].trace.is_some() && !profile.sources.iter().any(reads)
            {
                let text = format!(
                    "the trace has no read by `{name}`, so its rate counts no data; \
                     check the names in the trace's `task` column"
                );
                all.push(("unseen_task", text));
            }
            if slot.interrupt.is_some() && profile.simulated.is_none() && own.jitter.is_none() {
                let text = format!("the interrupt of `{name}` comes at once; give `timing.jitter`");
                all.push(("interrupt", text));
            }
        }
        let is_guarded = stage.slots.iter().any(|slot| slot.guard.is_some());
        let is_exposed = stage.rest.high + self.os_rate > 0.0
            || stage.profiles.iter().any(|one| !one.sources.is_empty());
        let others = [
            (
                "unrecorded",
                stage.overrun.is_some(),
                "its simulation misses a deadline, so every input and output counts as always live",
            ),
            (
                "mitigated",
                is_guarded && !self.workload.included.is_empty(),
                "probabilities that were measured with `mitigated` would count the cure twice",
            ),
            (
                "unexposed",
                !is_exposed,
                "nothing is exposed to upsets; give processors `timing.upsets`, or tasks data",
            ),
        ];
        all.extend(others.iter().filter(|one| one.1).map(|one| (one.0, one.2.to_owned())));
        all
    }
}
