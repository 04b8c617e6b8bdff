//! The audit of an attached program: values, sweeps, fetches, mirrors and parked processors.

use std::ops::Range;

use object::LittleEndian;
use object::elf::{FileHeader32, SHT_SYMTAB, STT_FUNC};
use object::read::elf::{FileHeader, Sym};
use serde_json::Value;

use super::{bypassed_result, ram_bench, run_bypassed, run_reporter};
use crate::audit::{assert_objects, assert_whole, audit, lines_to_paste, with_program};
use crate::workbench::{Workbench, assert_close, messages};

/// A word that is live from 10 ns to 50 ns, in a run of 100 ns.
const SOUND: &str = "a:at:10 a:w:0:7 a:at:50 a:r:0 a:at:100";
const WORD: f64 = 4.0 / 128.0 * 0.4;

#[track_caller]
fn result(script: &str) -> Value {
    bypassed_result(&ram_bench(), "", script).1
}

#[test]
fn the_c_interface_is_audited_at_any_size() {
    let bench = Workbench::new("modes.m.ends = true");
    let read = |value| {
        run_reporter(&bench, "", &format!("w:10:0x1003:8:0x500 r:50:0x1004:4:{value} finish:100"))
    };
    assert_whole(&read(5).json(), WORD);
    assert_objects(&read(6).json(), &["at 50 ns, a read returned 0x06 at 0x1004"]);
    // The block is larger than the ring, and has 3,000,000 bytes from 0x1001 on.
    let bench = bench.edit("p.toml", "size = 128", "size = '4 MiB'");
    assert_eq!(audit(&run_reporter(&bench, "", "block:0").json())["whole"], true);
    let result = run_reporter(&bench, "", "block:1").json();
    assert_eq!(audit(&result)["first_wrong"]["address"], 0x1000 + 3_000_000);
}

#[test]
fn a_ledger_and_a_native_trace_keep_every_doubt_about_the_program() {
    let bench = Workbench::new("modes.m.ends = true");
    for (script, cause) in [("w:10:0x1000:4", "never read"), ("r:10:0x1000:4 kill", "failed")] {
        run_reporter(&bench, "--trace-out copy --ledger-out saved", script);
        assert_objects(&bench.analyze("--trace copy"), &[cause]);
        assert_objects(&bench.analyze("--ledger saved"), &[]);
    }
}

#[test]
fn a_program_whose_code_is_never_fetched_is_not_covered_although_loads_read_it() {
    let (bench, entry) = with_program(Workbench::new("modes.m.ends = true"));
    let elf = bench.read("fw.elf");
    let mut functions = functions(&elf);
    functions.retain(|function| function.start != entry);
    let (code_end, word) = (functions.last().unwrap().end, (entry & !0xffff) + 0xff00);
    let run = |before: &str, after: &str| {
        let script =
            format!("{before} w:0:{word}:4 {after} w:10:{word}:4 r:50:{word}:4 finish:100");
        run_reporter(&bench, "--elf fw.elf", &script).json()
    };
    let read = |address: u32| format!("r:0:{address}:4 ");
    // From its entry, or after a boot loader with a call.
    assert_whole(&run(&read(entry), ""), WORD);
    let [caller, callee] = [functions.last().unwrap().start + 4, functions[1].start];
    assert_whole(&run("", &(read(caller) + &read(callee))), WORD);

    let checksum = String::from_iter((entry..code_end + 64).step_by(4).map(read)).repeat(2);
    for loads in ["".to_owned(), read(code_end) + &read(caller), checksum] {
        let hidden = run("", &loads);
        assert!(messages(&hidden["warnings"]).contains("never fetched"));
        assert_close(&hidden["mission"]["bound"], 512.0);
    }
}

/// The addresses of the functions in an ELF file, ascending.
fn functions(elf: &[u8]) -> Vec<Range<u32>> {
    let header = FileHeader32::<LittleEndian>::parse(elf).unwrap();
    let table =
        header.sections(LittleEndian, elf).unwrap().symbols(LittleEndian, elf, SHT_SYMTAB).unwrap();
    let functions = table.iter().filter(|symbol| symbol.st_type() == STT_FUNC);
    let spans = functions.map(|it| (it.st_value(LittleEndian), it.st_size(LittleEndian)));
    let mut spans = Vec::from_iter(spans.map(|(start, size)| start..start + size));
    spans.sort_by_key(|span| span.start);
    spans
}

#[test]
#[ignore = "needs SystemC"]
fn a_write_through_a_pointer_shows_in_the_next_read() {
    assert_whole(&result(SOUND), WORD);
    let hidden = format!("{SOUND} b:at:20 b:poke:0:9");
    assert_objects(&result(&hidden), &["at 50 ns, a read returned 0x09 at 0x1000"]);
    let (_, unchecked) = bypassed_result(&ram_bench(), "--no-audit", &format!("debug {hidden}"));
    assert_whole(&unchecked, WORD);
    assert_eq!(audit(&unchecked)["checked"], "nothing");
}

#[test]
#[ignore = "needs SystemC"]
fn one_that_nothing_reads_shows_in_a_sweep_however_the_simulation_ends() {
    for end in ["", "a:stop", "a:exit:7"] {
        let result = result(&format!("debug {SOUND} {end} b:at:90 b:poke:64:9"));
        assert_objects(&result, &["at 100 ns, a sweep by debug transport found 0x09 at 0x1040"]);
    }
    // This one is undone before the end.
    let undone = "debug b:at:5 b:poke:64:9 b:at:60 b:poke:64:65";
    assert_objects(&result(&format!("{SOUND} {undone}")), &["at 10 ns, a sweep"]);
}

#[test]
#[ignore = "needs SystemC"]
fn a_sweep_changes_nothing_and_a_loader_is_no_hidden_write() {
    let bench = ram_bench();
    for (setting, is_swept) in [("debug", true), ("fatal-debug", false), ("empty-debug", false)] {
        let ran = run_bypassed(&bench, "", &format!("{setting} log {SOUND} b:poke:64:9"));
        assert_eq!(ran.stdout, "ram holds 7\nram holds 7\n", "{}", ran.stderr);
        let result: Value = serde_json::from_slice(&bench.read("r.json")).unwrap();
        assert_whole(&result, WORD);
        assert_eq!(audit(&result)["sweeps"] != 0, is_swept);
    }
}

#[test]
#[ignore = "needs SystemC"]
fn a_mirror_is_found_inside_the_memory_and_past_its_end() {
    let inside = result("half a:w:64:5 a:at:10 a:w:0:7 a:at:50 a:r:64");
    assert_objects(&inside, &["0x07 at 0x1040", "mirror", "`size = 0x40`"]);
    let beyond = result(&format!("{SOUND} a:r:0x80"));
    assert_objects(&beyond, &["0x80 at 100 ns", "It is a mirror"]);
}

#[test]
#[ignore = "needs SystemC"]
fn the_lines_for_another_part_of_a_socket_can_be_pasted() {
    let bench = ram_bench().edit("p.toml", "size = 128", "size = 32, socket_base = 32");
    let script = "a:at:10 a:w:32:7 a:at:50 a:r:32 a:r:0 a:r:100 a:at:100";
    let lines = lines_to_paste(&run_bypassed(&bench, "", script).stderr);
    let platform = String::from_utf8(bench.read("p.toml")).unwrap() + &lines;
    assert_whole(&bypassed_result(&bench.with("p.toml", platform), "", script).1, WORD);
}

#[test]
#[ignore = "needs SystemC"]
fn separate_targets_are_one_memory_only_if_it_has_as_many_ports() {
    let bench = ram_bench().edit("p.toml", "\"ram.socket\"", "['ram', 'bank']");
    let script = format!("banks {SOUND} b:w:8:1");
    assert_objects(&bypassed_result(&bench, "", &script).1, &["separate targets", "ports = 2"]);
    let bench = bench.edit("p.toml", "size = 128", "size = 128, ports = 2");
    assert_whole(&bypassed_result(&bench, "", &script).1, WORD);
}

#[test]
#[ignore = "needs SystemC"]
fn a_processor_that_parks_without_dmi_is_noticed_although_another_goes_on() {
    for before in ["", "b:r:8"] {
        let parked = result(&format!("{SOUND} {before} b:at:5 b:park b:r:8"));
        assert_objects(&parked, &["`b.run` asked `ram.socket` for DMI at 5 ns", "`allow_dmi`"]);
    }
    assert_objects(&result(&format!("a:ask {SOUND} a:park")), &["for DMI at 100 ns"]);
    assert_whole(&result(&format!("a:ask {SOUND}")), WORD);
    // A processor that falls back on debug transport goes on unseen, unless those reads count.
    let by_debug = format!("debug {SOUND} b:at:60 b:ask b:dr:0");
    assert_objects(&result(&by_debug), &["for DMI at 60 ns"]);
    let bench = ram_bench().edit("p.toml", "size = 128", "size = 128, count_debug_reads = true");
    assert_whole(&bypassed_result(&bench, "", &by_debug).1, 4.0 / 128.0 * 0.5);
    let always = "a:w:8:1 a:ask ".repeat(8);
    assert_whole(&result(&format!("{always} {SOUND} a:ask")), WORD);
}

#[test]
#[ignore = "needs SystemC"]
fn a_loader_may_come_at_any_point_of_time_zero() {
    assert_whole(&result(&format!("debug late-load {SOUND}")), WORD);
    // The word at 8 is read at 10 ns, by a processor that runs ahead.
    let ahead = result(&format!("debug {SOUND} b:lr:8 c:delta c:poke:64:0"));
    assert_whole(&ahead, WORD + 4.0 / 128.0 * 0.1);
}
