//! One RISC-V program on our own core and in QEMU, each of which is the judge of the other.

use super::{Guest, SOURCES, logged_runs};
use crate::workbench::named;

/// With our core, on which each instruction then takes 1 ns too. The rest of the RAM has `others`.
fn guest(others: &str) -> Guest {
    let compile = format!(
        "riscv64-unknown-elf-gcc -march=rv32imc_zicsr -mabi=ilp32 -O2 -ffreestanding \
         -T {SOURCES}/both_cores.ld {SOURCES}/../../workloads/firmware/start.S {SOURCES}/both_cores.c"
    );
    let qemu = "qemu-system-riscv32 -M virt -cpu rv32i,m=true,c=true,zicsr=true,zifencei=true \
                -bios none -serial stdio";
    let mut guest = Guest::new(&compile, qemu, 1);
    let ram = format!(
        "format = 1\n\
         memories.sram = {{ base = 0x8000_0000, size = 4096, {others} }}\n\
         memories.struck = {{ base = 0x8000_1000, size = 64, ser = '1 FIT/bit' }}\n\
         memories.rest = {{ base = 0x8000_1040, size = 0x7ff_efc0, immune = true, peripheral = false }}\n"
    );
    let core = "memories.registers = { base = 0x1_0000_0000, size = 128, immune = true }\n\
                [cores.cpu]\nregisters = 'registers'\nclock = '1 GHz'\n\
                cycles = { load = 1, jump = 1, multiply = 1, divide = 1 }";
    let devices = "memories.devices = { base = 0, size = '2 GiB', immune = true }";
    let bench = guest.bench.with("core.toml", format!("{ram}{core}"));
    guest.bench = bench.with("p.toml", format!("{ram}{devices}"));
    guest
}

#[test]
#[ignore = "needs QEMU and a RISC-V GCC"]
fn every_object_has_the_same_lifetime_within_a_percent() {
    let guest = guest("ser = '1 FIT/bit'");
    let ours = guest.bench.run("analyze core.toml --elf f.elf --json").json();
    let theirs = guest.run("attach p.toml w.toml --elf f.elf --verify --json").json();
    let (mut compared, mut worst) = (0, 0.0f64);
    for object in ours["mission"]["objects"].as_array().unwrap() {
        let (name, live) = (object["name"].as_str().unwrap(), &object["lifetime"]["live"]);
        // QEMU's boot ROM adds six instructions, for which the start-up code waits.
        if !name.starts_with("reg:") && live.as_f64() > Some(0.02) {
            let other = &named(&theirs["mission"]["objects"], name)["lifetime"]["live"];
            worst = worst.max((other.as_f64().unwrap() / live.as_f64().unwrap() - 1.0).abs());
            compared += 1;
        }
    }
    println!("{compared} objects differ by at most {worst}");
    assert!(compared >= 7 && worst < 0.01);
}

#[test]
#[ignore = "needs QEMU and a RISC-V GCC"]
fn every_fault_has_the_same_outcome() {
    let guest = guest("immune = true");
    let flags = "--elf f.elf --exhaustive --json";
    guest.bench.run(&format!("inject core.toml {flags} --log ours.log")).json();
    guest.run(&format!("inject p.toml w.toml {flags} --log theirs.log")).json();
    let [ours, theirs] = ["ours.log", "theirs.log"].map(|log| logged_runs(&guest.bench, log));
    let differing = Vec::from_iter(ours.iter().zip(&theirs).filter(|(one, other)| one != other));
    assert_eq!((differing, ours.len()), (vec![], theirs.len()));
    let count = |outcome| ours.iter().filter(|run| run.2 == outcome).count();
    println!("{} faults: {:?}", ours.len(), ["masked", "sdc", "crash", "hang"].map(count));
    assert!(ours.len() >= 200 && ["masked", "sdc", "crash"].map(count).iter().all(|&it| it > 0));
}
