//! Results for people and for programs. Nothing here computes a figure.

mod details;
pub(crate) mod diff;
pub(crate) mod estimate;
pub(crate) mod explore;
mod figures;
mod findings;
pub(crate) mod fmeda;
pub(crate) mod html;
pub(crate) mod inject;
pub(crate) mod json;
pub(crate) mod probabilities;
pub(crate) mod selftest;
pub(crate) mod spares;
pub(crate) mod starter;
pub(crate) mod terminal;
pub(crate) mod timing;
pub(crate) mod wav;

use crate::derating::result::DeratingResult;
use crate::units::Fit;

/// The verdict on a budget, which always goes by the bound.
#[derive(Clone, Copy, serde::Serialize)]
pub(crate) struct Budget {
    pub(crate) max_fit: Fit,
    pub(crate) met: bool,
    /// The mission's bound, or the largest of its safety goals'; with the charged FIT.
    pub(crate) bound: Fit,
    #[serde(skip)]
    caveats: Caveats,
}

/// What a verdict must say beside its figure.
#[derive(Clone, Copy)]
struct Caveats {
    for_goal: bool,
    charged: Fit,
    single_cells: bool,
}

impl Budget {
    pub(crate) fn judge(max_fit: Fit, derating: &DeratingResult) -> Self {
        let whole = derating.mission.figures.bound.0 + derating.charged_fit.0;
        let bound = derating.goals.iter().map(|goal| goal.bound.0).reduce(f64::max);
        Self::new(max_fit, Fit(bound.unwrap_or(whole)), derating)
    }

    fn new(max_fit: Fit, bound: Fit, derating: &DeratingResult) -> Self {
        let caveats = Caveats {
            for_goal: !derating.goals.is_empty(),
            charged: derating.charged_fit,
            single_cells: derating.single_cells_assumed,
        };
        Self { max_fit, met: crate::verdict::Verdict::of(bound, max_fit).is_met(), bound, caveats }
    }
}
