//! The audit of a waveform's values, from its data signals.

use std::fmt::Write;

use serde_json::Value;

use crate::audit::{assert_objects, audit};
use crate::toolchain::run_in;
use crate::workbench::{Workbench, assert_close, shipped};

const PORT: &str = "clock=clk,enable=cs,write=we,mask=be,address=addr";
const DATA: &str = "write_data=d,read_data=q";

/// A dump of a port of 32 bits with a mask of `mask_bits`. Each cycle lists the signals that change
/// before its edge, in hexadecimal. Cycle `n` has its edge at `10 n + 5` ns.
fn dump(mask_bits: usize, cycles: &[&str]) -> Workbench {
    let widths =
        [("clk", 1), ("cs", 1), ("we", 1), ("be", mask_bits), ("addr", 5), ("d", 32), ("q", 32)];
    let declared = widths.map(|(name, bits)| format!("$var wire {bits} {name} {name} $end\n"));
    let mut text = format!("$timescale 1ns $end\n{}$enddefinitions $end\n", declared.concat());
    for (cycle, changes) in cycles.iter().enumerate() {
        writeln!(text, "#{} 0clk", 10 * cycle).unwrap();
        for (name, value) in changes.split_whitespace().filter_map(|it| it.split_once('=')) {
            let nibbles = value
                .chars()
                .map(|it| it.to_digit(16).map_or("xxxx".to_owned(), |it| format!("{it:04b}")));
            let bits = String::from_iter(nibbles);
            let width = widths.iter().find(|it| it.0 == name).unwrap().1;
            writeln!(text, "b{} {name}", &bits[bits.len().saturating_sub(width)..]).unwrap();
        }
        writeln!(text, "#{} 1clk", 10 * cycle + 5).unwrap();
    }
    Workbench::new("modes.m.period = '1 us'").with("t.dump", text)
}

fn analyze(bench: &Workbench, keys: &str) -> Value {
    bench.analyze(&format!("--trace t.dump --signals {PORT},{keys}"))
}

/// Checks that so many reads were compared, and that all were right.
#[track_caller]
fn assert_sound(result: &Value, reads: u64) {
    assert_eq!(
        (&audit(result)["whole"], &audit(result)["compared_reads"]),
        (&true.into(), &reads.into())
    );
}

#[track_caller]
fn assert_caught(result: &Value) {
    assert_objects(result, &["where the stream had left"]);
}

/// Word 2 is written, its byte 1 is written again, and it is read at 25 ns.
const START: [&str; 3] = ["cs=1 we=1 be=f addr=2 d=11223344", "be=2 d=0000aa00", "we=0"];

#[test]
fn a_read_is_compared_with_the_bytes_that_were_written_and_changes_no_lifetime() {
    // The word is overwritten at the very edge at which the read's data is sampled.
    let bench = dump(4, &[&START[..], &["q=1122aa44 we=1 be=f d=0", "cs=0 q=0"]].concat());
    let result = analyze(&bench, DATA);
    assert_sound(&result, 1);
    assert_eq!(result["mission"], analyze(&bench, "")["mission"]);
    assert!(result["assumptions"].to_string().contains("writes `d`, reads `q` 1 cycle later"));
    assert_caught(&analyze(&bench, &format!("{DATA},read_latency=2")));
}

#[test]
fn a_wrong_value_is_placed_at_its_address_and_at_the_time_of_its_read() {
    let result = analyze(&dump(4, &[&START[..], &["cs=0 q=11ffaa44"]].concat()), DATA);
    assert_caught(&result);
    assert_eq!(audit(&result)["first_wrong"]["address"], 0x100a);
    assert_close(&audit(&result)["first_wrong"]["seconds"], 25e-9);
}

#[test]
fn a_byte_that_is_not_known_is_not_compared() {
    let unknown_read = dump(4, &[&START[..], &["cs=0 q=1x22aax0"]].concat());
    assert_sound(&analyze(&unknown_read, DATA), 1);
    let unknown_write = dump(4, &[START[0], "be=3 d=0000x0bb", "we=0", "cs=0 q=112277bb"]);
    assert_sound(&analyze(&unknown_write, DATA), 1);
    let some_bits =
        ["cs=1 we=1 be=ffffffff addr=2 d=11223344", "be=0000000f d=0", "we=0", "cs=0 q=11223340"];
    assert_sound(&analyze(&dump(32, &some_bits), DATA), 1);
    // The dump ends before the data comes, and the read still counts.
    let cut_short = analyze(&dump(4, &START), DATA);
    assert_sound(&cut_short, 0);
    assert_eq!(cut_short["modes"][0]["run"]["accesses"]["reads"], 1);
}

#[test]
fn a_write_at_a_skipped_edge_is_caught_unless_it_lies_in_the_warmup() {
    let bench = dump(4, &[START[0], "cs=x d=55555555", "cs=1 we=0", "cs=0 q=55555555"]);
    assert_caught(&analyze(&bench, &format!("{DATA},unknown=skip")));
    assert_sound(&analyze(&bench, &format!("{DATA} --warmup 20ns")), 0);
}

#[test]
fn data_signals_that_could_check_nothing_are_refused() {
    let bench = dump(4, &START);
    for (keys, cause) in [
        ("write_data=d", "no port has `read_data`"),
        ("read_latency=2", "no `read_data`"),
        ("read_data=q,read_latency=65", "0 to 64"),
        ("read_data=q[15:0]", "`q[31:0]`"),
        ("read_data=!q", "active low"),
    ] {
        bench.refuses(&format!("--trace t.dump --signals {PORT},{keys}"), &[cause]);
    }
}

/// A dump of `data_ram.v` with these parameters.
fn simulated(format: &str, parameters: &[&str]) -> Workbench {
    let bench = Workbench::new("").with("ram.v", shipped("tests/samples/data_ram.v"));
    let parameters = String::from_iter(parameters.iter().map(|it| format!(" -Ptb.{it}")));
    run_in(&bench, &format!("iverilog{parameters} -o sim ram.v; vvp sim -{format}"));
    bench
}

#[track_caller]
fn assert_well_checked(result: &Value) {
    let reads = audit(result)["compared_reads"].as_u64().unwrap();
    assert!(reads > 400, "{reads}");
    assert_sound(result, reads);
}

#[test]
#[ignore = "needs Icarus Verilog"]
fn a_simulated_sram_passes_with_its_own_latency_and_with_no_other() {
    for (format, real) in [("vcd", 0), ("vcd", 1), ("fst", 1), ("fst", 2)] {
        let bench = simulated(format, &[&format!("LATENCY={real}")]);
        let with = |latency| analyze(&bench, &format!("scope=ram,{DATA},read_latency={latency}"));
        assert_well_checked(&with(real));
        (0..4).filter(|&latency| latency != real).for_each(|latency| assert_caught(&with(latency)));
    }
}

#[test]
#[ignore = "needs Icarus Verilog"]
fn a_wrong_polarity_or_order_of_bits_is_caught() {
    let bench = simulated("vcd", &[]);
    for (right, wrong) in [
        ("write=we", "write=!we"),
        ("enable=cs", "enable=!cs"),
        ("mask=be", "mask=!be"),
        ("mask=be", "mask=be[0:3]"),
        ("data=d", "data=d[0:31]"),
        ("address=addr", "address=addr[3:0]"),
        ("address=addr", "address=addr2"),
    ] {
        let signals = format!("scope=ram,{PORT},{DATA}").replace(right, wrong);
        assert_caught(&bench.analyze(&format!("--trace t.dump --signals {signals}")));
    }
}

#[test]
#[ignore = "needs Icarus Verilog"]
fn a_second_port_is_caught_until_it_is_declared() {
    for order in ["WRITE_FIRST=0", "WRITE_FIRST=1"] {
        let bench = simulated("fst", &["SECOND_PORT=1", order]);
        let first = format!("scope=ram,{DATA}");
        assert_caught(&analyze(&bench, &first));
        let second = "--signals scope=ram,clock=clk,write=we2,address=addr2";
        assert_well_checked(&analyze(&bench, &format!("{first} {second},write_data=d2")));
        assert_eq!(audit(&analyze(&bench, &format!("{first} {second}")))["whole"], true);
    }
}
