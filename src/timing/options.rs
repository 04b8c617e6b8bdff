//! The options that a search may choose among, and the figures that each has by itself.
//!
//! A task's options are called its *menu*. Each is a scheme with its counts, at an operating point.

use rayon::prelude::*;

use super::demand::TaskDemand;
use super::mode::ExecutionCase;
use super::verdicts::exceeded;
use super::{TimingCost, TimingModel};
use crate::derating::mitigation::MitigationPlan;
use crate::error::{Error, Result};
use crate::finding::Obstacle;
use crate::spec::workload::timing::{MAX_CHECKPOINTS, MAX_RETRIES, MitigationKind, TaskMitigation};
use crate::spec::workload::{Slot, name_at};
use crate::units::{Area, Hazard, Power};

/// The index of a mode's model, and of a slot in it.
type ModeSlot = (usize, usize);

/// What may change.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum SearchScope {
    Retries,
    Checkpoints,
    /// Schemes and operating points.
    Options,
    /// Those, and the counts of each scheme.
    Everything,
}

pub(super) struct TaskOption {
    pub(super) setting: TaskMitigation,
    /// In watts, processors or square micrometres.
    pub(super) cost: f64,
    /// No design with this choice has less harm from the task, or a lower rate in its worst mode.
    pub(super) harm: f64,
    pub(super) rate: f64,
    pub(super) may_be_on_time: bool,
    pub(super) may_be_reliable: bool,
    /// In the order of the menu's places.
    pub(super) demands: Vec<TaskDemand>,
}

pub(super) struct TaskOptions {
    pub(super) task: usize,
    /// Each mode in which it runs, and its slot there.
    pub(super) places: Vec<ModeSlot>,
    pub(super) choices: Vec<TaskOption>,
}

impl TimingModel<'_> {
    /// The power of all the processors that work on a job, while it runs.
    pub(super) fn power(
        &self,
        slot: &Slot,
        setting: &TaskMitigation,
        plan: &MitigationPlan<'_>,
    ) -> Option<Power> {
        let each = self.point(slot, setting).power?;
        Some(Power(each.0 * plan.running() as f64 + plan.scheme.power.0))
    }

    pub(super) fn area(&self, slot: &Slot, plan: &MitigationPlan<'_>) -> Option<Area> {
        let each = self.hardware.cores[slot.processor].area?;
        Some(Area(each.0 * plan.scheme.copies as f64 + plan.scheme.area.0))
    }

    /// The cost that was asked for; or else energy, if every processor in use has a power.
    pub(super) fn cost(&self, asked: Option<TimingCost>) -> Result<TimingCost> {
        let lacking = |cost: TimingCost| {
            let mut used = self.modes.iter().flat_map(|it| &it.slots).map(|slot| slot.processor);
            used.find(|&processor| {
                let core = &self.hardware.cores[processor];
                let unpowered = core.points.values().any(|point| point.power.is_none());
                (cost == TimingCost::Energy && unpowered)
                    || (cost == TimingCost::Area && core.area.is_none())
            })
        };
        match asked.map(|cost| (cost, lacking(cost))) {
            None if lacking(TimingCost::Energy).is_some() => Ok(TimingCost::Time),
            None => Ok(TimingCost::Energy),
            Some((cost, None)) => Ok(cost),
            Some((cost, Some(processor))) => {
                let key = if cost == TimingCost::Area { "area" } else { "power" };
                let name = name_at(&self.platform.processors, processor);
                Err(Error::new(format!("this cost needs the {key} of `{name}`"))
                    .fix(format!("give it `timing.{key}` in the platform, or choose another cost"))
                    .option("cost"))
            }
        }
    }

    /// A task that no choice can save, even with its processor to itself.
    pub(super) fn obstacle(&self, menus: &[TaskOptions], budgets_count: bool) -> Option<Obstacle> {
        menus.iter().find_map(|menu| {
            let mut timely = menu.choices.iter().filter(|choice| choice.may_be_on_time);
            let least = timely.clone().map(|choice| choice.rate).reduce(f64::min);
            let is_hopeless = budgets_count && !timely.any(|choice| choice.may_be_reliable);
            let task = self.workload.task_name(menu.task).to_owned();
            let least_fit = least.map(|rate| Hazard(rate).fit());
            (least.is_none() || is_hopeless).then_some(Obstacle { task, least_fit })
        })
    }

    /// One for each task that runs.
    pub(super) fn menus(&self, scope: SearchScope, cost: TimingCost) -> Vec<TaskOptions> {
        let mut places = vec![Vec::new(); self.workload.tasks.len()];
        for (number, model) in self.modes.iter().enumerate() {
            for (index, slot) in model.slots.iter().enumerate() {
                places[slot.task].push((number, index));
            }
        }
        let running = places.into_par_iter().enumerate().filter(|(_, places)| !places.is_empty());
        let menus = running.map(|(task, places)| {
            let settings = self.settings(task, &places, scope).into_iter();
            let choices = settings.map(|setting| self.choice(setting, &places, cost)).collect();
            TaskOptions { task, choices, places }
        });
        menus.collect()
    }

    /// The settings that a task may have. The one in the files comes first.
    fn settings(
        &self,
        task: usize,
        places: &[ModeSlot],
        scope: SearchScope,
    ) -> Vec<TaskMitigation> {
        let (software, own) = (&self.software, &self.software.tasks[task]);
        let (given, kind) =
            (&own.mitigation, |setting: &TaskMitigation| software.schemes[setting.scheme].kind);
        let with_retries = |base: &TaskMitigation, most: u64| {
            let counts = (0..=most).filter(|_| base.retries.is_some() && kind(base).retries());
            let with = |count| TaskMitigation { retries: Some(count), ..base.clone() };
            Vec::from_iter(counts.map(with))
        };
        let with_parts = |base: &TaskMitigation, most: u64| {
            let counts = (1..=most).filter(|_| kind(base) == MitigationKind::Checkpoints);
            Vec::from_iter(counts.map(|checkpoints| TaskMitigation { checkpoints, ..base.clone() }))
        };
        let points = |&(model, slot): &ModeSlot| {
            &self.hardware.cores[self.modes[model].slots[slot].processor].points
        };
        let is_common = |name: &&String| places.iter().all(|at| points(at).contains_key(*name));
        let common = points(&places[0]).keys().filter(is_common);
        let options = common.flat_map(|point| {
            own.options.iter().map(move |&scheme| software.mitigation(scheme, point))
        });
        let others: Vec<TaskMitigation> = match scope {
            SearchScope::Retries if kind(given) == MitigationKind::None => {
                let reruns = |&at: &usize| software.schemes[at].kind == MitigationKind::ReExecution;
                let mut schemes = own.options.iter().copied().chain(0..software.schemes.len());
                let scheme = schemes.find(reruns).expect("re-execution is built in");
                let base = software.mitigation(scheme, &given.point);
                with_retries(&base, MAX_RETRIES).split_off(1)
            }
            SearchScope::Retries => with_retries(given, MAX_RETRIES),
            SearchScope::Checkpoints => with_parts(given, MAX_CHECKPOINTS),
            SearchScope::Options => options.collect(),
            SearchScope::Everything => (options.chain([given.clone()]))
                .flat_map(|one| [with_retries(&one, 4), with_parts(&one, 16), vec![one]].concat())
                .collect(),
        };
        let mut all = vec![given.clone()];
        others.into_iter().for_each(|one| all.extend((!all.contains(&one)).then_some(one)));
        all
    }

    /// False if a task misses its deadline or its constraint even with its processor to itself.
    fn may_be_on_time(&self, own: &TaskDemand) -> bool {
        let is_met = |extra: u64| own.is_met(Ok((own.offset + own.cost).saturating_add(extra)));
        let Some(constraint) = own.at_least else { return is_met(own.longest_overrun()) };
        let window = own.period.saturating_mul(constraint.of);
        let survives = own.tolerated_faults > 0 && is_met(own.longest_overrun());
        is_met(0) && (survives || self.hardware.faults.most_within(window) <= constraint.allowed())
    }

    fn choice(&self, setting: TaskMitigation, places: &[ModeSlot], cost: TimingCost) -> TaskOption {
        let (mut spent, mut harm, mut rate, mut demands) = (0.0, 0.0, 0.0, Vec::new());
        let (mut may_be_on_time, mut may_be_reliable) = (true, true);
        for &(model, index) in places {
            let (model, slot) = (&self.modes[model], &self.modes[model].slots[index]);
            let (_, demand, job) = self.alone(model, index, &setting, ExecutionCase::Worst);
            let budget = self.software.tasks[slot.task].max_rate;
            may_be_on_time &= self.may_be_on_time(&demand);
            may_be_reliable &= exceeded(job.rate, budget).is_none();
            (harm, rate) = (harm + model.weight * job.harm, f64::max(rate, job.rate));
            demands.push(demand);
            let (plan, _, job) = self.alone(model, index, &setting, ExecutionCase::Average);
            // A job that would never end costs no more than a thousand periods.
            let busy =
                model.weight * (job.outcomes.mean_seconds / slot.period.as_seconds()).min(1e3);
            let watts = self.power(slot, &setting, &plan).map_or(0.0, |power| power.0 * 1e-6);
            let areas = self.area(slot, &plan).zip(self.hardware.cores[slot.processor].area);
            spent = match cost {
                TimingCost::Energy => spent + busy * watts,
                TimingCost::Time => spent + busy * plan.running() as f64,
                TimingCost::Area => areas.map_or(0.0, |(all, own)| all.0 - own.0).max(spent),
            };
        }
        TaskOption { setting, cost: spent, harm, rate, may_be_on_time, may_be_reliable, demands }
    }
}
