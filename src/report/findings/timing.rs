//! The findings of `timing`, and its unmet requirements, in words.

use serde::{Serialize, Serializer};

use crate::error::list;
use crate::finding::{Obstacle, RequirementFinding, TimingFinding};
use crate::report::figures::{beside_budget, percent, some};
use crate::spec::platform::timing::FaultHypothesis;
use crate::spec::workload::timing::AtLeast;
use crate::units::{Duration, Fit};

pub(super) fn message(finding: &TimingFinding) -> String {
    use TimingFinding::*;
    let text = match finding {
        SimulatedTimes => "Without a `wcet`, a task's worst case is its longest simulated job.",
        StatedTimes => "Unsimulated jobs take exactly their `cycles`, or from `bcet` to `wcet`.",
        Locks => "Locks follow a priority ceiling, and no job holds one while it recovers.",
        Faults(faults) => {
            &format!("Deadlines must survive {}; rates count any number.", describe(faults))
        }
        UnratedProcessors(names) => {
            &format!("No upsets are counted in {}: give `timing.upsets`.", list(names))
        }
        ProcessorUpsets => "An upset in a processor spoils a job's results, and does not crash it.",
        IdealSchemes(names) => {
            &format!("Ideal, until declared in `[timing.schemes]`: {}.", list(names))
        }
        IndependentCopies => "Copies and spares are further processors, and fail independently.",
        NoRepair(life) => {
            &format!("Nothing is repaired, so stops are counted as in the last hour of {life}.")
        }
        OperatingPoints => "An operating point scales all of a job's time, and no memory's SER.",
        SingleCellStrikes => "Each strike flips one cell, which flatters SEC-DED.",
        HourlyRule => {
            "--rule hourly raises an hourly probability to a power, as published; these are not \
             the tasks' real rates"
        }
        UnjudgedTask(task) => &format!("`{task}` has a requirement, and runs in no mode"),
        OneMode => "the application's budget is for the mission, and only one mode is analysed",
        WcetExceeded { task, took, wcet } => {
            &format!("`{task}` took {took}, which replaces its `wcet` of {wcet}")
        }
        UnseenTask(task) => &format!(
            "the trace never names `{task}`, so its bound counts every upset in every memory; \
             check the names in the trace's `task` column"
        ),
        InstantInterrupt(task) => &format!(
            "the interrupt of `{task}` may come too late for its deadline; give `timing.jitter`"
        ),
        Unrecorded => {
            "its simulation misses a deadline, so every input and output counts as always live"
        }
        MitigatedTwice => {
            "probabilities that were measured with `mitigated` would count the mitigation twice"
        }
        Unexposed => "nothing is exposed to upsets; give processors `timing.upsets`, or tasks data",
    };
    text.to_owned()
}

/// Such as `a burst of 2 us every 1 ms`.
fn describe(FaultHypothesis { gap, burst }: &FaultHypothesis) -> String {
    let gap = some(*gap, |gap| format!(" every {gap}"));
    let is_burst = *burst > Duration::ZERO;
    if is_burst { format!("a burst of {burst}{gap}") } else { format!("a fault{gap}") }
}

/// What is said of a task after its name, or else a whole clause.
pub(super) fn requirement(finding: &RequirementFinding) -> String {
    use RequirementFinding::*;
    let after = |faults: Option<_>| some(faults, |faults| format!(" after {}", describe(&faults)));
    let late = |response: &Option<Duration>, limit, when| match response {
        Some(time) => format!("can take {time}{when}, past its deadline of {limit}"),
        None => format!("can take longer than its period of {limit}{when}"),
    };
    let over = |bound, budget: Fit| {
        format!("fails at up to {} FIT, over its budget of {budget}", beside_budget(bound, budget))
    };
    match finding {
        Late { response, limit } => late(response, limit, after(None)),
        LateAfterFaults { response, limit, faults } => late(response, limit, after(Some(*faults))),
        Overload { processor, load, faults } => format!(
            "overloads `{processor}`{}: with all that can run before it, it needs {} of its time",
            after(*faults),
            if *load < 1.01 { "over 100 %".to_owned() } else { percent(*load) }
        ),
        Awaits { task, faults } => {
            format!("waits for `{task}`, which can be late{}", after(*faults))
        }
        Undecided { processor, faults } => format!(
            "has no known response time{}: `{processor}` stays busy for too long to follow",
            after(*faults)
        ),
        JobsLost { lost, constraint: AtLeast { jobs, of }, faults } => {
            let faults = describe(faults);
            format!("can lose {lost} of {of} jobs in a row to {faults}, and needs {jobs}")
        }
        TaskRate { bound, budget } => over(*bound, *budget),
        ApplicationRate { bound, budget } => format!("the application {}", over(*bound, *budget)),
        PartOfMission { budget } => format!(
            "the application's budget of {budget} is for the whole mission; leave out --mode"
        ),
        Unscheduled => "has a requirement and no schedule; give it `cycles`".to_owned(),
        SimulatedMiss(cause) => format!("in the simulation, {cause}"),
    }
}

impl Obstacle {
    pub(crate) fn message(&self) -> String {
        let task = &self.task;
        match self.least_fit {
            None => format!(
                "task `{task}` is late with every option, even with its processor to itself"
            ),
            Some(fit) => format!(
                "task `{task}` fails at {fit} or more with every option that is on time; errors \
                 in its input or state need ECC or forward recovery"
            ),
        }
    }
}

impl Serialize for Obstacle {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(&self.message())
    }
}
