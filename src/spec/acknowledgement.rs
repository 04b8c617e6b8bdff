//! The `[[acknowledge]]` tables of a platform or a workload: warnings that the user has looked
//! into, each with the reason why it is no concern.
//!
//! They change only how a warning is shown. Whether a kind exists is not checked here, so that a
//! file for a later release still gives its figures; `finding` reports an unknown one.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::document::{ACKNOWLEDGE, TomlKey};
use crate::error::Result;
use crate::file::text::printable;

const MAX_ACKNOWLEDGEMENTS: usize = 4096;

/// The user's answer to one kind of warning.
#[derive(Clone, Serialize)]
pub(crate) struct Acknowledgement {
    #[serde(skip)]
    pub(crate) kind: String,
    /// The name that it is limited to. With none, it is for every warning of its kind.
    pub(crate) subject: Option<String>,
    pub(crate) reason: String,
    /// The file that has it.
    pub(crate) file: String,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "an [[acknowledge]] table")]
pub(super) struct AcknowledgementFile {
    /// The kind of warning, which is printed in brackets after it, such as "silent_memory".
    kind: String,
    /// One object, memory or task that the warning names, or its mode if it names none. Default:
    /// every warning of that kind.
    subject: Option<String>,
    /// Why the warning is no concern; reports quote it.
    reason: String,
}

/// Checks the tables of the file whose top is `root`.
pub(super) fn check_all(
    root: &TomlKey,
    tables: &[AcknowledgementFile],
) -> Result<Vec<Acknowledgement>> {
    root.key(ACKNOWLEDGE).check_count(tables.len(), MAX_ACKNOWLEDGEMENTS)?;
    let tables = tables.iter().enumerate();
    tables.map(|(index, table)| table.check(&root.key(ACKNOWLEDGE).key(index))).collect()
}

impl AcknowledgementFile {
    fn check(&self, at: &TomlKey) -> Result<Acknowledgement> {
        // A reason may run over several lines of the file.
        let reason = printable(&Vec::from_iter(self.reason.split_whitespace()).join(" "));
        if !reason.contains(char::is_alphanumeric) {
            let fix = "say why the warning is no concern; the report prints that";
            return at.key("reason").refuse("an acknowledgement needs a reason", fix);
        }
        Ok(Acknowledgement {
            kind: printable(&self.kind),
            subject: self.subject.as_deref().map(printable),
            reason,
            file: printable(&at.document.path().display().to_string()),
        })
    }
}
