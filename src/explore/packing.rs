//! Puts each item in one bin, within the bins' capacities, for the least total risk.
//!
//! With a price on each bin's bytes, every item can choose alone, and the sum less the price of
//! all capacity is a lower bound. The search keeps one partial packing for each way to fill the
//! bins. If there are too many, those with the highest bounds go, and the least of those bounds
//! tells how far the result may be from the best.

use smallvec::SmallVec;

use super::knapsack::ROUNDING;

/// An item in a bin that is open to it.
#[derive(Clone, Copy, Debug)]
pub(super) struct BinOption {
    pub(super) bin: usize,
    pub(super) size: u64,
    pub(super) risk: f64,
}

pub(super) struct Packing {
    /// For each item, the position of its berth. Of equal ones, the first is preferred.
    pub(super) berths: Vec<usize>,
    /// Proven: how much lower the best packing's risk can be. It is 0 if this is the best.
    pub(super) slack: f64,
}

/// Why there is no packing.
#[derive(Debug, PartialEq)]
pub(super) enum PackingFailure {
    Impossible,
    NotFound,
}

struct PackingState {
    /// For each bin; never more than the remaining items could take.
    free: SmallVec<[u64; 4]>,
    risk: f64,
    /// The state before, and the berth taken from there.
    link: (u32, u32),
}

/// What one search finds.
struct PackingAttempt {
    /// Its best packing, and the risk of that.
    found: Option<(Vec<usize>, f64)>,
    /// No packing has a lower risk.
    floor: f64,
}

/// Keeps at most `width` partial packings. A narrow search goes first, as it often suffices.
pub(super) fn pack(
    items: &[Vec<BinOption>],
    capacities: &[u64],
    width: usize,
) -> Result<Packing, PackingFailure> {
    let (prices, orders) = (prices(items, capacities), orders(items));
    let (mut best, mut floor) = (None::<(Vec<usize>, f64)>, 0.0f64);
    for (width, order) in
        [1 + width / 64, width].into_iter().flat_map(|w| orders.iter().map(move |o| (w, o)))
    {
        let attempt = search((items, order), (capacities, &prices), width);
        best = best.into_iter().chain(attempt.found).min_by(|a, b| a.1.total_cmp(&b.1));
        floor = floor.max(attempt.floor);
        if floor >= best.as_ref().map_or(f64::INFINITY, |(_, risk)| risk * (1.0 - ROUNDING)) {
            return best
                .map(|(berths, _)| Packing { berths, slack: 0.0 })
                .ok_or(PackingFailure::Impossible);
        }
    }
    best.map(|(berths, risk)| Packing { berths, slack: risk - floor })
        .ok_or(PackingFailure::NotFound)
}

/// By what is at stake for each byte, which suits roomy bins; and by size, for full ones.
fn orders(items: &[Vec<BinOption>]) -> [Vec<usize>; 2] {
    fn size(berths: &[BinOption]) -> f64 {
        berths.iter().map(|berth| berth.size).max().unwrap_or(1) as f64
    }
    fn stake(berths: &[BinOption]) -> f64 {
        let risks = berths.iter().map(|berth| berth.risk);
        (risks.clone().fold(0.0, f64::max) - risks.fold(f64::MAX, f64::min)) / size(berths)
    }
    [stake, size].map(|rank| {
        let mut order: Vec<usize> = (0..items.len()).collect();
        order.sort_by(|&a, &b| rank(&items[b]).total_cmp(&rank(&items[a])));
        order
    })
}

fn search(
    (items, order): (&[Vec<BinOption>], &[usize]),
    (capacities, prices): (&[u64], &[f64]),
    width: usize,
) -> PackingAttempt {
    let priced = |berth: &BinOption| berth.risk + prices[berth.bin] * berth.size as f64;
    let least = |&item: &usize| items[item].iter().map(priced).fold(f64::MAX, f64::min);
    let mut to_come = vec![0.0; items.len() + 1];
    for (step, least) in order.iter().map(least).enumerate().rev() {
        to_come[step] = to_come[step + 1] + least;
    }
    let mut demand = vec![0u128; capacities.len()];
    items.iter().flatten().for_each(|berth| demand[berth.bin] += u128::from(berth.size));

    let mut states = vec![PackingState { free: capacities.into(), risk: 0.0, link: (0, 0) }];
    let (mut links, mut least_dropped) = (Vec::new(), f64::INFINITY);
    for (step, &item) in order.iter().enumerate() {
        items[item].iter().for_each(|berth| demand[berth.bin] -= u128::from(berth.size));
        states = successors(&states, &items[item], &demand);
        if states.len() > width {
            let bound = |state: &PackingState| {
                let unspent =
                    state.free.iter().zip(prices).map(|(&free, price)| free as f64 * price);
                state.risk + to_come[step + 1] - unspent.sum::<f64>()
            };
            states.select_nth_unstable_by(width, |a, b| bound(a).total_cmp(&bound(b)));
            least_dropped = least_dropped.min(bound(&states[width]));
            states.truncate(width);
        }
        links.push(states.iter().map(|state| state.link).collect::<Vec<_>>());
    }
    let found = states.first().map(|state| (retrace(order, &links), state.risk));
    PackingAttempt {
        floor: found.iter().fold(least_dropped, |floor, found| floor.min(found.1)),
        found,
    }
}

/// From the one state that is left when no item remains.
fn retrace(order: &[usize], links: &[Vec<(u32, u32)>]) -> Vec<usize> {
    let (mut berths, mut state) = (vec![0; order.len()], 0);
    for (&item, links) in order.iter().zip(links).rev() {
        let (before, berth) = links[state];
        (state, berths[item]) = (before as usize, berth as usize);
    }
    berths
}

/// The least risky state for each way in which the bins are left.
fn successors(states: &[PackingState], berths: &[BinOption], demand: &[u128]) -> Vec<PackingState> {
    let mut next = Vec::new();
    for (position, berth) in (0..).zip(berths) {
        let roomy = (0..).zip(states).filter(|(_, state)| state.free[berth.bin] >= berth.size);
        next.extend(roomy.map(|(before, state)| {
            let mut free = state.free.clone();
            free[berth.bin] -= berth.size;
            for (free, &demand) in free.iter_mut().zip(demand) {
                *free = u128::from(*free).min(demand) as u64;
            }
            PackingState { free, risk: state.risk + berth.risk, link: (before, position) }
        }));
    }
    next.sort_by(|a, b| a.free.cmp(&b.free).then(a.risk.total_cmp(&b.risk)));
    next.dedup_by(|next, kept| next.free == kept.free);
    next
}

/// The price of a byte in each bin at which demand meets capacity. Any prices give a true bound,
/// and these nearly the best. Items choose softly, less so in each round, lest ties stall it.
fn prices(items: &[Vec<BinOption>], capacities: &[u64]) -> Vec<f64> {
    const ROUNDS: usize = 800;
    const COOLING: f64 = 0.98;
    let densities = items.iter().flatten().map(|berth| berth.risk / berth.size as f64);
    let mut softness = densities.fold(f64::MIN_POSITIVE.sqrt(), f64::max);
    let mut prices = vec![0.0; capacities.len()];
    for _ in 0..ROUNDS {
        let mut loads = vec![0.0; capacities.len()];
        for berths in items {
            let priced = |berth: &BinOption| berth.risk + prices[berth.bin] * berth.size as f64;
            let least = berths.iter().map(priced).fold(f64::MAX, f64::min);
            let liking = |one: &BinOption| {
                ((least - priced(one)) / (softness * berths[0].size as f64)).exp()
            };
            let total: f64 = berths.iter().map(liking).sum();
            berths.iter().for_each(|one| loads[one.bin] += one.size as f64 * liking(one) / total);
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
        (1..9u64, vec(proptest::option::weighted(0.85, (0..2u64, 0..50u8)), 3)).prop_map(
            |(size, bins)| {
                let berth = |(bin, open): (usize, Option<(u64, u8)>)| {
                    open.map(|(padding, risk)| BinOption {
                        bin,
                        size: size + padding,
                        risk: risk.into(),
                    })
                };
                bins.into_iter().enumerate().filter_map(berth).collect()
            },
        )
    }

    fn brute_force(items: &[Vec<BinOption>], free: &[u64]) -> Option<f64> {
        let Some((item, rest)) = items.split_first() else { return Some(0.0) };
        let risks = item.iter().filter_map(|berth| {
            let mut free = free.to_vec();
            free[berth.bin] = free[berth.bin].checked_sub(berth.size)?;
            Some(berth.risk + brute_force(rest, &free)?)
        });
        risks.reduce(f64::min)
    }

    proptest! {
        #[test]
        fn a_packing_fits_and_is_within_its_slack_of_brute_force(
            items in vec(item(), 0..8),
            capacities in vec(0..30u64, 3),
            width in prop_oneof![1..6usize, Just(10_000)],
        ) {
            let best = brute_force(&items, &capacities);
            match pack(&items, &capacities, width) {
                Ok(Packing { berths, slack }) => {
                    let taken = items.iter().zip(berths).map(|(all, at)| vec![all[at]]);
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
