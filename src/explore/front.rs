//! The Pareto front of FIT against cost, and the design on it that a budget calls for.
//!
//! A budget is judged by the bound. So where bounds differ from best estimates, a second front is
//! solved for the bound, and the design is chosen from that one. If it then fails a closer look, a
//! [`DesignWalk`] gives the next ones.

use std::ops::Range;
use std::sync::Arc;

use rayon::prelude::*;

use super::evaluator::{DesignEvaluator, DesignRates, SearchTarget};
use super::knapsack::{self, CostAndRisk, Front};
use super::options::OptionTable;
use super::result::{
    Design, FrontPoint, NamedBytes, NamedScore, ParetoFront, SampledDesign, SchemeChanges,
};
use super::rules::DesignSpace;
use super::spans::addresses;
use crate::error::{Error, Result};
use crate::spec::workload::name_at;
use crate::units::{Address, AddressRange, Fit};

/// Points that a terminal lists, and that a page draws.
const OUTLINE: usize = 7;
const DRAWN: usize = 400;
/// Points that are listed in turn, each from the design before it.
const LISTED_AT_ONCE: usize = 256;

/// Only a `complete` result lists every point, which takes longer than finding them.
pub(crate) fn explore(
    evaluator: &DesignEvaluator<'_>,
    search: &DesignSpace,
    complete: bool,
) -> Result<(ParetoFront, DesignWalk)> {
    let (explored, memories) = (evaluator.memories(), &evaluator.platform.memories);
    let is_explored = |span| explored.iter().any(|&at| memories[at].span.overlaps(span));
    if let Some(rule) = search.rules.iter().find(|rule| !is_explored(rule.span)) {
        let fix = "drop its rule; immune memories, and those outside the goal, stay as they are";
        let cause = format!("`{}` lies in no memory that is explored", rule.name);
        return Err(Error::new(cause).fix(fix));
    }
    let table = OptionTable::new(evaluator, search)?;
    let front = solve(&table, |rates| rates.fit.value)?;
    let builder = FrontBuilder::new(evaluator, search, table);
    let table = &builder.table;
    let by_bound = evaluator.target.target.is_some() && table.is_in_doubt();
    let by_bound = by_bound.then(|| solve(table, |rates| rates.bound)).transpose()?;
    let knee = knee(&front.points);
    let parts = table.memories.iter().map(|options| &options.parts);
    let addressed = parts.clone().filter(|it| memories[it.memory].role.cache().is_none());
    let granularity = parts.map(|it| (name_at(memories, it.memory).to_owned(), it.granularity));
    let uniform = search.schemes.iter().enumerate().filter_map(|(index, scheme)| {
        Some(NamedScore { name: scheme.name.clone(), score: table.uniform(index)? })
    });
    let samples = |count, design: fn(&FrontBuilder, &Front, usize) -> Design| {
        let points = spread(&front.points, count, knee).into_iter();
        points
            .map(|point| SampledDesign { point, design: design(&builder, &front, point) })
            .collect()
    };
    let mut found = ParetoFront {
        by: search.by,
        granularity_bytes: granularity.collect(),
        steps: addressed.map(|it| it.granularity).collect(),
        points: front.points.len(),
        gap: by_bound.iter().fold(front.gap, |gap, other| gap.max(other.gap)),
        gap_fit: Fit(by_bound.iter().fold(front.slack, |slack, other| slack.max(other.slack))),
        knee,
        chosen: None,
        floor: None,
        uniform: uniform.collect(),
        front: if complete { builder.list(&front) } else { Vec::new() },
        outline: samples(OUTLINE, FrontBuilder::design),
        drawn: samples(DRAWN, FrontBuilder::unnamed_design),
        schemes: search.schemes.iter().map(|scheme| scheme.name.clone()).collect(),
        candidates: builder.pieces.clone(),
    };
    let mut walk = DesignWalk::new(builder, by_bound.unwrap_or(front), evaluator);
    if evaluator.target.has_limits() {
        found.chosen = walk.first();
        found.floor = found.chosen.is_none().then(|| walk.nearest());
    }
    Ok((found, walk))
}

fn solve(table: &OptionTable, risk: fn(&DesignRates) -> f64) -> Result<Front> {
    knapsack::solve(&table.problem(risk), knapsack::STEPS).ok_or_else(|| {
        let candidates: usize = table.memories.iter().map(|it| it.parts.candidates.len()).sum();
        let error = Error::new(format!(
            "there are too many designs to search, even approximately: {candidates} candidates in \
             {} memories are past the limit of {:e} steps",
            table.memories.len(),
            knapsack::STEPS
        ));
        error.fix(
            "list fewer schemes, above all those with a decoder's cost, or take coarser candidates",
        )
    })
}

/// Turns the solver's points into results.
struct FrontBuilder {
    table: OptionTable,
    schemes: Vec<Arc<str>>,
    pieces: Vec<NamedBytes>,
}

impl FrontBuilder {
    fn new(evaluator: &DesignEvaluator<'_>, search: &DesignSpace, table: OptionTable) -> Self {
        let pieces = table.memories.iter().flat_map(|options| {
            let (memories, index) = (&evaluator.platform.memories, options.parts.memory);
            options.parts.candidates.iter().map(move |candidate| {
                let (memory, offsets) = (&memories[index], &candidate.offsets);
                let span = match memory.role.cache() {
                    Some(_) => {
                        AddressRange::between(Address(0), Address(memory.stored_bytes(offsets)))
                    }
                    None => {
                        let base = addresses(memory, offsets).base();
                        AddressRange::between(base, Address(base.0 + (offsets.end - offsets.start)))
                    }
                };
                NamedBytes::new(&candidate.name, name_at(memories, index), span)
            })
        });
        let schemes = search.schemes.iter().map(|scheme| scheme.name.as_str().into());
        Self { schemes: schemes.collect(), pieces: pieces.collect(), table }
    }

    fn design(&self, front: &Front, point: usize) -> Design {
        let design = self.unnamed_design(front, point);
        let all = Vec::from_iter(design.schemes.iter().copied().enumerate());
        Design { named: self.named(&all), ..design }
    }

    fn unnamed_design(&self, front: &Front, point: usize) -> Design {
        let (design, cost) = (front.design(point), front.points[point].cost);
        let (score, all) = self.table.scorer().turn_to(&design, cost);
        Design { score, named: self.named(&[]), schemes: all.iter().map(|one| one.1).collect() }
    }

    fn named(&self, changes: &[(usize, usize)]) -> SchemeChanges {
        let named =
            |&(at, to): &(usize, usize)| (self.pieces[at].name.clone(), self.schemes[to].clone());
        SchemeChanges(changes.iter().map(named).collect())
    }

    fn list(&self, front: &Front) -> Vec<FrontPoint> {
        let firsts = (0..front.points.len()).into_par_iter().step_by(LISTED_AT_ONCE);
        let batches = firsts.flat_map_iter(|first| {
            // The point before the batch is what the first changes count from.
            let points = first.saturating_sub(1)..front.points.len().min(first + LISTED_AT_ONCE);
            let (mut scorer, designs) = (self.table.scorer(), front.designs(points.clone()));
            points.zip(designs).filter_map(move |(at, design)| {
                let (score, changes) = scorer.turn_to(&design, front.points[at].cost);
                (at >= first).then(|| FrontPoint { score, changes: self.named(&changes) })
            })
        });
        batches.collect()
    }
}

/// The designs that the limits allow, from the one that they call for towards the safest.
pub(crate) struct DesignWalk {
    builder: FrontBuilder,
    front: Front,
    target: SearchTarget,
    charged: f64,
    /// The affordable points that have not been given yet.
    left: Range<usize>,
}

impl DesignWalk {
    fn new(builder: FrontBuilder, front: Front, evaluator: &DesignEvaluator<'_>) -> Self {
        let (target, charged) = (evaluator.target, evaluator.platform.charged().0);
        let left =
            0..front.points.partition_point(|it| target.affords(builder.table.cost(it.cost)));
        Self { builder, front, target, charged, left }
    }

    /// The cheapest design for a target, and with none the safest that is affordable.
    fn first(&mut self) -> Option<Design> {
        if self.target.target.is_none() {
            self.left.start = self.left.end.saturating_sub(1);
        }
        self.next_within(f64::INFINITY)
    }

    /// What comes nearest, where no design keeps the limits.
    fn nearest(&self) -> Design {
        self.builder.design(&self.front, self.left.end.saturating_sub(1))
    }

    /// The next allowed design whose bound is at most this many FIT, or else the safest.
    pub(crate) fn next_within(&mut self, most: f64) -> Option<Design> {
        let (Self { builder, front, target, charged, left }, last) = (&*self, self.left.end);
        let is_wanted = |point: usize, bound: f64| {
            target.meets_target(bound) && (bound <= most || point + 1 == last)
        };
        // The solver's risk leaves out what cutting an object adds, so it only rules points out.
        let open =
            left.clone().filter(|&point| is_wanted(point, front.points[point].risk + charged));
        let mut designs = open.map(|point| (point, builder.design(front, point)));
        let (point, design) = designs.find(|(point, it)| is_wanted(*point, it.score.bound.0))?;
        self.left.start = point + 1;
        Some(design)
    }
}

/// How much of the whole cost each point spends, and how much of the whole gain it makes.
fn progress(points: &[CostAndRisk]) -> impl Iterator<Item = (f64, f64)> {
    let (first, last) = (points[0], points[points.len() - 1]);
    let (costs, gains) = ((last.cost - first.cost).max(1) as f64, first.risk - last.risk);
    let gains = gains.max(f64::MIN_POSITIVE);
    let spent = move |point: &CostAndRisk| (point.cost - first.cost) as f64 / costs;
    points.iter().map(move |point| (spent(point), (first.risk - point.risk) / gains))
}

/// The point farthest below the line between the two ends: up to it, protection pays more than it
/// does on average, and beyond it less.
fn knee(points: &[CostAndRisk]) -> Option<usize> {
    let leads = progress(points).map(|(spent, gained)| gained - spent).enumerate();
    leads.filter(|&(_, lead)| lead > 1e-9).max_by(|a, b| a.1.total_cmp(&b.1)).map(|(at, _)| at)
}

/// About `count` points evenly along the front, with its ends and its knee.
fn spread(points: &[CostAndRisk], count: usize, knee: Option<usize>) -> Vec<usize> {
    if points.len() <= count + 1 {
        return (0..points.len()).collect();
    }
    let way: Vec<f64> = progress(points).map(|(spent, gained)| (spent + gained) / 2.0).collect();
    let marks =
        (0..count - 1).map(|mark| way.partition_point(|&at| at < mark as f64 / (count - 1) as f64));
    let mut picked: Vec<usize> = marks.chain([points.len() - 1]).chain(knee).collect();
    picked.sort_unstable();
    picked.dedup();
    picked
}
