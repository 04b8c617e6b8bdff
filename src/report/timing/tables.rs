//! The tables of a timing analysis: of a mode's tasks and graphs, and of options and operating
//! points.

use crate::report::document::{Document, Table};
use crate::report::figures::{bare, join, measure, or_dash, percent, some, when};
use crate::spec::platform::timing::NOMINAL;
use crate::timing::result::{ModeTiming, OptionResult, PointResult, TaskResult, TaskSetting};
use crate::units::significant;
use crate::verdict::BudgetVerdict;

fn time(seconds: f64) -> String {
    measure(seconds, "s")
}

fn response(seconds: Option<f64>) -> String {
    seconds.map_or("unknown".to_owned(), time)
}

fn area(task: &TaskResult) -> String {
    or_dash(task.area_um2, |area| significant(area * 1e-6))
}

fn energy(task: &TaskResult) -> String {
    or_dash(task.average.energy_joules, |joules| measure(joules, "J"))
}

/// `!` for a task that misses a requirement, and `?` for one that is only not shown to meet it.
fn mark(task: &TaskResult) -> String {
    let mark = match task.verdict {
        BudgetVerdict::Met => "",
        BudgetVerdict::NotShown => "? ",
        BudgetVerdict::Exceeded => "! ",
    };
    mark.to_owned()
}

/// Such as `retry +2 @low`.
pub(super) fn setting(setting: &TaskSetting) -> String {
    let parts = some(setting.checkpoints, |parts| format!(" /{parts}"));
    let retries = some(setting.retries, |retries| format!(" +{retries}"));
    let point = when(setting.point != NOMINAL, format!(" @{}", setting.point));
    format!("{}{parts}{retries}{point}", setting.mitigation)
}

/// The loads of the busiest processors.
pub(super) fn loads(mode: &ModeTiming) -> String {
    let mut processors = Vec::from_iter(&mode.processors);
    processors.sort_by(|one, other| other.load.total_cmp(&one.load));
    let loads = processors.iter().take(4).map(|one| {
        let retried = one.load_with_every_retry.filter(|&most| most > one.load);
        let retried = some(retried, |most| format!(" ({} with every retry)", percent(most)));
        format!("{} {}{retried}", one.name, percent(one.load))
    });
    format!("load {}", join(loads, ", "))
}

/// So many of a mode's most critical tasks.
pub(super) fn tasks(mode: &ModeTiming, count: usize) -> impl Into<Table> {
    Table::of(mode.most_critical(count).into_iter().map(|index| &mode.tasks[index]))
        .name("Task", |task| mark(task) + &task.name)
        .figure("Response", |task| response(task.worst.response_with_faults_seconds))
        .figure("Deadline", |task| time(task.deadline_seconds))
        .optional_figure("P(job)", |task| significant(task.worst.job.failure))
        .figure("FIT", |task| task.rate.estimate())
        .figure("Bound FIT", |task| bare(task.rate.bound))
        .figure("Budget FIT", |task| or_dash(task.rate.max_fit, bare))
}

/// Adds the tables that a summary leaves out.
pub(super) fn details(document: &mut Document, mode: &ModeTiming) {
    let tasks = || Table::of(&mode.tasks).name("Task", |task| &task.name);
    let times = tasks()
        .name("On", |task| &task.processor)
        .figure("Worst", |task| time(task.worst.execution_seconds))
        .figure("Average", |task| time(task.average.execution_seconds))
        .figure("Active", |task| percent(task.worst.active_share))
        .figure("Simulated", |task| or_dash(task.simulated_response_seconds, time))
        .figure("Analysed", |task| response(task.worst.response_seconds));
    let times = match mode.tasks.iter().any(|task| task.worst.blocking_seconds > 0.0) {
        true => times.figure("Blocked", |task| time(task.worst.blocking_seconds)),
        false => times,
    };
    let exposure = tasks()
        .figure("Active", |task| significant(task.worst.exposure.active))
        .figure("Idle", |task| significant(task.worst.exposure.idle))
        .figure("Input", |task| significant(task.worst.exposure.input))
        .figure("Curable", |task| format!("{:.0} %", 100.0 * task.worst.curable_share))
        .figure("Hour, worst", |task| significant(task.worst.per_hour))
        .figure("Average", |task| significant(task.average.per_hour));
    let causes = tasks()
        .figure("Silent", |task| significant(task.worst.job.silent))
        .figure("Signalled", |task| significant(task.worst.job.signalled))
        .figure("Stopped", |task| significant(task.worst.job.stopped))
        .figure("Late", |task| significant(task.worst.job.late))
        .figure("Dropped", |task| significant(task.worst.job.dropped))
        .figure("System", |task| significant(task.worst.job.system));
    let costs = tasks()
        .name("Mitigation", |task| setting(&task.setting))
        .figure("Time", |task| time(task.average.mean_seconds))
        .figure("mm2", area)
        .figure("Power", |task| or_dash(task.power_watts, |watts| measure(watts, "W")))
        .figure("Energy", energy)
        .figure("Wear FIT", |task| bare(task.average.wear_fit));
    for (title, table) in [
        ("Execution times, and responses without faults", times),
        ("Probability of an error in a job, unmitigated; and of a failure in an hour", exposure),
        ("Probability that one job fails, by cause", causes),
        ("What the mean job costs", costs),
    ] {
        document.heading(title);
        document.table(table);
    }
    if !mode.graphs.is_empty() {
        document.heading("One period of each task graph by itself");
    }
    let graphs = Table::of(&mode.graphs)
        .name("Graph", |it| format!("{} to {}", it.tasks[0], it.tasks[it.tasks.len() - 1]))
        .figure("Tasks", |graph| graph.tasks.len())
        .figure("Mean time", |graph| time(graph.mean_seconds))
        .figure("P(error)", |graph| significant(graph.error))
        .figure("P(late)", |graph| significant(graph.late));
    document.table(graphs);
}

pub(super) fn options(options: &[OptionResult]) -> impl Into<Table> {
    Table::of(options.iter().map(|option| &option.task))
        .name("Mitigation", |task| mark(task) + &setting(&task.setting))
        .figure("Response", |task| response(task.worst.response_with_faults_seconds))
        .figure("Bound FIT", |task| bare(task.rate.bound))
        .figure("mm2", area)
        .figure("Energy", energy)
        .figure("Wear FIT", |task| bare(task.average.wear_fit))
}

pub(super) fn points(points: &[PointResult]) -> impl Into<Table> {
    Table::of(points)
        .name("Processor", |one| &one.processor)
        .name("Point", |one| &one.point)
        .figure("Mean power", |one| or_dash(one.mean_power_watts, |watts| measure(watts, "W")))
        .figure("When busy", |one| format!("{:.0} C", one.temperature_celsius))
        .figure("Stops FIT", |one| bare(one.stops_fit))
        .figure("Bound FIT", |one| if one.on_time { bare(one.bound) } else { "not in time".into() })
}
