//! A trace whose words each have many readers.

use std::fmt::Write;

use rand::rngs::ChaCha8Rng;
use rand::{Rng, SeedableRng};

use super::{quickest, report_growth};

const READERS: u32 = 32;
const WORDS: u32 = 1 << 16;

/// Any task reads any word, and one access in fifty is a write.
fn trace(rows: u64) -> String {
    let mut random = ChaCha8Rng::seed_from_u64(1);
    let mut text = "time_ns,op,address,size,task\n".to_owned();
    for row in 0..rows {
        let [kind, word, task] = [50, WORDS, READERS].map(|count| random.next_u32() % count);
        let op = if kind == 0 { 'W' } else { 'R' };
        writeln!(text, "{},{op},{},4,t{task}", 10 * row, 4 * word).unwrap();
    }
    text
}

pub fn run() {
    let folder = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap();
    let path = folder.path().join("trace.csv");
    let [short, middle, long] = [100_000, 1_000_000, 10_000_000].map(|rows| {
        std::fs::write(&path, trace(rows)).unwrap();
        quickest(&["analyze", "--trace", path.to_str().unwrap()])
    });
    report_growth("a trace with 32 readers: 1 M rows against 0.1 M", &middle, &short);
    report_growth("a trace with 32 readers: 10 M rows against 1 M", &long, &middle);
}
