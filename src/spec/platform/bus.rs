//! A bus: the memories that it decodes, its timing and its arbitration.

use schemars::JsonSchema;
use serde::Deserialize;

use super::whole_bytes;
use crate::error::Result;
use crate::spec::{Platform, Text, TomlKey, name_at};
use crate::units::{Duration, Latency};

#[derive(Default, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields, expecting = "a bus's table")]
pub(super) struct BusFile {
    /// The memories that it decodes. Default: all but the private ones of devices.
    memories: Option<Vec<String>>,
    /// A clock's name, or a frequency. Default: the only clock.
    clock: Option<String>,
    /// Bits moved in one cycle, a multiple of 8. Default: data takes no time of its own.
    width_bits: Option<u64>,
    /// The delay before each transaction reaches its memory. Default: 0.
    latency: Option<Text<Latency>>,
    /// Which initiator goes next when several wait. Default: "fifo".
    arbitration: ArbitrationFile,
}

#[derive(Clone, Copy, Default, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum ArbitrationFile {
    /// In order of arrival.
    #[default]
    Fifo,
    /// The highest `priority` first.
    Priority,
    /// Each in turn.
    RoundRobin,
    /// A crossbar: nobody waits for the bus, only for a memory's ports.
    None,
}

#[derive(Clone)]
pub(crate) struct BusSpec {
    pub(crate) memories: Vec<usize>,
    pub(crate) latency: Duration,
    /// Bytes moved in one beat, and the time that it takes.
    pub(crate) beat: Option<(u32, Duration)>,
    pub(crate) arbitration: ArbitrationFile,
}

impl BusFile {
    pub(super) fn check(&self, at: &TomlKey, platform: &Platform) -> Result<BusSpec> {
        let (all, arbitration) = (&platform.memories, self.arbitration);
        let bytes = self.width_bits.map(|bits| whole_bytes(&at.key("width_bits"), bits));
        let beat = bytes.map(|bytes| Ok((bytes?, platform.clock_of(at, &self.clock)?.cycles(1))));
        let mut memories = platform.listed_memories(&at.key("memories"), &self.memories)?;
        let is_split =
            |&&it: &&usize| !platform.banks_with(it).all(|bank| memories.contains(&bank));
        if let Some(&bank) = memories.iter().find(is_split) {
            let fix = format!("list `{}`", platform.declared_name(bank));
            return at.key("memories").refuse("a bus decodes all banks of a memory, or none", fix);
        }
        memories.retain(|&memory| self.memories.is_some() || !all[memory].private);
        memories.retain(|&memory| !platform.is_register_file(name_at(all, memory)));
        let latency = platform.delay(at, &self.clock, self.latency)?;
        beat.transpose().map(|beat| BusSpec { memories, latency, beat, arbitration })
    }
}
