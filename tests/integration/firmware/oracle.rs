//! The core against Unicorn and QEMU.

use std::process::Command;

use serde_json::Value;

use super::EXAMPLES;
use crate::toolchain::{run_in, succeed};
use crate::workbench::Workbench;

const ORACLE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/oracle");

/// An architecture as GCC names it, and the QEMU that has it.
const CORTEX_M: [(&str, &str); 4] = [
    ("armv6s-m", "arm -M microbit"),
    ("armv7-m", "arm -M mps2-an385"),
    ("armv7e-m+fp", "arm -M mps2-an386"),
    ("armv7e-m+fp.dp", "arm -M mps2-an500"),
];
const VIRT: &str = "riscv32 -M virt -bios none -cpu rv32";
const PICOLIBC: &str = "-O1 --specs=picolibc.specs --oslib=semihost --crt0=hosted \
    -Wl,--defsym=__flash_size=0x40000,--defsym=__ram_size=0x4000";

fn python() -> String {
    std::env::var("DERATE_PYTHON").unwrap_or("python3".into())
}

/// What our core has done with a file, on these further arguments.
fn our_run(bench: &Workbench, arguments: &str) -> Value {
    bench.run(&format!("analyze --json {arguments}")).json()["modes"][0]["run"]["firmware"].take()
}

fn agrees_with_unicorn(bench: &Workbench, arguments: &[String], count: usize) {
    let mut python = Command::new(python());
    python.arg(format!("{ORACLE}/core.py")).args(arguments);
    let expected: Vec<Value> =
        serde_json::from_str(&succeed(python.current_dir(bench.path("")))).unwrap();
    assert_eq!(expected.len(), count);
    for program in expected {
        let file = program["file"].as_str().unwrap();
        let run = our_run(bench, &format!("--elf {file}"));
        for key in ["printed", "exit_code"] {
            assert_eq!(run[key], program[key], "{file}");
        }
    }
}

/// `f.elf` must print the same on both, and at least so many bytes.
#[track_caller]
fn agrees_with_qemu(bench: &Workbench, machine: &str, platform: &str, least: usize) {
    let console = "-semihosting-config enable=on,chardev=c -chardev file,id=c,path=printed";
    let options = format!("-display none -monitor none -serial none -icount 0 {console}");
    let line = format!("timeout 60 qemu-system-{machine} {options} -kernel f.elf; cat printed");
    let (expected, run) =
        (run_in(bench, &line), our_run(bench, &format!("{platform} --elf f.elf")));
    assert!(expected.len() >= least, "{machine} has printed only {expected}");
    assert_eq!((&run["printed"], &run["exit_code"]), (&expected.into(), &0.into()), "{machine}");
}

#[test]
#[ignore = "needs Unicorn for Python"]
fn the_core_agrees_with_unicorn_on_random_instructions() {
    agrees_with_unicorn(&Workbench::new(""), &["random", ".", "40"].map(String::from), 40);
}

#[test]
#[ignore = "needs Unicorn for Python"]
fn the_core_agrees_with_unicorn_on_the_examples() {
    // Unicorn has no NVIC, which the last example needs.
    let arm = EXAMPLES[..4].iter().map(|name| format!("{name}-arm.elf"));
    let files = Vec::from_iter(EXAMPLES.iter().map(|name| format!("{name}.elf")).chain(arm));
    let bench = files.iter().fold(Workbench::new(""), |bench, file| {
        bench.with(file, crate::workbench::shipped(&format!("workloads/firmware/{file}")))
    });
    agrees_with_unicorn(&bench, &[&["run".to_owned()][..], &files].concat(), files.len());
}

/// Writes each of a few random programs as `f.elf`, and has it checked.
fn each_stream(bench: &Workbench, architecture: &str, assembler: &str, check: impl Fn()) {
    let seeds = std::env::var("DERATE_STREAMS").map_or(2, |count| count.parse().unwrap());
    for seed in 0..seeds {
        let writer = format!("{} -B {ORACLE}/streams/main.py {architecture} {seed} f.s", python());
        run_in(bench, &format!("{writer}; {assembler} -nostdlib f.s -o f.elf"));
        check();
    }
}

#[test]
#[ignore = "needs QEMU and an Arm GCC"]
fn each_cortex_m_agrees_with_qemu_on_random_instructions() {
    let bench = Workbench::new("");
    for (architecture, machine) in CORTEX_M {
        let assembler = format!(
            "arm-none-eabi-gcc -march={architecture} -mthumb -mfloat-abi=softfp \
             -Wl,-Ttext=0,-Tbss=0x20000000"
        );
        each_stream(&bench, architecture, &assembler, || {
            agrees_with_qemu(&bench, machine, "", 3600)
        });
    }
}

#[test]
#[ignore = "needs QEMU and a RISC-V GCC"]
fn the_extensions_of_risc_v_agree_with_qemu_on_random_instructions() {
    for (base, has_double) in [("rv32imafc", false), ("rv32imafdc", true)] {
        let isa = format!("{base}_zicsr_zba_zbb_zbc_zbs_zbkb_zbkx");
        let platform = format!(
            "format = 1\ncores.cpu = {{ clock = '1 GHz', registers = 'x', isa = '{isa}_zicond' }}\n\
             memories.ram = {{ base = 0x8000_0000, size = '1 MiB', ser = '1 FIT/Mbit' }}\n\
             memories.x = {{ base = 0x1_0000_0000, size = 388, immune = true }}"
        );
        let bench = Workbench::new("").with("p.toml", platform);
        let assembler = format!(
            "riscv64-unknown-elf-gcc -march={isa} -mabi=ilp32 -mno-relax -Wl,-Ttext=0x80000000,-n"
        );
        let machine = format!("{VIRT},d={has_double},zfa=false,zbkb=true,zbkx=true,zicond=true");
        each_stream(&bench, base, &assembler, || {
            agrees_with_qemu(&bench, &machine, "p.toml", 3600)
        });
    }
}

#[test]
#[ignore = "needs QEMU, an Arm GCC and picolibc"]
fn each_cortex_m_takes_its_exceptions_as_qemu_does() {
    let bench = Workbench::new("");
    for (architecture, machine) in CORTEX_M {
        let compiler =
            format!("arm-none-eabi-gcc -march={architecture} -mthumb -mfloat-abi=softfp");
        let map = "-Wl,--defsym=__flash=0,--defsym=__ram=0x20000000";
        run_in(
            &bench,
            &format!("{compiler} {PICOLIBC} {map} {ORACLE}/streams/arm_exceptions.c -o f.elf"),
        );
        agrees_with_qemu(&bench, machine, "", 700);
    }
}

#[test]
#[ignore = "needs QEMU, a RISC-V GCC and picolibc"]
fn user_mode_and_the_pmp_trap_as_in_qemu() {
    let bench = Workbench::new("");
    let compiler = "riscv64-unknown-elf-gcc -march=rv32imafc -misa-spec=2.2 -mabi=ilp32f";
    let map = "-Wl,--defsym=__flash=0x80000000,--defsym=__ram=0x80100000";
    run_in(&bench, &format!("{compiler} {PICOLIBC} {map} {ORACLE}/streams/riscv_traps.c -o f.elf"));
    let machine = format!("{VIRT},s=false,h=false,mmu=false,sstc=false,svadu=false");
    agrees_with_qemu(&bench, &machine, "", 1300);
}
