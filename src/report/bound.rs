//! The credits that a bound withholds, in words: each with its FIT, its cause and its remedy.

use serde::ser::{Serialize, SerializeStruct, Serializer};

use super::document::Document;
use super::figures::{join, some, when};
use crate::derating::bound::{Doubt, WithheldCredit};
use crate::units::Fit;

/// The most causes that a verdict names. The full list follows it.
const IN_VERDICT: usize = 2;
/// A summary adds up the credits that are below this share of the largest.
const NOTABLE: f64 = 0.01;

/// What is said of one [`Doubt`].
struct Wording {
    /// Follows "so many FIT for".
    cause: &'static str,
    /// What would earn the credit.
    remedy: &'static str,
}

fn wording(doubt: Doubt) -> Wording {
    let (cause, remedy) = match doubt {
        Doubt::Unseen => (
            "MEMORIES WHOSE TRAFFIC WAS NOT SEEN",
            "record all their accesses; the warning tells what is missing",
        ),
        Doubt::Outside => (
            "ACCESSES THAT MAY BE TO A MIRROR",
            "declare every address that is accessed; the warning gives the lines",
        ),
        Doubt::NotEnded => (
            "A RUN THAT DID NOT END",
            "record one process to its end, or to the end of the mode's `duration`",
        ),
        Doubt::ProgramFailed => {
            ("A PROGRAM THAT FAILED", "record a run that ends with the exit status 0")
        }
        Doubt::FlawedRun => (
            "A RUN OF FIRMWARE THAT CANNOT STAND FOR THE PRODUCT",
            "see the warning `flawed_run`, which gives the cause",
        ),
        Doubt::CutShort => (
            "data still in memory when a run ends",
            "give the mode a `period` and no `duration` if it repeats, or `ends = true` if the \
             program really ends",
        ),
        Doubt::NotReached => (
            "data that a run did not reach",
            "record a whole cycle of the mode, or set `ends = true` if the program really ends",
        ),
        Doubt::CorruptionLeft => (
            "corruption whose later readers are unknown",
            "record whole cycles of every mode, or set `ends = true` where the program really ends",
        ),
        Doubt::PartOfCycle => (
            "the part of a cycle that was not simulated",
            "remove the mode's `duration`, or make it a multiple of every period, buffer and \
             ring; periods that divide each other keep that cycle short",
        ),
        Doubt::PartlySeen => (
            "objects of which a claimed period touches only a part",
            "trace a whole cycle of each ring or table, or declare only the bytes that are in use",
        ),
        Doubt::Untouched => (
            "declared data that is never touched",
            "add the mode or task that uses it, check its address, or remove the object",
        ),
        Doubt::Carried => (
            "data that may outlive a mode",
            "declare it `reloaded` if each mode loads it afresh; if not, declare it `retained`, \
             and `fit` counts it too",
        ),
        Doubt::UnknownMode => (
            "data that a mode with unknown readers may inherit",
            "record every mode, each for a whole cycle or to its real end, or declare the data \
             `reloaded`",
        ),
        Doubt::OldLedger => (
            "writes that may be a loader's",
            "record the ledger again; this one does not tell a loader's write from a task's",
        ),
        Doubt::Sampling => {
            ("the intervals of estimates", "measure with more `--runs`, or raise `--work-limit`")
        }
        Doubt::Unproven => (
            "probabilities not measured for this origin of error",
            "include a new file from `derate characterize`",
        ),
        Doubt::Unsettled => (
            "errors that were still in memory when their measurement ended",
            "an upset in data that is never rewritten may harm at any later time, so protect or \
             reload that data; for other errors, measure with a longer `--horizon`",
        ),
        Doubt::OtherError => (
            "errors of a kind that was not measured",
            "measurements, and the mean timing of a check, hold for one flipped bit anywhere in an \
             object; so protect the object as a whole, state its probabilities, or check before \
             each use",
        ),
        Doubt::TrialOrder => (
            "tasks that may first meet either an upset or inherited data",
            "give the data that a task writes back an object of its own",
        ),
        Doubt::Spread => (
            "strikes that reach several bytes or words",
            "interleave more words; or, where there is no cache, record a window of fewer \
             accesses, with `strikes` in the platform, so that joint lifetimes are kept",
        ),
        Doubt::Age => (
            "upsets that pile up in old data",
            "give the scheme a `scrub` interval, state the workload's `uptime`, or record a run \
             that repeats or really ends",
        ),
        Doubt::Tag => (
            "flipped tags that the run does not show to be harmless",
            "protect the tags; parity is enough where lines are never dirty",
        ),
        Doubt::ColdCache => (
            "caches that were empty at the start of a period",
            "give the mode a `warmup` of a period or more, or read its trace from a file",
        ),
        Doubt::EmptySlots => (
            "slots of a cache that a run leaves empty, but that may hold other lines",
            "record whole cycles or to the program's end, set the cache's `power` to \"off\" in \
             modes that do without it, or protect the cache",
        ),
        Doubt::Divergence => (
            "unread upsets that may make the caches of a pair in lockstep differ",
            "give the caches a code that corrects, or the goal a `reaction_time`",
        ),
        Doubt::NeedlessMiss => (
            "flipped tags whose misses may make a job late",
            "leave each job more time before its deadline, or give the tags a code that corrects",
        ),
        Doubt::IdleCache => (
            "A CACHE WHOSE TRAFFIC WAS NOT SEEN",
            "check its `serves` and `holds`, and that the source reports those accesses",
        ),
    };
    Wording { cause, remedy }
}

impl WithheldCredit {
    pub(super) fn cause(&self) -> &'static str {
        wording(self.cause).cause
    }

    pub(super) fn remedy(&self) -> &'static str {
        wording(self.cause).remedy
    }

    /// The objects in which those upsets strike.
    pub(super) fn place(&self) -> String {
        let names = join(self.objects.iter().map(|name| format!("`{name}`")), ", ");
        names + &when(self.other_objects > 0, format!(" and {} more", self.other_objects))
    }

    /// Such as "2 FIT for declared data that is never touched, in `taps`. Remedy: …". The objects
    /// are left out where the remedy is the same for them all.
    pub(super) fn message(&self) -> String {
        let is_general = matches!(
            self.cause,
            Doubt::Sampling
                | Doubt::Unproven
                | Doubt::NotEnded
                | Doubt::ProgramFailed
                | Doubt::FlawedRun
                | Doubt::OldLedger
        );
        let place = when(!is_general, format!(", in {}", self.place()));
        format!("{} for {}{place}. Remedy: {}.", self.fit, self.cause(), self.remedy())
    }
}

impl Serialize for WithheldCredit {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut fields = serializer.serialize_struct("WithheldCredit", 5)?;
        fields.serialize_field("cause", &self.cause)?;
        fields.serialize_field("fit", &self.fit)?;
        fields.serialize_field("objects", &self.objects)?;
        fields.serialize_field("message", &self.message())?;
        fields.serialize_field("remedy", self.remedy())?;
        fields.end()
    }
}

/// How many of some credits, which are largest first, are worth a place in a summary.
fn notable(credits: &[WithheldCredit]) -> usize {
    credits.iter().take_while(|it| it.fit.0 >= NOTABLE * credits[0].fit.0).count()
}

/// Adds each credit to a document, for the mission's bound or for that of a safety goal.
pub(super) fn explain(document: &mut Document, goal: Option<&str>, credits: &[WithheldCredit]) {
    let bound = "The bound".to_owned() + &some(goal, |goal| format!(" of goal {goal}"));
    let (shown, others) = credits.split_at(document.view.rows(notable(credits)).min(credits.len()));
    let mut items = Vec::from_iter(shown.iter().map(|it| format!("{bound} adds {}", it.message())));
    if let Some(last) = items.last_mut().filter(|_| !others.is_empty()) {
        let rest = Fit(others.iter().map(|credit| credit.fit.0).sum());
        *last += &format!(" Others add {rest}; see --json.");
    }
    document.list(items, false);
}

/// The largest parts of what a bound holds beyond the best estimate, as the last clause of a
/// verdict.
pub(super) fn in_verdict(charged: Fit, credits: &[WithheldCredit]) -> String {
    let parts = credits[..notable(credits).min(IN_VERDICT)].iter().map(|it| (it.fit, it.cause()));
    let parts = [(charged, "parts outside the analysis")].into_iter().chain(parts);
    let parts =
        parts.filter(|(fit, _)| fit.0 > 0.0).map(|(fit, cause)| format!("{fit} for {cause}"));
    match join(parts, ", ") {
        parts if parts.is_empty() => "nothing widens it".to_owned(),
        parts => format!("it includes {parts}"),
    }
}
