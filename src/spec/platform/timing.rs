//! What `derate timing` needs to know of the hardware: each processor's faults, power and operating
//! points, and the fault hypothesis under which deadlines must hold.
//!
//! These tables are checked only when that command runs.

use schemars::JsonSchema;
use serde::Deserialize;

use super::Platform;
use crate::error::Result;
use crate::spec::{Named, Text, TomlKey};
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
    /// How long a fault lasts. All that its processor does in that time is wrong. Default: an
    /// instant.
    fault_burst: Option<Text<Duration>>,
}

#[derive(Default, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields, expecting = "a table")]
pub(crate) struct ProcessorTimingFile {
    /// The raw rate of transient faults in its logic and registers. Default: none are counted.
    upsets: Option<Text<Hazard>>,
    /// How the circuits mask and catch those faults.
    circuit: LayerFile,
    /// How the processor's architecture masks and catches the faults that get past its circuits.
    architecture: LayerFile,
    /// The area of one such processor.
    area: Option<Text<Area>>,
    /// Its power while it runs a job.
    power: Option<Text<Power>>,
    /// Its power while it has no job. Default: 0.
    idle_power: Option<Text<Power>>,
    /// Its supply voltage at its own `clock`.
    voltage: Option<Text<Volts>>,
    /// The drop in supply voltage that multiplies the rate of upsets by ten.
    tenfold_drop: Option<Text<Volts>>,
    /// Its thermal resistance: how much warmer than `ambient` each watt makes it. Default: 0.
    heating: Option<Text<KelvinPerWatt>>,
    /// The rate of permanent faults that stop it. Default: 0.
    stops: Option<Text<Hazard>>,
    /// The temperature for which that rate is stated. Default: "55 C".
    stops_at: Option<Text<Temperature>>,
    /// The activation energy with which Arrhenius's law scales that rate to other temperatures.
    /// Default: "0.7 eV".
    activation_energy: Option<Text<ElectronVolts>>,
    /// A fault that leaves it running, but slower.
    slows: Option<SlowsFile>,
    /// Slower operating points by name.
    points: Named<PointFile>,
}

#[derive(Default, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields, expecting = "a layer's table")]
struct LayerFile {
    /// The share of the faults that reach this layer and have no effect. Default: 0.
    masks: Text<Probability>,
    /// The share of the rest that it detects and recovers from. Default: 0.
    catches: Text<Probability>,
    /// The time that each such recovery takes. Default: 0.
    latency: Text<Duration>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "a table with `rate` and `speed`")]
struct SlowsFile {
    /// The rate of such faults.
    rate: Text<Hazard>,
    /// The share of its speed that is left.
    speed: Text<Probability>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "an operating point's table")]
struct PointFile {
    /// The clock at this point, which is at most the processor's own.
    clock: Text<Clock>,
    /// The supply voltage. Default: the processor's own.
    voltage: Option<Text<Volts>>,
    /// The factor on the processor's upsets. Default: by `tenfold_drop`.
    upsets: Option<Text<Factor>>,
    /// The power while it runs a job. Default: the processor's own, scaled by the frequency and by
    /// the square of the voltage.
    power: Option<Text<Power>>,
    /// The temperature while it runs a job. Default: from `ambient` and `heating`.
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
    /// The least time from one fault to the next. Without it, a job meets one fault at most.
    pub(crate) gap: Option<Duration>,
    /// How long each fault lasts.
    pub(crate) burst: Duration,
}

impl FaultHypothesis {
    /// The most faults that begin within so many picoseconds.
    pub(crate) fn most_within(self, time: u64) -> u64 {
        self.gap.map_or(1, |gap| time.div_ceil(gap.as_ps()))
    }
}

pub(crate) struct ProcessorReliability {
    /// The raw rate of transient faults where the product is used; absent if they are not counted.
    pub(crate) upsets: Option<Hazard>,
    /// The circuits, and then the architecture.
    pub(crate) layers: [MitigationLayer; 2],
    pub(crate) area: Option<Area>,
    pub(crate) idle_power: Power,
    /// The rate of permanent faults at the temperature that it has when idle.
    pub(crate) idle_stops: Hazard,
    /// The rate of faults that slow it down, and the factor on its execution times after one.
    pub(crate) slows: Option<(Hazard, f64)>,
    /// The first is [`NOMINAL`].
    pub(crate) points: Named<OperatingPoint>,
}

/// A layer masks a share of the faults that reach it, and catches a share of the rest.
#[derive(Clone, Copy)]
pub(crate) struct MitigationLayer {
    pub(crate) masks: f64,
    pub(crate) catches: f64,
    pub(crate) latency: Duration,
}

pub(crate) struct OperatingPoint {
    /// The factor on execution times.
    pub(crate) stretch: f64,
    /// The factor on the rate of transient faults.
    pub(crate) upsets: f64,
    pub(crate) power: Option<Power>,
    /// The temperature while it runs a job, and the rate of permanent faults at that temperature.
    pub(crate) temperature: Temperature,
    pub(crate) stops: Hazard,
}

impl HardwareTiming {
    pub(crate) fn check(platform: &Platform) -> Result<Self> {
        let (file, root) = (&platform.file, platform.document.root());
        let (at, chip) = (root.key("timing"), &file.timing);
        let faults = FaultHypothesis {
            gap: at.key("fault_gap").nonzero(chip.fault_gap)?,
            burst: chip.fault_burst.map_or(Duration::ZERO, |burst| burst.0),
        };
        if faults.gap.is_some_and(|gap| gap <= faults.burst) {
            let cause = "each burst would last until the next";
            return at.key("fault_gap").refuse(cause, "make `fault_gap` longer than `fault_burst`");
        }
        let ambient = chip.ambient.map_or(USUAL_TEMPERATURE, |ambient| ambient.0);
        let mut cores = Vec::new();
        for (key, _, processors) in file.processors() {
            for (name, own) in processors {
                let (clock, flux) = (platform.processors[name].clock, platform.environment.flux);
                let at = root.key(key).key(name).key("timing");
                cores.push(own.timing.check(&at, ProcessorSite { clock, ambient, flux })?);
            }
        }
        Ok(Self { faults, cores })
    }
}

/// What a processor's figures depend on, beyond its own `timing` table.
#[derive(Clone, Copy)]
struct ProcessorSite {
    clock: Clock,
    ambient: Temperature,
    flux: Factor,
}

impl ProcessorTimingFile {
    fn check(&self, at: &TomlKey, site: ProcessorSite) -> Result<ProcessorReliability> {
        if self.points.contains_key(NOMINAL) {
            let fix = "give its values in the table above, or rename it";
            return at.key("points").key(NOMINAL).refuse("this is the processor's own point", fix);
        }
        let clock = Text(site.clock);
        let own = PointFile { clock, voltage: None, upsets: None, power: None, temperature: None };
        let point = |at: &TomlKey, file: &PointFile| self.point(at, file, site);
        let mut points = Named::from([(NOMINAL.to_owned(), point(at, &own)?)]);
        points.extend(at.key("points").each(&self.points, MAX_POINTS, point)?);
        let slows = self.slows.as_ref().map(|slows| match slows.speed.0.get() {
            speed @ 1e-3.. => Ok((slows.rate.0, 1.0 / speed)),
            _ => at.key("slows").key("speed").refuse("this is a stop", "use `stops`"),
        });
        let layer = |file: &LayerFile| {
            let (masks, catches) = (file.masks.0.get(), file.catches.0.get());
            MitigationLayer { masks, catches, latency: file.latency.0 }
        };
        let idle_power = self.idle_power.map_or(Power(0.0), |power| power.0);
        Ok(ProcessorReliability {
            upsets: self.upsets.map(|upsets| Hazard(upsets.0.0 * site.flux.0)),
            layers: [&self.circuit, &self.architecture].map(layer),
            area: self.area.map(|area| area.0),
            idle_power,
            idle_stops: self.stops(self.warmed(site.ambient, idle_power)),
            slows: slows.transpose()?,
            points,
        })
    }

    fn point(&self, at: &TomlKey, file: &PointFile, site: ProcessorSite) -> Result<OperatingPoint> {
        let clock = site.clock;
        let stretch = clock.as_hz() as f64 / file.clock.0.as_hz() as f64;
        if !(1.0..=1e3).contains(&stretch) {
            let fix = "give the processor its fastest clock, up to 1000 times this";
            return at.key("clock").refuse(format!("a point runs at {clock} at most"), fix);
        }
        let (own, here) = match (self.voltage, file.voltage) {
            (Some(own), Some(here)) => (own.0.0, here.0.0),
            (_, None) => (1.0, 1.0),
            (None, Some(_)) => {
                let cause = "the processor's own voltage is unknown";
                return at.key("voltage").refuse(cause, "add `voltage` to its `timing` table");
            }
        };
        let upsets = match (file.upsets, self.tenfold_drop) {
            (Some(factor), _) => factor.0.0,
            (None, Some(drop)) => 10f64.powf(((own - here) / drop.0.0).min(15.0)),
            (None, None) if here >= own => 1.0,
            (None, None) => {
                let fix = "give this point `upsets`, or its processor `tenfold_drop`";
                return at.key("voltage").refuse("a lower voltage brings more upsets", fix);
            }
        };
        let scaled = self.power.map(|power| Power(power.0.0 * (here / own).powi(2) / stretch));
        let power = file.power.map(|power| power.0).or(scaled);
        let warmed = self.warmed(site.ambient, power.unwrap_or(Power(0.0)));
        let temperature = file.temperature.map_or(warmed, |given| given.0);
        Ok(OperatingPoint { stretch, upsets, power, temperature, stops: self.stops(temperature) })
    }

    fn warmed(&self, ambient: Temperature, power: Power) -> Temperature {
        Temperature(ambient.0 + self.heating.map_or(0.0, |heating| heating.0.0) * power.0 * 1e-6)
    }

    /// The rate of permanent faults at a temperature, by Arrhenius's law.
    fn stops(&self, temperature: Temperature) -> Hazard {
        let stated = self.stops_at.map_or(USUAL_TEMPERATURE, |stated| stated.0);
        let energy = self.activation_energy.map_or(USUAL_ACTIVATION, |energy| energy.0);
        let factor = (energy.0 / BOLTZMANN * (1.0 / stated.0 - 1.0 / temperature.0)).exp();
        Hazard(self.stops.map_or(0.0, |stops| stops.0.0 * factor))
    }
}
