//! What strikes a memory: how often, and how many cells at a time.
//!
//! A file states each rate for some reference flux, usually that at sea level. The environment
//! scales the part of it that comes from neutrons, and leaves the part from alpha particles alone.

use schemars::JsonSchema;
use serde::Deserialize;

use crate::error::Result;
use crate::file::text::printable;
use crate::spec::{Text, TomlKey};
use crate::units::{Altitude, Factor, Probability, Ser};

const MAX_CELLS: usize = 16;
pub(crate) const MAX_INTERLEAVE: u32 = 256;
/// Above this, in metres, the flux no longer grows exponentially as the air thins.
const MAX_ALTITUDE: f64 = 13_000.0;

#[derive(Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "the environment's table")]
pub(super) struct EnvironmentFile {
    /// The height above sea level, such as "3000 m", for rates that are given at sea level.
    altitude: Option<Text<Altitude>>,
    /// The neutron flux, as a multiple of that for which the rates are given. Default: 1.
    neutron_flux: Option<Text<Factor>>,
    /// Where the altitude or the flux comes from; the FMEDA quotes it.
    pub(super) source: Option<String>,
}

#[derive(Clone, Copy)]
pub(crate) struct Environment {
    /// A multiple of the flux for which the rates are given.
    pub(crate) flux: Factor,
    pub(crate) altitude: Option<Altitude>,
}

/// A soft-error rate and where it comes from.
#[derive(Clone, PartialEq)]
pub(crate) struct SourcedSer {
    /// The rate where the product is used.
    pub(crate) ser: Ser,
    /// The rate that the file gives.
    pub(crate) stated: Ser,
    /// The factor from `stated` to `ser`.
    pub(crate) scale: f64,
    /// The part of `stated` that the environment leaves alone.
    pub(crate) alpha_share: Probability,
    pub(crate) source: Option<String>,
}

/// How strikes fall on a memory's cells.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Strikes {
    /// The shares that flip 1, 2, 3… neighbouring cells of a row. Empty if none was given.
    pub(crate) shares: Vec<f64>,
    /// How many code words share a row, cell by cell.
    pub(crate) interleave: u32,
}

impl Default for Environment {
    fn default() -> Self {
        Self { flux: Factor(1.0), altitude: None }
    }
}

impl EnvironmentFile {
    pub(super) fn check(&self, at: &TomlKey) -> Result<Environment> {
        let (altitude, flux) = (self.altitude.map(|it| it.0), self.neutron_flux.map(|it| it.0));
        if altitude.is_some() && flux.is_some() {
            let cause = "`altitude` already sets the flux";
            return at.key("neutron_flux").refuse(cause, "remove one of the two");
        } else if let Some(metres) = altitude.map(|it| it.0).filter(|&it| it > MAX_ALTITUDE) {
            let cause = format!(
                "the flux follows from the altitude only up to {MAX_ALTITUDE} m, not {metres}"
            );
            return at.key("altitude").refuse(cause, "give a `neutron_flux`");
        }
        Ok(Environment { flux: flux.or(altitude.map(flux_at)).unwrap_or(Factor(1.0)), altitude })
    }
}

impl Environment {
    /// A stated rate in this environment. `alpha` is the share of it that comes from alpha
    /// particles.
    pub(super) fn rate(self, stated: Ser, alpha: Probability, source: Option<&str>) -> SourcedSer {
        let (scale, source) =
            (1.0 + (self.flux.0 - 1.0) * (1.0 - alpha.get()), source.map(printable));
        SourcedSer { ser: stated * scale, stated, scale, alpha_share: alpha, source }
    }
}

/// JESD89's altitude factor: neutrons are attenuated by the air above, in the standard atmosphere.
fn flux_at(Altitude(metres): Altitude) -> Factor {
    // Both in g/cm².
    const SEA_LEVEL_DEPTH: f64 = 1033.2;
    const ATTENUATION_LENGTH: f64 = 131.3;
    let depth = SEA_LEVEL_DEPTH * (1.0 - metres / 44_331.5).powf(5.255_877);
    Factor(((SEA_LEVEL_DEPTH - depth) / ATTENUATION_LENGTH).exp())
}

impl Strikes {
    pub(super) const SINGLE: Self = Self { shares: Vec::new(), interleave: 1 };

    /// Checks the keys `strikes` and `interleave` of the memory `at`.
    pub(super) fn check(
        at: &TomlKey,
        shares: Option<&[Text<Probability>]>,
        interleave: Option<u64>,
    ) -> Result<Self> {
        let interleave =
            at.key("interleave").within(interleave.unwrap_or(1), 1..=MAX_INTERLEAVE.into())? as u32;
        let Some(shares) = shares else { return Ok(Self { interleave, ..Self::SINGLE }) };
        let (at, sum) = (at.key("strikes"), shares.iter().map(|share| share.0.get()).sum::<f64>());
        if shares.len() > MAX_CELLS {
            let cause = format!(
                "a strike flips {MAX_CELLS} cells at most, and this lists {}",
                shares.len()
            );
            return at.refuse(cause, "add the larger strikes' shares to the last");
        }
        if (sum - 1.0).abs() > 1e-6 {
            let cause = format!("these shares sum to {}, not to 1", (sum * 1e9).round() / 1e9);
            let fix = "list the shares of strikes that flip 1, 2, 3… cells, as in [0.9, 0.1]";
            return at.refuse(cause, fix);
        }
        Ok(Self { shares: shares.iter().map(|share| share.0.get() / sum).collect(), interleave })
    }

    /// Each number of cells that a strike may flip, with its share.
    pub(crate) fn sizes(&self) -> impl Iterator<Item = (u32, f64)> + Clone {
        let shares = if self.shares.is_empty() { &[1.0][..] } else { &self.shares };
        (1..).zip(shares.iter().copied()).filter(|&(_, share)| share > 0.0)
    }

    pub(crate) fn are_single(&self) -> bool {
        self.sizes().all(|(cells, _)| cells == 1)
    }
}

impl SourcedSer {
    /// Scales the rate that applies, and leaves the one that is stated.
    pub(super) fn multiply(&mut self, factor: f64) {
        (self.ser, self.scale) = (self.ser * factor, self.scale * factor);
    }
}
