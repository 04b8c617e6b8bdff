//! Runs a campaign, and sets what it measures beside what the analysis predicts.

use std::collections::BTreeSet;
use std::ops::Range;

use indexmap::{IndexMap, IndexSet};
use rayon::prelude::*;

use crate::campaign::result::{
    FaultPoint, InjectionResult, NamedComparison, Predicted, PredictedAndMeasured,
};
use crate::campaign::{Campaign, FaultKind, FaultRecord, OutcomeTally, StoppingRule, assumptions};
use crate::derating::Settings;
use crate::derating::result::{DeratingResult, OutcomeRates as Rates};
use crate::error::Result;
use crate::finding::Finding;
use crate::source::fault::Outcome;
use crate::spec::Workload;

const NO_OBJECT: &str = "(no object)";
/// More runs than this would blot out a picture.
const PICTURED: u64 = 6000;

/// The outcome of every run that the campaign needs. `run` gives those of some numbers, in order.
pub(crate) fn outcomes(
    campaign: &Campaign<'_>,
    effort: StoppingRule,
    mut run: impl FnMut(Range<u64>) -> Result<Vec<Outcome>>,
) -> Result<Vec<Outcome>> {
    let mut outcomes = Vec::new();
    loop {
        let sampled = || if campaign.stakes.is_empty() { 0 } else { effort.wanted(&outcomes) };
        match outcomes.len() as u64..campaign.exhaustive.unwrap_or_else(sampled) {
            more if more.is_empty() => return Ok(outcomes),
            more => outcomes.extend(run(more)?),
        }
    }
}

/// Runs at even steps, and the `examples`, so that no rare outcome is thinned away.
fn pictured(runs: u64, examples: impl Iterator<Item = u64>) -> BTreeSet<u64> {
    let count = runs.min(PICTURED);
    BTreeSet::from_iter((0..count).map(|index| index * runs / count).chain(examples))
}

pub(crate) struct Comparer<'a> {
    pub(crate) campaign: &'a Campaign<'a>,
    pub(crate) workload: &'a Workload,
    pub(crate) analysis: &'a DeratingResult,
    pub(crate) settings: Settings,
    pub(crate) effort: StoppingRule,
}

impl Comparer<'_> {
    pub(crate) fn compare(&self, outcomes: &[Outcome]) -> InjectionResult {
        let Self { campaign, analysis, effort, .. } = *self;
        let weighed =
            outcomes.par_iter().enumerate().map(|(run, &one)| (campaign.weigh(run as u64), one));
        let runs: Vec<(FaultRecord, Outcome)> = weighed.collect();
        let tally = OutcomeTally { stakes: &campaign.stakes, runs: &runs, effort };
        let mut shown = campaign.modes();
        shown.retain(|&(mode, ..)| self.settings.shows(mode));
        let modes = shown.iter().zip(&analysis.modes).map(|(&(own, weight, _), result)| {
            let scale = if weight > 0.0 { 1.0 / weight } else { 0.0 };
            let measured = tally.measure(|mode, _| mode == own, scale);
            let predicted = self.predicted(Some(&result.figures.whole.outcome));
            NamedComparison {
                name: result.name.clone(),
                comparison: PredictedAndMeasured { predicted, measured },
            }
        });
        let first = |one: Outcome| {
            Some((one.name(), outcomes.iter().position(|&other| other == one)? as u64))
        };
        let examples: IndexMap<_, _> = Outcome::ALL.into_iter().filter_map(first).collect();
        let points =
            pictured(runs.len() as u64, examples.values().copied()).into_iter().map(|run| {
                let (fault, outcome) = &runs[run as usize];
                FaultPoint {
                    run,
                    mode: shown.iter().position(|mode| mode.0 == fault.mode).unwrap_or(0),
                    object: self.name(fault.object).to_owned(),
                    address: fault.address,
                    phase: fault.phase,
                    outcome: *outcome,
                }
            });
        let whole = PredictedAndMeasured {
            predicted: self.predicted(Some(&analysis.mission.figures.whole.outcome)),
            measured: tally.measure(|_, _| true, 1.0),
        };
        InjectionResult {
            faults: campaign.faults.name(),
            seed: campaign.seed,
            exhaustive: campaign.exhaustive.is_some(),
            confidence: effort.confidence,
            only_mode: analysis.mission.only_mode.clone(),
            open_fit: campaign.open,
            modes: modes.collect(),
            objects: self.objects(&tally),
            beam: Vec::new(),
            examples,
            assumptions: self.assumptions(),
            warnings: analysis
                .warnings
                .iter()
                .cloned()
                .chain(assumptions::warnings(campaign, effort, &whole.measured))
                .collect(),
            whole,
            points: points.collect(),
            windows: shown.iter().map(|&(.., length)| length).collect(),
        }
    }

    fn name(&self, object: Option<usize>) -> &str {
        object.map_or(NO_OBJECT, |object| self.workload.object_name(object))
    }

    fn predicted(&self, rates: Option<&Rates>) -> Option<Predicted> {
        (!matches!(self.campaign.faults, FaultKind::Stuck(_)))
            .then(|| rates.map(Predicted::from).unwrap_or_default())
    }

    fn objects(&self, tally: &OutcomeTally<'_>) -> Vec<NamedComparison> {
        let rows = &self.analysis.mission.figures.objects;
        let rows: IndexMap<&str, &Rates> =
            rows.iter().map(|row| (&row.name[..], &row.part.outcome)).collect();
        let foreseen = rows.iter().filter(|(_, rates)| rates.fit.total().0 > 0.0);
        let foreseen = foreseen.map(|(name, _)| self.workload.objects.get_index_of(*name));
        let objects: IndexSet<_> =
            foreseen.chain(tally.stakes.iter().map(|stake| stake.object)).collect();
        let objects = Vec::from_iter(objects).into_par_iter().map(|object| {
            let (name, measured) =
                (self.name(object), tally.measure(|_, other| other == object, 1.0));
            let predicted = self.predicted(rows.get(name).copied());
            NamedComparison {
                name: name.to_owned(),
                comparison: PredictedAndMeasured { predicted, measured },
            }
        });
        let mut objects: Vec<NamedComparison> = objects.collect();
        objects.sort_by(|one, other| {
            other.comparison.measured.total.fit.0.total_cmp(&one.comparison.measured.total.fit.0)
        });
        objects
    }

    /// The campaign's own, and those of the analysis that it shares.
    fn assumptions(&self) -> Vec<Finding> {
        let shared = ["ser", "upsets", "environment", "protection", "fail", "firmware", "core"];
        let shared = self.analysis.assumptions.iter().filter(|one| shared.contains(&one.kind()));
        shared.cloned().chain(assumptions::list(self.campaign)).collect()
    }
}
