//! What an import leaves out, and what it assumes.

use indexmap::{IndexMap, IndexSet};

use crate::error::list;
use crate::file::text::printable;
use crate::file::toml::comment;

/// Each remark, with the names of the things that it is about.
type Remarks = IndexMap<String, Names>;
type Names = IndexSet<String>;

#[derive(Default)]
pub(crate) struct Notes {
    left_out: Remarks,
    assumed: Remarks,
}

fn add(remarks: &mut Remarks, remark: &str, name: &str) {
    let name = printable(&name[..name.floor_char_boundary(200)]);
    let names = remarks.entry(printable(remark)).or_default();
    names.extend(Some(name).filter(|name| !name.is_empty()));
}

impl Notes {
    /// `name` is empty if the remark is about the whole.
    pub(super) fn leave_out(&mut self, remark: &str, name: &str) {
        add(&mut self.left_out, remark, name);
    }

    pub(super) fn assume(&mut self, remark: &str, name: &str) {
        add(&mut self.assumed, remark, name);
    }

    /// The first thing left out, to explain why nothing is left.
    pub(super) fn first_omission(&self) -> Option<String> {
        self.left_out.first().map(|(remark, names)| format!("{remark}: {}", list(names)))
    }

    /// `line` formats each line, and `names` the names that a remark is about.
    fn render(&self, line: &dyn Fn(&str) -> String, names: fn(&Names) -> String) -> String {
        let mut text = String::new();
        for (heading, remarks) in [("Left out:", &self.left_out), ("Assumed:", &self.assumed)] {
            text.extend((!remarks.is_empty()).then(|| line(heading)));
            text.extend(remarks.iter().map(|(remark, all)| match all.is_empty() {
                true => line(&format!("- {remark}")),
                false => line(&format!("- {remark}: {}", names(all))),
            }));
        }
        text
    }

    /// The notes as text for a terminal, with long lists cut short.
    pub(crate) fn for_terminal(&self) -> String {
        let options = textwrap::Options::new(80).subsequent_indent("  ").break_words(false);
        self.render(&|line| textwrap::fill(line, &options) + "\n", |names| list(names))
    }

    pub(super) fn as_comments(&self) -> String {
        let all = |names: &Names| Vec::from_iter(names.iter().cloned()).join(", ");
        self.render(&|line| comment(line, "  "), all)
    }
}
