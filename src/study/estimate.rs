//! [`Study::estimate`]: the failure rate of firmware, from a network and a few injections.

mod shared;

use std::ffi::OsString;
use std::ops::RangeInclusive;

use indexmap::IndexSet;

pub(crate) use self::shared::SharedCampaign;
use super::Study;
use super::results::Report;
use crate::campaign::executor::MAX_RUNS;
use crate::campaign::stratified::LEAST_RUNS;
use crate::derating::evaluator::ProtectionEvaluator;
use crate::derating::{firmware, platform_assumptions};
use crate::error::{Error, Result};
use crate::estimate::result::{EstimateResult, EstimatedRates};
use crate::estimate::{BayesianNetwork, CorrectionRequest, EstimateBuilder, Evidence};
use crate::file::text::printable;
use crate::finding::{EstimateFinding, Finding, Warning, WarningTopic};
use crate::report;
use crate::source::fault::FaultKind;
use crate::source::{RecordOptions, System};
use crate::spec::workload::Criterion;
use crate::units::Fit;

/// The options of [`Study::estimate`].
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct EstimateOptions {
    /// The kind of fault. The network follows single bits, so only the runs tell strikes from
    /// flips.
    pub faults: FaultKind,
    /// The kind of failure whose likeliest origins are to be listed.
    pub seen: Evidence,
    /// The injections that correct the network, for each input. With 0 the network stands alone.
    /// The default is 500, and up to 4,000 if the interval needs them to be within 10 %.
    pub runs: Option<u64>,
    /// The command that asks for this estimate, and so can serve its campaigns as a worker. Without
    /// it, users' models run in this process.
    pub(crate) command: Option<Vec<OsString>>,
}

/// The failure rate of firmware, from a Bayesian network that a sample of injections corrects.
pub struct Estimation {
    result: EstimateResult,
    has_probabilities: bool,
}

impl Study {
    /// Estimates how often faults break firmware, from one run of each mode and a few injections.
    pub fn estimate(&self, options: &EstimateOptions) -> Result<Estimation> {
        Self::estimate_mean(&[(self, 1.0)], options)
    }

    /// The weighted mean over several studies, such as one program with different inputs. The
    /// weights need not sum to 1.
    pub fn estimate_mean(
        studies: &[(&Self, f64)],
        options: &EstimateOptions,
    ) -> Result<Estimation> {
        options.faults.check()?;
        let is_refused = |&runs: &u64| runs != 0 && !(LEAST_RUNS..=MAX_RUNS).contains(&runs);
        if let Some(runs) = options.runs.filter(is_refused) {
            let error = Error::new(format!("an estimate cannot be corrected with {runs} runs"));
            let fix = format!("give {LEAST_RUNS} to {MAX_RUNS}, or 0 for the network alone");
            return Err(error.fix(fix).option("runs"));
        }
        for (study, _) in studies {
            study.system.platform.refuse_caches("`estimate` does not follow data into caches")?;
            study.system.platform.refuse_lockstep("`estimate` follows one core alone")?;
        }
        let sum: f64 = studies.iter().map(|(_, weight)| weight).sum();
        if !(sum > 0.0 && sum.is_finite() && studies.iter().all(|&(_, weight)| weight >= 0.0)) {
            let error = Error::new("these weights cannot make a mean");
            return Err(error.fix("give numbers from 0 up, and not all 0").option("weights"));
        }
        let shares = Vec::from_iter(studies.iter().map(|&(study, weight)| (study, weight / sum)));
        let first = shares[0].0;
        let result = first.system.monitor.stage("Estimating", || estimate(&shares, options))?;
        let is_transient = options.faults.persistence().is_none();
        let has_probabilities = is_transient && shares.len() == 1 && !first.has_shared_kernel();
        Ok(Estimation { result, has_probabilities })
    }
}

impl Estimation {
    /// The rate of failures, silent data corruption and detected errors together.
    pub fn fit(&self) -> Fit {
        self.result.whole.fit
    }

    /// The ends of that rate's 95 % interval. The network alone has none.
    pub fn interval(&self) -> Option<RangeInclusive<Fit>> {
        self.result.whole.interval.map(|all| all.total.low..=all.total.high)
    }

    /// The same rate by the network alone.
    pub fn network_fit(&self) -> Fit {
        self.result.network.whole.fit
    }

    /// The number of injections that were made.
    pub fn runs(&self) -> u64 {
        self.result.runs
    }

    /// The rate if every upset that is read did harm. Faults that outlive a write have none.
    pub fn lifetime_bound(&self) -> Option<Fit> {
        self.result.whole.lifetime_bound
    }

    /// Whether [`probabilities`](Self::probabilities) hold: the faults are transient, and there is
    /// one program, whose core runs beside no other model.
    pub fn has_probabilities(&self) -> bool {
        self.has_probabilities
    }

    /// Each function's probabilities, as a file for a workload to include.
    pub fn probabilities(&self) -> String {
        report::estimate::probabilities(&self.result)
    }
}

impl Report for Estimation {
    fn to_json(&self) -> String {
        report::json::versioned(&self.result)
    }

    fn summary(&self, details: bool) -> String {
        report::estimate::render(&self.result, details)
    }

    fn warnings(&self) -> Vec<String> {
        self.result.warnings.texts()
    }

    fn warning_lines(&self, details: bool) -> Vec<String> {
        self.result.warnings.lines(details)
    }
}

/// Each study comes with its share of the mean.
fn estimate(studies: &[(&Study, f64)], options: &EstimateOptions) -> Result<EstimateResult> {
    let (lasting, seen) = (options.faults.persistence(), options.seen);
    let (mut summary, mut assumptions, mut warnings) =
        (EstimateBuilder::new(lasting), Vec::new(), Vec::new());
    let (is_corrected, seed) = (options.runs != Some(0), studies[0].0.settings.seed);
    let mut request =
        CorrectionRequest { faults: options.faults, runs: options.runs, seed, input: 0 };
    for (place, (study, weight)) in studies.iter().enumerate() {
        let (settings, elf) =
            (study.settings, study.inputs.elf.as_ref().filter(|_| studies.len() > 1));
        let title = &elf.map(|path| printable(&path.display().to_string()));
        let System { platform, workload, .. } = &study.system;
        // With no probabilities, an evaluator tells what the codes alone do.
        let mut bare = workload.clone();
        bare.tasks.values_mut().for_each(|task| task.effects.clear());
        assumptions.extend(platform_assumptions(platform, workload));
        let (mut ledger, mut runs) = (None, Vec::new());
        for index in (0..workload.modes.len()).filter(|&index| settings.shows(index)) {
            let (mode, spec) = (workload.mode_name(index), &workload.modes[index]);
            let name = match title {
                Some(title) if workload.modes.len() > 1 => format!("{title}, {mode}"),
                _ => title.as_deref().unwrap_or(mode).to_owned(),
            };
            let weight = weight * settings.weight(spec).get();
            if study.shares_kernel(index) {
                let parts = study.measure_shared(options, place, index)?;
                let run = parts[0].run().firmware.clone();
                let run = run.ok_or_else(|| Error::new(format!("no firmware ran in `{mode}`")))?;
                if let Some(flaw) = &run.flaw {
                    return Err(study.system.in_mode(index, flaw.error()));
                }
                summary.add_shared((name.clone(), weight), &run, &parts, is_corrected);
                warnings.push(Finding::Estimate(EstimateFinding::SharedKernel));
                for injection in parts.into_iter().filter_map(|part| part.injection) {
                    let is_own = |it: &Finding| matches!(it, Finding::Campaign(_));
                    let found = injection.warnings.iter().map(|it| it.finding.clone());
                    warnings.extend(found.filter(is_own));
                    assumptions.extend(injection.assumptions.into_iter().filter(is_own));
                }
                runs.push((name, run));
                continue;
            }
            let found = match is_corrected {
                true => BayesianNetwork::corrected(&study.system, index, request)
                    .map(|(network, correction)| (network, Some(correction))),
                false => BayesianNetwork::new(&study.system, index, lasting).map(|it| (it, None)),
            };
            let (network, correction) =
                found.map_err(|error| study.system.in_mode(index, error))?;
            request.input += 1;
            if ledger.is_none() && lasting.is_none() && network.needs_evaluator() {
                ledger = Some(study.record(RecordOptions::default())?.ledger);
            }
            let evaluator = ledger.as_ref().map(|one| {
                ProtectionEvaluator::new(
                    platform,
                    &bare,
                    &one.recordings,
                    settings,
                    None,
                    &study.system.monitor,
                )
            });
            let evaluator = evaluator.transpose()?;
            runs.push((name.clone(), network.execution().clone()));
            summary.add(name, weight, &network, correction.as_ref(), evaluator.as_ref())?;
        }
        let named = runs.iter().map(|(name, run)| (&name[..], run));
        assumptions.extend(firmware::assumptions(platform, workload, named));
        warnings.extend(runs.iter().flat_map(|(_, run)| firmware::warnings(run)));
        warnings.extend(omissions(&study.system, lasting.is_some(), is_corrected));
    }
    let lasts = lasting.map(EstimateFinding::LastingFaults);
    let method = if is_corrected { EstimateFinding::Corrected } else { EstimateFinding::Method };
    assumptions.extend(lasts.into_iter().chain([method]).map(Finding::Estimate));
    let once = |all: Vec<Finding>| -> Vec<Finding> {
        let mut said = IndexSet::new();
        all.into_iter().filter(|one| said.insert(one.message())).collect()
    };
    let mut result = summary.finish(seen, seed, once(assumptions));
    let sized = once(warnings).into_iter().map(|finding| sized(finding, &result));
    result.warnings = sized.collect();
    result.warnings.compare_with(result.whole.fit);
    // The studies of one command share their platform and workload files.
    studies[0].0.acknowledge(&mut result.warnings, &[WarningTopic::Estimate]);
    Ok(result)
}

/// A warning with the FIT by which it could make an estimate wrong, where that is known.
fn sized(finding: Finding, result: &EstimateResult) -> Warning {
    let EstimatedRates { fit, sdc, lifetime_bound, .. } = result.whole;
    let at_stake = match finding {
        Finding::Estimate(EstimateFinding::MultiCellStrikes) => {
            lifetime_bound.map(|bound| Fit((bound.0 - fit.0).max(0.0)))
        }
        Finding::Estimate(EstimateFinding::OutputTolerance) => Some(sdc),
        _ => None,
    };
    Warning::new(finding, at_stake)
}

/// What the inputs have, and the estimate leaves out. Runs have wide strikes and tolerances.
fn omissions(system: &System, lasts: bool, is_corrected: bool) -> impl Iterator<Item = Finding> {
    let (objects, modes) = (system.workload.objects.values(), &system.workload.modes);
    let mut sizes = system.platform.memories.values().flat_map(|memory| memory.strikes.sizes());
    let has_wide_strikes = !lasts && sizes.any(|(cells, _)| cells > 1);
    let has_tolerance = objects.clone().any(|it| it.criterion != Criterion::AnyBit);
    let findings = [
        (has_wide_strikes && !is_corrected, EstimateFinding::MultiCellStrikes),
        (has_tolerance && !is_corrected, EstimateFinding::OutputTolerance),
        (modes.values().any(|mode| mode.duration.is_some()), EstimateFinding::CutOff),
        (objects.clone().any(|object| object.retained), EstimateFinding::Retained),
    ];
    findings.into_iter().filter_map(|(applies, it)| applies.then_some(Finding::Estimate(it)))
}
