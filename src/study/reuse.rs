//! Saves a ledger, and takes one up unless the files have changed in a way that needs a new run.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::Study;
use super::record::RecordedModes;
use crate::elf::Elf;
use crate::error::{Error, Result, list};
use crate::exposure::{Attachment, Ledger, LedgerOutline, RecordingOrigin, RunSummary};
use crate::source::fault::command_words;
use crate::source::trace::check_window;
use crate::source::{System, firmware};
use crate::spec::Facts;
use crate::spec::workload::{FirmwareOverrides, Mode, RtosLayout, RtosNames};
use crate::trace::{IntakeSummary, Window};

const RECORD_AGAIN: &str = "restore that, or run again without the ledger; rates, ranges, \
    probabilities and shares may change freely";

/// Gives the runs of traces and other simulators the names that they were recorded with. An ELF
/// file beside such ledgers is not to be run, and must have the same symbols. The threads of any
/// run are those that it was recorded with.
pub(super) fn take_names(ledgers: &[PathBuf], given: &mut FirmwareOverrides) -> Result<()> {
    // A pipe can be read only once, and that is for its runs.
    let files = ledgers.iter().filter(|path| path.is_file());
    let outlines = files.map(|path| Ok((path, LedgerOutline::open(path)?)));
    let outlines: Vec<_> = outlines.collect::<Result<_>>()?;
    if !outlines.is_empty() {
        let layouts = outlines.iter().flat_map(|(_, outline)| outline.threads.clone());
        let layout = layouts.reduce(RtosLayout::merge);
        given.rtos = layout.map_or(RtosNames::Unwanted, |layout| RtosNames::Known(layout.into()));
    }
    let may_run_elf = |outline: &LedgerOutline| outline.has_simulation && outline.names.is_none();
    if outlines.is_empty() || outlines.iter().any(|(_, outline)| may_run_elf(outline)) {
        return Ok(());
    }
    let stored = outlines.iter().filter_map(|(path, outline)| {
        let damaged = || Error::new("the ledger's names are damaged").fix("record it again");
        let elf = Elf::of_names(outline.names.as_ref()?, path);
        Some(elf.ok_or_else(|| damaged().in_file(&path.display().to_string())))
    });
    let mut stored: Vec<Elf> = stored.collect::<Result<_>>()?;
    if let Some(elf) = &given.elf {
        if let Some(other) = stored.iter().find(|other| !other.has_layout_of(elf)) {
            let cause = format!("the ledger has other symbols than {}", elf.path.display());
            let fix = "leave the ELF file out, since the ledger has its names; or record it again";
            return Err(other.blame(Error::new(cause).fix(fix).option("elf")));
        }
    } else if stored.len() == outlines.len() && stored.iter().all(|it| it.has_layout_of(&stored[0]))
    {
        given.elf = Some(Arc::new(stored.swap_remove(0)));
    }
    given.names_only |= given.elf.is_some();
    Ok(())
}

impl Study {
    /// Saves a ledger with the names of its addresses, and with what tells later whether a
    /// measurement was made on the same attached program.
    pub(super) fn save_ledger(&self, ledger: &mut Ledger, path: &Path) -> Result<()> {
        let workload = &self.system.workload;
        if let Some(words) = command_words(workload) {
            let runs = ledger.recordings.iter_mut().filter_map(|run| run.summary.attached.as_mut());
            runs.for_each(|run| run.command = Some(words.clone()));
        }
        let elf = workload.image.as_ref().filter(|_| workload.given.names_only);
        ledger.save(path, elf.map(|elf| elf.names()).as_deref())
    }

    /// The ledgers at `paths` as one. Only a mode that is not shown may be missing from them.
    pub(super) fn reuse(&self, paths: &[PathBuf]) -> Result<RecordedModes> {
        let names = Vec::from_iter(paths.iter().map(|path| path.display().to_string()));
        let mut recordings = Vec::new();
        for (path, name) in paths.iter().zip(&names) {
            let mut ledger = Ledger::open(path)?;
            self.adopt(&mut ledger).map_err(|error| error.in_file(name))?;
            recordings.append(&mut ledger.recordings);
        }
        self.arrange(recordings).map_err(|error| error.in_file(&names.join(", ")))
    }

    fn adopt(&self, ledger: &mut Ledger) -> Result<()> {
        if ledger.memories != self.ledger_of(Vec::new()).memories {
            let shapes = ledger
                .memories
                .iter()
                .map(|m| format!("{} at {:#x}, {} bytes{}", m.name, m.base, m.size, m.map));
            return Err(Error::new(format!(
                "the ledger was recorded with other memories: {}",
                list(shapes)
            ))
            .fix(RECORD_AGAIN)
            .option("ledger"));
        }
        let modes = &self.system.workload.modes;
        // A trace that was recorded alone may get its workload afterwards.
        if let ([only], 1) = (&mut ledger.recordings[..], modes.len()) {
            only.summary.mode = self.system.workload.mode_name(0).to_owned();
        }
        ledger.recordings.iter_mut().try_for_each(|recording| {
            self.check_run(&recording.summary)?;
            self.check_firmware(&mut recording.summary)
        })
    }

    /// Brings a run of firmware up to date, if its ledger is older than the checks of such runs.
    fn check_firmware(&self, summary: &mut RunSummary) -> Result<()> {
        let (name, mode) = (&summary.mode, &self.system.workload.modes[&summary.mode]);
        let old = summary.firmware.as_mut().filter(|run| run.peripheral_stores.is_none());
        let Some(old) = old.filter(|_| mode.source.is_firmware_alone()) else { return Ok(()) };
        *old = firmware::recheck(&self.system, mode, old)?.ok_or_else(|| {
            let cause =
                format!("mode `{name}` was recorded by earlier rules for outputs and calls");
            Error::new(cause).fix("record it again").option("ledger")
        })?;
        Ok(())
    }

    fn check_run(&self, summary: &RunSummary) -> Result<()> {
        let name = &summary.mode;
        let mode = self.system.workload.modes.get(name).ok_or_else(|| {
            Error::new(format!("the ledger has a mode `{name}`, and the workload does not"))
                .fix("give the workload that it was recorded with")
        })?;
        let differs = |then: &Facts, now: Facts| {
            then.keys().chain(now.keys()).find(|&key| then.get(key) != now.get(key)).cloned()
        };
        let attached = summary.attached.as_ref();
        let changed = match &summary.origin {
            RecordingOrigin::Simulation { facts, .. } => differs(facts, self.system.facts(name)),
            // Its window is what there was of the run.
            RecordingOrigin::Trace(_) if attached.is_some_and(Attachment::is_cut_short) => None,
            RecordingOrigin::Trace(intake) => {
                self.changed_for_trace(mode, summary.window, intake).map(str::to_owned)
            }
        };
        let System { platform, workload, .. } = &self.system;
        let cached = summary.caches.as_ref().map(|run| run.facts.clone()).unwrap_or_default();
        let changed = changed.or_else(|| differs(&cached, workload.cache_facts(platform)));
        let changed = changed.or_else(|| differs(&attached?.facts, self.system.attachment_facts()));
        match changed {
            Some(key) => {
                Err(Error::new(format!("`{key}` has changed since mode `{name}` was recorded"))
                    .fix(RECORD_AGAIN)
                    .option("ledger"))
            }
            None if attached.is_some_and(Attachment::is_cut_short) => Ok(()),
            None if summary.firmware.is_some() && mode.source.is_firmware_alone() => Ok(()),
            None => check_window(mode, summary.window)
                .map_err(|error| error.during(format!("mode `{name}`"))),
        }
    }

    /// The key that has been removed or changed since a trace was read. Where the workload declares
    /// no modes, the ledger's own window stands.
    fn changed_for_trace(
        &self,
        mode: &Mode,
        window: Window,
        intake: &IntakeSummary,
    ) -> Option<&str> {
        let declared =
            self.system.workload.document.has("modes") && window.simulated_period.is_none();
        let clock = mode.clock.or(self.system.platform.clock).map(|clock| clock.as_hz());
        let no_length = declared && mode.period.or(mode.duration).is_none();
        let ports = Vec::from_iter(mode.signals.iter().map(ToString::to_string));
        let other_ports = intake.sampling.as_ref().is_some_and(|then| then.ports != ports);
        let changes = [
            ("signals", other_ports && !ports.is_empty()),
            ("period", no_length && window.wraps),
            ("duration", no_length && window.length != intake.last),
            ("warmup", declared && mode.warmup.unwrap_or_default() != window.warmup),
            ("clock", clock.zip(intake.clock_hz).is_some_and(|(now, then)| now != then)),
        ];
        changes.into_iter().find_map(|(key, changed)| changed.then_some(key))
    }
}
