//! Holds a result to its budgets: that of each safety goal, and one that the user gives for a run.

use std::sync::Arc;

use serde::Serialize;

use super::Settings;
use super::basis::AnalysisBasis;
use super::evaluator::{Omitted, ProtectionEvaluator};
use super::result::{ConfidenceInterval, DeratingResult, GoalResult};
use crate::error::Result;
use crate::units::Fit;
use crate::verdict::BudgetVerdict;

/// A budget, and the verdict on it.
#[derive(Clone, Copy, Serialize)]
pub(crate) struct Budget {
    pub(crate) max_fit: Fit,
    pub(crate) met: bool,
    pub(crate) verdict: BudgetVerdict,
    /// The bound that is held to it, with the FIT of the parts outside the analysis.
    pub(crate) bound: Fit,
}

impl Budget {
    /// Judges the largest bound of the safety goals, or the mission's if there are none.
    pub(crate) fn judge(max_fit: Fit, derating: &DeratingResult) -> Self {
        let DeratingResult { mission, goals, charged_fit: Fit(charged), .. } = derating;
        let of_goals = |rate: fn(&GoalResult) -> f64| goals.iter().map(rate).reduce(f64::max);
        let low = of_goals(|goal| goal.estimate().low);
        let low = low.unwrap_or(mission.figures.whole.outcome.total().low) + charged;
        let bound = of_goals(|goal| goal.bound.0).unwrap_or(mission.figures.bound.0 + charged);
        Self::of(Fit(low), Fit(bound), max_fit)
    }

    /// Judges a goal by its own budget, if it has one.
    pub(crate) fn of_goal(goal: &GoalResult, charged: Fit) -> Option<Self> {
        Some(Self::of(Fit(goal.estimate().low + charged.0), goal.bound, goal.budget?))
    }

    fn of(low: Fit, bound: Fit, max_fit: Fit) -> Self {
        let verdict = BudgetVerdict::of(low, bound, max_fit);
        Self { max_fit, met: verdict.is_met(), verdict, bound }
    }
}

/// The residual rate of each safety goal.
pub(super) fn judge(basis: &Arc<AnalysisBasis<'_>>, settings: Settings) -> Result<Vec<GoalResult>> {
    let goals = basis.workload.goals.iter().enumerate().map(|(index, (name, goal))| {
        let evaluator =
            ProtectionEvaluator::over(basis.clone(), settings, Some(index), Omitted::NONE)?;
        let (rates, withheld) = evaluator.as_built(basis.platform, &goal.memories, None)?;
        let (low, high) = (rates.residual_low, rates.residual_high);
        let bound = Fit(rates.bound.0 + basis.platform.charged().0);
        let goal = GoalResult {
            name: name.clone(),
            raw: rates.raw,
            residual: rates.residual,
            residual_interval: (low < high).then_some(ConfidenceInterval { low, high }),
            latent: rates.latent,
            reacts: goal.reacts_in_time(),
            bound,
            withheld,
            budget: goal.budget,
            met: None,
            verdict: None,
        };
        let verdict = Budget::of_goal(&goal, basis.platform.charged()).map(|it| it.verdict);
        Ok(GoalResult { met: verdict.map(BudgetVerdict::is_met), verdict, ..goal })
    });
    goals.collect()
}
