//! The faults of a mode that runs firmware.
//!
//! No access is kept. The clean run only adds up, for each *group* of bytes and each stretch
//! between two snapshots, the time in which a strike would be noticed. A run draws a place in that
//! time, and finds the access that it comes before by going through that one stretch again.

mod census;

use std::collections::BTreeSet;

use indexmap::IndexMap;
use rand_chacha::ChaCha8Rng;
use rand_chacha::rand_core::Rng;
use rayon::prelude::*;

use self::census::{
    ByteGroup, FoundInterval, IntervalFinder, LiveTime, LiveTimeRecorder, Position,
};
use super::FaultKind;
use super::characterize::result::MeasuredRead;
use super::readers::measurement;
use super::result::{self, ReplayResult, ReplayStep};
use super::sites::{self, StrikeRates, StruckCells, place_of};
use super::tally::{FaultRecord, Stratum};
use crate::derating::Settings;
use crate::error::{Error, Result};
use crate::random::{self, WeightedSampler};
use crate::source::System;
use crate::source::fault::{ByteLocation, DecodeUnit, Outcome};
use crate::source::firmware::{FirmwareGoldenRun, RunEnd};
use crate::trace::TaskId;
use crate::units::{Address, Duration, Spans};

/// A mode's clean run, and where in it a strike would be noticed.
struct Stage<'a> {
    mode: usize,
    weight: f64,
    clean: FirmwareGoldenRun<'a>,
    groups: Vec<ByteGroup>,
    waits: Vec<LiveTime>,
}

/// One run's fault.
pub(super) struct Trial {
    stage: usize,
    cells: StruckCells,
    /// When it strikes, and the access that first meets it unless it lasts.
    cycle: f64,
    met: Option<FoundInterval>,
    value: bool,
    /// In an exhaustive campaign, the rate that it stands for.
    fit: Option<f64>,
}

pub(crate) struct Programs<'a> {
    blueprint: &'a System,
    faults: FaultKind,
    /// Each strike flips one data bit, as if there were no protection.
    is_bare: bool,
    rates: Vec<StrikeRates<'a>>,
    objects: Spans,
    stages: Vec<Stage<'a>>,
    /// A stage, one of its waits, and the number of that one's first run in an exhaustive campaign.
    urn: WeightedSampler<(usize, usize, u64)>,
    /// The runs of such a campaign.
    pub(super) runs: u64,
    pub(super) stakes: Vec<Stratum>,
    /// The rate of strikes on data that is unread when a run is cut off.
    pub(super) open: f64,
}

impl<'a> Programs<'a> {
    /// For the modes that are shown and have firmware.
    pub(crate) fn new(
        blueprint: &'a System,
        settings: Settings,
        faults: FaultKind,
        horizon: Option<Duration>,
    ) -> Result<Self> {
        Self::with(blueprint, settings, (faults, false), horizon)
    }

    fn with(
        blueprint: &'a System,
        settings: Settings,
        (faults, is_bare): (FaultKind, bool),
        horizon: Option<Duration>,
    ) -> Result<Self> {
        let System { platform, workload, .. } = blueprint;
        let objects = Spans::new(workload.objects.values().map(|object| object.span));
        let retains = workload.objects.values().any(|object| object.retained);
        if retains && workload.modes.values().any(|mode| mode.firmware.is_some()) {
            return Err(Error::new(
                "firmware starts from reset, so no run can show what it retains",
            )
            .fix("remove `retained` for a campaign; `analyze` takes it into account"));
        }
        let modes = workload.modes.values().enumerate();
        let modes = modes.filter(|&(index, mode)| settings.shows(index) && mode.firmware.is_some());
        let stages = modes.collect::<Vec<_>>().into_par_iter().map(|(index, mode)| {
            let mut census = LiveTimeRecorder::new(platform, &objects, faults, is_bare);
            let clean = FirmwareGoldenRun::new(
                (blueprint, mode),
                horizon,
                &mut census,
                LiveTimeRecorder::pause,
            )?;
            let (groups, waits) = census.finish(clean.cycles);
            Ok(Stage { mode: index, weight: settings.weight(mode).get(), clean, groups, waits })
        });
        let stages = stages.collect::<Vec<_>>().into_iter().collect::<Result<_>>()?;
        let (rates, urn) = (
            platform.memories.values().map(StrikeRates::new).collect(),
            WeightedSampler::default(),
        );
        let stakes = Vec::new();
        let mut programs = Self {
            blueprint,
            faults,
            is_bare,
            rates,
            objects,
            stages,
            urn,
            runs: 0,
            stakes,
            open: 0.0,
        };
        programs.weigh_waits();
        Ok(programs)
    }

    fn weigh_waits(&mut self) {
        let (mut stakes, mut urn) = (IndexMap::new(), WeightedSampler::default());
        for (index, stage) in self.stages.iter().enumerate() {
            let share = |cycles: u64| stage.weight * cycles as f64 / stage.clean.cycles as f64;
            let mut live = vec![0; stage.groups.len()];
            stage.waits.iter().for_each(|wait| live[wait.group] += wait.cycles);
            let mut rates = Vec::new();
            for (group, live) in stage.groups.iter().zip(live) {
                let strikes = self.strikes(group);
                for same in strikes.chunk_by(|a, b| place_of(a.0[0]) == place_of(b.0[0])) {
                    let key = (stage.mode, self.object(place_of(same[0].0[0])));
                    *stakes.entry(key).or_insert(0.0) +=
                        share(live) * same.iter().map(|one| one.1).sum::<f64>();
                }
                let rate: f64 = strikes.iter().map(|one| one.1).sum();
                rates.push((rate, strikes.len() as u64));
                if !self.blueprint.workload.modes[stage.mode].ends && group.is_current {
                    self.open += rate * share(stage.clean.cycles - group.touched);
                }
            }
            for (number, wait) in stage.waits.iter().enumerate() {
                let (rate, strikes) = rates[wait.group];
                urn.add((index, number, self.runs), rate * share(wait.cycles));
                self.runs +=
                    if rate * share(wait.cycles) > 0.0 { strikes * wait.intervals } else { 0 };
            }
        }
        let stakes = stakes.into_iter().filter(|&(_, fit)| fit > 0.0);
        self.stakes = stakes.map(|((mode, object), fit)| Stratum { mode, object, fit }).collect();
        self.urn = urn;
    }

    /// The strikes that start in a group, each with its rate.
    fn strikes(&self, group: &ByteGroup) -> Vec<(StruckCells, f64)> {
        let places = (0..group.bytes).map(|byte| group.place.plus(byte.into()));
        let memory = usize::from(group.place.memory);
        if group.is_plain {
            let rates = &self.rates[memory];
            let strikes = places.flat_map(|place| {
                // What is immune is measured too, for another platform.
                let rate = match self.is_bare {
                    true => rates.unprotected(place.offset).0.max(1e-100),
                    false => rates.at(place.offset).0,
                };
                (0..8).map(move |cell| ([(DecodeUnit { place, bytes: 1 }, cell)][..].into(), rate))
            });
            return strikes.collect();
        }
        let (spec, single) =
            (&self.blueprint.platform.memories[memory], self.faults != FaultKind::Strikes);
        let sites = sites::sites(0, spec, &BTreeSet::from([group.place]), single);
        sites.iter().flat_map(|site| site.strikes()).map(|(cells, fit)| (cells, fit.0)).collect()
    }

    fn address(&self, place: ByteLocation) -> Address {
        let memory = &self.blueprint.platform.memories[usize::from(place.memory)];
        Address(memory.span.base().0 + place.offset)
    }

    fn object(&self, place: ByteLocation) -> Option<usize> {
        self.objects.at(self.address(place)).0
    }

    /// The rate of all its faults.
    pub(super) fn at_stake(&self) -> f64 {
        self.urn.total()
    }

    /// Each mode with its weight, its length, and how much longer a faulty run may take.
    pub(super) fn modes(&self) -> impl Iterator<Item = (usize, f64, [Duration; 2])> {
        self.stages.iter().map(|Stage { mode, weight, clean, .. }| {
            (
                *mode,
                *weight,
                [clean.cycles, clean.horizon].map(|all| clean.program.clock().cycles(all)),
            )
        })
    }

    /// The run of this `number` in an exhaustive campaign, or else one drawn at random.
    pub(super) fn trial(&self, number: Option<u64>, stream: &mut ChaCha8Rng) -> Trial {
        let Some(number) = number else {
            let &(stage, wait, _) = self.urn.draw(stream);
            return self.draw(stage, wait, stream);
        };
        let &(index, wait, first) = self.urn.last_where(|&(.., first)| first <= number);
        let (stage, wait) = (&self.stages[index], &self.stages[index].waits[wait]);
        let mut strikes = self.strikes(&stage.groups[wait.group]);
        let (within, count) = (number - first, strikes.len() as u64);
        let (cells, rate) = strikes.swap_remove((within % count) as usize);
        let met = IntervalFinder::find(
            &stage.clean,
            (&stage.groups[wait.group], wait),
            Position::Interval(within / count),
        );
        let length = (met.cycle - met.since) as f64;
        let fit = Some(rate * stage.weight * length / stage.clean.cycles as f64);
        let cycle = met.since as f64 + random::unit(stream) * length;
        Trial { stage: index, cells, cycle, met: Some(met), value: false, fit }
    }

    fn draw(&self, index: usize, wait: usize, stream: &mut ChaCha8Rng) -> Trial {
        let (stage, wait) = (&self.stages[index], &self.stages[index].waits[wait]);
        let group = &stage.groups[wait.group];
        let cells = WeightedSampler::from_iter(self.strikes(group)).draw(stream).clone();
        let (within, value) =
            (random::unit(stream) * wait.cycles as f64, random::unit(stream) < 0.5);
        let met = (!matches!(self.faults, FaultKind::Stuck(_))).then(|| {
            IntervalFinder::find(&stage.clean, (group, wait), Position::Cycle(within as u64))
        });
        let cycle = within + met.map_or(0.0, |met| (met.since - met.passed) as f64);
        Trial { stage: index, cells, cycle, met, value, fit: None }
    }

    pub(super) fn run(&self, trial: &Trial) -> RunEnd {
        let (clean, (unit, cell)) = (&self.stages[trial.stage].clean, trial.cells[0]);
        let cycle = trial.met.map_or(trial.cycle.ceil() as u64, |met| met.cycle);
        match self.faults {
            FaultKind::Stuck(persistence) => {
                clean.stick(cycle, (unit, cell, trial.value), persistence)
            }
            _ => clean.strike(cycle, &trial.cells, self.is_bare),
        }
    }

    pub(super) fn weigh(&self, trial: &Trial) -> FaultRecord {
        let (Stage { mode, clean, .. }, place) =
            (&self.stages[trial.stage], place_of(trial.cells[0]));
        let (object, address, phase) =
            (self.object(place), self.address(place), trial.cycle / clean.cycles as f64);
        FaultRecord { mode: *mode, object, address, phase, fit: trial.fit, drawn: false }
    }

    pub(super) fn replay(&self, number: u64, trial: &Trial) -> ReplayResult {
        let (Stage { mode, clean, .. }, workload) =
            (&self.stages[trial.stage], &self.blueprint.workload);
        let (mode, program, (outcome, cause)) =
            (workload.mode_name(*mode), &clean.program, self.run(trial));
        let object =
            self.weigh(trial).object.map_or("(no object)", |one| workload.object_name(one));
        let seconds = |cycle: f64| cycle / program.clock().as_hz() as f64;
        let step = trial.met.map(|met| ReplayStep {
            mode: mode.to_owned(),
            seconds: seconds(met.cycle as f64),
            task: program.names.name(met.task.0 as usize).to_owned(),
            source: met.pc.and_then(|pc| program.elf.source(Address(pc.into()))),
            writes: false,
            object: object.to_owned(),
        });
        let cell = |&(unit, bit): &(DecodeUnit, u32)| result::StruckCell {
            address: self.address(unit.place).0,
            bit,
        };
        ReplayResult {
            run: number,
            mode: mode.to_owned(),
            seconds: seconds(trial.cycle),
            object: object.to_owned(),
            cells: trial.cells.iter().map(cell).collect(),
            stuck_at: trial.met.is_none().then_some(trial.value.into()),
            steps: step.into_iter().collect(),
            outcome,
            cause: cause.map(|exception| program.describe(exception)),
        }
    }
}

/// For each function that `is_wanted` and each object that it reads, what becomes of the upsets
/// that it is the next to read.
pub(crate) fn characterize(
    (blueprint, settings): (&System, Settings),
    (runs, horizon): (u64, Option<Duration>),
    is_wanted: impl Fn(&str) -> bool,
    progress: &(dyn Fn(u64, u64) + Sync),
) -> Result<Vec<MeasuredRead>> {
    let (programs, workload) = (
        Programs::with(blueprint, settings, (FaultKind::Flips, true), horizon)?,
        &blueprint.workload,
    );
    let mut pairs: IndexMap<(TaskId, usize), WeightedSampler<(usize, usize)>> = IndexMap::new();
    for (index, stage) in programs.stages.iter().enumerate() {
        for (number, wait) in stage.waits.iter().enumerate() {
            let ByteGroup { place, bytes, .. } = stage.groups[wait.group];
            let task = wait.reader.filter(|&task| task != TaskId::OUTSIDE);
            let Some(pair) = task.zip(programs.object(place)) else { continue };
            let rate = programs.rates[usize::from(place.memory)].unprotected(place.offset).0;
            let share = stage.weight * wait.cycles as f64 / stage.clean.cycles as f64;
            pairs
                .entry(pair)
                .or_default()
                .add((index, number), rate.max(1e-100) * f64::from(bytes) * share);
        }
    }
    let name = |task: TaskId| programs.stages[0].clean.program.names.name(task.0 as usize);
    pairs.retain(|&(task, _), urn| is_wanted(name(task)) && urn.total() > 0.0);
    pairs.sort_keys();
    let entries = (0..).zip(&pairs).map(|(done, (&(task, object), urn))| {
        progress(done, pairs.len() as u64);
        let series =
            random::stream(settings.seed, u64::from(task.0) << 32 | object as u64).next_u64();
        let outcomes = (0..runs).into_par_iter().map(|number| {
            let mut stream = random::stream(series, number);
            let &(stage, wait) = urn.draw(&mut stream);
            programs.run(&programs.draw(stage, wait, &mut stream)).0
        });
        let struck = measurement(workload, &outcomes.collect::<Vec<Outcome>>());
        let (task, object) = (name(task).to_owned(), workload.object_name(object).to_owned());
        MeasuredRead { task, object, struck, inherited: None, own_state: false }
    });
    Ok(entries.collect())
}
