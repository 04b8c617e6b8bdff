//! What `derate timing` needs to know of the hardware.

use indexmap::IndexMap;
use schemars::JsonSchema;
use serde::Deserialize;

use super::file::PlatformFile;
use super::{Platform, ProcessorSpec};
use crate::error::Result;
use crate::spec::document::TomlKey;
use crate::spec::text::Text;
use crate::spec::workload::length;
use crate::units::{
    Area, Clock, Duration, ElectronVolts, Factor, Hazard, KelvinPerWatt, Power, Probability,
    Temperature, Volts,
};

const MAX_POINTS: usize = 16;
/// The operating point at the processor's own `clock`.
pub(crate) const NOMINAL: &str = "nominal";
/// Where datasheets usually state a failure rate.
const USUAL_TEMPERATURE: Temperature = Temperature::from_celsius(55.0);
const USUAL_ACTIVATION: ElectronVolts = ElectronVolts(0.7);
/// In eV/K.
const BOLTZMANN: f64 = 8.617_333_262e-5;

#[derive(Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "a table")]
pub(crate) struct PlatformTimingFile {
    /// The temperature of a processor that takes no power. Default: "55 C".
    ambient: Option<Text<Temperature>>,
    /// The least time from one fault to the next. Default: a job waits for one recovery at most.
    fault_gap: Option<Text<Duration>>,
    /// How long each fault goes on spoiling all that its processor does. Default: an instant.
    fault_burst: Option<Text<Duration>>,
}

#[derive(Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "a table")]
pub(crate) struct ProcessorTimingFile {
    /// The raw rate of transient faults in its logic and registers. Default: none are counted.
    upsets: Option<Text<Hazard>>,
    /// What the circuits make of those faults.
    #[serde(default)]
    circuit: LayerFile,
    /// What the processor makes of the faults that get past its circuits.
    #[serde(default)]
    architecture: LayerFile,
    /// The area of one such processor.
    area: Option<Text<Area>>,
    /// Its power while it runs a job.
    power: Option<Text<Power>>,
    /// Its power while it has none. Default: 0.
    idle_power: Option<Text<Power>>,
    /// Its supply at its own `clock`.
    voltage: Option<Text<Volts>>,
    /// The drop in its supply that brings ten times the upsets.
    tenfold_drop: Option<Text<Volts>>,
    /// How much its power warms it. Default: 0.
    heating: Option<Text<KelvinPerWatt>>,
    /// The rate at which it stops for good. Default: never.
    stops: Option<Text<Hazard>>,
    /// The temperature for which that rate is stated. Default: "55 C".
    stops_at: Option<Text<Temperature>>,
    /// For Arrhenius's law. Default: "0.7 eV".
    activation_energy: Option<Text<ElectronVolts>>,
    /// A fault that leaves it running, but slower.
    slows: Option<SlowsFile>,
    /// Slower operating points by name.
    #[serde(default)]
    points: IndexMap<String, PointFile>,
}

#[derive(Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "a layer's table")]
struct LayerFile {
    /// The share of the faults from below that have no effect. Default: 0.
    masks: Option<Text<Probability>>,
    /// The share of the rest that it detects and recovers from. Default: 0.
    catches: Option<Text<Probability>>,
    /// The time that each of those costs. Default: 0.
    latency: Option<Text<Duration>>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "a table with `rate` and `speed`")]
struct SlowsFile {
    rate: Text<Hazard>,
    /// The share of its speed that is left.
    speed: Text<Probability>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "an operating point's table")]
struct PointFile {
    /// At most the processor's own.
    clock: Text<Clock>,
    /// Default: the processor's own.
    voltage: Option<Text<Volts>>,
    /// The factor on the processor's upsets. Default: by `tenfold_drop`.
    upsets: Option<Text<Factor>>,
    /// Default: the processor's own, scaled by the frequency and the square of the voltage.
    power: Option<Text<Power>>,
    /// While it runs a job. Default: by `ambient` and `heating`.
    temperature: Option<Text<Temperature>>,
}

pub(crate) struct HardwareTiming {
    pub(crate) faults: FaultHypothesis,
    /// By processor.
    pub(crate) cores: Vec<ProcessorReliability>,
}

/// The faults in spite of which deadlines must be met.
#[derive(Clone, Copy, Default)]
pub(crate) struct FaultHypothesis {
    pub(crate) gap: Option<Duration>,
    pub(crate) burst: Duration,
}

pub(crate) struct ProcessorReliability {
    /// Raw, where the product is used; absent if they are not counted.
    pub(crate) upsets: Option<Hazard>,
    /// From the lowest up.
    pub(crate) layers: [MitigationLayer; 2],
    pub(crate) area: Option<Area>,
    pub(crate) idle_power: Power,
    pub(crate) idle_stops: Hazard,
    /// With the factor on execution times.
    pub(crate) slows: Option<(Hazard, f64)>,
    /// The first is [`NOMINAL`].
    pub(crate) points: IndexMap<String, OperatingPoint>,
}

#[derive(Clone, Copy)]
pub(crate) struct MitigationLayer {
    pub(crate) masks: f64,
    pub(crate) catches: f64,
    pub(crate) latency: Duration,
}

pub(crate) struct OperatingPoint {
    /// The factors on execution times and on upsets.
    pub(crate) stretch: f64,
    pub(crate) upsets: f64,
    pub(crate) power: Option<Power>,
    /// These two while it runs a job.
    pub(crate) temperature: Temperature,
    pub(crate) stops: Hazard,
}

impl HardwareTiming {
    pub(crate) fn check(platform: &Platform) -> Result<Self> {
        let (file, root): (PlatformFile, _) =
            (platform.document.deserialize()?, platform.document.root());
        let (at, chip) = (root.key("timing"), &file.timing);
        let faults = FaultHypothesis {
            gap: length(&at.key("fault_gap"), chip.fault_gap)?,
            burst: chip.fault_burst.map_or(Duration::ZERO, |burst| burst.0),
        };
        if faults.gap.is_some_and(|gap| gap <= faults.burst) {
            let error = at.key("fault_gap").error("each burst would last until the next");
            return Err(error.fix("make `fault_gap` longer than `fault_burst`"));
        }
        let ambient = chip.ambient.map_or(USUAL_TEMPERATURE, |ambient| ambient.0);
        let tables =
            [("dsps", &file.dsps), ("accelerators", &file.accelerators), ("dmas", &file.dmas)];
        let unstated = ProcessorTimingFile::default();
        let cores = platform.processors.iter().map(|(name, processor)| {
            let found = tables.iter().find_map(|(key, all)| Some((*key, &all.get(name)?.timing)));
            let (key, own) = found.unwrap_or(("dsps", &unstated));
            let at = root.key(key).key(name).key("timing");
            own.check(&at, processor, ambient, platform.environment.flux)
        });
        Ok(Self { faults, cores: cores.collect::<Result<_>>()? })
    }
}

impl LayerFile {
    fn check(&self) -> MitigationLayer {
        let [masks, catches] = [self.masks, self.catches].map(|p| p.map_or(0.0, |p| p.0.get()));
        MitigationLayer {
            masks,
            catches,
            latency: self.latency.map_or(Duration::ZERO, |time| time.0),
        }
    }
}

impl ProcessorTimingFile {
    fn check(
        &self,
        at: &TomlKey<'_>,
        processor: &ProcessorSpec,
        ambient: Temperature,
        flux: Factor,
    ) -> Result<ProcessorReliability> {
        if self.points.contains_key(NOMINAL) {
            let error = at.key("points").key(NOMINAL).error("this is the processor's own point");
            return Err(error.fix("give its values in the table above, or rename it"));
        }
        let clock = Text(processor.clock);
        let own = PointFile { clock, voltage: None, upsets: None, power: None, temperature: None };
        let point =
            |at: &TomlKey<'_>, file: &PointFile| self.point(at, file, processor.clock, ambient);
        let mut points = IndexMap::from([(NOMINAL.to_owned(), point(at, &own)?)]);
        points.extend(at.key("points").each(&self.points, MAX_POINTS, point)?);
        let slows = self.slows.as_ref().map(|slows| match slows.speed.0.get() {
            speed @ 1e-3.. => Ok((slows.rate.0, 1.0 / speed)),
            _ => Err(at.key("slows").key("speed").error("this is a stop").fix("use `stops`")),
        });
        let idle_power = self.idle_power.map_or(Power(0.0), |power| power.0);
        Ok(ProcessorReliability {
            upsets: self.upsets.map(|upsets| Hazard(upsets.0.0 * flux.0)),
            layers: [self.circuit.check(), self.architecture.check()],
            area: self.area.map(|area| area.0),
            idle_power,
            idle_stops: self.stops(self.warmed(ambient, idle_power)),
            slows: slows.transpose()?,
            points,
        })
    }

    fn point(
        &self,
        at: &TomlKey<'_>,
        file: &PointFile,
        clock: Clock,
        ambient: Temperature,
    ) -> Result<OperatingPoint> {
        let stretch = clock.as_hz() as f64 / file.clock.0.as_hz() as f64;
        if !(1.0..=1e3).contains(&stretch) {
            let error = at.key("clock").error(format!("a point runs at {clock} at most"));
            return Err(error.fix("give the processor its fastest clock, up to 1000 times this"));
        }
        let (own, here) = match (self.voltage, file.voltage) {
            (Some(own), Some(here)) => (own.0.0, here.0.0),
            (_, None) => (1.0, 1.0),
            (None, Some(_)) => {
                let error = at.key("voltage").error("the processor's own voltage is unknown");
                return Err(error.fix("add `voltage` to its `timing` table"));
            }
        };
        let upsets = match (file.upsets, self.tenfold_drop) {
            (Some(factor), _) => factor.0.0,
            (None, Some(drop)) => 10f64.powf(((own - here) / drop.0.0).min(15.0)),
            (None, None) if here >= own => 1.0,
            (None, None) => {
                let error = at.key("voltage").error("a lower voltage brings more upsets");
                return Err(error.fix("give this point `upsets`, or its processor `tenfold_drop`"));
            }
        };
        let scaled = self.power.map(|power| Power(power.0.0 * (here / own).powi(2) / stretch));
        let power = file.power.map(|power| power.0).or(scaled);
        let warmed = self.warmed(ambient, power.unwrap_or(Power(0.0)));
        let temperature = file.temperature.map_or(warmed, |given| given.0);
        Ok(OperatingPoint { stretch, upsets, power, temperature, stops: self.stops(temperature) })
    }

    fn warmed(&self, ambient: Temperature, power: Power) -> Temperature {
        Temperature(ambient.0 + self.heating.map_or(0.0, |heating| heating.0.0) * power.0 * 1e-6)
    }

    /// By Arrhenius's law.
    fn stops(&self, temperature: Temperature) -> Hazard {
        let stated = self.stops_at.map_or(USUAL_TEMPERATURE, |stated| stated.0);
        let energy = self.activation_energy.map_or(USUAL_ACTIVATION, |energy| energy.0);
        let factor = (energy.0 / BOLTZMANN * (1.0 / stated.0 - 1.0 / temperature.0)).exp();
        Hazard(self.stops.map_or(0.0, |stops| stops.0.0 * factor))
    }
}
