//! The shortest period at which iterations can overlap, with each firing always on the same unit
//! and at the same time in its iteration.
//!
//! A period is tried by sharing out the firings, and then keeping those of one unit apart modulo
//! the period. Only arcs on cycles matter for that: any other is met by shifting whole periods. A
//! period that works still works when stretched, so the best is found by bisection.

use std::cmp::Reverse;

use petgraph::algo::kosaraju_scc;
use petgraph::graph::DiGraph;

use super::dataflow::{Iteration, TokenArc};
use super::firings::{FiringSchedule, FiringSlot, SearchSteps};
use super::pool::{Pool, pools};

/// The work ran out.
struct OutOfSteps;

/// What no period depends on.
struct ThroughputProblem<'a> {
    iteration: &'a Iteration,
    units: &'a [usize],
    fastest: Vec<i64>,
    pools: Vec<Pool>,
    /// By firing, the part of the graph within which all lead to each other.
    parts: Vec<usize>,
    /// The arcs within parts.
    circular: Vec<TokenArc>,
    is_circular: Vec<bool>,
    /// The firings in the order in which they get their units.
    queue: Vec<usize>,
}

/// Starts that meet constraints of the form: `to` starts at least so long after `from`.
#[derive(Clone)]
struct ConstraintNetwork {
    starts: Vec<i64>,
    /// By `from`: `to`, and that time.
    constraints: Vec<Vec<(usize, i64)>>,
    /// By firing: those of one group are tied to each other both ways.
    groups: Vec<usize>,
}

struct PeriodSearch<'a> {
    problem: &'a ThroughputProblem<'a>,
    period: i64,
    /// By kind and unit.
    loads: Vec<Vec<i64>>,
    slots: Vec<FiringSlot>,
    work: SearchSteps,
}

/// Improves on a schedule whose iterations do not overlap.
pub(super) fn fastest(
    iteration: &Iteration,
    units: &[usize],
    alone: &FiringSchedule,
    work: u64,
) -> FiringSchedule {
    let problem = ThroughputProblem::new(iteration, units);
    let mut best = FiringSchedule { bound: problem.bound(), ..alone.clone() };
    let share = work / u64::from((best.length - best.bound + 1).ilog2() + 2);
    let (mut untried, mut period) = (best.bound, best.bound);
    while untried < best.length {
        let loads = units.iter().map(|&units| vec![0; units]).collect();
        let slots = vec![FiringSlot::default(); alone.slots.len()];
        let mut trial =
            PeriodSearch { problem: &problem, period, loads, slots, work: SearchSteps(share) };
        match trial.share_out() {
            Ok(true) => (best.slots, best.length) = (trial.shifted().into(), period),
            Ok(false) => (best.bound, untried) = (period + 1, period + 1),
            Err(OutOfSteps) => untried = period + 1,
        }
        period = untried.midpoint(best.length - 1);
    }
    best
}

impl<'a> ThroughputProblem<'a> {
    fn new(iteration: &'a Iteration, units: &'a [usize]) -> Self {
        let fastest = iteration.fastest(units).expect("there is a schedule on these units");
        let firings = fastest.len();
        let loops = (0..firings).map(|firing| (firing, firing));
        let arcs = iteration.arcs.iter().map(|arc| (arc.from, arc.to)).chain(loops);
        let (mut parts, mut is_circular) = (vec![0; firings], vec![false; firings]);
        for (part, members) in
            kosaraju_scc(&DiGraph::<(), (), usize>::from_edges(arcs)).iter().enumerate()
        {
            for member in members {
                (parts[member.index()], is_circular[member.index()]) = (part, members.len() > 1);
            }
        }
        let within = |arc: &&TokenArc| arc.from != arc.to && parts[arc.from] == parts[arc.to];
        let circular = iteration.arcs.iter().filter(within).copied().collect();
        let mut queue: Vec<usize> = (0..firings).collect();
        queue.sort_by_key(|&one| {
            let choices = iteration.choices(one, units).count();
            (Reverse(fastest[one]), choices, &iteration.times[one], !is_circular[one])
        });
        let pools = pools(iteration, units);
        Self { iteration, units, fastest, pools, parts, circular, is_circular, queue }
    }

    /// By the longest firing, the work of each pool, and the cycles.
    fn bound(&self) -> i64 {
        let pools = self.pools.iter().map(Pool::bound);
        let mut low = pools.chain(self.fastest.iter().copied()).max().unwrap_or(1);
        let mut high: i64 = self.fastest.iter().sum();
        while low < high {
            let period = low.midpoint(high);
            match self.network(period, |firing| self.fastest[firing], &mut SearchSteps(1 << 22)) {
                Ok(None) => low = period + 1,
                _ => high = period,
            }
        }
        low
    }

    /// `None` if a cycle takes too long for the period.
    fn network(
        &self,
        period: i64,
        time: impl Fn(usize) -> i64,
        work: &mut SearchSteps,
    ) -> Result<Option<ConstraintNetwork>, OutOfSteps> {
        let firings = self.parts.len();
        let constraints = vec![Vec::new(); firings];
        let mut network =
            ConstraintNetwork { starts: vec![0; firings], constraints, groups: self.parts.clone() };
        for arc in &self.circular {
            // No cycle is longer than all firings together, so a longer distance says no more.
            let slack = arc.distance.saturating_mul(period).min(1 << 52);
            if !network.demand(arc.from, arc.to, time(arc.from) - slack, work)? {
                return Ok(None);
            }
        }
        Ok(Some(network))
    }
}

impl ConstraintNetwork {
    /// Adds a constraint; false if it cannot be met.
    fn demand(
        &mut self,
        from: usize,
        to: usize,
        gap: i64,
        work: &mut SearchSteps,
    ) -> Result<bool, OutOfSteps> {
        self.constraints[from].push((to, gap));
        let mut pending = std::collections::VecDeque::from([(to, self.starts[from] + gap)]);
        while let Some((firing, start)) = pending.pop_front() {
            if start <= self.starts[firing] {
                continue;
            }
            if firing == from {
                return Ok(false);
            }
            self.starts[firing] = start;
            pending.extend(self.constraints[firing].iter().map(|&(to, gap)| (to, start + gap)));
            work.spend(self.constraints[firing].len() + 1).then_some(()).ok_or(OutOfSteps)?;
        }
        Ok(true)
    }
}

impl PeriodSearch<'_> {
    fn spend(&mut self, steps: usize) -> Result<(), OutOfSteps> {
        self.work.spend(steps).then_some(()).ok_or(OutOfSteps)
    }

    fn time(&self, firing: usize) -> i64 {
        self.slots[firing].end - self.slots[firing].start
    }

    /// Tries every way to give each firing a unit. The first way is tried whatever the work limit.
    fn share_out(&mut self) -> Result<bool, OutOfSteps> {
        let (queue, mut is_first) = (&self.problem.queue, true);
        let mut stack = vec![self.options(0)];
        while let Some(options) = stack.last_mut() {
            let (option, depth) = (options.pop(), stack.len() - 1);
            let FiringSlot { kind, unit, start, end } =
                std::mem::take(&mut self.slots[queue[depth]]);
            if end > start {
                self.loads[kind][unit] -= end - start;
            }
            let Some(slot) = option else {
                is_first = false;
                stack.pop();
                continue;
            };
            self.slots[queue[depth]] = slot;
            self.loads[slot.kind][slot.unit] += slot.end - slot.start;
            if !is_first {
                self.spend(queue.len())?;
            }
            if depth + 1 < queue.len() {
                stack.push(self.options(depth + 1));
            } else if self.keep_apart()? {
                return Ok(true);
            } else {
                is_first = false;
            }
        }
        Ok(false)
    }

    /// The units for the firing at this place in the queue, the most promising last. Each starts
    /// where its unit's earlier firings end.
    fn options(&self, depth: usize) -> Vec<FiringSlot> {
        let ThroughputProblem { iteration, units, fastest, pools, queue, .. } = self.problem;
        let (has_cycles, is_circular) =
            (!self.problem.circular.is_empty(), &self.problem.is_circular);
        let fits = pools.iter().all(|Pool { prices, costs, .. }| {
            let left = queue[depth..].iter().filter(|&&one| costs[one] > 0);
            let least = left.clone().next_back().map_or(0, |&one| fastest[one]);
            let rooms = self.loads.iter().zip(prices).map(|(loads, price)| {
                let rooms = loads.iter().map(|load| self.period - load);
                price * rooms.filter(|&room| room >= least).sum::<i64>()
            });
            left.map(|&one| costs[one]).sum::<i64>() <= rooms.sum()
        });
        let (firing, mut options) = (queue[depth], Vec::new());
        // Of two firings that could change places, the second never takes an earlier unit.
        let twin = depth.checked_sub(1).map(|before| queue[before]).filter(|&before| {
            !is_circular[before]
                && !is_circular[firing]
                && iteration.times[before] == iteration.times[firing]
        });
        let first = twin.map_or((0, 0), |twin| (self.slots[twin].kind, self.slots[twin].unit));
        for (kind, time) in iteration.choices(firing, units).filter(|_| fits) {
            let loads = &self.loads[kind];
            for (unit, &load) in loads.iter().enumerate().filter(|&(unit, _)| (kind, unit) >= first)
            {
                let earlier = &loads[if kind == first.0 { first.1 } else { 0 }..unit];
                let is_alike = (load == 0 || !has_cycles) && earlier.contains(&load);
                if !is_alike && load + time <= self.period {
                    options.push(FiringSlot { kind, unit, start: load, end: load + time });
                }
            }
        }
        // Firings on cycles spread out, and the others fill unit after unit.
        options.sort_by_key(|slot| {
            let end = if is_circular[firing] { slot.end } else { 0 };
            Reverse((slot.end - slot.start, end, slot.kind, slot.unit))
        });
        options
    }

    /// Finds starts at which no two firings of a unit meet, by settling each clash one way or the
    /// other. A unit with nothing on a cycle needs none of that.
    fn keep_apart(&mut self) -> Result<bool, OutOfSteps> {
        let (problem, period) = (self.problem, self.period);
        let times: Vec<i64> = (0..self.slots.len()).map(|firing| self.time(firing)).collect();
        let unit = |firing: &usize| (self.slots[*firing].kind, self.slots[*firing].unit);
        let mut all = problem.queue.clone();
        all.sort_by_key(unit);
        let tied = all.chunk_by(|one, other| unit(one) == unit(other));
        let tied: Vec<&[usize]> =
            tied.filter(|firings| firings.iter().any(|&one| problem.is_circular[one])).collect();
        let mut open = Vec::from_iter(problem.network(period, |one| times[one], &mut self.work)?);
        while let Some(mut network) = open.pop() {
            self.spend(2 * times.len() + problem.circular.len())?;
            let Some((one, other)) =
                tied.iter().find_map(|unit| clash(unit, &network.starts, &times, period))
            else {
                for &firing in tied.iter().copied().flatten() {
                    let start = network.starts[firing];
                    self.slots[firing] =
                        FiringSlot { start, end: start + times[firing], ..self.slots[firing] };
                }
                return Ok(true);
            };
            let lap = (network.starts[other] - network.starts[one]).div_euclid(period) * period;
            let (after, before) = (lap + times[one], times[other] - lap);
            let (kept, joined) = (network.groups[one], network.groups[other]);
            if kept == joined {
                let mut second = network.clone();
                open.extend(second.demand(other, one, before, &mut self.work)?.then_some(second));
            } else {
                // Either group can be shifted by whole periods, so one lap stands for all.
                network.groups.iter_mut().filter(|it| **it == joined).for_each(|it| *it = kept);
                network.demand(other, one, before - period, &mut self.work)?;
            }
            open.extend(network.demand(one, other, after, &mut self.work)?.then_some(network));
        }
        Ok(false)
    }

    /// The same starts modulo the period, each in the first period in which its tokens are there.
    fn shifted(&self) -> Vec<FiringSlot> {
        let (iteration, period) = (self.problem.iteration, self.period);
        let mut slots = self.slots.clone();
        let shift = |slot: &mut FiringSlot, by: i64| {
            (slot.start, slot.end) = (slot.start + by, slot.end + by)
        };
        slots.iter_mut().for_each(|slot| shift(slot, -slot.start.div_euclid(period) * period));
        let mut ranks = vec![0; slots.len()];
        iteration.order.iter().enumerate().for_each(|(rank, &firing)| ranks[firing] = rank);
        let (mut arcs, mut has_moved) = (iteration.arcs.clone(), true);
        arcs.sort_by_key(|arc| ranks[arc.from]);
        while std::mem::take(&mut has_moved) {
            for arc in &arcs {
                let early = slots[arc.from].end - slots[arc.to].start;
                let laps = (early + period - 1).div_euclid(period) - arc.distance;
                if laps > 0 {
                    shift(&mut slots[arc.to], laps * period);
                    has_moved = true;
                }
            }
        }
        let first = slots.iter().map(|slot| slot.start).min().unwrap_or(0);
        slots.iter_mut().for_each(|slot| shift(slot, -first));
        slots
    }
}

/// Two firings of one unit, of which the second starts while the first runs, modulo the period.
fn clash(firings: &[usize], starts: &[i64], times: &[i64], period: i64) -> Option<(usize, usize)> {
    let mut firings = firings.to_vec();
    firings.sort_by_key(|&firing| starts[firing].rem_euclid(period));
    let pairs = firings.iter().copied().zip(firings.iter().copied().cycle().skip(1));
    pairs.into_iter().find(|&(one, other)| {
        one != other && (starts[other] - starts[one]).rem_euclid(period) < times[one]
    })
}
