//! The graph that a spares analysis schedules, with the runs that time its tasks.

use rayon::prelude::*;

use super::Study;
use crate::derating::Settings;
use crate::error::{Error, Result};
use crate::exposure::RecordingOrigin;
use crate::finding::Finding;
use crate::source::{self, RecordOptions, System};
use crate::spares::ScheduledGraph;
use crate::spec::platform::unit::UnitKind;
use crate::spec::workload::spares::SparesSpec;
use crate::spec::workload::{Mode, Schedule, Slot, name_at};
use crate::units::Duration;

/// A task that is timed alone has this many of its periods for each job.
const PATIENCE: u64 = 1000;

impl Study {
    /// The workload's dataflow graph; or else the tasks of the chosen mode, or of the one with the
    /// largest share. The warnings are those of that mode's analysis.
    pub(crate) fn graph(
        &self,
        spec: &SparesSpec,
        settings: Settings,
    ) -> Result<(ScheduledGraph, Vec<Finding>)> {
        let System { platform, workload, .. } = &self.blueprint;
        if let Some(dataflow) = &spec.dataflow {
            return Ok((ScheduledGraph::of_dataflow(dataflow, platform, workload)?, Vec::new()));
        }
        let share = |mode: &usize| workload.modes[*mode].share.get();
        let usual = (0..workload.modes.len()).rev().max_by(|a, b| share(a).total_cmp(&share(b)));
        let index = settings.only_mode.or(usual).unwrap_or(0);
        let (name, mode) = (workload.mode_name(index), &workload.modes[index]);
        let Some(schedule) = mode.schedules.first().filter(|it| !it.slots.is_empty()) else {
            return Err(Error::new(format!("mode `{name}` has no task graph to schedule"))
                .fix("choose another with --mode, or add a [dataflow] table to the workload"));
        };
        let times = schedule.slots.par_iter().map(|slot| {
            let times =
                spec.kinds.iter().map(|kind| self.time_on(kind, slot, (name, mode, schedule)));
            times.collect::<Result<Vec<_>>>()
        });
        let times = times.collect::<Vec<_>>().into_iter().collect::<Result<Vec<_>>>()?;
        let (ledger, skipped) = self.record(Some(index), RecordOptions::default())?;
        let settings = Settings { only_mode: Some(index), ..settings };
        let analysis = self.evaluate(&ledger, skipped, settings)?.0;
        let graph = ScheduledGraph::of_tasks(
            (name, schedule),
            &times,
            &analysis.mission.figures,
            workload,
        )?;
        Ok((graph, analysis.warnings))
    }

    /// The longest that a job takes on a kind of unit, if that can run it.
    fn time_on(
        &self,
        (unit, kind): (&String, &UnitKind),
        slot: &Slot,
        (name, mode, schedule): (&str, &Mode, &Schedule),
    ) -> Result<Option<Duration>> {
        let task = name_at(&self.blueprint.workload.tasks, slot.task);
        let runs = |&own: &usize| own == slot.processor || kind.tasks.iter().any(|it| it == task);
        let (None, Some(processor)) = (kind.operations.get(task), kind.processor.filter(runs))
        else {
            return Ok(kind.operations.get(task).copied());
        };
        let period = (slot.period * PATIENCE).min(Duration::from_ms(10_000)).max(slot.period);
        let (offset, waits_for) = (Duration::ZERO, Vec::new());
        let slot = Slot { processor, period, offset, interrupt: None, waits_for, ..slot.clone() };
        let alone = Schedule { slots: vec![slot], ..schedule.clone() };
        let mode = Mode { period: Some(period), duration: None, warmup: None, ..mode.clone() };
        let run =
            source::simulate(&self.blueprint, (name, &mode), &alone, RecordOptions::default());
        let run =
            run.map_err(|error| error.during(format!("timing `{task}` on the unit `{unit}`")))?;
        let RecordingOrigin::Simulation { timing, .. } = run.summary.origin else {
            return Ok(None);
        };
        Ok(timing.responses.first().map(|(_, time)| Duration::from_ps(1).max(*time)))
    }
}
