//! Weighs the workload's optional software checks beside the codes.
//!
//! Checks are few, and what one is worth depends on the others. So each set of them gets a search
//! of its own, from the one recording. A check that a set leaves out still runs there and notices
//! nothing, which errs high by the exposure of its own code and data.

use super::cost::CostKind;
use super::evaluator::{DesignEvaluator, SearchTarget};
use super::front;
use super::result::CheckSet;
use super::rules::DesignSpace;
use crate::derating::evaluator::Omitted;
use crate::error::Result;
use crate::spec::{Workload, name_at};

/// Each further one doubles the work.
const MAX_OPTIONAL: usize = 6;

/// What keeping a mechanism costs. One with no figure would seem free, so it is refused.
fn price(evaluator: &DesignEvaluator<'_>, mechanism: usize) -> Result<f64> {
    let (workload, cost) = (evaluator.workload, evaluator.workload.mechanisms[mechanism].cost);
    let (price, fix) = match evaluator.target.cost_kind {
        CostKind::Latency => {
            let share = evaluator.by_protection.time_share(mechanism);
            (share.map(|it| 100.0 * it), "list its `tasks`, and record the run with them".into())
        }
        kind => (kind.of(cost).0, format!("give `cost.{}`", kind.of(cost).1)),
    };
    let at =
        workload.document.root().key("mechanisms").key(name_at(&workload.mechanisms, mechanism));
    price.map_or_else(
        || at.refuse("this optional mechanism has no figure for this kind of cost", fix),
        Ok,
    )
}

/// Refuses a mechanism that writes what others use. Its writes end upsets in the recording, so a
/// design without it would keep their credit.
fn check_separable(workload: &Workload, mechanism: usize) -> Result<()> {
    let (name, own) = workload.mechanisms.get_index(mechanism).expect("it is one of them");
    let is_used = |object: &&usize| {
        let mut tasks = workload.tasks.values().enumerate();
        workload.objects[**object].is_output()
            || tasks.any(|(task, it)| !own.tasks.contains(&task) && it.inputs.contains(object))
    };
    let mut results = own.tasks.iter().flat_map(|&task| &workload.tasks[task].results);
    let Some(&object) = results.find(is_used) else { return Ok(()) };
    let object = workload.object_name(object);
    workload.document.root().key("mechanisms").key(name).key("optional").refuse(
        format!("this mechanism writes `{object}`, so the run says nothing of a design without it"),
        "state a `repair` in place of the write, or analyse a workload without its tasks",
    )
}

/// Every set of the optional mechanisms with its best design, the whole set first. The one that the
/// limits call for is chosen, or else the whole set. It is empty if no mechanism is optional.
pub(crate) fn weigh(
    evaluator: &DesignEvaluator<'_>,
    search: &DesignSpace,
) -> Result<Vec<CheckSet>> {
    let (workload, target) = (evaluator.workload, evaluator.target);
    let optional = (0..workload.mechanisms.len()).filter(|&it| workload.mechanisms[it].is_optional);
    optional.clone().try_for_each(|it| check_separable(workload, it))?;
    let optional: Vec<_> =
        optional.map(|it| Ok((it, price(evaluator, it)?))).collect::<Result<_>>()?;
    if optional.is_empty() {
        return Ok(Vec::new());
    } else if optional.len() > MAX_OPTIONAL {
        let cause =
            format!("{} mechanisms are optional, and the limit is {MAX_OPTIONAL}", optional.len());
        return workload.document.root().key("mechanisms").refuse(cause, "settle some of them");
    }
    let sets = (0..1_u32 << optional.len()).map(|left_out| {
        let picked = |bit: u32| {
            let all = optional.iter().enumerate();
            all.filter(move |(at, _)| left_out >> at & 1 == bit).map(|(_, it)| *it)
        };
        let dropped = Vec::from_iter(picked(1).map(|it| it.0));
        let check_cost = picked(0).fold(0.0, |sum, it| sum + it.1);
        let omitted = Omitted { mechanisms: Some(&dropped), untried_fails: true };
        let by_protection = evaluator.by_protection.without(omitted)?;
        let target = SearchTarget { check_cost, ..target };
        let (found, _) = front::explore(
            &DesignEvaluator { by_protection, target, ..*evaluator },
            search,
            false,
        )?;
        let design =
            found.chosen.as_ref().or(found.floor.as_ref()).unwrap_or(&found.outline[0].design);
        Ok(CheckSet {
            mechanisms: picked(0)
                .map(|it| name_at(&workload.mechanisms, it.0).to_owned())
                .collect(),
            dropped,
            check_cost,
            is_chosen: false,
            score: design.score.clone(),
        })
    });
    let mut sets: Vec<CheckSet> = sets.collect::<Result<_>>()?;
    let best = target.best(sets.iter().map(|set| Some(&set.score))).filter(|_| target.has_limits());
    sets[best.unwrap_or(0)].is_chosen = true;
    Ok(sets)
}
