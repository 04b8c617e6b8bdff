//! Every rate, share, time and probability that the figures rest on, with where it comes from.

use indexmap::{IndexMap, IndexSet};

use crate::spec::platform::{Mechanism, Memory, MemoryRole, SourcedSer};
use crate::spec::{Platform, Workload};
use crate::units::Duration;

const SER: &str = "FIT/Mbit";

pub(crate) struct FmedaInput<'a> {
    /// Its key in the platform or the workload.
    pub(crate) key: String,
    pub(crate) value: f64,
    pub(crate) unit: &'static str,
    pub(crate) source: Option<&'a str>,
}

pub(super) fn list<'a>(platform: &'a Platform, workload: &'a Workload) -> Vec<FmedaInput<'a>> {
    let memories = platform.memories.iter().flat_map(|(name, memory)| of_memory(name, memory));
    let pairs = platform.lockstep.iter().map(|(name, pair)| {
        let (key, source) = (format!("lockstep.{name}"), pair.source.as_deref());
        FmedaInput { key, value: 2.0, unit: "copies of each of its memories", source }
    });
    let hardware = memories.chain(pairs).chain(of_datasheets(platform));
    let stated = hardware.chain(of_tasks(workload)).chain(of_modes(workload));
    let stated = stated.chain(of_mission(platform, workload)).chain(of_goals(workload));
    stated.chain(of_campaigns(workload)).collect()
}

fn of_rate<'a>(table: &str, rate: &'a SourcedSer) -> FmedaInput<'a> {
    let (value, source) = (rate.stated.fit_per_mbit(), rate.source.as_deref());
    FmedaInput { key: format!("{table}.ser"), value, unit: SER, source }
}

fn of_memory<'a>(name: &str, memory: &'a Memory) -> Vec<FmedaInput<'a>> {
    const SHARE: &str = "share of strikes";
    let table = match memory.role {
        MemoryRole::Addressed => match &memory.bank {
            Some(bank) => format!("memories.{}.banks{}", bank.of, &name[bank.of.len()..]),
            None => format!("memories.{name}"),
        },
        MemoryRole::CacheData { .. } => format!("caches.{}", name.trim_end_matches(".data")),
        MemoryRole::CacheTags { .. } => format!("caches.{name}"),
    };
    let mut inputs = vec![of_rate(&table, &memory.rate)];
    let mut add = |key: &str, value, unit, source: &'a Option<String>| {
        let (key, source) = (format!("{table}.{key}"), source.as_deref());
        inputs.push(FmedaInput { key, value, unit, source });
    };
    let Memory { rate, strikes, strikes_source, .. } = memory;
    memory.retention.inspect(|ser| add("retention_ser", ser.fit_per_mbit(), SER, &rate.source));
    if rate.alpha_share.get() > 0.0 {
        add("alpha_share", rate.alpha_share.get(), SHARE, &rate.source);
    }
    for (size, &share) in (1..).zip(&strikes.shares) {
        add(&format!("strikes ({size}-cell)"), share, SHARE, strikes_source);
    }
    if !strikes.shares.is_empty() {
        add("interleave", strikes.interleave.into(), "words in a row", strikes_source);
    }
    let own_rates = memory.ranges.iter().filter_map(|(name, it)| Some((name, it.rate.as_ref()?)));
    inputs.extend(own_rates.map(|(name, rate)| of_rate(&format!("{table}.ranges.{name}"), rate)));
    inputs
}

/// Of the schemes in use.
fn of_datasheets(platform: &Platform) -> impl Iterator<Item = FmedaInput<'_>> {
    let regions = platform.memories.values().flat_map(Memory::regions);
    let used: IndexMap<_, _> = regions.map(|(_, one)| (&one.scheme.name, &one.scheme)).collect();
    used.into_iter().filter_map(|(name, scheme)| {
        let Mechanism::Datasheet { residual, .. } = scheme.mechanism else { return None };
        let (key, source) = (format!("schemes.{name}.residual_ser"), scheme.source.as_deref());
        Some(FmedaInput { key, value: residual.fit_per_mbit(), unit: SER, source })
    })
}

fn of_tasks(workload: &Workload) -> Vec<FmedaInput<'_>> {
    let mut inputs = Vec::new();
    for (name, task) in &workload.tasks {
        let effects = task.effects.iter().flat_map(|(&object, own)| {
            let ways = [("", Some(own)), (".inherited", own.inherited.as_deref())];
            ways.into_iter().filter_map(move |(way, effect)| Some((object, way, effect?, own)))
        });
        for (object, way, effect, own) in effects {
            let table = format!("tasks.{name}.reads.{}{way}", workload.object_name(object));
            let key = |object| format!("corrupt.{}", workload.object_name(object));
            let corrupt = effect.corrupt.iter().map(|&(object, chance)| (key(object), chance));
            let checks = [("detect", effect.detect), ("repair", effect.repair)].into_iter();
            let checks =
                checks.filter(|it| it.1.high.get() > 0.0).map(|(key, it)| (key.into(), it));
            let entries =
                [("fail".to_owned(), effect.fail)].into_iter().chain(corrupt).chain(checks);
            let mechanism = own.mechanism.as_ref().and_then(|name| workload.mechanisms.get(name));
            let source = effect.source.as_deref().or(own.source.as_deref());
            let source = source.or(mechanism.and_then(|it| it.source.as_deref()));
            inputs.extend(entries.map(|(key, probability)| FmedaInput {
                key: format!("{table}.{key}"),
                value: probability.get(),
                unit: "probability",
                source,
            }));
            inputs.extend((effect.latency > Duration::ZERO).then(|| {
                let (key, value) = (format!("{table}.latency"), effect.latency.as_seconds());
                FmedaInput { key, value, unit: "s", source }
            }));
        }
    }
    inputs
}

fn of_modes(workload: &Workload) -> impl Iterator<Item = FmedaInput<'_>> {
    workload.modes.iter().filter(|_| workload.modes.len() > 1).map(|(name, mode)| FmedaInput {
        key: format!("modes.{name}.share"),
        value: mode.share.get(),
        unit: "share of the mission",
        source: mode.share_source.as_deref(),
    })
}

fn of_mission<'a>(platform: &'a Platform, workload: &'a Workload) -> [FmedaInput<'a>; 3] {
    let (of_times, of_flux) = (&workload.mission_source, &platform.environment_source);
    [
        ("mission_time", workload.mission_time().0, "h", of_times),
        ("uptime", workload.uptime().0, "h", of_times),
        ("environment.neutron_flux", platform.environment.flux.0, "times the SERs' flux", of_flux),
    ]
    .map(|(key, value, unit, source)| FmedaInput {
        key: key.to_owned(),
        value,
        unit,
        source: source.as_deref(),
    })
}

fn of_goals(workload: &Workload) -> impl Iterator<Item = FmedaInput<'_>> {
    workload.goals.iter().flat_map(|(name, goal)| {
        let values = [
            ("budget", goal.budget.map(|fit| fit.0), "FIT"),
            ("handling_time", goal.handling_time.map(|time| time.as_seconds()), "s"),
            ("reaction_time", goal.reaction_time.map(|time| time.as_seconds()), "s"),
        ];
        values.into_iter().filter_map(move |(key, value, unit)| {
            let (key, source) = (format!("goals.{name}.{key}"), goal.source.as_deref());
            Some(FmedaInput { key, value: value?, unit, source })
        })
    })
}

/// The runs behind each measured origin. Their source is the file that holds their outcomes.
fn of_campaigns(workload: &Workload) -> impl Iterator<Item = FmedaInput<'_>> {
    workload.measurements.iter().flat_map(move |(file, measurement)| {
        measurement.origins.iter().map(move |origin| {
            let readers = origin.readers.as_ref().map(|all| format!(", read by {}", all.join(" ")));
            let (object, mode) = (workload.object_named(&origin.object), &origin.mode);
            FmedaInput {
                key: format!("origin: {object} in mode {mode}{}", readers.unwrap_or_default()),
                value: origin.runs() as f64,
                unit: "injected runs",
                source: Some(file),
            }
        })
    })
}

/// What a safety mechanism's figures rest on.
pub(crate) struct MechanismEvidence<'a> {
    /// Whether the workload states probabilities for it.
    pub(crate) is_stated: bool,
    /// Each file of measurements in which it fires: its name, its runs, and those that it ended.
    pub(crate) campaigns: Vec<(&'a str, u64, u64)>,
    /// The source of each measurement of one of its tasks alone.
    pub(crate) measured_tasks: IndexSet<&'a str>,
    pub(crate) source: Option<&'a str>,
}

/// In the order of the workload's mechanisms.
pub(super) fn of_mechanisms(workload: &Workload) -> Vec<MechanismEvidence<'_>> {
    let each = workload.mechanisms.iter().map(|(name, mechanism)| {
        let effects = workload.tasks.values().flat_map(|task| task.effects.values());
        let entries = effects.filter(|it| it.mechanism.as_ref() == Some(name));
        let mut stated = entries.clone().filter(|it| !it.is_measured);
        let measured = entries.filter(|it| it.is_measured && it.is_check());
        let campaigns = workload.measurements.iter().filter_map(|(file, measurement)| {
            let outcomes = measurement.origins.iter().flat_map(|origin| &origin.outcomes);
            let own = outcomes.clone().filter(|it| it.detected.as_ref() == Some(name));
            let (all, own) = (outcomes.map(|it| it.runs).sum(), own.map(|it| it.runs).sum());
            (own > 0).then_some((&file[..], all, own))
        });
        MechanismEvidence {
            is_stated: stated.clone().any(|it| it.is_check()),
            campaigns: campaigns.collect(),
            measured_tasks: measured.filter_map(|it| it.source.as_deref()).collect(),
            source: mechanism
                .source
                .as_deref()
                .or_else(|| stated.find_map(|it| it.source.as_deref())),
        }
    });
    each.collect()
}
