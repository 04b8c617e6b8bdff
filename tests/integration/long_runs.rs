//! A long run says so before it starts, reports its progress, and can be cancelled.

use std::io::{BufRead, BufReader, Write};
use std::process::{Command, Stdio};
use std::sync::{Arc, Mutex};

use derate::{Progress, Study};

use crate::workbench::Workbench;

const PLATFORM: &str = "format = 1\nclocks.core = '1 GHz'\ndsps.d = {}\n\
                        memories.sram = { base = 0, size = '1 MiB', ser = '500 FIT/Mbit' }\n";

/// The task `a` writes `x` in each of its periods, and `b` reads it so many `times` in a second.
fn two_tasks(period: &str, size: u32, times: u32) -> Workbench {
    let workload = format!(
        "modes.run.period = '1 s'\n\
         objects = {{ x.size = {size}, y = {{ size = 4, output = true }} }}\n\
         tasks.a = {{ cycles = 10, produces.x = 'end', period = '{period}' }}\n\
         tasks.b = {{ cycles = 10, produces.y = 'end', consumes.x = {{ pattern = 'start', times = {times} }} }}\n"
    );
    Workbench::new(&workload).with("p.toml", PLATFORM)
}

/// The first report of work, at which the analysis is cancelled.
fn first_work(bench: &Workbench) -> (String, u64, Option<u64>) {
    let mut study = Study::load(bench.path("p.toml"), bench.path("w.toml")).unwrap();
    let heard = Arc::new(Mutex::new(None));
    let [written, read] = [heard.clone(), heard.clone()];
    study.on_progress(move |progress| {
        if let Progress::Work { things, done, total, .. } = progress {
            written.lock().unwrap().get_or_insert((things.to_owned(), done, total));
        }
    });
    study.cancel_when(move || read.lock().unwrap().is_some());
    assert!(study.analyze().is_err_and(|error| error.is_cancelled()));
    heard.lock().unwrap().take().unwrap()
}

#[test]
fn a_long_simulation_names_its_cause_in_a_pipe() {
    // 16 s hold 1.58e8 periods of 101 ns. 4096 bytes a million times are 1.02e9 bursts of 4.
    for (bench, parts) in [
        (
            two_tasks("101 ns", 4, 1),
            ["`a` runs 1.58e8 jobs", "101 ns", "period of 1 s", "multiple"],
        ),
        (two_tasks("1 s", 4096, 1_000_000), ["`b`", "1.02e9", "`times = 1000000`", "`burst`"]),
    ] {
        let mut command = Command::new(env!("CARGO_BIN_EXE_derate"));
        command.args(["analyze", "p.toml", "w.toml"]).current_dir(bench.path(""));
        let mut child = command.stdout(Stdio::null()).stderr(Stdio::piped()).spawn().unwrap();
        let line = BufReader::new(child.stderr.take().unwrap()).lines().next().unwrap().unwrap();
        child.kill().and_then(|()| child.wait()).unwrap();
        assert!(line.starts_with("note: mode `run` will take long"), "{line}");
        assert!(parts.iter().all(|part| line.contains(part)), "{line}");
    }
}

#[test]
fn a_simulation_is_cancelled_within_one_job() {
    let (things, done, total) = first_work(&two_tasks("1 s", 4096, 1_000_000));
    assert_eq!(things, "accesses");
    assert!((1..1_024_000_000).contains(&done), "{done}");
    // Two periods must be alike before a third is recorded.
    assert!((3_072_000_000..3_073_000_000).contains(&total.unwrap()), "{total:?}");
}

#[test]
fn the_reading_of_a_trace_with_no_end_is_cancelled() {
    let bench = Workbench::new("modes.run.trace = 'pipe'\n").with("p.toml", PLATFORM);
    let pipe = bench.path("pipe");
    assert!(Command::new("mkfifo").arg(&pipe).status().unwrap().success());
    let writer = std::thread::spawn(move || {
        let mut pipe = std::fs::File::create(pipe).unwrap();
        writeln!(pipe, "time_ns,op,address,size").unwrap();
        while pipe.write_all("1,R,0,4\n".repeat(512).as_bytes()).is_ok() {}
    });
    let (things, _, total) = first_work(&bench);
    assert_eq!((&things[..], total), ("bytes", None));
    writer.join().unwrap();
}
