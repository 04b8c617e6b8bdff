//! The memory system between an access and the cells that it reaches.
//!
//! A source reports each access as the program makes it, whether or not its platform has caches. A
//! [`CacheHierarchy`] works out what the caches would do with it, and tells a [`CacheObserver`] of
//! each read, write, fill and write-back. It holds no data. [`TaskRoutes`] tells at which cache a
//! task's accesses enter, and what it flushes.
//!
//! Three more parts serve our own simulations. [`CacheTimes`] turns an access into the steps that
//! take time. For fault injection, [`CellReporter`] tells which cells an access reaches, and
//! [`CachedData`] holds the data that the hierarchy lacks.

mod cache;
mod cells;
mod data;
mod hierarchy;
mod routed;
mod routes;
mod timing;

pub(crate) use self::cache::{Cache, CacheCounts, Line};
pub(crate) use self::cells::{CellAccess, CellReporter};
pub(crate) use self::data::{CacheAlarm, CachedData, DataAccess, FlatMemory, StruckPlace};
pub(crate) use self::hierarchy::{CacheHierarchy, CacheObserver, Lookup, Slot, cut_at};
pub(crate) use self::routed::RoutedCaches;
pub(crate) use self::routes::TaskRoutes;
pub(crate) use self::timing::{CacheStep, CacheTimes, CodeTime};
