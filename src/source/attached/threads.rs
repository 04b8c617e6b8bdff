//! Follows the threads and the handlers of an RTOS in an attached program.
//!
//! The probe reports each write to the current-thread pointer. The handlers show in the fetches:
//! one starts at its first instruction, and on RISC-V it returns at an `mret`. Other processors,
//! such as a Cortex-M, return with an ordinary instruction. There the calls within a handler are
//! followed, and it has returned once a fetch is neither a call nor a return to one of its callers.

use std::collections::BTreeMap;

use rustc_hash::FxHashMap;

use crate::elf::Elf;
use crate::exposure::RunSummary;
use crate::source::System;
use crate::source::rtos::{self, ProgramMemory, ThreadSurvey};
use crate::spec::workload::{Rtos, RtosGap, RtosLayout};
use crate::trace::audit::ValueAudit;
use crate::trace::{CodeMark, MemoryId, RtosContext, TaskId, TaskNames};
use crate::units::{Address, AddressRange};

/// The most bytes of an instruction.
const INSTRUCTION: u64 = 4;
const MAX_CALLS: usize = 256;

/// The memories, as the values of the accesses so far and the ELF file show them.
pub(super) struct AuditedMemory<'a> {
    pub(super) system: &'a System,
    pub(super) values: &'a ValueAudit,
}

impl ProgramMemory for AuditedMemory<'_> {
    fn byte(&self, address: Address) -> Option<u8> {
        let System { platform, workload, .. } = self.system;
        let place = platform.map.locate(address).map(|it| (MemoryId(it.memory as u16), it.offset));
        let loaded = || workload.image.as_ref()?.contents(AddressRange::new(address, 1)?);
        let seen = place.and_then(|(memory, offset)| self.values.byte(memory, offset));
        // What nothing has written or loaded is taken to be cleared.
        seen.or_else(|| Some(loaded()?[0])).or(place.map(|_| 0))
    }
}

/// Some instructions of one function, of which only the first can have a mark.
#[derive(Clone, Copy)]
struct CodeStretch {
    span: AddressRange,
    function: TaskId,
    /// Whether the function stays a task inside a thread or a handler.
    keeps_task: bool,
    /// Whether this is the function's first address.
    is_entry: bool,
    mark: Option<CodeMark>,
}

/// Cuts each function at its entry and at each mark.
fn stretches(
    system: &System,
    elf: &Elf,
    marks: &BTreeMap<Address, CodeMark>,
    names: &mut TaskNames,
) -> Vec<CodeStretch> {
    let (kept, mut all) = (system.workload.named_functions(), Vec::new());
    for symbol in elf.symbols.iter().filter(|symbol| symbol.is_code) {
        let (base, end) = (symbol.span.base(), symbol.span.end());
        let mut cuts = BTreeMap::from([(base, marks.get(&base).copied())]);
        cuts.insert(Address(base.0 + 1), None);
        for at in rtos::returns(elf, symbol) {
            cuts.entry(Address(at.0 + INSTRUCTION)).or_default();
            cuts.insert(at, Some(CodeMark::Return));
        }
        let (function, keeps_task) = (names.add(&symbol.name), kept.contains(&*symbol.name));
        let ends = cuts.keys().copied().skip(1).chain([end]);
        all.extend(cuts.iter().zip(ends).map(|((&start, &mark), end)| {
            let span = AddressRange::between(start, end);
            CodeStretch { span, function, keeps_task, is_entry: start == base, mark }
        }));
    }
    all.retain(|stretch| stretch.span.size() > 0);
    all
}

/// The functions that handlers are in, for a processor with no instruction that ends a trap.
#[derive(Clone, Default)]
struct HandlerCalls {
    /// The innermost is last. Each comes with whether it is the start of a trap.
    functions: Vec<(TaskId, bool)>,
    /// Whether these handlers have chosen another thread. That may start at a function's entry,
    /// which would look like a call.
    has_switched: bool,
}

impl HandlerCalls {
    /// Takes a fetch from another stretch, and returns how many traps have ended before it.
    fn follow(&mut self, stretch: &CodeStretch) -> usize {
        let is_trap = matches!(stretch.mark, Some(CodeMark::Handler(_)));
        let leaves_last = self.has_switched && self.functions.len() == 1;
        let is_call = stretch.is_entry && !self.functions.is_empty() && !leaves_last;
        if (is_trap || is_call) && self.functions.len() < MAX_CALLS {
            self.functions.push((stretch.function, is_trap));
            return 0;
        }
        let caller = self.functions.iter().rposition(|call| call.0 == stretch.function);
        let ended = self.functions.drain(caller.map_or(0, |caller| caller + 1)..);
        let traps = ended.filter(|&(_, is_trap)| is_trap).count();
        self.has_switched &= !self.functions.is_empty();
        traps
    }
}

/// The state after one fetch. If the program goes straight on from there, then the read in between
/// was no fetch, but a read of code or of a constant as data.
#[derive(Clone)]
struct FetchCheckpoint {
    fetched: Address,
    /// Where that read was. Data takes two words at most, so a program that has gone further there
    /// has really run that code.
    read: Address,
    context: RtosContext,
    calls: Option<HandlerCalls>,
}

#[derive(Clone)]
pub(super) struct ThreadFollower<'a> {
    rtos: &'a Rtos,
    survey: ThreadSurvey<'a>,
    /// By control block.
    threads: FxHashMap<u64, TaskId>,
    /// The values of the current-thread pointer and of the variable that tells that threads run.
    current: u64,
    is_running: bool,
    context: RtosContext,
    /// In order of address, and a range that covers them all.
    stretches: Vec<CodeStretch>,
    code: AddressRange,
    /// The stretch of the last fetch, which is empty until there is one, and its address.
    stretch: CodeStretch,
    fetched: Address,
    /// The state before the last fetch, if that may have changed it.
    checkpoint: Option<FetchCheckpoint>,
    calls: Option<HandlerCalls>,
}

/// The task that has the next access, and the one that starts a job with it.
pub(super) struct TaskChange {
    pub(super) running: TaskId,
    pub(super) started: Option<TaskId>,
}

impl<'a> ThreadFollower<'a> {
    pub(super) fn new(system: &'a System, names: &mut TaskNames) -> Option<Self> {
        let workload = &system.workload;
        let (rtos, elf) = (workload.rtos.as_deref()?, workload.image.as_deref());
        let marks = rtos::code_marks(rtos, elf, std::iter::empty(), names);
        let stretches = elf.map_or(Vec::new(), |elf| stretches(system, elf, &marks, names));
        let empty = AddressRange::between(Address(0), Address(0));
        let ends = stretches.first().zip(stretches.last());
        let threads = workload.threads.iter().flat_map(|layout| &layout.threads);
        let (function, keeps_task, is_entry, mark) = Default::default();
        Some(Self {
            rtos,
            survey: ThreadSurvey::new(rtos, elf),
            threads: threads.map(|it| (it.control_block, names.add(&it.task))).collect(),
            current: 0,
            is_running: rtos.running.is_none(),
            context: RtosContext::default(),
            code: ends.map_or(empty, |(low, high)| {
                AddressRange::between(low.span.base(), high.span.end())
            }),
            stretches,
            stretch: CodeStretch { span: empty, function, keeps_task, is_entry, mark },
            fetched: Address(0),
            checkpoint: None,
            calls: elf.is_some_and(|elf| !elf.is_riscv()).then(HandlerCalls::default),
        })
    }

    /// The variables whose values it needs.
    pub(super) fn watched(&self) -> impl Iterator<Item = AddressRange> + use<> {
        [self.rtos.current].into_iter().chain(self.rtos.running)
    }

    fn task(&self) -> TaskId {
        match self.context.task() {
            task if task == TaskId::UNNAMED || self.stretch.keeps_task => self.stretch.function,
            task => task,
        }
    }

    /// The stretch of the last fetch.
    pub(super) fn running_code(&self) -> AddressRange {
        self.stretch.span
    }

    pub(super) fn all_code(&self) -> AddressRange {
        self.code
    }

    /// Takes a read, which may be a fetch.
    #[inline(always)]
    pub(super) fn on_read(&mut self, address: Address) -> Option<TaskChange> {
        if self.stretch.span.offset_of(address, 1).is_some() {
            self.fetched = address;
            return None;
        }
        self.code.offset_of(address, 1)?;
        self.enter(address)
    }

    #[inline(never)]
    fn enter(&mut self, address: Address) -> Option<TaskChange> {
        let next = self.stretches.partition_point(|it| it.span.end() <= address);
        let stretch = *self.stretches.get(next).filter(|it| it.span.base() <= address)?;
        // The `mret` itself is the handler's, so it takes effect with the next fetch.
        if self.stretch.mark == Some(CodeMark::Return) {
            self.context.reach(CodeMark::Return);
        }
        if let Some(FetchCheckpoint { fetched, read, context, calls }) = self.checkpoint.take()
            && self.fetched.0.abs_diff(read.0) <= INSTRUCTION
            && (1..=INSTRUCTION).contains(&address.0.wrapping_sub(fetched.0))
            && !self.stretch.span.overlaps(AddressRange::between(fetched, address))
        {
            (self.context, self.calls) = (context, calls);
        }
        if stretch.mark.is_some() || (self.calls.is_some() && self.context.is_in_handler()) {
            let (fetched, context, calls) = (self.fetched, self.context, self.calls.clone());
            self.checkpoint = Some(FetchCheckpoint { fetched, read: address, context, calls });
        }
        for _ in 0..self.calls.as_mut().map_or(0, |calls| calls.follow(&stretch)) {
            self.context.reach(CodeMark::Return);
        }
        let mark = stretch.mark.filter(|&mark| mark != CodeMark::Return);
        let handler = mark.and_then(|mark| self.context.reach(mark));
        (self.stretch, self.fetched) = (stretch, address);
        let called = stretch.is_entry.then_some(stretch.function);
        Some(TaskChange { running: self.task(), started: handler.or(called) })
    }

    /// Takes the new value of some watched bytes.
    pub(super) fn on_value(
        &mut self,
        (bytes, value): (AddressRange, u64),
        memory: &AuditedMemory<'_>,
        names: &mut TaskNames,
    ) -> Option<TaskChange> {
        match bytes {
            _ if bytes == self.rtos.current => self.current = value,
            _ if Some(bytes) == self.rtos.running => self.is_running = value != 0,
            _ => return None,
        }
        let block = if self.is_running { self.current } else { 0 };
        let thread = match self.survey.on_current(block, memory) {
            true => *self.threads.entry(block).or_insert_with(|| names.add(&unnamed(block))),
            false => TaskId::UNNAMED,
        };
        let started = self.context.switch_to(thread);
        if let Some(calls) = self.calls.as_mut().filter(|_| self.context.is_in_handler()) {
            calls.has_switched |= started.is_some();
        }
        Some(TaskChange { running: self.task(), started })
    }

    /// The threads that the run has shown.
    pub(super) fn finish(self, memory: &AuditedMemory<'_>) -> RtosLayout {
        let mut layout = self.survey.finish(memory);
        let misses_handlers = !layout.handlers.is_empty() && self.stretch.span.size() == 0;
        layout.gaps.extend(misses_handlers.then_some(RtosGap::NoFetches));
        layout
    }
}

/// Gives the threads of a run their names.
pub(super) fn name_threads(summary: &mut RunSummary, layout: &RtosLayout) {
    let names = layout.threads.iter().map(|it| (unnamed(it.control_block), &it.task));
    let names = FxHashMap::from_iter(names);
    for (task, _) in &mut summary.tasks {
        names.get(task).into_iter().for_each(|name| task.clone_from(name));
    }
    summary.rtos = Some(layout.clone());
}

/// A thread's task, until the end of the run has settled its name.
fn unnamed(control_block: u64) -> String {
    format!("thread:{}", Address(control_block))
}
