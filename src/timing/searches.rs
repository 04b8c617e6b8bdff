//! Answers the questions that go beyond the verdict: it runs the searches that were asked for, and
//! compares the operating points of each processor and the options of one task.

use super::TimingCost::Time;
use super::exposure::WhichEnd;
use super::mode::{ExecutionCase, ModeModel};
use super::options::{SearchScope, TaskOptions};
use super::response::Extent;
use super::result::{
    DesignResult, OptionResult, OrderResult, PointResult, SearchResult, Searches, SettingChange,
};
use super::search::DesignSearch;
use super::{TimingCost, TimingModel, TimingRequest, TimingSearch};
use crate::error::Result;
use crate::spec::workload::name_at;
use crate::spec::workload::timing::TaskMitigation;
use crate::units::Hazard;

impl TimingModel<'_> {
    /// The results of the searches, and every setting that they choose.
    pub(super) fn searches(
        &self,
        request: &TimingRequest,
        met: bool,
    ) -> Result<(Searches, Vec<TaskMitigation>)> {
        let (cost, mut chosen) = (self.cost(request.cost)?, Vec::new());
        let asks = |question| request.searches.contains(&question);
        let mut run = |asked: bool, scope, cost| {
            asked.then(|| self.search(scope, cost, request.steps, &mut chosen))
        };
        let modes = self.modes.iter().filter(|_| asks(TimingSearch::Order));
        let orders = modes.map(|model| {
            let found = self.order(model, request.steps);
            let (slots, harm) = found.best.unzip();
            let name = |slot: usize| self.workload.task_name(model.slots[slot].task).to_owned();
            OrderResult {
                mode: self.workload.mode_name(model.mode).to_owned(),
                proven: found.proven,
                orders_judged: found.tried,
                order: slots.into_iter().flatten().map(name).collect(),
                given_fit: found.given.map(|harm| Hazard(harm).fit()),
                fit: harm.map(|harm| Hazard(harm).fit()),
                simulated_given_fit: None,
                simulated_fit: None,
            }
        });
        let needs_advice = asks(TimingSearch::Cheapest) || (request.advises && !met);
        let searches = Searches {
            cheapest: run(needs_advice, SearchScope::Everything, cost),
            retries: run(asks(TimingSearch::Retries), SearchScope::Retries, cost),
            checkpoints: run(asks(TimingSearch::Checkpoints), SearchScope::Checkpoints, Time),
            front: run(asks(TimingSearch::Front), SearchScope::Options, cost),
            orders: orders.collect(),
        };
        Ok((searches, chosen))
    }

    fn search(
        &self,
        scope: SearchScope,
        cost: TimingCost,
        steps: u64,
        chosen: &mut Vec<TaskMitigation>,
    ) -> SearchResult {
        let (menus, single) = (self.menus(scope, cost), scope != SearchScope::Options);
        let price = |menu: &TaskOptions, index: usize| match scope {
            SearchScope::Retries => menu.choices[index].setting.retries.unwrap_or(0) as f64,
            // A saving is no reason to change a task that is fine.
            SearchScope::Everything => (menu.choices[index].cost - menu.choices[0].cost).max(0.0),
            SearchScope::Checkpoints | SearchScope::Options => menu.choices[index].cost,
        };
        let mut search = DesignSearch::new(self, &menus, single, price);
        let proven = search.run(steps);
        let designs = search.best.iter().map(|(_, design, score)| {
            let (picks, settings) = (menus.iter().zip(design), search.settings(design));
            let changed = picks.clone().filter(|&(_, &pick)| pick > 0).map(|(menu, _)| menu.task);
            chosen.extend(changed.clone().map(|task| settings[task].clone()));
            let change = |task| SettingChange {
                task: self.workload.task_name(task).to_owned(),
                setting: self.setting(&settings[task]),
            };
            let modes = self.modes.iter().filter(|_| single);
            DesignResult {
                cost: picks.map(|(menu, &pick)| menu.choices[usize::from(pick)].cost).sum(),
                bound: Hazard(score.risk).fit(),
                meets_budgets: score.shortfall == 0.0 && !self.judges_part_of_the_mission(),
                changes: changed.map(change).collect(),
                modes: modes.map(|model| self.figures(model, &settings).mode()).collect(),
            }
        });
        SearchResult {
            designs: designs.collect(),
            proven,
            designs_judged: search.designs_judged(),
            cost,
            given_cost: menus.iter().map(|menu| menu.choices[0].cost).sum(),
            obstacle: self.obstacle(&menus, single),
        }
    }

    /// For each processor that has several operating points, all its tasks at each of them.
    pub(super) fn points(&self) -> Vec<PointResult> {
        let slots = self.modes.iter().flat_map(|model| &model.slots);
        let cores = self.hardware.cores.iter().enumerate().filter(|&(processor, core)| {
            core.points.len() > 1 && slots.clone().any(|slot| slot.processor == processor)
        });
        let all = cores.flat_map(|(at, core)| core.points.keys().map(move |point| (at, point)));
        all.map(|(processor, point)| self.at_point(processor, point)).collect()
    }

    fn at_point(&self, processor: usize, point: &str) -> PointResult {
        let (mut stops, mut bound, mut power, mut on_time) = (0.0, 0.0, Some(0.0), true);
        for model in &self.modes {
            let mut design = self.given();
            let own = model.slots.iter().filter(|slot| slot.processor == processor);
            own.for_each(|slot| design[slot.task].point = point.to_owned());
            let timeline = self.timeline(model, &design, ExecutionCase::Worst, Extent::Whole);
            let assessment = self.assess(&timeline, WhichEnd::High);
            stops += model.weight * assessment.stops[processor].0;
            bound += model.weight * assessment.application.0;
            let watts = self.mean_power(model, &design, processor);
            power = power.zip(watts).map(|(sum, watts)| sum + model.weight * watts);
            on_time &= timeline.missed.iter().all(Option::is_none);
        }
        PointResult {
            processor: name_at(&self.platform.processors, processor).to_owned(),
            point: point.to_owned(),
            temperature_celsius: self.hardware.cores[processor].points[point].temperature.celsius(),
            mean_power_watts: power,
            stops_fit: Hazard(stops).fit(),
            on_time,
            bound: Hazard(bound).fit(),
        }
    }

    /// In watts, for average times: of one copy of a processor, idle or not.
    fn mean_power(
        &self,
        model: &ModeModel,
        design: &[TaskMitigation],
        processor: usize,
    ) -> Option<f64> {
        let idle = self.hardware.cores[processor].idle_power.0;
        let own = model.slots.iter().zip(&model.profiles).filter(|it| it.0.processor == processor);
        let above_idle = own.map(|(slot, profile)| {
            let (setting, case) = (&design[slot.task], ExecutionCase::Average.into());
            let (_, demand) = self.demand(slot, profile, model.preemptive, setting, case);
            Some(demand.load() * (self.point(slot, setting).power?.0 - idle))
        });
        Some((idle + above_idle.sum::<Option<f64>>()?) * 1e-6)
    }

    /// Each option of a task in each mode in which it runs, and the options themselves.
    pub(super) fn options(&self, task: usize) -> (Vec<OptionResult>, Vec<TaskMitigation>) {
        let mut menus = self.menus(SearchScope::Options, Time).into_iter();
        let Some(menu) = menus.find(|menu| menu.task == task) else { return Default::default() };
        let settings = Vec::from_iter(menu.choices.into_iter().map(|choice| choice.setting));
        let (mut results, mut design) = (Vec::new(), self.given());
        for (model, slot) in menu.places.into_iter().map(|(at, slot)| (&self.modes[at], slot)) {
            for setting in &settings {
                design[task] = setting.clone();
                let mode = self.workload.mode_name(model.mode).to_owned();
                results.push(OptionResult { mode, task: self.figures(model, &design).task(slot) });
            }
        }
        (results, settings)
    }
}
