//! The audit of traces, and what the bound makes of a stream that is not whole. The workbench's 128
//! bytes have 1 FIT, so a bound of 1 FIT has taken no credit.

mod damage;
mod reference;
mod tarmac;

use serde_json::Value;

use crate::workbench::{Workbench, assert_close, messages, named, shipped};

/// The audit of a result's first mode.
pub fn audit(result: &Value) -> &Value {
    &result["modes"][0]["run"]["audit"]
}

/// Checks that the bound takes no credit, and that the warnings have these parts.
#[track_caller]
pub fn assert_objects(result: &Value, parts: &[&str]) {
    let told = messages(&result["warnings"]);
    assert!(parts.iter().all(|part| told.contains(part)), "not all of {parts:?} in: {told}");
    assert_eq!(audit(result)["whole"], false);
    assert_close(&result["mission"]["bound"], 1.0);
}

/// Checks that the stream is whole, so that a run which really ends has its rate as its bound.
#[track_caller]
pub fn assert_whole(result: &Value, fit: f64) {
    assert_eq!(audit(result)["whole"], true, "{}", messages(&result["warnings"]));
    assert_close(&result["mission"]["fit"]["failure"], fit);
    assert_close(&result["mission"]["bound"], fit);
}

/// The lines that the warning about outside accesses offers to paste.
pub fn lines_to_paste(stderr: &str) -> String {
    let lines = stderr.lines().skip_while(|line| !line.contains("[outside")).skip(1);
    lines.take_while(|line| !line.is_empty()).flat_map(|line| [line, "\n"]).collect()
}

fn bench(trace: &str) -> Workbench {
    Workbench::new("modes.m = { trace = 't', duration = '100 ns', ends = true }").with("t", trace)
}

#[test]
fn a_trace_without_values_says_that_nothing_was_checked() {
    let result = bench("").with_trace("t", "0,W,0x1000,4,a 50,R,0x1000,4,a").analyze("");
    assert_whole(&result, 4.0 / 128.0 * 0.5);
    assert_eq!(audit(&result)["checked"], "nothing");
    assert!(messages(&result["assumptions"]).contains("Nothing was checked"));
}

#[test]
fn addresses_outside_withhold_all_credit_until_the_offered_lines_are_pasted() {
    // Both neighbours of the memory, twelve far pages, and the top of the address space.
    let far = (1..=12u64).map(|step| format!("70,W,{:#x},4,a", (step * step) << 24));
    let rows = ["0,W,0x1000,4,a 50,R,0xffe,6,a 60,R,0x1080,4,a".to_owned()].into_iter().chain(far);
    let rows = Vec::from_iter(rows).join(" ") + " 80,F,0xffffffffffff0000,4,a";
    let bench = bench("").with_trace("t", &rows);
    let ran = bench.run("analyze p.toml w.toml --json --max-fit 0.5");
    assert_eq!(ran.status, 1);
    let result: Value = serde_json::from_str(&ran.stdout).unwrap();
    assert_objects(&result, &["15 accesses lie outside", "0xffe at 50 ns", "mirror"]);
    assert_eq!(result["mission"]["withheld"][0]["cause"], "outside");

    let platform = String::from_utf8(bench.read("p.toml")).unwrap() + &lines_to_paste(&ran.stderr);
    assert_eq!(platform.matches("immune").count(), 8, "{platform}");
    assert_whole(&bench.with("p.toml", platform).analyze(""), 4.0 / 128.0 * 0.5);
}

#[test]
fn a_loader_may_write_outside() {
    let rows = "0,preload,0x9000,4,a 0,W,0x1000,4,a 50,R,0x1000,4,a";
    assert_whole(&bench("").with_trace("t", rows).analyze(""), 4.0 / 128.0 * 0.5);
}

#[test]
fn a_ledger_and_a_native_trace_keep_what_the_audit_has_found() {
    let bench = bench("10 ns MW4 1000 00000001\n50 ns MR4 1000 00000002");
    assert_objects(&bench.analyze("--ledger-out saved --trace-out copy"), &["0x1000"]);
    for flags in ["--ledger saved", "--trace copy"] {
        assert_objects(&bench.analyze(flags), &["at 50 ns, a read returned 0x02 at 0x1000"]);
    }
    let explored = bench.run("explore p.toml w.toml --json --target-fit 0.5 --ledger saved");
    let explored: Value = serde_json::from_str(&explored.stdout).unwrap();
    assert_close(&explored["front"][0]["bound"], 1.0);
    assert!(messages(&explored["assumptions"]).contains("Values were checked"));
}

#[test]
fn an_audit_that_is_switched_off_is_said_to_be() {
    let result = bench("10 ns MW4 1000 00000001\n50 ns MR4 1000 00000002").analyze("--no-audit");
    assert_whole(&result, 4.0 / 128.0 * 0.4);
    assert_eq!(
        (&audit(&result)["checked"], &audit(&result)["switched_off"]),
        (&"nothing".into(), &true.into())
    );
    assert!(messages(&result["assumptions"]).contains("the audit was off"));
}

/// The shipped `crc.elf` with its entry, in a memory of its own of which each byte has 1/128 FIT.
pub fn with_program(bench: Workbench) -> (Workbench, u32) {
    let elf = shipped("workloads/firmware/crc.elf");
    let entry = u32::from_le_bytes(elf[24..28].try_into().unwrap());
    let memory = format!("base = {:#x}, size = '64 KiB'", entry & !0xffff);
    (bench.with("fw.elf", elf).edit("p.toml", "base = 0x1000, size = 128", &memory), entry)
}

#[test]
fn code_that_a_trace_never_fetches_earns_no_credit_and_its_data_keeps_its_own() {
    let (bench, entry) = with_program(bench(""));
    let word = (entry & !0xffff) + 0xff00;
    let data = format!("0,W,{word:#x},4,a 50,R,{word:#x},4,a");
    let bench = bench.with_trace("t", &data);
    let result = bench.analyze("--elf fw.elf");
    assert!(messages(&result["warnings"]).contains("never fetched"));
    let main = named(&result["mission"]["objects"], "code:main");
    assert_close(&main["bound"], main["bytes"].as_f64().unwrap() / 128.0);
    assert!(result["mission"]["bound"].as_f64().unwrap() < 64.0);

    let fetched = bench.with_trace("t", &format!("0,F,{entry:#x},4,a {data}"));
    assert_whole(&fetched.analyze("--elf fw.elf"), 4.0 / 128.0 * 0.5);
}
