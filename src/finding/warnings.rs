//! The warnings of one result, ranked by the FIT that each puts at stake.
//!
//! The *stake* of a warning is the FIT by which the result could be wrong if what the warning
//! suspects is true. The order is:
//!
//! 1. warnings whose stake is unknown;
//! 2. the others, the largest stake first;
//! 3. warnings that the user has acknowledged, in the same order.
//!
//! Nothing here changes a figure or a verdict.

use indexmap::IndexSet;

use super::{AcknowledgementFinding, Finding, WarningTopic};
use crate::spec::Acknowledgement;
use crate::units::Fit;

/// A warning is small if its stake is at most this share of the result.
const SMALL_SHARE: f64 = 0.01;

/// A finding that puts a result in doubt.
#[derive(Clone)]
pub(crate) struct Warning {
    pub(crate) finding: Finding,
    /// `None` if it cannot be sized.
    pub(crate) at_stake: Option<Fit>,
    /// Those that apply to it, or to one of its subjects.
    pub(crate) acknowledgements: Vec<Acknowledgement>,
}

impl Warning {
    pub(crate) fn new(finding: Finding, at_stake: Option<Fit>) -> Self {
        let at_stake = at_stake.filter(|fit| (0.0..f64::INFINITY).contains(&fit.0));
        Self { finding, at_stake, acknowledgements: Vec::new() }
    }

    /// Its subjects that no acknowledgement covers.
    pub(crate) fn open_subjects(&self) -> impl Iterator<Item = &String> {
        self.finding.subjects().iter().filter(|&name| {
            let mut subjects = self.acknowledgements.iter().map(|it| it.subject.as_ref());
            !subjects.any(|subject| subject.is_none_or(|subject| subject == name))
        })
    }

    /// Whether all of it is acknowledged. An answer for one object must not hide another.
    pub(crate) fn is_acknowledged(&self) -> bool {
        !self.acknowledgements.is_empty() && self.open_subjects().next().is_none()
    }
}

fn is_gap(finding: &Finding) -> bool {
    match finding {
        Finding::InMode { finding, .. } => is_gap(finding),
        _ => matches!(finding, Finding::Stream(_)),
    }
}

/// A warning whose stake is unknown.
impl From<Finding> for Warning {
    fn from(finding: Finding) -> Self {
        Self::new(finding, None)
    }
}

/// All the warnings of a result, in their order of rank.
#[derive(Clone, Default)]
pub(crate) struct Warnings {
    ranked: Vec<Warning>,
    /// The smallest of the rates that the result gives as its answer. With none, only a stake of
    /// zero is small.
    smallest_figure: Option<Fit>,
}

impl Warnings {
    pub(crate) fn iter(&self) -> impl Iterator<Item = &Warning> + Clone {
        self.ranked.iter()
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.ranked.is_empty()
    }

    /// Names a rate that the result gives as an answer. A stake must be small beside each of them.
    pub(crate) fn compare_with(&mut self, figure: Fit) {
        self.smallest_figure = self.smallest_figure.filter(|&it| it < figure).or(Some(figure));
    }

    /// Whether a terminal may fold a warning away. The user's own words are always shown, and so
    /// is a gap in the stream, which fails a verification whatever its size.
    pub(crate) fn is_small(&self, warning: &Warning) -> bool {
        use AcknowledgementFinding::{UnknownKind, Unmatched};
        let limit = SMALL_SHARE * self.smallest_figure.map_or(0.0, |fit| fit.0);
        match warning.finding {
            Finding::Acknowledgement(Unmatched { is_for_other_command: is_small, .. }) => is_small,
            Finding::Acknowledgement(UnknownKind(_)) => false,
            _ if !warning.acknowledgements.is_empty() || is_gap(&warning.finding) => false,
            _ => warning.at_stake.is_some_and(|fit| fit.0 <= limit),
        }
    }

    /// Applies the user's acknowledgements, and adds a warning for each that applies to nothing.
    /// `topics` are those of the command.
    pub(crate) fn acknowledge<'a>(
        &mut self,
        acknowledgements: impl Iterator<Item = &'a Acknowledgement>,
        topics: &[WarningTopic],
    ) {
        let mut unused = Vec::new();
        for acknowledgement in acknowledgements {
            let (mut is_used, mut subjects) = (false, IndexSet::new());
            let same =
                self.ranked.iter_mut().filter(|it| it.finding.kind() == acknowledgement.kind);
            for warning in same {
                let own = warning.finding.subjects();
                subjects.extend(own.iter().cloned());
                if acknowledgement.subject.as_ref().is_none_or(|name| own.contains(name)) {
                    warning.acknowledgements.push(acknowledgement.clone());
                    is_used = true;
                }
            }
            if !is_used {
                let subjects = subjects.into_iter().collect();
                unused.push(AcknowledgementFinding::new(acknowledgement.clone(), subjects, topics));
            }
        }
        let unused = unused.into_iter().map(Finding::Acknowledgement);
        self.extend(unused.map(|finding| Warning::new(finding, Some(Fit(0.0)))));
    }
}

impl<W: Into<Warning>> Extend<W> for Warnings {
    fn extend<I: IntoIterator<Item = W>>(&mut self, more: I) {
        self.ranked.extend(more.into_iter().map(Into::into));
        let stake = |warning: &Warning| warning.at_stake.map_or(f64::INFINITY, |fit| fit.0);
        self.ranked.sort_by(|one, other| stake(other).total_cmp(&stake(one)));
        self.ranked.sort_by_cached_key(Warning::is_acknowledged);
    }
}

impl<W: Into<Warning>> FromIterator<W> for Warnings {
    fn from_iter<I: IntoIterator<Item = W>>(all: I) -> Self {
        let mut warnings = Self::default();
        warnings.extend(all);
        warnings
    }
}

impl IntoIterator for Warnings {
    type Item = Warning;
    type IntoIter = std::vec::IntoIter<Warning>;

    fn into_iter(self) -> Self::IntoIter {
        self.ranked.into_iter()
    }
}
