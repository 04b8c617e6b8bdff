//! Firmware on our own core, as RISC-V and as Cortex-M, beside Unicorn.
//!
//! The programs are the examples that need no interrupts, which Unicorn lacks. They are linked with
//! their data on a page of its own, since Unicorn is slow to store into a page that holds code.
//!
//! A plain campaign strikes any bit of the SRAM at any time, and runs from reset. It is charged
//! only Unicorn's time for as many clean runs, and nothing for stopping to strike or for a hang.

use std::path::{Path, PathBuf};
use std::process::Command;

use derate::Study;
use serde_json::Value;

use crate::{RUNS, Target, race, report, timed};

pub const PROGRAMS: [&str; 4] = ["quicksort", "matrix", "crc", "filter"];
pub const FOLDER: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/workloads/firmware");
/// Runs from reset in one measurement.
const RERUNS: u32 = 20;
/// The usual size of a campaign: ±3 points at 99 %.
const PLAIN_RUNS: f64 = 1843.0;
/// The normal quantile of a 95 % interval.
const Z: f64 = 1.96;

/// What a memory hook sees: the data, and neither fetches nor registers.
const DATA_ONLY: &str = "format = 1\n\
    cores.cpu = { clock = '100 MHz', registers = 'registers' }\n\
    memories.sram = { base = 0x8000_1000, size = '60 KiB', ser = '1000 FIT/Mbit' }\n\
    memories.rom = { base = 0x8000_0000, size = '4 KiB', immune = true }\n\
    memories.registers = { base = 0x1_0000_0000, size = 128, immune = true }\n";

/// The examples' SRAM and registers.
pub const WHOLE: &str = "format = 1\n\
    cores.cpu = { clock = '100 MHz', registers = 'registers' }\n\
    memories.sram = { base = 0x8000_0000, size = '64 KiB', ser = '1000 FIT/Mbit' }\n\
    memories.registers = { base = 0x1_0000_0000, size = 128, ser = '1000 FIT/Mbit' }\n";

/// Holds the peer, the programs and `platform.toml`.
struct Fixture(tempfile::TempDir);

/// Our seconds and Unicorn's.
type Times = (f64, f64);

impl Fixture {
    fn new() -> Option<Self> {
        let fixture = Self(tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap());
        for file in std::fs::read_dir(FOLDER).unwrap().map(Result::unwrap) {
            std::fs::copy(file.path(), fixture.path(file.file_name())).unwrap();
        }
        std::fs::write(fixture.path("platform.toml"), WHOLE).unwrap();
        let source = concat!(env!("CARGO_MANIFEST_DIR"), "/cpp/bench/unicorn_peer.c");
        let succeeds = |program: &str, arguments: &[&str]| {
            let status = Command::new(program).args(arguments).current_dir(&fixture.0).status();
            status.is_ok_and(|status| status.success())
        };
        let [riscv, arm] = ["CC=riscv64-unknown-elf-gcc", "ARM_CC=arm-none-eabi-gcc"]
            .map(|compiler| format!("{compiler} -Wl,-Tdata=0x80001000"));
        let is_built = succeeds("cc", &["-O3", source, "-lunicorn", "-o", "peer"])
            && succeeds("make", &["-sB", &riscv, &arm]);
        is_built.then_some(fixture)
    }

    fn path(&self, name: impl AsRef<Path>) -> PathBuf {
        self.0.path().join(name)
    }

    fn elf(&self, program: &str) -> PathBuf {
        self.path(format!("{program}.elf"))
    }

    /// The seconds of one run, and what it prints.
    fn unicorn(&self, program: &str, manner: &str) -> (f64, String) {
        let mut peer = Command::new(self.path("peer"));
        let output = peer.arg(self.elf(program)).args([&RERUNS.to_string(), manner]).output();
        let output = String::from_utf8(output.unwrap().stdout).unwrap();
        let (seconds, printed) = output.split_once('\n').expect("the peer runs");
        (seconds.parse().unwrap(), printed.to_owned())
    }

    /// One run of each core, and its instructions.
    fn cores(&self, program: &str, platform: &str, is_tracked: bool) -> (Times, u64) {
        let workload = format!("format = 1\nmodes.run.firmware.elf = {:?}", self.elf(program));
        let study = Study::parse(platform, &workload).unwrap();
        let once = || derate::bench::run_firmware(&study, is_tracked).unwrap();
        let ours = || {
            let (seconds, last) = timed(|| (0..RERUNS).fold(String::new(), |_, _| once().1));
            (seconds / f64::from(RERUNS), last)
        };
        let manner = if is_tracked { "hooked" } else { "bare" };
        (race(ours, || self.unicorn(program, manner)), once().0)
    }

    /// The whole program, on one thread.
    fn derate(&self, program: &str, arguments: &[&str]) -> (f64, Value) {
        let mut derate = Command::new(env!("CARGO_BIN_EXE_derate"));
        derate.args(arguments).arg(self.path("platform.toml")).arg("--elf").arg(self.elf(program));
        let (seconds, output) = timed(|| derate.args(["--threads=1", "--json"]).output().unwrap());
        (seconds, serde_json::from_slice(&output.stdout).expect("derate runs"))
    }

    /// Our seconds for ±1 %, and the runs that a plain campaign needs for as narrow an interval.
    fn campaign(&self, program: &str) -> (f64, f64) {
        let (seconds, result) = self.derate(program, &["inject", "--margin=1%"]);
        let raw = self.derate(program, &["analyze"]).1["mission"]["fit"]["raw"].as_f64().unwrap();
        let [share, low, high] =
            ["fit", "low", "high"].map(|key| result["measured"][key].as_f64().unwrap() / raw);
        (seconds, share * (1.0 - share) * (2.0 * Z / (high - low)).powi(2))
    }

    fn estimate(&self, program: &str) -> f64 {
        (0..RUNS)
            .map(|_| self.derate(program, &["estimate", "--runs=0"]).0)
            .fold(f64::MAX, f64::min)
    }
}

/// The ratio is that of the sums. The row also gives the least and the greatest of the programs'.
fn row(what: &str, times: [Times; 4], show: impl Fn(f64) -> String, target: Target) {
    let (ours, theirs) = times.iter().fold((0.0, 0.0), |sum, one| (sum.0 + one.0, sum.1 + one.1));
    let mut ratios = times.map(|(ours, theirs)| theirs / ours);
    ratios.sort_by(f64::total_cmp);
    let what = format!("{what} (by program, {:.2} to {:.2})", ratios[0], ratios[3]);
    report(&what, &show(ours), &show(theirs), theirs / ours, target);
}

pub fn run() {
    let Some(fixture) = Fixture::new() else {
        let fix = "install libunicorn-dev, gcc-riscv64-unknown-elf and gcc-arm-none-eabi";
        return println!("| Firmware against Unicorn | not run | {fix} | | MISSED |");
    };
    for (architecture, ending) in [("RISC-V", ""), ("Cortex-M", "-arm")] {
        measure(&fixture, architecture, &PROGRAMS.map(|program| format!("{program}{ending}")));
    }
}

fn measure(fixture: &Fixture, architecture: &str, programs: &[String; 4]) {
    let row = |what: &str, times: [Times; 4], show: &dyn Fn(f64) -> String, target: Target| {
        row(&format!("{architecture}: {what}"), times, show, target);
    };
    let cores = |what: &str, platform: &str, is_tracked: bool, target: Target| {
        let runs = programs.each_ref().map(|program| fixture.cores(program, platform, is_tracked));
        let instructions: u64 = runs.iter().map(|run| run.1).sum();
        let mips = |seconds: f64| format!("{:.0} MIPS", instructions as f64 / seconds / 1e6);
        row(what, runs.map(|run| run.0), &mips, target);
        runs.map(|run| run.0.1)
    };
    let bare = cores("core speed against Unicorn", WHOLE, false, Target::AtLeast(0.5));
    let what = "core speed with lifetimes of data, against Unicorn with a memory hook";
    cores(what, DATA_ONLY, true, Target::AtLeast(1.0));
    cores("the same, when we also track fetches and registers", WHOLE, true, Target::AtLeast(0.5));

    let seconds = |seconds: f64| format!("{seconds:.2} s");
    let campaigns = std::array::from_fn(|index| {
        let (ours, runs) = fixture.campaign(&programs[index]);
        (ours, runs * bare[index])
    });
    let what = "campaign speed to ±1 %, against Unicorn's reruns from reset";
    row(what, campaigns, &seconds, Target::AtLeast(100.0));
    let estimates =
        std::array::from_fn(|index| (fixture.estimate(&programs[index]), PLAIN_RUNS * bare[index]));
    let what = format!("estimate speed, with no runs, against {PLAIN_RUNS} of those reruns");
    row(&what, estimates, &seconds, Target::AtLeast(100.0));
}
