//! The answer of an exploration in sentences: what was found, whether it meets the budget, and how
//! far the search can be trusted.

use crate::derating::bound::WithheldCredit;
use crate::derating::result::with_interval;
use crate::error::list;
use crate::explore::candidates::CandidateKind;
use crate::explore::cost::CostKind;
use crate::explore::result::{
    CheckSet, Design, DesignScore, Evaluation, ExplorationBudget, ExplorationKind,
    ExplorationResult, InjectedDesign, Objective, ParetoFront, Placement, SweepResult,
};
use crate::report::bound;
use crate::report::figures::{beside_budget, counted, join, measured, percent, some, when};
use crate::units::{ByteSize, Fit, significant};
use crate::verdict::MeasuredBudget;

/// What is said of one kind of exploration.
struct Conclusion<'a> {
    headline: String,
    /// The score that a budget judges.
    judged: Option<&'a DesignScore>,
    /// What was searched, and how near to the best the result is.
    scope: String,
}

/// The first is the headline.
pub(crate) fn sentences(result: &ExplorationResult) -> Vec<String> {
    let ExplorationResult { objective, budget, confirmation, single_cell, .. } = result;
    let Conclusion { headline, judged, scope } = conclusion(result);
    let again = confirmation.as_ref().filter(|trial| trial.simulated_again);
    let judged = budget.as_ref().zip(whole(result, judged));
    let is_refused = result.injections.last().is_some_and(|last| !last.budget.met);
    let refusal = when(is_refused, "; but injection does not agree");
    let verdict = judged.map(|(budget, score)| verdict(budget, score, objective) + &refusal);
    let injected = result.injections.iter().map(|design| injection(design, objective));
    let one_cell = "is assumed to flip one cell, which flatters SEC-DED (set `strikes`)";
    let caveat = format!("Each strike in {} {one_cell}", list(single_cell));
    let caveat = (!single_cell.is_empty()).then_some(caveat);
    let checks = result.checks.iter().find(|set| set.is_chosen).map(|set| checks(set, objective));
    let first = [Some(headline), checks, again.map(simulated_again), verdict].into_iter().flatten();
    first.chain(injected).chain([scope]).chain(caveat).collect()
}

/// The chosen design's score as a whole if it has one, and otherwise that from the search.
fn whole<'a>(
    result: &'a ExplorationResult,
    found: Option<&'a DesignScore>,
) -> Option<&'a DesignScore> {
    result.confirmation.as_ref().map_or(found, |trial| trial.score.as_ref())
}

/// The credits that the bound of the judged design withholds.
pub(super) fn withheld(result: &ExplorationResult) -> &[WithheldCredit] {
    whole(result, conclusion(result).judged).map_or(&[], |score| &score.withheld)
}

fn conclusion(result: &ExplorationResult) -> Conclusion<'_> {
    let (objective, budget) = (&result.objective, result.budget.as_ref());
    match &result.answer {
        ExplorationKind::Front(found) => front(found, objective, budget),
        ExplorationKind::Placement(found) => placement(found, objective),
        ExplorationKind::Sweep(found) => sweep(found, objective, budget),
    }
}

/// The one design that a report spells out, after the words that introduce it.
pub(crate) fn featured(found: &ParetoFront) -> Option<(&'static str, &Design)> {
    let designs = [
        ("The chosen design", found.chosen.as_ref()),
        ("The nearest design", found.floor.as_ref()),
        ("The design at the knee", outlined(found, found.knee)),
        ("The safest design", outlined(found, Some(found.points - 1))),
    ];
    designs.into_iter().find_map(|(role, design)| Some((role, design?)))
}

fn outlined(found: &ParetoFront, point: Option<usize>) -> Option<&Design> {
    found.outline.iter().find(|sample| Some(sample.point) == point).map(|sample| &sample.design)
}

/// A cost without its unit.
pub(super) fn amount(cost: f64, objective: &Objective) -> String {
    if objective.cost == CostKind::Bits { format!("{cost:.0}") } else { significant(cost) }
}

fn rate(score: &DesignScore) -> String {
    with_interval(score.fit, score.fit_interval).with_unit("FIT")
}

/// Such as `0.00865 FIT for 56 bits`.
pub(crate) fn rate_for_cost(score: &DesignScore, objective: &Objective) -> String {
    format!("{} for {} {}", rate(score), amount(score.cost, objective), objective.cost_unit)
}

/// What is minimised.
fn subject(Objective { goal, only_mode, worst_mode, .. }: &Objective) -> String {
    let residual = goal.as_ref().map(|goal| format!("the residual of goal {goal}"));
    let what = residual.as_deref().unwrap_or("failure + sdc + detected");
    match only_mode {
        Some(mode) => format!("{what} in mode {mode}"),
        None if *worst_mode => format!("{what} in the worst mode"),
        None => format!("{what} over the mission"),
    }
}

fn front<'a>(
    found: &'a ParetoFront,
    objective: &Objective,
    budget: Option<&ExplorationBudget>,
) -> Conclusion<'a> {
    let offer = |design: &Design| rate_for_cost(&design.score, objective);
    let [first, last] = [0, found.points - 1].map(|at| some(outlined(found, Some(at)), offer));
    let knee =
        some(outlined(found, found.knee), |knee| format!("; the knee is at {}", offer(knee)));
    let has_target = budget.is_some_and(|budget| budget.target_fit.is_some());
    let headline = match (&found.chosen, &found.floor) {
        (Some(design), _) if has_target => format!("Cheapest design: {}", offer(design)),
        (Some(design), _) => format!("Best design within the cost: {}", offer(design)),
        (_, Some(design)) => {
            let max_cost = budget.and_then(|budget| budget.max_cost);
            let within = when(Some(design.score.cost) <= max_cost, " within the cost");
            format!("No design meets the budget; the nearest{within} has {}", offer(design))
        }
        _ if found.points == 1 => format!("One design beats all others: {first}"),
        _ => format!("From {first} to {last}{knee}"),
    };
    let judged = found.chosen.as_ref().or(found.floor.as_ref()).map(|design| &design.score);
    Conclusion { headline, judged, scope: front_scope(found, objective) }
}

fn front_scope(found: &ParetoFront, objective: &Objective) -> String {
    let (by, unit) = match found.by {
        CandidateKind::Range => ("range", "steps"),
        CandidateKind::Object => ("object", "steps"),
        CandidateKind::Auto => ("block", "blocks"),
    };
    let sizes = join(found.steps.iter().copied().map(ByteSize), " or ");
    let sizes = when(!sizes.is_empty(), format!(", in {unit} of {sizes}"));
    let (gap, gap_fit) = (percent(upwards(found.gap)), Fit(upwards(found.gap_fit.0)));
    let within = format!("at each cost proven within {gap} and {gap_fit} of the least FIT");
    let quality =
        if found.gap == 0.0 { "exact".into() } else { format!("not exact, but {within}") };
    let is_uncut = found.candidates.len() == found.granularity_bytes.len();
    let hint = when(is_uncut && by == "range", "; --by object or --by auto cuts finer");
    let (points, parts) =
        (counted(found.points, "point"), counted(found.candidates.len(), "candidate"));
    let subject = subject(objective);
    format!("The front of {subject} is {quality}: {points}, from {parts} by {by}{sizes}{hint}")
}

/// Rounds up to three digits, so that a gap that is shown still holds.
fn upwards(gap: f64) -> f64 {
    let step = 10f64.powf(gap.max(1e-290).log10().floor() - 2.0);
    (gap / step - 1e-9).ceil() * step
}

fn placement<'a>(found: &'a Placement, objective: &Objective) -> Conclusion<'a> {
    let moved = found.placement.iter().filter(|place| place.bank != place.present_bank).count();
    let (placed, present) = (rate(&found.placed), rate(&found.present));
    let objects = counted(found.placement.len(), "object");
    let headline =
        format!("Placed: {placed}, against {present} now; banks change for {moved} of {objects}");
    let within =
        when(found.gap != 0.0, format!("proven within {} of ", percent(upwards(found.gap))));
    let subject = subject(objective);
    let scope =
        format!("For objects padded to whole words, that is {within}the least of {subject}");
    Conclusion { headline, judged: Some(&found.placed), scope }
}

fn sweep<'a>(
    found: &'a SweepResult,
    objective: &Objective,
    budget: Option<&ExplorationBudget>,
) -> Conclusion<'a> {
    let scored = |at: usize| Some((&found.sweep[at].name, found.sweep[at].trial.score.as_ref()?));
    let in_time = (0..found.sweep.len()).filter_map(scored);
    let has_target = budget.is_some_and(|budget| budget.target_fit.is_some());
    let rank = |score: &DesignScore| if has_target { score.bound.0 } else { score.cost };
    let nearest = in_time.clone().min_by(|a, b| rank(a.1).total_cmp(&rank(b.1)));
    let (role, shown) = match found.best.and_then(scored) {
        None => ("No configuration meets the budget; the nearest has", nearest),
        best if has_target => ("Cheapest configuration:", best),
        best => ("Best configuration:", best),
    };
    let headline = match shown {
        Some((name, score)) => format!("{role} {}, with {name}", rate_for_cost(score, objective)),
        None => "Every configuration misses a deadline".to_owned(),
    };
    let again = found.sweep.iter().filter(|one| one.trial.simulated_again).count();
    let (all, late) =
        (counted(found.sweep.len(), "configuration"), found.sweep.len() - in_time.count());
    let subject = subject(objective);
    let scope = format!(
        "FIT is {subject}; {all}, of which {again} needed a new run and {late} missed a deadline"
    );
    Conclusion { headline, judged: shown.map(|(_, score)| score), scope }
}

/// Which of the optional checks the designs have.
fn checks(set: &CheckSet, objective: &Objective) -> String {
    let (cost, unit) = (amount(set.check_cost, objective), objective.cost_unit);
    match set.mechanisms.is_empty() {
        true => "That is with none of the optional checks".to_owned(),
        false => format!("That includes {cost} {unit} for the checks of {}", list(&set.mechanisms)),
    }
}

fn simulated_again(trial: &Evaluation) -> String {
    let missed = trial.missed_deadline.as_deref().unwrap_or_default();
    match &trial.score {
        Some(score) => format!("Simulated again: {}; every deadline is kept", rate(score)),
        None => format!("Simulated again, it MISSES A DEADLINE: {missed}"),
    }
}

fn injection(found: &InjectedDesign, objective: &Objective) -> String {
    let MeasuredBudget { met, measured: ends, at_most, refuted, .. } = found.budget;
    let word = if met { "confirms" } else { "RULES OUT" };
    let by_cost =
        format!("the design of {} {}", amount(found.cost, objective), objective.cost_unit);
    let (design, runs) = (found.name.as_ref().unwrap_or(&by_cost), ends.runs);
    let rate = measured(ends).with_unit("FIT");
    let details = [
        when(ends.low < ends.high, format!(" at {} confidence", percent(found.confidence))),
        some(found.mode.as_ref(), |mode| format!(" in mode {mode}")),
        when(at_most > ends.high, format!(", or {at_most} with unread errors and outside parts")),
        when(refuted, "; THAT REFUTES A BOUND, and `derate inject` tells which"),
    ];
    format!("Injection {word} {design}: {runs} runs measure {rate}{}", details.concat())
}

fn verdict(budget: &ExplorationBudget, score: &DesignScore, objective: &Objective) -> String {
    let (cost, unit) = (amount(score.cost, objective), objective.cost_unit);
    let spent = budget.max_cost.map(|most| format!("the cost is {cost} of {most} {unit}"));
    let beyond = score.bound.0 - score.charged.0 - score.fit.0;
    let causes = match score.withheld.is_empty() && beyond > 1e-9 * score.bound.0 {
        true => format!("it includes {} for credits that `analyze` withholds", Fit(beyond)),
        false => bound::in_verdict(score.charged, &score.withheld),
    };
    let risked = budget.target_fit.map(|target| {
        let (bound, Fit(target)) = (beside_budget(score.bound, target), target);
        let target =
            if target > 0.0 && target < 1e-4 { format!("{target:e}") } else { target.to_string() };
        format!("the bound is {bound} of {target} FIT; {causes}")
    });
    let word = budget.verdict.words();
    format!("Budget {word}: {}", join(spent.into_iter().chain(risked), ", and "))
}
