//! Counts the jobs of each task. A function's job starts when a jump or a trap reaches its first
//! instruction, and a thread's when its RTOS says so.

use std::sync::Arc;

use super::{MachineConfig, MicroOp};
use crate::spec::platform::AddressMap;
use crate::trace::TaskId;
use crate::units::Address;

#[derive(Clone, Copy, Default)]
struct TaskJobs {
    first_instruction: Option<u32>,
    count: u32,
}

#[derive(Clone)]
pub(crate) struct JobCounter {
    tasks: Vec<TaskJobs>,
    map: Arc<AddressMap>,
    has_jumped: bool,
}

impl JobCounter {
    /// For so many `tasks`, at reset.
    pub(crate) fn new(board: &MachineConfig, tasks: usize) -> Self {
        let mut tasks = vec![TaskJobs::default(); tasks];
        for (code, task) in &board.functions {
            tasks[usize::from(*task)].first_instruction = Some(code.start);
        }
        Self { tasks, map: board.map.clone(), has_jumped: true }
    }

    /// Notes that the next instruction is reached by a jump, a trap or an interrupt.
    #[inline(always)]
    pub(crate) fn jump(&mut self) {
        self.has_jumped = true;
    }

    /// Notes an operation before it is executed.
    #[inline(always)]
    pub(crate) fn step(&mut self, op: &MicroOp) {
        if self.has_jumped {
            std::hint::cold_path();
            self.has_jumped = false;
            let TaskJobs { first_instruction, count } = &mut self.tasks[usize::from(op.task)];
            let home = self.map.home(Address(op.pc.into()));
            *count = count.wrapping_add((first_instruction.map(u64::from) == Some(home.0)).into());
        }
    }

    pub(crate) fn start(&mut self, task: TaskId) {
        let count = &mut self.tasks[task.0 as usize].count;
        *count = count.wrapping_add(1);
    }

    /// The number of a task's current job.
    #[inline(always)]
    pub(crate) fn of(&self, task: TaskId) -> u32 {
        self.tasks[task.0 as usize].count
    }
}
