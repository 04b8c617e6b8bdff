//! The backward pass: undoes a run from its end, one micro-operation at a time.
//!
//! At each step it knows which bits of every register and word can still change an output. An
//! instruction passes the bits that matter in its result on to its operands. Whether an
//! instruction's own bits matter is judged on a sample of its executions, and whether a branch does
//! is taken from `wrong_paths`.

mod branches;
mod compounds;

use std::ops::Range;

use rustc_hash::{FxHashMap, FxHashSet};
use smallvec::SmallVec;

use self::branches::{FlagReader, TurnVerdict};
use self::compounds::CompoundVerdict;
use super::ReaderExposure;
use super::bits::{self, HarmMask, each_bit};
use super::cells::{BankBytes, RecentLink, ValueCells};
use super::encoding::EncodingVariants;
use super::flags::sets_flags;
use super::predictions::Predictions;
use super::undo_log::{UndoEvent, UndoLog, UndoStep};
use super::wrong_paths::{BranchVerdict, WrongPaths};
use crate::cpu::{
    AddressSpace, Machine, MemoryBank, MicroOp, Opcode, REGISTERS, RegisterFile, SideEffect,
};
use crate::derating::zones::Zones;
use crate::spec::platform::register_numbers::NZCV;
use crate::trace::TaskId;

/// An instruction's own bits are judged at each of its last executions up to this many, and before
/// those at steps that grow by this share.
const THOROUGH: u64 = 16;

/// A micro-operation of the program, for all its executions.
struct OperationNode {
    op: MicroOp,
    /// In an instruction's first operation, once its own bits have been judged.
    encoding: Option<Box<EncodingVariants>>,
    executions: u64,
    next_look: u64,
    /// For its two registers.
    links: [u32; 2],
    data: RecentLink,
    compound: Option<Box<CompoundVerdict>>,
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
    log: &'a UndoLog,
    cells: ValueCells<'a>,
    predictions: &'a mut Predictions,
    /// In the order of the log's operations.
    nodes: Vec<OperationNode>,
    /// By node, for a branch that is not taken and for one that is.
    turns: Vec<[TurnVerdict; 2]>,
    /// The branches on the present flags, with the earliest last.
    flag_readers: Vec<FlagReader>,
    /// The bytes, by index, that a later check restores, and whose last read is yet to be undone.
    repaired: FxHashSet<usize>,
    /// The steps that it has taken to find those.
    repair_work: usize,
    /// The compound operations that have been met, and how often their bits have been tried.
    compound_nodes: usize,
    compound_trials: usize,
    /// The nodes that are the first of their instructions, by address.
    by_address: FxHashMap<u32, SmallVec<[u32; 1]>>,
    /// What the compound operations that are yet to be undone have replaced.
    further: &'a [[u32; 2]],
    /// Whether the next step to undo is the last of its instruction, and whether its events have
    /// told all that it did.
    ends_instruction: bool,
    is_slow: bool,
    /// What matters of the value that an exception is saving or restoring.
    copied: HarmMask,
    restored: Option<HarmMask>,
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
    pub(super) fn new(
        mut machine: Machine,
        log: &'a UndoLog,
        zones: &'a Zones,
        bursts: Option<[u64; 2]>,
        predictions: &'a mut Predictions,
    ) -> Self {
        machine.hart.lift_rules();
        let space = &machine.space;
        Self {
            cells: ValueCells::new(zones, space, &machine.board, machine.hart.cycle, bursts),
            predictions,
            log,
            nodes: Vec::new(),
            turns: vec![[TurnVerdict::UNTRIED; 2]; log.ops.len()],
            flag_readers: Vec::new(),
            repaired: FxHashSet::default(),
            repair_work: 0,
            compound_nodes: 0,
            compound_trials: 0,
            by_address: FxHashMap::default(),
            further: &log.further,
            ends_instruction: true,
            is_slow: false,
            copied: HarmMask::NONE,
            restored: None,
            code: 0..0,
            far_bits: space.banks.iter().map(|bank| (bank.start, far_bits(bank, space))).collect(),
            machine,
        }
    }

    fn add_node(&mut self, op: MicroOp) {
        let reader = (TaskId(op.task.into()), Some(op.pc));
        let links = [op.rs1, op.rs2].map(|register| self.cells.register_link(reader, register));
        if op.is_first() {
            self.by_address.entry(op.pc).or_default().push(self.nodes.len() as u32);
        }
        let start = if self.code.is_empty() { op.pc } else { self.code.start.min(op.pc) };
        self.code = start..self.code.end.max(op.pc.saturating_add(4));
        let (data, (encoding, executions, next_look, compound)) =
            (RecentLink::new(reader), Default::default());
        self.nodes.push(OperationNode {
            op,
            encoding,
            executions,
            next_look,
            links,
            data,
            compound,
        });
    }

    pub(super) fn run(mut self, wrong_paths: &WrongPaths) -> Vec<ReaderExposure> {
        let log = self.log;
        log.ops.iter().for_each(|&op| self.add_node(op));
        let executions = &wrong_paths.executions;
        let stops = executions.iter().enumerate().flat_map(|(number, execution)| {
            [(execution.step + 1, PassStop::Fork(number)), (execution.join, PassStop::Join(number))]
        });
        let mut stops: Vec<(usize, PassStop)> = stops.collect();
        stops.sort_unstable();
        let (mut verdicts, mut events) =
            (vec![BranchVerdict::default(); executions.len()], &log.events[..]);
        let mut steps = &log.steps[..];
        for (place, stop) in stops.into_iter().rev() {
            self.undo_to(place, &mut steps, &mut events);
            match stop {
                PassStop::Join(number) => {
                    verdicts[number] = wrong_paths.judge(&executions[number], &self.cells);
                }
                PassStop::Fork(number) => {
                    let execution = &executions[number];
                    let turns = &mut self.turns[steps[execution.step].op as usize];
                    turns[usize::from(execution.is_taken)].learn(execution, verdicts[number]);
                }
            }
        }
        self.undo_to(0, &mut steps, &mut events);
        self.predictions.settle(0, &self.cells, &self.machine);
        self.cells.finish(&self.machine.hart.x, &self.machine.space)
    }

    /// Undoes all but the first `place` steps, and takes what it has undone off both lists.
    fn undo_to(&mut self, place: usize, steps: &mut &[UndoStep], events: &mut &[UndoEvent]) {
        while let Some((event, earlier)) = events.split_last().filter(|one| one.0.steps >= place) {
            self.undo_all(steps, event.steps);
            self.undo_event(event);
            (*steps, *events) = (&steps[..event.steps], earlier);
        }
        self.undo_all(steps, place);
        *steps = &steps[..place];
    }

    #[inline(always)]
    fn bytes(&self, address: u32, size: u32) -> Option<AccessedBytes> {
        let bank = self.machine.space.bank(address, size)?;
        let far = self.far_bits.iter().find(|one| one.0 == bank.start).map_or(0, |one| one.1);
        Some(AccessedBytes { bytes: BankBytes { index: bank.index(address), size }, far })
    }

    /// Predicts the faults that strike after `cycle`, since all that they meet has been undone.
    #[inline(always)]
    fn go_back_to(&mut self, cycle: u64) {
        if cycle < self.predictions.due {
            self.predictions.settle(cycle + 1, &self.cells, &self.machine);
        }
        self.cells.now = cycle;
    }

    fn undo_event(&mut self, &UndoEvent { effect, cycle, by, .. }: &UndoEvent) {
        self.go_back_to(cycle);
        let x = &mut self.machine.hart.x;
        match effect {
            SideEffect::Uses { register, bits } => {
                let (link, value) =
                    (self.cells.register_link(by, register), x[usize::from(register)]);
                self.cells.read_register(register, value, HarmMask::wrong(bits), link);
            }
            SideEffect::Sets { register, old } => {
                let value = std::mem::replace(&mut x[usize::from(register)], old);
                self.copied = self.cells.write_register(register, value);
                if register == NZCV {
                    self.flag_readers.clear();
                }
            }
            SideEffect::Saves { register } => {
                let (link, value) =
                    (self.cells.register_link(by, register), x[usize::from(register)]);
                self.cells.read_register(register, value, self.copied, link);
            }
            SideEffect::Restores { .. } => self.restored = Some(self.copied),
            SideEffect::Reads { address, size, matters } => {
                let Some(AccessedBytes { bytes, .. }) = self.bytes(address, size.into()) else {
                    return;
                };
                let mask =
                    self.restored.take().unwrap_or(HarmMask::wrong(if matters { !0 } else { 0 }));
                self.cells.read(bytes, mask, &mut RecentLink::new(by), &self.machine.space);
            }
            SideEffect::Writes { address, size, old } => {
                let Some(AccessedBytes { bytes, .. }) = self.bytes(address, size.into()) else {
                    return;
                };
                self.copied = self.cells.write(bytes, &self.machine.space);
                self.restore(address, size.into(), old);
            }
            SideEffect::SlowPath => self.is_slow = true,
            SideEffect::Sleeps => {}
        }
    }

    /// Undoes a store, and forgets any instruction that it wrote.
    #[inline(always)]
    fn restore(&mut self, address: u32, size: u32, old: u32) {
        self.machine.poke(address, size, old);
        if address < self.code.end && self.code.start < address.saturating_add(size) {
            for pc in ((address & !1).saturating_sub(2)..address.saturating_add(size)).step_by(2) {
                for &number in self.by_address.get(&pc).into_iter().flatten() {
                    let node = &mut self.nodes[number as usize];
                    (node.encoding, node.executions, node.next_look) = (None, 0, 0);
                }
            }
        }
    }

    /// Takes the machine back to the start of the instruction that has these `steps`. Returns its
    /// registers then, and the stores that bring the memory forward again.
    fn state_before(&mut self, steps: &[UndoStep]) -> (RegisterFile, Vec<[u32; 3]>) {
        let (mut x, mut stores, mut further) =
            (self.machine.hart.x, Vec::new(), self.further.iter());
        for step in steps.iter().rev() {
            let op = self.nodes[step.op as usize].op;
            x[usize::from(op.rd)] = step.old;
            let (address, size) = (op.address(&x), op.kind.size());
            if op.kind == Opcode::Compound {
                let olds = further.next_back().into_iter().flatten();
                op.further_targets()
                    .into_iter()
                    .zip(olds)
                    .for_each(|(it, &old)| x[usize::from(it)] = old);
            } else if op.kind.is_store() && self.machine.is_plain_store(&op, address) {
                stores.push([address, size, self.machine.space.peek(address, size).unwrap_or(0)]);
                self.machine.poke(address, size, step.old);
            }
        }
        (x, stores)
    }

    /// Judges the bits that are not yet known to matter, of the instruction that has these `steps`.
    /// None of those has been undone.
    #[cold]
    fn look_at_encoding(&mut self, steps: &[UndoStep]) {
        let (mut x, stores) = self.state_before(steps);
        let (node, machine) = (&mut self.nodes[steps[0].op as usize], &mut self.machine);
        let op = node.op;
        let variants =
            node.encoding.get_or_insert_with(|| Box::new(EncodingVariants::new(&op, machine)));
        let found = variants.judge(&mut x, machine, &self.cells);
        stores
            .into_iter()
            .rev()
            .for_each(|[address, size, new]| _ = machine.poke(address, size, new));
        node.next_look = match variants.is_settled() {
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

    /// Undoes the steps from `first` on.
    fn undo_all(&mut self, steps: &[UndoStep], first: usize) {
        for (place, step) in steps.iter().enumerate().skip(first).rev() {
            let now = self.cells.now;
            self.go_back_to(now - u64::from((now as u32).wrapping_sub(step.cycle)));
            let part = usize::from(self.nodes[step.op as usize].op.part);
            if std::mem::replace(&mut self.ends_instruction, part == 0) {
                let head = steps[place - part].op as usize;
                if self.nodes[head].executions >= self.nodes[head].next_look {
                    self.look_at_encoding(&steps[place - part..=place]);
                }
                self.nodes[head].executions += 1;
            }
            self.undo(step.op as usize, place, step.old);
        }
    }

    #[inline(always)]
    fn undo(&mut self, number: usize, step: usize, old: u32) {
        let OperationNode { op, links, .. } = self.nodes[number];
        let (kind, size, is_slow) = (op.kind, op.kind.size(), std::mem::take(&mut self.is_slow));
        let value =
            std::mem::replace(&mut self.machine.hart.x[usize::from(op.rd) % REGISTERS], old);
        let [a, b] = op.operands(&self.machine.hart.x);
        let address = a.wrapping_add(op.imm);
        let masks = if kind == Opcode::Compound {
            if op.rd == NZCV || op.further_targets()[1] == NZCV {
                self.flag_readers.clear();
            }
            return self.undo_compound(number, step, value);
        } else if is_slow {
            return;
        } else if kind.is_arithmetic() {
            let result = self.cells.write_register(op.rd, value);
            if op.rd == NZCV && !self.flag_readers.is_empty() {
                let masks = match sets_flags(&op) {
                    true => self.undo_setter(&op, [a, b], result),
                    false => self.arithmetic(&op, [a, b], result),
                };
                self.flag_readers.clear();
                masks
            } else {
                self.arithmetic(&op, [a, b], result)
            }
        } else if kind.is_branch() {
            self.undo_branch(number, step, [a, b])
        } else if kind.is_jump() {
            self.cells.write_register(op.rd, value);
            [self.wrong_target(&op, address), HarmMask::NONE]
        } else {
            let Some(mut place) = self.bytes(address, size) else { return };
            // So many low bits of the address must be zero.
            place.far |= u32::from(op.aux);
            match kind.is_load() {
                true => [self.undo_load(number, place, [a, value]), HarmMask::NONE],
                false => self.undo_store(number, place, [a, b, old]),
            }
        };
        self.cells.read_register(op.rs1, a, masks[0], links[0]);
        self.cells.read_register(op.rs2, b, masks[1], links[1]);
    }

    /// What matters of the operands, given what does of the `result`.
    #[inline(always)]
    fn arithmetic(&self, op: &MicroOp, [a, b]: [u32; 2], result: HarmMask) -> [HarmMask; 2] {
        let (operation, operands) = ((op.kind, op.aux), [a, b.wrapping_add(op.imm)]);
        match result {
            HarmMask::NONE => [HarmMask::NONE; 2],
            _ if op.rs1 == op.rs2 && op.rs1 != 0 => [bits::doubled(operation, a, result); 2],
            _ => bits::arithmetic(operation, operands, result, self.unsettled(op)),
        }
    }

    /// The bits of each operand that are not known to matter anyway.
    #[inline(always)]
    fn unsettled(&self, op: &MicroOp) -> [u32; 2] {
        [op.rs1, op.rs2].map(|one| if one == 0 { 0 } else { !self.cells.register(one).harm })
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
        if !self.repaired.is_empty() {
            self.undo_checked_read(bytes);
        }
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
        if !self.repaired.is_empty() {
            self.forget_repairs(bytes);
        }
        self.cells.write(bytes, &self.machine.space);
        self.restore(address, bytes.size, old);
        [HarmMask::wild(far) | missed | astray, stored]
    }
}
