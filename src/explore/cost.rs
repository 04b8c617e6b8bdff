//! What protection costs: in bits, in area, in power or in access time, as the user chooses.

use serde::Serialize;

use crate::derating::evaluator::ProtectedRates;
use crate::error::{Error, Result};
use crate::spec::platform::cost::{FixedCost, UnitCosts};
use crate::spec::platform::{Memory, Protection};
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

    /// A figure of this kind, if it is given, and its key. Time has none.
    pub(super) fn of(self, cost: FixedCost) -> (Option<f64>, &'static str) {
        match self {
            Self::Bits => (cost.bits.map(|it| it.0.0), "bits"),
            Self::Area => (cost.area.map(|it| it.0.0), "area"),
            Self::Energy => (cost.power.map(|it| it.0.0), "power"),
            Self::Latency => (None, "latency"),
        }
    }

    /// What an interleave adds to a memory, if its file says.
    pub(super) fn of_interleave(self, memory: &Memory, interleave: u32) -> Option<f64> {
        let mut costs = memory.limits.interleave_costs.iter();
        let &(_, cost) = costs.find(|(words, _)| *words == interleave)?;
        Some(self.of(cost).0? * memory.copies() as f64)
    }

    /// The cost of a scheme's decoder and its scrubber in one memory.
    pub(super) fn of_decoder(self, memory: &Memory, protection: &Protection) -> Result<f64> {
        let scrubber = protection.scheme.scrub.and(self.of(protection.scheme.cost.scrubber).0);
        Ok((self.unit_costs(protection)?.decoder + scrubber.unwrap_or(0.0))
            * memory.copies() as f64)
    }

    /// A scheme with no figures would seem free, so it is refused.
    fn unit_costs(self, protection: &Protection) -> Result<UnitCosts> {
        let (scheme, name) = (&protection.scheme, &protection.scheme.name);
        let in_time = || UnitCosts {
            read: 100.0 * protection.latency.as_seconds(),
            narrow_write: 100.0 * protection.rmw_latency.as_seconds(),
            ..UnitCosts::default()
        };
        let (unit_costs, keys, table) = match self {
            Self::Bits => return Ok(scheme.cost.in_bits()),
            Self::Area => (scheme.cost.in_area(), "`bit_area`", ".cost"),
            Self::Energy => (scheme.cost.in_power(), "`read_energy` and `write_energy`", ".cost"),
            Self::Latency => {
                (scheme.latency.or(scheme.rmw_latency).map(|_| in_time()), "`latency`", "")
            }
        };
        unit_costs.or(protection.is_none().then(UnitCosts::default)).ok_or_else(|| {
            Error::new(format!("the scheme `{name}` has no figures for this kind of cost"))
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
        let unit_costs = self.unit_costs(protection)?;
        // A scrubber spends energy, but takes no time from the tasks.
        let scrub = protection.scheme.scrub.filter(|_| self == Self::Energy);
        let words = bytes as f64 / f64::from(protection.word_bytes);
        let [reads, narrow_writes, full_writes] = traffic.accesses;
        let rewrites = narrow_writes + scrub.map_or(0.0, |hours| words / (3600.0 * hours.0));
        Ok(unit_costs.extra_bit * protection.extra_bits(bytes)
            + unit_costs.read * (reads + rewrites)
            + unit_costs.write * (full_writes + rewrites)
            + unit_costs.narrow_write * narrow_writes)
    }
}
