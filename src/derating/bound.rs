//! What a bound holds beyond the best estimate: the credits that it withholds, by their cause.
//!
//! The bound starts with every upset failing, and takes a credit only on evidence. `evidence`
//! decides which credits the runs have earned, and `flow` which ones the probabilities have. Where
//! the estimate takes a credit and the bound does not, the difference is booked here, so that a
//! result can tell the user what would earn it.

use std::ops::{Index, IndexMut};

use serde::Serialize;

use crate::units::Fit;

/// The most objects that a withheld credit names.
const NAMED_OBJECTS: usize = 5;
/// A difference below this share of the bound is rounding.
const ROUNDING: f64 = 1e-12;

/// The evidence that a credit lacks. In JSON it is the text `cause`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Doubt {
    /// A memory's traffic may have gone round the probe, or be missing from a trace.
    Unseen,
    /// Accesses to addresses in no memory may be to a mirror of one.
    Outside,
    /// The attached program was stopped, or a part of it ran on unrecorded.
    NotEnded,
    /// The attached program failed, so its run is not typical of anything.
    ProgramFailed,
    /// A run of firmware has no output, is stuck, or lacks an input.
    FlawedRun,
    /// A value was still in memory when a run ended that neither repeats nor really ends.
    CutShort,
    /// Such a run did not reach some bytes of an object.
    NotReached,
    /// Corruption can reach an object whose later readers are unknown.
    CorruptionLeft,
    /// A simulated window is no whole number of its task graph's cycles.
    PartOfCycle,
    /// A trace claims a period, but touches only a part of an object.
    PartlySeen,
    /// No mode touches a declared object.
    Untouched,
    /// Data may outlive its mode, and meet the readers of the next.
    Carried,
    /// It may pass to a mode that was not recorded, or whose readers are not all known.
    UnknownMode,
    /// A ledger does not tell a loader's write from a task's.
    OldLedger,
    /// The upper ends of intervals, from measurements or from Monte Carlo.
    Sampling,
    /// Probabilities were measured, but not for an error of this origin.
    Unproven,
    /// An error was still in memory when the run that measured it ended.
    Unsettled,
    /// They were measured for one flipped bit anywhere in an object, which this error is not.
    OtherError,
    /// A task may meet an upset itself or what another task made of it, whichever comes first.
    TrialOrder,
    /// A strike reaches several bytes or words, each of which may harm by itself.
    Spread,
    /// A code word may be older than the run shows.
    Age,
    /// A flipped tag, valid bit or dirty bit may harm in a way that the run does not show.
    Tag,
    /// A window that repeats was recorded from empty caches, and left them otherwise.
    ColdCache,
    /// No mode's accesses reach a cache.
    IdleCache,
    /// A slot that a run leaves empty may hold a line of another mode, or of a longer run.
    EmptySlots,
    /// An upset that no task reads may make the caches of a pair in lockstep act differently.
    Divergence,
    /// The misses that a flipped tag causes may make a job late.
    NeedlessMiss,
}

impl Doubt {
    /// In the order of their numbers.
    pub(super) const ALL: [Self; 27] = [
        Self::Unseen,
        Self::Outside,
        Self::NotEnded,
        Self::ProgramFailed,
        Self::FlawedRun,
        Self::CutShort,
        Self::NotReached,
        Self::CorruptionLeft,
        Self::PartOfCycle,
        Self::PartlySeen,
        Self::Untouched,
        Self::Carried,
        Self::UnknownMode,
        Self::OldLedger,
        Self::Sampling,
        Self::Unproven,
        Self::Unsettled,
        Self::OtherError,
        Self::TrialOrder,
        Self::Spread,
        Self::Age,
        Self::Tag,
        Self::ColdCache,
        Self::IdleCache,
        Self::EmptySlots,
        Self::Divergence,
        Self::NeedlessMiss,
    ];

    /// The field of `bound_widened_by` that it counts under.
    fn margin(self, margins: &mut BoundMargins) -> &mut Fit {
        use Doubt::*;
        match self {
            Unseen | Outside | NotEnded | ProgramFailed | FlawedRun | IdleCache => {
                &mut margins.unseen
            }
            CutShort | CorruptionLeft | PartOfCycle | OldLedger | Tag | ColdCache => {
                &mut margins.open
            }
            EmptySlots | Divergence | NeedlessMiss => &mut margins.open,
            NotReached | PartlySeen | Untouched => &mut margins.untouched,
            Carried | UnknownMode => &mut margins.carried,
            Sampling | Unproven | Unsettled | OtherError | TrialOrder => &mut margins.sampling,
            Spread | Age => &mut margins.spread,
        }
    }
}

/// What the bound adds to failure + sdc + detected, in groups of causes.
#[derive(Clone, Copy, Default, Serialize)]
pub(crate) struct BoundMargins {
    /// Data and corruption whose fate a run was too short to show.
    pub(crate) open: Fit,
    /// Objects that the runs did not touch, or touched only in part.
    pub(crate) untouched: Fit,
    /// Data that may outlive its mode, with no word on whether it is retained.
    pub(crate) carried: Fit,
    /// Memories of a trace or an attached program whose traffic we may not have seen.
    pub(crate) unseen: Fit,
    /// The upper ends of intervals, and probabilities that are not shown to hold.
    pub(crate) sampling: Fit,
    /// Strikes that reach several bytes or words, or that pile up.
    pub(crate) spread: Fit,
}

/// An amount for each [`Doubt`]: a rate in FIT, or a probability for one upset.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Withheld([f64; Doubt::ALL.len()]);

impl Index<Doubt> for Withheld {
    type Output = f64;

    fn index(&self, doubt: Doubt) -> &f64 {
        &self.0[doubt as usize]
    }
}

impl IndexMut<Doubt> for Withheld {
    fn index_mut(&mut self, doubt: Doubt) -> &mut f64 {
        &mut self.0[doubt as usize]
    }
}

impl Withheld {
    #[inline]
    pub(crate) fn add(&mut self, other: &Self, weight: f64) {
        self.0.iter_mut().zip(other.0).for_each(|(sum, part)| *sum += part * weight);
    }

    pub(crate) fn total(&self) -> f64 {
        self.0.iter().sum()
    }

    pub(super) fn margins(&self) -> BoundMargins {
        let mut margins = BoundMargins::default();
        Doubt::ALL.into_iter().for_each(|doubt| doubt.margin(&mut margins).0 += self[doubt]);
        margins
    }
}

/// A figure that starts as the estimate, and rises to the bound one doubt at a time.
#[derive(Clone, Copy)]
pub(super) struct RisingBound {
    pub(super) value: f64,
    pub(super) withheld: Withheld,
}

impl RisingBound {
    pub(super) fn from(estimate: f64) -> Self {
        Self { value: estimate, withheld: Withheld::default() }
    }

    /// Raises the figure to `value`, if that is higher, because of `doubt`.
    #[inline]
    pub(super) fn raise(&mut self, doubt: Doubt, value: f64) {
        if value > self.value * (1.0 + ROUNDING) {
            self.withheld[doubt] += value - self.value;
            self.value = value;
        }
    }
}

/// A credit that a bound does not take. `report` adds the words and the remedy.
#[derive(Clone)]
pub(crate) struct WithheldCredit {
    pub(crate) cause: Doubt,
    pub(crate) fit: Fit,
    /// The objects in which most of those upsets strike, the largest first.
    pub(crate) objects: Vec<String>,
    /// How many further objects have a part in it.
    pub(crate) other_objects: usize,
}

/// The withheld credits of some objects together, the largest first.
pub(crate) fn credits(by_object: &[(&str, Withheld)]) -> Vec<WithheldCredit> {
    let credits = Doubt::ALL.into_iter().filter_map(|cause| {
        let mut parts = Vec::from_iter(by_object.iter().filter(|(_, part)| part[cause] > 0.0));
        parts.sort_by(|one, other| other.1[cause].total_cmp(&one.1[cause]));
        let objects = parts.iter().take(NAMED_OBJECTS).map(|(name, _)| (*name).to_owned());
        (!parts.is_empty()).then(|| WithheldCredit {
            cause,
            fit: Fit(parts.iter().map(|(_, part)| part[cause]).sum()),
            objects: objects.collect(),
            other_objects: parts.len().saturating_sub(NAMED_OBJECTS),
        })
    });
    let mut credits = Vec::from_iter(credits);
    credits.sort_by(|one, other| other.fit.0.total_cmp(&one.fit.0));
    credits
}
