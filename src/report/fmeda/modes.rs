//! The sheet with a row for each memory and mode, and for each goal their weighted sum.

use super::rows::{self, BOUND, DETECTED, HIGH, LATENT, LOW, RAW, RESIDUAL, Summed, UNPROTECTED};
use super::sheet::{CellValue, Sheet, SheetCell};
use crate::derating::fmeda::{Fmeda, FmedaGoal};

const LABELS: [(&str, u8); 4] = [("Goal", 20), ("Memory", 15), ("Mode", 20), ("Share", 11)];
/// The letter of the column of shares. The rates follow it.
const SHARE: char = 'D';
const RATES: [Summed; 8] = [RAW, UNPROTECTED, RESIDUAL, LOW, HIGH, BOUND, LATENT, DETECTED];

pub(super) fn sheet(fmeda: &Fmeda<'_>) -> Sheet {
    let mut sheet = Sheet::new("Modes", &[&LABELS[..], &RATES.map(Summed::heading)].concat());
    for goal in &fmeda.goals {
        let first = sheet.next_row();
        for row in &goal.modes {
            let [memory, mode] = [row.memory, row.mode].map(SheetCell::text);
            let labels = [rows::name(goal), memory, mode, CellValue::Share(Some(row.share)).into()];
            let rates = RATES.map(|column| CellValue::Fit((column.of)(&row.rates).0).into());
            sheet.rows.push(labels.into_iter().chain(rates).collect());
        }
        sheet.rows.push(weighted_sum(goal, first, sheet.next_row() - 1));
    }
    sheet
}

fn weighted_sum(goal: &FmedaGoal<'_>, first: usize, last: usize) -> Vec<SheetCell> {
    let blank = SheetCell::default;
    let labels = [rows::name(goal), blank(), SheetCell::text("weighted sum"), blank()];
    let rates = (SHARE..='Z').skip(1).zip(RATES).map(|(letter, column)| {
        let sum =
            format!("SUMPRODUCT({SHARE}{first}:{SHARE}{last},{letter}{first}:{letter}{last})");
        SheetCell::computed(CellValue::Fit((column.of)(&goal.total).0), sum)
    });
    labels.into_iter().chain(rates).map(SheetCell::bold).collect()
}
