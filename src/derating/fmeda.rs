//! An FMEDA (failure modes, effects and diagnostic analysis) of the memories.
//!
//! For each safety goal it has a row for each range and each way in which cells come to flip, and
//! the metrics of ISO 26262 over those rows. `report::fmeda` writes it as a workbook.

mod metrics;
mod sources;

use std::iter::zip;

pub(crate) use self::metrics::Metrics;
pub(crate) use self::sources::{FmedaInput, MechanismEvidence};
use super::Settings;
use super::evaluator::{AppliedProtection, FlipCause, ProtectedRates, ProtectionEvaluator};
use super::zones::{self, MemoryPart};
use crate::error::Result;
use crate::exposure::Recording;
use crate::progress::Monitor;
use crate::spec::platform::{Protection, SourcedSer};
use crate::spec::workload::{Goal, name_at};
use crate::spec::{Platform, Workload};
use crate::units::{AddressRange, Fit};
use crate::verdict::BudgetVerdict;

const CAUSES: [FlipCause; 4] =
    [FlipCause::SingleCell, FlipCause::MultiCell, FlipCause::CheckBits, FlipCause::PileUp];

pub(crate) struct Fmeda<'a> {
    pub(crate) platform: &'a Platform,
    pub(crate) goals: Vec<FmedaGoal<'a>>,
    pub(crate) inputs: Vec<FmedaInput<'a>>,
    pub(crate) mechanisms: Vec<MechanismEvidence<'a>>,
}

pub(crate) struct FmedaGoal<'a> {
    /// Absent if the workload declares none: then every failure, sdc and detection counts.
    pub(crate) goal: Option<(&'a str, &'a Goal)>,
    /// The names of the goal's outputs.
    pub(crate) outputs: Vec<&'a str>,
    /// One at least.
    pub(crate) rows: Vec<FmedaRow<'a>>,
    pub(crate) total: ProtectedRates,
    /// The same total by memory and mode.
    pub(crate) modes: Vec<FmedaModeRow<'a>>,
    /// The FIT of the parts outside the analysis.
    pub(crate) charged: Fit,
}

/// A range of a memory, or all its bytes that lie in no range.
#[derive(Clone, Copy)]
pub(crate) struct FmedaPart<'a> {
    pub(crate) memory: &'a str,
    pub(crate) range: Option<&'a str>,
    /// Absent if it is what the ranges leave, or what a trace with no platform touches.
    pub(crate) span: Option<AddressRange>,
    pub(crate) rate: &'a SourcedSer,
    pub(crate) protection: &'a Protection,
    pub(crate) is_in_lockstep: bool,
}

/// One failure mode of one part, over the mission.
pub(crate) struct FmedaRow<'a> {
    pub(crate) part: FmedaPart<'a>,
    pub(crate) cause: FlipCause,
    pub(crate) rates: ProtectedRates,
}

/// All failure modes of one memory, while one mode runs.
pub(crate) struct FmedaModeRow<'a> {
    pub(crate) mode: &'a str,
    pub(crate) memory: &'a str,
    /// The mode's weight in the totals.
    pub(crate) share: f64,
    pub(crate) rates: ProtectedRates,
}

impl<'a> Fmeda<'a> {
    pub(crate) fn new(
        platform: &'a Platform,
        workload: &'a Workload,
        recordings: &[Recording],
        settings: Settings,
        monitor: &Monitor,
    ) -> Result<Self> {
        let declared = workload.goals.iter().map(|(name, goal)| Some((name.as_str(), goal)));
        let goals = declared.chain(workload.goals.is_empty().then_some(None)).enumerate();
        let goals = goals.map(|(index, goal)| {
            let index = goal.map(|_| index);
            let evaluator =
                ProtectionEvaluator::new(platform, workload, recordings, settings, index, monitor)?
                    .also_unchecked()?;
            let (mut rows, mut modes, mut total) =
                (Vec::new(), Vec::new(), ProtectedRates::default());
            for memory in 0..platform.memories.len() {
                if goal.is_none_or(|(_, goal)| goal.memories.contains(&memory)) {
                    let (own, by_mode) = rows_of(&evaluator, platform, memory)?;
                    rows.extend(own);
                    let memory = name_at(&platform.memories, memory);
                    modes.extend(zip(evaluator.modes(), by_mode).map(|((mode, share), rates)| {
                        let (mode, share) = (workload.mode_name(mode), share.get());
                        FmedaModeRow { mode, memory, share, rates }
                    }));
                }
            }
            rows.iter().for_each(|row| total.add(&row.rates, 1.0));
            let outputs = goal.iter().flat_map(|(_, goal)| &goal.outputs);
            let outputs = outputs.map(|&object| workload.object_name(object)).collect();
            Ok(FmedaGoal { goal, outputs, rows, total, modes, charged: platform.charged() })
        });
        let goals = goals.collect::<Result<_>>()?;
        let (inputs, mechanisms) =
            (sources::list(platform, workload), sources::of_mechanisms(workload));
        Ok(Self { platform, goals, inputs, mechanisms })
    }
}

/// A memory's rows, and their sum in each of the evaluator's modes. A failure mode that cannot
/// happen to a part has no row.
fn rows_of<'a>(
    evaluator: &ProtectionEvaluator<'_>,
    platform: &'a Platform,
    memory: usize,
) -> Result<(Vec<FmedaRow<'a>>, Vec<ProtectedRates>)> {
    let (spec, name) = (&platform.memories[memory], name_at(&platform.memories, memory));
    let has_addresses = !platform.assumed && platform.cache_of(memory).is_none();
    let whole = (spec.ranges.is_empty() && has_addresses).then_some(spec.span);
    let (modes, mut rows) = (evaluator.modes(), Vec::new());
    let mut sums = vec![ProtectedRates::default(); modes.len()];
    // The gaps between the ranges share their rows.
    for parts in zones::parts(spec).chunk_by(|one, next| one.range == next.range) {
        let MemoryPart { range, rate, protection, .. } = parts[0];
        let span = range.map(|range| spec.ranges[range].span).or(whole);
        let is_in_lockstep = spec.is_in_lockstep;
        let part = FmedaPart { memory: name, range, span, rate, protection, is_in_lockstep };
        let pieces = Vec::from_iter(parts.iter().map(|part| part.offsets.clone()));
        let applied = AppliedProtection::in_memory(protection, spec);
        for cause in CAUSES {
            let mut rates = ProtectedRates::default();
            let by_mode = evaluator.assess(memory, &pieces, applied, Some(cause))?;
            for ((all, (_, weight)), sum) in zip(zip(by_mode, &modes), &mut sums) {
                for piece in &all {
                    rates.add(piece, weight.get());
                    sum.add(piece, 1.0);
                }
            }
            rows.push(FmedaRow { part, cause, rates });
        }
    }
    rows.retain(|row| row.cause == FlipCause::SingleCell || row.has_figures());
    Ok((rows, sums))
}

impl FmedaRow<'_> {
    fn has_figures(&self) -> bool {
        let ProtectedRates { raw, check_bits, residual, bound, latent, detected, .. } = self.rates;
        [raw, check_bits, residual, bound, latent, detected].iter().any(|fit| fit.0 != 0.0)
    }

    /// The share of its strikes on data bits that would not violate the goal even unprotected.
    pub(crate) fn safe_share(&self) -> Option<f64> {
        metrics::all_but(self.rates.unprotected.0, self.rates.raw.0)
    }

    /// The share of the others that the mechanism takes away. False alarms can make it negative.
    pub(crate) fn coverage(&self) -> Option<f64> {
        metrics::all_but(self.rates.residual.0, self.rates.unprotected.0)
    }
}

impl FmedaGoal<'_> {
    /// The metrics for this residual FIT, which may be an end of its interval or its bound.
    pub(crate) fn metrics(&self, residual: Fit) -> Metrics {
        Metrics::new(&self.total, residual, self.charged)
    }

    /// The verdict on the goal's budget, if it has one. The parts outside count too.
    pub(crate) fn verdict(&self) -> Option<BudgetVerdict> {
        let [low, bound] = [self.total.residual_low, self.total.bound].map(|it| self.metrics(it));
        Some(BudgetVerdict::of(low.pmhf, bound.pmhf, self.goal?.1.budget?))
    }
}
