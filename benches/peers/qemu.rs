//! QEMU under `derate attach`, beside QEMU with a plugin whose memory callback only counts.
//!
//! Both sides run four of the example programs with `-icount`. Ours includes the audit, the names
//! from the ELF file, and the analysis.

use std::path::Path;

use crate::attach::run_line;
use crate::firmware::{FOLDER, PROGRAMS};
use crate::{Target, race, report};

const SOURCES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/cpp/bench");
const QEMU: &str = "qemu-system-riscv32 -M virt -bios none -display none -icount 3,sleep=off";
const ROUNDS: u32 = 400;

/// The seconds that a command line takes in a folder.
fn seconds(folder: &Path, line: &str) -> (f64, ()) {
    (run_line(folder, line).0, ())
}

/// The data lies apart from the code, which has this `rate`.
fn platform(rate: &str) -> String {
    format!(
        "format = 1\nmemories.devices = {{ base = 0, size = '2 GiB', immune = true }}\n\
         memories.code = {{ base = 0x8000_0000, size = '4 KiB', {rate} }}\n\
         memories.data = {{ base = 0x8000_1000, size = '60 KiB', ser = '500 FIT/Mbit' }}"
    )
}

pub fn run() {
    let folder = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap();
    let folder = folder.path();
    seconds(folder, &format!("cc -O2 -shared -fPIC {SOURCES}/qemu_peer.c -o peer.so"));
    for program in PROGRAMS {
        let compile = format!(
            "riscv64-unknown-elf-gcc -march=rv32imc_zicsr -mabi=ilp32 -O2 -ffreestanding -nostdlib \
             -DROUNDS={ROUNDS} -T {FOLDER}/link.ld -Wl,--section-start=.data=0x80001000 \
             {SOURCES}/qemu_start.S {FOLDER}/{program}.c -o {program}.elf"
        );
        seconds(folder, &compile);
    }
    for (case, rate, processors) in [
        ("code in flash", "immune = true", 1),
        ("code in SRAM", "ser = '500 FIT/Mbit'", 1),
        ("code in flash, and a second processor that sleeps", "immune = true", 2),
    ] {
        std::fs::write(folder.join("p.toml"), platform(rate)).unwrap();
        let times = PROGRAMS.map(|program| {
            let (derate, qemu) = (
                env!("CARGO_BIN_EXE_derate"),
                format!("{QEMU} -smp {processors} -kernel {program}.elf"),
            );
            race(
                || {
                    seconds(
                        folder,
                        &format!("{derate} attach p.toml --elf {program}.elf -- {qemu}"),
                    )
                },
                || seconds(folder, &format!("{qemu} -plugin ./peer.so")),
            )
        });
        let (ours, peer) = times.iter().fold((0.0, 0.0), |sum, it| (sum.0 + it.0, sum.1 + it.1));
        let worst = times.iter().map(|(ours, peer)| ours / peer).fold(0.0, f64::max);
        let what =
            format!("Time in QEMU against a plugin that counts: {case} (at worst {worst:.2})");
        let [our_time, peer_time] = [ours, peer].map(|time| format!("{time:.2} s"));
        report(&what, &our_time, &peer_time, ours / peer, Target::AtMost(2.0));
    }
}
