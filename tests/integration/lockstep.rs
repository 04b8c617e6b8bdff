//! Pairs of cores in lockstep. 128 bytes collect 1 FIT.

use crate::workbench::{Workbench, assert_close, messages, named, shipped};

/// A task reads 64 bytes of its core's own memory and 32 of a shared one, and masks half of all.
fn bench() -> Workbench {
    let more = "memories.tcm = { base = 0, size = 128, ser = '1024 FIT/Mbit' }\n\
                lockstep.pair.memories = ['tcm']\ndsps";
    Workbench::new(
        "objects = { own = { memory = 'tcm', size = 64 }, shared = { memory = 'sram', size = 32 } }\n\
         modes.run.period = '1 us'\n\
         goals.safe = { handling_time = '1 ms', reaction_time = '1 us' }\n\
         [tasks.work]\ncycles = 10\nconsumes = { own = 'start', shared = 'start' }\n\
         reads = { own.fail = 0.5, shared.fail = 0.5 }",
    )
    .edit("p.toml", "dsps", more)
}

#[test]
fn a_pair_detects_upsets_in_both_copies_of_its_own_memory_and_none_in_a_shared_one() {
    let result = bench().analyze("");
    let [tcm, sram] = ["tcm", "sram"].map(|it| &named(&result["mission"]["memories"], it)["fit"]);
    assert_close(&tcm["raw"], 2.0);
    assert_close(&tcm["detected"], 1.0);
    assert_close(&tcm["failure"], 0.0);
    assert_close(&sram["failure"], 0.125);
    assert_close(&sram["detected"], 0.0);
    assert_close(&result["mission"]["bound"], 1.125);
    assert_close(&result["goals"][0]["bound"], 0.125);
    let timed = bench().run("timing p.toml w.toml --json").json();
    assert!(messages(&timed["assumptions"]).contains("`pair` is a pair in lockstep"));
    let injected = bench().run("inject p.toml w.toml --exhaustive --json").json();
    assert_close(&injected["measured"]["outcomes"]["detected"]["fit"], 1.0);
}

#[test]
fn a_code_in_a_pair_corrects_first_and_is_paid_twice() {
    let found = bench().run("explore p.toml w.toml --pin sram=none --json").json();
    let safest = found["front"].as_array().unwrap().last().unwrap();
    assert_close(&safest["cost"], 2.0 * 32.0 * 7.0);
    assert!(safest["detected"].as_f64().unwrap() < 1e-6);
}

#[test]
fn a_pair_that_is_named_after_a_core_has_its_registers() {
    let [platform, program] =
        ["platform.toml", "crc.elf"].map(|it| shipped(&format!("workloads/firmware/{it}")));
    let bench = Workbench::new("").with("p.toml", platform).with("f.elf", program);
    let registers = |bench: &Workbench| {
        let result = bench.run("analyze p.toml --elf f.elf --json").json();
        named(&result["mission"]["memories"], "registers")["fit"].clone()
    };
    let alone = registers(&bench)["failure"].as_f64().unwrap();
    let bench = bench.edit("p.toml", "[cores.cpu]", "[lockstep.cpu]\n[cores.cpu]");
    assert_close(&registers(&bench)["detected"], 2.0 * alone);
    let other = bench.edit("p.toml", "lockstep.cpu", "lockstep.gpu");
    other.run("analyze p.toml --elf f.elf").is_refusal(&["p.toml:", "no memory of its own"]);
}

#[test]
fn a_pair_pays_twice_for_an_interleave_and_for_the_energy_of_a_code() {
    let costs = "schemes.secded.cost = { read_energy = '1 pJ', write_energy = '1 pJ' }\ndsps";
    let bench = bench().edit("p.toml", "dsps", costs);
    let dearest = |bench: &Workbench, flags: &str| {
        let found = bench.run(&format!("explore p.toml w.toml --pin sram=none --json {flags}"));
        found.json()["front"].as_array().unwrap().last().unwrap()["cost"].clone()
    };
    // Each core reads 16 words in a microsecond.
    assert_close(&dearest(&bench, "--cost energy"), 2.0 * 16.0);
    let keys = "base = 0, strikes = [0.5, 0.5], interleave_cost.2.bits = 10,";
    let bench = bench.edit("p.toml", "base = 0,", keys);
    assert_close(&dearest(&bench, ""), 2.0 * (32.0 * 7.0 + 10.0));
}

#[test]
fn the_fmeda_names_the_pair_as_the_mechanism() {
    let bench = bench();
    bench.analyze("--fmeda f.csv");
    let rows = String::from_utf8(bench.read("f.csv")).unwrap();
    let row = |memory| rows.lines().find(|row| row.contains(memory)).unwrap();
    assert!(row("\"tcm\"").contains("\"lockstep\"") && row("\"sram\"").contains("\"none\""));
}
