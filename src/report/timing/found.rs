//! What the searches and comparisons have found: each a sentence, and perhaps a table.

use super::tables::{self, headed, setting};
use super::{loads, measure};
use crate::report::explore::table::Table;
use crate::report::figures::clip;
use crate::timing::TimingCost;
use crate::timing::result::{
    DesignResult, OrderResult, PointResult, SearchResult, SettingChange, TimingResult,
};
use crate::units::significant;

/// Without `--details`: rows of a table of changes, or of a front.
const ROWS: usize = 8;

pub(in crate::report) fn sections(
    timing: &TimingResult,
    details: bool,
) -> Vec<(String, Option<Table>)> {
    let (searches, rows) = (&timing.searches, if details { usize::MAX } else { ROWS });
    let singles = [
        ("Cheapest change", &searches.cheapest),
        ("Fewest re-executions", &searches.retries),
        ("Best checkpoint counts", &searches.checkpoints),
    ];
    let singles =
        singles.into_iter().filter_map(|(title, found)| Some(single(title, found.as_ref()?, rows)));
    let mut all =
        Vec::from_iter(singles.chain(searches.front.iter().map(|found| front(found, rows))));
    all.extend(searches.orders.iter().map(|found| (order(found), None)));
    all.extend(timing.options.chunk_by(|one, other| one.mode == other.mode).map(|options| {
        let (task, mode) = (&options[0].task.name, &options[0].mode);
        let legend = "+ retries, / parts, @ point, ! a requirement that is not met";
        (
            format!("Options of task `{task}` in mode `{mode}` ({legend}):"),
            Some(tables::options(options)),
        )
    }));
    all.extend(
        (!timing.points.is_empty())
            .then(|| (points(&timing.points), Some(tables::points(&timing.points)))),
    );
    all
}

pub(in crate::report) fn price(cost: TimingCost, value: f64) -> String {
    match cost {
        TimingCost::Energy => measure(value, "W"),
        TimingCost::Time => format!("{} % load", significant(100.0 * value)),
        TimingCost::Area => format!("{} mm2 extra", significant(value * 1e-6)),
    }
}

fn proof(proven: bool, judged: usize) -> String {
    if proven { "proven best".to_owned() } else { format!("best found among {judged}, not proven") }
}

fn none(title: &str, found: &SearchResult) -> String {
    match (&found.obstacle, found.proven) {
        (Some(obstacle), _) => format!("{title}: there is none (proven); {}", obstacle.message()),
        (None, true) => {
            format!("{title}: there is none (proven); no mix of the options meets the requirements")
        }
        (None, false) => format!(
            "{title}: none found among {}, not proven; raise --search-limit",
            found.designs_judged
        ),
    }
}

fn single(title: &str, found: &SearchResult, rows: usize) -> (String, Option<Table>) {
    let Some(DesignResult { cost, bound, changes, modes, .. }) = found.designs.first() else {
        return (none(title, found), None);
    };
    let proof = proof(found.proven, found.designs_judged);
    if changes.is_empty() {
        return (format!("{title} ({proof}): the files as they are"), None);
    }
    let [before, after] = [found.given_cost, *cost].map(|value| price(found.cost, value));
    let loads = if let [only] = &modes[..] { format!("; {}", loads(only)) } else { String::new() };
    let cut = if changes.len() > rows {
        format!("; the first {rows} of {} changes", changes.len())
    } else {
        String::new()
    };
    let lines = changes.iter().take(rows).map(|SettingChange { task, setting }| {
        let count = |count: Option<u64>| count.map_or("-".to_owned(), |count| count.to_string());
        let results = modes.iter().flat_map(|mode| &mode.tasks).filter(|one| one.name == *task);
        let bound = results.map(|one| one.rate.bound.0).fold(0.0, f64::max);
        [
            clip(task, 14),
            clip(&setting.mitigation, 16),
            clip(&setting.point, 10),
            count(setting.retries),
            count(setting.checkpoints),
            significant(bound),
        ]
    });
    let table =
        headed(["Task", "mitigation", "point", "retries", "checkpoints", "Bound FIT"], 3, lines);
    (
        format!("{title} ({proof}): {after}, from {before}; application bound {bound}{loads}{cut}"),
        Some(table),
    )
}

pub(in crate::report) fn changes(design: &DesignResult) -> String {
    let each = design
        .changes
        .iter()
        .map(|change| format!("{}: {}", change.task, setting(&change.setting)));
    Some(Vec::from_iter(each).join(", "))
        .filter(|all| !all.is_empty())
        .unwrap_or("as given".to_owned())
}

fn front(found: &SearchResult, rows: usize) -> (String, Option<Table>) {
    let count = found.designs.len();
    if count == 0 {
        return (none("Front", found), None);
    }
    let shown = count.min(rows);
    let lines = (0..shown).map(|row| &found.designs[row * (count - 1) / (shown - 1).max(1)]).map(
        |design| {
            let changes =
                if rows == usize::MAX { changes(design) } else { clip(&changes(design), 40) };
            let budgets = if design.meets_budgets { "met" } else { "not met" };
            [
                price(found.cost, design.cost),
                significant(design.bound.0),
                budgets.to_owned(),
                changes,
            ]
        },
    );
    let cut = if shown < count { format!("; {shown} of them") } else { String::new() };
    let proof = proof(found.proven, found.designs_judged);
    let table =
        headed(["Cost", "Bound FIT", "Budgets", "Changes (+ retries, / parts, @ point)"], 4, lines);
    (format!("Front ({proof}): {count} designs that meet the deadlines{cut}"), Some(table))
}

fn order(found: &OrderResult) -> String {
    let (mode, proof) = (&found.mode, proof(found.proven, found.orders_judged));
    let Some(fit) = found.fit else {
        let proof = if found.proven { "proven" } else { "not proven" };
        return format!(
            "Order of mode `{mode}`: none of {} meets the deadlines ({proof})",
            found.orders_judged
        );
    };
    let given =
        found.given_fit.map_or("a schedule that is late".to_owned(), |given| given.to_string());
    let simulated = match (found.simulated_fit, found.simulated_given_fit) {
        (Some(after), Some(before)) if after.0 > before.0 * (1.0 + 1e-9) => {
            format!(" But simulated, the mode has {after}, from {before}: keep it as it is.")
        }
        (Some(after), Some(before)) => format!(" Simulated, the mode has {after}, from {before}."),
        (Some(after), None) => format!(" Simulated, the mode has {after}."),
        (None, Some(_)) => " BUT ITS SIMULATION MISSES A DEADLINE.".to_owned(),
        (None, None) => String::new(),
    };
    format!(
        "Order of mode `{mode}` ({proof}): waiting buffers collect {fit}, from {given}.\
         {simulated} order = {:?}",
        found.order
    )
}

/// The point that saves power at the greatest loss of reliability.
fn points(all: &[PointResult]) -> String {
    let groups = all.chunk_by(|one, other| one.processor == other.processor);
    let pairs = groups.flat_map(|points| points[1..].iter().map(move |point| (&points[0], point)));
    let trades = pairs
        .filter(|(own, point)| own.on_time && point.on_time && point.bound > own.bound)
        .filter_map(|(own, point)| {
            let saving = 1.0 - point.mean_power_watts? / own.mean_power_watts?;
            (saving > 0.0).then_some((point, saving, point.bound.0 / own.bound.0))
        });
    match trades.max_by(|one, other| one.2.total_cmp(&other.2)) {
        Some((point, saving, factor)) => format!(
            "Slowing down costs reliability: at `{}`, `{}` saves {} % of its energy, \
             and the application fails {} times as often",
            point.point,
            point.processor,
            significant(100.0 * saving),
            significant(factor)
        ),
        None => "Each processor with all its tasks at one operating point:".to_owned(),
    }
}
