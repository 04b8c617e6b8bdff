//! From the outcomes of runs to rates, and how many more runs a margin needs.
//!
//! Runs are drawn from the faults that something would notice, whose rate the golden runs give
//! exactly. So a measured rate is that rate times the share of the runs that did harm. In an
//! exhaustive campaign each run has a rate of its own, and the harmful ones are added up.

use serde::{Deserialize, Serialize};
use statrs::distribution::{Binomial, ContinuousCDF, DiscreteCDF, Normal};

use super::endings::RunEndings;
use super::result::Measured;
use crate::source::fault::Outcome;
use crate::units::estimate::Estimate;
use crate::units::{Address, Fit};
use crate::verdict::OutcomeRate;

/// Two rates that differ by less than this share are the same.
const ROUNDING: f64 = 1e-9;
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
    /// Present on a platform with caches.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) memory: Option<String>,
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

#[derive(Clone)]
pub(crate) struct RunRecord {
    pub(super) endings: RunEndings,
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
    (one - other).abs() <= ROUNDING * one.abs()
}

impl RunRecord {
    pub(super) fn outcome(&self) -> Outcome {
        self.endings.own.outcome
    }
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
        let harmful = runs.iter().filter(|run| run.outcome().is_harm()).count() as u64;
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

    /// Names do not count. The inputs settle them, and a log may spell them otherwise, as with a
    /// symbol that is still mangled.
    pub(super) fn is_same(&self, other: &Self) -> bool {
        let mut pairs = self.strata.iter().zip(&other.strata);
        (self.strata.len(), self.exhaustive_runs) == (other.strata.len(), other.exhaustive_runs)
            && pairs.all(|(a, b)| is_close(a.fit, b.fit))
            && is_close(self.open_fit, other.open_fit)
    }

    /// The runs in the strata that `counts` picks. Their rates are multiplied by `scale`.
    pub(super) fn sample<'a>(
        &self,
        runs: &'a [RunRecord],
        counts: impl Fn(&Stratum) -> bool,
        scale: f64,
    ) -> RunSample<'a> {
        let picked = Vec::from_iter(self.strata.iter().map(|it| counts(it).then_some(it)));
        let at_stake = picked.iter().flatten().fold(0.0, |sum, it| sum + it.fit) * scale;
        let stratum = |run: &RunRecord| picked[run.fault.stratum as usize];
        let runs = Vec::from_iter(runs.iter().filter(|run| stratum(run).is_some()));
        // An annotated task's draw of yes or no has a variance of at most a quarter.
        let drawn = runs.iter().filter(|run| stratum(run).is_some_and(|it| it.annotated));
        let variance = drawn.fold(0.0, |sum, run| sum + run.fault.fit * run.fault.fit / 4.0);
        let deviation = self.exhaustive_runs.map(|_| scale * variance.sqrt());
        RunSample { runs, at_stake, scale, deviation }
    }
}

/// The runs in some strata.
pub(super) struct RunSample<'a> {
    runs: Vec<&'a RunRecord>,
    at_stake: f64,
    scale: f64,
    /// In an exhaustive campaign, the most that the standard deviation of a rate can be.
    deviation: Option<f64>,
}

impl RunSample<'_> {
    /// The number of the runs to which something `applies`, and the sum of their own rates.
    fn hits(&self, applies: impl Fn(&RunRecord) -> bool) -> (u64, f64) {
        let hits = self.runs.iter().filter(|run| applies(run));
        let (count, fit) =
            hits.fold((0, 0.0), |(count, fit), run| (count + 1, fit + run.fault.fit));
        (count, fit * self.scale)
    }

    /// The rate of the runs to which something `applies`, with the number of those runs.
    pub(super) fn rate(
        &self,
        rule: StoppingRule,
        applies: impl Fn(&RunRecord) -> bool,
    ) -> OutcomeRate {
        let (count, sum) = self.hits(applies);
        let Estimate { value, low, high } = match (self.deviation, self.runs.len() as u64) {
            (Some(deviation), _) => {
                let reach = rule.z() * deviation;
                let high = (sum + reach).min(self.at_stake).max(sum);
                Estimate { value: sum, low: (sum - reach).max(0.0), high }
            }
            (None, 0) => Estimate { value: 0.0, low: 0.0, high: self.at_stake },
            (None, all) => Estimate::wilson(count, all, rule.z()) * self.at_stake,
        };
        OutcomeRate { runs: count, fit: Fit(value), low: Fit(low), high: Fit(high) }
    }

    /// The same, with the number of all the runs.
    pub(super) fn total(
        &self,
        rule: StoppingRule,
        applies: impl Fn(&RunRecord) -> bool,
    ) -> OutcomeRate {
        OutcomeRate { runs: self.runs.len() as u64, ..self.rate(rule, applies) }
    }

    /// 1 − the rate of the runs that are harmful `with` something, over that of those which are
    /// `without` it. Both judge the same faults, so the interval is that of paired trials.
    pub(super) fn reduction(
        &self,
        rule: StoppingRule,
        with: impl Fn(&RunRecord) -> bool,
        without: impl Fn(&RunRecord) -> bool,
    ) -> Option<Estimate> {
        let [after, before] = [self.rate(rule, &with), self.rate(rule, &without)];
        if before.runs == 0 {
            return None;
        } else if self.deviation.is_some() {
            let share = |after: Fit, before: Fit| (1.0 - after.0 / before.0).max(f64::MIN);
            let (low, high) = (share(after.high, before.low), share(after.low, before.high));
            return Some(Estimate { value: share(after.fit, before.fit), low, high });
        }
        let (removed, _) = self.hits(|run| without(run) && !with(run));
        let (added, _) = self.hits(|run| with(run) && !without(run));
        let gain = Estimate::wilson(removed, before.runs, rule.z());
        let loss = match added {
            0 => Estimate::default(),
            _ => Estimate::wilson(added, added + before.runs, rule.z()),
        };
        let odds = |share: f64| share / (1.0 - share);
        Some(Estimate {
            value: gain.value - odds(loss.value),
            low: gain.low - odds(loss.high),
            high: gain.high - odds(loss.low),
        })
    }

    pub(super) fn measure(&self, rule: StoppingRule) -> Measured {
        let rate =
            |outcome: Outcome| (outcome.name(), self.rate(rule, |run| run.outcome() == outcome));
        Measured {
            total: self.total(rule, |run| run.outcome().is_harm()),
            at_stake: Fit(self.at_stake),
            outcomes: Outcome::ALL.map(rate).into(),
        }
    }

    /// Whether the rate of the runs to which something `applies` is above `bound`. If it is not,
    /// the chance of saying so is at most `risk`: by the binomial distribution, or for the draws of
    /// an exhaustive campaign by Hoeffding's inequality.
    pub(super) fn exceeds(
        &self,
        bound: Fit,
        risk: f64,
        applies: impl Fn(&RunRecord) -> bool,
    ) -> bool {
        let ((count, sum), bound) = (self.hits(applies), bound.0 * (1.0 + ROUNDING));
        match self.deviation {
            Some(deviation) => sum - deviation * (-2.0 * risk.ln()).sqrt() > bound,
            None if count == 0 || bound >= self.at_stake => false,
            None => Binomial::new(bound / self.at_stake, self.runs.len() as u64)
                .is_ok_and(|harmful| harmful.sf(count - 1) < risk),
        }
    }
}
