//! Follows the threads and the handlers of an RTOS, so that accesses count for them.
//!
//! The core sees each trap, each return from one, each jump and each store to the kernel's variables. The
//! state is part of the hart, so a run with a fault in it has the same names as one without.

use rustc_hash::FxHashMap;

use super::Machine;
use crate::cpu::{Observer, RtosEvent};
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

impl Machine {
    /// The task for which the instruction at `pc` counts now.
    pub(in crate::cpu) fn task_at(&self, pc: u32) -> TaskId {
        let (function, context) = (self.board.task_at(pc), self.hart.context.task());
        let keeps_task =
            |rtos: &RtosConfig| rtos.keeps_task.get(usize::from(function)) == Some(&true);
        match context == TaskId::UNNAMED || self.board.rtos.as_ref().is_some_and(keeps_task) {
            true => TaskId(function.into()),
            false => TaskId(u16::try_from(context.0).unwrap_or(0).into()),
        }
    }

    /// To be called after each store. Returns whether another task may run now.
    #[inline(always)]
    pub(super) fn follow_store(&mut self, address: u32, observer: &mut dyn Observer) -> bool {
        let is_kernels = address == self.rtos.variables[0] || address == self.rtos.variables[1];
        if is_kernels {
            self.find_thread(observer);
        }
        is_kernels
    }

    #[cold]
    #[inline(never)]
    fn find_thread(&mut self, observer: &mut dyn Observer) {
        let Some(rtos) = &self.board.rtos else { return };
        let read = |(address, size)| self.space.peek(address, size).unwrap_or(0);
        let block = if rtos.running.map(read) == Some(0) { 0 } else { read((rtos.current, 4)) };
        let thread = rtos.threads.get(&block).copied().unwrap_or_default();
        observer.rtos_event(RtosEvent::Current(block), &self.space);
        self.change_context(observer, |context| context.switch_to(thread));
    }

    /// The same for each jump.
    #[inline(always)]
    pub(super) fn follow_jump(&mut self, target: u32, observer: &mut dyn Observer) -> bool {
        let may_be_marked = self.rtos.marks & bit_of(target) != 0;
        if may_be_marked {
            self.jump_to_mark(target, observer);
        }
        may_be_marked
    }

    #[cold]
    #[inline(never)]
    fn jump_to_mark(&mut self, target: u32, observer: &mut dyn Observer) {
        match self.board.rtos.as_ref().and_then(|rtos| rtos.marks.get(&target)) {
            // A table of vectors jumps to the handler, and its trap has been seen already.
            Some(&CodeMark::Handler(task)) => self.reach(CodeMark::Dispatched(task), observer),
            Some(&mark) => self.reach(mark, observer),
            None => {}
        }
    }

    /// To be called once the hart has taken a trap.
    pub(super) fn follow_trap(&mut self, observer: &mut dyn Observer) {
        self.caches.iter_mut().for_each(|caches| caches.jobs.jump());
        let Some(rtos) = self.board.rtos.as_ref().filter(|_| self.stop.is_none()) else { return };
        let task = match rtos.marks.get(&self.hart.at.pc) {
            Some(&(CodeMark::Handler(task) | CodeMark::Dispatched(task))) => task,
            _ => TaskId::UNNAMED,
        };
        observer.rtos_event(RtosEvent::Trap(self.hart.at.pc), &self.space);
        self.reach(CodeMark::Handler(task), observer);
    }

    pub(super) fn reach(&mut self, mark: CodeMark, observer: &mut dyn Observer) {
        self.change_context(observer, |context| context.reach(mark));
    }

    /// `change` returns the task that starts a job, if one does.
    fn change_context(
        &mut self,
        observer: &mut dyn Observer,
        change: impl FnOnce(&mut RtosContext) -> Option<TaskId>,
    ) {
        if let Some(task) = change(&mut self.hart.context) {
            observer.rtos_event(RtosEvent::Job(task), &self.space);
            self.caches.iter_mut().for_each(|caches| caches.jobs.start(task));
        }
    }
}
