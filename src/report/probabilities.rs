//! Measured probabilities, as a file that a workload includes.

use toml_edit::{Key, Value};

use super::figures::{join, some, when};
use crate::campaign::characterize::result::{
    CharacterizationResult, MeasuredCheck, MeasuredRead, MeasuredShare, Measurement,
};
use crate::spec::workload::{JointOutcome, MeasuredOrigin, OriginMeasurement};

const INTRODUCTION: &str = "\
# Measured by fault injection. Each probability has its 95 % interval.
# Name this file in a workload's `include`.
";
const MEASUREMENT: &str = "
# What became of single flipped bits, by their origin. The bound takes credit for these
# outcomes, as long as the workload and the platform have this fingerprint.
[measurement]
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
    let origins = found.measurement.iter().flat_map(|measurement| &measurement.origins);
    let has_checks = found.entries.iter().any(|entry| entry.struck.check.is_some())
        || origins.flat_map(|origin| &origin.outcomes).any(|outcome| outcome.detected.is_some());
    format!("{INTRODUCTION}format = {}\n", if has_checks { 3 } else { 2 })
        + &String::from_iter(entries)
        + &some(found.measurement.as_ref(), measurement)
}

fn names(names: &[String]) -> String {
    format!("[{}]", join(names.iter().map(Value::from), ", "))
}

fn measurement(measurement: &OriginMeasurement) -> String {
    let OriginMeasurement { fingerprint, peripherals, tasks, origins } = measurement;
    let hashes = [("graph", &fingerprint.graph), ("conditions", &fingerprint.conditions)];
    let hashes = hashes.map(|(key, hash)| format!("fingerprint.{key} = \"{hash}\"\n")).concat();
    let tasks = some(tasks.as_ref(), |tasks| format!("tasks = {}\n", names(tasks)));
    let peripherals =
        some(peripherals.as_ref(), |keys| format!("peripherals = {}\n", Value::from(keys)));
    let origins = String::from_iter(origins.iter().map(origin));
    format!("{MEASUREMENT}{hashes}{peripherals}{tasks}{origins}")
}

fn origin(origin: &MeasuredOrigin) -> String {
    let MeasuredOrigin { mode, object, readers, live_bytes, later_modes, outcomes } = origin;
    let lines = [
        "\n[[measurement.origins]]\n".to_owned(),
        format!("mode = {}\nobject = {}\n", Value::from(mode), Value::from(object)),
        some(readers.as_ref(), |readers| format!("readers = {}\n", names(readers))),
        format!("live_bytes = {live_bytes:?}\n"),
        when(!later_modes.is_empty(), format!("later_modes = {}\n", names(later_modes))),
        format!("outcomes = [\n{}]\n", String::from_iter(outcomes.iter().map(outcome))),
    ];
    lines.concat()
}

fn outcome(outcome: &JointOutcome) -> String {
    format!("  {{ runs = {}{} }},\n", outcome.runs, outcome_keys(outcome))
}

/// All but `runs`, each with a comma in front.
fn outcome_keys(outcome: &JointOutcome) -> String {
    let JointOutcome { fail, outputs, readers, inherited, left, unread, .. } = outcome;
    let list =
        |key: &str, all: &[String]| when(!all.is_empty(), format!(", {key} = {}", names(all)));
    let pairs = inherited.iter().cloned().map(|pair| names(&<[String; 2]>::from(pair)));
    let keys = [
        when(*fail, ", fail = true"),
        list("outputs", outputs),
        list("readers", readers),
        when(!inherited.is_empty(), format!(", inherited = [{}]", join(pairs, ", "))),
        list("left", left),
        when(*unread, ", unread = true"),
        some(outcome.detected.as_ref(), |name| format!(", detected = {}", Value::from(name))),
        some(outcome.latency, |time| format!(", latency_ps = {}", time.as_ps())),
        some(outcome.without.as_deref().map(outcome_keys), |keys| match keys.strip_prefix(',') {
            Some(keys) => format!(", without = {{{keys} }}"),
            None => ", without = {}".to_owned(),
        }),
    ];
    keys.concat()
}

fn keys(Measurement { runs, fail, corrupt, check }: &Measurement) -> String {
    let fail = fail.map(|share| format!("fail = {}\n", interval(share)));
    let line = |(name, &share)| format!("corrupt.{} = {}\n", Key::new(name), interval(share));
    let (corrupt, check) = (corrupt.iter().map(line), check.as_ref().map(check_keys));
    [format!("runs = {runs}\n")].into_iter().chain(fail).chain(corrupt).chain(check).collect()
}

fn check_keys(MeasuredCheck { mechanism, detect, repair, latency }: &MeasuredCheck) -> String {
    let shares = [("detect", detect), ("repair", repair)]
        .map(|(key, share)| some(*share, |share| format!("{key} = {}\n", interval(share))));
    format!("{}latency = \"{latency}\"\nmechanism = {}\n", shares.concat(), Value::from(mechanism))
}

/// The value is cut, so that `fail` and `corrupt` never sum to more than 1.
fn interval(MeasuredShare { value, low, high }: MeasuredShare) -> String {
    let [value, low] = [value, low].map(|share| (share * PARTS + 1e-7).floor() / PARTS);
    format!("{{ value = {value}, low = {low}, high = {} }}", (high * PARTS).ceil() / PARTS)
}
