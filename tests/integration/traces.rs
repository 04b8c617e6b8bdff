//! Trace files: every format, as people save them.

use std::io::Write;

use serde_json::{Value, json};

use crate::workbench::{HEADER, Workbench, assert_close, warnings};

const CLEAN: &str = "time_ns,op,address,size,task\n100,W,0x1000,32,fill\n250.5,R,0x1010,16,use\n";

fn bench(trace: impl AsRef<[u8]>) -> Workbench {
    Workbench::new(
        "objects.x = { base = 0x1000, size = 32 }
         tasks.use.reads.x.fail = 0.5
         modes.m = { trace = 't', period = '1 us' }",
    )
    .with("t", trace)
}

/// Half of the upsets in 16 bytes, over 150.5 ns.
#[track_caller]
fn assert_clean_result(result: &Value) {
    assert_close(&result["mission"]["fit"]["failure"], 0.5 * 0.125 * 0.1505);
}

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

#[test]
fn a_csv_gives_the_same_result_however_it_was_saved() {
    let texts = [
        CLEAN.to_owned(),
        CLEAN.trim_end().to_owned(),
        CLEAN.to_uppercase(),
        CLEAN.replace('\n', "\r\n"),
        CLEAN.replace('\n', "\r"),
        CLEAN.replace(',', "\t"),
        CLEAN.replace(',', " | "),
        CLEAN.replace(',', "   "),
        CLEAN.replace(',', ", "),
        CLEAN.replace(',', ";").replace('.', ","),
        CLEAN.replace('\n', ",,\n,,,,\n\n# note\n"),
        CLEAN.replace("250.5", "2.505E+02").replace(",32,", ",32.0,").replace("0x1010", "4112"),
        CLEAN.replace(",W,", ",write,").replace(",R,", ",Read,"),
        CLEAN.replace(
            "fill\n",
            "fill\ntime_ns,op,address,size,task\n\
             500,debug_read,0x1000,32,gdb\n",
        ),
        format!("\u{feff}sep=,\nRun 7, with size and time\n\n{CLEAN}"),
        format!("\"{}\"", CLEAN.trim_end().replace(',', "\",\"").replace('\n', "\"\n\"")),
        "Task,Size (bits),Note,Addr (hex),R/W,Time [µs]\nfill,256,\"a,\n\
         b\",1000,W,0.1\nuse,128,,1010,R,0.2505"
            .into(),
        "time,op,address,size,task\n100 ns,W,0x1000,0x20,fill\n\
         0.2505us,R,0x0000_1010,16 B,use"
            .into(),
        "time_ps;op;address;size;task\n\
         100.000,0;W;0x1000;32;fill\n250.500,0;R;0x1010;16;use"
            .into(),
    ];
    let utf16 =
        |to_bytes: fn(u16) -> [u8; 2], text: &str| text.encode_utf16().flat_map(to_bytes).collect();
    let encoded: [Vec<u8>; 6] = [
        utf16(u16::to_le_bytes, &format!("\u{feff}{CLEAN}")),
        utf16(u16::to_be_bytes, CLEAN),
        b"time (\xb5s),op,address,size,task\n.1,W,0x1000,32,f\xfcll\n.2505,R,0x1010,16,use"
            .to_vec(),
        gzip(CLEAN.as_bytes()),
        [gzip(&CLEAN.as_bytes()[..40]), gzip(&CLEAN.as_bytes()[40..])].concat(),
        zstd::encode_all(CLEAN.as_bytes(), 0).unwrap(),
    ];
    for trace in texts.map(String::into_bytes).into_iter().chain(encoded) {
        println!("{}", String::from_utf8_lossy(&trace));
        assert_clean_result(&bench(trace).analyze(""));
    }
}

#[test]
fn a_trace_with_only_writes_gets_no_verdict_unless_they_are_outputs() {
    let workload = "modes.m = { trace = 't.csv', period = '1 us' }\n\
                    objects.frame = { base = 0x1000, size = 4 }";
    let bench = Workbench::new(workload).with_trace("t.csv", "100,W,0x1000,4,a\n");
    bench.refuses("--max-fit 1", &["no verdict", "all writes"]);
    let bench = bench.edit("w.toml", "size = 4", "size = 4, output = true");
    assert_eq!(bench.run("analyze p.toml w.toml --max-fit 1e9").status, 0);
}

#[test]
fn a_mode_that_only_writes_at_its_start_gives_no_verdict_to_another_without_reads() {
    let workload = "modes.boot = { share = 0.5, trace = 'b.csv', duration = '1 us' }
        modes.run = { share = 0.5, trace = 't.csv', period = '1 us' }";
    let bench = Workbench::new(workload).with_trace("b.csv", "0,W,0x1000,4,a");
    bench.with_trace("t.csv", "100,W,0x1000,4,a").refuses("--max-fit 1", &["no verdict"]);
}

#[test]
fn a_trace_may_come_from_standard_input() {
    let ran =
        bench("").run_with_input("analyze p.toml w.toml --json --trace -", &gzip(CLEAN.as_bytes()));
    assert_clean_result(&ran.json());
}

#[test]
fn a_bad_or_ambiguous_row_is_refused_at_its_line() {
    for (row, cause) in [
        ("300,X,0x1000,4,a", "`X` is not an operation"),
        ("300,load,0x1000,4,a", "a processor's read or a loader's write"),
        ("300,R,10f0,4,a", "looks hexadecimal"),
        ("300,R,00001000,4,a", "looks hexadecimal"),
        ("300,R,0x1000,0,a", "cannot have 0 bytes"),
        ("300,R,0x1000,99999999999,a", "1 GiB"),
        ("300,R,0x1000", "no size"),
        ("-300,R,0x1000,4,a", "is not a time"),
        ("300,R,0x1000,4,a,b", "more fields than the header"),
        ("\"1,024\",R,0x1000,4,a", "decimals or for thousands"),
        ("300,R,0x1000,4,\"a", "never closed"),
        ("200,R,0x1000,4,a", "--decoupled"),
        ("1001,R,0x1000,4,a", "--decoupled"),
    ] {
        bench(format!("{CLEAN}{row}\n")).refuses("", &["t:4", cause]);
    }
}

#[test]
fn a_file_that_is_no_whole_trace_is_refused_with_the_cause() {
    bench("").refuses("", &["empty"]);
    bench("100,W,0x1000,32,fill").refuses("", &["needs a header"]);
    bench(CLEAN.replace("size", "sise")).refuses("", &["t:1", "no `size` column"]);
    bench(CLEAN.replace("time_ns", "time")).refuses("", &["t:2", "has no unit"]);
    bench(CLEAN.replace(',', ";").replace("250.5", "1.250")).refuses("", &["t:3", "thousands"]);
    bench(&gzip(CLEAN.as_bytes())[..70]).refuses("", &["cut short"]);
    bench("x".repeat(1 << 20)).refuses("", &["longer than the limit"]);
}

#[test]
fn a_decoupled_trace_counts_in_the_order_given_with_its_times_clamped() {
    let rows =
        "100,W,0x1000,32,fill\n300,W,0x1040,4,fill\n280,R,0x1000,32,use\n1010,W,0x1040,4,fill";
    let result = bench(format!("{HEADER}{rows}")).analyze("--decoupled");
    assert_close(&result["mission"]["fit"]["failure"], 0.5 * 0.25 * 0.2);
    assert_eq!(result["modes"][0]["run"]["clamped"], 2);
    assert!(warnings(&result).contains(&"clamped"));
    bench(format!("{CLEAN}9000,R,0x1000,4,a")).refuses("--decoupled", &["past the mode's end"]);
}

#[test]
fn accesses_outside_every_memory_are_counted_and_shown() {
    let bench = bench(format!("{CLEAN}300,W,0x40000000,4,uart\n400,R,0x107e,4,edge"));
    let run = &bench.analyze("")["modes"][0]["run"];
    assert_eq!(run["outside"], json!({ "reads": 1, "writes": 1, "fetches": 0 }));
    assert_eq!(run["accesses"], json!({ "reads": 2, "writes": 1, "fetches": 0 }));
    assert!(bench.run("analyze p.toml w.toml").stdout.contains("2 outside every memory"));
}

#[test]
fn a_trace_alone_is_one_run_over_the_bytes_that_it_touches() {
    let bench =
        bench(format!("{HEADER}100,W,0x1000,32,a\n300,R,0x1000,32,b\n400,W,0xffff0000,96,a"));
    let result = bench.run("analyze --trace t --json").json();
    let mission = &result["mission"];
    assert_close(&mission["lifetime"]["live"], 0.25 * 0.5);
    assert_close(&mission["lifetime"]["open"], 0.25 * 0.25);
    assert_close(&mission["fit"]["raw"], 1000.0 / 1024.0);
    assert!(
        result["assumptions"]
            .to_string()
            .contains("assumed; set --ser or give a platform): 1000 FIT/Mbit")
    );
    assert_close(
        &bench.run("analyze --trace t --json --ser 1024FIT/Mbit").json()["mission"]["fit"]["raw"],
        1.0,
    );
    assert_close(
        &bench.run("analyze p.toml --trace t --json").json()["mission"]["fit"]["failure"],
        0.125,
    );
    assert_close(
        &bench.run("analyze w.toml --trace t --json").json()["mission"]["lifetime"]["live"],
        0.25 * 0.2,
    );
}

#[test]
fn a_job_column_gives_the_probability_of_one_activation() {
    let rows = "time_ns,op,address,size,task,job\n0,R,0x1000,32,use,7\n\
         10,R,0x1000,32,use,7\n500,R,0x1000,32,use,8";
    let job = &bench(rows).analyze("")["modes"][0]["activations"][0];
    assert_eq!(job["jobs"], 2);
    assert_close(&job["fail"], 0.125e-9 * 0.5e-6 / 3600.0);
}

#[test]
fn every_tarmac_dialect_gives_the_same_lifetimes() {
    // Each fetches 4 bytes at 0x100, writes 4 at 0x1004 at 100 ns, and reads them at 300 ns.
    for trace in [
        "0 clk R r0 0\n1 clk IT (1) 00000100 e5810000 A svc_s : STR r0,[r1]\n\
         100 clk MW4 00001004 0000002a\n200 clk MR4 00001004 (ABORTED)\n\
         300 clk MR4X 00001004 0000002a\n299 clk CADI E simulation_stopped",
        "1 clk cpu0 IS (1) ffff0100:000000000100_NS 54ffffa1 O EL1h_ns : B.NE\n\
         100 clk cpu0 MW4 ffff1004:000000001004 0000002a\n\
         300 clk cpu0 MR4 ffff1004:000000001004_NS 0000002a",
        "Tarmac Text Rev 3t\n 0 ns ES EXC Reset\n 1 ns ES (00000100:--------) A svc:\n\
         100 ns ES (00000100:e5810000) A svc: STR r0,[r1]\n\
         \x20  ST 80001000 ........ ........ 0000##2a ........ S:0000001000 NM NSH\n\
         300 ns R R0 (USR) 0000002a\n\
         \x20  LD 00001000 ........ ........ 0000.... ........\n\
         \x20     00001000 ........ ........ ....002a ........ 0000001000 NM",
        "1ns IT (00000100:00000001) 00000100 f8c10000 T32 STR r0,[r1]\n\
         0.1us MNW4___D 00001004 2a000000\n200ns MCW4___R (00000100:00000001) TRANSFER 00000000\n\
         300ns MSR4____ (00000100:00000001) 00001004 2a000000",
        "1 cs IT (0000000000000100) b9000020 O ---_- : str w0,[x1]\n\
         100 cs W04 X 0000000000001004 0000002a\n300 cs R04 0000000000001004 0000002a",
        "1 cyc MNR4O__I 00000100 f8c10000\n100 cyc MW4 1004 0\n300 cyc MU4_ADD 1004 0",
    ] {
        let mode = &bench(trace).analyze("")["modes"][0];
        assert_close(&mode["lifetime"]["live"], 4.0 / 128.0 * 0.2);
        assert_eq!(
            mode["run"]["outside"],
            json!({ "reads": 0, "writes": 0, "fetches": 1 }),
            "{trace}"
        );
    }
}

#[test]
fn a_tarmac_clock_is_given_or_said_to_be_assumed() {
    let bench = bench("10 clk MW4 1004 0\n30 clk MR4 1004 0");
    assert!(warnings(&bench.analyze("")).contains(&"clock"));
    let result = bench.analyze("--clock 100MHz");
    assert_close(&result["mission"]["lifetime"]["live"], 4.0 / 128.0 * 0.2);
    assert!(!warnings(&result).contains(&"clock"));
}

#[test]
fn a_tarmac_trace_that_is_cut_or_lacks_data_accesses_is_refused() {
    bench("10 clk MW4 1004 0\n30 clk MR4 10").refuses("", &["t:2", "cut short"]);
    bench("1 clk IT (1) 00001000 e5810000 A svc_s : STR r0,[r1]")
        .refuses("", &["without one load or store"]);
}

#[test]
fn a_native_copy_of_a_trace_gives_the_same_result() {
    for name in ["copy", "copy.gz", "copy.zst"] {
        let bench = bench(format!("{CLEAN}300,W,0x40000000,4,uart"));
        assert_eq!(
            bench.analyze(&format!("--trace-out {name}")),
            bench.analyze(&format!("--trace {name}"))
        );
    }
}

#[test]
fn a_native_trace_with_any_byte_changed_or_missing_is_refused() {
    let mut bench = bench(CLEAN);
    bench.analyze("--trace-out copy");
    let whole = bench.read("copy");
    for index in 0..whole.len() {
        let mut changed = whole.clone();
        changed[index] ^= 4;
        for damaged in [&changed[..], &whole[..index]] {
            bench = bench.with("t", damaged);
            bench.refuses("", &["error"]);
        }
    }
    bench.with("t", whole.repeat(2)).refuses("", &["damaged"]);
}

#[test]
fn no_row_is_dropped_without_a_word() {
    bench(format!("{CLEAN}#N/A,R,0x1000,4,a\n")).refuses("", &["t:4", "`#N/A` is not a time"]);
    bench(format!("{CLEAN}300,R,0x1000,3")).refuses("", &["t:4", "in the middle of this row"]);
    bench(format!("{CLEAN}300,R,0x1000,4,\"a\n400,R,0x1000,4,a\"\n"))
        .refuses("", &["t:5", "stray quote"]);
    bench(format!("Title\n5,R,0x1000,4,a\n{CLEAN}")).refuses("", &["t:3", "line 2 is an access"]);
    bench("10 clk MW4 1004 0\n30 clk core 0 MR4 1004 0").refuses("", &["t:2", "unknown dialect"]);
    assert_clean_result(
        &bench(format!("{CLEAN}#300,R,0x1000,4,a\n#NOTE\n400,W,0x1040,4,")).analyze(""),
    );
}
