//! Firmware on our own core. Most programs here are a few instructions, assembled by hand, so
//! that every lifetime can be counted on paper.

mod address_maps;
mod caches;
mod campaigns;
mod condensed;
mod control_unit;
mod correction;
mod demangling;
mod detection;
mod estimate;
mod examples;
mod extensions;
mod flaws;
mod image;
mod libraries;
mod machine;
mod oracle;
mod outputs;
mod peripherals;
mod rtos;
mod shared;
mod symbols;

use serde_json::Value;

use self::image::Image;
use crate::workbench::{Workbench, shipped};

const EXAMPLES: [&str; 5] = ["quicksort", "matrix", "crc", "filter", "control"];

/// A cycle is 10 ns and every instruction takes one. Each byte collects 1 FIT. Code lies in a ROM.
const PLATFORM: &str = r#"format = 1
memories.rom = { base = 0x1000, size = 1024, immune = true }
memories.sram = { base = 0x2000, size = 256, ser = "131072 FIT/Mbit" }
memories.regs = { base = 0x1_0000_0000, size = 128, ser = "131072 FIT/Mbit" }

[cores.cpu]
clock = "100 MHz"
registers = "regs"
cycles = { load = 1, jump = 1, multiply = 1, divide = 1 }
"#;

fn bench(image: &Image) -> Workbench {
    Workbench::new("").with("p.toml", PLATFORM).with("f.elf", image.bytes())
}

/// The same, with a further memory `port` of 256 bytes that has these keys.
fn bench_with_port(image: &Image, keys: &str) -> Workbench {
    let port = format!("memories.port = {{ base = 0x4000, size = 256, {keys} }}\n[cores.cpu]");
    bench(image).edit("p.toml", "[cores.cpu]", &port)
}

/// Gives the one mode's `firmware` table these keys.
fn with_keys(bench: Workbench, keys: &str) -> Workbench {
    bench.with("w.toml", format!("format = 1\n[modes.run.firmware]\n{keys}"))
}

/// The result of a command on `p.toml`, `w.toml` and `f.elf`.
#[track_caller]
fn run(bench: &Workbench, command: &str) -> Value {
    bench.run(&format!("{command} p.toml w.toml --elf f.elf --json")).json()
}

/// Holds an example as `f.elf`, and the examples' platform as `p.toml`.
fn example(name: &str) -> Workbench {
    let bench = Workbench::new("").with("p.toml", shipped("workloads/firmware/platform.toml"));
    bench.with("f.elf", shipped(&format!("workloads/firmware/{name}.elf")))
}

#[track_caller]
fn number(value: &Value) -> f64 {
    value.as_f64().unwrap_or_else(|| panic!("{value} is no number"))
}
