//! Lays a document out for a terminal of 80 columns. Charts are left out.

use comfy_table::{CellAlignment, presets};

use super::{Document, DocumentBlock, Table, View};
use crate::report::figures::{clip, when};

const WIDTH: usize = 80;
/// The characters that tell most names apart.
const LEGIBLE_NAME: usize = 22;

/// Wraps a paragraph, and indents all but its first line.
fn wrap(first_indent: &str, text: &str) -> String {
    let options = textwrap::Options::new(WIDTH).initial_indent(first_indent).break_words(false);
    let options = options.word_splitter(textwrap::WordSplitter::NoHyphenation);
    textwrap::fill(text, options.subsequent_indent("  ")) + "\n"
}

fn heading(text: &str) -> String {
    let colon = when(!text.contains(": ") && !text.ends_with('.'), ":");
    format!("\n{}", wrap("", &format!("{text}{colon}")))
}

impl Document {
    pub(crate) fn to_text(&self) -> String {
        // These put the answer itself in doubt, so they come even earlier.
        let uncovered = self.warnings.iter().map(|warning| &warning.finding);
        let uncovered = uncovered.filter(|finding| {
            ["unseen_memory", "flawed_run", "no_output"].contains(&finding.kind())
        });
        let mut text: String = uncovered.map(|warning| wrap("", &warning.message())).collect();
        text += &wrap("", &self.answer);
        for section in &self.sections {
            text.extend(section.title.iter().map(|title| format!("\n== {title} ==\n")));
            let mut follows_heading = false;
            for block in &section.blocks {
                text += &match block {
                    DocumentBlock::Heading(text) => heading(text),
                    DocumentBlock::Paragraph { text, .. } => wrap("", text),
                    DocumentBlock::List { items, .. } => {
                        items.iter().map(|it| wrap("- ", it)).collect()
                    }
                    DocumentBlock::Table(table) => {
                        when(!follows_heading, "\n") + &self.lay_out(table)
                    }
                    DocumentBlock::Chart(_) | DocumentBlock::Picker(_) => continue,
                };
                follows_heading = matches!(block, DocumentBlock::Heading(_));
            }
        }
        if !self.assumptions.is_empty() {
            let hint = format!(" ({} gives the full tables)", self.flag_for_more);
            text += &heading(&format!("Assumptions{}", when(self.view == View::Summary, hint)));
            text.extend(self.assumptions.iter().map(|finding| wrap("- ", &finding.message())));
        }
        text
    }

    /// To make a table fit a summary, long names are cut first, then the optional columns go, and
    /// then names are cut further. If even that does not make it fit, it keeps legible names.
    fn lay_out(&self, table: &Table) -> String {
        if self.view != View::Summary {
            return table.to_text();
        }
        let rows = table.rows.min(table.room);
        let with_all =
            (LEGIBLE_NAME..=48).rev().map(|name_width| table.grid(rows, true, name_width));
        let with_fewer = (8..=48).rev().map(|name_width| table.grid(rows, false, name_width));
        let fits = |grid: &String| grid.lines().all(|line| line.chars().count() <= WIDTH);
        let grid = with_all
            .chain(with_fewer)
            .find(fits)
            .unwrap_or_else(|| table.grid(rows, false, LEGIBLE_NAME));
        let (more, flag) = (table.rows - rows, self.flag_for_more);
        grid + &when(more > 0, format!("and {more} more, which {flag} gives\n"))
    }
}

impl Table {
    /// The whole table, however wide it is.
    pub(crate) fn to_text(&self) -> String {
        self.grid(self.rows, true, usize::MAX)
    }

    fn grid(&self, rows: usize, with_optional: bool, name_width: usize) -> String {
        let columns = self.columns.iter().filter(|column| column.bars.is_empty());
        let columns = columns.filter(|column| with_optional || !column.is_optional);
        let mut grid = comfy_table::Table::new();
        grid.load_style(presets::NOTHING).add_row(columns.clone().map(|column| &column.heading));
        for row in 0..rows {
            let width = |is_name| if is_name { name_width } else { usize::MAX };
            grid.add_row(columns.clone().map(|one| clip(&one.cells[row], width(one.is_name))));
        }
        for (index, (laid, column)) in grid.column_iter_mut().zip(columns).enumerate() {
            let side = if column.is_name { CellAlignment::Left } else { CellAlignment::Right };
            laid.set_padding((if index == 0 { 0 } else { 2 }, 0)).set_cell_alignment(side);
        }
        grid.trim_fmt() + "\n"
    }
}
