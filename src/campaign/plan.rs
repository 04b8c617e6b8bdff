//! The runs of a campaign. Each follows from the seed and its own number alone.

use std::collections::BTreeSet;

use rand_chacha::rand_core::Rng;
use rayon::prelude::*;
use rustc_hash::FxHashSet;

use super::firmware::{self, Programs};
use super::hazards::hazards;
use super::result::{ReplayResult, ReplayStep};
use super::sites::{self, FaultSite, LiveInterval, StruckCells, place_of};
use super::tally::{FaultRecord, Stratum};
use crate::derating::Settings;
use crate::error::Result;
use crate::exposure::Recording;
use crate::random::{self, WeightedSampler};
use crate::source::fault::{
    ByteLocation, DecodeUnit, Fault, FaultTrace, GoldenRun, Outcome, Persistence,
};
use crate::source::{AttachedRunner, System};
use crate::spec::Workload;
use crate::spec::workload::Output;
use crate::units::{Duration, Fit};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum FaultKind {
    /// As each memory's `strikes` has them.
    Strikes,
    /// One cell each.
    Flips,
    Stuck(Persistence),
}

impl FaultKind {
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Strikes => "strikes",
            Self::Flips => "flips",
            Self::Stuck(Persistence::Always) => "stuck-at",
            Self::Stuck(Persistence::Bursts { .. }) => "intermittent",
        }
    }
}

/// A mode's clean run.
pub(crate) struct Stage<'a> {
    pub(crate) mode: usize,
    pub(crate) clean: GoldenRun<'a>,
    /// Its weight in the mission: 0 if it only reads what other modes retain.
    pub(crate) weight: f64,
}

impl<'a> Stage<'a> {
    /// Those of the modes that are shown, and of any other that runs tasks.
    pub(crate) fn all(
        blueprint: &'a System,
        settings: Settings,
        horizon: Option<Duration>,
    ) -> Result<Vec<Self>> {
        let workload = &blueprint.workload;
        let retains = workload.objects.values().any(|object| object.retained);
        let modes = workload.modes.values().enumerate().filter(|&(index, mode)| {
            let has_tasks = mode.trace.is_none() && !mode.schedules.is_empty();
            mode.firmware.is_none() && (settings.shows(index) || (retains && has_tasks))
        });
        let stages = modes.collect::<Vec<_>>().into_par_iter().map(|(index, mode)| {
            let clean = GoldenRun::new(blueprint, mode, horizon);
            let clean = clean
                .map_err(|error| error.during(format!("mode `{}`", workload.mode_name(index))))?;
            let weight = if settings.shows(index) { settings.weight(mode).get() } else { 0.0 };
            Ok(Self { mode: index, clean, weight })
        });
        stages.collect::<Vec<_>>().into_iter().collect()
    }

    /// Those of another simulator's run.
    pub(crate) fn attached(
        workload: &Workload,
        settings: Settings,
        recordings: &[Recording],
        cleans: Vec<GoldenRun<'a>>,
    ) -> Vec<Self> {
        let stages = recordings.iter().zip(cleans).filter_map(|(recording, clean)| {
            let (mode, _, spec) = workload.modes.get_full(&recording.summary.mode)?;
            Some(Self { mode, clean, weight: settings.weight(spec).get() })
        });
        stages.collect()
    }

    /// The other modes that will look at what a strike on a unit before the access `from` leaves.
    pub(super) fn hands_on<'s>(
        &self,
        unit: DecodeUnit,
        from: u32,
        stages: &'s [Self],
    ) -> impl Iterator<Item = usize> + use<'s, 'a> {
        let (record, own) = (&self.clean.record, self.mode);
        let from = if self.clean.window.wraps { 0 } else { from };
        let written = |byte: u32| {
            let mut numbers = record.touching(unit.place.plus(byte.into())).iter();
            numbers.any(|&one| one >= from && record.accesses[one as usize].kind.writes())
        };
        let stays =
            record.objects_of(unit).any(|object| object.retained) && !(0..unit.bytes).any(written);
        (0..stages.len()).filter(move |&other| {
            let record = &stages[other].clean.record;
            stays
                && stages[other].mode != own
                && record.next(unit, 0).is_some_and(|first| record.checks(unit, first))
        })
    }
}

/// One run's fault.
struct Trial {
    stage: usize,
    cells: StruckCells,
    interval: LiveInterval,
    /// Within the interval, from the window's start.
    time: Duration,
    /// What a stuck cell holds.
    value: bool,
    /// Settles the trials of annotated tasks.
    seed: u64,
    /// In an exhaustive campaign, the rate that it stands for.
    fit: f64,
}

pub(crate) struct Campaign<'a> {
    pub(super) blueprint: &'a System,
    pub(crate) stages: Vec<Stage<'a>>,
    /// The modes that run firmware, and how many runs of an exhaustive campaign come before theirs.
    pub(super) programs: Option<(Programs<'a>, u64)>,
    hazards: Vec<FxHashSet<Option<usize>>>,
    pub(crate) faults: FaultKind,
    pub(crate) seed: u64,
    /// Each with the number of its first run in an exhaustive campaign.
    sites: WeightedSampler<(FaultSite, u64)>,
    /// How many runs it takes to try everything, if that is what it does.
    pub(crate) exhaustive: Option<u64>,
    pub(crate) stakes: Vec<Stratum>,
    /// Strikes on data that is still unread when a mode's run ends. They need no run.
    pub(crate) open: Fit,
    /// Whether annotated tasks draw their outcomes, so that even an exhaustive result is an estimate.
    draws: bool,
}

impl<'a> Campaign<'a> {
    pub(crate) fn new(
        blueprint: &'a System,
        stages: Vec<Stage<'a>>,
        faults: FaultKind,
        seed: u64,
        exhaustive: bool,
    ) -> Self {
        let hazards = stages.par_iter().map(|stage| hazards(&stage.clean)).collect();
        let mut records = stages.iter().map(|stage| &stage.clean.record);
        let draws = records.any(|record| {
            record.uses.iter().any(|deed| !deed.writes && record.is_annotated(deed.task))
        });
        let (sites, stakes) = (WeightedSampler::default(), Vec::new());
        let mut campaign = Self {
            blueprint,
            stages,
            programs: None,
            hazards,
            faults,
            seed,
            sites,
            exhaustive: None,
            stakes,
            open: Fit(0.0),
            draws,
        };
        let (mut stakes, mut runs) = (indexmap::IndexMap::new(), 0);
        for site in (0..campaign.stages.len())
            .flat_map(|stage| campaign.sites_of(stage))
            .collect::<Vec<_>>()
        {
            let (Stage { mode, clean, weight }, (intervals, open)) =
                (&campaign.stages[site.stage], campaign.intervals(&site));
            let share =
                |time: Duration| weight * time.as_ps() as f64 / clean.window.length.as_ps() as f64;
            let live = share(intervals.iter().fold(Duration::ZERO, |sum, one| sum + one.length));
            let mut rate = 0.0;
            for (cells, Fit(fit)) in site.strikes() {
                *stakes.entry((*mode, clean.record.object(place_of(cells[0])))).or_insert(0.0) +=
                    fit * live;
                rate += fit;
            }
            campaign.open.0 += rate * share(open);
            let count = if rate * live > 0.0 { site.strikes().len() * intervals.len() } else { 0 };
            campaign.sites.add((site, runs), rate * live);
            runs += count as u64;
        }
        let stakes = stakes.into_iter().filter(|&(_, fit)| fit > 0.0);
        campaign.stakes =
            stakes.map(|((mode, object), fit)| Stratum { mode, object, fit }).collect();
        Self { exhaustive: exhaustive.then_some(runs), ..campaign }
    }

    /// Adds the modes that run firmware.
    pub(crate) fn with(mut self, mut programs: Programs<'a>) -> Self {
        let before = self.exhaustive.unwrap_or(0);
        self.exhaustive = self.exhaustive.map(|runs| runs + programs.runs);
        self.stakes.append(&mut programs.stakes);
        self.open.0 += programs.open;
        Self { programs: Some((programs, before)), ..self }
    }

    /// Each mode that it runs, in order, with its weight and its length.
    pub(crate) fn modes(&self) -> Vec<(usize, f64, Duration)> {
        let programs = self.programs.iter().flat_map(|(programs, _)| programs.modes());
        let stages = self.stages.iter().map(|one| (one.mode, one.weight, one.clean.window.length));
        let mut modes =
            Vec::from_iter(stages.chain(programs.map(|(m, w, [length, _])| (m, w, length))));
        modes.sort_by_key(|mode| mode.0);
        modes
    }

    /// A run's fault, if that lies in firmware.
    fn in_firmware(&self, number: u64) -> Option<(&Programs<'a>, firmware::Trial)> {
        let (programs, before) = self.programs.as_ref().filter(|one| one.0.at_stake() > 0.0)?;
        // A stream that no run of a task graph uses.
        let mut stream = random::stream(self.seed, !number);
        let own = match self.exhaustive {
            Some(_) => Some(number.checked_sub(*before)?),
            None => {
                let mark = random::unit(&mut stream) * (programs.at_stake() + self.sites.total());
                (mark < programs.at_stake()).then_some(None)?
            }
        };
        Some((programs, programs.trial(own, &mut stream)))
    }

    /// The sites around the bytes that a mode touches, retains or shows to the outside.
    fn sites_of(&self, stage: usize) -> Vec<FaultSite> {
        let System { platform, workload, .. } = self.blueprint;
        let Stage { clean, weight, .. } = &self.stages[stage];
        let memories = (0..).zip(platform.memories.values()).filter(|_| *weight > 0.0);
        let sites = memories.flat_map(|(index, memory)| {
            let retained = self.stages.iter().flat_map(|other| other.clean.record.places());
            let retained = retained.filter(|&place| {
                clean.record.object(place).is_some_and(|one| workload.objects[one].retained)
            });
            let watched =
                workload.objects.values().filter(|object| object.output == Output::EachWrite);
            let watched = watched.flat_map(|object| object.span.base().0..object.span.end().0);
            let watched = watched
                .filter_map(|address| memory.span.offset_of(crate::units::Address(address), 1));
            let places =
                clean.record.places().chain(retained).filter(|place| place.memory == index);
            let places: BTreeSet<ByteLocation> = places
                .chain(watched.map(|offset| ByteLocation { memory: index, offset }))
                .collect();
            sites::sites(stage, memory, &places, self.faults != FaultKind::Strikes)
        });
        sites.collect()
    }

    /// A fault that lasts outlives writes, so no time is dead to it.
    fn intervals(&self, site: &FaultSite) -> (Vec<LiveInterval>, Duration) {
        let length = self.stages[site.stage].clean.window.length;
        match self.faults {
            FaultKind::Stuck(_) => {
                (vec![LiveInterval { before: 0, start: Duration::ZERO, length }], Duration::ZERO)
            }
            _ => site.intervals(&self.stages),
        }
    }

    fn trial(&self, number: u64) -> Trial {
        let mut stream = random::stream(self.seed, number);
        let (site, cells, interval, rate) = match self.exhaustive {
            Some(_) => {
                let (site, first) = self.sites.last_where(|&(_, first)| first <= number);
                let (within, count) = ((number - first) as usize, site.strikes().len());
                let (cells, Fit(rate)) =
                    site.strikes().nth(within % count).expect("one of its strikes");
                (site, cells, self.intervals(site).0[within / count], rate)
            }
            None => {
                let (site, _) = self.sites.draw(&mut stream);
                let strikes: WeightedSampler<_> =
                    site.strikes().map(|(cells, rate)| (cells, rate.0)).collect();
                let intervals =
                    self.intervals(site).0.into_iter().map(|one| (one, one.length.as_ps() as f64));
                (
                    site,
                    strikes.draw(&mut stream).clone(),
                    *intervals.collect::<WeightedSampler<_>>().draw(&mut stream),
                    0.0,
                )
            }
        };
        let Stage { clean, weight, .. } = &self.stages[site.stage];
        let [length, window] = [interval.length, clean.window.length].map(Duration::as_ps);
        let time =
            (interval.start.as_ps() + (random::unit(&mut stream) * length as f64) as u64) % window;
        let (time, value) = (Duration::from_ps(time), random::unit(&mut stream) < 0.5);
        Trial {
            stage: site.stage,
            cells,
            interval,
            time,
            value,
            seed: stream.next_u64(),
            fit: rate * weight * length as f64 / window as f64,
        }
    }

    /// The story in the trial's own mode, and in each other that reads what it leaves.
    fn stories(&self, trial: &Trial, shortened: bool) -> Vec<(usize, FaultTrace)> {
        let (own, from) = (&self.stages[trial.stage], trial.interval.before);
        let fault = match self.faults {
            FaultKind::Stuck(persistence) => {
                let ((unit, cell), since) = (trial.cells[0], own.clean.start + trial.time);
                Fault::Stuck { since, unit, cell, value: trial.value, persistence }
            }
            _ => Fault::Strike { from, cells: trial.cells.clone() },
        };
        let mut legs = vec![(trial.stage, fault)];
        for stage in (0..self.stages.len()).filter(|_| !matches!(self.faults, FaultKind::Stuck(_)))
        {
            let handed = |(unit, _): &(DecodeUnit, u32)| {
                own.hands_on(*unit, from, &self.stages).any(|one| one == stage)
            };
            let cells: StruckCells = trial.cells.iter().copied().filter(handed).collect();
            legs.extend((!cells.is_empty()).then_some((stage, Fault::Strike { from: 0, cells })));
        }
        let hazardous = |stage: usize| {
            let mut places = trial
                .cells
                .iter()
                .flat_map(|(unit, _)| (0..unit.bytes).map(|byte| unit.place.plus(byte.into())));
            let record = &self.stages[stage].clean.record;
            // Another word of the strike, or a later read of a stuck cell, may yet raise an alarm.
            let coded = trial.cells[0].0.bytes > 1 || trial.cells[0].1 >= 8;
            places.any(|place| self.hazards[stage].contains(&record.object(place)))
                || (coded && (trial.cells.len() > 1 || matches!(self.faults, FaultKind::Stuck(_))))
        };
        let enough = if shortened && !legs.iter().any(|&(stage, _)| hazardous(stage)) {
            Outcome::Sdc
        } else {
            Outcome::Detected
        };
        let mut stories: Vec<(usize, FaultTrace)> = Vec::new();
        for (stage, fault) in legs {
            if stories.iter().all(|(_, story)| story.outcome < enough) {
                stories.push((stage, self.stages[stage].clean.run(&fault, trial.seed, enough)));
            }
        }
        stories
    }

    pub(crate) fn run(&self, number: u64) -> Outcome {
        if let Some((programs, trial)) = self.in_firmware(number) {
            return programs.run(&trial).0;
        }
        let stories = self.stories(&self.trial(number), true);
        stories.iter().map(|(_, story)| story.outcome).max().unwrap_or_default()
    }

    /// Where and when a run's fault lies, and what it counts for.
    pub(crate) fn weigh(&self, number: u64) -> FaultRecord {
        if let Some((programs, trial)) = self.in_firmware(number) {
            return programs.weigh(&trial);
        }
        let trial = self.trial(number);
        let (Stage { mode, clean, .. }, place) =
            (&self.stages[trial.stage], place_of(trial.cells[0]));
        let (object, address) = (clean.record.object(place), clean.record.address(place));
        let phase = trial.time.as_ps() as f64 / clean.window.length.as_ps() as f64;
        FaultRecord {
            mode: *mode,
            object,
            address,
            phase,
            fit: self.exhaustive.map(|_| trial.fit),
            drawn: self.draws,
        }
    }

    /// One run by itself, to its very end.
    pub(crate) fn replay(&self, number: u64) -> ReplayResult {
        if let Some((programs, trial)) = self.in_firmware(number) {
            return programs.replay(number, &trial);
        }
        let trial = self.trial(number);
        self.tell(number, &trial, &self.stories(&trial, false))
    }

    /// The same in another simulator.
    pub(crate) fn replay_on(&self, rig: &AttachedRunner<'_>, number: u64) -> Result<ReplayResult> {
        let trial = self.trial(number);
        let story = rig.run(&self.stages[trial.stage].clean, trial.interval.before, &trial.cells);
        let story = story.map_err(|error| error.during(format!("run {number}")))?;
        Ok(self.tell(number, &trial, &[(trial.stage, story)]))
    }

    fn tell(&self, number: u64, trial: &Trial, stories: &[(usize, FaultTrace)]) -> ReplayResult {
        let (own, workload) = (&self.stages[trial.stage], &self.blueprint.workload);
        let name = |object: Option<usize>| {
            object.map_or("(no object)", |one| workload.object_name(one)).to_owned()
        };
        let steps = stories.iter().flat_map(|(stage, story)| {
            let Stage { mode, clean, .. } = &self.stages[*stage];
            story.deeds.iter().map(move |(deed, &time)| ReplayStep {
                mode: workload.mode_name(*mode).to_owned(),
                seconds: (time - clean.start).as_seconds(),
                task: clean.names.name(deed.task.0 as usize).to_owned(),
                source: None,
                writes: deed.writes,
                object: name(deed.object),
            })
        });
        let cells =
            trial.cells.iter().map(|&(unit, cell)| (own.clean.record.address(unit.place).0, cell));
        ReplayResult {
            run: number,
            mode: workload.mode_name(own.mode).to_owned(),
            seconds: trial.time.as_seconds(),
            object: name(own.clean.record.object(place_of(trial.cells[0]))),
            cells: cells.map(|(address, bit)| super::result::StruckCell { address, bit }).collect(),
            stuck_at: matches!(self.faults, FaultKind::Stuck(_)).then_some(trial.value.into()),
            outcome: stories.iter().map(|(_, story)| story.outcome).max().unwrap_or_default(),
            cause: stories.iter().find_map(|(_, story)| story.cause.clone()),
            steps: steps.collect(),
        }
    }
}
