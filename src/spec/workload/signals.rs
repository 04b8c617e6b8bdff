//! The ports of an SRAM in a waveform: which signal is the clock, the address, the write enable and
//! so on. They come from a mode's key `signals`, or from the caller in a short text form.

use std::fmt;

use schemars::JsonSchema;
use serde::Deserialize;

use super::address::AddressFile;
use crate::elf::Elf;
use crate::error::{Error, Result, refuse};
use crate::file::text::{normal, printable};
use crate::spec::deserializer::ValueReader;
use crate::spec::platform::{Memory, MemoryLayout};
use crate::spec::{Platform, Text, TomlKey};
use crate::units::Address;

const MAX_PORTS: usize = 1024;
const MAX_LATENCY: u32 = 64;

/// One port. A name is the end of a signal's path, and may select bits, as in `addr[9:2]`. A "!"
/// before `enable`, `read`, `write` or `mask` makes it active low, and "1" is always active.
#[derive(Clone, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "a table of signals")]
pub(crate) struct SignalsFile {
    /// A path that is put before each name, such as "tb.dut.ram".
    scope: Option<String>,
    /// The port's clock.
    clock: String,
    /// The edge at which it acts. Default: "rising".
    edge: Option<ClockEdge>,
    /// The port's enable. While it is inactive, the port does nothing.
    enable: Option<String>,
    /// The read enable. Default: the port reads whenever it has an active `enable` and does not
    /// write.
    read: Option<String>,
    /// The write enable: one bit, or one for each lane of the word.
    write: Option<String>,
    /// The lanes or bits of the word that a write changes, the lowest address on the right.
    mask: Option<String>,
    /// The address, counted in words.
    address: Option<String>,
    /// In place of `address`: the address, counted in bytes.
    byte_address: Option<String>,
    /// The word that is written, the lowest address on the right. Reads are checked against it.
    write_data: Option<String>,
    /// The word that is read. With it, the waveform's values are checked.
    read_data: Option<String>,
    /// The number of clock edges from a read to the one that can sample `read_data`. Default: 1.
    read_latency: Option<u32>,
    /// The platform's memory that the port belongs to. Default: the only one.
    memory: Option<String>,
    /// Where address 0 lies. Default: the memory's `base`.
    base: Option<Text<AddressFile>>,
    /// Data bits in a word. Default: the memory's.
    word_bits: Option<u32>,
    /// The task that its accesses count for.
    task: Option<String>,
    /// What X or Z at an edge means, after the port's first access. Default: "refuse".
    unknown: Option<OnUnknown>,
}

#[derive(Clone, Copy, PartialEq, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
enum ClockEdge {
    Rising,
    Falling,
}

#[derive(Clone, Copy, PartialEq, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
enum OnUnknown {
    /// An error.
    Refuse,
    /// No access, and a warning.
    Skip,
}

/// The result of checking one port. An error comes with the key to blame.
type Checked<T> = Result<T, (&'static str, Error)>;

pub(super) fn check_all(
    at: &TomlKey,
    all: &[SignalsFile],
    on: &Platform,
    elf: Option<&Elf>,
) -> Result<Vec<SramPort>> {
    if all.len() > MAX_PORTS {
        let cause =
            format!("a mode may have {MAX_PORTS} ports at most, and this has {}", all.len());
        return at.refuse(cause, "analyse the memories in groups");
    }
    let ports = all.iter().enumerate().map(|(index, file)| {
        file.check(on, elf).map_err(|(key, error)| at.key(index).key(key).blame(error))
    });
    let ports = ports.collect::<Result<Vec<_>>>()?;
    check_reads(&ports).map_err(|error| at.blame(error)).map(|()| ports)
}

/// Ports in their text form, each as `key=value,key=value`.
pub(crate) fn ports_of_flags(flags: &[String], platform: &Platform) -> Result<Vec<SramPort>> {
    let port =
        |flag: &String| SignalsFile::parse(flag)?.check(platform, None).map_err(|(_, error)| error);
    let ports = flags.iter().map(port).collect::<Result<Vec<_>>>();
    let checked = ports.and_then(|ports| check_reads(&ports).map(|()| ports));
    checked.map_err(|it| it.during("the signals").option("signals"))
}

/// Refuses ports of which none can read, since all data would then look dead. Also refuses written
/// data that nothing would be compared with.
fn check_reads(ports: &[SramPort]) -> Result<()> {
    let has = |data: fn(&SramPort) -> &Option<String>| ports.iter().any(|it| data(it).is_some());
    if has(|port| &port.write_data) && !has(|port| &port.read_data) {
        return refuse("no port has `read_data` to check against the `write_data`", "name it too");
    }
    if ports.is_empty() || ports.iter().any(|port| port.enable.is_some() || port.read.is_some()) {
        return Ok(());
    }
    let fix =
        "name an `enable` or a `read`; give `enable` as 1 if it reads whenever it does not write";
    refuse("no port ever reads", fix)
}

impl SignalsFile {
    fn parse(flag: &str) -> Result<Self> {
        let mut table = toml::Table::new();
        for pair in normal(flag).split([',', ';']).filter(|pair| !pair.trim().is_empty()) {
            let fix = "write them as in clock=clk,enable=cs,write=we,address=addr";
            let malformed = || Error::new(format!("`{pair}` has no `=`")).fix(fix);
            let (key, value) = pair.split_once('=').ok_or_else(malformed)?;
            let (key, value) = (key.trim().to_lowercase(), value.trim());
            let value = match (&key[..], value.parse::<i64>()) {
                ("word_bits" | "read_latency", Ok(number)) => number.into(),
                ("edge" | "unknown", _) => value.to_lowercase().into(),
                _ => value.into(),
            };
            if table.insert(key.clone(), value).is_some() {
                return Err(Error::new(format!("`{key}` is given twice"))
                    .fix("give the signals of each port separately"));
            }
        }
        Self::deserialize(ValueReader(&table.into())).map_err(|bad| bad.error)
    }

    fn check(&self, platform: &Platform, elf: Option<&Elf>) -> Checked<SramPort> {
        let reject = |key, cause: &str, fix: &str| Err((key, Error::new(cause).fix(fix)));
        let address = match (&self.address, &self.byte_address) {
            (Some(name), None) => self.plain("address", name)?,
            (None, Some(name)) => self.plain("byte_address", name)?,
            _ => {
                let fix = "give `address` if it counts words, or `byte_address` if bytes";
                return reject("byte_address", "a port has one address", fix);
            }
        };
        let never_reads = self.enable.is_none() && self.read.is_none();
        if self.write.is_none() && (self.mask.is_some() || never_reads) {
            return reject("mask", "this port has no `write`", "name it, or a `read` alone");
        }
        self.check_data()?;
        let data =
            |key, name: &Option<String>| name.as_ref().map(|it| self.plain(key, it)).transpose();
        let memory = self.memory(platform)?;
        let word_bytes = match self.word_bits.or(memory.map(|memory| 8 * memory.word_bytes)) {
            Some(bits @ 8..=4096) if bits % 8 == 0 => bits / 8,
            _ => {
                let fix = "give `word_bits`: the data bits alone, as a multiple of 8 up to 4096";
                return reject("word_bits", "the port has no known size of word", fix);
            }
        };
        let is_of_bank = self.memory.as_ref().is_some_and(|it| platform.memories.contains_key(it));
        let layout = memory.filter(|_| self.base.is_none()).map(|memory| match is_of_bank {
            true => memory.layout(),
            false => MemoryLayout::whole(memory.span),
        });
        let bank = memory.filter(|it| is_of_bank && it.bank.is_some());
        if let Some(cause) = bank.and_then(|bank| bank.misfit(word_bytes, platform)) {
            return reject("word_bits", &cause, "give the width of the bank's own port");
        } else if bank.is_some() && self.base.is_some() {
            return reject(
                "base",
                "a bank's port counts from the bank's first byte",
                "remove `base`",
            );
        }
        let base = self.base.as_ref().map(|base| base.0.locate(elf).map(|it| it.address));
        let base = base.transpose().map_err(|error| ("base", error))?;
        Ok(SramPort {
            clock: self.plain("clock", &self.clock)?,
            on_falling_edge: self.edge == Some(ClockEdge::Falling),
            enable: self.control(&self.enable),
            read: self.control(&self.read),
            write: self.control(&self.write),
            mask: self.control(&self.mask),
            address,
            write_data: data("write_data", &self.write_data)?,
            read_data: data("read_data", &self.read_data)?,
            read_latency: self.read_latency.unwrap_or(1),
            counts_bytes: self.byte_address.is_some(),
            word_bytes,
            base: layout.map(|it| it.address_of(0)).or(base).unwrap_or_default(),
            layout,
            task: self.task.as_deref().map(printable),
            skips_unknown: self.unknown == Some(OnUnknown::Skip),
        })
    }

    /// Refuses a key about data that would have no effect.
    fn check_data(&self) -> Checked<()> {
        let (key, needs) = match self {
            Self { write_data: Some(_), write: None, .. } => ("write_data", "`write`"),
            Self { read_data: Some(_), read: None, enable: None, .. } => {
                ("read_data", "`read` or `enable`")
            }
            Self { read_latency: Some(_), read_data: None, .. } => ("read_latency", "`read_data`"),
            Self { read_latency: Some(latency), .. } if *latency > MAX_LATENCY => {
                let error = Error::new(format!("`read_latency` cannot be {latency}"));
                return Err(("read_latency", error.fix(format!("give 0 to {MAX_LATENCY} cycles"))));
            }
            _ => return Ok(()),
        };
        let error = Error::new(format!("this port has `{key}`, and no {needs}"));
        Err((key, error.fix(format!("name that too, or remove `{key}`"))))
    }

    /// `None` if there is no platform file, or `base` says where the port lies.
    fn memory<'a>(&self, platform: &'a Platform) -> Checked<Option<&'a Memory>> {
        let memories = &platform.memories;
        let name = self.memory.as_deref().unwrap_or_default();
        let cause = match &self.memory {
            Some(name) if let Some(all) = platform.memories_named(name) => {
                return Ok(Some(&memories[all.start]));
            }
            Some(name) => format!("there is no memory `{name}`"),
            None if platform.assumed => return Ok(None),
            None if platform.has_one_memory() => return Ok(Some(&memories[0])),
            None if self.base.is_some() => return Ok(None),
            None => "the port needs its `memory`, as the platform has several".to_owned(),
        };
        Err(("memory", Error::new(cause).suggest(name, memories.keys().map(String::as_str))))
    }

    /// A signal's name with the scope before it, and with dots between its parts.
    fn path(&self, name: &str) -> String {
        let scope = self.scope.as_deref().unwrap_or_default().trim().trim_end_matches(['.', '/']);
        let path = match name.trim() {
            name if name == "1" || scope.is_empty() => name.to_owned(),
            name => format!("{scope}.{name}"),
        };
        signal_path(&path)
    }

    /// The same for a signal that cannot be active low.
    fn plain(&self, key: &'static str, name: &str) -> Checked<String> {
        if name.trim().starts_with(['!', '~']) {
            let error = Error::new(format!("`{key}` cannot be active low"));
            return Err((key, error.fix("remove the mark; for a clock, give `edge` as falling")));
        }
        Ok(self.path(name))
    }

    fn control(&self, name: &Option<String>) -> Option<ControlSignal> {
        let name = name.as_deref()?.trim();
        let bare = name.strip_prefix(['!', '~']);
        Some(ControlSignal { name: self.path(bare.unwrap_or(name)), active_low: bare.is_some() })
    }
}

/// A path of scopes and a name in the form in which it is compared. Tools put `.` or `/` between
/// the parts, and Verilog puts a `\` before a name that has either.
pub(crate) fn signal_path(path: &str) -> String {
    printable(&normal(path).replace('\\', "").trim_start_matches('/').replace('/', "."))
}

/// The signals of one port of a synchronous SRAM.
#[derive(Clone)]
pub(crate) struct SramPort {
    pub(crate) clock: String,
    pub(crate) on_falling_edge: bool,
    pub(crate) enable: Option<ControlSignal>,
    /// Without it, a port that is enabled reads unless it writes.
    pub(crate) read: Option<ControlSignal>,
    pub(crate) write: Option<ControlSignal>,
    pub(crate) mask: Option<ControlSignal>,
    pub(crate) address: String,
    pub(crate) write_data: Option<String>,
    pub(crate) read_data: Option<String>,
    /// A read's data is sampled this many active edges after its address.
    pub(crate) read_latency: u32,
    /// The address counts bytes, and not words.
    pub(crate) counts_bytes: bool,
    pub(crate) word_bytes: u32,
    /// Where address 0 lies.
    pub(crate) base: Address,
    /// The memory or the bank, if the address is an offset in it.
    pub(crate) layout: Option<MemoryLayout>,
    pub(crate) task: Option<String>,
    pub(crate) skips_unknown: bool,
}

#[derive(Clone)]
pub(crate) struct ControlSignal {
    /// `1` is always high.
    pub(crate) name: String,
    pub(crate) active_low: bool,
}

impl fmt::Display for SramPort {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let edge = if self.on_falling_edge { "falling" } else { "rising" };
        write!(f, "before each {edge} edge of `{}`", self.clock)?;
        let Self { enable, read, write, mask, address, base, .. } = self;
        let controls = [("enable", enable), ("read", read), ("write", write), ("mask", mask)];
        for (role, control) in controls {
            if let Some(ControlSignal { name, active_low }) = control {
                write!(f, ", {role} if `{name}` is {}", if *active_low { "low" } else { "high" })?;
            }
        }
        let unit = if self.counts_bytes { "bytes of " } else { "" };
        write!(f, "; `{address}` counts {unit}{}-bit words from {base}", 8 * self.word_bytes)?;
        if let Some(data) = &self.write_data {
            write!(f, ", writes `{data}`")?;
        }
        if let Some(data) = &self.read_data {
            let cycles = if self.read_latency == 1 { "cycle" } else { "cycles" };
            write!(f, ", reads `{data}` {} {cycles} later", self.read_latency)?;
        }
        self.task.iter().try_for_each(|task| write!(f, ", for task `{task}`"))
    }
}
