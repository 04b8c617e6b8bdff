//! The faults of golden runs that keep every access.
//!
//! All strikes on a fault site between the same two accesses give the same run. So one run stands
//! for that interval, weighted by its length. An interval that ends in a write needs no run.
//! Sites that share their intervals, as those of one burst do, are kept in [`groups`].
//!
//! With caches, the accesses are those that reach the cells. The caches need not be the same at both
//! ends of a window that wraps, so its last interval is then ended by the accesses that follow it.

mod groups;

use std::iter::successors;

use indexmap::IndexSet;
use rand::Rng;
use smallvec::SmallVec;

use self::groups::{GroupSite, SiteGroup};
use super::aim::{self, Aim};
use super::alike::AlikeBytes;
use super::golden::GoldenRun;
use super::{
    DecodeUnit, FaultKind, FaultOptions, FaultSpace, FaultTrace, GoalHarm, GoldenMode, Outcome,
    Overwrite, Pick, PickedFault, ReplayStep, RunReport, RunRequest, StratumKey, StruckCells,
    Visibility, caches, sites,
};
use crate::error::Result;
use crate::random::{self, WeightedSampler};
use crate::source::System;
use crate::trace::TaskId;
use crate::units::{Duration, Fit};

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

/// A group of fault sites in one golden run.
struct RunSites {
    run: usize,
    group: SiteGroup,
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
    sites: WeightedSampler<RunSites>,
}

impl<'a> AccessFaults<'a> {
    pub(crate) fn new(
        system: &'a System,
        options: &FaultOptions,
        runs: Vec<GoldenRun>,
    ) -> Result<Self> {
        let (kind, aim) = (options.kind, options.aim.clone());
        runs.iter().try_for_each(|it| aim::check_tasks(&aim.tasks, &system.workload, &it.names))?;
        let (mut space, mut sites) = (FaultSpace::default(), WeightedSampler::default());
        let faults =
            Self { system, kind, aim, runs, space: Default::default(), sites: Default::default() };
        for (run, golden) in faults.runs.iter().enumerate() {
            let GoldenRun { mode, weight, horizon, window, .. } = *golden;
            space.modes.push(GoldenMode { mode, weight, length: window.length, horizon });
            let alike = AlikeBytes::new(system, &faults.runs, run);
            let rows =
                (0..).zip(&alike.rates).filter(|_| weight > 0.0).flat_map(|(memory, rates)| {
                    sites::rows(memory, rates, &alike.in_use(memory, true), kind)
                });
            for (number, group) in rows.flat_map(|it| SiteGroup::all(it, &alike)).enumerate() {
                system.monitor.check_seldom(number)?;
                let first = space.count;
                let fit = faults.add_to(&mut space, run, &group);
                sites.add(RunSites { run, group, first }, fit);
            }
        }
        let annotated = faults.readers().filter(|(run, task)| run.record.is_annotated(*task));
        let annotated: IndexSet<_> = annotated.map(|(run, task)| run.task_name(task)).collect();
        space.annotated = annotated.into_iter().map(str::to_owned).collect();
        Ok(Self { space: FaultSpace { fit: sites.total(), ..space }, sites, ..faults })
    }

    /// Counts the faults of a group in `space`, and returns their rate.
    fn add_to(&self, space: &mut FaultSpace, run: usize, group: &SiteGroup) -> f64 {
        let GoldenRun { mode, weight, window, ref record, .. } = self.runs[run];
        let (platform, units) =
            (&self.system.platform, group.row.units(group.sites.start, group.shift));
        let (intervals, open) = self.intervals(run, &units);
        let factor = self.power_factor(mode, group);
        let share =
            |time: Duration| weight * time.as_ps() as f64 / window.length.as_ps() as f64 * factor;
        let live = share(intervals.iter().fold(Duration::ZERO, |sum, it| sum + it.length));
        let (mut rate, mut strikes) = (0.0, 0);
        let mut add = |place, fit: f64, count: u64| {
            *space
                .strata
                .entry(StratumKey::of(mode, place, platform, &record.spans))
                .or_default() += fit * live;
            (rate, strikes) = (rate + fit, strikes + count);
        };
        if !group.is_alike {
            for (cells, Fit(fit)) in self.strikes(run, group, group.first()) {
                add(cells[0].0.place_of(cells[0].1), fit, 1);
            }
        } else if self.aim.has_place(units[0].place, platform, &record.spans) {
            let (fit, count) = group.row_strikes();
            add(units[0].place, fit * group.rows as f64, count * group.rows);
        }
        space.open_fit += rate * share(open);
        space.count += if rate * live > 0.0 { strikes * intervals.len() as u64 } else { 0 };
        rate * live
    }

    /// The strikes on a site that are within the aim.
    fn strikes(
        &self,
        run: usize,
        group: &SiteGroup,
        GroupSite { site, shift }: GroupSite,
    ) -> impl Iterator<Item = (StruckCells, Fit)> {
        let (platform, objects) = (&self.system.platform, &self.runs[run].record.spans);
        group.row.strikes(site, shift).filter(move |(cells, _)| {
            self.aim.has_place(cells[0].0.place_of(cells[0].1), platform, objects)
        })
    }

    /// What a mode's power state makes of the rate in a group.
    fn power_factor(&self, mode: usize, group: &SiteGroup) -> f64 {
        let System { platform, workload, .. } = self.system;
        workload.modes[mode].rate_factor(platform, group.row.start(0).memory.into())
    }

    /// Each run, with the task of each read of an object in it.
    fn readers(&self) -> impl Iterator<Item = (&GoldenRun, TaskId)> {
        self.runs.iter().flat_map(|run| {
            let reads =
                run.record.uses.iter().filter(|it| !it.writes && it.task != TaskId::OUTSIDE);
            reads.map(move |read| (run, read.task))
        })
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
            for list in record.lists((*unit).into()) {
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
        let (at, share) = match index {
            Some(index) => (self.sites.last_where(|sites| sites.first <= index), 0.0),
            None => self.sites.draw_within(&mut stream),
        };
        let group = &at.group;
        let (intervals, _) =
            self.intervals(at.run, &group.row.units(group.sites.start, group.shift));
        let (site, within) = match index {
            Some(index) => {
                let (site, within) = group.with_fault(index - at.first, intervals.len() as u64);
                (site, Some(within as usize))
            }
            None => (group.at_share(share), None),
        };
        let strikes = self.strikes(at.run, group, site);
        let ((cells, Fit(rate)), interval) = match within {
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
                * self.power_factor(golden.mode, group),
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
