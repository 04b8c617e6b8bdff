//! The inputs and options that a campaign's runs depend on, which a log must share to be resumed.

use indexmap::IndexMap;
use serde::{Deserialize, Serialize};

use crate::error::{Error, Result};
use crate::file::text::printable;

/// Values by names that complete "… has changed". The number of runs is no part of it.
///
/// Logs hold these names and values, so neither may change for the same inputs.
#[derive(Clone, Default, Deserialize, Serialize)]
pub(crate) struct Fingerprint(pub(super) IndexMap<String, String>);

impl Fingerprint {
    /// A name that is given twice keeps both values.
    pub(crate) fn add(&mut self, name: &str, value: impl ToString) {
        let value = value.to_string();
        let entry = self.0.entry(name.to_owned());
        entry.and_modify(|earlier| *earlier = format!("{earlier} {value}")).or_insert(value);
    }

    /// Fails on the first value that differs. `when` completes "… has changed".
    pub(super) fn check_same(&self, other: &Self, when: &str) -> Result<()> {
        let mut names = self.0.keys().chain(other.0.keys());
        let Some(name) = names.find(|&name| self.0.get(name) != other.0.get(name)) else {
            return Ok(());
        };
        let error = Error::new(format!("{} has changed {when}", printable(name)));
        Err(error.fix("restore that, or start again with a new log"))
    }
}
