//! Reads a kernel's threads from its control blocks while the program runs.
//!
//! A thread is known by the address of its control block. Its name is read whenever it starts or
//! stops running, since a kernel may set that late, or give the block to another thread. The heap
//! is walked when a thread first runs, and at the end. Objects cannot move, so bytes keep the first
//! name that they get.

use std::collections::BTreeMap;

use indexmap::{IndexMap, IndexSet};

use super::heap::{self, MAX_SLACK};
use super::memory::ProgramMemory;
use super::{handler_name, trap_entries};
use crate::elf::Elf;
use crate::spec::workload::{NamedBytes, Rtos, RtosGap, RtosLayout, RtosThread};
use crate::units::{Address, AddressRange};

const MAX_THREADS: usize = 1024;
const MAX_TRAPS: usize = 1024;
const MAX_BLOCKS: usize = 4096;
/// The most names that are kept of one control block, and the most bytes of each.
const MAX_NAMES: usize = 3;
const MAX_NAME_BYTES: u64 = 48;
/// A variable that points no further than this into a block gives it its name.
const MAX_HEADER: u64 = 32;

#[derive(Clone, Default)]
struct SeenThread {
    names: IndexSet<String>,
    /// Whether its control block has the layout that is described.
    is_trusted: bool,
    stack: Option<SeenStack>,
    /// The heap's block that holds its control block.
    block: Option<AddressRange>,
}

#[derive(Clone)]
struct SeenStack {
    base: Address,
    /// If the control block tells.
    end: Option<Address>,
    /// The heap's block, or else the variable, that it starts in.
    holder: Option<AddressRange>,
}

#[derive(Clone)]
pub(in crate::source) struct ThreadSurvey<'a> {
    rtos: &'a Rtos,
    elf: Option<&'a Elf>,
    /// By control block.
    threads: IndexMap<u64, SeenThread>,
    current: u64,
    traps: IndexSet<Address>,
    /// The allocated blocks by base and size, each with a variable that has pointed to it.
    blocks: IndexMap<(Address, u64), Option<&'a str>>,
    /// By the base of each heap that is in use, whether any walk of it has succeeded.
    walked: BTreeMap<Address, bool>,
}

fn holds(span: AddressRange, address: Address) -> bool {
    span.offset_of(address, 1).is_some()
}

impl<'a> ThreadSurvey<'a> {
    pub(in crate::source) fn new(rtos: &'a Rtos, elf: Option<&'a Elf>) -> Self {
        let (threads, current, traps, blocks, walked) = Default::default();
        Self { rtos, elf, threads, current, traps, blocks, walked }
    }

    pub(in crate::source) fn on_trap(&mut self, entry: Address) {
        self.traps.extend((self.traps.len() < MAX_TRAPS).then_some(entry));
    }

    /// Takes the running thread's control block, which is 0 if none runs. Returns whether it counts
    /// as a thread.
    pub(in crate::source) fn on_current(
        &mut self,
        block: u64,
        memory: &impl ProgramMemory,
    ) -> bool {
        let earlier = std::mem::replace(&mut self.current, block);
        if earlier != block {
            let is_new = !self.threads.contains_key(&block) && self.threads.len() < MAX_THREADS;
            if is_new && block != 0 && memory.byte(Address(block)).is_some() {
                self.add_thread(block, memory);
            }
            [earlier, block].into_iter().for_each(|block| self.read_name(block, memory));
        }
        self.threads.contains_key(&block)
    }

    fn pointer(&self, block: u64, offset: u64, memory: &impl ProgramMemory) -> Option<u64> {
        memory.number(block.checked_add(offset)?, self.rtos.current.size())
    }

    fn add_thread(&mut self, block: u64, memory: &impl ProgramMemory) {
        let (rtos, blocks) = (self.rtos, self.walk_heaps(memory));
        let member = |offset: Option<u64>| self.pointer(block, offset?, memory);
        let block_at = |address| blocks.iter().copied().find(|&it| holds(it, address));
        let is_trusted = rtos.self_pointers.iter().all(|&it| member(Some(it)) == Some(block));
        let stack = member(rtos.stack).filter(|&base| is_trusted && base != 0).map(|base| {
            let by_size = member(rtos.stack_size).and_then(|size| base.checked_add(size));
            let by_last =
                member(rtos.stack_last).and_then(|it| it.checked_add(rtos.current.size()));
            let (base, end) = (Address(base), by_size.or(by_last).map(Address));
            let variable = self.elf.and_then(|elf| elf.symbol_at(base)).map(|symbol| symbol.span);
            SeenStack {
                base,
                end: end.filter(|&end| end > base),
                holder: block_at(base).or(variable),
            }
        });
        let thread = SeenThread {
            names: IndexSet::new(),
            is_trusted,
            stack,
            block: block_at(Address(block)),
        };
        self.threads.insert(block, thread);
    }

    fn read_name(&mut self, block: u64, memory: &impl ProgramMemory) {
        let name = self.rtos.name.and_then(|member| match member.is_pointer {
            true => memory.text(self.pointer(block, member.offset, memory)?, MAX_NAME_BYTES),
            false => {
                memory.text(block.checked_add(member.offset)?, member.size.min(MAX_NAME_BYTES))
            }
        });
        let thread = self.threads.get_mut(&block);
        if let Some(thread) = thread.filter(|it| it.is_trusted && it.names.len() < MAX_NAMES) {
            thread.names.extend(name);
        }
    }

    /// Notes the blocks that are allocated now, and returns them.
    fn walk_heaps(&mut self, memory: &impl ProgramMemory) -> Vec<AddressRange> {
        let mut by_area = BTreeMap::new();
        for heap in self.rtos.heaps.iter().filter(|heap| !heap::is_unused(heap, memory)) {
            let found: &mut Option<_> = by_area.entry(heap.area.base()).or_default();
            *found = found.take().or_else(|| heap::blocks(heap, memory));
            *self.walked.entry(heap.area.base()).or_default() |= found.is_some();
        }
        let (blocks, size) = (by_area.into_values().flatten().flatten(), self.rtos.current.size());
        let symbols = self.elf.map_or(&[][..], |elf| &elf.symbols).iter();
        let pointers = symbols.filter(|it| !it.is_code && it.span.size() == size).rev();
        let pointers = BTreeMap::from_iter(
            pointers.filter_map(|it| Some((memory.number(it.span.base().0, size)?, &it.name[..]))),
        );
        let blocks = Vec::from_iter(blocks.take(MAX_BLOCKS));
        for block in blocks.iter().take(MAX_BLOCKS.saturating_sub(self.blocks.len())) {
            let start = block.base().0 + 1..block.base().0 + block.size().min(MAX_HEADER + 1);
            let name = self.blocks.entry((block.base(), block.size())).or_default();
            *name = name.or(pointers.range(start).next().map(|(_, &name)| name));
        }
        blocks
    }

    /// What a thread is called. If its control block has no name, that is the variable which holds
    /// the block, or else its address.
    fn label(&self, block: u64, thread: &SeenThread) -> String {
        let variable = self.elf.and_then(|elf| elf.symbol_at(Address(block)));
        match variable.filter(|it| it.span.base().0 == block && thread.block.is_none()) {
            _ if !thread.names.is_empty() => Vec::from_iter(thread.names.clone()).join(" or "),
            Some(variable) => variable.name.clone(),
            None => Address(block).to_string(),
        }
    }

    /// A stack whose size is not known ends where the next stack, the next control block or its
    /// holder does. A holder that is little more than the stack is all taken for it.
    fn stack_extent(&self, &SeenStack { base, end, holder }: &SeenStack) -> Option<AddressRange> {
        let stacks = self.threads.values().filter_map(|it| Some(it.stack.as_ref()?.base));
        let others =
            stacks.chain(self.threads.keys().copied().map(Address)).filter(|&it| it != base);
        let Some(holder) = holder else { return Some(AddressRange::between(base, end?)) };
        let next = others.clone().filter(|&it| it > base).fold(holder.end(), Address::min);
        let exact = AddressRange::between(base, end.unwrap_or(next));
        let is_alone = !others.clone().any(|it| holds(holder, it));
        let fills = holder.size().saturating_sub(exact.size()) <= MAX_SLACK;
        Some(if is_alone && fills && holder.covers(exact) { holder } else { exact })
    }

    pub(in crate::source) fn finish(mut self, memory: &impl ProgramMemory) -> RtosLayout {
        let nameless = self.threads.iter().filter(|(_, thread)| thread.names.is_empty());
        for block in Vec::from_iter(nameless.map(|(&block, _)| block).chain([self.current])) {
            self.read_name(block, memory);
        }
        self.walk_heaps(memory);
        let mut layout = RtosLayout {
            kernel: self.rtos.kernel.clone(),
            handlers: self.handlers(),
            gaps: self.gaps(),
            ..RtosLayout::default()
        };
        self.add_threads(&mut layout);
        for (&(base, size), variable) in &self.blocks {
            let name = format!("heap:{}", variable.map_or(base.to_string(), str::to_owned));
            layout.objects.push(NamedBytes { name, base: base.0, size });
        }
        layout
    }

    fn handlers(&self) -> Vec<(u64, String)> {
        let listed = trap_entries(self.rtos, self.elf).into_iter();
        let all = listed.chain(self.rtos.dispatched.iter().chain(&self.traps).copied());
        let all = IndexSet::<_>::from_iter(all).into_iter();
        all.map(|entry| (entry.0, handler_name(self.elf, entry))).collect()
    }

    fn add_threads(&self, layout: &mut RtosLayout) {
        let mut labels = IndexSet::new();
        for (&control_block, thread) in &self.threads {
            let claim = self.rtos.claims.iter().find(|claim| claim.0 == control_block);
            let claim = claim.map(|(_, task)| task.clone());
            let mut label = claim.clone().unwrap_or_else(|| self.label(control_block, thread));
            if !labels.insert(label.clone()) {
                label = format!("{label}@{}", Address(control_block));
            }
            let stack = thread.stack.as_ref().and_then(|stack| self.stack_extent(stack));
            for (prefix, span) in [("stack", stack), ("tcb", thread.block)] {
                layout.objects.extend(span.map(|span| NamedBytes {
                    name: format!("{prefix}:{label}"),
                    base: span.base().0,
                    size: span.size(),
                }));
            }
            let task = claim.unwrap_or_else(|| format!("thread:{label}"));
            layout.threads.push(RtosThread { control_block, task });
        }
    }

    fn gaps(&self) -> Vec<RtosGap> {
        let mut stacks = self.threads.values().filter_map(|thread| thread.stack.as_ref());
        let found = [
            (self.threads.is_empty(), RtosGap::NoThreads),
            (self.threads.values().any(|thread| !thread.is_trusted), RtosGap::OtherLayout),
            (stacks.any(|stack| self.stack_extent(stack).is_none()), RtosGap::NoStacks),
            (self.walked.values().any(|&is_walked| !is_walked), RtosGap::NoBlocks),
        ];
        let found = found.into_iter().filter_map(|(holds, gap)| holds.then_some(gap));
        self.rtos.gaps.iter().copied().chain(found).collect()
    }
}
