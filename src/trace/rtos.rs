//! Which thread or interrupt handler a processor is in.
//!
//! Our own core and an attached program see the same few events in their own ways, and both keep
//! track of them here.

use super::TaskId;

/// Handlers that nest deeper than this count for the last that fitted.
const MAX_NESTING: usize = 8;

/// What it means that a processor reaches an instruction.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum CodeMark {
    /// It has taken a trap.
    Handler(TaskId),
    /// A handler has called another, which has the rest of that trap.
    Dispatched(TaskId),
    /// It returns from a trap.
    Return,
    /// It goes on in the current thread, without returning from its traps.
    Switch,
}

#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) struct RtosContext {
    /// The thread, and then each handler that has interrupted the one before it.
    levels: [TaskId; MAX_NESTING + 1],
    depth: usize,
    /// The last of those.
    task: TaskId,
}

impl RtosContext {
    /// [`TaskId::UNNAMED`] while neither a thread nor a handler runs.
    #[inline(always)]
    pub(crate) fn task(&self) -> TaskId {
        self.task
    }

    pub(crate) fn is_in_handler(&self) -> bool {
        self.depth > 0
    }

    /// Makes another thread the current one, which runs once the handlers have returned. Returns
    /// it if it starts a job, as it does unless it was current already.
    pub(crate) fn switch_to(&mut self, thread: TaskId) -> Option<TaskId> {
        let earlier = std::mem::replace(&mut self.levels[0], thread);
        self.set_depth(self.depth);
        (earlier != thread).then_some(thread)
    }

    /// Returns the handler that starts a job, if one does.
    pub(crate) fn reach(&mut self, mark: CodeMark) -> Option<TaskId> {
        let (depth, started) = match mark {
            CodeMark::Handler(task) => (self.depth.saturating_add(1), Some(task)),
            CodeMark::Dispatched(task) => (self.depth, self.is_in_handler().then_some(task)),
            CodeMark::Return => (self.depth.saturating_sub(1), None),
            CodeMark::Switch => (0, None),
        };
        if let Some((task, level)) = started.zip(self.levels.get_mut(depth)) {
            *level = task;
        }
        self.set_depth(depth);
        started
    }

    fn set_depth(&mut self, depth: usize) {
        (self.depth, self.task) = (depth, self.levels[depth.min(MAX_NESTING)]);
    }
}
