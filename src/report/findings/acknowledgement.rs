//! The findings about acknowledgements, in words.

use crate::error::{list, suggestion};
use crate::finding::{AcknowledgementFinding, WarningTopic};
use crate::report::figures::some;
use crate::spec::Acknowledgement;

pub(super) fn message(finding: &AcknowledgementFinding) -> String {
    match finding {
        AcknowledgementFinding::UnknownKind(Acknowledgement { kind, file, .. }) => {
            let remedy = Some(suggestion(kind, &mut WarningTopic::all_kinds()));
            let remedy = remedy.filter(|text| text.ends_with('?'));
            format!(
                "{file} acknowledges `{kind}`, which is no kind of warning; {}",
                remedy.as_deref().unwrap_or("copy the kind from the brackets after the warning")
            )
        }
        AcknowledgementFinding::Unmatched { acknowledgement, subjects, is_for_other_command } => {
            let Acknowledgement { kind, subject, file, .. } = acknowledgement;
            let remedy = match &subjects[..] {
                [] if *is_for_other_command => "it may be meant for another command".to_owned(),
                [] => "remove it if the cause is gone".to_owned(),
                names => format!("that warning is about {}", list(names)),
            };
            format!(
                "{file} acknowledges `{kind}`{}, which matches no warning here; {remedy}",
                some(subject.as_ref(), |name| format!(" for `{name}`"))
            )
        }
    }
}
