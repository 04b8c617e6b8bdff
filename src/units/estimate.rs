//! A figure with its 95 % interval, which is a single point where the figure is exact.

use std::ops::{Add, AddAssign, Mul};

/// The normal quantile for a two-sided 95 % interval.
pub(crate) const Z: f64 = 1.959_963_984_540_054;

/// A best estimate and the ends of its interval. A sum adds the ends, so its interval holds the
/// true value at least as often as those of its parts do.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Estimate {
    pub(crate) value: f64,
    pub(crate) low: f64,
    pub(crate) high: f64,
}

impl Estimate {
    pub(crate) fn exact(value: f64) -> Self {
        Self { value, low: value, high: value }
    }

    /// A proportion with its Wilson interval.
    pub(crate) fn proportion(hits: u64, trials: u64) -> Self {
        Self::wilson(hits, trials, Z)
    }

    /// The same at the confidence whose normal quantile is `z`.
    pub(crate) fn wilson(hits: u64, trials: u64, z: f64) -> Self {
        Self::of_share(hits as f64 / trials as f64, trials, z)
    }

    /// The same for the mean `value` of trials that each lie between 0 and 1.
    pub(crate) fn of_share(value: f64, trials: u64, z: f64) -> Self {
        let n = trials as f64;
        let centre = value + z * z / (2.0 * n);
        let reach = z * (value * (1.0 - value) / n + z * z / (4.0 * n * n)).sqrt();
        let end = |end: f64| end / (1.0 + z * z / n);
        let (low, high) = (end(centre - reach), end(centre + reach));
        Self { value, low: low.clamp(0.0, value), high: high.clamp(value, 1.0) }
    }

    /// The sum of figures whose errors are independent. On each side, the distances to the ends add
    /// as squares: the method of variance estimates recovery, of Zou and Donner (2008).
    pub(crate) fn independent_sum(parts: impl IntoIterator<Item = Self>) -> Self {
        parts.into_iter().fold(Self::default(), |sum, part| {
            let value = sum.value + part.value;
            let below = (sum.value - sum.low).hypot(part.value - part.low);
            let above = (sum.high - sum.value).hypot(part.high - part.value);
            Self { value, low: value - below, high: value + above }
        })
    }

    pub(crate) fn widen(&mut self, low: f64, high: f64) {
        (self.low, self.high) = (self.low.min(low), self.high.max(high));
    }

    /// What it has beyond another, whose error may be in either direction.
    pub(crate) fn less(self, other: Self) -> Self {
        let [value, low, high] =
            [self.value - other.value, self.low - other.high, self.high - other.low]
                .map(|it| it.max(0.0));
        Self { value, low, high }
    }

    pub(crate) fn at_most(self, most: f64) -> Self {
        Self { value: self.value.min(most), low: self.low.min(most), high: self.high.min(most) }
    }
}

impl Add for Estimate {
    type Output = Self;

    #[inline]
    fn add(self, Self { value, low, high }: Self) -> Self {
        Self { value: self.value + value, low: self.low + low, high: self.high + high }
    }
}

impl AddAssign for Estimate {
    #[inline]
    fn add_assign(&mut self, other: Self) {
        *self = *self + other;
    }
}

impl Mul<f64> for Estimate {
    type Output = Self;

    /// For a factor of 0 or more.
    #[inline]
    fn mul(self, factor: f64) -> Self {
        Self { value: self.value * factor, low: self.low * factor, high: self.high * factor }
    }
}
