//! Lists what a timing analysis assumes, and what puts it in doubt.

use indexmap::IndexSet;
use rustc_hash::FxHashSet;

use super::mode::ModeModel;
use super::{RetryRule, TimingModel};
use crate::finding::TimingFinding::{self, *};
use crate::finding::{Finding, Warnings, any_names};
use crate::spec::workload::name_at;
use crate::spec::workload::timing::{MitigationKind, TaskMitigation};

impl TimingModel<'_> {
    /// `settings` are all the mitigations that the result shows.
    pub(super) fn assumptions(&self, settings: &[TaskMitigation]) -> Vec<Finding> {
        let slots = || self.modes.iter().flat_map(|model| model.slots.iter().zip(&model.profiles));
        let used = std::collections::BTreeSet::from_iter(slots().map(|(slot, _)| slot.processor));
        let cores = || used.iter().map(|&processor| &self.hardware.cores[processor]);
        let unrated = used.iter().filter(|&&one| self.hardware.cores[one].upsets.is_none());
        let unrated = unrated.map(|&one| name_at(&self.platform.processors, one));
        let schemes = settings.iter().filter_map(|one| self.software.schemes.get_index(one.scheme));
        let mitigating = schemes.clone().filter(|(_, scheme)| scheme.kind != MitigationKind::None);
        let ideal = mitigating.clone().filter(|(_, scheme)| !scheme.declared).map(|(name, _)| name);
        let is_simulated = slots().any(|(_, profile)| profile.simulated.is_some());
        let is_firm = slots().any(|(slot, _)| self.software.tasks[slot.task].at_least.is_some());
        let can_stop = cores().any(|core| core.idle_stops.0 > 0.0);
        let findings = [
            is_simulated.then_some(SimulatedTimes),
            slots().any(|(_, profile)| profile.simulated.is_none()).then_some(StatedTimes),
            (is_firm || mitigating.count() > 0).then_some(Faults(self.hardware.faults)),
            slots().any(|(_, profile)| !profile.sections.is_empty()).then_some(Locks),
            any_names(unrated).map(UnratedProcessors),
            (is_simulated && cores().any(|core| core.upsets.is_some())).then_some(ProcessorUpsets),
            any_names(ideal.collect::<IndexSet<_>>()).map(IdealSchemes),
            schemes.clone().any(|(_, scheme)| scheme.copies > 1).then_some(IndependentCopies),
            can_stop.then_some(NoRepair(self.workload.mission_time())),
            cores().any(|core| core.points.len() > 1).then_some(OperatingPoints),
        ];
        findings.into_iter().flatten().map(Finding::Timing).collect()
    }

    pub(super) fn warnings(&self) -> Warnings {
        let hourly = (self.rule == RetryRule::Hourly).then_some(Finding::Timing(HourlyRule));
        let of_modes = self.modes.iter().flat_map(|model| {
            let mode = self.workload.mode_name(model.mode);
            self.warnings_of(model).map(|finding| Finding::Timing(finding).in_mode(mode))
        });
        let idle = self.unjudged_tasks().into_iter().map(UnjudgedTask);
        let partial = self.judges_part_of_the_mission().then_some(OneMode);
        hourly.into_iter().chain(of_modes).chain(idle.chain(partial).map(Finding::Timing)).collect()
    }

    /// The names of the tasks that have a requirement, and are in no mode's schedule.
    pub(super) fn unjudged_tasks(&self) -> Vec<String> {
        let slots = self.software.schedules.iter().flatten().flat_map(|schedule| &schedule.slots);
        let scheduled = FxHashSet::from_iter(slots.map(|slot| slot.task));
        let idle = self.software.tasks.iter().enumerate().filter(|(task, own)| {
            !scheduled.contains(task) && (own.max_rate.is_some() || own.at_least.is_some())
        });
        idle.map(|(task, _)| self.workload.task_name(task).to_owned()).collect()
    }

    fn warnings_of(&self, model: &ModeModel) -> impl Iterator<Item = TimingFinding> {
        let slots = self.software.schedules[model.mode].iter().flat_map(|own| &own.slots);
        let of_tasks = slots.zip(&model.profiles).flat_map(move |(slot, profile)| {
            let (own, took) = (&self.software.tasks[slot.task], profile.times[0]);
            let task = || self.workload.task_name(slot.task).to_owned();
            let is_instant = profile.simulated.is_none() && own.jitter.is_none();
            let exceeded = own.wcet.filter(|&wcet| wcet < took);
            [
                exceeded.map(|wcet| WcetExceeded { task: task(), took, wcet }),
                profile.is_unseen.then(|| UnseenTask(task())),
                (slot.interrupt.is_some() && is_instant).then(|| InstantInterrupt(task())),
            ]
        });
        let is_mitigated = model.slots.iter().any(|slot| slot.mitigation.is_some());
        let is_exposed = model.rest.high + self.os_rate > 0.0
            || model.profiles.iter().any(|profile| !profile.sources.is_empty());
        let of_mode = [
            model.overrun.is_some().then_some(Unrecorded),
            (is_mitigated && !self.workload.included.is_empty()).then_some(MitigatedTwice),
            (!is_exposed).then_some(Unexposed),
        ];
        of_tasks.chain(of_mode).flatten()
    }
}
