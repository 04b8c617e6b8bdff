//! Peripherals that the platform describes, and their drafts from an SVD file.

use serde_json::Value;

use super::image::*;
use super::{bench, run};
use crate::workbench::{Workbench, assert_close, messages, named, shipped, warnings};

fn with_registers(image: &Image, registers: &str) -> Workbench {
    let tables = format!("[peripherals.io]\nbase = {PORT}\nsize = 64\n[peripherals.io.registers]");
    bench(image).edit("p.toml", "[cores.cpu]", &format!("{tables}\n{registers}\n[cores.cpu]"))
}

fn firmware(bench: &Workbench) -> Value {
    run(bench, "analyze --output exit-code")["modes"][0]["run"]["firmware"].take()
}

/// Exits with the sum of four loads, the last of which comes after a store.
fn sums() -> Workbench {
    let take = |offset| [lw(T1, T0, offset), add(A0, A0, T1)];
    let store = [addi(T1, 0, 0x7f), sw(T1, T0, 8)];
    let image =
        Image::new(&[&[lui(T0, PORT)], &take(0), &take(4), &take(4), &store, &take(8), &EXIT]);
    let registers = "ID = { offset = 0, constant = 0x40 }\nADC = { offset = 4, file = 'adc.bin' }\n\
                     CR = { offset = 8, reset = 5, writable = 0xf0 }";
    with_registers(&image, registers).with("adc.bin", [1, 0, 0, 0, 2, 0, 0, 0])
}

#[test]
fn a_register_is_a_constant_or_a_sequence_or_reads_back() {
    let ran = firmware(&sums());
    assert_eq!(
        (&ran["exit_code"], &ran["peripheral_stores"]),
        (&(0x40 + 3 + 0x75).into(), &1.into())
    );
    // The mode's own file overrides the platform's.
    let bench =
        super::with_keys(sums(), "peripheral_inputs = [{ base = 0x4004, file = 'own.bin' }]");
    assert_eq!(firmware(&bench.with("own.bin", [4, 0, 0, 0]))["exit_code"], 0x40 + 8 + 0x75);
}

#[test]
fn an_input_that_never_changes_is_reported() {
    assert_eq!(firmware(&sums())["constant_inputs"], serde_json::json!(["io.ID"]));
    let result = run(&sums().with("adc.bin", [7, 0, 0, 0]), "analyze");
    assert!(warnings(&result).contains(&"constant_input"));
    assert!(messages(&result["warnings"]).contains("`io.ID`, `io.ADC`"), "{}", result["warnings"]);
}

#[test]
fn a_load_of_several_registers_takes_one_value_from_each() {
    let take = [lw(T1, T0, 0), add(A0, A0, T1)];
    let image = Image::new(&[&[lui(T0, PORT)], &take, &take, &EXIT]);
    let registers = "IDLE = { offset = 0, bits = 8, reset = 1 }\n\
                     ID = { offset = 1, bits = 8, constant = 2 }\n\
                     ADC = { offset = 2, bits = 16, file = 'adc.bin' }";
    let ran = firmware(&with_registers(&image, registers).with("adc.bin", [3, 0, 4, 0, 9, 9]));
    assert_eq!(ran["exit_code"], 0x03_0201 + 0x04_0201);
    assert_eq!(ran["constant_inputs"], serde_json::json!(["io.IDLE", "io.ID"]));
}

#[test]
fn a_file_is_read_through_the_bit_band() {
    // It prints `0` plus bit 9 of the register at 0x4000_0000, twice.
    let print = [0x6801, 0x3130, 0x7011];
    let start = [0x4804, 0x4a05];
    let end = [0xe004, 0xbf00, 0x0024, 0x4200, 0x0000, 0x1000];
    let image = Image::thumb(&[&start, &print, &print, &end, &THUMB_EXIT]);
    let bench = with_registers(&image, "ADC = { offset = 0, bits = 16, file = 'adc.bin' }");
    let bench = bench.edit("p.toml", "base = 16384", "base = 0x4000_0000");
    assert_eq!(firmware(&bench.with("adc.bin", [0, 2, 0xff, 0]))["printed"], "10");
}

#[test]
fn a_store_to_a_register_is_an_output_unless_it_is_said_not_to_be() {
    let image = Image::new(&[&[lui(T0, PORT), addi(T1, 0, 1), NOP, sw(T1, T0, 0)], &EXIT]);
    for (keys, fit) in [("", 4.0 * 2.0 / 6.0), (", output = false", 0.0)] {
        let bench = with_registers(&image, &format!("OUT = {{ offset = 0{keys} }}"));
        let result = run(&bench, "inject --exhaustive --output exit-code");
        assert_close(&named(&result["objects"], "reg:t1")["measured"]["fit"], fit);
    }
}

#[test]
fn a_load_where_a_peripheral_has_no_register_gets_no_verdict() {
    let image = Image::new(&[&[lui(T0, PORT), lw(A0, T0, 32)], &EXIT]);
    let ran = with_registers(&image, "").run("inject p.toml --elf f.elf");
    ran.is_refusal(&["0x4020", "nothing feeds"]);
}

#[test]
fn a_ready_bit_follows_its_switch_after_a_delay() {
    let poll = [lw(T1, T0, 0), andi(T1, T1, 2), branch(0, T1, 0, -8)];
    let image = Image::new(&[&[lui(T0, PORT), addi(T1, 0, 1), sw(T1, T0, 0)], &poll, &EXIT]);
    // The store is in cycle 2, and the loads in 3, 6, 9 and so on. Five cycles follow from the last.
    for (keys, cycles) in
        [("", 8), (", follows = 'CR.0'", 8), (", follows = 'CR.0', after = '100 ns'", 17)]
    {
        let bench = with_registers(
            &image,
            &format!("CR = {{ offset = 0, ready = [{{ bit = 1{keys} }}] }}"),
        );
        assert_eq!(firmware(&bench)["cycles"], cycles, "{keys}");
    }
    let bench =
        with_registers(&image, "CR = { offset = 0, ready = [{ bit = 1, follows = 'CR.2' }] }");
    bench.run("analyze p.toml --elf f.elf --max-instructions 1000").is_refusal(&["has not ended"]);
}

#[test]
fn an_interrupt_wakes_the_core_until_its_bit_is_cleared() {
    // It stores 1 to CR in cycle 5. After each of two sleeps it stores 1 to SR, and again to CR.
    let start =
        [lui(T0, PORT), addi(T1, 0, 1024), add(T1, T1, T1), csrw(0x304, T1), addi(T1, 0, 1)];
    let serve = [WFI, sw(T1, T0, 4), sw(T1, T0, 0)];
    let image = Image::new(&[&start, &[sw(T1, T0, 0)], &serve, &serve, &EXIT]);
    for (keys, cycles) in [
        ("every = '1 us'", 204),
        ("every = '1 us', when = 'CR.0'", 209),
        ("after = '1 us', when = 'CR.0'", 210),
        ("every = '1 us', cleared_by = 'CR'", 204),
        // A stored 1 does not clear it, so the second sleep ends at once.
        ("every = '1 us', cleared_by = 'zero'", 107),
    ] {
        let status = format!("SR = {{ offset = 4, interrupt = {{ line = 3, bit = 0, {keys} }} }}");
        let bench = with_registers(&image, &format!("CR = {{ offset = 0 }}\n{status}"));
        assert_eq!(firmware(&bench)["cycles"], cycles, "{keys}");
    }
}

#[test]
fn on_a_cortex_m_an_interrupt_has_its_line_in_the_nvic() {
    // It waits for ISPR to have a bit, and prints that.
    let wait = [0x4803, 0x6801, 0x2900, 0xd0fc, 0x4802, 0x7001, 0xe004, 0xbf00];
    let image = Image::thumb(&[&wait, &[0xe200, 0xe000, 0x0000, 0x1000], &THUMB_EXIT]);
    let bench =
        with_registers(&image, "SR = { offset = 0, interrupt = { line = 6, after = '1 us' } }");
    assert_eq!(firmware(&bench)["printed"], "@");
}

#[test]
fn a_register_that_makes_no_sense_is_refused_at_its_line() {
    for (registers, message) in [
        ("A = { offset = 0, bits = 24 }", "8, 16 or 32"),
        ("A = { offset = 0 }\nB = { offset = 2, bits = 8 }", "overlap"),
        ("A = { offset = 0, reset = 1, constant = 2 }", "two values"),
        ("A = { offset = 0, bits = 8, constant = 256 }", "255"),
        ("A = { offset = 64 }", "68"),
        ("A = { offset = 0, file = 'none.bin' }", "none.bin"),
        ("A = { offset = 0, ready = [{ bit = 0, follows = 'B.1' }] }", "`B`"),
        ("A = { offset = 0, ready = [{ bit = 0, follows = 'A' }] }", "names no bit"),
        (
            "A = { offset = 0, ready = [{ bit = 0 }, { bit = 1, follows = 'A.0' }] }",
            "no store sets",
        ),
        ("A = { offset = 0, file = 'odd.bin' }", "whole values of 32 bits"),
        ("A = { offset = 0, file = 'odd.bin', bits = 8, writable = 1 }", "a file gives every bit"),
        ("A = { offset = 0, interrupt = { line = 1, after = '1 us', cleared_by = 'A' } }", "`bit`"),
        ("A = { offset = 0, interrupt = { line = 1 } }", "`every` or `after`"),
    ] {
        let bench = with_registers(&masked_copy(), registers).with("odd.bin", [1, 2, 3]);
        bench.run("analyze p.toml --elf f.elf").is_refusal(&[message, "p.toml:"]);
    }
    let bench = with_registers(&masked_copy(), "").edit("p.toml", "base = 16384", "base = 0x20f0");
    bench.run("analyze p.toml --elf f.elf").is_refusal(&["overlaps the memory `sram`"]);
}

fn svd() -> Workbench {
    let script = "MEMORY { FLASH (rx) : ORIGIN = 0x08000000, LENGTH = 64K  RAM (rwx) : ORIGIN = 0x20000000, LENGTH = 8K }";
    Workbench::new("").with("chip.svd", shipped("tests/samples/chip.svd")).with("link.ld", script)
}

#[test]
fn init_drafts_the_core_and_the_peripherals_of_an_svd_file() {
    let bench = svd();
    let ran = bench.run("init link.ld chip.svd");
    assert_eq!(ran.status, 0, "{}", ran.stderr);
    let platform: toml::Table = toml::from_slice(&bench.read("platform.toml")).unwrap();
    let expected = toml::toml! {
        [CLOCK]
        base = 0x4000_0000
        registers.CR = { offset = 0, reset = 0x83, writable = 0xffff_fffdu32, ready = [{ bit = 1, follows = "CR.0" }] }
        [UART0]
        base = 0x4000_1000
        registers.SR = { offset = 0, bits = 16, constant = 0xc0, ready = [{ bit = 7 }] }
        registers.DR = { offset = 4, bits = 16, constant = 0 }
        [UART1]
        base = 0x4000_2000
        registers.SR = { offset = 0, bits = 16, constant = 0xc0, ready = [{ bit = 7 }] }
        registers.DR = { offset = 4, bits = 16, constant = 0 }
        [ADC]
        base = 0x4000_3000
        registers.CH0_RESULTA = { offset = 0x10, constant = 0 }
        registers.CH0_RESULTB = { offset = 0x14, constant = 0 }
        registers.CH1_RESULTA = { offset = 0x30, constant = 0 }
        registers.CH1_RESULTB = { offset = 0x34, constant = 0 }
    };
    assert_eq!(platform["peripherals"], expected.into());
    let core = &platform["cores"]["core"];
    assert_eq!(
        (core["isa"].as_str(), core["priority_bits"].as_integer()),
        (Some("armv7-m"), Some(4))
    );
    assert!(
        ["own registers", "UART0.SR", "interrupts"].iter().all(|it| ran.stdout.contains(it)),
        "{}",
        ran.stdout
    );
}

#[test]
fn a_broken_svd_file_is_refused_at_its_line() {
    for (from, to, message) in [
        ("0x40001000", "0x4000z", "not a number"),
        ("0x40001000", "0x140001000", "more than 32 bits"),
        ("derivedFrom=\"UART0\"", "derivedFrom=\"UART1\"", "from itself"),
        ("<addressOffset>4</addressOffset>", "", "has no <addressOffset>"),
        ("<dim>2</dim><dimIncrement>0x20", "<dim>99999</dim><dimIncrement>0x20", "limit is 4096"),
    ] {
        svd().edit("chip.svd", from, to).run("init chip.svd").is_refusal(&[message, "chip.svd:"]);
    }
}
