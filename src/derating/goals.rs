//! Holds a result to its budgets: that of each safety goal, and one that the user gives for a run.

use std::sync::Arc;

use serde::Serialize;

use super::Settings;
use super::basis::AnalysisBasis;
use super::evaluator::{ProtectedRates, ProtectionEvaluator};
use super::result::{ConfidenceInterval, DeratingResult, GoalResult};
use crate::error::Result;
use crate::units::Fit;
use crate::verdict::Verdict;

/// A budget, and the verdict on it.
#[derive(Clone, Copy, Serialize)]
pub(crate) struct Budget {
    pub(crate) max_fit: Fit,
    pub(crate) met: bool,
    /// The bound that is held to it, with the FIT of the parts outside the analysis.
    pub(crate) bound: Fit,
}

impl Budget {
    /// Judges the largest bound of the safety goals, or the mission's if there are none.
    pub(crate) fn judge(max_fit: Fit, derating: &DeratingResult) -> Self {
        let whole = derating.mission.figures.bound.0 + derating.charged_fit.0;
        let bound = derating.goals.iter().map(|goal| goal.bound.0).reduce(f64::max);
        Self::of(Fit(bound.unwrap_or(whole)), max_fit)
    }

    pub(crate) fn of(bound: Fit, max_fit: Fit) -> Self {
        Self { max_fit, met: Verdict::of(bound, max_fit).is_met(), bound }
    }
}

/// The residual rate of each safety goal.
pub(super) fn judge(basis: &Arc<AnalysisBasis<'_>>, settings: Settings) -> Result<Vec<GoalResult>> {
    let goals = basis.workload.goals.iter().enumerate().map(|(index, (name, goal))| {
        let evaluator = ProtectionEvaluator::over(basis.clone(), settings, Some(index));
        let mut rates = ProtectedRates::default();
        for &memory in &goal.memories {
            rates.add(&evaluator.as_built(memory)?, 1.0);
        }
        let (low, high) = (rates.residual_low, rates.residual_high);
        let bound = Fit(rates.bound.0 + basis.platform.charged().0);
        Ok(GoalResult {
            name: name.clone(),
            raw: rates.raw,
            residual: rates.residual,
            residual_interval: (low < high).then_some(ConfidenceInterval { low, high }),
            latent: rates.latent,
            reacts: goal.reacts_in_time(),
            bound,
            budget: goal.budget,
            met: goal.budget.map(|budget| Budget::of(bound, budget).met),
        })
    });
    goals.collect()
}
