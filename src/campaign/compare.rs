//! Sets what a campaign has measured beside what the analysis predicts: for the mission, for each
//! mode and for each object. [`verdicts`] holds it to the analysis's bounds, and to budgets.
//! [`mechanisms`] tells what each safety mechanism is worth.

mod mechanisms;
mod verdicts;

use std::collections::BTreeSet;

use indexmap::{IndexMap, IndexSet};
use rayon::prelude::*;

pub(crate) use self::verdicts::has_real_upsets;
use super::result::{
    FaultPoint, InjectionResult, NamedComparison, Predicted, PredictedAndMeasured,
};
use super::tally::Stratum;
use super::{Campaign, Population, RunRecord, StoppingRule};
use crate::derating::result::{DeratingResult, OutcomeRates};
use crate::source::fault::{FaultOptions, Outcome};
use crate::spec::Platform;
use crate::units::{Address, Fit, Probability};

/// The most runs that a plot of the fault space shows, beside the first with each outcome.
const MAX_PLOTTED: u64 = 6000;
/// The kinds of the analysis's assumptions that a campaign rests on too.
const SHARED: [&str; 8] =
    ["ser", "upsets", "environment", "protection", "fail", "firmware", "core", "cache"];

/// A campaign with its runs, and the analysis of the same study.
#[derive(Clone, Copy)]
pub(crate) struct Comparison<'a> {
    pub(crate) campaign: &'a Campaign<'a>,
    /// The faults that the runs were drawn from. An outdated log has its own.
    pub(crate) population: &'a Population,
    pub(crate) runs: &'a [RunRecord],
    /// Whether they are from a log that this release would not repeat.
    pub(crate) is_outdated: bool,
    pub(crate) rule: StoppingRule,
    pub(crate) analysis: &'a DeratingResult,
}

/// For the address of a copy in a cache's data array, that of the original.
fn home(platform: &Platform, address: Address) -> Address {
    let mut originals = platform.caches.values().filter_map(|cache| {
        cache.address_at(platform.memories[cache.data].span.offset_of(address, 1)?)
    });
    originals.next().unwrap_or(address)
}

fn prediction(rates: Option<&OutcomeRates>) -> Predicted {
    rates.map(Predicted::from).unwrap_or_default()
}

impl Comparison<'_> {
    pub(crate) fn result(&self) -> InjectionResult {
        let Self { campaign, population, runs, rule, analysis, .. } = *self;
        let struck = campaign.modes();
        let modes = struck.iter().zip(&analysis.modes).map(|(golden, mode)| {
            let scale = if golden.weight > 0.0 { 1.0 / golden.weight } else { 0.0 };
            let predicted = Some(&mode.figures.whole.outcome);
            let comparison = self.compare(predicted, |it| it.mode == mode.name, scale);
            NamedComparison { name: mode.name.clone(), comparison }
        });
        let first = |outcome: Outcome| {
            Some((outcome.name(), runs.iter().position(|run| run.outcome() == outcome)? as u64))
        };
        let examples: IndexMap<_, _> = Outcome::ALL.into_iter().filter_map(first).collect();
        let whole = self.compare(Some(&analysis.mission.figures.whole.outcome), |_| true, 1.0);
        let shared = analysis.assumptions.iter().filter(|one| SHARED.contains(&one.kind()));
        let mut warnings = analysis.warnings.clone();
        warnings.extend(campaign.warnings(population, rule, &whole.measured));
        warnings.compare_with(whole.measured.total.fit);
        InjectionResult {
            faults: campaign.options.kind.name(),
            seed: campaign.seed,
            exhaustive: population.exhaustive_runs.is_some(),
            confidence: Probability::new(rule.confidence).unwrap_or_default(),
            only_mode: analysis.mission.only_mode.clone(),
            aim: campaign.aim(),
            bound: whole.predicted.map(|_| analysis.mission.figures.bound),
            whole,
            refutations: self.refutations(),
            budgets: Vec::new(),
            residuals: self.residuals(),
            mechanisms: self.mechanisms(),
            open_fit: Fit(population.open_fit),
            modes: modes.collect(),
            objects: self.objects(),
            memories: self.memories(),
            beam: Vec::new(),
            points: self.points(examples.values().copied()),
            examples,
            assumptions: shared.cloned().chain(campaign.assumptions()).collect(),
            warnings,
            windows: struck.iter().map(|golden| golden.length).collect(),
        }
    }

    fn compare(
        &self,
        predicted: Option<&OutcomeRates>,
        counts: impl Fn(&Stratum) -> bool,
        scale: f64,
    ) -> PredictedAndMeasured {
        PredictedAndMeasured {
            predicted: self.campaign.is_predicted().then(|| prediction(predicted)),
            measured: self.population.sample(self.runs, counts, scale).measure(self.rule),
        }
    }

    /// Each object that has a predicted FIT or faults to run, the worst first.
    fn objects(&self) -> Vec<NamedComparison> {
        let (system, rows) = (self.campaign.system, &self.analysis.mission.figures.objects);
        let rows: IndexMap<_, _> =
            rows.iter().map(|row| (&row.name[..], &row.part.outcome)).collect();
        let FaultOptions { aim, kind, .. } = self.campaign.options;
        let predicted = rows.iter().filter(|(_, it)| aim.is_everything() && it.fit.total().0 > 0.0);
        let is_predicted = aim.has_whole_objects() && kind.persistence().is_none();
        let is_tags =
            |name| system.platform.memories.get(name).is_some_and(|it| it.role.cache().is_some());
        let predicted =
            predicted.map(|(&name, _)| match system.workload.objects.get_index_of(name) {
                None if is_tags(name) => name,
                object => system.object_label(object),
            });
        let struck =
            self.population.strata.iter().filter(|it| it.fit > 0.0).map(|it| &it.object[..]);
        let names = Vec::from_iter(IndexSet::<_>::from_iter(predicted.chain(struck)));
        let objects = names.into_par_iter().map(|name| {
            let mut comparison = self.compare(None, |it| it.object == name, 1.0);
            comparison.predicted = is_predicted.then(|| prediction(rows.get(name).copied()));
            NamedComparison { name: name.to_owned(), comparison }
        });
        let mut objects: Vec<_> = objects.collect();
        let fit = |object: &NamedComparison| object.comparison.measured.total.fit.0;
        objects.sort_by(|one, other| fit(other).total_cmp(&fit(one)));
        objects
    }

    /// On a platform with caches, each memory or array that has upsets.
    fn memories(&self) -> Vec<NamedComparison> {
        let has_caches = !self.campaign.system.platform.caches.is_empty();
        let rows = self.analysis.mission.figures.memories.iter();
        let is_struck = |name: &String| {
            let mut strata = self.population.strata.iter();
            self.campaign.options.aim.is_everything()
                || strata.any(|it| it.memory.as_ref() == Some(name))
        };
        let rows = rows.filter(|row| is_struck(&row.name));
        let rows = rows.filter(|row| has_caches && row.part.outcome.fit.raw.0 > 0.0).map(|row| {
            let counts = |it: &Stratum| it.memory.as_ref() == Some(&row.name);
            let comparison = self.compare(Some(&row.part.outcome), counts, 1.0);
            NamedComparison { name: row.name.clone(), comparison }
        });
        rows.collect()
    }

    /// Runs at even steps, and the `examples`, so that no rare outcome is thinned away.
    fn points(&self, examples: impl Iterator<Item = u64>) -> Vec<FaultPoint> {
        let (all, modes) = (self.runs.len() as u64, &self.analysis.modes);
        let even = (0..all.min(MAX_PLOTTED)).map(|index| index * all / all.min(MAX_PLOTTED));
        let points = BTreeSet::from_iter(even.chain(examples)).into_iter().map(|run| {
            let (outcome, fault) =
                (self.runs[run as usize].outcome(), self.runs[run as usize].fault);
            let Stratum { mode, object, .. } = &self.population.strata[fault.stratum as usize];
            let mode = modes.iter().position(|it| it.name == *mode).unwrap_or(0);
            let address = home(&self.campaign.system.platform, fault.address);
            let (object, phase) = (object.clone(), fault.phase.into());
            FaultPoint { run, mode, object, address, phase, outcome }
        });
        points.collect()
    }
}
