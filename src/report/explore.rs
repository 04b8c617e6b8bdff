//! An exploration for people and for programs.

pub(crate) mod linker;
pub(crate) mod table;
pub(crate) mod verdict;

use super::figures::{self, clip, fold};
use crate::explore::result::{Design, ExplorationKind, ExplorationResult, ParetoFront};
use crate::units::ByteSize;

/// The version of the JSON output. Fields are only ever added.
/// Rows of a placement or a sweep, and names for each scheme of a design, that a terminal shows.
const ROWS: usize = 16;
const NAMES: usize = 8;

/// The answer first, and all of it on one screen.
pub(crate) fn terminal(exploration: &ExplorationResult) -> String {
    let mut text: String =
        verdict::sentences(exploration).iter().map(|one| fold("", one)).collect();
    let table::Table { mut rows, names } = table::shown(exploration);
    let hidden = rows.split_off(rows.len().min(1 + ROWS)).len();
    rows.iter_mut().for_each(|row| row[0] = clip(&row[0], 40));
    text += "\n";
    text += &figures::table(rows, |column| column < names);
    if hidden > 0 {
        text += &format!("and {hidden} more; --csv, --json and --html have them all\n");
    }
    if let ExplorationKind::Front(found) = &exploration.answer
        && let Some((role, design)) = featured(found)
    {
        text += &format!("\n{role}:\n");
        text.extend(by_scheme(found, design).iter().map(|line| fold("- ", line)));
    }
    text += "\nAssumptions:\n";
    text.extend(exploration.assumptions.iter().map(|finding| fold("- ", &finding.message())));
    text
}

/// The one design that a report spells out, and why.
pub(super) fn featured(found: &ParetoFront) -> Option<(&'static str, &Design)> {
    let knee = found.outline.iter().find(|sample| Some(sample.point) == found.knee);
    let designs = [
        ("The chosen design", found.chosen.as_ref()),
        ("The nearest design", found.floor.as_ref()),
        ("The design at the knee", knee.map(|sample| &sample.design)),
        ("The safest design", found.outline.last().map(|sample| &sample.design)),
    ];
    designs.into_iter().find_map(|(role, design)| Some((role, design?)))
}

/// A line for each scheme in use, with its largest candidates. An object's blocks count as one.
fn by_scheme(found: &ParetoFront, design: &Design) -> Vec<String> {
    let line = |(index, scheme): (usize, &String)| {
        let mut sizes = indexmap::IndexMap::<&str, [u64; 2]>::new();
        for (piece, &taken) in found.candidates.iter().zip(&design.schemes) {
            let owner = piece.name.rsplit_once("@0x").map_or(&*piece.name, |(owner, _)| owner);
            sizes.entry(owner).or_default()[usize::from(taken != index)] += piece.bytes;
        }
        sizes.retain(|_, [own, _]| *own > 0);
        sizes.sort_by(|_, a, _, b| b[0].cmp(&a[0]));
        let names = sizes.iter().take(NAMES).map(|(name, &[own, other])| match other {
            0 => clip(name, 40),
            _ => format!("{} of {}", ByteSize(own), clip(name, 40)),
        });
        let more = sizes.len().checked_sub(NAMES).filter(|&more| more > 0);
        let names: Vec<String> = names.chain(more.map(|more| format!("and {more} more"))).collect();
        let bytes = ByteSize(sizes.values().map(|sizes| sizes[0]).sum());
        (bytes.0 > 0).then(|| format!("{scheme} on {bytes}: {}", names.join(", ")))
    };
    found.schemes.iter().enumerate().filter_map(line).collect()
}
