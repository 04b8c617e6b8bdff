//! Tells a requirement that is shown to be missed from one that is only not shown to be met.
//!
//! The analyses give upper bounds, so a bound over its limit proves nothing. A miss is shown by the
//! load of a processor, by the time of a job by itself, or by a run of the schedule in which the
//! job is late: with no fault, or with one.

use super::demand::{TaskDemand, Unbounded};
use super::fault_free::{self, run_jobs};
use super::knock_on::{KnockOn, Losses};
use super::overrun::{Deviation, Overrun};
use super::response::ResponseAnalysis;
use super::shortfall::Shortfall;
use super::timeline::ModeResponses;

/// Any probability would do that is too small for a second fault to matter.
const CHANCE: f64 = 1e-30;

/// What runs of a mode's schedule with worst-case times show.
pub(super) struct SeenMisses<'a> {
    tasks: &'a [TaskDemand],
    /// The slots that miss a deadline with no fault.
    late: Vec<usize>,
    /// By slot, the losses to one fault.
    losses: Vec<Losses>,
}

/// What one fault does to a job: in its processor, and in its input.
fn one_fault(task: &TaskDemand) -> Overrun {
    let longest = task.longest_overrun();
    let deviations = [task.recovery, longest].map(|extra| Deviation {
        extra: extra as i64,
        chance: CHANCE,
        fails: extra == longest && task.tolerated_faults == 0,
    });
    let deviations = Vec::from_iter(deviations.into_iter().filter(|one| one.extra > 0));
    Overrun { deviations, ..Overrun::default() }
}

impl<'a> SeenMisses<'a> {
    pub(super) fn new(timeline: &'a ModeResponses<'_>, analysis: &ResponseAnalysis<'_>) -> Self {
        let (tasks, normal) = (&timeline.demands, &timeline.normal);
        let late = run_jobs(&timeline.model.slots, tasks, fault_free::usual_span(tasks)).late;
        let overruns = &Vec::from_iter(tasks.iter().map(one_fault));
        let knock_on = KnockOn { analysis, normal, overruns, errors: &[], mission: 0.0 };
        Self { tasks, late, losses: knock_on.seen(None).losses }
    }

    /// Whether a slot is shown to miss this deadline or (m,k)-firm constraint.
    pub(super) fn show(&self, slot: usize, shortfall: Shortfall) -> bool {
        let (own, losses) = (&self.tasks[slot], self.losses[slot]);
        let alone = own.offset + own.jitter + own.cost;
        match shortfall {
            Shortfall::Late { response: Err(Unbounded::Overloaded(_)), .. } => true,
            Shortfall::Late { .. } if self.late.contains(&slot) => true,
            Shortfall::Late { after_faults: false, .. } => alone > own.deadline,
            Shortfall::Late { after_faults: true, .. } if own.at_least.is_none() => {
                losses.late > 0.0 || alone.saturating_add(own.longest_overrun()) > own.deadline
            }
            Shortfall::Late { .. } => losses.broken > 0.0,
            Shortfall::JobsLost { constraint, .. } => {
                losses.broken > 0.0 || (constraint.allowed() == 0 && own.tolerated_faults == 0)
            }
            Shortfall::Rate { .. } => false,
        }
    }
}
