//! Turns the assessment of a design into the figures of the result.
//!
//! A mode is assessed four times: with worst-case execution times at the low end, the value and the
//! high end of every interval, and once with average times. The high end is the bound.

use indexmap::IndexMap;

use super::TimingModel;
use super::completion::{completion, graphs};
use super::demand::ResponseTime;
use super::exposure::{ExposedResource, WhichEnd};
use super::fault_free::{self, run_jobs};
use super::job::JobRates;
use super::mode::{ExecutionCase, ModeModel, TaskProfile};
use super::rates::Assessment;
use super::response::Extent;
use super::result::{
    self, CompletionPoint, FailureRate, GraphResult, JobExposure, JobResult, ModeTiming,
    ProcessorResult, ResourceResult, SchedulePicture, TaskPicture, TaskResult, TaskSetting,
    UnmetRequirement,
};
use super::shortfall::Shortfall;
use super::timeline::ModeResponses;
use crate::derating::mitigation::{any_of, either};
use crate::derating::result::ConfidenceInterval;
use crate::derating::zones::object_name;
use crate::error::Error;
use crate::finding::RequirementFinding::SimulatedMiss;
use crate::markov::absorbing::TimeDistribution;
use crate::spec::workload::name_at;
use crate::spec::workload::timing::{MitigationKind, TaskMitigation};
use crate::units::{Duration, Hazard};
use crate::verdict::BudgetVerdict;

/// One mode under one design.
pub(super) struct ModeAssessment<'a> {
    timing: &'a TimingModel<'a>,
    model: &'a ModeModel,
    design: &'a [TaskMitigation],
    worst: ModeResponses<'a>,
    /// Absent if it is the same.
    average: Option<ModeResponses<'a>>,
    /// For the worst case at each [`WhichEnd`], and then for the average one.
    assessments: [Assessment; 4],
    shortfalls: Vec<(usize, Shortfall)>,
    /// By slot.
    verdicts: Vec<BudgetVerdict>,
}

const AVERAGE: usize = 3;
/// A low end that is within this share of its rate shows no interval.
const PRECISION: f64 = 1e-4;

fn seconds(response: ResponseTime) -> Option<f64> {
    response.ok().map(|time| Duration::from_ps(time).as_seconds())
}

/// The cumulative distribution of a time.
fn steps(times: &TimeDistribution) -> Vec<CompletionPoint> {
    let (mut beyond, mut done, mut steps) = (times.rest, 0.0, Vec::new());
    for &(time, chance) in &times.atoms {
        done += chance;
        let seconds = time.as_seconds();
        steps.push(CompletionPoint { seconds, done: f64::min(done, 1.0), beyond });
    }
    for (step, (_, chance)) in steps.iter_mut().zip(&times.atoms).rev() {
        (step.beyond, beyond) = (beyond.min(1.0), beyond + chance);
    }
    // What lies beyond is of no interest, and the last step still counts it.
    steps.truncate(steps.partition_point(|step| step.beyond > 1e-30) + 1);
    steps
}

/// From rates per second, in the order of the assessments.
pub(super) fn rate(rates: [f64; 4], most: Option<Hazard>) -> FailureRate {
    let [low, fit, high, average_fit] = rates.map(|rate| Hazard(rate).fit());
    // Each end is worked out to its own precision.
    let fit = if high < fit { high } else { fit };
    let low = if low.0 < fit.0 * (1.0 - PRECISION) { low } else { fit };
    let interval = ConfidenceInterval { low, high };
    FailureRate { fit, interval, bound: high, average_fit, max_fit: most.map(Hazard::fit) }
}

impl TimingModel<'_> {
    pub(super) fn figures<'a>(
        &'a self,
        model: &'a ModeModel,
        design: &'a [TaskMitigation],
    ) -> ModeAssessment<'a> {
        let worst = self.timeline(model, design, ExecutionCase::Worst, Extent::Whole);
        let differs = model.profiles.iter().any(|profile| profile.times[0] != profile.times[1]);
        let average =
            differs.then(|| self.timeline(model, design, ExecutionCase::Average, Extent::Whole));
        let ends = [WhichEnd::High, WhichEnd::Value, WhichEnd::Low];
        let [high, value, low] = ends.map(|end| self.assess(&worst, end));
        let on_average = self.assess(average.as_ref().unwrap_or(&worst), WhichEnd::Value);
        let shortfalls = self.shortfalls(&worst, &high);
        let verdicts = self.verdicts(&worst, &low, &shortfalls);
        let (timing, assessments) = (self, [low, value, high, on_average]);
        ModeAssessment { timing, model, design, worst, average, assessments, shortfalls, verdicts }
    }

    pub(super) fn setting(&self, setting: &TaskMitigation) -> TaskSetting {
        let kind = self.software.schemes[setting.scheme].kind;
        TaskSetting {
            mitigation: name_at(&self.software.schemes, setting.scheme).to_owned(),
            kind,
            retries: setting.retries.filter(|_| kind.retries()),
            checkpoints: (kind == MitigationKind::Checkpoints).then_some(setting.checkpoints),
            point: setting.point.clone(),
        }
    }
}

impl ModeAssessment<'_> {
    /// Per second.
    pub(super) fn application(&self) -> [f64; 4] {
        self.assessments.each_ref().map(|one| one.application.0)
    }

    fn is_on_time(&self) -> bool {
        self.shortfalls.iter().all(|(_, shortfall)| matches!(shortfall, Shortfall::Rate { .. }))
    }

    /// How its simulation missed a deadline, unless the analysis accounts for that. The times of a
    /// run with longer periods lack some contention, so they then show no task to be on time.
    fn simulated_miss(&self) -> Option<&Error> {
        let is_measured = |it: &TaskProfile| it.varies && it.simulated.is_some();
        let is_in_doubt = self.is_on_time() || self.model.profiles.iter().any(is_measured);
        self.model.overrun.as_ref().filter(|_| is_in_doubt)
    }

    /// A simulated miss shows that the late task exceeds its deadline. It shows nothing of the
    /// others, whose times are then in doubt.
    fn verdict(&self, slot: usize) -> BudgetVerdict {
        let simulated = match self.simulated_miss().and_then(Error::late_task) {
            None => BudgetVerdict::Met,
            Some(late) if late == self.model.slots[slot].task => BudgetVerdict::Exceeded,
            Some(_) => BudgetVerdict::NotShown,
        };
        self.verdicts[slot].max(simulated)
    }

    pub(super) fn misses(&self) -> impl Iterator<Item = UnmetRequirement> {
        let (timing, model) = (self.timing, self.model);
        let each = self.shortfalls.iter();
        let each = each.map(|&(slot, one)| timing.explain(model, slot, one, self.verdict(slot)));
        let mode = timing.workload.mode_name(model.mode);
        each.chain(self.simulated_miss().map(|miss| {
            let reason = SimulatedMiss(miss.cause().to_owned());
            UnmetRequirement::new(Some(mode), None, reason, BudgetVerdict::Exceeded)
        }))
    }

    pub(super) fn mode(&self) -> ModeTiming {
        let (model, workload) = (self.model, self.timing.workload);
        let tasks = Vec::from_iter((0..model.slots.len()).map(|slot| self.task(slot)));
        let processors = 0..self.timing.hardware.cores.len();
        let graphs = graphs(model, &self.worst.demands);
        ModeTiming {
            name: workload.mode_name(model.mode).to_owned(),
            share: workload.modes[model.mode].share.get(),
            policy: model.slots[0].policy,
            preemptive: model.preemptive,
            application: rate(self.application(), None),
            processors: processors.filter_map(|processor| self.processor(processor)).collect(),
            graphs: graphs.iter().map(|graph| self.graph(graph, &tasks)).collect(),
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
        let hottest = own.clone().map(|it| points[it].temperature.celsius()).reduce(f64::max)?;
        let tick = demands[own.clone().next()?].tick;
        let ticks = tick.map_or(0.0, |(period, cost)| cost as f64 / period as f64);
        let load = ticks + own.clone().map(|slot| demands[slot].load()).sum::<f64>();
        let retries = own.map(|slot| {
            let extra = plans[slot].longest()? - plans[slot].normal();
            Some(extra.as_ps() as f64 / demands[slot].period as f64)
        });
        let upsets = self.timing.hardware.cores[processor].upsets;
        let (name, spec) = self.timing.platform.processors.get_index(processor)?;
        Some(ProcessorResult {
            name: name.clone(),
            load,
            load_with_every_retry: retries.sum::<Option<f64>>().map(|more| load + more),
            upset_per_cycle: upsets.map(|rate| any_of(rate.0 / spec.clock.as_hz() as f64)),
            temperature_celsius: hottest,
            stops_fit: self.assessments[WhichEnd::Value as usize].stops[processor].fit(),
        })
    }

    pub(super) fn task(&self, index: usize) -> TaskResult {
        let (timing, slot, plan) =
            (self.timing, &self.model.slots[index], &self.worst.plans[index]);
        let (own, setting) = (&timing.software.tasks[slot.task], &self.design[slot.task]);
        let simulated = self.model.profiles[index].simulated_response;
        TaskResult {
            name: timing.workload.task_name(slot.task).to_owned(),
            processor: name_at(&timing.platform.processors, slot.processor).to_owned(),
            met: self.verdict(index).is_met(),
            verdict: self.verdict(index),
            period_seconds: slot.period.as_seconds(),
            deadline_seconds: slot.deadline.as_seconds(),
            criticality: own.criticality,
            setting: timing.setting(setting),
            rate: rate(self.assessments.each_ref().map(|one| one.jobs[index].rate), own.max_rate),
            at_least: own.at_least,
            simulated_response_seconds: simulated.map(Duration::as_seconds),
            area_um2: timing.area(slot, plan).map(|area| area.0),
            power_watts: timing.power(slot, setting, plan).map(|power| power.0 * 1e-6),
            worst: self.case(index, WhichEnd::Value as usize),
            average: self.case(index, AVERAGE),
        }
    }

    fn case(&self, index: usize, assessment: usize) -> result::CaseResult {
        let (timeline, slot, profile) =
            (self.timeline(assessment), &self.model.slots[index], &self.model.profiles[index]);
        let (plan, times) = (&timeline.plans[index], timeline.times(index));
        let JobRates { outcomes, expected, losses, system, degraded, failure, .. } =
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
        let analysis = self.timing.analyser(self.model, &timeline.demands, &self.model.precedence);
        let errors = expected.faults.transient + expected.faults.input;
        let busy = outcomes.mean_seconds / times.period;
        let power = self.timing.power(slot, &self.design[slot.task], plan);
        result::CaseResult {
            execution_seconds: plan.work.as_seconds(),
            normal_seconds: plan.normal().as_seconds(),
            mean_seconds: outcomes.mean_seconds,
            blocking_seconds: Duration::from_ps(analysis.locked_out(index)).as_seconds(),
            response_seconds: seconds(timeline.normal[index]),
            response_with_faults_seconds: seconds(timeline.faulted[index]),
            active_share: times.span / times.period,
            exposure: exposure(all),
            resources: resources.collect(),
            curable_share: if errors > 0.0 { expected.faults.transient / errors } else { 0.0 },
            job: JobResult {
                error: outcomes.error(),
                silent: outcomes.silent.iter().sum(),
                signalled: outcomes.signalled.iter().sum(),
                stopped: outcomes.stopped,
                late: losses.late,
                dropped: losses.dropped,
                system: either([*system, *degraded, losses.starved()]),
                failure: *failure,
            },
            per_hour: any_of(-(-failure).ln_1p() * 3600.0 / times.period),
            energy_joules: power.map(|power| power.0 * 1e-6 * outcomes.mean_seconds),
            wear_fit: Hazard(timeline.points[index].stops.0 * busy * plan.running() as f64).fit(),
            completion: steps(&outcomes.times),
        }
    }

    fn name(&self, resource: ExposedResource, processor: usize) -> (&'static str, &str) {
        let TimingModel { platform, workload, .. } = self.timing;
        match resource {
            ExposedResource::Processor => ("processor", name_at(&platform.processors, processor)),
            ExposedResource::Memory(memory) => ("memory", name_at(&platform.memories, memory)),
            ExposedResource::Object(object) => ("object", object_name(workload, object)),
            ExposedResource::Stated => ("stated", "(errors)"),
            ExposedResource::Unseen => ("memory", "(any)"),
        }
    }

    fn graph(&self, graph: &[usize], tasks: &[TaskResult]) -> GraphResult {
        let (jobs, slots) = (&self.assessments[WhichEnd::Value as usize].jobs, &self.model.slots);
        let switches = |slot: usize| {
            Duration::from_ps(self.worst.demands[slot].cost) - self.worst.plans[slot].normal()
        };
        let times = completion(slots, graph, |slot| (&jobs[slot].outcomes.times, switches(slot)));
        let (period, followed) =
            (slots[graph[0]].period, times.atoms.iter().map(|atom| atom.1).sum::<f64>());
        GraphResult {
            tasks: graph.iter().map(|&slot| tasks[slot].name.clone()).collect(),
            period_seconds: period.as_seconds(),
            error: either(graph.iter().map(|&slot| jobs[slot].outcomes.error())),
            late: times.beyond(period),
            mean_seconds: times.atoms.iter().map(|atom| atom.0.as_seconds() * atom.1).sum::<f64>()
                / followed,
            energy_joules: graph.iter().map(|&slot| tasks[slot].worst.energy_joules).sum(),
            completion: steps(&times),
        }
    }

    fn picture(&self) -> SchedulePicture {
        let slots = &self.model.slots;
        let longest = slots.iter().map(|slot| slot.period).max().unwrap_or_default();
        let demands = &self.worst.demands;
        let length = longest.min(fault_free::affordable(demands.iter()).scaled(1.0 / 8.0));
        let (run, mut lanes) = (run_jobs(slots, demands, length), Vec::new());
        lanes.resize(slots.len(), TaskPicture::default());
        for job in &run.jobs {
            lanes[job.slot].jobs.push([job.release, job.start, job.end]);
        }
        run.turns.iter().for_each(|turn| lanes[turn.slot].turns.push([turn.start, turn.end]));
        SchedulePicture { length, lanes }
    }
}
