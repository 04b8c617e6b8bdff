//! A table of the cost and the FIT of each candidate under each scheme that is open to it.
//!
//! Both add up over the candidates, so the table is all that it takes to pose the knapsack problem
//! and to score any design.

use std::ops::Range;

use indexmap::IndexMap;
use num_integer::Integer;
use rayon::prelude::*;

use super::candidates::{Candidate, MemoryCandidates};
use super::cost::CostKind;
use super::evaluator::{DesignEvaluator, DesignRates, DesignTotals};
use super::knapsack::{Choice, Group, RegionLimit};
use super::result::DesignScore;
use super::rules::DesignSpace;
use super::spans::{Offsets, addresses, offsets_in};
use crate::derating::evaluator::AppliedProtection;
use crate::error::{Error, Result, list};
use crate::spec::name_at;
use crate::spec::platform::{Memory, MemoryRole, Protection, Strikes};
use crate::units::Fit;

/// Costs are counted in a power of ten that gives the dearest design at most this many digits.
const COST_DIGITS: i32 = 13;
const SUMMED_AT_ONCE: usize = 16;

/// What a scheme makes of a candidate, at one interleave.
struct SchemeOption {
    /// Positions in the search, and among the memory's interleaves.
    scheme: usize,
    layout: usize,
    totals: DesignTotals,
}

/// The candidates whose scheme changes, each with its new scheme.
type NewSchemes = Vec<(usize, usize)>;

/// One memory's part of the table.
pub(super) struct MemoryOptions {
    pub(super) parts: MemoryCandidates,
    /// By candidate.
    offers: Vec<Vec<SchemeOption>>,
    /// By scheme.
    decoders: Vec<f64>,
    /// The interleaves to choose from, the memory's own first, each with its cost.
    layouts: Vec<(u32, f64)>,
    /// The memory's name, if its file prices any interleave.
    priced: Option<String>,
    limit: Option<RegionLimit>,
}

pub(super) struct OptionTable {
    pub(super) memories: Vec<MemoryOptions>,
    /// How many of the solver's whole units make one unit of the cost.
    scale: f64,
    nothing: DesignTotals,
    charged: Fit,
    check_cost: f64,
    /// For each object that lies in several candidates, their positions among all. It is empty
    /// unless cutting an object can raise a bound.
    shared_objects: Vec<Range<usize>>,
}

impl OptionTable {
    pub(super) fn new(evaluator: &DesignEvaluator<'_>, search: &DesignSpace) -> Result<Self> {
        let memories = &evaluator.platform.memories;
        let fit = |memory: usize| Ok((memory, search.protections(&memories[memory])?));
        let fitted: Vec<_> = evaluator.memories().into_iter().map(fit).collect::<Result<_>>()?;
        let grains = fitted.iter().map(|(at, all)| (*at, grain(&memories[*at], all, search)));
        let grains = Vec::from_iter(grains);
        let all_parts = evaluator.candidates(&grains, search)?;
        let meter = evaluator.by_protection.monitor().meter("memories");
        meter.expect(all_parts.len() as u64);
        let memories = all_parts.into_par_iter().zip(&fitted);
        let memories = memories.map(|(parts, (_, all))| {
            meter.add(1)?;
            MemoryOptions::new(evaluator, search, parts, all)
        });
        let memories = memories.collect::<Vec<_>>().into_iter().collect::<Result<Vec<_>>>()?;
        let dearest: f64 = memories.iter().map(MemoryOptions::dearest).sum();
        if !dearest.is_finite() {
            return Err(Error::new(format!(
                "the costs are too large to add: their sum is over {:e}",
                f64::MAX
            ))
            .fix("check their units"));
        }
        let scale = 10f64.powi(COST_DIGITS - dearest.max(1e-30).log10().ceil() as i32);
        let charged = evaluator.platform.charged();
        let shared_objects = shared_objects(evaluator, &memories);
        let (nothing, check_cost) = (evaluator.nothing(), evaluator.target.check_cost);
        let table = Self { memories, scale, nothing, charged, check_cost, shared_objects };
        let groups = table.problem(|_| 0.0).into_iter().zip(&table.memories);
        let Some((_, options)) = { groups }.find(|(group, _)| !group.is_feasible()) else {
            return Ok(table);
        };
        let name = name_at(&evaluator.platform.memories, options.parts.memory);
        let error = Error::new(format!("the rules need more regions in `{name}` than it can have"));
        Err(error.fix("drop a rule, or raise its `max_regions`").option("pin").option("forbid"))
    }

    fn units(&self, cost: f64) -> i64 {
        (cost * self.scale).round() as i64
    }

    pub(super) fn cost(&self, units: i64) -> f64 {
        self.check_cost + units as f64 / self.scale
    }

    fn offers(&self) -> impl Iterator<Item = &Vec<SchemeOption>> {
        self.memories.iter().flat_map(|options| &options.offers)
    }

    /// Whether any design's bound may exceed its FIT.
    pub(super) fn is_in_doubt(&self) -> bool {
        let mut rates = self.offers().flatten().flat_map(|offer| &offer.totals.rates);
        rates.any(|rates| rates.bound != rates.fit.value)
    }

    pub(super) fn problem(&self, risk: fn(&DesignRates) -> f64) -> Vec<Group> {
        let choice = |offer: &SchemeOption| Choice {
            cost: self.units(offer.totals.cost),
            risks: offer.totals.rates.iter().map(risk).collect(),
            decoder: Some(offer.scheme),
            layout: offer.layout,
        };
        let group = |options: &MemoryOptions| Group {
            items: options.offers.iter().map(|all| all.iter().map(choice).collect()).collect(),
            decoders: options.decoders.iter().map(|&cost| self.units(cost)).collect(),
            layouts: options.layouts.iter().map(|&(_, cost)| self.units(cost)).collect(),
            limit: options.limit,
        };
        self.memories.iter().map(group).collect()
    }

    pub(super) fn scorer(&self) -> DesignScorer<'_> {
        let offers: Vec<_> = self.offers().collect();
        let sums = vec![self.nothing.clone(); offers.len().div_ceil(SUMMED_AT_ONCE)];
        DesignScorer { table: self, design: vec![u16::MAX; offers.len()], offers, sums }
    }

    /// With one scheme for everything and each memory's own interleave, if that is open.
    pub(super) fn uniform(&self, scheme: usize) -> Option<DesignScore> {
        let (mut design, mut units) = (Vec::new(), 0);
        for offers in self.offers() {
            let choice = offers.iter().position(|offer| offer.scheme == scheme)?;
            units += self.units(offers[choice].totals.cost);
            design.push(choice as u16);
        }
        let fixed =
            |it: &MemoryOptions| self.units(it.decoders[scheme]) + self.units(it.layouts[0].1);
        let decoders = self.memories.iter().map(fixed);
        Some(self.scorer().turn_to(&design, units + decoders.sum::<i64>()).0)
    }
}

/// Scores designs in turn. It sums anew only the batches of candidates that change, and never
/// subtracts, which would drown a small FIT in the rounding of a large one.
pub(super) struct DesignScorer<'a> {
    table: &'a OptionTable,
    offers: Vec<&'a Vec<SchemeOption>>,
    design: Vec<u16>,
    sums: Vec<DesignTotals>,
}

impl DesignScorer<'_> {
    /// The score of a design that costs so many of the solver's units; and each candidate whose
    /// scheme differs from the last design's, which at first is all of them.
    pub(super) fn turn_to(&mut self, design: &[u16], units: i64) -> (DesignScore, NewSchemes) {
        let (table, mut changes) = (self.table, Vec::new());
        let mut total = table.nothing.clone();
        let batches = self.design.chunks_mut(SUMMED_AT_ONCE).zip(design.chunks(SUMMED_AT_ONCE));
        for (batch, ((old, new), sum)) in batches.zip(&mut self.sums).enumerate() {
            if old != new {
                *sum = table.nothing.clone();
                for (at, (old, &new)) in (batch * SUMMED_AT_ONCE..).zip(old.iter_mut().zip(new)) {
                    let SchemeOption { scheme, totals, .. } = &self.offers[at][usize::from(new)];
                    sum.add(totals);
                    let before = self.offers[at].get(usize::from(std::mem::replace(old, new)));
                    if before.is_none_or(|before| before.scheme != *scheme) {
                        changes.push((at, *scheme));
                    }
                }
            }
            total.add(sum);
        }
        self.add_cuts(&mut total);
        let (cost, interleave) = (table.cost(units), self.interleaves());
        (DesignScore { cost, interleave, ..total.score(table.charged) }, changes)
    }

    fn interleaves(&self) -> IndexMap<String, u32> {
        let mut first = 0;
        let chosen = self.table.memories.iter().filter_map(|options| {
            let layout = options.offers[0][usize::from(self.design[first])].layout;
            first += options.offers.len();
            Some((options.priced.clone()?, options.layouts[layout].0))
        });
        chosen.collect()
    }

    /// A probability that was measured over a whole object holds for no part of it. So the bound
    /// loses that credit in each object that the design puts under several schemes.
    fn add_cuts(&self, total: &mut DesignTotals) {
        let (taken, mut done) = (|at: usize| &self.offers[at][usize::from(self.design[at])], 0);
        for candidates in &self.table.shared_objects {
            if candidates.clone().any(|at| taken(at).scheme != taken(candidates.start).scheme) {
                for at in candidates.start.max(done)..candidates.end {
                    let rates = total.rates.iter_mut().zip(&taken(at).totals.rates);
                    rates.for_each(|(sum, rates)| sum.bound += rates.if_cut);
                }
                done = candidates.end;
            }
        }
    }
}

fn shared_objects(
    evaluator: &DesignEvaluator<'_>,
    memories: &[MemoryOptions],
) -> Vec<Range<usize>> {
    let (mut shared, mut first) = (Vec::new(), 0);
    for MemoryOptions { parts: MemoryCandidates { memory, candidates, .. }, offers, .. } in memories
    {
        let (memory, objects) =
            (&evaluator.platform.memories[*memory], &evaluator.workload.objects);
        let mut rates = offers.iter().flatten().flat_map(|offer| &offer.totals.rates);
        if rates.any(|rates| rates.if_cut > 0.0) {
            let at =
                |offset: u64| first + candidates.partition_point(|it| it.offsets.end <= offset);
            let spans = objects.values().filter_map(|object| offsets_in(memory, object.span));
            let spans = spans.map(|offsets| at(offsets.start)..at(offsets.end - 1) + 1);
            shared.extend(spans.filter(|positions| positions.len() > 1));
        }
        first += candidates.len();
    }
    shared.sort_by_key(|positions| (positions.start, positions.end));
    shared
}

/// Every cut lies on a multiple of this. A bank or an array of a cache is never cut.
fn grain(memory: &Memory, protections: &[Protection], search: &DesignSpace) -> u64 {
    if memory.role != MemoryRole::Addressed || memory.bank.is_some() {
        return memory.size();
    }
    let words = protections.iter().filter(|one| !one.is_none()).map(|one| one.word_bytes.into());
    let lcm = |grain: u64, word: u64| (grain / grain.gcd(&word)).saturating_mul(word);
    let least = words.fold(memory.limits.grain, lcm);
    search.granularity.map_or(least, |asked| asked.0.div_ceil(least).saturating_mul(least))
}

/// The interleaves that a memory can have, its own first, each with its cost. One with no figure
/// would seem free, so it is refused. Time has no figures, and leaves the interleave as it is.
fn layouts(evaluator: &DesignEvaluator<'_>, index: usize) -> Result<Vec<(u32, f64)>> {
    let (memory, kind) = (&evaluator.platform.memories[index], evaluator.target.cost_kind);
    let own = memory.strikes.interleave;
    let mut all = vec![(own, kind.of_interleave(memory, own).unwrap_or(0.0))];
    for &(words, cost) in
        memory.limits.interleave_costs.iter().filter(|_| kind != CostKind::Latency)
    {
        let (name, (_, key)) = (name_at(&evaluator.platform.memories, index), kind.of(cost));
        let price = kind.of_interleave(memory, words);
        let cause =
            format!("an interleave of {words} in `{name}` has no figure for this kind of cost");
        let missing = || Error::new(cause).fix(format!("give `interleave_cost.{words}.{key}`"));
        all.extend(Some((words, price.ok_or_else(missing)?)).filter(|_| words != own));
    }
    Ok(all)
}

impl MemoryOptions {
    fn new(
        evaluator: &DesignEvaluator<'_>,
        search: &DesignSpace,
        parts: MemoryCandidates,
        protections: &[Protection],
    ) -> Result<Self> {
        let (platform, kind) = (evaluator.platform, evaluator.target.cost_kind);
        let (memory, layouts) =
            (&platform.memories[parts.memory], layouts(evaluator, parts.memory)?);
        let pieces: Vec<Offsets> = parts.candidates.iter().map(|one| one.offsets.clone()).collect();
        let fits =
            |it: &Protection| it.is_none() || memory.misfit(it.word_bytes, platform).is_none();
        let tally = |at: usize| {
            let (layout, protection) =
                (at / protections.len(), &protections[at % protections.len()]);
            let strikes = &Strikes { interleave: layouts[layout].0, ..memory.strikes.clone() };
            let applied =
                AppliedProtection { strikes, ..AppliedProtection::tried(protection, memory) };
            evaluator.tally(parts.memory, &pieces, applied)
        };
        let all = (0..layouts.len() * protections.len()).into_par_iter();
        let tallies =
            all.map(|at| fits(&protections[at % protections.len()]).then(|| tally(at)).transpose());
        let tallies = tallies.collect::<Vec<_>>().into_iter().collect::<Result<Vec<_>>>()?;
        let offers = parts.candidates.iter().enumerate().map(|(index, candidate)| {
            let open = open_schemes(search, memory, candidate, protections, &fits)?;
            let by_layout = tallies.chunks(protections.len()).enumerate();
            let offers = by_layout.flat_map(|(layout, tallies)| {
                open.iter().filter_map(move |&scheme| {
                    let totals = tallies[scheme].as_ref()?[index].clone();
                    Some(SchemeOption { scheme, layout, totals })
                })
            });
            Ok(offers.collect())
        });
        let is_priced = !memory.limits.interleave_costs.is_empty();
        let free = protections.iter().position(Protection::is_none);
        Ok(Self {
            offers: offers.collect::<Result<_>>()?,
            decoders: protections
                .iter()
                .map(|one| kind.of_decoder(memory, one))
                .collect::<Result<_>>()?,
            priced: is_priced.then(|| name_at(&platform.memories, parts.memory).to_owned()),
            limit: memory.limits.max_regions.map(|most| RegionLimit { most, free }),
            layouts,
            parts,
        })
    }

    fn dearest(&self) -> f64 {
        let dearest =
            |all: &Vec<SchemeOption>| all.iter().map(|it| it.totals.cost).fold(0.0, f64::max);
        let fixed = self.decoders.iter().copied().chain(self.layouts.iter().map(|it| it.1));
        self.offers.iter().map(dearest).chain(fixed).sum()
    }
}

fn open_schemes(
    search: &DesignSpace,
    memory: &Memory,
    candidate: &Candidate,
    protections: &[Protection],
    suits: &dyn Fn(&Protection) -> bool,
) -> Result<Vec<usize>> {
    let span = addresses(memory, &candidate.offsets);
    let rules = Vec::from_iter(search.rules.iter().filter(|rule| rule.span.overlaps(span)));
    let is_pinned = rules.iter().any(|rule| rule.pins);
    let mut open = Vec::from_iter(0..if is_pinned { protections.len() } else { search.listed });
    open.retain(|&scheme| rules.iter().all(|rule| (rule.choice == scheme) == rule.pins));
    if open.is_empty() {
        let names = list(rules.iter().map(|rule| &rule.name).collect::<indexmap::IndexSet<_>>());
        let error = Error::new(format!("the rules for {names} leave no scheme for {span}"));
        let fix = "drop a rule; data that shares a code word shares its scheme";
        return Err(error.fix(fix).option("pin").option("forbid"));
    }
    open.retain(|&scheme| suits(&protections[scheme]));
    if open.is_empty() {
        let cause = format!("no scheme has code words that fit `{}`", candidate.name);
        return Err(Error::new(cause).fix("list one that has no `word_bits`").option("schemes"));
    }
    let end = candidate.offsets.end;
    let fits = |one: &Protection| one.is_none() || end.is_multiple_of(one.word_bytes.into());
    open.retain(|&scheme| fits(&protections[scheme]));
    if open.is_empty() {
        return Err(Error::new(format!("the end of a memory, {span}, is no whole code word"))
            .fix("allow `none` there, or give the schemes a `word_bits` that divides the memory"));
    }
    Ok(open)
}
