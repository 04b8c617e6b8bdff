//! The golden run of a task graph with snapshots along the way, and faulty runs from those.
//!
//! A faulty run is simulated only while it differs from the golden run in more than some bytes
//! that nobody is reading. Otherwise it jumps ahead to the snapshot before the next read of them.
//! Where wrong data can change no access, a [`Rerun`] takes the kernel's place between the same
//! pauses, with the same result.

use std::ops::Range;
use std::sync::Arc;

use super::caches::{CacheFollower, DataCaches};
use super::carry::CarriedError;
use super::extent::GoldenExtent;
use super::firmware;
use super::injector::{Fault, Injector, RunRules, Survivors};
use super::pauses::TrialWindow;
use super::rerun::Rerun;
use super::steps::GoldenSteps;
use super::trials::ErrorReach;
use crate::cpu::Machine;
use crate::error::{Error, Result};
use crate::kernel::{Context, Tap};
use crate::models::behaviour::SavedState;
use crate::source::System;
use crate::source::fault::golden::{GoldenAccesses, GoldenRun};
use crate::source::fault::{FaultOptions, FaultTrace, Outcome};
use crate::source::task_graph::effort::Effort;
use crate::source::task_graph::soc::Soc;
use crate::source::task_graph::window;
use crate::trace::Access;
use crate::units::Time;

/// A faulty run asks whether to stop after so many pauses.
const PAUSES_PER_CHECK: usize = 32;

/// Records the accesses with their data.
#[derive(Clone, Default)]
struct AccessCapture {
    accesses: Vec<Access>,
    starts: Vec<u32>,
    data: Vec<u8>,
}

impl Tap for AccessCapture {
    fn before(&mut self, _: &Access, _: &mut [u8], _: &mut Context) {}

    fn after(&mut self, access: &Access, data: &mut [u8], _: &mut Context) {
        self.accesses.push(*access);
        self.starts.push(self.data.len() as u32);
        self.data.extend_from_slice(data);
    }
}

/// The states of a golden run from which faulty runs start.
pub(crate) struct Snapshots<'a> {
    system: &'a System,
    record: Arc<GoldenAccesses>,
    /// Present if wrong data can change no access.
    pub(super) steps: Option<GoldenSteps>,
    /// Each with the number of its next access. Every run pauses at these very times, since a pause
    /// ends a quantum.
    snapshots: Vec<(u32, Soc<'a>)>,
    /// For each of them, if the caches hold data.
    caches: Vec<DataCaches>,
    pub(super) extent: GoldenExtent,
    /// When the golden run ends, and what users' models then keep to themselves.
    end: Time,
    last_states: Vec<SavedState>,
    last_core: Option<Machine>,
    /// Whether the mode happens once, whether its window repeats, and whether the mode would go on
    /// in a way that the window does not show.
    happens_once: bool,
    wraps: bool,
    is_cut_short: bool,
    /// Whether the kernel carries out some task's mitigation, so that wrong data costs time.
    is_mitigated: bool,
}

/// A faulty run's passage through one mode.
pub(crate) struct Leg {
    pub(crate) trace: FaultTrace,
    pub(super) carried: CarriedError,
}

impl<'a> Snapshots<'a> {
    /// Runs a mode's window, and the horizon after it if the mode repeats.
    pub(super) fn golden_run(
        system: &'a System,
        mode: usize,
        options: &FaultOptions,
        with_data: bool,
    ) -> Result<(GoldenRun, Self)> {
        let spec = &system.workload.modes[mode];
        let mut soc = system.build(spec, &spec.schedules[0])?;
        let effort = Effort::new(&system.monitor, system.workload.mode_name(mode));
        soc.effort = Some(effort.clone());
        let warm_up = |soc: &mut Soc<'a>| {
            let window = window::settle(soc, spec, &mut ())?;
            let trial = TrialWindow::run(soc, window.length)?;
            let extent = GoldenExtent::warm_up(soc, spec, window, &trial, options)?;
            Ok::<_, Error>((window, trial, extent))
        };
        let (caches, warm) = match DataCaches::new(&mut soc).filter(|_| with_data) {
            None => (None, warm_up(&mut soc)),
            caches => {
                let (follower, warm) =
                    soc.tapped(Box::new(CacheFollower { caches, next: () }), warm_up);
                (follower.caches, warm)
            }
        };
        let (window, trial, extent) = warm?;
        let (GoldenExtent { horizon, length, .. }, start, wraps) =
            (extent, soc.now(), window.wraps);
        let mut capture = Box::new(CacheFollower { caches, next: AccessCapture::default() });
        let (mut snapshots, mut caches) = (Vec::new(), Vec::new());
        effort.meter.expect(trial.accesses_in(length) as u64);
        for elapsed in trial.pauses(length)? {
            let mut snapshot = soc.snapshot();
            snapshot.effort = None;
            snapshots.push((capture.next.accesses.len() as u32, snapshot));
            caches.extend(capture.caches.clone());
            let result;
            (capture, result) = soc.tapped(capture, |soc| {
                soc.advance(start + elapsed, &mut ())?;
                Ok::<_, Error>((elapsed == length && !wraps).then(|| soc.finish(&mut ())))
            });
            result?;
        }
        if let Some((program, flaw)) =
            soc.program.as_ref().zip(soc.execution().and_then(|it| it.flaw))
        {
            return Err(program.elf.blame(flaw.error()));
        }
        let AccessCapture { accesses, starts, data } = capture.next;
        let cells = caches.first().map(|first| first.cells(&accesses, system)).transpose()?;
        let count =
            accesses.partition_point(|it| !wraps || it.time <= start + window.length) as u32;
        let mut record = GoldenAccesses { accesses, starts, data, ..GoldenAccesses::default() };
        let names = system.task_names();
        record.index(system, &names);
        let is_mitigated = soc.schedule.slots.iter().any(|slot| slot.mitigation.is_some());
        record.index_holding(&system.workload, is_mitigated);
        let (record, weight) = (Arc::new(record), options.weights[mode].unwrap_or(0.0));
        let is_cut_short = !wraps && !spec.ends;
        let saved = Self {
            system,
            steps: GoldenSteps::of(&mut snapshots[0].1, &record)?,
            record: record.clone(),
            snapshots,
            caches,
            extent,
            end: start + length,
            last_states: soc.saved_states(),
            last_core: soc.machine().cloned(),
            happens_once: spec.duration.is_some(),
            wraps,
            is_cut_short,
            is_mitigated,
        };
        let is_foreign = record.uses.iter().any(|usage| record.is_opaque(usage.task));
        if is_foreign || !system.platform.devices.is_empty() {
            saved.check_restarts()?;
        }
        let run = GoldenRun {
            mode,
            weight,
            record,
            cells,
            names,
            window,
            start,
            horizon,
            count,
            is_cut_short,
        };
        Ok((run, saved))
    }

    /// Refuses a model that does not go on from a snapshot as it did before: it would read as
    /// faulty.
    fn check_restarts(&self) -> Result<()> {
        let (record, middle) = (&self.record, self.snapshots.len() / 2);
        let (first, mut soc) = self.snapshots[middle].clone();
        let mut pauses = middle + 1..=self.snapshots.len();
        let (capture, result) = soc.tapped(Box::<AccessCapture>::default(), |soc| {
            pauses.try_for_each(|pause| self.advance(soc, pause))
        });
        result?;
        let expected = &record.accesses[first as usize..];
        if capture.accesses == expected && record.data.ends_with(&capture.data) {
            return Ok(());
        }
        let cause = "a run from a snapshot differs from the first, with no fault in either";
        Err(Error::new(cause)
            .fix("have each model save and restore all its state, and use no other randomness"))
    }

    /// Makes one leg of a faulty run, and adds what it reaches to `reached`.
    pub(crate) fn run(
        &self,
        fault: &Fault,
        rules: &RunRules,
        reached: &mut ErrorReach,
    ) -> Result<Leg> {
        let GoldenExtent { horizon, passing, length, runs_to_end, .. } = self.extent;
        let horizon = match fault {
            Fault::Alone { .. } => passing,
            _ if runs_to_end && fault.is_upset() => length,
            _ => horizon,
        };
        let earlier = std::mem::take(reached);
        let mut injector =
            Injector::new(self.record.clone(), fault.clone(), horizon, rules, earlier);
        if self.record.accesses.is_empty() {
            let mut soc = self.snapshots[0].1.clone();
            injector.apply_while_idle(soc.now(), soc.context());
        }
        let (mut injector, is_settled) = self.follow(Box::new(injector), fault, rules)?;
        injector.give_verdicts(Time::from_ps(u64::MAX), None);
        if !is_settled {
            self.conclude(&mut injector);
        }
        let has_lasted = injector.met.is_some_and(|met| met + self.extent.settling <= self.end);
        let is_at_end = injector.ends.is_some_and(|ends| ends >= self.end) && !is_settled;
        let survivors = match self.happens_once {
            true => Survivors::All,
            false if is_at_end && has_lasted => Survivors::Persistent,
            false => Survivors::NeverWritten,
        };
        let carried = fault.is_upset().then(|| injector.carried(survivors, &self.system.platform));
        let spread = is_settled.then(|| injector.final_spread()).flatten();
        let left = spread.unwrap_or_else(|| injector.left_objects(self.wraps));
        injector.reached.left.extend(left);
        *reached = injector.reached;
        Ok(Leg { trace: injector.trace, carried: carried.unwrap_or_default() })
    }

    /// Simulates until the error has left or the horizon is reached. It returns `true` if it has
    /// stopped earlier, because the outcome is `enough` or can no longer change.
    fn follow(
        &self,
        mut injector: Box<Injector>,
        fault: &Fault,
        rules: &RunRules,
    ) -> Result<(Box<Injector>, bool)> {
        let may_saturate =
            matches!(fault, Fault::Alone { task, .. } if !self.record.is_opaque(*task));
        // A run that is cut short does not show every reader, and a retry may make a job late.
        let (may_settle, mut progress) = (!self.is_cut_short && !self.is_mitigated, 0);
        let (mut running, mut made): (Option<Soc<'a>>, usize) = (None, 0);
        let steps = self.steps.as_ref().filter(|_| injector.needs_no_memory(&self.system.platform));
        let mut rerun = steps.map(|steps| Rerun::new(self.system, &self.record, steps));
        let mut pause = match *fault {
            Fault::Stuck { since, .. } => {
                self.snapshots.partition_point(|(_, soc)| soc.now() < since).max(1) - 1
            }
            _ => 0,
        };
        injector.next = self.snapshots[pause].0;
        while pause < self.snapshots.len() {
            if injector.is_over(self.snapshots[pause].1.now()) {
                break;
            }
            if injector.follows_golden() {
                let Some(divergence) = injector.next_divergence() else { break };
                let last_before =
                    self.snapshots.partition_point(|&(number, _)| number <= divergence) - 1;
                if last_before > pause {
                    (pause, running) = (last_before, None);
                }
            }
            if injector.is_over(self.snapshots[pause].1.now()) {
                break;
            }
            match &mut rerun {
                Some(rerun) => rerun.advance(&mut injector, self.accesses_after(pause)),
                None => {
                    let soc = running.get_or_insert_with(|| self.restore(pause, &mut injector));
                    injector = self.simulate(soc, injector, pause + 1, rules);
                }
            }
            (pause, made) = (pause + 1, made + 1);
            if made.is_multiple_of(PAUSES_PER_CHECK) {
                self.system.monitor.check()?;
            }
            let outcome = injector.trace.outcome;
            let has_spread = std::mem::replace(&mut progress, injector.progress()) != progress;
            if outcome >= rules.enough.min(Outcome::Detected)
                || (may_saturate && injector.is_saturated)
                || (may_settle && has_spread && injector.final_spread().is_some())
            {
                return Ok((injector, true));
            }
        }
        injector.is_in_model = injector.has_reached_model()
            && running.is_some_and(|soc| self.models_differ(&soc, pause));
        Ok((injector, false))
    }

    /// The numbers of the golden run's accesses from a pause to the next.
    fn accesses_after(&self, pause: usize) -> Range<u32> {
        let next = self.snapshots.get(pause + 1);
        self.snapshots[pause].0..next.map_or(self.record.accesses.len() as u32, |it| it.0)
    }

    /// Runs the kernel with the injector up to a pause, and judges what has stopped or left it.
    fn simulate(
        &self,
        soc: &mut Soc<'a>,
        injector: Box<Injector>,
        pause: usize,
        rules: &RunRules,
    ) -> Box<Injector> {
        let (mut injector, result) = soc.tapped(injector, |soc| self.advance(soc, pause));
        injector.review_caches(self.caches.get(pause), soc.context());
        if let Err(error) = result {
            injector.reach(stopped_by(&error, soc));
            injector.trace.cause = Some(error.cause().to_owned());
        }
        injector.reach(match self.judge_core(soc, pause) {
            Outcome::Sdc => rules.core_output,
            other => other,
        });
        injector
    }

    /// The golden run's core at a pause or at the end, if it has one.
    fn core_at(&self, pause: usize) -> Option<&Machine> {
        self.snapshots.get(pause).map_or(self.last_core.as_ref(), |(_, golden)| golden.machine())
    }

    fn judge_core(&self, soc: &Soc<'a>, pause: usize) -> Outcome {
        let (Some(core), Some(then), Some(last)) =
            (soc.machine(), self.core_at(pause), &self.last_core)
        else {
            return Outcome::Masked;
        };
        firmware::judge(core, last, pause == self.snapshots.len())
            .max(firmware::judge_unfinished(core, then))
    }

    /// Whether users' models, or the core, hold another state than in the golden run, at a pause or
    /// at the end. That of an initiator which a user of the library has added cannot be seen, so it
    /// may.
    fn models_differ(&self, soc: &Soc<'a>, pause: usize) -> bool {
        let golden = self.snapshots.get(pause).map(|(_, golden)| golden.saved_states());
        !soc.system.initiators.is_empty()
            || soc
                .machine()
                .zip(self.core_at(pause))
                .is_some_and(|(own, then)| !own.hart.is_in_step_with(&then.hart))
            || !soc.has_states(golden.as_ref().unwrap_or(&self.last_states))
    }

    /// The golden state at a pause, with the injector's wrong bytes in it.
    fn restore(&self, pause: usize, injector: &mut Injector) -> Soc<'a> {
        let (number, snapshot) = &self.snapshots[pause];
        let mut soc = snapshot.clone();
        injector.next = *number;
        injector.restore_caches(self.caches.get(pause));
        for (place, wrong) in injector.wrong.iter() {
            soc.context().write_unseen(place.id(), place.offset, &[wrong.value]);
        }
        soc
    }

    /// Runs up to a pause, or after the last of them to the end.
    fn advance(&self, soc: &mut Soc<'a>, pause: usize) -> Result<()> {
        let until = self.snapshots.get(pause).map_or(self.end, |(_, next)| next.now());
        soc.advance(until, &mut ())?;
        if until == self.end && !self.wraps {
            soc.finish(&mut ());
        }
        Ok(())
    }

    fn conclude(&self, injector: &mut Injector) {
        // Whatever the golden run had done by half the horizon must be done by the whole.
        let end = injector.ends.map_or(self.end, |ends| ends.min(self.end));
        let halfway = Time::from_ps(end.as_ps().saturating_sub(self.extent.horizon.as_ps() / 2));
        if injector.lags(self.record.accesses.partition_point(|one| one.time < halfway) as u32) {
            injector.reach(Outcome::Hang);
            injector.trace.cause = Some("a task or device has stopped making accesses".to_owned());
        }
        if injector.is_unread(self.wraps, self.is_cut_short) {
            injector.reach(Outcome::Unread);
            injector.reached.is_unread = true;
        }
    }
}

fn stopped_by(error: &Error, soc: &mut Soc<'_>) -> Outcome {
    match error.is_overrun() {
        true if soc.catches_up() => Outcome::Late,
        true => Outcome::Hang,
        false => Outcome::Crash,
    }
}
