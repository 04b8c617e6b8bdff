//! Lays a document out as one HTML page that needs no network.
//!
//! The template escapes all text, so a user's names can never become markup. The only script is
//! that of the [`DesignPicker`](super::DesignPicker), and the page's policy allows no other.

use askama::Template;
use base64::Engine;
use sha2::{Digest, Sha256};

use super::{Document, DocumentBlock};
use crate::error::{Error, Result};

const SCRIPT: &str = include_str!("picker.js");

/// What it takes to reproduce a report.
pub(crate) struct Provenance {
    pub(crate) version: &'static str,
    pub(crate) command: String,
    /// Each file with its SHA-256, if it could be read again.
    pub(crate) inputs: Vec<(String, Option<String>)>,
}

#[derive(Template)]
#[template(path = "page.html")]
struct HtmlPage<'a> {
    document: &'a Document,
    provenance: &'a Provenance,
    script_hash: String,
    warnings: Vec<String>,
    acknowledged: Vec<String>,
    assumptions: Vec<String>,
}

/// A terminal's lines often go without a full stop, and a page's paragraphs do not.
fn sentence(text: &str) -> String {
    format!("{}.", text.trim_end_matches('.'))
}

impl Document {
    pub(crate) fn to_html(&self, provenance: &Provenance) -> Result<String> {
        let script_hash = base64::engine::general_purpose::STANDARD.encode(Sha256::digest(SCRIPT));
        let (acknowledged, open): (Vec<_>, Vec<_>) =
            self.warnings.iter().partition(|warning| warning.is_acknowledged());
        let page = HtmlPage {
            document: self,
            provenance,
            script_hash,
            warnings: open.iter().map(|warning| warning.text()).collect(),
            acknowledged: acknowledged
                .iter()
                .map(|it| format!("Acknowledged: {}", it.text()))
                .collect(),
            assumptions: self.assumptions.iter().map(|finding| finding.message()).collect(),
        };
        page.render().map_err(|error| Error::new(format!("cannot make the report: {error}")))
    }
}
