//! What strikes a memory: how often, where the product is used, and how many cells at a time.

use schemars::JsonSchema;
use serde::Deserialize;

use crate::error::Result;
use crate::file::text::printable;
use crate::spec::document::TomlKey;
use crate::spec::text::Text;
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
    /// In the environment.
    pub(crate) ser: Ser,
    /// As the file gives it.
    pub(crate) stated: Ser,
    /// What the environment multiplies it by.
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

impl Environment {
    pub(super) const REFERENCE: Self = Self { flux: Factor(1.0), altitude: None };

    pub(super) fn check(at: &TomlKey<'_>, file: &EnvironmentFile) -> Result<Self> {
        match (file.altitude, file.neutron_flux) {
            (Some(_), Some(_)) => Err(at
                .key("neutron_flux")
                .error("`altitude` already sets the flux")
                .fix("remove one of the two")),
            (Some(Text(Altitude(metres))), None) if metres > MAX_ALTITUDE => Err(at
                .key("altitude")
                .error(format!("the flux follows from the altitude only up to {MAX_ALTITUDE} m"))
                .fix("give a `neutron_flux`")),
            (Some(Text(altitude)), None) => {
                Ok(Self { flux: flux_at(altitude), altitude: Some(altitude) })
            }
            (None, flux) => Ok(Self { flux: flux.map_or(Factor(1.0), |f| f.0), altitude: None }),
        }
    }

    pub(super) fn rate(
        self,
        stated: Ser,
        alpha_share: Probability,
        source: Option<&str>,
    ) -> SourcedSer {
        let scale = 1.0 + (self.flux.0 - 1.0) * (1.0 - alpha_share.get());
        SourcedSer {
            ser: stated * scale,
            stated,
            scale,
            alpha_share,
            source: source.map(printable),
        }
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

    /// From the keys of the memory `at`.
    pub(super) fn check(
        at: &TomlKey<'_>,
        shares: Option<&[Text<Probability>]>,
        interleave: Option<u64>,
    ) -> Result<Self> {
        let interleave =
            at.key("interleave").within(interleave.unwrap_or(1), 1..=MAX_INTERLEAVE.into())? as u32;
        let Some(shares) = shares else { return Ok(Self { interleave, ..Self::SINGLE }) };
        let (at, sum) = (at.key("strikes"), shares.iter().map(|share| share.0.get()).sum::<f64>());
        if shares.len() > MAX_CELLS {
            let error = at.error(format!("a strike flips {MAX_CELLS} cells at most"));
            return Err(error.fix("add the larger strikes' shares to the last"));
        }
        if (sum - 1.0).abs() > 1e-6 {
            return Err(at
                .error(format!("these shares sum to {}, not to 1", (sum * 1e9).round() / 1e9))
                .fix("list the shares of strikes that flip 1, 2, 3… cells, as in [0.9, 0.1]"));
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
