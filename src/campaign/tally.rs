//! From outcomes to rates, and how many more runs a margin needs.
//!
//! Runs are drawn from the faults that anything would notice. So a rate is the exact rate of those
//! faults, times the share of runs that did harm.

use statrs::distribution::{ContinuousCDF, Normal};

use super::result::{Measured, OutcomeRate};
use crate::source::fault::Outcome;
use crate::units::estimate::Estimate;
use crate::units::{Address, Fit, Probability};

const FIRST_ROUND: u64 = 200;
/// Where harm is too rare for the margin, a campaign stops after this many runs per 1 / margin².
const PATIENCE: f64 = 50.0;

/// The rate of the faults that need a run, in one mode and object, as a part of the mission.
pub(crate) struct Stratum {
    pub(crate) mode: usize,
    pub(crate) object: Option<usize>,
    pub(crate) fit: f64,
}

/// A run's fault.
pub(crate) struct FaultRecord {
    pub(crate) mode: usize,
    pub(crate) object: Option<usize>,
    pub(crate) address: Address,
    /// Its time, as a share of the window.
    pub(crate) phase: f64,
    /// What it stands for, unless it was drawn at random.
    pub(crate) fit: Option<f64>,
    /// Its outcome may rest on an annotation's draw.
    pub(crate) drawn: bool,
}

#[derive(Clone, Copy)]
pub(crate) struct StoppingRule {
    /// A fixed number of runs, in place of the margin.
    pub(crate) runs: Option<u64>,
    /// The interval's reach, as a share of the result.
    pub(crate) margin: Probability,
    pub(crate) confidence: Probability,
}

impl StoppingRule {
    fn z(self) -> f64 {
        Normal::standard().inverse_cdf(0.5 + self.confidence.get() / 2.0)
    }

    /// How many runs there are to be in all, given the outcomes of those so far.
    pub(crate) fn wanted(self, outcomes: &[Outcome]) -> u64 {
        let (done, margin) = (outcomes.len() as u64, self.margin.get());
        let most = (PATIENCE / (margin * margin)).ceil() as u64;
        if self.runs.is_some() || done == 0 {
            return self.runs.unwrap_or(FIRST_ROUND);
        }
        let harmful = outcomes.iter().filter(|outcome| outcome.is_harm()).count() as u64;
        let share = Estimate::wilson(harmful, done, self.z());
        let reach = (share.high - share.value).max(share.value - share.low);
        // The reach falls with the root of the runs.
        match (reach / (margin * share.value)).powi(2) {
            ..=1.0 => done,
            more => ((done as f64 * (1.05 * more).min(4.0)).ceil() as u64).min(most).max(done),
        }
    }
}

pub(crate) struct OutcomeTally<'a> {
    pub(crate) stakes: &'a [Stratum],
    pub(crate) runs: &'a [(FaultRecord, Outcome)],
    pub(crate) effort: StoppingRule,
}

impl OutcomeTally<'_> {
    /// The figures of the modes and objects that `counts` picks, times `scale`.
    pub(crate) fn measure(
        &self,
        counts: impl Fn(usize, Option<usize>) -> bool,
        scale: f64,
    ) -> Measured {
        let stakes = self.stakes.iter().filter(|stake| counts(stake.mode, stake.object));
        let at_stake = stakes.fold(0.0, |sum, stake| sum + stake.fit) * scale;
        let runs: Vec<_> =
            self.runs.iter().filter(|(fault, _)| counts(fault.mode, fault.object)).collect();
        let exhaustive = self.runs.first().is_some_and(|(fault, _)| fault.fit.is_some());
        // A draw of yes or no has a variance of at most a quarter.
        let drawn = runs.iter().filter_map(|(fault, _)| fault.fit.filter(|_| fault.drawn));
        let reach =
            self.effort.z() * scale * drawn.fold(0.0, |sum, fit| sum + fit * fit / 4.0).sqrt();
        let rate = |applies: &dyn Fn(Outcome) -> bool| {
            let hits = runs.iter().filter(|(_, outcome)| applies(*outcome));
            match runs.len() as u64 {
                _ if exhaustive => {
                    let value =
                        hits.filter_map(|(fault, _)| fault.fit).fold(0.0, |sum, fit| sum + fit)
                            * scale;
                    let (low, high) =
                        ((value - reach).max(0.0), (value + reach).min(at_stake).max(value));
                    Estimate { value, low, high }
                }
                0 => Estimate { value: 0.0, low: 0.0, high: at_stake },
                all => Estimate::wilson(hits.count() as u64, all, self.effort.z()) * at_stake,
            }
        };
        let Estimate { value, low, high } = rate(&Outcome::is_harm);
        let outcomes = Outcome::ALL.map(|outcome| {
            let Estimate { value, low, high } = rate(&|other| other == outcome);
            let runs = runs.iter().filter(|(_, other)| *other == outcome).count() as u64;
            (outcome.name(), OutcomeRate { runs, fit: Fit(value), low: Fit(low), high: Fit(high) })
        });
        Measured {
            total: OutcomeRate {
                runs: runs.len() as u64,
                fit: Fit(value),
                low: Fit(low),
                high: Fit(high),
            },
            at_stake: Fit(at_stake),
            outcomes: outcomes.into(),
        }
    }
}
