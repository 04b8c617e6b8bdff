//! The HTML page of each command. An exploration and a campaign are followed by the analysis that
//! they rest on.

pub(crate) use super::document::Provenance;
use super::document::View;
use super::{Budget, analysis, explore, inject};
use crate::campaign::result::InjectionResult;
use crate::derating::result::DeratingResult;
use crate::error::Result;
use crate::explore::result::ExplorationResult;

pub(crate) fn render(
    result: &DeratingResult,
    budget: Option<Budget>,
    provenance: &Provenance,
) -> Result<String> {
    analysis::document(result, budget, View::Page).to_html(provenance)
}

/// `derating` is of the chosen design if that is confirmed, and otherwise of the given platform.
pub(crate) fn render_exploration(
    result: &ExplorationResult,
    derating: &DeratingResult,
    provenance: &Provenance,
) -> Result<String> {
    let is_confirmed = result.confirmation.as_ref().is_some_and(|trial| trial.score.is_some());
    let subject = if is_confirmed { "the chosen design" } else { "the platform as it is given" };
    let mut document = explore::document(result, View::Page);
    analysis::append(&mut document, &format!("Analysis of {subject}"), derating);
    document.to_html(provenance)
}

pub(crate) fn render_injection(
    result: &InjectionResult,
    derating: &DeratingResult,
    provenance: &Provenance,
) -> Result<String> {
    let mut document = inject::document(result, View::Page);
    analysis::append(&mut document, "The prediction", derating);
    document.assume(&derating.assumptions);
    document.to_html(provenance)
}
