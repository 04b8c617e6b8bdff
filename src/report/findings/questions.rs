//! The findings of `explore`, `estimate` and `spares`, in words.

use crate::error::list;
use crate::finding::{EstimateFinding, ExploreFinding, SparesFinding};
use crate::report::figures::{NO_SOURCE, join, percent, some, when};
use crate::source::fault::Persistence;
use crate::spec::platform::{Mechanism, Scheme};
use crate::spec::workload::spares;

pub(super) fn explore(finding: &ExploreFinding) -> String {
    use ExploreFinding::*;
    let text = match finding {
        Tried { schemes, uptime } => &format!(
            "Tried: {}. Upsets pile up for {uptime} at most (`uptime`).",
            join(schemes.iter().map(|scheme| describe(scheme)), ", ")
        ),
        LeftAlone(all) => {
            &format!("Left as they are, at no cost, since no upset there counts: {}.", list(all))
        }
        AreaCost => "Area is that of the extra bits and the decoders, by your figures.",
        EnergyCost => "Energy is the mean power that protection adds, by your figures.",
        LatencyCost => "Latency is the time that accesses wait for decoders, in % of the run.",
        Unpriced(all) => &format!(
            "For lack of a figure, nothing is charged for {} (set `cost.scrubber` or \
             `interleave_cost`).",
            list(all)
        ),
        SchemeLatency { is_simulated_again: true } => {
            "Lifetimes are those of the given platform; a chosen design is simulated again."
        }
        SchemeLatency { .. } => {
            "A trace keeps its times, so the schemes' latency moves no lifetime or deadline."
        }
        ObjectsMoved { is_simulated_again: true } => {
            "An object is taken to keep its lifetimes when it moves; the new layout is then \
             simulated."
        }
        ObjectsMoved { .. } => {
            "An object is taken to keep its lifetimes when it moves. To confirm that, link again \
             and analyse the new program or its trace."
        }
        OtherConfigurations => {
            "These assumptions are the given platform's; `analyze` lists each configuration's own."
        }
    };
    text.to_owned()
}

fn describe(scheme: &Scheme) -> String {
    let mut traits = Vec::from_iter(scheme.word_bytes.map(|bytes| format!("{}-bit", 8 * bytes)));
    if let Mechanism::Datasheet { residual, .. } = scheme.mechanism {
        traits.push(format!("{residual} pass as wrong data"));
    } else {
        traits.push(if scheme.write_back { "write-back" } else { "no write-back" }.to_owned());
        traits.extend(scheme.scrub.map(|time| format!("scrub every {time}")));
    }
    traits.extend(scheme.source.iter().map(|source| format!("source: {source}")));
    format!("`{}` ({})", scheme.name, traits.join(", "))
}

pub(super) fn estimate(finding: &EstimateFinding) -> String {
    use EstimateFinding::*;
    let text = match finding {
        Method => {
            "This is the network alone: a model, with no interval. A wrong branch is judged where \
             its two paths meet again, on a sample of its executions. A wrong jump, and a path too \
             long to follow, count as harm. A change of timing alone does not."
        }
        Corrected => {
            "Injections correct the totals, whose intervals are at 95 %. A hang counts as a \
             crash. The tables are the network's alone: a model of single wrong bits, with no \
             tolerance on outputs. Memory with a code gets no runs, and its interval spans all \
             that gets past the decoder."
        }
        LastingFaults(persistence) => &format!(
            "A cell sticks at 0 or 1 {}, from any time in the run, as often as the SER says. Scale \
             the FIT by your rate of such faults divided by the SER.",
            match persistence {
                Persistence::Always => "for good".to_owned(),
                Persistence::Bursts { burst, period } => format!("for {burst} in every {period}"),
            }
        ),
        MultiCellStrikes => {
            "the estimate follows single bits, and several wrong bits do harm more often; go by \
             the lifetime bound, or inject"
        }
        OutputTolerance => {
            "every wrong bit of an output counts here, whatever its `tolerance` or `min_snr`"
        }
        CutOff => {
            "wrong data that has reached no output when the `duration` ends counts as harmless, \
             and data that is still unread is not in the lifetime bound; the bound of `analyze` \
             has both"
        }
        SharedKernel => {
            "the network cannot follow data through other models, so where the core shares the \
             kernel its figure and its tables count every fault that could be read as harm; only \
             injections lower the totals"
        }
        Retained => {
            "each mode counts from its own reset, so what it retains for another is left out"
        }
    };
    text.to_owned()
}

pub(super) fn spares(finding: &SparesFinding) -> String {
    use SparesFinding::*;
    match finding {
        FaultRates(kinds) => {
            let rates = kinds.iter().map(|kind| {
                let source = kind.source.as_deref().unwrap_or(NO_SOURCE);
                let (coverage, dormancy) = (kind.coverage.get(), kind.dormancy.get());
                let cold = when(dormancy > 0.0, format!(", dormancy {dormancy}"));
                format!("{} {}, coverage {coverage}{cold} ({source})", kind.name, kind.fault_rate)
            });
            let rates = join(rates, "; ");
            format!("Permanent faults are independent, at constant rates, unrepaired: {rates}.")
        }
        Reward { reward, deadline } => format!(
            "A state's reward is the best {} of any design, divided by its own.{}",
            if *reward == spares::Reward::Latency { "latency" } else { "period" },
            some(*deadline, |time| format!(" A state that takes over {time} has failed."))
        ),
        Graph(Some(mode)) => format!(
            "The graph is that of mode `{mode}`, with every job released at the start. Each task \
             was timed alone, with no contention. Switching to another schedule takes no time."
        ),
        Graph(None) => {
            "Passing tokens between units, and switching schedules, take no time.".into()
        }
        SoftErrors { from_analysis } => format!(
            "Soft-error rates are on the high side. They count {} from its writer's start to its \
             last reader's end.",
            match from_analysis {
                true => "what `analyze` does, with the data between tasks live",
                false => "every upset in a token, unprotected and at its memory's highest SER,",
            }
        ),
        DesignsFail(designs) => {
            format!("{} cannot run the graph in time, even with no fault", list(designs))
        }
        NotOptimal { states, gap } => format!(
            "the schedules of {states} states are not proven best, and are at most {} longer than \
             the best; raise --work-limit to narrow this",
            percent(*gap)
        ),
        SlowerThanPeriod { states, period } => format!(
            "{states} states take longer than the period of {period}, and count as working; give \
             a `deadline` to count them as failed"
        ),
    }
}
