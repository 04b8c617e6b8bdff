//! The findings of fault injection, in words.

use std::time::Duration as WallTime;

use crate::bridge::ForkObstacle;
use crate::campaign::executor::{LEAST_TIMEOUT, WORKER_TIMEOUT_FACTOR};
use crate::campaign::findings::{NO_OUTPUT, NO_OUTPUT_REMEDY};
use crate::error::list;
use crate::finding::CampaignFinding;
use crate::report::figures::{counted, join, percent, when};
use crate::source::attached::{TIMEOUT_FACTOR, TIMEOUT_MARGIN};
use crate::source::fault::{Persistence, RunEnd};
use crate::units::significant;

pub(super) fn message(finding: &CampaignFinding) -> String {
    use CampaignFinding::*;
    let seconds = |time: &WallTime| format!("{} s", time.as_secs_f64());
    match finding {
        SingleFlips => {
            "Each injected strike flips one cell, even where the prediction assumes several.".into()
        }
        LastingFaults(persistence) => {
            let when = match persistence {
                Persistence::Always => "permanently".to_owned(),
                Persistence::Bursts { burst, period } => format!("for {burst} in every {period}"),
            };
            format!(
                "A cell sticks at 0 or 1 {when}, within one mode. Such faults are taken to occur \
                 at the SER; multiply the FIT by your rate of them, and divide by the SER."
            )
        }
        RunEnds { end, horizons, seed } => {
            let horizons = join(horizons.iter().map(|(mode, it)| format!("{it} in {mode}")), ", ");
            let end = match end {
                RunEnd::Horizon => {
                    format!("Once that is first read, the run goes on for {horizons} (--horizon).")
                }
                RunEnd::Firmware | RunEnd::GuestExit => format!(
                    "Firmware runs to its end. It hangs if it overruns the golden run by \
                     {horizons} (--horizon); a shorter delay does no harm."
                ),
                RunEnd::ProgramExit => {
                    "The fault changes what the program reads, and the program runs to its end."
                        .into()
                }
            };
            format!("Each run has one fault, drawn with seed {seed}. {end}")
        }
        Annotations { tasks } => format!(
            "Annotated tasks compute nothing, so their outcomes are drawn from their stated \
             probabilities: {}.",
            list(tasks)
        ),
        Criterion { tolerant } => match &tolerant[..] {
            [] => "Any wrong bit in an output counts.".into(),
            names => {
                format!("Small errors pass in {}, by their `tolerance` or `min_snr`.", list(names))
            }
        },
        Comparands { comparands, timeout } => {
            let names = join(comparands.iter().map(|it| format!("{it:?}").to_lowercase()), ", ");
            let usual =
                format!("{TIMEOUT_FACTOR} times the golden run plus {}", seconds(&TIMEOUT_MARGIN));
            let limit = timeout.as_ref().map_or(usual, seconds);
            format!(
                "Runs are judged by: {names}. On the wall clock, a run may take {limit}; a longer one is a hang."
            )
        }
        FromReset(obstacle) => {
            format!(
                "Each run starts from reset, which takes longer, since {}.",
                fork_obstacle(obstacle)
            )
        }
        Mechanisms { unkicked } => {
            let watchdogs = format!(
                " With no `kick`, {} is taken to notice every program that is overdue.",
                list(unkicked)
            );
            format!(
                "A run ends when a safety mechanism fires, and the reaction is taken to work. For \
                 its coverage, the fault is run again and hidden from its `tasks`; the check's \
                 own time and data stay in that run.{}",
                when(!unkicked.is_empty(), watchdogs)
            )
        }
        Workers { timeout } => {
            let (least, factor) = (seconds(&LEAST_TIMEOUT), WORKER_TIMEOUT_FACTOR);
            let usual = format!("{least}, or {factor} times the golden runs if that is more");
            format!(
                "A run that ends its process in two attempts is a crash. One that outlasts \
                 --run-timeout ({}) in two attempts is a hang.",
                timeout.as_ref().map_or(usual, seconds)
            )
        }
        Beam { flux, environment } => format!(
            "A beam test's FIT is its events over its fluence, at {flux} neutrons above 10 MeV per \
             cm² and hour (New York, sea level) times {} for the environment. Its interval is the \
             exact Poisson one, and takes the fluence as exact. A neutron beam has no alpha \
             particles, which the prediction includes. It also hits logic and memories that are \
             outside the analysis.",
            significant(*environment)
        ),
        NoOutput => format!("NO VERDICT IS POSSIBLE: {NO_OUTPUT}; {NO_OUTPUT_REMEDY} (--judge)"),
        MarginMissed { runs } => {
            format!("harm is too rare to reach the margin in {runs} runs; go by the interval")
        }
        Unread(fit) => format!(
            "{fit} had done no harm yet when their runs ended; try a longer --horizon or `duration`"
        ),
        Unsteady { modes } => format!(
            "the filters of {} take too long to fill, and were measured before they had; give a \
             `warmup` that fills them",
            list(modes)
        ),
        OneFaultPerRun => "The prediction includes pile-up and what a scrubber finds, which a run \
                           with one fault cannot show."
            .into(),
        OutdatedLog { version, mismatch } => format!(
            "the outcomes are those that derate {version} logged, and {mismatch}; start a \
             new log to measure them again"
        ),
        MeasuredOrigins { file, origins, runs, confidence } => format!(
            "{file} has {runs} runs from {}, which hold for their input data. The bound takes each \
             origin at {} confidence.",
            counted(*origins, "origin"),
            percent(*confidence)
        ),
        StaleMeasurement { file, has_same_graph } => {
            let (changed, used) = match has_same_graph {
                true => ("data, code or schedules", "the estimate may be off"),
                false => {
                    ("objects or tasks", "the estimate uses only its figures for single tasks")
                }
            };
            format!(
                "{file} was measured with other {changed}, so {used}, and the bound takes no \
                 credit for it; measure it again"
            )
        }
        StatedProbabilities { entries } => {
            format!("the workload's own {} will stand in place of these", list(entries))
        }
    }
}

fn fork_obstacle(obstacle: &ForkObstacle) -> String {
    use ForkObstacle::*;
    match obstacle {
        Declined => "--from-reset says so".into(),
        NoOffer => "the program offers no fork point; link it with this release's libderate".into(),
        Script => "the command is not the simulator itself; a script may `exec` it".into(),
        Threads => "the program has several threads, and a fork copies only one".into(),
        ChildOrTimer => {
            "the program has a child process or a timer, which a fork would lose".into()
        }
        Shared(what) => format!("forked runs would share {what}"),
        ReadsBack(path) => format!("the program both writes and reads `{path}`"),
        Memory => "this machine has no room for copies of the program".into(),
        Differs => "a forked run with no fault differs from the golden one".into(),
    }
}
