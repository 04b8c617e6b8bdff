//! The backward pass: undoes a run from its end, one instruction at a time.
//!
//! At each step it knows which bits of every register and word can still change an output. An
//! instruction passes the bits that matter in its result on to its operands. Whether an
//! instruction's own bits matter is judged on a sample of its executions, and whether a branch does
//! is taken from `wrong_paths`.

use std::ops::Range;

use rustc_hash::FxHashMap;

use super::ReaderExposure;
use super::bits::{self, HarmMask, each_bit};
use super::cells::{BankBytes, RecentLink, ValueCells};
use super::encoding::harmful_bits;
use super::undo_log::{UndoEvent, UndoLog, UndoStep};
use super::wrong_paths::{BranchExecution, WrongPaths};
use crate::cpu::riscv::{
    AddressSpace, Instruction, Machine, MemoryBank, Opcode, SINK, SideEffect, is_taken,
};
use crate::derating::zones::Zones;
use crate::trace::TaskId;

const CACHED: usize = 1 << 15;
/// An instruction's own bits are judged at each of its last executions up to this many, and before
/// those at steps that grow by this share.
const THOROUGH: u64 = 16;

/// An instruction of the program, for all its executions.
struct InstructionNode {
    op: Instruction,
    /// Those of its own bits that are known to matter.
    encoding: HarmMask,
    executions: u64,
    next_look: u64,
    /// For its two registers.
    links: [u32; 2],
    data: RecentLink,
    /// For a branch that is not taken and one that is, what comes of it if a bit of an operand
    /// turns it round. Each bit's verdict stands until the next wrong path that tries it.
    turns: [[HarmMask; 2]; 2],
}

/// The pass judges a branch's wrong paths where they join, and applies that verdict at the branch.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum PassStop {
    Fork(usize),
    Join(usize),
}

/// The bytes of an access, and the bits of their address in which a flip leads out of all memory.
#[derive(Clone, Copy)]
struct AccessedBytes {
    bytes: BankBytes,
    far: u32,
}

pub(super) struct BackwardPass<'a> {
    machine: Machine,
    cells: ValueCells<'a>,
    nodes: Vec<InstructionNode>,
    by_address: FxHashMap<u32, u32>,
    cache: Box<[(u32, u32)]>,
    /// The thread or the handler that runs. An instruction has a node for each that executes it.
    context: TaskId,
    /// What `by_address` is for each of the others.
    other_contexts: FxHashMap<TaskId, FxHashMap<u32, u32>>,
    /// Holds every node.
    code: Range<u32>,
    /// By memory bank, the bits of any address in it that lead out of all memory.
    far_bits: Vec<(usize, u32)>,
}

fn far_bits(bank: &MemoryBank, space: &AddressSpace) -> u32 {
    let reaches = |start: u32| {
        let overlaps = |other: &MemoryBank| {
            start.wrapping_sub(other.base) < other.size
                || other.base.wrapping_sub(start) < bank.size
        };
        space.banks.iter().any(overlaps)
    };
    let bits = (0..32).map(|bit| 1u32 << bit);
    bits.filter(|&bit| {
        !reaches(bank.base.wrapping_add(bit)) && !reaches(bank.base.wrapping_sub(bit))
    })
    .sum()
}

impl<'a> BackwardPass<'a> {
    /// `machine` is at the end of its run.
    pub(super) fn new(machine: Machine, zones: &'a Zones, bursts: Option<[u64; 2]>) -> Self {
        let (space, registers) = (&machine.space, machine.board.core.registers);
        Self {
            cells: ValueCells::new(zones, space, registers, machine.hart.cycle, bursts),
            nodes: Vec::new(),
            by_address: FxHashMap::default(),
            cache: vec![(1, 0); CACHED].into(),
            context: machine.hart.context.task(),
            other_contexts: FxHashMap::default(),
            code: 0..0,
            far_bits: space.banks.iter().map(|bank| (bank.start, far_bits(bank, space))).collect(),
            machine,
        }
    }

    pub(super) fn run(mut self, log: &UndoLog, wrong_paths: &WrongPaths) -> Vec<ReaderExposure> {
        let executions = &wrong_paths.executions;
        let stops = executions.iter().enumerate().flat_map(|(number, execution)| {
            [(execution.step + 1, PassStop::Fork(number)), (execution.join, PassStop::Join(number))]
        });
        let mut stops: Vec<(usize, PassStop)> = stops.collect();
        stops.sort_unstable();
        let (mut verdicts, mut events) =
            (vec![[HarmMask::NONE; 2]; executions.len()], &log.events[..]);
        let mut steps = &log.steps[..];
        for (place, stop) in stops.into_iter().rev() {
            self.undo_to(place, &mut steps, &mut events);
            match stop {
                PassStop::Join(number) => {
                    verdicts[number] = wrong_paths.judge(&executions[number], &self.cells);
                }
                PassStop::Fork(number) => self.learn(&executions[number], steps, verdicts[number]),
            }
        }
        self.undo_to(0, &mut steps, &mut events);
        self.cells.finish(&self.machine.hart.x, &self.machine.space)
    }

    /// Undoes all but the first `place` steps, and takes what it has undone off both lists.
    fn undo_to(&mut self, place: usize, steps: &mut &[UndoStep], events: &mut &[UndoEvent]) {
        while let Some((event, earlier)) = events.split_last().filter(|one| one.0.steps >= place) {
            self.undo_all(&steps[event.steps..]);
            self.undo_event(event);
            (*steps, *events) = (&steps[..event.steps], earlier);
        }
        self.undo_all(&steps[place..]);
        *steps = &steps[..place];
    }

    fn learn(&mut self, execution: &BranchExecution, steps: &[UndoStep], verdicts: [HarmMask; 2]) {
        let number = self.node_at(steps[execution.step].pc);
        let turns = &mut self.nodes[number].turns[usize::from(execution.is_taken)];
        for ((turn, verdict), tried) in turns.iter_mut().zip(verdicts).zip(execution.tried) {
            *turn = turn.map(|bits| bits & !tried) | verdict;
        }
    }

    #[inline(always)]
    fn node_at(&mut self, pc: u32) -> usize {
        let (known, number) = self.cache[(pc >> 1) as usize % CACHED];
        (if known == pc { number } else { self.find_node(pc) }) as usize
    }

    #[inline(always)]
    fn bytes(&self, address: u32, size: u32) -> Option<AccessedBytes> {
        let bank = self.machine.space.bank(address, size)?;
        let far = self.far_bits.iter().find(|one| one.0 == bank.start).map_or(0, |one| one.1);
        Some(AccessedBytes { bytes: BankBytes { index: bank.index(address), size }, far })
    }

    fn undo_event(&mut self, &UndoEvent { effect, cycle, by, .. }: &UndoEvent) {
        if let SideEffect::Switches { old } = effect {
            return self.undo_switch(old);
        }
        self.cells.now = cycle;
        let x = &mut self.machine.hart.x;
        match effect {
            SideEffect::Uses { register, bits } => {
                let (link, value) =
                    (self.cells.register_link(by, register), x[usize::from(register)]);
                self.cells.read_register(register, value, HarmMask::wrong(bits), link);
            }
            SideEffect::Sets { register, old } => {
                let value = std::mem::replace(&mut x[usize::from(register)], old);
                self.cells.write_register(register, value);
            }
            SideEffect::Reads { address, size, matters } => {
                let Some(AccessedBytes { bytes, .. }) = self.bytes(address, size.into()) else {
                    return;
                };
                let mask = HarmMask::wrong(if matters { !0 } else { 0 });
                self.cells.read(bytes, mask, &mut RecentLink::new(by), &self.machine.space);
            }
            SideEffect::Writes { address, size, old } => {
                let Some(AccessedBytes { bytes, .. }) = self.bytes(address, size.into()) else {
                    return;
                };
                self.cells.write(bytes, &self.machine.space);
                self.restore(address, size.into(), old);
            }
            SideEffect::Sleeps | SideEffect::Switches { .. } => {}
        }
    }

    fn undo_switch(&mut self, old: TaskId) {
        let nodes = self.other_contexts.remove(&old).unwrap_or_default();
        let nodes = std::mem::replace(&mut self.by_address, nodes);
        nodes.keys().for_each(|pc| self.cache[(pc >> 1) as usize % CACHED].0 = 1);
        self.other_contexts.insert(std::mem::replace(&mut self.context, old), nodes);
    }

    /// Undoes a store, and forgets any instruction that it wrote.
    #[inline(always)]
    fn restore(&mut self, address: u32, size: u32, old: u32) {
        self.machine.poke(address, size, old);
        if address < self.code.end && self.code.start < address.saturating_add(size) {
            for pc in ((address & !1).saturating_sub(2)..address.saturating_add(size)).step_by(2) {
                self.other_contexts.values_mut().for_each(|nodes| _ = nodes.remove(&pc));
                if self.by_address.remove(&pc).is_some() {
                    self.cache[(pc >> 1) as usize % CACHED].0 = 1;
                }
            }
        }
    }

    #[cold]
    fn find_node(&mut self, pc: u32) -> u32 {
        let number = *self.by_address.entry(pc).or_insert_with(|| {
            let op = self.machine.op_at(pc, &mut ()).expect("it has been fetched before");
            let op = self.machine.board.in_context(op, self.context);
            let reader = (TaskId(op.task.into()), Some(pc));
            let links = [op.rs1, op.rs2].map(|register| self.cells.register_link(reader, register));
            let (encoding, data) = (HarmMask::NONE, RecentLink::new(reader));
            let (turns, executions, next_look) = ([[HarmMask::wrong(!0); 2]; 2], 0, 0);
            let node = InstructionNode { op, encoding, executions, next_look, links, data, turns };
            self.nodes.push(node);
            self.nodes.len() as u32 - 1
        });
        let start = if self.code.is_empty() { pc } else { self.code.start.min(pc) };
        self.code = start..self.code.end.max(pc.saturating_add(4));
        self.cache[(pc >> 1) as usize % CACHED] = (pc, number);
        number
    }

    /// Judges the bits of an instruction that are not yet known to matter, with its values undone.
    #[cold]
    fn look_at_encoding(&mut self, number: usize) {
        let node = &mut self.nodes[number];
        let (op, all) = (node.op, !0 >> (32 - 8 * u32::from(node.op.length)));
        let found = harmful_bits(&op, all & !node.encoding.harm, &self.machine, &self.cells);
        node.encoding |= found;
        node.next_look = match node.encoding.harm == all {
            true => u64::MAX,
            false => node.executions + 1 + node.executions / THOROUGH,
        };
        // All earlier fetches are within the time that this one exposes.
        if node.executions == 0 || found.harm != 0 {
            let mut recent = RecentLink::new(node.data.reader);
            for half in 0..u32::from(op.length) / 2 {
                let Some(AccessedBytes { bytes, .. }) = self.bytes(op.pc + 2 * half, 2) else {
                    continue;
                };
                let mask = found.map(|bits| bits >> (16 * half));
                self.cells.read(bytes, mask, &mut recent, &self.machine.space);
            }
        }
    }

    fn undo_all(&mut self, steps: &[UndoStep]) {
        for step in steps.iter().rev() {
            self.cells.now -= u64::from((self.cells.now as u32).wrapping_sub(step.cycle));
            let number = self.node_at(step.pc);
            self.undo(number, step.old);
            self.nodes[number].executions += 1;
        }
    }

    #[inline(always)]
    fn operands(&self, op: &Instruction) -> [u32; 2] {
        [op.rs1, op.rs2].map(|source| self.machine.hart.x[usize::from(source) % 64])
    }

    #[inline(always)]
    fn undo(&mut self, number: usize, old: u32) {
        let InstructionNode { op, links, executions, next_look, .. } = self.nodes[number];
        let (kind, size, looks) = (op.kind, op.kind.size(), executions >= next_look);
        let value = std::mem::replace(&mut self.machine.hart.x[usize::from(op.rd) % 64], old);
        let [a, b] = self.operands(&op);
        let address = a.wrapping_add(op.imm);
        if looks && !kind.is_store() {
            self.look_at_encoding(number);
        }
        let masks = if kind.is_arithmetic() {
            match self.cells.write_register(op.rd, value) {
                HarmMask::NONE => [HarmMask::NONE; 2],
                result if op.rs1 == op.rs2 && op.rs1 != 0 => [bits::doubled(kind, a, result); 2],
                result => {
                    bits::arithmetic(kind, [a, b.wrapping_add(op.imm)], result, self.unsettled(&op))
                }
            }
        } else if kind.is_branch() {
            let is_moot = op.rs1 == op.rs2 || op.imm == u32::from(op.length);
            let turning = if is_moot { [0; 2] } else { bits::comparison(kind, a, b) };
            let turns = self.nodes[number].turns[usize::from(is_taken(kind, a, b))];
            [0, 1].map(|side| turns[side].map(|bits| bits & turning[side]))
        } else if kind.is_load() {
            // What is not plain has been undone by its events.
            let place = self.bytes(address, size).filter(|_| !self.machine.board.is_input(address));
            let Some(place) = place else { return };
            [self.undo_load(number, place, [a, value]), HarmMask::NONE]
        } else if kind.is_store() {
            match self.bytes(address, size).filter(|_| !self.machine.is_special(address, size)) {
                Some(place) => self.undo_store(number, looks, place, [a, b, old]),
                None if looks => return self.look_at_encoding(number),
                None => return,
            }
        } else if kind <= Opcode::Jalr {
            self.cells.write_register(op.rd, value);
            let far = self.bytes(address & !1, 2).map_or(0, |place| place.far);
            [HarmMask { harm: !1, wild: far & !1, detected: 0 }, HarmMask::NONE]
        } else {
            return;
        };
        self.cells.read_register(op.rs1, a, masks[0], links[0]);
        self.cells.read_register(op.rs2, b, masks[1], links[1]);
    }

    /// The bits of each operand that are not known to matter anyway.
    #[inline(always)]
    fn unsettled(&self, op: &Instruction) -> [u32; 2] {
        [op.rs1, op.rs2].map(|one| if one % SINK == 0 { 0 } else { !self.cells.register(one).harm })
    }

    /// A wrong address matters if it is wild, or if what lies there differs where that matters.
    #[inline(always)]
    fn undo_load(
        &mut self,
        number: usize,
        AccessedBytes { bytes, far }: AccessedBytes,
        [base, value]: [u32; 2],
    ) -> HarmMask {
        let op = self.nodes[number].op;
        let result = self.cells.write_register(op.rd, value);
        let (space, top) = (&self.machine.space, 8 * bytes.size - 1);
        let is_signed = matches!(op.kind, Opcode::Lb | Opcode::Lh);
        let data = result.map(|bits| bits | u32::from(is_signed && bits >> top != 0) << top);
        self.cells.read(bytes, data, &mut self.nodes[number].data, space);
        HarmMask::wild(far)
            | each_bit(self.unsettled(&op)[0] & !far, |bit| {
                match space.peek((base ^ bit).wrapping_add(op.imm), bytes.size) {
                    Some(other) => result.blame_step([op.kind.extend(other), value], bit),
                    None => HarmMask::wild(bit),
                }
            })
    }

    /// A wrong address matters if it is wild, or if the store is missed, or if it hits other data
    /// or a peripheral.
    #[inline(always)]
    fn undo_store(
        &mut self,
        number: usize,
        looks: bool,
        AccessedBytes { bytes, far }: AccessedBytes,
        [base, value, old]: [u32; 3],
    ) -> [HarmMask; 2] {
        let (op, space) = (self.nodes[number].op, &self.machine.space);
        let (address, stored) = (base.wrapping_add(op.imm), self.cells.memory(bytes));
        let unsettled = self.unsettled(&op)[0] & !far;
        let missed = stored.blame(old ^ value, unsettled);
        let astray = each_bit(unsettled & !missed.harm, |bit| {
            let other = (base ^ bit).wrapping_add(op.imm);
            let Some(index) = space.bank(other, bytes.size).map(|bank| bank.index(other)) else {
                return HarmMask::wild(bit);
            };
            if self.machine.board.peripheral_at(other, bytes.size).is_some() {
                return HarmMask::wrong(bit);
            }
            let change = space.get(index, bytes.size) ^ value;
            self.cells.memory(BankBytes { index, ..bytes }).blame(change, bit)
        });
        if looks {
            self.machine.space.set(bytes.index, bytes.size, old);
            self.look_at_encoding(number);
            self.machine.space.set(bytes.index, bytes.size, value);
        }
        self.cells.write(bytes, &self.machine.space);
        self.restore(address, bytes.size, old);
        [HarmMask::wild(far) | missed | astray, stored]
    }
}
