//! The task graph: the tasks in the order of the data flow, joined by arcs as thick as the rate of
//! wrong data on them.

use indexmap::IndexSet;
use petgraph::algo::kosaraju_scc;
use petgraph::graph::DiGraph;

use crate::derating::result::{DataLink, TaskRow};
use crate::report::document::Chart;
use crate::report::figures::{clip, when};

/// Only the links with the most wrong data are drawn.
const MAX_LINKS: usize = 60;
const ROW_HEIGHT: f64 = 24.0;
/// The x of the tasks' dots, and the farthest that an arc swings to the left of them.
const DOTS: f64 = 330.0;
const SWING: f64 = 300.0;
/// Where the tasks' bars start, and the length of the longest.
const BARS: f64 = 530.0;
const BAR_WIDTH: f64 = 220.0;

/// The tasks of these links, with writers before their readers wherever no loop prevents it.
fn in_order<'a>(links: &[&'a DataLink]) -> IndexSet<&'a str> {
    let mut names: IndexSet<&str> = links.iter().map(|link| link.from.as_str()).collect();
    names.extend(links.iter().map(|link| link.to.as_str()));
    let number = |name: &str| names.get_index_of(name).unwrap_or(0) as u32;
    // The search finishes sinks first, so on the reversed graph it finishes sources first.
    let reversed = links.iter().map(|link| (number(&link.to), number(&link.from)));
    let mut components = kosaraju_scc(&DiGraph::<(), ()>::from_edges(reversed));
    components.iter_mut().for_each(|nodes| nodes.sort());
    components.into_iter().flatten().map(|node| names[node.index()]).collect()
}

/// `tasks` has the worst first.
pub(crate) fn task_graph(all: &[DataLink], tasks: &[TaskRow]) -> Option<Chart> {
    let mut ranked: Vec<usize> = (0..all.len()).collect();
    ranked.sort_by(|&one, &other| all[other].wrong.0.total_cmp(&all[one].wrong.0));
    let most = all[*ranked.first()?].wrong.0.max(f64::MIN_POSITIVE);
    ranked.truncate(MAX_LINKS);
    ranked.sort_unstable();
    let links: Vec<&DataLink> = ranked.into_iter().map(|index| &all[index]).collect();
    let (order, left_out) = (in_order(&links), all.len() - links.len());

    let caption = "An arc is an object, as thick as its rate of wrong data; point at it for the \
                   figure. A bar is the harm from the upsets that the task reads.";
    let mut chart = Chart::new("flow", "How wrong data flows", caption);
    chart.caption += &when(left_out > 0, format!(" The {left_out} thinnest arcs are left out."));
    chart.key("live", "leads down");
    chart.key("open", "leads back up");
    chart.key("failure", "failure");
    chart.key("sdc", "SDC");
    chart.height = ROW_HEIGHT * order.len() as f64;
    let y = |name: &str| ROW_HEIGHT * (order.get_index_of(name).unwrap_or(0) as f64 + 0.5);
    for DataLink { from, to, object, wrong } in links {
        let (start, end) = (y(from), y(to));
        let swing = DOTS - 14.0 - SWING * (end - start).abs() / chart.height.max(SWING);
        let path = format!("M{DOTS} {start}C{swing:.0} {start} {swing:.0} {end} {DOTS} {end}");
        let arc = chart.path(if end < start { "arc open" } else { "arc live" }, path);
        arc.px("stroke-width", 1.0 + 9.0 * wrong.0 / most);
        arc.tooltip(format!("{from} → {to}: {object} is wrong at about {wrong}"));
    }
    let worst = tasks.first().map_or(0.0, |task| task.outcome.fit.total().0);
    for (&name, y) in order.iter().map(|name| (name, y(name))) {
        chart.add("circle", "").px("cx", DOTS).px("cy", y).px("r", 5.0);
        chart.text("", DOTS + 12.0, y, clip(name, 24));
        let Some(task) = tasks.iter().find(|it| it.name == name && worst > 0.0) else { continue };
        let (fit, mut x) = (&task.outcome.fit, BARS);
        for (class, part) in [("failure", fit.failure), ("sdc", fit.sdc)] {
            let end = x + BAR_WIDTH * part.0 / worst;
            if end > x {
                chart.rect(class, std::mem::replace(&mut x, end)..end, y - 6.0..y + 6.0);
            }
        }
        chart.text("", x + 6.0, y, task.outcome.total().with_unit("FIT"));
    }
    Some(chart)
}
