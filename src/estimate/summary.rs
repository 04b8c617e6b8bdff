//! From the exposure in each run to rates, by register, variable, function and line.

use indexmap::IndexMap;

use super::result::{
    EstimateResult, EstimatedEffect, EstimatedInput, EstimatedRates, EstimatedRow, FailureOrigin,
    RunProbabilities,
};
use super::{BayesianNetwork, ReaderExposure};
use crate::code::PatternClass;
use crate::derating::survey::{AppliedProtection, ProtectionEvaluator};
use crate::error::{Error, Result};
use crate::finding::Finding;
use crate::source::fault::Persistence;
use crate::spec::platform::{Memory, Protection};
use crate::spec::workload::{ObjectRole, Output};
use crate::trace::TaskId;
use crate::units::{Address, Fit, Hours, Probability};

const NO_OBJECT: &str = "(no object)";
const ORIGINS: usize = 20;

/// The kind of failure that was seen, and whose likeliest origins are asked for.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub enum Evidence {
    /// A crash or wrong output.
    #[default]
    Any,
    /// A wild address or an illegal instruction.
    Crash,
    /// Wrong output from a run that did not crash.
    Sdc,
}

/// FIT: of all that is read, of what does harm, of what crashes, and of what is detected.
#[derive(Clone, Copy, Default)]
struct FitSums([f64; 4]);

impl FitSums {
    fn add(&mut self, other: Self, weight: f64) {
        self.0.iter_mut().zip(other.0).for_each(|(sum, part)| *sum += part * weight);
    }
}

/// A name, and its place in the source.
type SourceKey = (String, Option<String>);

#[derive(Default)]
pub(crate) struct EstimateBuilder {
    lasting: Option<Persistence>,
    inputs: Vec<EstimatedInput>,
    /// Of the registers, and of the memory.
    parts: [FitSums; 2],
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
    pub(crate) fn needs_survey(&self) -> bool {
        let mut memories = self.blueprint.platform.memories.values();
        memories.any(|memory| memory.regions().iter().any(|(_, one)| !is_plain(memory, one)))
    }

    /// By zone, the share of its upsets that pass as wrong data, and the rate that is detected.
    /// A fault that lasts is one cell, and needs no survey.
    fn shields(&self, survey: Option<&ProtectionEvaluator<'_>>) -> Result<Vec<(f64, f64)>> {
        let (zones, mut shields) = (&self.zones.0, vec![(1.0, 0.0); self.zones.0.len()]);
        for (index, (name, memory)) in self.blueprint.platform.memories.iter().enumerate() {
            for (offsets, protection) in
                memory.regions().into_iter().filter(|one| !is_plain(memory, one.1))
            {
                let own = self.zones.at(index, offsets.start) as usize
                    ..self.zones.at(index, offsets.end) as usize;
                let Some(survey) = survey else {
                    let passes = match protection.code.as_ref().map(|code| code.classify(&[0])) {
                        Some(PatternClass::Corrected) => 0.0,
                        _ if protection.is_none() => 1.0,
                        _ => {
                            let cause =
                                format!("the scheme on `{name}` corrects nothing that is known");
                            return Err(
                                Error::new(cause).fix("use `derate inject` for faults that last")
                            );
                        }
                    };
                    shields[own].fill((passes, 0.0));
                    continue;
                };
                let pieces: Vec<_> =
                    zones[own.clone()].iter().map(|zone| zone.offsets.clone()).collect();
                let cover = AppliedProtection { protection, strikes: &memory.strikes, ser: None };
                let mode = survey.modes().iter().position(|one| one.0 == self.mode).unwrap_or(0);
                for (shield, risk) in
                    shields[own].iter_mut().zip(&survey.assess(index, &pieces, cover, None)?[mode])
                {
                    let passed = (risk.failure.0 + risk.sdc.0) / risk.unprotected.0;
                    *shield =
                        (if risk.unprotected.0 > 0.0 { passed } else { 0.0 }, risk.detected.0);
                }
            }
        }
        Ok(shields)
    }
}

impl EstimateBuilder {
    pub(crate) fn new(lasting: Option<Persistence>) -> Self {
        Self { lasting, ..Self::default() }
    }

    fn rates(&self, FitSums([live, harm, wild, detected]): FitSums) -> EstimatedRates {
        let wild = wild.min(harm);
        EstimatedRates {
            fit: Fit(harm + detected),
            failure: Fit(wild),
            sdc: Fit(harm - wild),
            detected: Fit(detected),
            lifetime_bound: self.lasting.is_none().then_some(Fit(live + detected)),
        }
    }

    /// Takes in one run. Transient faults need a `survey` if the network says so.
    pub(crate) fn add(
        &mut self,
        (name, weight): (String, f64),
        network: &BayesianNetwork<'_>,
        survey: Option<&ProtectionEvaluator<'_>>,
    ) -> Result<()> {
        let (workload, program, run) =
            (&network.blueprint.workload, &network.program, &network.execution);
        let shields = network.shields(survey)?;
        let mut by_zone: Vec<FitSums> =
            shields.iter().map(|&(_, detected)| FitSums([0.0, 0.0, 0.0, detected])).collect();
        let object_name =
            |object: Option<usize>| object.map_or(NO_OBJECT, |one| workload.object_name(one));
        for &ReaderExposure { reader: (task, pc), zone, exposure: [live, harm, wild] } in
            &network.links
        {
            if live == 0.0 {
                continue;
            }
            let (spec, passes) = (&network.zones.0[zone as usize], shields[zone as usize].0);
            let (shares, mut sums) = (
                FitSums([live, harm, wild, 0.0].map(|all| all / run.cycles as f64)),
                FitSums::default(),
            );
            sums.add(shares, spec.rate.0 * passes);
            by_zone[zone as usize].add(sums, 1.0);
            let (function, object) =
                (program.names.name(task.0 as usize), object_name(spec.object));
            let line = pc.and_then(|pc| program.elf.source(Address(pc.into())));
            let own = (function.to_owned(), workload.source_of_task(function));
            self.functions.entry(own).or_default().add(sums, weight);
            if let Some(line) = &line {
                self.lines
                    .entry((function.to_owned(), Some(line.clone())))
                    .or_default()
                    .add(sums, weight);
            }
            self.origins
                .entry((object.to_owned(), (function.to_owned(), line)))
                .or_default()
                .add(sums, weight);
            if spec.object.is_some() && task != TaskId::OUTSIDE {
                self.pairs
                    .entry((function.to_owned(), object.to_owned()))
                    .or_default()
                    .add(shares, weight);
            }
        }
        let mut whole = FitSums::default();
        for (zone, sums) in
            network.zones.0.iter().zip(by_zone).filter(|(_, sums)| sums.0 != [0.0; 4])
        {
            let is_register = zone.memory == program.board.core.registers
                || zone
                    .object
                    .is_some_and(|one| workload.objects[one].role == ObjectRole::Register);
            let key = (
                object_name(zone.object).to_owned(),
                zone.object.and_then(|one| workload.source_of(one)),
            );
            self.objects[usize::from(!is_register)].entry(key).or_default().add(sums, weight);
            self.parts[usize::from(!is_register)].add(sums, weight);
            whole.add(sums, 1.0);
        }
        let outputs = workload.objects.iter().filter(|(_, object)| object.output != Output::Never);
        self.output = outputs.map(|(name, _)| name.clone()).next();
        let (rates, seconds) = (self.rates(whole), program.clock().cycles(run.cycles).as_seconds());
        let wrong = rates.fit.probability_within(Hours(seconds / 3600.0)).get();
        let chances =
            RunProbabilities { probability_correct: 1.0 - wrong, probability_wrong: wrong };
        let bytes_per_instruction = network.bytes as f64 / run.instructions.max(1) as f64;
        self.inputs.push(EstimatedInput {
            name,
            weight,
            rates,
            chances,
            seconds,
            run: run.clone(),
            bytes_per_instruction,
        });
        Ok(())
    }

    fn rows(&self, all: &IndexMap<SourceKey, FitSums>) -> Vec<EstimatedRow> {
        let row = |((name, source), &sums): (&SourceKey, &FitSums)| EstimatedRow {
            name: name.clone(),
            source: source.clone(),
            rates: self.rates(sums),
        };
        let mut rows: Vec<EstimatedRow> = all.iter().map(row).collect();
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
        let origins =
            likely.into_iter().take(ORIGINS).map(|((object, (function, source)), sums)| {
                FailureOrigin {
                    object: object.clone(),
                    function: function.clone(),
                    source: source.clone(),
                    probability: Probability::new(rate(sums) / total).unwrap_or(Probability::ONE),
                }
            });
        origins.collect()
    }

    fn effects(&self) -> Vec<EstimatedEffect> {
        let pairs = self.pairs.iter().filter(|(_, sums)| sums.0[0] > 0.0);
        let effects = pairs.map(|((task, object), &FitSums([live, harm, wild, _]))| {
            let corrupt = self.output.clone().map(|output| (output, (harm - wild).max(0.0) / live));
            let fail = if corrupt.is_some() { wild } else { harm } / live;
            EstimatedEffect {
                task: task.clone(),
                object: object.clone(),
                fail: fail.min(1.0),
                corrupt,
            }
        });
        let mut effects: Vec<EstimatedEffect> = effects.collect();
        effects.sort_by(|one, other| (&one.task, &one.object).cmp(&(&other.task, &other.object)));
        effects
    }

    pub(crate) fn finish(
        mut self,
        seen: Evidence,
        [assumptions, warnings]: [Vec<Finding>; 2],
    ) -> EstimateResult {
        let (inputs, mut whole) = (std::mem::take(&mut self.inputs), self.parts[0]);
        whole.add(self.parts[1], 1.0);
        let wrong: f64 = inputs.iter().map(|one| one.weight * one.chances.probability_wrong).sum();
        EstimateResult {
            faults: match self.lasting {
                None => "transient",
                Some(Persistence::Always) => "permanent",
                Some(Persistence::Bursts { .. }) => "intermittent",
            },
            whole: self.rates(whole),
            chances: RunProbabilities {
                probability_correct: 1.0 - wrong,
                probability_wrong: wrong,
            },
            register_file: self.rates(self.parts[0]),
            memory: self.rates(self.parts[1]),
            inputs,
            registers: self.rows(&self.objects[0]),
            variables: self.rows(&self.objects[1]),
            functions: self.rows(&self.functions),
            lines: self.rows(&self.lines),
            seen: ["any", "crash", "sdc"][seen as usize],
            origins: self.origins(seen),
            assumptions,
            warnings,
            effects: self.effects(),
        }
    }
}
