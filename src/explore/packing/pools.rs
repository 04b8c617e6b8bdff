//! Packs items into many bins, of which most are interchangeable.
//!
//! Bins in which every item has the same size and risk form a *pool*. Each pool is first packed as
//! if it were one bin, which no real packing can beat. Its items are then shared out among its
//! bins, and one that is left over goes to the best bin that still has room. If that falls short
//! and the bins are few, they are also searched one by one.

use std::cmp::Reverse;
use std::collections::BTreeSet;

use num_integer::Integer;

use super::{BinOption, Packing, PackingFailure, can_search, orders, pack};
use crate::explore::knapsack::ROUNDING;

pub(in crate::explore) struct PooledBin {
    pub(in crate::explore) pool: usize,
    pub(in crate::explore) capacity: u64,
}

pub(in crate::explore) struct PooledProblem<'a> {
    /// Each item's options, whose `bin` is a pool.
    pub(in crate::explore) items: &'a [Vec<BinOption>],
    /// The bin that each item is in now, and stays in unless a move gains anything.
    pub(in crate::explore) homes: &'a [Option<usize>],
    pub(in crate::explore) bins: &'a [PooledBin],
    /// The partial packings that a search may keep, times its items and bins.
    pub(in crate::explore) steps: usize,
}

pub(in crate::explore) struct PooledPacking {
    /// For each item, what it comes to in the bin that it has got.
    pub(in crate::explore) taken: Vec<BinOption>,
    /// Proven: how much lower the best packing's risk can be.
    pub(in crate::explore) slack: f64,
}

/// The room that is left in each bin.
struct FreeSpace<'a> {
    bins: &'a [PooledBin],
    free: Vec<u64>,
    /// By pool, each of its bins after that room.
    by_pool: Vec<BTreeSet<(u64, usize)>>,
}

fn risk(taken: &[BinOption]) -> f64 {
    taken.iter().map(|option| option.risk).sum()
}

impl<'a> FreeSpace<'a> {
    fn new(bins: &'a [PooledBin], pools: usize) -> Self {
        let mut by_pool = vec![BTreeSet::new(); pools];
        for (index, bin) in bins.iter().enumerate() {
            by_pool[bin.pool].insert((bin.capacity, index));
        }
        Self { bins, free: bins.iter().map(|bin| bin.capacity).collect(), by_pool }
    }

    /// Puts an item into a bin, if that has room and is of the option's pool.
    fn put(&mut self, option: BinOption, bin: usize) -> Option<BinOption> {
        let fits = self.bins[bin].pool == option.bin;
        let left = self.free[bin].checked_sub(option.size).filter(|_| fits)?;
        self.by_pool[option.bin].remove(&(std::mem::replace(&mut self.free[bin], left), bin));
        self.by_pool[option.bin].insert((left, bin));
        Some(BinOption { bin, ..option })
    }

    /// Puts it into the fullest bin of its pool that has room.
    fn put_tightly(&mut self, option: BinOption) -> Option<BinOption> {
        let &(_, bin) = self.by_pool[option.bin].range((option.size, 0)..).next()?;
        self.put(option, bin)
    }
}

impl PooledProblem<'_> {
    pub(in crate::explore) fn pack(&self) -> Result<PooledPacking, PackingFailure> {
        let capacities = self.pool_capacities();
        let (mut best, mut floor) = match self.search(self.items, &capacities) {
            Ok(PooledPacking { taken, slack }) => {
                (self.share_out(&taken, capacities.len()), risk(&taken) - slack)
            }
            Err(PackingFailure::NotFound) => (None, 0.0),
            Err(impossible) => return Err(impossible),
        };
        let is_best = |taken: &[BinOption], floor| floor >= risk(taken) * (1.0 - ROUNDING);
        let is_open = best.as_ref().is_none_or(|best| !is_best(best, floor));
        let has_pools = capacities.len() < self.bins.len();
        if is_open && has_pools && can_search(self.items.len(), self.bins.len()) {
            let capacities = Vec::from_iter(self.bins.iter().map(|bin| bin.capacity));
            match self.search(&self.by_bin(), &capacities) {
                Ok(PooledPacking { taken, slack }) => {
                    floor = floor.max(risk(&taken) - slack);
                    best = best.filter(|best| is_best(best, risk(&taken))).or(Some(taken));
                }
                Err(PackingFailure::NotFound) => {}
                Err(impossible) => return Err(impossible),
            }
        }
        let taken = best.ok_or(PackingFailure::NotFound)?;
        let slack = if is_best(&taken, floor) { 0.0 } else { risk(&taken) - floor };
        Ok(PooledPacking { taken, slack })
    }

    /// Without the end of each bin that no sum of the items' sizes can fill.
    fn pool_capacities(&self) -> Vec<u64> {
        let pools = self.bins.iter().map(|bin| bin.pool + 1).max().unwrap_or(0);
        let (mut units, mut capacities) = (vec![0; pools], vec![0_u64; pools]);
        self.items.iter().flatten().for_each(|it| units[it.bin] = it.size.gcd(&units[it.bin]));
        for &PooledBin { pool, capacity } in self.bins {
            let usable = capacity - capacity % units[pool].max(1);
            capacities[pool] = capacities[pool].saturating_add(usable);
        }
        capacities
    }

    fn search(
        &self,
        items: &[Vec<BinOption>],
        capacities: &[u64],
    ) -> Result<PooledPacking, PackingFailure> {
        let width = (self.steps / (items.len() * capacities.len()).max(1)).clamp(16, 100_000);
        let Packing { options, slack } = pack(items, capacities, width)?;
        Ok(PooledPacking {
            taken: items.iter().zip(options).map(|(it, at)| it[at]).collect(),
            slack,
        })
    }

    /// The items with an option for each bin, their own first.
    fn by_bin(&self) -> Vec<Vec<BinOption>> {
        let items = self.items.iter().zip(self.homes).map(|(options, &home)| {
            let open = self.bins.iter().enumerate().filter_map(|(bin, PooledBin { pool, .. })| {
                Some(BinOption { bin, ..*options.iter().find(|option| option.bin == *pool)? })
            });
            let mut open = Vec::from_iter(open);
            open.sort_by_key(|option| Some(option.bin) != home);
            open
        });
        items.collect()
    }

    /// The best of some ways to give each item a bin, in the pool that it has `chosen` if possible.
    fn share_out(&self, chosen: &[BinOption], pools: usize) -> Option<Vec<BinOption>> {
        let [by_stake, mut by_size] = orders(self.items);
        by_size.sort_by_key(|&item| Reverse(chosen[item].size));
        let ways = [(&by_size, true), (&by_size, false), (&by_stake, false)].into_iter();
        let found = ways.filter_map(|(order, may_stay)| {
            let (mut space, mut taken) =
                (FreeSpace::new(self.bins, pools), vec![None; order.len()]);
            for &item in order.iter().filter(|_| may_stay) {
                taken[item] = self.homes[item].and_then(|home| space.put(chosen[item], home));
            }
            for &item in order {
                taken[item] = taken[item].or_else(|| space.put_tightly(chosen[item]));
            }
            for &item in order {
                taken[item] = taken[item].or_else(|| {
                    let mut options = self.items[item].clone();
                    options.sort_by(|one, other| one.risk.total_cmp(&other.risk));
                    options.into_iter().find_map(|option| space.put_tightly(option))
                });
            }
            taken.into_iter().collect::<Option<Vec<_>>>()
        });
        found.min_by(|one, other| risk(one).total_cmp(&risk(other)))
    }
}
