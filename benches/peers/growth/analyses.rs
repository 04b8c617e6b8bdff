//! `analyze`, `explore` and `spares` on a generated SoC.

use super::soc::Soc;
use super::{quickest, report_growth, report_peak};
use crate::process::Measured;
use crate::{Target, report};

/// The banks and tasks of the full SoC, and of a tenth of it.
const SIZES: [usize; 2] = [200, 20];

pub fn run() {
    analyze();
    explore();
    spares();
}

fn on(soc: Soc, command: &str, flags: &[&str]) -> Measured {
    let folder = tempfile::tempdir().unwrap();
    let files = soc.write(folder.path());
    let [platform, workload] = files.each_ref().map(|file| file.to_str().unwrap());
    quickest(&[&[command, platform, workload], flags].concat())
}

fn analyze() {
    let likely = |size| Soc { has_probabilities: true, ..Soc::of_size(size) };
    let [large, small] = SIZES.map(|size| on(likely(size), "analyze", &[]));
    report_growth("`analyze` with probabilities, 200 banks against 20", &large, &small);
    let plain = on(Soc::of_size(SIZES[0]), "analyze", &[]);
    let [with, without] = [&large, &plain].map(|run| format!("{:.2} s", run.seconds));
    let what = "Time of `analyze` on 200 banks, with probabilities against without";
    report(what, &with, &without, large.seconds / plain.seconds, Target::AtMost(20.0));
}

fn explore() {
    let soc = |size| Soc { modes: 8, object_bytes: 4096, ..Soc::of_size(size) };
    for flags in [&["--by", "object"][..], &["--place"]] {
        let [large, small] = SIZES.map(|size| on(soc(size), "explore", flags));
        let command = format!("`explore {}`", flags.join(" "));
        report_growth(&format!("{command}, 200 banks against 20"), &large, &small);
        report_peak(&format!("{command} on 200 banks"), &large, 300.0);
    }
}

fn spares() {
    let soc = |tasks| Soc { tasks, objects: tasks, has_units: true, ..Soc::of_size(20) };
    let [large, small] = [2000, 200].map(|tasks| on(soc(tasks), "spares", &[]));
    report_growth("`spares`, 2,000 tasks against 200", &large, &small);
}
