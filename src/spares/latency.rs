//! The shortest schedule of one iteration, by branch and bound.
//!
//! Firings are placed in order of their starts, each on the unit of some kind that is free first.
//! The first descent is a list schedule by critical path, and is made whatever the work limit.

use std::cmp::Reverse;

use rustc_hash::FxHashMap;

use super::dataflow::Iteration;
use super::firings::{FiringSchedule, FiringSlot, SearchSteps};
use super::pool::{Pool, pools};

/// Earlier visits that are kept for each set of placed firings.
const REMEMBERED: usize = 16;

/// A schedule of some of the firings.
#[derive(Clone)]
struct PartialSchedule {
    /// By firing: how many it still waits for; absent once it is placed.
    waits: Vec<Option<u32>>,
    /// When each firing's placed inputs are ready, and then when each unit is free. None is before
    /// the last start.
    times: Vec<i64>,
    end: i64,
}

struct LatencySearch<'a> {
    iteration: &'a Iteration,
    units: &'a [usize],
    /// By kind, where its units lie in [`PartialSchedule::times`].
    places: Vec<std::ops::Range<usize>>,
    fastest: Vec<i64>,
    /// By firing, the least time from its end to the iteration's.
    tails: Vec<i64>,
    /// Each with the firings that cost something in it, the longest tail first.
    pools: Vec<(Pool, Vec<usize>)>,
    /// By firing: the first that takes the same times and has the same followers.
    twins: Vec<usize>,
    visits: FxHashMap<Vec<u64>, Vec<Vec<i64>>>,
    slots: Vec<FiringSlot>,
    best: FiringSchedule,
    work: SearchSteps,
}

/// `None` if some firing has no unit.
pub(super) fn shortest(
    iteration: &Iteration,
    units: &[usize],
    work: SearchSteps,
) -> Option<FiringSchedule> {
    let (fastest, firings) = (iteration.fastest(units)?, iteration.times.len());
    let (mut tails, mut waits) = (vec![0; firings], vec![0; firings]);
    for &firing in iteration.order.iter().rev() {
        for &follower in &iteration.followers[firing] {
            tails[firing] = i64::max(tails[firing], fastest[follower] + tails[follower]);
            waits[follower] += 1;
        }
    }
    let pools = pools(iteration, units).into_iter().map(|pool| {
        let mut members: Vec<usize> = (0..firings).filter(|&one| pool.costs[one] > 0).collect();
        members.sort_by_key(|&firing| Reverse(tails[firing]));
        (pool, members)
    });
    let mut firsts = FxHashMap::default();
    let twins = (0..firings).map(|firing| {
        let times = Vec::from_iter(iteration.choices(firing, units));
        *firsts.entry((times, &iteration.followers[firing])).or_insert(firing)
    });
    let places = units.iter().scan(firings, |next, &units| {
        *next += units;
        Some(*next - units..*next)
    });
    let mut search = LatencySearch {
        iteration,
        units,
        places: places.collect(),
        fastest,
        pools: pools.collect(),
        twins: twins.collect(),
        tails,
        visits: FxHashMap::default(),
        slots: vec![FiringSlot::default(); firings],
        best: FiringSchedule { slots: [].into(), length: i64::MAX, bound: 0 },
        work,
    };
    let times = vec![0; firings + units.iter().sum::<usize>()];
    let root = PartialSchedule { waits: waits.into_iter().map(Some).collect(), times, end: 0 };
    search.best.bound = search.bound(&root);
    if search.explore(root) {
        search.best.bound = search.best.length;
    }
    Some(search.best)
}

impl LatencySearch<'_> {
    /// False if the work ran out first.
    fn explore(&mut self, root: PartialSchedule) -> bool {
        let mut stack = vec![(self.moves(&root), root)];
        while let Some((moves, partial)) = stack.last_mut() {
            let Some((firing, slot)) = moves.pop() else {
                stack.pop();
                continue;
            };
            self.slots[firing] = slot;
            let next = self.place(partial, firing, slot);
            if !self.best.slots.is_empty() {
                if !self.work.spend(next.times.len() + self.iteration.arcs.len() / 4) {
                    return false;
                }
                if self.bound(&next) >= self.best.length || self.is_dominated(&next) {
                    continue;
                }
            }
            if stack.len() < self.slots.len() {
                stack.push((self.moves(&next), next));
                continue;
            }
            (self.best.slots, self.best.length) = (self.slots[..].into(), next.end);
            if self.best.length == self.best.bound {
                break;
            }
        }
        true
    }

    /// What could be placed next, the most promising last. A move that would leave time for a whole
    /// other one before it cannot be needed.
    fn moves(&self, partial: &PartialSchedule) -> Vec<(usize, FiringSlot)> {
        let units =
            self.places.iter().map(|places| partial.times[places.clone()].iter().enumerate());
        let first_free = Vec::from_iter(units.map(|units| units.min_by_key(|&(_, &free)| free)));
        let mut ready =
            Vec::from_iter((0..self.slots.len()).filter(|&it| partial.waits[it] == Some(0)));
        // Of firings that could change places, the one that is ready first goes first.
        ready.sort_by_key(|&firing| (self.twins[firing], partial.times[firing]));
        ready.dedup_by_key(|firing| self.twins[*firing]);
        let mut moves = Vec::new();
        for firing in ready {
            for (kind, time) in self.iteration.choices(firing, self.units) {
                let Some((unit, &free)) = first_free[kind] else { continue };
                let start = partial.times[firing].max(free);
                moves.push((firing, FiringSlot { kind, unit, start, end: start + time }));
            }
        }
        let first_end = moves.iter().map(|(_, slot)| slot.end).min().unwrap_or(0);
        moves.retain(|(_, slot)| slot.start < first_end);
        moves.sort_by_key(|&(firing, slot)| {
            let fastest = self.fastest[firing];
            (Reverse(slot.end - fastest), fastest + self.tails[firing], Reverse(firing))
        });
        moves
    }

    fn place(&self, partial: &PartialSchedule, firing: usize, slot: FiringSlot) -> PartialSchedule {
        let mut next = PartialSchedule { end: partial.end.max(slot.end), ..partial.clone() };
        next.waits[firing] = None;
        next.times[self.places[slot.kind].start + slot.unit] = slot.end;
        for &follower in &self.iteration.followers[firing] {
            next.waits[follower] = next.waits[follower].map(|waits| waits - 1);
            next.times[follower] = next.times[follower].max(slot.end);
        }
        next.times.iter_mut().for_each(|time| *time = slot.start.max(*time));
        next
    }

    /// By the longest path, and by the work that each pool of units must do before the tails.
    fn bound(&self, partial: &PartialSchedule) -> i64 {
        let (mut heads, mut bound) = (partial.times.clone(), partial.end);
        let open = |firing: &&usize| partial.waits[**firing].is_some();
        for &firing in self.iteration.order.iter().filter(open) {
            let end = heads[firing] + self.fastest[firing];
            bound = bound.max(end + self.tails[firing]);
            self.iteration.followers[firing].iter().for_each(|&to| heads[to] = heads[to].max(end));
        }
        let mut free = Vec::new();
        for (pool, members) in &self.pools {
            let head = members.iter().filter(open).map(|&one| heads[one]).min();
            let Some(head) = head else { continue };
            free.clear();
            for (places, &price) in self.places.iter().zip(&pool.prices).filter(|(_, it)| **it > 0)
            {
                let times = partial.times[places.clone()].iter();
                free.extend(times.map(|&time| (time.max(head), price)));
            }
            free.sort_unstable();
            // The work is spread over the units as they become free, the earliest first.
            let (mut busy, mut width, mut work) = (0, 0, 0);
            for &firing in members.iter().filter(open) {
                work += pool.costs[firing];
                while let Some(&(time, price)) = free.get(busy).filter(|next| next.0 * width < work)
                {
                    (busy, width, work) = (busy + 1, width + price, work + time * price);
                }
                bound = bound.max((work + width - 1) / width + self.tails[firing]);
            }
        }
        bound
    }

    /// Whether the same firings were placed before, with nothing ready or free any later.
    fn is_dominated(&mut self, partial: &PartialSchedule) -> bool {
        let placed = partial.waits.chunks(64).map(|chunk| {
            chunk.iter().fold(0, |bits, waits| bits << 1 | u64::from(waits.is_none()))
        });
        let mut times = partial.times.clone();
        self.places.iter().for_each(|places| times[places.clone()].sort_unstable());
        let mut waits = partial.waits.iter();
        times.retain(|_| waits.next().is_none_or(Option::is_some));
        let visits = self.visits.entry(placed.collect()).or_default();
        if visits.iter().any(|visit| visit.iter().zip(&times).all(|(then, now)| then <= now)) {
            return true;
        }
        visits.drain(..usize::from(visits.len() == REMEMBERED));
        visits.push(times);
        false
    }
}
