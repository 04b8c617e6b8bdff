//! Modes: the ways in which the product runs, and each one's share of the mission.
//!
//! A mode reads a trace, runs firmware, or runs a task graph, which firmware may join. Checking it
//! settles that as its [`Source`]. It either repeats with a `period`, or happens once for a
//! `duration`.

use std::path::PathBuf;

use schemars::JsonSchema;
use serde::Deserialize;

use super::firmware::FirmwareFile;
use super::power::{self, PowerState};
use super::schedule::{Policy, Schedule, ScheduleContext, ScheduleFile};
use super::signals::{self, SignalsFile, SramPort};
use super::when::{self, When, WhenFile};
use super::{Source, Workload, name_at};
use crate::error::Result;
use crate::file::text::printable;
use crate::spec::{Named, Platform, Text, TomlKey};
use crate::units::{Clock, Duration, Probability};

/// A set of modes must fit in a `u64`.
const MAX_MODES: usize = 64;
const MAX_SCHEDULES: usize = 64;

#[derive(Clone, Default)]
pub(crate) struct Mode {
    pub(crate) source: Source,
    pub(crate) share: Probability,
    pub(crate) share_source: Option<String>,
    pub(crate) period: Option<Duration>,
    pub(crate) duration: Option<Duration>,
    pub(crate) warmup: Option<Duration>,
    pub(crate) ends: bool,
    /// By memory. Those that it lacks are on.
    pub(crate) power: Vec<PowerState>,
    /// The ports to sample, if the trace is a waveform.
    pub(crate) signals: Vec<SramPort>,
    pub(crate) clock: Option<Clock>,
    pub(crate) decoupled: bool,
    /// Whether the values and the fetches of its trace or simulator go unchecked.
    pub(crate) no_audit: bool,
    pub(crate) when: Option<When>,
    /// The mode's own schedule, and then those to compare with it. Empty if it has no task graph.
    pub(crate) schedules: Vec<Schedule>,
}

impl Mode {
    pub(crate) fn power_of(&self, memory: usize) -> PowerState {
        self.power.get(memory).copied().unwrap_or_default()
    }

    /// A memory's rate of upsets in this mode, as a multiple of that when it is on.
    pub(crate) fn rate_factor(&self, platform: &Platform, memory: usize) -> f64 {
        let own = &platform.memories[memory];
        match (self.power_of(memory), own.retention) {
            (PowerState::Off, _) => 0.0,
            (PowerState::Retention, Some(ser)) => {
                ser.fit_per_mbit() / own.rate.stated.fit_per_mbit()
            }
            _ => 1.0,
        }
    }
}

/// The modes of a workload that declares none.
pub(super) fn lone_run() -> Named<Mode> {
    Named::from([("run".to_owned(), Mode { share: Probability::ONE, ..Mode::default() })])
}

pub(super) fn check_all(at: &TomlKey, workload: &Workload, on: &Platform) -> Result<Named<Mode>> {
    let runs_elf = workload.image.is_some() && !workload.given.names_only;
    let lone = Named::from([("run".to_owned(), ModeFile::default())]);
    let files =
        if workload.file.modes.is_empty() && runs_elf { &lone } else { &workload.file.modes };
    // If no mode has a `firmware` table, each runs the ELF file that the caller gave.
    let implied = files.values().all(|file| file.firmware.is_none()).then(FirmwareFile::default);
    let modes = at.each(files, MAX_MODES, |at, file| {
        let lone_share = (files.len() == 1).then_some(Probability::ONE);
        let Some(share) = file.share.map(|share| share.0).or(lone_share) else {
            let cause = format!("mode `{}` has no share of the mission", at.name());
            return at.refuse(cause, "add `share = …`, so that the shares sum to 1");
        };
        let mut mode = Mode {
            share,
            share_source: file.share_source.as_deref().map(printable),
            period: at.key("period").nonzero(file.period)?,
            duration: at.key("duration").nonzero(file.duration)?,
            warmup: file.warmup.map(|warmup| warmup.0),
            ends: file.ends,
            power: power::check(&at.key("power"), &file.power, on)?,
            signals: signals::check_all(
                &at.key("signals"),
                &file.signals,
                on,
                workload.image.as_deref(),
            )?,
            clock: file.clock.map(|clock| clock.0),
            decoupled: file.decoupled,
            when: when::check(at, &file.when, on, workload.image.as_deref())?,
            ..Mode::default()
        };
        let table = file.firmware.as_ref().or(implied.as_ref());
        if let Some(trace) = &file.trace {
            mode.source = Source::Trace(workload.document.resolve(trace));
        } else if let Some(table) = table.filter(|_| runs_elf) {
            mode.source = Source::Firmware(table.check(&at.key("firmware"), workload, on)?);
            mode.duration = workload.given.duration.or(mode.duration);
            mode.ends |= mode.duration.is_none();
        }
        mode.schedules = file.schedules(at, &mode, ScheduleContext { platform: on, workload })?;
        if !mode.schedules.is_empty() {
            mode.source = Source::TaskGraph { firmware: mode.source.firmware().cloned() };
        }
        check_length(at, &mode).map(|()| mode)
    })?;
    when::check_distinct(at, modes.iter().map(|(name, mode)| (name, mode.when)).collect())?;
    let Some((last, _)) = modes.last() else { return Ok(lone_run()) };
    let sum: f64 = modes.values().map(|mode| mode.share.get()).sum();
    if (sum - 1.0).abs() > 2e-6 {
        let cause = format!("the modes' shares sum to {}, not to 1", (sum * 1e9).round() / 1e9);
        return at.key(last).key("share").refuse(cause, "correct a share, or add the missing mode");
    }
    Ok(modes)
}

/// Refuses a `period` or a `duration` that does not suit the mode's source.
fn check_length(at: &TomlKey, mode: &Mode) -> Result<()> {
    match (mode.period, mode.duration) {
        (Some(_), _) if mode.source.is_firmware_alone() => at.key("period").refuse(
            "firmware runs once, from its reset",
            "remove `period`; a `duration` ends a program that would go on",
        ),
        (_, None) if matches!(mode.source, Source::TaskGraph { firmware: Some(_) }) => at.refuse(
            "firmware that runs beside tasks or devices needs a length",
            "add a `duration`",
        ),
        (Some(_), Some(_)) if mode.schedules.is_empty() => at.key("duration").refuse(
            "a traced mode has a `period` or a `duration`, not both",
            "keep `period` if the trace repeats for ever, or `duration` if it happens once",
        ),
        (Some(_), None) if mode.ends => at.key("ends").refuse(
            "a mode with a `period` repeats for ever, so it cannot end",
            "remove `ends`, or give a `duration`",
        ),
        _ => Ok(()),
    }
}

impl ModeFile {
    /// The mode's own schedule and then its others, or none if it has no task graph.
    fn schedules(&self, at: &TomlKey, mode: &Mode, of: ScheduleContext) -> Result<Vec<Schedule>> {
        let scheduling = [
            ("tasks", self.tasks.is_some()),
            ("order", self.order.is_some()),
            ("mapping", !self.mapping.is_empty()),
            ("priority", !self.priority.is_empty()),
            ("preemptive", self.preemptive.is_some()),
            ("schedules", !self.schedules.is_empty()),
        ];
        let scheduling = scheduling.into_iter().find_map(|(key, given)| given.then_some(key));
        if let Some(key) = scheduling.filter(|_| self.trace.is_some()) {
            let cause = format!("`{key}` has no effect on a mode that reads a trace");
            return at.key(key).refuse(cause, format!("remove `{key}` or `trace`"));
        }
        let (tasks, devices) = (&of.workload.tasks, &of.platform.devices);
        let runnable = !devices.is_empty() || tasks.values().any(|task| task.behaviour.is_some());
        let has_tasks = self.tasks.as_ref().map_or(runnable, |listed| !listed.is_empty());
        let firmware_alone = mode.source.firmware().is_some() && devices.is_empty() && !has_tasks;
        if self.trace.is_some() || firmware_alone || (!runnable && scheduling.is_none()) {
            return Ok(Vec::new());
        }
        let Some(period) = mode.period.or(mode.duration) else {
            let fix = "add a `period` if it repeats, or a `duration` if it happens once";
            return at.refuse(format!("mode `{}` has no length", at.name()), fix);
        };
        let listed = match (&self.tasks, &self.order) {
            (Some(names), _) => at.key("tasks").find_all("task", names, tasks)?,
            (None, Some(names)) => at.key("order").find_all("task", names, tasks)?,
            _ => (0..tasks.len()).filter(|&it| !devices.contains_key(name_at(tasks, it))).collect(),
        };
        let own = &ScheduleFile {
            order: self.order.clone(),
            mapping: self.mapping.clone(),
            priority: self.priority.clone(),
            preemptive: self.preemptive,
            policy: self.policy,
        };
        let mut first = of.schedule(&[(at, own)], &listed, period)?;
        for slot in first.slots.iter_mut().filter(|_| self.mitigated) {
            slot.mitigation = tasks[slot.task].mitigation;
        }
        let others = at.key("schedules").each(&self.schedules, MAX_SCHEDULES, |other, file| {
            let schedule = of.schedule(&[(other, file), (at, own)], &listed, period)?;
            Ok(Schedule { name: Some(other.name().to_owned()), ..schedule })
        })?;
        Ok([first].into_iter().chain(others.into_values()).collect())
    }
}

#[derive(Default, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields, expecting = "a mode's table")]
pub(super) struct ModeFile {
    /// Its share of the mission. The shares sum to 1.
    /// Ledger: ignored.
    share: Option<Text<Probability>>,
    /// Where the share comes from; the FMEDA quotes it.
    /// Ledger: ignored.
    share_source: Option<String>,
    /// The mode repeats for ever with this period.
    /// Ledger: simulation.
    period: Option<Text<Duration>>,
    /// The mode happens once, for this long. A task graph may have a `period` as well.
    /// Ledger: simulation.
    duration: Option<Text<Duration>>,
    /// Time at the start to leave out. The period or duration counts from its end.
    /// Ledger: simulation.
    warmup: Option<Text<Duration>>,
    /// True if the program really ends with the run, so that data left unread cannot matter.
    /// Ledger: ignored.
    ends: bool,
    /// By memory or cache, its power state in this mode. Default: "on".
    /// Ledger: ignored.
    power: Named<PowerState>,
    /// A trace file, relative to this file, in place of a task graph.
    /// Ledger: simulation.
    trace: Option<PathBuf>,
    /// For a trace that is a VCD or FST waveform: the signals of each port of an SRAM.
    /// Ledger: simulation.
    signals: Vec<SignalsFile>,
    /// Firmware that a core runs in this mode.
    /// Ledger: simulation.
    pub(super) firmware: Option<FirmwareFile>,
    /// The clock of a trace that counts cycles. Default: the platform's only clock.
    /// Ledger: simulation.
    clock: Option<Text<Clock>>,
    /// True to accept a trace whose times are out of order, from a decoupled simulator.
    /// Ledger: simulation.
    decoupled: bool,
    /// For `derate attach`: what the program does when it switches to this mode.
    /// Ledger: attach.
    when: Option<WhenFile>,
    /// The tasks that run. Default: those in `order`, or else all.
    /// Ledger: simulation.
    tasks: Option<Vec<String>>,
    /// Tasks that each processor must run in exactly this order.
    /// Ledger: simulation.
    order: Option<Vec<String>>,
    /// Processors by task, in place of the tasks' own `on`.
    /// Ledger: simulation.
    mapping: Named<String>,
    /// Priorities by task, in place of the tasks' own.
    /// Ledger: simulation.
    priority: Named<i64>,
    /// True if a task of higher priority interrupts a running one on a DSP.
    /// Ledger: simulation.
    preemptive: Option<bool>,
    /// Which of the ready jobs runs first. Default: "fixed-priority".
    /// Ledger: simulation.
    pub(super) policy: Option<Policy>,
    /// For `derate inject`: true to have functions really re-execute or vote, as their
    /// `timing.mitigation` says.
    /// Ledger: simulation.
    mitigated: bool,
    /// Other schedules of the same tasks, shown beside this mode and left out of the mission.
    /// Ledger: simulation.
    schedules: Named<ScheduleFile>,
}
