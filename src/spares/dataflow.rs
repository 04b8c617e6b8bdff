//! Expands a synchronous dataflow graph into the firings of one iteration.
//!
//! Each firing of an actor takes a fixed number of tokens from each input, and puts a fixed number
//! on each output. An iteration is the fewest firings that leave every channel with the tokens that
//! it started with. Arcs say which firing needs the tokens of which.

use num_integer::Integer;

use crate::error::{Error, Result};
use crate::spec::workload::spares::MAX_FIRINGS;
use crate::units::Duration;

/// Between the firings of one iteration.
const MAX_ARCS: usize = 100_000;
/// Steps that all firings may take one after another, so that sums over iterations fit in an `i64`.
const MAX_STEPS: i128 = 1 << 48;

/// An edge between two actors.
#[derive(Clone, Copy)]
pub(super) struct Channel {
    pub(super) from: usize,
    pub(super) to: usize,
    pub(super) produce: u64,
    pub(super) consume: u64,
    pub(super) tokens: u64,
}

/// Tokens that go from one firing to another, which is `distance` iterations later.
#[derive(Clone, Copy)]
pub(super) struct TokenArc {
    pub(super) from: usize,
    pub(super) to: usize,
    pub(super) distance: i64,
    pub(super) channel: usize,
    pub(super) tokens: u64,
}

/// What is wrong with a graph.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum GraphDefect {
    /// The other channels ask for `source` firings of its writer to `sink` firings of its reader.
    Inconsistent {
        channel: usize,
        source: u64,
        sink: u64,
    },
    /// The channel lies on a cycle with too few tokens.
    Deadlocked {
        channel: usize,
    },
    TooLarge(Excess),
}

/// What one iteration has too much of. Each count is what had been met when the limit was passed.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Excess {
    Firings(u64),
    Arcs(usize),
    Steps(i128),
    /// The periods of its tasks have no common multiple that a time can hold.
    Period,
}

/// One iteration. Times are in steps, the greatest time that divides those of all operations.
pub(super) struct Iteration {
    pub(super) step: Duration,
    /// By actor, its first firing; and after them all, the number of firings.
    firsts: Vec<usize>,
    /// By firing and kind of unit.
    pub(super) times: Vec<Vec<Option<i64>>>,
    pub(super) arcs: Vec<TokenArc>,
    /// By firing, those of the same iteration that wait for it.
    pub(super) followers: Vec<Vec<usize>>,
    /// Each firing after those that it waits for.
    pub(super) order: Vec<usize>,
}

impl Excess {
    pub(super) fn error(self) -> Error {
        let (size, limit) = match self {
            Self::Firings(count) => {
                (format!("at least {count} firings"), format!("{MAX_FIRINGS} firings"))
            }
            Self::Arcs(count) => (format!("at least {count} dependences"), MAX_ARCS.to_string()),
            Self::Steps(count) => {
                (format!("{count} of the step that divides all times"), MAX_STEPS.to_string())
            }
            Self::Period => ("periods that do not meet again".to_owned(), "213 days".to_owned()),
        };
        Error::new(format!("one iteration has {size}, which is past the limit of {limit}"))
            .fix("let each firing handle more tokens, or give rounder periods and times")
    }
}

/// The fewest firings of each actor that leave every channel with the tokens that it had.
pub(super) fn repetitions(actors: usize, channels: &[Channel]) -> Result<Vec<u64>, GraphDefect> {
    let (mut firings, mut groups) = (vec![1u64; actors], (0..actors).collect::<Vec<_>>());
    for (channel, &Channel { from, to, produce, consume, .. }) in channels.iter().enumerate() {
        let (made, taken) = (firings[from] * produce, firings[to] * consume);
        let (source, sink, common) = (groups[from], groups[to], made.gcd(&taken));
        if source == sink && made != taken {
            let common = firings[from].gcd(&firings[to]);
            let [source, sink] = [from, to].map(|actor| firings[actor] / common);
            return Err(GraphDefect::Inconsistent { channel, source, sink });
        }
        for (firings, group) in firings.iter_mut().zip(&mut groups).filter(|_| source != sink) {
            if *group == source || *group == sink {
                *firings *= if *group == source { taken / common } else { made / common };
                *group = source;
            }
            if *firings > MAX_FIRINGS as u64 {
                return Err(GraphDefect::TooLarge(Excess::Firings(*firings)));
            }
        }
    }
    Ok(firings)
}

impl Iteration {
    /// `times` is by actor and kind of unit.
    pub(super) fn new(
        times: &[Vec<Option<Duration>>],
        repetitions: &[u64],
        channels: &[Channel],
    ) -> Result<Self, GraphDefect> {
        let total = repetitions.iter().copied().fold(0, u64::saturating_add);
        if total > MAX_FIRINGS as u64 {
            return Err(GraphDefect::TooLarge(Excess::Firings(total)));
        }
        let mut firsts = vec![0];
        repetitions.iter().for_each(|&it| firsts.push(firsts[firsts.len() - 1] + it as usize));
        let step = times.iter().flatten().flatten().fold(0, |step, time| time.as_ps().gcd(&step));
        let of_firings = times.iter().zip(repetitions).flat_map(|(times, &firings)| {
            let steps = times.iter().map(|time| Some(((*time)?.as_ps() / step) as i64));
            vec![steps.collect::<Vec<_>>(); firings as usize]
        });
        let times: Vec<Vec<Option<i64>>> = of_firings.collect();
        let slowest = times.iter().flat_map(|times| times.iter().flatten().max());
        let mut arcs = Vec::new();
        for (index, channel) in channels.iter().enumerate() {
            arcs.extend(channel.arcs(index, &firsts));
            if arcs.len() > MAX_ARCS {
                return Err(GraphDefect::TooLarge(Excess::Arcs(arcs.len())));
            }
        }
        let steps: i128 = slowest.map(|&time| i128::from(time)).sum();
        if steps > MAX_STEPS {
            return Err(GraphDefect::TooLarge(Excess::Steps(steps)));
        }
        let mut followers = vec![Vec::new(); times.len()];
        let within = arcs.iter().filter(|arc| arc.distance == 0);
        within.for_each(|arc| followers[arc.from].push(arc.to));
        let order = order(&followers, &arcs)?;
        Ok(Self { step: Duration::from_ps(step), firsts, times, arcs, followers, order })
    }

    pub(super) fn firings_of(&self, actor: usize) -> std::ops::Range<usize> {
        self.firsts[actor]..self.firsts[actor + 1]
    }

    /// By firing, its least time on these units; `None` if some firing has no unit.
    pub(super) fn fastest(&self, units: &[usize]) -> Option<Vec<i64>> {
        let firings = 0..self.times.len();
        firings.map(|firing| self.choices(firing, units).map(|(_, time)| time).min()).collect()
    }

    /// The kinds among these units that can do a firing, each with its time.
    pub(super) fn choices(
        &self,
        firing: usize,
        units: &[usize],
    ) -> impl Iterator<Item = (usize, i64)> {
        let times = self.times[firing].iter().zip(units).enumerate();
        times.filter_map(|(kind, (time, &units))| Some((kind, time.filter(|_| units > 0)?)))
    }
}

impl Channel {
    fn arcs(self, channel: usize, firsts: &[usize]) -> impl Iterator<Item = TokenArc> {
        let [produce, consume, initial] = [self.produce, self.consume, self.tokens].map(i128::from);
        let (first, producers) = (firsts[self.from], firsts[self.from + 1] - firsts[self.from]);
        (firsts[self.to]..firsts[self.to + 1]).zip(0..).flat_map(move |(to, number): (_, i128)| {
            // Tokens are numbered from this iteration's first; earlier ones are negative.
            let (start, end) = (number * consume - initial, (number + 1) * consume - initial);
            (start.div_euclid(produce)..=(end - 1).div_euclid(produce)).map(move |producer| {
                let from = first + producer.rem_euclid(producers as i128) as usize;
                let distance = -producer.div_euclid(producers as i128) as i64;
                let tokens = end.min((producer + 1) * produce) - start.max(producer * produce);
                TokenArc { from, to, distance, channel, tokens: tokens as u64 }
            })
        })
    }
}

fn order(followers: &[Vec<usize>], arcs: &[TokenArc]) -> Result<Vec<usize>, GraphDefect> {
    let mut waits = vec![0usize; followers.len()];
    followers.iter().flatten().for_each(|&follower| waits[follower] += 1);
    let mut order: Vec<usize> = (0..waits.len()).filter(|&firing| waits[firing] == 0).collect();
    let mut done = 0;
    while let Some(&firing) = order.get(done) {
        for &follower in &followers[firing] {
            waits[follower] -= 1;
            order.extend((waits[follower] == 0).then_some(follower));
        }
        done += 1;
    }
    let Some(stuck) = waits.iter().position(|&waits| waits > 0) else { return Ok(order) };
    // Going back along unmet arcs, as often as there are firings, ends on a cycle.
    let mut unmet = vec![0; waits.len()];
    for (index, arc) in arcs.iter().enumerate().filter(|(_, arc)| arc.distance == 0) {
        if waits[arc.from] > 0 {
            unmet[arc.to] = index;
        }
    }
    let back = |arc: usize| unmet[arcs[arc].from];
    let on_cycle = (0..waits.len()).fold(unmet[stuck], |arc, _| back(arc));
    let cycle = std::iter::successors(Some(on_cycle), |&arc| Some(back(arc))).take(waits.len());
    // Feedback is usually written last.
    Err(GraphDefect::Deadlocked { channel: cycle.map(|arc| arcs[arc].channel).max().unwrap_or(0) })
}
