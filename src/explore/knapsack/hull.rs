//! A front within a proven gap, for problems too large to merge.
//!
//! The corners of the convex hull are designs, and no design lies below an edge. Along an edge of
//! slope −λ, a design lies above it by the sum of its choices' regrets, a regret being how far
//! risk + λ × cost exceeds the item's least. Where two corners are too far apart, items are freed
//! in order of regret, until the next regret alone rules out any gain beyond the gap.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use num_integer::Integer;
use rayon::prelude::*;

use super::pareto_list::{Backpointers, ParetoList};
use super::{
    CostAndRisk, DecoderSet, Front, Group, OpenChoices, Selection, StepBudget, each, keep_best,
};

const MAX_DECODER_SETS: usize = 1024;
/// In the search along one edge, which bounds the memory.
const MAX_POINTS: usize = 1_000_000;
/// Edges that are searched in turn, so that one design serves them all.
const EDGES_AT_ONCE: usize = 128;

/// An item, and a position in its menu.
type Move = (u32, u16);

/// A design, as a corner and the moves away from it.
type HullOffset = (usize, Vec<Move>);

/// Items after the bits of their regrets, which sort as the regrets do; the least comes first.
type ByRegret = BinaryHeap<Reverse<(u64, usize)>>;

struct Hull {
    /// With no choice that another beats, cheapest first.
    menus: Vec<OpenChoices>,
    /// What leads from each corner to the next. The first takes every cheapest choice.
    moves: Vec<Move>,
    corners: Vec<CostAndRisk>,
    /// Any two designs differ in cost by a multiple of this.
    unit: i64,
}

pub(super) fn front(groups: &[Group], gap: f64, budget: &StepBudget) -> Option<Front> {
    let (mut hulls, mut tagged) = (Vec::new(), Vec::new());
    for decoder_set in decoder_sets(groups, budget)? {
        let hull = Hull::new(decoder_set);
        let found = hull.search(gap, budget)?.into_iter();
        tagged.extend(found.map(|(point, offset)| (point, (hulls.len(), offset))));
        keep_best(&mut tagged);
        hulls.push(hull);
    }
    // Within the gap, a design that leaves one of its set's decoders idle may go unbeaten.
    if groups.iter().flat_map(|group| &group.decoders).any(|&cost| cost > 0) {
        tagged.par_iter_mut().for_each(|(point, (hull, offset))| {
            point.cost = cost_of(groups, &hulls[*hull].design(offset));
        });
    }
    let recover = each(move |(hull, offset): &(usize, _)| hulls[*hull].design(offset));
    Some(Front::among(tagged, gap, recover))
}

fn cost_of(groups: &[Group], design: &[u16]) -> i64 {
    let (mut design, mut cost) = (design.iter(), 0);
    for group in groups {
        let mut unpaid = group.decoders.clone();
        for (at, (item, &choice)) in group.items.iter().zip(&mut design).enumerate() {
            let choice = &item[usize::from(choice)];
            cost += if at == 0 { group.layout_cost(choice.layout) } else { 0 };
            cost += choice.cost + choice.decoder.map_or(0, |at| std::mem::take(&mut unpaid[at]));
        }
    }
    cost
}

/// Every way to give each group one of its sets of decoders.
fn decoder_sets(groups: &[Group], budget: &StepBudget) -> Option<Vec<DecoderSet>> {
    groups.iter().try_fold(vec![DecoderSet { cost: 0, menus: Vec::new() }], |so_far, group| {
        let mut all = Vec::new();
        for own in group.decoder_sets()? {
            for before in &so_far {
                let menus = [&before.menus[..], &own.menus].concat();
                budget.spend(1000 * menus.len()).filter(|()| all.len() < MAX_DECODER_SETS)?;
                all.push(DecoderSet { cost: before.cost + own.cost, menus });
            }
        }
        Some(all)
    })
}

/// The risk that each unit of cost removes.
fn slope(from: CostAndRisk, to: CostAndRisk) -> f64 {
    (from.risk - to.risk) / (to.cost - from.cost) as f64
}

/// The positions of a sorted menu's convex hull.
fn convex(menu: &OpenChoices) -> Vec<usize> {
    let mut hull: Vec<usize> = Vec::new();
    for (position, &(_, next)) in menu.iter().enumerate() {
        while let [.., a, b] = hull[..]
            && slope(menu[a].1, menu[b].1) < slope(menu[b].1, next)
        {
            hull.pop();
        }
        hull.push(position);
    }
    hull
}

impl Hull {
    fn new(DecoderSet { cost, mut menus }: DecoderSet) -> Self {
        let (mut edges, mut unit) = (Vec::new(), 0);
        for (item, menu) in (0..).zip(&mut menus) {
            menu.sort_by(|(_, a), (_, b)| a.order(b));
            menu.dedup_by(|(_, next), (_, kept)| next.risk >= kept.risk);
            unit = menu.iter().fold(unit, |unit, one| (one.1.cost - menu[0].1.cost).gcd(&unit));
            for pair in convex(menu).windows(2) {
                edges.push(((item, pair[1] as u16), menu[pair[0]].1, menu[pair[1]].1));
            }
        }
        edges.sort_by(|a, b| slope(b.1, b.2).total_cmp(&slope(a.1, a.2)));
        // Summed from the safest end, where a difference of large risks would lose the small ones.
        let safest = menus.iter().filter_map(|menu| menu.last());
        let mut corner = safest.fold(CostAndRisk { cost, risk: 0.0 }, |sum, one| sum + one.1);
        let mut corners = vec![corner];
        for (_, from, to) in edges.iter().rev() {
            corner.cost -= to.cost - from.cost;
            corner.risk += from.risk - to.risk;
            corners.push(corner);
        }
        corners.reverse();
        Self { menus, moves: edges.iter().map(|edge| edge.0).collect(), corners, unit }
    }

    /// Each item's position in its menu at a corner.
    fn positions(&self, corner: usize) -> Vec<u16> {
        let mut positions = vec![0; self.menus.len()];
        self.moves[..corner].iter().for_each(|&(item, to)| positions[item as usize] = to);
        positions
    }

    fn design(&self, (corner, moves): &HullOffset) -> Selection {
        let mut positions = self.positions(*corner);
        moves.iter().for_each(|&(item, to)| positions[item as usize] = to);
        positions.iter().zip(&self.menus).map(|(&at, menu)| menu[usize::from(at)].0).collect()
    }

    /// The corners, and the designs between them that the gap calls for.
    fn search(&self, gap: f64, budget: &StepBudget) -> Option<Vec<(CostAndRisk, HullOffset)>> {
        let batches = self.moves.par_chunks(EDGES_AT_ONCE).enumerate().map(|(batch, moves)| {
            let first = batch * EDGES_AT_ONCE;
            let (mut positions, mut found) = (self.positions(first), Vec::new());
            for (end, &(item, to)) in (first + 1..).zip(moves) {
                positions[item as usize] = to;
                found.extend(HullEdge::new(self, end, &positions, gap).fill(budget)?);
                found.push((self.corners[end], (end, Vec::new())));
            }
            Some(found)
        });
        let found = batches.collect::<Option<Vec<_>>>()?.into_iter().flatten();
        Some([(self.corners[0], (0, Vec::new()))].into_iter().chain(found).collect())
    }
}

/// The stretch of costs between two corners. Designs on it are sought from the second.
struct HullEdge<'a> {
    hull: &'a Hull,
    corner: usize,
    positions: &'a [u16],
    start: CostAndRisk,
    end: CostAndRisk,
    slope: f64,
    gap: f64,
}

impl<'a> HullEdge<'a> {
    fn new(hull: &'a Hull, corner: usize, positions: &'a [u16], gap: f64) -> Self {
        let (start, end) = (hull.corners[corner - 1], hull.corners[corner]);
        // From the item itself, as the corners' difference may be lost in their rounding.
        let (item, to) = hull.moves[corner - 1];
        let menu = &hull.menus[item as usize];
        let to = menu[usize::from(to)].1;
        let from = menu.iter().find(|(_, one)| to.cost - one.cost == end.cost - start.cost);
        let slope = slope(from.expect("a move starts at one of its item's choices").1, to);
        Self { hull, corner, positions, start, end, slope, gap }
    }

    fn height(&self, point: CostAndRisk) -> f64 {
        point.risk - self.end.risk + self.slope * (point.cost - self.end.cost) as f64
    }

    fn holds(&self, point: CostAndRisk) -> bool {
        self.start.cost < point.cost && point.cost < self.end.cost && point.risk < self.start.risk
    }

    /// The height below which a design might still beat those in `list` by more than the gap.
    fn headroom(&self, list: &ParetoList) -> f64 {
        let (mut risk, mut most) = (self.start.risk, f64::MIN);
        for next in list.points().filter(|&point| self.holds(point)).chain([self.end]) {
            let rival =
                CostAndRisk { cost: next.cost - self.hull.unit, risk: risk / (1.0 + self.gap) };
            (risk, most) = (next.risk, most.max(self.height(rival)));
        }
        most
    }

    /// What each of an item's choices adds to the one that it has at the corner.
    fn shifts(&self, item: usize) -> impl Iterator<Item = CostAndRisk> {
        let menu = &self.hull.menus[item];
        let CostAndRisk { cost, risk } = menu[usize::from(self.positions[item])].1;
        menu.iter().map(move |one| one.1 + CostAndRisk { cost: -cost, risk: -risk })
    }

    /// The least regret of any other choice.
    fn regret(&self, item: usize) -> f64 {
        let others = self.shifts(item).filter(|shift| shift.cost != 0);
        others.map(|shift| shift.risk + self.slope * shift.cost as f64).fold(f64::MAX, f64::min)
    }

    /// How far an item can lower and raise the cost.
    fn reach(&self, item: usize) -> (i64, i64) {
        self.shifts(item).fold((0, 0), |(down, up), one| (down.min(one.cost), up.max(one.cost)))
    }

    fn fill(&self, budget: &StepBudget) -> Option<Vec<(CostAndRisk, HullOffset)>> {
        let (mut list, mut next) = (ParetoList::of(self.end), ParetoList::default());
        let mut headroom = self.headroom(&list);
        if headroom <= 0.0 {
            return Some(Vec::new());
        }
        budget.spend(8 * self.positions.len())?;
        let (mut waiting, (mut down, mut up)) = self.free_items(headroom);
        let mut steps = Vec::new();
        while let Some(Reverse((regret, item))) = waiting.pop()
            && f64::from_bits(regret) < headroom
        {
            steps.push((item, next.merge(self.shifts(item).map(|shift| (&list, shift)))));
            std::mem::swap(&mut list, &mut next);
            budget.spend(16 * list.len()).filter(|()| list.len() <= MAX_POINTS)?;
            let reach = self.reach(item);
            (down, up, headroom) = (down - reach.0, up - reach.1, self.headroom(&list));
            list.retain(|point| {
                let arrives =
                    point.cost + down < self.end.cost && point.cost + up > self.start.cost;
                self.holds(point) || arrives && self.height(point) < headroom
            });
        }
        let found = list.points().filter(|&point| self.holds(point));
        Some(found.map(|point| (point, self.retrace(&steps, point.cost))).collect())
    }

    /// The items with a regret below `headroom`, and their reach together.
    fn free_items(&self, headroom: f64) -> (ByRegret, (i64, i64)) {
        let (mut free, mut reach) = (Vec::new(), (0, 0));
        for item in 0..self.positions.len() {
            let regret = self.regret(item);
            if regret < headroom {
                free.push(Reverse((if regret > 0.0 { regret.to_bits() } else { 0 }, item)));
                let (down, up) = self.reach(item);
                reach = (reach.0 + down, reach.1 + up);
            }
        }
        (free.into(), reach)
    }

    fn retrace(&self, steps: &[(usize, Backpointers)], mut cost: i64) -> HullOffset {
        let moves = steps.iter().rev().filter_map(|(item, backpointers)| {
            let position = backpointers.source(cost);
            let shift = self.shifts(*item).nth(position)?.cost;
            cost -= shift;
            (shift != 0).then_some((*item as u32, position as u16))
        });
        (self.corner, moves.collect())
    }
}
