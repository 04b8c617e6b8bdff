//! The summary of an analysis: the answer first, and all of it on one screen.

use super::figures::{clip, fit, fits, fold, lifespan, ratio, row, share, table};
use super::{Budget, details};
use crate::derating::result::{
    DeratingFigures, DeratingResult, GoalResult, MissionResult, ModeResult, OutcomeRates,
};
use crate::units::significant;

/// Rows in each list of the worst.
const WORST: usize = 4;
const FLATTERED: &str = "; each strike is assumed to flip one cell, which flatters SEC-DED";

pub(crate) fn render(derating: &DeratingResult, budget: Option<Budget>, details: bool) -> String {
    let figures = &derating.mission.figures;
    let unseen = derating.warnings.iter().filter(|warning| warning.kind() == "unseen_memory");
    let mut text: String = unseen.map(|warning| fold("", &warning.message())).collect();
    text += &answer(&derating.mission).map(|line| fold("", &line)).concat();
    text.extend(doubt(figures, budget).map(|line| fold("", &line)));
    text.extend(derating.goals.iter().map(|one| fold("", &goal(one, derating))));
    text += "\n";
    text += &modes(&derating.modes);
    text += "\n";
    text += &if details { details::render(derating) } else { worst(figures) };
    text +=
        if details { "\nAssumptions:\n" } else { "\nAssumptions (--details shows every table):\n" };
    derating.assumptions.iter().for_each(|finding| text += &fold("- ", &finding.message()));
    text
}

/// The mission's figures in three sentences.
pub(super) fn answer(mission: &MissionResult) -> [String; 3] {
    let (figures, whole) = (&mission.figures, &mission.figures.whole);
    let subject =
        mission.only_mode.as_ref().map_or("Mission".to_owned(), |mode| format!("Mode {mode}"));
    let [failure, sdc, total] = fits(&whole.outcome);
    let (bound, raw) = (figures.bound, whole.outcome.fit.raw);
    let mttf = match figures.mttf_hours_interval {
        Some(span) => format!("{} to {}", lifespan(span.low), lifespan(span.high)),
        None => lifespan(figures.mttf_hours),
    };
    let chance = match mission.probability_interval {
        Some(span) => {
            format!("{} to {}", significant(span.low.get()), significant(span.high.get()))
        }
        None => significant(mission.probability.get()),
    };
    let derating = ratio(whole.derating, whole.derating_interval);
    let used = ratio(figures.derating_used, figures.derating_used_interval);
    let detected = match whole.outcome.fit.detected.0 {
        0.0 => String::new(),
        fit => format!(" + detected {}", significant(fit)),
    };
    let failures = ratio(figures.derating_failure, figures.derating_failure_interval);
    [
        format!("{subject}: {total} FIT (failure {failure} + sdc {sdc}{detected}); bound {bound}"),
        format!("Derating {derating} % of {raw} raw; used memory {used} %; failures {failures} %"),
        format!(
            "Mean time to failure {mttf}; probability {chance} within {} h",
            significant(mission.time_hours.0)
        ),
    ]
}

/// What the bound holds beyond the estimate.
fn causes(figures: &DeratingFigures) -> Option<String> {
    let by = &figures.bound_widened_by;
    let causes = [
        (by.unseen, "MEMORIES WHOSE TRAFFIC WAS NOT SEEN"),
        (by.open, "data still unread when a run ends"),
        (by.untouched, "declared data that is never touched"),
        (by.carried, "data that may outlive a mode"),
        (by.spread, "strikes that reach several bytes or words"),
        (by.sampling, "the intervals of estimates"),
    ];
    let causes = causes.into_iter().filter(|(fit, _)| fit.0 > 0.0);
    let causes: Vec<String> = causes.map(|(fit, cause)| format!("{fit} for {cause}")).collect();
    (!causes.is_empty()).then(|| causes.join(", "))
}

/// The verdict on the budget if there is one, or else what widens the bound.
pub(super) fn doubt(figures: &DeratingFigures, budget: Option<Budget>) -> Option<String> {
    let widening = || causes(figures).map(|causes| format!("The bound adds {causes}"));
    budget.map(|budget| verdict(budget, figures)).or_else(widening)
}

fn verdict(budget: Budget, figures: &DeratingFigures) -> String {
    let (word, relation) = if budget.met { ("met", "within") } else { ("EXCEEDED", "over") };
    let (mut bound, max, caveats) = (significant(budget.bound.0), budget.max_fit.0, budget.caveats);
    if bound == significant(max) {
        bound = budget.bound.0.to_string();
    }
    let (whose, share) = if caveats.for_goal { ("residual ", "its part of ") } else { ("", "") };
    let charged = (caveats.charged.0 > 0.0)
        .then(|| format!("{} for parts outside the analysis", caveats.charged));
    let causes = causes(figures).map(|causes| format!("{share}{causes}"));
    let causes = match Vec::from_iter(charged.into_iter().chain(causes)).join(", and ") {
        none if none.is_empty() => "nothing widens it".to_owned(),
        all => format!("it includes {all}"),
    };
    let strikes = if caveats.single_cells { FLATTERED } else { "" };
    format!(
        "Budget {word}: the {whose}bound of {bound} FIT is {relation} {max} FIT; {causes}{strikes}"
    )
}

/// A safety goal's figures, and the verdict on its budget.
pub(super) fn goal(goal: &GoalResult, derating: &DeratingResult) -> String {
    let residual = fit(goal.residual, goal.residual_interval);
    let alarms = if goal.reacts { "handled in time" } else { "not handled, so counted" };
    let (name, latent) = (&goal.name, goal.latent);
    let verdict = goal.budget.map_or(format!("Bound {}", goal.bound), |budget| {
        verdict(Budget::new(budget, goal.bound, derating), &derating.mission.figures)
    });
    format!("Goal {name}: residual {residual} FIT, latent {latent}; detections {alarms}. {verdict}")
}

/// The verdict on each budget that is exceeded.
pub(crate) fn exceeded(derating: &DeratingResult, budget: Option<Budget>) -> Vec<String> {
    let own = budget.filter(|budget| !budget.met);
    let goals = derating.goals.iter().filter(|one| one.met == Some(false));
    let own = own.map(|budget| verdict(budget, &derating.mission.figures));
    own.into_iter().chain(goals.map(|one| goal(one, derating))).collect()
}

fn modes(modes: &[ModeResult]) -> String {
    // Room is short, so with a code the detected errors stand in place of the idle time.
    let coded = modes.iter().any(|mode| mode.figures.whole.outcome.fit.detected.0 > 0.0);
    let line = |name: String, share_cell: String, figures: &DeratingFigures| {
        let (whole, time) = (&figures.whole, &figures.whole.lifetime);
        let [failure, sdc, _] = fits(&whole.outcome);
        let mut cells = vec![clip(&name, 14), share_cell];
        cells.extend([time.live, time.dead, time.open, time.unused].map(share));
        cells.extend([
            failure,
            sdc,
            fit(whole.outcome.fit.detected, None),
            fit(figures.bound, None),
            ratio(whole.derating, whole.derating_interval),
        ]);
        cells
    };
    let mut rows = vec![
        row([
            "Mode", "Share", "Live", "Dead", "Open", "Unused", "Failure", "SDC", "Detected",
            "Bound", "Derating",
        ]),
        row(["", "%", "%", "%", "%", "%", "FIT", "FIT", "FIT", "FIT", "%"]),
    ];
    for mode in modes {
        rows.push(line(mode.name.clone(), share(mode.share.get()), &mode.figures));
        let others = mode.schedules.iter();
        rows.extend(
            others.map(|other| line(format!(" or {}", other.name), "-".into(), &other.figures)),
        );
    }
    rows.iter_mut().for_each(|row| drop(row.drain(if coded { 3..6 } else { 8..9 })));
    table(rows, |column| column == 0) + &traffic(modes)
}

/// The accesses of the modes that came from traces.
fn traffic(modes: &[ModeResult]) -> String {
    let traced = modes.iter().filter(|mode| !mode.run.simulated).map(|mode| {
        let (inside, outside) = (mode.run.accesses, mode.run.outside.total());
        let fetches = if inside.fetches > 0 {
            format!(", {} fetches", inside.fetches)
        } else {
            String::new()
        };
        let (name, reads, writes) = (&mode.name, inside.reads, inside.writes);
        fold(
            "",
            &format!(
                "Trace of {name}: {reads} reads, {writes} \
             writes{fetches}; {outside} outside every memory"
            ),
        )
    });
    traced.collect()
}

/// The worst objects, tasks and places, side by side.
fn worst(figures: &DeratingFigures) -> String {
    let cell = |name: &str, outcome: &OutcomeRates, width: usize| {
        (outcome.fit.total().0 > 0.0).then(|| [clip(name, width), fits(outcome)[2].clone()])
    };
    let width = if figures.whole.outcome.interval.is_some() { 11 } else { 16 };
    let objects = figures.objects.iter().map(|one| cell(&one.name, &one.part.outcome, width));
    let tasks = figures.tasks.iter().map(|one| cell(&one.name, &one.outcome, width));
    let ranges = figures.ranges.iter().map(|one| cell(&one.name, &one.part.outcome, width + 5));
    let lists: [Vec<[String; 2]>; 3] = [
        objects.take(WORST).flatten().collect(),
        tasks.take(WORST).flatten().collect(),
        ranges.take(WORST).flatten().collect(),
    ];
    let rows = (0..lists.iter().map(Vec::len).max().unwrap_or(0)).map(|rank| {
        lists.iter().flat_map(|list| list.get(rank).cloned().unwrap_or_default()).collect()
    });
    let headings = row(["Worst objects", "FIT", "Worst tasks", "FIT", "Worst memory", "FIT"]);
    table([headings].into_iter().chain(rows), |column| column % 2 == 0) + &sources(figures)
}

/// Where the worst variables and functions are written.
fn sources(figures: &DeratingFigures) -> String {
    let objects = figures.objects.iter().take(WORST).map(|one| (&one.name, &one.source));
    let tasks = figures.tasks.iter().take(WORST).map(|one| (&one.name, &one.source));
    let places = objects.chain(tasks).filter(|(name, _)| !name.starts_with("code:"));
    let places =
        places.filter_map(|(name, source)| Some(format!("{name} at {}", source.as_ref()?)));
    match places.collect::<Vec<_>>().join(", ") {
        none if none.is_empty() => none,
        places => fold("", &format!("In the source: {places}")),
    }
}
