//! Which task has made an access in an attached run.
//!
//! The program can mark the start of a task's job. A task's `when` can match a value that is
//! written, such as an RTOS's current task, or an address that is fetched. If neither applies, the
//! access belongs to the SystemC process that made it.

use indexmap::IndexMap;
use rustc_hash::{FxHashMap, FxHashSet};

use crate::error::Result;
use crate::spec::Workload;
use crate::spec::workload::When;
use crate::trace::{AccessKind, TaskId, TaskNames};
use crate::units::{Address, AddressRange};

/// A task, and which of its jobs.
type TaskJob = (TaskId, u32);

/// Bytes whose value names a task or a mode.
#[derive(Default)]
struct WatchedBytes {
    value: u64,
    tasks: FxHashMap<u64, TaskId>,
    modes: FxHashMap<u64, usize>,
}

#[derive(Clone, Copy, Default)]
struct SystemcProcess {
    own: TaskId,
    marked: Option<TaskJob>,
    /// Whether a written value has ever named its task.
    scheduled: bool,
}

pub(super) struct ContextTracker {
    names: TaskNames,
    /// By task, its jobs so far.
    jobs: Vec<u32>,
    /// A mark on process 0 holds for all that have none of their own.
    processes: FxHashMap<u32, SystemcProcess>,
    /// The last process that was looked up, with its job.
    recent: Option<(u32, TaskJob)>,
    watches: IndexMap<(Address, u64), WatchedBytes>,
    /// The code whose fetch starts a task, or enters a mode. Each list is sorted and disjoint.
    task_code: Vec<(AddressRange, TaskId)>,
    mode_code: Vec<(AddressRange, usize)>,
    /// The tasks that a fetch has started on a scheduled process.
    handlers: FxHashSet<TaskId>,
    /// In the workload's order.
    declared: Vec<TaskId>,
}

fn find<T: Copy>(code: &[(AddressRange, T)], address: Address) -> Option<T> {
    let (span, found) = code.get(code.partition_point(|(span, _)| span.end() <= address))?;
    (span.base() <= address).then_some(*found)
}

impl ContextTracker {
    pub(super) fn new(workload: &Workload) -> Self {
        let (mut names, mut watches) = (TaskNames::new(), IndexMap::<_, WatchedBytes>::new());
        let (mut task_code, mut mode_code) = (Vec::new(), Vec::new());
        let declared: Vec<_> = workload.tasks.keys().map(|name| names.add(name)).collect();
        for (task, &id) in workload.tasks.values().zip(&declared) {
            match task.when {
                Some(When::Written(span, value)) => {
                    watches.entry((span.base(), span.size())).or_default().tasks.insert(value, id);
                }
                Some(When::Fetched(span)) => task_code.push((span, id)),
                None => {}
            }
        }
        for (id, mode) in workload.modes.values().enumerate() {
            match mode.when {
                Some(When::Written(span, value)) => {
                    watches.entry((span.base(), span.size())).or_default().modes.insert(value, id);
                }
                Some(When::Fetched(span)) => mode_code.push((span, id)),
                None => {}
            }
        }
        task_code.sort_by_key(|(span, _)| span.base());
        mode_code.sort_by_key(|(span, _)| span.base());
        let (jobs, processes, recent, handlers) = Default::default();
        Self { names, jobs, processes, recent, watches, task_code, mode_code, handlers, declared }
    }

    fn tasks_where(&self, workload: &Workload, holds: impl Fn(TaskId) -> bool) -> Vec<String> {
        let tasks = workload.tasks.iter().zip(&self.declared);
        let tasks = tasks.filter(|&((_, task), &id)| task.when.is_some() && holds(id));
        tasks.map(|((name, _), _)| name.clone()).collect()
    }

    /// The tasks whose `when` never matched.
    pub(super) fn unmet(&self, workload: &Workload) -> Vec<String> {
        // Most programs have functions that never run.
        let is_function = |task: TaskId| {
            workload.objects.contains_key(&format!("code:{}", self.names.name(task.0 as usize)))
        };
        self.tasks_where(workload, |task| {
            !is_function(task) && self.jobs.get(task.0 as usize).is_none_or(|&jobs| jobs == 0)
        })
    }

    pub(super) fn handlers(&self, workload: &Workload) -> Vec<String> {
        self.tasks_where(workload, |task| self.handlers.contains(&task))
    }

    pub(super) fn names(&self) -> &TaskNames {
        &self.names
    }

    pub(super) fn process_name(&self, process: u32) -> &str {
        let own = self.processes.get(&process).map_or(TaskId::UNNAMED, |process| process.own);
        self.names.name(own.0 as usize)
    }

    /// The address and size of each watch, in order of number.
    pub(super) fn watched(&self) -> impl Iterator<Item = (Address, u64)> {
        self.watches.keys().copied()
    }

    #[inline(always)]
    pub(super) fn job_of(&mut self, process: u32) -> TaskJob {
        match self.recent {
            Some((recent, job)) if recent == process => job,
            _ => self.look_up(process),
        }
    }

    fn look_up(&mut self, number: u32) -> TaskJob {
        let [process, program] =
            [number, 0].map(|one| self.processes.get(&one).copied().unwrap_or_default());
        let job = process.marked.or(program.marked).unwrap_or((process.own, 0));
        self.recent = Some((number, job));
        job
    }

    fn change(&mut self, process: u32) -> &mut SystemcProcess {
        self.recent = None;
        self.processes.entry(process).or_default()
    }

    pub(super) fn name_process(&mut self, process: u32, name: &str) -> Result<()> {
        self.change(process).own = self.names.intern(name.as_bytes())?;
        Ok(())
    }

    /// Starts a job of the task with this name; with an empty one, ends the job.
    pub(super) fn mark(&mut self, process: u32, name: &str) -> Result<()> {
        match self.names.intern(name.as_bytes())? {
            TaskId::UNNAMED => self.change(process).marked = None,
            task => self.start(process, task),
        }
        Ok(())
    }

    fn start(&mut self, process: u32, task: TaskId) {
        self.jobs.resize(self.names.len(), 0);
        let jobs = &mut self.jobs[task.0 as usize];
        *jobs = jobs.wrapping_add(1);
        self.change(process).marked = Some((task, *jobs));
    }

    fn schedule(&mut self, process: u32, task: TaskId) {
        self.change(process).scheduled = true;
        if self.job_of(process).0 != task {
            self.start(process, task);
        }
    }

    /// Returns the mode that the access enters, if any. TLM does not tell a fetch from a read.
    #[inline(always)]
    pub(super) fn on_access(
        &mut self,
        process: u32,
        kind: AccessKind,
        address: Address,
    ) -> Option<usize> {
        if (self.task_code.is_empty() && self.mode_code.is_empty()) || kind.writes() {
            return None;
        }
        if let Some(task) = find(&self.task_code, address)
            && self.job_of(process).0 != task
        {
            let scheduled = self.change(process).scheduled;
            self.handlers.extend(scheduled.then_some(task));
            self.start(process, task);
        }
        find(&self.mode_code, address)
    }

    /// For a watch that names modes, returns the one that its new value names, if any does.
    pub(super) fn on_value(
        &mut self,
        watch: u32,
        process: u32,
        bytes: u64,
        mask: u32,
    ) -> Result<Option<Option<usize>>> {
        let Some((_, watch)) = self.watches.get_index_mut(watch as usize) else { return Ok(None) };
        let covered = (0..8)
            .filter(|byte| mask >> byte & 1 == 1)
            .fold(0, |all, byte| all | 0xff << (8 * byte));
        watch.value = watch.value & !covered | bytes & covered;
        let mode = (!watch.modes.is_empty()).then(|| watch.modes.get(&watch.value).copied());
        if !watch.tasks.is_empty() {
            // Another value is another task, such as an RTOS's idle task.
            let task = match watch.tasks.get(&watch.value) {
                Some(&task) => task,
                None => self.names.intern(format!("{:#x}", watch.value).as_bytes())?,
            };
            self.schedule(process, task);
        }
        Ok(mode)
    }
}
