//! Logs: resuming, shards and merging.

use std::process::Command;

use rustix::process::Signal;

use super::{
    DERATE, INJECT, coin, fragile, inject, lines, logged, result, start, stop, wait_until,
};
use crate::workbench::{Ran, shipped};

#[test]
fn the_result_is_the_same_at_any_thread_or_shard_count() {
    let bench = coin();
    let whole = result(&bench, "--runs 500 --threads 1");
    assert_eq!(result(&bench, "--runs 500 --threads 5"), whole);
    for count in [1, 3] {
        let logs = (1..=count).map(|index| {
            let log = format!("{index}of{count}");
            let ran = inject(&bench, &format!("--runs 500 --shard {index}/{count} --log {log}"));
            assert_eq!((ran.status, &ran.stdout[..]), (0, ""), "{}", ran.stderr);
            log
        });
        let logs = logs.collect::<Vec<_>>().join(" ");
        assert_eq!(bench.run(&format!("merge {logs} {logs} --log all{count}")).status, 0);
        assert_eq!(logged(&bench, &format!("all{count}")), Vec::from_iter(0..500));
        assert_eq!(result(&bench, &format!("--runs 500 --log all{count}")), whole);
    }
}

#[test]
fn a_shard_that_is_left_out_is_reported_and_made_up_for() {
    let bench = coin();
    inject(&bench, "--runs 100 --shard 2/2 --log odd");
    assert!(bench.run("merge odd --log all").stderr.contains("50 runs between them are missing"));
    assert_eq!(result(&bench, "--margin 10% --log all"), result(&bench, "--margin 10%"));
}

#[test]
fn a_log_that_is_cut_anywhere_resumes_with_each_run_once() {
    let bench = coin();
    let whole = result(&bench, "--runs 20 --log whole");
    let bytes = bench.read("whole");
    let start = lines(&bench, "whole")[..2].join("\n").len();
    for length in [0, 7, 40, start, start + 1].into_iter().chain(bytes.len() - 20..bytes.len()) {
        std::fs::write(bench.path("cut"), &bytes[..length]).unwrap();
        assert_eq!(result(&bench, "--runs 20 --log cut"), whole, "{length}");
        assert_eq!(logged(&bench, "cut"), Vec::from_iter(0..20), "{length}");
    }
}

#[test]
fn a_damaged_line_is_run_again_and_not_believed() {
    let bench = coin();
    let whole = result(&bench, "--runs 50 --log log");
    let bench = bench.edit("log", " crash ", " masked ");
    assert_eq!(result(&bench, "--runs 50 --log log"), whole);
}

#[test]
fn a_full_disk_is_an_error_after_which_the_campaign_resumes() {
    let bench = coin();
    let limited = format!("trap '' XFSZ; ulimit -f 4; exec \"$0\" {INJECT} --runs 900 --log log");
    let mut shell = Command::new("sh");
    let output = shell.current_dir(bench.path("")).args(["-c", &limited, DERATE]).output();
    Ran::from(output.unwrap()).is_refusal(&["cannot write log", "same command again"]);
    assert!((1..900).contains(&logged(&bench, "log").len()));
    assert_eq!(result(&bench, "--runs 900 --log log"), result(&bench, "--runs 900"));
    assert_eq!(logged(&bench, "log"), Vec::from_iter(0..900));
}

#[test]
fn a_campaign_resumes_after_ctrl_c_and_after_a_kill() {
    let (bench, flags) = (fragile("slow"), "--runs 200 --threads 2 --log log");
    for signal in [Signal::INT, Signal::KILL] {
        let (before, child) = (logged(&bench, "log").len(), start(&bench, flags));
        wait_until(|| logged(&bench, "log").len() > before + 5);
        let ran = stop(child, signal);
        if signal == Signal::INT {
            ran.is_refusal(&["interrupted", "same command to resume"]);
        }
    }
    assert!(logged(&bench, "log").len() < 200);
    assert_eq!(result(&bench, flags), result(&bench, "--runs 200 --threads 8"));
    assert_eq!(logged(&bench, "log"), Vec::from_iter(0..200));
}

#[test]
fn a_second_writer_is_refused() {
    let bench = fragile("slow");
    let child = start(&bench, "--runs 100000 --log log");
    wait_until(|| !logged(&bench, "log").is_empty());
    let second = inject(&bench, "--runs 10 --log log");
    stop(child, Signal::KILL);
    second.is_refusal(&["another campaign is writing log"]);
}

#[test]
fn a_log_is_refused_and_left_alone_once_anything_has_changed() {
    let bench = fragile("").edit("w.toml", "format = 1", "format = 1\ninclude = ['i.toml']");
    let bench = bench.with("i.toml", "format = 1\n[tasks]\n");
    result(&bench, "--runs 5 --log log");
    let log = bench.read("log");
    let flags = ["--seed 1", "--faults flips", "--horizon 3us", "--warmup 2us", "--mode run"];
    for flag in flags.into_iter().chain(["--exhaustive", "--run-timeout 9s"]) {
        let changed = format!("{} has changed", flag.split(' ').next().unwrap());
        inject(&bench, &format!("--log log {flag}")).is_refusal(&[&changed]);
    }
    for (file, name) in [
        ("p.toml", "the platform file"),
        ("w.toml", "the workload file"),
        ("i.toml", "an included file"),
        ("libfragile.so", "the library `test`"),
    ] {
        let bytes = bench.read(file);
        std::fs::write(bench.path(file), [&bytes[..], b"\n"].concat()).unwrap();
        inject(&bench, "--log log").is_refusal(&[&format!("{name} has changed")]);
        std::fs::write(bench.path(file), bytes).unwrap();
    }
    assert_eq!(bench.read("log"), log);
}

#[test]
fn flags_and_files_that_make_no_campaign_are_refused() {
    let bench = coin().with("notes", "mine").with("later", "derate campaign log 4\n");
    for (flags, cause) in [
        ("--log notes", "no campaign log"),
        ("--log later", "a later format"),
        ("--log w.toml", "otherwise in use"),
        ("--log /dev/null", "cannot hold a log"),
        ("--log log --shard 0/2 --runs 9", "from 1 to N"),
        ("--log log --shard 1/2", "--runs, --exhaustive"),
        ("--shard 1/2 --runs 9", "--log"),
        ("--log log --slurm --sbatch long", "expected an option"),
        ("--run-timeout 1us", "100 ms or more"),
    ] {
        inject(&bench, flags).is_refusal(&[cause]);
    }
    assert_eq!(bench.read("notes"), b"mine");
}

/// The stored file is never written again. Its checksums are from Python's zlib.
#[test]
fn a_log_of_format_1_opens() {
    let bench = coin().with("stored", shipped("tests/stored/1/campaign.log"));
    assert_eq!(bench.run("merge stored --log all").stdout, "all has 8 runs.\n");
    assert_eq!(lines(&bench, "all"), lines(&bench, "stored")[..10]);
}

#[test]
fn shards_that_disagree_are_not_merged() {
    let stored = shipped("tests/stored/1/campaign.log");
    let bench = coin().with("one", &stored).with("rival", &stored).with("other", &stored);
    // This checksum too is from Python's zlib.
    let bench = bench.edit("rival", "0 masked 5037e6e1", "0 sdc 44aca8ed");
    bench.run("merge one rival --log all").is_refusal(&["run 0 has two outcomes"]);
    let bench = bench.edit("other", "\"--seed\":\"7\"", "\"--seed\":\"8\"");
    bench.run("merge one other --log all").is_refusal(&["--seed has changed", "other"]);
    assert!(!bench.path("all").exists());
}
