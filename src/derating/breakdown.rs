//! Turns the sums of `rates` into a result: for a mode or the mission as a whole, and by memory,
//! range, object and task.

use indexmap::IndexMap;

use super::basis::RecordedRun;
use super::bound;
use super::flow::ErrorFlow;
use super::outcomes::HarmRates;
use super::picture::picture;
use super::rates::{ExposureSums, ModeRates};
use super::result::{
    Activation, ConfidenceInterval, Corruption, DeratingFigures, FitIntervals, Fits,
    LifetimeShares, MissionResult, ModeResult, OutcomeRates, PartFigures, PartRow, ProtectedRange,
    RunResult, TaskRow,
};
use super::task_index::IndexedRecording;
use super::zones::{Zone, Zones, holder_name};
use super::{attached, gaps, stream};
use crate::exposure::RecordingOrigin;
use crate::spec::Platform;
use crate::spec::workload::{Mode, name_at};
use crate::trace::TaskId;
use crate::units::estimate::Estimate;
use crate::units::{Fit, Hours};

/// The name of a row, and its object if it stands for one.
type RowKey = (String, Option<usize>);
type RowSums = IndexMap<RowKey, ExposureSums>;

pub(super) struct Breakdown<'a> {
    pub(super) platform: &'a Platform,
    pub(super) zones: &'a Zones,
    pub(super) flow: &'a ErrorFlow<'a>,
}

fn ratio(part: f64, whole: f64) -> f64 {
    if whole > 0.0 { part / whole } else { 0.0 }
}

/// The ends of an estimate, unless it is exact.
fn span<T>(of: Estimate, convert: impl Fn(f64) -> T) -> Option<ConfidenceInterval<T>> {
    (of.low < of.high).then(|| ConfidenceInterval { low: convert(of.low), high: convert(of.high) })
}

fn outcome(raw: f64, harm: &HarmRates, detected: f64) -> OutcomeRates {
    let ends = |of: Estimate| ConfidenceInterval { low: Fit(of.low), high: Fit(of.high) };
    let [failure, sdc] = [harm.failure, harm.sdc].map(|estimate| Fit(estimate.value));
    let is_sampled = [harm.counted, harm.total].iter().any(|it| it.low < it.high);
    let decoded = Estimate::exact(detected);
    OutcomeRates {
        fit: Fits { raw: Fit(raw), failure, sdc, detected: Fit(detected + harm.detected.value) },
        assumed_fit: Fit(harm.assumed.value),
        interval: is_sampled.then(|| FitIntervals {
            failure: ends(harm.failure),
            sdc: ends(harm.sdc),
            total: ends(harm.counted + decoded),
            assumed: ends(harm.assumed),
            detected: span(harm.detected + decoded, Fit),
        }),
    }
}

fn part(exposure: &ExposureSums) -> PartFigures {
    let bytes: f64 = exposure.bytes.iter().sum();
    let [live, dead, open, unused] = exposure.bytes.map(|part| ratio(part, bytes));
    let derating = |fit: f64| ratio(fit, exposure.raw);
    PartFigures {
        bytes: bytes.round() as u64,
        lifetime: LifetimeShares { live, dead, open, unused },
        outcome: outcome(exposure.raw, &exposure.harm, exposure.detected),
        corrected_fit: Fit(exposure.corrected),
        derating: derating(exposure.harm.total.value),
        derating_interval: span(exposure.harm.total, derating),
    }
}

impl Breakdown<'_> {
    /// The sums over the zones that `picks` chooses.
    pub(super) fn sum(&self, rates: &ModeRates, picks: impl Fn(&Zone) -> bool) -> ExposureSums {
        let zones = self.zones.zones.iter().zip(&rates.zones);
        zones.filter(|(zone, _)| picks(zone)).map(|(_, sums)| sums).collect()
    }

    pub(super) fn mode(&self, recorded: RecordedRun<'_>, rates: &ModeRates) -> ModeResult {
        let (view, figures) = (recorded.view, self.figures(rates));
        let summary = &view.recording.summary;
        ModeResult {
            picture: picture(recorded, &figures, self.flow),
            name: summary.schedule.as_ref().unwrap_or(&summary.mode).clone(),
            share: self.flow.workload.modes[view.mode].share,
            figures,
            run: run(self.platform, &self.flow.workload.modes[view.mode], view),
            activations: self.activations(rates, view),
            schedules: Vec::new(),
        }
    }

    pub(super) fn mission(&self, rates: &ModeRates, only_mode: Option<usize>) -> MissionResult {
        let (fit, time_hours) = (rates.total().total(), self.flow.workload.mission_time());
        let chance = |fit| Fit(fit).probability_within(time_hours);
        MissionResult {
            only_mode: only_mode.map(|mode| self.flow.workload.mode_name(mode).to_owned()),
            figures: self.figures(rates),
            time_hours,
            probability: chance(fit.value),
            probability_interval: span(fit, chance),
        }
    }

    fn figures(&self, rates: &ModeRates) -> DeratingFigures {
        let all = rates.total();
        let (harm, whole) = (all.harm, part(&all));
        let of_object = |zone: &Zone| {
            let name = holder_name(self.platform, self.flow.workload, zone.memory, zone.object);
            (name.to_owned(), zone.object)
        };
        let objects = self.groups(rates, of_object);
        let withheld = objects.iter().map(|((name, _), sums)| (&name[..], sums.withheld));
        let mttf = |fit: f64| Fit(fit).mean_time();
        let memory = |zone: &Zone| name_at(&self.platform.memories, zone.memory);
        let range = |zone: &Zone| match zone.range {
            Some(range) => self.zones.ranges[range].name.clone(),
            None if self.platform.memories[zone.memory].ranges.is_empty() => memory(zone).into(),
            None => format!("{}.(rest)", memory(zone)),
        };
        DeratingFigures {
            bound: Fit(all.bound()),
            whole,
            bound_widened_by: all.withheld.margins(),
            withheld: bound::credits(&Vec::from_iter(withheld)),
            derating_used: ratio(harm.total.value, all.raw_used),
            derating_failure: ratio(harm.failure.value, all.raw),
            derating_failure_used: ratio(harm.failure.value, all.raw_used),
            derating_used_interval: span(harm.total, |fit| ratio(fit, all.raw_used)),
            derating_failure_interval: span(harm.failure, |fit| ratio(fit, all.raw)),
            derating_failure_used_interval: span(harm.failure, |fit| ratio(fit, all.raw_used)),
            mttf_hours: mttf(all.total().value),
            // The higher rate gives the shorter time.
            mttf_hours_interval: span(all.total(), mttf)
                .map(|ends| ConfidenceInterval { low: ends.high, high: ends.low }),
            memories: self.rows(rates, self.groups(rates, |zone| (memory(zone).to_owned(), None))),
            ranges: self.rows(rates, self.groups(rates, |zone| (range(zone), None))),
            objects: self.rows(rates, objects),
            tasks: self.tasks(rates),
        }
    }

    /// The sums for each name that `group` gives the zones, the worst first.
    fn groups(&self, rates: &ModeRates, group: impl Fn(&Zone) -> RowKey) -> RowSums {
        let mut groups = RowSums::new();
        for (zone, exposure) in self.zones.zones.iter().zip(&rates.zones) {
            if exposure.bytes != [0.0; 4] {
                groups.entry(group(zone)).or_default().add(exposure, 1.0);
            }
        }
        groups.sort_by(|_, one, _, other| other.total().value.total_cmp(&one.total().value));
        groups
    }

    fn rows(&self, rates: &ModeRates, groups: RowSums) -> Vec<PartRow> {
        let rows = groups.into_iter().map(|((name, object), exposure)| {
            let written = object.filter(|&it| rates.written[it] || rates.inherited[it].high > 0.0);
            let corruption = written.map(|object| Corruption {
                struck: Fit(exposure.harm.live),
                inherited: Fit(rates.inherited[object].value),
                inherited_interval: span(rates.inherited[object], Fit),
            });
            let source = object.and_then(|object| self.flow.workload.source_of(object));
            // An object is no larger for having copies.
            let copies = object.map_or(0.0, |_| exposure.copies);
            let bytes = (exposure.bytes.iter().sum::<f64>() - copies).round() as u64;
            PartRow {
                name,
                source,
                part: PartFigures { bytes, ..part(&exposure) },
                bound: Fit(exposure.bound()),
                corruption,
            }
        });
        rows.collect()
    }

    fn tasks(&self, rates: &ModeRates) -> Vec<TaskRow> {
        let tasks = (0..).map(TaskId).zip(&rates.tasks).filter(|(_, harm)| harm.live > 0.0);
        let mut tasks: Vec<(TaskId, &HarmRates)> = tasks.collect();
        tasks.sort_by(|(_, one), (_, other)| other.counted.value.total_cmp(&one.counted.value));
        let row = |(task, harm): (TaskId, &HarmRates)| TaskRow {
            name: self.flow.task_ids.name(task).to_owned(),
            source: self.flow.workload.source_of_task(self.flow.task_ids.name(task)),
            outcome: outcome(harm.live, harm, 0.0),
        };
        tasks.into_iter().map(row).collect()
    }

    /// For each task that ran, the likeliest to fail first.
    fn activations(&self, rates: &ModeRates, view: &IndexedRecording<'_>) -> Vec<Activation> {
        let (task_ids, summary) = (self.flow.task_ids, &view.recording.summary);
        let mut by_task = vec![(0.0, IndexMap::<usize, f64>::new()); task_ids.len()];
        for (&(task, object), fit) in &rates.consumed {
            let (fail, corrupt) = &mut by_task[task.0 as usize];
            let effect = task_ids.effect(task, object);
            *fail += fit * effect.map_or(1.0, |effect| effect.fail.get());
            for (result, wrong) in effect.iter().flat_map(|effect| &effect.corrupt) {
                *corrupt.entry(*result).or_default() += fit * wrong.get();
            }
        }
        let responses = summary.timing().map_or(&[][..], |timing| &timing.responses);
        let responses: IndexMap<_, _> = responses.iter().cloned().collect();
        let activations = (0..).map(TaskId).zip(by_task).filter_map(|(task, (fail, corrupt))| {
            let jobs = *view.jobs.get(&task).filter(|&&it| it > 0 && task != TaskId::OUTSIDE)?;
            let hours = Hours(summary.window.length.as_seconds() / 3600.0 / jobs as f64);
            let chance = |fit: f64| Fit(fit).probability_within(hours);
            let name = |object: usize| self.flow.workload.object_name(object).to_owned();
            let corrupt = corrupt.into_iter().map(|(object, fit)| (name(object), chance(fit)));
            Some(Activation {
                task: task_ids.name(task).to_owned(),
                jobs,
                fail: chance(fail),
                corrupt: corrupt.collect(),
                response_seconds: responses.get(task_ids.name(task)).map(|time| time.as_seconds()),
            })
        });
        let mut activations: Vec<Activation> = activations.collect();
        activations.sort_by(|one, other| other.fail.get().total_cmp(&one.fail.get()));
        activations
    }
}

pub(super) fn protection(platform: &Platform) -> Vec<ProtectedRange> {
    let regions = platform.memories.iter().flat_map(|(name, memory)| {
        let regions = memory.regions().into_iter().filter(|(_, protection)| !protection.is_none());
        regions.map(|(offsets, protection)| ProtectedRange {
            memory: name.clone(),
            base: memory.role.cache().map_or(memory.layout().address_of(offsets.start).0, |_| 0),
            bytes: memory.stored_bytes(&offsets),
            scheme: protection.scheme.name.clone(),
            word_bits: 8 * protection.word_bytes,
            extra_bits: protection.extra_bits(memory.stored_bytes(&offsets)),
        })
    });
    regions.collect()
}

fn run(platform: &Platform, mode: &Mode, view: &IndexedRecording<'_>) -> RunResult {
    let summary = &view.recording.summary;
    let gaps = gaps::of_run(platform, mode, summary);
    let seconds = summary.window.length.as_seconds();
    let (intake, busy) = match &summary.origin {
        RecordingOrigin::Trace(intake) => (intake.clone(), &[][..]),
        RecordingOrigin::Simulation { timing, .. } => (Default::default(), &timing.busy[..]),
    };
    let counts = summary.caches.iter().flat_map(|run| &run.counts);
    RunResult {
        simulated: matches!(summary.origin, RecordingOrigin::Simulation { .. }),
        seconds,
        warmup_seconds: summary.window.warmup.as_seconds(),
        repeats: summary.window.wraps,
        accesses: summary.accesses,
        outside: intake.outside,
        clamped: intake.clamped,
        firmware: summary.firmware.clone(),
        attached: summary.attached.as_ref().map(|run| attached::result(run, platform, &gaps)),
        caches: platform.caches.keys().zip(counts).map(|(name, &it)| (name.clone(), it)).collect(),
        audit: stream::figures(platform, &gaps, summary),
        load: busy.iter().map(|(name, busy)| (name.clone(), busy.as_seconds() / seconds)).collect(),
    }
}
