//! The findings of fault injection.

/// An assumption of a campaign, or a warning about its result.
#[derive(Clone, PartialEq)]
pub(crate) enum CampaignFinding {}

impl CampaignFinding {
    /// The `kind` field in JSON.
    pub(super) fn kind(&self) -> &'static str {
        match *self {}
    }
}
