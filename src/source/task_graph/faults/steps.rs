//! The steps that each function has made in a golden run, so that any of them can be computed again.
//!
//! The accesses of a built-in function or an annotated task do not depend on its data. Where a mode
//! has no other tasks, wrong data therefore changes no address and no time, and a faulty run is a
//! [`rerun`](super::rerun) of the steps that read it. Each step is computed once here, and must give
//! what the golden run wrote.

use crate::error::Result;
use crate::models::behaviour::JobStep;
use crate::models::steps::StepRunner;
use crate::source::System;
use crate::source::fault::golden::GoldenAccesses;
use crate::source::task_graph::soc::Soc;
use crate::trace::TaskId;

#[derive(Clone, Copy)]
struct GoldenStep {
    /// The position of its first access, among those of its task.
    first: u32,
    /// Counted from the task's first job in the golden run, and from 0 in each job.
    job: u32,
    index: u32,
}

/// The steps of one function.
pub(super) struct TaskSteps {
    /// A position in the workload's tasks.
    task: usize,
    /// That of its first step.
    start: JobStep,
    steps: Vec<GoldenStep>,
}

/// By [`TaskId`]; absent for a task that is annotated, or reads nothing.
pub(super) struct GoldenSteps(Vec<Option<TaskSteps>>);

impl GoldenSteps {
    /// For a run that goes on from `soc`. `None` if wrong data might change its accesses, or if it
    /// starts within a job.
    pub(super) fn of(soc: &mut Soc<'_>, record: &GoldenAccesses) -> Result<Option<Self>> {
        let (system, slots) = (soc.system, &soc.schedule.slots);
        let mut names = system.task_names();
        let tasks =
            Vec::from_iter(slots.iter().map(|it| names.add(system.workload.task_name(it.task))));
        let is_fixed = soc.program.is_none()
            && system.initiators.is_empty()
            && system.platform.devices.is_empty()
            && slots.iter().all(|slot| slot.mitigation.is_none())
            && !tasks.iter().any(|&task| record.is_opaque(task));
        let Some(jobs) = soc.next_jobs().filter(|_| is_fixed) else { return Ok(None) };
        let mut all = Vec::from_iter(record.by_task.iter().map(|_| None));
        for ((slot, id), job) in slots.iter().zip(tasks).zip(jobs) {
            let reads = system.program(slot.task).uses.iter().any(|&(_, writes)| !writes);
            if record.is_annotated(id) || !reads {
                continue;
            }
            system.monitor.check()?;
            let burst = system.platform.processors[slot.processor].burst as usize;
            let start = JobStep { job, index: 0, burst };
            let own = TaskSteps { task: slot.task, start, steps: Vec::new() };
            let Some(own) = own.find(system, record, id) else { return Ok(None) };
            all[id.0 as usize] = Some(own);
        }
        Ok(Some(Self(all)))
    }

    pub(super) fn of_task(&self, task: TaskId) -> Option<&TaskSteps> {
        self.0[task.0 as usize].as_ref()
    }
}

impl TaskSteps {
    /// Fills in the steps. `None` if they do not give the golden run's accesses.
    fn find(mut self, system: &System, record: &GoldenAccesses, id: TaskId) -> Option<Self> {
        let (own, mut runner) = (&record.by_task[id.0 as usize], self.runner(system));
        let (mut step, mut position, mut moved) =
            (GoldenStep { first: 0, job: 0, index: 0 }, 0, Vec::new());
        // Takes the next accesses until they have moved `size` bytes, or the run has ended.
        let mut take = |moved: &mut Vec<u8>, size: usize, writes: bool, job: u64| {
            moved.clear();
            while let Some(&number) = own.get(position).filter(|_| moved.len() < size) {
                let access = &record.accesses[number as usize];
                (access.kind.writes() == writes && access.job == job as u32).then_some(())?;
                moved.extend_from_slice(record.data(number));
                position += 1;
            }
            (moved.len() <= size).then_some(position as u32)
        };
        while (step.first as usize) < own.len() {
            let at = self.job_step(step);
            let Some(size) = runner.gather(at) else {
                (step.index > 0).then_some(())?;
                step = GoldenStep { job: step.job + 1, index: 0, ..step };
                continue;
            };
            self.steps.push(step);
            take(&mut moved, size, false, at.job)?;
            if moved.len() < size {
                break;
            }
            runner.scatter(at, &moved);
            let first = take(&mut moved, runner.written().len(), true, at.job)?;
            runner.written().starts_with(&moved).then_some(())?;
            step = GoldenStep { first, index: step.index + 1, ..step };
        }
        Some(self)
    }

    pub(super) fn runner(&self, system: &System) -> StepRunner {
        StepRunner::new(system.program(self.task).behaviour.clone())
    }

    fn job_step(&self, GoldenStep { job, index, .. }: GoldenStep) -> JobStep {
        JobStep { job: self.start.job + u64::from(job), index: index as usize, ..self.start }
    }

    /// The step with this number, and the position of its first access.
    pub(super) fn get(&self, step: usize) -> Option<(JobStep, usize)> {
        self.steps.get(step).map(|&step| (self.job_step(step), step.first as usize))
    }

    /// The number of the step that makes the task's access at this position.
    pub(super) fn holding(&self, position: usize) -> usize {
        self.steps.partition_point(|step| step.first as usize <= position) - 1
    }

    /// Whether the function keeps no data from one step to the next.
    pub(super) fn forgets(&self, system: &System) -> bool {
        system.program(self.task).behaviour.forgets()
    }
}
