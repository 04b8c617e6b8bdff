//! What a simulation costs, in accesses and jobs, and which task makes it costly.
//!
//! The jobs and the accesses of annotated tasks are known without running. The rest is measured in
//! a trial of one period. A run is announced or refused by the first of the two that shows it to be
//! long, since the trial itself may be.

use super::soc::Soc;
use crate::error::{Error, Result};
use crate::spec::workload::{Behaviour, Slot, Transfer};
use crate::trace::{Access, Sink};
use crate::units::{ByteSize, Duration, Time, significant};

/// Accesses and jobs in a run that takes some seconds, and is announced.
const LONG: f64 = 1.5e8;
/// Accesses and jobs in a run that is refused.
const LIMIT: f64 = 1e10;

/// How quickly a mode makes accesses and jobs.
pub(super) struct Pace {
    /// Of both together, in a picosecond.
    pub(super) rate: f64,
    /// By slot, the accesses of one job.
    by_job: Vec<f64>,
}

/// Counts the accesses of each task.
#[derive(Default)]
struct TaskAccesses(Vec<u64>);

impl Sink for TaskAccesses {
    fn accept(&mut self, accesses: &[Access]) {
        for task in accesses.iter().map(|access| access.task.0 as usize) {
            if task >= self.0.len() {
                self.0.resize(task + 1, 0);
            }
            self.0[task] += 1;
        }
    }
}

fn transfers<'a>(soc: &Soc<'a>, slot: &Slot) -> &'a [Transfer] {
    match &soc.system.workload.tasks[slot.task].behaviour {
        Some(Behaviour::Annotation(annotation)) => &annotation.transfers,
        _ => &[],
    }
}

fn burst(soc: &Soc<'_>, slot: &Slot) -> u32 {
    soc.system.platform.processors[slot.processor].burst
}

fn moved(transfer: &Transfer) -> f64 {
    (transfer.bytes * transfer.times) as f64
}

impl Pace {
    /// As far as it is known without running.
    pub(super) fn least(soc: &Soc<'_>) -> Self {
        let slots = &soc.schedule.slots;
        let by_job = Vec::from_iter(slots.iter().map(|slot| {
            let burst = f64::from(burst(soc, slot));
            transfers(soc, slot).iter().map(|it| moved(it) / burst).sum::<f64>()
        }));
        let rates =
            slots.iter().zip(&by_job).map(|(slot, own)| (1.0 + own) / slot.period.as_ps() as f64);
        let core = soc.program.as_ref().map_or(0.0, |it| it.clock().as_hz() as f64 / 1e12);
        Self { rate: rates.sum::<f64>() + core + 1.0 / soc.period.as_ps() as f64, by_job }
    }

    /// From a trial run of a copy.
    pub(super) fn measured(soc: &mut Soc<'_>) -> Result<Self> {
        let (length, mut counts) = (soc.longest_period(), TaskAccesses::default());
        soc.snapshot().advance(Time::ZERO + length, &mut counts)?;
        let (mut pace, mut names) = (Self::least(soc), soc.system.task_names());
        pace.rate = pace.rate.max(counts.0.iter().sum::<u64>() as f64 / length.as_ps() as f64);
        for (slot, own) in soc.schedule.slots.iter().zip(&mut pace.by_job) {
            let task = names.add(soc.system.workload.task_name(slot.task)).0 as usize;
            let made = counts.0.get(task).map_or(0.0, |&count| count as f64);
            *own = own.max(made * slot.period.as_ps() as f64 / length.as_ps() as f64);
        }
        Ok(pace)
    }

    /// Prepares for a run of so many `picoseconds`: refuses one that would take hours, announces a
    /// long one, and gives the progress its total.
    pub(super) fn plan(&self, soc: &Soc<'_>, picoseconds: f64) -> Result<()> {
        let (cost, seconds) = (self.rate * picoseconds, significant(picoseconds / 1e12));
        let shorten = "give the mode a shorter `duration`, or its processors a larger `burst`";
        if cost > LIMIT {
            let (cost, Cause { what, remedy }) = (significant(cost), self.cause(soc, picoseconds));
            let past = format!("about {cost} accesses, and the limit is {LIMIT:e}: {what}");
            return Err(Error::new(format!("simulating {seconds} s would take {past}")).fix(remedy));
        }
        if picoseconds >= Duration::LIMIT.as_ps() as f64 {
            let cause = format!("simulating {seconds} s would take more than the limit of 53 days");
            return Err(Error::new(cause).fix(shorten));
        }
        let Some(effort) = &soc.effort else { return Ok(()) };
        effort.meter.expect(cost as u64);
        if cost >= LONG {
            effort.announce(|| {
                let (cost, Cause { what, remedy }) =
                    (significant(cost), self.cause(soc, picoseconds));
                format!(
                    "will take long: simulating {seconds} s takes about {cost} accesses and jobs, \
                     because {what}. To shorten it, {remedy}."
                )
            });
        }
        Ok(())
    }

    /// What makes most of the cost of a run of so many `picoseconds`.
    fn cause(&self, soc: &Soc<'_>, picoseconds: f64) -> Cause {
        let (workload, slots) = (&soc.system.workload, &soc.schedule.slots);
        let jobs = |slot: &Slot| picoseconds / slot.period.as_ps() as f64;
        let cost = |&(slot, own): &(&Slot, f64)| jobs(slot) * (1.0 + own);
        let all = slots.iter().zip(self.by_job.iter().copied());
        let sum: f64 = all.clone().map(|it| cost(&it)).sum();
        let heaviest = all.max_by(|one, other| cost(one).total_cmp(&cost(other)));
        let Some((slot, accesses)) = heaviest.filter(|_| 2.0 * sum >= self.rate * picoseconds)
        else {
            let what = "its firmware, devices or models make most of them".to_owned();
            return Cause { what, remedy: "give the mode a shorter `duration`" };
        };
        let (task, count) = (workload.task_name(slot.task), significant(jobs(slot)));
        if accesses > jobs(slot) {
            return job_cause(soc, slot, accesses);
        }
        let what = format!("task `{task}` runs {count} jobs at its period of {}", slot.period);
        let longest = soc.longest_period();
        if slot.period == longest {
            return Cause { what, remedy: "give the mode a shorter `duration`" };
        }
        let slowest = slots.iter().find(|it| it.period == longest);
        let slowest = slowest
            .map_or("the mode".to_owned(), |it| format!("task `{}`", workload.task_name(it.task)));
        let what = format!("{what}, while {slowest} has a period of {longest}");
        match longest.as_ps().is_multiple_of(slot.period.as_ps()) {
            true => {
                let remedy = "give the mode a shorter `duration`, or join many short jobs into one";
                Cause { what, remedy }
            }
            false => Cause {
                what: format!("{what}, which is no multiple of that"),
                remedy: "give the mode a shorter `duration`, or make one period a multiple of the other",
            },
        }
    }
}

/// Why a run is long, and what the user can do about it.
struct Cause {
    what: String,
    remedy: &'static str,
}

/// The cause where each job of a slot makes many `accesses`.
fn job_cause(soc: &Soc<'_>, slot: &Slot, accesses: f64) -> Cause {
    let (workload, burst) = (&soc.system.workload, ByteSize(burst(soc, slot).into()));
    let (task, accesses) = (workload.task_name(slot.task), significant(accesses));
    let what = format!("each job of task `{task}` makes {accesses} accesses of up to {burst}");
    let largest =
        transfers(soc, slot).iter().max_by(|one, other| moved(one).total_cmp(&moved(other)));
    match largest.filter(|it| it.times > 1) {
        Some(Transfer { object, times, .. }) => Cause {
            what: format!("{what}, with `times = {times}` for `{}`", workload.object_name(*object)),
            remedy: "lower `times`, or give the mode a shorter `duration`, or the processor a larger `burst`",
        },
        None => Cause {
            what,
            remedy: "give the mode a shorter `duration`, or its processors a larger `burst`",
        },
    }
}
