//! VCD and FST as traces.
//!
//! In `sram.vcd`, word 2 is written whole at 100 ns, its bytes 0 and 2 again at 200 ns, and it is
//! read at 500 ns. The controls change at the clock's own edges.

use std::process::Command;

use serde_json::{Value, json};

use crate::reference::reference;
use crate::toolchain::{run_in, succeed};
use crate::workbench::{Workbench, assert_close, live, shipped, warnings};

const SIGNALS: &str = "clock=clk,enable=!cen,write=we,mask=be,address=addr";
const WORKLOAD: &str = r#"modes.m.period = "1 us"
objects = { b0 = { base = 0x1008, size = 1 }, b1.size = 1, b1.base = 0x1009 }
"#;

fn bench() -> Workbench {
    Workbench::new(WORKLOAD).with("t", shipped("tests/samples/sram.vcd"))
}

fn flags(signals: &str) -> String {
    format!("--trace t --signals {signals}")
}

#[track_caller]
fn check(result: &Value) {
    let mode = &result["modes"][0];
    assert_close(live(mode, "b0"), 0.3);
    assert_close(live(mode, "b1"), 0.4);
    assert_close(&mode["derating"], 2.0 * (0.3 + 0.4) / 128.0);
}

#[test]
fn a_port_sees_its_signals_as_they_were_before_the_edge() {
    let result = bench().analyze(&flags(SIGNALS));
    check(&result);
    let assumptions = result["assumptions"].to_string();
    for part in ["`cen` is low", "32-bit words from 0x1000", "1 edges with X or Z"] {
        assert!(assumptions.contains(part), "{assumptions}");
    }
}

#[test]
fn every_way_to_wire_and_dump_the_port_gives_the_same_lifetimes() {
    let blasted = "1 $ be [3] $end $var wire 1 a be[2] $end $var wire 1 b be [1] $end \
                   $var wire 1 c be [0]";
    let bit_mask = format!("b{} $", "01111111111111110000000011111111");
    let cases: [(&[(&str, &str)], String); 9] = [
        (&[], SIGNALS.replace("clock=clk", "scope=/TB/ram/,Clock=CLK")),
        (&[("b10 %", "b1011 %")], SIGNALS.replace("address", "byte_address")),
        (&[("b10 %", "b10001001 %")], SIGNALS.replace("=addr", "=addr[6:2]")),
        (&[("0!", "L!"), ("1!", "0!"), ("L!", "H!")], format!("{SIGNALS},edge=falling")),
        (&[("0#", "0# b0 $")], "clock=clk,enable=~cen,write=be,address=addr".to_owned()),
        (
            &[
                ("4 $ be [3:0]", blasted),
                ("bx $", ""),
                ("b1111 $", "1$ 1a 1b 1c"),
                ("b101 $", "0$ 0b"),
            ],
            SIGNALS.to_owned(),
        ),
        (
            &[
                ("4 $ be [3:0]", "32 $ be"),
                ("b1111 $", &format!("b{} $", "1".repeat(32))),
                ("b101 $", &bit_mask),
            ],
            SIGNALS.to_owned(),
        ),
        (&[("10 ns", "100fs"), ("0 1!", "000000 1!"), ("5 0!", "500000 0!")], SIGNALS.to_owned()),
        (&[("#5 1!", "#1 $dumpoff x! $end #3 $dumpon 0! $end #5 1!")], SIGNALS.to_owned()),
    ];
    for (edits, signals) in cases {
        let bench = edits.iter().fold(bench(), |bench, (from, to)| bench.edit("t", from, to));
        check(&bench.analyze(&flags(&signals)));
    }
}

#[test]
fn a_netlists_flat_names_are_paths_too() {
    let flat = [" cen ", " we ", " be ", " addr"].iter().fold(bench(), |bench, name| {
        bench.edit("t", name, &name.replacen(' ', " \\u0/me\u{301}m/", 1))
    });
    for scope in ["u0/m\u{e9}m", "/tb/ram/u0/m\u{e9}m/", "ram.u0.me\u{301}m"] {
        let signals = SIGNALS
            .replace("=!", "=!@")
            .replace("=we", "=@we")
            .replace("=be", "=@be")
            .replace("=addr", "=@addr");
        check(
            &flat.analyze(&flags(
                &signals.replace('@', &format!("{}/", scope.trim_end_matches('/'))),
            )),
        );
    }
    check(&flat.analyze(&flags(SIGNALS)));
    check(&bench().edit("t", " ", "\u{a0}").analyze(&flags(SIGNALS)));
}

/// The address is 2, in two variables that are declared so.
fn address_in_pieces(pieces: [&str; 2], values: [&str; 2]) -> Workbench {
    let [first, second] = pieces.map(|piece| piece.replace('@', "addr "));
    let bench = bench().edit("t", "8 % addr[7:0]", &format!("{first} $end $var wire {second}"));
    bench.edit("t", "b10 %", &format!("b{} % b{} &", values[0], values[1])).edit(
        "t",
        "bx %",
        "bx % bx &",
    )
}

#[test]
fn a_vector_in_pieces_needs_its_range_unless_the_dump_shows_its_direction() {
    let with_range = |range: &str| flags(&format!("{SIGNALS}{range}"));
    for (values, range) in [(["1", "0"], "[0:1]"), (["0", "1"], "[1:0]")] {
        let bench = address_in_pieces(["1 % @[0]", "1 & @[1]"], values);
        bench.refuses(&flags(SIGNALS), &["most significant", "`addr[1:0]` or `addr[0:1]`"]);
        check(&bench.analyze(&with_range(range)));
    }
    check(&address_in_pieces(["1 % @[1]", "1 & @[0]"], ["1", "0"]).analyze(&flags(SIGNALS)));
    check(&address_in_pieces(["2 % @[0:1]", "2 & @[2:3]"], ["00", "10"]).analyze(&flags(SIGNALS)));
    check(&address_in_pieces(["2 % @[1:0]", "2 & @[3:2]"], ["10", "00"]).analyze(&flags(SIGNALS)));
    check(&address_in_pieces(["2 % @[0:1]", "1 & @[1]"], ["10", "0"]).analyze(&flags(SIGNALS)));
    address_in_pieces(["2 % @[1:0]", "2 & @[1:0]"], ["10", "01"])
        .refuses(&flags(SIGNALS), &["two nets"]);
}

#[test]
#[ignore = "needs GTKWave's vcd2fst and DERATE_REFERENCE"]
fn the_reference_waveforms_are_read_alike_as_vcd_and_as_fst() {
    let file = |name: &str| reference(&format!("faults/{name}"));
    let bench = Workbench::new("").with("p.toml", file("stream/ascending-bits/soc.toml"));
    let bench = bench.with("bits.vcd", file("stream/ascending-bits/bits.vcd"));
    let bench = bench.with("whole.vcd", file("stream/ascending-bits/whole.vcd"));
    let bench = bench.with("flat.vcd", file("input/slash-names/a.vcd"));
    // The converter wants one change in each line.
    let bench =
        bench.edit("flat.vcd", "0! 1\" b1", "0!\n1\"\nb1").edit("flat.vcd", "0! 0", "0!\n0");
    run_in(&bench, r"sed -i -E 's/^(#[0-9]+) /\1\n/' flat.vcd");
    run_in(&bench, "for name in bits whole flat; do vcd2fst $name.vcd $name.fst; done");
    for format in ["vcd", "fst"] {
        let run = |name: &str, signals: &str| {
            bench.run(&format!("analyze p.toml --json --trace {name}.{format} --signals {signals}"))
        };
        let failure =
            |name, signals: &str| run(name, signals).json()["mission"]["fit"]["failure"].take();
        let port = "clock=clk,enable=en,write=we,address=addr";
        run("bits", port).is_refusal(&["`addr[0:1]`"]);
        // A word of 32 FIT is live from 5 ns to the end.
        assert_close(&failure("whole", port), 32.0 * 1000.0 / 1005.0);
        assert_close(&failure("bits", &format!("{port}[0:1]")), 32.0 * 1000.0 / 1005.0);
        let port = "clock=top_i/ram/clk,enable=1,write=top_i/ram/we,address=top_i/ram/addr";
        assert_close(&failure("flat", port), 32.0 * 100.0 / 105.0);
    }
}

#[test]
fn a_read_port_gets_the_old_data_at_the_edge_of_a_write_port() {
    let ports = r#"
        [[modes.m.signals]]
        clock = "clk"
        write = "we"
        address = "addr"
        [[modes.m.signals]]
        clock = "clk"
        read = "!cen"
        address = "addr"
        task = "reader"
    "#;
    let bench = bench().with("w.toml", format!("format = 1\n{WORKLOAD}{ports}"));
    // The word is read at 100, 200 and 500 ns, and is dead for none of the period.
    let result = bench.analyze("--trace t --ledger-out saved");
    assert_close(live(&result["modes"][0], "b0"), 1.0);
    assert_eq!(
        result["modes"][0]["run"]["accesses"],
        json!({"reads": 3, "writes": 2, "fetches": 0})
    );
    assert_eq!(bench.analyze("--ledger saved")["mission"], result["mission"]);
    bench.edit("w.toml", "!cen", "cen").refuses("--ledger saved", &["`signals` has changed"]);
}

#[test]
fn x_after_the_first_access_is_refused_or_on_request_skipped_with_a_warning() {
    let bench = bench().edit("t", "#55 0!", "#55 0! z\"");
    bench.refuses(&flags(SIGNALS), &["at 600 ns, the enable", "X or Z", "unknown=skip"]);
    let result = bench.analyze(&flags(&format!("{SIGNALS},unknown=skip")));
    check(&result);
    assert!(warnings(&result).contains(&"unknown_signals"));
}

#[test]
fn a_dump_that_starts_late_draws_a_warning_until_the_warmup_covers_it() {
    let bench = bench().edit("t", "#0\n", "#4\n");
    assert!(warnings(&bench.analyze(&flags(SIGNALS))).contains(&"late_dump"));
    assert!(!warnings(&bench.analyze(&(flags(SIGNALS) + " --warmup 40ns"))).contains(&"late_dump"));
}

#[test]
fn a_waveform_with_only_writes_draws_a_warning() {
    let result = bench().analyze(&flags("clock=clk,enable=!cen,write=1,address=addr"));
    assert!(warnings(&result).contains(&"one_sided"));
}

#[test]
fn a_waveform_that_would_be_misread_is_refused_with_the_cause() {
    for (from, to, parts) in [
        ("#55 0!", "#52 $dumpoff $end #55 $dumpon 0! $end", ["t:29", "gap"]),
        ("#55", "#45", ["t:29", "backwards"]),
        ("#60 1!", "#60 b10", ["t:30", "cut short"]),
        ("b10 %", "b100000 %", ["0x20, past its memory's end", "byte_address"]),
        ("b101 $", "b10101 $", ["t:24", "4 bits"]),
        ("$timescale", "$comment", ["t:16", "no unit of time"]),
        ("4 $ be [3:0]", "3 $ be", ["`be` cannot have 3 bits", "word_bits"]),
        ("r load", "r we", ["`tb.we`, `tb.ram.we`", "scope"]),
        ("cen", "cenb", ["no signal `cen`", "did you mean `cenb`"]),
        (" 0\"", " 1\"", ["no access", "active low"]),
    ] {
        bench().edit("t", from, to).refuses(&flags(SIGNALS), &parts);
    }
}

#[test]
fn signals_that_leave_a_doubt_are_refused() {
    let bench = bench();
    bench.refuses("--trace t", &["--signals"]);
    bench.refuses(&flags("clock=clk,write=we,address=addr"), &["no port ever reads"]);
    bench.refuses(&flags("clock=clk,enable=cen"), &["`byte_address`"]);
    bench.refuses(&flags(&format!("{SIGNALS},msk=be")), &["did you mean `mask`"]);
    bench.run(&format!("analyze {}", flags(SIGNALS))).is_refusal(&["word_bits"]);
}

const RTL_SIGNALS: &str = "scope=ram,clock=clk,enable=!cen,write=!wen,mask=be,address=addr";

/// `sram.fst` and `sram.csv` are what Icarus Verilog wrote and printed for `sram.v`.
#[test]
fn an_fst_file_gives_what_the_srams_own_model_printed() {
    let [fst, log] = ["fst", "csv"].map(|kind| shipped(&format!("tests/samples/sram.{kind}")));
    let bench = Workbench::new("").with("t", &fst).with("log", log);
    let expected = &bench.analyze("--trace log")["mission"];
    assert_eq!(&bench.analyze(&flags(RTL_SIGNALS))["mission"], expected);
    let piped = format!("analyze p.toml w.toml --json --trace - --signals {RTL_SIGNALS}");
    assert_eq!(&bench.run_with_input(&piped, &fst).json()["mission"], expected);
    bench.with("t", &fst[..fst.len() - 1]).refuses(&flags(RTL_SIGNALS), &["unfinished"]);
}

#[test]
#[ignore = "needs Icarus Verilog"]
fn each_dump_of_icarus_verilog_gives_what_the_srams_own_model_prints() {
    let bench = Workbench::new("").with("sram.v", shipped("tests/samples/sram.v"));
    let folder = bench.path("");
    let run = |program: &str, arguments: &str| {
        succeed(Command::new(program).current_dir(&folder).args(arguments.split(' ')))
    };
    run("iverilog", "-o sim sram.v");
    for format in ["vcd", "fst", "fst-speed", "fst-space"] {
        let flags = format!("--trace t.dump --signals {RTL_SIGNALS}");
        std::fs::write(bench.path("log"), run("vvp", &format!("sim -{format} +dump=t.dump")))
            .unwrap();
        let (ours, theirs) = (bench.analyze(&flags), bench.analyze("--trace log"));
        assert!(theirs["modes"][0]["run"]["accesses"]["reads"].as_u64() > Some(50));
        assert_eq!(ours["mission"], theirs["mission"], "{format}");
        run("vvp", &format!("sim -{format} +dump=t.dump +gap"));
        bench.refuses(&flags, &["gap, which ends at 1.102 us"]);
        let late =
            |flags: &str| bench.analyze(&format!("{flags} --warmup 1.2us"))["mission"].clone();
        std::fs::write(bench.path("log"), run("vvp", "sim -none +gap")).unwrap();
        assert_eq!(late(&flags), late("--trace log"), "{format}");
    }
}
