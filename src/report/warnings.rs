//! Warnings as a user reads them: each with its kind, its stake, and the reasons for which it is
//! acknowledged. A terminal's summary folds the small ones into one line.

use indexmap::IndexSet;
use serde::ser::{Serialize, SerializeStruct, Serializer};

use super::figures::{counted, join, some, when};
use crate::error::list;
use crate::finding::{Finding, Warning, Warnings};
use crate::units::Fit;

impl Warning {
    /// Such as "no mode touches … [silent_memory, 4.00 FIT at stake]. Reason in p.toml: unused".
    pub(crate) fn text(&self) -> String {
        let stake = match (&self.finding, self.at_stake) {
            (Finding::Acknowledgement(_), _) => String::new(),
            (_, Some(fit)) => format!(", {fit} at stake"),
            (_, None) => ", stake unknown".to_owned(),
        };
        let reasons = self.acknowledgements.iter().map(|it| {
            let subject = some(it.subject.as_ref(), |name| format!(" for `{name}`"));
            format!(". Reason{subject} in {}: {}", it.file, it.reason.trim_end_matches('.'))
        });
        let is_partial = !self.acknowledgements.is_empty() && !self.is_acknowledged();
        let open = when(is_partial, format!(". Still open for {}", list(self.open_subjects())));
        let (message, kind) = (self.finding.message(), self.finding.kind());
        // Further lines are there to be pasted into a file, so nothing is added to them.
        let (first, rest) = message.split_at(message.find('\n').unwrap_or(message.len()));
        format!("{first} [{kind}{stake}]{}{open}{rest}", join(reasons, ""))
    }

    /// The word that stands before its text.
    pub(super) fn label(&self) -> &'static str {
        if self.is_acknowledged() { "acknowledged" } else { "warning" }
    }
}

impl Warnings {
    /// The text of each.
    pub(crate) fn texts(&self) -> Vec<String> {
        self.iter().map(Warning::text).collect()
    }

    /// For standard error. Without `details`, one line stands for all the small ones.
    pub(crate) fn lines(&self, details: bool) -> Vec<String> {
        self.folded_lines((!details).then_some("--details"))
    }

    /// The same, where `flag` is what lists the small ones. With none, nothing is folded.
    pub(crate) fn folded_lines(&self, flag: Option<&str>) -> Vec<String> {
        let (small, shown): (Vec<_>, Vec<_>) =
            self.iter().partition(|it| flag.is_some() && self.is_small(it));
        // An empty line sets lines to paste off from what follows.
        let line = |it: &&Warning| {
            let text = it.text();
            format!("{}: {text}{}", it.label(), when(text.contains('\n'), "\n"))
        };
        let mut lines = Vec::from_iter(shown.iter().map(line));
        if let Some(flag) = flag.filter(|_| !small.is_empty()) {
            let stake = Fit(small.iter().filter_map(|it| it.at_stake).map(|fit| fit.0).sum());
            let kinds =
                join(IndexSet::<_>::from_iter(small.iter().map(|it| it.finding.kind())), ", ");
            let count = counted(small.len(), "small warning");
            let line = format!("warning: {count} [{kinds}, {stake} at stake in all]; see {flag}");
            lines.insert(shown.partition_point(|it| !it.is_acknowledged()), line);
        }
        lines
    }
}

impl Serialize for Warning {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut fields = serializer.serialize_struct("Warning", 6)?;
        fields.serialize_field("kind", self.finding.kind())?;
        fields.serialize_field("message", &self.finding.message())?;
        fields.serialize_field("at_stake", &self.at_stake)?;
        fields.serialize_field("subjects", self.finding.subjects())?;
        fields.serialize_field("acknowledged", &self.is_acknowledged())?;
        fields.serialize_field("acknowledgements", &self.acknowledgements)?;
        fields.end()
    }
}

impl Serialize for Warnings {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_seq(self.iter())
    }
}
