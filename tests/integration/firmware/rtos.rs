//! Programs that have an RTOS. The kernel here is a few instructions with FreeRTOS's symbols and
//! its documented layout, so that each figure can be counted on paper.

mod attached;
mod compiled;
mod described;

use serde_json::Value;

use super::image::*;
use super::{bench, number, run};
use crate::workbench::{Workbench, assert_close, messages, named, warnings};

/// Offsets from [`DATA`]. Each of the three plain variables has one reader.
const RUNNING: u32 = 0x04;
const EARLY: i32 = 0x08;
const TICKS: i32 = 0x0c;
const RESUMED: i32 = 0x10;
/// The heap starts at 0x18, and has these blocks. Each has a header of 8 bytes before it.
const STACK_A: u32 = 0x20;
const THREAD_A: u32 = 0x68;
const STACK_B: u32 = 0xb8;
const THREAD_B: u32 = 0x100;
const QUEUE: u32 = 0x150;
/// The position of the handler in the code.
const HANDLER: i32 = 21;
const CYCLES: f64 = 28.0;

fn block(is_used: bool, words: &[u32]) -> Vec<u32> {
    [&[0, u32::from(is_used) << 31 | (8 + 4 * words.len() as u32)], words].concat()
}

fn control_block(offset: u32, stack: u32, name: &[u8; 8]) -> [u32; 18] {
    let mut words = [0; 18];
    (words[4], words[9], words[12]) = (DATA + offset, DATA + offset, DATA + stack);
    for (word, bytes) in words[13..].iter_mut().zip(name.as_chunks().0) {
        *word = u32::from_le_bytes(*bytes);
    }
    words
}

/// The comments give the cycles. `alpha` runs from 8 to 17, and `beta` from 18 on.
fn two_threads() -> Image {
    let heap = [
        block(true, &[0; 16]),
        block(true, &control_block(THREAD_A, STACK_A, b"alpha\0\0\0")),
        block(true, &[0; 16]),
        block(true, &control_block(THREAD_B, STACK_B, b"beta\0\0\0\0")),
        block(true, &[0; 4]),
        block(false, &[0; 38]),
        vec![0; 2],
    ];
    Image::new(&[
        &set_handler(HANDLER),
        // 3 to 7: the pointer is set before the scheduler starts.
        &[lui(T0, DATA), addi(A0, T0, THREAD_A as i32), sw(A0, T0, 0)],
        &[lw(A1, T0, EARLY), sw(A0, T0, RUNNING)],
        // 8 and 9, and after the handler 15.
        &[lw(A1, T0, STACK_A as i32 + 60), ECALL, lw(A1, T0, RESUMED)],
        // 16 to 18, and after `receive` 21.
        &[addi(A0, T0, THREAD_B as i32), sw(A0, T0, 0), jal(RA, 4 * 13)],
        &[lw(A0, T0, STACK_B as i32 + 60)],
        // 22 to 27: it prints, and exits by the test finisher.
        &print(A0),
        &[lui(T1, 0x10_0000), lui(T2, 0x5000), addi(T2, T2, 0x555), sw(T2, T1, 0)],
    ])
    // 10 to 14.
    .function(
        "freertos_risc_v_trap_handler",
        &[&skip_instruction()[..3], &[lw(A1, T0, TICKS), MRET]],
    )
    // 19 and 20.
    .function("receive", &[&[lw(A1, T0, QUEUE as i32), RET]])
    .variable("pxCurrentTCB", &[0])
    .variable("xSchedulerRunning", &[0])
    .variable("early", &[0])
    .variable("ticks", &[0])
    .variable("resumed", &[0])
    .variable("queue", &[DATA + QUEUE])
    .variable("ucHeap", &heap.concat())
}

/// Only the SRAM has upsets: 1 FIT in each byte.
fn rtos_bench(image: &Image, workload: &str) -> Workbench {
    let bench = bench(image).edit("p.toml", "size = 256", "size = 1024");
    let bench =
        bench.edit("p.toml", "size = 128, ser = \"131072 FIT/Mbit\"", "size = 128, immune = true");
    bench.with("w.toml", format!("format = 1\n{workload}"))
}

fn renamed(mut image: Image, from: &str, to: &str) -> Image {
    image.symbols.iter_mut().filter(|it| it.0 == from).for_each(|it| it.0 = to.into());
    image
}

/// Checks that these tasks alone read anything. Each comes with the sum of the cycles at which it
/// reads a word that was loaded before the run.
#[track_caller]
fn assert_readers(result: &Value, expected: &[(&str, f64)]) {
    let tasks = &result["mission"]["tasks"];
    for &(task, cycles) in expected {
        assert_close(&named(tasks, task)["fit"]["failure"], 4.0 * cycles / CYCLES);
    }
    let all: f64 = expected.iter().map(|(_, cycles)| 4.0 * cycles / CYCLES).sum();
    assert_close(&result["mission"]["fit"]["failure"], all);
}

const ISR: &str = "isr:freertos_risc_v_trap_handler";
const BY_THREAD: [(&str, f64); 4] =
    [("main", 6.0), ("thread:alpha", 8.0 + 15.0), (ISR, 13.0), ("thread:beta", 19.0 + 21.0)];
const BY_FUNCTION: [(&str, f64); 3] =
    [("main", 6.0 + 8.0 + 15.0 + 21.0), ("freertos_risc_v_trap_handler", 13.0), ("receive", 19.0)];

/// Checks each block of the heap for its size, and for the cycle at which a word of it is read.
#[track_caller]
fn assert_blocks(result: &Value) {
    let blocks = [
        ("stack:alpha", 72, 8.0),
        ("tcb:alpha", 80, 0.0),
        ("stack:beta", 72, 21.0),
        ("tcb:beta", 80, 0.0),
        ("heap:queue", 24, 19.0),
        ("ucHeap", 168, 0.0),
    ];
    for (name, bytes, cycle) in blocks {
        let object = named(&result["mission"]["objects"], name);
        assert_eq!(object["bytes"], bytes, "{name}");
        assert_close(&object["fit"]["failure"], 4.0 * cycle / CYCLES);
    }
}

fn has_object(result: &Value, name: &str) -> bool {
    result["mission"]["objects"].as_array().unwrap().iter().any(|object| object["name"] == name)
}

#[test]
fn threads_handlers_stacks_and_blocks_are_named_from_the_elf_file_alone() {
    let bench = rtos_bench(&two_threads(), "");
    let result = bench.run("analyze p.toml --elf f.elf --json").json();
    assert_readers(&result, &BY_THREAD);
    assert_blocks(&result);
    assert_eq!(warnings(&result), [""; 0]);
    assert!(messages(&result["assumptions"]).contains("2 threads of FreeRTOS"));
    assert_eq!(named(&result["modes"][0]["activations"], "thread:alpha")["jobs"], 1);
    let assumed = bench.run("analyze --elf f.elf --json").json();
    assert!(number(&named(&assumed["mission"]["tasks"], "thread:beta")["fit"]["failure"]) > 0.0);
}

#[test]
fn naming_changes_neither_the_rate_nor_the_bound_of_a_run_that_is_cut_short() {
    let figures = |workload: &str| {
        let bench = rtos_bench(&two_threads(), workload);
        run(&bench, "analyze --duration 250ns")["mission"].clone()
    };
    let [named, unnamed] = ["", "rtos = 'none'"].map(figures);
    // All 520 bytes of the variables may yet be read, apart from two words before their writes.
    assert_close(&named["bound"], 520.0 - 4.0 * (5.0 + 7.0 + 12.0) / 25.0);
    assert_close(&unnamed["bound"], number(&named["bound"]));
    assert_close(&unnamed["fit"]["failure"], number(&named["fit"]["failure"]));
}

#[test]
fn without_threads_the_functions_are_the_tasks() {
    let result = run(&rtos_bench(&two_threads(), "rtos = 'none'"), "analyze");
    assert_readers(&result, &BY_FUNCTION);
    assert_eq!(named(&result["mission"]["objects"], "ucHeap")["bytes"], 496);
}

#[test]
fn a_function_that_the_workload_names_stays_a_task_inside_a_thread() {
    for workload in ["[tasks.receive]", "mechanisms.check.tasks = ['receive']"] {
        let result = run(&rtos_bench(&two_threads(), workload), "analyze");
        assert_readers(
            &result,
            &[&BY_THREAD[..3], &[("receive", 19.0), ("thread:beta", 21.0)]].concat(),
        );
    }
}

const PROBABILITIES: &str = "[tasks.'thread:beta'.reads]
    'stack:beta'.fail = 0.5
    'heap:queue'.fail = 0";

#[test]
fn the_workload_gives_probabilities_by_those_names_and_a_wrong_one_is_refused() {
    let bench = rtos_bench(&two_threads(), PROBABILITIES);
    assert_readers(&run(&bench, "analyze"), &[&BY_THREAD[..3], &[("thread:beta", 10.5)]].concat());
    let bench = bench.edit("w.toml", "stack:beta", "stack:bta");
    bench.refuses("--elf f.elf", &["w.toml:3", "no object `stack:bta`", "stack:beta"]);
}

#[test]
fn a_ledger_keeps_the_names_or_their_absence() {
    let bench = rtos_bench(&two_threads(), "");
    run(&bench, "analyze --ledger-out saved");
    let bench = bench.with("w.toml", format!("format = 1\n{PROBABILITIES}"));
    assert_eq!(run(&bench, "analyze --ledger saved")["mission"], run(&bench, "analyze")["mission"]);
    let bench = bench.with("w.toml", "format = 1\n[tasks.receive]");
    bench.refuses("--elf f.elf --ledger saved", &["tasks inside threads", "has changed"]);
    let bench = bench.with("w.toml", "format = 1\nrtos = 'none'");
    run(&bench, "analyze --ledger-out plain");
    assert_readers(&run(&bench, "analyze --ledger plain"), &BY_FUNCTION);
}

#[test]
fn measured_and_estimated_probabilities_have_the_same_names() {
    for command in ["characterize --runs 64 --out m.toml", "estimate --probabilities-out m.toml"] {
        let bench = rtos_bench(&two_threads(), "include = ['m.toml']");
        assert_eq!(bench.run(&format!("{command} p.toml w.toml --elf f.elf")).status, 0);
        let text = String::from_utf8(bench.read("m.toml")).unwrap();
        assert!(text.contains("thread:beta") && text.contains("stack:beta"), "{text}");
        let mission = &run(&bench, "analyze")["mission"];
        assert_eq!(mission["assumed_fit"], 0.0, "{command}");
        // Nothing uses the word that `alpha` reads from its stack.
        assert!(number(&named(&mission["objects"], "stack:alpha")["fit"]["failure"]) < 0.1);
    }
}

#[test]
fn injection_strikes_the_named_objects() {
    let result = run(&rtos_bench(&two_threads(), ""), "inject --exhaustive");
    // Only the low byte of the word from `beta`'s stack is printed.
    assert_close(&named(&result["objects"], "stack:beta")["measured"]["fit"], 21.0 / CYCLES);
    assert_eq!(named(&result["objects"], "stack:alpha")["measured"]["fit"], 0.0);
}

#[test]
fn a_control_block_of_another_layout_gets_no_guessed_name() {
    let mut image = two_threads();
    image.data[THREAD_B as usize / 4 + 9] = 0;
    let result = run(&rtos_bench(&image, ""), "analyze");
    assert_readers(&result, &[&BY_THREAD[..3], &[("thread:0x2100", 40.0)]].concat());
    assert_eq!(warnings(&result), ["rtos_layout"]);
    assert!(messages(&result["warnings"]).contains("another layout"));
    assert!(has_object(&result, "heap:0x20b0") && !has_object(&result, "stack:0x2100"));
}

#[test]
fn a_heap_whose_headers_do_not_add_up_has_no_blocks() {
    let mut image = two_threads();
    image.data[QUEUE as usize / 4 - 1] += 8;
    let result = run(&rtos_bench(&image, ""), "analyze");
    assert_readers(&result, &BY_THREAD);
    assert!(messages(&result["warnings"]).contains("do not add up"));
    assert!(!has_object(&result, "heap:queue"));
    // Each stack still ends where its control block starts.
    assert_eq!(named(&result["mission"]["objects"], "stack:alpha")["bytes"], THREAD_A - STACK_A);
}

#[test]
fn a_kernel_on_several_cores_is_not_followed_and_the_result_says_so() {
    let image = renamed(two_threads(), "pxCurrentTCB", "pxCurrentTCBs");
    let result = run(&rtos_bench(&image, ""), "analyze");
    assert_readers(&result, &BY_FUNCTION);
    assert!(messages(&result["warnings"]).contains("several cores"));
}

#[test]
fn an_output_and_a_declared_object_keep_all_their_bytes() {
    let bench = rtos_bench(&two_threads(), "");
    let result = run(&bench, "analyze --output ucHeap");
    let fit = &named(&result["mission"]["objects"], "ucHeap")["fit"];
    assert_close(&(number(&fit["failure"]) + number(&fit["sdc"])).into(), 496.0);
    let bench =
        bench.with("w.toml", "format = 1\nobjects.top = { base = 'ucHeap + 68', size = 4 }");
    let result = run(&bench, "analyze");
    assert_close(
        &named(&result["mission"]["objects"], "top")["fit"]["failure"],
        4.0 * 8.0 / CYCLES,
    );
    assert_readers(&result, &BY_THREAD);
}
