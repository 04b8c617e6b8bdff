//! What an exploration rests on, beyond the analysis of one platform.

use std::sync::Arc;

use super::judge::DesignEvaluator;
use super::price::CostKind;
use crate::error::list;
use crate::finding::Finding;
use crate::spec::Platform;
use crate::spec::platform::{Mechanism, Scheme};
use crate::spec::workload::name_at;

/// An analysis's own assumptions, as they hold when these schemes are on trial.
pub(crate) fn with_schemes(
    judge: &DesignEvaluator<'_>,
    schemes: &[Arc<Scheme>],
    mut findings: Vec<Finding>,
) -> Vec<Finding> {
    let tried: Vec<String> = schemes.iter().filter_map(|scheme| describe(scheme)).collect();
    if !tried.is_empty() {
        findings.retain(|finding| finding.kind() != "protection" && finding.kind() != "uptime");
        for finding in findings.iter_mut().filter(|finding| finding.kind() == "upsets") {
            *finding =
                Finding::new("upsets", finding.message().replace(", and nothing corrects it", ""));
        }
        let (tried, uptime) = (tried.join(", "), judge.workload.uptime());
        let message = format!("Tried: {tried}. Upsets pile up for {uptime} at most (`uptime`).");
        findings.push(Finding::new("schemes", message));
    }
    findings.extend(left_alone(judge));
    findings.extend(costs(judge.aim.currency));
    findings
}

fn describe(scheme: &Scheme) -> Option<String> {
    let mut traits = Vec::from_iter(scheme.word_bytes.map(|bytes| format!("{}-bit", 8 * bytes)));
    match scheme.mechanism {
        Mechanism::None => return None,
        Mechanism::Datasheet { residual, .. } => traits.push(format!("{residual} pass")),
        Mechanism::Family(_) | Mechanism::Code(_) => {
            traits.push(if scheme.write_back { "write-back" } else { "no write-back" }.to_owned());
            traits.extend(scheme.scrub.map(|time| format!("scrub every {time}")));
        }
    }
    traits.extend(scheme.source.iter().map(|source| format!("source: {source}")));
    Some(format!("`{}` ({})", scheme.name, traits.join(", ")))
}

fn left_alone(judge: &DesignEvaluator<'_>) -> Option<Finding> {
    let explored = judge.memories();
    let others =
        judge.platform.memories.keys().enumerate().filter(|(at, _)| !explored.contains(at));
    let others = Some(list(others.map(|(_, name)| name))).filter(|others| !others.is_empty())?;
    let message = format!("Left as they are, at no cost, since no upset there counts: {others}.");
    Some(Finding::new("left_alone", message))
}

fn costs(currency: CostKind) -> Option<Finding> {
    let message = match currency {
        CostKind::Bits => return None,
        CostKind::Area => "Area is that of the extra bits and the decoders, by your figures.",
        CostKind::Energy => "Energy is the mean power that protection adds, by your figures.",
        CostKind::Latency => {
            "Latency is the time that accesses wait for decoders, in % of the run."
        }
    };
    Some(Finding::new("cost", message))
}

/// Those of these memories that give no shares of multi-cell strikes.
pub(crate) fn single_cell(platform: &Platform, memories: &[usize]) -> Vec<String> {
    let unsaid = memories.iter().filter(|&&at| platform.memories[at].strikes.shares.is_empty());
    unsaid.map(|&at| name_at(&platform.memories, at).to_owned()).collect()
}

/// Where a scheme takes time, and figures come from runs without it.
pub(crate) fn timing(simulated: bool) -> Finding {
    let message = match simulated {
        true => "Lifetimes are those of the given platform; a chosen design is simulated again.",
        false => "A trace keeps its times, so the schemes' latency moves no lifetime or deadline.",
    };
    Finding::new("timing", message)
}

pub(crate) fn moved(confirmed: bool) -> Finding {
    let check = match confirmed {
        true => "the new layout is then simulated",
        false => "a trace cannot follow it, so link again and analyse a new trace",
    };
    let message = format!("An object is taken to keep its lifetimes when it moves; {check}.");
    Finding::new("placement", message)
}

pub(crate) fn others() -> Finding {
    let message = "Those are of the given platform; `analyze` lists each configuration's own.";
    Finding::new("configurations", message)
}
