//! One mode's tasks with their times and exposure: from its run where it has one, and else from
//! annotations.

use rustc_hash::FxHashSet;

use super::dependencies::Precedence;
use super::exposure::{self, FaultSource};
use super::response::TaskDemand;
use super::timeline::ExecutionCase;
use super::{MeasuredTimes, TimingModel};
use crate::derating::intake::{ReadExposure, TaskExposures, susceptibility};
use crate::error::{Error, Result};
use crate::exposure::JobTimes;
use crate::spec::workload::timing::{Footprint, TaskMitigation};
use crate::spec::workload::{Behaviour, Output, Schedule, Slot, name_at};
use crate::units::estimate::Estimate;
use crate::units::{Duration, Fit, Hazard};

const MAX_TASKS: usize = 2000;

pub(super) struct ModeModel {
    pub(super) mode: usize,
    /// In the mission.
    pub(super) weight: f64,
    pub(super) preemptive: bool,
    /// With no interrupts: those are jitter here.
    pub(super) slots: Vec<Slot>,
    pub(super) profiles: Vec<TaskProfile>,
    pub(super) kinship: Precedence,
    /// Harm per second that no job can do anything about.
    pub(super) rest: Estimate,
    /// The part of that which a decoder reports.
    pub(super) alarms: f64,
    /// By object, the harm per second of one buffer that waits.
    pub(super) weights: Vec<f64>,
    /// Whether the exposure of its objects is from a run.
    pub(super) recorded: bool,
    /// How its simulation missed a deadline.
    pub(super) overrun: Option<String>,
}

pub(super) struct TaskProfile {
    /// Execution times by [`ExecutionCase`], at the nominal point.
    pub(super) times: [Duration; 3],
    pub(super) simulated: Option<JobTimes>,
    pub(super) simulated_response: Option<Duration>,
    /// As stated, and in the run.
    pub(super) jitter: [Duration; 2],
    /// Whether it is sporadic, or a writer of its input is, so that a run shows one phase of many.
    pub(super) unphased: bool,
    pub(super) sources: Vec<FaultSource>,
    /// A job's span and its response in the run that was recorded: as the analysis bounds them,
    /// and their means if it was simulated.
    pub(super) recorded: [Duration; 2],
    pub(super) seen: Option<[Duration; 2]>,
}

impl TimingModel<'_> {
    pub(super) fn stage(
        &self,
        (mode, weight): (usize, f64),
        schedule: &Schedule,
        measured: &MeasuredTimes,
        intake: Option<TaskExposures>,
    ) -> Result<ModeModel> {
        self.check(mode, schedule)?;
        let sporadic = schedule.slots.iter().filter(|slot| self.software.tasks[slot.task].sporadic);
        let sporadic_results =
            FxHashSet::from_iter(sporadic.flat_map(|slot| &self.workload.tasks[slot.task].results));
        let profiles = schedule.slots.iter().enumerate().map(|(index, slot)| {
            let recorded = intake.as_ref().map(|intake| &intake.tasks[index]);
            let reach = recorded.map_or(Estimate::exact(1.0), |(_, reach)| *reach);
            let (own, core) =
                (&self.software.tasks[slot.task], &self.hardware.cores[slot.processor]);
            let mut sources = FaultSource::annotated(own, core, &self.bytes, reach);
            match recorded {
                Some((reads, _)) => {
                    sources.extend(reads.iter().map(FaultSource::recorded));
                    sources.extend(self.fresh_inputs(slot.task, reads));
                }
                None => sources.extend(
                    (self.workload.tasks[slot.task].inputs.iter())
                        .map(|&object| FaultSource::unrecorded(object, self.always_live(object))),
                ),
            }
            let inputs = &self.workload.tasks[slot.task].inputs;
            let unphased = own.sporadic || inputs.iter().any(|one| sporadic_results.contains(one));
            Ok(TaskProfile { sources, unphased, ..self.profile(slot, index, measured)? })
        });
        let profiles = profiles.collect::<Result<Vec<_>>>()?;
        let slots = Vec::from_iter(
            schedule.slots.iter().map(|slot| Slot { interrupt: None, ..slot.clone() }),
        );
        let plain = TaskMitigation::default();
        let demand = |(slot, profile)| {
            self.demand((slot, profile), schedule.preemptive, &plain, ExecutionCase::Recorded).1
        };
        let demands: Vec<TaskDemand> = slots.iter().zip(&profiles).map(demand).collect();
        let waits = slots.iter().map(|slot| slot.waits_for.clone()).collect();
        let objects = 0..self.workload.objects.len();
        let outputs =
            objects.clone().filter(|&one| self.workload.objects[one].output != Output::Never);
        let unrecorded =
            || Estimate::exact(outputs.map(|one| self.always_live(one)).fold(0.0, |a, b| a + b));
        let one_fit = Hazard::of_fit(1.0).0;
        let mut stage = ModeModel {
            mode,
            weight,
            preemptive: schedule.preemptive,
            kinship: Precedence::new(&demands, waits)
                .expect("a schedule has tasks, and no deadlock"),
            slots,
            profiles,
            rest: intake.as_ref().map_or_else(unrecorded, |intake| intake.rest * one_fit),
            alarms: intake.as_ref().map_or(0.0, |intake| intake.alarms * one_fit),
            weights: match &intake {
                Some(intake) => intake.weights.iter().map(|fit| fit * one_fit).collect(),
                None => objects
                    .map(|one| self.always_live(one) / self.workload.objects[one].buffers as f64)
                    .collect(),
            },
            recorded: intake.is_some(),
            overrun: measured.overrun.clone(),
        };
        if stage.recorded {
            let timeline = self.timeline(
                &stage,
                &vec![plain; self.workload.tasks.len()],
                ExecutionCase::Recorded,
                false,
            );
            let times = Vec::from_iter(
                (0..stage.slots.len()).map(|slot| [timeline.spans[slot], timeline.response(slot)]),
            );
            stage
                .profiles
                .iter_mut()
                .zip(times)
                .for_each(|(profile, times)| profile.recorded = times);
        }
        Ok(stage)
    }

    /// The inputs that it read the instant that they were written, which leaves no rate to scale.
    fn fresh_inputs(
        &self,
        task: usize,
        reads: &[ReadExposure],
    ) -> impl Iterator<Item = FaultSource> {
        let task = &self.workload.tasks[task];
        let fresh = task.inputs.iter().copied().filter(|&object| {
            let waited = |read: &ReadExposure| read.object == Some(object) && read.waiting > 0.0;
            !task.results.contains(&object) && !reads.iter().any(waited)
        });
        let rates = fresh.map(|object| {
            let rate = self.always_live(object) / self.workload.objects[object].buffers as f64;
            (object, susceptibility(task.effects.get(&object)) * rate)
        });
        rates
            .filter(|(_, rate)| rate.high > 0.0)
            .map(|(object, rate)| FaultSource::fresh(object, rate))
    }

    /// The rate of errors in all of an object, per second.
    fn always_live(&self, object: usize) -> f64 {
        let span = self.workload.objects[object].span;
        let parts =
            self.platform.memories.values().enumerate().filter(|(_, one)| one.span.overlaps(span));
        let part = |one: crate::units::AddressRange| {
            one.end().min(span.end()).0 - one.base().max(span.base()).0
        };
        let footprint: Footprint = parts.map(|(memory, one)| (memory, part(one.span))).collect();
        exposure::of_footprint(&footprint, &self.bytes)
    }

    fn profile(&self, slot: &Slot, index: usize, measured: &MeasuredTimes) -> Result<TaskProfile> {
        let (own, processor) =
            (&self.software.tasks[slot.task], &self.platform.processors[slot.processor]);
        let timing = measured.timing.as_ref();
        let simulated =
            timing.and_then(|timing| timing.jobs.get(index).copied()).filter(|jobs| jobs.count > 0);
        let annotated = match &self.workload.tasks[slot.task].behaviour {
            Some(Behaviour::Annotation(one)) => {
                Some(processor.setup + processor.clock.cycles(one.cycles))
            }
            _ => None,
        };
        let mean = simulated.map(|jobs| Duration::from_ps(jobs.total.as_ps().div_ceil(jobs.count)));
        let longest = simulated.map(|jobs| jobs.longest);
        let worst = own.wcet.max(longest).or(annotated).ok_or_else(|| {
            self.error(
                slot.task,
                "wcet",
                "no job of this task was simulated, so its time is unknown",
            )
            .fix("give it `timing.wcet`, or lengthen the mode's `duration`")
        })?;
        if own.average.is_some_and(|average| average > worst) {
            let error = self.error(
                slot.task,
                "average",
                &format!("this is over the worst case of {worst}"),
            );
            return Err(error.fix("lower it, or raise `wcet`"));
        }
        let interrupted =
            simulated.filter(|_| slot.interrupt.is_some()).map(|jobs| jobs.start - slot.offset);
        let times = [worst, own.average.or(mean).unwrap_or(worst), mean.unwrap_or(worst)];
        Ok(TaskProfile {
            times: times.map(|time| time.max(Duration::from_ps(1))),
            simulated,
            simulated_response: (timing
                .filter(|_| simulated.is_some() && measured.overrun.is_none()))
            .map(|timing| timing.responses[index].1),
            jitter: [own.jitter.max(interrupted), interrupted].map(Option::unwrap_or_default),
            unphased: false,
            sources: Vec::new(),
            recorded: [slot.period; 2],
            seen: simulated.filter(|_| measured.overrun.is_none()).map(|jobs| {
                [jobs.spans, jobs.responses]
                    .map(|total| Duration::from_ps((total.as_ps() / jobs.count).max(1)))
            }),
        })
    }

    fn error(&self, task: usize, key: &str, cause: &str) -> Error {
        let tasks = self.workload.document.root().key("tasks");
        tasks.key(self.workload.task_name(task)).key("timing").key(key).error(cause)
    }

    fn check(&self, mode: usize, schedule: &Schedule) -> Result<()> {
        let (slots, tasks) = (&schedule.slots, &self.software.tasks);
        if slots.len() > MAX_TASKS {
            let at = self.workload.document.root().key("modes").key(self.workload.mode_name(mode));
            let error = at.error(format!(
                "this mode has {} tasks, and the limit is {MAX_TASKS}",
                slots.len()
            ));
            return Err(error.fix("analyse each processor in a workload of its own"));
        }
        for slot in slots {
            let (own, points) = (&tasks[slot.task], &self.hardware.cores[slot.processor].points);
            if !points.contains_key(&own.remedy.point) {
                let processor = name_at(&self.platform.processors, slot.processor);
                let cause = format!("`{processor}` has no operating point `{}`", own.remedy.point);
                let error = self.error(slot.task, "point", &cause);
                return Err(error.suggest(&own.remedy.point, points.keys().map(String::as_str)));
            }
            let mut awaited = slot.waits_for.iter().map(|&other| slots[other].task);
            if let Some(lesser) = awaited.find(|&other| tasks[other].criticality < own.criticality)
            {
                let name = self.workload.task_name(lesser);
                let cause = format!(
                    "this task waits for `{name}`, which is less critical and may be dropped"
                );
                return Err(self
                    .error(slot.task, "criticality", &cause)
                    .fix(format!("make `{name}` as critical")));
            }
        }
        Ok(())
    }
}

/// By memory: see [`of_a_byte`](crate::derating::intake::of_a_byte).
pub(super) type ByteRates = Vec<[Fit; 2]>;
