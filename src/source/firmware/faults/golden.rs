//! The golden run of firmware.
//!
//! It keeps snapshots of the core, and of each page of memory whenever that has changed. A
//! [`faulty`] run starts from the last snapshot before its fault, and is judged by its [`outputs`].

mod faulty;
mod outputs;

use std::sync::{Mutex, PoisonError};

use rustc_hash::FxHashMap;

pub(super) use self::faulty::FirmwareOutcome;
use crate::cpu::{
    CoreCaches, Hart, Machine, Observer, PAGE_BYTES, PeripheralOutput, ProgramOutput,
};
use crate::error::Result;
use crate::exposure::FirmwareRun;
use crate::memory::CacheHierarchy;
use crate::source::System;
use crate::source::fault::{ByteLocation, MIN_HORIZON, caches};
use crate::source::firmware::detectors::GoldenDetectors;
use crate::source::firmware::{FirmwareProgram, peripherals};
use crate::spec::workload::Mode;
use crate::units::{Duration, Spans};

const MAX_SNAPSHOTS: u64 = 1024;
/// Snapshots times the pages that the program writes, which bounds their memory.
const MAX_PAGES: u64 = 1 << 16;
/// Cycles between two snapshots, at least.
const STRIDE: u64 = 1024;

type PageContents = Box<[u8; PAGE_BYTES]>;

struct HartSnapshot {
    hart: Hart,
    caches: Option<Box<CoreCaches>>,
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
    /// The address of the program's trap handler at its end, if it has one.
    pub(crate) handler: Option<u32>,
    detectors: GoldenDetectors<'a>,
    /// Whether the golden run handles an exception of its own, so that one need not be a crash.
    has_faults: bool,
    objects: Spans,
    /// The caches at its end, if it has run with them.
    last_caches: Option<CacheHierarchy>,
    caches_take_time: bool,
    snapshots: Vec<HartSnapshot>,
    /// By page, its contents from each snapshot on at which they had changed.
    pages: FxHashMap<usize, Vec<(usize, PageContents)>>,
    /// Machines to use again, each with the snapshot that it last started from.
    spare: Mutex<Vec<(Machine, usize)>>,
}

impl<'a> FirmwareGoldenRun<'a> {
    /// `observer` sees all of the run, and `pause` is told as each stretch between two snapshots
    /// ends. Only a run `with_data` in its caches can be struck there.
    pub(crate) fn new<O: Observer>(
        system: &'a System,
        mode: &'a Mode,
        horizon: Option<Duration>,
        with_data: bool,
        observer: &mut O,
        mut pause: impl FnMut(&mut O),
    ) -> Result<Self> {
        let mut program = FirmwareProgram::alone(system, mode, "a campaign")?;
        let (execution, written_pages) = program.golden_run()?;
        let (mut machine, cycles) = (program.reset()?, execution.cycles);
        let (platform, mut pages) = (&system.platform, written_pages as u64 + 1);
        if with_data && !platform.caches.is_empty() {
            peripherals::check_uncached(platform, &program.board.peripherals, &execution)?;
            machine.caches = Some(program.caches_with_data(mode)?);
        }
        // A cache's data and state take about four times its size.
        let cached = machine.caches.iter().flat_map(|_| platform.caches.values());
        pages += cached.map(|cache| 4 * cache.bytes() / PAGE_BYTES as u64).sum::<u64>();
        let count = (MAX_PAGES / pages).clamp(4, MAX_SNAPSHOTS);
        let stride = cycles.div_ceil(count).max(STRIDE);
        let (mut snapshots, mut pages) = (Vec::new(), FxHashMap::<_, Vec<_>>::default());
        loop {
            for page in machine.space.take_changed() {
                let contents = Box::new(*machine.space.page(page));
                pages.entry(page).or_default().push((snapshots.len(), contents));
            }
            let output = [machine.output.printed.len(), machine.output.seen.len()];
            let (hart, caches) = (machine.hart.clone(), machine.caches.clone());
            snapshots.push(HartSnapshot { hart, caches, output });
            let until = machine.hart.cycle + stride;
            if program.advance(&mut machine, until, observer)? {
                break;
            }
            pause(observer);
        }
        let last_caches = machine.caches.take().map(|caches| caches.state.hierarchy);
        last_caches.iter().filter(|_| with_data).try_for_each(caches::check_nothing_discarded)?;
        let horizon =
            horizon.map_or(cycles.max(MIN_HORIZON), |time| program.clock().cycles_in(time));
        let starts = snapshots.iter().map(|snapshot| snapshot.hart.cycle);
        Ok(Self {
            system,
            cycles,
            horizon,
            detectors: program.golden_detectors(starts, execution.exit_code.is_none(), horizon)?,
            handler: machine.hart.handler(),
            execution,
            has_faults: machine.hart.first_fault.is_some(),
            sent: machine.hart.outside.output,
            has_peripherals_or_handler: !program.board.peripherals.is_empty()
                || machine.hart.handler().is_some(),
            output: machine.output,
            objects: Spans::new(system.workload.objects.values().map(|object| object.span)),
            program,
            last_caches,
            caches_take_time: platform.caches_take_time(),
            snapshots,
            pages,
            spare: Mutex::default(),
        })
    }

    /// Whether a byte has cells when the run ends.
    pub(crate) fn has_at_end(&self, place: ByteLocation) -> bool {
        self.last_caches.iter().all(|all| caches::is_present(place, &self.system.platform, all))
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
        machine.caches.clone_from(&self.snapshots[snapshot].caches);
        (machine.output, machine.stop) = (ProgramOutput::default(), None);
        machine.is_strict = false;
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
}

fn is_running(machine: &Machine, limit: u64) -> bool {
    machine.stop.is_none() && machine.hart.cycle < limit
}
