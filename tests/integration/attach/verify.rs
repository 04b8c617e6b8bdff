//! `attach --verify`: the scrambled second run.

use serde_json::Value;

use super::{BYPASSED, bypassed_result, command, ram_bench, run_bypassed, run_reporter};
use crate::audit::{assert_objects, assert_whole, audit};
use crate::workbench::{Workbench, messages};

/// Reads initial contents and written data through the socket, and prints both.
const SOUND: &str = "a:at:10 a:r:8 a:print a:w:0:7 a:at:50 a:r:0 a:print a:out a:at:100";

#[track_caller]
fn passes(flags: &str, script: &str) -> Value {
    let (status, result) = bypassed_result(&ram_bench(), &format!("--verify {flags}"), script);
    assert_eq!(status, 0, "{script}: {}", messages(&result["warnings"]));
    assert_eq!(
        (&audit(&result)["checked"], &audit(&result)["whole"]),
        (&"reads".into(), &true.into())
    );
    result
}

#[track_caller]
fn fails(script: &str, cause: &str) {
    let (status, result) = bypassed_result(&ram_bench(), "--verify", script);
    assert_objects(&result, &[cause]);
    assert_eq!(status, 1);
}

#[test]
#[ignore = "needs SystemC"]
fn a_sound_platform_passes_and_a_hidden_read_of_initial_contents_does_not() {
    for target in ["debug", "plain", "slow", "fatal-debug", "empty-debug", "log", "own"] {
        let result = passes("", &format!("{target} {SOUND}"));
        assert_eq!(audit(&result)["unverified_bytes"], 0, "{target}");
        fails(&format!("{target} {SOUND} b:at:5 b:peek:64 b:print"), "in place of \"value 41\"");
    }
}

#[test]
#[ignore = "needs SystemC"]
fn without_verification_the_same_hidden_read_leaves_no_sign() {
    let (_, result) =
        bypassed_result(&ram_bench(), "", &format!("debug {SOUND} b:peek:64 b:print"));
    assert_eq!(
        (&audit(&result)["checked"], &audit(&result)["whole"]),
        (&"values".into(), &true.into())
    );
    assert!(messages(&result["assumptions"]).contains("Hidden reads were not looked for"));
}

#[test]
#[ignore = "needs SystemC"]
fn a_hidden_read_shows_in_the_status_or_in_a_store_to_a_peripheral() {
    fails(&format!("{SOUND} a:peek:0 a:exit:7"), "exited with status 3");
    fails(&format!("{SOUND} a:peek:0 a:out"), "transactions differ after 50 ns");
    fails(&format!("{SOUND} a:peek:0 a:in"), "transactions differ after 50 ns");
    fails(&format!("{SOUND} a:peek:0 a:delay"), "in place of 107 ns");
    fails(&format!("mailbox {SOUND} a:w:4:1"), "in place of \"result 7\"");
}

#[test]
#[ignore = "needs SystemC"]
fn a_debug_read_that_matters_is_a_hidden_read_unless_it_is_counted() {
    let unused = passes("", &format!("debug {SOUND} a:dr:0"));
    assert!(messages(&unused["assumptions"]).contains("1 debug read was not counted"));
    let script = format!("debug {SOUND} a:dr:0 a:print");
    fails(&script, "`count_debug_reads`");
    let bench = ram_bench().edit("p.toml", "size = 128", "size = 128, count_debug_reads = true");
    let (status, counted) = bypassed_result(&bench, "--verify", &script);
    assert_eq!(status, 0);
    // One word is live for the first 10 ns of 100, and another from there to the end.
    assert_whole(&counted, 4.0 / 128.0);
}

#[test]
#[ignore = "needs SystemC"]
fn a_memory_that_lies_in_a_file_is_not_left_scrambled() {
    let bench = ram_bench().with("image", [b'A'; 128]);
    assert_eq!(bypassed_result(&bench, "--verify", &format!("file {SOUND}")).0, 0);
    assert_eq!(bench.read("image"), [&[7, 0, 0, 0][..], &[b'A'; 124]].concat());
    let hidden = format!("file {SOUND} a:peek:64 a:print");
    assert_eq!(bypassed_result(&bench, "--verify", &hidden).0, 1);
}

#[test]
#[ignore = "needs SystemC"]
fn bytes_that_stay_plain_are_reported_and_are_verified_once_they_are_written() {
    assert_eq!(audit(&passes("", &format!("rom {SOUND}")))["unverified_bytes"], 64);
    fails("all-rom a:at:10 a:r:8 a:peek:0 a:print", "a ROM");
    let clocked = passes("", &format!("clocked {SOUND}"));
    assert!(messages(&clocked["assumptions"]).contains("unverified: 128 B of `sram`"));
    fails(&format!("clocked {SOUND} a:peek:0 a:print"), "in place of \"value 7\"");
}

#[test]
#[ignore = "needs SystemC"]
fn a_memory_may_log_its_data_while_a_hidden_read_is_still_found() {
    for protocol in ["base", "extended", "own"] {
        let logged = format!("{protocol} log a:at:10 a:nw:0:7:5:5 a:nr:0:0:5:5 a:print");
        assert!(
            messages(&passes("", &logged)["assumptions"]).contains("printed lines were left out")
        );
        fails(&format!("{logged} b:at:22 b:peek:64 b:print"), "in place of \"value 41\"");
    }
}

#[test]
#[ignore = "needs SystemC"]
fn words_that_vary_by_themselves_are_left_out_and_the_rest_of_their_line_is_not() {
    passes("", &format!("{SOUND} a:pid"));
    fails(&format!("{SOUND} a:peek:0 a:pid"), "in place of \"value 7 in process");
    passes("--verify-ignore process", &format!("{SOUND} a:peek:0 a:pid"));
    fails(&format!("{SOUND} a:read-pid a:out"), "in a second plain run");
}

#[test]
#[ignore = "needs SystemC"]
fn a_mirror_inside_the_memory_fails_although_its_values_agree() {
    fails(&format!("half {SOUND}"), "with the contents scrambled");
}

#[test]
#[ignore = "needs SystemC"]
fn each_run_gets_the_same_input_from_a_file_and_only_the_first_is_shown() {
    let (bench, script) =
        (ram_bench().with("input", "12"), "a:r:0 a:at:10 a:read-input a:out a:print");
    let mut run = command(&bench, "p.toml w.toml --verify --out r.txt", &BYPASSED, script);
    let output = run.stdin(std::fs::File::open(bench.path("input")).unwrap()).output().unwrap();
    assert_eq!((output.status.code(), &output.stdout[..]), (Some(0), &b"value c\n"[..]));
    run_bypassed(&bench, "--verify --no-audit", script).is_refusal(&["--no-audit"]);
}

#[test]
fn the_c_interface_is_verified_only_if_the_simulator_scrambles() {
    let bench = Workbench::new("modes.m.ends = true");
    let verify = |script: &str| {
        let ran = run_reporter(&bench, "--verify", script);
        (ran.status, serde_json::from_str::<Value>(&ran.stdout).unwrap())
    };
    let (status, sound) = verify("put:10:7 get:50");
    assert_eq!((status, &audit(&sound)["checked"]), (0, &"reads".into()));
    for (script, cause) in [
        ("put:10:7 get:50 peek", "in place of \"7\""),
        ("w:10:0x1000:4 r:50:0x1000:4", "derate_scramble()"),
    ] {
        let (status, result) = verify(script);
        assert_objects(&result, &[cause]);
        assert_eq!(status, 1);
    }
}
