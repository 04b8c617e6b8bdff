//! The result of `analyze` and `attach` as a document: the answer, the verdicts, the modes side by
//! side, and then either the worst parts or every table.

use super::charts::{flow, lifetimes, schedule};
use super::document::{BarSegment, Document, Table, TableBuilder, View};
use super::figures::{
    access_counts, bare, beside_budget, counted, join, lifespan, or_dash, percent, scope, share,
    some, when,
};
use super::{bound, caches, mechanisms};
use crate::derating::Budget;
use crate::derating::bound::WithheldCredit;
use crate::derating::result::{
    Activation, ConfidenceInterval, DeratingFigures, DeratingResult, GoalResult, MissionResult,
    ModeResult, OutcomeRates, PartFigures, PartRow, ProtectedRange, RunResult, TaskRow, estimate,
    with_interval,
};
use crate::units::estimate::Estimate;
use crate::units::{Address, ByteSize, Duration, significant};

/// The rows in each of a summary's lists of the worst.
const WORST: usize = 3;

/// For a terminal.
pub(crate) fn render(result: &DeratingResult, budget: Option<Budget>, details: bool) -> String {
    document(result, budget, View::terminal(details)).to_text()
}

/// The verdict on each budget that is not met.
pub(crate) fn exceeded(result: &DeratingResult, budget: Option<Budget>) -> Vec<String> {
    let own = budget.filter(|budget| !budget.met).map(|budget| overall(budget, result));
    let goals = result.goals.iter().filter(|one| one.met == Some(false));
    own.into_iter().chain(goals.map(|one| goal(one, result))).collect()
}

pub(super) fn document(result: &DeratingResult, budget: Option<Budget>, view: View) -> Document {
    let document = Document::new(view, answer(&result.mission));
    let mut document = document.with_findings(&result.warnings, &result.assumptions);
    body(&mut document, result, budget);
    document
}

/// Adds an analysis to the page of another command, as a section with this title.
pub(super) fn append(document: &mut Document, title: &str, result: &DeratingResult) {
    document.section(title, true);
    document.heading(answer(&result.mission));
    body(document, result, None);
}

fn body(document: &mut Document, result: &DeratingResult, budget: Option<Budget>) {
    let (mission, figures) = (&result.mission, &result.mission.figures);
    derating(document, figures);
    let chance = mission.probability_interval.map(|ends| ends.map(|end| end.get()));
    let chance = estimate(mission.probability.get(), chance);
    let hours = significant(mission.time_hours.0);
    document.paragraph(format!("Probability of a failure within {hours} h: {chance}"));
    if let Some(budget) = budget {
        document.verdict(overall(budget, result), budget.met);
    }
    for one in &result.goals {
        document.verdict(goal(one, result), one.met != Some(false));
    }
    bound::explain(document, None, &figures.withheld);
    let words = |credits: &[WithheldCredit]| Vec::from_iter(credits.iter().map(|it| it.message()));
    for goal in result.goals.iter().filter(|it| words(&it.withheld) != words(&figures.withheld)) {
        bound::explain(document, Some(&goal.name), &goal.withheld);
    }
    document.table(modes(&result.modes));
    document.table(caches::lookups(&result.modes));
    mechanisms::add(document, &result.mechanisms);
    for ModeResult { name, run, .. } in result.modes.iter().filter(|mode| !mode.run.simulated) {
        let [reads, writes, fetches] = access_counts(run.accesses);
        let fetches = when(run.accesses.fetches > 0, format!(", {fetches}"));
        let outside = format!("{} outside every memory", run.outside.total());
        document.note(format!("Trace of {name}: {reads}, {writes}{fetches}; {outside}"));
    }
    match document.view {
        View::Summary => worst(document, figures),
        View::Details | View::Page => details(document, result),
    }
}

fn answer(MissionResult { only_mode, figures, .. }: &MissionResult) -> String {
    let (outcome, fit) = (&figures.whole.outcome, &figures.whole.outcome.fit);
    let (total, failure, sdc) =
        (outcome.total().with_unit("FIT"), bare(fit.failure), bare(fit.sdc));
    let detected = when(fit.detected.0 > 0.0, format!(" + detected {}", bare(fit.detected)));
    let (scope, bound) = (scope(only_mode), figures.bound);
    format!("{scope}: {total} = failure {failure} + sdc {sdc}{detected}; bound {bound}")
}

/// A share in percent, with its interval.
fn in_percent(share: f64, interval: Option<ConfidenceInterval<f64>>) -> Estimate {
    estimate(share, interval) * 100.0
}

/// Adds the derating over all memory and over the memory in use, and the mean time to failure.
fn derating(document: &mut Document, all: &DeratingFigures) {
    let shown = |share, interval| in_percent(share, interval).with_unit("%");
    let (whole, raw) =
        (shown(all.whole.derating, all.whole.derating_interval), all.whole.outcome.fit.raw);
    let failures = shown(all.derating_failure, all.derating_failure_interval);
    document.paragraph(format!("Derating {whole} of {raw} raw; failures alone {failures}"));
    let used = shown(all.derating_used, all.derating_used_interval);
    let failures = shown(all.derating_failure_used, all.derating_failure_used_interval);
    document.paragraph(format!("Derating of used memory {used}; failures alone {failures}"));
    let ends = all.mttf_hours_interval.map(|ends| ends.map(lifespan));
    let ends = some(ends, |ends| format!(" ({} to {})", ends.low, ends.high));
    document.paragraph(format!("Mean time to failure {}{ends}", lifespan(all.mttf_hours)));
}

/// The verdict on the budget that the user gives for a run. With goals, it holds for the worst.
fn overall(budget: Budget, result: &DeratingResult) -> String {
    let worst = result.goals.iter().max_by(|one, other| one.bound.0.total_cmp(&other.bound.0));
    verdict(budget, worst.map_or(&result.mission.figures.withheld, |goal| &goal.withheld), result)
}

fn verdict(budget: Budget, withheld: &[WithheldCredit], result: &DeratingResult) -> String {
    let Budget { max_fit, met, verdict, bound } = budget;
    let (word, relation) = (verdict.words(), if met { "within" } else { "over" });
    let whose = when(!result.goals.is_empty(), "residual ");
    let causes = bound::in_verdict(result.charged_fit, withheld);
    let caveat = "; each strike is assumed to flip one cell, which flatters SEC-DED";
    let caveat = when(result.single_cells_assumed, caveat);
    let bound = format!("the {whose}bound of {} FIT", beside_budget(bound, max_fit));
    format!("Budget {word}: {bound} is {relation} {} FIT; {causes}{caveat}", max_fit.0)
}

/// A safety goal's figures, and the verdict on its budget.
fn goal(goal: &GoalResult, result: &DeratingResult) -> String {
    let GoalResult { name, latent, bound, .. } = goal;
    let residual = goal.estimate().with_unit("FIT");
    let alarms = if goal.reacts { "handled in time" } else { "not handled, so counted" };
    let budget = Budget::of_goal(goal, result.charged_fit);
    let verdict =
        budget.map_or(format!("Bound {bound}"), |budget| verdict(budget, &goal.withheld, result));
    format!("Goal {name}: residual {residual}, latent {latent}; detections {alarms}. {verdict}")
}

/// A mode's own run, or that of another schedule of its tasks.
#[derive(Clone, Copy)]
struct ModeRun<'a> {
    result: &'a ModeResult,
    /// For another schedule, the mode that it belongs to.
    schedule_of: Option<&'a str>,
}

fn runs(modes: &[ModeResult]) -> impl Iterator<Item = ModeRun<'_>> + Clone {
    modes.iter().flat_map(|mode| {
        let schedule_of = Some(&mode.name[..]);
        let others = mode.schedules.iter().map(move |result| ModeRun { result, schedule_of });
        [ModeRun { result: mode, schedule_of: None }].into_iter().chain(others)
    })
}

/// Adds the columns of lifetimes and rates, which modes, memories, ranges and objects all have.
/// `all` are the figures of every row, and `part` gives those of one.
fn with_rates<'a, T: Copy>(
    table: TableBuilder<T>,
    all: impl Iterator<Item = T> + Clone,
    part: impl Fn(T) -> &'a PartFigures + Copy,
) -> TableBuilder<T> {
    let fits = all.map(|row| &part(row).outcome.fit);
    let worst = fits.clone().map(|fit| fit.total().0).fold(f64::MIN_POSITIVE, f64::max);
    let harm = |row| {
        let fit = &part(row).outcome.fit;
        let parts = [("failure", fit.failure), ("sdc", fit.sdc), ("detected", fit.detected)];
        parts.map(|(class, fit)| BarSegment { class, share: fit.0 / worst }).into()
    };
    table
        .figure("Failure\nFIT", |row| part(row).outcome.failure())
        .figure("SDC\nFIT", |row| part(row).outcome.sdc())
        .figure("Detected\nFIT", |row| part(row).outcome.detected())
        .only_if(fits.clone().any(|fit| fit.detected.0 > 0.0))
        .bars("Harm", harm)
        .figure("Derating\n%", |row| in_percent(part(row).derating, part(row).derating_interval))
}

fn lifetime_bar(PartFigures { lifetime: time, .. }: &PartFigures) -> Vec<BarSegment> {
    let all =
        [("live", time.live), ("dead", time.dead), ("open", time.open), ("unused", time.unused)];
    all.map(|(class, share)| BarSegment { class, share }).into()
}

fn modes(modes: &[ModeResult]) -> impl Into<Table> {
    fn whole(run: ModeRun<'_>) -> &PartFigures {
        &run.result.figures.whole
    }
    let own_share = |run: ModeRun<'_>| run.schedule_of.is_none().then_some(run.result.share.get());
    let table = Table::of(runs(modes))
        .name("Mode", |run| when(run.schedule_of.is_some(), " or ") + &run.result.name)
        .figure("Share\n%", |run| or_dash(own_share(run), share))
        .bars("Lifetime", |run| lifetime_bar(whole(run)))
        .figure("Live\n%", |run| share(whole(run).lifetime.live))
        .optional_figure("Dead\n%", |run| share(whole(run).lifetime.dead))
        .optional_figure("Open\n%", |run| share(whole(run).lifetime.open))
        .optional_figure("Unused\n%", |run| share(whole(run).lifetime.unused));
    with_rates(table, runs(modes), whole).figure("Bound\nFIT", |run| bare(run.result.figures.bound))
}

/// The worst objects, tasks and ranges side by side.
fn worst<'a>(document: &mut Document, figures: &'a DeratingFigures) {
    let of_parts =
        |rows: &'a [PartRow]| rows.iter().map(|row| (&row.name, &row.part.outcome)).collect();
    let lists: [(&str, Vec<(&String, &OutcomeRates)>); 3] = [
        ("Worst objects", of_parts(&figures.objects)),
        ("Worst tasks", figures.tasks.iter().map(|row| (&row.name, &row.outcome)).collect()),
        ("Worst memory", of_parts(&figures.ranges)),
    ];
    let at = |list: &[(&'a String, &OutcomeRates)], rank: usize| {
        list.get(rank).map(|(name, outcome)| (*name, outcome.total())).filter(|it| it.1.value > 0.0)
    };
    // With intervals there is room for only two lists, and the third becomes a note.
    let (beside, below) =
        lists.split_at(if figures.whole.outcome.interval.is_some() { 2 } else { 3 });
    let ranks = (0..WORST).filter(|&rank| beside.iter().any(|(_, list)| at(list, rank).is_some()));
    document.table(beside.iter().fold(Table::of(ranks), |table, (heading, list)| {
        let table = table.name(heading, |rank| some(at(list, rank), |(name, _)| name.clone()));
        table.figure("FIT", |rank| some(at(list, rank), |(_, fit)| fit.to_string()))
    }));
    for (heading, (name, fit)) in below.iter().filter_map(|(it, list)| Some((it, at(list, 0)?))) {
        document.note(format!("{heading}: {name}, with {}", fit.with_unit("FIT")));
    }
    let objects = figures.objects.iter().take(WORST).map(|row| (&row.name, &row.source));
    let tasks = figures.tasks.iter().take(WORST).map(|row| (&row.name, &row.source));
    let places = objects.chain(tasks).filter(|(name, _)| !name.starts_with("code:"));
    let places =
        join(places.filter_map(|(name, at)| Some(format!("{name} at {}", at.as_ref()?))), ", ");
    if !places.is_empty() {
        document.note(format!("In the source: {places}"));
    }
}

/// Every table of the mission, and then a section for each run. In those a terminal has the run's
/// own tables, and a page its charts.
fn details(document: &mut Document, result: &DeratingResult) {
    document.table(protection(&result.protection));
    if result.modes.len() > 1 || document.view == View::Page {
        document.section("Where the upsets strike, and who reads them", true);
        breakdown(document, &result.mission.figures);
    }
    for (index, ModeRun { result: mode, schedule_of }) in runs(&result.modes).enumerate() {
        let (figures, owner) = (&mode.figures, some(schedule_of, |of| format!("{of}, schedule ")));
        document.section(format!("Mode {owner}{}", mode.name), index == 0);
        document.paragraph(describe(&mode.run));
        derating(document, figures);
        match (document.view, &mode.picture) {
            (View::Page, Some(picture)) => document.charts(|| {
                let graph = flow::task_graph(&picture.links, &figures.tasks);
                [lifetimes::map(picture), schedule::simulated(picture), graph].into_iter().flatten()
            }),
            (View::Page, None) => document.note("This ledger holds no picture of the run."),
            _ => breakdown(document, figures),
        }
        document.table(jobs(&mode.activations));
    }
}

/// What was recorded, and how busy the processors were.
fn describe(run: &RunResult) -> String {
    let ending = when(run.accesses.total() == 1, "s");
    let kind = if run.repeats {
        format!("that repeat{ending}")
    } else {
        format!("that happen{ending} once")
    };
    let [length, warmup] = [run.seconds, run.warmup_seconds].map(Duration::from_seconds);
    let loads = join(run.load.iter().map(|(name, &it)| format!("{name} {}", percent(it))), ", ");
    let loads = when(!loads.is_empty(), format!(" Load: {loads}."));
    let accesses = counted(run.accesses.total() as usize, "access");
    format!("{accesses} in {length} {kind}, after a warm-up of {warmup}.{loads}")
}

fn breakdown(document: &mut Document, figures: &DeratingFigures) {
    let DeratingFigures { memories, ranges, objects, .. } = figures;
    document.table(parts("Object", objects));
    document.table(parts("Memory", memories));
    if ranges.iter().map(|row| &row.name).ne(memories.iter().map(|row| &row.name)) {
        document.table(parts("Range", ranges));
    }
    document.table(tasks(&figures.tasks));
    document.table(corruption(objects));
}

fn parts(kind: &str, rows: &[PartRow]) -> impl Into<Table> {
    let table = Table::of(rows)
        .name(kind, |row| &row.name)
        .figure("Size", |row| ByteSize(row.part.bytes))
        .bars("Lifetime", |row| lifetime_bar(&row.part))
        .figure("Live\n%", |row| share(row.part.lifetime.live))
        .figure("Raw\nFIT", |row| bare(row.part.outcome.fit.raw));
    with_rates(table, rows.iter(), |row| &row.part).figure("Bound\nFIT", |row| bare(row.bound))
}

fn tasks(rows: &[TaskRow]) -> impl Into<Table> {
    let assumed = |TaskRow { outcome, .. }: &TaskRow| {
        with_interval(outcome.assumed_fit, outcome.interval.map(|all| all.assumed))
    };
    Table::of(rows)
        .name("Task", |task| &task.name)
        .figure("Read FIT", |task| bare(task.outcome.fit.raw))
        .figure("Failure FIT", |task| task.outcome.failure())
        .figure("SDC FIT", |task| task.outcome.sdc())
        .figure("Detected FIT", |task| task.outcome.detected())
        .only_if(rows.iter().any(|task| task.outcome.fit.detected.0 > 0.0))
        .figure("Assumed FIT", assumed)
}

fn corruption(objects: &[PartRow]) -> impl Into<Table> {
    let mut rows =
        Vec::from_iter(objects.iter().filter_map(|it| Some((it, it.corruption.as_ref()?))));
    rows.sort_by(|(_, one), (_, other)| other.total().0.total_cmp(&one.total().0));
    Table::of(rows)
        .name("Wrong data in", |(object, _)| &object.name)
        .figure("Struck here FIT", |(_, rate)| bare(rate.struck))
        .figure("Inherited FIT", |(_, rate)| with_interval(rate.inherited, rate.inherited_interval))
}

fn protection(ranges: &[ProtectedRange]) -> impl Into<Table> {
    Table::of(ranges)
        .name("Protected", |range| &range.memory)
        .name("Scheme", |range| &range.scheme)
        .figure("From", |range| Address(range.base))
        .figure("Size", |range| ByteSize(range.bytes))
        .figure("Word bits", |range| range.word_bits)
        .figure("Extra bits", |range| range.extra_bits.round())
}

fn jobs(activations: &[Activation]) -> impl Into<Table> {
    let corrupt = |job: &Activation| {
        join(job.corrupt.iter().map(|(name, of)| format!("{name} {}", significant(of.get()))), "\n")
    };
    Table::of(activations)
        .name("One job of", |job| &job.task)
        .figure("Jobs", |job| job.jobs)
        .figure("Response\nus", |job| or_dash(job.response_seconds, |time| significant(time * 1e6)))
        .figure("P(fail)", |job| significant(job.fail.get()))
        .name("P(corrupt)", corrupt)
}
