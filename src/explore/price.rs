//! What protection costs, in the currency that the user chose.

use serde::Serialize;

use crate::derating::survey::ProtectedRates;
use crate::error::{Error, Result};
use crate::spec::platform::Protection;
use crate::spec::platform::cost::UnitCosts;
use crate::units::{Area, Bits, Percent, Power, Quantity};

/// The cost of protection that an exploration minimises.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum CostKind {
    /// Added storage, in bits.
    #[default]
    Bits,
    /// Added area, in µm².
    Area,
    /// Added power, in µW.
    Energy,
    /// Added access time, in percent of the run.
    Latency,
}

impl CostKind {
    /// Energy is counted by the second, and latency as a share of the time.
    pub(crate) fn unit(self) -> &'static str {
        match self {
            Self::Bits => "bits",
            Self::Area => "µm²",
            Self::Energy => "µW",
            Self::Latency => "%",
        }
    }

    /// An amount in [`unit`](Self::unit), which is also that of a bare number.
    pub(crate) fn parse(self, text: &str) -> Result<f64, String> {
        let bare = text.trim().parse::<f64>().is_ok();
        let text = if bare { format!("{text} {}", self.unit()) } else { text.to_owned() };
        match self {
            Self::Bits => Bits::parse(&text).map(|bits| bits.0),
            Self::Area => Area::parse(&text).map(|area| area.0),
            Self::Energy => Power::parse(&text).map(|power| power.0),
            Self::Latency => Percent::parse(&text).map(|share| share.0),
        }
    }

    /// A scheme with no figures would seem free, so it is refused.
    pub(crate) fn tariff(self, protection: &Protection) -> Result<UnitCosts> {
        let (scheme, name) = (&protection.scheme, &protection.scheme.name);
        let in_time = || UnitCosts {
            read: 100.0 * protection.latency.as_seconds(),
            narrow_write: 100.0 * protection.rmw_latency.as_seconds(),
            ..UnitCosts::default()
        };
        let (tariff, keys, table) = match self {
            Self::Bits => return Ok(scheme.cost.in_bits()),
            Self::Area => (scheme.cost.in_area(), "`bit_area`", ".cost"),
            Self::Energy => (scheme.cost.in_power(), "`read_energy` and `write_energy`", ".cost"),
            Self::Latency => {
                (scheme.latency.or(scheme.rmw_latency).map(|_| in_time()), "`latency`", "")
            }
        };
        tariff.or(protection.is_none().then(UnitCosts::default)).ok_or_else(|| {
            Error::new(format!("the scheme `{name}` has no figures for this --cost"))
                .fix(format!("give {keys} under [schemes.{name}{table}] in the platform"))
        })
    }

    /// The cost of protecting some bytes that see this traffic, without the decoder.
    pub(super) fn price(
        self,
        protection: &Protection,
        bytes: u64,
        traffic: &ProtectedRates,
    ) -> Result<f64> {
        let tariff = self.tariff(protection)?;
        // A scrubber spends energy, but takes no time from the tasks.
        let scrub = protection.scheme.scrub.filter(|_| self == Self::Energy);
        let words = bytes as f64 / f64::from(protection.word_bytes);
        let rewrites =
            traffic.narrow_writes + scrub.map_or(0.0, |hours| words / (3600.0 * hours.0));
        Ok(tariff.extra_bit * protection.extra_bits(bytes)
            + tariff.read * (traffic.reads + rewrites)
            + tariff.write * (traffic.full_writes + rewrites)
            + tariff.narrow_write * traffic.narrow_writes)
    }
}
