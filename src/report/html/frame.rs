//! What stands around the body of a page: its answer and warnings, its assumptions and provenance.

use askama::Template;

use super::Provenance;
use crate::finding::Finding;

#[derive(Template)]
#[template(path = "frame.html")]
pub(super) struct Frame<'a, Body: Template> {
    /// The subject and its units, above the answer.
    pub(super) kicker: &'a str,
    pub(super) answer: &'a str,
    pub(super) warnings: &'a [Finding],
    /// A template, which escapes its own text.
    pub(super) body: Body,
    pub(super) assumptions: &'a [Finding],
    pub(super) provenance: &'a Provenance,
}
