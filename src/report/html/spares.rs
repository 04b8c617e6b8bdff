//! The page of a spares analysis: curves over the mission, the front, and each design's states.

use askama::Template;

use super::chart::{Axis, LineChart, Series};
use super::frame::Frame;
use super::{Provenance, Table, finish};
use crate::error::Result;
use crate::report::figures::clip;
use crate::report::spares as text;
use crate::spares::result::{SparesDesign, SparesResult, TimePoint};
use crate::units::significant;

/// Curves that one chart has colours for.
const CURVES: usize = 8;
/// Rows of a table of states.
const ROWS: usize = 50;
/// A diagram has room for this many columns of this many states.
const DIAGRAM: (usize, usize) = (8, 8);
/// Of a state's box, and from one row to the next; in pixels.
const BOX_WIDTH: f64 = 96.0;
const ROW_HEIGHT: f64 = 52.0;

#[derive(Template)]
#[template(path = "spares.html")]
struct Body {
    search: Vec<String>,
    designs: Table,
    key: String,
    /// Each with its heading.
    charts: [(&'static str, Vec<LineChart>); 2],
    front: Option<LineChart>,
    sections: Vec<Section>,
}

struct Section {
    name: String,
    is_best: bool,
    diagram: Option<Diagram>,
    states: Table,
}

struct Diagram {
    height: f64,
    nodes: Vec<StateNode>,
    arrows: Vec<String>,
}

struct StateNode {
    x: f64,
    y: f64,
    lines: [String; 3],
    reward: f64,
}

pub(crate) fn render(comparison: &SparesResult, provenance: &Provenance) -> Result<String> {
    let mut answer = text::answer(comparison);
    let mut working: Vec<&SparesDesign> =
        comparison.designs.iter().filter(|it| !it.states.is_empty()).collect();
    let sections = working.iter().map(|design| Section {
        name: design.name.clone(),
        is_best: design.name == comparison.best,
        diagram: diagram(comparison, design),
        states: table(text::states(comparison, design, ROWS), 1),
    });
    let sections = sections.collect();
    if working.len() > CURVES {
        working.sort_by(|one, other| other.merit.total_cmp(&one.merit));
    }
    let charts = |title, value| {
        let charts =
            working.chunks(CURVES).map(|designs| over_time(comparison, designs, title, value));
        (title, charts.collect())
    };
    let body = Body {
        search: answer.split_off(1),
        designs: table(text::designs(comparison, usize::MAX), 2),
        key: text::key(comparison),
        charts: [
            charts("Performability", |it| it.performability),
            charts("Reliability", |it| it.reliability),
        ],
        front: front(comparison),
        sections,
    };
    finish(&Frame {
        kicker: "Spare units over a lifetime of permanent faults",
        answer: &answer[0],
        warnings: &comparison.warnings,
        body,
        assumptions: &comparison.assumptions,
        provenance,
    })
}

/// Joins the two rows of headings.
fn table(mut rows: Vec<Vec<String>>, names: usize) -> Table {
    let units = rows.remove(1);
    let headings = rows[0].iter_mut().zip(units).filter(|(_, unit)| !unit.is_empty());
    headings.for_each(|(heading, unit)| *heading += &format!(", {unit}"));
    Table { rows, names }
}

fn over_time(
    comparison: &SparesResult,
    designs: &[&SparesDesign],
    title: &str,
    value: fn(&TimePoint) -> f64,
) -> LineChart {
    let values = designs.iter().flat_map(|design| &design.curve).map(value);
    let (least, most) = values.fold((1.0, 0.0), |(least, most), it| (it.min(least), it.max(most)));
    let series = designs.iter().map(|design| Series {
        name: clip(&design.name, 24),
        points: design.curve.iter().map(|moment| (moment.hours.0, value(moment))).collect(),
        ..Series::default()
    });
    let most = most.min(1.0);
    LineChart::new(
        ("Mission time, h", Axis::up_to(comparison.time_hours.0)),
        (title, Axis::linear(least.min(most - 1e-5).max(0.0), most)),
        series,
    )
}

fn front(comparison: &SparesResult) -> Option<LineChart> {
    let designs = comparison.front.iter();
    let designs = Vec::from_iter(
        designs.filter_map(|name| comparison.designs.iter().find(|it| it.name == *name)),
    );
    let (cheapest, best) = (designs.first()?, designs.last()?);
    let captions = designs.iter().map(|design| {
        let (area, mean) = (significant(design.area_um2), design.mean_performability);
        format!("{}: {mean:.5} for {area} µm²", design.name)
    });
    let series = Series {
        name: "front".to_owned(),
        points: designs
            .iter()
            .map(|design| (design.area_um2, design.mean_performability))
            .collect(),
        stepped: true,
        captions: captions.collect(),
    };
    let most = best.mean_performability.min(1.0);
    Some(LineChart::new(
        ("Area, µm²", Axis::linear(cheapest.area_um2, best.area_um2)),
        (
            "Mean performability",
            Axis::linear(cheapest.mean_performability.min(most - 1e-5).max(0.0), most),
        ),
        [series],
    ))
}

/// A column for each number of faults, if they fit.
fn diagram(comparison: &SparesResult, design: &SparesDesign) -> Option<Diagram> {
    let visits = Some(&design.states).filter(|visits| visits.len() <= DIAGRAM.0 * DIAGRAM.1)?;
    let total = |units: &[usize]| units.iter().sum::<usize>();
    let columns =
        Vec::from_iter(visits.iter().map(|it| total(&visits[0].units) - total(&it.units)));
    let height = |column: usize| columns.iter().filter(|&&it| it == column).count();
    let (last, rows) = (*columns.iter().max()?, columns.iter().map(|&it| height(it)).max()?);
    if last >= DIAGRAM.0 || rows > DIAGRAM.1 || text::units(&visits[0].units).len() > 13 {
        return None;
    }
    let nodes =
        Vec::from_iter(visits.iter().zip(&columns).enumerate().map(|(index, (visit, &column))| {
            let row = columns[..index].iter().filter(|&&it| it == column).count();
            let state = &comparison.states[visit.state];
            StateNode {
                x: 2.0 + column as f64 * ((996.0 - BOX_WIDTH) / last.max(1) as f64).min(220.0),
                y: ROW_HEIGHT * (row as f64 + (rows - height(column) + 1) as f64 / 2.0),
                lines: [
                    text::units(&visit.units),
                    format!("P {}", significant(visit.probability)),
                    format!("reward {}", significant(state.reward)),
                ],
                reward: state.reward,
            }
        }));
    let pairs = (0..nodes.len()).flat_map(|from| (0..nodes.len()).map(move |to| (from, to)));
    let arrows = pairs.filter(|&(from, to)| {
        columns[to] == columns[from] + 1
            && visits[to].units.iter().zip(&visits[from].units).all(|(a, b)| a <= b)
    });
    let arrows = arrows.map(|(from, to)| {
        let (from, to) = (&nodes[from], &nodes[to]);
        format!("M{:.1} {:.1}L{:.1} {:.1}", from.x + BOX_WIDTH, from.y, to.x, to.y)
    });
    Some(Diagram { height: ROW_HEIGHT * rows as f64, arrows: arrows.collect(), nodes })
}
