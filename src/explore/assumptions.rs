//! Lists what an exploration assumes, beyond the analysis of one platform.

use std::sync::Arc;

use super::cost::CostKind;
use super::evaluator::DesignEvaluator;
use crate::finding::{ExploreFinding, Finding, PlatformFinding, any_names};
use crate::spec::Platform;
use crate::spec::platform::{Mechanism, Scheme};
use crate::spec::workload::name_at;

/// Adapts the assumptions of an analysis to an exploration that tries these schemes.
pub(crate) fn with_schemes(
    evaluator: &DesignEvaluator<'_>,
    schemes: &[Arc<Scheme>],
    mut findings: Vec<Finding>,
) -> Vec<Finding> {
    let mut schemes = schemes.to_vec();
    schemes.retain(|scheme| !matches!(scheme.mechanism, Mechanism::None));
    if !schemes.is_empty() {
        findings.retain(|finding| !matches!(finding.kind(), "protection" | "uptime"));
        for finding in &mut findings {
            if let Finding::Platform(PlatformFinding::Upsets { unprotected, .. }) = finding {
                *unprotected = false;
            }
        }
        let uptime = evaluator.workload.uptime();
        findings.push(Finding::Explore(ExploreFinding::Tried { schemes, uptime }));
    }
    let (explored, all) = (evaluator.memories(), evaluator.platform.memories.keys().enumerate());
    let others = any_names(all.filter(|(at, _)| !explored.contains(at)).map(|(_, name)| name));
    let cost = match evaluator.target.cost_kind {
        CostKind::Bits => None,
        CostKind::Area => Some(ExploreFinding::AreaCost),
        CostKind::Energy => Some(ExploreFinding::EnergyCost),
        CostKind::Latency => Some(ExploreFinding::LatencyCost),
    };
    let own = others.map(ExploreFinding::LeftAlone).into_iter().chain(cost);
    findings.into_iter().chain(own.map(Finding::Explore)).collect()
}

/// Says what is tried, and costs nothing for lack of a figure. With `scrubs`, every code is tried
/// with a scrubber.
pub(crate) fn unpriced(
    evaluator: &DesignEvaluator<'_>,
    schemes: &[Arc<Scheme>],
    interleaves: &[u32],
    scrubs: bool,
) -> Option<ExploreFinding> {
    let (kind, memories) = (evaluator.target.cost_kind, &evaluator.platform.memories);
    let is_free = |it: &&Arc<Scheme>| {
        let has_code = matches!(it.mechanism, Mechanism::Family(_) | Mechanism::Code(_));
        has_code && (scrubs || it.scrub.is_some()) && kind.of(it.cost.scrubber).0.is_none()
    };
    let scrubbers = schemes.iter().filter(is_free).map(|it| format!("the scrubber of {}", it.name));
    let layouts = evaluator.memories().into_iter().filter_map(|at| {
        let mut others = interleaves.iter().filter(|&&it| it != memories[at].strikes.interleave);
        let is_free = others.any(|&words| kind.of_interleave(&memories[at], words).is_none());
        is_free.then(|| format!("interleaving in {}", name_at(memories, at)))
    });
    any_names(scrubbers.chain(layouts)).map(ExploreFinding::Unpriced)
}

/// Those of these memories that give no shares of multi-cell strikes.
pub(crate) fn single_cell(platform: &Platform, memories: &[usize]) -> Vec<String> {
    let unsaid = memories.iter().filter(|&&at| platform.memories[at].strikes.shares.is_empty());
    unsaid.map(|&at| name_at(&platform.memories, at).to_owned()).collect()
}
