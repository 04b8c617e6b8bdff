//! The answer of an exploration, in sentences.

use crate::error::list;
use crate::explore::candidates::CandidateKind;
use crate::explore::price::CostKind;
use crate::explore::result::{
    DesignScore, Evaluation, ExplorationBudget, ExplorationKind, ExplorationResult, Objective,
    ParetoFront, Placement, SweepResult,
};
use crate::report::figures::{fit, percent};
use crate::units::{ByteSize, Fit, significant};

/// The first is the headline.
pub(crate) fn sentences(exploration: &ExplorationResult) -> Vec<String> {
    let ExplorationResult { objective, budget, confirmation, single_cell, .. } = exploration;
    let (headline, judged, scope) = match &exploration.answer {
        ExplorationKind::Front(found) => front(found, objective, budget.as_ref()),
        ExplorationKind::Placement(found) => placement(found, objective),
        ExplorationKind::Sweep(found) => sweep(found, objective, budget.as_ref()),
    };
    let again = confirmation.as_ref().filter(|trial| trial.simulated_again);
    let judged = again.map_or(judged, |trial| trial.score.as_ref());
    let mut sentences = vec![headline];
    sentences.extend(again.map(simulated_again));
    sentences.extend(
        budget.as_ref().zip(judged).map(|(budget, score)| verdict(budget, score, objective)),
    );
    sentences.push(scope);
    if !single_cell.is_empty() {
        sentences.push(format!(
            "Each strike in {} is assumed to flip one cell, which flatters SEC-DED (set `strikes`)",
            list(single_cell)
        ));
    }
    sentences
}

/// A cost without its unit.
pub(crate) fn amount(cost: f64, objective: &Objective) -> String {
    if objective.cost == CostKind::Bits { format!("{cost:.0}") } else { significant(cost) }
}

pub(crate) fn cost(cost: f64, objective: &Objective) -> String {
    format!("{} {}", amount(cost, objective), objective.cost_unit)
}

pub(crate) fn rate(score: &DesignScore) -> String {
    format!("{} FIT", fit(score.fit, score.fit_interval))
}

pub(crate) fn offer(score: &DesignScore, objective: &Objective) -> String {
    format!("{} for {}", rate(score), cost(score.cost, objective))
}

/// What is minimised.
fn subject(objective: &Objective) -> String {
    let what = objective.goal.as_ref().map_or("failure + sdc + detected".to_owned(), |goal| {
        format!("the residual of goal {goal}")
    });
    match &objective.only_mode {
        Some(mode) => format!("{what} in mode {mode}"),
        None if objective.worst_mode => format!("{what} in the worst mode"),
        None => format!("{what} over the mission"),
    }
}

/// The headline, the score that a budget judges, and how far the result can be trusted.
type Summary<'a> = (String, Option<&'a DesignScore>, String);

fn front<'a>(
    found: &'a ParetoFront,
    objective: &Objective,
    budget: Option<&ExplorationBudget>,
) -> Summary<'a> {
    let offer = |score: &DesignScore| offer(score, objective);
    let sample = |point| found.outline.iter().find(|sample| Some(sample.point) == point);
    let [first, knee, last] = [Some(0), found.knee, Some(found.points - 1)]
        .map(|point| sample(point).map(|sample| offer(&sample.design.score)));
    let has_target = budget.is_some_and(|budget| budget.target_fit.is_some());
    let headline = match (&found.chosen, &found.floor) {
        (Some(design), _) if has_target => format!("Cheapest design: {}", offer(&design.score)),
        (Some(design), _) => format!("Best design within the cost: {}", offer(&design.score)),
        (_, Some(design)) => {
            let within = budget
                .and_then(|budget| budget.max_cost)
                .is_some_and(|cap| design.score.cost <= cap);
            let within = if within { "within the cost, " } else { "" };
            format!("No design keeps the budget; {within}the floor is {}", offer(&design.score))
        }
        _ if found.points == 1 => {
            format!("One design beats all others: {}", first.unwrap_or_default())
        }
        _ => {
            let knee = knee.map(|knee| format!("; the knee is at {knee}")).unwrap_or_default();
            format!("From {} to {}{knee}", first.unwrap_or_default(), last.unwrap_or_default())
        }
    };
    let judged = found.chosen.as_ref().or(found.floor.as_ref()).map(|design| &design.score);
    (headline, judged, front_scope(found, objective))
}

fn front_scope(found: &ParetoFront, objective: &Objective) -> String {
    let (by, unit) = match found.by {
        CandidateKind::Range => ("range", "words"),
        CandidateKind::Object => ("object", "words"),
        CandidateKind::Auto => ("block", "blocks"),
    };
    let sizes: std::collections::BTreeSet<u64> =
        found.granularity_bytes.values().copied().collect();
    let sizes: Vec<String> = sizes.into_iter().map(|size| ByteSize(size).to_string()).collect();
    let sizes = if sizes.is_empty() {
        String::new()
    } else {
        format!(", in {unit} of {}", sizes.join(" or "))
    };
    let quality = match found.gap {
        0.0 => "is exact".to_owned(),
        gap => format!(
            "is not exact, but at each cost proven within {} and {} of the least FIT",
            percent(upwards(gap)),
            Fit(upwards(found.gap_fit.0))
        ),
    };
    let hint = match found.by == CandidateKind::Range
        && found.candidates.len() == found.granularity_bytes.len()
    {
        true => "; --by object or --by auto cuts finer",
        false => "",
    };
    format!(
        "The front of {} {quality}: {}, from {} by {by}{sizes}{hint}",
        subject(objective),
        counted(found.points, "point"),
        counted(found.candidates.len(), "candidate")
    )
}

/// To three digits, so that a bound that is shown still holds.
fn upwards(bound: f64) -> f64 {
    let step = 10f64.powf(bound.max(1e-290).log10().floor() - 2.0);
    (bound / step - 1e-9).ceil() * step
}

fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

fn placement<'a>(found: &'a Placement, objective: &Objective) -> Summary<'a> {
    let moved = found.placement.iter().filter(|seat| seat.bank != seat.present_bank).count();
    let headline = format!(
        "Placed: {}, against {} now; banks change for {moved} of {}",
        rate(&found.placed),
        rate(&found.present),
        counted(found.placement.len(), "object")
    );
    let quality = match found.gap {
        0.0 => "the least".to_owned(),
        gap => format!("proven within {} of the least", percent(upwards(gap))),
    };
    let scope =
        format!("For objects padded to whole words, that is {quality} of {}", subject(objective));
    (headline, Some(&found.placed), scope)
}

fn sweep<'a>(
    found: &'a SweepResult,
    objective: &Objective,
    budget: Option<&ExplorationBudget>,
) -> Summary<'a> {
    let scored =
        || found.sweep.iter().filter_map(|one| Some((&one.name, one.trial.score.as_ref()?)));
    let best = found.best.map(|at| &found.sweep[at]);
    let best = best.and_then(|one| Some((&one.name, one.trial.score.as_ref()?)));
    let has_target = budget.is_some_and(|budget| budget.target_fit.is_some());
    let rank = |score: &DesignScore| if has_target { score.bound.0 } else { score.cost };
    let shown = best.or(scored().min_by(|a, b| rank(a.1).total_cmp(&rank(b.1))));
    let role = match best {
        None => "No configuration keeps the budget; the floor is",
        Some(_) if has_target => "Cheapest configuration:",
        Some(_) => "Best configuration:",
    };
    let headline = shown
        .map_or("Every configuration misses a deadline".to_owned(), |(name, score)| {
            format!("{role} {}, with {name}", offer(score, objective))
        });
    let again = found.sweep.iter().filter(|one| one.trial.simulated_again).count();
    let scope = format!(
        "FIT is {}; {}, of which {again} needed a new run and {} missed a deadline",
        subject(objective),
        counted(found.sweep.len(), "configuration"),
        found.sweep.len() - scored().count()
    );
    (headline, shown.map(|(_, score)| score), scope)
}

fn simulated_again(trial: &Evaluation) -> String {
    match (&trial.score, &trial.missed_deadline) {
        (Some(score), _) => {
            format!("Simulated again: {}; every deadline is kept", rate(score))
        }
        (_, missed) => format!(
            "Simulated again, it MISSES A DEADLINE: {}",
            missed.as_deref().unwrap_or_default()
        ),
    }
}

fn verdict(budget: &ExplorationBudget, score: &DesignScore, objective: &Objective) -> String {
    let spent = budget.max_cost.map(|most| {
        format!("the cost is {} of {most} {}", amount(score.cost, objective), objective.cost_unit)
    });
    let risked = budget.target_fit.map(|Fit(target)| {
        let shown = Some(significant(score.bound.0)).filter(|shown| *shown != significant(target));
        let bound = shown.unwrap_or(score.bound.0.to_string());
        let tiny = target > 0.0 && target < 1e-4;
        let target = if tiny { format!("{target:e}") } else { target.to_string() };
        format!("the bound is {bound} of {target} FIT; {}", widening(score))
    });
    let parts: Vec<String> = spent.into_iter().chain(risked).collect();
    format!("Budget {}: {}", if budget.met { "met" } else { "EXCEEDED" }, parts.join(", and "))
}

fn widening(score: &DesignScore) -> String {
    let causes = [
        (score.charged, "parts outside the analysis"),
        (score.sampling, "Monte Carlo intervals"),
        (score.doubt, "unread, untouched or carried data and strikes on several bytes"),
    ];
    let causes = causes.into_iter().filter(|(fit, _)| fit.0 > 0.0);
    let causes: Vec<String> = causes.map(|(fit, cause)| format!("{fit} for {cause}")).collect();
    if causes.is_empty() {
        "nothing widens it".into()
    } else {
        format!("it includes {}", causes.join(", "))
    }
}
