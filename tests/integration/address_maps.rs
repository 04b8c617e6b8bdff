//! Aliases, bit-band regions and interleaved banks, in traces and task graphs. Firmware and attached
//! programs have their own tests of them.

mod errors;
mod import;
mod kernel;
mod scattered;

use serde_json::{Value, json};

use crate::audit::{assert_objects, assert_whole};
use crate::workbench::{Workbench, assert_close, messages, named, shipped};

/// A byte's share of the workbench's 1 FIT.
const BYTE: f64 = 1.0 / 128.0;

/// The odd words are struck three times as often as the even ones.
const BANKS: &str = "bank_stride = 4, banks = { even = {}, odd = { ser = '3072 FIT/Mbit' } }";

/// Gives the workbench's memory these keys.
pub fn with_map(bench: Workbench, keys: &str) -> Workbench {
    bench.edit("p.toml", "size = 128,", &format!("size = 128, {keys},"))
}

/// A run of 100 ns that really ends.
fn traced(keys: &str, objects: &str, rows: &str) -> Workbench {
    let mode = "modes.m = { trace = 't', duration = '100 ns', ends = true }";
    with_map(Workbench::new(&format!("{mode}\n{objects}")), keys).with_trace("t", rows)
}

#[track_caller]
fn failure<'a>(result: &'a Value, list: &str, name: &str) -> &'a Value {
    &named(&result["mission"][list], name)["fit"]["failure"]
}

#[test]
fn an_object_in_an_alias_names_the_same_cells() {
    let objects = "objects.x = { base = 0x5010, size = 4 }";
    let bench = traced("aliases = [0x5000]", objects, "10,W,0x1010,4,a 60,R,0x5010,4,a");
    let result = bench.analyze("");
    assert_whole(&result, 4.0 * BYTE * 0.5);
    assert_close(failure(&result, "objects", "x"), 4.0 * BYTE * 0.5);
    let twice = format!("{objects}\nobjects.y = {{ base = 0x1012, size = 4 }}");
    traced("aliases = [0x5000]", &twice, "").refuses("", &["`y`", "overlaps `x`"]);
    let wrapped = "objects.x = { base = 0x107c, size = 8 }";
    traced("decoded_size = 256", wrapped, "")
        .refuses("", &["w.toml:3", "edge of an alias at 0x1080"]);
}

#[test]
fn a_bit_band_store_ends_no_lifetime() {
    // Bit 3 of the byte at 0x1002.
    let rows = "10,W,0x1000,4,a 30,W,0x804c,4,a 60,R,0x1000,4,a";
    let result = traced("bit_band = 0x8000", "", rows).analyze("");
    assert_whole(&result, 4.0 * BYTE * 0.5);
    assert!(messages(&result["assumptions"]).contains("bit-band"));
    let load = traced("bit_band = 0x8000", "", "10,W,0x1000,4,a 30,R,0x804c,4,a");
    assert_whole(&load.analyze(""), BYTE * 0.2);
}

#[test]
fn values_are_audited_across_aliases_banks_and_bit_band_stores() {
    let keys = "aliases = [0x5000], bit_band = 0x8000, bank_stride = 4, banks = { a = {}, b = {} }";
    let read = |value: &str| {
        let trace = format!(
            "10 ns MW4 00001004 00000010\n20 ns MW4 00008080 00000001\n60 ns MR4 00005004 {value}\n"
        );
        traced(keys, "", "").with("t", trace).analyze("")
    };
    assert_whole(&read("00000011"), 4.0 * BYTE * 0.5);
    assert_objects(&read("00000111"), &["returned 0x01 at 0x1005"]);
}

/// `x` has the words 0 to 2, and is live for half of the time.
fn banked() -> Workbench {
    traced(BANKS, "objects.x = { memory = 'sram', size = 12 }", "10,W,0x1000,12,a 60,R,0x1000,12,a")
}

#[test]
fn each_bank_has_its_own_rate_and_code_and_objects_keep_their_addresses() {
    let result = banked().analyze("--fmeda f.csv");
    assert_close(failure(&result, "memories", "sram.even"), 4.0 * BYTE);
    assert_close(failure(&result, "memories", "sram.odd"), 6.0 * BYTE);
    assert_close(failure(&result, "objects", "x"), 10.0 * BYTE);
    assert_close(&result["mission"]["fit"]["raw"], 2.0);
    let coded = banked().edit("p.toml", "odd = {", "odd = { protection = 'parity',");
    let result = coded.analyze("--fmeda f.csv");
    assert_close(failure(&result, "objects", "x"), 4.0 * BYTE);
    assert_close(&result["mission"]["fit"]["detected"], 6.0 * BYTE * 33.0 / 32.0);
    let protected = &result["protection"][0];
    assert_eq!([&protected["base"], &protected["bytes"]], [0x1004, 64]);
    assert_close(&protected["extra_bits"], 16.0);
    let sheet = String::from_utf8(coded.read("f.csv")).unwrap();
    let has_row =
        |parts: [&str; 2]| sheet.lines().any(|row| parts.iter().all(|it| row.contains(it)));
    assert!(has_row(["sram.odd", "parity"]) && has_row(["sram.even", "none"]), "{sheet}");
}

#[test]
fn explore_gives_each_bank_one_scheme_and_writes_it_into_the_banks_table() {
    let bench = banked();
    let flags = "--by object --target-fit 0.04 --platform-out d.toml --json";
    let chosen = &bench.run(&format!("explore p.toml w.toml {flags}")).json()["chosen"];
    assert_eq!(chosen["design"], json!({ "sram.even": "none", "sram.odd": "secded" }));
    assert_eq!(chosen["extra_bits"], 16 * 7);
    let written = bench.run("analyze d.toml w.toml --json").json();
    assert_close(failure(&written, "memories", "sram.even"), 4.0 * BYTE);
    assert_eq!(written["protection"][0]["memory"], "sram.odd");
    bench.run("explore p.toml w.toml --place").is_refusal(&["p.toml:2", "interleaved banks"]);
}

#[test]
fn a_goal_and_a_bus_may_name_all_banks_at_once() {
    let goals = "objects.x = { base = 0x1000, size = 12 }
        goals = { all.memories = ['sram'], one.memories = ['sram.odd'] }";
    let bench = traced(BANKS, goals, "10,W,0x1000,12,a 60,R,0x1000,12,a");
    let result = bench.edit("p.toml", "dsps.", "buses.b.memories = ['sram']\ndsps.").analyze("");
    assert_close(&named(&result["goals"], "all")["bound"], 10.0 * BYTE);
    assert_close(&named(&result["goals"], "one")["bound"], 6.0 * BYTE);
}

#[test]
fn a_waveform_of_one_banks_port_counts_in_that_banks_words() {
    // The port's word 2 is live for 35 % of the time. In the odd bank, that is the word at 0x1014.
    let bench = Workbench::new("modes.m.period = '1 us'\nobjects.x = { base = 0x1014, size = 4 }");
    let bench = with_map(bench, BANKS).with("t", shipped("tests/samples/sram.vcd"));
    let signals = "clock=clk,enable=!cen,write=we,mask=be,address=addr,memory=sram.odd";
    let result = bench.analyze(&format!("--trace t --signals {signals}"));
    assert_close(failure(&result, "objects", "x"), 3.0 * 4.0 * BYTE * 0.35);
}

#[test]
fn a_ledger_goes_stale_with_the_map_and_not_with_a_banks_rate() {
    let keys = format!("aliases = [0x5000], decoded_size = 256, bit_band = 0x8000, {BANKS}");
    let recorded = || {
        let bench = traced(&keys, "", "10,W,0x1004,4,a 60,R,0x5004,4,a");
        bench.analyze("--ledger-out saved");
        bench
    };
    let rated = recorded().edit("p.toml", "3072", "2048").analyze("--ledger saved");
    assert_close(&rated["mission"]["bound"], 4.0 * BYTE);
    for (from, to) in
        [("0x5000", "0x6000"), ("256", "512"), ("0x8000", "0x9000"), ("stride = 4", "stride = 8")]
    {
        recorded()
            .edit("p.toml", from, to)
            .refuses("--ledger saved", &["other memories", "an alias at 0x5000"]);
    }
}
