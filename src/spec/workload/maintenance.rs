//! What a task's jobs do to the caches: clean, flush or invalidate a whole cache, or an object.

use super::Workload;
use crate::error::Result;
use crate::spec::{Facts, Platform, TomlKey};
use crate::units::AddressRange;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum MaintenanceKind {
    /// Writes dirty lines back, and keeps them.
    Clean,
    /// Writes dirty lines back, and drops every line.
    Flush,
    /// Drops every line, so that dirty data is lost.
    Invalidate,
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum MaintenanceTarget {
    Cache(usize),
    /// The lines of an object, in every cache.
    Bytes(AddressRange),
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Maintenance {
    pub(crate) kind: MaintenanceKind,
    pub(crate) target: MaintenanceTarget,
}

/// `lists` are the keys `cleans`, `flushes` and `invalidates` of the task `at`.
pub(super) fn check_all(
    at: &TomlKey,
    lists: [&[String]; 3],
    workload: &Workload,
    platform: &Platform,
) -> Result<Vec<Maintenance>> {
    use MaintenanceKind::*;
    let keys = [("cleans", Clean), ("flushes", Flush), ("invalidates", Invalidate)];
    let mut all = Vec::new();
    for ((key, kind), names) in keys.into_iter().zip(lists) {
        for (position, name) in names.iter().enumerate() {
            let find =
                || at.key(key).key(position).find("cache or object", name, &workload.objects);
            let target = match platform.caches.get_index_of(name) {
                Some(cache) => MaintenanceTarget::Cache(cache),
                None => MaintenanceTarget::Bytes(workload.objects[find()?].span),
            };
            all.push(Maintenance { kind, target });
        }
    }
    Ok(all)
}

impl Workload {
    /// Whether any task cleans, flushes or invalidates a cache.
    pub(crate) fn has_maintenance(&self) -> bool {
        self.tasks.values().any(|task| !task.maintenance.is_empty())
    }

    /// The values in both files that decide what the caches hold at each moment.
    pub(crate) fn cache_facts(&self, platform: &Platform) -> Facts {
        let mut facts = platform.cache_facts();
        for (name, task) in self.tasks.iter().filter(|_| !platform.caches.is_empty()) {
            facts.extend(task.on.clone().map(|on| (format!("tasks.{name}.on"), on)));
            let orders = task.maintenance.iter().map(|Maintenance { kind, target }| {
                let target = match target {
                    MaintenanceTarget::Cache(cache) => cache.to_string(),
                    MaintenanceTarget::Bytes(span) => span.to_string(),
                };
                format!("{} {target};", *kind as u8)
            });
            let orders = Some(String::from_iter(orders)).filter(|orders| !orders.is_empty());
            facts.extend(orders.map(|it| (format!("what `{name}` does to the caches"), it)));
        }
        facts
    }
}
