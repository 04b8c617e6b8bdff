//! The Pareto front of a multiple-choice knapsack: each item takes one of its choices, and both the
//! total cost and the total risk are to be low. Nothing here knows of memories or codes.
//!
//! `merge` finds the exact front. If that takes too many steps, `hull` finds one within a proven
//! gap. `worst_mode` does both for a risk that is the largest of several sums. An item's open
//! choices are called its *menu*. `regions` limits how often neighbouring items may differ.

mod hull;
mod merge;
mod pareto_list;
mod regions;
#[cfg(test)]
mod tests;
mod worst_mode;

use std::ops::{Add, Range};
use std::sync::atomic::{AtomicU64, Ordering};

pub use self::regions::RegionLimit;

/// Risks closer than this share differ only by the order in which they were summed.
pub(crate) const ROUNDING: f64 = 1e-12;
/// What is tried in turn when the exact front takes too long.
const TOLERANCES: [f64; 3] = [1e-3, 1e-2, 1e-1];

/// One way to treat an item.
#[derive(Clone, Debug, Default)]
pub struct Choice {
    /// In whole units, so that equal sums are equal.
    pub cost: i64,
    /// In each mode, from 0 up. A design's risk is that of its worst mode.
    pub risks: Vec<f64>,
    /// The fixed cost that it brings, which is paid once however many choices bring it.
    pub decoder: Option<usize>,
    /// The layout of its group that it needs.
    pub layout: usize,
}

/// Items that may share decoders.
#[derive(Clone, Debug, Default)]
pub struct Group {
    /// Each has one choice or more.
    pub items: Vec<Vec<Choice>>,
    /// The cost of each decoder.
    pub decoders: Vec<i64>,
    /// The cost of each layout, of which a design takes one. If there is none, layout 0 is free.
    pub layouts: Vec<i64>,
    /// Absent if there may be any number of regions.
    pub limit: Option<RegionLimit>,
}

/// For each item of each group in turn, the position of its choice.
pub type Selection = Vec<u16>;

/// What a design costs and risks.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct CostAndRisk {
    /// With its decoders.
    pub cost: i64,
    /// In its worst mode.
    pub risk: f64,
}

impl CostAndRisk {
    /// Cheapest first, and the lower risk first among equal costs.
    pub(crate) fn order(&self, other: &Self) -> std::cmp::Ordering {
        self.cost.cmp(&other.cost).then(self.risk.total_cmp(&other.risk))
    }
}

impl Add for CostAndRisk {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self { cost: self.cost + other.cost, risk: self.risk + other.risk }
    }
}

/// The designs that no other beats in both cost and risk.
pub struct Front {
    /// Cheapest first.
    pub points: Vec<CostAndRisk>,
    /// Proven: for any design, some point costs no more and has at most 1 + `gap` times its risk.
    /// It is 0 if the front is exact.
    pub gap: f64,
    /// Proven likewise, as a difference in risk.
    pub slack: f64,
    recover: Box<dyn Fn(Range<usize>) -> Vec<Selection> + Send + Sync>,
}

/// The steps that a search may still take. Counting steps, not time, keeps results repeatable.
struct StepBudget(AtomicU64);

impl StepBudget {
    fn new(steps: u64) -> Self {
        Self(AtomicU64::new(steps))
    }

    fn allows(&self, steps: usize) -> bool {
        self.0.load(Ordering::Relaxed) > steps as u64
    }

    /// `None` once they are used up.
    fn spend(&self, steps: usize) -> Option<()> {
        let spend = |left: u64| Some(left.saturating_sub(steps as u64));
        let left = self.0.try_update(Ordering::Relaxed, Ordering::Relaxed, spend).ok()?;
        (left > steps as u64).then_some(())
    }
}

/// The steps for each attempt, which take a second or two.
pub const STEPS: u64 = 1_000_000_000;

/// The exact front if `steps` suffice, or else a bounded one; `None` if they suffice for neither.
pub fn solve(groups: &[Group], steps: u64) -> Option<Front> {
    match choices(groups).next().map_or(1, |choice| choice.risks.len()) {
        1 => solve_one_mode(groups, steps),
        modes => worst_mode::exact(groups, modes, &StepBudget::new(steps))
            .or_else(|| worst_mode::bounded(groups, modes, steps)),
    }
}

fn solve_one_mode(groups: &[Group], steps: u64) -> Option<Front> {
    merge::front(groups, &StepBudget::new(steps)).or_else(|| {
        // The hull takes the items in any order.
        let mut gaps =
            TOLERANCES.into_iter().filter(|_| groups.iter().all(|it| it.limit.is_none()));
        gaps.find_map(|gap| hull::front(groups, gap, &StepBudget::new(4 * steps)))
    })
}

fn choices(groups: &[Group]) -> impl Iterator<Item = &Choice> {
    groups.iter().flat_map(|group| &group.items).flatten()
}

/// An item's choices that are open, each with its position and what it adds in the first mode.
type OpenChoices = Vec<(u16, CostAndRisk)>;

/// The menus of a group's items when only some decoders are built in one layout, and what those cost.
struct DecoderSet {
    cost: i64,
    menus: Vec<OpenChoices>,
}

impl Group {
    fn layout_cost(&self, layout: usize) -> i64 {
        self.layouts.get(layout).copied().unwrap_or(0)
    }

    /// Every set of decoders, in every layout, that leaves each item a choice; `None` if there are too many.
    fn decoder_sets(&self) -> Option<impl Iterator<Item = DecoderSet>> {
        let priced: Vec<usize> =
            (0..self.decoders.len()).filter(|&decoder| self.decoders[decoder] > 0).collect();
        let sets = (priced.len() <= 12).then(|| 0..1u32 << priced.len())?;
        let layouts = 0..self.layouts.len().max(1);
        let sets = layouts.flat_map(move |layout| sets.clone().map(move |set| (layout, set)));
        Some(sets.filter_map(move |(layout, set)| {
            let built = |decoder: usize| {
                priced.iter().position(|&one| one == decoder).is_none_or(|bit| set >> bit & 1 == 1)
            };
            let menu = |item: &Vec<Choice>| {
                let is_open = |it: &Choice| it.layout == layout && it.decoder.is_none_or(built);
                let open = (0..).zip(item).filter(|(_, choice)| is_open(choice));
                let open =
                    open.map(|(at, one)| (at, CostAndRisk { cost: one.cost, risk: one.risks[0] }));
                Some(open.collect::<OpenChoices>()).filter(|menu| !menu.is_empty())
            };
            let cost = priced.iter().filter(|&&one| built(one)).map(|&one| self.decoders[one]);
            let menus = self.items.iter().map(menu).collect::<Option<_>>()?;
            Some(DecoderSet { cost: cost.sum::<i64>() + self.layout_cost(layout), menus })
        }))
    }
}

impl Front {
    /// The front among some points, each with the tag from which `recover` makes its design.
    fn among<T: Send + Sync + 'static>(
        mut tagged: Vec<(CostAndRisk, T)>,
        gap: f64,
        recover: impl Fn(&[T]) -> Vec<Selection> + Send + Sync + 'static,
    ) -> Self {
        keep_best(&mut tagged);
        let (points, tags): (Vec<_>, Vec<_>) = tagged.into_iter().unzip();
        let slack = gap * points.first().map_or(0.0, |point: &CostAndRisk| point.risk);
        Self { points, gap, slack, recover: Box::new(move |points| recover(&tags[points])) }
    }

    /// The choices behind one of the points.
    pub fn design(&self, point: usize) -> Selection {
        self.designs(point..point + 1).swap_remove(0)
    }

    /// The same for neighbouring points, which is far quicker than one by one.
    pub fn designs(&self, points: Range<usize>) -> Vec<Selection> {
        (self.recover)(points)
    }
}

/// Recovers many designs one by one.
fn each<T>(recover: impl Fn(&T) -> Selection) -> impl Fn(&[T]) -> Vec<Selection> {
    move |tags| tags.iter().map(&recover).collect()
}

/// Leaves the points that no other beats, cheapest first.
fn keep_best<T>(tagged: &mut Vec<(CostAndRisk, T)>) {
    tagged.sort_by(|(a, _), (b, _)| a.order(b));
    tagged.dedup_by(|(next, _), (kept, _)| next.risk >= kept.risk * (1.0 - ROUNDING));
}
