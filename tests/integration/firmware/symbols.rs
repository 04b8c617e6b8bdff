//! An ELF file's names, on accesses that come from elsewhere.

use super::image::*;
use super::{bench, run};
use crate::workbench::{Workbench, assert_close, live, named};

#[test]
fn an_arm_files_symbols_name_the_results_of_a_tarmac_trace_and_of_its_ledger() {
    let mut image = Image::new(&[&[0; 2]]).function("consume", &[&[0; 2]]).variable("sample", &[0]);
    // Thumb functions have odd addresses.
    image.machine = 40;
    image.symbols.iter_mut().for_each(|symbol| symbol.1 += u32::from(symbol.3));
    let trace = "10 ns IT (1) 00001000 6008 T svc : STR r0,[r1]\n10 ns MW4 00002000 0000002a\n\
                 40 ns IT (2) 00001008 6808 T svc : LDR r0,[r1]\n40 ns MR4 00002000 0000002a\n\
                 100 ns IT (3) 00001002 bf00 T svc : NOP\n";
    let bench = Workbench::new("").with("f.elf", image.bytes()).with("t.tarmac", trace);
    let saving = "analyze --trace t.tarmac --elf f.elf --json --ledger-out saved";
    let mission = &bench.run(saving).json()["mission"];
    assert_close(live(mission, "sample"), 0.3);
    // Its own two bytes for 40 ns and the sample for 30, at 1000 FIT/Mbit.
    let bits = 16.0 * 0.4 + 32.0 * 0.3;
    assert_close(
        &named(&mission["tasks"], "consume")["fit"]["failure"],
        bits * 1000.0 / 1_048_576.0,
    );
    assert_eq!(&bench.run("analyze --ledger saved --elf f.elf --json").json()["mission"], mission);
    let bench = bench.with("f.elf", image.variable("another", &[0]).bytes());
    assert_eq!(&bench.run("analyze --ledger saved --json").json()["mission"], mission);
    bench.run("analyze --ledger saved --elf f.elf").is_refusal(&["other symbols than f.elf"]);
}

#[test]
fn the_workload_declares_objects_and_probabilities_beside_the_symbols() {
    let workload = "format = 1
        objects.second = { base = 0x2004, size = 4 }
        tasks.main.reads.input.fail = 0.5";
    let result = run(&bench(&masked_copy()).with("w.toml", workload), "analyze");
    assert_close(&named(&result["mission"]["objects"], "input")["fit"]["failure"], 4.0 * 0.1 * 0.5);
    assert_close(live(&result["mission"], "second"), 0.2);
}

#[test]
fn a_symbols_name_stays_text() {
    let mut image = masked_copy();
    image.symbols[1].0 = "<script>*/\u{1b}=1".into();
    let bench = bench(&image);
    let ran = bench.run("analyze p.toml --elf f.elf --details --html r.html");
    let page = String::from_utf8(bench.read("r.html")).unwrap();
    assert!(ran.stdout.contains("<script>*/") && !ran.stdout.contains('\u{1b}'));
    assert!(!page.contains("<script>*/"));
    run(&bench, "estimate --probabilities-out e.toml");
    let bench = bench.with("w.toml", "format = 1\ninclude = ['e.toml']");
    assert_eq!(run(&bench, "analyze")["mission"]["assumed_fit"], 0.0);
}
