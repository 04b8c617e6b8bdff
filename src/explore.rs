//! Which protection buys the most. There are three kinds of exploration:
//!
//! - `front` finds the Pareto front of FIT against cost. `candidates` cuts the memories into parts
//!   that each take a scheme, `options` gives each part's cost and FIT under each scheme, and
//!   `knapsack` finds the best combinations.
//! - `placement` keeps the hardware as it is, and moves the objects. `packing` solves that.
//! - `grid` lists every combination of scheme, word width, interleaving and scrub interval.
//!
//! All three score their designs with `evaluator`, from one recording of each mode. `files` writes
//! the chosen design into the user's own files.

pub(crate) mod assumptions;
pub(crate) mod candidates;
pub(crate) mod checks;
pub(crate) mod cost;
pub(crate) mod evaluator;
pub(crate) mod files;
pub(crate) mod front;
pub(crate) mod grid;
pub(crate) mod knapsack;
mod options;
mod packing;
pub(crate) mod placement;
pub(crate) mod result;
pub(crate) mod rules;
pub(crate) mod spans;
