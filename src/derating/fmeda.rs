//! An FMEDA: for each safety goal, a row for each range and failure mode, and the metrics of
//! ISO 26262.

mod metrics;
mod parts;
mod sources;

pub(crate) use self::metrics::Metrics;
pub(crate) use self::parts::FmedaPart;
pub(crate) use self::sources::FmedaInput;
use super::Settings;
use super::survey::{AppliedProtection, FlipCause, ProtectedRates, ProtectionEvaluator};
use crate::error::Result;
use crate::exposure::Recording;
use crate::spec::workload::Goal;
use crate::spec::{Platform, Workload};
use crate::units::Fit;
use crate::verdict::Verdict;

const CAUSES: [FlipCause; 4] =
    [FlipCause::SingleCell, FlipCause::MultiCell, FlipCause::CheckBits, FlipCause::PileUp];

pub(crate) struct Fmeda<'a> {
    pub(crate) platform: &'a Platform,
    pub(crate) goals: Vec<FmedaGoal<'a>>,
    pub(crate) inputs: Vec<FmedaInput<'a>>,
}

pub(crate) struct FmedaGoal<'a> {
    /// Absent if the workload declares none: then every failure, sdc and detection counts.
    pub(crate) goal: Option<(&'a str, &'a Goal)>,
    /// The names of the goal's outputs.
    pub(crate) outputs: Vec<&'a str>,
    /// One at least.
    pub(crate) rows: Vec<FmedaRow<'a>>,
    pub(crate) total: ProtectedRates,
    /// The FIT of the parts outside the analysis.
    pub(crate) charged: Fit,
}

/// One failure mode of one part, over the mission.
pub(crate) struct FmedaRow<'a> {
    pub(crate) part: FmedaPart<'a>,
    pub(crate) cause: FlipCause,
    pub(crate) risk: ProtectedRates,
}

impl<'a> Fmeda<'a> {
    pub(crate) fn new(
        platform: &'a Platform,
        workload: &'a Workload,
        recordings: &[Recording],
        settings: Settings,
    ) -> Result<Self> {
        let declared = workload.goals.iter().map(|(name, goal)| Some((name.as_str(), goal)));
        let goals = declared.chain(workload.goals.is_empty().then_some(None)).enumerate();
        let goals = goals.map(|(index, goal)| {
            let survey = ProtectionEvaluator::new(
                platform,
                workload,
                recordings,
                settings,
                goal.map(|_| index),
            );
            let (mut rows, mut total) = (Vec::new(), ProtectedRates::default());
            for memory in 0..platform.memories.len() {
                if goal.is_none_or(|(_, goal)| goal.memories.contains(&memory)) {
                    rows.extend(rows_of(&survey, platform, memory)?);
                }
            }
            rows.iter().for_each(|row| total.add(&row.risk, 1.0));
            let outputs = goal.iter().flat_map(|(_, goal)| &goal.outputs);
            let outputs = outputs.map(|&object| workload.object_name(object)).collect();
            Ok(FmedaGoal { goal, outputs, rows, total, charged: platform.charged() })
        });
        let goals = goals.collect::<Result<_>>()?;
        Ok(Self { platform, goals, inputs: sources::list(platform, workload) })
    }
}

/// A failure mode that cannot happen to a part has no row.
fn rows_of<'a>(
    survey: &ProtectionEvaluator<'_>,
    platform: &'a Platform,
    memory: usize,
) -> Result<Vec<FmedaRow<'a>>> {
    let (parts, groups) = parts::of(platform, memory);
    let (strikes, modes) = (&platform.memories[memory].strikes, survey.modes());
    let mut risks = vec![[ProtectedRates::default(); CAUSES.len()]; parts.len()];
    for group in &groups {
        let cover = AppliedProtection { protection: group.protection, strikes, ser: None };
        for (column, cause) in CAUSES.into_iter().enumerate() {
            let by_mode = survey.assess(memory, &group.pieces, cover, Some(cause))?;
            for (by_piece, (_, weight)) in by_mode.iter().zip(&modes) {
                for (risk, &part) in by_piece.iter().zip(&group.owners) {
                    risks[part][column].add(risk, weight.get());
                }
            }
        }
    }
    let rows = parts.into_iter().zip(risks).flat_map(|(part, risks)| {
        CAUSES.into_iter().zip(risks).map(move |(cause, risk)| FmedaRow { part, cause, risk })
    });
    Ok(rows.filter(|row| row.cause == FlipCause::SingleCell || row.has_figures()).collect())
}

impl FmedaRow<'_> {
    fn has_figures(&self) -> bool {
        let ProtectedRates { raw, check_bits, residual, bound, latent, .. } = self.risk;
        [raw, check_bits, residual, bound, latent].iter().any(|fit| fit.0 != 0.0)
    }

    /// The share of its strikes on data bits that would not violate the goal even unprotected.
    pub(crate) fn safe_share(&self) -> Option<f64> {
        metrics::all_but(self.risk.unprotected.0, self.risk.raw.0)
    }

    /// The share of the others that the mechanism takes away. False alarms can make it negative.
    pub(crate) fn coverage(&self) -> Option<f64> {
        metrics::all_but(self.risk.residual.0, self.risk.unprotected.0)
    }
}

impl FmedaGoal<'_> {
    /// The metrics, were the residual FIT this.
    pub(crate) fn metrics(&self, residual: Fit) -> Metrics {
        Metrics::new(&self.total, residual, self.charged)
    }

    /// Whether the bound and the parts outside fit the goal's budget, if it has one.
    pub(crate) fn meets_budget(&self) -> Option<bool> {
        Some(Verdict::of(self.metrics(self.total.bound).pmhf, self.goal?.1.budget?).is_met())
    }
}
