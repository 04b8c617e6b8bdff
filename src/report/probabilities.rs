//! Measured probabilities, as a file that a workload includes.

use toml_edit::Key;

use crate::campaign::characterize::result::{
    CharacterizationResult, MeasuredRead, MeasuredShare, Measurement,
};

const INTRODUCTION: &str = "\
# Measured by fault injection. Each probability has its 95 % interval.
# Name this file in a workload's `include`.
format = 1
";
const OWN_STATE: &str = "\
# What the task's own errors here go on to do is counted where it made them.
inherited = {}
";
/// Rounding to this many parts keeps the file short.
pub(super) const PARTS: f64 = 1e6;

/// `command` is the one that has measured them.
pub(crate) fn render(found: &CharacterizationResult, command: &str) -> String {
    let version = env!("CARGO_PKG_VERSION");
    let source = format!("source = \"derate {version} {command}, seed {}\"\n", found.seed);
    let entries =
        found.entries.iter().map(|MeasuredRead { task, object, struck, inherited, own_state }| {
            let table = format!("tasks.{}.reads.{}", Key::new(task), Key::new(object));
            let inherited = match inherited {
                Some(inherited) => format!("\n[{table}.inherited]\n{}", keys(inherited)),
                None if *own_state => OWN_STATE.to_owned(),
                None => String::new(),
            };
            format!("\n[{table}]\n{source}{}{inherited}", keys(struck))
        });
    INTRODUCTION.to_owned() + &entries.collect::<String>()
}

fn keys(Measurement { runs, fail, corrupt }: &Measurement) -> String {
    let fail = fail.map(|share| format!("fail = {}\n", interval(share)));
    let line = |(name, &share)| format!("corrupt.{} = {}\n", Key::new(name), interval(share));
    let corrupt = corrupt.iter().map(line);
    [format!("runs = {runs}\n")].into_iter().chain(fail).chain(corrupt).collect()
}

/// The value is cut, so that `fail` and `corrupt` never sum to more than 1.
fn interval(MeasuredShare { value, low, high }: MeasuredShare) -> String {
    let [value, low] = [value, low].map(|share| (share * PARTS + 1e-7).floor() / PARTS);
    format!("{{ value = {value}, low = {low}, high = {} }}", (high * PARTS).ceil() / PARTS)
}
