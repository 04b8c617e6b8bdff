//! Sheets as a workbook. Each formula carries its result, for readers that do not recalculate.

use rust_xlsxwriter::FormatAlign::{Left, Right, Top};
use rust_xlsxwriter::{Format, FormatBorder, Formula, Workbook, Worksheet, XlsxError};

use super::sheet::{CellValue, Sheet, SheetCell, UNDEFINED};
use crate::error::{Error, Result};
use crate::report::figures::clip;

/// The characters that a cell holds, even if each takes two units of UTF-16.
const MAX_TEXT: usize = 32_767 / 2;
/// Both in points.
const LINE_HEIGHT: f64 = 15.0;
const MAX_HEIGHT: f64 = 409.0;

pub(super) fn write(sheets: &[Sheet]) -> Result<Vec<u8>> {
    let (mut workbook, formats) = (Workbook::new(), [false, true].map(Formats::new));
    let filled = sheets.iter().try_for_each(|one| fill(workbook.add_worksheet(), one, &formats));
    filled.and_then(|()| workbook.save_to_buffer()).map_err(|error| {
        Error::new(format!("the FMEDA does not fit a workbook: {error}")).fix("name a .csv file")
    })
}

struct Formats {
    text: Format,
    number: Format,
    fit: Format,
    share: Format,
}

impl Formats {
    fn new(is_bold: bool) -> Self {
        let plain = Format::new().set_align(Top);
        let plain = if is_bold { plain.set_bold() } else { plain };
        let number = plain.clone().set_align(Right);
        Self {
            // The format `@` keeps a text from turning into a formula when it is edited.
            text: plain.set_align(Left).set_indent(1).set_text_wrap().set_num_format("@"),
            fit: number.clone().set_num_format("[=0]0;[<0.01]0.000E+00;0.0000"),
            share: number.clone().set_num_format("0.000%"),
            number,
        }
    }

    fn of(&self, cell: &SheetCell) -> &Format {
        match cell.value {
            CellValue::Text(_) if cell.formula.is_none() => &self.text,
            CellValue::Blank | CellValue::Text(_) | CellValue::Number(_) => &self.number,
            CellValue::Fit(_) => &self.fit,
            CellValue::Share(_) => &self.share,
        }
    }
}

fn fill(page: &mut Worksheet, sheet: &Sheet, formats: &[Formats; 2]) -> Result<(), XlsxError> {
    page.set_name(sheet.name)?.set_freeze_panes(1, 0)?.set_repeat_rows(0, 0)?;
    page.set_landscape().set_print_fit_to_pages(1, 0);
    for (index, &(name, width)) in sheet.columns.iter().enumerate() {
        let (column, format) = (index as u16, heading(sheet, index));
        page.set_column_width(column, width)?.write_string_with_format(0, column, name, &format)?;
    }
    page.set_row_height(0, 2.0 * LINE_HEIGHT)?;
    for (row, cells) in (1..).zip(&sheet.rows) {
        page.set_row_height(row, height(cells, sheet))?;
        for (column, cell) in (0..).zip(cells) {
            put(page, row, column, cell, formats[usize::from(cell.is_bold)].of(cell))?;
        }
    }
    Ok(())
}

/// A heading over figures goes to the right, as they do.
fn heading(sheet: &Sheet, column: usize) -> Format {
    let is_words = |it: &SheetCell| matches!(it.value, CellValue::Text(_)) && it.formula.is_none();
    let mut cells = sheet.rows.iter().filter_map(|row| row.get(column));
    let format = match cells.any(is_words) {
        true => Format::new().set_align(Left).set_indent(1),
        false => Format::new().set_align(Right),
    };
    let format = format.set_bold().set_text_wrap().set_background_color(0xE8_EC_F1);
    format.set_border_bottom(FormatBorder::Thin)
}

/// Room for the text that wraps most, since not every program makes it by itself.
fn height(cells: &[SheetCell], sheet: &Sheet) -> f64 {
    let lines = cells.iter().zip(&sheet.columns).map(|(cell, &(_, width))| match &cell.value {
        CellValue::Text(text) => textwrap::wrap(text, usize::from(width) - 1).len(),
        _ => 1,
    });
    (LINE_HEIGHT * lines.max().unwrap_or(1) as f64).min(MAX_HEIGHT)
}

fn put(
    page: &mut Worksheet,
    row: u32,
    column: u16,
    cell: &SheetCell,
    format: &Format,
) -> Result<(), XlsxError> {
    let content = match &cell.value {
        CellValue::Blank => return Ok(()),
        CellValue::Text(text) => Err(clip(text, MAX_TEXT)),
        CellValue::Share(None) => Err(UNDEFINED.to_owned()),
        CellValue::Number(it) | CellValue::Fit(it) | CellValue::Share(Some(it)) => Ok(*it),
    };
    match (&cell.formula, content) {
        (Some(formula), content) => {
            let result = content.map_or_else(|text| text, |number| format!("{number:?}"));
            let formula = Formula::new(formula).set_result(result);
            page.write_formula_with_format(row, column, formula, format)
        }
        (None, Ok(number)) => page.write_number_with_format(row, column, number, format),
        (None, Err(text)) => page.write_string_with_format(row, column, text, format),
    }?;
    Ok(())
}
