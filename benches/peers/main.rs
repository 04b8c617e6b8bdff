//! Each hot path beside its peer, in one run. Name some of the groups to run only those:
//! `cargo bench -- tracker kernel`.

mod accuracy;
mod attach;
mod caches;
mod explore;
mod firmware;
mod forks;
mod growth;
mod inject;
mod kernel;
mod process;
mod program;
mod qemu;
mod spares;
mod timing;
mod tracker;

use std::time::Instant;

/// Times are the best of this many runs, taken in turn with the peer's.
const RUNS: usize = 5;
/// Two runs are enough once they have taken this long.
const RACE_SECONDS: u64 = 12;

/// What a ratio must be.
#[derive(Clone, Copy)]
enum Target {
    AtMost(f64),
    AtLeast(f64),
    None,
}

fn report(what: &str, ours: &str, peer: &str, ratio: f64, target: Target) {
    let verdict = |met: bool| if met { "met" } else { "MISSED" };
    let target = match target {
        Target::AtMost(most) => format!("≤ {most}, {}", verdict(ratio <= most)),
        Target::AtLeast(least) => format!("≥ {least}, {}", verdict(ratio >= least)),
        Target::None => "none".to_owned(),
    };
    println!("| {what} | {ours} | {peer} | {ratio:.2} | {target} |");
}

fn millions_a_second(count: u64, seconds: f64) -> String {
    format!("{:.1} M/s", count as f64 / seconds / 1e6)
}

fn timed<T>(work: impl FnOnce() -> T) -> (f64, T) {
    let start = Instant::now();
    let result = work();
    (start.elapsed().as_secs_f64(), result)
}

/// The least seconds that each side takes. Both must come to the same result.
fn race<T: PartialEq + std::fmt::Debug>(
    ours: impl Fn() -> (f64, T),
    peer: impl Fn() -> (f64, T),
) -> (f64, f64) {
    let start = Instant::now();
    let runs = (0..RUNS).take_while(|&run| run < 2 || start.elapsed().as_secs() < RACE_SECONDS);
    runs.fold((f64::MAX, f64::MAX), |best, _| {
        let (ours, peer) = (ours(), peer());
        assert_eq!(ours.1, peer.1, "the two sides did different work");
        (best.0.min(ours.0), best.1.min(peer.0))
    })
}

fn main() {
    let wanted: Vec<String> =
        std::env::args().skip(1).filter(|word| !word.starts_with('-')).collect();
    let groups: [(&str, fn()); 15] = [
        ("tracker", tracker::run),
        ("caches", caches::run),
        ("kernel", kernel::run),
        ("csv", program::csv),
        ("scale", program::scale),
        ("growth", growth::run),
        ("explore", explore::run),
        ("attach", attach::run),
        ("qemu", qemu::run),
        ("forks", forks::run),
        ("inject", inject::run),
        ("accuracy", accuracy::run),
        ("firmware", firmware::run),
        ("timing", timing::run),
        ("spares", spares::run),
    ];
    println!("| Benchmark | derate | Peer | Ratio | Target |\n|---|---|---|---|---|");
    for (name, run) in groups {
        if wanted.is_empty() || wanted.iter().any(|word| word == name) {
            println!("| **{name}** | | | | |");
            run();
        }
    }
}
