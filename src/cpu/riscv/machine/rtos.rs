//! Follows the threads and the handlers of an RTOS, so that accesses count for them.
//!
//! The core sees each trap, each `mret`, each jump and each store to the kernel's variables. The
//! state is part of the hart, so a run with a fault in it has the same names as one without.

use rustc_hash::FxHashMap;

use super::{Machine, MachineConfig};
use crate::cpu::riscv::{Instruction, Observer, RtosEvent, SideEffect};
use crate::trace::{CodeMark, RtosContext, TaskId};

/// No aligned variable lies here.
const NOWHERE: u32 = u32::MAX;

/// The addresses and the tasks of a kernel.
#[derive(Clone, Default)]
pub(crate) struct RtosConfig {
    /// The address of the current-thread pointer.
    pub(crate) current: u32,
    /// The address and size of the variable that is 0 until the scheduler starts.
    pub(crate) running: Option<(u32, u32)>,
    /// By the address of a control block.
    pub(crate) threads: FxHashMap<u32, TaskId>,
    /// By the address of an instruction.
    pub(crate) marks: FxHashMap<u32, CodeMark>,
    /// By task, whether it is a function that stays a task inside a thread or a handler.
    pub(crate) keeps_task: Vec<bool>,
}

/// What the interpreter's main loop tests. Without a kernel, no test holds.
#[derive(Clone, Copy)]
pub(super) struct RtosFilter {
    variables: [u32; 2],
    /// A bit for each marked address, by its low bits.
    marks: u64,
}

#[inline(always)]
fn bit_of(pc: u32) -> u64 {
    1 << (pc / 2 % 64)
}

impl RtosFilter {
    pub(super) fn new(config: Option<&RtosConfig>) -> Self {
        let Some(config) = config else { return Self { variables: [NOWHERE; 2], marks: 0 } };
        Self {
            variables: [config.current, config.running.map_or(NOWHERE, |(address, _)| address)],
            marks: config.marks.keys().fold(0, |all, &pc| all | bit_of(pc)),
        }
    }
}

impl MachineConfig {
    /// The instruction with the task for which it counts, while that `context` runs.
    #[inline(always)]
    pub(crate) fn in_context(&self, op: Instruction, context: TaskId) -> Instruction {
        let keeps_task =
            |rtos: &RtosConfig| rtos.keeps_task.get(usize::from(op.task)) == Some(&true);
        match context == TaskId::UNNAMED || self.rtos.as_ref().is_some_and(keeps_task) {
            true => op,
            false => Instruction { task: context.0.try_into().unwrap_or(0), ..op },
        }
    }
}

impl Machine {
    #[inline(always)]
    pub(super) fn in_context(&self, op: Instruction) -> Instruction {
        self.board.in_context(op, self.hart.context.task())
    }

    /// To be called after each store.
    #[inline(always)]
    pub(super) fn follow_store(&mut self, address: u32, observer: &mut impl Observer) {
        if address == self.rtos.variables[0] || address == self.rtos.variables[1] {
            self.find_thread(observer);
        }
    }

    #[cold]
    #[inline(never)]
    fn find_thread(&mut self, observer: &mut impl Observer) {
        let Some(rtos) = &self.board.rtos else { return };
        let read = |(address, size)| self.space.peek(address, size).unwrap_or(0);
        let block = if rtos.running.map(read) == Some(0) { 0 } else { read((rtos.current, 4)) };
        let thread = rtos.threads.get(&block).copied().unwrap_or_default();
        observer.rtos_event(RtosEvent::Current(block), &self.space);
        self.change_context(observer, |context| context.switch_to(thread));
    }

    /// To be called for each jump.
    #[inline(always)]
    pub(super) fn follow_jump(&mut self, target: u32, observer: &mut impl Observer) {
        if self.rtos.marks & bit_of(target) != 0 {
            self.jump_to_mark(target, observer);
        }
    }

    #[cold]
    #[inline(never)]
    fn jump_to_mark(&mut self, target: u32, observer: &mut impl Observer) {
        match self.board.rtos.as_ref().and_then(|rtos| rtos.marks.get(&target)) {
            // A table of vectors jumps to the handler, and its trap has been seen already.
            Some(&CodeMark::Handler(task)) => self.reach(CodeMark::Dispatched(task), observer),
            Some(&mark) => self.reach(mark, observer),
            None => {}
        }
    }

    /// To be called once the hart has taken a trap.
    pub(super) fn follow_trap(&mut self, observer: &mut impl Observer) {
        self.caches.iter_mut().for_each(|caches| caches.jobs.jump());
        let Some(rtos) = self.board.rtos.as_ref().filter(|_| self.stop.is_none()) else { return };
        let task = match rtos.marks.get(&self.hart.pc) {
            Some(&(CodeMark::Handler(task) | CodeMark::Dispatched(task))) => task,
            _ => TaskId::UNNAMED,
        };
        observer.rtos_event(RtosEvent::Trap(self.hart.pc), &self.space);
        self.reach(CodeMark::Handler(task), observer);
    }

    pub(super) fn reach(&mut self, mark: CodeMark, observer: &mut impl Observer) {
        self.change_context(observer, |context| context.reach(mark));
    }

    /// `change` returns the task that starts a job, if one does.
    fn change_context(
        &mut self,
        observer: &mut impl Observer,
        change: impl FnOnce(&mut RtosContext) -> Option<TaskId>,
    ) {
        let old = self.hart.context.task();
        if let Some(task) = change(&mut self.hart.context) {
            observer.rtos_event(RtosEvent::Job(task), &self.space);
            self.caches.iter_mut().for_each(|caches| caches.jobs.start(task));
        }
        if self.hart.context.task() != old {
            observer.effect(SideEffect::Switches { old }, self.hart.cycle, (old, None));
        }
    }
}
