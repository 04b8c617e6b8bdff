//! The questions beyond the verdict: searches, operating points, and one task's options.

use super::figures::ModeAssessment;
use super::menu::{SearchScope, TaskOptions};
use super::result::{
    DesignResult, OptionResult, OrderResult, PointResult, SearchResult, Searches, SettingChange,
};
use super::search::DesignSearch;
use super::{TimingCost, TimingModel, TimingRequest, TimingSearch};
use crate::error::Result;
use crate::spec::workload::timing::TaskMitigation;
use crate::units::Hazard;

impl TimingModel<'_> {
    /// With every remedy that they choose.
    pub(super) fn searches(
        &self,
        request: &TimingRequest,
        met: bool,
    ) -> Result<(Searches, Vec<TaskMitigation>)> {
        let (cost, mut chosen) = (self.cost(request.cost)?, Vec::new());
        let asks = |question| request.searches.contains(&question);
        let mut run = |asked: bool, freedom, cost| {
            asked.then(|| self.search(freedom, cost, request.steps, &mut chosen))
        };
        let stages = self.stages.iter().filter(|_| asks(TimingSearch::Order));
        let orders = stages.map(|stage| {
            let found = self.order(stage, request.steps);
            let (slots, harm) = found.best.unzip();
            let name = |slot: usize| self.workload.task_name(stage.slots[slot].task).to_owned();
            OrderResult {
                mode: self.workload.mode_name(stage.mode).to_owned(),
                proven: found.proven,
                orders_judged: found.tried,
                order: slots.into_iter().flatten().map(name).collect(),
                given_fit: found.given.map(|harm| Hazard(harm).fit()),
                fit: harm.map(|harm| Hazard(harm).fit()),
                simulated_given_fit: None,
                simulated_fit: None,
            }
        });
        let searches = Searches {
            cheapest: run(
                asks(TimingSearch::Cheapest) || (request.advises && !met),
                SearchScope::Everything,
                cost,
            ),
            retries: run(asks(TimingSearch::Retries), SearchScope::Retries, cost),
            checkpoints: run(
                asks(TimingSearch::Checkpoints),
                SearchScope::Checkpoints,
                TimingCost::Time,
            ),
            front: run(asks(TimingSearch::Front), SearchScope::Options, cost),
            orders: orders.collect(),
        };
        Ok((searches, chosen))
    }

    fn search(
        &self,
        freedom: SearchScope,
        cost: TimingCost,
        steps: u64,
        chosen: &mut Vec<TaskMitigation>,
    ) -> SearchResult {
        let (menus, single) = (self.menus(freedom, cost), freedom != SearchScope::Options);
        let price = |menu: &TaskOptions, index: usize| match freedom {
            SearchScope::Retries => menu.choices[index].remedy.retries.unwrap_or(0) as f64,
            // A saving is no reason to change a task that is fine.
            SearchScope::Everything => (menu.choices[index].cost - menu.choices[0].cost).max(0.0),
            SearchScope::Checkpoints | SearchScope::Options => menu.choices[index].cost,
        };
        let mut search = DesignSearch::new(self, &menus, single, price);
        let proven = search.run(steps);
        let designs = search.best.iter().map(|(_, design, score)| {
            let (picks, remedies) = (menus.iter().zip(design), search.remedies(design));
            let changed = picks.clone().filter(|&(_, &pick)| pick > 0).map(|(menu, _)| menu.task);
            chosen.extend(changed.clone().map(|task| remedies[task].clone()));
            let change = |task| SettingChange {
                task: self.workload.task_name(task).to_owned(),
                setting: self.setting(&remedies[task]),
            };
            DesignResult {
                cost: picks.map(|(menu, &pick)| menu.choices[usize::from(pick)].cost).sum(),
                bound: Hazard(score.risk).fit(),
                meets_budgets: score.shortfall == 0.0,
                changes: changed.map(change).collect(),
                modes: self
                    .stages
                    .iter()
                    .filter(|_| single)
                    .map(|stage| self.figures(stage, &remedies).mode())
                    .collect(),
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

    /// For each processor that has more points than one.
    pub(super) fn points(&self) -> Vec<PointResult> {
        let mut results = Vec::new();
        for (processor, (name, core)) in
            self.platform.processors.keys().zip(&self.hardware.cores).enumerate()
        {
            let slots = || self.stages.iter().flat_map(|stage| &stage.slots);
            if core.points.len() == 1 || !slots().any(|slot| slot.processor == processor) {
                continue;
            }
            for (point, spec) in &core.points {
                let designs = self.stages.iter().map(|stage| {
                    let (mut design, own) = (
                        self.given(),
                        stage.slots.iter().filter(|slot| slot.processor == processor),
                    );
                    own.for_each(|slot| design[slot.task].point = point.clone());
                    design
                });
                let designs = Vec::from_iter(designs);
                let all = Vec::from_iter(
                    self.stages
                        .iter()
                        .zip(&designs)
                        .map(|(stage, design)| (stage.weight, self.figures(stage, design))),
                );
                let mean = |of: &dyn Fn(&ModeAssessment<'_>) -> f64| {
                    Hazard(all.iter().map(|(weight, one)| weight * of(one)).sum()).fit()
                };
                results.push(PointResult {
                    processor: name.clone(),
                    point: point.clone(),
                    temperature_celsius: spec.temperature.celsius(),
                    mean_power_watts: all
                        .iter()
                        .map(|(weight, one)| Some(weight * one.mean_power(processor)?))
                        .sum(),
                    stops_fit: mean(&|one| one.stops(processor).0),
                    on_time: all.iter().all(|(_, one)| one.is_on_time()),
                    bound: mean(&|one| one.application()[2]),
                });
            }
        }
        results
    }

    /// In each mode in which the task runs, with the remedies themselves.
    pub(super) fn options(&self, task: usize) -> (Vec<OptionResult>, Vec<TaskMitigation>) {
        let (mut results, mut remedies) = (Vec::new(), Vec::new());
        for menu in self
            .menus(SearchScope::Options, TimingCost::Time)
            .into_iter()
            .filter(|menu| menu.task == task)
        {
            remedies.extend(menu.choices.into_iter().map(|choice| choice.remedy));
            for (&(stage, slot), remedy) in
                menu.places.iter().flat_map(|place| remedies.iter().map(move |one| (place, one)))
            {
                let (stage, mut design) = (&self.stages[stage], self.given());
                design[task] = remedy.clone();
                let mode = self.workload.mode_name(stage.mode).to_owned();
                results.push(OptionResult { mode, task: self.figures(stage, &design).task(slot) });
            }
        }
        (results, remedies)
    }
}
