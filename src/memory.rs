//! The memory system between an access and the cells that it reaches.
//!
//! A source reports each access as the program makes it, whether or not its platform has caches. A
//! [`CacheHierarchy`] works out what the caches would do with it, and tells a [`CacheObserver`] of
//! each read, write, fill and write-back. It holds no data. [`TaskRoutes`] tells at which cache a
//! task's accesses enter, and what it flushes.

mod cache;
mod hierarchy;
mod routes;

pub(crate) use self::cache::{Cache, CacheCounts};
pub(crate) use self::hierarchy::{CacheHierarchy, CacheObserver, Lookup, Slot, cut_at};
pub(crate) use self::routes::TaskRoutes;
