//! The front when a design's risk is that of its worst mode, which is not a sum over the items.
//!
//! The exact search keeps a risk for each mode with every partial design. If that takes too long,
//! the fronts of weighted mixtures of the modes give designs and a proven gap.

use rayon::prelude::*;

use super::regions::{RegionStates, Step};
use super::{
    Choice, CostAndRisk, Front, Group, ROUNDING, Selection, StepBudget, each, keep_best,
    solve_one_mode,
};

/// Keeping a partial design takes as long as this many comparisons, and it stays in memory.
const STATE_STEPS: usize = 64;
/// The most mixtures of modes that are tried, beyond each mode alone.
const MIXTURES: usize = 16;
/// The gap at which no further mixture is tried.
const CLOSE_ENOUGH: f64 = 1e-3;

/// Partial designs.
#[derive(Clone, Default)]
struct PartialDesigns {
    costs: Vec<i64>,
    /// For each, a risk for each mode.
    risks: Vec<f64>,
    /// For each, its last link.
    links: Vec<u32>,
}

/// A choice, after those that an earlier link leads to.
type ChoiceLink = (u32, u16);

impl PartialDesigns {
    fn push(&mut self, cost: i64, risks: impl Iterator<Item = f64>, link: u32) {
        self.costs.push(cost);
        self.risks.extend(risks);
        self.links.push(link);
    }

    fn risks(&self, state: usize) -> &[f64] {
        let modes = self.risks.len() / self.costs.len();
        &self.risks[state * modes..][..modes]
    }

    /// Those that no other matches in cost and in every mode; `link` gives each its new link.
    fn unbeaten(&self, budget: &StepBudget, mut link: impl FnMut(usize) -> u32) -> Option<Self> {
        let mut order: Vec<usize> = (0..self.costs.len()).collect();
        order.sort_by(|&a, &b| {
            let by_risks = || self.risks(a).partial_cmp(self.risks(b)).expect("risks are numbers");
            self.costs[a].cmp(&self.costs[b]).then_with(by_risks)
        });
        // The least risks so far, ascending in the first mode.
        let (mut kept, mut least) = (Self::default(), Vec::<&[f64]>::new());
        let covers = |a: &[f64], b: &[f64]| a.iter().zip(b).all(|(a, b)| a <= b);
        for state in order {
            let risks = self.risks(state);
            let place = least.partition_point(|other| other[0] <= risks[0]);
            let beaten = least[..place].iter().rev().position(|other| covers(other, risks));
            budget.spend(STATE_STEPS + 2 * beaten.unwrap_or(least.len()))?;
            if beaten.is_none() {
                least.retain(|other| !covers(risks, other));
                least.insert(least.partition_point(|other| other[0] <= risks[0]), risks);
                kept.push(self.costs[state], risks.iter().copied(), link(state));
            }
        }
        Some(kept)
    }

    /// The designs of one state, each from those of an earlier state and a choice at its position.
    fn grown<'a>(
        ways: impl Iterator<Item = (&'a Self, u16, &'a Choice)>,
        links: &mut Vec<ChoiceLink>,
        budget: &StepBudget,
    ) -> Option<Self> {
        let (mut all, mut taken) = (Self::default(), Vec::new());
        for (earlier, position, choice) in ways {
            for (design, (cost, &link)) in earlier.costs.iter().zip(&earlier.links).enumerate() {
                let risks = earlier.risks(design).iter().zip(&choice.risks).map(|(a, b)| a + b);
                all.push(cost + choice.cost, risks, link);
                taken.push(position);
            }
        }
        all.unbeaten(budget, |design| {
            links.push((all.links[design], taken[design]));
            links.len() as u32 - 1
        })
    }
}

/// Keeps every partial design that is best for some balance of the modes.
pub(super) fn exact(groups: &[Group], modes: usize, budget: &StepBudget) -> Option<Front> {
    let (mut states, mut links, mut order) = (PartialDesigns::default(), vec![(0, 0)], Vec::new());
    states.push(0, std::iter::repeat_n(0.0, modes), 0);
    for group in groups {
        let (mut all, turns) = (PartialDesigns::default(), turns(group));
        for decoder_set in group.decoder_sets()? {
            let (mut grown, mut regions) = (vec![states.clone()], RegionStates::new(group));
            for (item, menu) in turns.iter().map(|&at| (&group.items[at], &decoder_set.menus[at])) {
                let way = |(from, at): Step| {
                    let position = menu[usize::from(at)].0;
                    (&grown[usize::from(from)], position, &item[usize::from(position)])
                };
                let next = regions.advance(item, menu).into_iter();
                let next = next
                    .map(|it| PartialDesigns::grown(it.into_iter().map(way), &mut links, budget));
                grown = next.collect::<Option<_>>()?;
            }
            for grown in &grown {
                for (state, (cost, &link)) in grown.costs.iter().zip(&grown.links).enumerate() {
                    all.push(cost + decoder_set.cost, grown.risks(state).iter().copied(), link);
                }
            }
        }
        states = all.unbeaten(budget, |state| all.links[state])?;
        let first = order.len();
        order.extend(turns.iter().map(|at| first + at));
    }
    let point =
        |state: usize| CostAndRisk { cost: states.costs[state], risk: worst(states.risks(state)) };
    let tagged = (0..states.costs.len()).map(|state| (point(state), states.links[state]));
    let recover = each(move |&last| {
        let chain = std::iter::successors(Some(last), |&link| Some(links[link as usize].0));
        let mut design = vec![0; order.len()];
        for (&item, link) in order.iter().rev().zip(chain) {
            design[item] = links[link as usize].1;
        }
        design
    });
    Some(Front::among(tagged.collect(), 0.0, recover))
}

/// Items that weigh alike in every mode add few partial designs, so they go first.
fn turns(group: &Group) -> Vec<usize> {
    let imbalance = |item: &Vec<Choice>| {
        let spreads = item.iter().map(|Choice { risks, .. }| {
            worst(risks) - risks.iter().copied().fold(f64::MAX, f64::min)
        });
        spreads.fold(0.0, f64::max)
    };
    group.order(|item| imbalance(&group.items[item]).to_bits())
}

fn worst(risks: &[f64]) -> f64 {
    risks.iter().copied().fold(0.0, f64::max)
}

/// No mixture of the modes exceeds the worst, so each mixture's front is a lower bound, and its
/// designs are candidates. Each new mixture leans to the worst mode where the gap is widest.
pub(super) fn bounded(groups: &[Group], modes: usize, steps: u64) -> Option<Front> {
    let items: Vec<&Vec<Choice>> = groups.iter().flat_map(|group| &group.items).collect();
    let risks_of = |design: Selection| {
        let mut sums = vec![0.0; modes];
        for (item, choice) in items.iter().zip(design) {
            sums.iter_mut().zip(&item[choice as usize].risks).for_each(|(sum, one)| *sum += one);
        }
        sums
    };
    let (mut fronts, mut tagged, mut left) =
        (Vec::<Front>::new(), Vec::new(), OptimalityGap::default());
    let (mut weights, budget) = (vec![1.0; modes], StepBudget::new(steps));
    for round in 0..=modes + MIXTURES {
        let alone: Vec<f64> = (1..=modes).map(|mode| f64::from(mode == round)).collect();
        let mixture = if (1..=modes).contains(&round) { &alone } else { &weights };
        let front = solve_one_mode(&mix(groups, mixture), steps / 16)?;
        let judged = front.points.par_iter().enumerate().map(|(at, point)| {
            (CostAndRisk { risk: worst(&risks_of(front.design(at))), ..*point }, (round, at))
        });
        tagged.par_extend(judged);
        keep_best(&mut tagged);
        let is_spent = budget.spend(4 * front.points.len() * items.len()).is_none();
        fronts.push(front);
        left = distance(&tagged, &fronts);
        if left.gap <= CLOSE_ENOUGH || is_spent && round >= modes {
            break;
        }
        if round >= modes {
            let (front, at) = tagged[left.widest].1;
            lean(&mut weights, &risks_of(fronts[front].design(at)), round - modes);
        }
    }
    let recover = each(move |&(front, at): &(usize, _)| fronts[front].design(at));
    Some(Front { slack: left.slack, ..Front::among(tagged, left.gap, recover) })
}

/// Moves weight to the worst mode, by less in each round.
fn lean(weights: &mut [f64], risks: &[f64], round: usize) {
    let (worst, factor) = (worst(risks), 1.0 + 4.0 / (2 + round) as f64);
    for (weight, _) in weights.iter_mut().zip(risks).filter(|&(_, &risk)| risk == worst) {
        *weight *= factor;
    }
}

fn mix(groups: &[Group], weights: &[f64]) -> Vec<Group> {
    let (mut mixed, total) = (groups.to_vec(), weights.iter().sum::<f64>());
    for choice in mixed.iter_mut().flat_map(|group| &mut group.items).flatten() {
        let parts = choice.risks.iter().zip(weights).map(|(risk, weight)| risk * weight / total);
        choice.risks = vec![parts.sum()];
    }
    mixed
}

/// How far the points lie above the highest lower bound, each just short of the next one's cost.
#[derive(Default)]
struct OptimalityGap {
    /// As a share and as a difference, at most.
    gap: f64,
    slack: f64,
    /// The point with that difference.
    widest: usize,
}

fn distance<T>(found: &[(CostAndRisk, T)], bounds: &[Front]) -> OptimalityGap {
    let mut distance = OptimalityGap::default();
    for (at, (point, _)) in found.iter().enumerate() {
        let next = found.get(at + 1).map_or(i64::MAX, |(next, _)| next.cost);
        let floors = bounds.iter().filter_map(|front| {
            let last = front.points.partition_point(|one| one.cost < next).checked_sub(1)?;
            Some(front.points[last].risk / (1.0 + front.gap))
        });
        let floor = floors.fold(0.0, f64::max);
        if point.risk > floor * (1.0 + 4.0 * ROUNDING) {
            distance.gap = distance.gap.max(point.risk / floor - 1.0);
            if point.risk - floor > distance.slack {
                (distance.slack, distance.widest) = (point.risk - floor, at);
            }
        }
    }
    distance
}
