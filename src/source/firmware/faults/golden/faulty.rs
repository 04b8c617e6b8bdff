//! Runs of firmware with a fault in them.
//!
//! A run flips the cells, and goes on until the program ends or a safety mechanism fires. The core
//! knows no codes: what a decoder would make of the flipped cells is worked out here, and counts
//! once the core first accesses that word. A bad address or instruction goes to the program's trap
//! handler, and is a crash unless the program then ends as it should, or a mechanism fires.

mod caches;

use std::ops::Range;

use smallvec::SmallVec;

use super::{FirmwareGoldenRun, is_running};
use crate::code::{Code, MAX_CHECK_BYTES, MAX_DATA_BYTES};
use crate::cpu::{
    CoreAccess, Exception, Machine, MicroOp, Observer, RegisterFile, StopReason, WrongRead,
};
use crate::source::fault::detection::{Firing, UpsetReads};
use crate::source::fault::{
    ByteLocation, DecodeUnit, DetectionKind, Outcome, Persistence, RunReport, Visibility,
    WrongBits, by_unit,
};
use crate::source::firmware::detectors::CoreDetectors;
use crate::source::firmware::faults::upset::UpsetWatch;
use crate::trace::TaskId;

/// What came of a run.
pub(crate) struct FirmwareOutcome {
    pub(crate) report: RunReport,
    /// The one that has crashed it, or has reached its handler.
    pub(crate) exception: Option<Exception>,
    /// The wrong data that the caches have given.
    pub(crate) wrong_reads: Vec<WrongRead>,
}

/// A run, from the time of its fault on.
struct FaultyCore<'a> {
    golden: &'a FirmwareGoldenRun<'a>,
    machine: &'a mut Machine,
    /// How much the golden run had printed, and shown of its outputs, at the snapshot.
    start: [usize; 2],
    /// The cycle of the fault, and that at which the run is given up.
    struck_at: u64,
    limit: u64,
    /// For an upset in an output, the earliest cycle from which the outside world has seen it.
    left_at: Option<u64>,
    visibility: Visibility<'a>,
    detectors: CoreDetectors<'a>,
    watch: FaultWatch<'a>,
    /// Present if the fault is in the caches or behind them.
    wrong_reads: Option<Vec<WrongRead>>,
}

impl FirmwareGoldenRun<'_> {
    /// Runs to the first instruction that starts at or after `cycle`, lets `fault` take over, and
    /// judges the result unless `fault` has settled it.
    fn run(
        &self,
        cycle: u64,
        visibility: Visibility<'_>,
        is_in_caches: bool,
        fault: impl FnOnce(&mut FaultyCore<'_>) -> Option<Outcome>,
    ) -> FirmwareOutcome {
        let snapshot = self.snapshots.partition_point(|one| one.hart.cycle <= cycle) - 1;
        let limit = self.program.last_cycle.min(self.cycles.saturating_add(self.horizon));
        let (mut detectors, start) =
            (self.detectors.states[snapshot].clone(), self.snapshots[snapshot].output);
        self.on_machine(snapshot, |machine| {
            machine.caches.iter_mut().for_each(|caches| caches.reports_cells = false);
            if !is_in_caches {
                self.leave_caches(machine);
            }
            if let Visibility::Without(mechanism) = visibility {
                detectors.watch.stop_watchdog(mechanism);
                let is_hidden = |name| !visibility.shows(&self.system.workload, name);
                machine.is_strict = !self.has_faults && self.handler_name().is_some_and(is_hidden);
            }
            detectors.run(machine, cycle, &mut ());
            let (golden, struck_at, watch) = (self, cycle, FaultWatch::default());
            let mut core = FaultyCore {
                golden,
                machine,
                start,
                struck_at,
                limit,
                left_at: None,
                visibility,
                detectors,
                watch,
                wrong_reads: None,
            };
            let settled = fault(&mut core);
            core.conclude(settled)
        })
    }

    fn handler_name(&self) -> Option<&str> {
        let task = self.program.board.task_at(self.handler?);
        Some(self.program.names.name(task.into()))
    }

    /// Whether the outside world sees a byte all the time.
    fn is_driven(&self, place: ByteLocation) -> bool {
        let (board, address) = (&self.program.board, place.address(&self.system.platform));
        u32::try_from(address.0).is_ok_and(|address| {
            board.streams.iter().any(|stream| stream.contains(&address))
                || board.peripheral_at(address, 1).is_some()
        })
    }

    /// Flips cells at some time between the cycles of two `accesses` to them; with `unprotected`,
    /// as if there were no code.
    pub(crate) fn strike(
        &self,
        accesses: Range<u64>,
        cells: &[(DecodeUnit, u32)],
        unprotected: bool,
        visibility: Visibility<'_>,
    ) -> FirmwareOutcome {
        let (units, mechanisms) = (by_unit(cells), &self.system.workload.mechanisms);
        let follows_upset =
            visibility != Visibility::All || mechanisms.values().any(|it| !it.tasks.is_empty());
        self.run(accesses.end, visibility, false, |core| {
            let mut wrong = WrongBits::new();
            for &(unit, ref own) in &units {
                let code = (!unprotected).then(|| unit.place.code(&self.system.platform)).flatten();
                wrong.extend(core.flip(unit, own, code));
            }
            let has_left =
                visibility.shows_outside() && wrong.iter().any(|it| self.is_driven(it.0));
            core.left_at = has_left.then_some(accesses.start);
            let is_all_coded = core.watch.waiting.len() == units.len();
            core.watch.upset = follows_upset.then(|| {
                UpsetWatch::new(&core.golden.program, core.visibility, core.machine, &wrong)
            });
            while core.watch.is_needed() && is_running(core.machine, core.limit) {
                core.run_watched(core.limit);
            }
            let FaultWatch { outcome, ref waiting, .. } = core.watch;
            let is_settled = is_all_coded && waiting.is_empty();
            if outcome == Outcome::Detected || is_settled || visibility == Visibility::Nobody {
                return Some(outcome);
            }
            core.detectors.run(core.machine, core.limit, &mut ());
            None
        })
    }

    /// Holds a cell at a value from `cycle` on, or in bursts from then on. Every task sees that.
    pub(crate) fn stick(
        &self,
        cycle: u64,
        (unit, cell): (DecodeUnit, u32),
        value: bool,
        persistence: Persistence,
        visibility: Visibility<'_>,
    ) -> FirmwareOutcome {
        let [burst, period] = persistence.in_cycles(self.program.clock());
        let code = unit.place.code(&self.system.platform);
        self.run(cycle, visibility, false, |core| {
            core.watch.stuck = Some(unit);
            let (mut starts, mut ends) = (cycle, 0);
            loop {
                let now = core.machine.hart.cycle;
                let mut holds = core.watch.written.take().is_some_and(|at| at < ends);
                if now >= starts {
                    let last = now - (now - starts) % period;
                    (holds, ends, starts) =
                        (true, last.saturating_add(burst), last.saturating_add(period));
                }
                if holds
                    && core.watch.waiting.is_empty()
                    && core.cell_value(unit, cell, code) != value
                {
                    core.flip(unit, &[cell], code);
                }
                // One cell of a word is corrected every time, if it is once.
                if core.watch.outcome > Outcome::Masked {
                    return Some(core.watch.outcome);
                } else if !is_running(core.machine, core.limit) {
                    return None;
                }
                core.run_watched(core.limit.min(starts));
            }
        })
    }
}

impl FaultyCore<'_> {
    fn run_watched(&mut self, until: u64) {
        self.watch.has_event = false;
        self.detectors.run(self.machine, until, &mut self.watch);
        self.watch.upset.iter_mut().for_each(|upset| upset.settle(self.machine));
    }

    /// Flips cells of one unit. What a decoder would pass on goes into memory at once, and is
    /// returned. Otherwise the watch waits for the decoder's word.
    fn flip(&mut self, unit: DecodeUnit, cells: &[u32], code: Option<&Code>) -> WrongBits {
        let wrong = unit.decode(cells, code).unwrap_or_else(|outcome| {
            self.watch.waiting.push((unit, outcome));
            WrongBits::new()
        });
        wrong.iter().for_each(|&(at, bits)| self.golden.program.invert(self.machine, at, bits));
        wrong
    }

    /// The value of a cell, which may be a check bit.
    fn cell_value(&self, unit: DecodeUnit, cell: u32, code: Option<&Code>) -> bool {
        let mut word = [0; MAX_DATA_BYTES + MAX_CHECK_BYTES];
        let (data, check) = word.split_at_mut(unit.bytes as usize);
        (0..).zip(&mut *data).for_each(|(byte, to)| {
            *to = self.golden.program.byte(self.machine, unit.place.plus(byte))
        });
        code.inspect(|code| {
            code.encode(data, &mut check[..code.check_bits().div_ceil(8) as usize])
        });
        word[cell as usize / 8] >> (cell % 8) & 1 == 1
    }

    /// The exception that the fault has caused, if the golden run has none.
    fn trap(&self) -> Option<Exception> {
        self.machine.hart.first_fault.filter(|_| !self.golden.has_faults)
    }

    fn conclude(mut self, settled: Option<Outcome>) -> FirmwareOutcome {
        let mut report = match settled {
            Some(outcome) => RunReport { outcome, ..RunReport::default() },
            None if self.detectors.watch.firing.is_some() => RunReport::default(),
            None => self.judge_end(),
        };
        let first = Some(self.struck_at);
        let untracked = (UpsetReads { readers: Vec::new(), first, first_use: first }, None);
        let (mut reads, overwrite) = self.watch.upset.take().map_or(untracked, UpsetWatch::finish);
        self.take_from_caches();
        reads = self.cached_reads().unwrap_or(reads);
        self.left_at.into_iter().for_each(|cycle| reads.note(cycle, true));
        let is_decoders = self.watch.outcome == Outcome::Detected;
        if let Some(firing) = self.detectors.watch.firing.filter(|_| !is_decoders) {
            report = self.judge_detection(firing, &reads);
        }
        let handler = self.trap().and(self.golden.handler_name());
        reads.readers.extend(handler.map(str::to_owned));
        let exception = match self.machine.stop {
            Some(StopReason::Faulted(exception)) => self.trap().or(Some(exception)),
            _ => self.trap(),
        };
        let outcome = report.outcome.max(self.watch.outcome);
        let report = RunReport { outcome, readers: reads.readers, overwrite, ..report };
        FirmwareOutcome { report, exception, wrong_reads: self.wrong_reads.unwrap_or_default() }
    }

    /// Judges a run in which no mechanism has fired yet. If it has done harm and is still running,
    /// it then goes on for as long as one may fire.
    fn judge_end(&mut self) -> RunReport {
        let golden = self.golden;
        let (seen, sent) = (self.machine.output.seen.len(), self.machine.hart.outside.output);
        if let Some(upset) = &mut self.watch.upset {
            upset.enter(TaskId::OUTSIDE);
            upset.settle(self.machine);
        }
        self.machine.show_outputs(&mut self.watch);
        let outcome = match self.machine.stop {
            Some(StopReason::Faulted(_)) => Outcome::Crash,
            Some(StopReason::Stalled | StopReason::Flooded) => Outcome::Hang,
            None if self.limit < golden.program.last_cycle => Outcome::Hang,
            _ => golden.judge(self.machine, self.start),
        };
        // Only an exit with the right status shows that a handler has let the program go on.
        let has_recovered =
            self.machine.exit_code().is_some_and(|code| Some(code) == golden.execution.exit_code);
        let is_crash = self.trap().is_some() && outcome.is_harm() && !has_recovered;
        let outcome = if is_crash { Outcome::Crash } else { outcome };
        let workload = &golden.system.workload;
        let goals = (outcome == Outcome::Sdc && !workload.mechanisms.is_empty())
            .then(|| golden.wrong_at_end(self.machine, self.start).goals(workload));
        let until = golden.detectors.silent_until.or(self.detectors.watch.deadline());
        // A fault that lasts is not held any further.
        if let Some(until) = until.filter(|_| outcome.is_harm() && self.watch.stuck.is_none()) {
            self.machine.output.seen.truncate(seen);
            self.machine.hart.outside.output = sent;
            while self.watch.is_needed() && is_running(self.machine, until) {
                self.run_watched(until);
            }
            self.detectors.run(self.machine, until, &mut ());
        }
        RunReport { outcome, goals: goals.flatten(), ..RunReport::default() }
    }

    fn judge_detection(&mut self, firing: Firing<'_>, reads: &UpsetReads) -> RunReport {
        let (workload, clock) = (&self.golden.system.workload, self.golden.program.clock());
        let wrong = self.golden.wrong_so_far(self.machine, self.start, self.detectors.text_start);
        let mut detection =
            firing.detection(workload, reads, wrong.is_any(), |cycles| clock.cycles(cycles));
        if self.trap().is_some() && detection.kind == DetectionKind::Check {
            detection.kind = DetectionKind::Trap;
        }
        let (goals, detection) = (wrong.goals(workload), Some(detection));
        RunReport { outcome: Outcome::Detected, goals, detection, ..RunReport::default() }
    }
}

/// Waits for the first access to each struck code word, and for each write to a stuck cell. It
/// also serves the watch on the upset, if there is one.
#[derive(Default)]
struct FaultWatch<'a> {
    /// Each with what its decoder will say.
    waiting: SmallVec<[(DecodeUnit, Outcome); 2]>,
    outcome: Outcome,
    stuck: Option<DecodeUnit>,
    /// When that was last written.
    written: Option<u64>,
    upset: Option<UpsetWatch<'a>>,
    has_event: bool,
}

impl FaultWatch<'_> {
    /// Whether anything of a strike is still to be followed.
    fn is_needed(&self) -> bool {
        let is_live = self.upset.as_ref().is_some_and(UpsetWatch::is_live);
        !self.waiting.is_empty() || (is_live && self.outcome != Outcome::Detected)
    }
}

impl Observer for FaultWatch<'_> {
    #[inline(always)]
    fn watches(&self) -> bool {
        true
    }

    #[inline(always)]
    fn breaks_at(&mut self, op: &MicroOp, cycle: u64, x: &RegisterFile) -> bool {
        self.upset.as_mut().is_some_and(|upset| upset.breaks_at(op, cycle, x))
    }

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
        self.upset.iter_mut().for_each(|upset| upset.touch(touch));
    }

    #[inline(always)]
    fn pauses(&self) -> bool {
        self.has_event || self.upset.as_ref().is_some_and(UpsetWatch::pauses)
    }
}
