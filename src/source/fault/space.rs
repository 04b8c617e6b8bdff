//! The faults of golden runs that keep every access.
//!
//! All strikes on a fault site between the same two accesses give the same run. So one run stands
//! for that interval, weighted by its length. An interval that ends in a write needs no run.
//!
//! With caches, the accesses are those that reach the cells. The caches need not be the same at both
//! ends of a window that wraps, so its last interval is then ended by the accesses that follow it.

use std::collections::BTreeSet;
use std::iter::successors;

use indexmap::IndexSet;
use rand::Rng;
use smallvec::SmallVec;

use super::aim::{self, Aim};
use super::golden::GoldenRun;
use super::sites::{self, FaultSite};
use super::{
    ByteLocation, DecodeUnit, FaultKind, FaultOptions, FaultSpace, FaultTrace, GoalHarm,
    GoldenMode, Outcome, Overwrite, Pick, PickedFault, ReplayStep, RunReport, RunRequest,
    StratumKey, StruckCells, Visibility, caches,
};
use crate::error::Result;
use crate::random::{self, WeightedSampler};
use crate::source::System;
use crate::spec::workload::Output;
use crate::trace::TaskId;
use crate::units::{Address, Duration, Fit};

/// The time before an access of the golden run, or after the last in its window.
#[derive(Clone, Copy)]
pub(crate) struct LiveInterval {
    /// The number of that access.
    pub(crate) before: u32,
    /// In a window that wraps, the first interval starts near the window's end.
    start: Duration,
    pub(crate) length: Duration,
}

/// Whether anything would look at a strike on a unit.
#[derive(Clone, Copy, PartialEq)]
enum NextUse {
    Read,
    Never,
    /// The run ends first, and the mode would go on.
    Unknown,
}

/// A fault site in one golden run.
struct RunSite {
    run: usize,
    site: FaultSite,
    /// The number of its first fault in an exhaustive campaign.
    first: u64,
}

/// A fault in one of the golden runs.
pub(crate) struct AccessFault {
    /// The position of that run.
    pub(crate) run: usize,
    pub(crate) cells: StruckCells,
    /// The number of the access that it comes before.
    pub(crate) before: u32,
    /// Its time, from the window's start.
    pub(crate) time: Duration,
    pub(crate) stuck_at: bool,
    /// Seeds the draws of annotated tasks.
    pub(crate) seed: u64,
}

/// How an error has spread.
pub(crate) struct FaultyRun {
    /// In each golden run that it has reached, with the position of that run.
    pub(crate) legs: Vec<(usize, FaultTrace)>,
    pub(crate) goals: Option<GoalHarm>,
    pub(crate) overwrite: Option<Overwrite>,
}

/// Golden runs, with a sampler over their fault sites.
pub(crate) struct AccessFaults<'a> {
    pub(crate) system: &'a System,
    pub(crate) kind: FaultKind,
    aim: Aim,
    pub(crate) runs: Vec<GoldenRun>,
    pub(crate) space: FaultSpace,
    sites: WeightedSampler<RunSite>,
}

impl<'a> AccessFaults<'a> {
    pub(crate) fn new(
        system: &'a System,
        options: &FaultOptions,
        runs: Vec<GoldenRun>,
    ) -> Result<Self> {
        let (kind, aim) = (options.kind, options.aim.clone());
        runs.iter().try_for_each(|it| aim::check_tasks(&aim.tasks, &system.workload, &it.names))?;
        let (mut space, sites) = (FaultSpace::default(), WeightedSampler::default());
        let mut faults = Self { system, kind, aim, runs, space: FaultSpace::default(), sites };
        for (run, golden) in faults.runs.iter().enumerate() {
            let GoldenRun { mode, weight, horizon, window, .. } = *golden;
            space.modes.push(GoldenMode { mode, weight, length: window.length, horizon });
            let share =
                |time: Duration| weight * time.as_ps() as f64 / window.length.as_ps() as f64;
            for site in faults.sites_of(golden) {
                let (intervals, open) = faults.intervals(run, &site.units);
                let share = |time| share(time) * faults.power_factor(mode, &site);
                let live = share(intervals.iter().fold(Duration::ZERO, |sum, it| sum + it.length));
                let (mut rate, mut strikes) = (0.0, 0);
                for (cells, Fit(fit)) in faults.strikes(run, &site) {
                    let place = cells[0].0.place_of(cells[0].1);
                    let key = StratumKey::of(mode, place, &system.platform, &golden.record.spans);
                    *space.strata.entry(key).or_default() += fit * live;
                    (rate, strikes) = (rate + fit, strikes + 1);
                }
                space.open_fit += rate * share(open);
                let count = if rate * live > 0.0 { strikes * intervals.len() } else { 0 };
                faults.sites.add(RunSite { run, site, first: space.count }, rate * live);
                space.count += count as u64;
            }
        }
        let annotated = faults.readers().filter(|(run, task)| run.record.is_annotated(*task));
        let annotated: IndexSet<_> = annotated.map(|(run, task)| run.task_name(task)).collect();
        space.annotated = annotated.into_iter().map(str::to_owned).collect();
        Ok(Self { space: FaultSpace { fit: faults.sites.total(), ..space }, ..faults })
    }

    /// The strikes on a site that are within the aim.
    fn strikes(&self, run: usize, site: &FaultSite) -> impl Iterator<Item = (StruckCells, Fit)> {
        let (platform, objects) = (&self.system.platform, &self.runs[run].record.spans);
        site.strikes().filter(move |(cells, _)| {
            self.aim.has_place(cells[0].0.place_of(cells[0].1), platform, objects)
        })
    }

    /// What a mode's power state makes of the rate at a site.
    fn power_factor(&self, mode: usize, site: &FaultSite) -> f64 {
        let System { platform, workload, .. } = self.system;
        workload.modes[mode].rate_factor(platform, site.units[0].place.memory.into())
    }

    /// Each run, with the task of each read of an object in it.
    fn readers(&self) -> impl Iterator<Item = (&GoldenRun, TaskId)> {
        self.runs.iter().flat_map(|run| {
            let reads =
                run.record.uses.iter().filter(|it| !it.writes && it.task != TaskId::OUTSIDE);
            reads.map(move |read| (run, read.task))
        })
    }

    /// The bytes of a memory that a mode touches, retains or shows to the outside world.
    pub(crate) fn places(&self, golden: &GoldenRun, memory: u16) -> BTreeSet<ByteLocation> {
        let System { platform, workload, .. } = self.system;
        let layout = platform.memories[usize::from(memory)].layout();
        let retained = self.runs.iter().flat_map(|other| other.record.places());
        let retained = retained.filter(|&place| {
            golden.record.object(place).is_some_and(|one| workload.objects[one].retained)
        });
        let watched = workload.objects.values().filter(|one| one.output == Output::EachWrite);
        let watched = watched.flat_map(|object| object.span.base().0..object.span.end().0);
        let watched = watched.filter_map(|address| layout.offset_of(Address(address)));
        let watched = watched.map(|offset| ByteLocation { memory, offset });
        let places = golden.cell_accesses().0.places().chain(retained);
        places.filter(|it| it.memory == memory).chain(watched).collect()
    }

    fn sites_of(&self, golden: &GoldenRun) -> Vec<FaultSite> {
        let memories = (0..).zip(self.system.platform.memories.values());
        let sites = memories.filter(|_| golden.weight > 0.0).flat_map(|(index, memory)| {
            sites::sites(memory, &self.places(golden, index), self.kind)
        });
        sites.collect()
    }

    /// The intervals within the aim in which a strike on some units would be noticed, and the time
    /// in which that is unknown.
    pub(crate) fn intervals(
        &self,
        run: usize,
        units: &[DecodeUnit],
    ) -> (Vec<LiveInterval>, Duration) {
        let [live, open] = self.intervals_at_any_time(run, units).map(|all| {
            all.into_iter().flat_map(|LiveInterval { before, start, length }| {
                let parts = self.aim.within(start..start + length, self.runs[run].window.length);
                let parts = parts.into_iter().filter(|part| part.start < part.end);
                parts.map(move |it| LiveInterval {
                    before,
                    start: it.start,
                    length: it.end - it.start,
                })
            })
        });
        (live.collect(), open.fold(Duration::ZERO, |sum, it| sum + it.length))
    }

    fn intervals_at_any_time(&self, run: usize, units: &[DecodeUnit]) -> [Vec<LiveInterval>; 2] {
        let golden = &self.runs[run];
        if self.kind.persistence().is_some() {
            // A fault that lasts outlives writes, so no time is dead to it.
            let length = golden.window.length;
            return [vec![LiveInterval { before: 0, start: Duration::ZERO, length }], Vec::new()];
        }
        let ((record, count), window) = (golden.cell_accesses(), golden.window);
        let is_joined = window.wraps && golden.cells.is_none();
        let time_of = |number: u32| golden.time_of(golden.cause_of(number));
        let mut events: Vec<(u32, usize)> = Vec::new();
        for (index, unit) in units.iter().enumerate() {
            for list in unit.places().map(|place| record.touching(place)) {
                events.extend(list.iter().take_while(|&&one| one < count).map(|&one| (one, index)));
            }
        }
        events.sort();
        events.dedup();
        let is_for_all = self.aim.tasks.is_empty();
        let always = is_for_all && units.iter().any(|&unit| record.is_watched(unit));
        // What an access makes of a strike before it, unless it is a read that is not aimed at.
        let use_by = |unit: DecodeUnit, number: u32| {
            let task = || golden.task_name(record.accesses[number as usize].task);
            match record.checks(unit, number) {
                true => (is_for_all || self.aim.has_reader(task())).then_some(NextUse::Read),
                false => Some(NextUse::Never),
            }
        };
        let beyond = |unit: DecodeUnit| {
            let is_present = |last| caches::is_present(unit.place, &self.system.platform, last);
            let is_touched = record.next(unit, 0).is_some();
            let mut later = self.runs.iter().map(|other| &other.record);
            match (window.wraps && is_touched, record.is_retained(unit)) {
                (wraps, _) if !is_for_all => {
                    let from = if is_joined { 0 } else { count };
                    let later = successors(record.next(unit, from), |it| record.next(unit, it + 1));
                    let mut uses = later.filter(|_| wraps).filter_map(|it| use_by(unit, it));
                    uses.next().unwrap_or(NextUse::Never)
                }
                (true, _) if !is_joined => match record.next(unit, count) {
                    Some(next) if record.checks(unit, next) => NextUse::Read,
                    _ => NextUse::Never,
                },
                (true, _) if record.reads_first(unit) => NextUse::Read,
                _ if !golden.cells.iter().all(|cells| is_present(&cells.last)) => NextUse::Never,
                (false, true) if later.any(|other| other.reads_first(unit)) => NextUse::Read,
                (false, _) if is_touched && golden.is_cut_short => NextUse::Unknown,
                _ => NextUse::Never,
            }
        };
        // From the last access back, what comes next for each unit.
        let mut next: SmallVec<[NextUse; 2]> = units.iter().map(|&it| beyond(it)).collect();
        let last = events.last().map_or(Duration::ZERO, |&(number, _)| time_of(number));
        let tail = LiveInterval { before: count, start: last, length: window.length - last };
        let (mut intervals, mut open) = (Vec::new(), Vec::new());
        let mut add = |interval: LiveInterval, next: &[NextUse]| {
            if always || next.contains(&NextUse::Read) {
                intervals.push(interval);
            } else if next.contains(&NextUse::Unknown) {
                open.push(interval);
            }
        };
        // In a window that wraps, the first interval takes the tail in.
        if events.is_empty() || !is_joined {
            add(tail, &next);
        }
        for (position, &(number, unit)) in events.iter().enumerate().rev() {
            next[unit] = use_by(units[unit], number).unwrap_or(next[unit]);
            let start = position.checked_sub(1).map(|earlier| time_of(events[earlier].0));
            let length = time_of(number) - start.unwrap_or_default();
            let interval = match start {
                None if is_joined => {
                    LiveInterval { before: number, length: length + tail.length, ..tail }
                }
                _ => LiveInterval { before: number, start: start.unwrap_or_default(), length },
            };
            add(interval, &next);
        }
        [intervals, open]
    }

    /// Picks a fault, whose runs `run` makes.
    pub(crate) fn fault(
        &'a self,
        Pick { index, mut stream, .. }: Pick,
        run: impl Fn(&AccessFault, RunRequest<'_>) -> Result<FaultyRun> + 'a,
    ) -> PickedFault<'a> {
        let at = match index {
            Some(index) => self.sites.last_where(|site| site.first <= index),
            None => self.sites.draw(&mut stream),
        };
        let (strikes, (intervals, _)) =
            (self.strikes(at.run, &at.site), self.intervals(at.run, &at.site.units));
        let ((cells, Fit(rate)), interval) = match index.map(|index| (index - at.first) as usize) {
            Some(within) => {
                let mut strikes = Vec::from_iter(strikes);
                let count = strikes.len();
                (strikes.swap_remove(within % count), intervals[within / count])
            }
            None => {
                let strikes = WeightedSampler::from_iter(strikes.map(|it| (it.clone(), it.1.0)));
                let intervals = intervals.into_iter().map(|it| (it, it.length.as_ps() as f64));
                let strike = strikes.draw(&mut stream).clone();
                (strike, *WeightedSampler::from_iter(intervals).draw(&mut stream))
            }
        };
        let golden = &self.runs[at.run];
        let [length, window] = [interval.length, golden.window.length].map(Duration::as_ps);
        let within = (random::unit(&mut stream) * length as f64) as u64;
        let time = Duration::from_ps((interval.start.as_ps() + within) % window);
        let (stuck_at, seed) = (random::unit(&mut stream) < 0.5, stream.next_u64());
        let fault = AccessFault {
            run: at.run,
            cells,
            before: golden.cause_of(interval.before),
            time,
            stuck_at,
            seed,
        };
        PickedFault {
            mode: golden.mode,
            cells: fault.cells.clone(),
            seconds: time.as_seconds(),
            phase: time.as_ps() as f64 / window as f64,
            stuck_at,
            fit: rate * golden.weight * length as f64 / window as f64
                * self.power_factor(golden.mode, &at.site),
            run: Box::new(move |request| Ok(self.report(run(&fault, request)?, request))),
        }
    }

    pub(crate) fn report(&self, run: FaultyRun, request: RunRequest<'_>) -> RunReport {
        let (workload, traces) = (&self.system.workload, &run.legs);
        let steps = traces.iter().filter(|_| request.explain).flat_map(|(run, trace)| {
            let golden = &self.runs[*run];
            trace.uses.iter().map(move |(usage, &time)| ReplayStep {
                mode: workload.mode_name(golden.mode).to_owned(),
                seconds: (time - golden.start).as_seconds(),
                task: golden.task_name(usage.task).to_owned(),
                source: None,
                writes: usage.writes,
                object: self.system.object_label(usage.object).to_owned(),
            })
        });
        let outcome = traces.iter().map(|(_, trace)| trace.outcome).max().unwrap_or_default();
        let detection = traces.iter().find_map(|(_, trace)| trace.detection);
        let lists_readers =
            request.visibility != Visibility::All || !workload.mechanisms.is_empty();
        let readers = traces.iter().filter(|_| lists_readers).flat_map(|(run, trace)| {
            let reads = trace.uses.keys().filter(|it| !it.writes && it.task != TaskId::OUTSIDE);
            reads.map(|read| self.runs[*run].task_name(read.task))
        });
        RunReport {
            outcome,
            detection: detection.filter(|_| outcome == Outcome::Detected),
            readers: IndexSet::<_>::from_iter(readers).into_iter().map(str::to_owned).collect(),
            overwrite: run.overwrite,
            goals: run.goals,
            cause: traces.iter().find_map(|(_, trace)| trace.cause.clone()),
            steps: steps.collect(),
        }
    }
}
