//! Every rate and probability that the figures rest on, with where it comes from.

use indexmap::IndexMap;

use crate::spec::platform::{Mechanism, Memory, SourcedSer};
use crate::spec::{Platform, Workload};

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
    let hardware = memories.chain(of_datasheets(platform));
    hardware.chain(of_tasks(workload)).chain(of_modes(workload)).collect()
}

fn of_rate<'a>(table: &str, rate: &'a SourcedSer) -> FmedaInput<'a> {
    let (value, source) = (rate.stated.fit_per_mbit(), rate.source.as_deref());
    FmedaInput { key: format!("{table}.ser"), value, unit: SER, source }
}

fn of_memory<'a>(name: &str, memory: &'a Memory) -> Vec<FmedaInput<'a>> {
    let table = format!("memories.{name}");
    let mut inputs = vec![of_rate(&table, &memory.rate)];
    let share = |key, value| FmedaInput { key, value, unit: "share of strikes", source: None };
    let alpha = Some(memory.rate.alpha_share.get()).filter(|&alpha| alpha > 0.0);
    inputs.extend(alpha.map(|alpha| share(format!("{table}.alpha_share"), alpha)));
    let sizes = (1..).zip(&memory.strikes.shares);
    inputs.extend(sizes.map(|(size, &of)| share(format!("{table}.strikes ({size}-cell)"), of)));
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
            let entries = [("fail".to_owned(), effect.fail)].into_iter().chain(corrupt);
            inputs.extend(entries.map(|(key, probability)| FmedaInput {
                key: format!("{table}.{key}"),
                value: probability.get(),
                unit: "probability",
                source: effect.source.as_deref().or(own.source.as_deref()),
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
        source: None,
    })
}
