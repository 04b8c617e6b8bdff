//! Logs that another release of derate has written.

use serde_json::Value;

use super::{coin, inject, lines, logged, result};
use crate::stored::stored;
use crate::workbench::{Workbench, assert_close, named, shipped, warnings};

const MIXED: &str = "inject mixed-platform.toml mixed.toml --seed 3 --json";

/// A line with the checksum of a log.
fn sealed(text: &str) -> String {
    let mut crc = flate2::Crc::new();
    crc.update(text.as_bytes());
    format!("{text} {:08x}", crc.sum())
}

/// Changes one line of a log, and corrects its checksum.
fn rewrite(bench: Workbench, log: &str, line: usize, from: &str, to: &str) -> Workbench {
    let mut all = lines(&bench, log);
    let text = all[line].rsplit_once(' ').unwrap().0;
    assert!(text.contains(from), "{text} lacks {from}");
    all[line] = sealed(&text.replacen(from, to, 1));
    bench.with(log, all.join("\n") + "\n")
}

/// `mixed.json` has the figures that the release which wrote `mixed.log` gave for it.
#[track_caller]
fn assert_released_figures(found: &Value) {
    let released: Value = serde_json::from_slice(&shipped("tests/stored/1/mixed.json")).unwrap();
    let parts = ["modes", "objects"].into_iter().flat_map(|list| {
        let parts = released[list].as_object().unwrap().iter();
        parts.map(move |(name, figures)| (&named(&found[list], name)["measured"], figures))
    });
    for (found, released) in parts.chain([(&found["measured"], &released["measured"])]) {
        for figure in ["runs", "fit", "low", "high"] {
            assert_close(&found[figure], released[figure].as_f64().unwrap());
        }
    }
}

/// The files of format 1, and a log of this format for their mixed workload.
fn with_stored_log(format: u32) -> Workbench {
    stored(1).with("log", shipped(&format!("tests/stored/{format}/mixed.log")))
}

#[test]
fn a_stored_log_of_each_format_gives_the_released_figures_under_any_version_number() {
    let others = [
        with_stored_log(1).edit("log", "\"0.1.0\"", "\"0.0.9\""),
        rewrite(with_stored_log(2), "log", 1, "\"0.1.0\"", "\"0.0.9\""),
    ];
    for bench in [1, 2].map(with_stored_log).into_iter().chain(others) {
        let (before, found) =
            (bench.read("log"), bench.run(&format!("{MIXED} --runs 60 --log log")).json());
        assert_released_figures(&found);
        assert!(!warnings(&found).contains(&"outdated_log"));
        assert_eq!(bench.read("log"), before);
    }
}

#[test]
fn a_partial_log_of_each_format_resumes_in_that_format() {
    for (format, words) in [(1, 3), (2, 8)] {
        let bench = with_stored_log(format);
        let start = lines(&bench, "log")[..30].join("\n");
        let bench = bench.with("log", start);
        assert_released_figures(&bench.run(&format!("{MIXED} --runs 60 --log log")).json());
        assert_eq!(logged(&bench, "log"), Vec::from_iter(0..60));
        assert!(lines(&bench, "log")[2..].iter().all(|line| line.split(' ').count() == words));
    }
}

#[test]
fn logs_of_both_formats_merge() {
    let bench = with_stored_log(2);
    let [old, new] = ["mixed.log", "log"].map(|name| lines(&bench, name));
    let bench = bench
        .with("old", old[..40].join("\n"))
        .with("new", [&new[..2], &new[30..]].concat().join("\n"));
    assert_eq!(bench.run("merge new old --log all").stdout, "all has 60 runs.\n");
    assert_released_figures(&bench.run(&format!("{MIXED} --runs 60 --log all")).json());
    bench.run("merge old --log new").is_refusal(&["have format 1", "into a new one"]);
}

#[test]
fn shards_of_other_versions_or_rates_are_not_merged_in_any_order() {
    for (from, to, cause) in [
        ("\"0.1.0\"", "\"0.0.9\"", "the version of derate has changed"),
        ("\"open_fit\":", "\"open_fit\":1", "other rates"),
    ] {
        let bench = with_stored_log(2).with("other", shipped("tests/stored/2/mixed.log"));
        let bench = rewrite(bench, "other", 1, from, to);
        for logs in ["log other", "other log", "mixed.log log other"] {
            bench.run(&format!("merge {logs} --log all")).is_refusal(&[cause]);
        }
        bench.run("merge other --log log").is_refusal(&[cause]);
    }
}

#[test]
fn a_log_whose_runs_would_now_end_otherwise_gives_its_own_result_and_takes_no_more() {
    let bench = with_stored_log(1).edit("log", "\"0.1.0\"", "\"0.0.9\"");
    let bench = rewrite(bench, "log", 2, "0 masked", "0 crash");
    let found = bench.run(&format!("{MIXED} --runs 60 --log log")).json();
    assert_eq!(found["examples"]["crash"], 0);
    assert!(warnings(&found).contains(&"outdated_log"));
    // The version number need not have changed for that to be found out.
    let bench = bench.edit("log", "\"0.0.9\"", "\"0.1.0\"");
    let refusal =
        ["cannot be resumed", "run 0 was logged as crash, and is now masked", "first 60 runs"];
    bench.run(&format!("{MIXED} --runs 61 --log log")).is_refusal(&refusal);
    assert_eq!(logged(&bench, "log").len(), 60);
}

/// The coin's table has 1/4 FIT, all of it live. A log that gives it twice that doubles the result.
#[test]
fn a_log_of_other_rules_rates_or_faults_is_tallied_from_what_it_stores() {
    for (line, from, to, factor, cause) in [
        (1, "\"rules\":2", "\"rules\":1", 1.0, "other rules"),
        (1, "\"fit\":0.25", "\"fit\":0.5", 2.0, "other faults or rates"),
        (9, " 0x10", " 0x20", 1.0, "other faults or rates"),
    ] {
        let bench = coin();
        let harmful =
            result(&bench, "--runs 40 --log log")["measured"]["outcomes"]["crash"]["runs"].clone();
        let bench = rewrite(bench, "log", line, from, to);
        let found = result(&bench, "--runs 40 --log log");
        assert_close(&found["measured"]["fit"], factor * 0.25 * harmful.as_f64().unwrap() / 40.0);
        assert!(warnings(&found).contains(&"outdated_log"), "{to}");
        inject(&bench, "--runs 41 --log log").is_refusal(&["cannot be resumed", cause]);
    }
}

#[test]
fn a_damaged_rate_in_a_logs_header_is_not_believed() {
    let bench = coin();
    result(&bench, "--runs 5 --log log");
    let bench = bench.edit("log", "\"fit\":0.25", "\"fit\":0.15");
    inject(&bench, "--runs 5 --log log").is_refusal(&["start is damaged"]);
}
