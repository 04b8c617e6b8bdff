//! The names of an SRAM's signals in a waveform, from a mode's key or from `--signals`.

use schemars::JsonSchema;
use serde::Deserialize;

use crate::error::{Error, Result};
use crate::spec::Platform;
use crate::spec::document::{TomlKey, reword};
use crate::spec::platform::Memory;
use crate::spec::text::Text;
use crate::trace::{ControlSignal, SramPort};
use crate::units::Address;

const MAX_PORTS: usize = 1024;

/// One port. A name is the end of a signal's path, and may select bits, as in `addr[9:2]`. A "!"
/// before `enable`, `read`, `write` or `mask` makes it active low, and "1" is always active.
#[derive(Clone, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "a table of signals")]
pub(crate) struct SignalsFile {
    /// Stands before each name, such as "tb.dut.ram".
    scope: Option<String>,
    /// The port's clock.
    clock: String,
    /// The edge at which it acts. Default: "rising".
    edge: Option<ClockEdge>,
    /// Without this, the port does nothing.
    enable: Option<String>,
    /// It reads. Default: whenever it has an `enable` that is active, and does not write.
    read: Option<String>,
    /// It writes: one bit, or one for each lane of the word.
    write: Option<String>,
    /// The lanes or bits of the word that a write changes, the lowest address on the right.
    mask: Option<String>,
    /// The number of the word.
    address: Option<String>,
    /// In place of `address`: the number of a byte in the word.
    byte_address: Option<String>,
    /// The platform's memory that the port belongs to. Default: the only one.
    memory: Option<String>,
    /// Where address 0 lies. Default: the memory's `base`.
    base: Option<Text<Address>>,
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

/// An error, with the key to blame.
type Checked<T> = Result<T, (&'static str, Error)>;

pub(super) fn check_all(
    at: &TomlKey<'_>,
    files: &[SignalsFile],
    platform: &Platform,
) -> Result<Vec<SramPort>> {
    if files.len() > MAX_PORTS {
        let error = at.error(format!("a mode may have {MAX_PORTS} ports at most"));
        return Err(error.fix("analyse the memories in groups"));
    }
    let ports = files.iter().enumerate().map(|(index, file)| {
        file.check(platform).map_err(|(key, error)| at.key(index).key(key).blame(error))
    });
    let ports = ports.collect::<Result<Vec<_>>>()?;
    check_reads(&ports).map_err(|error| at.blame(error)).map(|()| ports)
}

/// Each of `flags` is a port, as `key=value,key=value`.
pub(crate) fn ports_of_flags(flags: &[String], platform: &Platform) -> Result<Vec<SramPort>> {
    let port =
        |flag: &String| SignalsFile::parse(flag)?.check(platform).map_err(|(_, error)| error);
    let ports = flags.iter().map(port).collect::<Result<Vec<_>>>();
    ports.and_then(|ports| check_reads(&ports).map(|()| ports)).map_err(|it| it.during("--signals"))
}

/// With no read, all data would look dead.
fn check_reads(ports: &[SramPort]) -> Result<()> {
    if ports.is_empty() || ports.iter().any(|port| port.enable.is_some() || port.read.is_some()) {
        return Ok(());
    }
    Err(Error::new("no port ever reads").fix(
        "name an `enable` or a `read`; give `enable` as 1 if it reads whenever it does not write",
    ))
}

impl SignalsFile {
    fn parse(flag: &str) -> Result<Self> {
        let mut table = toml::Table::new();
        for pair in flag.split([',', ';']).filter(|pair| !pair.trim().is_empty()) {
            let (key, value) = pair.split_once('=').ok_or_else(|| {
                Error::new(format!("`{pair}` has no `=`"))
                    .fix("write them as in clock=clk,enable=cs,write=we,address=addr")
            })?;
            let (key, value) = (key.trim().to_lowercase(), value.trim());
            let value = match (&key[..], value.parse::<i64>()) {
                ("word_bits", Ok(bits)) => bits.into(),
                ("edge" | "unknown", _) => value.to_lowercase().into(),
                _ => value.into(),
            };
            if table.insert(key.clone(), value).is_some() {
                return Err(Error::new(format!("`{key}` is given twice"))
                    .fix("give each port a --signals of its own"));
            }
        }
        table.try_into().map_err(|error: toml::de::Error| reword(error.message()))
    }

    fn check(&self, platform: &Platform) -> Checked<SramPort> {
        let refuse = |key, cause: &str, fix: &str| Err((key, Error::new(cause).fix(fix)));
        let address = match (&self.address, &self.byte_address) {
            (Some(name), None) => self.plain("address", name)?,
            (None, Some(name)) => self.plain("byte_address", name)?,
            _ => {
                let fix = "give `address` if it counts words, or `byte_address` if bytes";
                return refuse("byte_address", "a port has one address", fix);
            }
        };
        if self.write.is_none()
            && (self.mask.is_some() || self.enable.is_none() && self.read.is_none())
        {
            return refuse("mask", "this port has no `write`", "name it, or a `read` alone");
        }
        let memory = self.memory(platform)?;
        let word_bytes = match self.word_bits.or(memory.map(|memory| 8 * memory.word_bytes)) {
            Some(bits @ 8..=4096) if bits % 8 == 0 => bits / 8,
            _ => {
                let fix = "give `word_bits`: the data bits alone, as a multiple of 8 up to 4096";
                return refuse("word_bits", "the port has no known size of word", fix);
            }
        };
        let span = memory.map(|memory| memory.span).filter(|_| self.base.is_none());
        Ok(SramPort {
            clock: self.plain("clock", &self.clock)?,
            on_falling_edge: self.edge == Some(ClockEdge::Falling),
            enable: self.control(&self.enable),
            read: self.control(&self.read),
            write: self.control(&self.write),
            mask: self.control(&self.mask),
            address,
            counts_bytes: self.byte_address.is_some(),
            word_bytes,
            base: span.map(|span| span.base()).or(self.base.map(|base| base.0)).unwrap_or_default(),
            size: span.map(|span| span.size()),
            task: self.task.as_deref().map(crate::file::text::printable),
            skips_unknown: self.unknown == Some(OnUnknown::Skip),
        })
    }

    /// `None` if there is no platform file, or `base` says where the port lies.
    fn memory<'a>(&self, platform: &'a Platform) -> Checked<Option<&'a Memory>> {
        let memories = &platform.memories;
        let name = self.memory.as_deref().unwrap_or_default();
        let cause = match &self.memory {
            Some(name) if memories.contains_key(name) => return Ok(memories.get(name)),
            Some(name) => format!("there is no memory `{name}`"),
            None if platform.assumed => return Ok(None),
            None if memories.len() == 1 => return Ok(Some(&memories[0])),
            None if self.base.is_some() => return Ok(None),
            None => "the port needs its `memory`, as the platform has several".to_owned(),
        };
        Err(("memory", Error::new(cause).suggest(name, memories.keys().map(String::as_str))))
    }

    fn path(&self, name: &str) -> String {
        let scope = self.scope.as_deref().unwrap_or_default().trim().trim_end_matches(['.', '/']);
        let path = match name.trim() {
            name if name == "1" || scope.is_empty() => name.to_owned(),
            name => format!("{scope}.{name}"),
        };
        crate::file::text::printable(&path.trim_start_matches('/').replace('/', "."))
    }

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
