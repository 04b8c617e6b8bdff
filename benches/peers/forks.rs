//! A campaign in another simulator whose runs are forked, beside the same campaign from reset.
//!
//! Each side is the whole command on one thread, with its golden runs, and is timed once.

use crate::attach::run_line;
use crate::{Target, report};

const SOURCE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/cpp/bench/forked_simulator.c");
const DERATE: &str = env!("CARGO_BIN_EXE_derate");
const PLATFORM: &str =
    "format = 1\nmemories.sram = { base = 0, size = 1024, ser = '500 FIT/Mbit' }";

pub fn run() {
    let folder = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap();
    let folder = folder.path();
    std::fs::write(folder.join("p.toml"), PLATFORM).unwrap();
    let compile =
        format!("cc -O2 -Isdk/include {SOURCE} sdk/lib/libderate.a -pthread -o simulator");
    run_line(folder, &format!("{DERATE} sdk sdk && {compile}"));
    for (what, argument, runs, least) in [
        ("a long start-up", "start-up", 400, 20.0),
        ("faults that show early", "early", 1000, 20.0),
        ("runs that all go to the end", "end", 200, 1.8),
    ] {
        let [forked, from_reset] = ["", "--from-reset"].map(|way| {
            let flags = format!("--runs {runs} --threads 1 --json {way}");
            let (seconds, printed) = run_line(
                folder,
                &format!("{DERATE} inject p.toml {flags} -- ./simulator {argument}"),
            );
            let mut result: serde_json::Value = serde_json::from_slice(&printed).unwrap();
            let is_from_reset = result["assumptions"].to_string().contains("from reset");
            assert_eq!(is_from_reset, !way.is_empty(), "{}", result["assumptions"]);
            (seconds, result["measured"].take())
        });
        assert_eq!(forked.1, from_reset.1, "the two sides have other outcomes");
        let [ours, peer] = [forked.0, from_reset.0].map(|time| format!("{time:.1} s"));
        let what = format!("Speed of {runs} forked runs against runs from reset: {what}");
        report(&what, &ours, &peer, from_reset.0 / forked.0, Target::AtLeast(least));
    }
}
