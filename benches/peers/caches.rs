//! Tracking through one level of cache, beside tracking with none.
//!
//! The first rows time the recorder alone, on accesses that are made beforehand. Its time depends on
//! how many of them miss, so they go from no misses to nearly all. The last row is firmware, with
//! its fetches and registers, and times the core too.

use std::path::Path;

use derate::Study;
use derate::bench::{Recorder, run_firmware};

use crate::tracker::{Traffic, blocks, feed, random};
use crate::{Target, firmware, millions_a_second, race, report, timed};

pub const CACHE: &str = "caches.l1 = { size = '32 KiB', ways = 4, line = 32, write = 'back', \
    ser = '100 FIT/Mbit' }\n";
const MEMORY: &str =
    "format = 1\nmemories.ram = { base = 0, size = '1 MiB', ser = '100 FIT/Mbit' }\n";
const TARGET: Target = Target::AtMost(3.0);

/// A study of a platform with this text, without the cache and with it.
fn studies(platform: &str, cache: &str, workload: &str) -> [Study; 2] {
    let folder = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap();
    let [platform_path, workload_path] = ["p.toml", "w.toml"].map(|name| folder.path().join(name));
    std::fs::write(&workload_path, format!("format = 1\n{workload}")).unwrap();
    ["", cache].map(|cache| {
        std::fs::write(&platform_path, format!("{platform}{cache}")).unwrap();
        Study::load(&platform_path, &workload_path).unwrap()
    })
}

fn recorder_rows() {
    let [plain, cached] = studies(MEMORY, CACHE, "");
    let traffic = |name, kibibytes: u64, accesses: u64, pattern| Traffic {
        name,
        words: kibibytes << 8,
        accesses: accesses << 20,
        pattern,
    };
    for traffic in [
        traffic("random words, all hits", 16, 32, random),
        traffic("producer and consumer, 3 % misses", 1024, 32, blocks),
        traffic("random words, 97 % misses", 1024, 4, random),
    ] {
        let record = |study: &Study| {
            let mut recorder = Recorder::new(study, &["producer", "consumer"]);
            let seconds = feed(&traffic, &mut recorder);
            let (finishing, accesses) = timed(|| recorder.finish(traffic.length()));
            (seconds + finishing, accesses)
        };
        let (ours, without) = race(|| record(&cached), || record(&plain));
        let rates = [ours, without].map(|time| millions_a_second(traffic.accesses, time));
        let what = format!("Tracking through a cache against without: {}", traffic.name);
        report(&what, &rates[0], &rates[1], ours / without, TARGET);
    }
}

fn firmware_row() {
    let cache = CACHE.replace("32 KiB", "4 KiB");
    let times = firmware::PROGRAMS.map(|program| {
        let elf = Path::new(firmware::FOLDER).join(format!("{program}.elf"));
        let workload = format!("modes.run.firmware.elf = {:?}", elf.to_str().unwrap());
        let [plain, cached] = studies(firmware::WHOLE, &cache, &workload);
        let record = |study: &Study| timed(|| run_firmware(study, true).unwrap());
        race(|| record(&cached), || record(&plain))
    });
    let [ours, without] =
        [times.iter().map(|it| it.0).sum::<f64>(), times.iter().map(|it| it.1).sum()];
    let worst = times.iter().map(|(ours, without)| ours / without).fold(0.0, f64::max);
    let [our_time, other_time] = [ours, without].map(|time| format!("{:.0} ms", time * 1e3));
    let what = format!("The same for four programs on our core (at worst {worst:.2})");
    report(&what, &our_time, &other_time, ours / without, TARGET);
}

pub fn run() {
    recorder_rows();
    firmware_row();
    crate::program::cached_growth();
}
