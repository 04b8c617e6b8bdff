//! Faults in firmware that runs alone.
//!
//! A program makes too many accesses to keep. So the golden run only adds up the [`live_time`] of
//! each group of bytes between each two snapshots: the time in which a strike would be noticed. A
//! fault is drawn as a position in that time. The access that meets it is then found by running
//! that one stretch again, and the faulty run starts from the same snapshot of the [`golden`] run.
//! [`upset`] shows a strike to some tasks and not to others. [`candidates`] draws many faults at
//! once.

mod candidates;
mod golden;
mod live_time;
mod upset;

use indexmap::IndexMap;
use rand::rngs::ChaCha8Rng;

pub(crate) use self::candidates::{CandidateCell, CandidateFaults};
use self::golden::{FirmwareGoldenRun, FirmwareOutcome};
use self::live_time::{
    ByteGroup, FoundInterval, IntervalFinder, LiveTime, LiveTimeRecorder, Position,
};
use crate::cpu::WrongRead;
use crate::error::{Error, Result};
use crate::exposure::FirmwareRun;
use crate::random::{self, WeightedSampler};
use crate::source::fault::sites::{self, RowRun, StrikeRates};
use crate::source::fault::{
    ByteLocation, ByteRun, DecodeUnit, FaultKind, FaultOptions, FaultSpace, FaultTarget,
    GoldenMode, Persistence, Pick, PickedFault, ReplayStep, RunEnd, RunRequest, StratumKey,
    StruckCells, Visibility,
};
use crate::source::{System, each_mode};
use crate::spec::Workload;
use crate::trace::TaskId;
use crate::units::{Address, Spans};

/// A mode's golden run, and where in it a strike would be noticed.
struct FirmwareMode<'a> {
    mode: usize,
    weight: f64,
    golden: FirmwareGoldenRun<'a>,
    groups: Vec<ByteGroup>,
    live: Vec<LiveTime>,
}

/// One entry of a mode's live time, by its positions in `modes` and in `live`.
#[derive(Clone, Copy)]
pub(crate) struct LiveEntry {
    mode: usize,
    live: usize,
    /// The number of its first fault in an exhaustive campaign.
    first: u64,
}

/// One run's fault.
struct FirmwareFault {
    cells: StruckCells,
    /// When it strikes.
    cycle: f64,
    /// The access that first meets it, unless it is a fault that lasts.
    met: Option<FoundInterval>,
    stuck_at: bool,
    /// In an exhaustive campaign, the rate that it stands for.
    fit: f64,
}

/// The modes that run firmware alone, as a campaign's target.
pub(crate) struct FirmwareTarget<'a> {
    system: &'a System,
    options: &'a FaultOptions,
    /// Whether each strike flips one data bit as if there were no protection, and the live time is
    /// kept apart by the function that reads the data next. Measuring probabilities needs that.
    unprotected: bool,
    rates: Vec<StrikeRates<'a>>,
    objects: Spans,
    modes: Vec<FirmwareMode<'a>>,
    sampler: WeightedSampler<LiveEntry>,
    space: FaultSpace,
}

/// Refuses retained data in a workload that has firmware.
pub(crate) fn check_retained(workload: &Workload) -> Result<()> {
    let retains = workload.objects.values().any(|object| object.retained);
    if retains && workload.modes.values().any(|mode| mode.source.firmware().is_some()) {
        return Err(Error::new("firmware starts from reset, so no run can show what it retains")
            .fix("remove `retained` for a campaign; `analyze` takes it into account"));
    }
    Ok(())
}

impl FirmwareFault {
    /// The cycle from which a run has it.
    fn first_cycle(&self) -> u64 {
        self.met.map_or(self.cycle.ceil() as u64, |met| met.cycle)
    }
}

impl FirmwareMode<'_> {
    /// The share of the mission that so many cycles of this mode make up.
    fn share(&self, cycles: u64) -> f64 {
        self.weight * cycles as f64 / self.golden.cycles as f64
    }
}

impl<'a> FirmwareTarget<'a> {
    /// Makes the golden run of each of `modes` that is struck.
    pub(crate) fn new(
        system: &'a System,
        modes: &[usize],
        options: &'a FaultOptions,
        unprotected: bool,
    ) -> Result<Self> {
        if options.aim.needs_accesses() {
            let error = Error::new("on our own core, faults are aimed by object or memory alone");
            return Err(error.fix("`characterize --task` measures what one function reads"));
        }
        let System { platform, workload, .. } = system;
        let objects = Spans::new(workload.objects.values().map(|object| object.span));
        let kind = if unprotected { FaultKind::Flips } else { options.kind };
        let struck = modes.iter().copied().filter(|&mode| options.weights[mode].is_some());
        let modes = each_mode(system, &Vec::from_iter(struck), |mode| {
            let mut recorder = LiveTimeRecorder::new(platform, &objects, kind, unprotected);
            let (spec, pause) = (&workload.modes[mode], LiveTimeRecorder::pause);
            let (horizon, observer) = (options.horizon, &mut recorder);
            let golden =
                FirmwareGoldenRun::new(system, spec, horizon, !unprotected, observer, pause)?;
            let (groups, live) = recorder.finish(golden.cycles);
            let weight = options.weights[mode].unwrap_or(0.0);
            Ok(FirmwareMode { mode, weight, golden, groups, live })
        })?;
        let rates = platform.memories.values().map(StrikeRates::new).collect();
        let (sampler, space) = Default::default();
        let mut target =
            Self { system, options, unprotected, rates, objects, modes, sampler, space };
        (target.sampler, target.space) = target.weigh_live_time();
        Ok(target)
    }

    fn weigh_live_time(&self) -> (WeightedSampler<LiveEntry>, FaultSpace) {
        let mut sampler = WeightedSampler::default();
        let mut space = FaultSpace { run_end: RunEnd::Firmware, ..FaultSpace::default() };
        let place = |(cells, _): &(StruckCells, f64)| cells[0].0.place_of(cells[0].1);
        for (index, run) in self.modes.iter().enumerate() {
            let FirmwareMode { mode, weight, ref golden, .. } = *run;
            let [length, horizon] =
                [golden.cycles, golden.horizon].map(|cycles| golden.program.clock().cycles(cycles));
            space.needs_firmware_rules |= golden.has_peripherals_or_handler;
            space.needs_trap_rules |= golden.handler.is_some();
            space.modes.push(GoldenMode { mode, weight, length, horizon });
            let (mut cycles, mut rates) = (vec![0; run.groups.len()], Vec::new());
            run.live.iter().for_each(|live| cycles[live.group] += live.cycles);
            for (group, cycles) in run.groups.iter().zip(cycles) {
                let strikes = self.strikes(group);
                for same in strikes.chunk_by(|a, b| place(a) == place(b)) {
                    let key =
                        StratumKey::of(mode, place(&same[0]), &self.system.platform, &self.objects);
                    *space.strata.entry(key).or_default() +=
                        run.share(cycles) * same.iter().map(|one| one.1).sum::<f64>();
                }
                let rate: f64 = strikes.iter().map(|one| one.1).sum();
                rates.push((rate, strikes.len() as u64));
                if !self.system.workload.modes[mode].ends
                    && group.is_current
                    && golden.has_at_end(group.place)
                {
                    space.open_fit += rate * run.share(golden.cycles - group.touched);
                }
            }
            for (number, live) in run.live.iter().enumerate() {
                let (rate, strikes) = rates[live.group];
                let fit = rate * run.share(live.cycles);
                sampler.add(LiveEntry { mode: index, live: number, first: space.count }, fit);
                space.count += if fit > 0.0 { strikes * live.intervals } else { 0 };
            }
        }
        space.fit = sampler.total();
        (sampler, space)
    }

    /// The strikes that start in a group and are within the aim, each with its rate.
    fn strikes(&self, group: &ByteGroup) -> Vec<(StruckCells, f64)> {
        let (mut strikes, platform) = (self.all_strikes(group), &self.system.platform);
        strikes.retain(|(cells, _)| {
            self.options.aim.has_place(cells[0].0.place_of(cells[0].1), platform, &self.objects)
        });
        strikes
    }

    fn all_strikes(&self, group: &ByteGroup) -> Vec<(StruckCells, f64)> {
        let memory = usize::from(group.place.memory);
        let places = (0..group.bytes).map(|byte| group.place.plus(byte.into()));
        if group.is_plain {
            let strikes = places.flat_map(|place| {
                let rate = match self.unprotected {
                    true => self.rates[memory].for_measuring(place.offset),
                    false => self.rates[memory].at(place.offset).0,
                };
                (0..8).map(move |cell| ([(DecodeUnit { place, bytes: 1 }, cell)][..].into(), rate))
            });
            return strikes.collect();
        }
        let bytes = ByteRun { start: group.place, length: group.bytes.into() }.offsets();
        let rows =
            sites::rows(group.place.memory, &self.rates[memory], &[bytes], self.options.kind);
        rows.iter().flat_map(RowRun::strikes).map(|(cells, fit)| (cells, fit.0)).collect()
    }

    fn object(&self, place: ByteLocation) -> Option<usize> {
        self.objects.at(place.home(&self.system.platform)).0
    }

    fn persistence(&self) -> Option<Persistence> {
        self.options.kind.persistence().filter(|_| !self.unprotected)
    }

    fn is_in_caches(&self, fault: &FirmwareFault) -> bool {
        !self.unprotected && fault.cells[0].0.place.is_cached(&self.system.platform)
    }

    /// The fault of this number within an entry, in an exhaustive campaign.
    fn nth(&self, entry: LiveEntry, number: u64, stream: &mut ChaCha8Rng) -> FirmwareFault {
        let run = &self.modes[entry.mode];
        let (live, group) = (&run.live[entry.live], &run.groups[run.live[entry.live].group]);
        let mut strikes = self.strikes(group);
        let count = strikes.len() as u64;
        let (cells, rate) = strikes.swap_remove((number % count) as usize);
        let met =
            IntervalFinder::find(&run.golden, group, live, Position::Interval(number / count));
        let length = (met.cycle - met.since) as f64;
        let fit = rate * run.weight * length / run.golden.cycles as f64;
        let cycle = met.since as f64 + random::unit(stream) * length;
        FirmwareFault { cells, cycle, met: Some(met), stuck_at: false, fit }
    }

    /// A random fault within an entry.
    fn draw(&self, entry: LiveEntry, stream: &mut ChaCha8Rng) -> FirmwareFault {
        let run = &self.modes[entry.mode];
        let (live, group) = (&run.live[entry.live], &run.groups[run.live[entry.live].group]);
        let cells = WeightedSampler::from_iter(self.strikes(group)).draw(stream).clone();
        let (within, stuck_at) =
            (random::unit(stream) * live.cycles as f64, random::unit(stream) < 0.5);
        let find =
            || IntervalFinder::find(&run.golden, group, live, Position::Cycle(within as u64));
        let met = self.persistence().is_none().then(find);
        let cycle = within + met.map_or(0.0, |met| (met.since - met.passed) as f64);
        FirmwareFault { cells, cycle, met, stuck_at, fit: 0.0 }
    }

    fn run(
        &self,
        entry: LiveEntry,
        fault: &FirmwareFault,
        seen: Visibility<'_>,
    ) -> FirmwareOutcome {
        let golden = &self.modes[entry.mode].golden;
        let cycle = fault.first_cycle();
        match self.persistence() {
            Some(lasts) => golden.stick(cycle, fault.cells[0], fault.stuck_at, lasts, seen),
            None if self.is_in_caches(fault) => golden.strike_caches(cycle, &fault.cells, seen),
            None => golden.strike(
                fault.met.map_or(cycle, |met| met.since)..cycle,
                &fault.cells,
                self.unprotected,
                seen,
            ),
        }
    }

    /// A random fault within an entry.
    pub(crate) fn sample(&self, entry: LiveEntry, stream: &mut ChaCha8Rng) -> PickedFault<'_> {
        self.picked(entry, self.draw(entry, stream))
    }

    fn picked(&self, entry: LiveEntry, fault: FirmwareFault) -> PickedFault<'_> {
        let FirmwareMode { mode, ref golden, .. } = self.modes[entry.mode];
        let FirmwareFault { cycle, stuck_at, fit, .. } = fault;
        let (program, cells) = (&golden.program, fault.cells.clone());
        let run = Box::new(move |RunRequest { explain, visibility }: RunRequest<'_>| {
            let FirmwareOutcome { mut report, exception, wrong_reads } =
                self.run(entry, &fault, visibility);
            if explain {
                report.cause = exception.map(|exception| program.describe(exception));
                report.steps = self.first_reads(&self.modes[entry.mode], &fault, &wrong_reads);
            }
            Ok(report)
        });
        let (seconds, phase) =
            (cycle / program.clock().as_hz() as f64, cycle / golden.cycles as f64);
        PickedFault { mode, cells, seconds, phase, stuck_at, fit, run }
    }

    /// The read that has met a fault; or for one in the caches, each task's first of wrong data.
    fn first_reads(
        &self,
        run: &FirmwareMode<'_>,
        fault: &FirmwareFault,
        wrong_reads: &[WrongRead],
    ) -> Vec<ReplayStep> {
        let (program, (unit, cell)) = (&run.golden.program, fault.cells[0]);
        let step = |cycle: u64, task, pc: Option<u32>, place| ReplayStep {
            mode: self.system.workload.mode_name(run.mode).to_owned(),
            seconds: cycle as f64 / program.clock().as_hz() as f64,
            task: self.task_name(task).to_owned(),
            source: pc.and_then(|pc| program.elf.source(Address(pc.into()))),
            writes: false,
            object: self.system.object_label(self.object(place)).to_owned(),
        };
        let met = fault.met.filter(|_| !self.is_in_caches(fault));
        let met = met.map(|met| step(met.cycle, met.task, met.pc, unit.place_of(cell)));
        let reads = wrong_reads.iter().map(|&WrongRead { access, pc, .. }| {
            let place = ByteLocation { memory: access.memory, offset: access.offset.into() };
            step(access.cycle, access.task, (access.task != TaskId::OUTSIDE).then_some(pc), place)
        });
        met.into_iter().chain(reads).collect()
    }

    /// For each function and each object that it reads, the live time that ends in those reads,
    /// weighted by its rate of upsets. Only an `unprotected` target tells readers apart.
    pub(crate) fn by_reader(&self) -> IndexMap<(TaskId, usize), WeightedSampler<LiveEntry>> {
        let mut pairs: IndexMap<_, WeightedSampler<_>> = IndexMap::new();
        for (mode, run) in self.modes.iter().enumerate() {
            for (number, live) in run.live.iter().enumerate() {
                let ByteGroup { place, bytes, .. } = run.groups[live.group];
                let task = live.reader.filter(|&task| task != TaskId::OUTSIDE);
                let Some(pair) = task.zip(self.object(place)) else { continue };
                let rate = self.rates[usize::from(place.memory)].for_measuring(place.offset);
                let fit = rate * f64::from(bytes) * run.share(live.cycles);
                pairs.entry(pair).or_default().add(LiveEntry { mode, live: number, first: 0 }, fit);
            }
        }
        pairs.sort_keys();
        pairs
    }

    /// For each mode and object, its live time, weighted by the mean number of bytes that are live.
    pub(crate) fn by_object(&self) -> IndexMap<(usize, usize), WeightedSampler<LiveEntry>> {
        let mut objects: IndexMap<_, WeightedSampler<_>> = IndexMap::new();
        for (mode, run) in self.modes.iter().enumerate() {
            for (number, live) in run.live.iter().enumerate() {
                let ByteGroup { place, bytes, .. } = run.groups[live.group];
                let Some(object) = self.object(place) else { continue };
                let bytes = f64::from(bytes) * live.cycles as f64 / run.golden.cycles as f64;
                let entry = LiveEntry { mode, live: number, first: 0 };
                objects.entry((run.mode, object)).or_default().add(entry, bytes);
            }
        }
        objects.sort_keys();
        objects
    }

    /// Each mode's position, and what its golden run has done.
    pub(crate) fn executions(&self) -> impl Iterator<Item = (usize, &FirmwareRun)> {
        self.modes.iter().map(|run| (run.mode, &run.golden.execution))
    }

    pub(crate) fn task_name(&self, task: TaskId) -> &str {
        self.modes[0].golden.program.names.name(task.0 as usize)
    }
}

impl FaultTarget for FirmwareTarget<'_> {
    fn space(&self) -> &FaultSpace {
        &self.space
    }

    fn fault(&self, Pick { index, target_stream: mut stream, .. }: Pick) -> PickedFault<'_> {
        let entry = *match index {
            Some(index) => self.sampler.last_where(|entry| entry.first <= index),
            None => self.sampler.draw(&mut stream),
        };
        let fault = match index {
            Some(index) => self.nth(entry, index - entry.first, &mut stream),
            None => self.draw(entry, &mut stream),
        };
        self.picked(entry, fault)
    }
}
