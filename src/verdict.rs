//! The one comparison of a bound with a budget, which every command's verdict comes from.

use serde::{Serialize, Serializer};

use crate::units::Fit;

/// Two commands may sum one bound in different orders. They must still give the same verdict.
const ROUNDING: f64 = 1e-12;

/// Whether a result keeps to its budgets. In JSON it is the boolean `met`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Verdict {
    /// The bound is within the budget.
    Met,
    /// The bound is over the budget, or another requirement is not met.
    NotMet,
}

impl Verdict {
    /// Judges the upper bound of a rate, never its best estimate. A bound that is no number fails.
    pub(crate) fn of(bound: Fit, budget: Fit) -> Self {
        Self::met_if(bound.0 <= budget.0 * (1.0 + ROUNDING))
    }

    /// For a requirement that is no rate, such as a deadline or a largest cost.
    pub(crate) fn met_if(is_met: bool) -> Self {
        if is_met { Self::Met } else { Self::NotMet }
    }

    /// Whether every requirement is met.
    pub fn is_met(self) -> bool {
        self == Self::Met
    }
}

/// A verdict on a budget that also tells why it is not met. In JSON it is the text `verdict`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum BudgetVerdict {
    /// The bound is within the budget.
    Met,
    /// Only the bound is over the budget, so more evidence may yet show that it is met.
    NotShown,
    /// Even the low end of the estimate is over the budget.
    Exceeded,
}

impl BudgetVerdict {
    /// Judges a rate whose estimate reaches down to `low`, and whose upper bound is `bound`.
    pub(crate) fn of(low: Fit, bound: Fit, budget: Fit) -> Self {
        match Verdict::of(bound, budget) {
            Verdict::Met => Self::Met,
            Verdict::NotMet if low.0 > budget.0 => Self::Exceeded,
            Verdict::NotMet => Self::NotShown,
        }
    }

    pub(crate) fn is_met(self) -> bool {
        self == Self::Met
    }

    /// The words that follow "Budget" in every report.
    pub(crate) fn words(self) -> &'static str {
        match self {
            Self::Met => "met",
            Self::NotShown => "NOT SHOWN TO BE MET",
            Self::Exceeded => "EXCEEDED",
        }
    }
}

/// A budget, and the verdict of a campaign on it.
#[derive(Clone, Serialize)]
pub(crate) struct MeasuredBudget {
    /// Absent for the mission.
    pub(crate) goal: Option<String>,
    pub(crate) max_fit: Fit,
    pub(crate) met: bool,
    pub(crate) verdict: BudgetVerdict,
    /// All the runs, and the rate of those that have certainly done harm.
    pub(crate) measured: OutcomeRate,
    /// The rate of the faults that may have done harm, or may yet do so.
    pub(crate) unread: Fit,
    /// The upper end of both together, with the FIT of the parts outside the analysis.
    pub(crate) at_most: Fit,
    /// The analysis's bound, with that FIT too.
    pub(crate) bound: Fit,
    /// Whether the measurement refutes any bound of the analysis.
    pub(crate) refuted: bool,
    /// Whether the runs are from a log that this release would not repeat, and so show nothing.
    #[serde(skip)]
    pub(crate) is_outdated: bool,
}

/// A number of runs, and a rate with its confidence interval.
#[derive(Clone, Copy, Serialize)]
pub(crate) struct OutcomeRate {
    pub(crate) runs: u64,
    pub(crate) fit: Fit,
    pub(crate) low: Fit,
    pub(crate) high: Fit,
}

impl Serialize for Verdict {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_bool(self.is_met())
    }
}
