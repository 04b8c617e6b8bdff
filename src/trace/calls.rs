//! Counts a trace's accesses for the functions that make them.
//!
//! Each fetch shows which function a processor is in, and a fetch from a function's first address
//! starts a new job of it.

use rustc_hash::FxHashMap;

use super::record::TraceRecord;
use super::{AccessKind, TaskId, TaskNames};
use crate::units::{Address, AddressRange, Spans};

struct TracedFunction {
    name: String,
    start: Address,
    /// Its task, once it has run.
    task: Option<TaskId>,
    calls: u32,
}

pub(super) struct CallTracker {
    code: Spans,
    all: Vec<TracedFunction>,
    /// By the trace's own task, such as a processor: the function that it is in.
    running: FxHashMap<TaskId, Option<usize>>,
}

impl CallTracker {
    /// `code` has each function's addresses and name. `None` if there are no functions.
    pub(super) fn new<'a>(code: impl Iterator<Item = (AddressRange, &'a str)>) -> Option<Self> {
        let (mut spans, mut all) = (Vec::new(), Vec::new());
        for (span, name) in code {
            spans.push(span);
            let (name, start) = (name.to_owned(), span.base());
            all.push(TracedFunction { name, start, task: None, calls: 0 });
        }
        let (code, running) = (Spans::new(spans.into_iter()), FxHashMap::default());
        (!all.is_empty()).then_some(Self { code, all, running })
    }

    /// `home` is the home address of the record's first byte.
    #[inline(never)]
    pub(super) fn rename(
        &mut self,
        record: &mut TraceRecord,
        home: Address,
        names: &mut TaskNames,
    ) {
        let (running, fetches) =
            (self.running.entry(record.task).or_default(), record.kind == AccessKind::Fetch);
        if fetches {
            *running = self.code.at(home).0;
        }
        if let Some(function) = running.map(|index| &mut self.all[index]) {
            let is_call = fetches && home == function.start;
            function.calls = function.calls.wrapping_add(is_call.into());
            record.task = *function.task.get_or_insert_with(|| names.add(&function.name));
            record.job = function.calls;
        }
    }
}
