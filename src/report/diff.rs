//! Two results side by side: the change first, then its causes and where it lies.

use super::figures::{clip, estimate, fit, fold, percent, row, table};
use crate::derating::diff::{
    ChangeCauses, DiffResult, DiffSide, FigureChange, MissionDiff, PartChange,
};
use crate::derating::result::ConfidenceInterval;
use crate::file::text::printable;
use crate::units::{Fit, significant};

/// Rows of a table in the summary.
const LARGEST: usize = 5;

pub(crate) fn render(diff: &DiffResult, details: bool) -> String {
    let MissionDiff { fit, raw, failure, sdc, detected, bound, .. } = &diff.mission;
    let mut sections = vec![answer(diff)];
    let parts = [("failure", failure), ("sdc", sdc), ("detected", detected)];
    let parts = parts.into_iter().chain([("bound", bound), ("raw", raw)]);
    let rows = parts.map(|(name, change)| cells(name.to_owned(), change));
    sections.push(table([heading("Figure")].into_iter().chain(rows), |column| column == 0));
    sections.extend(causes(&diff.mission.causes, fit.change_interval.is_some()));
    let mut lists = vec![("Mode", &diff.modes), ("Object", &diff.objects)];
    if details {
        lists.extend([("Memory", &diff.memories), ("Range", &diff.ranges), ("Task", &diff.tasks)]);
    }
    let shown = if details { usize::MAX } else { LARGEST };
    let lists = lists.into_iter().filter(|(name, rows)| *name != "Mode" || rows.len() > 1);
    sections.extend(lists.filter_map(|(name, rows)| list(name, rows, shown)));
    for (heading, remarks) in [("Only before", &diff.dropped), ("Only after", &diff.added)] {
        let lines = remarks.iter().map(|remark| fold("- ", &printable(&remark.message)));
        sections.extend(lines.reduce(|a, b| a + &b).map(|lines| format!("{heading}:\n{lines}")));
    }
    sections.join("\n")
}

fn answer(diff: &DiffResult) -> String {
    let MissionDiff { only_mode, fit: total, .. } = &diff.mission;
    let subject =
        only_mode.as_ref().map_or("Mission".into(), |it| format!("Mode {}", printable(it)));
    let [before, after, change] = figures(total);
    let movement = match (total.before.0, total.change.0) {
        (_, 0.0) => "no change".to_owned(),
        (0.0, _) => format!("{change} FIT"),
        (from, by) => format!("{change} FIT, {}{}", sign(by), percent(by.abs() / from)),
    };
    let mut text = fold("", &format!("{subject}: from {before} to {after} FIT ({movement})"));
    let overlap = |span: ConfidenceInterval<Fit>| span.low.0 <= 0.0 && span.high.0 >= 0.0;
    if total.change.0 != 0.0 && total.change_interval.is_some_and(overlap) {
        text += "The two intervals overlap, so sampling alone could explain this.\n";
    }
    if diff.extra_bits.change != 0.0 {
        let FigureChange { before, after, .. } = diff.extra_bits;
        text += &format!("Protection: from {before:.0} to {after:.0} extra bits\n");
    }
    text
}

fn sign(value: f64) -> &'static str {
    match value {
        0.0 => "",
        ..0.0 => "-",
        _ => "+",
    }
}

/// Before, after and the change.
fn figures(of: &FigureChange) -> [String; 3] {
    let by = of.change.0;
    let span = of.change_interval.filter(|_| by != 0.0).map(|ConfidenceInterval { low, high }| {
        if by < 0.0 {
            ConfidenceInterval { low: -high.0, high: -low.0 }
        } else {
            ConfidenceInterval { low: low.0, high: high.0 }
        }
    });
    let change = format!("{}{}", sign(by), estimate(by.abs(), span));
    [fit(of.before, of.before_interval), fit(of.after, of.after_interval), change]
}

fn heading(name: &str) -> Vec<String> {
    row([name, "Before FIT", "After FIT", "Change FIT"])
}

fn cells(name: String, change: &FigureChange) -> Vec<String> {
    [name].into_iter().chain(figures(change)).collect()
}

/// Those that played a part, largest first.
fn ranked(causes: &ChangeCauses) -> Vec<(&'static str, &'static str, f64)> {
    let mut all = vec![
        ("shares", "how the mission divides among the modes", causes.shares.0),
        ("SER", "the raw rate for each bit", causes.ser.0),
        ("live data", "how many bytes are live, and for how long", causes.live_data.0),
        ("harm", "what an upset does: codes and task probabilities", causes.harm.0),
    ];
    all.retain(|cause| cause.2 != 0.0);
    all.sort_by(|a, b| b.2.abs().total_cmp(&a.2.abs()));
    all
}

fn causes(causes: &ChangeCauses, estimated: bool) -> Option<String> {
    let rows = Vec::from_iter(ranked(causes).into_iter().map(|(name, meaning, by)| {
        row([name, &format!("{}{}", sign(by), significant(by.abs())), meaning])
    }));
    rows.first()?;
    let rows = [row(["Cause", "Change FIT", ""])].into_iter().chain(rows);
    let caveat = "The causes divide the central figure, and share its uncertainty.\n";
    Some(table(rows, |column| column != 1) + if estimated { caveat } else { "" })
}

/// The rows that changed, with the chief cause of each where that is known.
fn list(name: &str, rows: &[PartChange], shown: usize) -> Option<String> {
    let changed = Vec::from_iter(rows.iter().filter(|one| one.fit.change.0 != 0.0));
    let explained = changed.first()?.causes.is_some();
    let lines = changed.iter().take(shown).map(|one| {
        let why = match one.only {
            Some(DiffSide::Before) => "removed",
            Some(DiffSide::After) => "added",
            None => one.causes.and_then(|it| Some(ranked(&it).first()?.0)).unwrap_or_default(),
        };
        [cells(clip(&printable(&one.name), 22), &one.fit), row([why])].concat()
    });
    let head = [heading(name), row([if explained { "Chiefly" } else { "" }])].concat();
    let mut text = table([head].into_iter().chain(lines), |column| column % 4 == 0);
    if let Some(more @ 1..) = changed.len().checked_sub(shown) {
        text += &format!("and {more} more, which --details shows\n");
    }
    Some(text)
}
