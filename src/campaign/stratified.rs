//! A few runs that correct a prediction: two-phase sampling for stratification (Cochran, *Sampling
//! Techniques*, chapter 12).
//!
//! The first phase is a large sample of *candidate* faults, each with a predicted outcome and no
//! run. It splits each [`CandidatePool`] into two strata: the faults that are predicted to do harm,
//! and the rest. The second phase runs some candidates of each stratum. A rate is then
//!
//! `Σ pool's rate × stratum's share of the candidates × share of its runs with that outcome`.
//!
//! The prediction only chooses which faults get a run. A poor one widens the interval, and biases
//! nothing.
//!
//! Within a stratum, similar faults are neighbours. The list is cut into as many equal slices as
//! there are runs, and one fault is drawn from each. So a variable that the prediction gets wrong
//! as a whole has just its share of the runs, and adds no variance.

use std::sync::atomic::{AtomicU64, Ordering};

use rayon::prelude::*;

use crate::error::Result;
use crate::progress::Monitor;
use crate::random;
use crate::source::fault::Outcome;
use crate::units::estimate::{Estimate, Z};

/// By default a sample has so many runs. It then grows, up to the most, until both ends of its
/// interval are within the margin.
pub(crate) const FIRST_RUNS: u64 = 500;
const MOST_RUNS: u64 = 4000;
const MARGIN: f64 = 0.1;
/// Each stratum needs two runs for its variance, and there are up to four.
pub(crate) const LEAST_RUNS: u64 = 8;
const LEAST_IN_STRATUM: u64 = 2;
/// A pool has at least this share of the runs, so that its own rate is known too.
pub(crate) const LEAST_POOL_SHARE: f64 = 0.08;

/// Candidates that each stand for the same share of a rate.
#[derive(Default)]
pub(crate) struct CandidatePool {
    pub(crate) fit: f64,
    /// The numbers of those that are predicted to do harm, and of the others. Similar faults are
    /// neighbours.
    pub(crate) harmful: Vec<u32>,
    pub(crate) masked: Vec<u32>,
}

struct SampledStratum<'a> {
    pool: usize,
    candidates: &'a [u32],
    fit: f64,
    /// Its share of the runs.
    allocation: f64,
    /// For each round of runs, the outcome in each slice.
    rounds: Vec<Vec<Outcome>>,
}

/// The runs that have been made of some pools' candidates.
pub(crate) struct StratifiedSample<'a> {
    pools: &'a [CandidatePool],
    strata: Vec<SampledStratum<'a>>,
}

impl CandidatePool {
    fn len(&self) -> usize {
        self.harmful.len() + self.masked.len()
    }

    /// The rate of the faults that are predicted to do harm.
    pub(crate) fn predicted_fit(&self) -> f64 {
        self.fit_of(&self.harmful)
    }

    fn fit_of(&self, candidates: &[u32]) -> f64 {
        self.fit * candidates.len() as f64 / self.len().max(1) as f64
    }
}

/// How far the true share may lie above `share`, after `runs` that each have this `variance`.
///
/// This is the score interval. Suppose that a further part ε of the misses were hits, anywhere in
/// the stratum. The share would rise by δ = ε (1 − share), and a run would have the variance
/// (1 − ε) ((1 − ε) variance + δ). The limit is where δ equals z standard errors. With the variance
/// of a simple random sample that is Wilson's interval, and with none it is still about z² / runs.
fn reach_above(share: f64, variance: f64, runs: f64) -> f64 {
    let (misses, k) = (1.0 - share, Z * Z / runs);
    if misses <= 0.0 {
        return 0.0;
    }
    let (a, b) = (misses * misses + k * (misses - variance), k * (misses - 2.0 * variance));
    misses * (b + (b * b + 4.0 * a * k * variance).sqrt()) / (2.0 * a)
}

impl SampledStratum<'_> {
    fn runs(&self) -> u64 {
        self.rounds.iter().map(|round| round.len() as u64).sum()
    }

    /// The share of its faults to which something `applies`.
    fn share(&self, applies: impl Fn(Outcome) -> bool) -> Estimate {
        let hits = self.rounds.iter().flatten().filter(|&&outcome| applies(outcome)).count();
        let runs = self.runs() as f64;
        let value = hits as f64 / runs;
        // Two neighbours differ with a chance of twice the variance within a slice, or more.
        let most = value * (1.0 - value);
        let of_round = |round: &Vec<Outcome>| {
            let changes = round.windows(2).filter(|two| applies(two[0]) != applies(two[1])).count();
            let length = round.len() as f64;
            length * if length > 1.0 { changes as f64 / (2.0 * (length - 1.0)) } else { most }
        };
        let variance = (self.rounds.iter().map(of_round).sum::<f64>() / runs).min(most);
        let [below, above] = [1.0 - value, value].map(|it| reach_above(it, variance, runs));
        Estimate { value, low: value - below, high: value + above }
    }

    /// One candidate from each of so many slices.
    fn draw(&self, slices: u64, seed: u64, series: u64) -> Vec<u32> {
        let (mut stream, all) = (random::stream(seed, series), self.candidates.len());
        let draws = (0..slices).map(|slice| {
            let position = (slice as f64 + random::unit(&mut stream)) / slices as f64;
            self.candidates[((position * all as f64) as usize).min(all - 1)]
        });
        draws.collect()
    }
}

/// The strata that have candidates, each with its share of the runs.
///
/// If a share W of the rate is predicted to do harm, those faults get √W of the runs. That is
/// nearly their own share where harm is common, and far more where it is rare. The others are still
/// sampled at least half as densely as in a plain campaign, since only runs can show that they are
/// masked. No share depends on an outcome, which would bias the result.
fn allocate(pools: &[CandidatePool]) -> Vec<SampledStratum<'_>> {
    let total: f64 = pools.iter().map(|pool| pool.fit).sum();
    let root = (pools.iter().map(CandidatePool::predicted_fit).sum::<f64>() / total).sqrt();
    let mut strata = Vec::new();
    for (index, pool) in pools.iter().enumerate() {
        let own = [(&pool.harmful, root), (&pool.masked, 1.0 + root)].into_iter();
        let own = own.filter(|(candidates, _)| !candidates.is_empty());
        let mut own = Vec::from_iter(own.map(|(candidates, thinning)| {
            let fit = pool.fit_of(candidates);
            let allocation = fit / total / thinning;
            SampledStratum { pool: index, candidates, fit, allocation, rounds: Vec::new() }
        }));
        let share: f64 = own.iter().map(|stratum| stratum.allocation).sum();
        own.iter_mut().for_each(|it| it.allocation *= (LEAST_POOL_SHARE / share).max(1.0));
        strata.extend(own);
    }
    strata
}

impl<'a> StratifiedSample<'a> {
    /// Makes so many `runs`, or by default as many as the margin needs. `run` makes that of a
    /// candidate. The draws use the `seed`'s streams from 1 on.
    pub(crate) fn measure(
        pools: &'a [CandidatePool],
        runs: Option<u64>,
        seed: u64,
        monitor: &Monitor,
        run: impl Fn(u32) -> Result<Outcome> + Sync,
    ) -> Result<Self> {
        let mut sample = Self { pools, strata: allocate(pools) };
        let (mut total, mut series, done) = (runs.unwrap_or(FIRST_RUNS), 0, AtomicU64::new(0));
        while !sample.strata.is_empty() && total > sample.runs() {
            let counts = sample.shared_out(total);
            for (stratum, count) in sample.strata.iter_mut().zip(counts) {
                series += 1;
                let candidates = stratum.draw(count - stratum.runs(), seed, series);
                let outcomes = candidates.into_par_iter().map(|candidate| {
                    monitor.check()?;
                    monitor.count("runs", done.fetch_add(1, Ordering::Relaxed), total);
                    run(candidate)
                });
                stratum.rounds.push(outcomes.collect::<Result<_>>()?);
            }
            total = runs.unwrap_or_else(|| sample.wanted());
        }
        Ok(sample)
    }

    /// The runs that each stratum is to have, of so many in all.
    fn shared_out(&self, total: u64) -> Vec<u64> {
        let least = self.strata.iter().map(|it| it.runs().max(LEAST_IN_STRATUM));
        let mut counts = Vec::from_iter(least);
        for _ in counts.iter().sum()..total {
            let need = |index: usize| self.strata[index].allocation / (counts[index] as f64 + 0.5);
            let neediest = (0..counts.len()).max_by(|&a, &b| need(a).total_cmp(&need(b)));
            counts[neediest.expect("there is a stratum")] += 1;
        }
        counts
    }

    /// How many runs there are to be in all by default, given those so far.
    fn wanted(&self) -> u64 {
        let pools = (0..self.pools.len()).map(|pool| self.rate(pool, Outcome::is_harm));
        let Estimate { value, low, high } = Estimate::independent_sum(pools);
        match (high - value).max(value - low) <= MARGIN * value {
            true => self.runs(),
            false => (2 * self.runs()).min(MOST_RUNS),
        }
    }

    pub(crate) fn runs(&self) -> u64 {
        self.strata.iter().map(SampledStratum::runs).sum()
    }

    /// The FIT of a pool's faults to whose outcome something `applies`.
    pub(crate) fn rate(&self, pool: usize, applies: impl Fn(Outcome) -> bool + Copy) -> Estimate {
        let (fit, candidates) = (self.pools[pool].fit, self.pools[pool].len() as u64);
        if candidates == 0 {
            return Estimate::default();
        }
        let strata = self.strata.iter().filter(|stratum| stratum.pool == pool);
        let second_phase = Estimate::independent_sum(strata.map(|it| it.share(applies) * it.fit));
        // The candidates are a sample too.
        let share = Estimate::of_share((second_phase.value / fit).min(1.0), candidates, Z);
        let (low, high) = (share.low - share.value, share.high - share.value);
        let first_phase = Estimate { value: 0.0, low, high } * fit;
        let both = Estimate::independent_sum([second_phase, first_phase]).at_most(fit);
        Estimate { low: both.low.max(0.0), ..both }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn with_the_variance_of_a_simple_sample_the_interval_is_wilsons() {
        for (hits, runs) in [(0, 10), (3, 10), (10, 10), (1, 400), (250, 400)] {
            let Estimate { value, low, high } = Estimate::proportion(hits, runs);
            let reach = |share| reach_above(share, value * (1.0 - value), runs as f64);
            assert!((value + reach(value) - high).abs() < 1e-12, "{hits} of {runs}");
            assert!((value - reach(1.0 - value) - low).abs() < 1e-12, "{hits} of {runs}");
        }
    }

    /// Each case gives the chance of harm along the predicted harmful and masked faults.
    #[test]
    fn whatever_the_prediction_misses_the_mean_is_right_and_the_interval_holds() {
        type Chance = fn(f64) -> f64;
        let cases: [(u32, Chance, Chance); 6] = [
            (50, |_| 0.9, |_| 0.0),
            (50, |_| 1.0, |_| 0.02),
            (95, |at| if at < 0.3 { 0.0 } else { 0.99 }, |_| 0.0),
            (30, |at| at, |at| if at < 0.03 { 1.0 } else { 0.0 }),
            (2, |_| 0.8, |_| 0.002),
            (50, |_| 0.1, |_| 0.9),
        ];
        const SEEDS: u64 = 1000;
        const ALL: u32 = 200_000;
        for (case, (percent, harmful, masked)) in cases.into_iter().enumerate() {
            let (split, mut stream) = (ALL / 100 * percent, random::stream(7, case as u64));
            let harms = Vec::from_iter((0..ALL).map(|fault| match fault.checked_sub(split) {
                None => harmful(f64::from(fault) / f64::from(split)),
                Some(rest) => masked(f64::from(rest) / f64::from(ALL - split)),
            } > random::unit(&mut stream)));
            let exact = harms.iter().filter(|&&harms| harms).count() as f64 / f64::from(ALL);
            let (harmful, masked) = ((0..split).collect(), (split..ALL).collect());
            let pools = [CandidatePool { fit: 1.0, harmful, masked }];
            let run = |it: u32| Ok(if harms[it as usize] { Outcome::Sdc } else { Outcome::Masked });
            let found = Vec::from_iter((0..SEEDS).map(|seed| {
                let sample =
                    StratifiedSample::measure(&pools, None, seed, &Monitor::default(), run);
                sample.unwrap().rate(0, Outcome::is_harm)
            }));
            let mean = found.iter().map(|it| it.value).sum::<f64>() / SEEDS as f64;
            let held = found.iter().filter(|it| (it.low..=it.high).contains(&exact)).count();
            // At 95 %, fewer than 930 of 1000 has a chance of 0.2 %.
            assert!(held >= 930, "case {case}: {held}");
            assert!((mean / exact - 1.0).abs() < 0.01, "case {case}: {mean} for {exact}");
        }
    }
}
