//! Modes: where their accesses come from, how long they last, and their share of the mission.

use std::path::{Path, PathBuf};

use indexmap::IndexMap;

use super::file::ModeFile;
use super::firmware::{Firmware, FirmwareFile, FirmwareOverrides};
use super::schedule::{Schedule, ScheduleContext};
use super::{Source, signals};
use crate::elf::Elf;
use crate::error::Result;
use crate::spec::document::TomlKey;
use crate::spec::text::Text;
use crate::trace::SramPort;
use crate::units::{Clock, Duration, Probability};

/// A set of modes must fit in a `u64`.
const MAX_MODES: usize = 64;

#[derive(Clone, Default)]
pub(crate) struct Mode {
    pub(crate) source: Source,
    pub(crate) share: Probability,
    pub(crate) period: Option<Duration>,
    pub(crate) duration: Option<Duration>,
    pub(crate) warmup: Option<Duration>,
    pub(crate) ends: bool,
    pub(crate) trace: Option<PathBuf>,
    /// For a trace that is a waveform.
    pub(crate) signals: Vec<SramPort>,
    pub(crate) firmware: Option<Firmware>,
    pub(crate) clock: Option<Clock>,
    pub(crate) decoupled: bool,
    pub(crate) when: Option<super::When>,
    /// The mode's own first, then those to compare with it. Empty if it has no task graph.
    pub(crate) schedules: Vec<Schedule>,
}

pub(super) fn lone_run() -> IndexMap<String, Mode> {
    IndexMap::from([("run".to_owned(), Mode { share: Probability::ONE, ..Mode::default() })])
}

pub(super) fn check_all(
    files: &IndexMap<String, ModeFile>,
    graph: &ScheduleContext<'_>,
    workload: &Path,
    (image, given): (Option<&Elf>, &FirmwareOverrides),
) -> Result<IndexMap<String, Mode>> {
    let at = graph.root.key("modes");
    let (image, unsaid) = (image.filter(|_| !given.names_only), FirmwareFile::default());
    let none_says = files.values().all(|file| file.firmware.is_none());
    let lone = IndexMap::from([("run".to_owned(), ModeFile::default())]);
    let files = if files.is_empty() && image.is_some() { &lone } else { files };
    let modes = at.each(files, MAX_MODES, |at, file| {
        let share = match file.share {
            Some(share) => share.0,
            None if files.len() == 1 => Probability::ONE,
            None => {
                let error = at.error(format!("mode `{}` has no share of the mission", at.name()));
                return Err(error.fix("add `share = …`, so that the shares sum to 1"));
            }
        };
        let folder = workload.parent().unwrap_or(Path::new(""));
        let mut mode = Mode {
            source: Source::Missing,
            share,
            period: length(&at.key("period"), file.period)?,
            duration: length(&at.key("duration"), file.duration)?,
            warmup: file.warmup.map(|warmup| warmup.0),
            ends: file.ends,
            trace: file.trace.as_ref().map(|trace| folder.join(trace)),
            signals: signals::check_all(&at.key("signals"), &file.signals, graph.platform)?,
            firmware: None,
            clock: file.clock.map(|clock| clock.0),
            decoupled: file.decoupled,
            when: None,
            schedules: Vec::new(),
        };
        let table = file.firmware.as_ref().or(none_says.then_some(&unsaid));
        if let Some((table, elf)) = table.zip(image).filter(|_| file.trace.is_none()) {
            let place = (&at.key("firmware"), table);
            mode.firmware = Some(Firmware::check(place, (elf, folder), graph.platform, given)?);
            mode.duration = given.duration.or(mode.duration);
            mode.ends |= mode.duration.is_none();
        }
        mode.schedules = schedules(at, file, &mode, graph)?;
        mode.source = match (mode.trace.clone(), mode.firmware.clone()) {
            (Some(path), _) => Source::Trace(path),
            (None, firmware) if !mode.schedules.is_empty() => Source::TaskGraph { firmware },
            (None, firmware) => firmware.map_or(Source::Missing, Source::Firmware),
        };
        check_length(at, &mode)?;
        Ok(mode)
    })?;
    let sum: f64 = modes.values().map(|mode| mode.share.get()).sum();
    match modes.last() {
        None => Ok(lone_run()),
        Some((last, _)) if (sum - 1.0).abs() > 2e-6 => Err(at
            .key(last)
            .key("share")
            .error(format!("the modes' shares sum to {}, not to 1", (sum * 1e9).round() / 1e9))
            .fix("correct a share, or add the missing mode")),
        Some(_) => Ok(modes),
    }
}

/// A period or duration, which cannot be zero.
pub(in crate::spec) fn length(
    at: &TomlKey<'_>,
    length: Option<Text<Duration>>,
) -> Result<Option<Duration>> {
    match length {
        Some(Text(Duration::ZERO)) => {
            Err(at.error(format!("`{}` cannot be zero", at.name())).fix("give a longer time"))
        }
        _ => Ok(length.map(|length| length.0)),
    }
}

fn check_length(at: &TomlKey<'_>, mode: &Mode) -> Result<()> {
    match (mode.period, mode.duration) {
        (Some(_), _) if mode.source.is_firmware_alone() => Err(at
            .key("period")
            .error("firmware runs once, from its reset")
            .fix("remove `period`; a `duration` ends a program that would go on")),
        (_, None) if matches!(mode.source, Source::TaskGraph { firmware: Some(_) }) => Err(at
            .error("firmware that runs beside tasks or devices needs a length")
            .fix("add a `duration`")),
        (Some(_), Some(_)) if mode.schedules.is_empty() => Err(at
            .key("duration")
            .error("a traced mode has a `period` or a `duration`, not both")
            .fix("keep `period` if the trace repeats for ever, or `duration` if it happens once")),
        (Some(_), None) if mode.ends => Err(at
            .key("ends")
            .error("a mode with a `period` repeats for ever, so it cannot end")
            .fix("remove `ends`, or give a `duration`")),
        _ => Ok(()),
    }
}

fn schedules(
    at: &TomlKey<'_>,
    file: &ModeFile,
    mode: &Mode,
    graph: &ScheduleContext<'_>,
) -> Result<Vec<Schedule>> {
    let scheduling = [
        ("tasks", file.tasks.is_some()),
        ("order", file.order.is_some()),
        ("mapping", !file.mapping.is_empty()),
        ("priority", !file.priority.is_empty()),
        ("preemptive", file.preemptive.is_some()),
        ("schedules", !file.schedules.is_empty()),
    ];
    let scheduling = scheduling.into_iter().find_map(|(key, given)| given.then_some(key));
    let runnable = graph.tasks.values().any(|task| task.behaviour.is_some())
        || !graph.platform.devices.is_empty();
    let has_company = !graph.platform.devices.is_empty()
        || file.tasks.as_ref().map_or(runnable, |tasks| !tasks.is_empty());
    match (&file.trace, scheduling) {
        (Some(_), Some(key)) => Err(at
            .key(key)
            .error(format!("`{key}` has no effect on a mode that reads a trace"))
            .fix(format!("remove `{key}` or `trace`"))),
        (None, _) if mode.firmware.is_some() && !has_company => Ok(Vec::new()),
        (None, _) if runnable || scheduling.is_some() => {
            let period = mode.period.or(mode.duration).ok_or_else(|| {
                at.error(format!("mode `{}` has no length", at.name()))
                    .fix("add a `period` if it repeats, or a `duration` if it happens once")
            })?;
            graph.schedules(at, file, period)
        }
        _ => Ok(Vec::new()),
    }
}
