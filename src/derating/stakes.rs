//! Sizes the warnings of an analysis: by how many FIT the mission's figure could be wrong, if what
//! a warning suspects is true.
//!
//! A warning that raises the bound has that rise as its stake. For most others, the stake is the
//! *headroom* of the bytes in question: what their rate would gain if they were live all the time,
//! and every wrong bit did harm. A warning that no rule here sizes has an unknown stake.

use rustc_hash::FxHashSet;

use super::breakdown::Breakdown;
use super::rates::{ExposureSums, ModeRates};
use super::zones::Zone;
use crate::exposure::HalfOccupancies;
use crate::finding::{
    AnalysisFinding, AttachedFinding, CampaignFinding, Finding, RunFinding, StreamFinding, Warning,
};
use crate::spec::name_at;
use crate::units::{Duration, Fit};

/// The rates of the mission, or of the mode that the warnings are about.
#[derive(Clone, Copy)]
pub(super) struct Stakes<'a> {
    pub(super) breakdown: &'a Breakdown<'a>,
    pub(super) rates: &'a ModeRates,
    /// Their weight in the mission.
    pub(super) weight: f64,
}

/// The headroom of one zone. Its live data shows which share of the strikes gets past its code.
/// With no live data, all of them are taken to.
fn headroom(sums: &ExposureSums) -> f64 {
    let (live, all) = (sums.bytes[0], sums.bytes.iter().sum::<f64>());
    let passed = if live > 0.0 { (sums.harm.live + sums.detected) * all / live } else { sums.raw };
    (passed.min(sums.raw) - sums.total().value).max(0.0)
}

impl Stakes<'_> {
    pub(super) fn warning(&self, finding: Finding) -> Warning {
        let at_stake = self.of(&finding).map(|fit| Fit(fit * self.weight));
        Warning::new(finding, at_stake)
    }

    fn of(&self, finding: &Finding) -> Option<f64> {
        match finding {
            Finding::InMode { finding, .. } => self.of(finding),
            Finding::Analysis(finding) => self.of_study(finding),
            Finding::Run(finding) => self.of_run(finding),
            Finding::Attached(finding) => self.of_attached(finding),
            Finding::Stream(
                StreamFinding::NotCovered { adds, .. }
                | StreamFinding::Outside { adds, .. }
                | StreamFinding::NotEnded { adds, .. }
                | StreamFinding::FurtherPrograms { adds, .. },
            ) => Some(adds.0),
            // These checks have had no credit, so the figure is not too low.
            Finding::Mechanism(_) => Some(0.0),
            Finding::Campaign(CampaignFinding::StaleMeasurement { .. }) => Some(self.masked()),
            _ => None,
        }
    }

    fn of_study(&self, finding: &AnalysisFinding) -> Option<f64> {
        let Breakdown { platform, flow, .. } = self.breakdown;
        Some(match finding {
            AnalysisFinding::UntouchedObjects { adds, .. } => adds.0,
            AnalysisFinding::SilentMemories(names) => self.headroom(|zone| {
                names.iter().any(|name| name == name_at(&platform.memories, zone.memory))
            }),
            AnalysisFinding::UnusedEntries(_) => {
                let objects = FxHashSet::from_iter(flow.unused_entries().map(|(_, object)| object));
                self.headroom(|zone| zone.object.is_some_and(|object| objects.contains(&object)))
            }
            _ => return None,
        })
    }

    fn of_run(&self, finding: &RunFinding) -> Option<f64> {
        use RunFinding::*;
        let all = self.rates.total();
        // The rate, if its upsets had all struck within the rest of the run, less the rate.
        let without = |idle: Duration, length: Duration| {
            all.total().value * idle.as_seconds() / (length.as_seconds() - idle.as_seconds())
        };
        Some(match *finding {
            Carried { adds, .. } => adds.0,
            OutputsOverwritten(ref objects) | PartialCycle(ref objects) => {
                self.headroom_of(objects)
            }
            DeadEnds(ref objects) => self.headroom_of(objects) + self.inherited(objects),
            NoCycle(_) => all.withheld.total(),
            NoAccesses => self.headroom(|_| true),
            // The busier half may be the typical one.
            HalvesDisagree(HalfOccupancies { first, second }) => {
                all.total().value * (first - second).abs() / (first + second)
            }
            LateDump { undumped: idle, length } | LateStart { first: idle, length } => {
                without(idle, length)
            }
            Clamped { accesses, farthest, length } => {
                let moved = accesses as f64 * farthest.as_seconds() / length.as_seconds();
                all.raw_used * moved.min(1.0)
            }
            _ => return None,
        })
    }

    fn of_attached(&self, finding: &AttachedFinding) -> Option<f64> {
        use AttachedFinding::*;
        Some(match *finding {
            // Reads may be booked to the wrong task, and so get its probabilities.
            UnmetWhen(_) | HandlerTasks(_) => self.masked(),
            SubQuantum { share, .. } => share * self.rates.total().total().value,
            _ => return None,
        })
    }

    /// The upsets that are read, and that the tasks' probabilities call harmless.
    fn masked(&self) -> f64 {
        let harm = self.rates.total().harm;
        (harm.live - harm.counted.value).max(0.0)
    }

    fn headroom(&self, picks: impl Fn(&Zone) -> bool) -> f64 {
        let zones = self.breakdown.zones.zones.iter().zip(&self.rates.zones);
        zones.filter(|(zone, _)| picks(zone)).fold(0.0, |sum, (_, sums)| sum + headroom(sums))
    }

    fn headroom_of(&self, objects: &[String]) -> f64 {
        let names = FxHashSet::from_iter(objects.iter().map(String::as_str));
        self.headroom(|zone| names.contains(self.breakdown.flow.name(zone.object)))
    }

    /// The upsets elsewhere that corrupt some objects.
    fn inherited(&self, objects: &[String]) -> f64 {
        let known = &self.breakdown.flow.workload.objects;
        let objects = objects.iter().filter_map(|name| known.get_index_of(name));
        objects.map(|object| self.rates.inherited[object].value).sum()
    }
}
