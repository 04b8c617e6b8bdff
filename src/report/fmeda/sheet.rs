//! A table, before it has a file format.

/// Stands for a share of nothing.
pub(super) const UNDEFINED: &str = "n/a";

pub(super) struct Sheet {
    pub(super) name: &'static str,
    /// Each heading, with its width in characters.
    pub(super) columns: Vec<(&'static str, u8)>,
    /// A row may stop short.
    pub(super) rows: Vec<Vec<SheetCell>>,
}

#[derive(Clone, Default)]
pub(super) struct SheetCell {
    pub(super) value: CellValue,
    /// Gives `value` again, in a workbook.
    pub(super) formula: Option<String>,
    pub(super) is_bold: bool,
}

#[derive(Clone, Default)]
pub(super) enum CellValue {
    #[default]
    Blank,
    Text(String),
    /// An input, shown in full.
    Number(f64),
    Fit(f64),
    /// Absent if it is undefined.
    Share(Option<f64>),
}

impl Sheet {
    pub(super) fn new(name: &'static str, columns: &[(&'static str, u8)]) -> Self {
        Self { name, columns: columns.to_vec(), rows: Vec::new() }
    }

    /// The number that formulas use for the next row. The headings are row 1.
    pub(super) fn next_row(&self) -> usize {
        self.rows.len() + 2
    }
}

impl From<CellValue> for SheetCell {
    fn from(value: CellValue) -> Self {
        Self { value, ..Self::default() }
    }
}

impl SheetCell {
    pub(super) fn text(text: impl ToString) -> Self {
        CellValue::Text(text.to_string()).into()
    }

    pub(super) fn computed(value: CellValue, formula: String) -> Self {
        Self { formula: Some(formula), ..value.into() }
    }

    pub(super) fn bold(self) -> Self {
        Self { is_bold: true, ..self }
    }
}

/// The formula for the share of `whole` that is not `part`.
pub(super) fn all_but(part: &str, whole: &str) -> String {
    format!("IF({whole}>0,1-{part}/{whole},\"{UNDEFINED}\")")
}
