//! The report as one page that needs no network. The template escapes every name.
//!
//! The only script picks points of a front, and the page allows none but that.

mod chart;
mod flow;
mod frame;
mod front;
mod injection;
mod map;
mod schedule;
pub(crate) mod spares;
pub(crate) mod timing;

use askama::Template;
use base64::Engine;
use sha2::{Digest, Sha256};

use self::flow::FlowChart;
use self::front::FrontChart;
use self::injection::Injected;
use self::map::MapChart;
use self::schedule::ScheduleChart;
use super::explore::table::{self, Table};
use super::explore::verdict;
use super::figures::{fit, fits, ratio, row, share};
use super::{Budget, details, terminal};
use crate::campaign::result::InjectionResult;
use crate::derating::result::{DeratingFigures, DeratingResult, ModeResult, PartFigures, PartRow};
use crate::error::{Error, Result};
use crate::explore::result::{ExplorationKind, ExplorationResult};
use crate::finding::Finding;
use crate::units::{Address, ByteSize, Duration};

/// Rows that a list of the worst shows before it is unfolded.
const WORST: usize = 10;
/// In each chart, the columns of the labels and of the plot; a chart's own units are pixels.
const LABELS: f64 = 170.0;
const PLOT: f64 = 800.0;
const SCRIPT: &str = include_str!("html/front.js");

/// What reproduces a report.
pub(crate) struct Provenance {
    pub(crate) version: &'static str,
    pub(crate) command: String,
    /// Each file with its SHA-256, if it could be read again.
    pub(crate) inputs: Vec<(String, Option<String>)>,
}

#[derive(Template)]
#[template(path = "page.html")]
struct Page<'a> {
    provenance: &'a Provenance,
    explored: Option<Explored>,
    injected: Option<Injected>,
    warnings: &'a [Finding],
    assumptions: &'a [Finding],
    /// Each safety goal in words, and whether its budget is exceeded.
    goals: Vec<(String, bool)>,
    protection: Table,
    /// Whether any error is detected, so that the tables need that column.
    detects: bool,
    answer: [String; 3],
    doubt: Option<String>,
    over_budget: bool,
    modes: Vec<Line>,
    objects: Vec<Line>,
    ranges: Vec<Line>,
    sections: Vec<Section>,
}

/// What an exploration puts before the analysis.
struct Explored {
    sentences: Vec<String>,
    falls_short: bool,
    front: Option<FrontChart>,
    table: Table,
    /// Which platform the analysis is of.
    analysed: &'static str,
    script_hash: String,
}

/// A table's row, for a mode or for some bytes.
struct Line {
    name: String,
    /// A mode's share, or the size of the bytes.
    extent: String,
    /// Live, dead, open and unused: each as a percentage, and as it is shown.
    lifetime: [(&'static str, f64, String); 4],
    /// Failure, sdc and both.
    fits: [String; 3],
    detected: String,
    /// Failure, sdc and detected, in percent of the worst row's FIT.
    bars: [f64; 3],
    /// A mode's bound, or the bytes' raw FIT.
    other_fit: String,
    derating: String,
}

struct Section {
    title: String,
    summary: String,
    charts: Option<(MapChart, Option<ScheduleChart>, Option<FlowChart>)>,
}

/// A mark on a time axis.
struct Tick {
    x: f64,
    label: String,
}

pub(crate) fn render(
    derating: &DeratingResult,
    budget: Option<Budget>,
    provenance: &Provenance,
) -> Result<String> {
    finish(&page(derating, budget, provenance)?)
}

/// With the analysis of the chosen design if that is confirmed, or else of the given platform.
pub(crate) fn render_exploration(
    exploration: &ExplorationResult,
    derating: &DeratingResult,
    provenance: &Provenance,
) -> Result<String> {
    let target = exploration.budget.as_ref().and_then(|budget| Some(budget.target_fit?.0));
    let confirmed = exploration.confirmation.as_ref().is_some_and(|trial| trial.score.is_some());
    let explored = Explored {
        sentences: verdict::sentences(exploration),
        falls_short: exploration.falls_short(),
        front: match &exploration.answer {
            ExplorationKind::Front(found) => {
                Some(FrontChart::new(found, &exploration.objective, target))
            }
            ExplorationKind::Placement(_) | ExplorationKind::Sweep(_) => None,
        },
        table: table::shown(exploration),
        analysed: if confirmed { "The chosen design" } else { "The platform as it is given" },
        script_hash: base64::engine::general_purpose::STANDARD.encode(Sha256::digest(SCRIPT)),
    };
    let (explored, assumptions) = (Some(explored), &exploration.assumptions[..]);
    finish(&Page { explored, assumptions, ..page(derating, None, provenance)? })
}

/// A campaign, before the analysis that it checks.
pub(crate) fn render_injection(
    injection: &InjectionResult,
    derating: &DeratingResult,
    provenance: &Provenance,
) -> Result<String> {
    let own = injection.assumptions.iter().filter(|one| !derating.assumptions.contains(one));
    let assumptions = &Vec::from_iter(own.chain(&derating.assumptions).cloned());
    let (injected, warnings) = (Some(Injected::new(injection)), &injection.warnings[..]);
    finish(&Page { injected, warnings, assumptions, ..page(derating, None, provenance)? })
}

fn finish(page: &impl Template) -> Result<String> {
    page.render().map_err(|error| Error::new(format!("cannot make the report: {error}")))
}

fn page<'a>(
    derating: &'a DeratingResult,
    budget: Option<Budget>,
    provenance: &'a Provenance,
) -> Result<Page<'a>> {
    let figures = &derating.mission.figures;
    let runs = || {
        derating.modes.iter().flat_map(|mode| {
            let others = mode
                .schedules
                .iter()
                .map(move |other| (format!("{}, as {}", mode.name, other.name), other, false));
            [(mode.name.clone(), mode, true)].into_iter().chain(others)
        })
    };
    let worst =
        runs().map(|(_, mode, _)| mode.figures.whole.outcome.fit.total().0).fold(0.0, f64::max);
    let modes = runs().map(|(name, mode, counts)| {
        let DeratingFigures { whole, bound, .. } = &mode.figures;
        let extent = if counts { format!("{} %", share(mode.share.get())) } else { "–".into() };
        Line { extent, other_fit: fit(*bound, None), ..line(name, whole, worst) }
    });
    let goals = derating.goals.iter();
    Ok(Page {
        provenance,
        explored: None,
        injected: None,
        warnings: &derating.warnings,
        assumptions: &derating.assumptions,
        goals: goals.map(|one| (terminal::goal(one, derating), one.met == Some(false))).collect(),
        protection: protection(derating),
        detects: runs().any(|(_, mode, _)| mode.figures.whole.outcome.fit.detected.0 > 0.0),
        answer: terminal::answer(&derating.mission),
        doubt: terminal::doubt(figures, budget),
        over_budget: budget.is_some_and(|budget| !budget.met),
        modes: modes.collect(),
        objects: lines(&figures.objects),
        ranges: lines(&figures.ranges),
        sections: runs().map(|(title, mode, _)| section(title, mode)).collect::<Result<_>>()?,
    })
}

fn protection(derating: &DeratingResult) -> Table {
    let rows = derating.protection.iter().map(|one| {
        let (from, size) = (Address(one.base).to_string(), ByteSize(one.bytes).to_string());
        let (word, extra) = (one.word_bits.to_string(), format!("{:.0}", one.extra_bits));
        row([&one.memory, &one.scheme, &from, &size, &word, &extra])
    });
    let headings = row(["Memory", "Scheme", "From", "Size", "Word bits", "Extra bits"]);
    Table { rows: [headings].into_iter().chain(rows).collect(), names: 2 }
}

fn line(name: String, part: &PartFigures, worst: f64) -> Line {
    let (time, rates) = (&part.lifetime, &part.outcome.fit);
    let lifetime =
        [("live", time.live), ("dead", time.dead), ("open", time.open), ("unused", time.unused)];
    Line {
        name,
        extent: ByteSize(part.bytes).to_string(),
        lifetime: lifetime.map(|(kind, part)| (kind, 100.0 * part, share(part))),
        fits: fits(&part.outcome),
        detected: fit(rates.detected, None),
        bars: [rates.failure, rates.sdc, rates.detected]
            .map(|rate| if worst > 0.0 { 100.0 * rate.0 / worst } else { 0.0 }),
        other_fit: fit(rates.raw, None),
        derating: ratio(part.derating, part.derating_interval),
    }
}

fn lines(rows: &[PartRow]) -> Vec<Line> {
    let worst = rows.first().map_or(0.0, |row| row.part.outcome.fit.total().0);
    rows.iter().map(|row| line(row.name.clone(), &row.part, worst)).collect()
}

fn section(title: String, mode: &ModeResult) -> Result<Section> {
    let charts = mode.picture.as_ref().map(|picture| {
        let flow = FlowChart::new(&picture.links, &mode.figures.tasks);
        MapChart::new(picture).map(|map| (map, ScheduleChart::new(picture), flow))
    });
    Ok(Section { title, summary: details::describe(&mode.run), charts: charts.transpose()? })
}

/// Where a time lies in a plot of `length`.
fn position(time: Duration, length: Duration) -> f64 {
    LABELS + PLOT * time.as_ps() as f64 / length.as_ps().max(1) as f64
}

/// Round times along `length`, at most nine.
fn ticks(length: Duration) -> Vec<Tick> {
    let steps = (0..19).flat_map(|power| [1, 2, 5].map(|digit| digit * 10u64.pow(power)));
    let step = steps.into_iter().find(|step| length.as_ps() / step <= 8).unwrap_or(u64::MAX);
    let times = (0..=length.as_ps() / step).map(|index| Duration::from_ps(index * step));
    let label = |time: Duration| if time == Duration::ZERO { "0".into() } else { time.to_string() };
    times.map(|time| Tick { x: position(time, length), label: label(time) }).collect()
}
