//! The tracker beside a bare last-touch loop, on the same accesses.
//!
//! The bare loop keeps one time for each word of a flat array and sums the live time. It knows no
//! tasks, no other sizes and no totals by address. Making the accesses is timed for neither side,
//! nor is packing the ledger, which costs by the address and not by the access; the CSV benchmark
//! has both.

use derate::bench::{Tracker, access};
use derate::trace::{Access, AccessKind, Sink, TaskId};
use derate::units::{Duration, Time};
use rand::rngs::ChaCha8Rng;
use rand::{Rng, SeedableRng};

use crate::{Target, millions_a_second, race, report, timed};

const BATCH: u64 = 2048;
const STEP: u64 = 1000;

pub struct Traffic {
    pub name: &'static str,
    pub words: u64,
    pub accesses: u64,
    /// The word, whether it is written, and the task, from an access's number and a random number.
    pub pattern: fn(u64, u64, u64) -> (u64, bool, u32),
}

impl Traffic {
    pub fn length(&self) -> Duration {
        Duration::from_ps(self.accesses * STEP)
    }
}

/// One access in four is a write.
pub fn random(_: u64, random: u64, words: u64) -> (u64, bool, u32) {
    (random % words, random >> 62 == 0, 2)
}

/// A producer fills a block of 1 KiB, and a consumer reads it three times.
pub fn blocks(number: u64, _: u64, words: u64) -> (u64, bool, u32) {
    let write = number % 1024 < 256;
    ((number / 1024 * 256 + number % 256) % words, write, if write { 2 } else { 3 })
}

/// Any of four tasks makes each access, so that every word has several readers.
fn shared(number: u64, bits: u64, words: u64) -> (u64, bool, u32) {
    let (word, write, _) = random(number, bits, words);
    (word, write, 2 + (bits >> 40) as u32 % 4)
}

/// Feeds the traffic to a sink, and returns the seconds spent in it.
pub fn feed(traffic: &Traffic, sink: &mut dyn Sink) -> f64 {
    let (mut random, mut batch) = (ChaCha8Rng::seed_from_u64(1), Vec::new());
    let batches = (0..traffic.accesses / BATCH).map(|index| {
        batch.clear();
        batch.extend((index * BATCH..(index + 1) * BATCH).map(|number| {
            let (word, write, task) = (traffic.pattern)(number, random.next_u64(), traffic.words);
            let kind = if write { AccessKind::Write } else { AccessKind::Read };
            access(Time::from_ps(number * STEP), 4 * word, 4, kind, TaskId(task))
        }));
        timed(|| sink.accept(&batch)).0
    });
    batches.sum()
}

struct LastTouch {
    touched: Vec<u64>,
    live: u128,
}

impl Sink for LastTouch {
    fn accept(&mut self, accesses: &[Access]) {
        let mut live = 0;
        for access in accesses {
            let (now, last) = (access.time.as_ps(), &mut self.touched[access.offset as usize / 4]);
            if !access.kind.writes() {
                live += now - *last;
            }
            *last = now;
        }
        self.live += 4 * u128::from(live);
    }
}

pub fn run() {
    let traffic = |name, mebibytes: u64, accesses: u64, pattern| Traffic {
        name,
        words: mebibytes << 18,
        accesses: accesses << 20,
        pattern,
    };
    for (traffic, target) in [
        (traffic("producer and consumer, 1 MiB", 1, 32, blocks), Target::AtMost(3.0)),
        (traffic("random words, 1 MiB", 1, 32, random), Target::AtMost(3.0)),
        (traffic("random words, 64 MiB", 64, 128, random), Target::AtMost(3.0)),
        (traffic("random words and 4 readers of each, 1 MiB", 1, 8, shared), Target::AtMost(6.0)),
    ] {
        let ours = || {
            let length = traffic.length();
            let mut tracker = Tracker::new(length);
            (feed(&traffic, &mut tracker), tracker.live(length))
        };
        let bare = || {
            let mut bare = LastTouch { touched: vec![0; traffic.words as usize], live: 0 };
            (feed(&traffic, &mut bare), bare.live)
        };
        let (ours, bare) = race(ours, bare);
        let [our_rate, bare_rate] =
            [ours, bare].map(|time| millions_a_second(traffic.accesses, time));
        let what = format!("Tracker time against a bare loop: {}", traffic.name);
        report(&what, &our_rate, &bare_rate, ours / bare, target);
    }
}
