//! The sheet with a row for each range and failure mode, and a total for each goal.

use super::sheet::{CellValue, Sheet, SheetCell, all_but};
use crate::derating::evaluator::{FlipCause, ProtectedRates};
use crate::derating::fmeda::{Fmeda, FmedaGoal, FmedaPart, FmedaRow};
use crate::report::figures::NO_SOURCE;
use crate::spec::platform::{Mechanism, Protection};
use crate::units::Fit;

const NAME: &str = "FMEDA";

const COLUMNS: [(&str, u8); 20] = [
    ("Goal", 20),
    ("Memory", 15),
    ("Range", 15),
    ("Failure mode", 20),
    ("Raw FIT", 11),
    ("Raw FIT in use", 11),
    ("Check-bit FIT", 11),
    ("Safe share", 11),
    ("Unprotected FIT", 13),
    ("Mechanism", 30),
    ("Coverage", 11),
    ("Residual FIT", 11),
    ("Residual FIT, low", 11),
    ("Residual FIT, high", 11),
    ("Bound FIT", 11),
    ("Latent FIT", 11),
    ("Addresses", 25),
    ("SER (FIT/Mbit)", 11),
    ("SER source", 30),
    ("Detected FIT", 13),
];

/// A column of rates, which each goal sums.
#[derive(Clone, Copy)]
pub(super) struct Summed {
    letter: char,
    pub(super) of: fn(&ProtectedRates) -> Fit,
}

pub(super) const RAW: Summed = Summed { letter: 'E', of: |rates| rates.raw };
pub(super) const RAW_USED: Summed = Summed { letter: 'F', of: |rates| rates.raw_used };
pub(super) const CHECK_BITS: Summed = Summed { letter: 'G', of: |rates| rates.check_bits };
pub(super) const UNPROTECTED: Summed = Summed { letter: 'I', of: |rates| rates.unprotected };
pub(super) const RESIDUAL: Summed = Summed { letter: 'L', of: |rates| rates.residual };
pub(super) const LOW: Summed = Summed { letter: 'M', of: |rates| rates.residual_low };
pub(super) const HIGH: Summed = Summed { letter: 'N', of: |rates| rates.residual_high };
pub(super) const BOUND: Summed = Summed { letter: 'O', of: |rates| rates.bound };
pub(super) const LATENT: Summed = Summed { letter: 'P', of: |rates| rates.latent };
pub(super) const DETECTED: Summed = Summed { letter: 'T', of: |rates| rates.detected };

impl Summed {
    fn at(self, row: usize) -> String {
        format!("{}{row}", self.letter)
    }

    pub(super) fn heading(self) -> (&'static str, u8) {
        COLUMNS[self.index()]
    }

    fn index(self) -> usize {
        self.letter as usize - 'A' as usize
    }

    /// Its cell in `row`, as another sheet names it.
    pub(super) fn reference(self, row: usize) -> String {
        format!("{NAME}!{}", self.at(row))
    }
}

/// With the row of each goal's total.
pub(super) fn sheet(fmeda: &Fmeda<'_>) -> (Sheet, Vec<usize>) {
    let (mut sheet, mut totals) = (Sheet::new(NAME, &COLUMNS), Vec::new());
    for goal in &fmeda.goals {
        let first = sheet.next_row();
        for row in &goal.rows {
            sheet.rows.push(cells(goal, row, sheet.next_row()));
        }
        totals.push(sheet.next_row());
        sheet.rows.push(total(goal, first, sheet.next_row() - 1));
    }
    (sheet, totals)
}

/// Stands for the goal in a workload that declares none.
pub(super) const NO_GOAL: &str = "(no goal)";

pub(super) fn name(goal: &FmedaGoal<'_>) -> SheetCell {
    SheetCell::text(goal.goal.map_or(NO_GOAL, |(name, _)| name))
}

fn cells(goal: &FmedaGoal<'_>, row: &FmedaRow<'_>, number: usize) -> Vec<SheetCell> {
    let FmedaRow { part, cause, rates } = row;
    let fit = |column: Summed| CellValue::Fit((column.of)(rates).0).into();
    let share = |value, part: Summed, whole: Summed| {
        SheetCell::computed(CellValue::Share(value), all_but(&part.at(number), &whole.at(number)))
    };
    vec![
        name(goal),
        SheetCell::text(part.memory),
        SheetCell::text(part.range.unwrap_or(if part.span.is_some() { "(all)" } else { "(rest)" })),
        SheetCell::text(failure_mode(*cause)),
        fit(RAW),
        fit(RAW_USED),
        fit(CHECK_BITS),
        share(row.safe_share(), UNPROTECTED, RAW),
        fit(UNPROTECTED),
        SheetCell::text(mechanism(part, rates.checked.0 > 1e-9 * rates.unprotected.0)),
        share(row.coverage(), RESIDUAL, UNPROTECTED),
        fit(RESIDUAL),
        fit(LOW),
        fit(HIGH),
        fit(BOUND),
        fit(LATENT),
        part.span.map(SheetCell::text).unwrap_or_default(),
        CellValue::Number(part.rate.ser.fit_per_mbit()).into(),
        SheetCell::text(part.rate.source.as_deref().unwrap_or(NO_SOURCE)),
        fit(DETECTED),
    ]
}

fn total(goal: &FmedaGoal<'_>, first: usize, last: usize) -> Vec<SheetCell> {
    let mut cells = vec![SheetCell::default(); COLUMNS.len()];
    (cells[0], cells[3]) = (name(goal), SheetCell::text("total"));
    let of_goal = [UNPROTECTED, RESIDUAL, LOW, HIGH, BOUND, LATENT, DETECTED];
    for column in [RAW, RAW_USED, CHECK_BITS].into_iter().chain(of_goal) {
        let sum = format!("SUM({}:{})", column.at(first), column.at(last));
        cells[column.index()] =
            SheetCell::computed(CellValue::Fit((column.of)(&goal.total).0), sum);
    }
    cells.into_iter().map(SheetCell::bold).collect()
}

fn failure_mode(cause: FlipCause) -> &'static str {
    match cause {
        FlipCause::SingleCell => "single-cell upset",
        FlipCause::MultiCell => "multi-cell upset",
        FlipCause::CheckBits => "upset in check bits",
        FlipCause::PileUp => "pile-up of upsets",
    }
}

/// `is_checked` tells whether the software's own checks take a part.
fn mechanism(part: &FmedaPart<'_>, is_checked: bool) -> String {
    // A comparator leaves nothing for the software to find.
    let further = match part.is_in_lockstep {
        true => Some("lockstep".to_owned()),
        false => is_checked.then(|| "software checks".to_owned()),
    };
    let protection = part.protection;
    if let Some(only) = further.clone().filter(|_| protection.is_none()) {
        return only;
    }
    let Protection { scheme, code, .. } = protection;
    let mut words = vec![match (code, &scheme.mechanism) {
        (Some(code), _) => {
            let data_bits = code.data_bits();
            format!("{} ({},{data_bits})", scheme.name, data_bits + code.check_bits())
        }
        (None, Mechanism::Datasheet { .. }) => format!("{} (datasheet)", scheme.name),
        (None, _) => scheme.name.clone(),
    }];
    words.extend(scheme.write_back.then(|| "write-back".to_owned()));
    words.extend(scheme.scrub.map(|interval| format!("scrub every {interval}")));
    words.extend(scheme.reports_corrections.then(|| "reports corrections".to_owned()));
    words.extend(further);
    words.join(", ")
}
