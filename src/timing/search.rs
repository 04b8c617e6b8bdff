//! Searches over one choice for each task: for the cheapest design that meets every requirement,
//! and for the front of cost against the application's failure rate.
//!
//! Tasks delay one another, so only a whole design can be judged. But no task does better than by
//! itself, and the knapsack of those figures both suggests designs and rules out branches. A result
//! is proven once no branch is left.

use rayon::prelude::*;
use rustc_hash::{FxHashMap, FxHashSet};

use super::TimingModel;
use super::demand::TaskDemand;
use super::exposure::WhichEnd;
use super::mode::ExecutionCase;
use super::options::{TaskOption, TaskOptions};
use super::shortfall::Shortfall;
use super::verdicts::exceeded;
use crate::explore::knapsack::{self, CostAndRisk, Group, Selection};
use crate::spec::workload::timing::TaskMitigation;

/// What a job's chain costs, in steps of the response-time analysis.
const STEPS_FOR_A_JOB: u64 = 1500;
/// How far a missed deadline is from the requirements, beside the logarithm of a rate's excess.
const LATE: f64 = 1e3;
/// Rates closer than this share count as equal.
const ROUNDING: f64 = 1e-9;
/// The most points in a bound on what is left to choose, and designs taken from the knapsack.
const BOUND_POINTS: usize = 2048;
const SEEDS: usize = 512;
/// Designs that are judged at a time, whatever the number of threads.
const BATCH: usize = 16;
/// The most choices in the neighbours of one design, and in a branch; these bound the memory.
const NEIGHBOURHOOD: usize = 1 << 24;
const MAX_DEPTH: usize = 500;

#[derive(Clone, Copy)]
pub(super) struct SearchScore {
    pub(super) on_time: bool,
    /// How far it is from meeting every requirement; 0 if it does.
    pub(super) shortfall: f64,
    /// The application's bound, per second.
    pub(super) risk: f64,
    /// What it took to judge.
    steps: u64,
}

pub(super) struct DesignSearch<'a> {
    timing: &'a TimingModel<'a>,
    menus: &'a [TaskOptions],
    /// By menu: the choices that are open, cheapest first, each with its cost in whole units.
    open: Vec<Vec<(u16, CostAndRisk)>>,
    /// By menu: no choices from it on do better than one of these points.
    bounds: Vec<Vec<CostAndRisk>>,
    /// Whether only the cheapest design that meets everything counts, and not the front.
    single: bool,
    /// The risk that no choice changes.
    floor: f64,
    judged: FxHashMap<Selection, SearchScore>,
    /// Cheapest first.
    pub(super) best: Vec<(CostAndRisk, Selection, SearchScore)>,
    steps: u64,
}

impl TimingModel<'_> {
    fn score(&self, design: &[TaskMitigation]) -> SearchScore {
        let mut score = SearchScore { on_time: true, shortfall: 0.0, risk: 0.0, steps: 0 };
        for model in &self.modes {
            let extent = self.extent_for_a_verdict(model);
            let timeline = self.timeline(model, design, ExecutionCase::Worst, extent);
            score.steps += timeline.steps + STEPS_FOR_A_JOB * model.slots.len() as u64;
            let late = timeline.missed.iter().flatten().count();
            if late > 0 {
                score.on_time = false;
                score.shortfall += LATE * late as f64;
                continue;
            }
            let bound = self.assess(&timeline, WhichEnd::High);
            for (_, shortfall) in self.shortfalls(&timeline, &bound) {
                if let Shortfall::Rate { bound, budget } = shortfall {
                    score.shortfall += excess(bound.0, budget.0);
                }
            }
            score.risk += model.weight * bound.application.0;
            score.steps += bound.steps;
        }
        let over = exceeded(score.risk, self.software.application.max_rate);
        score.shortfall += over.map_or(0.0, |most| excess(score.risk, most.0));
        score
    }
}

fn excess(rate: f64, most: f64) -> f64 {
    1.0 + (rate / most).ln().min(500.0)
}

impl<'a> DesignSearch<'a> {
    /// `cost` gives the price of a menu's choice. Among equals, fewer changes win.
    pub(super) fn new(
        timing: &'a TimingModel<'a>,
        menus: &'a [TaskOptions],
        single: bool,
        cost: impl Fn(&TaskOptions, usize) -> f64,
    ) -> Self {
        let is_open =
            |choice: &TaskOption| choice.may_be_on_time && (choice.may_be_reliable || !single);
        let open = |menu: &'a TaskOptions| {
            (0..menu.choices.len()).filter(move |&index| is_open(&menu.choices[index]))
        };
        let dearest =
            menus.iter().map(|menu| open(menu).map(|index| cost(menu, index)).fold(0.0, f64::max));
        let unit = dearest.sum::<f64>().max(f64::MIN_POSITIVE) / 2f64.powi(36);
        let open = Vec::from_iter(menus.iter().map(|menu| {
            let mut points = Vec::from_iter(open(menu).map(|index| {
                let units = ((cost(menu, index) / unit).round() as i64) << 16;
                let cost = units + i64::from(single && index > 0);
                (index as u16, CostAndRisk { cost, risk: menu.choices[index].harm })
            }));
            points.sort_by(|a, b| a.1.order(&b.1));
            points
        }));
        let beyond_tasks = |model| timing.beyond_tasks(model, WhichEnd::High);
        let floor = timing.modes.iter().map(|model| model.weight * beyond_tasks(model)).sum();
        let (judged, best) = Default::default();
        Self { timing, menus, bounds: bounds(&open), open, single, floor, judged, best, steps: 0 }
    }

    /// By task.
    pub(super) fn settings(&self, design: &Selection) -> Vec<TaskMitigation> {
        let mut settings = self.timing.given();
        for (menu, &choice) in self.menus.iter().zip(design) {
            settings[menu.task] = menu.choices[usize::from(choice)].setting.clone();
        }
        settings
    }

    pub(super) fn designs_judged(&self) -> usize {
        self.judged.len()
    }

    /// Whether `best` is proven within so many steps.
    pub(super) fn run(&mut self, steps: u64) -> bool {
        if self.open.iter().any(Vec::is_empty) {
            return true;
        }
        let mut demands = self.least_demands();
        if !self.may_be_on_time(&demands) {
            return true;
        }
        let seeds = self.seeds();
        self.judge(seeds.clone(), steps / 4);
        if self.single && self.best.is_empty() {
            self.repair(seeds, steps / 2);
        }
        self.improve(steps / 4 * 3);
        let start = CostAndRisk { cost: 0, risk: self.floor };
        self.branch(&mut Vec::new(), start, &mut demands, steps)
    }

    /// The designs to try first: the cheapest, the quickest, and some along the knapsack's front.
    fn seeds(&self) -> Vec<Selection> {
        let choice = |(_, point): &(u16, CostAndRisk)| knapsack::Choice {
            cost: point.cost >> 32,
            risks: vec![point.risk],
            ..Default::default()
        };
        let items = self.open.iter().map(|menu| menu.iter().map(choice).collect()).collect();
        let mut seeds = vec![Selection::from_iter(self.open.iter().map(|menu| menu[0].0))];
        let risk_counts = !self.single || self.timing.software.application.max_rate.is_some();
        let groups = [Group { items, ..Group::default() }];
        if risk_counts && let Some(front) = knapsack::solve(&groups, knapsack::STEPS / 10) {
            let count = front.points.len();
            let first = front.points.partition_point(|it| !self.is_allowed(self.floor + it.risk));
            let picked: Vec<_> =
                (first..count).step_by((count - first).div_ceil(SEEDS).max(1)).collect();
            let design = |point| {
                let positions = front.design(point).into_iter().zip(&self.open);
                positions.map(|(at, menu)| menu[usize::from(at)].0).collect()
            };
            seeds.extend(if self.single { picked } else { evenly(picked) }.into_iter().map(design));
        }
        let quickest = self.open.iter().zip(self.menus).filter_map(|(open, menu)| {
            let demand = |choice: &u16| &menu.choices[usize::from(*choice)].demands[0];
            let choices = open.iter().map(|one| one.0);
            choices.min_by_key(|choice| (demand(choice).cost, demand(choice).recovery))
        });
        seeds.insert(1, quickest.collect());
        seeds
    }

    fn is_allowed(&self, risk: f64) -> bool {
        !self.single || exceeded(risk, self.timing.software.application.max_rate).is_none()
    }

    /// What the choices come to by themselves.
    fn point(&self, design: &Selection) -> CostAndRisk {
        let menus = self.open.iter().zip(design);
        let chosen = menus.filter_map(|(menu, choice)| menu.iter().find(|one| one.0 == *choice));
        chosen.fold(CostAndRisk { cost: 0, risk: self.floor }, |sum, one| sum + one.1)
    }

    /// Whether a design with these figures would join the best.
    fn gains(&self, point: CostAndRisk) -> bool {
        let cheaper = self.best[..self.best.partition_point(|it| it.0.cost <= point.cost)].last();
        let is_safer =
            |best: CostAndRisk| !self.single && point.risk < best.risk * (1.0 - ROUNDING);
        self.is_allowed(point.risk) && cheaper.is_none_or(|best| is_safer(best.0))
    }

    /// Judges those of the designs that are new and promising, until the steps reach `limit`.
    fn judge(&mut self, designs: Vec<Selection>, limit: u64) {
        let mut designs = designs.into_iter();
        while self.steps < limit {
            let is_fresh =
                |it: &Selection| !self.judged.contains_key(it) && self.gains(self.point(it));
            let batch = Vec::from_iter(designs.by_ref().filter(is_fresh).take(BATCH));
            let scores: Vec<_> =
                batch.par_iter().map(|design| self.timing.score(&self.settings(design))).collect();
            if batch.is_empty() {
                return;
            }
            batch.into_iter().zip(scores).for_each(|(design, score)| self.enter(design, score));
        }
    }

    fn enter(&mut self, design: Selection, score: SearchScore) {
        let point = CostAndRisk { risk: score.risk, ..self.point(&design) };
        self.steps += score.steps;
        if score.on_time && (!self.single || score.shortfall == 0.0) && self.gains(point) {
            let stays =
                |it: CostAndRisk| it.cost < point.cost || it.risk * (1.0 + ROUNDING) < point.risk;
            self.best.retain(|best| !self.single && stays(best.0));
            let position = self.best.partition_point(|best| best.0.cost < point.cost);
            self.best.insert(position, (point, design.clone(), score));
        }
        self.judged.insert(design, score);
    }

    /// The designs that differ from this one in one choice.
    fn neighbours(&mut self, design: &Selection) -> Vec<Selection> {
        let menus = self.open.iter().enumerate();
        let changes = menus.flat_map(|(menu, open)| open.iter().map(move |one| (menu, one.0)));
        let changes = changes.filter(|&(menu, choice)| design[menu] != choice);
        let changed =
            changes.map(|(at, choice)| [&design[..at], &[choice], &design[at + 1..]].concat());
        let all = Vec::from_iter(changed.take(NEIGHBOURHOOD / design.len()));
        self.steps += (all.len() * design.len()) as u64;
        all
    }

    /// Walks towards the requirements from the nearest of some designs.
    fn repair(&mut self, mut around: Vec<Selection>, limit: u64) {
        let mut least = f64::INFINITY;
        while self.best.is_empty() && self.steps < limit {
            let scored = around.iter().filter_map(|it| Some((self.judged.get(it)?.shortfall, it)));
            let nearest = scored.min_by(|one, other| one.0.total_cmp(&other.0));
            let Some((shortfall, design)) = nearest.filter(|nearest| nearest.0 < least) else {
                return;
            };
            (least, around) = (shortfall, self.neighbours(&design.clone()));
            self.judge(around.clone(), limit);
        }
    }

    /// Tries the neighbours of each best design, until none is better.
    fn improve(&mut self, limit: u64) {
        let mut tried = FxHashSet::default();
        while self.steps < limit {
            let best = self.best.iter().map(|best| best.1.clone());
            let round = Vec::from_iter(best.filter(|one| tried.insert(one.clone())));
            if round.is_empty() {
                return;
            }
            for design in evenly(round) {
                let neighbours = if self.steps < limit { self.neighbours(&design) } else { return };
                self.judge(neighbours, limit);
            }
        }
    }

    /// Of one place of a menu, the least that any open choice takes.
    fn least_demand(&self, menu: usize, place: usize) -> TaskDemand {
        let choices = self.open[menu].iter().map(|it| &self.menus[menu].choices[usize::from(it.0)]);
        let all = choices.map(|choice| choice.demands[place].clone());
        let least = all.reduce(|a, b| TaskDemand {
            cost: a.cost.min(b.cost),
            hold: a.hold.min(b.hold),
            recovery: a.recovery.min(b.recovery),
            exhaustion: a.exhaustion.min(b.exhaustion),
            sections: a.sections.iter().zip(b.sections).map(|(a, b)| a.shorter(b)).collect(),
            ..a
        });
        least.expect("every menu has an open choice")
    }

    /// By mode and slot.
    fn least_demands(&self) -> Vec<Vec<TaskDemand>> {
        let mut all = Vec::from_iter(self.timing.modes.iter().map(|it| vec![None; it.slots.len()]));
        for (number, menu) in self.menus.iter().enumerate() {
            for (place, &(model, slot)) in menu.places.iter().enumerate() {
                all[model][slot] = Some(self.least_demand(number, place));
            }
        }
        all.into_iter().map(|model| model.into_iter().flatten().collect()).collect()
    }

    fn may_be_on_time(&mut self, demands: &[Vec<TaskDemand>]) -> bool {
        self.timing.modes.iter().zip(demands).all(|(model, demands)| {
            let analyser = self.timing.analyser(model, demands, &model.precedence);
            let extent = self.timing.extent_for_a_verdict(model);
            let faulted = analyser.faulted(&analyser.normal(extent), extent);
            self.steps += analyser.steps();
            let is_met = |(own, time): (&TaskDemand, _)| own.is_met(time) || own.at_least.is_some();
            model.overrun.is_none() && demands.iter().zip(faulted).all(is_met)
        })
    }

    /// Tries every way to go on from the choices in `design`; false if the steps run out.
    fn branch(
        &mut self,
        design: &mut Selection,
        so_far: CostAndRisk,
        demands: &mut [Vec<TaskDemand>],
        limit: u64,
    ) -> bool {
        let depth = design.len();
        let gain = self.bounds[depth].iter().position(|&rest| self.gains(so_far + rest));
        self.steps += 4 * gain.unwrap_or(self.bounds[depth].len()) as u64 + 16;
        if gain.is_none() || self.judged.contains_key(design) || !self.may_be_on_time(demands) {
            return true;
        } else if self.steps >= limit || depth > MAX_DEPTH {
            return false;
        }
        let Some(menu) = self.menus.get(depth) else {
            self.enter(design.clone(), self.timing.score(&self.settings(design)));
            return true;
        };
        let proven = self.open[depth].clone().into_iter().all(|(choice, point)| {
            let chosen = menu.places.iter().zip(&menu.choices[usize::from(choice)].demands);
            chosen.for_each(|(&(model, slot), demand)| demands[model][slot] = demand.clone());
            design.push(choice);
            let proven = self.branch(design, so_far + point, demands, limit);
            design.pop();
            proven
        });
        for (place, &(model, slot)) in menu.places.iter().enumerate() {
            demands[model][slot] = self.least_demand(depth, place);
        }
        proven
    }
}

/// In an order of which any beginning covers the whole list, in case the steps run out.
fn evenly<T>(list: Vec<T>) -> Vec<T> {
    let mut numbered = Vec::from_iter(list.into_iter().rev().enumerate());
    numbered.sort_by_key(|(position, _)| position.reverse_bits());
    numbered.into_iter().map(|(_, one)| one).collect()
}

/// The Pareto list of each tail of the menus. Where one is too long, neighbours merge into a point
/// that beats both.
fn bounds(open: &[Vec<(u16, CostAndRisk)>]) -> Vec<Vec<CostAndRisk>> {
    let most = (BOUND_POINTS * 32 / open.len()).clamp(16, BOUND_POINTS);
    let mut bounds = vec![vec![CostAndRisk { cost: 0, risk: 0.0 }]];
    for menu in open.iter().rev() {
        let tail = &bounds[bounds.len() - 1];
        let mut all: Vec<_> = menu.iter().flat_map(|it| tail.iter().map(|&to| it.1 + to)).collect();
        all.sort_by(CostAndRisk::order);
        all.dedup_by(|next, kept| next.risk >= kept.risk);
        let merge = |run: &[CostAndRisk]| CostAndRisk { cost: run[0].cost, ..run[run.len() - 1] };
        bounds.push(all.chunks(all.len().div_ceil(most).max(1)).map(merge).collect());
    }
    bounds.reverse();
    bounds
}
