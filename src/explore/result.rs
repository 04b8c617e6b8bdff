//! The result of an exploration, as plain data. Its fields are those of the JSON output, so none
//! may be renamed or removed. docs/json.md describes them for users.

use std::collections::BTreeSet;
use std::sync::Arc;

use indexmap::IndexMap;
use serde::ser::SerializeMap;
use serde::{Serialize, Serializer};

use super::cost::CostKind;
use crate::derating::bound::WithheldCredit;
use crate::derating::result::ConfidenceInterval;
use crate::finding::{Finding, Warnings};
use crate::spec::platform::WritePolicy;
use crate::units::{Address, AddressRange, ByteSize, Fit, Hours};
use crate::verdict::{BudgetVerdict, MeasuredBudget};

#[derive(Serialize)]
pub(crate) struct ExplorationResult {
    pub(crate) objective: Objective,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) budget: Option<ExplorationBudget>,
    /// Of the chosen design or placement.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) confirmation: Option<Evaluation>,
    /// The designs that faults were injected into, in that order.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub(crate) injections: Vec<InjectedDesign>,
    /// Each set of the optional safety mechanisms. All else is for the one that is chosen.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub(crate) checks: Vec<CheckSet>,
    /// Each combination of write policies, if they are weighed. All else is for the chosen one.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub(crate) write_policies: Vec<PolicySet>,
    #[serde(flatten)]
    pub(crate) answer: ExplorationKind,
    pub(crate) assumptions: Vec<Finding>,
    pub(crate) warnings: Warnings,
    /// The memories that are taken to suffer single-cell strikes alone.
    #[serde(skip)]
    pub(crate) single_cell: Vec<String>,
}

impl ExplorationResult {
    /// Whether a budget is exceeded, or the chosen design misses a deadline.
    pub(crate) fn falls_short(&self) -> bool {
        self.budget.as_ref().is_some_and(|budget| !budget.met)
            || self.confirmation.as_ref().is_some_and(|trial| trial.score.is_none())
    }
}

#[derive(Serialize)]
pub(crate) struct Objective {
    pub(crate) goal: Option<String>,
    pub(crate) only_mode: Option<String>,
    pub(crate) worst_mode: bool,
    pub(crate) cost: CostKind,
    pub(crate) cost_unit: &'static str,
    /// Of the parts outside the analysis. It is in every `bound`, and in no `fit`.
    pub(crate) charged_fit: Fit,
}

#[derive(Serialize)]
pub(crate) struct ExplorationBudget {
    pub(crate) target_fit: Option<Fit>,
    pub(crate) max_cost: Option<f64>,
    pub(crate) met: bool,
    pub(crate) verdict: BudgetVerdict,
}

#[derive(Serialize)]
#[serde(untagged)]
pub(crate) enum ExplorationKind {
    Front(Box<ParetoFront>),
    Placement(Box<Placement>),
    Sweep(SweepResult),
}

/// The figures of one design.
#[derive(Clone, Serialize)]
pub(crate) struct DesignScore {
    /// Data bits under any scheme.
    pub(crate) protected_bits: u64,
    pub(crate) extra_bits: u64,
    pub(crate) cost: f64,
    /// What is minimised.
    pub(crate) fit: Fit,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) fit_interval: Option<ConfidenceInterval<Fit>>,
    pub(crate) failure: Fit,
    pub(crate) sdc: Fit,
    pub(crate) detected: Fit,
    pub(crate) bound: Fit,
    /// What the bound holds for the parts outside the analysis.
    #[serde(skip)]
    pub(crate) charged: Fit,
    /// The credits that it withholds, for a whole platform that is held to a target.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub(crate) withheld: Vec<WithheldCredit>,
    /// For each memory that has a choice of interleaves.
    #[serde(skip_serializing_if = "IndexMap::is_empty")]
    pub(crate) interleave: IndexMap<String, u32>,
}

impl DesignScore {
    /// The low end of the rate that a target judges.
    pub(crate) fn low(&self) -> Fit {
        Fit(self.fit_interval.map_or(self.fit, |ends| ends.low).0 + self.charged.0)
    }
}

/// Some of the optional safety mechanisms, and the design that the limits then call for. With no
/// limits that is the cheapest, and if none keeps them the nearest.
#[derive(Serialize)]
pub(crate) struct CheckSet {
    pub(crate) mechanisms: Vec<String>,
    /// The positions of the others in the workload.
    #[serde(skip)]
    pub(crate) dropped: Vec<usize>,
    /// Their part of the design's cost.
    pub(crate) check_cost: f64,
    #[serde(rename = "chosen")]
    pub(crate) is_chosen: bool,
    #[serde(flatten)]
    pub(crate) score: DesignScore,
}

/// A write policy for each cache that holds data, and the design that the limits then call for.
#[derive(Default, Serialize)]
pub(crate) struct PolicySet {
    pub(crate) write: IndexMap<String, WritePolicy>,
    #[serde(rename = "chosen")]
    pub(crate) is_chosen: bool,
    /// The writes and write-backs that the caches pass on to memory.
    pub(crate) writes_per_second: f64,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) missed_deadline: Option<String>,
    /// Absent if a deadline is missed.
    #[serde(flatten)]
    pub(crate) score: Option<DesignScore>,
    /// Each candidate's scheme.
    pub(crate) design: IndexMap<String, String>,
    /// The cost and the rate of some points of its front, for a page.
    #[serde(skip)]
    pub(crate) front: Vec<(f64, Fit)>,
}

impl PolicySet {
    /// Such as "l1 write-back, l2 write-through".
    pub(crate) fn name(&self) -> String {
        let each = self.write.iter().map(|(cache, it)| format!("{cache} write-{}", it.name()));
        Vec::from_iter(each).join(", ")
    }
}

/// A whole platform, analysed as `analyze` would.
#[derive(Serialize)]
pub(crate) struct Evaluation {
    pub(crate) simulated_again: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) missed_deadline: Option<String>,
    /// Absent if a deadline is missed.
    #[serde(flatten)]
    pub(crate) score: Option<DesignScore>,
}

/// What fault injection has found in a design whose bound meets the target.
pub(crate) struct InjectedDesign {
    /// That of a configuration in a sweep.
    pub(crate) name: Option<String>,
    pub(crate) cost: f64,
    /// Where the worst mode counts, the one with the worst measurement.
    pub(crate) mode: Option<String>,
    pub(crate) confidence: f64,
    pub(crate) budget: MeasuredBudget,
}

/// The design and the campaign's verdict side by side, with the rate in the form of a design's.
impl Serialize for InjectedDesign {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let MeasuredBudget { met, verdict, measured, at_most, refuted, .. } = &self.budget;
        let interval = ConfidenceInterval { low: measured.low, high: measured.high };
        let mut fields = serializer.serialize_map(None)?;
        self.name.iter().try_for_each(|name| fields.serialize_entry("name", name))?;
        fields.serialize_entry("cost", &self.cost)?;
        self.mode.iter().try_for_each(|mode| fields.serialize_entry("mode", mode))?;
        fields.serialize_entry("met", met)?;
        fields.serialize_entry("verdict", verdict)?;
        fields.serialize_entry("runs", &measured.runs)?;
        fields.serialize_entry("fit", &measured.fit)?;
        fields.serialize_entry("fit_interval", &interval)?;
        fields.serialize_entry("confidence", &self.confidence)?;
        fields.serialize_entry("at_most", at_most)?;
        fields.serialize_entry("refuted", refuted)?;
        fields.end()
    }
}

/// The parts of memory that each get a scheme of their own.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum CandidateKind {
    /// The ranges that the platform declares.
    #[default]
    Range,
    /// The objects of the workload.
    Object,
    /// Equal blocks of the memory in use.
    Auto,
}

#[derive(Serialize)]
pub(crate) struct ParetoFront {
    pub(crate) by: CandidateKind,
    /// By memory.
    pub(crate) granularity_bytes: IndexMap<String, u64>,
    /// The distinct ones among those, without the arrays of caches, which are never cut.
    #[serde(skip)]
    pub(crate) steps: BTreeSet<u64>,
    pub(crate) schemes: Vec<String>,
    /// For any design, some point costs no more and has at most 1 + `gap` times its FIT.
    pub(crate) gap: f64,
    /// The same gap as a difference.
    pub(crate) gap_fit: Fit,
    /// A position in `front`.
    pub(crate) knee: Option<usize>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) chosen: Option<Design>,
    /// What comes nearest, where no design keeps the limits.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) floor: Option<Design>,
    /// Each scheme on everything.
    pub(crate) uniform: Vec<NamedScore>,
    pub(crate) candidates: Vec<NamedBytes>,
    /// Cheapest first.
    pub(crate) front: Vec<FrontPoint>,
    #[serde(skip)]
    pub(crate) points: usize,
    /// A few points for a terminal, and more for a page. The designs of those name no schemes.
    #[serde(skip)]
    pub(crate) outline: Vec<SampledDesign>,
    #[serde(skip)]
    pub(crate) drawn: Vec<SampledDesign>,
}

/// Some bytes with a name.
#[derive(Clone, Serialize)]
pub(crate) struct NamedBytes {
    #[serde(serialize_with = "as_text")]
    pub(crate) name: Arc<str>,
    pub(crate) memory: String,
    pub(crate) base: u64,
    pub(crate) bytes: u64,
}

impl NamedBytes {
    pub(super) fn new(name: &str, memory: &str, span: AddressRange) -> Self {
        Self { name: name.into(), memory: memory.into(), base: span.base().0, bytes: span.size() }
    }

    pub(crate) fn size(&self) -> ByteSize {
        ByteSize(self.bytes)
    }

    pub(crate) fn span(&self) -> AddressRange {
        AddressRange::between(Address(self.base), Address(self.base + self.bytes))
    }
}

/// Candidates with their schemes.
pub(crate) struct SchemeChanges(pub(crate) Vec<(Arc<str>, Arc<str>)>);

impl Serialize for SchemeChanges {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map(self.0.iter().map(|(name, scheme)| (&**name, &**scheme)))
    }
}

/// A point of the front.
#[derive(Serialize)]
pub(crate) struct FrontPoint {
    #[serde(flatten)]
    pub(crate) score: DesignScore,
    /// From the point before. The first point names every candidate.
    pub(crate) changes: SchemeChanges,
}

#[derive(Serialize)]
pub(crate) struct Design {
    #[serde(flatten)]
    pub(crate) score: DesignScore,
    #[serde(rename = "design")]
    pub(crate) named: SchemeChanges,
    /// For each candidate, its position in `schemes`.
    #[serde(skip)]
    pub(crate) schemes: Vec<usize>,
}

pub(crate) struct SampledDesign {
    /// A position in the front.
    pub(crate) point: usize,
    pub(crate) design: Design,
}

#[derive(Serialize)]
pub(crate) struct NamedScore {
    pub(crate) name: String,
    #[serde(flatten)]
    pub(crate) score: DesignScore,
}

#[derive(Serialize)]
pub(crate) struct Placement {
    /// With every object where it is now, and where it is to go.
    pub(crate) present: DesignScore,
    pub(crate) placed: DesignScore,
    /// No placement's FIT is lower than `placed` by more than this share of it.
    pub(crate) gap: f64,
    /// The objects that may move, by their new addresses.
    pub(crate) placement: Vec<PlacedObject>,
}

#[derive(Serialize)]
pub(crate) struct PlacedObject {
    #[serde(flatten)]
    pub(crate) object: NamedBytes,
    /// Its name as the linker knows it.
    #[serde(skip)]
    pub(crate) mangled: String,
    /// A memory, or `memory.range`.
    pub(crate) bank: String,
    pub(crate) present_bank: String,
    /// The linker is to leave it where it is.
    #[serde(skip)]
    pub(crate) stays: bool,
    pub(crate) scheme: String,
    pub(crate) fit: Fit,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) fit_interval: Option<ConfidenceInterval<Fit>>,
}

#[derive(Serialize)]
pub(crate) struct SweepResult {
    /// The position in `sweep` of the best that keeps the limits.
    pub(crate) best: Option<usize>,
    pub(crate) sweep: Vec<Configuration>,
}

#[derive(Serialize)]
pub(crate) struct Configuration {
    pub(crate) name: String,
    #[serde(flatten)]
    pub(crate) setting: Option<GridSetting>,
    #[serde(flatten)]
    pub(crate) trial: Evaluation,
}

/// A point of the grid. What is absent is as the platform has it, or does not apply.
#[derive(Clone, Serialize)]
pub(crate) struct GridSetting {
    pub(crate) scheme: String,
    pub(crate) word_bits: Option<u32>,
    pub(crate) interleave: Option<u32>,
    pub(crate) scrub_hours: Option<Hours>,
}

fn as_text<S: Serializer>(text: &str, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.serialize_str(text)
}
