//! Lists the designs to compare, and builds the Markov chain of each. A design's *allocation* is
//! its number of powered units and of cold spares, for each kind of unit.

use super::schedules::Units;
use crate::error::{Error, Result};
use crate::markov::wear::{DeathProcess, DeathRates, WearChain};
use crate::spec::platform::unit::{Stock, UnitKind};
use crate::spec::workload::spares::SparesSpec;

/// Of one design, and of all together.
const MAX_STATES: [f64; 2] = [1e6, 2e7];

/// A stock of each kind.
pub(super) type Allocation = Vec<Stock>;

/// In square micrometres.
pub(super) fn area(spec: &SparesSpec, allocation: &[Stock]) -> f64 {
    let kinds = spec.kinds.values().zip(allocation);
    kinds.map(|(kind, stock)| kind.area.0 * stock.total() as f64).sum()
}

/// The units that a schedule can use, when so many of each kind work.
pub(super) fn powered(allocation: &[Stock], working: &[usize]) -> Units {
    allocation.iter().zip(working).map(|(stock, &working)| working.min(stock.count)).collect()
}

pub(super) fn totals(allocation: &[Stock]) -> Units {
    allocation.iter().map(|stock| stock.total()).collect()
}

/// The named designs, and then every allocation within the area budget, if there is one.
pub(super) fn all(spec: &SparesSpec) -> Result<Vec<Allocation>> {
    let mut partial: Vec<Allocation> = Vec::from_iter(spec.max_area.map(|_| Vec::new()));
    let budget = spec.max_area.map_or(0.0, |area| area.0 * (1.0 + 1e-12));
    for kind in spec.kinds.values() {
        let stocks = (0..=kind.most.count).flat_map(|count| {
            (0..=if count > 0 { kind.most.cold } else { 0 }).map(move |cold| Stock { count, cold })
        });
        let longer =
            partial.iter().flat_map(|it| stocks.clone().map(|stock| [&it[..], &[stock]].concat()));
        partial = within_limits(longer.filter(|allocation| area(spec, allocation) <= budget))?;
    }
    within_limits(spec.designs.values().cloned().chain(partial))
}

fn within_limits(allocations: impl Iterator<Item = Allocation>) -> Result<Vec<Allocation>> {
    let mut all = 0.0;
    let checked = allocations.map(|allocation| {
        let states: f64 = allocation.iter().map(|stock| stock.total() as f64 + 1.0).product();
        all += states;
        let [one_limit, all_limit] = MAX_STATES;
        if states > one_limit || all > all_limit {
            let cause = match states > one_limit {
                true => {
                    format!("a design has {states} states, which is past the limit of {one_limit}")
                }
                false => format!(
                    "the designs have at least {all} states, which is past the limit of {all_limit}"
                ),
            };
            return Err(Error::new(cause)
                .fix("lower the area budget, or the units' `count`, `most` and `most_cold`"));
        }
        Ok(allocation)
    });
    checked.collect()
}

pub(super) fn chain(spec: &SparesSpec, allocation: &[Stock]) -> WearChain {
    let kinds = spec.kinds.values().zip(allocation);
    WearChain(kinds.map(|(kind, &stock)| death_process(kind, stock)).collect())
}

/// A cold spare takes over from a powered unit at once, and its own fault does no harm.
fn death_process(kind: &UnitKind, stock: Stock) -> DeathProcess {
    let (rate, coverage) = (kind.fault_rate.0 * 1e-9, kind.coverage.get());
    let states = (0..=stock.total()).map(|working| {
        let powered = working.min(stock.count) as f64;
        let cold = (working as f64 - powered) * kind.dormancy.get();
        let down = (powered * coverage + cold) * rate;
        DeathRates { down, out: powered * (1.0 - coverage) * rate }
    });
    DeathProcess(states.collect())
}
