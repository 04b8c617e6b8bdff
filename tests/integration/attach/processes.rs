//! Runs that fork, are stopped or are killed, and what they leave behind.

use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use serde_json::Value;

use super::{REPORTER, attach, command, run_reporter};
use crate::audit::{assert_objects, assert_whole};
use crate::toolchain::succeed;
use crate::workbench::{Ran, Workbench, assert_close};

/// A word that is live from 10 ns to 50 ns, in a run of 100 ns.
const WRITE: &str = "w:10:0x1000:4";
const READ: &str = "r:50:0x1000:4 finish:100";
const WORD: f64 = 4.0 / 128.0 * 0.4;

fn bench() -> Workbench {
    Workbench::new("modes.m.ends = true")
}

/// The result of a shell script, in which `VP` stands for the simulator.
fn of_script(script: &str) -> Value {
    let bench = bench().with("run.sh", script.replace("VP", REPORTER.to_str().unwrap()));
    attach(&bench, "p.toml w.toml --json", Path::new("sh"), "run.sh").json()
}

#[test]
fn the_side_of_a_fork_that_goes_on_is_recorded_to_its_end() {
    for middle in ["daemon", "daemon daemon", "child:0"] {
        assert_whole(&run_reporter(&bench(), "", &format!("{WRITE} {middle} {READ}")).json(), WORD);
    }
    assert_whole(&run_reporter(&bench(), "", &format!("{WRITE} {READ} child:1")).json(), WORD);
    assert_whole(&of_script(&format!("(sleep 0.3; VP {WRITE} {READ}) &")), WORD);
}

#[test]
fn accesses_on_both_sides_of_a_fork_earn_no_credit() {
    let result = run_reporter(&bench(), "", &format!("w:0:0x1000:4 fork {READ}")).json();
    assert_objects(&result, &["2 processes made accesses"]);
    assert_eq!(result["mission"]["withheld"][0]["cause"], "not_ended");
}

#[test]
#[ignore = "waits for ten seconds"]
fn a_child_that_stays_is_stopped_and_the_run_has_not_ended() {
    let result = run_reporter(&bench(), "", &format!("{WRITE} {READ} child:600")).json();
    assert_objects(&result, &["still running"]);
}

#[test]
fn a_script_cannot_hide_that_the_simulator_was_killed() {
    assert_whole(&of_script(&format!("VP {WRITE} r:50:0x1000:4 w:100:0x1000:4; true")), WORD);
    assert_objects(&of_script(&format!("VP {WRITE} r:50:0x1000:4 kill; true")), &["did not exit"]);
}

#[test]
fn neither_a_pipe_nor_a_daemon_can_hide_an_exit_status() {
    assert_whole(&of_script(&format!("VP {WRITE} {READ} exit:0 | cat")), WORD);
    for script in
        [format!("VP {WRITE} {READ} exit:3 | cat"), format!("VP {WRITE} daemon {READ} exit:3")]
    {
        assert_objects(&of_script(&script), &["exited with status 3"]);
    }
}

#[test]
fn a_stopped_run_is_verified_with_what_it_had_printed_into_its_buffer() {
    for (steps, status) in [("get:20", 0), ("peek", 1)] {
        let bench = Workbench::new("modes.m.duration = '80 ns'");
        let script = format!("put:10:7 {steps} get:50 put:100:8 stall");
        let mut derate = command(&bench, "p.toml w.toml --verify --out r.txt", &REPORTER, &script);
        let mut derate = derate.stdout(Stdio::null()).stderr(Stdio::piped()).spawn().unwrap();
        let mut errors = BufReader::new(derate.stderr.take().unwrap()).lines();
        assert_eq!(errors.next().unwrap().unwrap(), "stalled");
        assert_eq!(stop(derate, "INT"), Some(status), "{:?}", Vec::from_iter(errors));
    }
}

/// Starts a run that hangs, and returns `derate`, the simulator's process and its channel.
fn start_hanging(bench: &Workbench, script: &str) -> (Child, PathBuf, PathBuf) {
    let line = format!("{} {script} hang; true", REPORTER.display());
    std::fs::write(bench.path("run.sh"), line).unwrap();
    let flags = "p.toml w.toml --json --out r.json --max-fit 0.5";
    let mut derate = command(bench, flags, Path::new("sh"), "run.sh");
    let mut derate = derate.stdout(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap();
    let line = BufReader::new(derate.stdout.take().unwrap()).lines().next().unwrap().unwrap();
    let (pid, channel) = line.split_once(' ').unwrap();
    (derate, Path::new("/proc").join(pid), channel.into())
}

fn stop(mut derate: Child, signal: &str) -> Option<i32> {
    succeed(Command::new("sh").arg("-c").arg(format!("kill -{signal} {}", derate.id())));
    derate.wait().unwrap().code()
}

#[test]
fn a_run_that_is_stopped_meets_a_budget_only_if_its_window_was_over() {
    for (mode, signal, status) in [
        ("ends = true", "TERM", 1),
        ("duration = '200 ns'", "HUP", 1),
        ("duration = '80 ns'", "INT", 0),
    ] {
        let bench = Workbench::new(&format!("modes.m.{mode}"));
        let (derate, ..) = start_hanging(&bench, &format!("{WRITE} r:50:0x1000:4 w:100:0x1000:4"));
        assert_eq!(stop(derate, signal), Some(status), "{mode}");
        let result: Value = serde_json::from_slice(&bench.read("r.json")).unwrap();
        assert_close(
            &result["mission"]["bound"],
            if status == 0 { 4.0 / 128.0 * 0.5 } else { 1.0 },
        );
    }
}

#[test]
fn when_derate_is_killed_neither_the_simulator_nor_its_channel_is_left() {
    for script in [WRITE.to_owned(), format!("{WRITE} daemon r:50:0x1000:4")] {
        let bench = bench();
        let (derate, process, channel) = start_hanging(&bench, &script);
        // A process that has ended has no mappings, even before something has waited for it.
        let runs = || std::fs::read(process.join("maps")).is_ok_and(|maps| !maps.is_empty());
        assert!(runs() && channel.exists());
        assert_eq!(stop(derate, "KILL"), None);
        let start = Instant::now();
        while runs() || channel.exists() {
            assert!(start.elapsed() < Duration::from_secs(60), "{script}");
            std::thread::sleep(Duration::from_millis(10));
        }
    }
}

#[test]
fn a_damaged_library_in_the_cache_is_built_again() {
    // A socket's name has the stub preloaded.
    let bench = bench().edit("p.toml", "size = 128", "size = 128, socket = 'ram'");
    let run = || {
        let mut derate =
            command(&bench, "p.toml w.toml --json", &REPORTER, &format!("{WRITE} {READ}"));
        let ran = Ran::from(derate.env("XDG_CACHE_HOME", bench.path("cache")).output().unwrap());
        assert!(!ran.stderr.contains("LD_PRELOAD"), "{}", ran.stderr);
        assert_whole(&ran.json(), WORD);
    };
    run();
    let stub =
        std::fs::read_dir(bench.path("cache/derate")).unwrap().next().unwrap().unwrap().path();
    let whole = std::fs::read(&stub).unwrap();
    std::fs::write(&stub, &whole[..whole.len() / 4]).unwrap();
    run();
    assert_eq!(std::fs::read(&stub).unwrap().len(), whole.len());
}
