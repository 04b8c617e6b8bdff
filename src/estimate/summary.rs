//! Turns the bit-time that matters in each run into rates, by register, variable, function and
//! line.
//!
//! The network follows unprotected bits. Where a memory has a code, each zone's rate is scaled by
//! the share of its upsets that `analyze` finds to pass that code.
//!
//! A [`Correction`] replaces the rates of the zones without a code in the sums for the registers,
//! the memory and each input. It has too few runs to say anything of a variable or a line.

mod shared;

use indexmap::IndexMap;

pub(crate) use self::shared::SharedPart;
use super::correction::{Correction, OutcomeEstimates};
use super::result::{
    EstimateResult, EstimatedEffect, EstimatedInput, EstimatedIntervals, EstimatedRates,
    EstimatedRow, FailureOrigin, NetworkRates, RunProbabilities,
};
use super::{BayesianNetwork, ReaderExposure};
use crate::code::PatternClass;
use crate::derating::evaluator::{AppliedProtection, ProtectionEvaluator};
use crate::derating::result::ConfidenceInterval;
use crate::derating::zones::object_name;
use crate::error::{Error, Result};
use crate::finding::Finding;
use crate::source::fault::Persistence;
use crate::spec::platform::{Memory, Protection};
use crate::spec::workload::Output;
use crate::trace::TaskId;
use crate::units::estimate::Estimate;
use crate::units::{Address, Fit, Hours, Probability};

/// How many origins of a failure are listed.
const ORIGINS: usize = 20;

/// The kind of failure that was seen, and whose likeliest origins are asked for.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub enum Evidence {
    /// A crash or wrong output.
    #[default]
    Any,
    /// A wild address, an illegal instruction or a hang.
    Crash,
    /// Wrong output from a run that did not crash.
    Sdc,
}

/// FIT: of all that is read, of what does harm, of those of its parts that crash and that a safety
/// mechanism detects, and of what a decoder detects.
#[derive(Clone, Copy, Default)]
struct FitSums([f64; 5]);

impl FitSums {
    fn add(&mut self, other: Self, weight: f64) {
        self.0.iter_mut().zip(other.0).for_each(|(sum, part)| *sum += part * weight);
    }
}

/// The registers or the memory of one input, once runs have corrected it.
#[derive(Clone, Copy)]
struct CorrectedPart {
    weight: f64,
    measured: OutcomeEstimates,
    /// The rates that no run stands for.
    unmeasured: OutcomeEstimates,
}

impl FitSums {
    /// What a decoder detects is exact. What gets past it may all be masked, or all do any harm.
    fn with_bounds(self, rates: EstimatedRates) -> OutcomeEstimates {
        let Self([live, .., detected]) = self;
        let within = |Fit(value), low: f64| Estimate { value, low, high: (low + live).max(value) };
        OutcomeEstimates {
            total: within(rates.fit, detected),
            failure: within(rates.failure, 0.0),
            sdc: within(rates.sdc, 0.0),
            detected: within(rates.detected, detected),
        }
    }
}

/// The sum of some `parts`, in place of the `network`'s. With none, it is the network's.
fn corrected(parts: &[CorrectedPart], network: EstimatedRates) -> EstimatedRates {
    if parts.is_empty() {
        return network;
    }
    let OutcomeEstimates { total, failure, sdc, detected } = OutcomeEstimates::from_each(|of| {
        let measured =
            Estimate::independent_sum(parts.iter().map(|it| of(&it.measured) * it.weight));
        parts.iter().fold(measured, |sum, it| sum + of(&it.unmeasured) * it.weight)
    });
    let ends = |it: Estimate| ConfidenceInterval { low: Fit(it.low.max(0.0)), high: Fit(it.high) };
    EstimatedRates {
        fit: Fit(total.value),
        failure: Fit(failure.value),
        sdc: Fit(sdc.value),
        detected: Fit(detected.value),
        lifetime_bound: network.lifetime_bound,
        interval: Some(EstimatedIntervals {
            total: ends(total),
            failure: ends(failure),
            sdc: ends(sdc),
            detected: ends(detected),
        }),
    }
}

#[derive(Clone, Copy)]
struct ZoneProtection {
    /// The share of a zone's upsets that pass as wrong data.
    passes: f64,
    /// The FIT of those that are detected.
    detected: f64,
}

/// A name, and its place in the source.
type SourceKey = (String, Option<String>);

#[derive(Default)]
pub(crate) struct EstimateBuilder {
    lasting: Option<Persistence>,
    inputs: Vec<EstimatedInput>,
    /// Of the registers, and of the memory.
    parts: [FitSums; 2],
    corrected: [Vec<CorrectedPart>; 2],
    objects: [IndexMap<SourceKey, FitSums>; 2],
    functions: IndexMap<SourceKey, FitSums>,
    lines: IndexMap<SourceKey, FitSums>,
    /// By object, and function with its line.
    origins: IndexMap<(String, SourceKey), FitSums>,
    /// By function and object, with no protection.
    pairs: IndexMap<(String, String), FitSums>,
    output: Option<String>,
}

fn is_plain(memory: &Memory, protection: &Protection) -> bool {
    protection.is_none() && memory.strikes.sizes().all(|(cells, _)| cells == 1)
}

impl BayesianNetwork<'_> {
    /// Whether a code or a wider strike changes what reaches the program.
    pub(crate) fn needs_evaluator(&self) -> bool {
        let mut memories = self.system.platform.addressed().values();
        memories.any(|memory| memory.regions().iter().any(|(_, one)| !is_plain(memory, one)))
    }

    /// What protection does in each zone. A fault that lasts is in one cell, and needs no
    /// evaluator of `codes`.
    fn protection(
        &self,
        evaluator: Option<&ProtectionEvaluator<'_>>,
    ) -> Result<Vec<ZoneProtection>> {
        let zones = &self.zones.zones;
        let mut all = vec![ZoneProtection { passes: 1.0, detected: 0.0 }; zones.len()];
        for (index, (name, memory)) in self.system.platform.addressed().iter().enumerate() {
            let regions = memory.regions().into_iter().filter(|one| !is_plain(memory, one.1));
            for (offsets, protection) in regions {
                let own = self.zones.at(index, offsets.start)..self.zones.at(index, offsets.end);
                let Some(evaluator) = evaluator else {
                    let single_flip = protection.code.as_ref().map(|code| code.classify(&[0]));
                    if single_flip == Some(PatternClass::Corrected) {
                        all[own].iter_mut().for_each(|zone| zone.passes = 0.0);
                    } else if !protection.is_none() {
                        let cause =
                            format!("the scheme on `{name}` corrects nothing that is known");
                        return Err(Error::new(cause).fix("use `inject` for faults that last"));
                    }
                    continue;
                };
                let pieces = Vec::from_iter(zones[own.clone()].iter().map(|it| it.start..it.end));
                let cover = AppliedProtection::in_memory(protection, memory);
                let mode = evaluator.modes().iter().position(|one| one.0 == self.mode).unwrap_or(0);
                let rates = &evaluator.assess(index, &pieces, cover, None)?[mode];
                for (zone, rates) in all[own].iter_mut().zip(rates) {
                    let (passed, all) = (rates.failure.0 + rates.sdc.0, rates.unprotected.0);
                    zone.passes = if all > 0.0 { passed / all } else { 0.0 };
                    zone.detected = rates.detected.0;
                }
            }
        }
        Ok(all)
    }
}

impl EstimateBuilder {
    pub(crate) fn new(lasting: Option<Persistence>) -> Self {
        Self { lasting, ..Self::default() }
    }

    fn rates(&self, FitSums([live, harm, wild, caught, detected]): FitSums) -> EstimatedRates {
        let (caught, wild) = (caught.min(harm), wild.min(harm - caught.min(harm)));
        EstimatedRates {
            fit: Fit(harm + detected),
            failure: Fit(wild),
            sdc: Fit(harm - caught - wild),
            detected: Fit(caught + detected),
            lifetime_bound: self.lasting.is_none().then_some(Fit(live + detected)),
            interval: None,
        }
    }

    /// Takes in one run. Transient faults need an `evaluator` if the network says so.
    pub(crate) fn add(
        &mut self,
        name: String,
        weight: f64,
        network: &BayesianNetwork<'_>,
        correction: Option<&Correction>,
        evaluator: Option<&ProtectionEvaluator<'_>>,
    ) -> Result<()> {
        let BayesianNetwork { program, execution: run, zones, links, .. } = network;
        let (workload, protection) = (&network.system.workload, network.protection(evaluator)?);
        let mut by_zone =
            Vec::from_iter(protection.iter().map(|it| FitSums([0.0, 0.0, 0.0, 0.0, it.detected])));
        for link in links.iter().filter(|link| link.exposure[0] != 0.0) {
            let ReaderExposure { reader: (task, pc), zone, exposure } = *link;
            let [live, harm, wild, caught] = exposure.map(|all| all / run.cycles as f64);
            let (zone, spec) = (zone as usize, &zones.zones[zone as usize]);
            let (shares, trapped) = (FitSums([live, harm, wild, 0.0, 0.0]), wild * network.trapped);
            let rate = spec.ser.over_bytes(1.0 / 8.0).0 * protection[zone].passes;
            let sums =
                FitSums([live, harm, wild - trapped, caught + trapped, 0.0].map(|it| it * rate));
            by_zone[zone].add(sums, 1.0);
            let function = || program.names.name(task.0 as usize).to_owned();
            let object = || object_name(workload, spec.object).to_owned();
            let line = pc.and_then(|pc| program.elf.source(Address(pc.into())));
            let own = (function(), workload.source_of_task(&function()));
            self.functions.entry(own).or_default().add(sums, weight);
            if line.is_some() {
                self.lines.entry((function(), line.clone())).or_default().add(sums, weight);
            }
            self.origins.entry((object(), (function(), line))).or_default().add(sums, weight);
            if spec.object.is_some() && task != TaskId::OUTSIDE {
                self.pairs.entry((function(), object())).or_default().add(shares, weight);
            }
        }
        let (mut whole, mut unmeasured) = (FitSums::default(), [FitSums::default(); 2]);
        let has_code = network.coded_zones();
        for (zone, sums) in by_zone.into_iter().enumerate().filter(|(_, sums)| sums.0 != [0.0; 5]) {
            let (object, part) = (zones.zones[zone].object, network.part_of(zone));
            let source = object.and_then(|object| workload.source_of(object));
            let key = (object_name(workload, object).to_owned(), source);
            self.objects[part].entry(key).or_default().add(sums, weight);
            self.parts[part].add(sums, weight);
            whole.add(sums, 1.0);
            let decoded = FitSums([0.0, 0.0, 0.0, 0.0, protection[zone].detected]);
            unmeasured[part].add(if has_code[zone] { sums } else { decoded }, 1.0);
        }
        let mut parts = Vec::new();
        for (part, &measured) in correction.iter().flat_map(|it| &it.parts).enumerate() {
            let unmeasured = unmeasured[part].with_bounds(self.rates(unmeasured[part]));
            self.corrected[part].push(CorrectedPart { weight, measured, unmeasured });
            parts.push(CorrectedPart { weight: 1.0, measured, unmeasured });
        }
        let outputs = workload.objects.iter().filter(|(_, object)| object.output != Output::Never);
        self.output = outputs.map(|(name, _)| name.clone()).next();
        let rates = corrected(&parts, self.rates(whole));
        let seconds = program.clock().cycles(run.cycles).as_seconds();
        self.inputs.push(EstimatedInput {
            name,
            weight,
            rates,
            chances: RunProbabilities::of(rates.fit, Hours(seconds / 3600.0)),
            runs: correction.map_or(0, |it| it.runs),
            network: self.rates(whole),
            seconds,
            run: run.clone(),
            bytes_per_instruction: network.bytes as f64 / run.instructions.max(1) as f64,
        });
        Ok(())
    }

    fn rows(&self, all: &IndexMap<SourceKey, FitSums>) -> Vec<EstimatedRow> {
        let mut rows = Vec::from_iter(all.iter().map(|(key, &sums)| {
            let (name, source) = key.clone();
            EstimatedRow { name, source, rates: self.rates(sums) }
        }));
        rows.sort_by(|one, other| other.rates.fit.0.total_cmp(&one.rates.fit.0));
        rows
    }

    /// By Bayes' rule, where one fault is all that is likely: each origin's share of the rate.
    fn origins(&self, seen: Evidence) -> Vec<FailureOrigin> {
        let rate = |&sums: &FitSums| match (seen, self.rates(sums)) {
            (Evidence::Any, rates) => rates.fit.0,
            (Evidence::Crash, rates) => rates.failure.0,
            (Evidence::Sdc, rates) => rates.sdc.0,
        };
        let total: f64 = self.origins.values().map(rate).sum();
        let mut likely: Vec<_> = self.origins.iter().filter(|(_, sums)| rate(sums) > 0.0).collect();
        likely.sort_by(|one, other| rate(other.1).total_cmp(&rate(one.1)));
        let origins = likely.into_iter().take(ORIGINS).map(|(key, sums)| {
            let (object, (function, source)) = key.clone();
            let probability = Probability::new(rate(sums) / total).unwrap_or(Probability::ONE);
            FailureOrigin { object, function, source, probability }
        });
        origins.collect()
    }

    fn effects(&self) -> Vec<EstimatedEffect> {
        let pairs = self.pairs.iter().filter(|(_, sums)| sums.0[0] > 0.0);
        let effects = pairs.map(|((task, object), &FitSums([live, harm, wild, ..]))| {
            let corrupt = self.output.clone().map(|output| (output, (harm - wild).max(0.0) / live));
            let fail = if corrupt.is_some() { wild } else { harm } / live;
            let (task, object) = (task.clone(), object.clone());
            EstimatedEffect { task, object, fail: fail.min(1.0), corrupt }
        });
        let mut effects: Vec<EstimatedEffect> = effects.collect();
        effects.sort_by(|one, other| (&one.task, &one.object).cmp(&(&other.task, &other.object)));
        effects
    }

    pub(crate) fn finish(
        mut self,
        seen: Evidence,
        seed: u64,
        assumptions: Vec<Finding>,
    ) -> EstimateResult {
        let (inputs, mut whole) = (std::mem::take(&mut self.inputs), self.parts[0]);
        whole.add(self.parts[1], 1.0);
        let wrong: f64 = inputs.iter().map(|one| one.weight * one.chances.probability_wrong).sum();
        let [register_file, memory] = self.parts.map(|part| self.rates(part));
        let network = NetworkRates { whole: self.rates(whole), register_file, memory };
        EstimateResult {
            faults: match self.lasting {
                None => "transient",
                Some(Persistence::Always) => "permanent",
                Some(Persistence::Bursts { .. }) => "intermittent",
            },
            whole: corrected(&self.corrected.concat(), network.whole),
            chances: RunProbabilities::new(wrong),
            register_file: corrected(&self.corrected[0], register_file),
            memory: corrected(&self.corrected[1], memory),
            runs: inputs.iter().map(|input| input.runs).sum(),
            seed,
            network,
            inputs,
            registers: self.rows(&self.objects[0]),
            variables: self.rows(&self.objects[1]),
            functions: self.rows(&self.functions),
            lines: self.rows(&self.lines),
            seen: ["any", "crash", "sdc"][seen as usize],
            origins: self.origins(seen),
            assumptions,
            warnings: Default::default(),
            effects: self.effects(),
        }
    }
}
