//! A name is the same name however Unicode spells it, and a no-break space is a space.

use crate::reference::reference;
use crate::workbench::{PLATFORM, Workbench, assert_close, named};

/// As one letter, and as a letter with a combining accent.
const SPELLINGS: [&str; 2] = ["caf\u{e9}", "cafe\u{301}"];

/// Everything in it is named `@`. The task reads 64 bytes for half the time, and fails in a quarter
/// of the cases: 1/16 FIT.
const WORKLOAD: &str = r#"format = 1
objects."@" = { memory = "@", size = 64 }
tasks."@".reads."@".fail = 0.25
modes."@".period = "1 us"
"#;

fn bench([platform, workload, trace]: [&str; 3]) -> Workbench {
    let bench =
        Workbench::new("").with("p.toml", PLATFORM.replace("sram", &format!("\"{platform}\"")));
    let bench = bench.with("w.toml", WORKLOAD.replace('@', workload));
    bench.with_trace("t", &format!("0,W,0x1000,64,x 500,R,0x1000,64,{trace}"))
}

#[test]
fn files_and_flags_may_each_spell_an_accent_their_own_way() {
    for choice in 0..16 {
        let [platform, workload, trace, flag] = [0, 1, 2, 3].map(|at| SPELLINGS[choice >> at & 1]);
        let result =
            bench([platform, workload, trace]).analyze(&format!("--trace t --mode {flag}"));
        assert_close(&named(&result["mission"]["tasks"], SPELLINGS[0])["fit"]["failure"], 0.0625);
    }
    let escaped = bench([SPELLINGS[0], "cafe\\u0301", SPELLINGS[0]]).analyze("--trace t");
    assert_close(&escaped["mission"]["fit"]["failure"], 0.0625);
}

#[test]
fn a_design_is_pinned_and_written_whatever_the_spelling() {
    let [composed, decomposed] = SPELLINGS;
    let bench = bench([decomposed; 3]);
    let flags = format!("--pin object:{decomposed}=secded --target-fit 1 --platform-out q.toml");
    let ran = bench.run(&format!("explore p.toml w.toml --trace t --by object {flags}"));
    assert_eq!(ran.status, 0, "{}", ran.stderr);
    let result = bench.run("analyze q.toml w.toml --trace t --json").json();
    assert!(named(&result["mission"]["objects"], composed)["fit"]["failure"].as_f64() < Some(1e-6));
}

#[test]
fn a_path_keeps_its_own_bytes() {
    let bench = bench([SPELLINGS[1]; 3]).edit(
        "w.toml",
        "1 us\"",
        &format!("1 us\"\nmodes.\"{0}\".trace = \"{0}\"", SPELLINGS[1]),
    );
    std::fs::rename(bench.path("t"), bench.path(SPELLINGS[1])).unwrap();
    assert_close(&bench.analyze("")["mission"]["fit"]["failure"], 0.0625);
}

#[test]
fn two_spellings_of_one_key_are_refused() {
    let [one, other] = SPELLINGS;
    let workload = format!("objects.\"{one}\".size = 4\nobjects.\"{other}\".size = 8");
    Workbench::new(&workload).refuses("", &["w.toml:", "given twice"]);
}

#[test]
fn a_no_break_space_is_a_space_between_keys_and_within_names() {
    let bench = bench(["a b", "a\u{a0}b", "x"]).edit(
        "t",
        "64,x\n500,R,0x1000,64,x",
        "64,x\n500\u{a0},R,0x1000,64,a\u{202f}b\u{200b}",
    );
    let bench = bench.edit("p.toml", " = ", "\u{a0}=\u{a0}");
    assert_close(&bench.analyze("--trace t")["mission"]["fit"]["failure"], 0.0625);
    let bench = bench.with("in", "MEMORY\u{a0}{\u{200b} A\u{a0}: o = 0, l\u{2009}= 4K }");
    assert_eq!(bench.run("init in").status, 0);
}

#[test]
#[ignore = "needs DERATE_REFERENCE"]
fn the_reference_files_give_the_figures_of_their_plain_twins() {
    let file =
        |name: &str| String::from_utf8(reference(&format!("faults/input/unicode/{name}"))).unwrap();
    let bench = Workbench::new("")
        .with("p.toml", file("platform.toml"))
        .with("w.toml", file("workload.toml"));
    let bench = bench.with("trace.csv", file("trace.csv"));
    let plain = bench.analyze("")["mission"]["fit"].take();
    let bench = bench.with("p.toml", file("nbsp.toml")).with("trace.csv", file("nfd.csv"));
    let bench = bench.edit("w.toml", "tasks.split", "tasks.\"Mibulu\u{e9}\"");
    assert_eq!(bench.analyze("")["mission"]["fit"], plain);

    let command = "analyze p.toml --json --trace t \
                   --signals clock=clk,enable=!cen,write=we,mask=be,address=addr";
    let bench = bench.with("t", file("nbsp.vcd"));
    let odd = bench.run(command).json();
    assert_eq!(odd, bench.edit("t", "\u{a0}", " ").run(command).json());
}
