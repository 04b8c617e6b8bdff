//! The hardware metrics of ISO 26262, and their targets.

use crate::derating::evaluator::ProtectedRates;
use crate::spec::workload::Asil;
use crate::units::Fit;

/// A share is absent where there is nothing for it to be a share of.
#[derive(Clone, Copy)]
pub(crate) struct Metrics {
    pub(crate) spfm: Option<f64>,
    /// Over the memory in use.
    pub(crate) spfm_used: Option<f64>,
    pub(crate) lfm: Option<f64>,
    /// The contribution of the memories and of the parts outside.
    pub(crate) pmhf: Fit,
}

impl Metrics {
    pub(super) fn new(total: &ProtectedRates, residual: Fit, charged: Fit) -> Self {
        // Latent faults lie in check bits too, so those must be among the faults that could be.
        let not_residual = total.raw.0 + total.check_bits.0 - residual.0;
        Self {
            spfm: all_but(residual.0, total.raw.0),
            spfm_used: all_but(residual.0, total.raw_used.0),
            lfm: all_but(total.latent.0, not_residual),
            pmhf: Fit(residual.0 + charged.0),
        }
    }

    pub(crate) fn targets(asil: Asil) -> Self {
        let (spfm, lfm, pmhf) = match asil {
            Asil::B => (0.90, 0.60, 100.0),
            Asil::C => (0.97, 0.80, 100.0),
            Asil::D => (0.99, 0.90, 10.0),
        };
        Self { spfm: Some(spfm), spfm_used: Some(spfm), lfm: Some(lfm), pmhf: Fit(pmhf) }
    }
}

pub(super) fn all_but(part: f64, whole: f64) -> Option<f64> {
    (whole > 0.0).then(|| 1.0 - part / whole)
}
