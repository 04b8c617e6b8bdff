//! The requirements that a task is not shown to meet, and which of them its response times tell.
//!
//! A search asks this of many designs, so a [`Shortfall`] is a small value with no names in it.

use std::cell::LazyCell;

use super::demand::ResponseTime;
use super::firm::FirmAnalysis;
use super::response::ResponseAnalysis;
use crate::spec::workload::timing::AtLeast;
use crate::units::Hazard;

/// A requirement that a task is not shown to meet.
#[derive(Clone, Copy)]
pub(super) enum Shortfall {
    /// It may miss its deadline, perhaps only `after_faults`.
    Late { response: ResponseTime, after_faults: bool },
    /// It may lose more jobs than its (m,k)-firm constraint allows.
    JobsLost { lost: u64, constraint: AtLeast },
    /// Its bound is over its budget.
    Rate { bound: Hazard, budget: Hazard },
}

/// By slot, the deadline or the (m,k)-firm constraint that the platform's faults may break, given
/// the response times without and with those faults.
pub(super) fn missed_deadlines(
    analysis: &ResponseAnalysis<'_>,
    normal: &[ResponseTime],
    faulted: &[ResponseTime],
) -> Vec<Option<Shortfall>> {
    let firm = LazyCell::new(|| FirmAnalysis::new(analysis, normal, faulted));
    let each = analysis.tasks.iter().enumerate().map(|(slot, own)| {
        if !own.is_met(normal[slot]) {
            return Some(Shortfall::Late { response: normal[slot], after_faults: false });
        }
        let Some(constraint) = own.at_least.filter(|_| faulted[slot].is_ok()) else {
            let late = Shortfall::Late { response: faulted[slot], after_faults: true };
            return (!own.is_met(faulted[slot])).then_some(late);
        };
        let lost = firm.most_lost(slot, constraint);
        (lost > constraint.allowed()).then_some(Shortfall::JobsLost { lost, constraint })
    });
    each.collect()
}
