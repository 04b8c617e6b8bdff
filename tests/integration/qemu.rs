//! Programs in QEMU. Each instruction takes 1 ns, and each bit of SRAM has 1 FIT.

mod a32;
mod both_cores;
mod cortex_m;
mod injection;
mod refusals;
mod virt;

use std::process::Command;

use serde_json::Value;

use crate::toolchain::{built, run_in};
use crate::workbench::{Ran, Workbench, named};

const SOURCES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/qemu");
const ONE_RUN: &str = "modes.run.ends = true\n";

/// A workbench with the program `f.elf`, and the command that runs it.
struct Guest {
    bench: Workbench,
    qemu: String,
}

impl Guest {
    /// `sram` is the address of the first of its 8 KiB, and the rest of the first 4 GiB is immune.
    fn new(compile: &str, qemu: &str, sram: u64) -> Self {
        let end = sram + 8192;
        let platform = format!(
            "format = 1\n\
             memories.below = {{ base = 0, size = {sram}, immune = true }}\n\
             memories.sram = {{ base = {sram}, size = 8192, ser = '1 FIT/bit' }}\n\
             memories.above = {{ base = {end}, size = {}, immune = true }}\n",
            (1 << 32) - end
        );
        let bench = Workbench::new(ONE_RUN).with("p.toml", platform);
        run_in(&bench, &format!("{compile} -nostdlib -static -Wl,-n,--build-id=none -o f.elf"));
        Self { bench, qemu: format!("{qemu} -display none -icount 0 -kernel f.elf") }
    }

    /// `source` is a file in `tests/qemu`, and may be followed by flags.
    fn cortex_m(source: &str) -> Self {
        let compile = format!(
            "arm-none-eabi-gcc -mcpu=cortex-m4 -mfloat-abi=hard -Wl,-Ttext=0,-Tbss=0x20000000 \
             {SOURCES}/{source}"
        );
        Self::new(&compile, "qemu-system-arm -M mps2-an386 -semihosting", 0x2000_0000)
    }

    fn edit(self, file: &str, from: &str, to: &str) -> Self {
        Self { bench: self.bench.edit(file, from, to), ..self }
    }

    fn run(&self, arguments: &str) -> Ran {
        let mut command = Command::new(env!("CARGO_BIN_EXE_derate"));
        command.current_dir(self.bench.path("")).env("XDG_CACHE_HOME", built("cache"));
        command.args(arguments.split_whitespace()).arg("--").args(self.qemu.split_whitespace());
        Ran::from(command.output().unwrap())
    }

    /// The result of a run whose stream is shown to be whole.
    #[track_caller]
    fn verified(&self) -> Value {
        self.run("attach p.toml w.toml --verify --json").json()
    }
}

/// The nanoseconds of a run.
fn length(result: &Value) -> f64 {
    result["modes"][0]["run"]["seconds"].as_f64().unwrap() * 1e9
}

/// The live bytes of the SRAM, times the nanoseconds for which they are live.
fn live_time(result: &Value) -> Value {
    let sram = &named(&result["mission"]["memories"], "sram")["fit"];
    let fit = sram["failure"].as_f64().unwrap() + sram["sdc"].as_f64().unwrap();
    (fit / 8.0 * length(result)).into()
}

/// The address, the bit and the outcome of each run in the campaign's `log`, in order of time.
fn logged_runs(bench: &Workbench, log: &str) -> Vec<(u64, u32, String)> {
    let log = String::from_utf8(bench.read(log)).unwrap();
    let runs = log.lines().skip(2).map(|line| {
        let words = Vec::from_iter(line.split(' '));
        let address = u64::from_str_radix(&words[3][2..], 16).unwrap();
        let phase: f64 = words[5].parse().unwrap();
        (address, words[4].parse().unwrap(), phase.to_bits(), words[1].to_owned())
    });
    let mut runs = Vec::from_iter(runs);
    runs.sort();
    runs.into_iter().map(|(address, bit, _, outcome)| (address, bit, outcome)).collect()
}
