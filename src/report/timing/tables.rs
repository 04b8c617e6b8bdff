//! The tables of a mode, for the terminal and the page.

use super::measure;
use crate::derating::result::ConfidenceInterval;
use crate::report::explore::table::Table;
use crate::report::figures::{clip, estimate, row};
use crate::spec::platform::timing::NOMINAL;
use crate::timing::result::{
    FailureRate, ModeTiming, OptionResult, PointResult, TaskResult, TaskSetting,
};
use crate::units::significant;

const NAME: usize = 14;

pub(super) fn headed<const N: usize>(
    headings: [&str; N],
    names: usize,
    rows: impl Iterator<Item = [String; N]>,
) -> Table {
    Table { rows: [row(headings)].into_iter().chain(rows.map(Vec::from)).collect(), names }
}

fn time(seconds: f64) -> String {
    measure(seconds, "s")
}

fn or_dash(value: Option<f64>, show: impl Fn(f64) -> String) -> String {
    value.map_or("-".to_owned(), show)
}

fn bounded(seconds: Option<f64>) -> String {
    seconds.map_or("no bound".to_owned(), time)
}

fn fit(rate: &FailureRate) -> String {
    estimate(
        rate.fit.0,
        Some(ConfidenceInterval { low: rate.interval.low.0, high: rate.interval.high.0 }),
    )
}

/// Such as `retry ×2 @low`.
pub(in crate::report) fn setting(setting: &TaskSetting) -> String {
    let parts = setting.checkpoints.map(|parts| format!(" /{parts}"));
    let retries = setting.retries.map(|retries| format!(" +{retries}"));
    let point = (setting.point != NOMINAL).then(|| format!(" @{}", setting.point));
    [Some(setting.mitigation.clone()), parts, retries, point].into_iter().flatten().collect()
}

/// So many of them: those that fall short, and then those nearest to their limits.
pub(in crate::report) fn worst(mode: &ModeTiming, count: usize) -> Vec<&TaskResult> {
    let mut tasks = Vec::from_iter(mode.tasks.iter().enumerate());
    let strain =
        |task: &TaskResult| task.rate.max_fit.map_or(0.0, |most| task.rate.bound.0 / most.0);
    tasks.sort_by(|(_, a), (_, b)| {
        a.met
            .cmp(&b.met)
            .then(strain(b).total_cmp(&strain(a)))
            .then(b.rate.bound.0.total_cmp(&a.rate.bound.0))
    });
    tasks.truncate(count);
    tasks.sort_by_key(|(position, _)| *position);
    tasks.into_iter().map(|(_, task)| task).collect()
}

pub(in crate::report) fn tasks(mode: &ModeTiming, count: usize) -> Table {
    let rows = worst(mode, count).into_iter().map(|task| {
        [
            format!("{}{}", clip(&task.name, NAME), if task.met { "" } else { " !" }),
            bounded(task.worst.response_with_faults_seconds),
            time(task.deadline_seconds),
            significant(task.worst.job.failure),
            fit(&task.rate),
            significant(task.rate.bound.0),
            or_dash(task.rate.max_fit.map(|most| most.0), significant),
        ]
    });
    headed(["Task", "Response", "Deadline", "P(job)", "FIT", "Bound FIT", "Budget FIT"], 1, rows)
}

/// Each with its title.
pub(in crate::report) fn details(mode: &ModeTiming) -> Vec<(&'static str, Table)> {
    let name = |task: &TaskResult| clip(&task.name, NAME);
    let times = mode.tasks.iter().map(|task| {
        let times = [task.worst.execution_seconds, task.average.execution_seconds].map(time);
        let ([worst, average], simulated) = (times, or_dash(task.simulated_response_seconds, time));
        let active = format!("{} %", significant(100.0 * task.worst.active_share));
        [
            name(task),
            clip(&task.processor, 10),
            worst,
            average,
            active,
            simulated,
            bounded(task.worst.response_seconds),
        ]
    });
    let exposures = mode.tasks.iter().map(|task| {
        let (case, curable) = (&task.worst, format!("{:.0} %", 100.0 * task.worst.curable_share));
        let chances = [
            case.exposure.active,
            case.exposure.idle,
            case.exposure.input,
            case.per_hour,
            task.average.per_hour,
        ];
        let [active, idle, input, hourly, average] = chances.map(significant);
        [name(task), active, idle, input, curable, hourly, average]
    });
    let fates = mode.tasks.iter().map(|task| {
        let job = &task.worst.job;
        let [silent, signalled, stopped, late, dropped, system] =
            [job.silent, job.signalled, job.stopped, job.late, job.dropped, job.system]
                .map(significant);
        [name(task), silent, signalled, stopped, late, dropped, system]
    });
    let graphs = mode.graphs.iter().map(|graph| {
        let ends = format!(
            "{} to {}",
            clip(&graph.tasks[0], NAME),
            clip(&graph.tasks[graph.tasks.len() - 1], NAME)
        );
        [
            ends,
            graph.tasks.len().to_string(),
            time(graph.mean_seconds),
            significant(graph.error),
            significant(graph.late),
        ]
    });
    let all = [
        (
            "Execution times, and responses without faults",
            headed(["Task", "On", "Worst", "Average", "Active", "Simulated", "Bound"], 2, times),
        ),
        (
            "Probability of an error in a job, unmitigated; and of a failure in an hour",
            headed(
                ["Task", "Active", "Idle", "Input", "Curable", "Hour, worst", "Average"],
                1,
                exposures,
            ),
        ),
        (
            "Probability that one job fails, by cause",
            headed(
                ["Task", "Silent", "Signalled", "Stopped", "Late", "Dropped", "System"],
                1,
                fates,
            ),
        ),
        ("What the mean job costs", costs(mode.tasks.iter().map(|task| (name(task), task)))),
        (
            "One period of each task graph by itself",
            headed(["Graph", "Tasks", "Mean time", "P(error)", "P(late)"], 1, graphs),
        ),
    ];
    all.into_iter().filter(|(_, table)| table.rows.len() > 1).collect()
}

fn energy(task: &TaskResult) -> String {
    or_dash(task.average.energy_joules, |joules| measure(joules, "J"))
}

fn costs<'a>(tasks: impl Iterator<Item = (String, &'a TaskResult)>) -> Table {
    let rows = tasks.map(|(name, task)| {
        let (area, power) = (
            or_dash(task.area_um2, |area| significant(area * 1e-6)),
            or_dash(task.power_watts, |watts| measure(watts, "W")),
        );
        [
            name,
            clip(&setting(&task.setting), 18),
            time(task.average.mean_seconds),
            area,
            power,
            energy(task),
            significant(task.average.wear_fit.0),
        ]
    });
    headed(["Task", "Mitigation", "Time", "mm2", "Power", "Energy", "Wear FIT"], 2, rows)
}

pub(super) fn options(options: &[OptionResult]) -> Table {
    let rows = options.iter().map(|OptionResult { task, .. }| {
        [
            format!("{}{}", clip(&setting(&task.setting), 22), if task.met { "" } else { " !" }),
            bounded(task.worst.response_with_faults_seconds),
            significant(task.rate.bound.0),
            or_dash(task.area_um2, |area| significant(area * 1e-6)),
            energy(task),
            significant(task.average.wear_fit.0),
        ]
    });
    headed(["Mitigation", "Response", "Bound FIT", "mm2", "Energy", "Wear FIT"], 1, rows)
}

pub(super) fn points(points: &[PointResult]) -> Table {
    let rows = points.iter().map(|one| {
        [
            clip(&one.processor, NAME),
            clip(&one.point, NAME),
            or_dash(one.mean_power_watts, |watts| measure(watts, "W")),
            format!("{:.0} C", one.temperature_celsius),
            significant(one.stops_fit.0),
            if one.on_time { significant(one.bound.0) } else { "not in time".to_owned() },
        ]
    });
    headed(["Processor", "Point", "Mean power", "When busy", "Stops FIT", "Bound FIT"], 2, rows)
}
