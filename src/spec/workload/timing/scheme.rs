//! Schemes of mitigation: what a task does about its own errors.

use indexmap::IndexMap;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::error::Result;
use crate::spec::document::TomlKey;
use crate::spec::text::Text;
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
    /// More processors do.
    Nmr,
    /// A spare runs each job too, and its result stands in.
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
    /// Default: the scheme's name, if that is a kind.
    kind: Option<MitigationKind>,
    /// The share of wrong results that its check, comparison or vote notices. Default: 1.
    coverage: Option<Text<Probability>>,
    /// The time of that check, after each attempt or part. Default: 0.
    check: Option<Text<Overhead>>,
    /// The further time until an error is noticed. Default: 0.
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
    /// That of its voter, comparator or switch. Default: 0.
    area: Option<Text<Area>>,
    /// Likewise, while a job runs. Default: 0.
    power: Option<Text<Power>>,
}

#[derive(Clone)]
pub(crate) struct MitigationScheme {
    pub(crate) kind: MitigationKind,
    /// False for a built-in one that the workload leaves ideal.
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
    pub(crate) fn retries(self) -> bool {
        matches!(self, Self::ReExecution | Self::Checkpoints | Self::Duplication)
    }
}

/// The built-in schemes, the first of which is `none`, and then the workload's own.
pub(super) fn check_all(
    at: &TomlKey<'_>,
    files: &IndexMap<String, MitigationFile>,
) -> Result<IndexMap<String, MitigationScheme>> {
    let ideal = |(name, kind): (&str, MitigationKind)| {
        (name.to_owned(), MitigationFile::default().scheme(kind))
    };
    let mut schemes = IndexMap::from(BUILT_IN.map(ideal));
    schemes.extend(at.each(files, MAX_SCHEMES, |at, file| file.check(at))?);
    Ok(schemes)
}

impl MitigationFile {
    fn check(&self, at: &TomlKey<'_>) -> Result<MitigationScheme> {
        let named = BUILT_IN.iter().find(|(name, _)| *name == at.name()).map(|&(_, kind)| kind);
        let kind = self.kind.or(named).ok_or_else(|| {
            at.error("this scheme has no `kind`").fix("add one, such as kind = \"re-execution\"")
        })?;
        if kind == MitigationKind::None || named.is_some_and(|named| named != kind) {
            let error = at.error("this would change what a built-in name or `none` means");
            return Err(error.fix("rename the scheme, or choose another `kind`"));
        }
        let votes = matches!(kind, MitigationKind::Tmr | MitigationKind::Nmr);
        let misplaced = [
            ("retries", self.retries.is_some() && !kind.retries()),
            ("checkpoints", self.checkpoints.is_some() && kind != MitigationKind::Checkpoints),
            ("save", self.save.is_some() && kind != MitigationKind::Checkpoints),
            ("alternates", self.alternates.is_some() && kind != MitigationKind::RecoveryBlocks),
            ("success", self.success.is_some() && kind != MitigationKind::ForwardRecovery),
            ("copies", self.copies.is_some() && kind != MitigationKind::Nmr),
            ("latency", self.latency.is_some() && votes),
            ("recovery", self.recovery.is_some() && votes),
        ];
        if let Some((key, _)) = misplaced.into_iter().find(|&(_, misplaced)| misplaced) {
            return Err(stray(&at.key(key)));
        }
        let scheme = MitigationScheme { declared: true, ..self.scheme(kind) };
        at.key("retries").within(scheme.retries.unwrap_or(0), 0..=MAX_RETRIES)?;
        at.key("checkpoints").within(scheme.checkpoints, 1..=MAX_CHECKPOINTS)?;
        at.key("alternates").within(scheme.alternates.len() as u64, 1..=MAX_RETRIES)?;
        if votes && at.key("copies").within(scheme.copies, 3..=MAX_COPIES)?.is_multiple_of(2) {
            return Err(at.key("copies").error("a vote could tie").fix("give an odd number"));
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
                MitigationKind::Duplication
                | MitigationKind::HotStandby
                | MitigationKind::ColdStandby => 2,
                MitigationKind::Tmr => 3,
                MitigationKind::Nmr => self.copies.unwrap_or(5),
                _ => 1,
            },
            area: self.area.map_or(Area(0.0), |area| area.0),
            power: self.power.map_or(Power(0.0), |power| power.0),
        }
    }
}

pub(super) fn stray(at: &TomlKey<'_>) -> crate::error::Error {
    at.error(format!("`{}` means nothing to this kind of mitigation", at.name())).fix("remove it")
}
