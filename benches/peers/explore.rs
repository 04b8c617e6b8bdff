//! The Pareto front beside a plain merge-and-sort of Pareto lists, on the same ranges.
//!
//! The plain merge keeps no choices, so it could not name a design; ours can. It uses the stable
//! sort, which finds the sorted runs and is the faster of the two. Both sides have one thread.

use derate::bench::{Choice, Front, Group, STEPS, solve};
use rand::rngs::ChaCha8Rng;
use rand::{Rng, SeedableRng};

use crate::{Target, race, report, timed};

/// Ranges of up to 512 words whose FIT per word spans three decades, under no code, SEC-DED or
/// DEC-TED. Risks are whole numbers, so that the order of summing cannot matter.
fn ranges(count: usize) -> Group {
    let mut random = ChaCha8Rng::seed_from_u64(1);
    let mut unit = || (random.next_u64() >> 11) as f64 / (1u64 << 53) as f64;
    let range = |_| {
        let words = (512.0 * unit()).ceil();
        let risk = 1e3 * words * 1e3f64.powf(unit());
        let schemes = [(0.0, 1.0), (7.0, 0.02 + 0.08 * unit()), (13.0, 0.002 * unit())];
        let choice = |(bits, left): (f64, f64)| Choice {
            cost: (bits * words) as i64,
            risks: vec![(risk * left).round()],
            ..Choice::default()
        };
        schemes.map(choice).to_vec()
    };
    Group { items: (0..count).map(range).collect(), ..Group::default() }
}

fn plain_merge(ranges: &Group) -> Vec<(i64, f64)> {
    let (mut front, mut all) = (vec![(0, 0.0)], Vec::new());
    for range in &ranges.items {
        all.clear();
        for Choice { cost, risks, .. } in range {
            all.extend(front.iter().map(|point| (point.0 + cost, point.1 + risks[0])));
        }
        all.sort_by(|a: &(i64, f64), b| a.0.cmp(&b.0).then(a.1.total_cmp(&b.1)));
        all.dedup_by(|next, kept| next.1 >= kept.1);
        std::mem::swap(&mut front, &mut all);
    }
    front
}

fn ours(ranges: &Group) -> (f64, Front) {
    let pool = rayon::ThreadPoolBuilder::new().num_threads(1).build().unwrap();
    pool.install(|| timed(|| solve(std::slice::from_ref(ranges), STEPS).unwrap()))
}

/// The seconds of each side, for fronts that must be equal.
fn exact(count: usize) -> (f64, f64) {
    let ranges = ranges(count);
    let ours = || {
        let (seconds, front) = ours(&ranges);
        (seconds, front.points.iter().map(|point| (point.cost, point.risk)).collect())
    };
    race(ours, || timed(|| plain_merge(&ranges)))
}

pub fn run() {
    let shown = |seconds: f64| format!("{:.2} ms", 1e3 * seconds);
    let (small, _) = exact(30);
    let what = "Exact front of 30 ranges × 3 schemes, against 10 ms";
    report(what, &shown(small), &shown(0.01), small / 0.01, Target::AtMost(1.0));

    let (merged, plain) = exact(1000);
    let what = "Exact front of 1,000 ranges × 3 schemes: speed against a plain merge";
    report(what, &shown(merged), &shown(plain), plain / merged, Target::AtLeast(5.0));

    let (large, front) = ours(&ranges(10_000));
    assert!(front.gap <= 1e-3, "the proven gap is {}", front.gap);
    let what = "Front of 10,000 ranges within 0.1 %: time against a plain merge of 1,000";
    report(what, &shown(large), &shown(plain), large / plain, Target::AtMost(1.0));
}
