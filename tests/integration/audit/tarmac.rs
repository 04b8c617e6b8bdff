//! The values in Tarmac traces, and records that are not what they seem.

use super::{assert_objects, assert_whole, audit, bench};
use crate::workbench::{assert_close, messages};

/// A word that is live from 10 ns to 50 ns.
const WORD: f64 = 4.0 / 128.0 * 0.4;

#[test]
fn the_first_wrong_byte_is_named_with_its_time_in_every_dialect() {
    for (write, read) in [
        ("MW4 1004 11223344", "MR2 1006 5522"),
        ("cpu0 MW8 1000:1000 11223344_00000000", "cpu0 MR4 1004:1004 55223344"),
        ("MW16 1000 0000000000000000 1122334400000000", "MR1 1007 55"),
        ("W04 0000000000001004 11223344", "R04 0000000000001004 55223344"),
        (
            "ST 1000 ........ ........ 11223344 ........",
            "LD 1000 ........ ........ 55##33.. ........",
        ),
    ] {
        let result = bench(&format!("10 ns {write}\n50 ns {read}\n60 ns MR1 1004 44")).analyze("");
        assert_objects(
            &result,
            &["a read returned 0x55 at 0x1007, where the stream had left 0x11"],
        );
        assert_eq!(audit(&result)["first_wrong"]["address"], 0x1007);
        assert_close(&audit(&result)["first_wrong"]["seconds"], 50e-9);
    }
}

#[test]
fn a_value_that_changes_between_two_reads_is_a_hidden_write_even_in_the_warm_up() {
    let trace = "10 ns MR4 1000 00000001\n50 ns MR4 1000 00000002";
    assert_objects(&bench(trace).analyze(""), &["at 50 ns"]);
    assert_objects(&bench(trace).analyze("--warmup 20ns"), &["at 50 ns"]);
}

#[test]
fn either_byte_order_is_sound_but_not_both_in_one_trace() {
    let trace = |first, second| {
        format!(
            "10 ns MW4 1000 11223344\n20 ns MR1 1000 {first}\n\
             30 ns MR1 1003 {second}\n50 ns MR4 1000 11223344"
        )
    };
    assert_whole(&bench(&trace("44", "11")).analyze(""), WORD);
    assert_whole(&bench(&trace("11", "44")).analyze(""), WORD);
    assert_objects(&bench(&trace("44", "44")).analyze(""), &["0x1003"]);
}

#[test]
fn a_write_of_unknown_data_raises_no_alarm() {
    for write in ["MW4 1000 xxxxxxxx", "MW4X 1000 00000003", "W04 X 1000 00000003"] {
        let trace = format!("5 ns MW4 1000 00000001\n10 ns {write}\n50 ns MR4 1000 00000002");
        assert_whole(&bench(&trace).analyze(""), WORD);
    }
}

#[test]
fn the_host_may_write_only_in_a_semihosting_call_that_reads_input() {
    let trace = |operation| {
        format!(
            "10 ns MW4 1000 00000001\n20 ns R r0 {operation}\n\
             30 ns IT (1) 00001040 beab T thread : BKPT #0xab\n50 ns MR4 1000 00000002"
        )
    };
    let read = bench(&trace("00000006")).analyze("");
    assert_whole(&read, WORD + 2.0 / 128.0 * 0.3);
    assert!(messages(&read["assumptions"]).contains("1 semihosting call"));
    assert_objects(&bench(&trace("00000004")).analyze(""), &["0x1000"]);
}

#[test]
fn a_trace_that_has_loads_and_none_of_their_reads_is_refused() {
    let trace = "10 ns MW4 1000 00000001\n50 ns IT (1) 00001040 6808 T thread : LDR r0,[r1]";
    bench(trace).refuses("", &["instructions that load, and not one read"]);
}

#[test]
fn a_load_of_several_registers_that_gem5_logs_as_a_write_is_a_read() {
    let with = |instruction: &str| {
        bench(&format!(
            "10 ns cpu0 MW8 1000:1000 0000000000000005\n10 ns cpu0 MW8 1008:1008 0000000000000006\n\
             50 ns cpu0 IT (2) 00001040 a9407bfd O EL3h_s : {instruction}\n\
             50 ns cpu0 MW16 1000:1000 00000000000000000000000000000006"
        ))
        .analyze("")
    };
    let fetch = 4.0 / 128.0 * 0.5;
    for load in ["LDP", "ldm r0, {r1-r4}", "POP {r4-r7}", "LD1 {v0.16b}, [x0]"] {
        assert_whole(&with(load), 4.0 * WORD + fetch);
    }
    for store in ["STP", "LDADD x0, x1, [x2]"] {
        assert_whole(&with(store), fetch);
    }
}

#[test]
fn a_record_that_has_lost_its_line_break_is_refused_wherever_it_is_joined() {
    let firsts = [
        "20 ns R r2 0000002a",
        "20 ns IT (1) 00001040 6008 T thread : STR r0,[r1]",
        "20 ns ES (00001040:6008) T thrd_s: STR r0,[r1]",
        "20 ns MR4 00001004 0000002a",
        "20 ns E 00000000 CoreEvent_Reset",
        "20 ns LD 00001000 ........ ........ ........ 0000002a S:0000001000 NM NSH",
    ];
    let seconds = [
        "30 ns MR4 00001000 00000001",
        "MR4 00001000 00000001",
        "30 ns cpu0 IT (2) 00001042 680a T thread : LDR r2,[r1]",
        "30 ns ES (00001042:680a) T thrd_s: LDR r2,[r1]",
        "LD 00001000 ........ ........ ........ 00000001 S:0000001000 NM NSH",
    ];
    for (first, second) in firsts.into_iter().flat_map(|first| seconds.map(|it| (first, it))) {
        for joint in ["", "  "] {
            let trace = format!("10 ns MW4 00001000 00000001\n{first}{joint}{second}\n");
            bench(&trace).refuses("", &["t:2"]);
        }
    }
}
