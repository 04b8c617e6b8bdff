//! From the outcomes of runs to rates, and how many more runs a margin needs.
//!
//! Runs are drawn from the faults that something would notice, whose rate the golden runs give
//! exactly. So a measured rate is that rate times the share of the runs that did harm. In an
//! exhaustive campaign each run has a rate of its own, and the harmful ones are added up.

use serde::{Deserialize, Serialize};
use statrs::distribution::{ContinuousCDF, Normal};

use super::result::{Measured, OutcomeRate};
use crate::source::fault::Outcome;
use crate::units::estimate::Estimate;
use crate::units::{Address, Fit};

const FIRST_ROUND: u64 = 200;
/// Where harm is too rare for the margin, a campaign stops after this many runs per 1 / margin².
const MAX_RUNS_PER_MARGIN: f64 = 50.0;

/// The faults that a campaign's runs stand for. Rates are in FIT, as parts of the mission.
#[derive(Clone, Deserialize, Serialize)]
pub(crate) struct Population {
    pub(crate) strata: Vec<Stratum>,
    /// The rate of strikes on data that is still unread when a mode ends. They get no run.
    pub(crate) open_fit: f64,
    /// The number of distinct faults, if the campaign runs each of them once.
    pub(crate) exhaustive_runs: Option<u64>,
}

/// The faults in one mode and object.
#[derive(Clone, Deserialize, Serialize)]
pub(crate) struct Stratum {
    pub(crate) mode: String,
    pub(crate) object: String,
    pub(crate) fit: f64,
    /// Whether their outcomes may rest on the draws of annotated tasks.
    pub(crate) annotated: bool,
}

/// Where and when a run's fault lies, and what it stands for.
#[derive(Clone, Copy)]
pub(crate) struct FaultRecord {
    /// A position in [`Population::strata`].
    pub(crate) stratum: u32,
    /// The byte of its first cell, and that cell's number in its byte or code word.
    pub(crate) address: Address,
    pub(crate) bit: u32,
    /// Its time, as a share of the mode's window.
    pub(crate) phase: f32,
    /// The rate of the faults that it was drawn from, or in an exhaustive campaign its own.
    pub(crate) fit: f64,
}

#[derive(Clone, Copy)]
pub(crate) struct RunRecord {
    pub(crate) outcome: Outcome,
    pub(crate) fault: FaultRecord,
}

/// When a campaign has made enough runs.
#[derive(Clone, Copy)]
pub(crate) struct StoppingRule {
    /// A fixed number of runs, in place of the margin.
    pub(crate) runs: Option<u64>,
    /// How far the interval's ends may lie from the result, as a share of it.
    pub(crate) margin: f64,
    pub(crate) confidence: f64,
}

/// Whether two rates are the same but for rounding.
fn is_close(one: f64, other: f64) -> bool {
    (one - other).abs() <= 1e-9 * one.abs()
}

impl FaultRecord {
    pub(super) fn is_same(&self, other: &Self) -> bool {
        let site = |it: &Self| (it.stratum, it.address, it.bit, it.phase);
        site(self) == site(other) && is_close(self.fit, other.fit)
    }
}

impl StoppingRule {
    fn z(self) -> f64 {
        Normal::standard().inverse_cdf(0.5 + self.confidence / 2.0)
    }

    /// The number of runs, unless that depends on their outcomes.
    pub(crate) fn fixed_runs(self, population: &Population) -> Option<u64> {
        if population.has_run(0) { population.exhaustive_runs.or(self.runs) } else { Some(0) }
    }

    /// How many runs there are to be in all, given those so far.
    pub(super) fn wanted(self, population: &Population, runs: &[RunRecord]) -> u64 {
        let (done, fixed) = (runs.len() as u64, self.fixed_runs(population));
        if fixed.is_some() || done == 0 {
            return fixed.unwrap_or(FIRST_ROUND);
        }
        let most = (MAX_RUNS_PER_MARGIN / (self.margin * self.margin)).ceil() as u64;
        let harmful = runs.iter().filter(|run| run.outcome.is_harm()).count() as u64;
        let share = Estimate::wilson(harmful, done, self.z());
        let reach = (share.high - share.value).max(share.value - share.low);
        // The interval's width falls with the square root of the number of runs.
        match (reach / (self.margin * share.value)).powi(2) {
            ..=1.0 => done,
            more => ((done as f64 * (1.05 * more).min(4.0)).ceil() as u64).min(most).max(done),
        }
    }
}

impl Population {
    pub(super) fn has_run(&self, run: u64) -> bool {
        self.strata.iter().any(|it| it.fit > 0.0)
            && self.exhaustive_runs.is_none_or(|all| run < all)
    }

    pub(super) fn is_same(&self, other: &Self) -> bool {
        let mut pairs = self.strata.iter().zip(&other.strata);
        (self.strata.len(), self.exhaustive_runs) == (other.strata.len(), other.exhaustive_runs)
            && pairs
                .all(|(a, b)| a.mode == b.mode && a.object == b.object && is_close(a.fit, b.fit))
            && is_close(self.open_fit, other.open_fit)
    }

    /// The rates in the strata that `counts` picks, times `scale`.
    pub(super) fn measure(
        &self,
        runs: &[RunRecord],
        rule: StoppingRule,
        counts: impl Fn(&Stratum) -> bool,
        scale: f64,
    ) -> Measured {
        let picked = Vec::from_iter(self.strata.iter().map(|it| counts(it).then_some(it)));
        let at_stake = picked.iter().flatten().fold(0.0, |sum, it| sum + it.fit) * scale;
        let stratum = |run: &RunRecord| picked[run.fault.stratum as usize];
        let runs = Vec::from_iter(runs.iter().filter(|run| stratum(run).is_some()));
        // An annotated task's draw of yes or no has a variance of at most a quarter.
        let drawn = runs.iter().filter(|run| stratum(run).is_some_and(|it| it.annotated));
        let variance = drawn.fold(0.0, |sum, run| sum + run.fault.fit * run.fault.fit / 4.0);
        let reach = rule.z() * scale * variance.sqrt();
        let rate = |applies: &dyn Fn(Outcome) -> bool| {
            let hits = runs.iter().filter(|run| applies(run.outcome));
            let count = hits.clone().count() as u64;
            let Estimate { value, low, high } = match runs.len() as u64 {
                _ if self.exhaustive_runs.is_some() => {
                    let value = hits.fold(0.0, |sum, run| sum + run.fault.fit) * scale;
                    let high = (value + reach).min(at_stake).max(value);
                    Estimate { value, low: (value - reach).max(0.0), high }
                }
                0 => Estimate { value: 0.0, low: 0.0, high: at_stake },
                all => Estimate::wilson(count, all, rule.z()) * at_stake,
            };
            OutcomeRate { runs: count, fit: Fit(value), low: Fit(low), high: Fit(high) }
        };
        Measured {
            total: OutcomeRate { runs: runs.len() as u64, ..rate(&Outcome::is_harm) },
            at_stake: Fit(at_stake),
            outcomes: Outcome::ALL.map(|one| (one.name(), rate(&|other| other == one))).into(),
        }
    }
}
