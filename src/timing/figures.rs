//! Turns the assessment of a design into the figures of the result.

use indexmap::IndexMap;

use super::TimingModel;
use super::assess::{Assessment, JobRates};
use super::completion::{completion, graphs};
use super::exposure::{self, WhichEnd};
use super::play::{self, play};
use super::response::ResponseTime;
use super::result::{
    self, CompletionPoint, FailureRate, GraphResult, JobExposure, JobResult, ModeTiming,
    ProcessorResult, ResourceResult, SchedulePicture, TaskPicture, TaskResult, TaskSetting,
    UnmetRequirement,
};
use super::stage::ModeModel;
use super::timeline::{ExecutionCase, ModeResponses};
use super::verdicts::Shortfall;
use crate::derating::mitigation::{any_of, either};
use crate::derating::result::ConfidenceInterval;
use crate::finding::RequirementFinding::SimulatedMiss;
use crate::markov::absorbing::TimeDistribution;
use crate::spec::workload::name_at;
use crate::spec::workload::timing::{MitigationKind, TaskMitigation};
use crate::units::{Duration, Hazard, Time};

/// One stage under one design.
pub(super) struct ModeAssessment<'a> {
    system: &'a TimingModel<'a>,
    stage: &'a ModeModel,
    design: &'a [TaskMitigation],
    worst: ModeResponses<'a>,
    /// Absent if it is the same.
    average: Option<ModeResponses<'a>>,
    /// For the worst case at each [`WhichEnd`], and then for the average one.
    assessments: [Assessment; 4],
    shortfalls: Vec<(usize, Shortfall)>,
}

const AVERAGE: usize = 3;

fn seconds(response: ResponseTime) -> Option<f64> {
    response.ok().map(|time| Duration::from_ps(time).as_seconds())
}

fn steps(times: &TimeDistribution) -> Vec<CompletionPoint> {
    let (mut beyond, mut done) = (times.rest, 0.0);
    let mut steps = Vec::from_iter(times.atoms.iter().map(|&(time, chance)| {
        done += chance;
        CompletionPoint { seconds: time.as_seconds(), done: f64::min(done, 1.0), beyond: chance }
    }));
    steps
        .iter_mut()
        .rev()
        .for_each(|step| (step.beyond, beyond) = (beyond.min(1.0), beyond + step.beyond));
    // What lies beyond is of no interest, and the last step still counts it.
    steps.truncate(steps.partition_point(|step| step.beyond > 1e-30) + 1);
    steps
}

/// From rates per second, in the order of the assessments.
pub(super) fn rate(rates: [f64; 4], most: Option<Hazard>) -> FailureRate {
    let [low, fit, high, average_fit] = rates.map(|rate| Hazard(rate).fit());
    let interval = ConfidenceInterval { low: if low < fit { low } else { fit }, high };
    FailureRate { fit, interval, bound: high, average_fit, max_fit: most.map(Hazard::fit) }
}

impl TimingModel<'_> {
    pub(super) fn figures<'a>(
        &'a self,
        stage: &'a ModeModel,
        design: &'a [TaskMitigation],
    ) -> ModeAssessment<'a> {
        let worst = self.timeline(stage, design, ExecutionCase::Worst, false);
        let differs = stage.profiles.iter().any(|profile| profile.times[0] != profile.times[1]);
        let average = differs.then(|| self.timeline(stage, design, ExecutionCase::Average, false));
        let cases = [
            (&worst, WhichEnd::Low),
            (&worst, WhichEnd::Value),
            (&worst, WhichEnd::High),
            (average.as_ref().unwrap_or(&worst), WhichEnd::Value),
        ];
        let assessments = cases.map(|(timeline, end)| self.assess(stage, timeline, end));
        let shortfalls = self.shortfalls(stage, &worst, &assessments[WhichEnd::High as usize]);
        ModeAssessment { system: self, stage, design, worst, average, assessments, shortfalls }
    }

    pub(super) fn setting(&self, remedy: &TaskMitigation) -> TaskSetting {
        let kind = self.software.schemes[remedy.scheme].kind;
        TaskSetting {
            mitigation: name_at(&self.software.schemes, remedy.scheme).to_owned(),
            kind,
            retries: remedy.retries.filter(|_| kind.retries()),
            checkpoints: (kind == MitigationKind::Checkpoints).then_some(remedy.checkpoints),
            point: remedy.point.clone(),
        }
    }
}

impl ModeAssessment<'_> {
    /// Per second.
    pub(super) fn application(&self) -> [f64; 4] {
        self.assessments.each_ref().map(|one| one.application.0)
    }

    pub(super) fn is_on_time(&self) -> bool {
        self.shortfalls.iter().all(|(_, shortfall)| matches!(shortfall, Shortfall::Rate { .. }))
    }

    pub(super) fn stops(&self, processor: usize) -> Hazard {
        self.assessments[WhichEnd::Value as usize].stops[processor]
    }

    /// In watts, for average times: of one copy of a processor, idle or not.
    pub(super) fn mean_power(&self, processor: usize) -> Option<f64> {
        let (timeline, idle) =
            (self.timeline(AVERAGE), self.system.hardware.cores[processor].idle_power.0);
        let own = (0..self.stage.slots.len())
            .filter(|&slot| self.stage.slots[slot].processor == processor);
        let above_idle = own.map(|slot| {
            Some(timeline.demands[slot].load() * (timeline.points[slot].power?.0 - idle))
        });
        Some((idle + above_idle.sum::<Option<f64>>()?) * 1e-6)
    }

    pub(super) fn misses(&self) -> impl Iterator<Item = UnmetRequirement> {
        let (system, stage) = (self.system, self.stage);
        let each = self.shortfalls.iter().map(|&(slot, one)| system.explain(stage, slot, one));
        let overrun = stage.overrun.clone().filter(|_| self.is_on_time());
        let (mode, overrun) = (system.workload.mode_name(stage.mode), overrun.map(SimulatedMiss));
        each.chain(overrun.map(|reason| UnmetRequirement::new(Some(mode), None, reason)))
    }

    pub(super) fn mode(&self) -> ModeTiming {
        let (stage, workload) = (self.stage, self.system.workload);
        let tasks = Vec::from_iter((0..stage.slots.len()).map(|slot| self.task(slot)));
        ModeTiming {
            name: workload.mode_name(stage.mode).to_owned(),
            share: workload.modes[stage.mode].share.get(),
            policy: stage.slots[0].policy,
            preemptive: stage.preemptive,
            application: rate(self.application(), None),
            processors: (0..self.system.hardware.cores.len())
                .filter_map(|one| self.processor(one))
                .collect(),
            graphs: graphs(stage, &self.worst.demands)
                .iter()
                .map(|graph| self.graph(graph, &tasks))
                .collect(),
            tasks,
            picture: self.picture(),
        }
    }

    fn timeline(&self, assessment: usize) -> &ModeResponses<'_> {
        self.average.as_ref().filter(|_| assessment == AVERAGE).unwrap_or(&self.worst)
    }

    fn processor(&self, processor: usize) -> Option<ProcessorResult> {
        let ModeResponses { demands, plans, points, .. } = &self.worst;
        let own = (0..demands.len()).filter(|&slot| demands[slot].processor == processor);
        let hottest =
            own.clone().map(|slot| points[slot].temperature.celsius()).reduce(f64::max)?;
        let ticks = own
            .clone()
            .next()
            .and_then(|slot| demands[slot].tick)
            .map_or(0.0, |(period, cost)| cost as f64 / period as f64);
        let load = ticks + own.clone().map(|slot| demands[slot].load()).sum::<f64>();
        let retries = own.map(|slot| {
            Some(
                (plans[slot].longest()? - plans[slot].normal()).as_ps() as f64
                    / demands[slot].period as f64,
            )
        });
        let (name, spec) = self.system.platform.processors.get_index(processor)?;
        Some(ProcessorResult {
            name: name.clone(),
            load,
            load_with_every_retry: retries.sum::<Option<f64>>().map(|more| load + more),
            upset_per_cycle: self.system.hardware.cores[processor]
                .upsets
                .map(|rate| any_of(rate.0 / spec.clock.as_hz() as f64)),
            temperature_celsius: hottest,
            stops_fit: self.stops(processor).fit(),
        })
    }

    pub(super) fn task(&self, index: usize) -> TaskResult {
        let (system, slot, plan) =
            (self.system, &self.stage.slots[index], &self.worst.plans[index]);
        let (own, remedy) = (&system.software.tasks[slot.task], &self.design[slot.task]);
        TaskResult {
            name: system.workload.task_name(slot.task).to_owned(),
            processor: name_at(&system.platform.processors, slot.processor).to_owned(),
            met: self.shortfalls.binary_search_by_key(&index, |one| one.0).is_err(),
            period_seconds: slot.period.as_seconds(),
            deadline_seconds: slot.deadline.as_seconds(),
            criticality: own.criticality,
            setting: system.setting(remedy),
            rate: rate(self.assessments.each_ref().map(|one| one.jobs[index].rate), own.max_rate),
            at_least: own.at_least,
            simulated_response_seconds: self.stage.profiles[index]
                .simulated_response
                .map(Duration::as_seconds),
            area_um2: system.area(slot, plan).map(|area| area.0),
            power_watts: system.power(slot, remedy, plan).map(|power| power.0 * 1e-6),
            worst: self.case(index, WhichEnd::Value as usize),
            average: self.case(index, AVERAGE),
        }
    }

    fn case(&self, index: usize, assessment: usize) -> result::CaseResult {
        let (timeline, slot, profile) =
            (self.timeline(assessment), &self.stage.slots[index], &self.stage.profiles[index]);
        let (plan, times) = (&timeline.plans[index], timeline.times(index, profile));
        let JobRates { fate, dose, late, dropped, upheaved, failure, .. } =
            &self.assessments[assessment].jobs[index];
        let (mut resources, mut all) = (IndexMap::<_, [f64; 3]>::new(), [0.0; 3]);
        for source in &profile.sources {
            for sums in [resources.entry(source.resource).or_default(), &mut all] {
                sums.iter_mut().zip(source.errors(&times)).for_each(|(sum, part)| *sum += part);
            }
        }
        let exposure = |errors: [f64; 3]| {
            let [active, idle, input] = errors.map(any_of);
            JobExposure { active, idle, input }
        };
        let resources = resources.into_iter().map(|(resource, errors)| {
            let (kind, name) = self.name(resource, slot.processor);
            ResourceResult { name: name.to_owned(), kind, exposure: exposure(errors) }
        });
        let (errors, busy) =
            (dose.threats.transient + dose.threats.input, fate.mean_seconds / times.period);
        let power = self.system.power(slot, &self.design[slot.task], plan);
        result::CaseResult {
            execution_seconds: plan.work.as_seconds(),
            normal_seconds: plan.normal().as_seconds(),
            mean_seconds: fate.mean_seconds,
            response_seconds: seconds(timeline.normal[index]),
            response_with_faults_seconds: seconds(timeline.faulted[index]),
            active_share: times.span / times.period,
            exposure: exposure(all),
            resources: resources.collect(),
            curable_share: if errors > 0.0 { dose.threats.transient / errors } else { 0.0 },
            job: JobResult {
                error: fate.error(),
                silent: fate.silent.iter().sum(),
                signalled: fate.signalled.iter().sum(),
                stopped: fate.stopped,
                late: *late,
                dropped: *dropped,
                system: *upheaved,
                failure: *failure,
            },
            per_hour: any_of(-(-failure).ln_1p() * 3600.0 / times.period),
            energy_joules: power.map(|power| power.0 * 1e-6 * fate.mean_seconds),
            wear_fit: Hazard(timeline.points[index].stops.0 * busy * plan.running() as f64).fit(),
            completion: steps(&fate.times),
        }
    }

    fn name(&self, resource: exposure::ExposedResource, processor: usize) -> (&'static str, &str) {
        let TimingModel { platform, workload, .. } = self.system;
        match resource {
            exposure::ExposedResource::Processor => {
                ("processor", name_at(&platform.processors, processor))
            }
            exposure::ExposedResource::Memory(memory) => {
                ("memory", name_at(&platform.memories, memory))
            }
            exposure::ExposedResource::Object(object) => {
                ("object", object.map_or("(no object)", |one| workload.object_name(one)))
            }
            exposure::ExposedResource::Stated => ("stated", "(errors)"),
        }
    }

    fn graph(&self, graph: &[usize], tasks: &[TaskResult]) -> GraphResult {
        let (jobs, slots) = (&self.assessments[WhichEnd::Value as usize].jobs, &self.stage.slots);
        let switches = |slot: usize| {
            Duration::from_ps(self.worst.demands[slot].cost) - self.worst.plans[slot].normal()
        };
        let times = completion(slots, graph, |slot| (&jobs[slot].fate.times, switches(slot)));
        let (period, followed) =
            (slots[graph[0]].period, times.atoms.iter().map(|atom| atom.1).sum::<f64>());
        GraphResult {
            tasks: graph.iter().map(|&slot| tasks[slot].name.clone()).collect(),
            period_seconds: period.as_seconds(),
            error: either(graph.iter().map(|&slot| jobs[slot].fate.error())),
            late: times.beyond(period),
            mean_seconds: times.atoms.iter().map(|atom| atom.0.as_seconds() * atom.1).sum::<f64>()
                / followed,
            energy_joules: graph.iter().map(|&slot| tasks[slot].worst.energy_joules).sum(),
            completion: steps(&times),
        }
    }

    fn picture(&self) -> SchedulePicture {
        let slots = &self.stage.slots;
        let longest = slots.iter().map(|slot| slot.period).max().unwrap_or_default();
        let played = play(
            slots,
            &self.worst.demands,
            longest.min(play::affordable(slots).scaled(1.0 / 8.0)),
        );
        let (mut lanes, since) =
            (vec![TaskPicture::default(); slots.len()], |time: Time| time - Time::ZERO);
        played.jobs.iter().for_each(|job| {
            lanes[job.slot].jobs.push([job.release, job.start, job.end].map(since))
        });
        played
            .turns
            .iter()
            .for_each(|&(slot, start, end)| lanes[slot].turns.push([start, end].map(since)));
        SchedulePicture { length: played.length, cut_short: !played.whole, lanes }
    }
}
