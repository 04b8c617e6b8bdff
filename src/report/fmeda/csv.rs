//! Sheets as one CSV file: the first at the top, and each other after a blank row and its name.

use std::iter::repeat;

use csv::{QuoteStyle, WriterBuilder};

use super::sheet::{CellValue, Sheet, SheetCell, UNDEFINED};

pub(super) fn write(sheets: &[Sheet]) -> Vec<u8> {
    let width = sheets.iter().map(|sheet| sheet.columns.len()).max().unwrap_or(0);
    // Quotes keep a text in one cell where the separator is taken to be a semicolon.
    let mut writer = WriterBuilder::new().quote_style(QuoteStyle::NonNumeric).from_writer(vec![]);
    let mut write = |fields: Vec<String>| {
        let padded = fields.into_iter().chain(repeat(String::new())).take(width);
        writer.write_record(padded).expect("rows of one width go into memory");
    };
    for (index, sheet) in sheets.iter().enumerate() {
        if index > 0 {
            write(Vec::new());
            write(vec![sheet.name.to_owned()]);
        }
        write(sheet.columns.iter().map(|&(heading, _)| heading.to_owned()).collect());
        sheet.rows.iter().for_each(|row| write(row.iter().map(field).collect()));
    }
    let bytes = writer.into_inner().expect("memory can be flushed");
    // Without a byte-order mark, Excel reads a file in the local code page.
    if bytes.is_ascii() { bytes } else { ["\u{feff}".as_bytes(), &bytes].concat() }
}

fn field(cell: &SheetCell) -> String {
    match &cell.value {
        CellValue::Blank => String::new(),
        CellValue::Text(text) if could_be_evaluated(text) => format!("'{text}"),
        CellValue::Text(text) => text.clone(),
        CellValue::Share(None) => UNDEFINED.to_owned(),
        CellValue::Number(number) | CellValue::Fit(number) | CellValue::Share(Some(number)) => {
            format!("{number:?}")
        }
    }
}

/// Whether a spreadsheet would take it for a formula or a number.
fn could_be_evaluated(text: &str) -> bool {
    let text = text.trim();
    text.starts_with(['=', '+', '-', '@']) || text.parse().is_ok_and(f64::is_finite)
}
