//! How a fault's run has ended, and how it ends without each mechanism that had a part in that.
//!
//! A mechanism has a part if it fires, or if one of its tasks reads the upset, which is all that a
//! repair shows. The fault is then run again, hidden from those tasks and with that watchdog off.
//! If the mechanism fires even so, nothing is known of the run without it.
//!
//! Logs and workers hold endings as words: see [`RunEndings::details`].

use std::fmt::Write;

use crate::error::Result;
use crate::source::fault::{
    Detection, DetectionKind, FaultRunner, GoalHarm, Outcome, RunReport, RunRequest, Visibility,
};
use crate::spec::Workload;
use crate::units::Duration;

const KINDS: [(DetectionKind, &str); 3] = [
    (DetectionKind::Check, "check"),
    (DetectionKind::Watchdog, "watchdog"),
    (DetectionKind::Trap, "trap"),
];
const UNKNOWN: &str = "?";
const WRONG: &str = "wrong";

/// How one run has ended.
#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) struct RunEnding {
    pub(crate) outcome: Outcome,
    pub(crate) goals: Option<GoalHarm>,
    /// Absent for a decoder's alarm.
    pub(crate) detection: Option<Detection>,
}

#[derive(Clone, Default, PartialEq)]
pub(crate) struct RunEndings {
    pub(crate) own: RunEnding,
    /// Each mechanism that had a part, with the ending without it if that is known.
    without: Box<[(usize, Option<RunEnding>)]>,
}

impl RunEnding {
    pub(crate) fn of(outcome: Outcome) -> Self {
        Self { outcome, ..Self::default() }
    }

    pub(crate) fn is_detected_by(self, mechanism: usize) -> bool {
        self.detection.is_some_and(|detection| detection.mechanism == mechanism)
    }

    /// The words after its outcome, each with a `separator` in front.
    fn details(self, separator: char) -> String {
        let mut text = self.goals.map(|goals| format!("{separator}{goals}")).unwrap_or_default();
        if let Some(Detection { mechanism, kind, latency, follows_wrong_output }) = self.detection {
            let kind = KINDS.iter().find(|it| it.0 == kind).map_or("", |it| it.1);
            let latency = latency.map_or(UNKNOWN.to_owned(), |time| time.as_ps().to_string());
            let _ = write!(text, "{separator}{kind}={mechanism},{latency}");
            text.extend(follows_wrong_output.then(|| format!(",{WRONG}")));
        }
        text
    }

    fn parse<'a>(outcome: &str, details: impl Iterator<Item = &'a str>) -> Option<Self> {
        let mut ending = Self::of(Outcome::named(outcome)?);
        for word in details {
            match word.split_once('=') {
                Some((kind, fields)) => ending.detection = Some(parse_detection(kind, fields)?),
                None => ending.goals = Some(GoalHarm::parse(word)?),
            }
        }
        Some(ending)
    }
}

fn parse_detection(kind: &str, fields: &str) -> Option<Detection> {
    let mut fields = fields.split(',');
    Some(Detection {
        kind: KINDS.iter().find(|it| it.1 == kind)?.0,
        mechanism: fields.next()?.parse().ok()?,
        latency: match fields.next()? {
            UNKNOWN => None,
            time => Some(Duration::from_ps(time.parse().ok()?)),
        },
        follows_wrong_output: fields.next() == Some(WRONG),
    })
}

impl From<&RunReport> for RunEnding {
    fn from(&RunReport { outcome, goals, detection, .. }: &RunReport) -> Self {
        Self { outcome, goals, detection }
    }
}

impl From<RunEnding> for RunEndings {
    fn from(own: RunEnding) -> Self {
        Self { own, ..Self::default() }
    }
}

impl From<Outcome> for RunEndings {
    fn from(outcome: Outcome) -> Self {
        RunEnding::of(outcome).into()
    }
}

impl RunEndings {
    /// Makes the runs of one fault.
    pub(crate) fn measure(workload: &Workload, run: &FaultRunner<'_>) -> Result<Self> {
        let report = run(RunRequest::default())?;
        let own = RunEnding::from(&report);
        let readers =
            Vec::from_iter(report.readers.iter().flat_map(|it| workload.mechanisms_of(it)));
        let all = workload.mechanisms.values().enumerate();
        let involved =
            all.filter(|(index, _)| readers.contains(index) || own.is_detected_by(*index));
        let without = involved.map(|(index, mechanism)| {
            let kind = own.detection.filter(|_| !readers.contains(&index)).map(|it| it.kind);
            let ending = match kind {
                Some(DetectionKind::Trap) => Some(RunEnding::of(Outcome::Crash)),
                // The check lies in some function that does other work too.
                Some(DetectionKind::Check) if mechanism.has_sign() => None,
                _ => {
                    let visibility = Visibility::Without(index);
                    Some(RunEnding::from(&run(RunRequest { explain: false, visibility })?))
                }
            };
            Ok((index, ending.filter(|ending| !ending.is_detected_by(index))))
        });
        Ok(Self { own, without: without.collect::<Result<_>>()? })
    }

    /// The ending without a mechanism, unless that is unknown.
    pub(crate) fn without(&self, mechanism: usize) -> Option<RunEnding> {
        self.without.iter().find(|it| it.0 == mechanism).map_or(Some(self.own), |it| it.1)
    }

    /// The same for the mechanism that has fired, if one has.
    pub(crate) fn undetected(&self) -> Option<RunEnding> {
        self.without(self.own.detection?.mechanism)
    }

    /// The same, as it counts in an origin. With no output to compare, a run that looks masked
    /// earns no credit in the bound, and so counts as unread.
    pub(crate) fn as_evidence(&self, compares_no_output: bool) -> Self {
        let mut all = self.clone();
        let endings = all.without.iter_mut().filter_map(|it| it.1.as_mut()).chain([&mut all.own]);
        let unproved = endings.filter(|it| compares_no_output && it.outcome == Outcome::Masked);
        unproved.for_each(|it| it.outcome = Outcome::Unread);
        all
    }

    /// Whether it names only mechanisms below this position.
    pub(crate) fn fits(&self, mechanisms: usize) -> bool {
        let endings = self.without.iter().filter_map(|it| it.1).chain([self.own]);
        let fired = endings.filter_map(|ending| Some(ending.detection?.mechanism));
        fired.chain(self.without.iter().map(|it| it.0)).all(|index| index < mechanisms)
    }

    /// All but its outcome, as words that each start with a space:
    ///
    /// | Word | Meaning |
    /// |---|---|
    /// | `0x5` | its [`GoalHarm`] |
    /// | `check=2,1500,wrong` | a [`Detection`]: kind, mechanism, and latency in ps or `?` |
    /// | `without:2/sdc/0x1` | without mechanism 2: the outcome and such words, or `?` |
    pub(crate) fn details(&self) -> String {
        let without = self.without.iter().map(|(mechanism, ending)| match ending {
            Some(it) => format!(" without:{mechanism}/{}{}", it.outcome.name(), it.details('/')),
            None => format!(" without:{mechanism}/{UNKNOWN}"),
        });
        self.own.details(' ') + &String::from_iter(without)
    }

    pub(crate) fn parse<'a>(outcome: &str, details: impl Iterator<Item = &'a str>) -> Option<Self> {
        let (others, own): (Vec<_>, Vec<_>) = details.partition(|it| it.starts_with("without:"));
        let without = others.into_iter().map(|word| {
            let mut parts = word.strip_prefix("without:")?.split('/');
            Some(match (parts.next()?.parse().ok()?, parts.next()?) {
                (mechanism, UNKNOWN) => (mechanism, None),
                (mechanism, outcome) => (mechanism, Some(RunEnding::parse(outcome, parts)?)),
            })
        });
        let own = RunEnding::parse(outcome, own.into_iter())?;
        Some(Self { own, without: without.collect::<Option<_>>()? })
    }
}
