//! Injects into a design until the measurement shows whether it meets a budget.

use super::{InjectOptions, PreparedCampaign};
use crate::campaign::StoppingRule;
use crate::campaign::compare::Comparison;
use crate::derating::result::DeratingResult;
use crate::error::Result;
use crate::study::Study;
use crate::units::Fit;
use crate::verdict::MeasuredBudget;

/// The runs after which the verdict is looked at.
const ROUNDS: [u64; 4] = [1000, 4000, 16_000, 64_000];
/// Each look has a risk of 0.5 % that the upper end is too low, so all have 2 % together.
pub(in crate::study) const CONFIRMING_CONFIDENCE: f64 = 0.99;

impl Study {
    /// The verdict of injection on a budget for a goal, or else for the mission.
    pub(crate) fn confirm_by_injection(
        &self,
        budget: Fit,
        goal: Option<usize>,
    ) -> Result<MeasuredBudget> {
        let options =
            InjectOptions { confidence: CONFIRMING_CONFIDENCE, ..InjectOptions::default() };
        let sampled = self.with_campaign(&options, &mut |mut prepared| {
            let (analysis, mut found) = (prepared.analysis(false)?, None);
            for runs in ROUNDS {
                if prepared.campaign.exact_runs().is_some_and(|all| all <= runs) {
                    return Ok(None);
                }
                let rule = StoppingRule { runs: Some(runs), ..options.rule() };
                if !needs_more_runs(found.insert(prepared.judge(&analysis, rule, budget, goal)?)) {
                    break;
                }
            }
            Ok(found)
        })?;
        let options = InjectOptions { exhaustive: true, ..options };
        let exact = || {
            self.with_campaign(&options, &mut |mut prepared| {
                let analysis = prepared.analysis(false)?;
                prepared.judge(&analysis, options.rule(), budget, goal)
            })
        };
        sampled.map_or_else(exact, Ok)
    }
}

/// Whether only the width of the interval keeps a budget from being met.
fn needs_more_runs(found: &MeasuredBudget) -> bool {
    let is_possible = found.measured.low.0 + found.unread.0 <= found.max_fit.0;
    found.at_most > found.max_fit && is_possible && !found.refuted
}

impl PreparedCampaign<'_> {
    fn judge(
        &mut self,
        analysis: &DeratingResult,
        rule: StoppingRule,
        budget: Fit,
        goal: Option<usize>,
    ) -> Result<MeasuredBudget> {
        self.campaign.check_can_judge()?;
        let (runs, population) = (&self.executor.runs(rule)?, self.executor.population());
        let (campaign, is_outdated) = (self.campaign, !self.executor.is_log_current());
        let comparison = Comparison { campaign, population, runs, is_outdated, rule, analysis };
        Ok(comparison.budget(budget, goal, !comparison.refutations().is_empty()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::verdict::BudgetVerdict;

    /// A table of `size` bytes, each of 8 FIT, is copied to an output that is immune.
    fn copied_table(size: u64, reads: &str) -> Study {
        let platform = "format = 1
            memories.ram = { base = 0, size = 4096, ser = '1 FIT/bit' }
            memories.port = { base = 0x1000, size = 4096, immune = true }
            dsps.dsp.clock = '1 GHz'";
        let workload = format!(
            "format = 1
             modes.m.period = '10 us'
             objects.table = {{ memory = 'ram', size = {size} }}
             objects.out = {{ memory = 'port', size = {size}, output = true }}
             tasks.move.function.copy = {{ input = 'table', output = 'out' }}
             {reads}"
        );
        Study::parse(platform, &workload).unwrap()
    }

    #[test]
    fn few_faults_are_all_run_and_many_are_sampled() {
        let exact = copied_table(4, "").confirm_by_injection(Fit(32.0), None).unwrap();
        assert_eq!((exact.verdict, exact.measured.runs), (BudgetVerdict::Met, 32));
        let sampled = copied_table(1024, "").confirm_by_injection(Fit(8000.0), None).unwrap();
        assert_eq!((sampled.verdict, sampled.measured.runs), (BudgetVerdict::Exceeded, 1000));
    }

    #[test]
    fn a_design_whose_bound_is_refuted_is_not_confirmed() {
        let study = copied_table(4, "tasks.move.reads.table.corrupt.out = 0.5");
        let found = study.confirm_by_injection(Fit(100.0), None).unwrap();
        assert_eq!((found.verdict, found.refuted), (BudgetVerdict::NotShown, true));
    }
}
