//! `inject` and `characterize` on a generated SoC, and on a chain of tasks that copy a signal.

use std::fmt::Write;
use std::path::{Path, PathBuf};

use super::soc::Soc;
use super::{quickest, report_growth, report_peak};
use crate::process::Measured;

/// One frame of 1080p video, at 12 bits for a pixel.
const FRAME_BYTES: usize = 1920 * 1080 * 3 / 2;

const CHAIN_PLATFORM: &str = "format = 1\nclocks.core = '1 GHz'\ndsps.dsp.burst = 64\n\
                              memories.ram = { base = 0, size = '64 MiB', ser = '500 FIT/Mbit' }\n";

pub fn run() {
    for (runs, has_ecc, what) in
        [("10", false, "10 runs"), ("2000", true, "2,000 runs under SEC-DED")]
    {
        let [large, small] = [200, 20].map(|size| {
            let soc = Soc { has_ecc, ..Soc::of_size(size) };
            on(|folder| soc.write(folder), "inject", &["--runs", runs])
        });
        report_growth(&format!("`inject` with {what}, 200 banks against 20"), &large, &small);
    }

    let [large, small] = [FRAME_BYTES, FRAME_BYTES / 10]
        .map(|bytes| on(|folder| write_chain(folder, 2, bytes), "inject", &["--runs", "20"]));
    report_growth("`inject` on three frames of 1080p, against a tenth of each", &large, &small);
    report_peak("`inject` on three frames of 1080p", &large, 500.0);

    let [large, small] =
        [400, 40].map(|tasks| on(|folder| write_chain(folder, tasks, 64), "characterize", &[]));
    report_growth("`characterize`, a chain of 400 tasks against 40", &large, &small);
}

/// Runs a command on the platform and the workload that `write` puts into a folder.
fn on(write: impl Fn(&Path) -> [PathBuf; 2], command: &str, flags: &[&str]) -> Measured {
    let folder = tempfile::tempdir().unwrap();
    let files = write(folder.path());
    let [platform, workload] = files.each_ref().map(|file| file.to_str().unwrap());
    quickest(&[&[command, platform, workload], flags].concat())
}

/// A signal, and so many `tasks` that each copy the `bytes` of the one before, 30 times a second.
fn write_chain(folder: &Path, tasks: usize, bytes: usize) -> [PathBuf; 2] {
    let mut text = "format = 1\nmodes.run.period = '33 ms'\n".to_owned();
    text += "tasks.source.function.signal = { output = 'o0', sample_rate = '48 kHz', tones = ['1 kHz'] }\n";
    for task in 0..tasks {
        let ends = format!("input = 'o{task}', output = 'o{}'", task + 1);
        writeln!(text, "tasks.t{task}.function.copy = {{ {ends} }}").unwrap();
        writeln!(text, "objects.o{task}.size = {bytes}").unwrap();
    }
    writeln!(text, "objects.o{tasks} = {{ size = {bytes}, output = true }}").unwrap();
    [("p.toml", CHAIN_PLATFORM), ("w.toml", &text)].map(|(name, text)| {
        let path = folder.join(name);
        std::fs::write(&path, text).unwrap();
        path
    })
}
