//! The plots of a timing analysis: completion times, and the front of cost against failure rate.

use super::COLOURS;
use super::plot::{Axis, Plot, PlotPoint};
use crate::report::document::Chart;
use crate::report::figures::{clip, si_prefix};
use crate::report::timing::searches::{changes, price};
use crate::timing::TimingCost;
use crate::timing::result::{CompletionPoint, DesignResult, ModeTiming, SearchResult, TaskResult};

/// The lowest probability that the plot of completion times shows.
const LEAST_PROBABILITY: f64 = 1e-24;

/// Each time is a percentage of its deadline, so that all curves have one scale.
pub(crate) fn completion(mode: &ModeTiming) -> Option<Chart> {
    let curve = |name: String, steps: &[CompletionPoint], deadline: f64| {
        let points =
            steps.iter().map(|it| PlotPoint { x: 100.0 * it.seconds / deadline, y: it.beyond });
        (name, Vec::from_iter([PlotPoint { x: 0.0, y: 1.0 }].into_iter().chain(points)))
    };
    let graphs = mode.graphs.iter().take(COLOURS.len() / 2).map(|graph| {
        let name = format!("graph to {}", clip(&graph.tasks[graph.tasks.len() - 1], 20));
        curve(name, &graph.completion, graph.period_seconds)
    });
    let of_task =
        |it: &TaskResult| curve(clip(&it.name, 20), &it.worst.completion, it.deadline_seconds);
    let mut tasks = Vec::from_iter(mode.tasks.iter().map(of_task));
    let end = |points: &[PlotPoint]| points[points.len() - 1].x;
    tasks.sort_by(|one, other| end(&other.1).total_cmp(&end(&one.1)));
    let curves = Vec::from_iter(graphs.chain(tasks).take(COLOURS.len()));
    let points = curves.iter().flat_map(|(_, points)| points);
    let latest = points.clone().map(|point| point.x).reduce(f64::max)?.clamp(110.0, 200.0);
    let least = points.map(|point| point.y).filter(|&y| y > 0.0).fold(0.01, f64::min) / 10.0;
    let caption = "For the longest tasks, each alone on its processor, and for whole task graphs \
                   against their periods. Each step down is one more recovery.";
    let mut plot = Plot::new(
        Chart::new("chart", "Completion times", caption),
        Axis::linear("Time in % of the deadline", 0.0..latest),
        Axis::logarithmic("Probability of not being done", least.max(LEAST_PROBABILITY)..1.0),
    );
    plot.limit_x(100.0, "deadline");
    curves.into_iter().for_each(|(name, points)| plot.curve(&name, true, &points));
    Some(plot.chart)
}

pub(crate) fn front(found: &SearchResult) -> Option<Chart> {
    let (first, last) = (found.designs.first()?, found.designs.last()?);
    let (watts, prefix) = si_prefix(last.cost);
    let (unit, title) = match found.cost {
        TimingCost::Energy => (watts, &format!("Mean power of the jobs in {prefix}W")[..]),
        TimingCost::Time => (0.01, "Load in % of one processor"),
        TimingCost::Area => (1e6, "Extra area in mm²"),
    };
    let costs = Axis::linear(title, first.cost / unit..last.cost / unit);
    let (title, least, most) = ("Bound of the application in FIT", last.bound.0, first.bound.0);
    let rates = match least > 0.0 && most > 10.0 * least {
        true => Axis::logarithmic(title, least..most),
        false => Axis::linear(title, 0.0..most),
    };
    let caption = "Every design here meets the deadlines. Point at one to see what it changes.";
    let mut plot = Plot::new(Chart::new("chart", "What each step buys", caption), costs, rates);
    let point = |design: &DesignResult| PlotPoint { x: design.cost / unit, y: design.bound.0 };
    plot.curve("", true, &Vec::from_iter(found.designs.iter().map(point)));
    for one in &found.designs {
        let tooltip = format!("{}, {}: {}", price(found.cost, one.cost), one.bound, changes(one));
        plot.dot("blue", point(one), 3.5).tooltip(tooltip);
    }
    Some(plot.chart)
}
