//! The task graph: tasks in the order of the data, joined by arcs as thick as the wrong data on
//! them.

use indexmap::IndexSet;
use petgraph::algo::kosaraju_scc;
use petgraph::graph::DiGraph;

use crate::derating::result::{DataLink, TaskRow};
use crate::report::figures::{clip, fits};

/// Only the links with the most wrong data are drawn.
const MAX_LINKS: usize = 60;
const ROW_HEIGHT: f64 = 24.0;
/// The x of the tasks' dots, and the farthest that an arc swings from it.
pub(super) const SPINE: f64 = 330.0;
const REACH: f64 = 300.0;
const BAR_WIDTH: f64 = 220.0;

pub(super) struct FlowChart {
    pub(super) height: f64,
    pub(super) nodes: Vec<FlowChartNode>,
    pub(super) arcs: Vec<FlowChartArc>,
    pub(super) left_out: usize,
}

pub(super) struct FlowChartNode {
    pub(super) y: f64,
    pub(super) label: String,
    /// The widths of its bars for failure and sdc, and its FIT.
    pub(super) bars: [f64; 2],
    pub(super) fit: String,
}

pub(super) struct FlowChartArc {
    pub(super) path: String,
    pub(super) width: f64,
    /// It leads up the page.
    pub(super) feedback: bool,
    pub(super) title: String,
}

/// The tasks of these links, writers before their readers wherever no loop prevents it.
fn in_order<'a>(links: &[&'a DataLink]) -> IndexSet<&'a str> {
    let mut names: IndexSet<&str> = links.iter().map(|link| link.from.as_str()).collect();
    names.extend(links.iter().map(|link| link.to.as_str()));
    let number = |name: &str| names.get_index_of(name).unwrap_or(0) as u32;
    // The search finishes sinks first, so on the graph turned round it finishes sources first.
    let graph = DiGraph::<(), ()>::from_edges(
        links.iter().map(|link| (number(&link.to), number(&link.from))),
    );
    let components = kosaraju_scc(&graph).into_iter().flat_map(|mut nodes| {
        nodes.sort();
        nodes
    });
    components.map(|node| names[node.index()]).collect()
}

impl FlowChart {
    pub(super) fn new(all: &[DataLink], tasks: &[TaskRow]) -> Option<Self> {
        let mut ranked: Vec<usize> = (0..all.len()).collect();
        ranked.sort_by(|&one, &other| all[other].wrong.0.total_cmp(&all[one].wrong.0));
        let most = all[*ranked.first()?].wrong.0;
        ranked.truncate(MAX_LINKS);
        ranked.sort_unstable();
        let links: Vec<&DataLink> = ranked.into_iter().map(|index| &all[index]).collect();
        let order = in_order(&links);
        let y = |name: &str| ROW_HEIGHT * (order.get_index_of(name).unwrap_or(0) as f64 + 0.5);
        let height = ROW_HEIGHT * order.len() as f64;
        let arcs = links.iter().map(|&DataLink { from, to, object, wrong }| {
            let (start, end) = (y(from), y(to));
            let swing = SPINE - 14.0 - REACH * (end - start).abs() / height.max(REACH);
            FlowChartArc {
                path: format!("M{SPINE} {start}C{swing:.0} {start} {swing:.0} {end} {SPINE} {end}"),
                width: 1.0 + if most > 0.0 { 9.0 * wrong.0 / most } else { 0.0 },
                feedback: end < start,
                title: format!("{from} → {to}: {object} is wrong at about {wrong}"),
            }
        });
        let worst = tasks.first().map_or(0.0, |task| task.outcome.fit.total().0);
        let nodes = order.iter().map(|&name| {
            let outcome = tasks
                .iter()
                .find(|task| task.name == name)
                .map(|task| &task.outcome)
                .filter(|_| worst > 0.0);
            FlowChartNode {
                y: y(name),
                label: clip(name, 24),
                bars: outcome.map_or([0.0; 2], |one| {
                    [one.fit.failure, one.fit.sdc].map(|fit| BAR_WIDTH * fit.0 / worst)
                }),
                fit: outcome.map_or(String::new(), |outcome| format!("{} FIT", fits(outcome)[2])),
            }
        });
        Some(Self {
            height,
            nodes: nodes.collect(),
            arcs: arcs.collect(),
            left_out: all.len() - links.len(),
        })
    }
}
