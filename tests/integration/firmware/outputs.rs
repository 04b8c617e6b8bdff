//! What goes into and out of a program: peripherals, and calls to the host.

use serde_json::Value;

use super::image::*;
use super::{bench, bench_with_port, number, run, with_keys};
use crate::reference::reference;
use crate::stored::stored;
use crate::toolchain::run_in;
use crate::workbench::{Workbench, assert_close, live, named, warnings};

const IMMUNE: &str = "immune = true";
const STRUCK: &str = "ser = '131072 FIT/Mbit'";

/// Six cycles. `duty` waits for cycle 1, and its low byte is stored to `address` in cycle 3.
fn drives(address: u32) -> Image {
    let code = [lui(T0, DATA), lw(T1, T0, 0), lui(T2, address), store(1, T1, T2, address & 0x7ff)];
    Image::new(&[&code, &EXIT]).variable("duty", &[0x55])
}

/// The FIT of a variable, by exhaustive injection and by the estimate.
fn harm(bench: &Workbench, variable: &str, flags: &str) -> [Value; 2] {
    let measured = run(bench, &format!("inject --exhaustive {flags}"));
    let estimated = run(bench, &format!("estimate --runs 0 {flags}"));
    [&named(&measured["objects"], variable)["measured"], named(&estimated["variables"], variable)]
        .map(|row| row["fit"].clone())
}

#[test]
fn a_store_to_a_peripheral_is_an_output_for_every_command() {
    let bench = bench_with_port(&drives(PORT), IMMUNE);
    harm(&bench, "duty", "").iter().for_each(|fit| assert_close(fit, 1.0 / 6.0));
    let result = run(&bench, "analyze --max-fit 100");
    assert_eq!(result["modes"][0]["run"]["firmware"]["peripheral_stores"], 1);
    assert!(result["assumptions"].to_string().contains("1 store to peripherals, at 0x4000"));
    let measured = run(&bench, "characterize --runs 1000");
    let mut entries = measured["entries"].as_array().unwrap().iter();
    let fail = &entries.find(|it| it["object"] == "duty").unwrap()["fail"];
    assert!((number(&fail["low"])..number(&fail["high"])).contains(&0.25), "{fail}");
}

#[test]
fn it_stays_an_output_beside_variables_that_are_named_as_outputs() {
    let bench = bench_with_port(&drives(PORT).variable("log", &[0]), IMMUNE);
    harm(&bench, "duty", "--output log").iter().for_each(|fit| assert_close(fit, 1.0 / 6.0));
}

#[test]
fn a_memory_is_plain_only_if_it_holds_the_programs_data_or_the_user_says_so() {
    let stores = |bench: Workbench| {
        run(&bench, "analyze")["modes"][0]["run"]["firmware"]["peripheral_stores"].clone()
    };
    // A memory with upsets, and the part of the ROM that the program leaves free.
    assert_eq!(stores(bench_with_port(&drives(PORT), STRUCK)), 1);
    assert_eq!(stores(bench(&drives(CODE + 0x200))), 1);
    assert_eq!(stores(bench_with_port(&drives(PORT), "immune = true, peripheral = false")), 0);
    let in_sram = || bench(&drives(DATA + 0x80));
    assert_eq!(stores(in_sram()), 0);
    assert_eq!(
        stores(in_sram().edit("p.toml", "256, ser = \"131072 FIT/Mbit\"", "256, immune = true")),
        0
    );
    assert_eq!(
        stores(in_sram().edit("p.toml", "size = 256,", "size = 256, peripheral = true,")),
        1
    );
}

#[test]
fn a_stray_store_is_an_output_in_a_peripheral_and_not_in_an_idle_memory() {
    // A store that nothing reads, whose address is one flip from the port's.
    let code = [lui(T0, DATA), sw(0, T0, 0)];
    let image = Image::new(&[&code, &print(0), &EXIT]).variable("unused", &[0]);
    let sdc = |keys| {
        let bench = bench_with_port(&image, keys).edit("p.toml", "0x4000", "0x6000");
        let result = run(&bench, "inject --exhaustive --only registers");
        named(&result["objects"], "reg:t0")["measured"]["outcomes"]["sdc"]["runs"].clone()
    };
    assert_eq!([sdc(IMMUNE), sdc(STRUCK)], [1, 0]);
}

#[test]
fn a_register_with_upsets_drives_the_outside_world_before_and_after_its_store() {
    let bench = bench_with_port(&drives(PORT), STRUCK);
    let result = run(&bench, "analyze");
    assert_close(&named(&result["mission"]["memories"], "port")["fit"]["sdc"], 1.0);
    let measured = run(&bench, "inject --exhaustive");
    assert_close(&named(&measured["objects"], "(no object)")["measured"]["fit"], 1.0);
}

/// Eight cycles. A register gives the offset of the word that is loaded in cycle 4 and sent.
fn looks_up(register: u32) -> Image {
    let input = [lui(T2, register), lw(T1, T2, (register & 0x7ff) as i32)];
    let output = [lui(T0, DATA), add(T0, T0, T1), lw(T1, T0, 0), sw(T1, T2, 0)];
    Image::new(&[&input, &output, &EXIT]).variable("first", &[1]).variable("second", &[2])
}

#[test]
fn a_file_feeds_an_input_register() {
    let keys = "peripheral_inputs = [{ base = 0x4020, file = 'adc.bin' }]";
    let bench = with_keys(bench_with_port(&looks_up(PORT + 0x20), IMMUNE), keys);
    let bench = bench.with("adc.bin", 4u32.to_le_bytes());
    harm(&bench, "second", "").iter().for_each(|fit| assert_close(fit, 4.0 * 4.0 / 8.0));
    let result = run(&bench, "analyze --max-fit 100 --ledger-out l");
    assert_eq!(live(&result["mission"], "first"), 0.0);
    assert_eq!(warnings(&result), ["constant_input"]);
    let bench = bench.with("adc.bin", 0u32.to_le_bytes());
    bench.run("analyze p.toml w.toml --elf f.elf --ledger l").is_refusal(&["has changed"]);
    let bench = bench.with("adc.bin", "");
    bench.run("analyze p.toml w.toml --elf f.elf").is_refusal(&["this file is empty", "w.toml:3"]);
}

#[test]
fn each_load_takes_the_next_bytes_of_a_file_that_repeats_and_the_uart_then_has_data() {
    let receive = |offset| immediate(0x03, 4, T1, T0, offset);
    let echo = [receive(5), andi(T1, T1, 1), branch(0, T1, 0, -8), receive(0), store(1, T1, T0, 0)];
    let image = Image::new(&[&[lui(T0, 0x1000_0000)], &echo, &echo, &echo, &EXIT]);
    let keys = "peripheral_inputs = [{ base = 0x1000_0000, size = 1, file = 'keys' }]";
    let result = run(&with_keys(bench(&image), keys).with("keys", "ab"), "analyze");
    assert_eq!(result["modes"][0]["run"]["firmware"]["printed"], "aba");
}

#[test]
fn a_register_that_is_said_to_read_back_needs_no_file() {
    let keys = "peripheral_inputs = [{ base = 0x4000, size = 256 }]";
    let bench = with_keys(bench_with_port(&looks_up(PORT + 0x20), IMMUNE), keys);
    harm(&bench, "first", "").iter().for_each(|fit| assert_close(fit, 4.0 * 4.0 / 8.0));
}

/// Makes the call `first` and then the call 93. It then prints `!`, and exits by the finisher.
fn yields(first: i32) -> Image {
    let calls = [addi(A7, 0, first), ECALL, addi(A7, 0, 93), ECALL, addi(A0, 0, 0x21)];
    let finish = [lui(T1, 0x10_0000), lui(T2, 0x5000), addi(T2, T2, 0x555), sw(T2, T1, 0)];
    let main = Image::new(&[&set_handler(14), &calls, &print(A0), &finish]);
    main.function("handler", &[&skip_instruction()])
}

#[test]
fn the_host_takes_calls_only_until_one_has_reached_the_programs_handler() {
    // Fourteen instructions, and four in the handler in place of each call that it takes.
    let cases = [
        (1, "", 14 + 2 * 3),
        (1, "host_calls = true", 7 + 3),
        (93, "", 5),
        (64, "", 7),
        (93, "host_calls = false", 14 + 2 * 3),
    ];
    for (first, keys, instructions) in cases {
        let result = run(&with_keys(bench(&yields(first)), keys), "analyze");
        let ran = &result["modes"][0]["run"]["firmware"];
        assert_eq!(ran["instructions"], instructions, "{first} {keys}");
    }
}

#[test]
fn an_exit_call_that_the_handler_has_taken_names_the_key() {
    let main = Image::new(&[&set_handler(7), &[ECALL], &EXIT, &[jal(0, 0)]]);
    let bench = bench(&main.function("handler", &[&skip_instruction()]));
    bench.run("analyze p.toml --elf f.elf").is_refusal(&["never ends", "host_calls = true"]);
}

/// Copies `table` to `duty` so many times, and prints a constant.
fn overwrites(times: usize) -> Workbench {
    let copies = [lw(T1, T0, 0), sw(T1, T0, 4)].repeat(times);
    let image = Image::new(&[&[lui(T0, DATA)], &copies, &print(0), &EXIT]);
    bench(&image.variable("table", &[7]).variable("duty", &[0]))
}

#[test]
fn a_variable_that_keeps_being_overwritten_unread_draws_a_warning_until_each_write_is_an_output() {
    for flags in ["", "--output duty"] {
        for command in ["analyze", "estimate", "inject --runs 10", "characterize --runs 2"] {
            let arguments = format!("{command} p.toml --elf f.elf {flags}");
            let warns =
                |times| overwrites(times).run(&arguments).stderr.contains("[unread_variable");
            assert_eq!([warns(4), warns(2)], [true, false], "{arguments}");
        }
    }
    let result = run(&with_keys(overwrites(4), "each_write = ['duty']"), "analyze");
    assert_eq!(warnings(&result), [""; 0]);
}

#[test]
fn a_measurement_earns_no_credit_while_an_output_may_be_unnamed() {
    let bound = |flags: &str| {
        let bench = overwrites(4).with("w.toml", "format = 1\ninclude = ['m.toml']");
        bench.run(&format!("characterize p.toml w.toml --elf f.elf --out m.toml {flags}"));
        named(&run(&bench, &format!("analyze {flags}"))["mission"]["objects"], "table")["bound"]
            .clone()
    };
    // `table` is last read in cycle 7 of 13.
    assert_close(&bound(""), 4.0 * 7.0 / 13.0);
    assert!(number(&bound("--output exit-code")) < 0.1);
}

/// `motor.elf` runs for 6 cycles, and sends `duty` to a peripheral after it has waited for 1. The
/// release that wrote the stored files took that for no output, and `duty` for harmless.
fn motor(command: &str, include: &str) -> (i32, Value) {
    let bench = stored(2).with("w.toml", format!("format = 1\ninclude = [{include}]"));
    let ran = bench.run(&format!("{command} motor-platform.toml w.toml --elf motor.elf --json"));
    (ran.status, serde_json::from_str(&ran.stdout).expect(&ran.stderr))
}

#[test]
fn probabilities_from_before_stores_were_outputs_still_open_and_earn_no_credit() {
    for file in ["'motor-measured.toml'", "'motor-estimated.toml'"] {
        let (_, result) = motor("analyze", file);
        let duty = named(&result["mission"]["objects"], "duty");
        assert_eq!(duty["fit"]["failure"], 0.0);
        assert_close(&duty["bound"], 4.0 / 6.0);
    }
}

#[test]
fn a_measurement_earns_credit_only_for_the_peripherals_that_it_was_made_with() {
    let bound = |keys_then: &str| {
        let bench = bench_with_port(&drives(PORT), keys_then);
        bench.run("characterize p.toml --elf f.elf --output exit-code --out m.toml");
        let bench = bench.edit("p.toml", keys_then, IMMUNE);
        let bench = bench.with("w.toml", "format = 1\ninclude = ['m.toml']");
        let result = run(&bench, "analyze --output exit-code");
        named(&result["mission"]["objects"], "duty")["bound"].clone()
    };
    assert!((1.0 / 6.0..1.5 / 6.0).contains(&number(&bound(IMMUNE))));
    assert_close(&bound("immune = true, peripheral = false"), 4.0 / 6.0);
}

#[test]
fn a_new_estimate_earns_its_credit() {
    let bench = bench_with_port(&drives(PORT), IMMUNE);
    run(&bench, "estimate --probabilities-out e.toml");
    let result = run(&bench.with("w.toml", "format = 1\ninclude = ['e.toml']"), "analyze");
    assert_close(&named(&result["mission"]["objects"], "duty")["bound"], 1.0 / 6.0);
}

#[test]
fn a_log_from_before_still_gives_its_result_and_meets_no_budget() {
    let (status, result) = motor("inject --only memory --runs 20 --log motor.log", "");
    assert_eq!((status, warnings(&result)), (0, vec!["outdated_log"]));
    assert_eq!(result["measured"]["outcomes"]["masked"]["runs"], 20);
    let (status, result) = motor("inject --runs 20 --log motor-whole.log --max-fit 100", "");
    assert_eq!((status, &result["budgets"][0]["verdict"]), (1, &"not_shown".into()));
    assert_eq!(motor("inject --runs 20 --max-fit 100", "").0, 0);
}

#[test]
fn a_ledger_from_before_still_opens_and_its_run_is_checked() {
    let (_, result) = motor("analyze --ledger motor.ledger", "");
    assert_close(live(&result["mission"], "duty"), 1.0 / 6.0);
    assert_eq!(result["modes"][0]["run"]["firmware"]["peripheral_stores"], 1);
}

#[test]
#[ignore = "needs DERATE_REFERENCE, a RISC-V GCC and picolibc"]
fn the_reference_programs_give_their_right_value_or_no_verdict() {
    let files = ["cc", "exit.c", "silent.c", "yields.S", "periph.toml"].into_iter();
    let bench = files.fold(Workbench::new(""), |bench, name| {
        bench.with(name, reference(&format!("faults/firmware/{name}")))
    });
    let build = |arguments: &str| run_in(&bench, &format!("sh ./cc f.elf {arguments}"));
    build("silent.c -DPWM=0x40000010");
    let measured = bench.run("inject periph.toml --elf f.elf --runs 200 --json").json();
    let estimated = bench.run("estimate periph.toml --elf f.elf --json").json();
    for fit in [&measured["measured"]["fit"], &estimated["fit"]] {
        assert!((6.5..7.5).contains(&number(fit)), "{fit}");
    }
    for (flags, duration, cause) in [
        ("", "", "has no output"),
        ("-DFOREVER", "--duration 1ms", "has no output"),
        ("-DADC=0x40000020 -DPRINT", "", "nothing feeds"),
        ("-DRXN -DPRINT", "", "nothing feeds"),
        ("-DRX -DPRINT", "--duration 1ms", "has no output"),
        ("-DTRAP -DPWM=0x50000010", "", "finds no memory"),
    ] {
        build(&format!("silent.c {flags}"));
        for command in ["inject", "estimate", "analyze --max-fit 1e6"] {
            bench
                .run(&format!("{command} periph.toml --elf f.elf {duration}"))
                .is_refusal(&[cause]);
        }
    }
    build("yields.S -nostdlib");
    let fit = number(&bench.run("analyze --elf f.elf --json").json()["mission"]["fit"]["failure"]);
    assert!((fit - 25.3).abs() < 0.05, "{fit}");
}
