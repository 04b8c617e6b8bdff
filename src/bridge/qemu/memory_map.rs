//! Asks QEMU for a machine's memory map, through its monitor, before any instruction has run.

use std::ffi::OsString;
use std::io::{self, BufRead, BufReader, Write};
use std::os::unix::net::{UnixListener, UnixStream};
use std::process::{Child, Command, Stdio};
use std::thread;
use std::time::{Duration, Instant};

use serde_json::{Value, json};

use super::{Qemu, escaped};
use crate::bridge::sdk::words;
use crate::error::{Error, Result};
use crate::file::text::printable;
use crate::units::{Address, AddressRange};

/// How long QEMU may take to start, and to answer.
const PATIENCE: Duration = Duration::from_secs(30);
const POLL: Duration = Duration::from_millis(5);

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum RegionKind {
    Ram,
    Rom,
    Device,
}

/// Consecutive addresses that lead to one of QEMU's memories or devices.
pub(crate) struct QemuRegion {
    pub(crate) name: String,
    pub(crate) kind: RegionKind,
    pub(crate) span: AddressRange,
    /// Whether they start at its first byte.
    pub(crate) is_from_start: bool,
}

pub(crate) struct QemuMachine {
    /// As the first processor sees them, ascending.
    pub(crate) regions: Vec<QemuRegion>,
    pub(crate) processors: usize,
    /// The bytes of the memory that stands for one processor's general registers.
    pub(crate) register_bytes: u64,
}

/// Reads a line such as `  00001000-0000ffff (prio 0, rom): boot.rom @00000400`.
fn region(line: &str) -> Option<QemuRegion> {
    let (ends, rest) = line.trim_start().split_once(" (prio ")?;
    let (first, last) = ends.split_once('-')?;
    let [first, last] = [first, last].map(|it| u64::from_str_radix(it, 16).ok());
    let (kind, name) = rest.split_once(", ")?.1.split_once("): ")?;
    let is_offset = |text: &str| text.len() == 16 && u64::from_str_radix(text, 16).is_ok();
    let own = name.rsplit_once(" @").filter(|(_, offset)| is_offset(offset));
    Some(QemuRegion {
        name: printable(own.map_or(name, |(name, _)| name)),
        kind: match kind.trim_start_matches("nv-") {
            "ram" => RegionKind::Ram,
            "rom" | "romd" => RegionKind::Rom,
            _ => RegionKind::Device,
        },
        span: AddressRange::between(Address(first?), Address(last?.saturating_add(1))),
        is_from_start: own.is_none(),
    })
}

/// The regions of the first processor, in the answer to `info mtree -f`.
fn regions(answer: &str) -> Vec<QemuRegion> {
    let own = answer.split("FlatView #").find(|view| view.contains("AS \"cpu-memory-0\""));
    own.unwrap_or_default().lines().filter_map(region).collect()
}

/// A connection in the QEMU Machine Protocol, which has one JSON object on each line.
struct Monitor(BufReader<UnixStream>);

impl Monitor {
    fn accept(listener: &UnixListener, qemu: &mut Child) -> io::Result<Self> {
        let start = Instant::now();
        listener.set_nonblocking(true)?;
        loop {
            if let Ok((stream, _)) = listener.accept() {
                stream.set_read_timeout(Some(PATIENCE))?;
                return Ok(Self(BufReader::new(stream)));
            } else if qemu.try_wait()?.is_some() || start.elapsed() > PATIENCE {
                return Err(io::Error::other("it did not start"));
            }
            thread::sleep(POLL);
        }
    }

    fn execute(&mut self, command: &str, arguments: Value) -> io::Result<Value> {
        writeln!(self.0.get_ref(), "{}", json!({ "execute": command, "arguments": arguments }))?;
        // A greeting and events may come first.
        for line in (&mut self.0).lines() {
            let mut message: Value = serde_json::from_str(&line?)?;
            if let Some(answer) = message.get_mut("return") {
                return Ok(answer.take());
            } else if let Some(error) = message.get("error") {
                return Err(io::Error::other(error["desc"].to_string()));
            }
        }
        Err(io::Error::other("it has ended"))
    }
}

impl Qemu<'_> {
    /// Starts the whole `command`, with its processors held.
    pub(crate) fn machine(self, command: &[OsString]) -> Result<QemuMachine> {
        self.version()?;
        self.ask(command).map_err(|error| {
            Error::new(format!("cannot get the memory map from QEMU: {error}"))
                .fix("check that the command runs by itself")
        })
    }

    fn ask(self, command: &[OsString]) -> io::Result<QemuMachine> {
        let folder = tempfile::tempdir()?;
        let socket = folder.path().join("monitor");
        let listener = UnixListener::bind(&socket)?;
        let mut qemu = Command::new(&command[0]);
        qemu.args(&command[1..]).args(words("-S -display none -snapshot -qmp"));
        qemu.arg(escaped("unix:", &socket)).stdin(Stdio::null()).stdout(Stdio::null());
        let mut qemu = qemu.spawn()?;
        let machine = Monitor::accept(&listener, &mut qemu).and_then(|mut monitor| {
            monitor.execute("qmp_capabilities", json!({}))?;
            let tree = json!({ "command-line": "info mtree -f" });
            let tree = monitor.execute("human-monitor-command", tree)?;
            let processors = monitor.execute("query-cpus-fast", json!({}))?;
            // It may end before it answers.
            let _ = monitor.execute("quit", json!({}));
            Ok(QemuMachine {
                regions: regions(tree.as_str().unwrap_or_default()),
                processors: processors.as_array().map_or(0, Vec::len),
                register_bytes: self.register_bytes(),
            })
        });
        let _ = qemu.kill().and_then(|()| qemu.wait());
        machine
    }

    /// These are r0 to r14 on a 32-bit Arm, and 32 registers on the others.
    fn register_bytes(self) -> u64 {
        match self.target() {
            target if target.starts_with("arm") => 15 * 4,
            target if target.starts_with("riscv32") => 32 * 4,
            _ => 32 * 8,
        }
    }
}
