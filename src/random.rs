//! Random draws that can be repeated.
//!
//! Each run of a campaign has a ChaCha stream of its own, chosen by the seed and the run's number.
//! No result therefore depends on the order of the runs, or on the number of threads. Stored
//! campaign logs rely on every draw here staying exactly as it is.

use rand::rngs::ChaCha8Rng;
use rand::{RngExt, SeedableRng};

/// The stream with this number, among those of one seed.
pub(crate) fn stream(seed: u64, number: u64) -> ChaCha8Rng {
    let mut random = ChaCha8Rng::seed_from_u64(seed);
    random.set_stream(number);
    random
}

/// A uniform number from 0 up to, and not including, 1. It takes the top 53 bits of one `u64`.
#[inline]
pub(crate) fn unit(random: &mut ChaCha8Rng) -> f64 {
    random.random()
}

/// Draws items with probabilities in proportion to their weights. It holds each item with the sum
/// of the weights up to and including its own.
#[derive(Clone)]
pub(crate) struct WeightedSampler<T>(Vec<(f64, T)>);

impl<T> Default for WeightedSampler<T> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<T> WeightedSampler<T> {
    /// Adds an item, unless its weight is zero.
    pub(crate) fn add(&mut self, item: T, weight: f64) {
        if weight > 0.0 {
            self.0.push((self.total() + weight, item));
        }
    }

    pub(crate) fn total(&self) -> f64 {
        self.0.last().map_or(0.0, |&(reached, _)| reached)
    }

    pub(crate) fn items(&self) -> impl ExactSizeIterator<Item = &T> {
        self.0.iter().map(|(_, item)| item)
    }

    /// The last item for which a condition holds. It must hold for the first item, and for all
    /// items up to that last one.
    pub(crate) fn last_where(&self, holds: impl Fn(&T) -> bool) -> &T {
        &self.0[self.0.partition_point(|(_, item)| holds(item)) - 1].1
    }

    /// Draws one item. There must be at least one.
    pub(crate) fn draw(&self, random: &mut ChaCha8Rng) -> &T {
        self.draw_within(random).0
    }

    /// The same, with the share of the item's weight that lies below the draw, from 0 to 1. An item
    /// that stands for many chooses among them by that, as if each had been added by itself.
    pub(crate) fn draw_within(&self, random: &mut ChaCha8Rng) -> (&T, f64) {
        self.at(unit(random))
    }

    /// What a draw gives that falls at a `share` of the total.
    pub(crate) fn at(&self, share: f64) -> (&T, f64) {
        let mark = share * self.total();
        let index = self.0.partition_point(|&(reached, _)| reached <= mark).min(self.0.len() - 1);
        let (before, (reached, item)) =
            (index.checked_sub(1).map_or(0.0, |last| self.0[last].0), &self.0[index]);
        (item, (mark - before) / (reached - before))
    }
}

impl<T> FromIterator<(T, f64)> for WeightedSampler<T> {
    fn from_iter<I: IntoIterator<Item = (T, f64)>>(items: I) -> Self {
        let mut sampler = Self::default();
        items.into_iter().for_each(|(item, weight)| sampler.add(item, weight));
        sampler
    }
}
