//! The tables of the safety mechanisms in an analysis: what each detects and costs, and its
//! diagnostic coverage for each goal.

use super::charts::latency;
use super::document::{Document, Table, View};
use super::figures::{bare, or_dash};
use crate::derating::result::{MechanismCoverage, MechanismResult, estimate, with_interval};
use crate::units::significant;

/// In percent, with its interval. It has the decimals that tell 99.9 from 100.
pub(super) fn coverage(of: &MechanismCoverage) -> String {
    or_dash(of.value, |value| match estimate(value, of.interval) * 100.0 {
        exact if exact.low == exact.high && (99.9..100.0).contains(&exact.value) => {
            format!("{:.3}", (exact.value * 1e3).floor() / 1e3)
        }
        shown => shown.to_string(),
    })
}

pub(super) fn add(document: &mut Document, mechanisms: &[MechanismResult]) {
    let rows = mechanisms.iter().flat_map(|it| it.coverage.iter().map(move |own| (it, own)));
    let has_goals = rows.clone().any(|(_, own)| own.goal.is_some());
    let (with, without) = match has_goals {
        true => ("Residual\nFIT", "Without it\nFIT"),
        false => ("Failure + SDC\nFIT", "Without it\nFIT"),
    };
    document.table(
        Table::of(rows)
            .name("Mechanism", |(mechanism, _)| &mechanism.name)
            .name("Goal", |(_, own)| own.goal.as_deref().unwrap_or_default())
            .only_if(has_goals)
            .figure("Coverage\n%", |(_, own)| coverage(own))
            .figure(with, |(_, own)| bare(own.residual_with))
            .figure(without, |(_, own)| or_dash(own.residual_without, bare)),
    );
    let within = |share: f64| move |it: &MechanismResult| or_dash(it.latency(share), |time| time);
    document.table(
        Table::of(mechanisms)
            .name("Mechanism", |it| &it.name)
            .figure("Detected\nFIT", |it| with_interval(it.detected, it.detected_interval))
            .figure("False stops\nFIT", |it| or_dash(it.false_stops, bare))
            .optional_figure("Median\nlatency", within(0.5))
            .figure("99 %\nwithin", within(0.99))
            .only_if(document.view != View::Summary)
            .figure("Longest\nlatency", within(1.0))
            .figure("Processor\n%", |it| or_dash(it.time_share, |it| significant(100.0 * it))),
    );
    document.charts(|| latency::distribution(mechanisms));
}
