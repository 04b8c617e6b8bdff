//! The 64-bit `virt` machines: several processors, an MMU, and DMA.

use super::{Guest, SOURCES, length, live_time};
use crate::workbench::{assert_close, messages, named};

fn riscv(source: &str, options: &str) -> Guest {
    let compile =
        format!("riscv64-unknown-elf-gcc -mcmodel=medany -Wl,-Ttext=0x80000000 {SOURCES}/{source}");
    Guest::new(&compile, &format!("qemu-system-riscv64 -M virt -bios none {options}"), 0x8020_0000)
}

#[test]
#[ignore = "needs QEMU, and GCCs for AArch64 and RISC-V"]
fn a_message_between_two_processors_is_live_until_the_second_reads_it() {
    let compile = format!("aarch64-linux-gnu-gcc -Wl,-Ttext=0x40400000 {SOURCES}/two_processors.S");
    let arm = "qemu-system-aarch64 -M virt -cpu cortex-a53 -smp 2 -nic none";
    for guest in [Guest::new(&compile, arm, 0x4020_0000), riscv("two_processors.S", "-smp 2")] {
        let result = guest.verified();
        assert!((20_000.0..20_050.0).contains(&length(&result)), "{}", length(&result));
        assert!((20_000.0..20_030.0).contains(&(live_time(&result).as_f64().unwrap() / 8.0)));
        let reader = &named(&result["mission"]["tasks"], "cpu1")["fit"]["failure"];
        assert_eq!(reader, &result["mission"]["fit"]["failure"]);
    }
}

#[test]
#[ignore = "needs QEMU and a RISC-V GCC"]
fn each_instruction_of_two_processors_counts_and_they_are_stopped_in_their_sleep() {
    let guest = riscv("asleep.S", "-smp 2").edit("w.toml", "ends = true", "duration = '1 ms'");
    let result = guest.verified();
    assert_close(&length(&result).into(), 1e6);
    // One processor runs after the other, and each word waits for 2,002 instructions.
    assert_close(&live_time(&result), 2.0 * 4.0 * 2002.0);
}

/// The warnings of a run whose bound takes no credit.
#[track_caller]
fn in_doubt(guest: &Guest, flags: &str) -> String {
    let ran = guest.run(&format!("attach p.toml w.toml --json {flags}"));
    let result: serde_json::Value = serde_json::from_str(&ran.stdout).unwrap();
    assert_close(&result["mission"]["bound"], 8192.0 * 8.0);
    messages(&result["warnings"])
}

#[test]
#[ignore = "needs QEMU and a RISC-V GCC"]
fn page_tables_are_in_doubt_until_they_are_declared_and_the_run_is_verified() {
    let guest = riscv("unreported.S -DPAGES", "");
    assert!(in_doubt(&guest, "").contains("switches an MMU on"));
    assert!(in_doubt(&guest, "--verify").contains("so something reads it unseen"));
    let objects = "objects.word = { base = 0x8020_0000, size = 4 }\n\
                   objects.table = { base = 0x8020_1000, size = 32, output = 'each-write' }\nmodes";
    let result = guest.edit("w.toml", "modes", objects).verified();
    // The program reaches that word through another virtual address.
    let word = &named(&result["mission"]["objects"], "word")["fit"]["failure"];
    assert_close(word, 32.0 * 2002.0 / length(&result));
}

#[test]
#[ignore = "needs QEMU and a RISC-V GCC"]
fn an_address_that_a_device_is_given_is_in_doubt_until_the_run_is_verified() {
    let guest = riscv("unreported.S -DPOINTER", "");
    assert!(in_doubt(&guest, "").contains("register at 0x2004000 is given an address in SRAM"));
    assert_close(&live_time(&guest.verified()), 4.0 * 2002.0);
}

#[test]
#[ignore = "needs QEMU and a RISC-V GCC"]
fn what_dma_writes_is_found_by_a_sweep() {
    assert!(
        in_doubt(&riscv("unreported.S -DDMA", ""), "").contains("a sweep by debug transport found")
    );
}
