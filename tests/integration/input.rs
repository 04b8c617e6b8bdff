//! Files as people save them, and files that are past a limit.

use std::fs::File;

use crate::workbench::{Workbench, assert_close, shipped};

/// The same text as Windows, an old Mac and PowerShell would save it.
fn resaved(text: &str) -> [Vec<u8>; 4] {
    let windows = format!("\u{feff}{}", text.replace('\n', "\r\n\r\n"));
    [
        text.replace('\n', "\r").into_bytes(),
        windows.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        text.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        windows.into_bytes(),
    ]
}

fn sample(name: &str) -> String {
    String::from_utf8(shipped(&format!("tests/samples/{name}"))).unwrap()
}

#[test]
fn an_import_is_the_same_in_any_encoding_and_with_any_line_ending() {
    for text in ["board.ld", "sram.xml", "control.amxmi"].map(sample) {
        let imported = |bytes: &[u8]| {
            let bench = Workbench::new("").with("in", bytes);
            assert_eq!(bench.run("init in").stderr, "");
            ["platform.toml", "workload.toml"].map(|name| bench.read(name))
        };
        let plain = imported(text.as_bytes());
        assert!(resaved(&format!("\n{text}")).iter().all(|bytes| imported(bytes) == plain));
    }
}

#[test]
fn a_vcd_is_the_same_in_any_encoding_and_below_a_title() {
    let text = sample("sram.vcd").replace("10 ns", "10NS").replace("$var", "$VAR");
    for bytes in resaved(&format!("Dump of the nightly run\n{text}")) {
        let bench = Workbench::new("modes.m.period = '1 µs'").with("t", bytes);
        let result =
            bench.analyze("--trace t --signals clock=clk;enable=!cen;write=we;address=addr");
        // One word of 32 waits from 200 to 500 ns.
        assert_close(&result["mission"]["derating"], 0.3 / 32.0);
    }
}

#[test]
fn colours_and_odd_spaces_lose_no_access() {
    let tarmac = "100 ns MW4 1000 0\n\x1b[1;31m300 ns \x1b[0mMR4\u{a0}1000 0\0\n";
    let bench = Workbench::new("modes.m.period = '1 us'").with("t", tarmac);
    assert_close(&bench.analyze("--trace t")["mission"]["derating"], 0.2 / 32.0);
    let bench = bench.with("t", sample("sram.vcd").replace("1! 0#", "1!\u{b7}0#"));
    bench.refuses("--trace t --signals clock=clk,read=we,address=addr", &["t:26", "ASCII"]);
    bench
        .with("in", format!("\x1b[1m{}", sample("board.ld")))
        .run("init in")
        .is_refusal(&["line 1"]);
}

#[test]
fn a_campaign_log_that_has_been_through_windows_keeps_its_runs() {
    let log = String::from_utf8(shipped("tests/stored/1/campaign.log")).unwrap();
    let windows = format!("\u{feff}{}", log.replace('\n', "\r\n"));
    let wide = Vec::from_iter(windows.encode_utf16().flat_map(u16::to_le_bytes));
    let bench = Workbench::new("").with("wide", wide).with("windows", windows);
    assert_eq!(bench.run("merge wide --log new").stdout, "new has 8 runs.\n");
    assert_eq!(bench.run("merge wide --log windows").stdout, "windows has 8 runs.\n");
}

#[test]
fn a_decimal_comma_is_read_unless_it_could_mark_thousands() {
    let workload = "modes.m = { trace = 't', period = '0,5 µs' }
        objects.x = { base = '4K', size = '0,0625 KiB' }
        tasks.b.reads.x.fail = '12,5 %'";
    let bench = || Workbench::new(workload).with_trace("t", "0,W,0X1000,64,a 100,R,4K,64,b");
    assert_close(&bench().analyze("")["mission"]["derating"], 0.5 * 0.2 * 0.125);
    for size in ["'1,024'", "'1,024 KiB'", "1,024"] {
        bench().edit("w.toml", "'0,0625 KiB'", size).refuses("", &["w.toml:3", "thousands"]);
    }
    bench().edit("w.toml", "'12,5 %'", "0,125").refuses("", &["w.toml:4", "thousands"]);
    bench().run("inject p.toml w.toml --beam m=1,024/3,5e10").is_refusal(&["`1,024`", "thousands"]);
}

#[test]
fn what_is_past_a_limit_is_refused_with_the_limit() {
    let component = "<component xmlns='http://www.accellera.org/XMLSchema/IPXACT/1685-2014'";
    let attributes: String = (0..100_000).map(|number| format!(" a{number}=''")).collect();
    let regions: String =
        (0..1025).map(|number| format!("r{number} : o = {number}, l = 1\n")).collect();
    let doubling: String = (0..40)
        .map(|level| {
            let call = format!("<items type='RunnableCall' runnable='r{}'/>", level + 1);
            format!("<runnables name='r{level}'><callGraph>{call}{call}</callGraph></runnables>")
        })
        .collect();
    let model = sample("control.amxmi").replace("sense?", "r0?");
    for (text, limit) in [
        (format!("{component}>{}", "<a>".repeat(100_000)), "80 deep"),
        (format!("{component}{attributes}/>"), "256 attributes"),
        (format!("<!DOCTYPE a [<!ENTITY b 'c'>]>{component}/>"), "DOCTYPE"),
        (format!("MEMORY {{ r : o = {}", "(".repeat(100_000)), "80 deep"),
        (format!("MEMORY {{ r : o = {}", "-".repeat(100_000)), "80 deep"),
        (format!("MEMORY {{ {regions} }}"), "1024 memories"),
        (
            model.replace("</swModel>", &format!("{doubling}<runnables name='r40'/></swModel>")),
            "1 million",
        ),
    ] {
        Workbench::new("").with("in", text).run("init in").is_refusal(&[limit]);
    }
    let bench = Workbench::new("").with("t", "$scope module a $end\n".repeat(100_000));
    bench.refuses("--trace t --signals clock=c,read=r,address=a", &["t:2049", "4 KiB"]);
    File::create(bench.path("huge")).unwrap().set_len(17 << 30).unwrap();
    bench.run("init huge").is_refusal(&["64 MiB"]);
    bench.run("merge huge --log all").is_refusal(&["16384 MiB"]);
    bench.refuses("--trace huge", &["256 KiB"]);
}
