//! Splits the upsets of a mode among the tasks that read them, for `timing`.
//!
//! Re-execution cures an upset in a job's scratch data, but not one in its input or its state,
//! which the next attempt would read again. So each task's reads are listed by object, with the
//! role that the object has for the task. What no task reads is left over as the mode's `rest`.

use indexmap::IndexMap;
use rustc_hash::FxHashMap;

use super::Settings;
use super::basis::{AnalysisBasis, RecordedRun};
use super::bound::Doubt;
use super::flow::{Caution, ErrorFlow, ErrorStart, FlowNode, Omitted, SharedFlows};
use super::mitigation::either;
use super::protection::{ResponseCache, RowLayout, ScrubPolicy, dot};
use super::rates::{ExposureSums, ModeRates};
use super::task_index::TaskIndex;
use crate::error::Result;
use crate::exposure::Recording;
use crate::progress::Monitor;
use crate::spec::platform::{Mechanism, Memory};
use crate::spec::workload::{ReadEffect, Schedule};
use crate::spec::{Platform, Workload};
use crate::trace::TaskId;
use crate::units::estimate::Estimate;
use crate::units::{Fit, Ser};

/// By task, for each object that it reads: the mean bytes that wait for it, and those in use.
type WaitingBytes = FxHashMap<TaskId, IndexMap<Option<usize>, [f64; 2]>>;

/// What an object is to a task that reads it.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum InputRole {
    /// Each job writes it before reading it.
    Scratch,
    /// Another task writes it anew for each job.
    Input,
    /// More than one job may read the same value.
    State,
}

/// One task's reads of one object. Rates are in FIT.
pub(crate) struct ReadExposure {
    pub(crate) object: Option<usize>,
    pub(crate) role: InputRole,
    /// Upsets that make a job fail or give a wrong result.
    pub(crate) errors: Estimate,
    /// Those that a decoder reports.
    pub(crate) flagged: f64,
    /// The share of `errors` that harms the application.
    pub(crate) reach: Estimate,
    /// The share of the time for which the bytes wait for this task.
    pub(crate) waiting: f64,
}

pub(crate) struct TaskExposures {
    pub(crate) mode: usize,
    /// By slot: its reads, and the probability that wrong results of a job harm the application.
    pub(crate) tasks: Vec<(Vec<ReadExposure>, Estimate)>,
    /// The mode's FIT that is charged to no slot. Its high end holds all that the bound adds.
    pub(crate) rest: Estimate,
    /// The part of that which is detected.
    pub(crate) alarms: f64,
    /// By object, the FIT that one buffer would have if it were always live.
    pub(crate) weights: Vec<f64>,
}

/// For each recorded mode that is shown. `schedules` is by mode.
pub(crate) fn of_modes(
    platform: &Platform,
    workload: &Workload,
    recordings: &[Recording],
    schedules: &[Option<Schedule>],
    settings: Settings,
    monitor: &Monitor,
) -> Result<Vec<TaskExposures>> {
    super::power::check_accesses(platform, workload, recordings)?;
    let basis = AnalysisBasis::new(platform, workload, recordings, false, monitor)?;
    // The rates of a task are those of its own errors, whatever another task makes of them.
    let flow = ErrorFlow { omitted: Omitted::ALL, ..basis.flow(None) };
    let shown = basis.runs().filter(|run| settings.shows(run.view.mode));
    let scheduled = shown.filter_map(|run| Some((run, schedules[run.view.mode].as_ref()?)));
    let all = scheduled.map(|(run, schedule)| {
        let rates = ModeRates::of(run, &flow, settings)?;
        let shared = SharedFlows::new(settings.work_share(schedule.slots.len(), run.view.mode));
        let tasks = ScheduledTasks::new(workload, schedule);
        Ok(ExposureCollector { run, flow: &flow, rates, schedule, tasks, shared }.collect())
    });
    all.collect()
}

struct ExposureCollector<'a> {
    run: RecordedRun<'a>,
    flow: &'a ErrorFlow<'a>,
    rates: ModeRates,
    schedule: &'a Schedule,
    tasks: ScheduledTasks,
    shared: SharedFlows,
}

/// Where tasks and their results lie in a schedule.
struct ScheduledTasks {
    /// By task, its first slot.
    slots: Vec<Option<usize>>,
    /// By object, the slots that write it.
    writers: Vec<Vec<usize>>,
}

impl ScheduledTasks {
    fn new(workload: &Workload, schedule: &Schedule) -> Self {
        let mut slots = vec![None; workload.tasks.len()];
        for (index, slot) in schedule.slots.iter().enumerate() {
            slots[slot.task].get_or_insert(index);
        }
        Self { slots, writers: schedule.writers(workload) }
    }
}

/// Combines the values of two estimates, their low ends, and their high ends.
fn each(one: Estimate, other: Estimate, join: impl Fn(f64, f64) -> f64) -> Estimate {
    let (low, high) = (join(one.low, other.low), join(one.high, other.high));
    Estimate { value: join(one.value, other.value), low, high }
}

/// What the bound adds beyond the upper end of the estimate.
fn beyond_interval(sums: &ExposureSums) -> f64 {
    let Estimate { value, high, .. } = sums.harm.total;
    less(sums.withheld.total(), sums.withheld[Doubt::Sampling].min((high - value) * (1.0 + 1e-9)))
}

fn less(whole: f64, part: f64) -> f64 {
    (whole - part).max(0.0)
}

fn share(part: f64, whole: f64) -> f64 {
    if whole > 0.0 { (part / whole).min(1.0) } else { 0.0 }
}

/// The probability that a job fails or corrupts anything.
pub(crate) fn susceptibility(effect: Option<&ReadEffect>) -> Estimate {
    let Some(effect) = effect else { return Estimate::exact(1.0) };
    let at = |caution: Caution| {
        let end = |chance| caution.chance(chance, effect.is_measured);
        let fail = end(effect.fail);
        let corrupt = effect.corrupt.iter().map(|&(_, wrong)| share(end(wrong), 1.0 - fail));
        either(corrupt.chain([fail]))
    };
    let mut chance = Estimate::exact(at(Caution::Estimate));
    chance.widen(at(Caution::Low), at(Caution::AnyError));
    chance
}

impl ExposureCollector<'_> {
    fn collect(&self) -> TaskExposures {
        let workload = self.run.basis.workload;
        let mut objects = FxHashMap::<Option<usize>, ExposureSums>::default();
        for (zone, exposure) in self.run.basis.zones.zones.iter().zip(&self.rates.zones) {
            objects.entry(zone.object).or_default().add(exposure, 1.0);
        }
        let (all, waits) = (self.rates.total(), self.waits());
        let mut rest = all.total();
        rest.high += beyond_interval(&all);
        let mut unclaimed = FxHashMap::from_iter(objects.iter().map(|(&o, e)| (o, e.detected)));
        let doubted = objects.iter().map(|(&object, sums)| (object, beyond_interval(sums)));
        let doubted = Vec::from_iter(doubted.filter(|&(_, fit)| fit > 0.0));
        let tasks = self.schedule.slots.iter().map(|slot| {
            let (mut reads, harm) = self.reads(slot.task, &waits, &objects);
            let flagged: f64 = reads.iter().filter_map(|read| unclaimed.remove(&read.object)).sum();
            rest = each(rest, harm + Estimate::exact(flagged), less);
            reads.extend(self.unseen_reads(slot.task, &reads, &doubted));
            let results = workload.tasks[slot.task].results.iter().copied().map(FlowNode::Object);
            let unknown = results.len() == 0;
            (reads, if unknown { Estimate::exact(1.0) } else { self.harm_from(results.collect()) })
        });
        let tasks = tasks.collect();
        let weights = workload.objects.values().enumerate().map(|(index, object)| {
            let exposure = objects.get(&Some(index)).filter(|exposure| exposure.bytes[0] > 0.0);
            exposure.map_or(0.0, |one| one.total().value / one.bytes[0] * object.size() as f64)
        });
        let (mode, alarms) = (self.run.view.mode, unclaimed.values().sum());
        TaskExposures { mode, tasks, rest, alarms, weights: weights.collect() }
    }

    fn waits(&self) -> WaitingBytes {
        let mut waits = WaitingBytes::default();
        for stretch in self.run.tally.all_stretches() {
            let stretch = &stretch;
            let (object, mut counted) = (self.run.basis.owner(stretch), Vec::new());
            for (upset, bytes) in self.run.upsets(stretch) {
                for task in self.flow.task_ids.members(upset.readers) {
                    let [waiting, used] = waits.entry(task).or_default().entry(object).or_default();
                    *waiting += bytes * upset.weight_of(task, self.flow.task_ids);
                    if !counted.contains(&task) {
                        counted.push(task);
                        *used += stretch.used_bytes as f64;
                    }
                }
            }
        }
        waits
    }

    /// A task's reads, and the FIT of the harm that they do.
    fn reads(
        &self,
        task: usize,
        waits: &WaitingBytes,
        objects: &FxHashMap<Option<usize>, ExposureSums>,
    ) -> (Vec<ReadExposure>, Estimate) {
        let (id, mut reads, mut others) = (TaskIndex::declared(task), Vec::new(), Vec::new());
        let (mut scratch_harm, mut other_errors) = (Estimate::default(), Estimate::default());
        for (&object, &[waiting, used]) in waits.get(&id).into_iter().flatten() {
            let Some(&consumed) = self.rates.consumed.get(&(id, object)) else { continue };
            let (role, exposure) = (self.role(task, object), &objects[&object]);
            let errors = susceptibility(self.flow.task_ids.effect(id, object)) * consumed;
            let (flagged, waiting) = (exposure.detected, share(waiting, used));
            let read =
                ReadExposure { object, role, errors, flagged, reach: Estimate::default(), waiting };
            // What the bound adds may be state, and may always be live.
            let doubted = Estimate { high: beyond_interval(exposure), ..Estimate::default() };
            if doubted.high > 0.0 {
                let (role, errors) = (InputRole::State, doubted);
                reads.push(ReadExposure { role, errors, flagged: 0.0, waiting: 1.0, ..read });
            }
            if role == InputRole::Scratch {
                let harm = self.harm_from(vec![FlowNode::Read(id, object)]) * consumed;
                scratch_harm += harm;
                reads.push(ReadExposure { reach: each(harm, errors, share), ..read });
            } else {
                other_errors += errors;
                others.push(read);
            }
        }
        // An upset with several readers harms once, so these take the task's share of the harm.
        let other_harm = each(self.rates.tasks[id.0 as usize].total, scratch_harm, less);
        let reach = each(other_harm, other_errors, share);
        reads.extend(others.into_iter().map(|read| ReadExposure { reach, ..read }));
        (reads, scratch_harm + each(reach, other_errors, |reach, errors| reach * errors))
    }

    /// The FIT that the bound adds in the `doubted` objects which a task was not seen to read, but
    /// may. A simulated task reads only its inputs, and a traced one may read anything. A cache's
    /// tags and empty slots are in no object, and may mislead any task.
    fn unseen_reads(
        &self,
        task: usize,
        seen: &[ReadExposure],
        doubted: &[(Option<usize>, f64)],
    ) -> Option<ReadExposure> {
        let inputs = &self.run.basis.workload.tasks[task].inputs;
        let is_traced = self.run.basis.workload.modes[self.run.view.mode].source.is_trace();
        let has_caches = !self.run.basis.platform.caches.is_empty();
        let unseen = doubted.iter().filter(|(object, _)| {
            let may_read =
                is_traced || object.map_or(has_caches, |object| inputs.contains(&object));
            may_read && !seen.iter().any(|read| read.object == *object)
        });
        let errors = Estimate { high: unseen.map(|(_, fit)| fit).sum(), ..Estimate::default() };
        let (role, reach) = (InputRole::State, Estimate::default());
        let read = ReadExposure { object: None, role, errors, flagged: 0.0, reach, waiting: 1.0 };
        (errors.high > 0.0).then_some(read)
    }

    /// A job that reads a byte before the run has written it takes an earlier job's value.
    fn role(&self, task: usize, object: Option<usize>) -> InputRole {
        let slots = &self.schedule.slots;
        let Some(object) = object else { return InputRole::State };
        let early = self.run.evidence.usage[object].early_readers;
        let is_early = self.flow.task_ids.members(early).any(|id| id == TaskIndex::declared(task));
        // A trace may start within a job, where state looks just like scratch data.
        let is_aligned = self.run.window().simulated_period.is_some();
        let own = self.tasks.slots[task].map(|slot| slots[slot].period);
        let mut writers = self.tasks.writers[object].iter().map(|&slot| &slots[slot]);
        match (writers.next(), writers.next()) {
            _ if is_early => InputRole::State,
            (Some(writer), None) if writer.task == task && is_aligned => InputRole::Scratch,
            (Some(writer), None) if Some(writer.period) <= own => InputRole::Input,
            _ => InputRole::State,
        }
    }

    /// The probability of a failure or a wrong output, once these nodes are reached.
    fn harm_from(&self, starts: Vec<FlowNode>) -> Estimate {
        let start = ErrorStart::at(starts, 1 << self.run.view.mode);
        let solve = |caution| self.shared.head(self.flow, &start, caution).solve(self.shared.work);
        let mut harm = solve(Caution::Estimate).total;
        harm.widen(solve(Caution::Low).total.low, solve(Caution::AnyError).at_most[0]);
        harm
    }
}

/// For one byte that is always live, in the worst place of a memory: the rate of wrong data that
/// gets past its protection, and the rate of detected errors.
pub(crate) fn of_a_byte(memory: &Memory, workload: &Workload) -> [Fit; 2] {
    let (responses, ser) = (ResponseCache::default(), memory.worst_ser());
    let rates = memory.regions_by_scheme().into_iter().map(|(protection, _)| {
        let struck = match protection.scheme.mechanism {
            Mechanism::Datasheet { residual, .. } if ser != Ser::ZERO => {
                residual * memory.rate.scale
            }
            _ => ser,
        };
        let (words, rate) = (memory.strikes.interleave as usize, struck.over_bytes(0.125).0);
        let layout = RowLayout::uniform(protection, words, rate);
        let [wrong, detected] = responses.row(&layout, &memory.strikes, None).per_byte();
        let Some(pile_up) = responses.pile_up(protection, &memory.strikes) else {
            return [wrong, detected];
        };
        let checks = ScrubPolicy::new(&protection.scheme, workload.uptime()).worst_checks();
        let piled =
            |rates| dot(rates, checks.factors(ser)) * rate / f64::from(protection.word_bytes);
        [wrong + piled(pile_up.reaching(!0, 0)), detected + piled(pile_up.detected)]
    });
    let worst = rates.max_by(|a: &[f64; 2], b| (a[0] + a[1]).total_cmp(&(b[0] + b[1])));
    let [wrong, detected] = worst.unwrap_or([ser.over_bytes(1.0).0, 0.0]);
    if memory.is_in_lockstep { [0.0, wrong + detected] } else { [wrong, detected] }.map(Fit)
}
