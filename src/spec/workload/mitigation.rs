//! Mitigation schemes: what a task does about its own errors, such as running a job again or
//! voting.
//!
//! Each kind of scheme is built in under its own name, with ideal figures. A workload's table of
//! that name gives it real ones, and a table of another name declares a further scheme. Each task
//! then chooses a scheme, and may change its retries and checkpoints.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::error::{Error, Result};
use crate::spec::platform::timing::NOMINAL;
use crate::spec::{Named, Text, TomlKey, Workload};
use crate::units::{Area, Overhead, Power, Probability};

const MAX_SCHEMES: usize = 64;
pub(crate) const MAX_RETRIES: u64 = 16;
pub(crate) const MAX_CHECKPOINTS: u64 = 64;
const MAX_COPIES: u64 = 15;

#[derive(Clone, Copy, Debug, PartialEq, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum MitigationKind {
    None,
    /// A job that fails its check runs again.
    ReExecution,
    /// A job is cut into parts, and one that fails its check runs again.
    Checkpoints,
    /// When a job fails its check, other code takes over.
    RecoveryBlocks,
    /// A result that fails its check is repaired, without going back.
    ForwardRecovery,
    /// Two processors run each job, and run it again if they differ.
    Duplication,
    /// Three processors run each job, and vote.
    Tmr,
    /// More than three processors run each job, and vote.
    Nmr,
    /// A spare runs each job too, and its result is used if the first is wrong.
    HotStandby,
    /// A spare starts when it is needed.
    ColdStandby,
}

const BUILT_IN: [(&str, MitigationKind); 10] = [
    ("none", MitigationKind::None),
    ("re-execution", MitigationKind::ReExecution),
    ("checkpoints", MitigationKind::Checkpoints),
    ("recovery-blocks", MitigationKind::RecoveryBlocks),
    ("forward-recovery", MitigationKind::ForwardRecovery),
    ("duplication", MitigationKind::Duplication),
    ("tmr", MitigationKind::Tmr),
    ("nmr", MitigationKind::Nmr),
    ("hot-standby", MitigationKind::HotStandby),
    ("cold-standby", MitigationKind::ColdStandby),
];

#[derive(Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "a scheme's table")]
pub(super) struct MitigationFile {
    /// What it does. Default: the scheme's name, if that is a kind.
    kind: Option<MitigationKind>,
    /// The share of wrong results that its check, comparison or vote notices. Default: 1.
    coverage: Option<Text<Probability>>,
    /// The time of that check, after each attempt or part. Default: 0.
    check: Option<Text<Overhead>>,
    /// The further time from the check until an error is noticed. Default: 0.
    latency: Option<Text<Overhead>>,
    /// The time to roll back, repair or switch over. Default: that of `save`.
    recovery: Option<Text<Overhead>>,
    /// The time to take a checkpoint. Default: 0.
    save: Option<Text<Overhead>>,
    /// Further attempts. Default: 1; with checkpoints, as many as it takes.
    retries: Option<u64>,
    /// The parts that checkpoints cut a job into. Default: 2.
    checkpoints: Option<u64>,
    /// The execution time of each alternate of a recovery block. Default: one, of "100 %".
    alternates: Option<Vec<Text<Overhead>>>,
    /// The share of forward recoveries that give a right result. Default: 1.
    success: Option<Text<Probability>>,
    /// The odd number of processors that vote. Default: 5.
    copies: Option<u64>,
    /// The area of its voter, comparator or switch. Default: 0.
    area: Option<Text<Area>>,
    /// The power of its voter, comparator or switch while a job runs. Default: 0.
    power: Option<Text<Power>>,
}

#[derive(Clone)]
pub(crate) struct MitigationScheme {
    pub(crate) kind: MitigationKind,
    /// False for a built-in scheme that has no table, and so has ideal figures.
    pub(crate) declared: bool,
    pub(crate) coverage: f64,
    pub(crate) check: Overhead,
    pub(crate) latency: Overhead,
    pub(crate) recovery: Overhead,
    pub(crate) save: Overhead,
    /// Absent if there is no limit.
    pub(crate) retries: Option<u64>,
    pub(crate) checkpoints: u64,
    pub(crate) alternates: Vec<Overhead>,
    pub(crate) success: f64,
    /// The processors that it needs.
    pub(crate) copies: u64,
    pub(crate) area: Area,
    pub(crate) power: Power,
}

impl MitigationKind {
    fn votes(self) -> bool {
        matches!(self, Self::Tmr | Self::Nmr)
    }

    /// Whether it runs a job, or a part of one, again.
    pub(crate) fn retries(self) -> bool {
        matches!(self, Self::ReExecution | Self::Checkpoints | Self::Duplication)
    }
}

/// The built-in schemes, the first of which is `none`, and then the workload's own.
pub(super) fn check_all(workload: &Workload) -> Result<MitigationSchemes> {
    let (root, files) = (workload.document.root(), &workload.file.timing.schemes);
    let ideal =
        BUILT_IN.map(|(name, kind)| (name.to_owned(), MitigationFile::default().scheme(kind)));
    let own =
        root.key("timing").key("schemes").each(files, MAX_SCHEMES, |at, file| file.check(at))?;
    Ok(ideal.into_iter().chain(own).collect())
}

pub(super) type MitigationSchemes = Named<MitigationScheme>;

impl MitigationFile {
    fn check(&self, at: &TomlKey) -> Result<MitigationScheme> {
        let named = BUILT_IN.iter().find(|(name, _)| *name == at.name()).map(|&(_, kind)| kind);
        let kind = self.kind.or(named).ok_or_else(|| {
            at.error("this scheme has no `kind`").fix("add one, such as kind = \"re-execution\"")
        })?;
        if kind == MitigationKind::None || named.is_some_and(|named| named != kind) {
            let cause = "this would change what a built-in name or `none` means";
            return at.refuse(cause, "rename the scheme, or choose another `kind`");
        }
        let misplaced = [
            ("retries", self.retries.is_some() && !kind.retries()),
            ("checkpoints", self.checkpoints.is_some() && kind != MitigationKind::Checkpoints),
            ("save", self.save.is_some() && kind != MitigationKind::Checkpoints),
            ("alternates", self.alternates.is_some() && kind != MitigationKind::RecoveryBlocks),
            ("success", self.success.is_some() && kind != MitigationKind::ForwardRecovery),
            ("copies", self.copies.is_some() && kind != MitigationKind::Nmr),
            ("latency", self.latency.is_some() && kind.votes()),
            ("recovery", self.recovery.is_some() && kind.votes()),
        ];
        if let Some((key, _)) = misplaced.into_iter().find(|&(_, misplaced)| misplaced) {
            return Err(stray(&at.key(key)));
        }
        let scheme = MitigationScheme { declared: true, ..self.scheme(kind) };
        at.key("retries").within(scheme.retries.unwrap_or(0), 0..=MAX_RETRIES)?;
        at.key("checkpoints").within(scheme.checkpoints, 1..=MAX_CHECKPOINTS)?;
        at.key("alternates").within(scheme.alternates.len() as u64, 1..=MAX_RETRIES)?;
        if kind.votes() && at.key("copies").within(scheme.copies, 3..=MAX_COPIES)?.is_multiple_of(2)
        {
            return at.key("copies").refuse("a vote could tie", "give an odd number");
        }
        Ok(scheme)
    }

    fn scheme(&self, kind: MitigationKind) -> MitigationScheme {
        let time = |given: Option<Text<Overhead>>| given.map_or(Overhead::NONE, |time| time.0);
        let share = |given: Option<Text<Probability>>| given.map_or(1.0, |share| share.0.get());
        let (cut, again) = (kind == MitigationKind::Checkpoints, [Text(Overhead::Share(1.0))]);
        MitigationScheme {
            kind,
            declared: false,
            coverage: if kind == MitigationKind::None { 0.0 } else { share(self.coverage) },
            check: time(self.check),
            latency: time(self.latency),
            recovery: time(self.recovery.or(self.save)),
            save: time(self.save),
            retries: self.retries.or((!cut).then_some(u64::from(kind.retries()))),
            checkpoints: self.checkpoints.unwrap_or(if cut { 2 } else { 1 }),
            alternates: self.alternates.as_deref().unwrap_or(&again).iter().map(|t| t.0).collect(),
            success: share(self.success),
            copies: match kind {
                MitigationKind::Duplication => 2,
                MitigationKind::HotStandby | MitigationKind::ColdStandby => 2,
                MitigationKind::Tmr => 3,
                MitigationKind::Nmr => self.copies.unwrap_or(5),
                _ => 1,
            },
            area: self.area.map_or(Area(0.0), |area| area.0),
            power: self.power.map_or(Power(0.0), |power| power.0),
        }
    }
}

/// The error for a key that this kind of scheme has no use for.
pub(super) fn stray(at: &TomlKey) -> Error {
    at.error(format!("`{}` means nothing to this kind of mitigation", at.name())).fix("remove it")
}

/// How one task is run: its scheme, with the task's own limits, and its operating point.
#[derive(Clone, PartialEq)]
pub(crate) struct TaskMitigation {
    pub(crate) scheme: usize,
    /// Absent if there is no limit.
    pub(crate) retries: Option<u64>,
    pub(crate) checkpoints: u64,
    pub(crate) point: String,
}

impl Default for TaskMitigation {
    fn default() -> Self {
        Self { scheme: 0, retries: Some(0), checkpoints: 1, point: NOMINAL.to_owned() }
    }
}

/// A mitigation that the kernel carries out.
#[derive(Clone, Copy)]
pub(crate) enum SimulatedMitigation {
    Retry { retries: u64, coverage: f64 },
    Vote { copies: u64, coverage: f64 },
}

impl TaskMitigation {
    /// What the kernel can carry out of it.
    pub(super) fn simulated(&self, schemes: &MitigationSchemes) -> Option<SimulatedMitigation> {
        use SimulatedMitigation::{Retry, Vote};
        let MitigationScheme { kind, coverage, copies, .. } = schemes[self.scheme];
        match (kind, self.retries) {
            (MitigationKind::ReExecution, Some(retries)) => Some(Retry { retries, coverage }),
            _ => kind.votes().then_some(Vote { copies, coverage }),
        }
    }
}
