//! What a Cortex-M does by itself, against counts of instructions in the programs' sources.

use super::{Guest, length, live_time};
use crate::workbench::{assert_close, messages, named};

#[test]
#[ignore = "needs QEMU and an Arm GCC"]
fn a_frame_is_live_from_the_entry_to_the_return_and_a_chained_handler_shares_it() {
    // The first handler has 34 instructions and the second 31. A basic frame has 32 bytes, and the
    // floating-point registers add 72. The second handler interrupts one that has not used those.
    for (setup, priority, live) in [
        ("plain", 0, 32 * 65 + 32 * 31),
        ("plain", 0x80, 32 * 65),
        ("process_stack", 0, 32 * 65 + 32 * 31),
        ("floating_point", 0, 104 * 65 + 32 * 31),
    ] {
        let flags = format!("interrupts.S -DSETUP={setup} -DPRIORITY={priority}");
        let result = Guest::cortex_m(&flags).verified();
        assert_close(&length(&result).into(), 100.0);
        assert_close(&live_time(&result), live.into());
        assert_eq!(result["mission"]["bound"], result["mission"]["fit"]["failure"]);
    }
}

#[test]
#[ignore = "needs QEMU and an Arm GCC"]
fn a_frame_that_nothing_returns_to_is_dead() {
    let guest = Guest::cortex_m("interrupts.S -DSETUP=plain -DPRIORITY=0x80 -DENDS_IN_HANDLER");
    assert_close(&live_time(&guest.verified()), 0.0);
}

#[test]
#[ignore = "needs QEMU and an Arm GCC"]
fn code_and_vectors_in_sram_are_live_until_their_last_fetch() {
    let guest = Guest::cortex_m("interrupts.S -DSETUP=plain -DPRIORITY=0");
    let guest =
        guest.edit("p.toml", "size = 536870912, immune = true", "size = 1024, ser = '1 FIT/bit'");
    let objects = "objects.vectors = { base = 64, size = 8 }\n\
                   objects.start = { base = 72, size = 20 }\nmodes";
    let result = guest.edit("w.toml", "modes", objects).verified();
    let failure = |name| &named(&result["mission"]["objects"], name)["fit"]["failure"];
    // The interrupts are taken after 19 and 32 instructions. The first ten take two bytes each.
    assert_close(failure("vectors"), 32.0 * (19.0 + 32.0) / 100.0);
    assert_close(failure("start"), 16.0 * 45.0 / 100.0);
}

#[test]
#[ignore = "needs QEMU and an Arm GCC"]
fn time_passes_in_sleep() {
    let result = Guest::cortex_m("sleep.S").verified();
    assert!((length(&result) - 1e6).abs() < 100.0, "{}", length(&result));
    assert!((live_time(&result).as_f64().unwrap() - 4e6).abs() < 400.0);
    assert!(messages(&result["assumptions"]).contains("Each instruction takes 1 ns"));
}

#[test]
#[ignore = "needs QEMU and an Arm GCC"]
fn a_program_that_never_ends_is_stopped_once_its_window_is_over() {
    let guest = Guest::cortex_m("sleep.S -DFOR_EVER");
    let result = guest
        .edit("w.toml", "run.ends = true", "run = { warmup = '2 ms', period = '3 ms' }")
        .verified();
    assert_close(&length(&result).into(), 3e6);
    assert!((result["mission"]["bound"].as_f64().unwrap() - 32.0).abs() < 0.01);
}

#[test]
#[ignore = "needs QEMU and an Arm GCC"]
fn the_host_reads_and_writes_in_a_semihosting_call() {
    let mut guest = Guest::cortex_m("host.S");
    guest.qemu += " -semihosting-config arg=abc";
    // A call is over one instruction after it began. The text waits for 51 instructions, the block of
    // two arguments for 2, and the command line for 20.
    assert_close(&live_time(&guest.verified()), 4.0 * 51.0 + 8.0 * 2.0 + 4.0 * 20.0);
}

#[test]
#[ignore = "needs QEMU and an Arm GCC"]
fn a_cache_that_qemu_lacks_takes_over_the_lifetime() {
    let cache = "caches.l1 = { size = 64, ways = 1, line = 16, write = 'back', memories = ['sram'], \
                 ser = '1 FIT/bit' }\nmemories.below";
    let result = Guest::cortex_m("outcomes.S").edit("p.toml", "memories.below", cache).verified();
    assert_close(&live_time(&result), 0.0);
    let data = &named(&result["mission"]["memories"], "l1.data")["fit"]["failure"];
    assert_close(data, 8.0 * 21.0 / length(&result));
}

#[test]
#[ignore = "needs QEMU and an Arm GCC"]
fn the_draft_of_a_machine_has_its_mirrors_and_covers_a_run() {
    let guest = Guest::cortex_m("sleep.S");
    assert_eq!(guest.run("attach --list --out p.toml").status, 0);
    let draft: toml::Table = toml::from_slice(&guest.bench.read("p.toml")).unwrap();
    // As in Arm's application note 386.
    let sram = &draft["memories"]["mps_ssram23"];
    let numbers = [&sram["base"], &sram["size"], &sram["aliases"][0]].map(|it| it.as_integer());
    assert_eq!(numbers, [0x2000_0000, 4 << 20, 0x2040_0000].map(Some));
    let result = guest.verified();
    let registers = named(&result["mission"]["memories"], "registers0");
    assert_eq!(registers["fit"]["failure"], registers["fit"]["raw"]);
}

#[test]
#[ignore = "needs QEMU and an Arm GCC"]
fn registers_that_no_processor_has_earn_no_credit() {
    let registers = "memories.file = { base = 0x1_0000_0000, size = 60, ser = '1 FIT/bit', \
                     socket = 'registers1' }\nmemories.below";
    let guest = Guest::cortex_m("sleep.S").edit("p.toml", "memories.below", registers);
    let result = guest.run("attach p.toml w.toml --json").json();
    assert_close(&named(&result["mission"]["memories"], "file")["bound"], 480.0);
}
