//! A kernel that the workload describes, and symbols in place of addresses.

use super::*;
use crate::workbench::shipped;

/// The same program, with no symbol that tells its kernel.
fn unknown_kernel() -> Image {
    renamed(two_threads(), "pxCurrentTCB", "current")
}

const DESCRIPTION: &str = "[rtos]
    current = 'current'
    running = 'xSchedulerRunning'
    name = 52
    stack = 48
    heaps = [{ area = 'ucHeap', size_at = 4, size_bytes = 4, used = 0x8000_0000 }]";

#[test]
fn a_few_lines_give_what_a_built_in_kernel_does() {
    assert_readers(&run(&rtos_bench(&unknown_kernel(), ""), "analyze"), &BY_FUNCTION);
    let result = run(&rtos_bench(&unknown_kernel(), DESCRIPTION), "analyze");
    assert_readers(&result, &BY_THREAD);
    assert_blocks(&result);
}

#[test]
fn a_description_that_cannot_be_resolved_is_refused_at_its_line() {
    let cases = [
        ("'current'", "'curent'", &["w.toml:3", "no symbol `curent`", "`current`"][..]),
        ("name = 52", "name = 'label'", &["w.toml:5", "member `label`", "offset"]),
        ("name = 52", "handlers = ['on_trap']", &["w.toml:5", "no symbol `on_trap`"]),
        ("stack = 48", "name_pointer = 48", &["w.toml:6", "in place of `name`"]),
        ("size_bytes = 4", "size_bytes = 2", &["w.toml:7", "`used` cannot be"]),
        ("'current'", "'current.next'", &["w.toml:3", "current + OFFSET"]),
    ];
    for (from, to, parts) in cases {
        rtos_bench(&unknown_kernel(), DESCRIPTION)
            .edit("w.toml", from, to)
            .refuses("--elf f.elf", parts);
    }
}

#[test]
fn an_unknown_symbol_is_refused_wherever_an_address_can_stand() {
    let keys = [
        "objects.a = { base = 'tick', size = 4 }",
        "tasks.a.when = { written = 'tick' }",
        "tasks.a.when = { written = 'ticks', value = 'tick' }",
        "modes.a.when = { fetched = 'tick + 4', size = 4 }",
        "modes.a.firmware.peripheral_inputs = [{ base = 'tick' }]",
    ];
    for key in keys {
        rtos_bench(&two_threads(), key)
            .refuses("--elf f.elf", &["w.toml:2", "no symbol `tick`", "`ticks`"]);
    }
    rtos_bench(&two_threads(), keys[0]).refuses("", &["w.toml:2", "no ELF file", "--elf"]);
}

#[test]
fn a_name_that_two_variables_have_needs_its_address() {
    let image = renamed(two_threads(), "early", "ticks");
    let bench = rtos_bench(&image, "objects.own = { base = 'ticks', size = 4 }");
    bench.refuses("--elf f.elf", &["several symbols", "ticks@0x2008", "ticks@0x200c"]);
    let result = run(&bench.edit("w.toml", "'ticks'", "'ticks@0x200c'"), "analyze");
    assert_close(
        &named(&result["mission"]["objects"], "own")["fit"]["failure"],
        4.0 * 13.0 / CYCLES,
    );
}

#[test]
fn members_are_found_by_their_names_in_the_debugging_information() {
    let workload = "rtos = { current = 'current_thread', name = 'name', stack = 'stack' }
        objects.wake = { base = 'threads[2].wake_tick', size = 4 }
        objects.again = { base = 'threads + 44', size = 4 }";
    let bench = Workbench::new(workload)
        .with("p.toml", shipped("workloads/firmware/ecu-platform.toml"))
        .with("f.elf", shipped("workloads/firmware/ecu-plain.elf"));
    // A control block has four words, of which that is the last.
    bench.refuses("--elf f.elf", &["`again`", "overlaps `wake`"]);
    let result = run(&bench.edit("w.toml", "threads + 44", "threads + 48"), "analyze");
    // Each millisecond starts `sense` and `control`, and every tenth also `monitor`.
    for (thread, jobs) in [("sense", 101), ("control", 101), ("monitor", 11)] {
        let activations = &result["modes"][0]["activations"];
        assert_eq!(named(activations, &format!("thread:{thread}"))["jobs"], jobs);
        assert_eq!(named(&result["mission"]["objects"], &format!("stack:{thread}"))["bytes"], 256);
    }
    assert!(number(&named(&result["mission"]["tasks"], "isr:trap_entry")["fit"]["failure"]) > 0.0);
}
