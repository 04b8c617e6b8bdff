//! The front of FIT against cost, with the design of each point.

use super::Tick;
use super::chart::Axis;
use crate::explore::result::{Design, NamedBytes, Objective, ParetoFront};
use crate::report::explore::{featured, verdict};
use crate::report::figures::{clip, fit};
use crate::units::ByteSize;

/// The plot's edges, in pixels.
pub(super) const LEFT: f64 = 70.0;
pub(super) const RIGHT: f64 = 970.0;
pub(super) const BOTTOM: f64 = 250.0;
const TOP: f64 = 24.0;
/// The classes `scheme1` and up in `page.css`; `scheme0` is no protection.
const COLOURS: usize = 7;

pub(super) struct FrontChart {
    /// The staircase, as a path.
    pub(super) line: String,
    pub(super) dots: Vec<Dot>,
    /// The dot that is shown at first.
    pub(super) picked: usize,
    pub(super) costs: Vec<Tick>,
    /// Their `x` is the height.
    pub(super) fits: Vec<Tick>,
    /// The height of the target.
    pub(super) target: Option<f64>,
    pub(super) cost_title: String,
    /// How many points the front has, if not all are drawn.
    pub(super) thinned_from: Option<usize>,
    /// Each name with its class.
    pub(super) schemes: Vec<(String, String)>,
    pub(super) strips: Vec<(String, Vec<CandidateBox>)>,
}

pub(super) struct Dot {
    pub(super) x: f64,
    pub(super) y: f64,
    pub(super) mark: Option<&'static str>,
    pub(super) caption: String,
    /// From the dot before, as pairs of a candidate and a scheme. The page's script applies them.
    pub(super) changes: String,
}

/// A candidate, with its scheme at the picked dot.
pub(super) struct CandidateBox {
    pub(super) name: String,
    pub(super) span: String,
    pub(super) size: String,
    /// Its share of its memory's strip, in percent.
    pub(super) width: f64,
    pub(super) scheme: usize,
}

impl FrontChart {
    pub(super) fn new(found: &ParetoFront, objective: &Objective, target: Option<f64>) -> Self {
        let designs = designs(found);
        let most = |of: fn(&Design) -> f64| designs.iter().map(|one| of(one.1)).fold(0.0, f64::max);
        let (costs, fits) =
            (Axis::up_to(most(|one| one.score.cost)), Axis::up_to(most(|one| one.score.fit.0)));
        let (across, up) = ((LEFT, RIGHT), (BOTTOM, TOP));
        let at = |Design { score, .. }: &Design| {
            (costs.place(score.cost, across), fits.place(score.fit.0, up))
        };
        let dots = designs.iter().enumerate().map(|(index, &(mark, design))| {
            let before = index.checked_sub(1).map_or(&[][..], |before| &designs[before].1.schemes);
            let (x, y) = at(design);
            Dot {
                x,
                y,
                mark,
                caption: caption(design, objective),
                changes: changes(before, design),
            }
        });
        let corners = found.drawn.iter().map(|sample| at(&sample.design)).enumerate();
        let line = corners.map(|(index, (x, y))| match index {
            0 => format!("M{x:.1} {y:.1}"),
            _ => format!("H{x:.1}V{y:.1}"),
        });
        let shown = featured(found).map(|(_, design)| &design.schemes);
        let picked = designs.iter().position(|one| Some(&one.1.schemes) == shown).unwrap_or(0);
        Self {
            line: line.collect(),
            dots: dots.collect(),
            picked,
            costs: costs.ticks(across),
            fits: fits.ticks(up),
            target: target.map(|target| fits.place(target, up)).filter(|&y| y >= TOP),
            cost_title: format!("Cost in {}", objective.cost_unit),
            thinned_from: Some(found.points).filter(|&points| points > found.drawn.len()),
            schemes: classes(&found.schemes),
            strips: strips(&found.candidates, designs[picked].1),
        }
    }
}

/// What is drawn, cheapest first. A design that is chosen by its bound may lie off the front.
fn designs(found: &ParetoFront) -> Vec<(Option<&'static str>, &Design)> {
    let chosen = found.chosen.iter().map(|one| (Some("chosen"), one));
    let mut designs: Vec<_> =
        chosen.chain(found.floor.iter().map(|one| (Some("floor"), one))).collect();
    let marked = designs.first().map(|(_, design)| &design.schemes);
    let others = found.drawn.iter().filter(|sample| Some(&sample.design.schemes) != marked);
    designs
        .extend(others.map(|one| ((Some(one.point) == found.knee).then_some("knee"), &one.design)));
    designs.sort_by(|a, b| a.1.score.cost.total_cmp(&b.1.score.cost));
    designs
}

fn caption(Design { score, .. }: &Design, objective: &Objective) -> String {
    let (offer, bound) = (verdict::offer(score, objective), fit(score.bound, None));
    let (protected, extra) = (ByteSize(score.protected_bits / 8), score.extra_bits);
    format!("{offer}: {protected} protected by {extra} extra bits; bound {bound} FIT")
}

fn changes(before: &[usize], after: &Design) -> String {
    let changed = after.schemes.iter().enumerate().filter(|&(at, one)| before.get(at) != Some(one));
    changed.map(|(at, scheme)| format!("{at}:{scheme}")).collect::<Vec<_>>().join(" ")
}

fn classes(schemes: &[String]) -> Vec<(String, String)> {
    let mut colours = (1..=COLOURS).cycle();
    let mut colour = |name: &str| if name == "none" { 0 } else { colours.next().unwrap_or(1) };
    schemes.iter().map(|name| (name.clone(), format!("scheme{}", colour(name)))).collect()
}

fn strips(candidates: &[NamedBytes], design: &Design) -> Vec<(String, Vec<CandidateBox>)> {
    let mut schemes = design.schemes.iter();
    let strips = candidates.chunk_by(|a, b| a.memory == b.memory).map(|pieces| {
        let bytes: u64 = pieces.iter().map(|piece| piece.bytes).sum();
        let cells = pieces.iter().zip(&mut schemes).map(|(piece, &scheme)| CandidateBox {
            name: piece.name.to_string(),
            span: piece.span().to_string(),
            size: ByteSize(piece.bytes).to_string(),
            width: 100.0 * piece.bytes as f64 / bytes as f64,
            scheme,
        });
        (format!("{}, {}", clip(&pieces[0].memory, 24), ByteSize(bytes)), cells.collect())
    });
    strips.collect()
}
