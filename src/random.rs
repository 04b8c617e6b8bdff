//! Random draws. Each run has a stream of its own, so no result depends on the order of the runs.

use rand_chacha::ChaCha8Rng;
use rand_chacha::rand_core::{Rng, SeedableRng};

pub(crate) fn stream(seed: u64, number: u64) -> ChaCha8Rng {
    let mut random = ChaCha8Rng::seed_from_u64(seed);
    random.set_stream(number);
    random
}

/// From 0 up to, and not including, 1.
pub(crate) fn unit(random: &mut ChaCha8Rng) -> f64 {
    (random.next_u64() >> 11) as f64 / (1u64 << 53) as f64
}

/// Things to draw from, each by its weight.
#[derive(Clone)]
pub(crate) struct WeightedSampler<T>(Vec<(f64, T)>);

impl<T> Default for WeightedSampler<T> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<T> WeightedSampler<T> {
    /// A thing with no weight is left out.
    pub(crate) fn add(&mut self, thing: T, weight: f64) {
        if weight > 0.0 {
            self.0.push((self.total() + weight, thing));
        }
    }

    pub(crate) fn total(&self) -> f64 {
        self.0.last().map_or(0.0, |&(reached, _)| reached)
    }

    pub(crate) fn things(&self) -> impl ExactSizeIterator<Item = &T> {
        self.0.iter().map(|(_, thing)| thing)
    }

    /// The last thing for which something holds that holds for the first and all between.
    pub(crate) fn last_where(&self, holds: impl Fn(&T) -> bool) -> &T {
        &self.0[self.0.partition_point(|(_, thing)| holds(thing)) - 1].1
    }

    /// From an urn that is not empty.
    pub(crate) fn draw(&self, random: &mut ChaCha8Rng) -> &T {
        let mark = unit(random) * self.total();
        &self.0[self.0.partition_point(|&(reached, _)| reached <= mark).min(self.0.len() - 1)].1
    }
}

impl<T> FromIterator<(T, f64)> for WeightedSampler<T> {
    fn from_iter<I: IntoIterator<Item = (T, f64)>>(things: I) -> Self {
        let mut urn = Self::default();
        things.into_iter().for_each(|(thing, weight)| urn.add(thing, weight));
        urn
    }
}
