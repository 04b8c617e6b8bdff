//! How time and memory grow with the job: each row sets a job beside one of a tenth of its size.

mod analyses;
mod campaigns;
#[path = "../../tests/oracle/soc.rs"]
mod soc;
mod traces;

use crate::process::{Measured, measure};
use crate::{RUNS, Target, report};

/// The most that ten times the job may cost.
const GROWTH: Target = Target::AtMost(15.0);
/// A job is not run again once its runs have taken this long.
const SECONDS_FOR_A_JOB: f64 = 2.0;

pub fn run() {
    analyses::run();
    traces::run();
    campaigns::run();
}

/// The quickest of several runs of the program with these arguments.
fn quickest(arguments: &[&str]) -> Measured {
    let mut runs = vec![measure(arguments)];
    while runs.len() < RUNS && runs.iter().map(|run| run.seconds).sum::<f64>() < SECONDS_FOR_A_JOB {
        runs.push(measure(arguments));
    }
    runs.into_iter().min_by(|one, other| one.seconds.total_cmp(&other.seconds)).unwrap()
}

/// A row for time and one for memory. `what` names the job and both of its sizes.
fn report_growth(what: &str, large: &Measured, small: &Measured) {
    let [more, less] = [large, small].map(|run| format!("{:.2} s", run.seconds));
    report(&format!("Time of {what}"), &more, &less, large.seconds / small.seconds, GROWTH);
    let [more, less] = [large, small].map(|run| format!("{:.0} MiB", run.peak_mebibytes));
    let ratio = large.peak_mebibytes / small.peak_mebibytes;
    report(&format!("Memory of {what}"), &more, &less, ratio, GROWTH);
}

/// A row for the peak memory of a job, against a limit in MB of 10⁶ bytes.
fn report_peak(what: &str, run: &Measured, most_megabytes: f64) {
    let megabytes = run.peak_mebibytes * f64::from(1 << 20) / 1e6;
    let [ours, most] = [megabytes, most_megabytes].map(|size| format!("{size:.0} MB"));
    let what = format!("Memory of {what}, against the limit");
    report(&what, &ours, &most, megabytes / most_megabytes, Target::AtMost(1.0));
}
