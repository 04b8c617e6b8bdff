//! DSPs, accelerators and DMA engines, which run a workload's tasks.

use schemars::JsonSchema;
use serde::Deserialize;

use super::timing::ProcessorTimingFile;
use super::{MAX_PARTS, PlatformFile, bus_priority};
use crate::error::Result;
use crate::spec::{Named, Platform, Text, TomlKey};
use crate::units::{ByteSize, Clock, Duration, Latency};

#[derive(Default, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields, expecting = "a processor's table")]
pub(super) struct ProcessorFile {
    /// A clock's name, or a frequency. Default: the only clock.
    clock: Option<String>,
    /// The buses that it drives; a memory is reached by the first that has it. Default: all.
    buses: Option<Vec<String>>,
    /// The largest transaction, in bytes. Default: 4 for a DSP, else 64.
    burst: Option<Text<ByteSize>>,
    /// The delay before each job. Default: 0.
    setup: Option<Text<Latency>>,
    /// How many operations of a function it does in one cycle. Default: 1.
    lanes: Option<u64>,
    /// Its rank on a bus that arbitrates by priority, 0 to 255; the highest wins. Default: 0.
    priority: u64,
    /// True to use direct memory access, which skips buses and contention.
    dmi: bool,
    /// For `derate timing`: its own faults, power and operating points.
    pub(super) timing: ProcessorTimingFile,
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum ProcessorKind {
    Dsp,
    Accelerator,
    Dma,
}

#[derive(Clone)]
pub(crate) struct ProcessorSpec {
    pub(crate) kind: ProcessorKind,
    pub(crate) clock: Clock,
    pub(crate) buses: Vec<usize>,
    pub(crate) burst: u32,
    pub(crate) setup: Duration,
    pub(crate) lanes: u64,
    pub(crate) priority: u8,
    pub(crate) dmi: bool,
}

impl PlatformFile {
    /// Each table of processors, with its key and their kind.
    pub(super) fn processors(&self) -> [(&str, ProcessorKind, &Named<ProcessorFile>); 3] {
        [
            ("dsps", ProcessorKind::Dsp, &self.dsps),
            ("accelerators", ProcessorKind::Accelerator, &self.accelerators),
            ("dmas", ProcessorKind::Dma, &self.dmas),
        ]
    }
}

pub(super) fn check_all(platform: &Platform) -> Result<Named<ProcessorSpec>> {
    let mut processors = Named::new();
    for (key, kind, files) in platform.file.processors() {
        let at = platform.document.root().key(key);
        for (name, one) in at.each(files, MAX_PARTS, |at, file| file.check(at, kind, platform))? {
            if processors.insert(name.clone(), one).is_some() {
                let cause = format!("two processors are named `{name}`");
                return at.key(&name).refuse(cause, "rename one");
            }
        }
    }
    Ok(processors)
}

impl ProcessorFile {
    fn check(&self, at: &TomlKey, kind: ProcessorKind, on: &Platform) -> Result<ProcessorSpec> {
        let usual_burst = if kind == ProcessorKind::Dsp { 4 } else { 64 };
        let burst = self.burst.map_or(usual_burst, |burst| burst.0.0);
        Ok(ProcessorSpec {
            kind,
            clock: on.clock_of(at, &self.clock)?,
            buses: at.key("buses").listed("bus", &self.buses, &on.buses)?,
            burst: at.key("burst").within(burst, 1..=4096)? as u32,
            setup: on.delay(at, &self.clock, self.setup)?,
            lanes: at.key("lanes").within(self.lanes.unwrap_or(1), 1..=65536)?,
            priority: bus_priority(at, self.priority)?,
            dmi: self.dmi,
        })
    }
}
