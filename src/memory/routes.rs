//! Where each task's accesses enter the caches, and what its jobs do to the caches as they start.
//!
//! An access names only its task. A cache's `serves` is therefore matched against the task's own
//! name, and against that of the processor or the core that runs it.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::hierarchy::{CacheHierarchy, CacheObserver};
use crate::spec::workload::{Maintenance, Mode, Schedule};
use crate::spec::{Platform, Workload, name_at};
use crate::trace::{Access, AccessKind, TaskId, TaskNames};

#[derive(Clone, Default)]
struct TaskRoute {
    /// The first cache for its reads and writes, and that for its fetches.
    first: [Option<usize>; 2],
    maintenance: Vec<Maintenance>,
    /// The job of its last access.
    job: Option<u32>,
}

/// What the workload says of a task.
#[derive(Clone, Default)]
struct DeclaredTask {
    processor: Option<String>,
    maintenance: Vec<Maintenance>,
}

#[derive(Clone)]
pub(crate) struct TaskRoutes {
    platform: Arc<Platform>,
    /// By name in lower case, as an analysis matches a trace's tasks.
    declared: Arc<FxHashMap<String, DeclaredTask>>,
    /// The core that runs every task that has no other processor.
    core: Option<String>,
    /// By [`TaskId`].
    routes: Vec<TaskRoute>,
    /// By memory, its first address if any cache holds copies of it.
    bases: Vec<Option<u64>>,
}

impl TaskRoutes {
    pub(crate) fn new(platform: &Platform, workload: &Workload) -> Self {
        let declared = workload.tasks.iter().map(|(name, task)| {
            let (processor, maintenance) = (task.on.clone(), task.maintenance.clone());
            (name.to_lowercase(), DeclaredTask { processor, maintenance })
        });
        let bases = platform.memories.values().enumerate();
        let bases = bases.map(|(at, it)| platform.is_cached(at).then_some(it.span.base().0));
        let mut routes = Self {
            platform: Arc::new(platform.clone()),
            declared: Arc::new(declared.collect()),
            core: None,
            routes: Vec::new(),
            bases: bases.collect(),
        };
        routes.name_tasks(&TaskNames::new());
        routes
    }

    /// The routes of the tasks with these `names`, in a simulated mode.
    pub(crate) fn simulated(
        platform: &Platform,
        workload: &Workload,
        mode: &Mode,
        schedule: Option<&Schedule>,
        names: &TaskNames,
    ) -> Self {
        let mut routes = Self::new(platform, workload);
        routes.simulate(workload, mode, schedule);
        routes.name_tasks(names);
        routes
    }

    /// Takes the processors from a simulated mode and its schedule. It forgets the tasks' names.
    pub(crate) fn simulate(&mut self, workload: &Workload, mode: &Mode, by: Option<&Schedule>) {
        let platform = &self.platform;
        self.core = mode.source.firmware().map(|it| name_at(&platform.cores, it.core).to_owned());
        for slot in by.iter().flat_map(|schedule| &schedule.slots) {
            let name = workload.task_name(slot.task).to_lowercase();
            let task = Arc::make_mut(&mut self.declared).entry(name);
            task.or_default().processor =
                Some(name_at(&platform.processors, slot.processor).to_owned());
        }
        self.routes.clear();
    }

    /// Learns the tasks that are new. Each must be named before its first access.
    #[inline]
    pub(crate) fn name_tasks(&mut self, names: &TaskNames) {
        while self.routes.len() < names.len() {
            self.routes.push(self.route(names.name(self.routes.len())));
        }
    }

    fn route(&self, name: &str) -> TaskRoute {
        let declared = self.declared.get(&name.to_lowercase()).cloned().unwrap_or_default();
        // Devices and the core's accelerator make their accesses under their own names.
        let is_code = !self.platform.devices.contains_key(name) && !name.starts_with("(acc");
        let processor = declared.processor.as_ref().or(self.core.as_ref().filter(|_| is_code));
        let names = [name, processor.map_or(name, String::as_str)];
        let first = |fetches| self.platform.first_levels(&names, fetches).first().copied();
        TaskRoute { first: [false, true].map(first), maintenance: declared.maintenance, job: None }
    }

    /// Makes each task's next access the start of a job, for a stream that begins again.
    pub(crate) fn restart(&mut self) {
        self.routes.iter_mut().for_each(|route| route.job = None);
    }

    /// The cache at which a task's fetches enter, or else its reads and writes.
    pub(crate) fn first_level(&self, task: TaskId, fetches: bool) -> Option<usize> {
        self.routes[task.0 as usize].first[usize::from(fetches)]
    }

    /// Takes an access through the caches. Returns false if no cache serves its memory, and the
    /// observer has therefore not seen it.
    #[inline(always)]
    pub(crate) fn pass(
        &mut self,
        access: &Access,
        caches: &mut CacheHierarchy,
        observer: &mut impl CacheObserver,
    ) -> bool {
        let route = &mut self.routes[access.task.0 as usize];
        if !route.maintenance.is_empty() && route.job.replace(access.job) != Some(access.job) {
            route.maintenance.iter().for_each(|&order| caches.maintain(order, observer));
        }
        let Some(base) = self.bases[usize::from(access.memory.0)] else { return false };
        let bytes = base + access.offset..base + access.offset + u64::from(access.size);
        match access.kind {
            AccessKind::Load => caches.poke(bytes, observer),
            AccessKind::Read if access.task == TaskId::OUTSIDE => caches.peek(bytes, observer),
            kind => {
                let first = route.first[usize::from(kind == AccessKind::Fetch)];
                caches.access(first, bytes, kind.writes(), observer);
            }
        }
        true
    }
}
