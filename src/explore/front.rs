//! The front of FIT against cost, and the design on it that a budget calls for.

use std::sync::Arc;

use rayon::prelude::*;

use super::candidates::CandidateKind;
use super::catalogue::OptionTable;
use super::judge::{DesignEvaluator, DesignRates};
use super::knapsack::{self, CostAndRisk, Front};
use super::result::{
    Design, FrontPoint, NamedBytes, NamedScore, ParetoFront, SampledDesign, SchemeChanges,
};
use super::rules::{self, DesignRule, NamedChoice, RuleNames};
use super::spans::addresses;
use crate::error::{Error, Result};
use crate::spec::platform::{Memory, Protection, Scheme};
use crate::spec::workload::name_at;
use crate::spec::{Platform, Workload};
use crate::units::{ByteSize, Fit};

/// Points that a terminal lists, and that a page draws.
const OUTLINE: usize = 7;
const DRAWN: usize = 400;
/// Points that are listed in turn, each from the design before it.
const LISTED_AT_ONCE: usize = 256;

/// Which designs there are.
pub(crate) struct DesignSpace {
    /// Those that are listed, and then those that only a pin brings.
    pub(crate) schemes: Vec<Arc<Scheme>>,
    pub(super) listed: usize,
    pub(super) rules: Vec<DesignRule<usize>>,
    pub(super) by: CandidateKind,
    pub(super) granularity: Option<ByteSize>,
}

/// A platform's schemes by name, each once.
pub(crate) fn find_schemes<'a>(
    platform: &Platform,
    names: impl IntoIterator<Item = &'a String>,
) -> Result<Vec<Arc<Scheme>>> {
    let find = |name: &String| {
        platform.schemes.get(name).cloned().ok_or_else(|| {
            Error::new(format!("there is no scheme `{name}`"))
                .suggest(name, platform.schemes.keys().map(String::as_str))
        })
    };
    names.into_iter().collect::<indexmap::IndexSet<_>>().into_iter().map(find).collect()
}

impl DesignSpace {
    pub(crate) fn new(
        (platform, workload): (&Platform, &Workload),
        listed: &[String],
        pairs: [&[NamedChoice]; 2],
        (by, granularity): (CandidateKind, Option<ByteSize>),
    ) -> Result<Self> {
        let pinned = pairs[0].iter().map(|pair| &pair.choice);
        let schemes = find_schemes(platform, listed.iter().chain(pinned))?;
        let names = RuleNames::default().with_places(platform).with_objects(workload);
        let position = |name: &str| {
            schemes.iter().position(|scheme| scheme.name == name).ok_or_else(|| {
                Error::new(format!("`{name}` is forbidden, and is not among --schemes"))
                    .suggest(name, listed.iter().map(String::as_str))
            })
        };
        let rules = rules::check(pairs, |name| names.find(name), position)?;
        Ok(Self { listed: find_schemes(platform, listed)?.len(), schemes, rules, by, granularity })
    }

    pub(super) fn protections(&self, memory: &Memory) -> Result<Vec<Protection>> {
        self.schemes.iter().map(|scheme| scheme.fit(memory.word_bytes, memory.clock)).collect()
    }

    /// A rule for bytes that are not explored would be ignored.
    fn check_rules(&self, judge: &DesignEvaluator<'_>) -> Result<()> {
        let spans: Vec<_> =
            judge.memories().iter().map(|&at| judge.platform.memories[at].span).collect();
        match self.rules.iter().find(|rule| !spans.iter().any(|span| span.overlaps(rule.span))) {
            Some(rule) => {
                Err(Error::new(format!("`{}` lies in no memory that is explored", rule.name)).fix(
                    "drop its rule; immune memories, and those outside the goal, stay as they are",
                ))
            }
            None => Ok(()),
        }
    }
}

/// Only a `complete` result lists every point, which takes longer than finding them.
pub(crate) fn explore(
    judge: &DesignEvaluator<'_>,
    search: &DesignSpace,
    complete: bool,
) -> Result<ParetoFront> {
    search.check_rules(judge)?;
    let catalogue = OptionTable::new(judge, search)?;
    let front = solve(&catalogue, |rates| rates.fit)?;
    let guide = FrontBuilder::new(judge, search, &catalogue);
    let by_bound = judge.aim.target.is_some() && catalogue.is_in_doubt();
    let by_bound = by_bound.then(|| solve(&catalogue, |rates| rates.bound)).transpose()?;
    let (chosen, floor) = guide.choose(judge, by_bound.as_ref().unwrap_or(&front));
    let (knee, granularity) = (
        knee(&front.points),
        catalogue.shelves.iter().map(|shelf| {
            let name = name_at(&judge.platform.memories, shelf.cutting.memory);
            (name.to_owned(), shelf.cutting.granularity)
        }),
    );
    let uniform = search.schemes.iter().enumerate().filter_map(|(index, scheme)| {
        Some(NamedScore { name: scheme.name.clone(), score: catalogue.uniform(index)? })
    });
    let samples = |count| {
        let points = spread(&front.points, count, knee).into_iter();
        points.map(|point| SampledDesign { point, design: guide.design(&front, point) }).collect()
    };
    Ok(ParetoFront {
        by: search.by,
        granularity_bytes: granularity.collect(),
        points: front.points.len(),
        gap: by_bound.iter().fold(front.gap, |gap, other| gap.max(other.gap)),
        gap_fit: Fit(by_bound.iter().fold(front.slack, |slack, other| slack.max(other.slack))),
        knee,
        chosen,
        floor,
        uniform: uniform.collect(),
        front: if complete { guide.list(&front) } else { Vec::new() },
        outline: samples(OUTLINE),
        drawn: samples(DRAWN),
        schemes: search.schemes.iter().map(|scheme| scheme.name.clone()).collect(),
        candidates: guide.pieces,
    })
}

fn solve(catalogue: &OptionTable, risk: fn(&DesignRates) -> f64) -> Result<Front> {
    knapsack::solve(&catalogue.problem(risk), knapsack::STEPS).ok_or_else(|| {
        Error::new("there are too many designs to search, even within a bound").fix(
            "list fewer schemes, above all those with a decoder's cost, or take coarser candidates",
        )
    })
}

/// Turns the solver's points into results.
struct FrontBuilder<'a> {
    catalogue: &'a OptionTable,
    schemes: Vec<Arc<str>>,
    pieces: Vec<NamedBytes>,
}

impl<'a> FrontBuilder<'a> {
    fn new(judge: &DesignEvaluator<'_>, search: &DesignSpace, catalogue: &'a OptionTable) -> Self {
        let pieces = catalogue.shelves.iter().flat_map(|shelf| {
            let (memories, index) = (&judge.platform.memories, shelf.cutting.memory);
            shelf.cutting.candidates.iter().map(move |candidate| {
                let span = addresses(&memories[index], &candidate.offsets);
                NamedBytes::new(&candidate.name, name_at(memories, index), span)
            })
        });
        let schemes = search.schemes.iter().map(|scheme| scheme.name.as_str().into());
        Self { catalogue, schemes: schemes.collect(), pieces: pieces.collect() }
    }

    fn design(&self, front: &Front, point: usize) -> Design {
        let (design, cost) = (front.design(point), front.points[point].cost);
        let (score, all) = self.catalogue.reckoner().turn_to(&design, cost);
        Design { score, named: self.named(&all), schemes: all.iter().map(|one| one.1).collect() }
    }

    fn named(&self, changes: &[(usize, usize)]) -> SchemeChanges {
        let named = changes
            .iter()
            .map(|&(at, scheme)| (self.pieces[at].name.clone(), self.schemes[scheme].clone()));
        SchemeChanges(named.collect())
    }

    fn list(&self, front: &Front) -> Vec<FrontPoint> {
        let firsts = (0..front.points.len()).into_par_iter().step_by(LISTED_AT_ONCE);
        let batches = firsts.flat_map_iter(|first| {
            // The point before the batch is what the first changes count from.
            let points = first.saturating_sub(1)..front.points.len().min(first + LISTED_AT_ONCE);
            let (mut reckoner, designs) =
                (self.catalogue.reckoner(), front.designs(points.clone()));
            points.zip(designs).filter_map(move |(at, design)| {
                let (score, changes) = reckoner.turn_to(&design, front.points[at].cost);
                (at >= first).then(|| FrontPoint { score, changes: self.named(&changes) })
            })
        });
        batches.collect()
    }

    /// The design that the limits call for; or else the one that comes nearest.
    fn choose(
        &self,
        judge: &DesignEvaluator<'_>,
        front: &Front,
    ) -> (Option<Design>, Option<Design>) {
        let (aim, charged) = (judge.aim, judge.platform.charged().0);
        if !aim.has_limits() {
            return (None, None);
        }
        let affordable =
            front.points.partition_point(|one| aim.affords(self.catalogue.cost(one.cost)));
        let chosen = match aim.target {
            Some(_) => front.points[..affordable]
                .iter()
                .position(|one| aim.meets_target(one.risk + charged)),
            None => affordable.checked_sub(1),
        };
        let design = Some(self.design(front, chosen.unwrap_or(affordable.saturating_sub(1))));
        if chosen.is_some() { (design, None) } else { (None, design) }
    }
}

/// How much of the whole cost each point spends, and how much of the whole gain it makes.
fn progress(points: &[CostAndRisk]) -> impl Iterator<Item = (f64, f64)> {
    let (first, last) = (points[0], points[points.len() - 1]);
    let (costs, gains) = ((last.cost - first.cost).max(1) as f64, first.risk - last.risk);
    points.iter().map(move |point| {
        (
            (point.cost - first.cost) as f64 / costs,
            (first.risk - point.risk) / gains.max(f64::MIN_POSITIVE),
        )
    })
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
