//! The golden run of firmware, and runs with a fault in them.
//!
//! The golden run keeps snapshots of the core, and of each page of memory whenever that has
//! changed. A faulty run restores the last snapshot before its fault, flips the cells, runs to the
//! end, and compares the outputs. The core knows no codes: what a decoder would make of the flipped
//! cells is worked out here, and counts once the core first accesses that word.

use std::sync::{Mutex, PoisonError};

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use crate::code::{self, Code, MAX_CHECK_BYTES, MAX_DATA_BYTES, PatternClass};
use crate::cpu::riscv::{
    CoreAccess, Exception, Hart, Machine, Observer, PAGE_BYTES, PeripheralOutput, ProgramOutput,
    StopReason,
};
use crate::error::Result;
use crate::exposure::FirmwareRun;
use crate::source::System;
use crate::source::fault::{
    ByteLocation, DecodeUnit, ErrorEnergy, Outcome, Persistence, by_unit, samples,
};
use crate::source::firmware::FirmwareProgram;
use crate::spec::workload::{Criterion, Mode};
use crate::units::{Address, Duration, Spans};

const MAX_SNAPSHOTS: u64 = 1024;
/// Snapshots times the pages that the program writes, which bounds their memory.
const MAX_PAGES: u64 = 1 << 16;
/// Cycles between two snapshots, at least.
const STRIDE: u64 = 1024;
/// The least number of cycles by which a faulty run may outlast the golden one before it is a hang.
const MIN_HORIZON: u64 = 10_000;

type PageContents = Box<[u8; PAGE_BYTES]>;

struct HartSnapshot {
    hart: Hart,
    /// How much it has printed, and how much of its outputs has been seen.
    output: [usize; 2],
}

pub(crate) struct FirmwareGoldenRun<'a> {
    system: &'a System,
    pub(crate) program: FirmwareProgram<'a>,
    pub(crate) cycles: u64,
    /// Cycles that a faulty run may take beyond those.
    pub(crate) horizon: u64,
    pub(crate) execution: FirmwareRun,
    output: ProgramOutput,
    sent: PeripheralOutput,
    /// Whether a store to a peripheral, or a call to the program's handler, can decide a run.
    pub(crate) has_peripherals_or_handler: bool,
    /// Whether the golden run handles an exception of its own, so that one need not be a crash.
    has_faults: bool,
    objects: Spans,
    snapshots: Vec<HartSnapshot>,
    /// By page, its contents from each snapshot on at which they had changed.
    pages: FxHashMap<usize, Vec<(usize, PageContents)>>,
    /// Machines to use again, each with the snapshot that it last started from.
    spare: Mutex<Vec<(Machine, usize)>>,
}

/// A run's outcome, with the exception if one has crashed it.
pub(crate) type FirmwareOutcome = (Outcome, Option<Exception>);

impl<'a> FirmwareGoldenRun<'a> {
    /// `observer` sees all of the run, and `pause` is told as each stretch between two snapshots
    /// ends.
    pub(crate) fn new<O: Observer>(
        system: &'a System,
        mode: &'a Mode,
        horizon: Option<Duration>,
        observer: &mut O,
        mut pause: impl FnMut(&mut O),
    ) -> Result<Self> {
        let mut program = FirmwareProgram::alone(system, mode, "a campaign")?;
        let (execution, written_pages) = program.golden_run()?;
        let (mut machine, cycles) = (program.reset()?, execution.cycles);
        let count = (MAX_PAGES / (written_pages as u64 + 1)).clamp(4, MAX_SNAPSHOTS);
        let stride = cycles.div_ceil(count).max(STRIDE);
        let (mut snapshots, mut pages) = (Vec::new(), FxHashMap::<_, Vec<_>>::default());
        loop {
            for page in machine.space.take_changed() {
                let contents = Box::new(*machine.space.page(page));
                pages.entry(page).or_default().push((snapshots.len(), contents));
            }
            let output = [machine.output.printed.len(), machine.output.seen.len()];
            snapshots.push(HartSnapshot { hart: machine.hart.clone(), output });
            let until = machine.hart.cycle + stride;
            if program.advance(&mut machine, until, observer)? {
                break;
            }
            pause(observer);
        }
        Ok(Self {
            system,
            cycles,
            horizon: horizon
                .map_or(cycles.max(MIN_HORIZON), |time| program.clock().cycles_in(time)),
            execution,
            has_faults: machine.hart.first_fault.is_some(),
            sent: machine.hart.outside.output,
            has_peripherals_or_handler: !program.board.peripherals.is_empty()
                || machine.hart.has_handler(),
            output: machine.output,
            objects: Spans::new(system.workload.objects.values().map(|object| object.span)),
            program,
            snapshots,
            pages,
            spare: Mutex::default(),
        })
    }

    /// Does `work` on the machine as it was at a snapshot, with its output empty.
    fn on_machine<T>(&self, snapshot: usize, work: impl FnOnce(&mut Machine) -> T) -> T {
        let spare = self.spare.lock().unwrap_or_else(PoisonError::into_inner).pop();
        let fresh = || (self.program.reset().expect("it has been loaded before"), 0);
        let (mut machine, was) = spare.unwrap_or_else(fresh);
        let version =
            |all: &[(usize, PageContents)], at: usize| all.partition_point(|one| one.0 <= at);
        let moved =
            self.pages.iter().filter(|(_, all)| version(all, was) != version(all, snapshot));
        for page in machine.space.take_changed().into_iter().chain(moved.map(|(&page, _)| page)) {
            let all = self.pages.get(&page).map_or(&[][..], Vec::as_slice);
            let contents = all[..version(all, snapshot)].last();
            machine.restore_page(page, contents.map_or(&[0; PAGE_BYTES], |one| &one.1));
        }
        machine.hart.clone_from(&self.snapshots[snapshot].hart);
        (machine.output, machine.stop) = (ProgramOutput::default(), None);
        machine.is_strict = !self.has_faults;
        let result = work(&mut machine);
        self.spare.lock().unwrap_or_else(PoisonError::into_inner).push((machine, snapshot));
        result
    }

    /// Runs the golden run again from a snapshot, until `observer` pauses it.
    pub(crate) fn review(&self, snapshot: usize, observer: &mut impl Observer) {
        self.on_machine(snapshot, |machine| {
            machine.run(self.program.last_cycle, observer);
            if !observer.pauses() || !is_running(machine, self.program.last_cycle) {
                machine.show_outputs(observer);
            }
        });
    }

    /// Runs to the first instruction that starts at or after `cycle`, lets `fault` take over, and
    /// judges the result.
    fn run(
        &self,
        cycle: u64,
        fault: impl FnOnce(&mut Machine, u64) -> Option<Outcome>,
    ) -> FirmwareOutcome {
        let snapshot = self.snapshots.partition_point(|one| one.hart.cycle <= cycle) - 1;
        let limit = self.program.last_cycle.min(self.cycles.saturating_add(self.horizon));
        self.on_machine(snapshot, |machine| {
            machine.run(cycle, &mut ());
            let found = fault(machine, limit);
            match (found, machine.stop) {
                (Some(outcome), _) => (outcome, None),
                (_, Some(StopReason::Faulted(exception))) => (Outcome::Crash, Some(exception)),
                (_, Some(StopReason::Stalled | StopReason::Flooded)) => (Outcome::Hang, None),
                (_, None) if limit < self.program.last_cycle => (Outcome::Hang, None),
                _ => (self.judge(machine, self.snapshots[snapshot].output), None),
            }
        })
    }

    /// Compares the outputs of a run that has ended, from the given positions in them on.
    fn judge(&self, machine: &Machine, [printed, seen]: [usize; 2]) -> Outcome {
        let (board, output, golden) = (&self.program.board, &machine.output, &self.output);
        let (is_right, is_start) = match board.prints_result() {
            true => (
                output.printed == golden.printed[printed..],
                golden.printed[printed..].starts_with(&output.printed),
            ),
            false => {
                let is_right = self.passes(&output.seen, &golden.seen[seen..]);
                (is_right, is_right)
            }
        };
        let sent = machine.hart.outside.output;
        let has_right_exit =
            !board.is_exit_code_output() || machine.exit_code() == self.execution.exit_code;
        // A hash cannot show that fewer stores were the right ones so far. Either is harm.
        let is_behind = is_start && (sent == self.sent || sent.stores < self.sent.stores);
        if is_right && sent == self.sent && has_right_exit {
            Outcome::Masked
        } else if is_behind && machine.stop.is_none() {
            Outcome::Late
        } else {
            Outcome::Sdc
        }
    }

    /// Whether each stretch of an output that was read is right, or right enough.
    fn passes(&self, seen: &[(u32, u8)], golden: &[(u32, u8)]) -> bool {
        if seen == golden || !seen.iter().map(|one| one.0).eq(golden.iter().map(|one| one.0)) {
            return seen == golden;
        }
        let object = |address: u32| self.objects.at(Address(address.into())).0;
        let pairs: Vec<_> = seen.iter().zip(golden).map(|(a, b)| (a.0, [a.1, b.1])).collect();
        pairs.chunk_by(|a, b| a.0 + 1 == b.0 && object(a.0) == object(b.0)).all(|part| {
            let [wrong, golden] =
                [0, 1].map(|side| Vec::from_iter(part.iter().map(|one| one.1[side])));
            let Some(index) = object(part[0].0) else { return wrong == golden };
            let (object, start) = (&self.system.workload.objects[index], Address(part[0].0.into()));
            let signal = match object.criterion {
                Criterion::Snr(sample, _) => {
                    samples(object, sample, start, &golden).map(|x| x * x).sum()
                }
                _ => 0.0,
            };
            !ErrorEnergy::default().exceeds(object, signal, start, 0, &wrong, &golden)
        })
    }

    fn byte(&self, machine: &Machine, place: ByteLocation) -> u8 {
        match self.address(place) {
            Some(address) => machine.space.peek(address, 1).unwrap_or(0) as u8,
            None => {
                machine.hart.x[place.offset as usize / 4].to_le_bytes()[place.offset as usize % 4]
            }
        }
    }

    /// A byte's address on the core's bus; absent for a register.
    fn address(&self, ByteLocation { memory, offset }: ByteLocation) -> Option<u32> {
        let base = self.system.platform.memories[usize::from(memory)].span.base();
        (usize::from(memory) != self.program.board.core.registers).then(|| (base.0 + offset) as u32)
    }

    fn invert(&self, machine: &mut Machine, place: ByteLocation, bits: u8) {
        match self.address(place) {
            _ if bits == 0 => {}
            Some(address) => {
                _ = machine.poke(address, 1, (self.byte(machine, place) ^ bits).into())
            }
            // `x0` is wired to zero.
            None if place.offset < 4 => {}
            None => {
                machine.hart.x[place.offset as usize / 4] ^=
                    u32::from(bits) << (8 * (place.offset % 4))
            }
        }
    }

    /// Flips cells of one unit. What a decoder would pass on goes into memory at once; otherwise
    /// this returns what the decoder will say.
    fn flip(
        &self,
        machine: &mut Machine,
        unit: DecodeUnit,
        cells: &[u32],
        code: Option<&Code>,
    ) -> Option<Outcome> {
        let mut word = [0; MAX_DATA_BYTES + MAX_CHECK_BYTES];
        cells.iter().for_each(|&cell| code::flip(&mut word, cell));
        let (data, check) = word.split_at_mut(unit.bytes as usize);
        match code.map(|code| (code, code.classify(cells))) {
            Some((_, PatternClass::Corrected)) => return Some(Outcome::Corrected),
            Some((_, PatternClass::Detected)) => return Some(Outcome::Detected),
            Some((code, _)) => {
                _ = code.decode(data, &check[..code.check_bits().div_ceil(8) as usize])
            }
            None => {}
        }
        (0..)
            .zip(&*data)
            .for_each(|(byte, &bits)| self.invert(machine, unit.place.plus(byte), bits));
        None
    }

    /// Flips cells before the instruction at `cycle`; with `unprotected`, as if there were no code.
    pub(crate) fn strike(
        &self,
        cycle: u64,
        cells: &[(DecodeUnit, u32)],
        unprotected: bool,
    ) -> FirmwareOutcome {
        let (units, mut decoders) = (by_unit(cells), DecoderWatch::default());
        let (outcome, cause) = self.run(cycle, |machine, limit| {
            for &(unit, ref own) in &units {
                let code = (!unprotected).then(|| unit.place.code(&self.system.platform)).flatten();
                decoders.waiting.extend(self.flip(machine, unit, own, code).map(|it| (unit, it)));
            }
            let is_all_coded = decoders.waiting.len() == units.len();
            while !decoders.waiting.is_empty() && is_running(machine, limit) {
                decoders.has_event = false;
                machine.run(limit, &mut decoders);
            }
            if decoders.outcome == Outcome::Detected
                || (is_all_coded && decoders.waiting.is_empty())
            {
                return Some(decoders.outcome);
            }
            machine.run(limit, &mut ());
            machine.show_outputs(&mut decoders);
            None
        });
        (outcome.max(decoders.outcome), cause)
    }

    /// Holds a cell at a value from `cycle` on, or in bursts from then on.
    pub(crate) fn stick(
        &self,
        cycle: u64,
        unit: DecodeUnit,
        cell: u32,
        value: bool,
        persistence: Persistence,
    ) -> FirmwareOutcome {
        let [burst, period] = persistence.in_cycles(self.program.clock());
        let (code, mut decoders) =
            (unit.place.code(&self.system.platform), DecoderWatch::default());
        decoders.stuck = Some(unit);
        let (outcome, cause) = self.run(cycle, |machine, limit| {
            let (mut starts, mut ends) = (cycle, 0);
            loop {
                let now = machine.hart.cycle;
                let mut holds = decoders.written.take().is_some_and(|at| at < ends);
                if now >= starts {
                    let last = now - (now - starts) % period;
                    (holds, ends, starts) =
                        (true, last.saturating_add(burst), last.saturating_add(period));
                }
                if holds
                    && decoders.waiting.is_empty()
                    && self.cell_value(machine, unit, cell, code) != value
                {
                    decoders
                        .waiting
                        .extend(self.flip(machine, unit, &[cell], code).map(|it| (unit, it)));
                }
                // One cell of a word is corrected every time, if it is once.
                if decoders.outcome > Outcome::Masked {
                    return Some(decoders.outcome);
                } else if !is_running(machine, limit) {
                    machine.show_outputs(&mut decoders);
                    return None;
                }
                decoders.has_event = false;
                machine.run(limit.min(starts), &mut decoders);
            }
        });
        (outcome.max(decoders.outcome), cause)
    }

    /// The value of a cell, which may be a check bit.
    fn cell_value(
        &self,
        machine: &Machine,
        unit: DecodeUnit,
        cell: u32,
        code: Option<&Code>,
    ) -> bool {
        let mut word = [0; MAX_DATA_BYTES + MAX_CHECK_BYTES];
        let (data, check) = word.split_at_mut(unit.bytes as usize);
        (0..)
            .zip(&mut *data)
            .for_each(|(byte, to)| *to = self.byte(machine, unit.place.plus(byte)));
        code.inspect(|code| {
            code.encode(data, &mut check[..code.check_bits().div_ceil(8) as usize])
        });
        word[cell as usize / 8] >> (cell % 8) & 1 == 1
    }
}

fn is_running(machine: &Machine, limit: u64) -> bool {
    machine.stop.is_none() && machine.hart.cycle < limit
}

/// Waits for the first access to each struck code word, and for each write to a stuck cell.
#[derive(Default)]
struct DecoderWatch {
    /// Each with what its decoder will say.
    waiting: SmallVec<[(DecodeUnit, Outcome); 2]>,
    outcome: Outcome,
    stuck: Option<DecodeUnit>,
    /// When that was last written.
    written: Option<u64>,
    has_event: bool,
}

impl Observer for DecoderWatch {
    const WATCHES: bool = true;

    #[inline(always)]
    fn touch(&mut self, touch: CoreAccess) {
        let meets =
            |unit: DecodeUnit| touch.meets(unit.place.memory, unit.place.offset, unit.bytes);
        if touch.kind.writes() && self.stuck.is_some_and(meets) {
            (self.written, self.has_event) = (Some(touch.cycle), true);
        }
        while let Some(index) = self.waiting.iter().position(|&(unit, _)| meets(unit)) {
            let (unit, outcome) = self.waiting.swap_remove(index);
            if !touch.overwrites(unit.place.offset, unit.bytes) {
                self.outcome = self.outcome.max(outcome);
            }
            self.has_event = true;
        }
    }

    #[inline(always)]
    fn pauses(&self) -> bool {
        self.has_event
    }
}
