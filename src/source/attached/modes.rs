//! Which mode an attached run is in.
//!
//! The program can say so with markers, or a mode's `when` can match what the program does. If
//! neither happens, each mode takes the window of time that its `warmup` and `duration` give. That
//! is known only at the end, so every mode records until the first marker comes.

use indexmap::IndexSet;

use super::timeline::ModeTimeline;
use crate::error::{Error, Result};
use crate::exposure::{Attachment, Recording};
use crate::file::text::{normal, printable};
use crate::source::{RecordOptions, System};
use crate::trace::{Access, IntakeSummary, Sink, TaskNames};
use crate::units::{Duration, Time};

const MAX_IGNORED: usize = 64;

pub(super) struct ModeTimelines<'a> {
    system: &'a System,
    recorded: Vec<usize>,
    options: RecordOptions<'a>,
    keeps: bool,
    /// Each with its mode.
    timelines: Vec<(usize, ModeTimeline)>,
    /// The mode that it is in, once something has told modes apart. Until then every timeline runs.
    current: Option<Option<usize>>,
    /// The markers of a run whose workload declares no modes.
    ignored: IndexSet<String>,
    /// The last switch, and how much of the time before it belongs to no mode.
    switched: Time,
    modeless: Duration,
}

impl<'a> ModeTimelines<'a> {
    pub(super) fn new(
        system: &'a System,
        recorded: &[usize],
        options: RecordOptions<'a>,
        keeps: bool,
    ) -> Self {
        let (timelines, ignored) = (Vec::new(), IndexSet::new());
        let (current, switched, modeless) = (None, Time::ZERO, Duration::ZERO);
        let mut modes = Self {
            system,
            recorded: recorded.to_vec(),
            options,
            keeps,
            timelines,
            current,
            ignored,
            switched,
            modeless,
        };
        modes.restart();
        if system.workload.modes.values().any(|mode| mode.when.is_some()) {
            modes.current = Some(None);
            modes.switch(modes.usual(), Time::ZERO);
        } else {
            modes.timelines.iter_mut().for_each(|(_, it)| it.set_active(true, Time::ZERO));
        }
        modes
    }

    fn restart(&mut self) {
        let System { platform, workload, .. } = self.system;
        let new = |mode| ModeTimeline::new(platform, workload, mode, self.options, self.keeps);
        self.timelines = self.recorded.iter().map(|&mode| (mode, new(mode))).collect();
    }

    /// The mode that holds while no `when` does: the only one that has none.
    pub(super) fn usual(&self) -> Option<usize> {
        let modes = self.system.workload.modes.values().enumerate();
        let mut plain = modes.filter(|(_, mode)| mode.when.is_none() && !mode.source.is_trace());
        plain.next().filter(|_| plain.next().is_none()).map(|(index, _)| index)
    }

    /// What a marker asks for: a mode, or none. A workload that declares no modes ignores it.
    pub(super) fn named(&mut self, name: &str) -> Result<Option<Option<usize>>> {
        let (workload, name) = (&self.system.workload, printable(&normal(name)));
        if !workload.document.has("modes") {
            let room = self.ignored.len() < MAX_IGNORED && !name.is_empty();
            self.ignored.extend(room.then_some(name));
            return Ok(None);
        }
        match workload.modes.get_index_of(&name) {
            None if !name.is_empty() => Err(Error::new(format!(
                "the program enters a mode `{name}`, which the workload lacks"
            ))
            .suggest(&name, workload.modes.keys().map(String::as_str))),
            mode => Ok(Some(mode)),
        }
    }

    pub(super) fn ignored(&self) -> Vec<String> {
        self.ignored.iter().cloned().collect()
    }

    pub(super) fn is_in(&self, mode: Option<usize>) -> bool {
        self.current == Some(mode)
    }

    pub(super) fn modeless(&self, end: Time) -> Duration {
        self.modeless + if self.is_in(None) { end - self.switched } else { Duration::ZERO }
    }

    /// What came before the first marker belongs to no mode.
    pub(super) fn switch(&mut self, next: Option<usize>, now: Time) {
        if self.current.flatten().is_none() {
            self.modeless += now - self.switched;
        }
        self.switched = now;
        if self.current.replace(next).is_none() {
            self.restart();
        }
        self.timelines.iter_mut().for_each(|(mode, it)| it.set_active(next == Some(*mode), now));
    }

    pub(super) fn finish(
        self,
        end: Time,
        names: &TaskNames,
        intake: &IntakeSummary,
        attachment: &Attachment,
    ) -> Result<Vec<(Recording, Vec<Access>)>> {
        let workload = &self.system.workload;
        if self.current.is_none() {
            self.check_windows()?;
        }
        let recordings = self.timelines.into_iter().map(|(mode, timeline)| {
            timeline.finish(workload.mode_name(mode), end, names, intake, attachment)
        });
        recordings.collect()
    }

    fn check_windows(&self) -> Result<()> {
        let mut windows: Vec<_> =
            self.timelines.iter().map(|(mode, timeline)| (timeline.span(), *mode)).collect();
        windows.sort();
        let Some(pair) = windows.windows(2).find(|pair| pair[0].0[1] > pair[1].0[0]) else {
            return Ok(());
        };
        let [one, other] = [pair[0].1, pair[1].1].map(|mode| self.system.workload.mode_name(mode));
        Err(Error::new(format!("nothing in the run told the modes `{one}` and `{other}` apart"))
            .fix(
                "give each a window of its own with `warmup` and `duration`, or a `when`; \
             call derate::mode(); or record one mode at a time",
            )
            .option("mode"))
    }
}

impl ModeTimelines<'_> {
    pub(super) fn name_tasks(&mut self, names: &TaskNames) {
        self.timelines.iter_mut().for_each(|(_, timeline)| timeline.name_tasks(names));
    }
}

impl Sink for ModeTimelines<'_> {
    fn accept(&mut self, accesses: &[Access]) {
        self.timelines.iter_mut().for_each(|(_, timeline)| timeline.accept(accesses));
    }
}
