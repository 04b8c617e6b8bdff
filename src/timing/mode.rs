//! One mode's tasks, with their execution times and their sources of errors. These come from the
//! mode's run where it has one, and otherwise from the workload's `timing` tables. No design
//! changes them.

use rustc_hash::{FxHashMap, FxHashSet};

use super::demand::CriticalSection;
use super::exposure::{self, ExposedResource, FaultSource};
use super::precedence::Precedence;
use super::response::Extent;
use super::{MeasuredTimes, TimingModel};
use crate::derating::task_exposure::{ReadExposure, TaskExposures, susceptibility};
use crate::error::{Error, Result};
use crate::explore::spans::offsets_in;
use crate::exposure::JobTimes;
use crate::spec::TomlKey;
use crate::spec::platform::ProcessorSpec;
use crate::spec::workload::timing::TaskMitigation;
use crate::spec::workload::{Behaviour, Output, Schedule, Slot, name_at};
use crate::units::estimate::Estimate;
use crate::units::{Duration, Hazard};

const MAX_TASKS: usize = 2000;

/// Which execution times to take.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum ExecutionCase {
    Worst,
    Average,
    /// Those of the recorded run, which has no operating system.
    Recorded,
}

pub(super) struct ModeModel {
    pub(super) mode: usize,
    /// Its share of the mission.
    pub(super) weight: f64,
    pub(super) preemptive: bool,
    /// The schedule has a slot for each task. Waiting for an interrupt counts as jitter here.
    pub(super) slots: Vec<Slot>,
    pub(super) profiles: Vec<TaskProfile>,
    pub(super) precedence: Precedence,
    /// Harm per second that no job can do anything about.
    pub(super) rest: Estimate,
    /// The part of that which a decoder reports.
    pub(super) alarms: f64,
    /// By object, the harm per second of one buffer that waits.
    pub(super) weights: Vec<f64>,
    /// How its simulation missed a deadline.
    pub(super) overrun: Option<crate::Error>,
}

pub(super) struct TaskProfile {
    /// Execution times by [`ExecutionCase`], at the nominal point.
    pub(super) times: [Duration; 3],
    /// The least that a job takes, and whether its time may differ from the worst case.
    pub(super) shortest: Duration,
    pub(super) varies: bool,
    pub(super) sections: Vec<CriticalSection>,
    pub(super) simulated: Option<JobTimes>,
    pub(super) simulated_response: Option<Duration>,
    /// Its release jitter: the worst, and that in the run.
    pub(super) jitter: [Duration; 2],
    /// Whether it is sporadic, or a writer of its input is, so that a run shows one phase of many.
    pub(super) unphased: bool,
    pub(super) sources: Vec<FaultSource>,
    /// Whether its mode is a trace that never names it.
    pub(super) is_unseen: bool,
    /// A job's span and its response in the run that was recorded: as the analysis bounds them,
    /// and their means if it was simulated.
    pub(super) recorded: [Duration; 2],
    pub(super) seen: Option<[Duration; 2]>,
}

/// Marks the objects that more than one task reads.
fn mark_shared(profiles: &mut [TaskProfile]) {
    let mut readers = FxHashMap::<ExposedResource, FxHashSet<usize>>::default();
    for (slot, profile) in profiles.iter().enumerate() {
        let resources = profile.sources.iter().map(|source| source.resource);
        for object in resources.filter(|it| matches!(it, ExposedResource::Object(_))) {
            readers.entry(object).or_default().insert(slot);
        }
    }
    for source in profiles.iter_mut().flat_map(|profile| &mut profile.sources) {
        source.is_shared = readers.get(&source.resource).is_some_and(|slots| slots.len() > 1);
    }
}

impl TimingModel<'_> {
    pub(super) fn model(
        &self,
        mode: usize,
        weight: f64,
        schedule: &Schedule,
        measured: &MeasuredTimes,
        exposures: Option<TaskExposures>,
    ) -> Result<ModeModel> {
        self.check(mode, schedule)?;
        let sporadic = schedule.slots.iter().filter(|slot| self.software.tasks[slot.task].sporadic);
        let sporadic_results =
            FxHashSet::from_iter(sporadic.flat_map(|slot| &self.workload.tasks[slot.task].results));
        let slots = schedule.slots.iter().zip(self.critical_sections(&schedule.slots)?);
        let profiles = slots.enumerate().map(|(index, (slot, sections))| {
            let recorded = exposures.as_ref().map(|exposures| &exposures.tasks[index]);
            let reach = recorded.map_or(Estimate::exact(1.0), |(_, reach)| *reach);
            let (own, core) =
                (&self.software.tasks[slot.task], &self.hardware.cores[slot.processor]);
            let mut sources = FaultSource::annotated(own, core, &self.bytes, reach);
            let inputs = &self.workload.tasks[slot.task].inputs;
            let always_live = |&object| FaultSource::unrecorded(object, self.always_live(object));
            match recorded {
                Some((reads, _)) => {
                    sources.extend(reads.iter().map(FaultSource::recorded));
                    sources.extend(self.fresh_inputs(slot.task, reads));
                }
                None => sources.extend(inputs.iter().map(always_live)),
            }
            let unphased = own.sporadic || inputs.iter().any(|one| sporadic_results.contains(one));
            let is_unseen = measured.never_names(self.workload.task_name(slot.task));
            sources.extend(is_unseen.then(|| FaultSource::unseen(self.all_memory())));
            let profile = self.profile(slot, index, measured)?;
            Ok(TaskProfile { sources, unphased, sections, is_unseen, ..profile })
        });
        let mut profiles = profiles.collect::<Result<Vec<_>>>()?;
        mark_shared(&mut profiles);
        let slots =
            Vec::from_iter(schedule.slots.iter().map(|it| Slot { interrupt: None, ..it.clone() }));
        let (plain, case) = (TaskMitigation::default(), ExecutionCase::Recorded);
        let demand = |(slot, profile)| {
            let worst = ExecutionCase::Worst.into();
            self.demand(slot, profile, schedule.preemptive, &plain, worst).1
        };
        let demands = Vec::from_iter(slots.iter().zip(&profiles).map(demand));
        let waits = slots.iter().map(|slot| slot.waits_for.clone()).collect();
        let objects = 0..self.workload.objects.len();
        let outputs =
            objects.clone().filter(|&one| self.workload.objects[one].output != Output::Never);
        let unrecorded =
            || Estimate::exact(outputs.map(|one| self.always_live(one)).fold(0.0, |a, b| a + b));
        let one_fit = Hazard::of_fit(1.0).0;
        let mut model = ModeModel {
            mode,
            weight,
            preemptive: schedule.preemptive,
            precedence: Precedence::new(&demands, waits)
                .expect("a schedule has tasks, and no deadlock"),
            slots,
            profiles,
            rest: exposures.as_ref().map_or_else(unrecorded, |exposures| exposures.rest * one_fit),
            alarms: exposures.as_ref().map_or(0.0, |exposures| exposures.alarms * one_fit),
            weights: match &exposures {
                Some(exposures) => exposures.weights.iter().map(|fit| fit * one_fit).collect(),
                None => objects.map(|object| self.one_buffer(object)).collect(),
            },
            overrun: measured.overrun.clone(),
        };
        if model.profiles.iter().any(|profile| profile.is_unseen) {
            model.rest.high = model.rest.high.max(self.all_memory());
        }
        if exposures.is_some() {
            let timeline =
                self.timeline(&model, &vec![plain; self.workload.tasks.len()], case, Extent::Whole);
            let times = |slot: usize| [timeline.longest[slot].span, timeline.response(slot)];
            let times = Vec::from_iter((0..model.slots.len()).map(times));
            model.profiles.iter_mut().zip(times).for_each(|(one, times)| one.recorded = times);
        }
        Ok(model)
    }

    /// The inputs that it read the instant that they were written, which leaves no rate to scale.
    fn fresh_inputs(&self, task: usize, reads: &[ReadExposure]) -> Vec<FaultSource> {
        let task = &self.workload.tasks[task];
        let fresh = task.inputs.iter().filter_map(|&object| {
            let waited = |read: &ReadExposure| read.object == Some(object) && read.waiting > 0.0;
            let is_fresh = !task.results.contains(&object) && !reads.iter().any(waited);
            let rate = susceptibility(task.effects.get(&object)) * self.one_buffer(object);
            (is_fresh && rate.high > 0.0).then(|| FaultSource::fresh(object, rate))
        });
        fresh.collect()
    }

    /// The rate of errors in one of an object's buffers, per second.
    fn one_buffer(&self, object: usize) -> f64 {
        self.always_live(object) / self.workload.objects[object].buffers as f64
    }

    /// The rate of errors in all of an object and its copies in caches, per second.
    fn always_live(&self, object: usize) -> f64 {
        let span = self.workload.objects[object].span;
        let parts = self.platform.memories.values().map(|memory| offsets_in(memory, span));
        let sizes = parts.map(|part| part.map_or(0, |offsets| offsets.end - offsets.start));
        let footprint = self.platform.with_copies(sizes.enumerate().collect());
        exposure::of_footprint(&footprint, &self.bytes)
    }

    /// The rate of errors in all the memories, per second.
    fn all_memory(&self) -> f64 {
        let sizes = self.platform.memories.values().map(|it| it.stored_bytes(&(0..it.size())));
        exposure::of_footprint(&sizes.enumerate().collect(), &self.bytes)
    }

    fn profile(&self, slot: &Slot, index: usize, measured: &MeasuredTimes) -> Result<TaskProfile> {
        let own = &self.software.tasks[slot.task];
        let ProcessorSpec { setup, clock, .. } = self.platform.processors[slot.processor];
        let timing = measured.timing.as_ref();
        let simulated = timing.and_then(|it| it.jobs.get(index).copied()).filter(|it| it.count > 0);
        let annotated = match &self.workload.tasks[slot.task].behaviour {
            Some(Behaviour::Annotation(one)) => Some(setup + clock.cycles(one.cycles)),
            _ => None,
        };
        let mean = simulated.map(|jobs| Duration::from_ps(jobs.total.as_ps().div_ceil(jobs.count)));
        let longest = simulated.map(|jobs| jobs.longest);
        let worst = own.wcet.max(longest.or(annotated)).ok_or_else(|| {
            let cause = "no job of this task was simulated, so its time is unknown";
            let fix = "give it `timing.wcet`, or lengthen the mode's `duration`";
            self.error(slot.task, "wcet", cause).fix(fix)
        })?;
        self.check_times(slot.task, worst)?;
        // After a missed deadline the times are from a run with longer periods.
        let in_time = simulated.filter(|_| measured.overrun.is_none());
        let mean_of = |sum: Duration, count: u64| Duration::from_ps((sum.as_ps() / count).max(1));
        let interrupted = slot.interrupt.as_ref().and(simulated).map(|it| it.start - slot.offset);
        // An interrupt whose time is neither simulated nor stated may come too late.
        let unknown = slot.interrupt.map(|_| slot.deadline - slot.offset);
        let times = [worst, own.average.or(mean).unwrap_or(worst), mean.unwrap_or(worst)];
        // Only a stated time holds in every schedule. A simulated one depends on contention.
        let stated = own.bcet.or(own.wcet.map(|_| Duration::ZERO)).or(annotated);
        Ok(TaskProfile {
            times: times.map(|time| time.max(Duration::from_ps(1))),
            shortest: times.into_iter().chain(stated).min().unwrap_or_default(),
            varies: slot.interrupt.is_some() || times.iter().any(|&time| Some(time) != stated),
            sections: Vec::new(),
            is_unseen: false,
            simulated,
            simulated_response: in_time.and(timing).map(|timing| timing.responses[index].1),
            jitter: [own.jitter.max(interrupted).or(unknown), interrupted]
                .map(Option::unwrap_or_default),
            unphased: false,
            sources: Vec::new(),
            recorded: [slot.period; 2],
            seen: in_time.map(|it| [it.spans, it.responses].map(|all| mean_of(all, it.count))),
        })
    }

    /// Holds the times in a task's `timing` table to its worst case.
    fn check_times(&self, task: usize, worst: Duration) -> Result<()> {
        let (own, at) = (&self.software.tasks[task], self.timing_key(task));
        let fix = "lower it, or raise `wcet`";
        for (key, time) in [("average", own.average), ("bcet", own.bcet)] {
            if time.is_some_and(|time| time > worst) {
                return at.key(key).refuse(format!("this is over the worst case of {worst}"), fix);
            }
        }
        match own.locks.iter().find(|(_, time)| **time > worst) {
            Some((lock, _)) => {
                let cause = format!("this is longer than a whole job, which takes {worst} at most");
                at.key("locks").key(lock).refuse(cause, fix)
            }
            None => Ok(()),
        }
    }

    /// The place of a task's `timing` table.
    pub(super) fn timing_key(&self, task: usize) -> TomlKey {
        self.workload.document.root().key("tasks").key(self.workload.task_name(task)).key("timing")
    }

    fn error(&self, task: usize, key: &str, cause: &str) -> Error {
        self.timing_key(task).key(key).error(cause)
    }

    fn check(&self, mode: usize, schedule: &Schedule) -> Result<()> {
        let (slots, tasks) = (&schedule.slots, &self.software.tasks);
        if slots.len() > MAX_TASKS {
            let at = self.workload.document.root().key("modes").key(self.workload.mode_name(mode));
            let cause =
                format!("this mode has {} tasks, and the limit is {MAX_TASKS}", slots.len());
            return Err(at.error(cause).fix("analyse each processor in a workload of its own"));
        }
        for slot in slots {
            let (own, points) = (&tasks[slot.task], &self.hardware.cores[slot.processor].points);
            let point = &own.mitigation.point;
            if !points.contains_key(point) {
                let processor = name_at(&self.platform.processors, slot.processor);
                let cause = format!("`{processor}` has no operating point `{point}`");
                let error = self.error(slot.task, "point", &cause);
                return Err(error.suggest(point, points.keys().map(String::as_str)));
            }
            let mut awaited = slot.waits_for.iter().map(|&other| slots[other].task);
            if let Some(lesser) = awaited.find(|&it| tasks[it].criticality < own.criticality) {
                let name = self.workload.task_name(lesser);
                let cause = format!("this task waits for `{name}`, which is less critical");
                let fix = format!("make `{name}` as critical, so that it is not dropped");
                return Err(self.error(slot.task, "criticality", &cause).fix(fix));
            }
        }
        Ok(())
    }
}
