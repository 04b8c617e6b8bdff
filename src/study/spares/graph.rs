//! The graph that a spares analysis schedules, with the runs that time its tasks.

use rayon::prelude::*;

use crate::error::{Error, Result};
use crate::finding::Warnings;
use crate::source::task_graph::JobTimer;
use crate::source::{RecordOptions, System};
use crate::spares::ScheduledGraph;
use crate::spec::platform::unit::UnitKind;
use crate::spec::workload::spares::SparesSpec;
use crate::spec::workload::{Slot, name_at};
use crate::study::Study;
use crate::units::Duration;

/// A task that is timed alone has this many of its periods for each job.
const PERIODS_PER_JOB: u64 = 1000;

impl Study {
    /// The workload's dataflow graph; or else the tasks of the chosen mode, or of the one with the
    /// largest share. The warnings are those of that mode's analysis.
    pub(super) fn graph(&self, spec: &SparesSpec) -> Result<(ScheduledGraph, Warnings)> {
        let System { platform, workload, .. } = &self.system;
        if let Some(dataflow) = &spec.dataflow {
            return Ok((
                ScheduledGraph::of_dataflow(dataflow, platform, workload)?,
                Warnings::default(),
            ));
        }
        let share = |mode: &usize| workload.modes[*mode].share.get();
        let usual = (0..workload.modes.len()).rev().max_by(|a, b| share(a).total_cmp(&share(b)));
        let index = self.settings.only_mode.or(usual).unwrap_or(0);
        let (name, mode) = (workload.mode_name(index), &workload.modes[index]);
        let Some(schedule) = mode.schedules.first().filter(|it| !it.slots.is_empty()) else {
            return Err(Error::new(format!("mode `{name}` has no task graph to schedule"))
                .fix("add a [dataflow] table to the workload, or choose another mode")
                .option("mode"));
        };
        let meter = self.system.monitor.meter("tasks");
        meter.expect(schedule.slots.len() as u64);
        let timer = || JobTimer::new(&self.system, mode);
        let times = schedule.slots.par_iter().map_init(timer, |timer, slot| {
            meter.add(1)?;
            let times = spec.kinds.iter().map(|(unit, kind)| self.time_on(unit, kind, slot, timer));
            times.collect::<Result<Vec<_>>>()
        });
        let times = times.collect::<Vec<_>>().into_iter().collect::<Result<Vec<_>>>()?;
        let mut alone = self.with(platform.clone(), workload.clone())?;
        alone.settings.only_mode = Some(index);
        let analysis = alone.evaluate(&alone.record(RecordOptions::default())?)?;
        let graph =
            ScheduledGraph::of_tasks(name, schedule, &times, &analysis.mission.figures, workload)?;
        Ok((graph, analysis.warnings))
    }

    /// The longest that a job takes on a kind of unit, if that can run it.
    fn time_on(
        &self,
        unit: &str,
        kind: &UnitKind,
        slot: &Slot,
        timer: &mut JobTimer<'_>,
    ) -> Result<Option<Duration>> {
        let task = name_at(&self.system.workload.tasks, slot.task);
        let runs = |&own: &usize| own == slot.processor || kind.tasks.iter().any(|it| it == task);
        let (None, Some(processor)) = (kind.operations.get(task), kind.processor.filter(runs))
        else {
            return Ok(kind.operations.get(task).copied());
        };
        let period =
            (slot.period * PERIODS_PER_JOB).min(Duration::from_ms(10_000)).max(slot.period);
        let (offset, waits_for) = (Duration::ZERO, Vec::new());
        let slot = Slot { processor, period, offset, interrupt: None, waits_for, ..slot.clone() };
        let time = timer.response(slot);
        let time = time.map_err(|it| it.during(format!("timing `{task}` on the unit `{unit}`")))?;
        Ok(Some(time.max(Duration::from_ps(1))))
    }
}
