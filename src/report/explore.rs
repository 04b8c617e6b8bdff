//! An exploration as a document: its verdict, a table of designs, places or configurations, and
//! the one design that matters most.

pub(crate) mod linker;
pub(crate) mod table;
pub(crate) mod verdict;

use indexmap::IndexMap;

use self::verdict::{amount, featured};
use super::bound;
use super::charts::front::front;
use super::charts::policies;
use super::document::{Document, Table, View};
use super::figures::{bare, clip, join, or_dash, when};
use crate::derating::result::with_interval;
use crate::explore::cost::CostKind;
use crate::explore::result::{
    Design, DesignScore, ExplorationKind, ExplorationResult, Objective, ParetoFront, Placement,
    PolicySet,
};
use crate::units::{Address, ByteSize, significant};

/// The rows of the table in a summary, and the names listed for each scheme of a design.
const ROWS: usize = 16;
const NAMES: usize = 8;
/// A table has no column for detections that are all rarer than this.
const NOTABLE_FIT: f64 = 1e-3;

/// For a terminal.
pub(crate) fn render(result: &ExplorationResult) -> String {
    document(result, View::Summary).to_text()
}

pub(super) fn document(result: &ExplorationResult, view: View) -> Document {
    let (mut sentences, objective) = (verdict::sentences(result), &result.objective);
    let document = Document::new(view, sentences.remove(0));
    let mut document = document.with_findings(&result.warnings, &result.assumptions);
    document.flag_for_more = "--csv";
    for sentence in sentences {
        match result.falls_short() {
            true => document.verdict(sentence, false),
            false => document.paragraph(sentence),
        }
    }
    bound::explain(&mut document, None, verdict::withheld(result));
    match &result.answer {
        ExplorationKind::Front(found) => {
            let target = result.budget.as_ref().and_then(|budget| budget.target_fit);
            document.charts(|| policies::fronts(&result.write_policies, objective, target));
            document.table(policy_sets(result));
            if view == View::Page {
                let (chart, picker) = front(found, objective, target);
                document.charts(|| [chart]);
                document.picker(picker);
            }
            document.table(scores("Design", &outline(found), objective));
            document.table(check_sets(result));
            if let Some((role, design)) = featured(found) {
                document.heading(role);
                let chosen = result.write_policies.iter().filter(|set| set.is_chosen);
                let interleaves = design.score.interleave.iter();
                let mut lines = by_scheme(found, design);
                lines.extend(
                    interleaves.map(|(name, it)| format!("an interleave of {it} in {name}")),
                );
                lines.extend(chosen.map(PolicySet::name));
                document.list(lines, false);
            }
        }
        ExplorationKind::Placement(found) => document.table(places(found)),
        ExplorationKind::Sweep(found) => {
            let rows = found.sweep.iter().map(|one| (one.name.clone(), one.trial.score.as_ref()));
            document.table(scores("Configuration", &Vec::from_iter(rows), objective));
        }
    }
    document
}

/// A row's name, and its score unless it misses a deadline.
type ScoreRow<'a> = (String, Option<&'a DesignScore>);

/// Some points of the front, and each scheme on everything if that is not among them.
fn outline(found: &ParetoFront) -> Vec<ScoreRow<'_>> {
    let mut rows = Vec::from_iter(found.outline.iter().map(|sample| {
        let knee = when(Some(sample.point) == found.knee, ", the knee");
        (format!("point {}{knee}", sample.point), &sample.design.score)
    }));
    let listed = Vec::from_iter(rows.iter().map(|(_, score)| (score.cost, score.fit)));
    let uniform =
        found.uniform.iter().filter(|it| !listed.contains(&(it.score.cost, it.score.fit)));
    rows.extend(found.chosen.iter().map(|design| ("chosen".to_owned(), &design.score)));
    rows.extend(uniform.map(|one| (format!("all {}", one.name), &one.score)));
    rows.sort_by(|a, b| a.1.cost.total_cmp(&b.1.cost));
    rows.into_iter().map(|(name, score)| (name, Some(score))).collect()
}

fn scores(kind: &str, rows: &[ScoreRow<'_>], objective: &Objective) -> impl Into<Table> {
    let mut scores = rows.iter().filter_map(|(_, score)| *score);
    let is_just_bits = objective.cost == CostKind::Bits
        && scores.all(|score| score.cost.round() == score.extra_bits as f64);
    let fit = |score: &DesignScore| with_interval(score.fit, score.fit_interval).to_string();
    let cost = format!("Cost {}", objective.cost_unit);
    Table::of(rows)
        .name(kind, |(name, _)| name)
        .figure(&cost, |row| or_dash(row.1, |score| amount(score.cost, objective)))
        .only_if(!is_just_bits)
        .figure("Extra bits", |row| or_dash(row.1, |score| score.extra_bits))
        .optional_figure("Protected", |row| or_dash(row.1, |it| ByteSize(it.protected_bits / 8)))
        .figure("FIT", |row| row.1.map_or("late".to_owned(), fit))
        .figure("Detected FIT", |row| or_dash(row.1, |score| bare(score.detected)))
        .only_if(rows.iter().filter_map(|row| row.1).any(is_detecting))
        .figure("Bound FIT", |row| or_dash(row.1, |score| bare(score.bound)))
        .room(ROWS)
}

/// Whether a design's detections are worth a column: more than upsets that pile up under a code.
fn is_detecting(score: &DesignScore) -> bool {
    score.detected.0 > NOTABLE_FIT
}

/// The best design under each combination of write policies, the cheapest first.
fn policy_sets(result: &ExplorationResult) -> impl Into<Table> {
    let (mut sets, objective) = (Vec::from_iter(&result.write_policies), &result.objective);
    let cost = |set: &PolicySet| set.score.as_ref().map_or(f64::INFINITY, |score| score.cost);
    sets.sort_by(|a, b| cost(a).total_cmp(&cost(b)));
    let codes = |set: &PolicySet| {
        let code = |cache, array| set.design.get(&format!("{cache}.{array}")).map_or("-", |it| it);
        let each = set.write.keys().map(|it| format!("{}, {}", code(it, "data"), code(it, "tags")));
        join(each, "\n")
    };
    let fit = |score: &DesignScore| with_interval(score.fit, score.fit_interval).to_string();
    Table::of(sets)
        .name("Write policy", |set| set.name().replace(", ", "\n"))
        .name("Data, tags", codes)
        .figure(&format!("Cost\n{}", objective.cost_unit), |set| {
            or_dash(set.score.as_ref(), |score| amount(score.cost, objective))
        })
        .figure("FIT", |set| set.score.as_ref().map_or("late".to_owned(), fit))
        .figure("Detected\nFIT", |set| or_dash(set.score.as_ref(), |it| bare(it.detected)))
        .figure("Bound\nFIT", |set| or_dash(set.score.as_ref(), |it| bare(it.bound)))
        .figure("Writes to\nmemory/s", |set| significant(set.writes_per_second))
        .room(ROWS)
}

/// The best design with each set of the optional checks, the cheapest first.
fn check_sets(result: &ExplorationResult) -> impl Into<Table> {
    let (mut sets, objective) = (Vec::from_iter(&result.checks), &result.objective);
    sets.sort_by(|a, b| a.score.cost.total_cmp(&b.score.cost));
    let heading = |what: &str| format!("{what}\n{}", objective.cost_unit);
    Table::of(sets)
        .name("Optional checks", |set| match set.mechanisms.is_empty() {
            true => "none".to_owned(),
            false => join(&set.mechanisms, ", "),
        })
        .figure(&heading("Checks"), |set| amount(set.check_cost, objective))
        .figure(&heading("With codes"), |set| amount(set.score.cost, objective))
        .figure("FIT", |set| with_interval(set.score.fit, set.score.fit_interval))
        .figure("Bound FIT", |set| bare(set.score.bound))
        .room(ROWS)
}

/// The objects that change their bank come first.
fn places(found: &Placement) -> impl Into<Table> {
    let mut places = Vec::from_iter(&found.placement);
    places.sort_by_key(|place| place.bank == place.present_bank);
    Table::of(places)
        .name("Object", |place| &place.object.name)
        .name("From", |place| &place.present_bank)
        .name("To", |place| &place.bank)
        .name("Scheme", |place| &place.scheme)
        .optional_figure("Address", |place| Address(place.object.base))
        .optional_figure("Size", |place| place.object.size())
        .figure("FIT", |place| with_interval(place.fit, place.fit_interval))
        .room(ROWS)
}

/// A line for each scheme in use, with its largest candidates. An object's blocks count as one.
fn by_scheme(found: &ParetoFront, design: &Design) -> Vec<String> {
    let lines = found.schemes.iter().enumerate().filter_map(|(index, scheme)| {
        // For each object, its bytes under this scheme and under others.
        let mut sizes = IndexMap::<&str, [u64; 2]>::new();
        for (piece, &taken) in found.candidates.iter().zip(&design.schemes) {
            let owner = piece.name.rsplit_once("@0x").map_or(&*piece.name, |(owner, _)| owner);
            sizes.entry(owner).or_default()[usize::from(taken != index)] += piece.bytes;
        }
        sizes.retain(|_, [own, _]| *own > 0);
        sizes.sort_by(|_, a, _, b| b[0].cmp(&a[0]));
        let names = sizes.iter().take(NAMES).map(|(name, &[own, other])| {
            when(other > 0, format!("{} of ", ByteSize(own))) + &clip(name, 40)
        });
        let more = (sizes.len() > NAMES).then(|| format!("and {} more", sizes.len() - NAMES));
        let bytes = ByteSize(sizes.values().map(|[own, _]| own).sum());
        (bytes.0 > 0).then(|| format!("{scheme} on {bytes}: {}", join(names.chain(more), ", ")))
    });
    lines.collect()
}
