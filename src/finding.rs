//! What an analysis has to say beside its figures: the assumptions that they rest on, and warnings.
//!
//! A finding is plain data. `report::findings` puts it into words, and gives it the `kind` by which
//! programs know it in JSON.

mod campaign;

pub(crate) use self::campaign::CampaignFinding;

/// An assumption or a warning.
#[derive(Clone, PartialEq)]
pub(crate) enum Finding {
    Campaign(CampaignFinding),
    Text { kind: &'static str, message: String },
}

impl Finding {
    pub(crate) fn new(kind: &'static str, message: impl Into<String>) -> Self {
        Self::Text { kind, message: message.into() }
    }

    /// The `kind` field in JSON, which never changes.
    pub(crate) fn kind(&self) -> &'static str {
        match self {
            Self::Campaign(finding) => finding.kind(),
            Self::Text { kind, .. } => kind,
        }
    }
}
