//! The page of `derate timing`: each schedule with its exposure, completion times, and the front.

use askama::Template;

use super::chart::{Axis, LineChart, Series};
use super::frame::Frame;
use super::{Provenance, Tick, finish, position, ticks};
use crate::error::Result;
use crate::report::explore::table::Table;
use crate::report::figures::clip;
use crate::report::timing::{self, found, prefix, tables};
use crate::timing::TimingCost;
use crate::timing::result::{CompletionPoint, ModeTiming, SearchResult, TimingResult};
use crate::units::{Duration, significant};

const KICKER: &str = "Deadlines and failure rates. A FIT is one event in 10⁹ hours.";
const MAX_LANES: usize = 40;
const LANE_HEIGHT: f64 = 16.0;
const MAX_CURVES: usize = 8;
/// Where the curves of completion times end.
const LEAST_CHANCE: f64 = 1e-24;

#[derive(Template)]
#[template(path = "timing.html")]
struct Body {
    shortfalls: Vec<String>,
    application: String,
    found: Vec<(String, Option<Table>)>,
    front: Option<LineChart>,
    modes: Vec<Section>,
}

struct Section {
    name: String,
    summary: String,
    tasks: Table,
    lanes: Vec<TaskTimeline>,
    ticks: Vec<Tick>,
    cut_short: bool,
    completion: Option<LineChart>,
    details: Vec<(&'static str, Table)>,
}

struct TaskTimeline {
    y: f64,
    label: String,
    /// Each with its class, its x, its width and its title.
    bars: Vec<(&'static str, f64, f64, String)>,
    /// The probability of an error in one job.
    exposure: String,
}

pub(crate) fn render(timing: &TimingResult, provenance: &Provenance) -> Result<String> {
    let body = Body {
        shortfalls: timing::shortfalls(timing, true),
        application: timing::application(timing),
        found: found::sections(timing, true),
        front: timing.searches.front.as_ref().and_then(front),
        modes: timing.modes.iter().map(section).collect(),
    };
    let (answer, TimingResult { warnings, assumptions, .. }) = (&timing::answer(timing), timing);
    finish(&Frame { kicker: KICKER, answer, warnings, body, assumptions, provenance })
}

fn section(mode: &ModeTiming) -> Section {
    Section {
        name: mode.name.clone(),
        summary: timing::summary(mode, usize::MAX),
        tasks: tables::tasks(mode, usize::MAX),
        lanes: lanes(mode),
        ticks: ticks(mode.picture.length),
        cut_short: mode.picture.cut_short,
        completion: completion(mode),
        details: tables::details(mode),
    }
}

fn lanes(mode: &ModeTiming) -> Vec<TaskTimeline> {
    let shown = tables::worst(mode, MAX_LANES);
    let lanes = mode.tasks.iter().zip(&mode.picture.lanes);
    let mut lanes =
        Vec::from_iter(lanes.filter(|(task, _)| shown.iter().any(|one| one.name == task.name)));
    lanes
        .sort_by_key(|(task, _)| mode.processors.iter().position(|one| one.name == task.processor));
    let lanes = lanes.into_iter().enumerate().map(|(row, (task, lane))| {
        let bar = |class: &'static str, what: &str, times: [Duration; 2]| {
            let [from, to] = times.map(|time| position(time, mode.picture.length));
            let title = format!("{} {what}: {} to {}", task.name, times[0], times[1]);
            (times[0] < times[1]).then(|| (class, from, (to - from).max(1.0), title))
        };
        let jobs = lane.jobs.iter().flat_map(|&[release, start, end]| {
            [bar("waits", "waits", [release, start]), bar("exposed", "is active", [start, end])]
        });
        let bars = jobs.chain(lane.turns.iter().map(|&turn| bar("turn", "runs", turn))).flatten();
        let exposure = task.worst.exposure;
        TaskTimeline {
            y: LANE_HEIGHT * row as f64,
            label: clip(&format!("{}: {}", task.processor, task.name), 24),
            bars: bars.collect(),
            exposure: [exposure.active, exposure.idle + exposure.input]
                .map(significant)
                .join(" + "),
        }
    });
    lanes.collect()
}

/// Against the time as a share of the deadline, so that all curves have one scale.
fn completion(mode: &ModeTiming) -> Option<LineChart> {
    let graphs = mode.graphs.iter().map(|graph| {
        let name = format!("graph to {}", clip(&graph.tasks[graph.tasks.len() - 1], 20));
        (name, &graph.completion, graph.period_seconds)
    });
    let tasks = tables::worst(mode, usize::MAX).into_iter();
    let mut tasks = Vec::from_iter(
        tasks.map(|task| (clip(&task.name, 20), &task.worst.completion, task.deadline_seconds)),
    );
    let reach = |(_, steps, deadline): &(String, &Vec<CompletionPoint>, f64)| {
        steps.last().map_or(0.0, |step| step.seconds / deadline)
    };
    tasks.sort_by(|one, other| reach(other).total_cmp(&reach(one)));
    let curves = Vec::from_iter(graphs.take(MAX_CURVES / 2).chain(tasks).take(MAX_CURVES));
    let end = (100.0 * curves.iter().map(reach).reduce(f64::max)?).clamp(110.0, 200.0);
    let chances = curves
        .iter()
        .flat_map(|curve| curve.1)
        .map(|step| step.beyond)
        .filter(|&chance| chance > 0.0);
    let least = (chances.fold(0.01, f64::min) / 10.0).max(LEAST_CHANCE);
    let series = curves.into_iter().map(|(name, steps, deadline)| {
        let points = steps.iter().map(|step| (100.0 * step.seconds / deadline, step.beyond));
        Series {
            name,
            points: [(0.0, 1.0)].into_iter().chain(points).collect(),
            stepped: true,
            ..Series::default()
        }
    });
    let (x, y) = (
        ("Time, in % of the deadline", Axis::up_to(end)),
        ("Probability of not being done", Axis::logarithmic(least, 1.0)),
    );
    Some(LineChart::new(x, y, series).with_rule(100.0, "deadline"))
}

fn front(found: &SearchResult) -> Option<LineChart> {
    let (first, last) = (found.designs.first()?, found.designs.last()?);
    let (size, title) = match found.cost {
        TimingCost::Energy => {
            (prefix(last.cost).0, format!("Mean power of the jobs, in {}W", prefix(last.cost).1))
        }
        TimingCost::Time => (0.01, "Load, in % of one processor".to_owned()),
        TimingCost::Area => (1e6, "Extra area, in mm²".to_owned()),
    };
    let captions = found.designs.iter().map(|one| {
        format!("{}, {}: {}", found::price(found.cost, one.cost), one.bound, found::changes(one))
    });
    let points = found.designs.iter().map(|one| (one.cost / size, one.bound.0)).collect();
    let series =
        Series { name: "front".to_owned(), points, stepped: true, captions: captions.collect() };
    let rates = match last.bound.0 > 0.0 && first.bound.0 > 10.0 * last.bound.0 {
        true => Axis::logarithmic(last.bound.0, first.bound.0),
        false => Axis::up_to(first.bound.0),
    };
    let costs = Axis::linear(first.cost / size, last.cost / size);
    Some(LineChart::new((&title, costs), ("Bound of the application, in FIT", rates), [series]))
}
