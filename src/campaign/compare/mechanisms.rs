//! What each safety mechanism detects, how soon, and how much of the residual it removes.
//!
//! `diagnostic coverage = 1 − residual with the mechanism / residual without it`
//!
//! Both residuals come from the same faults. Where the run without the mechanism is unknown, or
//! leaves its error unread, it counts as doing no more harm than the run with it. So a coverage has
//! only the credit that was seen.

use super::Comparison;
use super::verdicts::RunHarm;
use crate::campaign::RunRecord;
use crate::campaign::endings::RunEnding;
use crate::campaign::result::{
    LatencySpread, MeasuredCoverage, MeasuredMechanism, MeasuredResidual, MeasuredShare, Predicted,
};
use crate::campaign::tally::RunSample;
use crate::derating::result::MechanismResult;
use crate::source::fault::Outcome;
use crate::spec::workload::name_at;
use crate::units::{Duration, Fit};

impl Comparison<'_> {
    /// Each goal; or, where there is none, the mission.
    fn scopes(&self) -> Vec<Option<usize>> {
        match self.campaign.system.workload.goals.len() {
            0 => vec![None],
            goals => (0..goals).map(Some).collect(),
        }
    }

    fn goal_name(&self, goal: Option<usize>) -> Option<String> {
        goal.map(|goal| name_at(&self.campaign.system.workload.goals, goal).to_owned())
    }

    /// With no goal, an ending is residual if it does harm before anything has detected it.
    fn residue(&self, ending: RunEnding, run: &RunRecord, goal: Option<usize>) -> RunHarm {
        let is_caught = ending.outcome == Outcome::Detected
            && ending.detection.is_none_or(|detection| !detection.follows_wrong_output);
        if goal.is_none() && is_caught { RunHarm::None } else { self.harm_of(ending, run, goal) }
    }

    fn is_residual(&self, run: &RunRecord, goal: Option<usize>) -> bool {
        let harm = match goal {
            Some(_) => self.harm(run, goal),
            None => self.residue(run.endings.own, run, None),
        };
        harm > RunHarm::None
    }

    /// What the analysis says of a mechanism. It does not cover faults that last.
    fn prediction(&self, mechanism: usize) -> Option<&MechanismResult> {
        let name = name_at(&self.campaign.system.workload.mechanisms, mechanism);
        let own = self.analysis.mechanisms.iter().find(|it| it.name == name);
        own.filter(|_| self.campaign.is_predicted())
    }

    /// Empty unless the workload has mechanisms.
    pub(super) fn residuals(&self) -> Vec<MeasuredResidual> {
        let sample = self.population.sample(self.runs, |_| true, 1.0);
        let is_predicted = self.campaign.is_predicted();
        let rates = self.analysis.mission.figures.whole.outcome.fit;
        let undetected = Fit(rates.failure.0 + rates.sdc.0);
        let residuals = self.scopes().into_iter().map(|goal| MeasuredResidual {
            goal: self.goal_name(goal),
            measured: sample.rate(self.rule, |run| self.is_residual(run, goal)),
            predicted: is_predicted
                .then(|| goal.map_or(undetected, |it| self.analysis.goals[it].residual)),
        });
        residuals.filter(|_| !self.campaign.system.workload.mechanisms.is_empty()).collect()
    }

    pub(super) fn mechanisms(&self) -> Vec<MeasuredMechanism> {
        let sample = self.population.sample(self.runs, |_| true, 1.0);
        let names = self.campaign.system.workload.mechanisms.keys().enumerate();
        names.map(|(index, name)| self.mechanism(index, name, &sample)).collect()
    }

    fn mechanism(&self, index: usize, name: &str, sample: &RunSample<'_>) -> MeasuredMechanism {
        let fired = |run: &RunRecord| run.endings.own.is_detected_by(index);
        let of_fired = |applies: &dyn Fn(&RunRecord) -> bool| {
            sample.rate(self.rule, |run| fired(run) && applies(run))
        };
        let without = |run: &RunRecord| run.endings.without(index).map(|ending| ending.outcome);
        let is_harmless = |outcome: Outcome| outcome <= Outcome::Corrected;
        let coverage = self.scopes().into_iter().map(|goal| self.coverage(index, goal, sample));
        MeasuredMechanism {
            name: name.to_owned(),
            detected: of_fired(&|_| true),
            after_wrong_output: of_fired(&|run| {
                run.endings.own.detection.is_some_and(|it| it.follows_wrong_output)
            }),
            false_stops: of_fired(&|run| without(run).is_some_and(is_harmless)),
            unknown_without: of_fired(&|run| without(run).is_none()),
            repaired: sample.rate(self.rule, |run| {
                is_harmless(run.outcome()) && without(run).is_some_and(Outcome::is_harm)
            }),
            latency: latency_spread(self.runs.iter().filter(|run| fired(run))),
            predicted: self
                .prediction(index)
                .map(|it| Predicted { fit: it.detected, interval: it.detected_interval }),
            example: self.runs.iter().position(fired).map(|run| run as u64),
            goals: coverage.collect(),
        }
    }

    fn coverage(&self, index: usize, goal: Option<usize>, all: &RunSample<'_>) -> MeasuredCoverage {
        let with = |run: &RunRecord| self.is_residual(run, goal);
        let without = |run: &RunRecord| {
            let other = run.endings.without(index).filter(|&ending| ending != run.endings.own);
            match other.map(|ending| self.residue(ending, run, goal)) {
                None | Some(RunHarm::Possible) => with(run),
                Some(harm) => harm == RunHarm::Certain,
            }
        };
        let is_unknown = |run: &RunRecord| run.endings.without(index).is_none();
        let is_unmeasured = self.runs.iter().any(is_unknown)
            && self.runs.iter().all(|run| with(run) == without(run));
        let coverage = all.reduction(self.rule, with, without).filter(|_| !is_unmeasured);
        MeasuredCoverage {
            goal: self.goal_name(goal),
            residual: all.rate(self.rule, with),
            residual_without: all.rate(self.rule, without),
            coverage: coverage.map(MeasuredShare::from),
            predicted: self
                .prediction(index)
                .and_then(|it| it.coverage.get(goal.unwrap_or(0))?.value),
        }
    }
}

/// Each run counts by its rate. Absent if none has a known latency.
fn latency_spread<'a>(runs: impl Iterator<Item = &'a RunRecord>) -> Option<LatencySpread> {
    let all = Vec::from_iter(runs.map(|run| (run.endings.own.detection, run.fault.fit)));
    let known = all.iter().filter_map(|&(detection, fit)| Some((detection?.latency?, fit)));
    let mut known: Vec<(Duration, f64)> = known.collect();
    known.sort_by_key(|&(latency, _)| latency);
    let (longest, total) = (known.last()?.0, known.iter().map(|it| it.1).sum::<f64>());
    let quantile = |share: f64| {
        let mut sum = 0.0;
        let reaches = |&&(_, fit): &&(Duration, f64)| {
            sum += fit;
            sum >= share * total * (1.0 - 1e-9)
        };
        known.iter().find(reaches).map_or(longest, |it| it.0).as_seconds()
    };
    Some(LatencySpread {
        unknown_runs: (all.len() - known.len()) as u64,
        median_seconds: quantile(0.5),
        p90_seconds: quantile(0.9),
        p99_seconds: quantile(0.99),
        max_seconds: longest.as_seconds(),
        quantile_seconds: (0..=20).map(|step| quantile(f64::from(step) / 20.0)).collect(),
    })
}
