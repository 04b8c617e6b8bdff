//! The findings of `timing`: its assumptions and warnings, and why a requirement is not met.

use super::NameList;
use crate::spec::platform::timing::FaultHypothesis;
use crate::spec::workload::timing::AtLeast;
use crate::units::{Duration, Fit, Hours};

findings! {
    /// An assumption of a timing analysis, or a warning about it.
    enum TimingFinding {
        /// Worst-case times come from simulated jobs.
        SimulatedTimes = "times",
        /// Times come from the tasks' `wcet` or `cycles`.
        StatedTimes = "annotations",
        /// The faults that every deadline must survive.
        Faults(FaultHypothesis) = "faults",
        /// How locks are granted, and what a recovery does with them.
        Locks = "locks",
        /// These processors have no rate of upsets.
        UnratedProcessors(NameList) = "logic",
        /// An upset in a processor gives wrong results, and no crash.
        ProcessorUpsets = "logic_reach",
        /// These schemes have no declared overheads.
        IdealSchemes(NameList) = "ideal",
        /// Redundant copies fail independently.
        IndependentCopies = "copies",
        /// Permanent faults are counted as in the last hour of a mission of this length.
        NoRepair(Hours) = "stops",
        /// What an operating point changes.
        OperatingPoints = "points",
        /// A memory has a code, and no multi-cell strikes.
        SingleCellStrikes = "upsets",

        /// The rates follow the published hourly rule.
        HourlyRule = "hourly_rule",
        /// This task has a requirement, and runs in no mode.
        UnjudgedTask(String) = "unjudged",
        /// The application has a budget for the mission, and only one mode is analysed.
        OneMode = "one_mode",
        /// A simulated job took longer than its task's `wcet`.
        WcetExceeded { task: String, took: Duration, wcet: Duration } = "wcet",
        /// The trace never names this task.
        UnseenTask(String) = "unseen_task",
        /// This task waits for an interrupt, and has no jitter.
        InstantInterrupt(String) = "interrupt",
        /// The simulation misses a deadline, so no lifetimes were recorded.
        Unrecorded = "unrecorded",
        /// Measured probabilities may already include the task's mitigation.
        MitigatedTwice = "mitigated",
        /// Nothing has upsets.
        Unexposed = "unexposed",
    }
}

findings! {
    /// Why a task, or the application, does not meet a requirement. A field `faults` is set if the
    /// requirement is missed only when faults strike.
    enum RequirementFinding {
        /// The response time is past the deadline. `None` is longer than the period.
        Late { response: Option<Duration>, limit: Duration } = "deadline",
        /// The same, but only when faults strike.
        LateAfterFaults { response: Option<Duration>, limit: Duration, faults: FaultHypothesis }
            = "deadline_with_faults",
        /// The task and those that can run before it need this share of their processor.
        Overload { processor: String, load: f64, faults: Option<FaultHypothesis> } = "overload",
        /// The task waits for this one, which can be late.
        Awaits { task: String, faults: Option<FaultHypothesis> } = "awaits",
        /// The response-time analysis ran out of steps.
        Undecided { processor: String, faults: Option<FaultHypothesis> } = "undecided",
        /// The task can lose more jobs than its (m,k)-firm constraint allows.
        JobsLost { lost: u64, constraint: AtLeast, faults: FaultHypothesis } = "row",
        /// The task's bound is over its budget.
        TaskRate { bound: Fit, budget: Fit } = "rate",
        /// The application's bound is over its budget.
        ApplicationRate { bound: Fit, budget: Fit } = "application",
        /// The application's budget is for the mission, and some modes are left out.
        PartOfMission { budget: Fit } = "part_of_mission",
        /// The task may run in a trace, and has no times by which to schedule it.
        Unscheduled = "unscheduled",
        /// The simulation ended with this error, which the analysis does not account for.
        SimulatedMiss(String) = "simulation",
    }
}

/// A task that rules out every design, even with its processor to itself.
pub(crate) struct Obstacle {
    pub(crate) task: String,
    /// Its lowest rate with an option that is on time, or `None` if no option is.
    pub(crate) least_fit: Option<Fit>,
}
