//! The findings of fault injection, in words.

use crate::finding::CampaignFinding;

pub(super) fn message(finding: &CampaignFinding) -> String {
    match *finding {}
}
