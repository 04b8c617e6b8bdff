//! Assumptions and warnings in words, each with its remedy.

mod campaign;

use serde::ser::{Serialize, SerializeStruct, Serializer};

use crate::finding::Finding;

impl Finding {
    /// The finding as a user reads it.
    pub(crate) fn message(&self) -> String {
        match self {
            Self::Campaign(finding) => campaign::message(finding),
            Self::Text { message, .. } => message.clone(),
        }
    }
}

impl Serialize for Finding {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut fields = serializer.serialize_struct("Finding", 2)?;
        fields.serialize_field("kind", self.kind())?;
        fields.serialize_field("message", &self.message())?;
        fields.end()
    }
}
