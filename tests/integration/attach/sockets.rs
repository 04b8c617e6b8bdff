//! What real platforms do with their sockets.

use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::LazyLock;

use serde_json::Value;

use super::{attach, command, live_bytes, messages};
use crate::toolchain::{SANITIZERS, compile, succeed};
use crate::workbench::{Ran, Workbench, assert_close, named, warnings};

fn build(name: &str, more: &str) -> PathBuf {
    let source = "tests/cpp/attach/scripted.cpp";
    compile("c++", name, &format!("-std=c++17 {SANITIZERS} {source} -lsystemc {more}"))
}

static UNCHANGED: LazyLock<PathBuf> = LazyLock::new(|| build("unchanged", ""));
static MARKED: LazyLock<PathBuf> =
    LazyLock::new(|| build("marked", "-DWITH_DERATE -l:libderate.a"));

/// The workbench, whose memory has these keys, for a run of 100 ns.
fn bench(keys: &str) -> Workbench {
    let bench = Workbench::new("modes.m = { duration = \"100 ns\", ends = true }");
    bench.edit("p.toml", "size = 128", &format!("size = 128, {keys}"))
}

const RAM: &str = "socket = \"ram.socket\"";
const WORD: &str = "a:w:0x1000:4 a:wait:30 a:r:0x1000:4 a:wait:70";

fn run(keys: &str, program: &Path, script: &str) -> Ran {
    attach(&bench(keys), "p.toml w.toml --json", program, script)
}

fn live(keys: &str, script: &str) -> Value {
    live_bytes(&run(keys, &UNCHANGED, script).json()["mission"])
}

#[test]
#[ignore = "needs SystemC"]
fn an_access_happens_at_the_time_stamp_plus_its_delay_at_any_resolution() {
    for femtoseconds in [1, 1000, 1_000_000] {
        let script =
            format!("resolution:{femtoseconds} a:wait:10 a:w:0x1000:4 a:ahead:30 a:r:0x1000:4");
        assert_close(&live(RAM, &script), 4.0 * 0.3);
    }
}

#[test]
#[ignore = "needs SystemC"]
fn byte_enables_and_streaming_touch_only_their_bytes() {
    assert_close(&live(RAM, "a:wait:50 a:mask:100 a:r:0x1000:8"), 3.0 * 0.5);
    assert_close(&live(RAM, "a:wait:50 a:stream:2 a:r:0x1000:8"), 2.0 * 0.5);
    let half_written = "a:wait:40 a:mask:0011 a:w:0x1000:4 a:wait:10 a:r:0x1000:4";
    assert_close(&live(RAM, half_written), 2.0 * 0.5 + 2.0 * 0.1);
}

#[test]
#[ignore = "needs SystemC"]
fn a_debug_write_is_a_load_and_neither_a_debug_read_nor_a_failed_one_counts() {
    let script =
        "a:wait:20 a:load:0x1000:4 a:wait:30 a:r:0x1000:4 a:wait:30 a:peek:0x1000:8 a:r:0x1200:4";
    let result = run(RAM, &UNCHANGED, script).json();
    assert_close(&live_bytes(&result["mission"]), 4.0 * 0.3);
    assert_eq!(result["modes"][0]["run"]["attached"]["failed"], 1);
}

#[test]
#[ignore = "needs SystemC"]
fn decoupled_initiators_count_in_the_order_of_effect_and_by_their_process() {
    // The read at 10 ns sees the write at 40 ns, so sorting by time would lose it.
    let script = "quantum:50 a:ahead:40 a:w:0x1000:4 b:wait:10 b:r:0x1000:4 b:wait:50 b:r:0x1000:4";
    let mode = &run(RAM, &UNCHANGED, script).json()["modes"][0];
    assert_close(&named(&mode["tasks"], "b.run")["fit"]["raw"], 4.0 / 128.0 * 0.2);
    assert_eq!(mode["run"]["clamped"], 1);
    assert_close(&mode["run"]["attached"]["quantum_seconds"], 50e-9);
}

#[test]
#[ignore = "needs SystemC"]
fn a_memory_is_found_by_any_name_that_leads_to_it() {
    let both = "a:w:0x8000:4 b:wait:30 b:r:0x8000:4";
    assert_close(&live("socket = \"shared.socket\", socket_base = 0x8000", both), 1.2);
    for socket in ["box.socket", "box.regs.socket", "box.regs"] {
        assert_close(&live(&format!("socket = \"{socket}\""), &WORD.replace("0x1", "0x2")), 1.2);
    }
    assert_close(&live("socket = \"bus.in\", socket_base = 0x1000", WORD), 1.2);
    for ports in ["\"ram\"", "[\"ram.socket\", \"ram.second\"]"] {
        assert_close(
            &live(&format!("socket = {ports}"), "a:w:0x1000:4 b:wait:30 b:r:0x3000:4"),
            1.2,
        );
    }
    run("socket = \"ram.sockt\"", &UNCHANGED, "a:hang").is_refusal(&["p.toml:2", "`ram.socket`"]);
    run("socket = \"shared\"", &UNCHANGED, both).is_refusal(&["0x8000", "socket_base"]);
}

#[test]
#[ignore = "needs SystemC"]
fn dmi_is_refused_for_a_tracked_memory_and_for_a_pointer_of_the_bus_itself() {
    let ran = run(RAM, &UNCHANGED, &format!("a:dmi:0x1000 a:dmi:0x2000 a:dmi:0 {WORD}"));
    assert!(ran.stderr.contains("refused\ngranted\nrefused\n"), "{}", ran.stderr);
    assert!(messages(&ran.json()["assumptions"]).contains("DMI was refused for `sram`"));
    run(RAM, &UNCHANGED, "a:dmi:0x1000 a:wait:5").is_refusal(&["some processor models then halt"]);
    // A model that waits for the target's hint never gets to ask.
    let hinted = run(RAM, &UNCHANGED, WORD).json();
    assert_eq!(hinted["modes"][0]["run"]["attached"]["dmi_refused"][0], "sram");
}

#[test]
#[ignore = "needs SystemC"]
fn traffic_that_may_bypass_us_puts_the_whole_memory_into_the_bound() {
    let allowed = format!("{RAM}, allow_dmi = true");
    let (bus, shared) =
        ("socket = \"bus.in\", socket_base = 0x1000", "socket = \"shared\", socket_base = 0x8000");
    for (keys, more, reason) in [
        (&allowed[..], "a:dmi:0x1000", "DMI pointer"),
        (RAM, "a:r:0x3000:4", "`ram.second`"),
        (bus, "a:f:0x1000:4", "`bus.fetch`"),
        (shared, "b:wait:10 b:r:0x8000:4 b:unanswered:0x8000:4", "non-blocking"),
    ] {
        let result = run(keys, &UNCHANGED, &format!("{WORD} {more}")).json();
        assert_close(&result["mission"]["bound"], 1.0);
        assert!(messages(&result["warnings"]).contains(reason));
    }
    let reported = run(&allowed, &MARKED, "a:dmi:0x1000 a:wait:50 a:direct:8:4").json();
    assert_close(&reported["mission"]["bound"], 4.0 / 128.0 * 0.5);
}

#[test]
#[ignore = "needs SystemC"]
fn the_targets_that_are_not_tracked_are_listed() {
    let result = run(RAM, &UNCHANGED, &format!("{WORD} a:r:0x2000:4")).json();
    let listed = messages(&result["assumptions"]);
    assert!(
        listed.contains("`ram.second`, `box.regs.socket` (with traffic), `shared.socket`."),
        "{listed}"
    );
}

#[test]
#[ignore = "needs SystemC"]
fn markers_hold_for_their_own_process_by_each_way_in() {
    let script = "a:mode:m a:task:x b:task:y a:wait:10 a:r:0x1000:4 b:wait:20 b:r:0x1004:4";
    for (keys, way) in [(RAM, ""), ("ports = 1", "probe"), ("ports = 1", "track:ram")] {
        let tasks = &run(keys, &MARKED, &format!("{way} {script}")).json()["mission"]["tasks"];
        assert_close(&named(tasks, "x")["fit"]["raw"], 4.0 / 128.0 * 0.1);
        assert_close(&named(tasks, "y")["fit"]["raw"], 4.0 / 128.0 * 0.2);
    }
    let probed = run("ports = 1", &MARKED, &format!("probe {WORD}")).json();
    assert!(messages(&probed["warnings"]).contains("`ram.second` is another way"));
    run("ports = 1", &MARKED, "track:rom").is_refusal(&["`rom`, which is no target socket"]);
    let mut alone = Command::new(&*MARKED);
    alone.args(["probe", "a:dmi:0x1000"]).env("ASAN_OPTIONS", "detect_leaks=0");
    assert_eq!(succeed(&mut alone), "granted\ndone at 0 s\n");
}

#[test]
#[ignore = "needs SystemC"]
fn a_write_to_a_register_switches_the_task_of_its_own_processor() {
    let register =
        "memories.regs = { base = 0x2000, size = 8, immune = true, socket = \"box\" }\ndsps";
    let bench = bench(RAM).edit("p.toml", "dsps", register);
    let bench =
        bench.edit("w.toml", "modes", "tasks.t.when = { written = 0x2004, value = 7 }\nmodes");
    let script = "a:w:0x2004:4:7 a:wait:10 a:r:0x1000:4 b:wait:20 b:r:0x1004:4";
    let result = attach(&bench, "p.toml w.toml --json", &UNCHANGED, script).json();
    assert_close(&named(&result["mission"]["tasks"], "t")["fit"]["raw"], 4.0 / 128.0 * 0.1);
    assert_close(&named(&result["mission"]["tasks"], "b.run")["fit"]["raw"], 4.0 / 128.0 * 0.2);
}

#[test]
#[ignore = "needs SystemC"]
fn nothing_is_lost_however_the_program_ends() {
    assert_close(&live(RAM, &format!("{WORD} a:exit:0")), 1.2);
    for (end, cause) in [("a:exit:3", "status 3"), ("a:kill", "signal 9")] {
        let ran = run(RAM, &UNCHANGED, &format!("{WORD} a:w:0x1000:4 {end}"));
        assert!(ran.status == 2 && ran.stderr.contains(cause), "{}", ran.stderr);
        let result: Value = serde_json::from_str(&ran.stdout).unwrap();
        assert_close(&live_bytes(&result["mission"]), 1.2);
    }
}

#[test]
#[ignore = "needs SystemC"]
fn ctrl_c_ends_the_program_behind_a_script_and_keeps_what_it_did() {
    let line = format!(
        "ls >/dev/null; {} a:w:0x1000:4 a:wait:30 a:r:0x1000:4 a:hang; true",
        UNCHANGED.display()
    );
    let bench = bench(RAM).with("vp.sh", line);
    let mut command =
        command(&bench, "p.toml w.toml --json --out r.json", Path::new("sh"), "vp.sh");
    let mut derate = command.stdout(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap();
    let mut lines = BufReader::new(derate.stdout.take().unwrap()).lines();
    assert!(lines.any(|line| line.unwrap() == "hanging"));
    succeed(Command::new("sh").arg("-c").arg(format!("kill -INT {}", derate.id())));
    assert!(derate.wait().unwrap().success());
    let result: Value = serde_json::from_slice(&bench.read("r.json")).unwrap();
    // The run is what there was of it: 30 ns, and not the 100 that would dilute it.
    assert_close(&live_bytes(&result["mission"]), 4.0);
    assert!(warnings(&result).contains(&"short_run"));
}

#[test]
#[ignore = "needs SystemC"]
fn the_list_is_a_platform_file_with_the_addresses_that_initiators_use() {
    let script = format!("{WORD} a:r:0x2000:4 a:hang uart");
    let bench = Workbench::new("");
    let listed = attach(&bench, "--list", &UNCHANGED, &script);
    assert!(
        listed.stdout.contains("socket = \"box.regs.socket\"\nbase = 0x2000\n"),
        "{}",
        listed.stdout
    );
    let draft: toml::Table = listed.stdout.parse().unwrap();
    // `shared` has seen no access, and `regs` offers DMI. Both may be SRAM for all that shows.
    for (name, is_sram) in [("ram", true), ("shared", true), ("regs", true), ("uart", false)] {
        assert_eq!(draft["memories"][name].get("ser").is_some(), is_sram, "{}", listed.stdout);
    }
    assert!(listed.stdout.contains("# socket = \"ram.second\""));
    let bench = bench.with("p.toml", listed.stdout);
    let run = |more| attach(&bench, "p.toml --json", &UNCHANGED, &format!("{WORD} uart {more}"));
    // The socket that the draft leaves out is noticed as soon as it is used.
    let result = run("a:r:0x3000:4").json();
    assert!(warnings(&result).contains(&"unseen_memory"));
    let result = run("").json();
    assert_close(&live_bytes(named(&result["mission"]["memories"], "ram")), 1.2);
    assert!(result["assumptions"].to_string().contains("guessed to be a peripheral"));
}

#[test]
#[ignore = "needs SystemC"]
fn a_program_that_silences_the_banner_is_not_taken_for_a_static_one() {
    let ran = run(RAM, &UNCHANGED, &format!("quiet {WORD}"));
    assert_close(&live_bytes(&ran.json()["mission"]), 1.2);
}

#[test]
#[ignore = "needs SystemC"]
fn a_systemc_that_cannot_be_attached_is_refused_with_the_next_way() {
    let header =
        "#define SC_VERSION_MAJOR 3\n#define SC_VERSION_MINOR 9\n#define SC_VERSION_PATCH 9\n";
    let bench = bench(RAM);
    std::fs::create_dir_all(bench.path("other/include/sysc/kernel")).unwrap();
    let bench = bench.with("other/include/sysc/kernel/sc_ver.h", header);
    attach(&bench, "p.toml --systemc other", &UNCHANGED, WORD)
        .is_refusal(&["3.9.9", "derate::track()"]);

    // The library holds all that a program with SystemC linked into it would.
    let library = succeed(Command::new("c++").arg("-print-file-name=libsystemc.so"));
    attach(&bench, "p.toml", Path::new(library.trim()), "")
        .is_refusal(&["statically", "derate::track()"]);
}
