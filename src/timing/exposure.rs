//! Where a job's errors come from, and how they grow with the time that it takes.
//!
//! Each [`FaultSource`] has a rate of errors, and a rule for how long a job is exposed to it. For
//! example, a job that ends later leaves its input exposed for longer: the delay is added to the
//! input's lifetime, up to one whole period. A design changes the times, and the rules then give
//! the errors that one job can expect.

use self::ExposureWindow::*;
use crate::derating::mitigation::{ExpectedFaults, MitigationPlan};
use crate::derating::task_exposure::InputRole::{self, *};
use crate::derating::task_exposure::ReadExposure;
use crate::spec::platform::timing::{OperatingPoint, ProcessorReliability};
use crate::spec::workload::timing::{Footprint, TaskTiming};
use crate::units::estimate::Estimate;
use crate::units::{Duration, Fit, Hazard};

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum ExposedResource {
    Processor,
    Memory(usize),
    /// Absent for bytes in no object.
    Object(Option<usize>),
    /// The task's `errors`.
    Stated,
    /// All the memories, for a task that its trace never names.
    Unseen,
}

/// For how long a resource is exposed in each period.
#[derive(Clone, Copy)]
enum ExposureWindow {
    Active,
    Idle,
    Always,
    /// From this long before the period until the job ends.
    Waiting(Duration),
    /// As recorded, times the growth of the job's length.
    RecordedScratch,
    /// As recorded, which is this share of the time, and for as long again as the job ends later.
    Read(f64),
    /// Only for as long as the job ends later.
    Later,
    /// As stated, times the growth of the execution time.
    Stated,
}

/// Rates are per second of exposure.
pub(super) struct FaultSource {
    pub(super) resource: ExposedResource,
    /// Whether another task reads the same data.
    pub(super) is_shared: bool,
    role: InputRole,
    window: ExposureWindow,
    errors: Estimate,
    flagged: f64,
    reach: Estimate,
}

/// Which end of each interval to take.
#[derive(Clone, Copy)]
pub(super) enum WhichEnd {
    Low,
    Value,
    High,
}

/// A job's times, in seconds, beside those of the run that was recorded.
#[derive(Clone, Copy)]
pub(super) struct JobDurations {
    pub(super) period: f64,
    /// From its start to its end: of one execution, and with all overheads.
    pub(super) attempt: f64,
    pub(super) span: f64,
    /// For how long an upset in its processor can spoil one execution.
    pub(super) logic: f64,
    /// From the start of its period to its end: as analysed, which compares with the recorded
    /// figure, and as closely as it is known.
    pub(super) response: f64,
    pub(super) end: f64,
    pub(super) recorded_span: f64,
    pub(super) recorded_response: f64,
    /// Whether its input may wait for a whole period, whatever the run showed.
    pub(super) unphased: bool,
    /// The factors of its operating point.
    pub(super) stretch: f64,
    pub(super) upsets: f64,
}

/// The errors that one job can expect.
#[derive(Default)]
pub(super) struct ExpectedErrors {
    pub(super) faults: ExpectedFaults,
    /// The share of the input's errors that later jobs meet too.
    pub(super) lasting: f64,
    /// The errors that other jobs meet too, of this task or of others.
    pub(super) common: f64,
    /// The shares of the silent errors that harm the application: transient, and in the input.
    pub(super) reach: [f64; 2],
}

impl JobDurations {
    /// Each pair holds the job's span from its start to its end, and its response time.
    pub(super) fn new(
        plan: &MitigationPlan<'_>,
        period: Duration,
        point: &OperatingPoint,
        recorded: [Duration; 2],
        [span, response]: [Duration; 2],
    ) -> Self {
        let attempt = (span - (plan.normal() - plan.work)).max(plan.work).as_seconds();
        Self {
            period: period.as_seconds(),
            attempt,
            logic: attempt,
            span: span.as_seconds(),
            response: response.as_seconds(),
            end: response.as_seconds(),
            recorded_span: recorded[0].as_seconds(),
            recorded_response: recorded[1].as_seconds(),
            unphased: false,
            stretch: plan.stretch,
            upsets: point.upsets,
        }
    }
}

impl WhichEnd {
    pub(super) fn of(self, estimate: Estimate) -> f64 {
        [estimate.low, estimate.value, estimate.high][self as usize]
    }
}

fn per_second(fit: f64) -> f64 {
    Hazard::of_fit(fit).0
}

/// The rates of wrong and of detected data in a footprint, per second. `bytes` is by memory.
pub(super) fn of_footprint(footprint: &Footprint, bytes: &[[Fit; 2]]) -> f64 {
    let each = footprint.iter().map(|&(at, size)| (bytes[at][0].0 + bytes[at][1].0) * size as f64);
    per_second(each.fold(0.0, |sum, fit| sum + fit))
}

impl FaultSource {
    pub(super) fn recorded(read: &ReadExposure) -> Self {
        Self {
            resource: ExposedResource::Object(read.object),
            is_shared: false,
            role: read.role,
            window: if read.role == Scratch { RecordedScratch } else { Read(read.waiting) },
            errors: read.errors * per_second(1.0),
            flagged: per_second(read.flagged),
            reach: read.reach,
        }
    }

    /// An input with no run to go by: it is always live, and every upset in it counts.
    pub(super) fn unrecorded(object: usize, rate: f64) -> Self {
        let resource = ExposedResource::Object(Some(object));
        let (errors, reach) = (Estimate::exact(rate), Estimate::exact(1.0));
        Self {
            resource,
            is_shared: false,
            role: State,
            window: Always,
            errors,
            flagged: 0.0,
            reach,
        }
    }

    /// What a task may read if its trace does not tell: any upset at all. That is only in its
    /// bound, and the mode counts the harm once for all such tasks.
    pub(super) fn unseen(rate: f64) -> Self {
        let (errors, reach) = (Estimate { high: rate, ..Estimate::default() }, Estimate::default());
        Self { resource: ExposedResource::Unseen, errors, reach, ..Self::unrecorded(0, 0.0) }
    }

    /// An input that did not wait at all in the run.
    pub(super) fn fresh(object: usize, errors: Estimate) -> Self {
        Self { role: Input, window: Later, errors, ..Self::unrecorded(object, 0.0) }
    }

    /// Those of a task's `timing` table and of its processor.
    pub(super) fn annotated(
        own: &TaskTiming,
        core: &ProcessorReliability,
        bytes: &[[Fit; 2]],
        reach: Estimate,
    ) -> Vec<Self> {
        let source = |resource, role, window, [wrong, flagged]: [f64; 2]| {
            let errors = Estimate::exact(wrong);
            Self { resource, is_shared: false, role, window, errors, flagged, reach }
        };
        let passed = core.layers.iter().map(|layer| (1.0 - layer.masks) * (1.0 - layer.catches));
        let logic = core.upsets.unwrap_or_default().0 * passed.product::<f64>() * (1.0 - own.masks);
        let mut sources = vec![
            source(ExposedResource::Processor, Scratch, Active, [logic, 0.0]),
            source(ExposedResource::Stated, Scratch, Stated, [own.errors.0, 0.0]),
        ];
        for (memory, [wrong, flagged]) in bytes.iter().enumerate() {
            let size = |all: &Footprint| all.iter().find(|it| it.0 == memory).map_or(0, |it| it.1);
            let (active, idle) = (size(&own.active), size(&own.idle));
            // What it holds between jobs is state, and so is as much of what it holds within them.
            let parts = [
                (Scratch, Active, active.saturating_sub(idle)),
                (State, Always, active.min(idle)),
                (State, Idle, idle.saturating_sub(active)),
                (Input, Waiting(own.input_wait), size(&own.input)),
            ];
            sources.extend(parts.map(|(role, window, size)| {
                let rates = [wrong.0 * (1.0 - own.masks), flagged.0];
                let rates = rates.map(|fit| per_second(fit) * size as f64);
                source(ExposedResource::Memory(memory), role, window, rates)
            }));
        }
        sources.retain(|source| source.errors.high + source.flagged > 0.0);
        sources
    }

    /// Whether a longer job has less of it.
    pub(super) fn shrinks(&self) -> bool {
        matches!(self.window, Idle)
    }

    /// Seconds of exposure for each job: while it is active, while it is not, and of its input.
    fn seconds(&self, times: &JobDurations) -> [f64; 3] {
        let JobDurations { period, attempt, span, response, .. } = *times;
        let idle = (period - span).max(0.0);
        let delay = (response - times.recorded_response).max(0.0);
        let later = if times.unphased { period } else { delay };
        let is_logic = self.resource == ExposedResource::Processor;
        match self.window {
            Active if is_logic => [times.logic * times.upsets, 0.0, 0.0],
            Active => [attempt, 0.0, 0.0],
            Idle => [0.0, idle, 0.0],
            Always => [period - idle, idle, 0.0],
            Waiting(wait) => [0.0, 0.0, wait.as_seconds() + times.end],
            RecordedScratch => [period * attempt / times.recorded_span, 0.0, 0.0],
            Stated => [period * times.stretch * times.upsets, 0.0, 0.0],
            Read(share) if share > 0.0 => [0.0, 0.0, (period + later / share).min(period / share)],
            Later => [0.0, 0.0, later],
            Read(_) => [0.0, 0.0, period],
        }
    }

    /// The errors in those three times.
    pub(super) fn errors(&self, times: &JobDurations) -> [f64; 3] {
        self.seconds(times).map(|seconds| seconds * (self.errors.value + self.flagged))
    }

    pub(super) fn is_transient(&self) -> bool {
        self.role == Scratch
    }
}

/// Sums the errors of one job over its sources.
pub(super) fn expected<'a>(
    sources: impl Iterator<Item = &'a FaultSource>,
    core: &ProcessorReliability,
    times: &JobDurations,
    end: WhichEnd,
) -> ExpectedErrors {
    let (mut expected, mut wrong) = (ExpectedErrors::default(), [0.0; 2]);
    for source in sources {
        let (seconds, kind) =
            (source.seconds(times).iter().sum::<f64>(), usize::from(!source.is_transient()));
        let (errors, flagged) = (end.of(source.errors) * seconds, source.flagged * seconds);
        wrong[kind] += errors;
        expected.faults.flagged[kind] += flagged;
        expected.reach[kind] += errors * end.of(source.reach);
        expected.lasting += if source.role == State { errors + flagged } else { 0.0 };
        let is_common = source.role == State || (source.role == Input && source.is_shared);
        expected.common += if is_common { errors + flagged } else { 0.0 };
    }
    let share = |part: f64, all: f64| if all > 0.0 { part / all } else { 0.0 };
    let faults = &mut expected.faults;
    [faults.transient, faults.input] = [0, 1].map(|kind| wrong[kind] + faults.flagged[kind]);
    expected.reach = [0, 1].map(|kind| share(expected.reach[kind], wrong[kind]));
    expected.lasting = share(expected.lasting, faults.input);
    let mut upsets = core.upsets.unwrap_or_default().0 * times.upsets * times.logic;
    faults.stalls = core.layers.map(|layer| {
        let caught = upsets * (1.0 - layer.masks) * layer.catches;
        upsets *= (1.0 - layer.masks) * (1.0 - layer.catches);
        (caught, layer.latency.scaled(times.stretch))
    });
    expected
}
