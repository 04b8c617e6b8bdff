//! What `derate timing` needs to know of the software.

mod file;
mod scheme;

use indexmap::IndexMap;

pub(crate) use self::file::AtLeast;
use self::file::FootprintFile;
pub(super) use self::file::{TaskTimingFile, WorkloadTimingFile};
pub(crate) use self::scheme::{MAX_CHECKPOINTS, MAX_RETRIES, MitigationKind, MitigationScheme};
pub(crate) use super::file::Policy;
use super::file::{ModeFile, WorkloadFile};
use super::schedule::ScheduleContext;
use super::{Schedule, Workload};
use crate::error::Result;
use crate::spec::Platform;
use crate::spec::document::TomlKey;
use crate::spec::platform::timing::NOMINAL;
use crate::spec::text::Text;
use crate::units::{Duration, Hazard, Probability};

/// The longest row of jobs that `at_least` may speak of.
const MAX_ROW: u64 = 1000;

/// Memories, each with a number of bytes.
pub(crate) type Footprint = Vec<(usize, u64)>;

pub(crate) struct SoftwareTiming {
    pub(crate) schemes: IndexMap<String, MitigationScheme>,
    /// By task.
    pub(crate) tasks: Vec<TaskTiming>,
    /// By mode: its own schedule, if it has tasks with periods.
    pub(crate) schedules: Vec<Option<Schedule>>,
    pub(crate) os: Os,
    pub(crate) application: Application,
}

pub(crate) struct Os {
    pub(crate) switch: Duration,
    /// Its period, and the time that it takes.
    pub(crate) tick: Option<(Duration, Duration)>,
    pub(crate) state: Footprint,
}

pub(crate) struct Application {
    pub(crate) masks: f64,
    pub(crate) catches: f64,
    pub(crate) max_rate: Option<Hazard>,
}

/// A task's `timing` table, checked.
#[derive(Default)]
pub(crate) struct TaskTiming {
    pub(crate) wcet: Option<Duration>,
    pub(crate) average: Option<Duration>,
    pub(crate) sporadic: bool,
    pub(crate) jitter: Option<Duration>,
    pub(crate) active: Footprint,
    pub(crate) idle: Footprint,
    pub(crate) input: Footprint,
    pub(crate) input_wait: Duration,
    pub(crate) errors: Hazard,
    pub(crate) masks: f64,
    pub(crate) max_rate: Option<Hazard>,
    pub(crate) at_least: Option<AtLeast>,
    pub(crate) criticality: i64,
    pub(crate) remedy: TaskMitigation,
    /// The schemes that a search may choose from.
    pub(crate) options: Vec<usize>,
}

/// How one task is run.
#[derive(Clone, PartialEq)]
pub(crate) struct TaskMitigation {
    pub(crate) scheme: usize,
    /// Absent if there is no limit.
    pub(crate) retries: Option<u64>,
    pub(crate) checkpoints: u64,
    pub(crate) point: String,
}

impl Default for TaskMitigation {
    fn default() -> Self {
        Self { scheme: 0, retries: Some(0), checkpoints: 1, point: NOMINAL.to_owned() }
    }
}

/// A mitigation that the kernel carries out.
#[derive(Clone, Copy)]
pub(crate) enum SimulatedMitigation {
    Retry { retries: u64, coverage: f64 },
    Vote { copies: u64, coverage: f64 },
}

fn share(given: Option<Text<Probability>>) -> f64 {
    given.map_or(0.0, |share| share.0.get())
}

impl SoftwareTiming {
    pub(crate) fn check(workload: &Workload, platform: &Platform) -> Result<Self> {
        let (file, root): (WorkloadFile, _) =
            (workload.document.deserialize()?, workload.document.root());
        let (at, own) = (root.key("timing"), &file.timing);
        let schemes = scheme::check_all(&at.key("schemes"), &own.schemes)?;
        let options = match &own.options {
            Some(names) => at.key("options").find_all("scheme", names, &schemes)?,
            None => usual_options(&schemes),
        };
        let tasks = workload.tasks.keys().map(|name| match file.tasks.get(name) {
            Some(task) => {
                let at = root.key("tasks").key(name).key("timing");
                task.timing.check(&at, &schemes, &options, platform)
            }
            None => Ok(TaskTiming::default()),
        });
        let tasks = tasks.collect::<Result<_>>()?;
        let tick = own.os.tick.as_ref().map(|tick| (tick.period.0, tick.time.0));
        if tick.is_some_and(|(period, time)| time >= period) {
            let error = at.key("os").key("tick").error("this tick leaves no time for tasks");
            return Err(error.fix("make its `time` shorter than its `period`"));
        }
        Ok(Self {
            schemes,
            tasks,
            schedules: schedules(&file, workload, platform)?,
            os: Os {
                switch: own.os.switch.map_or(Duration::ZERO, |time| time.0),
                tick,
                state: footprint(&at.key("os").key("state"), &own.os.state, platform)?,
            },
            application: Application {
                masks: share(own.application.masks),
                catches: share(own.application.catches),
                max_rate: own.application.max_rate.map(|rate| rate.0),
            },
        })
    }

    /// A scheme as it is declared, at a point.
    pub(crate) fn remedy(&self, scheme: usize, point: &str) -> TaskMitigation {
        let MitigationScheme { retries, checkpoints, .. } = self.schemes[scheme];
        TaskMitigation { scheme, retries, checkpoints, point: point.to_owned() }
    }
}

fn usual_options(schemes: &IndexMap<String, MitigationScheme>) -> Vec<usize> {
    let any_declared = schemes.values().any(|scheme| scheme.declared);
    let offered = |scheme: &MitigationScheme| match scheme.kind {
        MitigationKind::None => true,
        MitigationKind::ReExecution | MitigationKind::Tmr if !any_declared => true,
        _ => scheme.declared,
    };
    (0..schemes.len()).filter(|&index| offered(&schemes[index])).collect()
}

/// A traced mode has no schedule to simulate, but its tasks' annotations may still give one.
fn schedules(
    file: &WorkloadFile,
    workload: &Workload,
    platform: &Platform,
) -> Result<Vec<Option<Schedule>>> {
    let (root, Workload { objects, tasks, .. }) = (&workload.document.root(), workload);
    let annotated = tasks.iter().filter(|(_, task)| task.behaviour.is_some());
    let is_traced = workload.modes.values().any(|mode| mode.source.is_trace());
    let timed = file.tasks.iter().filter(|(_, task)| is_traced && task.timing.wcet.is_some());
    if let Some((name, _)) = timed.into_iter().find(|(name, _)| tasks[*name].behaviour.is_none()) {
        let at = root.key("tasks").key(name).key("timing").key("wcet");
        let error = at.error("only a task with `cycles` is scheduled beside a trace");
        return Err(error.fix("give this one its usual `cycles` too"));
    }
    let names = Vec::from_iter(annotated.map(|(name, _)| name.clone()));
    let modes = workload.modes.iter().map(|(name, mode)| match mode.period.or(mode.duration) {
        Some(period) if mode.source.is_trace() && !names.is_empty() => {
            let policy = file.modes.get(name).and_then(|mode| mode.policy);
            let own = ModeFile { policy, tasks: Some(names.clone()), ..ModeFile::default() };
            let graph = ScheduleContext { root, platform, objects, tasks };
            Ok(graph.schedules(&root.key("modes").key(name), &own, period)?.pop())
        }
        _ => Ok(mode.schedules.first().filter(|own| !own.slots.is_empty()).cloned()),
    });
    modes.collect()
}

fn footprint(at: &TomlKey<'_>, file: &FootprintFile, platform: &Platform) -> Result<Footprint> {
    let parts = file.iter().map(|(name, bytes)| {
        let at = at.key(name);
        let memory = at.find("memory", name, &platform.memories)?;
        Ok((memory, at.within(bytes.0.0, 0..=platform.memories[memory].span.size())?))
    });
    parts.collect()
}

/// By task, what the kernel can carry out of its mitigation.
pub(super) fn guards(
    root: &TomlKey<'_>,
    file: &WorkloadFile,
) -> Result<Vec<Option<SimulatedMitigation>>> {
    let schemes = scheme::check_all(&root.key("timing").key("schemes"), &file.timing.schemes)?;
    let guards = file.tasks.iter().map(|(name, task)| {
        let remedy = task.timing.remedy(&root.key("tasks").key(name).key("timing"), &schemes)?;
        let MitigationScheme { kind, coverage, copies, .. } = schemes[remedy.scheme];
        let guard = match kind {
            MitigationKind::ReExecution => {
                remedy.retries.map(|retries| SimulatedMitigation::Retry { retries, coverage })
            }
            MitigationKind::Tmr | MitigationKind::Nmr => {
                Some(SimulatedMitigation::Vote { copies, coverage })
            }
            _ => None,
        };
        Ok(guard.filter(|_| task.function.is_some()))
    });
    guards.collect()
}

impl TaskTimingFile {
    fn remedy(
        &self,
        at: &TomlKey<'_>,
        schemes: &IndexMap<String, MitigationScheme>,
    ) -> Result<TaskMitigation> {
        let name = self.mitigation.as_deref().unwrap_or("none");
        let index = at.key("mitigation").find("scheme", name, schemes)?;
        let scheme = &schemes[index];
        let count = |key: &str, given: Option<u64>, applies: bool, allowed| match given {
            Some(_) if !applies => Err(scheme::stray(&at.key(key))),
            given => given.map(|count| at.key(key).within(count, allowed)).transpose(),
        };
        let retries = count("retries", self.retries, scheme.kind.retries(), 0..=MAX_RETRIES)?;
        let is_cut = scheme.kind == MitigationKind::Checkpoints;
        let checkpoints = count("checkpoints", self.checkpoints, is_cut, 1..=MAX_CHECKPOINTS)?;
        Ok(TaskMitigation {
            scheme: index,
            retries: retries.or(scheme.retries),
            checkpoints: checkpoints.unwrap_or(scheme.checkpoints),
            point: self.point.as_deref().unwrap_or(NOMINAL).to_owned(),
        })
    }

    fn check(
        &self,
        at: &TomlKey<'_>,
        schemes: &IndexMap<String, MitigationScheme>,
        options: &[usize],
        platform: &Platform,
    ) -> Result<TaskTiming> {
        if let Some(AtLeast { jobs, of }) = self.at_least {
            let at = at.key("at_least");
            at.key("jobs").within(jobs, 1..=at.key("of").within(of, 1..=MAX_ROW)?)?;
        }
        let time = |given: Option<Text<Duration>>| given.map(|time| time.0);
        Ok(TaskTiming {
            wcet: super::length(&at.key("wcet"), self.wcet)?,
            average: super::length(&at.key("average"), self.average)?,
            sporadic: self.sporadic,
            jitter: time(self.jitter),
            active: footprint(&at.key("active"), &self.active, platform)?,
            idle: footprint(&at.key("idle"), &self.idle, platform)?,
            input: footprint(&at.key("input"), &self.input, platform)?,
            input_wait: time(self.input_wait).unwrap_or_default(),
            errors: self.errors.map(|rate| rate.0).unwrap_or_default(),
            masks: share(self.masks),
            max_rate: self.max_rate.map(|rate| rate.0),
            at_least: self.at_least,
            criticality: self.criticality.unwrap_or(0),
            remedy: self.remedy(at, schemes)?,
            options: match &self.options {
                Some(names) => at.key("options").find_all("scheme", names, schemes)?,
                None => options.to_vec(),
            },
        })
    }
}
