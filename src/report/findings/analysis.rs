//! The findings about a platform and about a study as a whole, in words.

use indexmap::IndexMap;

use crate::bridge::ip::{ModelRequest, ModelSpec};
use crate::code::TRIALS;
use crate::error::list;
use crate::file::text::printable;
use crate::finding::{AnalysisFinding, PlatformFinding};
use crate::report::caches;
use crate::report::figures::{NO_SOURCE, join, percent, some, when};
use crate::spec::platform::{Cycles, Mechanism, Protection, Strikes};
use crate::units::significant;

pub(super) fn platform(finding: &PlatformFinding) -> String {
    use PlatformFinding::*;
    match finding {
        Rates { source, rates } => {
            let rates = grouped(rates.iter().map(|(ser, name)| (ser.to_string(), name)));
            let rates = rates.map(|(ser, names)| match join(names.into_iter().flatten(), ", ") {
                none if none.is_empty() => ser,
                names => format!("{ser} in {names}"),
            });
            format!("SER ({}): {}.", source.as_deref().unwrap_or(NO_SOURCE), join(rates, "; "))
        }
        Upsets { stated, others_single, unprotected, flatters_codes } => {
            let kinds = grouped(stated.iter().map(|(name, sizes)| (strikes(sizes), name)));
            let kinds = kinds.map(|(kind, on)| format!("; of the strikes on {}, {kind}", list(on)));
            let place = when(!stated.is_empty(), "elsewhere ");
            let others = when(*others_single, format!("; {place}each upset flips one bit"));
            let unprotected = when(*unprotected, ", and nothing corrects it");
            let caveat = when(*flatters_codes, ", which flatters SEC-DED (set `strikes`)");
            format!("A megabit is 2^20 bits{}{others}{unprotected}{caveat}.", join(kinds, ""))
        }
        Flux { environment, alpha } => {
            let altitude = environment.altitude.map(|altitude| significant(altitude.0));
            let place = some(altitude, |metres| format!(", for {metres} m above sea level"));
            let shares = alpha.iter().map(|(name, of)| format!("{} in {name}", percent(of.get())));
            let alpha = match alpha.is_empty() {
                true => "all of each SER is taken to come from neutrons (set `alpha_share`)".into(),
                false => format!("the part from alpha particles is not ({})", list(shares)),
            };
            let flux = significant(environment.flux.0);
            format!("The neutron flux is scaled by {flux}{place}; {alpha}.")
        }
        Protected { memories, protection } => {
            format!("In {}: `{}` ({}).", list(memories), protection.scheme.name, traits(protection))
        }
        Uptime { hours, is_stated } => format!(
            "In data that is never rewritten or scrubbed, upsets pile up for {hours}{}.",
            when(!is_stated, " (the mission time; set `uptime`)")
        ),
        HeavyPileUp { memories, upsets } => format!(
            "a word of {} that is never rewritten collects more than {upsets} upsets, so its \
             pile-up is only roughly right; check `uptime`, or add a `scrub`",
            list(memories)
        ),
        Outside(parts) => {
            let parts = parts.iter().map(|(name, part)| {
                let Some(fit) = part.fit else { return format!("{name} (not charged)") };
                format!("{name} ({fit}; {})", part.source.as_deref().unwrap_or(NO_SOURCE))
            });
            format!("Outside the analysis, and charged to each budget: {}.", join(parts, ", "))
        }
        AssumedMemory => "The memory is just the bytes that are touched or declared.".into(),
        TaskModel { task, model, jobs } => match jobs.is_empty() {
            true => users_model(task, model, "with each job"),
            false => users_model(task, model, &format!("after {} jobs", list(jobs))),
        },
        DeviceModel { device, model, period } => match period {
            Some(period) => users_model(device, model, &format!("every {period}")),
            None => users_model(device, model, "with the mode's period (set `period`)"),
        },
        Cache { name, cache, next } => caches::describe(name, cache, next.as_deref()),
        CacheRules => caches::RULES.into(),
        BitBand(memories) => format!(
            "Each access to the bit-band region of {} counts as a read of its whole byte, and a \
             store there ends no lifetime, so those bytes' rates err high.",
            list(memories)
        ),
        Lockstep { name, memories, source } => format!(
            "`{name}` is a pair in lockstep ({}). Each core has its own {}, so the rate there is \
             doubled. Every upset there that a core reads is detected before any result leaves, \
             even one that would have been masked.",
            source.as_deref().unwrap_or(NO_SOURCE),
            list(memories)
        ),
        Core { name, isa, clock, cycles, is_assumed } => {
            let Cycles { load, store, jump, multiply, divide, other } = cycles;
            format!(
                "`{name}` runs {isa} at {clock}{}. Cycles: load {load}, store {store}, \
                 jump {jump}, multiply {multiply}, divide {divide}, other {other}. Only its {} \
                 registers have upsets.",
                when(*is_assumed, " (assumed, with SRAM in each page that the program needs)"),
                isa.registers().len()
            )
        }
    }
}

/// Gathers the names that have the same description.
fn grouped<T>(all: impl Iterator<Item = (String, T)>) -> impl Iterator<Item = (String, Vec<T>)> {
    let mut groups: IndexMap<String, Vec<T>> = IndexMap::new();
    all.for_each(|(description, name)| groups.entry(description).or_default().push(name));
    groups.into_iter()
}

fn strikes(strikes: &Strikes) -> String {
    let shares = strikes.sizes().map(|(cells, share)| format!("{} flip {cells}", percent(share)));
    format!("{} cells, at an interleave of {}", join(shares, ", "), strikes.interleave)
}

fn traits(Protection { scheme, code, .. }: &Protection) -> String {
    let mut traits = Vec::new();
    if let Some(code) = code {
        traits.push(format!("{} + {} bits", code.data_bits(), code.check_bits()));
        traits.push(if scheme.write_back { "write-back" } else { "no write-back" }.to_owned());
        traits.push(scheme.scrub.map_or("no scrub".into(), |time| format!("scrub every {time}")));
    }
    if let Mechanism::Datasheet { residual, .. } = scheme.mechanism {
        traits.push(format!("{residual} pass as wrong data"));
    }
    traits.extend(scheme.model.iter().map(|model| {
        format!("{}, whose decoder went by the syndrome alone on {TRIALS} words", identify(model))
    }));
    traits.extend(scheme.source.iter().map(|source| format!("source: {source}")));
    traits.join(", ")
}

fn identify(model: &ModelSpec) -> String {
    let ModelRequest { title, library, .. } = &model.request;
    format!("the model `{title}` from a library with SHA-256 {}…", &library.hash[..12])
}

fn users_model(name: &str, model: &ModelSpec, repeating: &str) -> String {
    format!(
        "`{name}` is {}. Its accesses are taken to repeat {repeating}, and what it keeps outside \
         the declared memories is taken to have no upsets.",
        identify(model)
    )
}

pub(super) fn study(finding: &AnalysisFinding) -> String {
    use AnalysisFinding::*;
    let scope = |mode: &Option<String>| match mode {
        Some(mode) => format!("the mode `{}` alone", printable(mode)),
        None => "the whole mission".to_owned(),
    };
    match finding {
        DefaultFailure { fit, failure, total, reads, has_tags } => {
            // A decoder's alarms and the outputs' own upsets need no probability, so the share of
            // the result alone would make a workload with none look well described.
            let [of_failures, of_result] = [failure, total].map(|whole| percent(fit.0 / whole.0));
            let shares = match of_failures == of_result {
                true => format!("{of_result} of the result"),
                false => format!(
                    "{of_failures} of the failures, or {of_result} with sdc and detected errors"
                ),
            };
            format!(
                "{fit} ({shares}) rests on `fail = 1` for {}data in no object{}.",
                when(*has_tags, "flipped tags, and for "),
                when(!reads.is_empty(), format!(" or reads with no entry: {}", list(reads)))
            )
        }
        DefaultMissionTime(hours) => {
            format!("The mission lasts {} h (assumed; set --mission-time).", hours.0)
        }
        Sampled { sampled, all, work_limit, seed, adds } => format!(
            "{sampled} of {all} kinds of upset were past the work limit of {work_limit} steps, and \
             were sampled with seed {seed}. The intervals add {adds} to the bound."
        ),
        UntouchedSymbols => "Code and variables that this input never touches count as harmless. \
                             The bound agrees only if the run repeats or really ends."
            .into(),
        Threads(layout) => super::rtos::threads(layout),
        RtosGaps(layout) => super::rtos::gaps(layout),
        UntouchedObjects { objects, adds } => format!(
            "no mode touches {}, which adds {adds} to the bound; check the addresses, or run for \
             longer",
            list(objects)
        ),
        SilentMemories(names) => {
            format!("no mode touches the memory {}, so it counts as unused", list(names))
        }
        UnusedEntries(keys) => {
            format!("no mode makes the reads that {} describe; check the names", list(keys))
        }
        UnknownCacheUsers(names) => format!(
            "a cache's `serves` or `bypassed_by` lists {}, which is no processor, core, device or \
             task, so some accesses may take the wrong way; check the names",
            list(names)
        ),
        SkippedMode(error) => {
            format!("{}; so what that mode reads of this mode's data is unknown", error.cause())
        }
        OtherScope { before, after } => {
            format!("the first result is of {}, and the second of {}", scope(before), scope(after))
        }
        OtherVersion { before, after } => printable(&format!(
            "the first result is from derate {before}, and the second from derate {after}"
        )),
    }
}
