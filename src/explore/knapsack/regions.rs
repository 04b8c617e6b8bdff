//! A limit on a group's *regions*: runs of consecutive items that take the same decoder.
//!
//! A search that keeps to it takes the items in their order, and keeps a list of partial designs
//! for each *state*: the regions so far, and the last decoder. With no limit there is one state.

use indexmap::IndexMap;

use super::{Choice, Group, OpenChoices};

/// The most regions that a group may have.
#[derive(Clone, Copy, Debug)]
pub struct RegionLimit {
    /// Their number.
    pub most: usize,
    /// The decoder whose regions do not count. Nor do those of no decoder.
    pub free: Option<usize>,
}

/// The number of regions, and the decoder of the last item if that counts.
type RegionState = (usize, Option<usize>);

/// A way into a state: from the state at this position, by the choice at this position of a menu.
pub(super) type Step = (u16, u16);

/// The states that some items can lead to.
pub(super) struct RegionStates {
    limit: Option<RegionLimit>,
    states: Vec<RegionState>,
}

impl RegionStates {
    /// Before the first item.
    pub(super) fn new(group: &Group) -> Self {
        Self { limit: group.limit, states: vec![(0, None)] }
    }

    /// Takes the next item, and returns the ways into each new state.
    pub(super) fn advance(&mut self, item: &[Choice], menu: &OpenChoices) -> Vec<Vec<Step>> {
        let mut ways = IndexMap::<RegionState, Vec<Step>>::new();
        for (from, &(regions, last)) in (0..).zip(&self.states) {
            for (position, &(choice, _)) in (0..).zip(menu) {
                let decoder = item[usize::from(choice)].decoder;
                let decoder = decoder.filter(|_| self.limit.is_some_and(|it| it.free != decoder));
                let regions = regions + usize::from(decoder.is_some() && decoder != last);
                if self.limit.is_none_or(|limit| regions <= limit.most) {
                    ways.entry((regions, decoder)).or_default().push((from, position));
                }
            }
        }
        self.states = ways.keys().copied().collect();
        ways.into_values().collect()
    }
}

impl Group {
    /// Its items in the order in which to take them: that of `rank`, unless regions are limited.
    pub(super) fn order<K: Ord>(&self, rank: impl Fn(usize) -> K) -> Vec<usize> {
        let mut order = Vec::from_iter(0..self.items.len());
        if self.limit.is_none() {
            order.sort_by_cached_key(|&item| rank(item));
        }
        order
    }

    /// Whether any design keeps to its limit.
    pub(crate) fn is_feasible(&self) -> bool {
        let (mut states, all) =
            (RegionStates::new(self), super::CostAndRisk { cost: 0, risk: 0.0 });
        self.items.iter().all(|item| {
            let menu = (0..item.len() as u16).map(|choice| (choice, all)).collect();
            !states.advance(item, &menu).is_empty()
        })
    }
}
