//! The Pareto front of FIT against cost, with a picker that shows the design of each point.
//!
//! Each dot carries the candidates whose scheme differs from that at the dot before, and the page's
//! script applies those changes in turn.

use super::COLOURS;
use super::plot::{Axis, Plot, PlotPoint};
use crate::explore::result::{Design, NamedBytes, Objective, ParetoFront};
use crate::report::document::{Chart, DesignPicker, PickerCell, PickerScheme};
use crate::report::explore::verdict::{featured, rate_for_cost};
use crate::report::figures::{clip, join, when};
use crate::units::{ByteSize, Fit};

pub(crate) fn front(
    found: &ParetoFront,
    objective: &Objective,
    target: Option<Fit>,
) -> (Chart, DesignPicker) {
    let (designs, drawn, all) = (designs(found), found.drawn.len(), found.points);
    let point = |Design { score, .. }: &Design| PlotPoint { x: score.cost, y: score.fit.0 };
    let points = designs.iter().map(|(_, design)| point(design));
    let costs = 0.0..points.clone().map(|point| point.x).fold(0.0, f64::max);
    let fits = 0.0..points.map(|point| point.y).fold(0.0, f64::max);
    let thinned = format!(" Of {all} points, {drawn} are drawn; `--json` has them all.");
    let thinned = when(all > drawn, thinned);
    let help = format!("Pick a point, or move the slider, to see its design.{thinned}");
    let costs = Axis::linear(&format!("Cost in {}", objective.cost_unit), costs);
    let chart = Chart::new("front", "What each step buys", &help);
    let mut plot = Plot::new(chart, costs, Axis::linear("FIT", fits));
    if let Some(target) = target {
        plot.limit_y(target.0, " The dashed line is the target, which the bound must meet.");
    }
    plot.curve("", true, &Vec::from_iter(found.drawn.iter().map(|sample| point(&sample.design))));
    let mut before = &[][..];
    for &(label, design) in &designs {
        let changed = design.schemes.iter().enumerate().filter(|it| before.get(it.0) != Some(it.1));
        let changes = join(changed.map(|(at, scheme)| format!("{at}:{scheme}")), " ");
        let (class, radius) = if label.is_empty() { ("dot", 2.5) } else { ("dot marked", 4.0) };
        let dot = plot.dot(class, point(design), radius);
        dot.set("data-changes", changes).tooltip(caption(design, objective));
        if !label.is_empty() {
            let PlotPoint { x, y } = plot.place(point(design));
            plot.chart.text("mark", x, y - if label == "knee" { 14.0 } else { 26.0 }, label);
        }
        before = &design.schemes;
    }
    let shown = featured(found).map(|(_, design)| &design.schemes);
    let picked = designs.iter().position(|(_, one)| Some(&one.schemes) == shown).unwrap_or(0);
    let design = designs[picked].1;
    plot.dot("", point(design), 7.0).set("id", "ring");
    let picker = DesignPicker {
        points: designs.len(),
        picked,
        caption: caption(design, objective),
        schemes: schemes(&found.schemes),
        memories: memories(&found.candidates, design),
    };
    (plot.chart, picker)
}

/// The designs that are drawn, cheapest first, each with its label or an empty one. A design that
/// is chosen by its bound may lie off the front.
fn designs(found: &ParetoFront) -> Vec<(&'static str, &Design)> {
    let chosen = found.chosen.iter().map(|design| ("chosen", design));
    let mut designs = Vec::from_iter(chosen.chain(found.floor.iter().map(|one| ("nearest", one))));
    let marked = designs.first().map(|(_, design)| &design.schemes);
    let others = found.drawn.iter().filter(|sample| Some(&sample.design.schemes) != marked);
    let label = |point| if Some(point) == found.knee { "knee" } else { "" };
    designs.extend(others.map(|sample| (label(sample.point), &sample.design)));
    designs.sort_by(|a, b| a.1.score.cost.total_cmp(&b.1.score.cost));
    designs
}

fn caption(Design { score, .. }: &Design, objective: &Objective) -> String {
    let (protected, extra) = (ByteSize(score.protected_bits / 8), score.extra_bits);
    let offer = rate_for_cost(score, objective);
    format!("{offer}: {protected} protected by {extra} extra bits; bound {}", score.bound)
}

fn schemes(names: &[String]) -> Vec<PickerScheme> {
    let mut colours = COLOURS.into_iter().cycle().skip(2);
    let mut class =
        |name| if name == "none" { None } else { colours.next() }.unwrap_or("unprotected");
    names.iter().map(|name| PickerScheme { name: name.clone(), class: class(name) }).collect()
}

fn memories(candidates: &[NamedBytes], design: &Design) -> Vec<(String, Vec<PickerCell>)> {
    let mut schemes = design.schemes.iter();
    let memories = candidates.chunk_by(|a, b| a.memory == b.memory).map(|own| {
        let size: u64 = own.iter().map(|candidate| candidate.bytes).sum();
        let cells = own.iter().zip(&mut schemes).map(|(one, &scheme)| PickerCell {
            bytes: one.clone(),
            share: one.bytes as f64 / size as f64,
            scheme,
        });
        (format!("{}, {}", clip(&own[0].memory, 24), ByteSize(size)), cells.collect())
    });
    memories.collect()
}
