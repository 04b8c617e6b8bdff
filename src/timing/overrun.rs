//! How much longer than its cost a job may take, and how likely several overruns are to add up.

use ndarray::Array1;

use crate::markov::absorbing::{NEGLIGIBLE, TimeDistribution};
use crate::units::Duration;

const BINS: u64 = 256;

/// One time that a job with a fault can take.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Deviation {
    /// In picoseconds beyond its cost. It is negative for a job that gives up early.
    pub(super) extra: i64,
    pub(super) chance: f64,
    /// Whether the job fails as well. This is told only for a task with an (m,k)-firm constraint.
    pub(super) fails: bool,
}

/// The distribution of what faults add to the time of a task's job.
#[derive(Default, PartialEq)]
pub(super) struct Overrun {
    pub(super) deviations: Vec<Deviation>,
    /// The probability of any of them.
    pub(super) chance: f64,
    /// Shorter times that may take the place of one of those, with unknown shares of its chance.
    /// They matter where a job that ends early can delay another.
    pub(super) alternatives: Vec<Deviation>,
    /// The probability of a time that is not known, which counts as never ending.
    pub(super) endless: f64,
    /// The probability of an upset that other jobs read as well.
    pub(super) common: f64,
}

impl Deviation {
    pub(super) fn new(time: Duration, normal: Duration, chance: f64, fails: bool) -> Self {
        Self { extra: time.as_ps() as i64 - normal.as_ps() as i64, chance, fails }
    }

    pub(super) fn overrun(self) -> u64 {
        self.extra.try_into().unwrap_or(0)
    }
}

impl Overrun {
    /// `failing` is the part of `times` in which the job fails. `normal` is its cost.
    pub(super) fn of(
        times: &TimeDistribution,
        failing: &TimeDistribution,
        normal: Duration,
    ) -> Self {
        let mut deviations = Vec::new();
        for &(time, chance) in times.atoms.iter().filter(|atom| atom.0 != normal) {
            let at = failing.atoms.binary_search_by_key(&time, |atom| atom.0);
            let failed = at.map_or(0.0, |at| failing.atoms[at].1);
            let parts = [(failed, true), (chance - failed, false)];
            let parts = parts.into_iter().filter(|part| part.0 > 0.0);
            deviations
                .extend(parts.map(|(chance, fails)| Deviation::new(time, normal, chance, fails)));
        }
        let chance = deviations.iter().fold(0.0, |sum, one| sum + one.chance).min(1.0);
        Self { deviations, chance, endless: times.rest, ..Self::default() }
    }

    /// Whether every job takes its cost.
    pub(super) fn is_impossible(&self) -> bool {
        self.endless == 0.0 && self.all().next().is_none()
    }

    /// The deviations and their alternatives.
    pub(super) fn all(&self) -> impl Iterator<Item = Deviation> {
        self.deviations.iter().chain(&self.alternatives).copied()
    }
}

/// The overruns of one length within some time.
#[derive(Clone, Copy)]
pub(super) struct OverrunCount {
    pub(super) length: u64,
    /// The mean of a Poisson count that is at least as likely to reach any number.
    pub(super) mean: f64,
}

/// The distribution of the sum of many overruns. It is a compound Poisson sum, with each length
/// rounded up to a grid. Both steps err on the safe side.
pub(super) struct OverrunSum {
    unit: u64,
    /// For each multiple of the unit, the probability of a greater sum.
    beyond: Vec<f64>,
}

impl OverrunSum {
    /// For sums up to `longest`.
    pub(super) fn new(counts: &[OverrunCount], longest: u64) -> Self {
        let within = counts.iter().map(|count| count.length).filter(|&length| length <= longest);
        let unit = within.fold(0, num_integer::gcd).max(longest.div_ceil(BINS)).max(1);
        let jumps = counts.iter().filter(|count| count.length > 0);
        let jumps = jumps.map(|count| (count.length.div_ceil(unit), count.mean));
        Self { unit, beyond: beyond(jumps, longest / unit) }
    }

    /// The probability of a sum above `time`.
    pub(super) fn exceeds(&self, time: u64) -> f64 {
        self.beyond[(time / self.unit) as usize].min(1.0)
    }
}

/// For each bin up to `last`, the probability that the jumps add up to more. Each has a size from 1
/// up, and an expected number.
fn beyond(jumps: impl Iterator<Item = (u64, f64)>, last: u64) -> Vec<f64> {
    let over = last as usize + 1;
    let mut means = vec![0.0; over + 1];
    jumps.for_each(|(size, mean)| means[size.min(over as u64) as usize] += mean);
    let mean: f64 = means.iter().sum();
    let sizes =
        Vec::from_iter(means.iter().map(|one| one / mean).enumerate().filter(|size| size.1 > 0.0));
    // The distribution of the sum: given `count - 1` jumps, and over all numbers of jumps so far.
    let (mut given, mut sum) = (Array1::<f64>::zeros(over + 1), Array1::<f64>::zeros(over + 1));
    let (mut weight, mut covered) = ((-mean).exp(), 0.0);
    given[0] = 1.0;
    for count in 1..=over + 1 {
        sum.scaled_add(weight, &given);
        covered += weight;
        let ratio = mean / count as f64;
        let rest = if ratio < 0.5 { weight * ratio / (1.0 - ratio) } else { 1.0 - covered };
        if count > over || (ratio < 0.5 && rest <= NEGLIGIBLE.max(1e-9 * sum[over])) {
            sum[over] += rest.max(0.0);
            break;
        }
        let before = std::mem::replace(&mut given, Array1::zeros(over + 1));
        for (bin, &chance) in before.iter().enumerate().filter(|(_, chance)| **chance > 0.0) {
            sizes.iter().for_each(|&(size, share)| given[(bin + size).min(over)] += chance * share);
        }
        weight *= ratio;
    }
    (1..over).rev().for_each(|bin| sum[bin] += sum[bin + 1]);
    sum.into_iter().skip(1).collect()
}
