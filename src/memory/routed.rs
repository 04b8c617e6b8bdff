//! A hierarchy of caches, with the routes by which the tasks of a simulation enter it.

use super::{CacheHierarchy, CacheObserver, TaskRoutes};
use crate::spec::Platform;
use crate::trace::Access;

#[derive(Clone)]
pub(crate) struct RoutedCaches {
    pub(crate) routes: TaskRoutes,
    pub(crate) hierarchy: CacheHierarchy,
}

impl RoutedCaches {
    /// With every cache empty.
    pub(crate) fn new(platform: &Platform, routes: TaskRoutes) -> Self {
        Self { routes, hierarchy: CacheHierarchy::new(platform) }
    }

    /// As [`TaskRoutes::pass`].
    #[inline(always)]
    pub(crate) fn pass(&mut self, access: &Access, observer: &mut impl CacheObserver) -> bool {
        self.routes.pass(access, &mut self.hierarchy, observer)
    }
}
