//! All that the outcome of a campaign's runs depends on.

use indexmap::IndexMap;
use serde::{Deserialize, Serialize};

use crate::file::text::printable;

/// Values by names that complete "… has changed". The number of runs is no part of it.
#[derive(Clone, Default, Deserialize, Serialize)]
pub(crate) struct Fingerprint(IndexMap<String, String>);

impl Fingerprint {
    /// Starts with the program's version.
    pub(crate) fn new() -> Self {
        let mut fingerprint = Self::default();
        fingerprint.add("the version of derate", env!("CARGO_PKG_VERSION"));
        fingerprint
    }

    /// A name that is given twice keeps both values.
    pub(crate) fn add(&mut self, name: &str, value: impl ToString) {
        let value = value.to_string();
        let entry = self.0.entry(name.to_owned());
        entry.and_modify(|earlier| *earlier = format!("{earlier} {value}")).or_insert(value);
    }

    /// The first thing that is not the same in both.
    pub(super) fn difference(&self, other: &Self) -> Option<String> {
        let mut names = self.0.keys().chain(other.0.keys());
        names.find(|&name| self.0.get(name) != other.0.get(name)).map(|name| printable(name))
    }
}
