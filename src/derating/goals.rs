//! The residual rate of each safety goal.

use std::sync::Arc;

use super::Settings;
use super::basis::AnalysisBasis;
use super::result::{ConfidenceInterval, GoalResult};
use super::survey::{ProtectedRates, ProtectionEvaluator};
use crate::error::Result;
use crate::units::Fit;
use crate::verdict::Verdict;

pub(super) fn judge(
    ground: &Arc<AnalysisBasis<'_>>,
    settings: Settings,
) -> Result<Vec<GoalResult>> {
    let goals = ground.workload.goals.iter().enumerate().map(|(index, (name, goal))| {
        let survey = ProtectionEvaluator::over(ground.clone(), settings, Some(index));
        let mut risk = ProtectedRates::default();
        for &memory in &goal.memories {
            risk.add(&survey.as_built(memory)?, 1.0);
        }
        let (charged, low, high) =
            (ground.platform.charged(), risk.residual_low, risk.residual_high);
        let bound = Fit(risk.bound.0 + charged.0);
        Ok(GoalResult {
            name: name.clone(),
            raw: risk.raw,
            residual: risk.residual,
            residual_interval: (low < high).then_some(ConfidenceInterval { low, high }),
            latent: risk.latent,
            reacts: goal.reacts_in_time(),
            bound,
            budget: goal.budget,
            met: goal.budget.map(|budget| Verdict::of(bound, budget).is_met()),
        })
    });
    goals.collect()
}
