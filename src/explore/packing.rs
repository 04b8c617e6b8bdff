//! Puts each item in one bin, within the bins' capacities, for the least total risk.
//!
//! With a price on each bin's bytes, every item can choose alone, and the sum less the price of
//! all capacity is a lower bound. The search keeps one partial packing for each way to fill the
//! bins. If there are too many, those with the highest bounds go, and the least of those bounds
//! tells how far the result may be from the best.
//!
//! That search grows with the square of the bins. So `pools` takes bins that are alike as one, and
//! if too many remain, each item in turn takes its cheapest bin at those prices.

mod pools;

use smallvec::SmallVec;

pub(super) use self::pools::{PooledBin, PooledPacking, PooledProblem};
use super::knapsack::ROUNDING;

/// Items times the square of the bins, up to which partial packings are searched.
const SEARCHED: usize = 1 << 25;

/// An item in a bin that is open to it.
#[derive(Clone, Copy, Debug)]
pub(super) struct BinOption {
    pub(super) bin: usize,
    pub(super) size: u64,
    pub(super) risk: f64,
}

struct Packing {
    /// For each item, the position of its option. Of equal ones, the first is preferred.
    options: Vec<usize>,
    /// Proven: how much lower the best packing's risk can be. It is 0 if this is the best.
    slack: f64,
}

/// Why there is no packing.
#[derive(Debug, PartialEq)]
pub(super) enum PackingFailure {
    Impossible,
    NotFound,
}

#[derive(Default)]
struct PackingState {
    /// For each bin; never more than the remaining items could take.
    free: SmallVec<[u64; 4]>,
    risk: f64,
    link: PackingLink,
}

/// How a state was reached: the state before it, and the option taken from there.
#[derive(Clone, Copy, Default)]
struct PackingLink {
    before: u32,
    option: u32,
}

/// What one search finds.
struct PackingAttempt {
    /// Its best packing, and the risk of that.
    found: Option<(Vec<usize>, f64)>,
    /// No packing has a lower risk.
    floor: f64,
}

fn can_search(items: usize, bins: usize) -> bool {
    items.saturating_mul(bins.saturating_mul(bins)) <= SEARCHED
}

/// Keeps at most `width` partial packings. A narrow search goes first, as it often suffices.
fn pack(
    items: &[Vec<BinOption>],
    capacities: &[u64],
    width: usize,
) -> Result<Packing, PackingFailure> {
    let (prices, orders) = (prices(items, capacities), orders(items));
    let (mut best, mut floor) = (None::<(Vec<usize>, f64)>, 0.0f64);
    let is_searched = can_search(items.len(), capacities.len());
    let attempts = [false, true].into_iter();
    for (is_second, order) in attempts.flat_map(|it| orders.iter().map(move |order| (it, order))) {
        let attempt = match (is_searched, is_second) {
            (true, false) => search(items, order, capacities, &prices, 1 + width / 64),
            (true, true) => search(items, order, capacities, &prices, width),
            (false, false) => greedy(items, order, capacities, &vec![0.0; prices.len()]),
            (false, true) => greedy(items, order, capacities, &prices),
        };
        best = best.into_iter().chain(attempt.found).min_by(|a, b| a.1.total_cmp(&b.1));
        floor = floor.max(attempt.floor);
        if floor >= best.as_ref().map_or(f64::INFINITY, |(_, risk)| risk * (1.0 - ROUNDING)) {
            return Ok(Packing { options: best.ok_or(PackingFailure::Impossible)?.0, slack: 0.0 });
        }
    }
    let (options, risk) = best.ok_or(PackingFailure::NotFound)?;
    Ok(Packing { options, slack: risk - floor })
}

/// Two orders in which to take the items: by the risk at stake for each byte, which suits roomy
/// bins, and by size, which suits full ones.
fn orders(items: &[Vec<BinOption>]) -> [Vec<usize>; 2] {
    fn size(options: &[BinOption]) -> f64 {
        options.iter().map(|option| option.size).max().unwrap_or(1) as f64
    }
    fn stake(options: &[BinOption]) -> f64 {
        let risks = options.iter().map(|option| option.risk);
        (risks.clone().fold(0.0, f64::max) - risks.fold(f64::MAX, f64::min)) / size(options)
    }
    [stake, size].map(|rank| {
        let mut order: Vec<usize> = (0..items.len()).collect();
        order.sort_by(|&a, &b| rank(&items[b]).total_cmp(&rank(&items[a])));
        order
    })
}

fn search(
    items: &[Vec<BinOption>],
    order: &[usize],
    capacities: &[u64],
    prices: &[f64],
    width: usize,
) -> PackingAttempt {
    let priced = |option: &BinOption| option.risk + prices[option.bin] * option.size as f64;
    let least = |&item: &usize| items[item].iter().map(priced).fold(f64::MAX, f64::min);
    let mut to_come = vec![0.0; items.len() + 1];
    for (step, least) in order.iter().map(least).enumerate().rev() {
        to_come[step] = to_come[step + 1] + least;
    }
    let mut demand = vec![0u128; capacities.len()];
    items.iter().flatten().for_each(|option| demand[option.bin] += u128::from(option.size));

    let mut states = vec![PackingState { free: capacities.into(), ..Default::default() }];
    let (mut links, mut least_dropped) = (Vec::new(), f64::INFINITY);
    for (step, &item) in order.iter().enumerate() {
        items[item].iter().for_each(|option| demand[option.bin] -= u128::from(option.size));
        states = successors(&states, &items[item], &demand);
        if states.len() > width {
            let bound = |state: &PackingState| {
                let unspent = state.free.iter().zip(prices).map(|(&it, price)| it as f64 * price);
                state.risk + to_come[step + 1] - unspent.sum::<f64>()
            };
            states.select_nth_unstable_by(width, |a, b| bound(a).total_cmp(&bound(b)));
            least_dropped = least_dropped.min(bound(&states[width]));
            states.truncate(width);
        }
        links.push(states.iter().map(|state| state.link).collect::<Vec<_>>());
    }
    let found = states.first().map(|state| (retrace(order, &links), state.risk));
    let floor = found.iter().fold(least_dropped, |floor, found| floor.min(found.1));
    PackingAttempt { floor, found }
}

/// Gives each item the bin with room that is cheapest at these prices, and then moves each to a
/// safer one that still has room.
fn greedy(
    items: &[Vec<BinOption>],
    order: &[usize],
    capacities: &[u64],
    prices: &[f64],
) -> PackingAttempt {
    let priced = |option: &BinOption| option.risk + prices[option.bin] * option.size as f64;
    let least = items.iter().map(|options| options.iter().map(priced).fold(f64::MAX, f64::min));
    let rent = capacities.iter().zip(prices).map(|(&capacity, price)| capacity as f64 * price);
    let floor = least.sum::<f64>() - rent.sum::<f64>();
    let (mut free, mut taken) = (capacities.to_vec(), vec![None::<usize>; items.len()]);
    for cost in [&priced as &dyn Fn(&BinOption) -> f64, &|option| option.risk] {
        for &item in order {
            let options = &items[item];
            taken[item].into_iter().for_each(|at| free[options[at].bin] += options[at].size);
            let roomy = options.iter().enumerate().filter(|(_, it)| it.size <= free[it.bin]);
            let Some((at, best)) = roomy.min_by(|a, b| cost(a.1).total_cmp(&cost(b.1))) else {
                return PackingAttempt { found: None, floor };
            };
            free[best.bin] -= best.size;
            taken[item] = Some(at);
        }
    }
    let taken = Vec::from_iter(taken.into_iter().flatten());
    let risk = items.iter().zip(&taken).map(|(options, &at)| options[at].risk).sum();
    PackingAttempt { found: Some((taken, risk)), floor }
}

/// From the one state that is left when no item remains.
fn retrace(order: &[usize], links: &[Vec<PackingLink>]) -> Vec<usize> {
    let (mut options, mut state) = (vec![0; order.len()], 0);
    for (&item, links) in order.iter().zip(links).rev() {
        let PackingLink { before, option } = links[state];
        (state, options[item]) = (before as usize, option as usize);
    }
    options
}

/// The least risky state for each way in which the bins are left.
fn successors(from: &[PackingState], options: &[BinOption], demand: &[u128]) -> Vec<PackingState> {
    let mut next = Vec::new();
    for (position, option) in (0..).zip(options) {
        let roomy = (0..).zip(from).filter(|(_, state)| state.free[option.bin] >= option.size);
        next.extend(roomy.map(|(before, state)| {
            let mut free = state.free.clone();
            free[option.bin] -= option.size;
            for (free, &demand) in free.iter_mut().zip(demand) {
                *free = u128::from(*free).min(demand) as u64;
            }
            let link = PackingLink { before, option: position };
            PackingState { free, risk: state.risk + option.risk, link }
        }));
    }
    next.sort_by(|a, b| a.free.cmp(&b.free).then(a.risk.total_cmp(&b.risk)));
    next.dedup_by(|next, kept| next.free == kept.free);
    next
}

/// The price of a byte in each bin at which demand meets capacity. Any prices give a true lower
/// bound, and these give nearly the best. Each item spreads itself over its bins by a softmax,
/// which gets sharper in each round, because hard choices would flip back and forth at ties.
fn prices(items: &[Vec<BinOption>], capacities: &[u64]) -> Vec<f64> {
    const ROUNDS: usize = 800;
    const COOLING: f64 = 0.98;
    const NEGLIGIBLE: f64 = -40.0;
    let densities = items.iter().flatten().map(|option| option.risk / option.size as f64);
    let mut softness = densities.fold(f64::MIN_POSITIVE.sqrt(), f64::max);
    let (mut prices, mut weights) = (vec![0.0; capacities.len()], Vec::new());
    for _ in 0..ROUNDS {
        let mut loads = vec![0.0; capacities.len()];
        for options in items {
            let priced = |option: &BinOption| option.risk + prices[option.bin] * option.size as f64;
            let least = options.iter().map(priced).fold(f64::MAX, f64::min);
            let scale = softness * options.first().map_or(1, |option| option.size) as f64;
            let exponents = options.iter().map(|option| (least - priced(option)) / scale);
            weights.clear();
            weights.extend(exponents.map(|it| if it > NEGLIGIBLE { it.exp() } else { 0.0 }));
            let total: f64 = weights.iter().sum();
            for (option, weight) in options.iter().zip(&weights) {
                loads[option.bin] += option.size as f64 * weight / total;
            }
        }
        for ((price, load), &capacity) in prices.iter_mut().zip(loads).zip(capacities) {
            let excess = (load / capacity.max(1) as f64).ln().clamp(-4.0, 4.0);
            *price = (*price + softness * excess).max(0.0);
        }
        softness *= COOLING;
    }
    prices
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;

    fn item() -> impl Strategy<Value = Vec<BinOption>> {
        let bins = vec(proptest::option::weighted(0.85, (0..2u64, 0..50u8)), 3);
        (1..9u64, bins).prop_map(|(size, bins)| {
            let options = bins.into_iter().enumerate().filter_map(|(bin, open)| {
                let (padding, risk) = open?;
                Some(BinOption { bin, size: size + padding, risk: risk.into() })
            });
            options.collect()
        })
    }

    fn brute_force(items: &[Vec<BinOption>], free: &[u64]) -> Option<f64> {
        let Some((item, rest)) = items.split_first() else { return Some(0.0) };
        let risks = item.iter().filter_map(|option| {
            let mut free = free.to_vec();
            free[option.bin] = free[option.bin].checked_sub(option.size)?;
            Some(option.risk + brute_force(rest, &free)?)
        });
        risks.reduce(f64::min)
    }

    proptest! {
        #[test]
        fn a_greedy_packing_fits_and_its_floor_is_within_brute_force(
            items in vec(item(), 0..8),
            capacities in vec(0..30u64, 3),
        ) {
            let (order, prices) = (&orders(&items)[0], &prices(&items, &capacities));
            let PackingAttempt { found, floor } = greedy(&items, order, &capacities, prices);
            assert!(brute_force(&items, &capacities).is_none_or(|best| floor <= best + 1e-9));
            if let Some((options, risk)) = found {
                let taken = Vec::from_iter(items.iter().zip(options).map(|(it, at)| vec![it[at]]));
                assert!((brute_force(&taken, &capacities).expect("it fits") - risk).abs() < 1e-9);
            }
        }

        #[test]
        fn a_packing_by_pools_fits_and_is_as_good_as_brute_force(
            items in vec(item(), 0..6),
            capacities in vec(0..14u64, 5),
            homes in vec(proptest::option::of(0..5usize), 6),
        ) {
            let bins = capacities.iter().enumerate();
            let bins = Vec::from_iter(bins.map(|(at, &capacity)| PooledBin { pool: at % 3, capacity }));
            let in_bins = |options: &Vec<BinOption>| {
                let twins = options.iter().map(|&it| BinOption { bin: it.bin + 3, ..it });
                Vec::from_iter(options.iter().copied().chain(twins.filter(|it| it.bin < 5)))
            };
            let best = brute_force(&Vec::from_iter(items.iter().map(in_bins)), &capacities);
            match (PooledProblem { items: &items, homes: &homes, bins: &bins, steps: 1 << 20 }).pack() {
                Ok(PooledPacking { taken, slack }) => {
                    let taken = Vec::from_iter(taken.into_iter().map(|option| vec![option]));
                    assert_eq!((brute_force(&taken, &capacities), slack), (best, 0.0));
                }
                Err(failure) => assert_eq!((failure, best), (PackingFailure::Impossible, None)),
            }
        }

        #[test]
        fn a_packing_fits_and_is_within_its_slack_of_brute_force(
            items in vec(item(), 0..8),
            capacities in vec(0..30u64, 3),
            width in prop_oneof![1..6usize, Just(10_000)],
        ) {
            let best = brute_force(&items, &capacities);
            match pack(&items, &capacities, width) {
                Ok(Packing { options, slack }) => {
                    let taken = items.iter().zip(options).map(|(all, at)| vec![all[at]]);
                    let taken: Vec<_> = taken.collect();
                    let risk = brute_force(&taken, &capacities).expect("it fits");
                    assert!(risk - slack <= best.unwrap() + 1e-9);
                    assert!(width < 10_000 || slack == 0.0);
                }
                Err(PackingFailure::Impossible) => assert_eq!(best, None),
                Err(PackingFailure::NotFound) => assert!(width < 10_000),
            }
        }
    }
}
