//! Lower bounds on a schedule's length, from the capacity of the units.
//!
//! Give each kind of unit a price for its time, and let each firing cost what it would on its
//! cheapest kind. No schedule is shorter than the sum of those costs, divided by the price of all
//! units. Any prices give a true bound. One set of prices is called a *pool*.

use indexmap::IndexSet;

use super::dataflow::Iteration;

const MAX_PRICE: i64 = 8;
/// Pools whose prices are 0 or 1, and others.
const MAX_POOLS: (usize, usize) = (24, 2);

pub(super) struct Pool {
    /// By kind.
    pub(super) prices: Vec<i64>,
    /// By firing.
    pub(super) costs: Vec<i64>,
    /// Of all units.
    price: i64,
}

impl Pool {
    fn new(iteration: &Iteration, units: &[usize], prices: Vec<i64>) -> Self {
        let costs = (0..iteration.times.len()).map(|firing| {
            let costs = iteration.choices(firing, units).map(|(kind, time)| prices[kind] * time);
            costs.min().unwrap_or(0)
        });
        let price = prices.iter().zip(units).map(|(price, &units)| price * units as i64).sum();
        Self { costs: costs.collect(), prices, price }
    }

    fn time(&self) -> f64 {
        self.costs.iter().sum::<i64>() as f64 / self.price.max(1) as f64
    }

    pub(super) fn bound(&self) -> i64 {
        (self.costs.iter().sum::<i64>() + self.price - 1) / self.price
    }
}

/// All kinds together, each set of kinds that some firing needs, and the prices that bound best.
pub(super) fn pools(iteration: &Iteration, units: &[usize]) -> Vec<Pool> {
    let needs = iteration.times.iter().map(|times| {
        let kinds = times.iter().zip(units);
        Vec::from_iter(kinds.map(|(time, &units)| i64::from(time.is_some() && units > 0)))
    });
    let needs: IndexSet<Vec<i64>> = needs.collect();
    let all = (0..units.len()).map(|kind| i64::from(needs.iter().any(|need| need[kind] > 0)));
    let sets: IndexSet<Vec<i64>> = [all.collect()].into_iter().chain(needs).collect();
    let pool = |prices| Pool::new(iteration, units, prices);
    let mut pools: Vec<Pool> = sets.into_iter().take(MAX_POOLS.0).map(pool).collect();
    let mut best = pool(pools[0].prices.iter().map(|price| price * MAX_PRICE / 2).collect());
    let mut better = Vec::new();
    for _ in 0..2 * units.len() {
        let changes = (0..units.len()).filter(|&kind| pools[0].prices[kind] > 0);
        let changes = changes.flat_map(|kind| (1..=MAX_PRICE).map(move |price| (kind, price)));
        let rivals = changes.map(|(kind, price)| {
            let mut prices = best.prices.clone();
            prices[kind] = price;
            pool(prices)
        });
        match rivals.max_by(|one, other| one.time().total_cmp(&other.time())) {
            Some(rival) if rival.time() > best.time() => best = rival,
            _ => break,
        }
        better.push(best.prices.clone());
    }
    pools.extend(better.into_iter().rev().take(MAX_POOLS.1).map(pool));
    pools
}
