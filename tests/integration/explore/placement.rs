//! Which objects go where.

use super::{assert_near, simulated, three_objects};
use crate::workbench::{Workbench, assert_close, named, shipped};

fn with_bank(bench: Workbench, bytes: u64) -> Workbench {
    let keys = "base = 0x2000, ser = '1024 FIT/Mbit', protection = 'secded'";
    bench.add("p.toml", &format!("memories.safe = {{ {keys}, size = {bytes} }}"))
}

#[test]
fn the_protected_bank_takes_the_objects_that_gain_most_together() {
    // 48 bytes hold `a` and `b`, which beat `a` and `c`, although `c` gains more for each byte.
    for (bytes, fit) in [(8, 0.15), (24, 0.05), (48, 0.03), (56, 0.0)] {
        let result = with_bank(three_objects(), bytes).explore("--place");
        assert_near(&result["placed"]["fit"], fit);
        assert_near(&result["present"]["fit"], 0.18);
        assert_eq!(result["gap"], 0.0);
    }
    let ruled = with_bank(three_objects(), 48).explore("--place --pin c=safe --forbid a=safe");
    assert_near(&ruled["placed"]["fit"], 0.1);
}

#[test]
fn data_in_no_object_keeps_its_place() {
    let bench = with_bank(three_objects(), 24).add("t.csv", "\n90,W,0x2000,8,w");
    let result = bench.explore("--place");
    assert_eq!(named(&result["placement"], "a")["base"], 0x2008);
    assert_near(&result["placed"]["fit"], 0.08);
}

#[test]
fn a_placement_is_simulated_again_and_written_as_a_workload() {
    let bench = with_bank(simulated(), 80).edit(
        "w.toml",
        "table.size = 80",
        "table = { size = 80, memory = 'sram' }",
    );
    let bench = bench.edit("w.toml", "size = 16", "size = 16, memory = 'sram'");
    let result = bench.explore("--place --workload-out placed.toml");
    assert_eq!(result["confirmation"]["simulated_again"], true);
    assert_near(&result["confirmation"]["fit"], 0.9 / 8.0);
    assert_close(&result["confirmation"]["fit"], bench.confirms("p.toml placed.toml"));
}

#[test]
fn objects_stay_within_reach_of_their_processors_and_out_of_rom() {
    let result = Workbench::example("driver-assist").explore("--place");
    assert!(
        result["confirmation"]["fit"].as_f64().unwrap()
            < result["present"]["fit"].as_f64().unwrap()
    );
    assert!(result["placement"].as_array().unwrap().iter().all(|seat| seat["memory"] != "rom"));
}

#[test]
fn a_name_stays_text_in_the_linker_script() {
    let bench = with_bank(three_objects(), 16).edit("w.toml", "objects.a", "objects.'a*/ \"x'");
    bench.explore("--place --linker-out p.ld");
    let script = bench.text("p.ld");
    assert!(script.contains(".derate.a____x 0x2000 : { KEEP(*(.data.a____x "), "{script}");
    assert_eq!(script.matches("/*").count(), script.matches("*/").count());
}

/// The CRC example with a workload that names its ELF file, and these further lines.
fn firmware(workload: &str) -> Workbench {
    let bench = Workbench::new(&format!("{workload}\nmodes.m.firmware.elf = 'f.elf'"));
    let bench = bench.with("p.toml", shipped("workloads/firmware/platform.toml"));
    bench.with("f.elf", shipped("workloads/firmware/crc.elf"))
}

#[test]
fn a_placement_of_firmware_cannot_be_written_as_a_workload() {
    let declared = "objects.spare = { base = 0x8000_8000, size = 4 }";
    for (workload, files) in [("", "--elf f.elf"), ("", "w.toml"), (declared, "w.toml")] {
        let bench = firmware(workload);
        let ran = bench.run(&format!("explore p.toml {files} --place --workload-out new.toml"));
        ran.is_refusal(&["cannot move the variables of firmware", "linker script"]);
        assert!(!bench.path("new.toml").exists());
    }
}

#[test]
fn a_workload_that_is_written_for_firmware_has_its_declared_objects_and_finds_its_elf_file() {
    let command = "explore p.toml w.toml --by object --max-cost 100 --workload-out out/new.toml";
    let [bare, bench] = ["", "objects.spare = { base = 0x8010_1000, size = 4 }"].map(firmware);
    [&bare, &bench].iter().for_each(|bench| std::fs::create_dir(bench.path("out")).unwrap());
    bare.run(command).is_refusal(&["declares no objects"]);
    assert_eq!(bench.run(command).status, 0);
    let again = bench.run("analyze p.toml out/new.toml --json").json();
    assert_eq!(again["mission"], bench.analyze("")["mission"]);
}
