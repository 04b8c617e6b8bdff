//! The measured origins of a workload's included files, and whether they still hold.
//!
//! | Since the measurement | `fit` uses it | the bound takes credit |
//! |---|---|---|
//! | nothing has changed but rates, shares, goals, memories or protection | yes | yes |
//! | the data, the code or the schedule has changed | yes | no |
//! | objects or tasks have changed | no | no |
//!
//! `outcomes` turns an origin's runs into probabilities of harm.

use std::sync::Arc;

use rustc_hash::{FxHashMap, FxHashSet};

use super::tally::{ModeSet, UpsetClass};
use super::task_index::{IndexedRecording, TaskIndex};
use crate::exposure::Recording;
use crate::file::text::printable;
use crate::finding::{CampaignFinding, Finding};
use crate::source::fault::fingerprint;
use crate::spec::workload::{JointOutcome, MeasuredOrigin, Mode, OriginMeasurement, Source};
use crate::spec::{Platform, Workload};
use crate::trace::TaskId;
use crate::units::Duration;

/// The bound takes the upper end of each origin's one-sided interval at this confidence.
const CONFIDENCE: f64 = 0.999;
/// The normal quantile of that.
pub(super) const BOUND_Z: f64 = 3.090_232_306_167_813;

/// A [`JointOutcome`] in the numbering of an analysis.
#[derive(Clone)]
pub(super) struct OriginOutcome {
    /// Its share of the origin's runs.
    pub(super) share: f64,
    pub(super) fail: bool,
    pub(super) outputs: Vec<usize>,
    pub(super) readers: Vec<TaskId>,
    pub(super) inherited: Vec<(TaskId, usize)>,
    pub(super) left: Vec<usize>,
    pub(super) unread: bool,
    pub(super) detection: Option<Detection>,
}

/// How a safety mechanism ended some runs.
#[derive(Clone)]
pub(super) struct Detection {
    pub(super) mechanism: usize,
    pub(super) latency: Option<Duration>,
    /// What the same faults led to without it, if that was tried.
    pub(super) without: Option<Box<OriginOutcome>>,
}

/// A [`MeasuredOrigin`] in the numbering of an analysis.
pub(super) struct Origin {
    pub(super) object: usize,
    /// Ascending.
    pub(super) readers: Option<Vec<TaskId>>,
    /// Its own, and those in which some run went on.
    pub(super) modes: ModeSet,
    pub(super) live_bytes: f64,
    pub(super) runs: u64,
    pub(super) outcomes: Vec<OriginOutcome>,
    covered: Option<Arc<FxHashSet<TaskId>>>,
    has_same_conditions: bool,
}

#[derive(Default)]
pub(super) struct MeasuredOrigins {
    /// By mode and object. Those that hold for the bound come first.
    origins: FxHashMap<(usize, usize), Vec<Origin>>,
    pub(super) assumptions: Vec<Finding>,
    pub(super) warnings: Vec<Finding>,
}

/// Whether a mode is measured on its task graph, even if it is now read from a trace.
pub(super) fn has_task_graph(mode: &Mode) -> bool {
    !mode.schedules.is_empty() && !matches!(mode.source, Source::Attached(_))
}

impl Origin {
    pub(super) fn covers(&self, task: TaskId) -> bool {
        self.covered.as_ref().is_none_or(|covered| covered.contains(&task))
    }

    /// Whether a recording is of the very system that was measured, so that the bound can rely on
    /// the measurement.
    pub(super) fn holds_for(&self, view: &IndexedRecording<'_>, workload: &Workload) -> bool {
        // A trace from our own kernel is as good as its simulation.
        let is_simulated = view.recording.summary.window.simulated_period.is_some();
        let is_graph = has_task_graph(&workload.modes[view.mode]);
        // A user of the library may have added a model that the files do not show.
        let added = TaskIndex::declared(workload.tasks.len());
        let is_known =
            |(&task, &jobs): (&TaskId, &u64)| task < added || jobs == 0 || self.covers(task);
        // A measurement has not seen an output that the user has yet to name.
        let unread = view.recording.summary.firmware.iter().flat_map(|run| &run.unread_variables);
        let mut unread = unread.filter_map(|name| workload.objects.get(name));
        self.has_same_conditions
            && unread.all(|object| object.is_output())
            && view.is_main()
            && (is_simulated || !is_graph)
            && view.jobs.iter().all(is_known)
    }
}

impl MeasuredOrigins {
    pub(super) fn new(
        platform: &Platform,
        workload: &Workload,
        tasks: &TaskIndex<'_>,
        recordings: &[Recording],
    ) -> Self {
        let mut all = Self::default();
        if workload.measurements.is_empty() {
            return all;
        }
        let ids =
            (0..tasks.len() as u32).map(|number| (tasks.name(TaskId(number)), TaskId(number)));
        let attached = recordings.iter().filter_map(|run| run.summary.attached.as_ref());
        let mut runs = Vec::from_iter(attached.map(|run| (run.traffic, run.command.as_deref())));
        runs.dedup();
        let traffic = Vec::from_iter(runs.iter().map(|&(traffic, _)| traffic));
        // Two runs whose values are unknown cannot be shown to be the same.
        let knows_traffic = traffic.iter().all(Option::is_some);
        let names = NameIndex { workload, tasks: ids.collect() };
        let now = fingerprint(platform, workload, &traffic, runs.first().and_then(|run| run.1));
        let mut firmware = recordings.iter().filter_map(|run| run.summary.firmware.as_ref());
        let needs_keys = firmware.any(|run| run.has_peripherals || run.handles_calls);
        let keys = needs_keys.then(|| OriginMeasurement::peripheral_keys(platform));
        for (file, measurement) in &workload.measurements {
            let has_same_outputs = keys.is_none() || measurement.peripherals == keys;
            let is_current = measurement.fingerprint == now && has_same_outputs && knows_traffic;
            let file = file.clone();
            let has_same_graph = measurement.fingerprint.graph == now.graph;
            if has_same_graph {
                all.add(measurement, is_current, &names);
            }
            if is_current {
                let origins = measurement.origins.len();
                let runs = measurement.origins.iter().map(MeasuredOrigin::runs).sum();
                let finding = CampaignFinding::MeasuredOrigins {
                    file,
                    origins,
                    runs,
                    confidence: CONFIDENCE,
                };
                all.assumptions.push(Finding::Campaign(finding));
            } else {
                all.warnings.push(Finding::Campaign(CampaignFinding::StaleMeasurement {
                    file,
                    has_same_graph,
                }));
            }
        }
        all.origins
            .values_mut()
            .for_each(|it| it.sort_by_key(|origin| !origin.has_same_conditions));
        all
    }

    /// An origin that names a task which the recordings lack is left out, and so earns nothing.
    fn add(&mut self, measurement: &OriginMeasurement, is_current: bool, names: &NameIndex<'_>) {
        let known = |all: &Vec<String>| all.iter().filter_map(|name| names.task(name)).collect();
        let covered = measurement.tasks.as_ref().map(known).map(Arc::new);
        for (mode, origin) in measurement.origins.iter().filter_map(|origin| names.origin(origin)) {
            let origin =
                Origin { covered: covered.clone(), has_same_conditions: is_current, ..origin };
            self.origins.entry((mode, origin.object)).or_default().push(origin);
        }
    }

    pub(super) fn is_empty(&self) -> bool {
        self.origins.is_empty()
    }

    /// The origin of some upsets in a mode, with its position among those of its object.
    pub(super) fn find(
        &self,
        mode: usize,
        class: UpsetClass,
        tasks: &TaskIndex<'_>,
    ) -> Option<(usize, &Origin)> {
        let (origins, readers) =
            (self.origins.get(&(mode, class.object?))?, tasks.sets.tasks(class.readers));
        origins
            .iter()
            .enumerate()
            .find(|(_, it)| it.readers.as_ref().is_none_or(|own| own == readers))
    }
}

/// Finds the numbers of the names in a file.
struct NameIndex<'a> {
    workload: &'a Workload,
    tasks: FxHashMap<&'a str, TaskId>,
}

impl NameIndex<'_> {
    fn task(&self, name: &str) -> Option<TaskId> {
        self.tasks.get(self.workload.task_named(name)).copied()
    }

    fn tasks(&self, names: &[String]) -> Option<Vec<TaskId>> {
        let mut tasks = names.iter().map(|name| self.task(name)).collect::<Option<Vec<_>>>()?;
        tasks.sort();
        tasks.dedup();
        Some(tasks)
    }

    fn objects(&self, names: &[String]) -> Option<Vec<usize>> {
        names.iter().map(|name| self.workload.find_object(name)).collect()
    }

    /// An origin with its mode.
    fn origin(&self, origin: &MeasuredOrigin) -> Option<(usize, Origin)> {
        let (Workload { modes, .. }, runs) = (self.workload, origin.runs());
        let (own, mut later) = (modes.get_index_of(&origin.mode)?, origin.later_modes.iter());
        let outcomes = origin.outcomes.iter().map(|outcome| self.outcome(outcome, runs));
        let readers = match &origin.readers {
            Some(names) => Some(self.tasks(names)?),
            None => None,
        };
        let origin = Origin {
            object: self.workload.find_object(&origin.object)?,
            readers,
            modes: later
                .try_fold(1 << own, |all, name| Some(all | 1 << modes.get_index_of(name)?))?,
            live_bytes: origin.live_bytes,
            runs,
            outcomes: outcomes.collect::<Option<_>>()?,
            covered: None,
            has_same_conditions: false,
        };
        Some((own, origin))
    }

    fn outcome(&self, outcome: &JointOutcome, all_runs: u64) -> Option<OriginOutcome> {
        let inherited = outcome
            .inherited
            .iter()
            .map(|(task, object)| Some((self.task(task)?, self.workload.find_object(object)?)));
        let detection = match &outcome.detected {
            Some(name) => Some(Detection {
                mechanism: self.workload.mechanisms.get_index_of(&printable(name))?,
                latency: outcome.latency,
                without: outcome.without.as_ref().and_then(|it| self.outcome(it, 1)).map(Box::new),
            }),
            None => None,
        };
        Some(OriginOutcome {
            detection,
            share: outcome.runs as f64 / all_runs as f64,
            fail: outcome.fail,
            outputs: self.objects(&outcome.outputs)?,
            readers: self.tasks(&outcome.readers)?,
            inherited: inherited.collect::<Option<_>>()?,
            left: self.objects(&outcome.left)?,
            unread: outcome.unread,
        })
    }
}
