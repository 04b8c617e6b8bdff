//! The probability that recoveries, a job's own and those of other tasks, use up its slack.
//!
//! The recoveries of the others are taken as a compound Poisson sum, with each length rounded up to
//! a grid. Both steps err on the safe side.

use ndarray::Array1;

use crate::markov::absorbing::{NEGLIGIBLE, TimeDistribution};
use crate::units::Duration;

const BINS: u64 = 256;

/// What a job takes beyond its time without faults.
#[derive(Default)]
pub(super) struct Overrun {
    /// Picoseconds, each with its probability. What never ends takes `u64::MAX`.
    extras: Vec<(u64, f64)>,
    pub(super) chance: f64,
}

impl Overrun {
    pub(super) fn of(times: &TimeDistribution, normal: Duration) -> Self {
        let longer = times.atoms.iter().filter(|atom| atom.0 > normal);
        let mut extras = Vec::from_iter(longer.map(|&(time, p)| ((time - normal).as_ps(), p)));
        extras.extend((times.rest > 0.0).then_some((u64::MAX, times.rest)));
        Self { chance: extras.iter().fold(0.0, |sum, extra| sum + extra.1).min(1.0), extras }
    }

    /// The probability that this, with so many jobs of each of the `others`, exceeds `slack`.
    pub(super) fn exceeds(&self, slack: u64, others: &[(&Self, u64)]) -> f64 {
        // A Poisson count with this mean is above 0 as often as the job overruns.
        let jumps = others.iter().flat_map(|&(other, jobs)| {
            let scale = -(-other.chance.min(1.0 - 1e-16)).ln_1p() / other.chance * jobs as f64;
            other.extras.iter().map(move |&(extra, chance)| (extra, chance * scale))
        });
        let within = jumps.clone().map(|jump| jump.0).filter(|&extra| extra <= slack);
        let unit = within.fold(0, num_integer::gcd).max(slack.div_ceil(BINS)).max(1);
        let beyond = beyond(jumps.map(|(extra, mean)| (extra.div_ceil(unit), mean)), slack / unit);
        let late = |extra| slack.checked_sub(extra).map_or(1.0, |it| beyond[(it / unit) as usize]);
        let overrun: f64 = self.extras.iter().map(|&(extra, chance)| chance * late(extra)).sum();
        (overrun + (1.0 - self.chance) * late(0)).min(1.0)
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
