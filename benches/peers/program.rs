//! The whole program, on CSV traces and on the examples.

use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::{Path, PathBuf};

use rand::rngs::ChaCha8Rng;
use rand::{Rng, SeedableRng};

use crate::process::{Measured, measure};
use crate::{RUNS, Target, millions_a_second, race, report, timed};

const PLATFORM: &str = "format = 1\n\
    memories.dram = { base = 0, size = '4 GiB', ser = '100 FIT/Mbit' }\n";

/// A trace of random words within 1 MiB, and a platform of 4 GiB for it.
struct Fixture {
    _folder: tempfile::TempDir,
    platform: PathBuf,
    trace: PathBuf,
}

impl Fixture {
    /// Each quarter of the words has its own producer and consumer.
    fn new(rows: u64) -> Self {
        let folder = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap();
        let [platform, trace] = ["platform.toml", "trace.csv"].map(|name| folder.path().join(name));
        std::fs::write(&platform, PLATFORM).unwrap();
        let (mut file, mut random) =
            (BufWriter::new(File::create(&trace).unwrap()), ChaCha8Rng::seed_from_u64(1));
        writeln!(file, "time_ns,op,address,size,task").unwrap();
        for row in 0..rows {
            let (word, write) = (random.next_u32() >> 14, random.next_u32() % 4 == 0);
            let (op, task) = if write { ('W', "producer") } else { ('R', "consumer") };
            writeln!(file, "{},{op},{:#x},4,{task}{}", 5 * row, 0x2000_0000 + 4 * word, word >> 16)
                .unwrap();
        }
        file.flush().unwrap();
        Self { _folder: folder, platform, trace }
    }

    fn analyze(&self) -> Run {
        derate(&[&self.platform, Path::new("--trace"), &self.trace, Path::new("--threads=1")])
    }
}

struct Run {
    seconds: f64,
    peak_mebibytes: f64,
    accesses: u64,
}

/// Runs `derate analyze`.
fn derate(arguments: &[&Path]) -> Run {
    let Measured { seconds, peak_mebibytes, stdout } =
        measure(["analyze", "--json"].map(Path::new).iter().chain(arguments));
    let result: serde_json::Value = serde_json::from_slice(&stdout).unwrap();
    let counts = result["modes"][0]["run"]["accesses"].as_object().unwrap().values();
    Run { seconds, peak_mebibytes, accesses: counts.filter_map(|n| n.as_u64()).sum() }
}

/// Splits a file in the `csv` crate's quickest way: bytes, into one reused record.
fn split(path: &Path) -> u64 {
    let mut reader = csv::ReaderBuilder::new().buffer_capacity(1 << 18).from_path(path).unwrap();
    let (mut record, mut rows) = (csv::ByteRecord::new(), 0);
    while reader.read_byte_record(&mut record).unwrap() {
        rows += u64::from(record.len() == 5);
    }
    rows
}

pub fn csv() {
    let rows = 10_000_000;
    let fixture = Fixture::new(rows);
    let ours = || {
        let run = fixture.analyze();
        (run.seconds, run.accesses)
    };
    let (ours, peer) = race(ours, || timed(|| split(&fixture.trace)));
    let [our_rate, peer_rate] = [ours, peer].map(|time| millions_a_second(rows, time));
    let what = "Time to analyse a CSV trace against the `csv` crate's to split it";
    report(what, &our_rate, &peer_rate, ours / peer, Target::AtMost(2.0));
}

fn quickest(run: impl Fn() -> Run) -> Run {
    (0..RUNS).map(|_| run()).min_by(|one, other| one.seconds.total_cmp(&other.seconds)).unwrap()
}

/// The time that a cache adds to a trace, and whether the memory for it depends on the length.
pub fn cached_growth() {
    let [plain, short, long] = [3_000_000, 3_000_000, 30_000_000].map(Fixture::new);
    for fixture in [&short, &long] {
        std::fs::write(&fixture.platform, format!("{PLATFORM}{}", crate::caches::CACHE)).unwrap();
    }
    let [ours, without] = [&short, &plain].map(|fixture| quickest(|| fixture.analyze()).seconds);
    let [our_time, other_time] = [ours, without].map(|time| format!("{time:.2} s"));
    report("The same for a CSV trace", &our_time, &other_time, ours / without, Target::AtMost(3.0));
    let [short, long] = [short, long].map(|fixture| fixture.analyze().peak_mebibytes);
    let [long_peak, short_peak] = [long, short].map(|peak| format!("{peak:.1} MiB"));
    let what = "Memory with a cache, for 30 M rows against 3 M";
    report(what, &long_peak, &short_peak, long / short, Target::AtMost(1.1));
}

pub fn scale() {
    let [short, long] =
        [3_000_000, 30_000_000].map(Fixture::new).map(|fixture| quickest(|| fixture.analyze()));
    let [long_time, short_time] = [&long, &short].map(|run| format!("{:.2} s", run.seconds));
    report(
        "Time for 30 M rows against 3 M",
        &long_time,
        &short_time,
        long.seconds / short.seconds,
        Target::AtMost(10.5),
    );
    let [long_peak, short_peak] =
        [&long, &short].map(|run| format!("{:.1} MiB", run.peak_mebibytes));
    let growth = long.peak_mebibytes / short.peak_mebibytes;
    report(
        "Memory for 30 M rows against 3 M",
        &long_peak,
        &short_peak,
        growth,
        Target::AtMost(1.1),
    );
    let what = "Memory for 1 MiB touched in 4 GiB, against the limit";
    report(what, &long_peak, "100 MiB", long.peak_mebibytes / 100.0, Target::AtMost(1.0));
    for example in ["car-radio", "driver-assist"] {
        let files = ["platforms", "workloads"]
            .map(|folder| PathBuf::from(format!("{folder}/{example}.toml")));
        let seconds = quickest(|| derate(&[&files[0], &files[1]])).seconds;
        let what = format!("Time for the example `{example}` against a second");
        report(&what, &format!("{:.0} ms", seconds * 1e3), "1000 ms", seconds, Target::None);
    }
}
