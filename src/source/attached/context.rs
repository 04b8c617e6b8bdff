//! Which task has made an access in an attached run.
//!
//! The program can mark the start of a task's job. A task's `when` can match a value that is
//! written, such as an RTOS's current task, or an address that is fetched. A known RTOS has its
//! [`threads`](super::threads) followed. If none of these applies, the access belongs to the
//! SystemC process that made it.

use indexmap::IndexMap;
use rustc_hash::{FxHashMap, FxHashSet};

use super::threads::{AuditedMemory, TaskChange, ThreadFollower};
use crate::error::Result;
use crate::source::System;
use crate::source::rtos::MRET;
use crate::spec::Workload;
use crate::spec::workload::{RtosLayout, When};
use crate::trace::audit::Values;
use crate::trace::{TaskId, TaskNames};
use crate::units::{Address, AddressRange};

const MAX_NESTING: usize = 8;

/// A task, and which of its jobs.
type TaskJob = (TaskId, u32);

/// The job of a process, and the fetches that leave it in that job.
pub(super) struct RunningJob {
    pub(super) process: u32,
    pub(super) task: TaskId,
    pub(super) job: u32,
    /// Of the fetches in here, only the last need be given to [`ContextTracker::on_fetch`].
    pub(super) own_code: AddressRange,
    pub(super) fetched: Option<Address>,
    /// Those outside this change nothing.
    pub(super) all_code: AddressRange,
}

/// Bytes whose value names a task or a mode.
#[derive(Clone, Default)]
struct WatchedBytes {
    value: u64,
    /// `None` stands for any other value.
    tasks: FxHashMap<Option<u64>, TaskId>,
    modes: FxHashMap<Option<u64>, usize>,
}

#[derive(Clone, Copy, Default)]
struct SystemcProcess {
    own: TaskId,
    marked: Option<TaskJob>,
    /// Whether a written value has ever named its task.
    scheduled: bool,
}

#[derive(Clone)]
pub(super) struct ContextTracker<'a> {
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
    /// The last that was found among the former.
    last_code: (AddressRange, TaskId),
    /// The tasks that a fetch has started on a scheduled process, and those of them that were seen
    /// to return.
    handlers: FxHashSet<TaskId>,
    returned: FxHashSet<TaskId>,
    /// The jobs that those have interrupted, each with its process. The latest is last.
    interrupted: Vec<(u32, TaskJob)>,
    /// Whether the last read was a return in a handler's code, which takes effect with the next.
    is_returning: bool,
    threads: Option<Box<ThreadFollower<'a>>>,
    /// Whether any read can change the task or the mode.
    follows_reads: bool,
    /// In the workload's order.
    declared: Vec<TaskId>,
}

fn find<T: Copy>(code: &[(AddressRange, T)], address: Address) -> Option<(AddressRange, T)> {
    let next = code.get(code.partition_point(|(span, _)| span.end() <= address));
    next.copied().filter(|(span, _)| span.base() <= address)
}

/// Whether some data is RISC-V's return from a trap.
fn is_return(values: Values<'_>) -> bool {
    match values {
        Values::Word(word) => word as u32 == MRET,
        Values::Bytes(bytes) => bytes.starts_with(&MRET.to_le_bytes()),
        _ => false,
    }
}

impl<'a> ContextTracker<'a> {
    pub(super) fn new(system: &'a System) -> Self {
        let workload = &system.workload;
        let (mut names, mut watches) = (TaskNames::new(), IndexMap::<_, WatchedBytes>::new());
        let (mut task_code, mut mode_code) = (Vec::new(), Vec::new());
        let declared: Vec<_> = workload.tasks.keys().map(|name| names.add(name)).collect();
        let threads = ThreadFollower::new(system, &mut names).map(Box::new);
        for span in threads.iter().flat_map(|threads| threads.watched()) {
            watches.entry((span.base(), span.size())).or_default();
        }
        for (task, &id) in workload.tasks.values().zip(&declared).filter(|_| threads.is_none()) {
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
        let follows_reads = threads.is_some() || !task_code.is_empty() || !mode_code.is_empty();
        let (jobs, processes, recent, handlers, returned, interrupted, is_returning) =
            Default::default();
        Self {
            names,
            jobs,
            processes,
            recent,
            watches,
            task_code,
            mode_code,
            last_code: (AddressRange::between(Address(0), Address(0)), TaskId::UNNAMED),
            handlers,
            returned,
            interrupted,
            is_returning,
            threads,
            follows_reads,
            declared,
        }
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
        // Beside an RTOS, a `when` with no value leaves each thread its own name.
        let is_spare = |task: TaskId| {
            let when = workload.tasks.get(self.names.name(task.0 as usize)).and_then(|it| it.when);
            workload.rtos.is_some() && !matches!(when, Some(When::Written(_, Some(_))))
        };
        self.tasks_where(workload, |task| {
            !is_function(task)
                && !is_spare(task)
                && self.jobs.get(task.0 as usize).is_none_or(|&jobs| jobs == 0)
        })
    }

    /// The handlers that were never seen to return.
    pub(super) fn handlers(&self, workload: &Workload) -> Vec<String> {
        self.tasks_where(workload, |task| {
            self.handlers.contains(&task) && !self.returned.contains(&task)
        })
    }

    /// What the run has shown of its RTOS, if it has one.
    pub(super) fn take_threads(&mut self, memory: &AuditedMemory<'_>) -> Option<RtosLayout> {
        self.threads.take().map(|threads| threads.finish(memory))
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

    fn jobs_of(&mut self, task: TaskId) -> &mut u32 {
        self.jobs.resize(self.names.len(), 0);
        &mut self.jobs[task.0 as usize]
    }

    fn count_job(&mut self, task: TaskId) -> TaskJob {
        let jobs = self.jobs_of(task);
        *jobs = jobs.wrapping_add(1);
        (task, *jobs)
    }

    fn start(&mut self, process: u32, task: TaskId) {
        self.change(process).marked = Some(self.count_job(task));
    }

    /// A written value names a task. It runs at once, even if a handler has written that value.
    fn schedule(&mut self, process: u32, task: TaskId) {
        self.change(process).scheduled = true;
        let outermost = self.interrupted.iter().find(|(own, _)| *own == process);
        match outermost.map(|&(_, job)| job).filter(|job| job.0 == task) {
            Some(job) => self.change(process).marked = Some(job),
            None if self.job_of(process).0 != task => self.start(process, task),
            None => {}
        }
        self.interrupted.retain(|(own, _)| *own != process);
    }

    fn follow(&mut self, process: u32, TaskChange { running, started }: TaskChange) {
        started.into_iter().for_each(|task| _ = self.count_job(task));
        let job = (running, *self.jobs_of(running));
        if self.job_of(process) != job {
            self.change(process).marked = (running != TaskId::UNNAMED).then_some(job);
        }
    }

    /// Takes a read that may be a fetch, and returns the mode that it enters, if any.
    #[inline(always)]
    pub(super) fn on_fetch(
        &mut self,
        process: u32,
        address: Address,
        values: Values<'_>,
    ) -> Option<usize> {
        if !self.follows_reads {
            return None;
        }
        match &mut self.threads {
            Some(threads) => {
                threads.on_read(address).into_iter().for_each(|it| self.follow(process, it))
            }
            None => self.on_read(process, address, values),
        }
        find(&self.mode_code, address).map(|(_, mode)| mode)
    }

    #[inline(always)]
    fn on_read(&mut self, process: u32, address: Address, values: Values<'_>) {
        if self.is_returning && self.interrupted.last().is_some_and(|&(own, _)| own == process) {
            self.resume(process);
        }
        if self.last_code.0.offset_of(address, 1).is_none() {
            let Some(code) = find(&self.task_code, address) else { return };
            self.last_code = code;
        }
        let task = self.last_code.1;
        if self.job_of(process).0 != task {
            self.enter(process, task);
        }
        self.is_returning = !self.interrupted.is_empty() && is_return(values);
    }

    /// What a process is doing. It must not be that a fetch can change the mode.
    #[inline]
    pub(super) fn running(&mut self, process: u32) -> RunningJob {
        let ((task, job), (last_code, owner)) = (self.job_of(process), self.last_code);
        let none = AddressRange::between(Address(0), Address(0));
        let ends = self.task_code.first().zip(self.task_code.last());
        let all =
            ends.map_or(none, |(low, high)| AddressRange::between(low.0.base(), high.0.end()));
        let (own_code, all_code) = match &self.threads {
            Some(threads) => (threads.running_code(), threads.all_code()),
            None if self.is_returning => {
                (none, AddressRange::between(Address(0), Address(u64::MAX)))
            }
            None if owner == task && self.interrupted.is_empty() => (last_code, all),
            None => (none, all),
        };
        RunningJob { process, task, job, own_code, all_code, fetched: None }
    }

    /// Whether a fetch can change the task or the mode.
    pub(super) fn follows_reads(&self) -> bool {
        self.follows_reads
    }

    /// Whether one can change the mode.
    pub(super) fn enters_modes(&self) -> bool {
        !self.mode_code.is_empty()
    }

    /// A fetch starts a task. On a scheduled process that is a handler.
    fn enter(&mut self, process: u32, task: TaskId) {
        let job = self.job_of(process);
        // The handler may have been interrupted itself, or have called another such task.
        if let Some(level) =
            self.interrupted.iter().position(|it| it.0 == process && it.1.0 == task)
        {
            self.change(process).marked = Some(self.interrupted[level].1);
            return self.interrupted.truncate(level);
        }
        if self.change(process).scheduled {
            self.handlers.insert(task);
            self.interrupted
                .extend((self.interrupted.len() < MAX_NESTING).then_some((process, job)));
        }
        self.start(process, task);
    }

    #[cold]
    fn resume(&mut self, process: u32) {
        let (handler, _) = self.job_of(process);
        self.is_returning = false;
        self.returned.insert(handler);
        self.change(process).marked = self.interrupted.pop().map(|(_, job)| job);
    }

    /// Takes the `bytes` that a write has put into a watch, where `mask` has a bit for each. For a
    /// watch that names modes, returns the one that its new value names, if any does.
    pub(super) fn on_value(
        &mut self,
        watch: u32,
        process: u32,
        (bytes, mask): (u64, u32),
        memory: &AuditedMemory<'_>,
    ) -> Result<Option<Option<usize>>> {
        let Some((&(base, size), watch)) = self.watches.get_index_mut(watch as usize) else {
            return Ok(None);
        };
        let covered = (0..8)
            .filter(|byte| mask >> byte & 1 == 1)
            .fold(0, |all, byte| all | 0xff << (8 * byte));
        watch.value = watch.value & !covered | bytes & covered;
        let (value, span) = (watch.value, AddressRange::between(base, Address(base.0 + size)));
        let mode = watch.modes.get(&Some(value)).or(watch.modes.get(&None)).copied();
        let mode = (!watch.modes.is_empty()).then_some(mode);
        if let Some(threads) = &mut self.threads {
            let change = threads.on_value((span, value), memory, &mut self.names);
            change.into_iter().for_each(|change| self.follow(process, change));
        } else if !watch.tasks.is_empty() {
            // Another value is another task, such as an RTOS's idle task.
            let task = match watch.tasks.get(&Some(value)).or(watch.tasks.get(&None)) {
                Some(&task) => task,
                None => self.names.intern(format!("{value:#x}").as_bytes())?,
            };
            self.schedule(process, task);
        }
        Ok(mode)
    }
}
