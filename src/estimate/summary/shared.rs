//! Takes in a mode whose core shares the kernel with other models, and which so has no network.

use super::{CorrectedPart, EstimateBuilder, FitSums, corrected};
use crate::campaign::result::InjectionResult;
use crate::derating::result::{DeratingResult, Fits, RunResult};
use crate::estimate::correction::OutcomeEstimates;
use crate::estimate::result::{EstimatedInput, RunProbabilities};
use crate::exposure::FirmwareRun;
use crate::source::fault::{Outcome, Persistence};
use crate::units::Hours;
use crate::units::estimate::Estimate;
use crate::verdict::OutcomeRate;

/// The registers or the memory of such a mode.
pub(crate) struct SharedPart {
    /// With every upset that is read doing harm.
    pub(crate) analysis: DeratingResult,
    /// Absent if no runs were allowed, or none was needed.
    pub(crate) injection: Option<InjectionResult>,
}

/// The most that faults can do. One that lasts may do harm wherever it is.
fn worst_case(fits: Fits, lasting: Option<Persistence>) -> FitSums {
    let harm = fits.failure.0 + fits.sdc.0;
    match lasting {
        None => FitSums([harm, harm, fits.failure.0, 0.0, fits.detected.0]),
        Some(_) => FitSums([fits.raw.0, fits.raw.0, fits.raw.0, 0.0, 0.0]),
    }
}

impl SharedPart {
    fn worst_case(&self, lasting: Option<Persistence>) -> FitSums {
        worst_case(self.analysis.mission.figures.whole.outcome.fit, lasting)
    }

    pub(crate) fn can_do_harm(&self, lasting: Option<Persistence>) -> bool {
        self.worst_case(lasting).0 != [0.0; 5]
    }

    pub(crate) fn run(&self) -> &RunResult {
        &self.analysis.modes[0].run
    }

    fn measured(&self) -> OutcomeEstimates {
        let Some(injection) = &self.injection else { return OutcomeEstimates::default() };
        let measured = &injection.whole.measured;
        let rate = |it: OutcomeRate| Estimate { value: it.fit.0, low: it.low.0, high: it.high.0 };
        let of = |outcome: Outcome| rate(measured.outcomes[outcome.name()]);
        let failures = Outcome::ALL.into_iter().filter(|outcome| outcome.is_failure());
        OutcomeEstimates {
            total: rate(measured.total),
            failure: Estimate::independent_sum(failures.map(of)),
            sdc: of(Outcome::Sdc),
            detected: of(Outcome::Detected),
        }
    }
}

impl EstimateBuilder {
    /// Without `is_corrected`, the worst case stands alone.
    pub(crate) fn add_shared(
        &mut self,
        (name, weight): (String, f64),
        run: &FirmwareRun,
        parts: &[SharedPart; 2],
        is_corrected: bool,
    ) {
        let (lasting, mut whole, mut own) = (self.lasting, FitSums::default(), Vec::new());
        for (index, part) in parts.iter().enumerate() {
            let figures = &part.analysis.mission.figures;
            let objects = figures.objects.iter().map(|it| (&it.name, &it.source, &it.part.outcome));
            let tasks = figures.tasks.iter().map(|it| (&it.name, &it.source, &it.outcome));
            let tasks = tasks.filter(|_| lasting.is_none());
            let tables = [
                (&mut self.objects[index], Vec::from_iter(objects)),
                (&mut self.functions, Vec::from_iter(tasks)),
            ];
            for (table, rows) in tables {
                for (name, source, outcome) in rows {
                    let sums = worst_case(outcome.fit, lasting);
                    if sums.0 != [0.0; 5] {
                        table.entry((name.clone(), source.clone())).or_default().add(sums, weight);
                    }
                }
            }
            self.parts[index].add(part.worst_case(lasting), weight);
            whole.add(part.worst_case(lasting), 1.0);
            if is_corrected {
                let (measured, unmeasured) = (part.measured(), OutcomeEstimates::default());
                self.corrected[index].push(CorrectedPart { weight, measured, unmeasured });
                own.push(CorrectedPart { weight: 1.0, measured, unmeasured });
            }
        }
        let (rates, seconds) = (corrected(&own, self.rates(whole)), parts[0].run().seconds);
        let campaigns = parts.iter().flat_map(|part| &part.injection);
        self.inputs.push(EstimatedInput {
            name,
            weight,
            rates,
            chances: RunProbabilities::of(rates.fit, Hours(seconds / 3600.0)),
            runs: campaigns.map(|it| it.whole.measured.total.runs).sum(),
            network: self.rates(whole),
            seconds,
            run: run.clone(),
            bytes_per_instruction: 0.0,
        });
    }
}
