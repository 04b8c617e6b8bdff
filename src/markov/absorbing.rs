//! An absorbing Markov chain whose transitions take time.
//!
//! A transition leads to a later state, back to its own, or to an end. So one pass solves the
//! chain, with sums and products of positive terms alone, and tiny probabilities keep their digits.

use std::collections::BTreeMap;

use crate::units::Duration;

/// Paths that are less likely than this are not followed for their time.
pub(crate) const NEGLIGIBLE: f64 = 1e-40;
/// The most distinct arrival times that are followed through one state.
const MAX_TIMES: usize = 2048;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum TransitionTarget {
    State(usize),
    End(usize),
}

#[derive(Clone, Copy)]
struct Transition {
    from: usize,
    to: TransitionTarget,
    probability: f64,
    time: Duration,
}

/// A chain that starts in state 0, and has `ENDS` absorbing states.
#[derive(Default)]
pub(crate) struct AbsorbingChain<const ENDS: usize> {
    transitions: Vec<Transition>,
    states: usize,
}

pub(crate) struct Absorption<const ENDS: usize> {
    /// The probability of each end.
    pub(crate) ends: [f64; ENDS],
    /// Infinite if some state is never left.
    pub(crate) mean_seconds: f64,
    pub(crate) times: TimeDistribution,
}

/// The distribution of a time.
#[derive(Clone, Debug, Default)]
pub(crate) struct TimeDistribution {
    /// The possible times in ascending order, each with its probability.
    pub(crate) atoms: Vec<(Duration, f64)>,
    /// The probability that was not followed, which counts as longer than any time.
    pub(crate) rest: f64,
}

impl TimeDistribution {
    /// The probability of a longer time.
    pub(crate) fn beyond(&self, time: Duration) -> f64 {
        let later = self.atoms.iter().rev().take_while(|atom| atom.0 > time);
        later.fold(self.rest, |sum, atom| sum + atom.1).min(1.0)
    }
}

impl<const ENDS: usize> AbsorbingChain<ENDS> {
    pub(crate) fn add_state(&mut self) -> usize {
        self.states += 1;
        self.states - 1
    }

    pub(crate) fn add(
        &mut self,
        from: usize,
        to: TransitionTarget,
        probability: f64,
        time: Duration,
    ) {
        debug_assert!(!matches!(to, TransitionTarget::State(state) if state < from), "a step back");
        if probability > 0.0 {
            self.transitions.push(Transition { from, to, probability, time });
        }
    }

    /// Times are followed up to `horizon`; the ends and the mean are exact without it.
    pub(crate) fn solve(mut self, horizon: Duration) -> Absorption<ENDS> {
        self.transitions.sort_by_key(|one| one.from);
        let (mut reached, mut ends, mut mean_seconds) = (vec![0.0; self.states], [0.0; ENDS], 0.0);
        reached[0] = 1.0;
        for ways in self.transitions.chunk_by(|one, other| one.from == other.from) {
            let own = ways[0].from;
            let onward = ways.iter().filter(|way| way.to != TransitionTarget::State(own));
            let leaves: f64 = onward.clone().map(|way| way.probability).sum();
            let visits = if reached[own] > 0.0 { reached[own] / leaves } else { 0.0 };
            let stay: f64 = ways.iter().map(|way| way.probability * way.time.as_seconds()).sum();
            mean_seconds += visits * stay;
            for way in onward {
                *match way.to {
                    TransitionTarget::State(state) => &mut reached[state],
                    TransitionTarget::End(end) => &mut ends[end],
                } += visits * way.probability;
            }
        }
        Absorption { ends, mean_seconds, times: self.times(horizon) }
    }

    fn times(&self, horizon: Duration) -> TimeDistribution {
        let mut arrivals = vec![BTreeMap::<Duration, f64>::new(); self.states + 1];
        arrivals[0].insert(Duration::ZERO, 1.0);
        // The last entry gathers the arrivals at every end.
        let mut rest = 0.0;
        for ways in self.transitions.chunk_by(|one, other| one.from == other.from) {
            let own = ways[0].from;
            for _ in 0..MAX_TIMES {
                let Some((time, mass)) = arrivals[own].pop_first() else { break };
                for way in ways {
                    let next = match way.to {
                        TransitionTarget::State(state) => state,
                        TransitionTarget::End(_) => self.states,
                    };
                    match (time + way.time, mass * way.probability) {
                        (time, mass) if time > horizon || mass < NEGLIGIBLE => rest += mass,
                        (time, mass) => *arrivals[next].entry(time).or_default() += mass,
                    }
                }
            }
            rest += arrivals[own].values().sum::<f64>();
        }
        TimeDistribution { atoms: arrivals.pop().into_iter().flatten().collect(), rest }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_loop_gives_a_geometric_time_and_keeps_a_tiny_end_exact() {
        let (mut chain, step) = (AbsorbingChain::<2>::default(), Duration::from_ms(1));
        let state = chain.add_state();
        chain.add(state, TransitionTarget::State(state), 0.75, step);
        chain.add(state, TransitionTarget::End(0), 0.25, step);
        chain.add(state, TransitionTarget::End(1), 1e-25, step);
        let Absorption { ends, mean_seconds, times } = chain.solve(step * 10);
        assert_eq!((ends, mean_seconds), ([1.0, 4e-25], 4e-3));
        assert!((times.beyond(step * 3) - 0.75f64.powi(3)).abs() < 1e-15);
        assert!((times.rest - 0.75f64.powi(10)).abs() < 1e-15);
    }
}
