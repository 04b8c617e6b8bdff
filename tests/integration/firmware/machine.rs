//! The core, its devices and its host, as `analyze` shows them.

use serde_json::Value;

use super::image::*;
use super::{bench, run};
use crate::workbench::{Workbench, assert_close, live, named, warnings};

fn execution(image: &Image) -> Value {
    run(&bench(image), "analyze")["modes"][0]["run"]["firmware"].clone()
}

#[test]
fn variables_and_registers_are_live_from_their_write_to_their_last_read() {
    let result = run(&bench(&masked_copy()), "analyze");
    let mission = &result["mission"];
    // In cycles of ten: t0 from 0 to 7, t1 from 1 to 5, a0 from 7 to 9 and a7 from 8 to 9.
    let expected =
        [("input", 1), ("result", 2), ("reg:t0", 7), ("reg:t1", 4), ("reg:a0", 2), ("reg:a7", 1)];
    for (object, cycles) in expected {
        assert_close(live(mission, object), f64::from(cycles) / 10.0);
    }
    assert_close(&mission["fit"]["failure"], 4.0 * 1.7);
    assert_eq!((&mission["bound"], warnings(&result)), (&mission["fit"]["failure"], vec![]));
}

#[test]
fn fetches_are_reads_where_code_lies_in_sram() {
    let bench = bench(&masked_copy()).edit("p.toml", "immune = true", "ser = '131072 FIT/Mbit'");
    // Instruction n waits n cycles.
    assert_close(live(&run(&bench, "analyze")["mission"], "code:main"), 0.45);
}

#[test]
fn cycle_costs_and_memory_latency_come_from_the_platform() {
    let bench = bench(&masked_copy()).edit("p.toml", "load = 1", "load = 3, store = 2");
    let bench = bench.edit("p.toml", "size = 256,", "size = 256, latency = '50 ns',");
    // Seven others, two loads and a store; and three accesses of five cycles.
    let cycles = &run(&bench, "analyze")["modes"][0]["run"]["firmware"]["cycles"];
    assert_eq!(cycles, 7 + 2 * 3 + 2 + 3 * 5);
}

#[test]
fn it_prints_and_exits_by_ecall_tohost_semihosting_or_devices() {
    let (text, start) = (u32::from_le_bytes(*b"hi\n\0"), [lui(T0, DATA)]);
    let call = [addi(A1, T0, 0), addi(A2, 0, 3), addi(A7, 0, 64), ECALL, addi(A0, 0, 7)];
    let request =
        |call, block| [addi(A0, 0, call), addi(A1, T0, block), 0x01f0_1013, EBREAK, 0x4070_5013];
    // Writes `tohost`, and waits until the host has cleared it.
    let mail = |value| [addi(T1, T0, value), sw(T1, T0, 12), lw(T1, T0, 12), branch(1, T1, 0, -4)];
    let send = |letter: u8| [addi(T2, 0, letter.into()), store(1, T2, T1, 0)];
    let finish = [lui(T1, 0x10_0000), lui(T2, 0x7_3000), addi(T2, T2, 0x333), sw(T2, T1, 0)];
    let programs: [&[&[u32]]; 4] = [
        &[&start, &call, &EXIT],
        &[&start, &request(4, 0), &request(0x20, 4)],
        &[&start, &mail(20), &[addi(T1, 0, 15), sw(T1, T0, 12), jal(0, 0)]],
        &[&[lui(T1, 0x1000_0000)], &send(b'h'), &send(b'i'), &send(b'\n'), &finish],
    ];
    for program in programs {
        let image =
            Image::new(program).variable("text", &[text]).variable("reason", &[0x2_0026, 7]);
        let image =
            image.variable("tohost", &[0, 0]).variable("call", &[64, 0, 1, 0, DATA, 0, 3, 0]);
        let ran = execution(&image);
        assert_eq!((ran["printed"].as_str(), &ran["exit_code"]), (Some("hi\n"), &7.into()));
    }
}

#[test]
fn a_timer_interrupt_ends_a_sleep_and_its_handler_is_a_task() {
    let compare = [lui(T0, 0x0200_4000), addi(T1, 0, 100), sw(T1, T0, 0), sw(0, T0, 4)];
    let enable = [
        lui(T1, CODE),
        addi(T1, T1, 56),
        csrw(0x305, T1),
        addi(T1, 0, 0x88),
        csrw(0x304, T1),
        csrw(0x300, T1),
    ];
    let handler = [csrr(T2, 0x342), sw(T1, T0, 4), MRET];
    let image = Image::new(&[&compare, &enable, &[WFI, addi(A0, T2, 0)], &EXIT])
        .function("tick", &[&handler]);
    let result = run(&bench(&image), "analyze");
    let ran = &result["modes"][0]["run"]["firmware"];
    // 100 ticks of 10 cycles, and then six instructions.
    assert_eq!((&ran["cycles"], &ran["exit_code"]), (&1006.into(), &0x8000_0007u32.into()));
    assert_eq!(named(&result["modes"][0]["activations"], "tick")["jobs"], 1);
    // It also interrupts a loop, three times.
    let handler = [addi(T2, T2, 1), lw(T1, T0, 0), addi(T1, T1, 100), sw(T1, T0, 0), MRET];
    let image = Image::new(&[&compare, &enable, &[addi(A2, 0, 3), branch(1, T2, A2, 0)], &EXIT]);
    let result = run(&bench(&image.function("tick", &[&handler])), "analyze");
    assert_eq!(named(&result["modes"][0]["activations"], "tick")["jobs"], 3);
}

#[test]
fn the_limit_on_instructions_also_stops_a_program_that_sleeps_from_tick_to_tick() {
    let enable = [addi(T1, 0, 0x80), csrw(0x304, T1), lui(T0, 0x0200_4000), sw(0, T0, 4)];
    let tick = [addi(T2, T2, 1000), sw(T2, T0, 0), WFI, jump_back(3)];
    let ran =
        bench(&Image::new(&[&enable, &tick])).run("analyze --elf f.elf --max-instructions 100");
    ran.is_refusal(&["has not ended after"]);
}

#[test]
fn a_store_to_code_takes_effect() {
    let patch = [lui(T0, CODE), lui(T1, DATA), lw(T1, T1, 0)];
    let twice =
        [addi(A0, A0, 1), sw(T1, T0, 12), addi(T2, T2, 1), andi(A1, T2, 1), branch(1, A1, 0, -16)];
    let image = Image::new(&[&patch, &twice, &EXIT]).variable("new", &[addi(A0, A0, 40)]);
    assert_eq!(execution(&image)["exit_code"], 41);
}

#[test]
fn on_the_kernel_it_shares_memory_with_a_dsp() {
    let workload = "format = 1
        modes.run = { duration = '100 ns', ends = true }
        objects.shared = { base = 0x2080, size = 4 }
        tasks.other = { cycles = 3, produces.shared = 'start' }";
    let alone = run(&bench(&masked_copy()), "analyze");
    let bench = bench(&masked_copy()).with("w.toml", workload);
    let bench = bench.edit("p.toml", "[cores.cpu]", "dsps.dsp.clock = '100 MHz'\n[cores.cpu]");
    assert_eq!(run(&bench, "analyze")["mission"]["fit"], alone["mission"]["fit"]);
    // The DSP reads `result` in cycle 9, two after the core.
    let workload = workload
        .replace("cycles = 3, produces.shared = 'start'", "cycles = 9, consumes.result = 'end'");
    let bench = bench.with("w.toml", workload);
    assert_close(live(&run(&bench, "analyze")["mission"], "result"), 0.4);
}

#[test]
fn a_duration_ends_a_program_that_goes_on_and_leaves_its_data_open() {
    let image = Image::new(&[&[lui(T0, DATA), sw(0, T0, 0), jal(0, 0)]]).variable("kept", &[0]);
    let result = run(&bench(&image), "analyze --duration 1us");
    assert_close(&named(&result["mission"]["objects"], "kept")["lifetime"]["open"], 0.99);
    assert_eq!(result["modes"][0]["run"]["firmware"]["exit_code"], Value::Null);
}

#[test]
fn a_saved_ledger_is_refused_once_the_firmware_has_changed() {
    let bench = bench(&masked_copy());
    assert_eq!(run(&bench, "analyze --ledger-out l"), run(&bench, "analyze --ledger l"));
    let bench = bench.with("f.elf", masked_copy().function("more", &[&[RET]]).bytes());
    bench.run("analyze p.toml w.toml --elf f.elf --ledger l").is_refusal(&["has changed"]);
}

#[test]
fn a_run_that_goes_wrong_is_refused_with_its_address_and_function() {
    let floating_add = 0x0020_f053;
    let handled = [lui(T1, CODE), addi(T1, T1, 24), csrw(0x305, T1), floating_add, addi(A0, 0, 1)];
    let cases: [(&[&[u32]], &str); 7] = [
        (&[&[NOP, floating_add]], "0x0020f053 at 0x1008 in `work` is fadd, from the extension F"),
        (&[&handled, &[addi(A0, 0, 1)], &EXIT], "0x0020f053 at 0x1010 in `work`"),
        (
            &[&[lui(T0, 0x4000_0000), lw(T0, T0, 0)]],
            "load at 0x1008 in `work` finds no memory at 0x40000000",
        ),
        (&[&[jal(0, 0)]], "waits for ever at 0x1004 in `work`"),
        (&[&[WFI, NOP]], "waits for ever at 0x1008 in `work`"),
        (&[&[branch(0, 0, 0, 0)]], "not ended after 1000 instructions"),
        (&[&[ECALL]], "nothing handles the ecall at 0x1004 in `work`"),
    ];
    for (code, message) in cases {
        let bench = bench(&Image::new(&[&[jal(RA, 4)]]).function("work", code));
        for command in ["analyze p.toml", "estimate", "inject"] {
            let ran = bench.run(&format!("{command} --elf f.elf --max-instructions 1000"));
            ran.is_refusal(&[message, "f.elf"]);
        }
    }
}

#[test]
fn a_file_that_is_no_program_for_the_core_is_refused() {
    let refusal = |bytes: &[u8], part| {
        Workbench::new("")
            .with("f.elf", bytes)
            .run("analyze --elf f.elf")
            .is_refusal(&[part, "f.elf"]);
    };
    refusal(b":10010000214601", "not an ELF file");
    refusal(&masked_copy().bytes()[..250], "damaged or cut short");
    refusal(&Image { machine: 40, ..masked_copy() }.bytes(), "for Arm");
    let bench = bench(&masked_copy()).edit("p.toml", "base = 0x2000", "base = 0x3000");
    bench
        .run("analyze p.toml --elf f.elf")
        .is_refusal(&["no memory that `cpu` reaches has 0x2000"]);
}

#[test]
fn no_damage_to_a_file_makes_the_program_panic() {
    let whole = crate::workbench::shipped("workloads/firmware/filter.elf");
    let headers = (16..116).step_by(3).chain((whole.len() - 900..whole.len()).step_by(29));
    for at in headers.chain((700..whole.len() - 900).step_by(251)) {
        let mut bytes = whole.clone();
        bytes[at] ^= [0xff, 0x80, 0x01][at % 3];
        let ran =
            Workbench::new("").with("f.elf", bytes).run("estimate --elf f.elf --duration 20us");
        assert!([0, 2].contains(&ran.status), "byte {at}: {}", ran.stderr);
    }
}
