//! What `derate timing` needs to know of the software: each task's execution times, data and
//! requirements, the operating system, and the application.
//!
//! Most of these tables are checked only when that command runs.

pub(super) mod file;

pub(crate) use self::file::AtLeast;
use self::file::{FootprintFile, TaskTimingFile};
pub(crate) use super::mitigation::{
    MAX_CHECKPOINTS, MAX_RETRIES, MitigationKind, MitigationScheme, SimulatedMitigation,
    TaskMitigation,
};
pub(crate) use super::schedule::Policy;
use super::schedule::{ScheduleContext, ScheduleFile};
use super::{Schedule, Workload, mitigation};
use crate::error::{Result, list};
use crate::spec::{Named, Platform, Text, TomlKey};
use crate::units::{Duration, Hazard, Probability};

/// The most consecutive jobs that an (m,k)-firm constraint may be about.
const MAX_WINDOW: u64 = 1000;

/// Data that is not an object: the index of each memory, and the bytes held in it.
pub(crate) type Footprint = Vec<(usize, u64)>;

pub(crate) struct SoftwareTiming {
    pub(crate) schemes: Named<MitigationScheme>,
    /// By task.
    pub(crate) tasks: Vec<TaskTiming>,
    /// By mode: its own schedule, if it has tasks with periods.
    pub(crate) schedules: Vec<Option<Schedule>>,
    pub(crate) os: Os,
    pub(crate) application: Application,
}

/// The operating system of every DSP.
pub(crate) struct Os {
    /// The time of one context switch.
    pub(crate) switch: Duration,
    /// The period of its timer interrupt, and the time that each interrupt takes.
    pub(crate) tick: Option<(Duration, Duration)>,
    pub(crate) state: Footprint,
}

/// The application masks a share of the silent errors, and catches a share of the rest.
pub(crate) struct Application {
    pub(crate) masks: f64,
    pub(crate) catches: f64,
    pub(crate) max_rate: Option<Hazard>,
}

/// A task's `timing` table, checked. [`TaskTimingFile`] describes the fields.
#[derive(Default)]
pub(crate) struct TaskTiming {
    pub(crate) wcet: Option<Duration>,
    pub(crate) bcet: Option<Duration>,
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
    pub(crate) locks: Named<Duration>,
    pub(crate) mitigation: TaskMitigation,
    /// The schemes that a search may choose from.
    pub(crate) options: Vec<usize>,
}

fn share(given: Option<Text<Probability>>) -> f64 {
    given.map_or(0.0, |share| share.0.get())
}

impl SoftwareTiming {
    pub(crate) fn check(workload: &Workload, platform: &Platform) -> Result<Self> {
        let (file, root) = (&workload.file, workload.document.root());
        let (at, own) = (root.key("timing"), &file.timing);
        let schemes = mitigation::check_all(workload)?;
        let options = match &own.options {
            Some(names) => at.key("options").find_all("scheme", names, &schemes)?,
            None => usual_options(&schemes),
        };
        let mut tasks = Vec::from_iter(workload.tasks.keys().map(|_| TaskTiming::default()));
        // The declared tasks come first. Those from firmware or an included file have no table.
        for (timing, (name, task)) in tasks.iter_mut().zip(&file.tasks) {
            let at = root.key("tasks").key(name).key("timing");
            *timing = task.timing.check(&at, &schemes, &options, platform)?;
        }
        check_locks(workload, &tasks)?;
        let tick = own.os.tick.as_ref().map(|tick| (tick.period.0, tick.time.0));
        if tick.is_some_and(|(period, time)| time >= period) {
            let fix = "make its `time` shorter than its `period`";
            return at.key("os").key("tick").refuse("this tick leaves no time for tasks", fix);
        }
        Ok(Self {
            schemes,
            tasks,
            schedules: schedules(workload, platform)?,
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

    /// A scheme with its own retries and checkpoints, at an operating point.
    pub(crate) fn mitigation(&self, scheme: usize, point: &str) -> TaskMitigation {
        let MitigationScheme { retries, checkpoints, .. } = self.schemes[scheme];
        TaskMitigation { scheme, retries, checkpoints, point: point.to_owned() }
    }
}

/// A lock needs no declaration, so a name that only one task gives is taken for a slip.
fn check_locks(workload: &Workload, tasks: &[TaskTiming]) -> Result<()> {
    let mut users = Named::<usize>::default();
    for lock in tasks.iter().flat_map(|task| task.locks.keys()) {
        *users.entry(lock.clone()).or_default() += 1;
    }
    for (name, task) in workload.tasks.keys().zip(tasks) {
        let Some(lock) = task.locks.keys().find(|lock| users[*lock] == 1) else { continue };
        let at = workload.document.root().key("tasks").key(name).key("timing").key("locks");
        let others = Vec::from_iter(users.keys().filter(|other| *other != lock));
        let fix = match others.is_empty() {
            true => "give it to each task that takes it, or remove it".to_owned(),
            false => format!("check its spelling against {}, or remove it", list(others)),
        };
        return at.key(lock).refuse(format!("no other task takes lock `{lock}`"), fix);
    }
    Ok(())
}

/// The schemes that a search may choose from if the workload lists none.
fn usual_options(schemes: &Named<MitigationScheme>) -> Vec<usize> {
    let any_declared = schemes.values().any(|scheme| scheme.declared);
    let offered = |scheme: &MitigationScheme| match scheme.kind {
        MitigationKind::None => true,
        MitigationKind::ReExecution | MitigationKind::Tmr if !any_declared => true,
        _ => scheme.declared,
    };
    (0..schemes.len()).filter(|&index| offered(&schemes[index])).collect()
}

/// A traced mode has no schedule to simulate, but its tasks' annotations may still give one.
fn schedules(workload: &Workload, platform: &Platform) -> Result<Vec<Option<Schedule>>> {
    let (root, Workload { file, tasks, .. }) = (workload.document.root(), workload);
    let is_traced = workload.modes.values().any(|mode| mode.source.is_trace());
    let mut timed = file.tasks.iter().filter(|(_, task)| is_traced && task.timing.wcet.is_some());
    if let Some((name, _)) =
        timed.find(|(name, _)| tasks[workload.task_named(name)].behaviour.is_none())
    {
        let at = root.key("tasks").key(name).key("timing").key("wcet");
        let cause = "only a task with `cycles` is scheduled beside a trace";
        return at.refuse(cause, "give this one its usual `cycles` too");
    }
    let listed = Vec::from_iter((0..tasks.len()).filter(|&task| tasks[task].behaviour.is_some()));
    let modes = workload.modes.iter().map(|(name, mode)| match mode.period.or(mode.duration) {
        Some(period) if mode.source.is_trace() && !listed.is_empty() => {
            let policy = file.modes.get(name).and_then(|mode| mode.policy);
            let own =
                (&root.key("modes").key(name), &ScheduleFile { policy, ..Default::default() });
            ScheduleContext { platform, workload }.schedule(&[own], &listed, period).map(Some)
        }
        _ => Ok(mode.schedules.first().filter(|own| !own.slots.is_empty()).cloned()),
    });
    modes.collect()
}

fn footprint(at: &TomlKey, file: &FootprintFile, platform: &Platform) -> Result<Footprint> {
    let parts = file.iter().map(|(name, bytes)| {
        let at = at.key(name);
        let memory = at.find("memory", name, &platform.memories)?;
        Ok((memory, at.within(bytes.0.0, 0..=platform.memories[memory].size())?))
    });
    Ok(platform.with_copies(parts.collect::<Result<_>>()?))
}

impl TaskTimingFile {
    fn check(
        &self,
        at: &TomlKey,
        schemes: &mitigation::MitigationSchemes,
        options: &[usize],
        platform: &Platform,
    ) -> Result<TaskTiming> {
        if let Some(AtLeast { jobs, of }) = self.at_least {
            let at = at.key("at_least");
            at.key("jobs").within(jobs, 1..=at.key("of").within(of, 1..=MAX_WINDOW)?)?;
        }
        Ok(TaskTiming {
            wcet: at.key("wcet").nonzero(self.wcet)?,
            bcet: self.bcet.map(|time| time.0),
            average: at.key("average").nonzero(self.average)?,
            sporadic: self.sporadic,
            jitter: self.jitter.map(|time| time.0),
            active: footprint(&at.key("active"), &self.active, platform)?,
            idle: footprint(&at.key("idle"), &self.idle, platform)?,
            input: footprint(&at.key("input"), &self.input, platform)?,
            input_wait: self.input_wait.unwrap_or_default().0,
            errors: self.errors.map(|rate| rate.0).unwrap_or_default(),
            masks: share(self.masks),
            max_rate: self.max_rate.map(|rate| rate.0),
            at_least: self.at_least,
            criticality: self.criticality.unwrap_or(0),
            locks: self.locks.iter().map(|(name, time)| (name.clone(), time.0)).collect(),
            mitigation: self.mitigation(at, schemes)?,
            options: match &self.options {
                Some(names) => at.key("options").find_all("scheme", names, schemes)?,
                None => options.to_vec(),
            },
        })
    }
}
