//! Which protection buys the most: the front of FIT against cost, the best places for objects in
//! fixed hardware, and plain sweeps.

pub(crate) mod assumptions;
pub(crate) mod candidates;
mod catalogue;
pub(crate) mod files;
pub(crate) mod front;
pub(crate) mod grid;
pub(crate) mod judge;
pub(crate) mod knapsack;
mod packing;
pub(crate) mod placement;
pub(crate) mod price;
pub(crate) mod result;
pub(crate) mod rules;
pub(crate) mod spans;
