//! From the events of a neutron beam test to a rate in the field.

use indexmap::IndexMap;
use statrs::function::gamma::gamma_lr;

use super::result::{BeamResult, Predicted};
use crate::derating::result::DeratingResult;
use crate::error::{Error, Result};
use crate::finding::{CampaignFinding, Finding};
use crate::units::{Factor, Fit};

/// Neutrons above 10 MeV for each cm² and hour, at sea level in New York.
const REFERENCE_FLUX: f64 = 13.0;

/// The result of exposing the product to a neutron beam in one mode.
#[derive(Clone, Debug)]
pub struct BeamTest {
    pub(crate) mode: String,
    events: u32,
    fluence: f64,
}

impl BeamTest {
    /// A test of `mode` that counted `events` failures, corruptions and detected errors, at a
    /// `fluence` of neutrons above 10 MeV per cm². The fluence must lie from 1 to 10³⁰.
    pub fn new(mode: &str, events: u32, fluence: f64) -> Result<Self> {
        let test = Self { mode: crate::file::text::normal(mode).into_owned(), events, fluence };
        (1.0..1e30).contains(&fluence).then_some(test).ok_or_else(|| {
            Error::new("a beam test's fluence is out of range").fix("give it in neutrons per cm²")
        })
    }
}

/// Each tested mode's rate at `environment` times the reference flux. Tests of one mode are pooled.
pub(crate) fn compare(
    tests: &[BeamTest],
    analysis: &DeratingResult,
    environment: Factor,
    confidence: f64,
) -> Vec<BeamResult> {
    let mut pooled: IndexMap<&str, (u64, f64)> = IndexMap::new();
    for test in tests {
        let (events, fluence) = pooled.entry(&test.mode).or_default();
        (*events, *fluence) = (*events + u64::from(test.events), *fluence + test.fluence);
    }
    let flux = REFERENCE_FLUX * environment.0;
    let modes = analysis.modes.iter().filter_map(|mode| {
        let &(events, fluence) = pooled.get(&mode.name[..])?;
        let fit = |events: f64| Fit(events / fluence * flux * 1e9);
        let [low, high] = poisson_interval(events, confidence).map(fit);
        Some(BeamResult {
            mode: mode.name.clone(),
            events,
            fluence_per_cm2: fluence,
            flux_per_cm2_hour: flux,
            fit: fit(events as f64),
            low,
            high,
            predicted: Predicted::from(&mode.figures.whole.outcome),
        })
    });
    modes.collect()
}

pub(crate) fn assumption(environment: Factor) -> Finding {
    Finding::Campaign(CampaignFinding::Beam { flux: REFERENCE_FLUX, environment: environment.0 })
}

/// Garwood's exact confidence interval for the mean of a Poisson count.
fn poisson_interval(events: u64, confidence: f64) -> [f64; 2] {
    let (events, tail) = (events as f64, (1.0 - confidence) / 2.0);
    let low = if events == 0.0 { 0.0 } else { mean_at(events, tail) };
    [low, mean_at(events + 1.0, 1.0 - tail)]
}

/// The mean at which `events` or more have this `probability`.
fn mean_at(events: f64, probability: f64) -> f64 {
    let (mut low, mut high) = (0.0, 2.0 * events + 100.0);
    for _ in 0..100 {
        let middle = (low + high) / 2.0;
        *(if gamma_lr(events, middle) < probability { &mut low } else { &mut high }) = middle;
    }
    high
}
