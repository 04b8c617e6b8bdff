//! The fronts of an exploration under each combination of write policies.

use super::plot::{Axis, Plot, PlotPoint};
use crate::explore::result::{Objective, PolicySet};
use crate::report::document::Chart;
use crate::report::figures::clip;
use crate::units::Fit;

/// The most powers of ten that the axis of rates spans.
const DECADES: i32 = 5;

/// `None` unless the policies were weighed.
pub(crate) fn fronts(
    sets: &[PolicySet],
    objective: &Objective,
    target: Option<Fit>,
) -> Option<Chart> {
    let points = sets.iter().flat_map(|set| &set.front);
    let most = points.clone().map(|(_, fit)| fit.0).reduce(f64::max)?;
    let least = points.clone().map(|(_, fit)| fit.0).fold(most, f64::min);
    let dearest = points.map(|&(cost, _)| cost).fold(0.0, f64::max);
    let caption = "The lowest FIT that each cost can buy. The dots are the designs in the table. \
                   A rate below the axis is drawn on it.";
    let mut plot = Plot::new(
        Chart::new("plot", "Write policy and code", caption),
        Axis::linear(&format!("Cost in {}", objective.cost_unit), 0.0..dearest),
        Axis::logarithmic("FIT", least.max(most / 10f64.powi(DECADES))..most),
    );
    target.inspect(|target| plot.limit_y(target.0, " The dashed line is the target."));
    for set in sets.iter().filter(|set| !set.front.is_empty()) {
        let points = set.front.iter().map(|&(x, Fit(y))| PlotPoint { x, y });
        let end = points.clone().next_back().map(|last| PlotPoint { x: dearest, ..last });
        plot.curve(&clip(&set.name(), 48), true, &Vec::from_iter(points.chain(end)));
    }
    for (set, score) in sets.iter().filter_map(|set| Some((set, set.score.as_ref()?))) {
        plot.dot("dot marked", PlotPoint { x: score.cost, y: score.fit.0 }, 4.0)
            .tooltip(set.name());
    }
    Some(plot.chart)
}
