//! A SystemC platform under `derate attach`, beside the same platform by itself and with no audit.

use std::path::Path;
use std::process::Command;

use crate::kernel::build_peer;
use crate::{Target, race, report, timed};

const PLATFORM: &str = r#"format = 1
memories.sram = { base = 0, size = "64 KiB", ser = "500 FIT/Mbit", socket = "memory.socket" }
"#;

/// The seconds from start to end, the analysis included; and the platform's own output.
fn run_whole(command: &mut Command) -> (f64, Vec<u8>) {
    let (seconds, output) = timed(|| command.output().expect("the platform runs"));
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    (seconds, output.stdout)
}

/// The same for a command line of the shell, in a folder.
pub fn run_line(folder: &Path, line: &str) -> (f64, Vec<u8>) {
    run_whole(Command::new("sh").current_dir(folder).args(["-ec", line]))
}

fn attached(peer: &Path, flags: &[&str], arguments: [&str; 3]) -> (f64, Vec<u8>) {
    let [platform, result] = ["toml", "txt"].map(|extension| peer.with_extension(extension));
    std::fs::write(&platform, PLATFORM).unwrap();
    let mut command = Command::new(env!("CARGO_BIN_EXE_derate"));
    command.arg("attach").arg(&platform).args(flags).arg("--out").arg(&result).arg("--").arg(peer);
    run_whole(command.args(arguments))
}

pub fn run() {
    let Some(peer) = build_peer("processor_platform") else {
        return println!("| Attaching to SystemC | not run | install SystemC | | MISSED |");
    };
    let fifteen_percent = Target::AtMost(1.15);
    for (what, arguments, [target, unaudited_target]) in [
        (
            "a processor that yields after each instruction",
            ["processor", "20000000", "0"],
            [fifteen_percent, Target::None],
        ),
        (
            "a processor with a quantum of 1 us",
            ["processor", "40000000", "1000"],
            [fifteen_percent, Target::AtMost(1.2)],
        ),
        ("each transaction of an empty platform", ["empty", "50000000", "1000"], [Target::None; 2]),
    ] {
        let count: f64 = arguments[1].parse().unwrap();
        let row = |title: &str, (ours, other): (f64, f64), target| {
            let [first, second] = [ours, other].map(|time| format!("{:.1} ns", 1e9 * time / count));
            report(&format!("{title}: {what}"), &first, &second, ours / other, target);
        };
        let audited = || attached(&peer, &[], arguments);
        let alone = || run_whole(Command::new(&peer).args(arguments));
        let unaudited = || attached(&peer, &["--no-audit"], arguments);
        let (with, without) = (race(audited, alone), race(unaudited, alone));
        row("Time when attached", with, target);
        row("Time when attached, with the audit off", without, unaudited_target);
        row("Time with the audit against without", (with.0, without.0), Target::AtMost(1.1));
    }
}
