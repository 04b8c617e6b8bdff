//! The sheets that say what the figures rest on, and what they leave out.

use super::rows::NO_GOAL;
use super::sheet::{CellValue, Sheet, SheetCell};
use crate::derating::fmeda::Fmeda;
use crate::derating::result::DeratingResult;
use crate::report::document::Provenance;
use crate::report::figures::NO_SOURCE;
use crate::spec::Platform;

const OUTSIDE: &str = "Outside";

const NOT_COVERED: &str = "Not covered: caches and registers that have no rows, other \
    flip-flops, logic, and permanent faults. Only a FIT listed here is charged.";

const READING: [&str; 5] = [
    "Safe share = 1 - unprotected / raw, where unprotected is what would violate the goal with no \
     mechanism. Coverage = 1 - residual / unprotected. Both are n/a for check bits and pile-up, \
     which only a mechanism brings about.",
    "A decoder also raises its alarm for harmless upsets and for its check bits. With no reaction \
     in time that counts as residual, so a coverage or an SPFM can be negative.",
    "Detected is the rate of the alarms of decoders and of the software's checks. It is a part of \
     the residual unless the goal reacts in time. A check that comes too late for the goal earns \
     nothing. The sheet Modes gives each rate while that mode runs.",
    "Low and high are the ends of the 95 % interval where Monte Carlo played a part, and else \
     equal the value. The bound takes no credit without evidence; the sheet Bound lists what \
     that adds.",
    "The PMHF contribution has no term for a latent fault that meets another, beyond pile-up \
     within a code word.",
];

pub(super) fn sources(fmeda: &Fmeda<'_>) -> Sheet {
    let mut sheet =
        Sheet::new("Sources", &[("Input", 56), ("Value", 12), ("Unit", 20), ("Source", 60)]);
    sheet.rows.extend(fmeda.inputs.iter().map(|input| {
        let (value, source) = (CellValue::Number(input.value), input.source.unwrap_or(NO_SOURCE));
        let (key, unit) = (SheetCell::text(&input.key), SheetCell::text(input.unit));
        vec![key, value.into(), unit, SheetCell::text(source)]
    }));
    sheet
}

/// With the cell of its total, as another sheet names it.
pub(super) fn outside(platform: &Platform) -> (Sheet, String) {
    let mut sheet = Sheet::new(OUTSIDE, &[("Part", 60), ("Charged FIT", 14), ("Source", 60)]);
    sheet.rows.push(vec![SheetCell::text(NOT_COVERED)]);
    sheet.rows.extend(platform.outside.iter().map(|(name, part)| {
        let fit = part.fit.map_or(SheetCell::text("not charged"), |it| CellValue::Fit(it.0).into());
        let source = part.source.as_deref().unwrap_or(NO_SOURCE);
        vec![SheetCell::text(name), fit, SheetCell::text(source)]
    }));
    let row = sheet.next_row();
    let sum =
        SheetCell::computed(CellValue::Fit(platform.charged().0), format!("SUM(B2:B{})", row - 1));
    sheet.rows.push(vec![SheetCell::text("total").bold(), sum.bold()]);
    (sheet, format!("{OUTSIDE}!B{row}"))
}

/// The credits that each goal's bound withholds, or with no goals the mission's.
pub(super) fn withheld(derating: &DeratingResult) -> Sheet {
    let columns = [("Goal", 20), ("Adds FIT", 12), ("Cause", 50), ("In", 40), ("Remedy", 70)];
    let mut sheet = Sheet::new("Bound", &columns);
    let goals = derating.goals.iter().map(|goal| (&goal.name[..], &goal.withheld));
    let mission =
        derating.goals.is_empty().then_some((NO_GOAL, &derating.mission.figures.withheld));
    for (goal, credits) in goals.chain(mission) {
        sheet.rows.extend(credits.iter().map(|credit| {
            let [goal, cause, place, remedy] =
                [goal, credit.cause(), &credit.place(), credit.remedy()].map(SheetCell::text);
            vec![goal, CellValue::Fit(credit.fit.0).into(), cause, place, remedy]
        }));
    }
    sheet
}

pub(super) fn notes(
    derating: &DeratingResult,
    provenance: &Provenance,
    design: Option<&str>,
) -> Sheet {
    let mut sheet = Sheet::new("Notes", &[("Kind", 14), ("Note", 120)]);
    let mut note = |kind, text: &str| sheet.rows.push([kind, text].map(SheetCell::text).into());
    let scope = match &derating.mission.only_mode {
        Some(mode) => format!("The figures are those of mode `{mode}` alone."),
        None => "The figures are the mission's: each mode weighs by its share.".to_owned(),
    };
    note("scope", &scope);
    design.into_iter().for_each(|design| note("scope", design));
    derating.warnings.iter().for_each(|warning| note(warning.label(), &warning.text()));
    derating.assumptions.iter().for_each(|finding| note("assumption", &finding.message()));
    READING.into_iter().for_each(|text| note("definition", text));
    note("version", &format!("derate {}", provenance.version));
    note("command", &provenance.command);
    for (path, hash) in &provenance.inputs {
        note("input", &format!("{path}: SHA-256 {}", hash.as_deref().unwrap_or("unknown")));
    }
    sheet
}
