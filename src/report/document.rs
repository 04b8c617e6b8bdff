//! What a command has to say, before it is laid out: an answer, and then sections of paragraphs,
//! tables and charts.
//!
//! Each command builds one [`Document`]. `text` lays it out for a terminal, and `page` as HTML, so
//! the two cannot disagree. Text in backticks is a name or a key, which a page shows as code.

mod chart;
mod page;
mod table;
mod text;

pub(super) use self::chart::{
    Chart, DesignPicker, Marker, PickerCell, PickerScheme, SvgElement, Tick,
};
pub(crate) use self::page::Provenance;
pub(super) use self::table::{BarSegment, Table, TableBuilder};
use crate::finding::{Finding, Warnings};

/// How much a document shows.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum View {
    /// One screen of a terminal. Long tables are cut, and wide ones are made to fit.
    Summary,
    /// Every table in full, for a terminal.
    Details,
    /// Tables in full, and the charts.
    Page,
}

impl View {
    pub(super) fn terminal(details: bool) -> Self {
        if details { Self::Details } else { Self::Summary }
    }

    /// How many rows to show of a list of which a summary has room for `room`.
    pub(super) fn rows(self, room: usize) -> usize {
        if self == Self::Summary { room } else { usize::MAX }
    }
}

pub(super) struct Document {
    pub(super) view: View,
    /// The result in one sentence, which comes first.
    answer: String,
    sections: Vec<DocumentSection>,
    /// A page shows these. For a terminal, the command line prints them on standard error.
    warnings: Warnings,
    assumptions: Vec<Finding>,
    /// The flag that gives what a summary leaves out.
    pub(super) flag_for_more: &'static str,
}

/// On a page, a section with a title can be folded away.
#[derive(Default)]
struct DocumentSection {
    title: Option<String>,
    is_open: bool,
    blocks: Vec<DocumentBlock>,
}

enum DocumentBlock {
    Heading(String),
    /// `class` is its style on a page.
    Paragraph {
        text: String,
        class: &'static str,
    },
    List {
        items: Vec<String>,
        class: &'static str,
    },
    Table(Table),
    Chart(Chart),
    Picker(DesignPicker),
}

impl Document {
    pub(super) fn new(view: View, answer: String) -> Self {
        let (sections, flag_for_more) = (vec![DocumentSection::default()], "--details");
        let (warnings, assumptions) = Default::default();
        Self { view, answer, sections, warnings, assumptions, flag_for_more }
    }

    pub(super) fn with_findings(self, warnings: &Warnings, assumptions: &[Finding]) -> Self {
        Self { warnings: warnings.clone(), assumptions: assumptions.to_vec(), ..self }
    }

    /// Adds those of another result's assumptions that it does not have yet.
    pub(super) fn assume(&mut self, others: &[Finding]) {
        self.assumptions.retain(|own| !others.contains(own));
        self.assumptions.extend_from_slice(others);
    }

    /// Starts a section, which holds all that is added until the next one starts.
    pub(super) fn section(&mut self, title: impl Into<String>, is_open: bool) {
        self.sections.push(DocumentSection { title: Some(title.into()), is_open, blocks: vec![] });
    }

    fn add(&mut self, block: DocumentBlock) {
        self.sections.last_mut().expect("a document starts with a section").blocks.push(block);
    }

    pub(super) fn heading(&mut self, text: impl Into<String>) {
        self.add(DocumentBlock::Heading(text.into()));
    }

    pub(super) fn paragraph(&mut self, text: impl Into<String>) {
        self.add(DocumentBlock::Paragraph { text: text.into(), class: "" });
    }

    /// A remark on the table before it.
    pub(super) fn note(&mut self, text: impl Into<String>) {
        self.add(DocumentBlock::Paragraph { text: text.into(), class: "note" });
    }

    /// A paragraph that a page highlights, in red if a requirement is not met.
    pub(super) fn verdict(&mut self, text: String, is_met: bool) {
        let class = if is_met { "alert" } else { "alert over" };
        self.add(DocumentBlock::Paragraph { text, class });
    }

    /// A list, which a page highlights in red if it `is_alarming`. An empty one is left out.
    pub(super) fn list(&mut self, items: Vec<String>, is_alarming: bool) {
        if !items.is_empty() {
            let class = if is_alarming { "alert over" } else { "" };
            self.add(DocumentBlock::List { items, class });
        }
    }

    /// A table with no rows is left out.
    pub(super) fn table(&mut self, table: impl Into<Table>) {
        let table = table.into();
        if table.rows > 0 {
            self.add(DocumentBlock::Table(table));
        }
    }

    /// Only a page has charts, so `draw` is called for no other view.
    pub(super) fn charts<C: IntoIterator<Item = Chart>>(&mut self, draw: impl FnOnce() -> C) {
        if self.view == View::Page {
            draw().into_iter().for_each(|chart| self.add(DocumentBlock::Chart(chart)));
        }
    }

    pub(super) fn picker(&mut self, picker: DesignPicker) {
        self.add(DocumentBlock::Picker(picker));
    }
}
